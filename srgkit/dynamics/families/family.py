"""The members of an LFT with real parameters, enclosed over cells.

Over a cell, each member stays within a remainder of the multilinear interpolant of the members at
its vertices. That remainder is a sum of one chord's along each axis, so it falls with the square of
the cell's size. Norm-bounded blocks, the *balls*, stay open at the vertices.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._common import CACHED, EPS, Array, in_batches
from ..blocks.base import Block
from ..blocks.parameter import Parameter, ParametricBlock, parameters_of
from ..curves.enclosure import Enclosure, contracts, inverses_of
from ..curves.members import block_norms, echoes, gains_between
from ..curves.refinement import Cells
from ..curves.scalings import Blocks
from ..response import Curve

#: A cell has twice as many vertices for each. With more, all are bounded as if they were complex.
MAX_PARAMETERS = 6
_SAFE_CHANGE = 0.8  # of a loop over a panel, as for the inverse of an enclosure
_NEAR_THE_FLOOR = 2  # times what no split removes from a remainder, which makes it final
_HUGE = 1e100  # stands for infinity, and can still be squared
_TURNS = np.geomspace(0.01, np.pi, 60)  # at which the ball about a dead time's range is taken anew
_CYCLE = 12  # a power that every short cycle of blocks divides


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
    #: Whether the frequency's remainder is all round-off, or the drift of a folded axis.
    is_final: Array

    def blame(self, amounts: Array, cell: Array | slice = slice(None)) -> Array:
        """Return the blame of `Cells`, given what each axis adds to the bound of a proved one."""
        blame = np.where(self.is_proved[cell, None], amounts, self.doubt[cell])
        blame[self.is_final[cell] & self.is_proved[cell], 0] = 0
        return blame.T


@dataclass(frozen=True, eq=False)
class Family:
    """The systems that `curve` gives when its unknown blocks close its last open ports."""

    curve: Curve
    shape: tuple[int, int]
    unknowns: tuple[Block, ...]
    #: The factor on the range or the size of each of those.
    factors: tuple[float, ...]
    #: Frequencies w that the first cells should end at, beside those of the centre's grid.
    nodes: Array = field(default_factory=lambda: np.empty(0))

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
        return self.curve.cost + len(self.corners) * np.prod([*map(len, self._order)])

    def first_cells(self) -> Cells:
        """Return the panels of the centre's grid, each with the whole box."""
        nodes = [self.nodes, self._full_circles[np.isfinite(self._full_circles)]]
        nodes += [_TURNS / rate for k in self._places[0] if (rate := self._turn_rate(k))]
        grid, nodes = self.curve.grid, np.concatenate(nodes)
        grid = np.union1d(grid, nodes[nodes < self.curve.folded_from])
        low, high = (np.outer(end, np.ones(len(grid) - 1)) for end in self.box)
        return Cells.of(np.vstack([grid[:-1], low]), np.vstack([grid[1:], high]))

    def at_corners(self, w: Array) -> Array:
        """Return the signal maps at the corners of the box, as ``(corners, len(w), ., .)``."""
        maps = self._arranged(self.curve.response(w), w)
        values = [self._blocks[k].value(w[:, None], self.box[:, a - 1]) for k, a in self._real]
        return self._vertices(maps, values).swapaxes(0, 1)

    def values_at(self, point: Array) -> dict[str, float]:
        """Return the parameters of the member that a vertex stands for."""
        w, t = point[0], point[1:].copy()
        for axis, start in zip(self._axes, self._full_circles, strict=True):
            t[axis - 1] *= start / w if start < w < np.inf else 1
        return {each.name: each.at(own) for each, own in zip(self.parameters, t, strict=True)}

    def over(self, cells: Cells) -> Patches:
        """Enclose the members over each cell."""
        batches = in_batches(len(cells.query), int(self.cost), 32 * CACHED)
        with np.errstate(all="ignore"):  # a cell that holds a pole is not proved
            parts = [self._over(cells.low[:, at], cells.high[:, at]) for at in batches]
        return Patches(*map(np.concatenate, zip(*parts, strict=True)))

    def _over(self, low: Array, high: Array) -> Patches:
        maps, is_final = self._over_panels(low[0], high[0])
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

        maps, is_closed = _recentred(maps, center)
        if not self.unknowns:
            size, doubt = maps.chord_size + maps.remainder, np.ones((count, 1))
            return Patches(*maps, np.abs(maps.step), size[:, 0], is_closed, doubt, is_final)
        vertices = self._vertices(maps.values.reshape(-1, *maps.values.shape[2:]), changes)
        vertices = vertices.reshape(count, -1, *vertices.shape[2:])
        *bounds, contracting, doubt = self._majorants(maps, radius, steps, bends)
        doubt[~is_closed] = np.eye(axes)[0]
        return Patches(vertices, *bounds, is_closed & contracting, doubt, is_final)

    def _over_panels(self, low: Array, high: Array) -> tuple[Enclosure, Array]:
        """Return the signal maps over each panel, and whether their remainder is final."""
        panels, panel = np.unique(np.column_stack([low, high]).view(complex), return_inverse=True)
        # A panel of no width has the remainder that no split removes.
        w = np.column_stack([panels.real, panels.real, panels.imag])
        values, remainder = self.curve.enclose(w)
        if not np.isfinite(remainder[:, 0]).all():
            remainder[np.isinf(remainder[:, 0]), 0] = 0
        floor, whole = remainder.sum(axis=(2, 3)).T
        top = np.where(w[:, 2:] > self.curve.folded_from, np.inf, w[:, 2:])
        remainder = remainder[:, 1:] + 8 * EPS * np.abs(values[:, 1:]).max(axis=1, keepdims=True)
        maps = (self._arranged(part, top)[panel.ravel()] for part in (values[:, 1:], remainder))
        return Enclosure(*maps), (whole <= _NEAR_THE_FLOOR * floor)[panel.ravel()]

    def _turning(self, block: int, low: Array, high: Array) -> Array:
        """Return the ends of the frequencies that a block is to take over each panel.

        Once the range of a dead time spans a whole turn, one frequency gives all its phases.
        """
        start, fold = self._full_circles[block], self.curve.folded_from
        w = np.array([low, np.where(high > fold, np.inf, high)])
        return np.where(low >= min(start, fold), start, w) if start < np.inf else w

    def _majorants(self, maps: Enclosure, radius: Array, steps: Array, bends: Array) -> list[Array]:
        """Return the remainders, steps and sizes, and where the loop contracts or why it does not.

        The blocks' departures from their centres are taken into the maps, whose ports then close by
        unit gains and balls. As in `variation`, only the norms of the maps' blocks count.
        """
        (p, m), balls = self.shape, len(self.balls)
        rows, columns = self._edges
        slack = block_norms(np.minimum(maps.remainder[:, 0], _HUGE), rows, columns)
        bare = gains_between(maps.values, rows, columns).max(axis=1) + slack
        bare_step = block_norms(maps.step[:, 0], rows, columns)

        # From here on, each has an entry for each column, and those of the blocks' moves each axis.
        gain = np.pad(radius, [(0, 0), (m + balls, 0)], constant_values=1)[:, None]
        steps, bends = (np.pad(each, [(0, 0), (0, 0), (m + balls, 0)]) for each in (steps, bends))
        sizes = bare * gain
        step, remainder = bare[:, None] * steps[:, :, None], bare[:, None] * bends[:, :, None]
        step[:, 0] += bare_step * gain
        remainder[:, 0] += slack * gain + bare_step * steps[:, :1] / 4

        loops: tuple[Array, ...] = ()
        if balls > 1:
            wide = gain[:, None, :, m:].repeat(np.diff(columns[m:]), axis=-1)
            loops = tuple((maps.values[:, :, p:, m:] * wide).swapaxes(0, 1))
        blocks = self.balls + ((1, 1),) * radius.shape[1]
        holds, echo = echoes(sizes[:, p:, m:], blocks, loops, (slack * gain)[:, p:, m:])
        out_of, into = sizes[:, :p, m:] @ echo, echo @ sizes[:, p:, :m]

        def from_inputs(change: Array) -> Array:
            return change[..., :m] + change[..., m:] @ into[:, None]

        def to_outputs(change: Array) -> Array:
            return change[..., :p, :] + out_of[:, None] @ change[..., p:, :]

        driven = from_inputs(step)
        curvature = to_outputs(step[..., m:]) @ echo[:, None] @ driven[..., p:, :] / 4
        doubt = np.zeros(steps.shape[:2])
        if not holds.all():
            moves = (step / 2 + remainder)[~holds][..., p:, m:]
            doubt[~holds] = np.einsum("kaij,kji->ka", moves, _sensitivity(sizes[~holds, p:, m:]))
        return [
            to_outputs(from_inputs(remainder)) + curvature,
            to_outputs(driven),
            sizes[:, :p, :m] + out_of @ sizes[:, p:, :m],
            holds,
            doubt,
        ]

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
        return np.where(np.abs(maps) < _HUGE, maps, _HUGE**0.5)

    def _arranged(self, maps: Array, w: Array) -> Array:
        """Put the parameters' ports last, and give the balls their size up to the frequencies w."""
        rows, columns = self._order
        maps, starts = maps[..., rows[:, None], columns], self._edges[1][self.shape[1] :]
        for k, start, stop in zip(self._places[0], starts, starts[1:], strict=False):
            block, factor = self.unknowns[k], self.factors[k]
            size = (
                block.reach(w, factor) if isinstance(block, ParametricBlock) else np.array(factor)
            )
            maps[..., start:stop] *= size[..., None, None]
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
    def _edges(self) -> tuple[Array, Array]:
        """Where each channel's, each ball's and each parameter's rows start, and their columns."""
        ones = [1] * len(self._real)
        rows = [0, *[1] * self.shape[0], *(z for _, z in self.balls), *ones]
        columns = [0, *[1] * self.shape[1], *(w for w, _ in self.balls), *ones]
        return np.cumsum(rows), np.cumsum(columns)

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


