"""The proof that no member of a family has a pole on the stability boundary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..curves.members import radii
from ..curves.refinement import Cells, joined, refine
from .family import Family
from .rays import Rays, Singularity, first_of

_MAX_OPEN_CELLS = 40_000  # more only follow a member that all but has a pole there
_MAX_VERTICES = 8_000_000  # in one proof, which takes some seconds
_FIRST_SEARCH = 2000  # cells that a proof examines before it looks for a refutation
_NEXT_SEARCH = 4  # and the factor on those before it looks again
_SUSPECTS = 24  # open cells of each round, whose vertices are tested


class Tiling(NamedTuple):
    """Cells that cover the family. No member has a pole, unless a frequency is left `open_at`."""

    cells: Cells
    open_at: float | None
    #: The first on the rays through the cells that were slow to settle.
    singularity: Singularity | None = None
    #: Whether it is open only because the cells ran out.
    is_exhausted: bool = False


def tile(family: Family, rays: Rays | None = None, effort: float = 1.0) -> Tiling:
    """Split the cells until the small-gain theorem rules out a pole of any member on each.

    `effort` is the share of the most cells that it may take.
    """
    rays = rays or Rays(family, (True,) * len(family.unknowns))
    settled: list[Cells] = []
    abandoned: list[Cells] = []
    examined, patience, found = 0, _FIRST_SEARCH, None

    def search(cells: Cells) -> bool:
        nonlocal found
        found = first_of([found, rays.through(cells)]) if family.unknowns else None
        return found is not None and found.factor <= rays.factor

    def examine(cells: Cells) -> Cells:
        nonlocal examined, patience
        patches = family.over(cells)
        cells, is_open = cells._replace(blame=patches.doubt.T), ~patches.is_proved
        settled.append(cells.take(~is_open))
        examined += len(is_open)
        # Balls that are too large at a vertex stay so, however its cell is split.
        suspects = np.flatnonzero(is_open)[:: is_open.sum() // _SUSPECTS + 1]
        lost = np.isinf(radii(patches.vertices[suspects], family.shape, family.balls)).any(axis=1)
        is_hopeless = bool(lost.any())
        if is_hopeless:
            search(cells.take(suspects[lost]))
        elif examined > patience and is_open.any():
            patience, is_hopeless = _NEXT_SEARCH * examined, search(cells.take(is_open))
        abandoned.append(cells.take(is_open & is_hopeless))
        return cells.take(is_open & (not is_hopeless))

    first = examine(family.first_cells())
    given_up = refine(first, examine, family.cost, _MAX_OPEN_CELLS, effort * _MAX_VERTICES)
    is_exhausted = bool(len(given_up.query)) and not search(given_up)
    left = joined([given_up, *abandoned])
    open_at = float(np.median(left.low[0])) if len(left.query) else None
    if found and found.factor <= rays.factor:
        open_at = found.w
    return Tiling(joined([*settled, left]), open_at, found, is_exhausted)
