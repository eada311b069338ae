"""Room for what a computed region's edges may lack, where no tolerance would forgive it."""

from collections.abc import Iterable

import numpy as np

from .origin import Origin
from .piece import Piece

SNAP = 1e-9  # in radii: a cut proved this near to 0 or infinity is put through it
_ROUNDOFF = 1e-14


def guarded(pieces: Iterable[Piece], origin: Origin) -> list[Piece]:
    """Widen by the snap if an edge was pinned, and otherwise by round-off.

    An edge through 0 or infinity that was not pinned has been proved to lie there, and stays.
    """
    found = []
    for piece in pieces if origin.computed else ():
        if origin.pinned:
            found.append(piece.padded(2 * SNAP * piece.size) or piece)
            continue
        wider = piece.padded(_ROUNDOFF * piece.size) or piece
        exact = (cuts[(cuts == 0).any(axis=1)] for cuts in (piece.discs, piece.exclusions))
        found.append(wider.cut(*exact) or wider)
    return found if origin.computed else list(pieces)


def least_real_part(pieces: Iterable[Piece], origin: Origin) -> float:
    """Return a lower bound on Re z. A pinned edge gives none at infinity."""
    lefts = [p.left if p.is_bounded or not origin.pinned else -np.inf for p in pieces]
    return min(lefts) + 0.0
