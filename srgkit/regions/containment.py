"""Whether a region holds given points, or another region that is only known to within its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common import Array, in_batches
from .envelope import Arcs
from .piece import PLANE, Piece, Pieces, carve, hold_infinity
from .relations import PART_POINTS, SLIVER, distance_to, extreme_points, sample_points, subtract

#: Says which points of a piece are near enough to some other pieces to count as theirs.
_Excuse = Callable[[Piece, Array, Pieces], Array]

_MOST_FORGIVEN = 0.02  # of a piece's size: enough for tol=1e-2, or a chain of sums at the default
_OUT_OF_FOCUS = 10  # in radii: the chordal error is a hundred times larger there
_RESOLVED = 1e5  # in radii: further out, the round-off of an inversion exceeds a radius
_FINE = 2e-3  # in radii: the error of a region at the default tol

_COLUMNS = 1024  # of the table: it then leaves about one point in 500 to the exact test
_MANY_POINTS = 8 * _COLUMNS  # repay the making of the table
_NARROW = 1e-6  # relative to |z|: round-off would blur the columns of a narrower piece
_IN_CACHE = 2**13  # points at a time


def is_subset(
    outer: Pieces, inner: Pieces | None, others: Pieces, margin: float = 0, *, chordal: bool = False
) -> bool:
    """Say whether a region sticks out of `others` by no more than `margin` and its own error.

    An error that inversion has magnified counts only far out, unless `chordal` is true.
    """

    def excuse(piece: Piece, z: Array, to: Pieces) -> Array:
        near = _within_error(piece, z, to, margin)
        doubtful = ~near & (chordal or _are_out_of_focus(z, to))
        near[doubtful] = _on_magnified_rim(piece, inner, z[doubtful], to)
        return near

    is_covered = all(_is_covered(piece, others, excuse) for piece in outer)
    return is_covered and _holds_true_points(others, inner or (), outer, margin)


def _holds_true_points(others: Pieces, inner: Pieces, outer: Pieces, margin: float) -> bool:
    """Say whether the corners of `inner`, which are true points, lie in `others`.

    A large error is no excuse for a point that is known to be outside.
    """
    radius = max((piece.focus[1] for piece in outer), default=0.0)
    fine = min(max((piece.error for piece in outer), default=0.0), _FINE * radius)
    for piece in inner:
        z = piece.vertices
        allowed = fine + margin + SLIVER * (np.abs(z) + radius)
        if hold_infinity(outer):  # round-off is then chordal
            near = np.abs(z - outer[0].focus[0]) < _RESOLVED * radius
            z, allowed = z[near], (allowed + SLIVER * np.abs(z) ** 2 / radius)[near]
        if (distance_to(others, z) > allowed).any():
            return False
    return True


def core_of(outer: Pieces, inner: Pieces | None) -> list[Piece]:
    """Return what a difference takes away: the region without the rim that its error leaves."""
    if inner is None:
        return [core for piece in outer if (core := _eroded(piece))]
    return [_without_pinholes(piece, outer) for piece in inner]


def _forgiven(piece: Piece, z: Array) -> Array:
    """Return the slack at z, but no more than a small part of the piece."""
    return np.minimum(piece.slack.at(z), _MOST_FORGIVEN * _size_at(piece, z))


def _size_at(piece: Piece, z: Array) -> Array:
    """Return the size of a piece. An unbounded one is the larger, the further out it is seen."""
    center, radius = piece.focus
    return 2 * radius + np.abs(z - center) * (not piece.is_bounded)


def _is_covered(piece: Piece, others: Pieces, excuse: _Excuse) -> bool:
    if not piece.is_bounded and not hold_infinity(others):
        return False
    if piece.is_infinity:
        return True
    for other in others:
        may_hold = piece.is_bounded or not other.is_bounded
        if may_hold and excuse(piece, extreme_points(piece, other), [other]).all():
            return True
    if len(others) < 2 or not excuse(piece, piece.vertices, others).all():
        return False
    for part in subtract([piece], others):
        far = [] if part.is_bounded else [extreme_points(part, other) for other in others]
        if not excuse(
            piece, np.concatenate([sample_points(part, PART_POINTS), *far]), others
        ).all():
            return False
    return True


def _within_error(piece: Piece, z: Array, others: Pieces, margin: float) -> Array:
    # The slack of `others` is no excuse: they hold their truth however coarse they are.
    allowed, far = _forgiven(piece, z), _are_out_of_focus(z, [piece])
    if far.any():  # what is far from this piece's features may be in the midst of theirs
        theirs = np.max([_size_at(other, z[far]) for other in others], axis=0)
        allowed[far] = np.minimum(allowed[far], _MOST_FORGIVEN * theirs)
    return distance_to(others, z) <= allowed + margin + SLIVER * (np.abs(z) + piece.size)


def _are_out_of_focus(z: Array, pieces: Pieces) -> Array:
    """Say which z lie so far out that a computed piece does not tell them from infinity."""
    far = np.zeros(z.shape, bool)
    for piece in pieces:
        if piece.slack.growth and not piece.is_bounded:
            center, radius = piece.focus
            far |= np.abs(z - center) > _OUT_OF_FOCUS * radius
    return far


def _on_magnified_rim(piece: Piece, inner: Pieces | None, z: Array, others: Pieces) -> Array:
    """Say which z are, once inverted, within the error of both the piece's edge and `others`.

    Inversion turns a small excess near 0 into a large one far out, and this turns it back.
    The edge may also be that of a notch narrower than the error, which only `inner` has.
    """
    if not (piece.slack.growth and z.size):
        return np.zeros(z.shape, bool)
    center = piece.slack.center
    own, *theirs = (each.affine(1, -center).inverse() for each in (piece, *others))
    is_center = z == center
    w = 1 / np.where(is_center, 1, z - center)
    error = _forgiven(own, w)
    on_rim = distance_to(subtract([PLANE], [own]), w) <= error
    if inner:
        on_rim |= ~contains_points(inner, z)
    return ~is_center & on_rim & (distance_to(theirs, w) <= error)


def _eroded(piece: Piece) -> Piece | None:
    """Move the ends of each cut inward by the slack there."""

    def moved(cuts: Array, inward: list[int]) -> Array:
        slack = piece.slack.at(np.where(np.isinf(cuts), piece.slack.center, cuts))
        return cuts + np.array(inward) * (piece.error if piece.is_bounded else slack)

    return carve(moved(piece.discs, [1, -1]), moved(piece.exclusions, [-1, 1]), piece.slack)


def _without_pinholes(inner: Piece, outer: Pieces) -> Piece:
    """Fill the holes that are within the error, and that the outer region does not have.

    Refinement leaves one wherever no touching point fell exactly on the real axis.
    """
    low, high = inner.holes.T
    is_pinhole = np.zeros(len(low), bool)
    for piece in outer:
        start, end = piece.real_intervals.T[:, :, None]
        is_small = (high - low) / 2 <= _forgiven(piece, (low + high) / 2)
        is_pinhole |= is_small & ((start <= low) & (high <= end)).any(axis=0)
    if not is_pinhole.any():
        return inner
    return replace(inner, holes=inner.holes[~is_pinhole]).cut() or inner


# Points


def contains_points(pieces: Pieces, points: Array) -> Array:
    """Say which `points`, finite or not, lie in one of `pieces`."""
    z = points.ravel()
    inside = np.zeros(z.shape, bool)
    infinite = ~np.isfinite(z)
    if infinite.any():
        z = np.where(infinite, 0, z)
    for piece in pieces:
        is_wide = piece.right - piece.left > _NARROW * (abs(piece.left) + piece.size)
        if piece.is_bounded and is_wide and len(z) > _MANY_POINTS:
            inside |= _covers_many(piece, z)
        else:
            inside |= piece.covers(z)
    inside[infinite] = hold_infinity(pieces)
    return inside.reshape(points.shape)


def _covers_many(piece: Piece, z: Array) -> Array:
    """Settle most points by a table of heights by column, and the rest exactly."""
    width = (piece.right - piece.left) / _COLUMNS
    edges = np.linspace(piece.left, piece.right, _COLUMNS + 1)
    margin = SLIVER * piece.size * (piece.size + abs(piece.left))

    def height_range(arcs: Arcs) -> tuple[Array, Array]:
        # The squared height, plus x^2, is piecewise linear: it peaks at a column edge or a corner.
        x = np.union1d(edges, arcs.end.real[:-1])
        height, starts = arcs.squared_height(x), np.searchsorted(x, edges)
        least = np.minimum(np.minimum.reduceat(height, starts[:-1]), height[starts[1:]])
        most = np.maximum(np.maximum.reduceat(height, starts[:-1]), height[starts[1:]])
        return least - margin, most + width**2 + margin

    roof, floor = height_range(piece.roof), height_range(piece.floor)
    # Two columns are added on each side: one where nothing is sure, and one that is outside.
    sure_low, sure_high = (np.pad(h, 2, constant_values=np.nan) for h in (floor[1], roof[0]))
    low = np.pad(floor[0], 2, constant_values=-np.inf)
    high = np.concatenate([[-1, np.inf], roof[1], [np.inf, -1]])

    inside, doubtful = np.empty((2, len(z)), bool)
    for batch in in_batches(len(z), 1, _IN_CACHE):
        column = np.clip((z[batch].real - piece.left) / width + 2, 0, _COLUMNS + 3).astype(np.intp)
        height = z[batch].imag ** 2
        inside[batch] = (height >= sure_low.take(column)) & (height <= sure_high.take(column))
        doubtful[batch] = (height >= low.take(column)) & (height <= high.take(column))
    doubtful &= ~inside
    inside[doubtful] = piece.covers(z[doubtful])
    return inside
