"""The generalised Nyquist criterion (MacFarlane and Postlethwaite, 1977), proved on each panel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import CACHED, Array, in_batches
from .enclosure import Enclosure, determinant_phases, sampled_phases
from .refinement import Pairs, Round, refine

_MAX_OPEN_PANELS = 20_000  # for one determinant
_MANY_OPEN_PANELS = 40  # from here, a count is worth a guess at its end
_FAR_OFF = 5  # half-turns by which a guess must miss for the count to be given up


class Winding(NamedTuple):
    #: The half-turns of each determinant along the axis. NaN if it may pass through 0.
    half_turns: Array
    #: The frequencies of the proof.
    grid: Array
    #: A frequency at which a determinant could not be kept from 0, if there is one.
    open_at: float | None


def count_half_turns(
    enclose: Callable[[Array], Enclosure],
    grid: Array,
    shifts: Array,
    cost: float,
    wanted: int | None = None,
) -> Winding:
    """Follow ``det(X - shift I)`` along `grid` for each shift, where `enclose` gives X.

    A long count is given up once its samples put it far from the `wanted` one, if there is one.
    """
    count, angles, added = len(shifts), np.zeros(len(shifts)), []

    def examine(batch: Round) -> Pairs:
        whole, query = enclose(batch.w), batch.query
        phases, guesses = np.empty((2, len(query), batch.w.shape[1] - 1))
        for at in in_batches(len(query), whole.values[0].size, 4 * CACHED):
            offsets = shifts[query[at], None, None, None] * np.eye(whole.values.shape[-1])
            values = whole.values[batch.row[at]] - offsets
            phases[at] = determinant_phases(Enclosure(values, whole.remainder[batch.row[at]]))
            if wanted is not None:
                guesses[at] = sampled_phases(values)
        is_open = np.isnan(phases)
        np.add.at(angles, query, np.nansum(phases, axis=1))
        if wanted is not None:
            guess = angles + np.bincount(query, np.sum(guesses, axis=1, where=is_open), count)
            is_long = np.bincount(query, is_open.sum(axis=1), count) > _MANY_OPEN_PANELS
            angles[is_long & (np.abs(guess / np.pi - wanted) > _FAR_OFF)] = np.nan
        added.append(batch.w.ravel())
        return batch.left_open(is_open & ~np.isnan(angles[query, None]))

    given_up = refine(examine(Round.first(grid, count)), examine, cost, _MAX_OPEN_PANELS)
    angles[given_up.query] = np.nan
    open_at = float(np.median(given_up.low)) if len(given_up.low) else None
    return Winding(angles / np.pi, np.unique(np.concatenate(added)), open_at)
