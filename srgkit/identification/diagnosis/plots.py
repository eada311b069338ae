"""The pictures of a record and of its diagnosis."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ..._common import TINY, Array
from ...grounds import frequency_unit
from ...plotting import PLAIN, as_control_plot
from ..findings import Finding, suspect_samples
from ..records.regression import Regression
from ..validation.feedback import is_declared_open

#: A row of entries above the axes, where it hides nothing.
LEGEND: dict[str, Any] = {
    "frameon": False,
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 3,
    "borderpad": 0,
    "borderaxespad": 0.2,
    "handlelength": 1.2,
    "handletextpad": 0.4,
    "columnspacing": 1,
}
_PANEL_HEIGHT = 1.1  # inches, below which labels collide
_MARGIN = 0.08  # of a signal's range

_LEGIBLE_SWINGS = 30  # of the output about its mean; more would fill the panel with ink
_DECADES = 3  # of gain below the peak


def record_plot(
    record: Regression,
    findings: Sequence[Finding],
    dt: float | bool,
    mark: str,
    title: str | None,
    ax: Sequence[Axes] | None,
) -> ControlPlot:
    """Draw each output with its setpoint, and below them each input. `mark` labels the suspects."""
    p, m = record.channels, record.inputs
    axes = _panels(p + m) if ax is None else np.ravel(ax)  # type: ignore[arg-type]
    if len(axes) != p + m:
        raise ValueError(f"ax must hold {p + m} axes, one for each output and each input.")
    starts = np.cumsum([0, *(times[-1] + 1 for times in record.stamps)])
    times = dt * np.concatenate([k + t for k, t in zip(starts, record.stamps, strict=False)])
    u, y = (np.hstack(signals) for signals in zip(*record.recorded, strict=True))
    names = [f"y[{i}]" for i in range(p)] + [f"u[{j}]" for j in range(m)]
    setpoints, lines, entries = _setpoints(record), [], {}
    for index, (panel, name, signal) in enumerate(zip(axes, names, [*y, *u], strict=True)):
        suspects = suspect_samples(findings, name, len(times))
        known = ~(suspects | np.isnan(signal))
        style = {"color": "C0"} if index < p else {"color": "C1", "drawstyle": "steps-post"}
        own = panel.plot(times[known], signal[known], linewidth=1, **style)
        if index < len(setpoints):
            own += panel.plot(times, setpoints[index], "--", color="0.4", lw=1, ds="steps-post")
            entries["setpoint"] = own[-1]
        if suspects.any():
            own += mark_samples(panel, times[suspects], signal[suspects])
            entries[mark] = own[-1]
        for start in starts[1:-1]:
            panel.axvline(dt * (start - 0.5), color="0.6", linewidth=0.8)
        panel.set_ylabel(name)
        lines.append(own)
    axes[-1].set_xlabel(time_label(dt))
    if entries:
        axes[0].legend(entries.values(), entries, **LEGEND)
    if title is not None:
        pad = plt.rcParams["font.size"] * (0.6 + 1.2 * bool(entries))
        axes[0].set_title(str(title), pad=pad, **PLAIN)
    return as_control_plot(lines, [[panel] for panel in axes])


def _panels(count: int) -> Array:
    width, height = plt.rcParams["figure.figsize"]
    size = width, max(height, _PANEL_HEIGHT * count)
    return np.ravel(plt.subplots(count, sharex=True, figsize=size, layout="constrained")[1])


def _setpoints(record: Regression) -> Sequence[Array]:
    """Return the setpoints, if there is one for each output."""
    is_paired = record.setpoints and len(record.setpoints[0]) == record.channels
    return list(np.hstack(record.setpoints)) if is_paired and not is_declared_open(record) else []


def mark_samples(ax: Axes, times: Array, values: Array) -> list[Any]:
    """Cross samples out. One that is missing, or far off, lies on the edge of what is drawn."""
    low, high = ax.dataLim.intervaly
    room = _MARGIN * (high - low) or 1.0
    ax.set_ylim(low - room, high + room)
    heights = np.clip(np.nan_to_num(values, nan=-np.inf), low - room, high + room)
    return ax.plot(times, heights, "x", color="C3", markersize=4, clip_on=False)


def time_label(dt: float | bool) -> str:
    """Name the axis of time."""
    return "Sample" if dt is True else "Time"


def diagnosis_plot(
    traces: Sequence[Array],
    band: Sequence[Array],
    is_siso: bool,
    dt: float | bool,
    title: str | None,
    ax: Any,
) -> ControlPlot:
    """Draw the fit against the record, above the gain with its band."""
    axes = plt.subplots(2, layout="constrained")[1] if ax is None else np.ravel(ax)
    if len(axes) != 2:
        raise ValueError("ax must hold two axes, for the record and for the gain.")
    lines = [_draw_record(axes[0], traces, dt), _draw_gain(axes[1], band, len(traces[-1].T), dt)]
    axes[1].set_ylabel("Gain" if is_siso else "Largest gain")
    if title is not None:
        axes[0].set_title(str(title), pad=1.8 * plt.rcParams["font.size"], **PLAIN)
    return as_control_plot(lines, [[axes[0]], [axes[1]]])


def _draw_record(ax: Axes, traces: Sequence[Array], dt: float | bool) -> list[Any]:
    times, logged, suspects, grid, simulated = traces
    fitted, trusted = simulated, ~(suspects | np.isnan(logged))
    if len(logged) > 1:  # outputs have their own units, so each gets a lane
        ends = np.array([(y[at].min(), y[at].max()) for y, at in zip(logged, trusted, strict=True)])
        middles, scales = ends.mean(axis=1)[:, None], 1.1 * np.maximum(np.diff(ends), TINY)
        lanes = -np.arange(len(logged))
        logged, fitted = ((x - middles) / scales + lanes[:, None] for x in (logged, fitted))
        ax.set_yticks(lanes, [f"y[{k}]" for k in range(len(logged))])
    grid, times, lines = dt * grid, dt * times, []
    for y, at in zip(logged, trusted, strict=True):
        lines += ax.plot(times[at], y[at], color="0.7", linewidth=1.8)
    low, high = logged[trusted].min(), logged[trusted].max()
    if high > low:
        ax.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    marks = []
    if suspects.any():
        # A reading that was left out has no value, and is marked on the fit.
        values = np.where(np.isnan(logged), [np.interp(times, grid, y) for y in fitted], logged)
        marks = mark_samples(ax, times[np.nonzero(suspects)[1]], values[suspects])
    else:
        ax.set_xlim(*grid[_legible_stretch(simulated)])
    lines += ax.plot(grid, fitted.T, color="C0", linewidth=0.8)
    ax.set(xlabel=time_label(dt), ylabel="Output" * (len(logged) == 1))
    handles = [lines[0], lines[-1], *marks]
    ax.legend(handles, ["record", "best fit", "faulty"][: len(handles)], **LEGEND)
    return lines + marks


def _legible_stretch(simulated: Any) -> list[int]:
    """Return the first and last sample of the middle stretch in which swings can be told apart."""
    count = simulated.shape[1]
    above = simulated > simulated.mean(axis=1, keepdims=True)
    swings = np.count_nonzero(np.diff(above), axis=1).max() / 2
    margin = int(count * max(1 - _LEGIBLE_SWINGS / max(swings, 1), 0) / 2)
    return [margin, count - 1 - margin]


def _draw_gain(ax: Axes, band: Sequence[Array], samples: int, dt: float | bool) -> list[Any]:
    angle, gain, spread = band
    shown = angle >= min(1 / samples, 0.01)
    omega, gain, spread = angle[shown] / dt, np.maximum(gain[shown], TINY), spread[shown]
    peak = gain.max()
    top = 2 * min((gain + spread).max(), 5 * peak)
    bottom = max((gain - spread).min(), peak * 10.0**-_DECADES) / 2

    lines = ax.loglog(omega, gain, color="C0", linewidth=1.2, label="best fit")
    if spread.any():
        low, high = np.clip([gain - spread, gain + spread], bottom / 2, 2 * top)
        style: dict[str, Any] = {"color": "C0", "alpha": 0.25, "linewidth": 0}
        ax.fill_between(omega, low, high, label="confidence band", **style)
    ax.set(xlabel=f"Frequency ({frequency_unit(dt)})", xlim=omega[[0, -1]])
    ax.set_ylim(min(bottom, top / 20), top)
    ax.legend(**LEGEND)
    return lines
