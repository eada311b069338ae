"""What is computed from regions: certificates, margins, maps and slices."""

from .frequency_wise import FrequencySRGs, frequency_srg
from .margins.gains import certified_gains
from .margins.loop_margins import LoopMargins, loop_margins
from .srg_plot import srg_plot
from .stability.feedback_margin import feedback_margin
from .stability.verdict import FeedbackMargin
from .tuning.tuning_map import TuningMap, tuning_map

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
