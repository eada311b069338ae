"""Regions and curves as matplotlib artists.

None of them moves the axes' limits: `frame.show` does that.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from matplotlib import rcParams
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from .._common import Array
from ..regions.access import Region, pieces_of
from ..regions.outline import clip, curves, parts_of
from ..regions.piece import Piece
from .axes import Window

#: The opacity of a fill: overlaps of three still differ from overlaps of two.
ALPHA = 0.35
UNIT_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 361))

_SPECK = 1 / 200  # of the window: a part with a smaller radius gets a marker
_ZOOM = 50  # windows across a clipped region, beyond which its polygon looks coarse
_RIM_POINTS = 200  # make an arc look smooth
_CURVE_LEVEL = 3.5  # above the fills, and below the markers
_MARKER: dict[str, Any] = {"marker": "o", "markersize": 5, "linestyle": "", "zorder": 4}


class RegionPatch(PathPatch):
    """A region in the plane or the Klein disc. An unbounded one follows the axes' limits."""

    def __init__(self, region: Region, view: str, window: Window, **style: Any) -> None:
        self.region, self.view = region, view
        self._clipped_to: Array | None = None
        if view == "klein":
            self.geometry = shapely.union_all([_klein_polygon(p) for p in pieces_of(region)])
        else:
            self.geometry = region.geometry if region.is_bounded else self._clipped(window)
        super().__init__(_path_of(self.geometry), joinstyle="round", **style)

    def get_path(self) -> Path:
        if self._clipped_to is not None and self.axes is not None:
            window, old = window_of(self.axes), self._clipped_to
            is_inside = (old[:2] < window[:2]).all() and (old[2:] > window[2:]).all()
            if not is_inside or span_of(old) > _ZOOM * span_of(window):
                self.geometry = self._clipped(window)
                self.set_path(_path_of(self.geometry))
        return super().get_path()

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        if len(self.get_path()):
            super().draw(renderer)

    def _clipped(self, window: Window) -> shapely.Geometry:
        # Well outside the window, so that the cut is never taken for an edge.
        self._clipped_to = np.array(window) + 2 * span_of(window) * np.array([-1, -1, 1, 1])
        return clip(pieces_of(self.region), self._clipped_to)


def project(z: Array, view: str) -> Array:
    """Return where a view shows the points z.

    The Beltrami-Klein map makes every cut a straight line, and an SRG convex (Pates, 2021).
    """
    return 1 - (1 + 1j * z.real) * (2 / (1 + np.abs(z) ** 2)) if view == "klein" else z


def _klein_polygon(piece: Piece) -> shapely.Geometry:
    ends = np.arctan(piece.real_intervals)  # they become arcs of the rim
    real = np.tan(np.linspace(ends[:, 0], ends[:, 1], _RIM_POINTS)).ravel()
    z = np.append(project(np.append(piece.vertices, real), "klein"), [1] * (not piece.is_bounded))
    return shapely.multipoints(np.column_stack([z.real, z.imag])).convex_hull


def window_of(ax: Any) -> Window:
    (xmin, xmax), (ymin, ymax) = ax.get_xbound(), ax.get_ybound()
    return xmin, ymin, xmax, ymax


def span_of(window: Any) -> float:
    return float(max(window[2] - window[0], window[3] - window[1]))


def _path_of(geometry: shapely.Geometry) -> Path:
    paths = [
        Path(np.column_stack([line.real, line.imag]), closed=line[0] == line[-1])
        for line in curves(geometry)
        if len(line) > 1
    ]
    return Path.make_compound_path(*paths)


def patches_on(ax: Axes) -> list[RegionPatch]:
    """Return the regions that the axes show."""
    return [p for p in ax.patches if isinstance(p, RegionPatch) and not p.get_hatch()]


def draw_region(
    ax: Axes,
    region: Region,
    color: Any,
    *,
    view: str = "plane",
    alpha: float = ALPHA,
    linestyle: Any = "-",
    fill: bool = True,
) -> list[Artist]:
    """Draw a region, with a marker on each part too small to see. The patch comes first."""
    window, face = window_of(ax), to_rgba(color, alpha) if fill else "none"
    style = {"facecolor": face, "edgecolor": color, "linewidth": 1.3, "linestyle": linestyle}
    patch = RegionPatch(region, view, window, fill=fill, **style)
    ax.add_artist(patch)
    parts = parts_of(patch.geometry)
    specks = parts[shapely.minimum_bounding_radius(parts) < _SPECK * span_of(window)]
    if not len(specks):
        return [patch]
    centers = shapely.bounds(specks) @ np.array([1, 1j, 1, 1j]) / 2
    return [patch, draw_curve(ax, centers, color=color, **_MARKER)]


def draw_curve(ax: Axes, z: Any, view: str = "plane", **style: Any) -> Line2D:
    """Draw a line through complex points, broken at each NaN, by default in the text's colour."""
    z = project(np.ravel(z), view)
    style = {"zorder": _CURVE_LEVEL, "color": rcParams["text.color"]} | style
    line = Line2D(z.real, z.imag, **style)
    ax.add_artist(line)
    return line


def draw_hatching(ax: Axes, region: Region, color: Any, view: str = "plane") -> None:
    """Hatch a region, to set it off from the fills beneath."""
    style = {"fill": False, "hatch": "////", "edgecolor": color, "linewidth": 0, "zorder": 2}
    ax.add_artist(RegionPatch(region, view, window_of(ax), **style))


def send_large_to_back(ax: Axes) -> None:
    """Stack the regions by size, with bare outlines on top."""
    patches = sorted(patches_on(ax), key=lambda patch: (not patch.get_fill(), -patch.geometry.area))
    for rank, patch in enumerate(patches):
        patch.set_zorder(1 + rank / len(patches) / 2)
