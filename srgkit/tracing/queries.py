"""Which alphas to ask about next."""

from typing import NamedTuple

import numpy as np

from .._common import TINY, Array
from ..oracles.base import MAX, MIN
from ..regions.hull import merge_intervals, within
from .bounds import Bounds

FAR = 1e6  # an alpha this many radii away stands in for infinity, and bounds Re z

_SAME_TURN = 1e-6  # in radians: circles through one point that differ by less are one query
_MAX_FAN = 3  # spare queries to each side of a main one
# Error falls with the square of the number of cuts, so a gap that is r times too wide takes about
# sqrt(r) of them. Half go to each side, and a few more save a round.
_FAN_PER_ROOT = 0.62
_NEAR_AXIS = 50  # in widths of the gap: below this height, halving a cut only halves the gap
_FAN_NEAR_AXIS = 0.45  # so the fan is rounded up there
_AT_INFINITY = 0.9  # of FAR: an alpha beyond it is one that was clipped

_AT_ZERO = 1e-5  # in radii: a touching point this near to 0 shows no direction
_TOUCHES_ZERO = 10  # in errors: an SRG that stays further from 0 has no edge through it
_ROOM = 1 + np.array([1e-4, 1e-3, 1e-2, 1e-1, 1, 1e2])  # factors on the tightest circle through 0
_SAME_ALPHA = 1e-9  # relative: a query this near to an old one is no new one


class Proposals(NamedTuple):
    """Gains to ask for."""

    alphas: Array
    sides: Array
    #: The index of the gap that each is meant to close.
    gaps: Array

    def take(self, index: Array) -> "Proposals":
        return Proposals(self.alphas[index], self.sides[index], self.gaps[index])


def next_queries(
    found: Bounds, outer: Array, inner: Array, ratio: Array, is_costly: bool
) -> Proposals:
    """Return queries that close the gaps from `inner` to `outer`, `ratio` times too wide."""
    limit = FAR * found.radius
    queries = _across_gaps(outer, inner, limit)
    queries = _distinct(queries, inner)
    widths = np.abs(outer - inner)
    near_axis = (inner.imag < _NEAR_AXIS * widths) & (not is_costly)
    spares = _FAN_PER_ROOT * np.sqrt(ratio) + _FAN_NEAR_AXIS * near_axis
    queries = _fanned_out(queries, found, inner, widths, spares, limit)
    if found.outer.is_bounded:
        queries = _far_holes_as_discs(queries, found.center, limit)
    if not found.has_points:  # asking again would then change nothing
        queries = queries.take(~_were_asked(found, queries.alphas, queries.sides))
    return queries


def _across_gaps(outer: Array, inner: Array, limit: float) -> Proposals:
    """Return for each gap the circle through its inner point, at right angles to the gap."""
    step = outer - inner
    with np.errstate(all="ignore"):
        shift = inner.imag * step.real / np.where(step.imag == 0, -0.0, step.imag)
    shift = _limited(np.where(np.isnan(shift), 0, shift), limit)
    alphas = np.where(outer.imag == 0, outer.real, inner.real - shift)
    return Proposals(alphas, np.where(step.imag > 0, MAX, MIN), np.arange(len(alphas)))


def _distinct(queries: Proposals, inner: Array) -> Proposals:
    """Drop repeats: corners that face the same inner edge ask the same question."""
    order = np.lexsort((queries.alphas, queries.sides))
    alphas, sides, gaps = queries.take(order)
    turn = (alphas[1:] - alphas[:-1]) / (np.abs(inner[gaps] - alphas)[1:] + TINY)
    is_new = (turn > _SAME_TURN) | (turn < 0) | (sides[1:] != sides[:-1])
    return queries.take(order[np.concatenate([[True], is_new])])


def _fanned_out(
    queries: Proposals, found: Bounds, inner: Array, widths: Array, spares: Array, limit: float
) -> Proposals:
    """Add queries towards the neighbours already asked: a round costs more than a few spares.

    They are spread evenly in the angle under which the inner point sees their alphas.
    """
    alphas, sides, gaps = queries
    inner, widths = inner[gaps], widths[gaps]
    x, y = inner.real, np.maximum(inner.imag, widths)
    counts = np.minimum(spares[gaps], _MAX_FAN).astype(int)

    owner, rank = np.nonzero(np.arange(_MAX_FAN) < counts[:, None])
    own_angle = np.arctan2(alphas - x, y)
    to_neighbours = np.arctan2(_neighbours(found, alphas, sides) - x, y) - own_angle
    angles = own_angle[owner] + (rank + 1) / (counts[owner] + 1) * to_neighbours[:, owner]
    below, above = x[owner] + _limited(y[owner] * np.tan(angles), limit)

    owners = np.concatenate([np.arange(len(gaps)), owner, owner])
    return Proposals(np.concatenate([alphas, below, above]), sides[owners], gaps[owners])


def _far_holes_as_discs(queries: Proposals, center: float, limit: float) -> Proposals:
    """Swap each far hole for the opposite far disc, which is the same line."""
    alphas, sides, gaps = queries
    far = (np.abs(alphas - center) > _AT_INFINITY * limit) & (sides == MIN)
    if not far.any():
        return queries
    return Proposals(np.where(far, 2 * center - alphas, alphas), np.where(far, MAX, sides), gaps)


def queries_through_zero(found: Bounds, error: float, holes_too: bool) -> tuple[Array, Array]:
    """Return circles through 0 that may bound an SRG that touches 0 from one side.

    They start from the one that just clears the touching points, and leave ever more room.
    """
    sizes = np.abs(found.points)
    points = found.points[sizes > _AT_ZERO * found.radius]
    one_sided = len(points) and abs(np.sign(points.real).sum()) == len(points)
    if not one_sided or sizes.min() > _TOUCHES_ZERO * error:
        return np.empty(0), np.empty(0, int)
    centers, limit = np.abs(points) ** 2 / (2 * points.real), FAR / 10 * found.radius
    alphas = {}
    if found.outer.is_bounded:
        alphas[MAX] = np.clip(centers[np.abs(centers).argmax()] * _ROOM, -limit, limit)
    if holes_too or not found.outer.is_bounded:
        alphas[MIN] = centers[np.abs(centers).argmin()] / _ROOM
    return np.concatenate(list(alphas.values())), np.repeat(list(alphas), len(_ROOM))


def _limited(values: Array, limit: float) -> Array:
    return np.minimum(np.maximum(values, -limit), limit)  # np.clip costs more on short arrays


def _neighbours(found: Bounds, alphas: Array, sides: Array) -> Array:
    """Return the nearest alpha asked below each query on its side, and the nearest above."""
    neighbours = np.empty((2, len(alphas)))
    for side in (MAX, MIN):
        known = np.concatenate([[-np.inf], np.sort(found.alphas[found.sides == side]), [np.inf]])
        asked = sides == side
        above = known.searchsorted(alphas[asked])
        neighbours[0, asked], neighbours[1, asked] = known[above - 1], known[above]
    return neighbours


def _were_asked(found: Bounds, alphas: Array, sides: Array) -> Array:
    repeated = np.zeros(len(alphas), bool)
    for side in (MAX, MIN):
        known = found.alphas[found.sides == side, None]
        spans = known + _SAME_ALPHA * (np.abs(known) + found.radius) * [-1, 1]
        repeated |= (sides == side) & within(alphas, merge_intervals(spans))
    return repeated
