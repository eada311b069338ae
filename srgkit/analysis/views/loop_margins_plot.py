"""The picture of a loop's margins against frequency."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ..._common import Array, rounded_down, rounded_up
from ...plotting import as_control_plot, axes_pair, set_title

_GAIN_RANGE = 60  # from the highest peak to the bottom of the axes


def loop_margins_plot(
    omega: Array,
    curves: tuple[Array, Array, Array],
    bounds: tuple[float, float, float],
    unit: str,
    ax: Any,
    title: str,
) -> ControlPlot:
    """Draw both sensitivities above, and the disk margin that each frequency allows below.

    Each of the three `curves` has a row for the centre and for each edge of its band. `bounds` are
    the two peaks and the disk margin.
    """
    (top, bottom), (sensitivity, complementary, disk) = axes_pair(ax, 2, 1, sharex=True), bounds
    groups = [
        _banded(top, omega, curves[0], f"sensitivity |S| ≤ {rounded_up(sensitivity)}"),
        _banded(top, omega, curves[1], f"complementary |T| ≤ {rounded_up(complementary)}"),
    ]
    highest = max(sensitivity, complementary)
    top.set(
        yscale="log",
        ylabel="Closed-loop gain\n(ratio)",
        ylim=(highest / _GAIN_RANGE, 1.6 * highest),
    )
    top.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=99))
    top.yaxis.set_major_formatter("{x:g}")

    center, most, least = curves[2]
    groups.append(_banded(bottom, omega, np.array([center, least, most]), None, color="C2"))
    label = f"disk margin ≥ {rounded_down(disk)}"
    bottom.axhline(disk, color="C2", linestyle=":", linewidth=1, label=label)
    ceiling = min(1.15 * np.max(center), 4 * disk + 2)
    bottom.set(ylabel="Disk margin at\neach frequency", ylim=(0, ceiling))
    bottom.set_xlabel(f"Frequency ({unit})")

    for axes in (top, bottom):
        axes.set(xscale="log", xlim=omega[[0, -1]])
    set_title(top, title)
    legend = top.legend(loc="lower center", fontsize="small")
    if len(groups[-1]) > 1:
        groups[-1][1].set_label("all plants of the set")
    bottom.legend(loc="lower left", fontsize="small")  # the curve stays above the margin
    return as_control_plot(groups, [[top], [bottom]], legend)


def _banded(ax: Axes, omega: Array, curves: Array, label: str | None, **style: Any) -> list[Any]:
    middle, low, high = curves
    (line,) = ax.plot(omega, middle, label=label, **style)
    if np.array_equal(low, high):
        return [line]
    shade = ax.fill_between(
        omega, np.maximum(low, 1e-12), high, color=line.get_color(), alpha=0.25, linewidth=0
    )
    return [line, shade]
