"""The members of an LFT with real parameters, enclosed over cells.

Over a cell, each member stays within a remainder of the multilinear interpolant of the members at
its vertices. That remainder is a sum of one chord's along each axis, so it falls with the square of
the cell's size. Norm-bounded blocks, the *balls*, stay open at the vertices.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from operator import is_
from typing import NamedTuple

import numpy as np

from ..._common import CACHED, EPS, Array, in_batches
from ..blocks.base import Block
from ..blocks.parameter import NominalDelay, Parameter, ParametricBlock, StoppedDelay, parameters_of
from ..curve import Curve
from ..curves.enclosure import Enclosure
from ..curves.refinement import Cells
from ..curves.scalings import Blocks
from .majorants import HUGE, majorants, recentred

#: A cell has twice as many vertices for each. With more, all are bounded as if they were complex.
MAX_PARAMETERS = 6
_NEAR_THE_FLOOR = 2  # times what no split removes from a remainder, which makes it final
_TURNS = np.geomspace(0.01, np.pi, 60)  # at which the ball about a dead time's range is taken anew


class Patches(NamedTuple):
    """The members over each of a list of cells, which runs along the first axis."""

    #: The signal maps at the vertices, with the balls still open. The frequency varies slowest.
    vertices: Array
    #: For each axis, bounds on each entry's distance from its chord, and on that chord's length.
    remainder: Array
    step: Array
    #: A bound on each entry.
    size: Array
    #: Whether no member has a pole on the cell. If not, the bounds mean nothing.
    is_proved: Array
    #: How much each axis is to blame for that.
    doubt: Array
    #: Whether the frequency's remainder is mostly the drift of a folded axis.
    is_final: Array

    def blame(self, amounts: Array, cell: Array | slice = slice(None)) -> Array:
        """Return the blame of `Cells`, given what each axis adds to the bound of a proved one."""
        blame = np.where(self.is_proved[cell, None], amounts, self.doubt[cell])
        blame[self.is_final[cell] & self.is_proved[cell], 0] = 0
        return blame.T


@dataclass(frozen=True, eq=False)
class Family:
    """The systems that `center` gives when its unknown blocks close its last open ports."""

    center: Curve
    shape: tuple[int, int]
    unknowns: tuple[Block, ...]
    #: The factor on the range or the size of each of those.
    factors: tuple[float, ...]
    #: Frequencies w that the first cells should end at, beside those of the centre's grid.
    nodes: Array = field(default_factory=lambda: np.empty(0))

    @cached_property
    def curve(self) -> Curve:
        """A response that gives the same set at each frequency, with fewer turns.

        Once the range of a dead time spans a whole turn, one frequency gives all its phases.
        """
        stops = {
            self._blocks[k]: stop
            for k, stop in zip(self._places[1], self._full_circles, strict=True)
        }
        blocks = [
            StoppedDelay(each, stops[each.change])
            if isinstance(each, NominalDelay) and stops.get(each.change, np.inf) < np.inf
            else each
            for each in self.center.known_blocks
        ]
        is_same = all(map(is_, blocks, self.center.known_blocks))
        return self.center if is_same else self.center.with_blocks(blocks)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that have an axis."""
        found = parameters_of(self.unknowns)
        return found if len(found) <= MAX_PARAMETERS else ()

    @cached_property
    def balls(self) -> Blocks:
        """The sizes of the blocks that stay open at the vertices."""
        return tuple(self.unknowns[k].shape for k in self._places[0])

    @cached_property
    def corners(self) -> Array:
        """Which end of each axis (columns) each vertex has."""
        return np.array([*product((0, 1), repeat=1 + len(self.parameters))])

    @cached_property
    def box(self) -> Array:
        """The least and the largest coordinate (rows) of each parameter."""
        ends = np.tile([[-np.inf], [np.inf]], len(self.parameters))
        for k, axis in zip(self._places[1], self._axes, strict=True):
            own = np.clip(self._blocks[k].domain, -self.factors[k], self.factors[k])
            ends[:, axis - 1] = np.clip(own, *ends[:, axis - 1])
        return ends

    @property
    def cost(self) -> float:
        """The numbers that go into one cell."""
        return self.curve.cost + len(self.corners) * len(self._order[0]) * len(self._order[1])

    def first_cells(self) -> Cells:
        """Return the panels of the centre's grid, each with the whole box."""
        turns = [_TURNS / rate for k in self._places[0] if (rate := self._turn_rate(k))]
        nodes = np.concatenate([self.nodes, *turns])
        grid = np.union1d(self.curve.grid, nodes[nodes < self.curve.folded_from])
        low, high = (np.outer(end, np.ones(len(grid) - 1)) for end in self.box)
        return Cells.of(np.vstack([grid[:-1], low]), np.vstack([grid[1:], high]))

    def at_corners(self, w: Array) -> Array:
        """Return the signal maps at the corners of the box, as ``(corners, len(w), ., .)``."""
        maps = self._arranged(self.center.response(w), w)
        values = [self._blocks[k].value(w[:, None], self.box[:, a - 1]) for k, a in self._real]
        return self._vertices(maps, values).swapaxes(0, 1)

    def values_at(self, point: Array) -> dict[str, float]:
        """Return the parameters of the member that a vertex stands for."""
        w, t = point[0], point[1:].copy()
        for axis, start in zip(self._axes, self._full_circles, strict=True):
            t[axis - 1] *= start / w if start < w < np.inf else 1
        pairs = zip(self.parameters, t, strict=True)
        return dict(sorted((each.name, each.at(own)) for each, own in pairs))

    def over(self, cells: Cells) -> Patches:
        """Enclose the members over each cell."""
        patches, (low, high) = self._in_batches(cells.low, cells.high), (cells.low, cells.high)
        if len(folded := np.flatnonzero((high[0] > self.curve.folded_from) & patches.is_proved)):
            # A cell of one frequency has the remainder that no split removes.
            low, high = low[:, folded], high[:, folded]
            low[0] = high[0] = np.where(np.isinf(high[0]), low[0], high[0])
            whole, floor = patches.remainder[folded], self._in_batches(low, high).remainder
            excess = whole[:, 0] - _NEAR_THE_FLOOR * floor[:, 0]
            patches.is_final[folded] = excess.sum(axis=(1, 2)) <= 0
        return patches

    def _in_batches(self, low: Array, high: Array) -> Patches:
        batches = in_batches(low.shape[1], int(self.cost), 32 * CACHED)
        with np.errstate(all="ignore"):  # a cell that holds a pole is not proved
            parts = [self._over(low[:, at], high[:, at]) for at in batches]
        return Patches(*map(np.concatenate, zip(*parts, strict=True)))

    def _over(self, low: Array, high: Array) -> Patches:
        maps, is_final = self._over_panels(low[0], high[0]), np.zeros(low.shape[1], bool)
        count, axes, real = len(is_final), len(low), len(self._real)
        center, radius = np.zeros((count, real), complex), np.zeros((count, real))
        steps, bends = np.zeros((2, count, axes, real))
        changes = []
        for j, (k, axis) in enumerate(self._real):
            w, t = self._turning(j, low[0], high[0]), np.array([low[axis], high[axis]])
            center[:, j], radius[:, j], step, bend = self._blocks[k].excursion(w, t)
            steps[:, [0, axis], j], bends[:, [0, axis], j] = step.T, bend.T
            values = self._blocks[k].value(w.T[:, :, None], t.T[:, None])
            changes.append((values - center[:, j, None, None]).reshape(-1, 2))

        maps, is_closed = recentred(maps, center)
        if not self.unknowns:
            size, doubt = (maps.chord_size + maps.remainder)[:, 0], np.ones((count, 1))
            return Patches(
                maps.values, maps.remainder, abs(maps.step), size, is_closed, doubt, is_final
            )
        vertices = self._vertices(maps.values.reshape(-1, *maps.values.shape[2:]), changes)
        vertices = vertices.reshape(count, -1, *vertices.shape[2:])
        found = majorants(maps, self.shape, self.balls, radius, steps, bends)
        found.doubt[~is_closed], found.is_proved[~is_closed] = np.eye(axes)[0], False
        return Patches(vertices, *found, is_final)

    def _over_panels(self, low: Array, high: Array) -> Enclosure:
        panels, panel = np.unique(np.column_stack([low, high]).view(complex), return_inverse=True)
        w = np.column_stack([panels.real, panels.imag])
        maps = self.curve.enclose(w)
        parts = maps.values, maps.remainder + 8 * EPS * maps.chord_size
        top = np.where(w[:, 1:] > self.curve.folded_from, np.inf, w[:, 1:])
        return Enclosure(*(self._arranged(part, top)[panel.ravel()] for part in parts))

    def _turning(self, block: int, low: Array, high: Array) -> Array:
        """Return the ends of the frequencies that a block is to take over each panel."""
        w = np.array([low, np.where(high > self.curve.folded_from, np.inf, high)])
        return np.minimum(w, self._full_circles[block])

    def _vertices(self, maps: Array, values: list[Array]) -> Array:
        """Close each block of a parameter by its two `values`, one for each end of its axis."""
        maps = maps[:, None]
        for j in reversed(range(len(values))):
            if j + 1 == len(values) or self._axes[j] != self._axes[j + 1]:
                maps = np.concatenate([maps, maps], axis=1)
            value = values[j].repeat(maps.shape[1] // 2, axis=1)[..., None, None]
            with np.errstate(all="ignore"):
                gain = value / (1 - value * maps[..., -1:, -1:])
                maps = maps[..., :-1, :-1] + gain * maps[..., :-1, -1:] * maps[..., -1:, :-1]
        return np.where(np.abs(maps) < HUGE**0.5, maps, HUGE**0.5)

    def _arranged(self, maps: Array, w: Array) -> Array:
        """Put the parameters' ports last, and give the balls their size up to the frequencies w."""
        rows, columns = self._order
        maps, start = maps[..., rows[:, None], columns], self.shape[1]
        for k, (outputs, _) in zip(self._places[0], self.balls, strict=True):
            factor = self.factors[k]
            size = (
                self._blocks[k].reach(w, factor)[..., None, None] if k in self._blocks else factor
            )
            maps[..., start : (start := start + outputs)] *= size
        return maps

    @cached_property
    def _blocks(self) -> dict[int, ParametricBlock]:
        return {
            k: each for k, each in enumerate(self.unknowns) if isinstance(each, ParametricBlock)
        }

    @cached_property
    def _real(self) -> list[tuple[int, int]]:
        """The place of each block of a parameter, with its axis, in the order of the axes."""
        axes = {each: axis for axis, each in enumerate(self.parameters, 1)}
        found = [(k, axes[each.parameter]) for k, each in self._blocks.items() if axes]
        return sorted(found, key=lambda pair: pair[1])

    @cached_property
    def _axes(self) -> list[int]:
        return [axis for _, axis in self._real]

    @cached_property
    def _places(self) -> tuple[list[int], list[int]]:
        """Those of the balls among the unknowns, and those of the parameters' blocks."""
        real = [k for k, _ in self._real]
        return [k for k in range(len(self.unknowns)) if k not in real], real

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        """The rows and the columns of the curve's maps, as `_arranged` takes them."""
        rank = np.append(0, 1 + np.argsort(self._places[0] + self._places[1]))
        sizes = np.array([self.shape, *(block.shape[::-1] for block in self.unknowns)])
        rows, columns = (np.argsort(rank.repeat(counts), kind="stable") for counts in sizes.T)
        return rows, columns

    @cached_property
    def _full_circles(self) -> Array:
        """For each block of a parameter, the frequency from which its range spans a whole turn.

        It is infinite if another block shares the parameter, as the two then move in step.
        """
        starts = np.full(len(self._real), np.inf)
        for j, (k, axis) in enumerate(self._real):
            block = self._blocks[k]
            is_alone = all(self._blocks[i] == block for i, other in self._real if other == axis)
            if is_alone and block.turn_rate:
                starts[j] = 2 * np.pi / (block.turn_rate * np.ptp(self.box[:, axis - 1]))
        return starts

    def _turn_rate(self, place: int) -> float:
        return self._blocks[place].turn_rate * self.factors[place] if place in self._blocks else 0.0
