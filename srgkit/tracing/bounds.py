"""All that an oracle has said so far about one SRG, and the gaps that this leaves."""

from typing import NamedTuple

import numpy as np

from .._common import TINY, Array
from ..oracles.base import BLIND_SHARE, MAX, MIN, Answer
from ..regions.hull import hull_of_points, merge_intervals
from ..regions.outline import boundary
from ..regions.piece import NO_CUTS, PLANE, Piece, carve
from ..regions.slack import Slack

_REAL_SAMPLES = 32  # for each radius of the real axis, if the oracle cannot say what it fills

GAIN_SHARE = 0.2  # of the error, for the oracle's own inaccuracy
_LENIENCE = 1.01  # an answer that just meets its accuracy has not missed it
_THINNEST = 1e-8  # in radii: the room that a curve needs to survive round-off
_ALONG_EDGES = np.array([[0.25], [1], [4]])  # in radii from an end: where a long edge is measured
_ON_THE_CUT = 1e-9  # in radii: a corner this near to a cut belongs to its edge


class Bounds:
    """Queries and their answers, and the outer and inner pieces that they imply."""

    def __init__(self, center: float, radius: float) -> None:
        self.center, self.radius = center, radius
        self.alphas, self.sides, self.gains = np.empty(0), np.empty(0, int), np.empty(0)
        self.cuts = NO_CUTS
        self.points = np.empty(0, complex)
        self.has_points = True
        self.filled = NO_CUTS  # real intervals known to lie in the SRG
        self.looseness = 0.0  # by how much the oracle has missed the accuracy asked of it
        self.is_pinned = False
        self.outer = PLANE
        self._inner: Piece | None = None

    def add(
        self,
        alphas: Array,
        sides: Array,
        accuracy: Array,
        answer: Answer,
        snap: Array | None = None,
    ) -> None:
        """Take in an answer. The end of a cut within its `snap` of 0 is put there."""
        gains, points, filled = answer
        cuts = alphas[:, None] + gains[:, None] * [-1, 1]
        if snap is not None and (near := np.abs(cuts) < np.reshape(snap, (-1, 1))).any():
            cuts[near], self.is_pinned = 0, True
        self.alphas, self.sides = np.append(self.alphas, alphas), np.append(self.sides, sides)
        self.gains, self.cuts = np.append(self.gains, gains), np.vstack([self.cuts, cuts])
        self.outer, self.has_points = self._carve(), points is not None
        if snap is not None:  # these queries shape the outer piece alone
            return
        self._inner = None
        if filled is not None and not np.isnan(filled).all():
            self._fill(alphas, sides, filled)
            gains = np.where(np.isnan(filled), gains, filled)
        if points is not None:
            self.points = np.append(self.points, points)
            missed = sides * (gains - np.abs(points - alphas)) - _LENIENCE * accuracy
            self.looseness = missed[np.isfinite(missed)].max(initial=self.looseness)

    @property
    def inner(self) -> Piece:
        """The hull of the touching points or, without them, of a guess at them."""
        if self._inner is None:
            self._inner = (
                hull_of_points(self.points, self.filled) if self.has_points else self._guess()
            )
        return self._inner

    def _carve(self) -> Piece:
        discs = self.cuts[(self.sides == MAX) & np.isfinite(self.gains)]
        holes = self.cuts[self.sides == MIN]
        # Bounds without a margin can lose a thin region to round-off.
        margin = _THINNEST * self.radius * np.array([-1, 1])
        if outer := carve(discs, holes) or carve(discs + margin, holes - margin):
            return outer
        raise ValueError(
            "The oracle's bounds contradict each other: no point satisfies them all. "
            "max_gain must never be too small, and min_gain never too large."
        )

    def _fill(self, alphas: Array, sides: Array, gains: Array) -> None:
        """Note the real intervals that these gains would cut off."""
        low, high, known = alphas - gains, alphas + gains, ~np.isnan(gains)
        filled = [self.filled, np.column_stack([low, high])[known & (sides == MIN)]]
        if (outside := known & (sides == MAX)).any():
            filled.append(np.array([[-np.inf, low[outside].max()], [high[outside].min(), np.inf]]))
        self.filled = merge_intervals(np.vstack(filled))

    def _guess(self) -> Piece:
        """Take the middle of each edge, and the real axis between close alphas of gain 0."""
        outer = self.outer
        zeros = np.sort(self.alphas[(self.sides == MIN) & (self.gains == 0)])
        zeros = zeros[outer.covers(zeros + 0j)]
        ends = zeros if outer.is_bounded else np.concatenate([[-np.inf], zeros, [np.inf]])
        close = np.diff(np.arctan2(ends - self.center, self.radius)) <= 1 / _REAL_SAMPLES
        filled = np.vstack([self.filled, np.column_stack([ends[:-1], ends[1:]])[close]])
        filled = np.clip(filled, outer.left, outer.right) if outer.is_bounded else filled
        points = np.append(self._edge_middles(), zeros)
        return hull_of_points(points, filled, infinity=not outer.is_bounded)

    def _edge_middles(self) -> Array:
        """Return, for each cut, the mean in the lifted plane of the corners nearest to it."""
        corners = self.outer.vertices
        cutting = np.isfinite(self.gains) & ((self.gains > 0) | (self.sides == MAX))
        if not (len(corners) and cutting.any()):
            return corners
        x, height = corners.real, corners.imag**2
        low, high = self.cuts[cutting].T[:, :, None]
        depth = self.sides[cutting, None] * ((x - low) * (x - high) + height) / (high - low + TINY)
        weights = 1.0 * (depth >= depth.max(axis=1, keepdims=True) - _ON_THE_CUT * self.radius)
        if not self.outer.is_bounded:  # the middle on the Riemann sphere
            weights /= self.radius**2 + np.abs(corners - self.center) ** 2 + TINY
        weights /= weights.sum(axis=1, keepdims=True)
        middle = weights @ x
        return middle + 1j * np.sqrt((weights * (height + (x - middle[:, None]) ** 2)).sum(axis=1))


