"""The parts of a loop that stand for many operators: uncertain ones and nonlinear ones."""

from .nonlinear import dead_zone, nonlinearity, saturation
from .uncertain import parameter, unmodelled

__all__ = ["dead_zone", "nonlinearity", "parameter", "saturation", "unmodelled"]
