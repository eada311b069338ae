"""The search for members with a pole on the stability boundary.

It follows rays from the centre, to the least factor on all ranges and sizes at which
``I - N22 Delta`` turns singular. It proves nothing of the members that it does not try.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._common import Array
from ..blocks.parameter import Parameter, ParametricBlock, parameters_of
from ..curves.refinement import Cells
from ..curves.scalings import aligned_blocks
from ..statespace.realization import frequencies_between
from .family import Family

_RAYS = 24  # that one search follows
_AT_THE_ENDS = 4  # further ones, at the frequencies 0 and infinity
_MAX_CORNERS = 64  # of the box, whose rays are surveyed
_ZOOMED = 2  # of the highest peaks, which are also tried at some multiples of their frequency
_ZOOM = np.geomspace(0.8, 1.25, 16)
_SURVEYED = 150  # frequencies
_NEWTON_STEPS, _SECANT_STEPS = 14, 12  # five usually do
_LONGEST_STEP = 0.7  # in the logarithms of the factor and the frequency
_NUDGE = 1e-7  # of those, for a difference quotient
_SINGULAR = 1e-8  # the distance of an eigenvalue from 1 that is taken for round-off
_OVERSHOOT = 1e-5  # by which an eigenvalue is aimed beyond 1, for smaller balls to make it exact
_FACTORS = 1e-9, 1e6  # between which rays are followed


class Singularity(NamedTuple):
    """A member that has a pole on the stability boundary."""

    #: On the ranges and sizes that grow, the least that holds it.
    factor: float
    w: float
    coordinates: dict[Parameter, float]
    #: The response at w of each unknown that is no parameter's, by its place.
    balls: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Rays:
    """The members of a family along rays from its centre. All parameters are real here."""

    family: Family
    #: Which unknowns grow along a ray. The others keep the size 1.
    grows: tuple[bool, ...]

    @property
    def factor(self) -> float:
        """That of the family itself."""
        return self.family.factors[self.grows.index(True)]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self.family.unknowns)

    def from_corners(self, w: Array | None = None) -> Singularity | None:
        """Survey the rays through the corners of the box, and follow the most promising."""
        if w is None:
            w = self.family.center.grid[: -1 : len(self.family.center.grid) // _SURVEYED + 1]
            w = np.append(w, np.inf)
            w = np.union1d(w, frequencies_between(w[:-1], w[1:], 0.5))
        count = len(self.parameters)
        corners = np.array(
            [*product((-1.0, 1.0), repeat=count)]
            if 2**count <= _MAX_CORNERS
            else np.random.default_rng(0).choice([-1.0, 1.0], (_MAX_CORNERS, count))
        )
        loops = np.tile(self._loops(w), (len(corners), 1, 1))
        w, rays = np.tile(w, len(corners)), corners.repeat(len(w), axis=0)
        found = []
        if count:
            # A short way out, each block is linear in the factor.
            gains = self._real_gains(w, rays, np.full(len(w), _NUDGE)) / _NUDGE
            roots = np.linalg.eigvals(self._among_parameters(loops) * gains[:, None])
            promise = np.maximum(roots.real - np.abs(roots.imag), 0).max(axis=1)
            table = promise.reshape(len(corners), -1)
            # A delay promises much at high frequencies, and would crowd out the ends of the axis.
            at_ends = table * np.isin(w, [0, np.inf]).reshape(table.shape)
            best = np.union1d(_most_promising(table), _most_promising(at_ends)[:_AT_THE_ENDS])
            found.append(self._by_parameters(w[best], rays[best], 1 / promise[best]))
        if self._balls:
            factors = np.full(
                len(w), min([self.factor, *(each.factor / 2 for each in found if each)])
            )
            promise = self._roots(loops, w, rays, factors)[0]
            best = _most_promising(np.abs(promise).reshape(len(corners), -1))
            near = (w[best[:_ZOOMED], None] * _ZOOM).ravel()
            best = np.append(best, best[:_ZOOMED].repeat(len(_ZOOM)))
            found.append(
                self._by_balls(
                    np.append(w[best[: -len(near) or None]], near), rays[best], factors[best]
                )
            )
        return first_of(found)

    def through(self, cells: Cells) -> Singularity | None:
        """Follow the rays through the vertices of some of the cells."""
        corners, count = self.family.corners, len(cells.query)
        cell = np.linspace(0, count - 1, min(count, _RAYS)).astype(int)
        vertices = np.where(corners, cells.high.T[cell, None], cells.low.T[cell, None])
        if not self.family.parameters:
            return self.from_corners(np.unique(vertices))
        axes = 1 + len(self.parameters)
        vertices = np.unique(vertices[..., :axes].reshape(-1, axes), axis=0)
        w, points = vertices[:, 0], vertices[:, 1:]
        factors, found = np.maximum(np.abs(points).max(axis=1), _NUDGE), []
        roots = np.linalg.eigvals(self._real_loops(w, points, np.ones(len(w))))
        best = np.argsort(np.abs(roots - 1).min(axis=1) + factors / self.factor)[:_RAYS]
        found.append(self._by_parameters(w[best], (points / factors[:, None])[best], factors[best]))
        if self._balls:
            rays, factors = points / self.factor, np.full(len(w), self.factor)
            best = np.argsort(-np.abs(self._roots(self._loops(w), w, rays, factors)[0]))[:_RAYS]
            found.append(self._by_balls(w[best], rays[best], factors[best]))
        return first_of(found)

    def _by_parameters(self, w: Array, rays: Array, factors: Array) -> Singularity | None:
        """Find a zero of the determinant by Newton's method, with all balls at 0."""
        if not len(w):
            return None
        moves = np.exp(_NUDGE * np.eye(3, 2, -1))[:, :, None]
        for _ in range(_NEWTON_STEPS):
            factors = np.clip(factors, *_FACTORS)
            near_factors, near_w = (moves * [factors, w]).swapaxes(0, 1).reshape(2, -1)
            loops = self._real_loops(near_w, np.tile(rays, (3, 1)), near_factors)
            here, *near = np.linalg.det(np.eye(loops.shape[-1]) - loops).reshape(3, -1)
            slopes = ((np.array(near) - here) / _NUDGE).T
            inverse = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1), _SINGULAR)
            steps = -np.einsum("kij,jk->ik", inverse, np.array([here.real, here.imag]))
            steps /= np.maximum(np.abs(steps).max(axis=0) / _LONGEST_STEP, 1)
            factors, w = np.exp(steps) * [factors, w]
            if np.abs(steps).max() < _SINGULAR:
                break
        roots = np.linalg.eigvals(self._real_loops(w, rays, factors))
        factors = np.where(np.abs(roots - 1).min(axis=1) < _SINGULAR, factors, np.inf)
        return self._member(w, rays, factors, np.zeros((len(w), *self._ball_ports[::-1])))

    def _by_balls(self, w: Array, rays: Array, factors: Array) -> Singularity | None:
        """Find by secants the factors at which the balls can give the loop the eigenvalue 1."""
        if not len(w):
            return None
        loops, (safe, least) = self._loops(w), np.outer([0, np.inf], np.ones(len(w)))
        balls = np.zeros((len(w), *self._ball_ports[::-1]), complex)
        before = None
        for _ in range(_SECANT_STEPS):
            roots, aligned = self._roots(loops, w, rays, factors)
            aligned /= np.where(roots, roots, 1)[:, None, None]
            # At the ends of the axis, a real system has a real response.
            imaginary, size = np.abs([aligned.imag, aligned]).max(axis=(2, 3))
            is_real = imaginary <= _SINGULAR * size
            is_hit = (np.abs(roots) >= 1) & (is_real | ((w > 0) & (w < np.inf)))
            balls[is_hit] = aligned[is_hit]
            safe, least = np.where(is_hit, [safe, factors], [factors, least])
            with np.errstate(all="ignore"):
                # The size that the balls lack is about linear in the factor.
                lack = factors * ((1 + _OVERSHOOT) / np.abs(roots) - 1)
                slope = -1 if before is None else (lack - before[1]) / (factors - before[0])
                guess, before = factors - lack / slope, (factors, lack)
            is_settled = is_hit & (np.abs(lack) < _OVERSHOOT * factors)
            if (is_settled | (safe >= least.min())).all():
                break
            middle = np.where(np.isinf(least), 2 * safe, (safe + least) / 2)
            guess = np.where((safe < guess) & (guess < least), guess, middle)
            factors = np.where(is_settled, factors, np.clip(guess, *_FACTORS))
        return self._member(w, rays, least, balls)

    def _roots(self, loops: Array, w: Array, rays: Array, factors: Array) -> tuple[Array, Array]:
        """Return the largest eigenvalue that the balls were found to give, and those balls."""
        (z, k), gains = self._ball_ports, self._real_gains(w, rays, factors)
        returned = np.eye(gains.shape[1]) - loops[:, z:, k:] * gains[:, None]
        sent = np.linalg.pinv(returned) @ loops[:, z:, :k] if gains.size else loops[:, z:, :k]
        loops = loops[:, :z, :k] + (loops[:, :z, k:] * gains[:, None]) @ sent
        blocks = tuple(self.family.unknowns[place].shape for place in self._balls)
        sizes = np.where([self.grows[place] for place in self._balls], factors[:, None], 1)
        sizes = sizes.repeat([outputs for outputs, _ in blocks], axis=1)
        aligned = sizes[:, :, None] * aligned_blocks(loops * sizes[:, None], blocks)
        for place, at in self._balls.items():  # equal blocks are one operator
            aligned[at] = aligned[
                self._balls[self.family.unknowns.index(self.family.unknowns[place])]
            ]
        roots = np.linalg.eigvals(aligned @ loops)
        return roots[np.arange(len(w)), np.abs(roots).argmax(axis=1)], aligned

    def _member(self, w: Array, rays: Array, factors: Array, balls: Array) -> Singularity | None:
        if np.isinf(factors[k := _rank(factors, w).argmin()]):
            return None
        at = self._coordinates(rays, np.minimum(factors, _FACTORS[1]))[k].tolist()
        parts = {place: balls[where][k] for place, where in self._balls.items()}
        return Singularity(
            float(factors[k]), w[k], dict(zip(self.parameters, at, strict=True)), parts
        )

    def _real_loops(self, w: Array, rays: Array, factors: Array) -> Array:
        return self._among_parameters(self._loops(w)) * self._real_gains(w, rays, factors)[:, None]

    def _among_parameters(self, loops: Array) -> Array:
        return loops[:, self._ball_ports[0] :, self._ball_ports[1] :]

    def _loops(self, w: Array) -> Array:
        """Return N22, with the balls' ports before the parameters'."""
        unknowns, (p, m) = self.family.unknowns, self.family.shape
        is_real = np.array([isinstance(block, ParametricBlock) for block in unknowns])
        columns, rows = (
            np.argsort(is_real.repeat(sizes), kind="stable")
            for sizes in zip(*(block.shape for block in unknowns), strict=True)
        )
        return self.family.center.response(w)[:, p + rows[:, None], m + columns]

    def _real_gains(self, w: Array, rays: Array, factors: Array) -> Array:
        at = dict(zip(self.parameters, self._coordinates(rays, factors).T, strict=True))
        values = [block.value(w, at[block.parameter]) for block in self._real]
        return np.array(values, complex).reshape(-1, len(w)).T

    def _coordinates(self, rays: Array, factors: Array) -> Array:
        points = rays * factors[:, None]
        for block in self._real:
            axis = self.parameters.index(block.parameter)
            points[:, axis] = np.clip(points[:, axis], *block.domain)
        return points

    @cached_property
    def _real(self) -> list[ParametricBlock]:
        return [block for block in self.family.unknowns if isinstance(block, ParametricBlock)]

    @cached_property
    def _balls(self) -> dict[int, tuple[slice, slice, slice]]:
        """Where each ball lies in a stack of all their block diagonals, by its place."""
        found, row, column = {}, 0, 0
        for place, block in enumerate(self.family.unknowns):
            if not isinstance(block, ParametricBlock):
                outputs, inputs = block.shape
                found[place] = np.s_[:, row : row + outputs, column : column + inputs]
                row, column = row + outputs, column + inputs
        return found

    @cached_property
    def _ball_ports(self) -> tuple[int, int]:
        """The numbers of all the balls' inputs z and outputs w."""
        shapes = [self.family.unknowns[place].shape for place in self._balls]
        return sum(z for _, z in shapes), sum(w for w, _ in shapes)


def _most_promising(table: Array) -> Array:
    """Return the flat indices of the highest peaks along the rows."""
    edge = np.zeros((len(table), 1))
    beside = np.hstack([edge, table, edge])
    heights = np.where((table >= beside[:, :-2]) & (table >= beside[:, 2:]), table, 0).ravel()
    best = np.argsort(-heights)[:_RAYS]
    return best[heights[best] > 1 / _FACTORS[1]]


def first_of(found: Iterable[Singularity | None]) -> Singularity | None:
    """Return the one of least factor."""
    return min(filter(None, found), key=lambda each: _rank(each.factor, each.w), default=None)


def _rank(factor: Any, w: Any) -> Any:
    """Let an end of the axis win over the members that Newton's method finds on the way to it."""
    return factor * (1 - _OVERSHOOT * (np.isinf(w) | (w == 0)))
