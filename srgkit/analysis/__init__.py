"""What is computed from regions: certificates, margins, maps and slices."""

from .frequency_wise import FrequencySRGs, frequency_srg
from .gains import certified_gains
from .margin import feedback_margin
from .region_plot import srg_plot
from .verdict import FeedbackMargin

__all__ = [
    "FeedbackMargin",
    "FrequencySRGs",
    "certified_gains",
    "feedback_margin",
    "frequency_srg",
    "srg_plot",
]
