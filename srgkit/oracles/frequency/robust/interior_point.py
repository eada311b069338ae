"""Many small semidefinite programs at once, by a primal-dual interior-point method.

Each minimises a *level* over ``x > 0`` of a fixed sum, such that some Hermitian forms stay negative
definite. The steps are those of Mehrotra (1992), in the scaling of Nesterov and Todd (1998). The
iterates are strictly feasible, and only ever proposals. A general solver takes one program at a
time, and one SRG needs hundreds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._common import EPS, TINY, Array, adjoint

_MAX_STEPS = 60  # a dozen usually do
_TO_THE_WALL = 0.95  # of the longest step that stays feasible
_LEAST_CENTRING = 0.02  # of the gap, that a step aims to leave. Centred iterates have a margin.
_REGULARISER = 1e-13  # of the Hessian's diagonal, for multipliers that no sample tells apart


class Programs(NamedTuple):
    """Each form is ``sum(coefficients * terms)``, with ``coefficients = fixed + weights @ x``.

    The first axis is that of the programs, and the next that of their forms. ``x[0]`` is the level.
    """

    #: ``(programs, forms, terms, size, size)``
    terms: Array
    #: ``(programs, 1, terms)``
    fixed: Array
    #: ``(programs, forms, terms, variables)``
    weights: Array

    def forms(self, x: Array) -> Array:
        coefficients = self.fixed + (self.weights @ x[:, None, :, None])[..., 0]
        return _combined(coefficients, self.terms)


class Solutions(NamedTuple):
    x: Array
    #: About how far each level is above the least.
    gap: Array
    #: What the dual variable of each form makes of each term, but for a factor.
    duals: Array


class _Step(NamedTuple):
    """The change of x and of its dual, and of the slack and the dual of each form."""

    x: Array
    z: Array
    slack: Array
    dual: Array


class _Iterate(NamedTuple):
    """The terms are in the coordinates in which each form's slack and dual are `diag(roots)`."""

    x: Array
    #: The dual of ``x[1:] > 0``.
    z: Array
    roots: Array
    terms: Array
    weights: Array
    #: What the dual lacks of being feasible, in units of the level.
    residual: Array

    @property
    def gap(self) -> Array:
        return np.square(self.roots).sum(axis=(1, 2)) + (self.x[:, 1:] * self.z).sum(axis=1)

    @property
    def degree(self) -> int:
        return self.roots[0].size + self.z.shape[1]


def minimize(programs: Programs, x: Array, is_done: Callable[..., Array]) -> Solutions:
    """Descend from a strictly feasible x, until ``is_done(index, level, gap)``."""
    now, live = _start(programs, x), np.arange(len(x))
    found = Solutions(x.copy(), np.full(len(x), np.inf), np.zeros(programs.terms.shape[:3]))
    for _ in range(_MAX_STEPS):
        gap, duals = now.gap + now.residual, np.einsum("qclii,qci->qcl", now.terms.real, now.roots)
        is_sound = np.isfinite(duals).all(axis=(1, 2)) & (gap > EPS * np.abs(now.x[:, 0]))
        for whole, part in zip(found, (now.x, gap, duals), strict=True):
            whole[live[is_sound]] = part[is_sound]
        goes_on = is_sound & ~is_done(live, now.x[:, 0], gap)
        if not goes_on.any():
            break
        live, now = live[goes_on], _advanced(_Iterate(*(part[goes_on] for part in now)))
    return found


def _start(programs: Programs, x: Array) -> _Iterate:
    """Return the point whose duals are a multiple of the slacks' inverses, and suit the level."""
    values, vectors = np.linalg.eigh(-programs.forms(x))
    terms = _whitened(programs.terms, vectors / np.sqrt(np.abs(values) + TINY)[..., None, :])
    mean = -1 / np.einsum("qclii,qcl->q", terms.real, programs.weights[..., 0])
    root = np.sqrt(mean)[:, None, None]
    now = _Iterate(
        x,
        mean[:, None] / x[:, 1:],
        root + 0 * values,
        root[..., None, None] * terms,
        programs.weights,
        mean,
    )
    return now._replace(residual=now.gap)


