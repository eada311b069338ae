"""The hyperbolic convex hull of points or pieces: the smallest piece around them.

It is the SRG of a normal matrix with those eigenvalues, or of a block-diagonal one with those SRGs
(Huang, Ryu and Yin, 2020).
"""

from functools import reduce
from typing import Any

import numpy as np

from .._common import Array
from .envelope import monotone_chain
from .piece import NO_CUTS, Piece, Pieces, carve, hold_infinity, sides
from .slack import Slack

_PAD = 1e-14  # keeps a hull without interior from closing under round-off
_STEEP = 1e9  # an edge this many extents in radius is left to the vertical bound beside it
_MANY_POINTS, _THINNING = 4000, 13  # of so many, the hull of every 13th hides nearly all the rest


def hull_of_points(points: Array, filled: Array = NO_CUTS, infinity: bool = False) -> Piece:
    """Return the hull of `points`, the real intervals `filled` and, if asked, infinity."""
    filled = merge_intervals(filled)
    ends = filled.ravel()
    points = np.concatenate([points, ends[np.isfinite(ends)]])
    left = np.min(points.real, initial=ends.min(initial=np.inf))
    right = np.max(points.real, initial=ends.max(initial=-np.inf))
    discs, holes = NO_CUTS, NO_CUTS
    if points.size:
        discs, holes = enclosing_cuts(points.real, points.imag**2)
        if len(filled):
            holes = holes[~within(holes.mean(axis=1), filled)]
    if infinity or np.isinf(ends).any():
        discs = NO_CUTS
    piece = carve(discs, np.concatenate([holes, sides(left, right)]))
    assert piece is not None
    return piece


def hull_of_pieces(pieces: Pieces) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    points = np.concatenate([piece.vertices for piece in pieces])
    filled = np.vstack([piece.real_intervals for piece in pieces])
    piece = hull_of_points(points, filled, hold_infinity(pieces))
    return piece.with_slack(reduce(Slack.cover, (piece.slack for piece in pieces)))


def enclosing_cuts(x: Array, height: Array) -> tuple[Array, Array]:
    """Return the discs and holes that bound the points ``x + i sqrt(height)``.

    A negative height stands for a point of the lifted plane below the parabola.
    """
    middle = (x.min() + x.max()) / 2
    spread = (x - middle) ** 2 + height
    extent = np.sqrt(max(spread.max(), 0))
    cuts = []
    for side in (1, -1):
        index, centers = half_hull(x, height, side)
        gentle = np.abs(centers - middle) <= _STEEP * extent
        index, centers = index[:-1][gentle], centers[gentle]
        if not len(index):  # all points share one x, and a cut about it closes the hull
            index, centers = np.argmax(side * spread, keepdims=True), middle
        at, high = x[index], height[index]
        offset = at - centers
        squared = offset**2 + high
        if side < 0 and squared.min() <= 0:  # such an edge passes below the parabola
            at, high, offset, squared = (v[squared > 0] for v in (at, high, offset, squared))
        reach = offset + np.copysign(np.sqrt(np.maximum(squared, 0)), offset)
        # The nearer endpoint comes from the product of the roots, free of cancellation.
        near, far = at + high / np.where(reach, reach, 1), at - reach
        ends = np.array([np.minimum(near, far), np.maximum(near, far)])
        pad = side * _PAD * (np.abs(ends) + (np.abs(at) + np.sqrt(np.abs(high))))
        cuts.append(np.array([ends[0] - pad[0], ends[1] + pad[1]]).T)
    return cuts[0], cuts[1]


def half_hull(x: Array, height: Array, side: int) -> tuple[Array, Array]:
    """Return the corners of the upper (`side` 1) or lower (-1) hull, and its edges' centres."""
    index = np.arange(len(x))
    if len(x) > _MANY_POINTS:
        sample = np.concatenate([index[::_THINNING], [x.argmin(), x.argmax()]])
        corners = sample[half_hull(x[sample], height[sample], side)[0]]
        beyond = beyond_half_hull(x, height, x[corners], height[corners], side)
        index = np.append(index[beyond > 0], corners)
    index = index[np.lexsort((-side * height[index], x[index]))]
    sorted_x = x[index]
    index = index[np.concatenate([[True], sorted_x[1:] != sorted_x[:-1]])]
    chain, centers = monotone_chain(x[index], height[index], _center, -side)
    return index[chain], centers


def _center(x: Any, height: Any, next_x: Any, next_height: Any) -> Any:
    """Return the centre of the circle through two points."""
    return (x + next_x + (next_height - height) / (next_x - x)) / 2


def beyond_half_hull(
    x: Array, height: Array, corner_x: Array, corner_height: Array, side: int
) -> Array:
    """Return how far points lie outside a half hull in the lifted plane, infinite past its ends."""
    middle, past = (corner_x[0] + corner_x[-1]) / 2, -side * np.inf
    edge = np.interp(x, corner_x, corner_height + (corner_x - middle) ** 2, left=past, right=past)
    return side * (height + (x - middle) ** 2 - edge)


def merge_intervals(intervals: Array) -> Array:
    """Return the union of closed intervals, as sorted disjoint ones."""
    if len(intervals) < 2:
        return intervals
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    ends = np.maximum.accumulate(ends)
    gap = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, gap)], ends[np.append(gap, True)]])


def within(x: Array, intervals: Array) -> Array:
    """Say which x lie in one of the sorted disjoint `intervals`."""
    return np.searchsorted(intervals.ravel(), x) % 2 == 1


def overlapping(intervals: Array, others: Array) -> Array:
    """Say which open `intervals` meet one of the sorted disjoint `others`."""
    begun = np.searchsorted(others[:, 0], intervals[:, 1])
    return begun > np.searchsorted(others[:, 1], intervals[:, 0], side="right")
