"""The values of many queries at many samples, of which few are worked out.

A sample's value is convex in alpha. So two answered queries bound every query between them, sample
by sample, and only the samples that could still be the worst need an eigenvalue.
"""

import numpy as np

from ..._common import Array
from ..base import MAX, MIN
from ..forms import signed_gain
from .panels import Panels

_MAX_KEPT_VALUES = 2**22  # for each side


class PrunedTable:
    """Upper bounds on the values at one row of panels, exact wherever they matter."""

    def __init__(self, panels: Panels) -> None:
        self.samples = panels.samples
        self.bend, step = (
            np.maximum(np.append(row[0], 0), np.append(0, row[0]))
            for row in (panels.bend, panels.step)
        )
        self.dip = step**2 / 4
        self.alphas = {side: np.empty(0) for side in (MAX, MIN)}
        self.rows = {side: np.empty((0, self.samples.count)) for side in (MAX, MIN)}

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return the table, and the sample at which each query attains its largest exact value."""
        table, peaks = np.empty((len(alphas), self.samples.count)), np.empty(len(alphas), int)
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
        return table, peaks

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
        queries, exact = np.arange(len(alphas)), np.full(bounds.shape, -np.inf)
        likeliest = bounds.argmax(axis=1)
        first = exact[queries, likeliest] = self.samples.values(likeliest, alphas, sides, accuracy)
        goal = signed_gain(first, alphas, sides) + accuracy / 2
        is_min = (sides == MIN)[:, None]
        reach = signed_gain(bounds + is_min * self.dip, alphas[:, None], sides[:, None]) + self.bend
        matters = (reach > goal[:, None]) & ~(is_min & (goal[:, None] >= 0)) | np.isinf(bounds)
        matters[queries, likeliest] = False
        query, sample = np.nonzero(matters)
        exact[query, sample] = self.samples.values(
            sample, alphas[query], sides[query], accuracy[query]
        )
        bounds = np.where(exact > -np.inf, np.minimum(exact, bounds), bounds)
        return bounds, np.minimum(exact, bounds).argmax(axis=1)

    def _remember(self, side: int, alphas: Array, rows: Array) -> None:
        self.alphas[side], first = np.unique(np.append(alphas, self.alphas[side]), True)
        self.rows[side] = np.vstack([rows, self.rows[side]])[first]
