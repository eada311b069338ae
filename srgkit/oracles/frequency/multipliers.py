"""Gains of a set of models at single frequencies, by the S-procedure.

With the signals as linear maps of ``(u, w)``, a signed gain is proved at one frequency if

    side (|y|^2 - 2 alpha Re <u, y>) + multiplier (|z|^2 - |w|^2) <= value |u|^2

for some multiplier >= 0. The least value is convex in the multiplier. For one known model there
is no w, and the multiplier plays no part.
"""

import numpy as np

from ..._common import EPS, Array, adjoint
from ..forms import top_eigenvalue

_FIRST_GRID = np.linspace(-40, 20, 13)  # logarithms of the multiplier
_ZOOM = np.array([-2, -1, 1, 2]) / 3


class Inequalities:
    """The inequality above for a list of (response, query) pairs."""

    def __init__(self, responses: Array, channels: int, alphas: Array, sides: Array) -> None:
        m, inputs = channels, responses.shape[-1]
        y, z = responses[:, :m], responses[:, m:]
        cross = np.zeros((len(y), inputs, inputs), complex)
        cross[:, :m] = y
        supply = adjoint(y) @ y - alphas[:, None, None] * (cross + adjoint(cross))
        constraint = adjoint(z) @ z - np.diag(np.arange(inputs) >= m)
        # The list runs along the last axis, so that each step below is one long operation.
        self.supply = np.ascontiguousarray((sides[:, None, None] * supply).transpose(1, 2, 0))
        self.constraint = np.ascontiguousarray(constraint.transpose(1, 2, 0))
        self.sizes = np.abs([np.diagonal(self.supply).T, np.diagonal(self.constraint).T])
        self.sizes[1] += 1
        self.channels, self.has_multiplier = m, inputs > m

    def values(self, multipliers: Array) -> Array:
        """Return the least value for multipliers of shape (trials, list)."""
        m = self.channels
        form = self.supply[:, :, None] + multipliers * self.constraint[:, :, None]
        sizes = self.sizes[0, :, None] + multipliers * self.sizes[1, :, None]
        roundoff = sizes[:m].sum(axis=0)
        feasible = np.ones(multipliers.shape, bool)
        for last in range(len(form) - 1, m - 1, -1):  # eliminate w, one entry at a time
            pivot, column = form[last, last].real, form[:last, last]
            feasible &= pivot < 0
            scaled = column.conj() * (1 / np.where(feasible, pivot, -np.inf))
            roundoff += sizes[last] * (scaled[:m].real ** 2 + scaled[:m].imag ** 2).sum(axis=0)
            form = form[:last, :last] - column[:, None] * scaled
        values = top_eigenvalue(np.moveaxis(form, (0, 1), (-2, -1)))
        return np.where(feasible, values + self.has_multiplier * 4 * EPS * roundoff, np.inf)

    def optimize(self, starts: Array, zooms: int) -> tuple[Array, Array]:
        """Return the least worst value of each group of the list, and the multiplier giving it.

        Groups are consecutive, and begin at the indices `starts`.
        """
        sizes = np.diff(starts, append=self.supply.shape[-1])
        columns = np.arange(len(starts))

        def best_of(logs: Array) -> tuple[Array, Array]:
            values = self.values(np.exp(logs).repeat(sizes, axis=1))
            if len(starts) < values.shape[1]:
                values = np.maximum.reduceat(values, starts, axis=1)
            best = values.argmin(axis=0)
            return values[best, columns], logs[best, columns]

        if not self.has_multiplier:
            return best_of(np.zeros((1, len(starts))))[0], np.zeros(len(starts))
        value, log = best_of(_FIRST_GRID[:, None].repeat(len(starts), axis=1))
        step = _FIRST_GRID[1] - _FIRST_GRID[0]
        for _ in range(zooms):
            found, at = best_of(log + step * _ZOOM[:, None])
            value, log, step = np.minimum(found, value), np.where(found < value, at, log), step / 3
        return value, np.exp(log)
