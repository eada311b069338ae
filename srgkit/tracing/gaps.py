"""How far the outer piece lies from the inner one."""

from typing import NamedTuple

import numpy as np

from .._common import Array
from ..regions.outline import boundary
from ..regions.slack import Slack
from .bounds import Bounds

GAIN_SHARE = 0.2  # of the error, for the oracle's own inaccuracy
BLIND_SHARE = 0.05  # the same, if no touching point shows how much of it was used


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
        ratio = 2 * ratio + np.minimum(5 * ratio, BLIND_SHARE)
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
        edges = boundary(outer, top=8 * radius)
        long = edges.take(edges.length > radius / 4)
        fraction = np.minimum(radius * np.array([[0.25], [1], [4]]) / long.length, 0.5)
        points.append(long.at(np.vstack([fraction, 1 - fraction])).ravel())
    z = np.concatenate([*points, real[outer.covers(real + 0j)]])
    return z.real + 1j * np.abs(z.imag)
