"""Whether one region lies in another, when each is only known to within its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common import Array
from .piece import PLANE, Piece, carve
from .relations import SLIVER, Pieces, distance_to, extreme_points, sample_points, subtract

#: Says which points of a piece are near enough to some other pieces to count as theirs.
Excuse = Callable[[Piece, Array, Pieces], Array]

_MOST_FORGIVEN = 0.02  # of a piece's size: enough for tol=1e-2, or a chain of sums at the default
_OUT_OF_FOCUS = 10  # in radii
_FINE = 2e-3  # in radii: the error of a region at the default tol


def is_subset(pieces: Pieces, others: Pieces) -> bool:
    """Say whether `pieces` stick out of `others` by no more than can be forgiven."""

    def excuse(piece: Piece, z: Array, to: Pieces) -> Array:
        near = _within_error(piece, z, to)
        doubtful = ~near & _are_out_of_focus(z, to)
        near[doubtful] = _on_magnified_rim(piece, z[doubtful], to)
        return near

    return all(_is_covered(piece, others, excuse) for piece in pieces)


def is_near(pieces: Pieces, others: Pieces, margin: float) -> bool:
    """Like `is_subset`, but allow `margin` too, and a chordal error beside exact `others`."""

    def excuse(piece: Piece, z: Array, to: Pieces) -> Array:
        near = _within_error(piece, z, to, margin)
        near[~near] = _on_magnified_rim(piece, z[~near], to)
        return near

    return all(_is_covered(piece, others, excuse) for piece in pieces)


def holds_true_points(others: Pieces, inner: Pieces, outer: Pieces, margin: float = 0.0) -> bool:
    """Say whether the corners of `inner`, which are true points, lie in `others`.

    A large error is no excuse for a point that is known to be outside.
    """
    radius = max((piece.focus[1] for piece in outer), default=0.0)
    fine = min(max((piece.error for piece in outer), default=0.0), _FINE * radius)
    for piece in inner:
        z = piece.vertices
        allowed = fine + margin + SLIVER * (np.abs(z) + radius)
        if not all(piece.is_bounded for piece in outer):  # round-off is then chordal
            near = np.abs(z - outer[0].focus[0]) < 1e5 * radius
            z, allowed = z[near], (allowed + SLIVER * np.abs(z) ** 2 / radius)[near]
        if (distance_to(others, z) > allowed).any():
            return False
    return True


def core_of(outer: Pieces, inner: Pieces | None) -> list[Piece]:
    """Return what a difference takes away: the region without the rim that its error leaves."""
    if inner is None:
        return [core for piece in outer if (core := _eroded(piece))]
    return [_without_pinholes(piece, outer) for piece in inner]


def forgiven(piece: Piece, z: Array) -> Array:
    """Return the slack at z, but no more than a small part of the piece."""
    return np.minimum(piece.slack.at(z), _MOST_FORGIVEN * _size_at(piece, z))


def _size_at(piece: Piece, z: Array) -> Array:
    """Return the size of a piece. An unbounded one is the larger, the further out it is seen."""
    center, radius = piece.focus
    return 2 * radius + np.abs(z - center) * (not piece.is_bounded)


def _is_covered(piece: Piece, others: Pieces, excuse: Excuse) -> bool:
    if not piece.is_bounded and all(other.is_bounded for other in others):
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
        if not excuse(piece, np.concatenate([sample_points(part, 8), *far]), others).all():
            return False
    return True


def _within_error(piece: Piece, z: Array, others: Pieces, margin: float = 0.0) -> Array:
    # The slack of `others` is no excuse: they hold their truth however coarse they are.
    allowed, far = forgiven(piece, z), _are_out_of_focus(z, [piece])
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


def _on_magnified_rim(piece: Piece, z: Array, others: Pieces) -> Array:
    """Say which z are, once inverted, within the error of both the piece's edge and `others`.

    Inversion turns a small excess near 0 into a large one far out, and this turns it back.
    """
    if not (piece.slack.growth and z.size):
        return np.zeros(z.shape, bool)
    center = piece.slack.center
    own, *theirs = (each.affine(1, -center).inverse() for each in (piece, *others))
    is_center = z == center
    w = 1 / np.where(is_center, 1, z - center)
    distance = np.maximum(distance_to(theirs, w), distance_to(subtract([PLANE], [own]), w))
    return ~is_center & (distance <= forgiven(own, w))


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
        is_small = (high - low) / 2 <= forgiven(piece, (low + high) / 2)
        is_pinhole |= is_small & ((start <= low) & (high <= end)).any(axis=0)
    if not is_pinhole.any():
        return inner
    return replace(inner, holes=inner.holes[~is_pinhole]).cut() or inner
