"""What is computed from regions: certificates, margins, maps and slices."""

from .frequency_wise import FrequencySRGs, frequency_srg
from .margins.gains import certified_gains
from .margins.loop_margins import LoopMargins, loop_margins
from .margins.robust_margin import RobustMargin, robust_margin
from .report import report
from .responses.step_response import StepResponse, step_response
from .sampled_srg import sampled_srg
from .srg_plot import srg_plot
from .stability.feedback_margin import feedback_margin
from .stability.verdict import FeedbackMargin
from .tuning.tune import Tuning, tune
from .tuning.tuning_map import TuningMap, tuning_map

__all__ = [
    "FeedbackMargin",
    "FrequencySRGs",
    "LoopMargins",
    "RobustMargin",
    "StepResponse",
    "Tuning",
    "TuningMap",
    "certified_gains",
    "feedback_margin",
    "frequency_srg",
    "loop_margins",
    "report",
    "robust_margin",
    "sampled_srg",
    "srg_plot",
    "step_response",
    "tune",
    "tuning_map",
]
