"""Branch and bound over panels of frequency: the one loop that every proof along the axis runs.

A proof asks some *queries*, such as gains or shifts. Each round it examines pairs of a query and a
panel, settles those that it can, and hands back the rest to be split. Queries share their panels,
so the response is enclosed once for all of them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..statespace.realization import frequencies_between

_LEAST_PARTS, _MOST_PARTS = 3, 24  # of a panel in one round
_SMALL_WORK = 60_000  # while a round costs less than this, a finer split saves another
_NARROWEST = 1e-14  # relative to its frequency: such a panel has no room for a sample
_DEEPEST = 1e30  # a total split, which ends the way towards 0 or infinity
_NO_NOTES = np.empty(0)


class Pairs(NamedTuple):
    """Queries, each with a panel on which it is still open."""

    query: Array
    low: Array
    high: Array
    #: What the proof wants to remember of each pair, along the last axis.
    notes: Array = _NO_NOTES

    def take(self, index: Array) -> Pairs:
        return Pairs(*(column[..., index] if column.size else column for column in self))


class Round(NamedTuple):
    """Pairs with their panels split into rows of frequencies."""

    w: Array
    query: Array
    #: The row of `w` for each pair.
    row: Array
    notes: Array = _NO_NOTES

    @classmethod
    def first(cls, grid: Array, queries: int = 1) -> Round:
        """Return the round in which every query meets every panel of `grid`."""
        return cls(grid[None], np.arange(queries), np.zeros(queries, int))

    def left_open(self, is_open: Array) -> Pairs:
        """Return the new pairs that a mask of shape (pairs, parts) names."""
        pair, part = np.nonzero(is_open)
        row = self.row[pair]
        return Pairs(self.query[pair], self.w[row, part], self.w[row, part + 1])


def refine(
    pairs: Pairs,
    examine: Callable[[Round], Pairs],
    cost: float,
    max_open: float,
    max_samples: float = np.inf,
) -> Pairs:
    """Split and `examine` until no pair is open, and return those that had to be given up.

    That befalls a query with more than `max_open` panels, all queries after `max_samples`, and a
    panel at the limit of round-off. `cost` counts the numbers that go into one sample.
    """
    given_up, depth, samples = [pairs.take(np.zeros(len(pairs.query), bool))], 1.0, 0
    while len(pairs.query):
        hopeless = np.bincount(pairs.query)[pairs.query] > max_open
        hopeless |= is_narrow(pairs.low, pairs.high)
        hopeless |= depth > _DEEPEST or samples > max_samples
        if hopeless.any():
            given_up.append(pairs.take(hopeless))
            pairs = pairs.take(~hopeless)
            continue
        parts = int(min(max(_SMALL_WORK / (len(pairs.query) * cost), _LEAST_PARTS), _MOST_PARTS))
        low, first, row = np.unique(pairs.low, return_index=True, return_inverse=True)
        w = subdivided(low, pairs.high[first], parts)
        pairs = examine(Round(w, pairs.query, row, pairs.notes))
        depth, samples = depth * parts, samples + w.size
    return Pairs(*(np.concatenate(column, axis=-1) for column in zip(*given_up, strict=True)))


def is_narrow(low: Array, high: Array) -> Array:
    """Say which panels are too narrow to split."""
    return high - low <= _NARROWEST * low


def subdivided(low: Array, high: Array, parts: int) -> Array:
    """Return a row of frequencies for each panel, which splits it into `parts`."""
    return frequencies_between(low[:, None], high[:, None], np.arange(parts + 1) / parts)
