"""Gains proved by level sets, for defective models and for sets of models.

A bound just above the best sample is proposed. The inequality of `multipliers` can change its
verdict only at a crossing frequency, so one sample between each two settles the whole axis. Where
it fails, the sample raises the bound or asks for another multiplier, and only those stretches are
tried again. The crossings are those of a slightly different system, and the bound allows for that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import Array, in_batches
from ...dynamics.statespace.realization import Realization, frequencies_between
from ..base import MIN, Answer, trivial_gains
from ..forms import Forms, best_of_each, rounded_outward, signed_gain, touching_points
from .crossings import Crossings
from .multipliers import Inequalities

_PATIENCE = 12  # rounds after which a stubborn bound is loosened, a little more each time
_MAX_ROUNDS = 60
#: Steps of the search for a multiplier. Each cuts its error to a third, and the value's to a ninth.
_ZOOMS, _FINE_ZOOMS = 7, 13
_FINE = 1e-5  # the accuracy from which the longer search is needed


class _Queries(NamedTuple):
    alphas: Array
    sides: Array
    accuracy: Array


class _Stretches(NamedTuple):
    """Ranges of frequency on which a query is not yet proved, each with a sample."""

    query: Array
    low: Array
    high: Array
    sample: Array

    @classmethod
    def whole_axis(cls, query: Array, sample: Array) -> _Stretches:
        return cls(query, np.zeros(len(query)), np.full(len(query), np.inf), sample)

    def take(self, index: Array) -> _Stretches:
        return _Stretches(*(column[index] for column in self))

    def joined(self, other: _Stretches) -> _Stretches:
        return _Stretches(*map(np.append, self, other))


class LevelSetGains:
    """Answers queries about signal maps whose response from u to y has size about 1.

    `response` evaluates the maps. `survey` holds frequencies, the nominal response there and a
    rough spread about it, and only guides the first guess.
    """

    def __init__(
        self,
        maps: Realization,
        response: Callable[[Array], Array],
        survey: tuple[Array, Array, Array],
        constant_multiplier: bool = False,
    ) -> None:
        self.w, nominal, self.spread = survey
        self.response, self.crossings = response, Crossings(maps)
        self.forms, self.channels = Forms(nominal, nominal), nominal.shape[-1]
        m, (outputs, inputs) = self.channels, maps.D.shape
        self.is_set = inputs > m
        self.constant = constant_multiplier and self.is_set
        self.size = 1.0 if self.is_set else float(np.linalg.norm(nominal, axis=(1, 2)).max())
        # Weights on (y, z, u, w) of |y|^2, 2 <u, y>, |z|^2 - |w|^2 and |u|^2.
        y, z, u, w = np.split(np.eye(outputs + inputs), [m, outputs, outputs + m])
        self.weights = np.array([y.T @ y, y.T @ u + u.T @ y, z.T @ z - w.T @ w, u.T @ u])
        # Beside the width of a set, the round-off in its crossings does not count.
        self.blur = 0.0 if self.is_set else self.crossings.blur(self.w)

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        gains, peaks = np.empty(len(alphas)), np.empty(len(alphas))
        for batch in in_batches(len(alphas), self.weights.size + len(self.w) * self.channels**2):
            queries = _Queries(alphas[batch], sides[batch], accuracy[batch])
            gains[batch], peaks[batch] = self._prove(queries)
        if self.is_set:
            return Answer(gains)
        gains = np.maximum(gains + sides * self.blur, 0)
        return Answer(gains, touching_points(self.response(peaks), alphas, sides))

    def _prove(self, queries: _Queries) -> tuple[Array, Array]:
        """Return proved gains, and the frequencies at which they are nearly attained."""
        count, trivial = len(queries.alphas), trivial_gains(queries.sides)
        peaks, attained, bounds = (
            self._guess_peaks(queries),
            np.full(count, -np.inf),
            trivial.copy(),
        )
        unproved = _Stretches.whole_axis(np.arange(count), peaks.copy())
        earlier = unproved.take(np.empty(0, int))

        for attempt in range(_MAX_ROUNDS):
            if self.constant:
                earlier = _with_earlier_samples(unproved, earlier)
                unproved, values, multipliers = self._shared_multipliers(queries, earlier)
            else:
                values, multipliers = self._multipliers(queries, unproved)

            leaders = best_of_each(unproved.query, values)
            leaders = leaders[values[leaders] > attained[unproved.query[leaders]]]
            attained[unproved.query[leaders]] = values[leaders]
            peaks[unproved.query[leaders]] = unproved.sample[leaders]

            bounds[unproved.query] = self._propose(queries, attained, attempt)[unproved.query]
            claims = (bounds != trivial)[unproved.query]
            at_ends = attempt == 0 or self.constant
            unproved = self._failures(
                queries, bounds, unproved.take(claims), multipliers[claims], at_ends
            )
            if not len(unproved.query):
                break
        bounds[unproved.query] = trivial[unproved.query]
        return bounds, peaks

    def _guess_peaks(self, queries: _Queries) -> Array:
        """Return the surveyed frequency that looks worst for each query."""
        alphas, sides, _ = queries
        gains = signed_gain(self.forms.table(alphas, sides), alphas[:, None], sides[:, None])
        return self.w[(gains + self.spread).argmax(axis=1)]

    def _multipliers(
        self, queries: _Queries, stretches: _Stretches, starts: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the least value and its multiplier, for each sample or each group of them."""
        starts = np.arange(len(stretches.query)) if starts is None else starts
        zooms = _ZOOMS if queries.accuracy.min() > _FINE else _FINE_ZOOMS
        return self._inequalities(queries, stretches).optimize(starts, zooms)

    def _shared_multipliers(
        self, queries: _Queries, samples: _Stretches
    ) -> tuple[_Stretches, Array, Array]:
        """Find one multiplier for all samples of a query. It must then suit the whole axis."""
        query, starts = np.unique(samples.query, return_index=True)
        values, multipliers = self._multipliers(queries, samples, starts)
        return _Stretches.whole_axis(query, samples.sample[starts]), values, multipliers

    def _propose(self, queries: _Queries, attained: Array, attempt: int) -> Array:
        """Return bounds a little beyond the values attained."""
        alphas, sides, accuracy = queries
        signed = signed_gain(attained, alphas, sides) + accuracy * 2.0 ** max(
            attempt - _PATIENCE, 0
        )
        signed = np.where(sides == MIN, np.minimum(signed, 0), signed)
        return np.abs(rounded_outward(signed, alphas, sides, self.size, self.channels))

    def _failures(
        self,
        queries: _Queries,
        bounds: Array,
        stretches: _Stretches,
        multipliers: Array,
        at_ends: bool,
    ) -> _Stretches:
        """Return the parts of the stretches, from crossing to crossing, on which a bound fails."""
        levels = queries.sides * (bounds - queries.alphas) * (bounds + queries.alphas)
        owner, low, high = _cut(
            stretches, *self._crossings(queries, levels, stretches, multipliers)
        )
        parts = _Stretches(stretches.query[owner], low, high, frequencies_between(low, high, 0.5))
        if at_ends:  # a form is flat at 0 and at infinity, so a crossing near either is blurred
            ends = np.flatnonzero((low == 0) != np.isinf(high))
            twins = parts.take(ends)._replace(sample=np.where(low == 0, 0, np.inf)[ends])
            parts, owner = twins.joined(parts), np.append(owner[ends], owner)
        values = self._inequalities(queries, parts).values(multipliers[None, owner])[0]
        return parts.take(~(values <= levels[parts.query]))

    def _crossings(
        self, queries: _Queries, levels: Array, stretches: _Stretches, multipliers: Array
    ) -> tuple[Array, Array]:
        """Return candidates as (stretch, frequency). They may lie outside their stretch."""
        # One model has one test for each query, and a set has one for each multiplier.
        first = test = np.arange(len(stretches.query))
        if not self.is_set:
            _, first, test = np.unique(stretches.query, return_index=True, return_inverse=True)
        asked = stretches.query[first]
        alphas, sides = queries.alphas[asked], queries.sides[asked]
        coefficients = np.column_stack([sides, -sides * alphas, multipliers[first], -levels[asked]])
        coefficients /= 1 + np.abs(alphas[:, None])
        row, w = self.crossings(np.tensordot(coefficients, self.weights, 1))
        if self.is_set:
            return row, w
        crossing, stretch = np.nonzero(row[:, None] == test)
        return stretch, w[crossing]

    def _inequalities(self, queries: _Queries, stretches: _Stretches) -> Inequalities:
        distinct, index = np.unique(stretches.sample, return_inverse=True)
        alphas, sides = queries.alphas[stretches.query], queries.sides[stretches.query]
        return Inequalities(self.response(distinct)[index], self.channels, alphas, sides)


def _with_earlier_samples(unproved: _Stretches, earlier: _Stretches) -> _Stretches:
    """Return all samples so far of the queries that are still open, query by query."""
    samples = earlier.take(np.isin(earlier.query, unproved.query)).joined(unproved)
    return samples.take(np.argsort(samples.query, kind="stable"))


def _cut(stretches: _Stretches, owner: Array, w: Array) -> tuple[Array, Array, Array]:
    """Cut each `owner` at its frequency w, and return every part's stretch and ends."""
    inside = (stretches.low[owner] < w) & (w < stretches.high[owner])
    each = np.arange(len(stretches.query))
    owner = np.concatenate([each, each, owner[inside]])
    w = np.concatenate([stretches.low, stretches.high, w[inside]])
    order = np.lexsort((w, owner))
    owner, w = owner[order], w[order]
    part = np.flatnonzero((owner[:-1] == owner[1:]) & (w[:-1] < w[1:]))
    return owner[part], w[part], w[part + 1]
