"""Many small semidefinite programs at once, by the barrier method (Boyd and Vandenberghe, 2004).

Each minimises a *level* over ``x > 0`` of a fixed sum, such that some Hermitian forms stay negative
definite. Its iterates are strictly feasible, and no choice of units affects them. A general solver
takes a hundred times as long for each of these programs. The results are only ever proposals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._common import Array, adjoint

_MAX_STEPS = 150  # thirty usually do
_CENTRED = 1.0  # a squared Newton decrement from which the weight on the level is raised
_RAISE = 12.0  # that weight's factor
_TO_THE_WALL = np.array([0.99, 0.95, 0.85, 0.7, 0.5, 0.3])  # of the longest step, that are tried
_FREE_STEPS = np.array([0.1, 0.5, 1, 2, 6])  # and these multiples of Newton's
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


def minimize(programs: Programs, x: Array, is_done: Callable[..., Array]) -> Solutions:
    """Follow the central path from a strictly feasible x, until ``is_done(index, level, gap)``."""
    terms, _, weights = programs
    count, forms, _, size, _ = terms.shape
    # The terms are kept in the coordinates in which minus their form is the identity.
    values, vectors = np.linalg.eigh(-programs.forms(x))
    terms = _whitened(terms, vectors / np.sqrt(np.abs(values) + 1e-300)[..., None, :])
    degree = forms * size + x.shape[1]
    found = Solutions(x.copy(), np.full(count, np.inf), np.zeros(terms.shape[:3]))
    live, x, push = np.arange(count), x.copy(), np.zeros(count)
    for remaining in reversed(range(_MAX_STEPS)):
        traces = np.einsum("qclii->qcl", terms).real
        numbers = np.ascontiguousarray(terms).reshape(*terms.shape[:3], -1).view(float)
        flat = weights.reshape(len(live), -1, x.shape[1])
        products = (numbers @ numbers.swapaxes(2, 3) @ weights).reshape(flat.shape)
        slope = (traces.reshape(len(live), 1, -1) @ flat)[:, 0]
        push = np.where(push, push, -slope[:, 0])  # at first, that for which the level is centred
        centring, falling, decrement = _newton_steps(flat.swapaxes(1, 2) @ products, slope, x, push)

        is_centred = decrement < _CENTRED
        gap = np.where(is_centred, degree / push, np.inf)
        ends = (
            (is_centred & is_done(live, x[:, 0], gap)) | ~np.isfinite(decrement) | (not remaining)
        )
        for whole, part in zip(found, (x, gap, traces), strict=True):
            whole[live[ends]] = part[ends]
        if ends.all():
            break
        push = np.where(is_centred, _RAISE * push, push)
        step = centring + push[:, None] * falling
        if ends.any():
            live, x, push, step, terms, weights = (
                each[~ends] for each in (live, x, push, step, terms, weights)
            )
        rises, vectors = np.linalg.eigh(
            _combined((weights @ step[:, None, :, None])[..., 0], terms)
        )
        shrinks = np.hstack([rises.reshape(len(live), -1), -step[:, 1:] / x[:, 1:]])
        length = _best_length(shrinks, push * step[:, 0])
        x = x + length[:, None] * step
        terms = _whitened(terms, vectors / np.sqrt(1 - length[:, None, None] * rises)[..., None, :])
    return found


def _newton_steps(
    hessian: Array, slope: Array, x: Array, push: Array
) -> tuple[Array, Array, Array]:
    """Return the step without the level's weight, what a unit of that adds, and the decrement."""
    inverse = np.pad(1 / x[:, 1:], [(0, 0), (1, 0)])
    slope, diagonal = slope - inverse, np.arange(x.shape[1])
    hessian[:, diagonal, diagonal] += inverse**2
    units = 1 / np.sqrt(hessian[:, diagonal, diagonal])
    hessian *= units[:, :, None] * units[:, None]
    hessian[:, diagonal, diagonal] += _REGULARISER
    first, summed = np.zeros(x.shape), np.ones(x.shape)
    first[:, 0], summed[:, 0] = 1, 0
    sides = np.stack([slope, first, summed], axis=2) * units[..., None]
    solved = np.linalg.solve(hessian, sides) * units[..., None]
    across = solved[..., 2:] / solved[:, 1:, 2:].sum(axis=1, keepdims=True)
    centring, falling = np.moveaxis(
        across * solved[:, None, 1:, :2].sum(axis=2) - solved[..., :2], 2, 0
    )
    step = centring + push[:, None] * falling
    return centring, falling, -np.sum(slope * step, axis=1) - push * step[:, 0]


def _best_length(shrinks: Array, cost: Array) -> Array:
    """Return the length that about minimises ``length cost - sum(log(1 - length shrinks))``."""
    longest = 1 / np.maximum(shrinks.max(axis=1, keepdims=True), 1 / _FREE_STEPS[-1] ** 2)
    lengths = np.hstack([longest * _TO_THE_WALL, np.minimum(_FREE_STEPS, longest / 2)])
    values = lengths * cost[:, None] - np.log1p(-lengths[..., None] * shrinks[:, None]).sum(axis=2)
    return lengths[np.arange(len(lengths)), values.argmin(axis=1)]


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
