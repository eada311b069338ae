"""The picture of a loop's margins against frequency."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ..._common import Array, rounded_down, rounded_up
from ...dynamics import LFT, band
from ...dynamics.base import norms
from ...grounds import from_axis, to_axis
from ...plotting import as_control_plot, inline_html, set_title
from ...sources.base import frequency_unit, time_unit
from ..margins.loop_margins import LoopMargins

_POINTS = 800
_ACTIVE = 0.05  # the loop is shown where T differs by this much from its values at both ends
_SURROUNDINGS = 3.0  # and by this factor in frequency to each side
_GAIN_RANGE = 60  # from the highest peak to the bottom of the axes


def loop_margins_plot(
    margins: LoopMargins, loop: LFT | None, ax: Any, title: str | None
) -> ControlPlot:
    """Draw both sensitivities above, and the disk margin that each frequency allows below."""
    if loop is None:
        raise ValueError(f"There are no margins to draw, as {margins.reason}.")
    top, bottom = _two_axes(ax)
    omega = _frequencies(loop)
    center, radius = band(loop, to_axis(omega, loop.grounds.dt))
    eye = np.eye(loop.channels)

    groups = []
    for name, shift, peak in (
        ("sensitivity |S|", 1, margins.sensitivity),
        ("complementary |T|", 0, margins.complementary),
    ):
        gain = norms(center - shift * eye)
        label = f"{name} ≤ {rounded_up(peak)}"
        groups.append(_banded(top, omega, gain, gain - radius, gain + radius, label))
    highest = max(margins.sensitivity, margins.complementary)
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
    label = f"disk margin ≥ {rounded_down(margins.disk)}"
    bottom.axhline(margins.disk, color="C2", linestyle=":", linewidth=1, label=label)
    ceiling = min(1.15 * np.max(1 / off_center), 4 * margins.disk + 2)
    bottom.set(ylabel="Disk margin at\neach frequency", ylim=(0, ceiling))
    bottom.set_xlabel(f"Frequency ({frequency_unit(loop.grounds.dt)})")

    for axes in (top, bottom):
        axes.set(xscale="log", xlim=omega[[0, -1]])
    factor, phase, delay = map(rounded_down, (margins.gain[1], margins.phase, margins.delay))
    own_title = (
        f"Guaranteed margins: gain \N{MULTIPLICATION SIGN}{factor},\nphase {phase}°, "
        f"delay {delay} {time_unit(loop.grounds.dt)}"
    )
    set_title(top, own_title if title is None else title)
    legend = top.legend(loc="lower center", fontsize="small")
    if len(groups[-1]) > 1:
        groups[-1][1].set_label("all plants that the data allow")
    bottom.legend(loc="lower left", fontsize="small")  # the curve stays above the margin
    return as_control_plot(groups, [[top], [bottom]], legend)


def loop_margins_html(margins: LoopMargins, loop: LFT) -> str:
    """Return the picture and the summary, for a notebook."""
    return inline_html(
        lambda figure: loop_margins_plot(margins, loop, figure.subplots(2, sharex=True), None),
        margins.summary(),
        (4.6, 4.6),
    )


def _two_axes(ax: Any) -> tuple[Axes, Axes]:
    if ax is None:
        ax = plt.subplots(2, sharex=True, layout="constrained")[1]
    found = np.ravel(ax.axes if isinstance(ax, ControlPlot) else ax)
    if len(found) != 2 or not all(isinstance(axes, Axes) for axes in found):
        raise TypeError("ax must be two matplotlib Axes, such as plt.subplots(2)[1].")
    return found[0], found[1]


def _frequencies(loop: LFT) -> Array:
    """Return frequencies over the band in which the loop does something, with its resonances."""
    dt, w = loop.grounds.dt, loop.grid[1:-1]
    w = w if len(w) else np.ones(1)
    responses = band(loop, loop.grid[[0, -1]]).center, band(loop, w).center
    active = (norms(responses[1][:, None] - responses[0]) > _ACTIVE).all(axis=1)
    omega = from_axis(w[active] if active.any() else w, dt)
    low, high = omega[0] / _SURROUNDINGS, min(omega[-1], 1e5 * omega[0]) * _SURROUNDINGS
    high = min(high, (1 - 1e-9) * np.pi / dt) if dt else high
    return np.union1d(np.geomspace(low, high, _POINTS), omega[omega < high])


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