def _advanced(now: _Iterate) -> _Iterate:
    """Take a step of the predictor and the corrector."""
    x, z, roots, terms, weights, residual = now
    solve, size = _newton_solver(now), roots.shape[2]
    both = np.sqrt(roots[..., None] * roots[..., None, :])

    guess = solve(np.zeros(both.shape), np.zeros(z.shape))
    changes = np.linalg.eigvalsh(guess.slack / both)
    length = np.minimum(
        _length(changes, guess.x[:, 1:] / x[:, 1:]), _length(-1 - changes, guess.z / z)
    )
    goal = np.maximum((1 - length) ** 2, _LEAST_CENTRING) * now.gap / now.degree
    product = guess.slack @ guess.dual
    aim = 2 * goal[:, None, None, None] * np.eye(size) - product - adjoint(product)
    step = solve(
        aim / (roots[..., None] + roots[..., None, :]), goal[:, None] - guess.x[:, 1:] * guess.z
    )

    changes, vectors = np.linalg.eigh(step.dual / both)
    primal = _length(np.linalg.eigvalsh(step.slack / both), step.x[:, 1:] / x[:, 1:])
    dual = _length(changes, step.z / z)
    factor = np.sqrt(roots[..., None] * (1 + dual[:, None, None] * changes)[..., None, :]) * vectors
    slack = roots[..., None] * np.eye(size) + primal[:, None, None, None] * step.slack
    squares, vectors = np.linalg.eigh(adjoint(factor) @ slack @ factor)
    roots = np.sqrt(np.abs(squares) + TINY)
    return _Iterate(
        x + primal[:, None] * step.x,
        z + dual[:, None] * step.z,
        roots,
        _whitened(terms, factor @ vectors / np.sqrt(roots)[..., None, :]),
        weights,
        (1 - dual) * residual,
    )


def _newton_solver(now: _Iterate) -> Callable[[Array, Array], _Step]:
    """Return the step as a function of its aims for the forms' new duals, and for ``x z``."""
    x, z, roots, terms, weights, _ = now
    numbers = terms.reshape(*terms.shape[:3], -1).view(float)
    flat, diagonal = weights.reshape(len(x), -1, x.shape[1]), np.arange(x.shape[1])
    products = numbers @ numbers.swapaxes(2, 3) @ weights
    hessian = flat.swapaxes(1, 2) @ products.reshape(flat.shape)
    hessian[:, diagonal[1:], diagonal[1:]] += z / x[:, 1:]
    units = 1 / np.sqrt(hessian[:, diagonal, diagonal])[..., None]
    hessian *= units * units.swapaxes(1, 2)
    hessian[:, diagonal, diagonal] += _REGULARISER

    def solve(aim: Array, products: Array) -> _Step:
        pulls = numbers @ (aim + 0j).reshape(*aim.shape[:2], -1).view(float)[..., None]
        slope = (pulls.reshape(len(x), 1, -1) @ flat)[:, 0]
        slope += np.column_stack([np.ones(len(x)), -products / x[:, 1:]])
        sides = np.stack([slope, np.broadcast_to(diagonal > 0, x.shape)], axis=2)
        down, across = np.moveaxis(units * np.linalg.solve(hessian, units * sides), 2, 0)
        dx = across * (down[:, 1:].sum(axis=1) / across[:, 1:].sum(axis=1))[:, None] - down
        rise = _combined((weights @ dx[:, None, :, None])[..., 0], terms)
        dual = aim + rise - roots[..., None] * np.eye(roots.shape[2])
        return _Step(dx, (products - z * dx[:, 1:]) / x[:, 1:] - z, -rise, dual)

    return solve


def _length(*changes: Array) -> Array:
    """Return the length of a step, up to 1, that keeps positive what has these relative changes."""
    fall = np.max([-each.reshape(len(each), -1).min(axis=1) for each in changes], axis=0)
    return _TO_THE_WALL / np.maximum(fall, _TO_THE_WALL)


def _combined(coefficients: Array, terms: Array) -> Array:
    numbers = np.ascontiguousarray(terms).reshape(*terms.shape[:3], -1).view(float)
    return (
        (coefficients[:, :, None] @ numbers)
        .view(complex)
        .reshape(*terms.shape[:2], *terms.shape[3:])
    )


def _whitened(terms: Array, basis: Array) -> Array:
    """Return ``basis* term basis`` for Hermitian terms, by two long products for each form."""
    tall = (*terms.shape[:2], -1, terms.shape[-1])
    half = (terms.reshape(tall) @ basis).reshape(terms.shape)
    return (adjoint(half).reshape(tall) @ basis).reshape(terms.shape)
