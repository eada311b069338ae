"""The parts that loops are drawn from: uncertain ones, nonlinear ones and the PID."""

from .nonlinear import dead_zone, nonlinearity, saturation
from .pid import PID
from .uncertain import parameter, unmodelled

__all__ = ["PID", "dead_zone", "nonlinearity", "parameter", "saturation", "unmodelled"]
