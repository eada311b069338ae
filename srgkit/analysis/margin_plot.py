"""The picture of a feedback margin."""

from typing import Any

import numpy as np
from control import ControlPlot

from .._common import rounded_up
from ..plotting.canvas import Canvas, default_window
from ..plotting.regions import srg_plot
from .margin import FeedbackMargin


def margin_plot(margin: FeedbackMargin, options: dict[str, Any]) -> ControlPlot:
    regions = [margin.inverse_plant, margin.negated_controller]
    pair = np.array(margin.closest_points or [], complex)
    verdict = "Not certified"
    if margin.certified:
        verdict = f"Certified: gain at most {rounded_up(margin.gain_bound)}"
    defaults = {"label": ["inverse plant", "minus controller"], "title": verdict}
    if options.get("view", "plane") != "plane":
        return srg_plot(regions, **{**defaults, **options})

    # A plant that rolls off has an inverse that reaches far beyond the gap, which is the subject.
    window = default_window(regions, [pair])
    if pair.size:
        near = [r for r in regions if r.is_bounded and r.max_gain() < 10 * np.abs(pair).max()]
        reach = 0.7 * max(np.abs(pair).max(), margin.distance) * np.array([-1, 1 + 1j])
        window = default_window(near, [pair, *([point + reach for point in pair] * bool(reach[0]))])
    plot = srg_plot(regions, **{**defaults, "window": window, **options})
    if margin.certified and pair.size:
        canvas = Canvas.on(plot.axes[0, 0], "plane")
        canvas.add_curve(pair, f"distance {margin.distance:.3g}", color="k", marker="o", ms=3)
        plot.legend = canvas.legend()
    return plot
