"""The picture of a step response."""

from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot

from ..._common import Array
from ...plotting import as_control_plot, axes_pair, free_color, set_label, set_title

_STYLES = ("-", "--", ":", "-.")  # of the channels
_MOST_ROOM = 2  # for a band on either side of the outputs, in units of their range


class Trace(NamedTuple):
    """Each signal has a row for each channel."""

    time: Array
    output: Array
    low: Array
    high: Array
    input: Array
    #: Further outputs, along a first axis.
    fits: Array


def step_plot(
    trace: Trace, goal: float, band: str, dt: Any, ax: Any, label: str | None, title: str
) -> ControlPlot:
    """Draw the outputs and their `band` above, and the inputs below. They may overlay others."""
    top, bottom = axes_pair(ax, 2, 1, sharex=True, height_ratios=[2, 1])
    color, is_first, groups = free_color(top), not top.lines, []
    if is_first:
        top.axhline(goal, color="0.6", linewidth=0.8, zorder=0)
    for k, (output, low, high) in enumerate(zip(*trace[1:4], strict=True)):
        artists: list[Any] = top.plot(trace.time, output, _STYLES[k % 4], color=color)
        name = [label, f"channel {k}" if len(trace.output) > 1 else None]
        if any(name):
            set_label(artists[0], ", ".join(str(part) for part in name if part))
        bands = {f"all plants, {band}": (low, high, 0.15)} if band else {}
        if len(trace.fits):
            fits = np.vstack([trace.fits[:, k], output])
            bands["models that fit"] = fits.min(axis=0), fits.max(axis=0), 0.35
        for text, (*edges, alpha) in bands.items():
            artists.append(top.fill_between(trace.time, *edges, color=color, alpha=alpha, lw=0))
            artists[-1].set_label(text if is_first and not (k or label) else None)
        groups.append(artists)
    # The band of a set with an unstable member would dwarf the response.
    drawn = np.ma.masked_invalid(np.concatenate([line.get_ydata() for line in top.lines]))
    room, (low, high) = _MOST_ROOM * np.ma.ptp(drawn), top.dataLim.intervaly
    if 0 < room < max(drawn.min() - low, high - drawn.max()):
        top.set_ylim(max(low, drawn.min() - room), min(high, drawn.max() + room))
    steps = "steps-post" if dt else "default"
    for k, signal in enumerate(trace.input):
        groups.append(bottom.plot(trace.time, signal, _STYLES[k % 4], color=color, ds=steps))

    top.set(ylabel="Plant output")
    bottom.set(ylabel="Controller\noutput", xlabel="Sample" if dt is True else "Time")
    bottom.set_xlim(0, max(np.max(line.get_xdata()) for line in bottom.lines) or None)
    set_title(top, title)
    legend = top.legend(fontsize="small") if top.get_legend_handles_labels()[0] else None
    return as_control_plot(groups, [[top], [bottom]], legend)


def side_by_side(draws: list[Any], ax: Any) -> ControlPlot:
    """Let each of two functions draw on a column of two axes."""
    if ax is None:
        options: dict[str, Any] = {"height_ratios": [2, 1], "figsize": (9, 4.4)}
        ax = plt.subplots(2, 2, sharex="col", layout="constrained", **options)[1]
    axes = np.asarray(ax.axes if isinstance(ax, ControlPlot) else ax)
    if axes.shape != (2, 2):
        raise TypeError("ax must be 2x2 matplotlib Axes, such as plt.subplots(2, 2)[1].")
    plots = [draw(column) for draw, column in zip(draws, axes.T, strict=True)]
    return as_control_plot([group for plot in plots for group in plot.lines], axes, plots[0].legend)
