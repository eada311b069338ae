"""Gains proved by branch and bound over panels of frequency.

Over a panel, every response stays within a remainder of its chord. Along the chord a gain is
convex, so its ends bound a maximum gain, and a squared minimum gain dips below them by at most a
quarter of the chord's squared length. Panels that could beat the best sample are split.
"""

from typing import NamedTuple

import numpy as np

from ..._common import Array, in_batches
from ...dynamics.curves.enclosure import subdivided
from ..base import MIN, Answer
from ..forms import best_of_each, rounded_outward, signed_gain, value_of
from .panels import Panels, Response, first_grid
from .pruning import PrunedTables

_FIRST_PANELS = 330  # about as many as it pays to test against every query
_LEAST_PARTS, _MOST_PARTS = 3, 24
_SMALL_WORK = 60_000  # while a pass costs less than this, a finer split saves another
_MAX_ENTRIES = 2**23  # beyond this, a bound is left looser than asked
# So it is for a query with more open panels than its share of these, as along a cusp.
_OPEN_PANELS, _OPEN_PER_FIRST_PANEL = 2**20, 40
_MAX_PASSES = 60
_MAX_SPLITS = 60_000  # of panels in one search. More would only follow a response that cancels.
_UNBOUNDED = 1e50
_STALLED = 0.6  # a split that leaves this much of a remainder has met round-off


class _Queries(NamedTuple):
    alphas: Array
    sides: Array
    accuracy: Array

    def at(self, index: Array | slice) -> "_Queries":
        return _Queries(self.alphas[index], self.sides[index], self.accuracy[index])


class _Open(NamedTuple):
    """Pairs of a query and a panel, with the bound so far. Panels are numbered row after row."""

    query: Array
    panel: Array
    bound: Array
    #: Bounds on the query's value at the panel's two ends.
    ends: Array


class _Progress:
    """For each query: the best signed gain at a sample, and a bound on the panels settled."""

    def __init__(self, attained: Array, responses: Array) -> None:
        self.attained, self.proved, self.responses = attained, attained.copy(), responses

    def raise_to(self, query: Array, gains: Array, responses: Array) -> None:
        better = gains > self.attained[query]
        self.attained[query[better]] = gains[better]
        self.responses[query[better]] = responses[better]

    def settle(self, pairs: _Open, done: Array) -> _Open:
        np.maximum.at(self.proved, pairs.query[done], pairs.bound[done])
        return _Open._make(column[~done] for column in pairs)


