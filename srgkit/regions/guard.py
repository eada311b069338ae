"""Room for what a computed region's edges may lack, where no tolerance would forgive it."""

from collections.abc import Iterable

import numpy as np

from .origin import Origin
from .piece import Piece

SNAP = 1e-9  # in radii: a cut proved this near to 0 or infinity is put through it
_ROUNDOFF = 1e-14  # of the size: some fifty roundings in the ends of a cut


def guarded(pieces: Iterable[Piece], origin: Origin) -> list[Piece]:
    """Widen computed pieces: by the snap if an edge was pinned, and otherwise by round-off."""
    if not origin.computed:
        return list(pieces)
    if origin.pinned:
        return [piece.padded(2 * SNAP * piece.size) or piece for piece in pieces]
    return [_with_roundoff(piece) for piece in pieces]


def _with_roundoff(piece: Piece) -> Piece:
    """Widen a piece, but for its edges through 0 or infinity, which were proved to lie there."""
    wider = piece.padded(_ROUNDOFF * piece.size) or piece
    exact = (cuts[(cuts == 0).any(axis=1)] for cuts in (piece.discs, piece.exclusions))
    return wider.cut(*exact) or wider


def least_real_part(pieces: Iterable[Piece], origin: Origin) -> float:
    """Return a lower bound on Re z. A pinned edge gives none at infinity."""
    lefts = [p.left if p.is_bounded or not origin.pinned else -np.inf for p in pieces]
    return min(lefts) + 0.0
