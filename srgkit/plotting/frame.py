"""The window on the complex plane, and the lines and marks around the regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..regions.access import Region, origin_of, pieces_of
from ..regions.piece import Piece
from .axes import Window, space_ticks
from .legend import GUIDE_ID
from .shapes import UNIT_CIRCLE, draw_curve, patches_on, span_of, window_of

_GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.6, "zorder": 0.9, "gid": GUIDE_ID}
_CRITICAL_REACH = 25  # in windows: further away, showing -1 would shrink the regions to a speck
_LEAST_ASPECT = 0.7  # keeps a flat or a tall region from giving a slit
_UNSEEN = 0.01  # of the window: an edge that bends less looks straight
_PADDING = 0.05  # of the size, as in matplotlib's own margins
_POINT, _ZERO = 1e-10, 1e-100  # relative and absolute sizes that matplotlib's axes cannot resolve

KLEIN_WINDOW = (-1.25, -1.25, 1.25, 1.25)
_KLEIN_LANDMARKS = {"0": -1, "∞": 1, "1": -1j, "-1": 1j}
_KLEIN_LABELS = ("(|z|² − 1) / (|z|² + 1)", "−2 Re z / (|z|² + 1)")  # noqa: RUF001


def default_window(regions: Sequence[Region], points: Sequence[Any] = ()) -> Window:
    """Return a window on the bounded parts, the features of the others, and `points`."""
    corners = [np.ravel(z) for z in points]
    for piece in (piece for region in regions for piece in pieces_of(region)):
        if piece.is_bounded:
            corners.append(np.array([piece.left, piece.right + 1j * piece.height]))
        elif len(piece.vertices) and not (len(piece.holes) or piece.slack.growth):
            edges = piece.vertices  # of a half-plane or a strip, which has no other features
            room = np.abs(edges).max() or 1.0
            corners.append(np.concatenate([edges - room, edges + room + 1j * room]))
        elif len(piece.vertices):
            center, radius = piece.focus
            radius = max(radius, np.abs(piece.vertices - center).min())  # show some of the edge
            corners.append(center + 1.5 * radius * np.array([-1, 1 + 1j]))
    z = np.concatenate([np.empty(0), *corners])
    z = z if z.size else np.array([-1, 1 + 1j])
    middle, width, height = (z.real.min() + z.real.max()) / 2, np.ptp(z.real) / 2, abs(z.imag).max()
    size = max(width, height)
    if size <= _POINT * abs(middle) or size < _ZERO:
        size = width = height = abs(middle) / 2 if abs(middle) > _ZERO else 1.0
    width, height = (max(half, _LEAST_ASPECT * size) + _PADDING * size for half in (width, height))
    return middle - width, -height, middle + width, height


def loop_window(regions: Sequence[Region], points: Sequence[Any], has_nyquist: bool) -> Window:
    """Return the default window, with the critical point -1 if the picture may be of a loop."""
    window = default_window(regions, points)
    is_loop = has_nyquist or any(
        "hard" in origin_of(region).kind or (origin_of(region).computed and not region.is_bounded)
        for region in regions
    )
    away, reach = max(window[0] + 1, -1 - window[2]), _CRITICAL_REACH * span_of(window)
    # Half-planes and lines look the same at any scale.
    pieces = [piece for region in regions for piece in pieces_of(region)]
    is_sizeless = all(_is_straight(piece, span_of(window)) for piece in pieces)
    if is_loop and (away < reach or is_sizeless):
        return default_window(regions, [*points, -1])
    return window


def show(ax: Axes, window: Window, *, fixed: bool = False, view: str = "plane") -> None:
    """Make the axes a picture of the plane that takes in `window`.

    A `fixed` window becomes the limits. Otherwise limits that were set stay, and others grow.
    """
    if other := {patch.view for patch in patches_on(ax)} - {view}:
        raise ValueError(f"These axes show the {other.pop()} view. Use others for {view!r}.")
    is_in_view = ax.has_data() and _takes_in(window_of(ax), window)
    if not any(line.get_gid() == GUIDE_ID for line in ax.lines):
        (_draw_rim if view == "klein" else _draw_axes)(ax)
    if fixed:
        ax.set(xlim=window[::2], ylim=window[1::2])
    elif not is_in_view:
        ax.update_datalim([window[:2], window[2:]])
        ax.autoscale_view()
    if ax.get_aspect() == "auto":
        ax.set_aspect("equal")
    labels = _KLEIN_LABELS if view == "klein" else ("Re", "Im")
    for axis, label in zip((ax.xaxis, ax.yaxis), labels, strict=True):
        if not axis.get_label_text():
            axis.set_label_text(label)
    space_ticks(ax)


def mark_infinity(ax: Axes, color: Any) -> None:
    """Put a badge beside the axes for the unbounded region that was drawn last."""
    earlier = sum(not patch.region.is_bounded for patch in patches_on(ax)) - 1
    ax.annotate(
        "∞",
        (1, 1),
        (1.0, -0.8 - 1.7 * earlier),
        xycoords="axes fraction",
        textcoords="offset fontsize",
        ha="center",
        va="center",
        color=color,
        usetex=False,
        bbox={"boxstyle": "circle,pad=0.12", "facecolor": "none", "edgecolor": color},
    )


def _is_straight(piece: Piece, span: float) -> bool:
    x = piece.vertices.real
    return not piece.is_bounded and (x.size == 0 or np.ptp(x) < _UNSEEN * span)


def _takes_in(limits: Window, window: Window) -> bool:
    room = np.subtract(limits, window) * [-1, -1, 1, 1]
    return bool((room >= -_PADDING * span_of(window) / 2).all())


def _draw_axes(ax: Axes) -> None:
    ax.add_artist(Line2D([0, 1], [0, 0], transform=ax.get_yaxis_transform(), **_GUIDE))
    ax.add_artist(Line2D([0, 0], [0, 1], transform=ax.get_xaxis_transform(), **_GUIDE))


def _draw_rim(ax: Axes) -> None:
    for text, at in _KLEIN_LANDMARKS.items():
        ax.text(1.17 * at.real, 1.17 * at.imag, text, ha="center", va="center", usetex=False)
    draw_curve(ax, UNIT_CIRCLE, **_GUIDE)
