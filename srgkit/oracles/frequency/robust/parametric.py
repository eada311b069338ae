"""Gains of a set with real parameters, proved by branch and bound over cells.

The vertices of a cell are true members. They bound a maximum gain on their interpolant, and a
squared minimum gain dips below them by at most a quarter of the squared step along each axis.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._common import EPS, Array, in_batches
from ....dynamics import LFT
from ....dynamics.curves.members import frobenius, members_at
from ....dynamics.curves.refinement import Cells, refine
from ....dynamics.families.family import Patches
from ...base import MIN, Answer, Queries
from ...quadratic_forms import Forms, best_of_each, moved_by, rounded_outward, signed_gain, value_of
from ..samples import samples_of

_FINEST_ACCURACY = 1e-4  # of the scale. Each digit more multiplies the cells along a ridge.
_ROUND_VERTICES = 2**20  # that the queries of one search meet in its first round
_MAX_OPEN_VERTICES = 2**18  # of one query. With more it keeps its worst, and ends looser.
_MAX_VERTICES = 2**21  # for each query of a search, which takes about a second
_HUGE = 1e50  # a gain that stands for infinity
_NEARLY_AFFINE = 0.1  # a remainder beside the steps, below which vertices show what a cell holds
_SURROUNDED = 0.8 * np.pi  # the widest gap between vertices that clearly lie round a point
_CLOSE = 1 / 8  # in radii: the real axis is taken to be filled between two such points of the SRG


class Search:
    """For each query: the best signed gain at a vertex, where that is, and a bound on the rest."""

    def __init__(self, queries: Queries, axes: int, size: tuple[int, ...]) -> None:
        count, self.queries = len(queries.alphas), queries
        self.attained, self.proved = np.full((2, count), -np.inf)
        self.places, self.responses = np.zeros((count, axes)), np.zeros((count, *size), complex)
        #: Whether alpha was seen to lie in the SRG.
        self.is_inside = np.zeros(count, bool)

    def left_open(self, cells: Cells, excused: Array) -> Cells:
        """Settle the pairs whose bounds will do, but for the part of them that is `excused`."""
        query, bound = cells.query, cells.bound
        is_open = bound - excused > self.attained[query] + self.queries.accuracy[query]
        np.maximum.at(self.proved, query[~is_open], bound[~is_open])
        most = _MAX_OPEN_VERTICES >> len(cells.low)
        for crowded in np.flatnonzero(np.bincount(query[is_open]) > most):
            level = np.sort(bound[is_open & (query == crowded)])[-most]
            self.proved[crowded] = max(self.proved[crowded], level)
        return cells.take(is_open & (bound > self.proved[query]))


class CellGains:
    """Answers queries about ``(G - center I) / scale``, of size about 1, for each G of an LFT."""

    def __init__(self, lft: LFT, center: float, scale: float) -> None:
        self.family, self.center, self.scale = lft.family, center, scale
        self.channels, self.cells = lft.channels, lft.tiling.cells
        self.first, self.real_points = self.patches(self.cells), RealPoints()

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        queries = Queries(alphas, sides, accuracy)
        batches = in_batches(len(alphas), self.cells.samples, _ROUND_VERTICES)
        results = [self.search(queries.at(batch)) for batch in batches]
        signed, attained, responses, is_inside = (
            np.concatenate([getattr(result, name) for result in results])
            for name in ("proved", "attained", "responses", "is_inside")
        )
        size = self.first.size[self.first.is_proved].max() * self.channels
        size += abs(self.center) / self.scale
        gains = np.abs(rounded_outward(signed, alphas, sides, size, self.channels))
        if not (np.abs(attained) < _HUGE).all():
            return Answer(gains)
        samples = samples_of(responses, self.channels, self.family.balls)
        points = samples.touching_points(responses, queries, np.abs(attained))
        is_real = (sides == MIN) & (gains == 0)
        return Answer(
            gains, np.where(is_inside, alphas, points), self.real_points.reach(alphas, is_real)
        )

    def search(self, queries: Queries) -> Search:
        queries = queries._replace(accuracy=np.maximum(queries.accuracy, _FINEST_ACCURACY))
        search = Search(queries, len(self.cells.low), self.first.vertices.shape[2:])
        count = len(queries.alphas)
        cell = np.tile(np.arange(len(self.cells.query)), count)
        first = self.settle(search, self.cells.for_each(count), self.first, cell)
        given_up = refine(
            first, partial(self._examine, search), self.family.cost, np.inf, count * _MAX_VERTICES
        )
        np.maximum.at(search.proved, given_up.query, given_up.bound)
        search.proved = np.maximum(search.proved, search.attained)
        return search

    def patches(self, cells: Cells) -> Patches:
        """Return the members over each cell, in the units of the queries."""
        found, m = self.family.over(cells), self.channels
        found.vertices[..., :m, :m] -= self.center * np.eye(m)
        for part in (found.vertices[..., :m, :], found.remainder, found.step, found.size):
            part /= self.scale
        return found

    def _examine(self, search: Search, cells: Cells) -> Cells:
        distinct, cell = cells.distinct()
        return self.settle(search, cells, self.patches(distinct), cell)

    def settle(self, search: Search, cells: Cells, patches: Patches, cell: Array) -> Cells:
        """Bound each pair, whose patch is ``patches[cell]``, and return those that will not do."""
        alphas, sides, _ = search.queries.at(cells.query)
        remainder, step = (frobenius(each)[cell] for each in (patches.remainder, patches.step))
        values = self.values(search, cells, patches, cell, remainder.sum(axis=1)).max(axis=1)
        dips = np.where((sides == MIN)[:, None], step**2 / 4, 0)
        with np.errstate(invalid="ignore"):
            bound = signed_gain(values + dips.sum(axis=1), alphas, sides) + remainder.sum(axis=1)
        bound = np.minimum(np.where(patches.is_proved[cell], bound, np.inf), cells.bound)
        bound = np.where(sides == MIN, np.minimum(bound, 0), bound)

        if len(suspects := np.flatnonzero((sides == MIN) & (bound == 0) & patches.is_proved[cell])):
            is_affine = (remainder - _NEARLY_AFFINE * step)[suspects].sum(axis=1) < 0
            holds = self._surround(patches.vertices[cell[suspects]], alphas[suspects], is_affine)
            inside = cells.query[suspects[holds]]
            search.is_inside[inside], search.attained[inside] = True, 0
        gains = np.abs(signed_gain(values, alphas, sides))[:, None]
        blame = patches.blame(remainder + dips / (2 * gains + step + EPS), cell)
        excused = np.where(patches.is_final[cell] & patches.is_proved[cell], remainder[:, 0], 0)
        return search.left_open(cells._replace(blame=blame, bound=bound), excused)

    def values(
        self, search: Search, cells: Cells, patches: Patches, cell: Array, remainder: Array
    ) -> Array:
        """Bound each pair's values at its vertices, and raise the search to the best of them."""
        (m, balls), count = (self.channels, self.family.balls), patches.vertices.shape[1]
        responses = patches.vertices.reshape(-1, *patches.vertices.shape[2:])
        index, query = (cell[:, None] * count + np.arange(count)).ravel(), cells.query.repeat(count)
        asked, is_member = search.queries.at(query), patches.is_proved[cell].repeat(count)
        centers, spread = members_at(responses, (m, m), balls)
        values = Forms(centers, centers).pairs(index, *asked[:2])
        if balls:
            values = moved_by(values, np.minimum(spread, _HUGE)[index], *asked[:2])

        def raise_to(pairs: Array) -> None:
            if not len(pairs := pairs[is_member[pairs]]):
                return
            best = pairs[best_of_each(query[pairs], values[pairs])]
            gains = signed_gain(values[best], *asked.at(best)[:2])
            best, gains = (each[gains > search.attained[query[best]]] for each in (best, gains))
            pair, corner = best // count, self.family.corners[best % count]
            search.attained[query[best]] = gains
            search.responses[query[best]] = responses[index[best]]
            search.places[query[best]] = np.where(corner, cells.high.T[pair], cells.low.T[pair])

        def sharpen(pairs: Array, enough: Array) -> None:
            used, inverse = np.unique(index[pairs], return_inverse=True)
            sharp = samples_of(responses[used], m, balls).values(inverse, asked.at(pairs), enough)
            values[pairs] = np.minimum(values[pairs], sharp)
            raise_to(pairs[sharp > enough])

        if not balls or (m == 1 and responses.shape[-1] == 2):  # these values are exact
            tops = values.reshape(-1, count).argmax(axis=1) + count * np.arange(len(cell))
            raise_to(
                tops[signed_gain(values[tops], *asked.at(tops)[:2]) > search.attained[cells.query]]
            )
        else:
            sharpen(tops := best_of_each(query, values), np.full(len(tops), -np.inf))
            goal = search.attained[query] + asked.accuracy / 2 - remainder.repeat(count)
            goal = np.maximum(goal, search.attained[query] - remainder.repeat(count) / 2)
            enough = np.where(asked.sides * goal > 0, value_of(goal, *asked[:2]), -np.inf)
            if len(rest := np.flatnonzero((values > enough) & is_member)):
                sharpen(rest, enough[rest])
        return values.reshape(-1, count)

    def _surround(self, vertices: Array, alphas: Array, is_affine: Array) -> Array:
        """Say of which cells a member seems to have the eigenvalue alpha. That only steers."""
        m = self.channels
        dets = np.linalg.det(vertices[..., :m, :m] - alphas[:, None, None, None] * np.eye(m))
        angles = np.sort(np.angle(dets), axis=1)
        gaps = np.diff(angles, axis=1, append=angles[:, :1] + 2 * np.pi).max(axis=1)
        # At an end of the axis all is real, and a change of sign will do.
        ends = dets.reshape(len(dets), 2, -1)
        is_real = (np.abs(ends.imag) <= np.sqrt(EPS) * np.abs(ends)).all(axis=2)
        changes = is_real & (ends.real.min(axis=2) <= 0) & (ends.real.max(axis=2) >= 0)
        return np.asarray((is_affine & (gaps < _SURROUNDED)) | changes.any(axis=1))


class RealPoints:
    """The real points of an SRG that are known, for an oracle that cannot say what it fills."""

    def __init__(self) -> None:
        self.known = np.array([-np.inf, np.inf])

    def reach(self, alphas: Array, is_real: Array) -> Array:
        """Take in new ones, and return how far about each the real axis is taken to be filled."""
        self.known = np.union1d(self.known, alphas[is_real])
        at = np.searchsorted(self.known, alphas[is_real])
        gaps = np.array(
            [alphas[is_real] - self.known[at - 1], self.known[at + 1] - alphas[is_real]]
        )
        reach = np.full(len(alphas), np.nan)
        reach[is_real] = np.where(gaps.max(axis=0) <= _CLOSE, gaps.min(axis=0), np.nan)
        return reach * (1 + np.sqrt(EPS))
