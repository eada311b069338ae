"""The values of many queries at many samples, of which few are worked out.

A sample's value is convex in alpha. So two answered queries bound every query between them, sample
by sample. A sample also bounds its neighbours, to within the step between them. Only the samples
that could still be the worst then need an eigenvalue.
"""

from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..base import MAX, MIN
from ..forms import moved_by, signed_gain
from .panels import Panels

_MAX_KEPT_VALUES = 2**22  # for each side
_STRIDES = (4, 2, 1)  # samples are worked out from coarse to fine, and bound their neighbours


class Table(NamedTuple):
    """Upper bounds on the value of each query (rows) at the samples of one row of panels."""

    values: Array
    #: The sample at which each query attains its largest value.
    peaks: Array
    #: The same along the whole chord of each panel, if that has been worked out.
    chords: Array | None = None


class PrunedTables:
    """Makes tables that are exact wherever it matters, each with the help of those before."""

    def __init__(self, panels: Panels) -> None:
        self.samples, self.step = panels.samples, panels.step[0]
        # The columns are the samples, and then the chords between them.
        self.bend = np.append(_beside_samples(panels.bend[0]), panels.bend[0])
        # Without a bound of their own, chords are as good as their ends and a dip.
        self.dip = 0.0 if self.samples.bounds_chords else _beside_samples(self.step) ** 2 / 4
        self.alphas = {side: np.empty(0) for side in (MAX, MIN)}
        self.rows = {side: np.empty((0, len(self.bend))) for side in (MAX, MIN)}

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Table:
        table, peaks = np.empty((len(alphas), len(self.bend))), np.empty(len(alphas), int)
        kept = dict(self.alphas), dict(self.rows)
        waiting = {side: np.flatnonzero(sides == side) for side in (MAX, MIN)}
        while any(map(len, waiting.values())):
            turns = {side: self._next_turn(side, alphas, waiting[side]) for side in waiting}
            now = np.concatenate(list(turns.values()))
            bounds = np.vstack([self._interpolated(side, alphas[turns[side]]) for side in turns])
            table[now], peaks[now] = self._sharpened(bounds, alphas[now], sides[now], accuracy[now])
            for side, done in turns.items():
                self._remember(side, alphas[done], table[done])
                waiting[side] = np.setdiff1d(waiting[side], done, assume_unique=True)
        if max(rows.size for rows in self.rows.values()) > _MAX_KEPT_VALUES:
            self.alphas, self.rows = kept
        values, chords = np.hsplit(table, [self.samples.count])
        return Table(values, peaks, chords)

    def _next_turn(self, side: int, alphas: Array, waiting: Array) -> Array:
        """Return the middle one of the queries in each gap between those answered, or the ends."""
        known = self.alphas[side]
        waiting = waiting[np.argsort(alphas[waiting])]
        if not len(known):
            return np.unique(np.append(waiting[:1], waiting[-1:]))
        gaps, starts, counts = np.unique(
            np.searchsorted(known, alphas[waiting]), return_index=True, return_counts=True
        )
        rank = np.where(gaps == len(known), counts - 1, counts // 2 * (gaps > 0))
        return waiting[starts + rank]

    def _interpolated(self, side: int, alphas: Array) -> Array:
        known, rows = self.alphas[side], self.rows[side]
        bounds = np.full((len(alphas), rows.shape[1]), np.inf)
        if len(known) > 1:
            inside = (known[0] <= alphas) & (alphas <= known[-1])
            above = np.maximum(np.searchsorted(known, alphas[inside]), 1)
            low, high = known[above - 1], known[above]
            # Both shares are worked out, as one of them can be 1e-6 and meet a value of 1e6.
            shares = np.array([high - alphas[inside], alphas[inside] - low]) / (high - low)
            shares = np.maximum(shares, 1e-300)[..., None]
            bounds[inside] = shares[0] * rows[above - 1] + shares[1] * rows[above]
        return bounds

    def _sharpened(
        self, bounds: Array, alphas: Array, sides: Array, accuracy: Array
    ) -> tuple[Array, Array]:
        """Work out the value at the likeliest sample, and then at all that could beat it."""
        samples, column = self.samples, (alphas[:, None], sides[:, None])
        values, chords = np.hsplit(bounds, [samples.count])
        exact, seen = np.zeros((2, *values.shape), bool)

        def work_out(query: Array, sample: Array) -> None:
            found = samples.values(sample, alphas[query], sides[query], accuracy[query])
            values[query, sample] = np.minimum(found, values[query, sample])
            exact[query, sample] = seen[query, sample] = True

        def matter(levels: Array, bend: Array) -> Array:
            best = np.where(exact, values, -np.inf).max(axis=1)
            goal = (signed_gain(best, alphas, sides) + accuracy / 2)[:, None]
            is_zero = (column[1] == MIN) & (goal >= 0)
            return (signed_gain(levels, *column) + bend > goal) & ~is_zero | np.isinf(levels)

        def open_samples() -> Array:
            return matter(values + (column[1] == MIN) * self.dip, self.bend[: samples.count])

        work_out(np.arange(len(alphas)), values.argmax(axis=1))
        for stride in _STRIDES:
            query, sample = np.nonzero((open_samples() & ~seen)[:, ::stride])
            sample *= stride
            found = samples.rough_values(sample, alphas[query], sides[query])
            values[query, sample] = np.minimum(found, values[query, sample])
            seen[query, sample], exact[query, sample] = True, samples.rough_is_exact
            self._bound_neighbours(values, query, sample, stride // 2, alphas, sides)
        if not samples.rough_is_exact:
            work_out(np.arange(len(alphas)), values.argmax(axis=1))
            work_out(*np.nonzero(open_samples() & ~exact))

        # A maximum gain is convex along a chord, and a minimum one dips by a bounded amount.
        ends = np.maximum(values[:, :-1], values[:, 1:])
        np.minimum(chords, ends + (column[1] == MIN) * self.step**2 / 4, out=chords)
        if samples.bounds_chords:
            query, at = np.nonzero(matter(chords, self.bend[samples.count :]) & (chords > ends))
            middles = np.maximum(
                samples.chord_values(at, alphas[query], sides[query]), ends[query, at]
            )
            chords[query, at] = np.minimum(chords[query, at], middles)
        return bounds, np.where(exact, values, -np.inf).argmax(axis=1)

    def _bound_neighbours(
        self, values: Array, query: Array, sample: Array, reach: int, alphas: Array, sides: Array
    ) -> None:
        travelled = np.append(0, np.cumsum(self.step))
        for offset in (*range(-reach, 0), *range(1, reach + 1)):
            other = np.clip(sample + offset, 0, len(travelled) - 1)
            distance = np.abs(travelled[other] - travelled[sample]) + 1e-12 * travelled[-1]
            bound = moved_by(values[query, sample], distance, alphas[query], sides[query])
            values[query, other] = np.fmin(values[query, other], bound)

    def _remember(self, side: int, alphas: Array, rows: Array) -> None:
        self.alphas[side], first = np.unique(np.append(alphas, self.alphas[side]), True)
        self.rows[side] = np.vstack([rows, self.rows[side]])[first]


def _beside_samples(per_panel: Array) -> Array:
    """Return for each sample the larger value of the two panels that it ends."""
    return np.maximum(np.append(per_panel, 0), np.append(0, per_panel))