class PanelGains:
    """Answers queries about a response, or a set of them, of size about 1."""

    def __init__(self, response: Response, accuracy: float) -> None:
        self.response = response
        self.first = response.panels(first_grid(response, accuracy, _FIRST_PANELS)[None])
        self.size = self.first.samples.size
        self.pruned = None if self.first.samples.is_cheap else PrunedTables(self.first)

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        samples, queries = self.first.samples, _Queries(alphas, sides, accuracy)
        batches = in_batches(len(alphas), samples.count, 2**19)
        results = [self._search(queries.at(batch)) for batch in batches]
        signed = np.concatenate([result.proved for result in results])
        gains = np.abs(rounded_outward(signed, alphas, sides, self.size, samples.channels))
        attained = np.abs(np.concatenate([result.attained for result in results]))
        if not (attained < _UNBOUNDED).all():
            return Answer(gains)
        responses = np.concatenate([result.responses for result in results])
        return Answer(gains, samples.touching_points(responses, alphas, sides, attained))

    def _search(self, queries: _Queries) -> _Progress:
        panels = self.first
        progress, pairs = self._scan_first_panels(queries)
        if self.response.ends_open:
            pairs = progress.settle(pairs, pairs.panel == panels.remainder.size - 1)
        most_open = (
            _OPEN_PANELS // len(queries.alphas) + _OPEN_PER_FIRST_PANEL * panels.remainder.size
        )
        entries = 2 * _LEAST_PARTS * panels.samples.channels**2
        splits = 0
        for _ in range(_MAX_PASSES):
            if not 0 < len(pairs.query) * entries <= _MAX_ENTRIES or splits > _MAX_SPLITS:
                break
            crowded = np.bincount(pairs.query) > most_open
            futile = crowded[pairs.query] | (pairs.bound <= progress.proved[pairs.query])
            if len((pairs := progress.settle(pairs, futile)).query):
                panels, pairs = self._split(panels, pairs, queries, progress)
                splits += len(panels.w)
        progress.settle(pairs, np.ones(len(pairs.query), bool))
        return progress

    def _scan_first_panels(self, queries: _Queries) -> tuple[_Progress, _Open]:
        panels, (alphas, sides, _) = self.first, queries
        if self.pruned:
            table, peaks = self.pruned(*queries)
        else:
            table = panels.samples.table(alphas, sides)
            peaks = table.argmax(axis=1)
        attained = signed_gain(table[np.arange(len(peaks)), peaks], alphas, sides)
        progress = _Progress(attained, panels.samples.responses[peaks])

        # Nearly all samples fall short of the best by more than any panel could make up.
        short = np.minimum(attained, 1e150) - min(panels.remainder.max(), 1e150)
        threshold = np.where(sides * short < 0, -np.inf, sides * (short**2 - alphas**2))
        near = (
            table >= (threshold - (sides == MIN) * min(panels.step.max(), 1e150) ** 2 / 4)[:, None]
        )
        query, panel = np.nonzero(near[:, :-1] | near[:, 1:])
        ends = table[query[:, None], panel[:, None] + np.arange(2)]
        return progress, _still_open(panels, query, panel, ends, queries, progress)

    def _split(
        self, parents: Panels, pairs: _Open, queries: _Queries, progress: _Progress
    ) -> tuple[Panels, _Open]:
        """Split the open panels, and return the parts with the pairs that are still open."""
        parts = _SMALL_WORK // (len(pairs.query) * self.response.cost)
        parts = min(max(parts, _LEAST_PARTS), _MOST_PARTS)
        used, row = np.unique(pairs.panel, return_inverse=True)
        low, high = parents.w[:, :-1].ravel()[used], parents.w[:, 1:].ravel()[used]
        panels = self.response.panels(subdivided(low, high, parts))

        sample = row[:, None] * (parts + 1) + np.arange(1, parts)
        asked = queries.at(pairs.query.repeat(parts - 1))
        values = panels.samples.values(sample.ravel(), *asked).reshape(sample.shape)
        leaders = best_of_each(pairs.query, values.max(axis=1))
        query, best = pairs.query[leaders], values[leaders].argmax(axis=1)
        gains = signed_gain(values[leaders, best], queries.alphas[query], queries.sides[query])
        progress.raise_to(query, gains, panels.samples.responses[sample[leaders, best]])

        panel = (row[:, None] * parts + np.arange(parts)).ravel()
        values = np.column_stack([pairs.ends[:, 0], values, pairs.ends[:, 1]])
        ends = np.column_stack([values[:, :-1].ravel(), values[:, 1:].ravel()])
        pairs = _still_open(panels, pairs.query.repeat(parts), panel, ends, queries, progress)
        stalled = panels.remainder > _STALLED * parents.remainder.ravel()[used, None]
        if not stalled.any():
            return panels, pairs
        stalled &= self.response.is_at_floor(low, high)[:, None] & np.isfinite(panels.remainder)
        # The chord of the last panel is one in 1 / w, so its finite parts may well remainder more.
        stalled &= np.isinf(panels.w[:, 1:]) == np.isinf(high)[:, None]
        stalled &= panels.step <= 4 * panels.remainder
        return panels, progress.settle(pairs, stalled.ravel()[pairs.panel])


def _still_open(
    panels: Panels,
    query: Array,
    panel: Array,
    ends: Array,
    queries: _Queries,
    progress: _Progress,
) -> _Open:
    """Bound each pair from the values at its `ends`, and settle those that will do."""
    alphas, sides, accuracy = queries.at(query)
    remainder, is_min = panels.remainder.ravel()[panel], sides == MIN
    goal, larger = progress.attained[query] + accuracy, np.maximum(ends[:, 0], ends[:, 1])
    dipped = larger + np.where(is_min, panels.step.ravel()[panel] ** 2 / 4, 0)
    bound = np.minimum(signed_gain(dipped, alphas, sides) + remainder, np.where(is_min, 0, np.inf))

    # The chord may be long in a direction that has nothing to do with the least gain.
    at_ends = signed_gain(larger, alphas, sides)
    retry = np.flatnonzero(is_min & (bound > goal) & (at_ends + remainder < goal))
    if len(retry):
        hoped = np.maximum(at_ends[retry], goal[retry] - remainder[retry] - accuracy[retry] / 4)
        sample = panel[retry] + panel[retry] // panels.remainder.shape[1]
        asked = alphas[retry], sides[retry]
        holds = panels.samples.chords_are_below(sample, *asked, value_of(hoped, *asked))
        bound[retry[holds]] = (hoped + remainder[retry])[holds]
    return progress.settle(_Open(query, panel, bound, ends), ~(bound > goal))
