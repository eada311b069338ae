"""A family in which a dead time shares its parameter, and nothing rolls it off.

No finite number of cells could follow the two in step to infinite frequency. So after some turns
the dead time gets a coordinate of its own, which allows no more than it all but reaches anyway.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common import Array
from ..blocks.base import Block
from ..blocks.parameter import DelayChange, NominalDelay, ParametricBlock, parameters_of
from ..curve import Curve
from ..curves.refinement import Cells
from .family import MAX_PARAMETERS, Family, Patches

_TURNS = 3  # that the range of a dead time spans before it parts from its parameter


def family_of(center: Curve, shape: tuple[int, int], unknowns: tuple[Block, ...]) -> Family:
    """Return the members of a set with its ranges and sizes as they are given."""
    parted = _parted(unknowns)
    fits = len(parameters_of(unknowns)) + len(parted) <= MAX_PARAMETERS
    kind = Spliced if parted and fits and center.folded_from < np.inf else Family
    return kind(center, shape, unknowns, (1.0,) * len(unknowns))


@dataclass(frozen=True, eq=False)
class Spliced(Family):
    """The true family up to a frequency, and above it the one with more coordinates."""

    @cached_property
    def curve(self) -> Curve:  # type: ignore[override]
        return self._late.curve

    @cached_property
    def corners(self) -> Array:  # type: ignore[override]
        return self._late.corners

    def first_cells(self) -> Cells:
        early, late = self._early.first_cells(), self._late.first_cells()
        grid = np.append(late.low[0], late.high[0, -1])
        grid = np.concatenate(
            [early.low[0, early.low[0] < self._start], [self._start], grid[grid > self._start]]
        )
        low, high = (np.outer(end, np.ones(len(grid) - 1)) for end in self._late.box)
        return Cells.of(np.vstack([grid[:-1], low]), np.vstack([grid[1:], high]))

    def values_at(self, point: Array) -> dict[str, float]:
        return self._early.values_at(point[: 1 + len(self.parameters)])

    def over(self, cells: Cells) -> Patches:
        is_late, axes = cells.low[0] >= self._start, 1 + len(self.parameters)
        parts, more = [], len(cells.low) - axes
        if not is_late.all():
            some = cells.take(~is_late)
            early = self._early.over(some._replace(low=some.low[:axes], high=some.high[:axes]))
            padded: dict[str, Any] = {
                name: np.insert(getattr(early, name), [axes] * more, 0, axis=1)
                for name in ("remainder", "step", "doubt")
            }
            parts.append(early._replace(vertices=early.vertices.repeat(2**more, axis=1), **padded))
        if is_late.any():
            parts.append(self._late.over(cells.take(is_late)))
        order = np.argsort(np.argsort(is_late, kind="stable"))
        return Patches(*(np.concatenate(each)[order] for each in zip(*parts, strict=True)))

    @cached_property
    def _early(self) -> Family:
        return Family(self.center, self.shape, self.unknowns, self.factors, self.nodes)

    @cached_property
    def _late(self) -> Family:
        parted = _parted(self.unknowns)
        known = [
            replace(each, change=parted.get(each.change, each.change))
            if isinstance(each, NominalDelay)
            else each
            for each in self.center.known_blocks
        ]
        unknowns = tuple(parted.get(each, each) for each in self.unknowns)
        late = replace(self._early, center=self.center.with_blocks(known), unknowns=unknowns)
        vars(late)["parameters"] = (*self.parameters, *parameters_of(parted.values()))
        return late

    @cached_property
    def _start(self) -> float:
        """The frequency of the splice, which neither part's fold may come before."""
        spread = min(each.turn_rate for each in _parted(self.unknowns).values()) * max(self.factors)
        return min(_TURNS * np.pi / spread, self._early.curve.folded_from, self.curve.folded_from)


def _parted(unknowns: tuple[Block, ...]) -> dict[Any, DelayChange]:
    """Return a twin with a parameter of its own for each dead time that shares one."""
    blocks = dict.fromkeys(each for each in unknowns if isinstance(each, ParametricBlock))
    # A parameter stays with its own block, or else with its first dead time.
    taken, parted = {each.parameter for each in blocks if not each.turn_rate}, {}
    for k, block in enumerate(each for each in blocks if isinstance(each, DelayChange)):
        if block.parameter in taken:
            own = replace(block.parameter, name=f"{block.parameter.name}\0{k}")
            parted[block] = replace(block, parameter=own)
        taken.add(block.parameter)
    return parted