class Gaps(NamedTuple):
    """Extreme points of the outer piece, their nearest inner points, and the distance between."""

    outer: Array
    inner: Array
    #: The distance as a ratio to the goal.
    ratio: Array


def measure_gaps(found: Bounds, goal: Slack) -> Gaps:
    z, inner = _extreme_points(found, chordal=goal.growth > 0), found.inner
    to_infinity = 1 / np.sqrt(goal.at(z) * goal.growth) if goal.growth else np.inf
    if inner.is_infinity:
        return Gaps(z, z + 1j * found.radius, np.broadcast_to(to_infinity, z.shape))
    nearest = inner.nearest(z)
    ratio = np.abs(z - nearest) / np.sqrt(goal.at(z) * goal.at(nearest))
    if not inner.is_bounded:
        ratio = np.minimum(ratio, to_infinity)
    if not found.has_points:
        # The true touching points may lie at the far ends of their edges, twice as far off.
        ratio = 2 * ratio + np.minimum(5 * ratio, BLIND_SHARE * GAIN_SHARE)
    return Gaps(z, nearest, ratio)


def _extreme_points(found: Bounds, chordal: bool) -> Array:
    outer, inner, center, radius = found.outer, found.inner, found.center, found.radius
    points = [outer.vertices]
    # A stretch of the real axis that the inner piece leaves out may hide a hole.
    real = inner.holes.mean(axis=1)
    if chordal:
        angles = np.arctan2(inner.exclusions - center, radius)
        real = np.append(real, center + radius * np.tan(angles.mean(axis=1)))
    # A chordal gap can also peak along an edge that runs far out.
    if chordal and (outer.walls or (np.abs(outer.vertices - center) > 2 * radius).any()):
        edges = boundary(outer, top=2 * _ALONG_EDGES.max() * radius)
        long = edges.take(edges.length > _ALONG_EDGES.min() * radius)
        fraction = np.minimum(radius * _ALONG_EDGES / long.length, 0.5)
        points.append(long.at(np.vstack([fraction, 1 - fraction])).ravel())
    z = np.concatenate([*points, real[outer.covers(real + 0j)]])
    return z.real + 1j * np.abs(z.imag)
