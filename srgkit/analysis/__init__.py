"""What is computed from regions: certificates, margins, maps and slices."""

from .frequency_wise import FrequencySRGs, frequency_srg
from .gains import certified_gains
from .margin import FeedbackMargin, feedback_margin

__all__ = ["FeedbackMargin", "FrequencySRGs", "certified_gains", "feedback_margin", "frequency_srg"]
