"""New axes or the user's, and what every plot does to them."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import AutoLocator, ScalarFormatter

#: ``(xmin, ymin, xmax, ymax)``
Window = tuple[float, float, float, float]

_DIGIT_WIDTH = 0.64  # in font sizes
_MOST_INTERVALS = 7


def axes_for(ax: Any) -> Axes:
    """Return new axes for None, and otherwise those of an Axes or a `control.ControlPlot`."""
    if ax is None:
        return plt.subplots(layout="compressed")[1]
    found = ax.axes if isinstance(ax, ControlPlot) else ax
    if isinstance(found, np.ndarray | list):
        every = np.ravel(found)
        if len(every) != 1:
            raise TypeError(
                f"ax must be one matplotlib Axes, and this holds {len(every)}. Choose one, as in "
                "ax=plot.axes[0, 0]."
            )
        found = every[0]
    if not isinstance(found, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes or a ControlPlot, not a {type(found).__name__}."
        )
    return found


def as_control_plot(groups: Sequence[list[Any]], axes: Any, legend: Any = None) -> ControlPlot:
    """Return what python-control's plots return. Each of `groups` is a list of artists."""
    lines = np.empty(len(groups), object)
    for index, group in enumerate(groups):
        lines[index] = group
    axes = np.array(axes, object, ndmin=2)
    return ControlPlot(lines, axes, axes[0, 0].figure, legend)


def free_color(ax: Axes) -> str:
    """Return the first colour of the cycle among those that the axes use least."""
    used: list[Any] = [line.get_color() for line in ax.lines]
    used += [p.get_facecolor() if p.get_fill() else p.get_edgecolor() for p in ax.patches]
    taken = [to_hex(color) for color in used]
    cycle = plt.rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    return min(map(to_hex, cycle), key=taken.count)


def space_ticks(ax: Axes) -> None:
    """Keep tick labels apart at any size of figure. Ticks that the user chose are left alone."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if type(axis.get_major_locator()) is AutoLocator and type(formatter) is ScalarFormatter:
            axis.set_major_locator(SpacedLocator())
            formatter.set_powerlimits((-3, 4))


class SpacedLocator(AutoLocator):
    """Round ticks, as many as have room. matplotlib's own count assumes short labels."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        is_x = axis.axis_name == "x"
        shared = axis.axes.get_shared_x_axes() if is_x else axis.axes.get_shared_y_axes()
        sizes = [each.bbox.size[0 if is_x else 1] for each in shared.get_siblings(axis.axes)]
        length = min(sizes) * 72 / axis.figure.dpi
        font: FontProperties = axis.get_major_ticks(1)[0].label1.get_fontproperties()
        for count in range(_MOST_INTERVALS, 0, -1):
            self.set_params(nbins=count)
            ticks = super().tick_values(vmin, vmax)
            shown = [tick for tick in ticks if min(vmin, vmax) <= tick <= max(vmin, vmax)]
            if len(shown) < 2:
                return ticks
            labels = axis.get_major_formatter().format_ticks(shown)
            characters = max(len(label.removeprefix(r"$\mathdefault")) for label in labels)
            needed = font.get_size_in_points() * (_DIGIT_WIDTH * characters + 1 if is_x else 2)
            if length * abs((shown[1] - shown[0]) / (vmax - vmin)) >= needed:
                return ticks
        return np.array([shown[0], shown[-1]])
