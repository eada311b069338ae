"""The picture of a record: its signals over time, with the samples that cannot be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ..._common import Array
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
        axes[0].set_title(
            str(title), pad=plt.rcParams["font.size"] * (0.6 + 1.2 * bool(entries)), **PLAIN
        )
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
