"""How the other packages build a region and look inside one. Users need none of it."""

from collections.abc import Iterable
from dataclasses import replace

from .._common import Array, frozen
from .origin import Origin
from .piece import Piece
from .srg import SRG


def region_from(
    pieces: Iterable[Piece],
    origin: Origin,
    *,
    inner: Iterable[Piece] | None = None,
    annuli: Array | None = None,
    name: str | None = None,
) -> SRG:
    """Return the union of `pieces`. The `inner` ones, if any are known, lie within the truth."""
    return SRG(
        tuple(pieces),
        None if inner is None else tuple(inner),
        origin,
        None if annuli is None else frozen(annuli),
        name,
    )


def pieces_of(region: SRG) -> tuple[Piece, ...]:
    """Return the convex pieces whose union is the region."""
    return region._pieces


def origin_of(region: SRG) -> Origin:
    """Return what the region rests on."""
    return region._origin


def focus_of(region: SRG) -> tuple[float, float]:
    """Return the centre and radius of the part worth looking at."""
    return region._focus


def title_of(region: SRG) -> str:
    """Return a few words that name the region, such as "soft SRG of plant"."""
    return region._title


def with_pieces(region: SRG, pieces: Iterable[Piece]) -> SRG:
    """Return the region with other `pieces`, which must hold the same truth."""
    return replace(region, _pieces=tuple(pieces))


def with_origin(region: SRG, origin: Origin) -> SRG:
    """Return the same points with another origin."""
    return replace(region, _origin=origin)
