"""What the rounding of a model's own numbers has done to its poles.

A model is analysed as given, to the last digit. But its author may have meant an integrator where
the digits give a very slow pole, or a plant that the digits no longer describe.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from .spectrum import boundary_beside, boundary_distances, corner_points, gaps_between

#: A relative change of the response that a user would want to hear of.
NOTICEABLE = 1e-2
_FAINT = 1e-3  # a thousand roundings: enough for a pole that is marginal on other evidence
_LOST = 0.25  # a pole this uncertain is within a few roundings of the boundary
_TINY_MARGIN = 1e-11  # beside the fastest pole: what a few thousand roundings can leave of 0
_LEAK = 1e-5  # per sample: an integrator that forgets faster than this is one no more
_ALONE = 0.05  # a pole is alone if the boundary is this much nearer than any other pole
_STRAY = 100 * EPS  # what an orthogonal transformation leaves of a zero, beside the largest entry
_LARGEST_LINK = 1e3  # between integrators; a larger entry is the square of a frequency
_CENTERED = 0.1  # the offset from the boundary, in radii, of a ring that was one repeated pole


class Rounding(NamedTuple):
    """The verdict on a model's digits."""

    #: The poles that are on the stability boundary but for rounding.
    marginal: Array = np.empty(0, complex)
    #: The poles that rounding cannot tell from integrators.
    integrators: Array = np.empty(0, complex)
    #: Whether rounding has changed the response noticeably in any other way.
    has_changed: bool = False
    #: How far rounding may have moved a pole that is not stable.
    drift: float = 0.0

    def joined(self, other: Rounding) -> Rounding:
        """Return the verdict on a model that has the poles of two."""
        return Rounding(
            np.append(self.marginal, other.marginal),
            np.append(self.integrators, other.integrators),
            self.has_changed or other.has_changed,
            max(self.drift, other.drift),
        )


def judge_rounding(
    poles: Array, zeros: Array, discrete: bool, doubt: Callable[[Array], Array]
) -> Rounding:
    """Judge a model by its accurate poles and zeros.

    `doubt` gives, at points of the boundary, the relative change of the characteristic polynomial
    that rounding the model's numbers can make.
    """

    def doubts_at(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(doubt(points), nan=np.inf)

    margin = boundary_distances(poles, discrete)
    doubts = doubts_at(corner_points(poles, discrete))
    alone = np.abs(margin) <= _ALONE * gaps_between(poles)
    tiny = np.abs(margin) <= _TINY_MARGIN * np.abs(poles).max(initial=0.0)
    # The integrators of separate channels are neither alone nor a ring: each scatters by itself.
    lost = np.where(tiny, doubts >= _FAINT, alone & (doubts >= _LOST))
    marginal = lost | _ring(margin, np.where(alone, 0, doubts))
    # All the way from a scattered integrator to its place, the polynomial is in doubt.
    halfway = doubts_at(boundary_beside((poles + discrete) / 2, discrete))
    integrators = (marginal & (halfway >= _FAINT)) | (doubts >= _LOST) & (halfway >= _LOST)

    at_features = np.append(doubts[~marginal], doubts_at(corner_points(zeros, discrete)))
    leaks = discrete and (np.abs(margin[lost]) > _LEAK).any()
    has_changed = bool(leaks or (at_features >= NOTICEABLE).any())
    drifts = np.abs(margin) * np.minimum(doubts, 1)
    drift = float(drifts[marginal | (margin <= 0)].max(initial=0.0))
    return Rounding(poles[marginal], poles[integrators], has_changed, drift)


def judge_stray_entries(A: Array, poles: Array) -> Rounding:
    """Find repeated integrators, in continuous time, that round-off in zero entries has scattered.

    `control.ss` leaves such entries. The slowest poles are then centred on 0, and each coefficient
    of their polynomial is no more than round-off.
    """
    poles = poles[np.argsort(np.abs(poles))]
    link = min(np.abs(A).max(), _LARGEST_LINK)
    for count in range(len(poles), 1, -1):
        size = max(np.abs(poles[count:]).max(initial=0.0), link)
        ring, radius = poles[:count], np.abs(poles[count - 1])
        is_centered = abs(ring.mean()) <= _FAINT * radius < _FAINT * _ALONE * size
        if is_centered and np.abs(np.poly(ring / size)[1:]).max() <= count * _STRAY:
            return Rounding(ring, ring)
    return Rounding()


def telling_points(poles: Array, discrete: bool) -> Array:
    """Return a boundary point for each pole, at the distance where it and its neighbours act."""
    size = 1.0 if discrete else np.abs(poles).max(initial=0.0) or 1.0
    neighbourhood = np.clip(gaps_between(poles), _TINY_MARGIN * size, size) / 10
    offset = np.maximum(np.abs(boundary_distances(poles, discrete)), neighbourhood)
    return boundary_beside(poles, discrete, offset)[poles.imag >= 0]


def _ring(margin: Array, doubts: Array) -> Array:
    """Say which poles are a repeated one on the boundary, which rounding scatters about it."""
    for level in (NOTICEABLE, _LOST):
        ring = doubts >= level
        if ring.sum() > 1 and abs(margin[ring].mean()) <= _CENTERED * np.abs(margin[ring]).max():
            return ring
    return np.zeros(len(margin), bool)
