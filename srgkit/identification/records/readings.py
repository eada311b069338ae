"""Readings that a sensor or a logger repeated or made up, found without a model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common import Array
from .rounding import resolution

_FEW_LEVELS = 8  # an output with fewer just follows a switched input
_PILE = 0.01  # the least share of samples at a limit that is worth naming
_FAR = 10  # usual steps: no signal gets so far from its neighbours and back by itself
_FEWEST_READINGS = 12  # that show a sensor's rhythm
_FALSE_FREEZE = 1e-4  # the chance that noise repeats itself for so long anywhere
_SHORTEST_FREEZE = 5


class Runs(NamedTuple):
    """Stretches of equal readings."""

    starts: Array
    lengths: Array
    #: The change that ends each but the last.
    jumps: Array

    @classmethod
    def of(cls, y: Array) -> Runs:
        starts = np.flatnonzero(np.diff(y, prepend=np.inf))
        return cls(starts, np.diff(starts, append=len(y)), np.abs(np.diff(y[starts])))


def logged_zeros(y: Array) -> Array:
    """Say which readings are a 0 that the logger wrote for want of a value."""
    zeros = y == 0
    others = y[~zeros]
    if not zeros.any() or zeros.mean() > 0.3 or len(np.unique(others)) < _FEW_LEVELS:
        return zeros & False
    usual = max(np.quantile(np.abs(np.diff(others)), 0.9), resolution(others))
    rows = np.arange(len(y))
    zeros &= np.abs(np.interp(rows, rows[~zeros], others)) > _FAR * usual
    # A plant without noise may well rest at 0, and then jump.
    return zeros & (rows >= np.argmax(y != 0) * (np.argmax(y != 0) > 3))


def stale_readings(y: Array) -> Array:
    """Return the age of each reading in rows, which is 0 unless the sensor is slow."""
    starts, lengths, jumps = Runs.of(y)
    rows = np.arange(len(y))
    if len(starts) < _FEWEST_READINGS or len(np.unique(y)) < _FEW_LEVELS:
        return 0 * rows
    lengths = lengths[1:-1]
    if (every := np.gcd.reduce(lengths)) > 1:
        return np.minimum((rows - starts[1]) % every, rows)
    # A coarse sensor repeats itself too, but then moves by a single step.
    short, usual = np.quantile(lengths, [0.1, 0.5])
    if short >= max(2, usual / 2) and np.median(jumps) > 1.5 * resolution(y):
        return np.minimum(rows - starts[np.searchsorted(starts, rows, "right") - 1], 2 * int(usual))
    return 0 * rows


def frozen_readings(y: Array) -> Array:
    """Say which readings repeat the one before for longer than their noise allows."""
    starts, lengths, _ = Runs.of(y)
    frozen = np.zeros(len(y), bool)
    if len(starts) < _FEWEST_READINGS or lengths.max() < _SHORTEST_FREEZE:
        return frozen
    repeats = max(1 - 1 / np.sort(lengths)[: -1 - len(lengths) // 50].mean(), 0.05)
    longest = max(np.log(_FALSE_FREEZE / len(y)) / np.log(repeats) + 1, _SHORTEST_FREEZE)
    step, changes = resolution(y), np.abs(np.diff(y, append=y[-1]))
    for k in np.flatnonzero(lengths[1:] >= longest) + 1:
        start, stop = starts[k], starts[k] + lengths[k]
        # A response that settles creeps up to its last value, and leaves it smoothly.
        is_caught = np.median(changes[max(start - 5, 0) : start]) > 1.5 * step
        is_released = changes[stop - 1] > 4 * changes[stop : stop + 3].max(initial=step)
        frozen[start + 1 : stop] = is_caught or is_released
    # A plant may rest at first, but does not then leap further than it ever does again.
    if lengths[0] >= longest and np.median(changes) > 0:
        frozen[1 : lengths[0]] = changes[lengths[0] - 1] > _FAR * changes[lengths[0] :].max()
    return frozen


def saturations(y: Array) -> Iterator[tuple[float, Array]]:
    """Yield the limits at which an output arrives abruptly and then stays, and where it does."""
    levels = np.unique(y)
    for limit in levels[[0, -1]] if len(levels) >= _FEW_LEVELS else ():
        distance = np.abs(y - limit)
        step = max(np.diff(levels).min(), 1e-4 * np.ptp(levels))
        resting = distance < step / 2
        arrivals = distance[:-1][resting[1:] & ~resting[:-1]]
        next_level = np.count_nonzero(distance < 1.5 * step) - resting.sum()
        piles_up = resting.sum() >= max(_PILE * len(y), 5, 3 * next_level)
        if piles_up and len(arrivals) and np.median(arrivals) > 2 * step:
            yield float(limit), resting
