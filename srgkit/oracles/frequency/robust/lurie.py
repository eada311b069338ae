"""A linear system in feedback with static maps, and the IQCs that bound it.

By the theorem of Megretski and Rantzer (1997), the loop is stable and obeys a supply rate if

    supply(u, y) + sum(Re <M (z - w), z + w>) < 0

at every frequency, with one multiplier M for each map that all frequencies share. The barrier
method proposes multipliers from samples, and branch and bound proves them or returns the samples
that they fail on: an exchange method. Each sample is that of one member, if the system is a set.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._common import EPS, Array, adjoint
from ....dynamics import LFT, algebra
from ....dynamics.curves.refinement import Cells, refine
from ....dynamics.curves.scalings import balancing_scales
from ....dynamics.families.family import Patches
from ....dynamics.families.instability import tile
from ...forms import factorise
from ..s_procedure import SProcedure
from .barrier import Programs
from .multipliers import Multipliers

_MAX_OPEN_VERTICES = 2**16  # of one claim. More only follow a margin that round-off hides.
_LOCATED = 1.05  # a violation is known well enough once its cell's bound is this near to it
_MINOR = 0.3  # of the worst violation: a cell whose bound is below this can wait


class Samples(NamedTuple):
    """Responses of members, from (u, w) to (y, z), with their frequencies."""

    w: Array
    maps: Array

    def take(self, index: Array | slice) -> Samples:
        return Samples(self.w[index], self.maps[index])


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
        first = self.family.over(self.cells)
        blocks = ((self.channels,) * 2,) + ((1, 1),) * len(self.is_odd)
        peaks = np.abs(self._in_units(first).vertices[..., : self.size, : self.size]).max(
            axis=(0, 1)
        )
        scales = balancing_scales(peaks[None], blocks)[0]
        self.units[self.channels :] = scales[1:] / scales[0]
        self.first = self._in_units(first)

    @property
    def variables(self) -> Array:
        """Which multipliers of the basis (columns) each map admits."""
        return self.is_odd[:, None] | (np.arange(self.basis.count) < self.basis.even_count)

    def survey(self, count: int) -> Samples:
        """Return about `count` samples, spread over the first cells, with each ball at 0."""
        cell = np.argsort(self.cells.low[0], kind="stable")
        cell = cell[np.unique(np.linspace(0, len(cell) - 1, count).astype(int))]
        half = self.first.vertices.shape[1] // 2
        vertex = np.append(np.arange(len(cell)) % half, half)
        w, cell = (
            np.append(self.cells.low[0, cell], self.cells.high[0, cell[-1]]),
            np.append(cell, cell[-1]),
        )
        return Samples(w, self.first.vertices[cell, vertex, : self.size, : self.size])

    def programs(self, samples: Samples, alphas: Array, sides: Array | None) -> Programs:
        """Return the programs for a row of samples each, or with no `sides` that of stability.

        The variables are the level, the weights of `variables`, and what those leave of their sum.
        """
        m, count = self.channels if sides is not None else 0, len(self.is_odd)
        maps = samples.maps[..., self.channels - m :, self.channels - m :]
        eye = np.eye(m + count)
        squares = maps.conj()[..., None] * maps[..., None, :]
        crosses, own = eye[..., None] * maps[..., None, :], eye[..., None] * eye[:, None]
        parts = [
            -(own[:m] if m else own).sum(axis=0, keepdims=True)
            + np.zeros(squares[..., :1, :, :].shape),
            squares[..., :m, :, :].sum(axis=-3, keepdims=True),
            (crosses + adjoint(crosses))[..., :m, :, :].sum(axis=-3, keepdims=True),
            (squares - own)[..., m:, :, :],
        ]
        responses = self.basis.response(samples.w)[..., None, :]
        owner, which = np.nonzero(self.variables)
        responses = responses[..., which] * (owner == np.arange(count)[:, None])
        weights = [np.zeros((*samples.w.shape, 3, len(owner))), responses.real]
        if not self.basis.is_constant:
            parts.append(1j * (crosses - adjoint(crosses))[..., m:, :, :])
            weights.append(responses.imag)
        padded = np.pad(np.concatenate(weights, axis=2), [(0, 0)] * 3 + [(1, int(m > 0))])
        padded[:, :, 0, 0] = 1
        fixed = np.zeros((len(maps), 1, padded.shape[2]))
        if sides is not None:
            fixed[:, 0, 1], fixed[:, 0, 2] = sides, -sides * alphas
        return Programs(np.concatenate(parts, axis=2), fixed, padded)

    def weights_of(self, x: Array) -> Array:
        """Return the weights of `Claims` for the variables of `programs`."""
        weights = np.zeros((len(x), *self.variables.shape))
        weights[:, self.variables] = x[:, 1 : 1 + self.variables.sum()]
        return weights

    def prove(self, claims: Claims, of_stability: bool = False) -> Verdicts:
        """Prove each claim at all frequencies and for all members, or find where it fails."""
        count, start = len(claims.alphas), self.channels * of_stability
        worst, found = np.zeros(count), []

        def settle(cells: Cells, patches: Patches, distinct: Cells, cell: Array) -> Cells:
            bound, excess, blame, samples = self._bounds(
                claims, start, cells, patches, distinct, cell
            )
            refutes = excess > 0
            found.append((cells.query[refutes], excess[refutes], *samples.take(refutes)))
            np.maximum.at(worst, cells.query, excess)
            is_open = bound > np.maximum(_LOCATED * excess, _MINOR * worst[cells.query])
            return cells._replace(blame=patches.blame(blame, cell)).take(is_open)

        def examine(cells: Cells) -> Cells:
            distinct, cell = cells.distinct()
            return settle(cells, self._in_units(self.family.over(distinct)), distinct, cell)

        cell = np.tile(np.arange(len(self.cells.query)), count)
        first = settle(self.cells.for_each(count), self.first, self.cells, cell)
        most = _MAX_OPEN_VERTICES >> len(self.cells.low)
        is_proved = np.ones(count, bool)
        is_proved[refine(first, examine, self.family.cost, most).query] = False
        claim, excess, w, maps = map(np.concatenate, zip(*found, strict=True))
        return Verdicts(is_proved & (worst == 0), claim, excess, Samples(w, maps))

    def _bounds(
        self,
        claims: Claims,
        start: int,
        cells: Cells,
        patches: Patches,
        distinct: Cells,
        cell: Array,
    ) -> tuple[Array, Array, Array, Samples]:
        """Bound the scaled form's top eigenvalue on each pair, where it is not negative.

        Return too its estimate at the worst vertex, each axis's blame, and that vertex. The form is
        ``N* a N + N* b + b* N - c`` for diagonal a, b and c, on the channels from `start`.
        """
        query, own, count = cells.query, slice(start, self.size), patches.vertices.shape[1]
        ends = self.basis.enclose(
            np.array([distinct.low[0], distinct.high[0]]).T, self.family.curve.folded_from
        )
        weights = claims.weights[query]
        multipliers = np.einsum("keb,knb->ken", ends.values[cell], weights)
        bends = np.einsum("kb,knb->kn", ends.remainder[cell], weights)
        m, sides = self.channels - start, claims.sides[query]

        def with_supply(of_channels: Array, of_maps: Array) -> Array:
            first = np.broadcast_to(of_channels[:, None, None], (len(query), 2, m))
            return np.concatenate([first, of_maps], axis=2)

        a = with_supply(sides, multipliers.real)
        b = with_supply(-sides * claims.alphas[query], -1j * multipliers.imag)
        c = with_supply(claims.levels[query], multipliers.real)
        moves = (np.abs(np.diff(multipliers, axis=1))[:, 0], bends)
        units, allowances = _allowances(
            [np.abs(each).max(axis=1) for each in (a, b, c)],
            [np.pad(each, [(0, 0), (m, 0)]) for each in moves],
            *(
                part[..., own, own][cell]
                for part in (patches.size, patches.step, patches.remainder)
            ),
        )
        allowance = allowances.sum(axis=1) + 16 * self.size * EPS
        is_known = patches.is_proved[cell] & np.isfinite(allowance).all(axis=1)
        allowance[~is_known], units[~is_known] = 0, 1

        maps = patches.vertices[..., start:, start:][cell]
        a, b, c = (each.repeat(count // 2, axis=1) for each in (a, b, c))
        tops, vectors, members = self._top_eigenpairs(
            maps, a, b, c - (allowance / units**2)[:, None], units
        )
        pair, vertex = np.arange(len(query)), tops.argmax(axis=1)
        bound, shares = tops[pair, vertex], np.abs(vectors[pair, vertex]) ** 2
        excess = np.where(is_known, bound - np.sum(shares * allowance, axis=1), -np.inf)
        w = np.where(vertex < count // 2, cells.low[0], cells.high[0])
        whole = patches.vertices[cell, vertex]
        worst = _frozen(whole, self.size, members[pair, vertex])
        blame = np.einsum("kai,ki->ka", allowances, shares)
        return np.where(is_known, bound, np.inf), excess, blame, Samples(w, worst)

    def _top_eigenpairs(
        self, maps: Array, a: Array, b: Array, c: Array, units: Array
    ) -> tuple[Array, Array, Array]:
        """Return each scaled form's top eigenpair and worst balls. A negative one gives -1."""
        (pairs, count, d), balls = a.shape, self.family.balls
        maps = maps.copy()
        maps[..., :d] *= units[:, None, None]
        signals, diagonal = maps[..., :d, :], np.arange(d)
        forms = adjoint(signals) @ (a[..., None] * signals)
        cross = (b.conj() * units[:, None])[..., None] * signals
        forms[..., :d, :] += cross
        forms[..., :d] += adjoint(cross)
        forms[..., diagonal, diagonal] -= c * units[:, None] ** 2
        forms, maps = forms.reshape(-1, *forms.shape[2:]), maps.reshape(-1, *maps.shape[2:])
        members = np.zeros((len(maps), maps.shape[2] - d, maps.shape[1] - d), complex)
        if balls:
            maps[:, :d] *= np.sqrt(np.abs(a)).reshape(-1, d, 1)
            tops, worst = SProcedure(maps, d, balls).largest(forms)
            members, vectors = (
                _balls_between(worst[:, d:], (maps[:, d:] @ worst[..., None])[..., 0], balls),
                worst[:, :d],
            )
            tops = np.where(tops < 0, -1, tops + EPS)
        else:
            tops, vectors = np.full(len(forms), -1.0), np.zeros((len(forms), d), complex)
            fails = ~np.array(factorise(-forms), bool)
            values, found = np.linalg.eigh(forms[fails])
            tops[fails], vectors[fails] = np.maximum(values[:, -1], EPS), found[..., -1]
        return (
            tops.reshape(pairs, count),
            vectors.reshape(pairs, count, d),
            members.reshape(pairs, count, *members.shape[1:]),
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


def _allowances(
    sizes: list[Array], moves: list[Array], size: Array, step: Array, remainder: Array
) -> tuple[Array, Array]:
    """Return units for the form, and for each axis a diagonal above its distance from its chord.

    `sizes` bound the diagonals a, b and c, and `moves` are the step and the remainder of each.
    An error below E entry by entry is below the row sums of E, in any units.
    """
    (a, b, c), (coefficient_step, bend) = sizes, moves
    a, b, c = a + bend, b + bend, c + bend
    with np.errstate(all="ignore"):
        scale = np.einsum("ki,kij->kj", a, size**2) + 2 * b * np.einsum("kii->ki", size) + c
        units = 1 / np.sqrt(scale)
        size, step, remainder = (
            size[:, None] * units[:, None, None],
            step * units[:, None, None],
            remainder * units[:, None, None],
        )
        a, b, bend, coefficient_step, units_ = (
            each[:, None] for each in (a, b, bend, coefficient_step, units)
        )

        def squared(first: Array, weight: Array, second: Array) -> Array:
            """Return the row sums of ``first' weight second`` and of its transpose."""
            rows = (weight * second.sum(axis=-1))[..., None] * first
            return (rows + (weight * first.sum(axis=-1))[..., None] * second).sum(axis=-2)

        def crossed(weight: Array, maps: Array) -> Array:
            weighted = (weight * units_)[..., None] * maps
            return weighted.sum(axis=-1) + weighted.sum(axis=-2)

        found = squared(step, a / 8, step) + squared(remainder, a, size) + crossed(b, remainder)
        # Along the frequency, the multipliers move too.
        own = squared(size, bend / 2, size) + crossed(bend, size) + bend * units_**2
        own += squared(step[:, :1], coefficient_step / 4, size) + crossed(
            coefficient_step / 4, step[:, :1]
        )
        found[:, :1] += own
    return units, found


def _balls_between(w: Array, z: Array, balls: tuple[tuple[int, int], ...]) -> Array:
    """Return the block-diagonal matrices of norm 1 that turn each z towards its w."""
    of_w, of_z = (np.eye(len(balls)).repeat(sizes, 1) for sizes in zip(*balls, strict=True))
    w, z = (
        v / (np.sqrt(np.abs(v) ** 2 @ own.T) @ own + 1e-300) for v, own in ((w, of_w), (z, of_z))
    )
    return np.nan_to_num(w[:, :, None] * z.conj()[:, None] * (of_w.T @ of_z))


def _frozen(maps: Array, size: int, balls: Array) -> Array:
    """Return the members that these balls give."""
    if not balls.size:
        return maps
    loop = np.eye(balls.shape[1]) - balls @ maps[:, size:, size:]
    return maps[:, :size, :size] + maps[:, :size, size:] @ np.linalg.solve(
        loop, balls @ maps[:, size:, :size]
    )
