"""How the other packages look inside a region. Users need none of it."""

from typing import Protocol

import numpy as np
import shapely

from .._common import Array
from .origin import Origin
from .piece import PLANE, Piece


class Region(Protocol):
    """What a picture needs of an `SRG`, which can thus call its picture without a circle."""

    @property
    def _pieces(self) -> tuple[Piece, ...]: ...
    @property
    def _origin(self) -> Origin: ...
    @property
    def name(self) -> str | None: ...
    @property
    def annuli(self) -> Array | None: ...
    @property
    def is_bounded(self) -> bool: ...
    @property
    def geometry(self) -> shapely.Geometry: ...


def pieces_of(region: Region) -> tuple[Piece, ...]:
    """Return the convex pieces whose union is the region."""
    return region._pieces


def origin_of(region: Region) -> Origin:
    """Return what the region rests on."""
    return region._origin


def title_of(region: Region) -> str:
    """Return a few words that name the region, such as "soft SRG of plant"."""
    return region._origin.kind + (f" of {region.name}" if region.name else "")


def focus_of(region: Region) -> tuple[float, float]:
    """Return the centre and radius of the part worth looking at."""
    centers, radii = np.array([piece.focus for piece in region._pieces or [PLANE]]).T
    low, high = (centers - radii).min(), (centers + radii).max()
    return (low + high) / 2, (high - low) / 2
