"""Regions as clipped geometries, curves and CSV files."""

from os import PathLike
from typing import Any

import numpy as np
import shapely

from .._common import Array, finite_array
from .atomic import write_atomically
from .outline import oriented, to_shapely
from .relations import Pieces


def as_window(window: Any) -> tuple[float, float, float, float]:
    """Check a user's ``(xmin, ymin, xmax, ymax)``."""
    bounds = finite_array(window, "window")
    if bounds.shape != (4,) or (bounds[:2] >= bounds[2:]).any():
        raise ValueError(
            f"window must be (xmin, ymin, xmax, ymax), each min below its max, not {window!r}."
        )
    xmin, ymin, xmax, ymax = bounds.tolist()
    return xmin, ymin, xmax, ymax


def clip(pieces: Pieces, window: Any) -> shapely.Geometry:
    if not isinstance(window, shapely.Geometry):
        window = shapely.box(*as_window(window))
    if window.is_empty:
        return window
    xmin, ymin, xmax, ymax = window.bounds
    center, radius = (xmin + xmax) / 2, 1.1 * np.hypot((xmax - xmin) / 2, max(-ymin, ymax))
    near = [piece.cut(discs=[(center - radius, center + radius)]) for piece in pieces]
    return oriented(shapely.intersection(to_shapely([piece for piece in near if piece]), window))


def curves(geometry: shapely.Geometry) -> list[Array]:
    lines = []
    for part in shapely.get_parts(shapely.get_parts(geometry)):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            lines += list(shapely.get_rings(shapely.geometry.polygon.orient(part)))
        else:
            lines.append(part)
    return [shapely.get_coordinates(line) @ [1, 1j] for line in lines if not line.is_empty]


def write_csv(lines: list[Array], path: str | PathLike[str], overwrite: bool) -> None:
    blocks = ["".join(f"{z.real!r},{z.imag!r}\n" for z in line.tolist()) for line in lines]
    write_atomically(path, "re,im\n" + "\n".join(blocks), overwrite)