def _recentred(maps: Enclosure, center: Array) -> tuple[Enclosure, Array]:
    """Close the last ports by the gains `center` and keep them open, and say where that is proved.

    With ``K = C (I - N22 C)^-1``, a change of N acts through ``L = I + N K`` and ``R = I + K N``,
    and the image of its chord leaves its own chord by ``L0 dN K dN R1 / 4``.
    """
    values, slack = maps.values, maps.remainder[:, 0]
    is_closed = np.isfinite(slack).all(axis=(1, 2)) & np.isfinite(values).all(axis=(1, 2, 3))
    if not center.any():
        return maps, is_closed
    count, (rows, columns) = center.shape[1], slack.shape[1:]
    last, eye = slice(-count, None), np.eye(count)
    gain = center[:, None, :, None] * inverses_of(
        eye - values[..., last, last] * center[:, None, None]
    )
    after, before = values[..., last] @ gain, gain @ values[..., last, :]
    step = maps.step[:, 0]

    change = np.abs(gain[:, 0] @ step[:, last, last]) + np.abs(gain[:, 0]) @ slack[:, last, last]
    is_closed &= contracts(change, _SAFE_CHANGE) & np.isfinite(gain).all(axis=(1, 2, 3))
    largest = inverses_of(eye - np.where(is_closed[:, None, None], change, 0)) @ np.abs(gain[:, 0])
    left = np.eye(rows) + np.pad(after[:, 0], [(0, 0), (0, 0), (rows - count, 0)])
    right = np.eye(columns) + np.pad(before, [(0, 0), (0, 0), (columns - count, 0), (0, 0)])
    turned, returned = np.abs(left @ step[..., last]), np.abs(step[:, None, last] @ right)
    left, right = np.abs(left), np.abs(right[:, 0])
    left[..., last] += turned @ largest
    right[:, last] += largest @ (returned[:, 0] + slack[:, last] @ right)
    remainder = left @ slack @ right + turned @ largest @ returned[:, 1] / 4
    closed = values + after @ values[..., last, :]
    closed[~is_closed], remainder[~is_closed] = 0, 0
    return Enclosure(closed, remainder[:, None]), is_closed


def _sensitivity(gains: Array) -> Array:
    """Return, but for a factor, the transposed gradient of each spectral radius."""
    gains = gains / gains.max(axis=(1, 2), keepdims=True)
    return np.linalg.matrix_power(gains, _CYCLE - 1)
