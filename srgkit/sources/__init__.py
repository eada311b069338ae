"""Sources: models, trajectories and frequency responses, each able to describe its dynamics."""

from ..identification import Diagnosis
from . import reflection
from .base import Source, description_of, name_of
from .coercion import as_source
from .composition import block, delay
from .exact import TrajectoryData
from .frequency import FrequencyData
from .noisy import NoisyTrajectoryData
from .parts import PID, dead_zone, nonlinearity, parameter, saturation, unmodelled
from .systems import CTSystem, DTSystem

reflection.install()

__all__ = [
    "PID",
    "CTSystem",
    "DTSystem",
    "Diagnosis",
    "FrequencyData",
    "NoisyTrajectoryData",
    "Source",
    "TrajectoryData",
    "as_source",
    "block",
    "dead_zone",
    "delay",
    "description_of",
    "name_of",
    "nonlinearity",
    "parameter",
    "saturation",
    "unmodelled",
]
