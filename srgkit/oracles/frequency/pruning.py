"""The values of many queries at many samples, of which few are worked out.

A sample's value is convex in alpha, so two answered queries bound every query between them, sample
by sample. Only the samples that could still be the worst need an eigenvalue.
"""

import numpy as np

from ..._common import TINY, Array
from ..base import MAX, MIN, Queries
from ..quadratic_forms import signed_gain, value_of
from .samples import Samples

_MAX_KEPT_VALUES = 2**22  # for each side
# Into which a turn divides each gap. Halves prune best, but closed forms cost less than turns do.
_GAP_PARTS, _GAP_PARTS_IN_CLOSED_FORM = 2, 4


class PrunedTables:
    """Makes tables that are exact wherever it matters, each with the help of those before."""

    def __init__(self, samples: Samples, remainder: Array) -> None:
        self.samples, self.has_closed_form = samples, samples.channels <= 2
        self.remainder = np.maximum(np.append(remainder, 0), np.append(0, remainder))
        self.alphas = {side: np.empty(0) for side in (MAX, MIN)}
        # In lists, so that no turn copies all the rows before it.
        self.rows: dict[int, list[Array]] = {MAX: [], MIN: []}

    def __call__(self, queries: Queries) -> tuple[Array, Array]:
        """Return bounds on each query's (rows) value at each sample, and where it is largest."""
        alphas, sides, _ = queries
        table, peaks = np.empty((len(alphas), self.samples.count)), np.empty(len(alphas), int)
        kept = dict(self.alphas), dict(self.rows)
        waiting = np.argsort(alphas)
        while len(waiting):
            is_due = np.empty(len(waiting), bool)
            for side in (MAX, MIN):
                own = sides[waiting] == side
                is_due[own] = self._next_turn(side, alphas[waiting[own]])
            turns = {side: waiting[is_due & (sides[waiting] == side)] for side in (MAX, MIN)}
            now, waiting = np.concatenate(list(turns.values())), waiting[~is_due]
            bounds = np.vstack([self._interpolated(side, alphas[turns[side]]) for side in turns])
            peaks[now] = self._sharpen(bounds, queries.at(now))
            table[now] = bounds
            for side, done in turns.items():
                self._remember(side, alphas[done], table[done])
        if max(map(len, self.rows.values())) * self.samples.count > _MAX_KEPT_VALUES:
            self.alphas, self.rows = kept
        return table, peaks

    def _next_turn(self, side: int, alphas: Array) -> Array:
        """Say which rising alphas divide a gap between those answered evenly, or are outermost."""
        known = self.alphas[side]
        gap = known.searchsorted(alphas)
        first, stop = gap.searchsorted(gap), gap.searchsorted(gap, "right")
        rank, count = np.arange(len(gap)) - first, stop - first
        parts = _GAP_PARTS_IN_CLOSED_FORM if self.has_closed_form else _GAP_PARTS
        divides = (rank + 1) * parts // (count + 1) > rank * parts // (count + 1)
        is_below, is_above = gap == 0, gap == len(known)
        is_outermost = is_below & (rank == 0) | is_above & (rank == count - 1)
        return np.where(is_below | is_above, is_outermost, divides)

    def _interpolated(self, side: int, alphas: Array) -> Array:
        known, rows = self.alphas[side], self.rows[side]
        bounds = np.full((len(alphas), self.samples.count), np.inf)
        if len(known) > 1 and (inside := (known[0] <= alphas) & (alphas <= known[-1])).any():
            above = np.maximum(np.searchsorted(known, alphas[inside]), 1)
            low, high = known[above - 1], known[above]
            # Both shares are worked out, as one of them can be 1e-6 and meet a value of 1e6.
            shares = np.array([high - alphas[inside], alphas[inside] - low]) / (high - low)
            shares = np.maximum(shares, TINY)[..., None]
            lower, upper = (
                np.array([rows[k] for k in each.tolist()]) for each in (above - 1, above)
            )
            bounds[inside] = shares[0] * lower + shares[1] * upper
        return bounds

    def _sharpen(self, bounds: Array, asked: Queries) -> Array:
        """Work out the value at the likeliest sample, and then at all that could beat it."""
        alphas, sides, accuracy = asked
        samples, queries, exact = self.samples, np.arange(len(alphas)), np.zeros(bounds.shape, bool)

        def work_out(query: Array, sample: Array, enough: Array) -> None:
            found = samples.values(sample, asked.at(query), enough)
            bounds[query, sample] = np.minimum(found, bounds[query, sample])
            exact[query, sample] = found > enough

        def work_out_likeliest() -> None:
            sample = bounds.argmax(axis=1)
            query = np.flatnonzero(~exact[queries, sample])
            work_out(query, sample[query], np.full(len(query), -np.inf))

        def rivals() -> tuple[Array, Array, Array]:
            """Return the pairs that could beat the best, and the values at which they would not."""
            best = np.where(exact, bounds, -np.inf).max(axis=1)
            goal = signed_gain(best, alphas, sides) + accuracy / 2
            signed = goal[:, None] - self.remainder
            enough = value_of(signed, alphas[:, None], sides[:, None])
            enough[(sides[:, None] * signed <= 0) | np.isinf(enough)] = -np.inf
            is_open = (sides == MAX) | (goal < 0)
            is_rival = ((bounds > enough) & is_open[:, None]) | np.isinf(bounds)
            query, sample = np.nonzero(is_rival & ~exact)
            return query, sample, enough[query, sample]

        if self.has_closed_form:
            np.minimum(bounds, samples.table(alphas, sides), out=bounds)
        else:
            work_out_likeliest()
            query, sample, _ = rivals()
            found = samples.rough_values(sample, alphas[query], sides[query])
            bounds[query, sample] = np.minimum(found, bounds[query, sample])
        work_out_likeliest()
        query, sample, enough = rivals()
        # A maximum is nearly linear in alpha, so its exact values serve many later queries.
        work_out(query, sample, np.where(sides[query] == MIN, enough, -np.inf))
        return np.where(exact, bounds, -np.inf).argmax(axis=1)

    def _remember(self, side: int, alphas: Array, rows: Array) -> None:
        self.alphas[side], first = np.unique(np.append(alphas, self.alphas[side]), True)
        both = [*rows, *self.rows[side]]
        self.rows[side] = [both[k] for k in first.tolist()]
