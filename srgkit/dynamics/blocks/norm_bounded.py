"""Unmodelled dynamics of bounded gain."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NormBounded:
    """Every matrix, or stable filter, of this shape whose norm is at most 1."""

    shape: tuple[int, int]
