"""The Beltrami-Klein view, where every cut is a straight line."""

import numpy as np
import shapely

from .._common import Array
from ..regions import SRG, pieces_of

WINDOW = (-1.25, -1.25, 1.25, 1.25)
LANDMARKS = {"0": -1, "∞": 1, "1": -1j, "-1": 1j}
LABELS = ("(|z|² − 1) / (|z|² + 1)", "−2 Re z / (|z|² + 1)")  # noqa: RUF001


def to_disc(z: Array) -> Array:
    return 1 - (1 + 1j * z.real) * (2 / (1 + np.abs(z) ** 2))


def geometry(region: SRG) -> shapely.Geometry:
    hulls = []
    for piece in pieces_of(region):
        # Real intervals are arcs of the rim.
        ends = np.arctan(piece.real_intervals)
        real = np.tan(np.linspace(ends[:, 0], ends[:, 1], 200)).ravel()
        points = np.append(to_disc(np.append(piece.vertices, real)), [1] * (not piece.is_bounded))
        hulls.append(shapely.multipoints(np.column_stack([points.real, points.imag])).convex_hull)
    return shapely.union_all(hulls)
