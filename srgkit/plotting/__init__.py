"""Pictures of regions and curves, and the parts from which a result builds its own."""

from .axes import (
    PLAIN,
    Window,
    as_control_plot,
    axes_for,
    axes_pair,
    free_color,
    inline_html,
    inline_image,
    set_label,
    set_title,
    space_ticks,
)
from .legend import add_legend, add_note

__all__ = [
    "PLAIN",
    "Window",
    "add_legend",
    "add_note",
    "as_control_plot",
    "axes_for",
    "axes_pair",
    "free_color",
    "inline_html",
    "inline_image",
    "set_label",
    "set_title",
    "space_ticks",
]
