"""Gains proved by level sets, for defective models and for sets of models.

A bound just above the best sample is proposed. The inequality of `multipliers` can change its
verdict only at a crossing frequency, so one sample between each two settles the whole axis. Where
it fails, the sample raises the bound or asks for another multiplier, and only those stretches are
tried again.
"""

from collections.abc import Callable

import numpy as np

from ..._common import Array, in_batches
from ...dynamics.statespace import StateSpace, frequencies_between
from ..base import MIN, Answer, trivial_gains
from ..forms import Forms, best_of_each, rounded_outward, signed_gain, touching_points
from .crossings import Crossings
from .multipliers import Inequalities

_PATIENCE = 12  # rounds after which a stubborn bound is loosened, a little more each time
_MAX_ROUNDS = 60


class LevelSetGains:
    """Answers queries about signal maps whose response from u to y has size about 1.

    `response` evaluates the maps. `survey` holds frequencies, the nominal response there and a
    rough spread about it, and only guides the first guess.
    """

    def __init__(
        self,
        maps: StateSpace,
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

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        gains, peaks = np.empty(len(alphas)), np.empty(len(alphas))
        for batch in in_batches(len(alphas), self.weights.size + len(self.w) * self.channels**2):
            gains[batch], peaks[batch] = self._prove(alphas[batch], sides[batch], accuracy[batch])
        if self.is_set:
            return Answer(gains)
        return Answer(gains, touching_points(self.response(peaks), alphas, sides))

    def _prove(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return proved gains, and the frequencies at which they are nearly attained."""
        count = len(alphas)
        guess = signed_gain(self.forms.table(alphas, sides), alphas[:, None], sides[:, None])
        peaks = self.w[(guess + self.spread).argmax(axis=1)]
        attained, bound = np.full(count, -np.inf), np.zeros(count)
        # A stretch is a query's unproved range of frequencies, with one sample in it.
        query, low, high, samples = np.arange(count), np.zeros(count), np.full(count, np.inf), peaks
        peaks, history = peaks.copy(), (query[:0], samples[:0])
        zooms = 7 if accuracy.min() > 1e-5 else 13

        for attempt in range(_MAX_ROUNDS):
            if self.constant:  # one multiplier must suit every sample so far, and the whole axis
                owners = np.append(history[0], query)
                order = np.argsort(owners, kind="stable")
                order = order[np.isin(owners[order], query)]
                history = query, samples = owners[order], np.append(history[1], samples)[order]
            starts = np.unique(query, return_index=True)[1] if self.constant else None
            values, multipliers = self._inequalities(query, samples, alphas, sides).optimize(
                np.arange(len(query)) if starts is None else starts, zooms
            )
            if starts is not None:
                query, samples = query[starts], samples[starts]
                low, high = np.zeros(len(query)), np.full(len(query), np.inf)

            leaders = best_of_each(query, values)
            leaders = leaders[values[leaders] > attained[query[leaders]]]
            attained[query[leaders]], peaks[query[leaders]] = values[leaders], samples[leaders]

            live = np.unique(query)
            signed = signed_gain(attained[live], alphas[live], sides[live])
            signed += accuracy[live] * 2.0 ** max(attempt - _PATIENCE, 0)
            signed = np.where(sides[live] == MIN, np.minimum(signed, 0), signed)
            signed = rounded_outward(signed, alphas[live], sides[live], self.size, self.channels)
            bound[live] = np.abs(signed)
            level = sides * (bound - alphas) * (bound + alphas)

            needs_proof = (bound != trivial_gains(sides))[query]
            query, low, high, multipliers = (
                column[needs_proof] for column in (query, low, high, multipliers)
            )
            stretch, low, high = self._split(query, low, high, multipliers, alphas, sides, level)
            query, samples = query[stretch], frequencies_between(low, high, 0.5)
            if attempt == 0 or self.constant:  # a form is flat at the ends, and crossings blur
                samples = np.where((low == 0) == np.isinf(high), samples, np.where(low, high, low))
                ends = np.flatnonzero((low == 0) != np.isinf(high))
                stretch, query, low, high = (
                    np.append(column, column[ends]) for column in (stretch, query, low, high)
                )
                samples = np.append(samples, frequencies_between(low, high, 0.5)[len(samples) :])
            values = self._inequalities(query, samples, alphas, sides).values(
                multipliers[None, stretch]
            )[0]
            fails = ~(values <= level[query])
            query, low, high, samples = (column[fails] for column in (query, low, high, samples))
            if not len(query):
                break
        bound[query] = trivial_gains(sides[query])
        return bound, peaks

    def _inequalities(self, query: Array, w: Array, alphas: Array, sides: Array) -> Inequalities:
        distinct, index = np.unique(w, return_inverse=True)
        responses = self.response(distinct)[index]
        return Inequalities(responses, self.channels, alphas[query], sides[query])

    def _split(
        self,
        query: Array,
        low: Array,
        high: Array,
        multipliers: Array,
        alphas: Array,
        sides: Array,
        level: Array,
    ) -> tuple[Array, Array, Array]:
        """Cut stretches at their crossings, and return each part's stretch and ends."""
        # One model has one test for each query, and a set has one for each multiplier.
        test = np.arange(len(query))
        first = test
        if not self.is_set:
            _, first, test = np.unique(query, return_index=True, return_inverse=True)
        asked = query[first]
        coefficients = np.column_stack(
            [sides[asked], -(sides * alphas)[asked], multipliers[first], -level[asked]]
        )
        coefficients /= 1 + np.abs(alphas[asked, None])
        row, w = self.crossings(np.tensordot(coefficients, self.weights, 1))
        if self.is_set:
            stretch = row
        else:
            crossing, stretch = np.nonzero(row[:, None] == test)
            w = w[crossing]
        inside = (low[stretch] < w) & (w < high[stretch])
        own = np.arange(len(query))
        stretch, w = (
            np.concatenate([own, own, stretch[inside]]),
            np.concatenate([low, high, w[inside]]),
        )
        order = np.lexsort((w, stretch))
        stretch, w = stretch[order], w[order]
        part = np.flatnonzero((stretch[:-1] == stretch[1:]) & (w[:-1] < w[1:]))
        return stretch[part], w[part], w[part + 1]
