"""The picture of a feedback margin."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ..._common import Array, rounded_up
from ...plotting import Window, add_legend, add_note, inline_html, set_label
from ...plotting.frame import default_window
from ...plotting.regions import plot_regions
from ...plotting.shapes import draw_curve, draw_hatching, span_of
from ...regions import SRG
from ..stability.verdict import FeedbackMargin

_SURROUNDINGS = 0.7  # of the scale, shown on each side of the closest points
_DWARFS = 10  # in scales: a larger region is shown only in part
_OUT_OF_SIGHT = 100  # in windows: points further out are not shown, unless they are the verdict
_ALARM = "tab:red"


def margin_plot(margin: FeedbackMargin, options: dict[str, Any]) -> ControlPlot:
    """Draw both regions with the gap between them, or with what stands in a certificate's way."""
    regions = [margin.inverse_plant, margin.negated_controller]
    pair = np.array(margin.closest_points or [], complex)
    regions_meet = pair.size > 0 and pair[0] == pair[1]
    needs_reason = not (margin.certified or (regions_meet and "regions meet" in margin.reason))
    if (
        needs_reason
        and (np.abs(pair) > _OUT_OF_SIGHT * span_of(default_window(regions, [0]))).any()
    ):
        pair, regions_meet = pair[:0], False

    verdict = "Not certified"
    if margin.certified:
        verdict = f"Certified: gain at most {rounded_up(margin.gain_bound)}"
    defaults = {"label": list(margin.labels), "title": verdict}
    plot = plot_regions(regions, _window(regions, pair), **{**defaults, **options, "legend": False})

    ax, view = plot.axes[0, 0], options.get("view", "plane")
    if regions_meet:
        _mark_overlap(ax, regions[0] & regions[1], pair[0], view)
    elif margin.certified and pair.size:
        _mark_gap(ax, pair, margin.distance, view)
    if needs_reason:
        add_note(ax, margin.reason[:1].upper() + margin.reason[1:] + ".")
    if options.get("legend", True):
        plot.legend = add_legend(ax, outside=options.get("ax") is None)
    return plot


def margin_html(margin: FeedbackMargin) -> str:
    """Return a margin's picture and summary, for a notebook."""
    return inline_html(
        lambda figure: margin_plot(margin, {"ax": figure.subplots()}), margin.summary()
    )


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
