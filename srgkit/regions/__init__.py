"""Regions of the complex plane. Nothing here knows of systems."""

from .access import focus_of, origin_of, pieces_of, title_of
from .origin import Origin
from .piece import Piece
from .srg import SRG, region_from, with_pieces

__all__ = [
    "SRG",
    "Origin",
    "Piece",
    "focus_of",
    "origin_of",
    "pieces_of",
    "region_from",
    "title_of",
    "with_pieces",
]
