"""A piece's boundary as short arcs, and as shapely geometries and curves on its outside."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.ops import orient

from .._common import Array, finite_array
from .envelope import Arcs
from .piece import ROUNDOFF, Piece, Pieces, carve, sides

_SPECK = 1e-10  # a piece smaller than this, relative to its distance from 0, is covered by a box
_SHORT_ARC = 0.5  # its sine, which is accurate up to here; the angles are on longer arcs
# A polygon strays from its arcs by a share of the error, within limits relative to the size.
_SAGS_PER_ERROR, _LEAST_SAG, _MOST_SAG = 20, 1e-8, 1e-5
_CRUMB = 1e-12  # of the area: a smaller part is left over from mending a tip


class Edges(NamedTuple):
    """Circular arcs that turn by twice `angle`, anticlockwise if positive. 0 is a segment."""

    start: Array
    end: Array
    angle: Array

    @classmethod
    def along(cls, arcs: Arcs) -> Edges:
        turn = np.angle(arcs.end.conj() - arcs.center) - np.angle(arcs.start.conj() - arcs.center)
        half_chord = np.abs(arcs.end - arcs.start) / 2
        sine = np.divide(half_chord, arcs.radius, out=0 * half_chord, where=arcs.radius > 0)
        angle = np.where(sine < _SHORT_ARC, np.arcsin(np.minimum(sine, 1)), np.abs(turn) / 2)
        return cls(arcs.start, arcs.end, -angle)

    @classmethod
    def join(cls, *parts: Edges) -> Edges:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Array) -> Edges:
        return Edges(self.start[index], self.end[index], self.angle[index])

    @property
    def length(self) -> Array:
        return np.abs(self.end - self.start) / np.sinc(self.angle / np.pi)

    @property
    def apex(self) -> Array:
        """Where the tangents at the two ends meet."""
        return (self.start + self.end - 1j * (self.end - self.start) * np.tan(self.angle)) / 2

    def at(self, fraction: Array | float) -> Array:
        """Return the points a `fraction` of the way along."""
        chord = fraction * np.sinc(fraction * self.angle / np.pi) / np.sinc(self.angle / np.pi)
        turn = np.exp(1j * self.angle * (fraction - 1))
        return self.start + (self.end - self.start) * chord * turn

    def split(self, counts: Array) -> Edges:
        """Cut each edge into the given number of equal ones."""
        counts = np.maximum(np.ceil(counts), 1).astype(int)
        owner = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        whole, parts = self.take(owner), counts[owner]
        end = np.where(step + 1 == parts, whole.end, whole.at((step + 1) / parts))
        return Edges(whole.at(step / parts), end, whole.angle / parts)


def boundary(piece: Piece, top: float = np.inf) -> Edges:
    """Return the boundary in the upper half-plane, with rays cut off `top` above their foot."""
    x, bottom, end = np.array(piece.walls).reshape(-1, 3).T
    end = np.where(np.isinf(end), bottom + top, end)
    return Edges.join(Edges.along(piece.arcs), Edges(x + 1j * bottom, x + 1j * end, 0 * x))


def to_shapely(pieces: Pieces) -> shapely.Geometry:
    """Return a geometry that covers the bounded `pieces`."""
    if not pieces:
        return shapely.Polygon()
    upper = shapely.union_all([_upper_half(piece) for piece in pieces])
    return _oriented(shapely.union(upper, shapely.transform(upper, lambda xy: xy * [1, -1])))


def _oriented(geometry: shapely.Geometry) -> shapely.Geometry:
    """Return the geometry with exteriors anticlockwise and holes clockwise, as in GeoJSON."""
    return geometry if geometry.is_empty else orient(geometry)


def _upper_half(piece: Piece) -> shapely.Geometry:
    if piece.size == 0:
        return shapely.Point(piece.left, 0)
    corners = piece.vertices
    modulus, bottom = np.abs(corners).max(), corners.imag.min()
    margin = ROUNDOFF * modulus
    if max(piece.right - piece.left, piece.height - bottom) <= _SPECK * modulus:
        low = max(bottom - margin, 0)
        return shapely.box(piece.left - margin, low, piece.right + margin, piece.height + margin)
    # Widened by the round-off in its corners, a piece without interior gets one too.
    step = np.array([-margin, margin])
    holes = [*(piece.holes - step), *sides(piece.left, piece.right)]
    return _polygon(carve(piece.discs + step, holes, piece.slack) or piece)


def _polygon(piece: Piece) -> shapely.Geometry:
    sag = piece.error / _SAGS_PER_ERROR or np.inf
    sag = np.clip(sag, _LEAST_SAG * piece.size, _MOST_SAG * piece.size)
    roof, floor = (
        edges.split(np.sqrt(edges.length * -edges.angle / sag) / 2)
        for edges in (Edges.along(piece.roof), Edges.along(piece.floor))
    )
    # Tangents pass outside a disc and chords pass inside a hole, so both err outward.
    top = np.column_stack([roof.start, roof.apex, roof.end]).ravel()
    bottom = np.column_stack([floor.start, floor.end]).ravel()
    (left, left_foot, _), (right, right_foot, _) = piece.walls
    ring = np.concatenate([[left + 1j * left_foot], bottom, [right + 1j * right_foot], top[::-1]])
    polygon = shapely.Polygon(np.column_stack([ring.real, np.maximum(ring.imag, 0)]))
    if polygon.is_valid:
        return polygon
    # Where a piece ends in a tip, round-off can cross its two sides.
    mended = shapely.make_valid(polygon)
    if mended.area > 0:
        parts = parts_of(mended)
        return shapely.union_all(parts[shapely.area(parts) > _CRUMB * mended.area])
    return mended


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
    """Return a geometry that covers what lies of `pieces` in a box or another geometry."""
    if not isinstance(window, shapely.Geometry):
        window = shapely.box(*as_window(window))
    if window.is_empty:
        return window
    xmin, ymin, xmax, ymax = window.bounds
    center, radius = (xmin + xmax) / 2, 1.1 * np.hypot((xmax - xmin) / 2, max(-ymin, ymax))
    near = [piece.cut(discs=[(center - radius, center + radius)]) for piece in pieces]
    return _oriented(shapely.intersection(to_shapely([piece for piece in near if piece]), window))


def curves(geometry: shapely.Geometry) -> list[Array]:
    """Return the rings, lines and points of a geometry, each as an array of complex numbers."""
    lines = []
    for part in parts_of(geometry):
        lines += list(shapely.get_rings(orient(part))) or [part]
    return [shapely.get_coordinates(line) @ [1, 1j] for line in lines]


def parts_of(geometry: shapely.Geometry) -> Array:
    """Return the polygons, lines and points of a geometry, also from within its collections."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[~shapely.is_empty(parts)]
