"""Branch and bound over panels of frequency: the one loop that every proof along the axis runs.

A proof asks some *queries*, such as gains or shifts. Each round it examines pairs of a query and a
panel, settles those that it can, and hands back the rest to be split. Queries share their panels,
so the response is enclosed once for all of them. With real parameters, a *cell* takes the place of
a panel: a panel, and a box of their coordinates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._common import Array
from ..statespace.realization import frequencies_between

_LEAST_PARTS, _MOST_PARTS = 4, 24  # of a panel in one round
_SMALL_WORK = 60_000  # while a round costs less than this, a finer split saves another
_NARROWEST = 1e-14  # relative to its frequency: such a panel has no room for a sample
_DEEPEST = 1e30  # a total split, which ends the way towards 0 or infinity
_BLAME_LEFT = 0.35  # of an axis, once it is halved: between the first and the second order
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

    @property
    def are_narrow(self) -> Array:
        return is_narrow(self.low, self.high)

    def split(self, parts: int) -> Round:
        low, first, row = np.unique(self.low, return_index=True, return_inverse=True)
        return Round(subdivided(low, self.high[first], parts), self.query, row, self.notes)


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

    @property
    def samples(self) -> int:
        return self.w.size

    def left_open(self, is_open: Array) -> Pairs:
        """Return the new pairs that a mask of shape (pairs, parts) names."""
        pair, part = np.nonzero(is_open)
        row = self.row[pair]
        return Pairs(self.query[pair], self.w[row, part], self.w[row, part + 1])


class Cells(NamedTuple):
    """Queries, each with a cell on which it is still open. The pairs run along the last axis."""

    query: Array
    #: The ends along each axis: the frequency w, and then the coordinates.
    low: Array
    high: Array
    #: How much each axis is to blame that the pair is open.
    blame: Array
    #: What is proved on it so far.
    bound: Array

    @classmethod
    def of(cls, low: Array, high: Array) -> Cells:
        """Return cells that one query meets for the first time."""
        count = low.shape[1]
        return cls(np.zeros(count, int), low, high, np.ones(low.shape), np.full(count, np.inf))

    def for_each(self, queries: int) -> Cells:
        """Return the pairs in which every query meets every cell."""
        query, cell = np.indices((queries, len(self.query))).reshape(2, -1)
        return self.take(cell)._replace(query=query)

    def take(self, index: Array | slice) -> Cells:
        return Cells(*(column[..., index] for column in self))

    @property
    def samples(self) -> int:
        return len(self.query) * 2 ** len(self.low)

    @property
    def are_narrow(self) -> Array:
        at = self.blame.argmax(axis=0), np.arange(len(self.query))
        return self.high[at] - self.low[at] <= _NARROWEST * np.abs(self.low[at])

    def split(self, parts: int) -> Cells:
        """Halve each cell, and its halves, along the axis that is most to blame."""
        cells = self
        for _ in range(int(np.ceil(np.log2(parts - 2)))):
            axis, count = cells.blame.argmax(axis=0), len(cells.query)
            low, high = (end[axis, np.arange(count)] for end in (cells.low, cells.high))
            middle = np.where(axis, (low + high) / 2, frequencies_between(low, high, 0.5))
            cells = joined([cells, cells])
            cells.high[axis, np.arange(count)] = middle
            cells.low[axis, count + np.arange(count)] = middle
            cells.blame[np.tile(axis, 2), np.arange(2 * count)] *= _BLAME_LEFT
        return cells

    def distinct(self) -> tuple[Cells, Array]:
        """Return each cell once, and which of those each pair has."""
        ends = np.ascontiguousarray(np.vstack([self.low, self.high]).T)
        keys = ends.view(f"V{ends.shape[1] * ends.itemsize}").ravel()
        _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
        return self.take(first), cell


_Open = TypeVar("_Open", Pairs, Cells)


def refine(
    pairs: _Open,
    examine: Callable[[Any], _Open],
    cost: float,
    max_open: float,
    max_samples: float = np.inf,
) -> _Open:
    """Split and `examine` until no pair is open, and return those that had to be given up.

    That befalls a query with more than `max_open` panels, all queries after `max_samples`, and a
    panel at the limit of round-off. `cost` counts the numbers that go into one sample.
    """
    given_up, depth, samples = [pairs.take(np.zeros(len(pairs.query), bool))], 1.0, 0
    while len(pairs.query):
        hopeless = np.bincount(pairs.query)[pairs.query] > max_open
        hopeless |= pairs.are_narrow
        hopeless |= depth > _DEEPEST or samples > max_samples
        if hopeless.any():
            given_up.append(pairs.take(hopeless))
            pairs = pairs.take(~hopeless)
            continue
        parts = int(min(max(_SMALL_WORK / (len(pairs.query) * cost), _LEAST_PARTS), _MOST_PARTS))
        batch = pairs.split(parts)
        pairs, depth, samples = examine(batch), depth * parts, samples + batch.samples
    return joined(given_up)


def joined(lists: Sequence[_Open]) -> _Open:
    return type(lists[0])(*(np.concatenate(each, axis=-1) for each in zip(*lists, strict=True)))


def is_narrow(low: Array, high: Array) -> Array:
    """Say which panels are too narrow to split."""
    return high - low <= _NARROWEST * low


def subdivided(low: Array, high: Array, parts: int) -> Array:
    """Return a row of frequencies for each panel, which splits it into `parts`."""
    return frequencies_between(low[:, None], high[:, None], np.arange(parts + 1) / parts)
