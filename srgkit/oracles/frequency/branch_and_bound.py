"""Gains proved by branch and bound over panels of frequency.

Over a panel, every response stays within a remainder of its chord. Along the chord a gain is
convex, so its ends bound a maximum gain, and a squared minimum gain dips below them by at most a
quarter of the chord's squared length. Panels that could beat the best sample are split.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common import CACHED, Array, in_batches
from ...dynamics import LFT
from ...dynamics.curves.members import Variation, variation
from ...dynamics.curves.refinement import Pairs, Round, refine
from ...dynamics.statespace.realization import frequencies_between
from ..base import MIN, Answer, Queries
from ..quadratic_forms import best_of_each, rounded_outward, signed_gain, value_of
from .pruning import PrunedTables
from .samples import Samples, samples_of

_FIRST_PANELS = 330  # about as many as it pays to test against every query
_MAX_FIRST_PANELS = 60_000  # every query meets them all
_COARSEST_REMAINDER = 0.02  # beyond this, the first grid would rule out too few panels
_GRID_PASSES, _MAX_GRID_PARTS = 8, 32  # a wide panel's remainder overstates the parts that it needs
_FEW_GRID_PARTS = 3  # a panel that needs no more was narrow enough for that count to be right
_UNEVEN = 1.5  # times its target: a remainder that is not worth another pass
# The finite parts of the last panel curve far more than it does, so it takes rounds to split.
# These multiples of its start put it where that no longer matters.
_TAIL = 4.0 ** np.arange(1, 5)
_MAX_ENTRIES = 2**21  # of all open pairs' responses, which bounds the memory
_MAX_SAMPLES = 500_000  # in one search. More would only follow a response that cancels, or is flat.
_LAST_PANELS = 500  # that each query may still split after that, to even out its worst
_SAMPLES_PER_PANEL = 7  # five split it, and the rest are kept for its parts
_HUGE = 1e50  # a gain that stands for infinity
_STALLED = 0.6  # halving a panel leaves this much of its remainder only if that is round-off


class Panels(NamedTuple):
    """Rows of k panels with their k + 1 samples. `samples` numbers those row after row."""

    w: Array
    samples: Samples
    #: Bounds in norm on the distance from the chord, and on the chord's length.
    remainder: Array
    step: Array


class _Search:
    """For each query: the best signed gain at a sample, and a bound on the panels settled."""

    def __init__(self, queries: Queries, values: Array, responses: Array) -> None:
        self.queries, self.responses = queries, responses
        self.attained = signed_gain(values, queries.alphas, queries.sides)
        self.proved = self.attained.copy()
        self.samples_left = _MAX_SAMPLES

    def raise_to(self, query: Array, values: Array, responses: Array) -> None:
        gains = signed_gain(values, *self.queries.at(query)[:2])
        better = gains > self.attained[query]
        self.attained[query[better]] = gains[better]
        self.responses[query[better]] = responses[better]

    def settle(
        self, panels: Panels, query: Array, panel: Array, ends: Array, is_final: Array
    ) -> Pairs:
        """Bound each pair from the values at its `ends`, and return those that will not do.

        A panel that `is_final` has a remainder that no split would shrink.
        """
        alphas, sides, accuracy = self.queries.at(query)
        remainder, is_min = panels.remainder.ravel()[panel], sides == MIN
        sample = panel + panel // panels.remainder.shape[1]
        # What the values along the chord may reach, for the whole panel to meet the goal.
        goal = self.attained[query] + accuracy - np.where(is_final[panel], 0, remainder)
        larger = np.maximum(*ends)
        dip = np.where(is_min, panels.step.ravel()[panel] ** 2 / 4, 0)
        along, at_ends = (signed_gain(each, alphas, sides) for each in (larger + dip, larger))

        # The chord may be long in a direction that has nothing to do with the least gain.
        if len(retry := np.flatnonzero((along > goal) & (at_ends < goal) & (goal < 0))):
            hoped = goal[retry] - np.minimum((goal - at_ends) / 2, accuracy / 4)[retry]
            asked = self.queries.at(query[retry])
            levels = value_of(hoped, asked.alphas, asked.sides)
            room = np.maximum(levels - ends[:, retry], 0)
            holds = panels.samples.chords_are_below(sample[retry], asked, levels, room)
            along[retry[holds]] = hoped[holds]
        bound = np.minimum(along + remainder, np.where(is_min, 0, np.inf))
        is_open = (along > goal) & (bound > self.attained[query] + accuracy)
        np.maximum.at(self.proved, query, np.where(is_open, -np.inf, bound))

        # A query with too many open panels keeps its worst, and ends looser than asked.
        by_memory = _MAX_ENTRIES / (len(self.proved) * self.responses[0].size)
        most = max(int(min(by_memory, self.samples_left / _SAMPLES_PER_PANEL)), _LAST_PANELS)
        for crowded in np.flatnonzero(np.bincount(query[is_open]) > most):
            level = np.sort(bound[is_open & (query == crowded)])[-most]
            self.proved[crowded] = max(self.proved[crowded], level)
        kept = np.flatnonzero(is_open & (bound > self.proved[query]))
        w, first = panels.w.ravel(), sample[kept]
        notes = np.vstack([bound[kept], remainder[kept], ends[:, kept]])
        return Pairs(query[kept], w[first], w[first + 1], notes)


class PanelGains:
    """Answers queries about ``(G - center I) / scale``, of size about 1, for each G of an LFT."""

    def __init__(self, lft: LFT, center: float, scale: float, accuracy: float) -> None:
        self.lft, self.center, self.scale = lft, center, scale
        self.first = self._first_panels(accuracy)
        samples, remainder = self.first.samples, self.first.remainder[0]
        self.pruned = None if samples.is_cheap else PrunedTables(samples, remainder)
        self.size = samples.size

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        samples, queries = self.first.samples, Queries(alphas, sides, accuracy)
        batches = in_batches(len(alphas), samples.count, 16 * CACHED)
        results = [self._search(queries.at(batch)) for batch in batches]
        signed = np.concatenate([result.proved for result in results])
        gains = np.abs(rounded_outward(signed, alphas, sides, self.size, samples.channels))
        attained = np.abs(np.concatenate([result.attained for result in results]))
        if not (attained < _HUGE).all():
            return Answer(gains)
        responses = np.concatenate([result.responses for result in results])
        filled = np.full(len(alphas), np.nan)
        if (is_inside := (sides == MIN) & (gains == 0)).any():
            filled[is_inside] = samples.real_reach(responses[is_inside], alphas[is_inside])
        points = samples.touching_points(responses, queries, attained)
        return Answer(gains, points, np.where(filled > 0, filled, np.nan))

    def responses(self, w: Array) -> Array:
        """Return the signal maps at the frequencies w, in the units of the queries."""
        return self._scaled(self.lft.responses(w.ravel()))

    def _search(self, queries: Queries) -> _Search:
        search, pairs = self._scan_first_panels(queries)
        examine, cost = partial(self._examine, search), self.lft.curve.cost
        given_up = refine(pairs, examine, cost, np.inf, 2 * _MAX_SAMPLES)
        np.maximum.at(search.proved, given_up.query, given_up.notes[0])
        return search

    def _scan_first_panels(self, queries: Queries) -> tuple[_Search, Pairs]:
        panels, (alphas, sides, _) = self.first, queries
        if self.pruned:
            table, peaks = self.pruned(queries)
        else:
            table = panels.samples.table(alphas, sides)
            peaks = table.argmax(axis=1)
        best = table[np.arange(len(peaks)), peaks]
        search = _Search(queries, best, panels.samples.responses[peaks])

        # Nearly all samples fall short of the best by more than any panel could make up.
        short = np.minimum(search.attained, _HUGE) - min(panels.remainder.max(), _HUGE)
        threshold = np.where(sides * short < 0, -np.inf, sides * (short**2 - alphas**2))
        threshold -= (sides == MIN) * min(panels.step.max(), _HUGE) ** 2 / 4
        near = table >= threshold[:, None]
        query, panel = np.divmod(np.flatnonzero(near[:, :-1] | near[:, 1:]), panels.step.size)
        ends = np.array([table[query, panel], table[query, panel + 1]])
        pairs = search.settle(panels, query, panel, ends, np.zeros(panels.step.size, bool))
        if self.lft.curve.ends_open:  # no split shrinks the disk of a delay that may have any phase
            is_last = np.isinf(pairs.high)
            np.maximum.at(search.proved, pairs.query[is_last], pairs.notes[0, is_last])
            pairs = pairs.take(~is_last)
        return search, pairs

    def _examine(self, search: _Search, batch: Round) -> Pairs:
        """Sample the parts of each open panel, and return the pairs that stay open."""
        w, query, row, (_, remainder, first, last) = batch
        maps, parts = self.lft.curve.enclose(w), w.shape[1] - 1
        panels = self._panels(w, maps.values, variation(maps, self.lft.shape, self.lft.blocks))
        search.samples_left -= w.size
        values = np.column_stack([first, self._inner_values(search, panels, query, row), last])
        ends = np.array([values[:, :-1].ravel(), values[:, 1:].ravel()])

        whole = np.empty((len(w), 1))
        whole[row, 0] = remainder
        panel = (row[:, None] * parts + np.arange(parts)).ravel()
        return search.settle(
            panels, query.repeat(parts), panel, ends, self._are_final(panels, whole).ravel()
        )

    def _inner_values(self, search: _Search, panels: Panels, query: Array, row: Array) -> Array:
        """Return each pair's values at the new samples, and raise the search to their best."""
        parts = panels.remainder.shape[1]
        sample = row[:, None] * (parts + 1) + np.arange(1, parts)
        owner = query.repeat(parts - 1)
        asked, enough = search.queries.at(owner), np.full(len(owner), -np.inf)
        if not panels.samples.is_cheap:
            # A value that settles the panels on both sides of its sample need not be any lower.
            worst, step = (np.maximum(each[row, 1:], each[row, :-1]).ravel() for each in panels[2:])
            goal = search.attained[owner] + asked.accuracy / 2 - worst
            enough = value_of(goal, asked.alphas, asked.sides)
            if self.lft.blocks:
                enough -= np.where(asked.sides == MIN, step**2 / 4, 0)
            enough = np.where((asked.sides * goal > 0) & np.isfinite(worst), enough, -np.inf)
        values = panels.samples.values(sample.ravel(), asked, enough).reshape(sample.shape)

        is_attained = values > enough.reshape(sample.shape)
        attained = np.where(is_attained, values, -np.inf)
        leaders = best_of_each(query, attained.max(axis=1))
        leaders = leaders[is_attained[leaders].any(axis=1)]
        best = leaders, attained[leaders].argmax(axis=1)
        search.raise_to(query[leaders], values[best], panels.samples.responses[sample[best]])
        return values

    def _are_final(self, panels: Panels, whole: Array) -> Array:
        """Say which parts kept so much of the remainder of the `whole` that it is round-off."""
        stalled = (panels.remainder > _STALLED * whole) & np.isfinite(panels.remainder)
        if not stalled.any():
            return stalled
        w, low, high = panels.w, panels.w[:, :1], panels.w[:, -1:]
        # The chord of the last panel is one in 1 / w, so its finite parts may well curve more.
        is_half = np.where(np.isinf(high), np.isinf(w[:, 1:]), 2 * np.diff(w) <= high - low)
        return stalled & is_half & self.lft.curve.is_fine(low, high)

    def _first_panels(self, accuracy: float) -> Panels:
        """Return panels whose remainders are about equal, and `accuracy` if that is affordable."""
        lft, w = self.lft, self.lft.grid
        if np.isinf(w[-1]) and w[-2] > 0 and not lft.curve.ends_open:
            w = np.concatenate([w[:-1], w[-2] * _TAIL, w[-1:]])
        is_done = False
        for remaining in range(_GRID_PASSES, -1, -1):
            maps = lft.curve.enclose(w)
            bounds = variation(maps, lft.shape, lft.blocks)
            if is_done or not remaining:
                break
            remainder = bounds.remainder / self.scale
            remainder[-1] *= not lft.curve.ends_open
            # A remainder falls with the square of a panel's width.
            roots = np.sqrt(np.minimum(remainder, _MAX_GRID_PARTS**4))
            affordable = (roots.sum() / _FIRST_PANELS) ** 2
            target = min(max(accuracy / 2, affordable), _COARSEST_REMAINDER)
            counts = np.clip(np.ceil(roots / np.sqrt(target)), 1, _MAX_GRID_PARTS).astype(int)
            if remainder.max() <= _UNEVEN * target or counts.sum() > max(_MAX_FIRST_PANELS, len(w)):
                break
            owner = np.repeat(np.arange(len(counts)), counts)
            rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
            w = np.append(frequencies_between(w[owner], w[owner + 1], rank / counts[owner]), w[-1])
            is_done = counts.max() <= _FEW_GRID_PARTS
        return self._panels(w[None], maps.values, Variation(*(each[None] for each in bounds)))

    def _panels(self, w: Array, responses: Array, bounds: Variation) -> Panels:
        samples = samples_of(self._scaled(responses), self.lft.channels, self.lft.blocks)
        return Panels(w, samples, bounds.remainder / self.scale, bounds.step / self.scale)

    def _scaled(self, responses: Array) -> Array:
        m, responses = self.lft.channels, responses.reshape(-1, *responses.shape[-2:])
        responses[:, :m, :m] -= self.center * np.eye(m)
        responses[:, :m] *= 1 / self.scale
        return responses
