"""What the rounding of a model's own numbers has done to its poles.

A model is analysed as given, to the last digit. But its author may have meant an integrator where
the digits give a very slow pole, or a plant that the digits no longer describe.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common import Array
from .spectrum import boundary_beside, margins

#: A relative change of the response that a user would want to hear of.
NOTICEABLE = 1e-2
_LOST = 0.25  # a pole this uncertain is within a few roundings of the boundary
_TINY_MARGIN = 1e-11  # beside the fastest pole: what a few thousand roundings can leave of 0
_LEAK = 1e-5  # per sample: an integrator that forgets faster than this is one no more
_ALONE = 0.05  # a pole is alone if the boundary is this much nearer than any other pole
_CENTERED = 0.1  # the offset from the boundary, in radii, of a ring that was one repeated pole


class Rounding(NamedTuple):
    """The verdict on a model's digits."""

    #: The poles that are on the stability boundary but for rounding.
    marginal: Array = np.empty(0, complex)
    #: Those of them that are integrators but for rounding.
    integrators: Array = np.empty(0, complex)
    #: Whether rounding has changed the response noticeably in any other way.
    has_changed: bool = False

    def joined(self, other: Rounding) -> Rounding:
        """Return the verdict on a model that has the poles of two."""
        return Rounding(
            np.append(self.marginal, other.marginal),
            np.append(self.integrators, other.integrators),
            self.has_changed or other.has_changed,
        )


def judge_rounding(poles: Array, discrete: bool, doubt: Callable[[Array], Array]) -> Rounding:
    """Judge a model by its accurate `poles`.

    `doubt` gives, at points of the boundary, the relative change of the characteristic polynomial
    that rounding the model's numbers can make.
    """
    margin = margins(poles, discrete)
    distance = np.abs(margin)
    halfway = boundary_beside((poles + discrete) / 2, discrete)  # to where integrators sit
    with np.errstate(all="ignore"):
        doubts, doubts_halfway = (
            np.nan_to_num(doubt(points), nan=np.inf)
            for points in (boundary_beside(poles, discrete, distance), halfway)
        )
    alone = distance <= _ALONE * gaps_between(poles)
    tiny = distance <= _TINY_MARGIN * np.abs(poles).max(initial=0.0)
    lost = alone & (doubts >= np.where(tiny, NOTICEABLE / 10, _LOST))
    marginal = lost | _ring(margin, np.where(alone, 0, doubts))
    leaks = discrete and (distance[lost] > _LEAK).any()
    has_changed = bool(leaks or (doubts[~marginal] >= NOTICEABLE).any())
    integrators = marginal & (doubts_halfway >= NOTICEABLE / 10)
    return Rounding(poles[marginal], poles[integrators], has_changed)


def gaps_between(poles: Array) -> Array:
    """Return the distance from each pole to the nearest other."""
    distances = np.abs(poles[:, None] - poles)
    np.fill_diagonal(distances, np.inf)
    return distances.min(axis=1, initial=np.inf)


def telling_points(poles: Array, discrete: bool) -> Array:
    """Return a boundary point for each pole, at the distance where it and its neighbours act."""
    size = 1.0 if discrete else np.abs(poles).max(initial=0.0) or 1.0
    neighbourhood = np.clip(gaps_between(poles), _TINY_MARGIN * size, size) / 10
    offset = np.maximum(np.abs(margins(poles, discrete)), neighbourhood)
    return boundary_beside(poles, discrete, offset)[poles.imag >= 0]


def _ring(margin: Array, doubts: Array) -> Array:
    """Say which poles are a repeated one on the boundary, which rounding scatters about it."""
    for level in (NOTICEABLE, _LOST):
        ring = doubts >= level
        if ring.sum() > 1 and abs(margin[ring].mean()) <= _CENTERED * np.abs(margin[ring]).max():
            return ring
    return np.zeros(len(margin), bool)
