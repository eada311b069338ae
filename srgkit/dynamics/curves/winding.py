"""The argument principle, with every panel proved."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import Array, in_batches
from .enclosure import Enclosure, determinant_phases, subdivided

_PARTS = 12
_MAX_ROUNDS = 30  # by then a panel is as narrow as round-off
_MAX_OPEN_PANELS = 20_000  # for one determinant
_MANY_OPEN_PANELS = 40
_FAR_OFF = 5  # half-turns


class Winding(NamedTuple):
    #: The half-turns of each determinant along the axis. NaN if it may pass through 0.
    half_turns: Array
    #: The frequencies that the proof added to the grid.
    added: Array
    #: A frequency at which a determinant could not be kept from 0, if there is one.
    open_at: float | None


def count_half_turns(
    enclose: Callable[[Array], Enclosure],
    grid: Array,
    shifts: Array,
    wanted: int | None = None,
    parts: int = _PARTS,
) -> Winding:
    """Follow ``det(X - shift I)`` along `grid` for each shift, where `enclose` gives X.

    A long count is given up once its samples put it far from the `wanted` one, if there is one.
    """
    whole, angles = enclose(grid), np.zeros(len(shifts))
    eye = np.eye(whole.values.shape[-1])
    found = []
    for batch in in_batches(len(shifts), whole.values.size, 2**17):
        values = whole.values - shifts[batch, None, None, None] * eye
        phases = determinant_phases(Enclosure(values, whole.remainder))
        angles[batch] = np.nansum(phases, axis=1)
        found.append(np.argwhere(np.isnan(phases)) + np.array([batch.start, 0]))
    owner, panel = np.vstack(found).T
    low, high, added = grid[panel], grid[panel + 1], [grid[:0]]
    open_at = None

    for remaining in range(_MAX_ROUNDS, -1, -1):
        hopeless = np.bincount(owner, minlength=len(shifts)) > _MAX_OPEN_PANELS * bool(remaining)
        hopeless[owner[high - low <= 1e-14 * low]] = True
        if hopeless.any():
            open_at, angles[hopeless] = float(np.median(low[hopeless[owner]])), np.nan
            owner, low, high = (column[~hopeless[owner]] for column in (owner, low, high))
        if not len(owner):
            break
        w = subdivided(low, high, parts)
        finer = enclose(w)
        values = finer.values - shifts[owner, None, None, None] * eye
        phases = determinant_phases(Enclosure(values, finer.remainder))
        np.add.at(angles, owner, np.nansum(phases, axis=1))
        row, part = np.nonzero(np.isnan(phases))
        owner, low, high = owner[row], w[row, part], w[row, part + 1]
        if wanted is not None and len(owner) > _MANY_OPEN_PANELS:
            first, second = (np.linalg.slogdet(values[row, part + end])[0] for end in (0, 1))
            guess = angles + np.bincount(owner, np.angle(second * first.conj()), len(shifts))
            is_long = np.bincount(owner, minlength=len(shifts)) > _MANY_OPEN_PANELS
            angles[is_long & (np.abs(guess / np.pi - wanted) > _FAR_OFF)] = np.nan
            owner, low, high = (column[~np.isnan(angles[owner])] for column in (owner, low, high))
        added.append(w[:, 1:-1].ravel())
    return Winding(angles / np.pi, np.concatenate(added), open_at)
