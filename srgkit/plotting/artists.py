"""What the picture of a diagnosis is built from."""

from .axes import as_control_plot
from .text import PLAIN

__all__ = ["PLAIN", "as_control_plot"]
