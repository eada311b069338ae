"""Scaled Relative Graphs of linear systems, from models and from exact or noisy data."""

from . import examples
from ._common import SRGWarning
from .analysis import (
    FeedbackMargin,
    FrequencySRGs,
    LoopMargins,
    RobustMargin,
    TuningMap,
    certified_gains,
    feedback_margin,
    frequency_srg,
    loop_margins,
    robust_margin,
    sampled_srg,
    srg_plot,
    tuning_map,
)
from .batch import BatchError
from .compute import srg
from .dynamics import Dynamics, ModelSet
from .identification import Regression
from .noise import (
    BoundedNoise,
    ContradictionError,
    GaussianNoise,
    MeasurementNoise,
    NoiseModel,
    OutputNoise,
    PointwiseNoise,
    QuadraticNoise,
)
from .operators import ExtendedOperator, Operator, TruncatedOperator
from .oracles import FrequencyOracle, GainOracle, LMIOracle
from .regions.srg import SRG
from .sources import (
    CTSystem,
    Diagnosis,
    DTSystem,
    FrequencyData,
    NoisyTrajectoryData,
    Source,
    TrajectoryData,
    block,
    dead_zone,
    delay,
    nonlinearity,
    parameter,
    saturation,
    unmodelled,
)

__version__ = "0.2.0"

__all__ = [
    "SRG",
    "BatchError",
    "BoundedNoise",
    "CTSystem",
    "ContradictionError",
    "DTSystem",
    "Diagnosis",
    "Dynamics",
    "ExtendedOperator",
    "FeedbackMargin",
    "FrequencyData",
    "FrequencyOracle",
    "FrequencySRGs",
    "GainOracle",
    "GaussianNoise",
    "LMIOracle",
    "LoopMargins",
    "MeasurementNoise",
    "ModelSet",
    "NoiseModel",
    "NoisyTrajectoryData",
    "Operator",
    "OutputNoise",
    "PointwiseNoise",
    "QuadraticNoise",
    "Regression",
    "RobustMargin",
    "SRGWarning",
    "Source",
    "TrajectoryData",
    "TruncatedOperator",
    "TuningMap",
    "block",
    "certified_gains",
    "dead_zone",
    "delay",
    "examples",
    "feedback_margin",
    "frequency_srg",
    "loop_margins",
    "nonlinearity",
    "parameter",
    "robust_margin",
    "sampled_srg",
    "saturation",
    "srg",
    "srg_plot",
    "tuning_map",
    "unmodelled",
]
