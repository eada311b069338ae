"""Rows at uneven times, and the even grid on which their plant is described."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common import Array

_COARSE_CLOCK = 0.2  # if more stamps repeat, the clock is coarser than the logger
_LOST = 1.5  # periods: a longer step has lost a row


def in_periods(times: Sequence[Array], period: float | None) -> tuple[float, list[Array]]:
    """Return the usual step, unless the `period` is known, and the times in that unit."""
    times = [_spread(each) for each in times]
    steps = np.concatenate([np.diff(each) for each in times])
    period = period or float(f"{np.quantile(steps[steps > 0], 0.5, method='lower'):.6g}")
    return period, [each / period for each in times]


def _spread(times: Array) -> Array:
    """Spread the rows that a coarse clock gave one stamp evenly up to its next."""
    if np.mean(np.diff(times) == 0) < _COARSE_CLOCK:
        return times
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    step = np.median(np.diff(times[firsts]) / np.diff(firsts))
    counts = np.diff(firsts, append=len(times))
    steps = np.diff(times[firsts], append=np.inf) / counts
    steps[steps > _LOST * step] = step  # rows were lost, and those that are left keep their pace
    starts = times[firsts].astype(float)
    starts[0], steps[0] = starts[1] - counts[0] * step, step  # the log began within its first tick
    spread = starts.repeat(counts) + (np.arange(len(times)) - firsts.repeat(counts)) * steps.repeat(
        counts
    )
    return np.asarray(spread - spread[0])


def slots_of(times: Array) -> Array:
    """Return the point of the grid that is nearest to each time."""
    return np.rint(times).astype(int)


def held_means(times: Array, signals: Array) -> Array:
    """Return the mean over each period of signals that are held from one time to the next."""
    edges, last = np.arange(slots_of(times[-1:])[0] + 2), signals[:, -1:]
    areas = np.cumsum((signals - last)[:, :-1] * np.diff(times), axis=1)
    means = np.diff([np.interp(edges, times, np.append(0, area)) for area in areas]) + last
    # Where a signal does not move within a period, it keeps its very digits.
    before, after = (np.searchsorted(times, edges[:-1] + k, "right") - 1 for k in (0, 1 - 1e-9))
    moves = np.cumsum(np.diff(signals, prepend=signals[:, :1]) != 0, axis=1)
    return np.where(moves[:, before] == moves[:, after], signals[:, before], means)


def gaps(times: Array) -> Array:
    """Return the rows before which some were lost."""
    return np.flatnonzero(np.diff(times) > _LOST) + 1


def lateness(times: Array, u: Array) -> tuple[float, float]:
    """Return how long the input's moves may have gone unlogged, weighted, and the sum of weights.

    A move that follows a gap, or a missing value, may have been made at any time within it.
    """
    times, u = times[~np.isnan(u)], u[~np.isnan(u)]
    weights, steps = np.diff(u) ** 2, np.diff(times)
    return float(weights @ np.where(steps > _LOST, steps - 1, 0)), float(weights.sum())
