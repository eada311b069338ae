"""Pictures of regions and curves, and the parts from which a result builds its own."""

from .axes import Window, as_control_plot, axes_for, free_color, space_ticks
from .inline import inline_html
from .legend import add_legend, add_note
from .text import PLAIN, set_label, set_title

__all__ = [
    "PLAIN",
    "Window",
    "add_legend",
    "add_note",
    "as_control_plot",
    "axes_for",
    "free_color",
    "inline_html",
    "set_label",
    "set_title",
    "space_ticks",
]
