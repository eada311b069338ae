"""What is computed from regions: certificates, margins, maps and slices."""

from .frequency_wise import FrequencySRGs, frequency_srg
from .gains import certified_gains
from .loop_margins import LoopMargins, loop_margins
from .margin import feedback_margin
from .region_plot import srg_plot
from .tuning import TuningMap, tuning_map
from .verdict import FeedbackMargin

__all__ = [
    "FeedbackMargin",
    "FrequencySRGs",
    "LoopMargins",
    "TuningMap",
    "certified_gains",
    "feedback_margin",
    "frequency_srg",
    "loop_margins",
    "srg_plot",
    "tuning_map",
]
