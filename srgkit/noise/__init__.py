"""Noise models: each turns a regression into the set of models that fit it."""

from ..identification import ContradictionError
from .base import NoiseModel
from .fitting import (
    check_downsampling,
    fit_record,
    removes_faults,
    smallest_bound,
    stand_in,
    takes_flaws,
)
from .gaussian import GaussianNoise
from .measurement import MeasurementNoise
from .output import OutputNoise
from .pointwise import PointwiseNoise
from .quadratic import BoundedNoise, QuadraticNoise

__all__ = [
    "BoundedNoise",
    "ContradictionError",
    "GaussianNoise",
    "MeasurementNoise",
    "NoiseModel",
    "OutputNoise",
    "PointwiseNoise",
    "QuadraticNoise",
    "check_downsampling",
    "fit_record",
    "removes_faults",
    "smallest_bound",
    "stand_in",
    "takes_flaws",
]
