"""The picture of a loop's margins against frequency."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ..._common import Array, norms, rounded_down, rounded_up
from ...plotting import as_control_plot, set_title

_GAIN_RANGE = 60  # from the highest peak to the bottom of the axes


def loop_margins_plot(
    omega: Array,
    loop: tuple[Array, Array],
    bounds: tuple[float, float, float],
    unit: str,
    ax: Any,
    title: str,
) -> ControlPlot:
    """Draw both sensitivities above, and the disk margin that each frequency allows below.

    `loop` holds the centre and the radius of T, and `bounds` the two peaks and the disk margin.
    """
    (top, bottom), (center, radius), (sensitivity, complementary, disk) = (
        _two_axes(ax),
        loop,
        bounds,
    )
    eye = np.eye(center.shape[-1])

    groups = []
    for name, shift, peak in (
        ("sensitivity |S|", 1, sensitivity),
        ("complementary |T|", 0, complementary),
    ):
        gain = norms(center - shift * eye)
        label = f"{name} ≤ {rounded_up(peak)}"
        groups.append(_banded(top, omega, gain, gain - radius, gain + radius, label))
    highest = max(sensitivity, complementary)
    top.set(
        yscale="log",
        ylabel="Closed-loop gain\n(ratio)",
        ylim=(highest / _GAIN_RANGE, 1.6 * highest),
    )
    top.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=99))
    top.yaxis.set_major_formatter("{x:g}")

    off_center = np.maximum(norms(center - eye / 2), 1e-9)
    least, most = 1 / (off_center + radius), 1 / np.maximum(off_center - radius, 1e-9)
    groups.append(_banded(bottom, omega, 1 / off_center, least, most, None, color="C2"))
    label = f"disk margin ≥ {rounded_down(disk)}"
    bottom.axhline(disk, color="C2", linestyle=":", linewidth=1, label=label)
    ceiling = min(1.15 * np.max(1 / off_center), 4 * disk + 2)
    bottom.set(ylabel="Disk margin at\neach frequency", ylim=(0, ceiling))
    bottom.set_xlabel(f"Frequency ({unit})")

    for axes in (top, bottom):
        axes.set(xscale="log", xlim=omega[[0, -1]])
    set_title(top, title)
    legend = top.legend(loc="lower center", fontsize="small")
    if len(groups[-1]) > 1:
        groups[-1][1].set_label("all plants that the data allow")
    bottom.legend(loc="lower left", fontsize="small")  # the curve stays above the margin
    return as_control_plot(groups, [[top], [bottom]], legend)


def _two_axes(ax: Any) -> tuple[Axes, Axes]:
    if ax is None:
        ax = plt.subplots(2, sharex=True, layout="constrained")[1]
    found = np.ravel(ax.axes if isinstance(ax, ControlPlot) else ax)
    if len(found) != 2 or not all(isinstance(axes, Axes) for axes in found):
        raise TypeError("ax must be two matplotlib Axes, such as plt.subplots(2)[1].")
    return found[0], found[1]


def _banded(
    ax: Axes, omega: Array, middle: Array, low: Array, high: Array, label: str | None, **style: Any
) -> list[Any]:
    (line,) = ax.plot(omega, middle, label=label, **style)
    if np.array_equal(low, high):
        return [line]
    shade = ax.fill_between(
        omega, np.maximum(low, 1e-12), high, color=line.get_color(), alpha=0.25, linewidth=0
    )
    return [line, shade]
