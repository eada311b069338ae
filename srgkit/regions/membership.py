"""Which of many points lie in a region."""

import numpy as np

from .._common import Array, in_batches
from .envelope import Arcs
from .piece import Piece
from .relations import Pieces

_COLUMNS = 1024  # of the table: it then leaves about one point in 500 to the exact test


def members(pieces: Pieces, points: Array) -> Array:
    """Say which `points`, finite or not, lie in one of `pieces`."""
    z = points.ravel()
    inside = np.zeros(z.shape, bool)
    infinite = ~np.isfinite(z)
    if infinite.any():
        z = np.where(infinite, 0, z)
    for piece in pieces:
        is_wide = piece.is_bounded and piece.right - piece.left > 1e-6 * (
            abs(piece.left) + piece.size
        )
        if is_wide and len(z) > 8 * _COLUMNS:
            inside |= _covers_many(piece, z)
        else:
            inside |= piece.covers(z)
    inside[infinite] = not all(piece.is_bounded for piece in pieces)
    return inside.reshape(points.shape)


def _covers_many(piece: Piece, z: Array) -> Array:
    """Settle most points by a table of heights by column, and the rest exactly."""
    width = (piece.right - piece.left) / _COLUMNS
    edges = np.linspace(piece.left, piece.right, _COLUMNS + 1)
    margin = 1e-9 * piece.size * (piece.size + abs(piece.left))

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

    inside = np.empty(len(z), bool)
    doubtful = np.empty(len(z), bool)
    for batch in in_batches(len(z), 1, 2**13):  # small enough to stay in the cache
        column = np.clip((z[batch].real - piece.left) / width + 2, 0, _COLUMNS + 3).astype(np.intp)
        height = z[batch].imag ** 2
        inside[batch] = sure = (height >= sure_low.take(column)) & (
            height <= sure_high.take(column)
        )
        doubtful[batch] = (height >= low.take(column)) & (height <= high.take(column)) & ~sure
    inside[doubtful] = piece.covers(z[doubtful])
    return inside
