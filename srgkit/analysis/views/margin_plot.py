"""The picture of a feedback margin."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ..._common import Array
from ...plotting import Window, add_legend, add_note, set_label
from ...plotting.frame import default_window
from ...plotting.regions import plot_regions
from ...plotting.shapes import draw_curve, draw_hatching, span_of
from ...regions import SRG

_SURROUNDINGS = 0.7  # of the scale, shown on each side of the closest points
_DWARFS = 10  # in scales: a larger region is shown only in part
_OUT_OF_SIGHT = 100  # in windows: points further out are not shown, unless they are the verdict
_ALARM = "tab:red"


def margin_plot(
    regions: list[SRG], pair: Array, distance: float, reason: str, options: dict[str, Any]
) -> ControlPlot:
    """Draw two regions with the gap at their closest `pair`, or with the `reason` for a refusal."""
    regions_meet = pair.size > 0 and pair[0] == pair[1]
    if reason and (np.abs(pair) > _OUT_OF_SIGHT * span_of(default_window(regions, [0]))).any():
        pair, regions_meet = pair[:0], False

    plot = plot_regions(regions, _window(regions, pair), **{**options, "legend": False})

    ax, view = plot.axes[0, 0], options.get("view", "plane")
    if regions_meet:
        _mark_overlap(ax, regions[0] & regions[1], pair[0], view)
    elif distance and pair.size:
        _mark_gap(ax, pair, distance, view)
    if reason:
        add_note(ax, reason[:1].upper() + reason[1:] + ".")
    if options.get("legend", True):
        plot.legend = add_legend(ax, outside=options.get("ax") is None)
    return plot


def _window(regions: list[SRG], pair: Array) -> Window:
    """Return a window on the closest points, the critical point and all of modest size.

    A plant that rolls off has an inverse that reaches far beyond the gap, which is the subject.
    """
    scale = max(np.abs(pair).max(), abs(pair[0] - pair[1])) if pair.size else 0
    if scale == 0:
        return default_window(regions, [0, pair])
    modest = [r for r in regions if r and r.is_bounded and r.max_gain() < _DWARFS * scale]
    around = pair[:, None] + _SURROUNDINGS * scale * np.array([-1, 1 + 1j])
    return default_window(modest, [0, around])


def _mark_gap(ax: Axes, pair: Array, distance: float, view: str) -> None:
    line = np.linspace(pair[0], pair[1], 33)  # which the Klein view bends
    gap = draw_curve(ax, line, view, marker="o", markersize=3, markevery=len(line) - 1)
    set_label(gap, f"distance {distance:.3g}")


def _mark_overlap(ax: Axes, overlap: SRG, point: complex, view: str) -> None:
    draw_hatching(ax, overlap, _ALARM, view)
    ring: dict[str, Any] = {"marker": "o", "markersize": 11, "fillstyle": "none", "mew": 2}
    rings = draw_curve(ax, [point, np.conj(point)], view, color=_ALARM, linestyle="", **ring)
    set_label(rings, "the regions meet")
