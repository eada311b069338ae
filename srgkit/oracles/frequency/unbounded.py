"""Interconnections whose response may be unbounded, by an integrator or by vague data.

As for a single model, ``(G - pivot I)^-1`` is bounded for a real pivot outside the soft SRG.
"""

from functools import partial

import numpy as np

from ..._common import Array
from ...dynamics import LFT
from ...dynamics.base import norms
from ...dynamics.curves.members import radii
from ...dynamics.statespace.realization import IllPosedError, frequencies_between
from ..base import MAX, MIN, Answer, trivial_gains
from .soft import Ask, SoftGains

#: In radii of the frame, and off the round numbers that a feedthrough tends to hold.
_PIVOTS = 0.93 * np.outer([-1, 1], 2.0 ** np.arange(-12, 13)).ravel()
_TRIED_PIVOTS = 4
_SCOUTING_FREQUENCIES = 200


def find_pivot_of(whole: LFT) -> tuple[float, LFT] | None:
    """Return a real point well outside the soft SRG and the inverse about it, if there is one."""
    if not whole.is_bounded:
        return None
    center, scale = whole.frame
    grid = whole.frequencies
    w = frequencies_between(grid[:-1], grid[1:], 0.37)  # off the poles
    responses = whole.responses(w[:: len(w) // _SCOUTING_FREQUENCIES + 1])
    pivots = center + scale * _PIVOTS
    room = 1 / (_inverse_gains(whole, responses, pivots).max(axis=1) * (1 + _PIVOTS**2) + 1e-300)
    # Samples show all that can go wrong with a set, but not a delay's poles far out.
    best = np.argsort(-room)[: _TRIED_PIVOTS if whole.blocks else None]
    for pivot in pivots[best[room[best] > 0]]:
        if inverse := _bounded_inverse(whole, pivot):
            return float(pivot), inverse
    return None


def gains_by_inverses(whole: LFT) -> Ask:
    """Return a function that answers soft queries about the unbounded `whole` itself."""
    return partial(_gains_by_inverses, whole)


def _gains_by_inverses(whole: LFT, alphas: Array, sides: Array, accuracy: Array) -> Answer:
    gains = trivial_gains(sides)
    for k in np.flatnonzero(sides == MIN):
        if inverse := _bounded_inverse(whole, alphas[k]):
            size = np.abs(inverse.frame).sum()
            wanted = np.array([min(accuracy[k] * size**2, 1e-3 * size)])
            peak = SoftGains(inverse)(np.zeros(1), np.array([MAX]), wanted).gains[0]
            gains[k] = max(1 / peak - 1e-14 * abs(alphas[k]), 0)
    return Answer(gains)


def _bounded_inverse(whole: LFT, shift: float) -> LFT | None:
    try:
        inverse = whole.inverse(shift)
    except IllPosedError:
        return None
    return inverse if inverse.stays_finite else None


def _inverse_gains(whole: LFT, responses: Array, pivots: Array) -> Array:
    """Bound the gain of every member's inverse, for each pivot (rows) and each response."""
    m = whole.channels
    shifted = responses[:, :m, :m] - pivots[:, None, None, None] * np.eye(m)
    inverse = np.linalg.inv(
        shifted + 1e-14 * np.abs(shifted).max(axis=(2, 3), keepdims=True) * np.eye(m)
    )
    effect, drive = -inverse @ responses[:, :m, m:], responses[:, m:, :m]
    maps = np.block([[inverse, effect], [drive @ inverse, responses[:, m:, m:] + drive @ effect]])
    return norms(inverse) + radii(maps, (m, m), whole.blocks)
