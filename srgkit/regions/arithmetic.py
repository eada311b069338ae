"""Sums and products of pieces, rounded outward.

If A and B have the SRG points a and b on one signal, then A + B has a point on the vertical chord
from ``a + b`` to ``a + conj(b)``, and A B one on the arc from ``a b`` to ``a conj(b)``. Chords and
arcs are straight in the lifted plane, so the convex hull of all sums or products is the tightest
sound completion.
"""

from dataclasses import replace

import numpy as np

from .._common import Array
from .envelope import outside_circle
from .hull import hull_of_pieces
from .minkowski import cuts_around_image
from .outline import boundary
from .piece import NO_CUTS, PLANE, Piece, carve
from .relations import Pieces
from .slack import Slack

_ZERO = np.zeros(1, complex)


def add(first: Piece, second: Piece) -> Piece:
    if first.is_infinity or second.is_infinity:
        if first.is_bounded or second.is_bounded:
            return first if first.is_infinity else second
        return PLANE
    if not second.is_bounded:
        first, second = second, first
    sides = [(-np.inf, first.left + second.left), (first.right + second.right, np.inf)]
    if first.is_plane or not second.is_bounded:
        # High points of the two cancel, so nothing is left of the holes.
        return carve(holes=sides, slack=first.slack.cover(second.slack)) or PLANE
    if second.size == 0:
        return _loosened(first.affine(1, second.left), second.error)
    first, second = _operand(first), _operand(second)

    def holds(point: float) -> bool:
        return first.meet(second.affine(-1, point)) is not None

    # Higher than the second piece, a ray only moves away from every hole.
    edges = boundary(first, second.height), boundary(second)
    discs, holes, tolerance = cuts_around_image(*edges, _sum, holds, first.error + second.error)
    if first.is_bounded:
        return _result(discs, holes, sides, tolerance, Slack(first.error + second.error))
    slack = _loosened(first.affine(1, second.focus[0]), second.error).slack
    return _result(NO_CUTS, holes, sides, tolerance, slack)


def multiply(first: Piece, second: Piece) -> Piece:
    if not second.is_bounded:
        first, second = second, first
    if first.is_bounded:
        return _bounded_product(first, second)
    if _holds_zero(second) or (not second.is_bounded and _holds_zero(first)):
        return PLANE  # infinity times 0
    if not _holds_zero(first):
        return _bounded_product(first.inverse(), second.inverse()).inverse()
    center, radius = first.focus
    circle = np.array([[-1.0, 1.0]]) * (abs(center) + radius)
    halves = (first.cut(discs=circle), first.cut(holes=circle))
    return hull_of_pieces([multiply(half, second) for half in halves if half])


def cancellation_in_sum(these: Pieces, those: Pieces) -> str:
    """Say how a sum may lose a mode that is not stable, as two parallel integrators do."""
    if _hold_infinity(these) and _hold_infinity(those):
        return "it is a sum of two regions that both hold infinity"
    return ""


def cancellation_in_product(these: Pieces, those: Pieces) -> str:
    """Say how a product may lose a mode that is not stable, to a zero of the other factor."""
    for first, second in ((these, those), (those, these)):
        if _hold_infinity(first) and any(map(_holds_zero, second)):
            return "it is a product of a region that holds infinity and one that holds 0"
    return ""


def _hold_infinity(pieces: Pieces) -> bool:
    return not all(piece.is_bounded for piece in pieces)


def _bounded_product(first: Piece, second: Piece) -> Piece:
    if first.size == 0:
        first, second = second, first
    if second.size:
        first, second = _operand(first), _operand(second)
    error = first.error * second.reach(np.zeros(1))[0] + second.error * first.reach(np.zeros(1))[0]
    if second.size == 0:
        return replace(first.affine(second.left) if second.left else second, slack=Slack(error))
    inverse = second.inverse()

    def holds(point: float) -> bool:
        if point == 0:
            return _holds_zero(first) or _holds_zero(second)
        return first.meet(inverse.affine(point)) is not None

    discs, holes, tolerance = cuts_around_image(
        boundary(first), boundary(second), _product, holds, error
    )
    return _result(discs, holes, [], tolerance, Slack(error))


def _sum(a: Array, a_deficit: Array, b: Array, b_deficit: Array) -> tuple[Array, Array]:
    return a + b, a_deficit + b_deficit


def _product(a: Array, a_deficit: Array, b: Array, b_deficit: Array) -> tuple[Array, Array]:
    return a * b, a_deficit * np.abs(b) ** 2 + (np.abs(a) ** 2 - a_deficit) * b_deficit


def _holds_zero(piece: Piece) -> bool:
    return bool(piece.covers(_ZERO)[0])


def _loosened(piece: Piece, error: float) -> Piece:
    return replace(piece, slack=piece.slack._replace(floor=piece.slack.floor + error))


def _result(
    discs: Array, holes: Array, sides: list[tuple[float, float]], tolerance: float, slack: Slack
) -> Piece:
    return _thinned(_loosened(carve(discs, [*holes, *sides], slack) or PLANE, tolerance), tolerance)


def _operand(piece: Piece) -> Piece:
    """Shed the cuts that matter little beside the piece's own error: each costs a row of pairs."""
    if not piece.is_bounded or len(piece.vertices) < 100:
        return piece
    least = float(piece.slack.at(piece.vertices).min())
    return _thinned(piece, min(least / 2, 1e-3 * piece.size)) if least else piece


def _thinned(full: Piece, tolerance: float) -> Piece:
    """Carve the piece again from few of its cuts, so that a chain of operations stays quick."""
    cuts = np.vstack([full.discs, full.holes])
    is_disc = np.arange(len(cuts)) < len(full.discs)
    keep = np.arange(len(cuts)) % 16 == 0
    keep[~is_disc] |= (full.floor.start.imag == 0) | (full.floor.end.imag == 0)
    sides = [(-np.inf, full.left), (full.right, np.inf)]
    while True:
        piece = carve(cuts[keep & is_disc], [*cuts[keep & ~is_disc], *sides], full.slack) or full
        beyond = outside_circle(piece.vertices[:, None], *cuts.T)
        beyond = np.where(keep, 0, np.where(is_disc, beyond, -beyond))
        needed = beyond.max(axis=1, initial=0) > tolerance
        if not needed.any():
            return _loosened(piece, tolerance)
        keep[beyond[needed].argmax(axis=1)] = True
