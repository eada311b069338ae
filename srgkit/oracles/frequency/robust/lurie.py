"""A linear system in feedback with static maps, and the IQCs that bound it.

By the theorem of Megretski and Rantzer (1997), the loop is stable and obeys a supply rate if

    supply(u, y) + sum(Re <M (z - w), z + w>) < 0

at every frequency, with one multiplier M for each map that all frequencies share. A semidefinite
program proposes multipliers from samples, and branch and bound proves them or returns the samples
that they fail on: an exchange method. Each sample is that of one member, if the system is a set.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...._common import Array, adjoint
from ....dynamics import LFT, algebra
from ....dynamics.curves.refinement import Cells, refine
from ....dynamics.curves.scalings import balancing_scales
from ....dynamics.families.family import Patches
from ....dynamics.families.tiling import tile
from .interior_point import Programs
from .multipliers import Multipliers
from .quadratic import Diagonals, bounds_of

_MAX_OPEN_VERTICES = 2**16  # of one claim. More only follow a margin that round-off hides.
_MAX_VERTICES = 2**21  # of all claims together, which take a few seconds
_LOCATED = 1.05  # a violation is known well enough once its cell's bound is this near to it
_FEW_FOLLOWED, _MANY_FOLLOWED = 8, 200  # cells of a failed claim, for constant multipliers or not
_MINOR = 0.3  # of the worst violation: a cell whose bound is below this can wait


class Samples(NamedTuple):
    """Responses of members, from (u, w) to (y, z), with their frequencies."""

    w: Array
    maps: Array

    def take(self, index: Any) -> Samples:
        return Samples(self.w[index], self.maps[index])

    def extended(self, more: Samples, axis: int = 0) -> Samples:
        return Samples(*(np.concatenate(pair, axis) for pair in zip(self, more, strict=True)))


class Claims(NamedTuple):
    """For each, ``side (|y|^2 - 2 alpha Re <u, y>) < level |u|^2`` by these multipliers.

    Of stability alone there is no u and no y.
    """

    alphas: Array
    sides: Array
    levels: Array
    #: The weight of each multiplier of the basis, ``(claims, maps, basis)``.
    weights: Array


class Verdicts(NamedTuple):
    is_proved: Array
    #: The samples that refute a claim, each with its claim and its violation.
    claim: Array
    excess: Array
    samples: Samples


class Lurie:
    """The linear rest of a square LFT with nonlinear blocks, in units that balance its signals.

    Its own outputs are ``(y - center u) / scale``. The rest must be stable for all its members.
    """

    def __init__(self, lft: LFT, basis: Multipliers, center: float, scale: float) -> None:
        self.basis, self.center, self.scale, self.channels = basis, center, scale, lft.channels
        self.is_odd = np.array([block.odd for block in lft.nonlinearities])
        rest = algebra.opened(lft)
        self.family = replace(rest.family, nodes=basis.frequencies)
        self.cells = (rest.tiling if basis.is_constant else tile(self.family)).cells
        self.size, self.units = rest.channels, np.ones(rest.channels)
        first, own = self.family.over(self.cells), slice(self.size)
        sizes = np.abs(self._in_units(first).vertices[first.is_proved][..., own, own])
        blocks = ((self.channels,) * 2,) + ((1, 1),) * len(self.is_odd)
        scales = balancing_scales(sizes.max(axis=(0, 1))[None], blocks)[0]
        self.units[self.channels :] = scales[1:] / scales[0]
        self.first = self._in_units(first)

    @property
    def variables(self) -> Array:
        """Which multipliers of the basis (columns) each map admits."""
        return self.is_odd[:, None] | (np.arange(self.basis.count) < self.basis.even_count)

    def survey(self, count: int) -> Samples:
        """Return about `count` samples, spread over the first cells, with each ball at 0."""
        cells, corners = self.cells, self.first.vertices.shape[1] // 2
        rising = np.flatnonzero(self.first.is_proved)
        rising = rising[np.argsort(cells.low[0, rising], kind="stable")]
        cell = rising[np.unique(np.linspace(0, len(rising) - 1, count).astype(int))]
        w = np.append(cells.low[0, cell], cells.high[0, cell[-1]])
        at = np.append(cell, cell[-1]), np.append(np.arange(len(cell)) % corners, corners)
        return Samples(w, self.first.vertices[at][:, : self.size, : self.size])

    def programs(self, samples: Samples, alphas: Array, sides: Array | None) -> Programs:
        """Return the programs for a row of samples each, or with no `sides` that of stability.

        The terms are minus ``|u|^2``, or for stability ``|w|^2``, then ``|y|^2``, ``2 Re <u, y>``,
        and what the real and the imaginary part of each map's multiplier weigh. The variables are
        the level, the weights of `variables`, and for a gain what those leave of their sum.
        """
        m, count = 0 if sides is None else self.channels, len(self.is_odd)
        maps, eye = samples.maps[..., -m - count :, -m - count :], np.eye(m + count)
        # The forms of each channel's output, of its input, and of their product.
        outputs = maps.conj()[..., None] * maps[..., None, :]
        inputs = np.broadcast_to(eye[..., None] * eye[:, None], outputs.shape)
        products = eye[..., None] * maps[..., None, :]
        supply = -inputs[:, :, : m or count], outputs[:, :, :m], products[:, :, :m] * 2
        terms = [each.sum(axis=2, keepdims=True) for each in supply] + [
            (outputs - inputs)[:, :, m:]
        ]

        owner, which = np.nonzero(self.variables)
        basis = self.basis.response(samples.w)[..., None, which] * np.eye(count)[:, owner]
        weights = [np.zeros((*samples.w.shape, len(supply), len(owner))), basis.real]
        if not self.basis.is_constant:
            terms.append(2j * products[:, :, m:])
            weights.append(basis.imag)
        padded = np.pad(np.concatenate(weights, axis=2), [(0, 0)] * 3 + [(1, int(m > 0))])
        padded[:, :, 0, 0] = 1
        fixed, forms = np.zeros((len(maps), 1, padded.shape[2])), np.concatenate(terms, axis=2)
        if sides is not None:
            fixed[:, 0, 1], fixed[:, 0, 2] = sides, -sides * alphas
        return Programs((forms + adjoint(forms)) / 2, fixed, padded)

    def weights_of(self, x: Array) -> Array:
        """Return the weights of `Claims` for the variables of `programs`."""
        weights = np.zeros((len(x), *self.variables.shape))
        weights[:, self.variables] = x[:, 1 : 1 + self.variables.sum()].clip(0)  # or no proof holds
        return weights

    def prove(self, claims: Claims, of_stability: bool = False) -> Verdicts:
        """Prove each claim at all frequencies and for all members, or find where it fails."""
        count, start = len(claims.alphas), self.channels * of_stability
        worst, found, own = np.zeros(count), [], slice(start, self.size)
        followed = _FEW_FOLLOWED if self.basis.is_constant else _MANY_FOLLOWED

        def settle(cells: Cells, patches: Patches, distinct: Cells, cell: Array) -> Cells:
            query, is_proved = cells.query, patches.is_proved[cell]
            bound, excess, vertex, balls, blame = bounds_of(
                self._diagonals(claims, self.channels - start, query, distinct, cell),
                patches.vertices[cell, :, start:, start:],
                patches.size[cell, own, own],
                patches.step[cell, :, own, own],
                patches.remainder[cell, :, own, own],
                self.family.balls,
            )
            bound[~is_proved], excess[~is_proved] = np.inf, -np.inf
            at = np.flatnonzero(excess > 0)
            w = np.where(self.family.corners[vertex[at], 0], cells.high[0, at], cells.low[0, at])
            maps = _frozen(patches.vertices[cell[at], vertex[at]], self.size, balls[at])
            found.append((query[at], excess[at], w, maps))
            np.maximum.at(worst, query, excess)

            is_open = bound > np.maximum(_LOCATED * excess, _MINOR * worst[query])
            # A claim that has failed needs no more than its worst places.
            order = np.lexsort((-np.where(is_open, excess, -np.inf), query))
            rank = np.arange(len(order)) - np.searchsorted(query[order], query[order])
            is_open[order] &= (rank < followed) | (worst[query[order]] == 0)
            return cells._replace(blame=patches.blame(blame, cell)).take(is_open)

        def examine(cells: Cells) -> Cells:
            distinct, cell = cells.distinct()
            return settle(cells, self._in_units(self.family.over(distinct)), distinct, cell)

        cell = np.tile(np.arange(len(self.cells.query)), count)
        first = settle(self.cells.for_each(count), self.first, self.cells, cell)
        most, is_proved = _MAX_OPEN_VERTICES >> len(self.cells.low), np.ones(count, bool)
        is_proved[refine(first, examine, self.family.cost, most, _MAX_VERTICES).query] = False
        claim, excess, w, maps = map(np.concatenate, zip(*found, strict=True))
        return Verdicts(is_proved & (worst == 0), claim, excess, Samples(w, maps))

    def _diagonals(
        self, claims: Claims, channels: int, query: Array, distinct: Cells, cell: Array
    ) -> Diagonals:
        """Return the form of the claim ``query[k]`` on ``distinct[cell[k]]``."""
        w = np.column_stack([distinct.low[0], distinct.high[0]])
        basis = self.basis.enclose(w, self.family.curve.folded_from)
        alphas, sides, levels, weights = (part[query] for part in claims)
        multipliers = basis.values[cell] @ weights.swapaxes(1, 2)
        bend = np.einsum("kb,knb->kn", basis.remainder[cell], weights)

        def after(of_channels: Array, of_maps: Array) -> Array:
            first = np.broadcast_to(of_channels[:, None, None], (len(query), 2, channels))
            return np.concatenate([first, of_maps], axis=2)

        return Diagonals(
            after(sides, multipliers.real),
            after(-sides * alphas, -1j * multipliers.imag),
            after(levels, multipliers.real),
            np.pad(bend, [(0, 0), (channels, 0)]),
            np.pad(np.abs(multipliers[:, 1] - multipliers[:, 0]), [(0, 0), (channels, 0)]),
        )

    def _in_units(self, patches: Patches) -> Patches:
        m, d, vertices = self.channels, self.size, patches.vertices.copy()
        rows = self.units / np.where(np.arange(d) < m, self.scale, 1)
        vertices[..., :m, :m] -= self.center * np.eye(m)
        vertices[..., :d, :] *= rows[:, None]
        vertices[..., :d] /= self.units
        ratios, size = rows[:, None] / self.units, patches.size.copy()
        size[:, :m, :m] += abs(self.center) * np.eye(m)
        return patches._replace(
            vertices=vertices,
            remainder=patches.remainder * ratios,
            step=patches.step * ratios,
            size=size * ratios,
        )


def _frozen(maps: Array, size: int, balls: Array) -> Array:
    """Return the members that these balls give."""
    if maps.shape[1] == size:
        return maps
    loop = np.eye(balls.shape[1]) - balls @ maps[:, size:, size:]
    returned = np.linalg.solve(loop, balls @ maps[:, size:, :size])
    return maps[:, :size, :size] + maps[:, :size, size:] @ returned
