"""Gains of plain matrices, where there is nothing between the samples to prove.

For a large one, such as that of a long horizon, the top eigenvector of a form is guessed by the
Rayleigh-Ritz method, and one Cholesky factorisation of ``level I - form`` proves a level just above
its value. If that fails, the factor at a higher level improves the guess.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._common import EPS, TINY, Array, adjoint, in_batches
from ..base import MIN, Answer
from ..quadratic_forms import (
    Forms,
    rounded_outward,
    signed_gain,
    srg_points,
    top_eigenpair,
    touching_points,
)
from .bands import Bands, Factorise, denominator_of, dense_factoriser

_SMALL = 32  # up to this size, all eigenvalues of a batch cost less than the top one of each
_LARGE = 250  # from this size, a guess and its proof cost less than an eigenvalue problem
_QUERIES_AT_ONCE = 64  # which bounds the memory of their Krylov spaces

_STEPS, _INVERSE_STEPS = 24, 5  # the sizes of the Krylov spaces of the form and of the factor
_GROWTH = 16.0  # of the distance above the guess, until a level is proved
_MAX_TRIALS = 30  # after which the eigenvalue problem is solved outright
_ALLOWANCE = 0.1  # the share of the accuracy that a proof may lose
_LOW_RANK = 12  # more modes than this seldom grow at one rate
_QUICK = 1e-6  # a band that loses no more than this makes factors cheaper than Krylov spaces


class MatrixGains:
    """Answers queries about a stack of matrices of norm about 1."""

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.forms = Forms(stack, stack)
        self.large: _LargeForms | None = None
        if len(stack) == 1 and stack.shape[1] >= _LARGE:
            self.large = _LargeForms(stack[0], self.forms.square[0], self.forms.linear[0])
            self.core, self.residual = _compressed(stack[0])

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        if self.large and self.residual <= accuracy.min() / 2:
            gains, near, _ = MatrixGains(self.core[None])(alphas, sides, accuracy)
            return Answer(np.maximum(gains + sides * self.residual, 0), near)
        count, size = self.stack.shape[:2]
        values, points = np.empty(len(alphas)), np.empty(len(alphas), complex)
        if count == 1 and size > _SMALL:
            for batch in in_batches(len(alphas), 1, _QUERIES_AT_ONCE):
                values[batch], vectors = self._top(alphas[batch], sides[batch], accuracy[batch])
                points[batch] = srg_points(vectors, vectors @ self.stack[0].T)
        else:
            for batch in in_batches(len(alphas), count * size * size):
                table = self.forms.table(alphas[batch], sides[batch])
                values[batch], best = table.max(axis=1), self.stack[table.argmax(axis=1)]
                points[batch] = touching_points(best, alphas[batch], sides[batch])
        signed = rounded_outward(
            signed_gain(values, alphas, sides), alphas, sides, size**0.25, size
        )
        return Answer(np.abs(signed), points)

    def _top(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return the top eigenvalue and its vector for each query about a single matrix."""
        if self.large:
            return self.large.top(alphas, sides, accuracy)
        square, linear = self.forms.square[0], self.forms.linear[0]
        queries = zip(alphas, sides, strict=True)
        pairs = [top_eigenpair(side * (square - alpha * linear)) for alpha, side in queries]
        return np.array([value for value, _ in pairs]), np.array([vector for _, vector in pairs])


class _LargeForms:
    """The forms ``side (square - alpha linear)`` of a `matrix`."""

    def __init__(self, matrix: Array, square: Array, linear: Array) -> None:
        self.square, self.linear = square, linear
        self.bands = [Bands(square, linear, taps) for taps in (denominator_of(matrix), np.ones(1))]
        self.is_quick = self.bands[0].factoriser(1.0, 1, 1.0, _QUICK) is not None
        # Nearby queries have nearly the same eigenvector.
        self.keys = np.empty((0, 2))
        self.vectors = np.empty((0, len(square)), square.dtype)

    def top(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return bounds on the top eigenvalues, and unit vectors that come within `accuracy`."""

        def apply(rows: Array) -> Array:
            return sides[:, None] * (
                rows @ self.square.T - alphas[:, None] * (rows @ self.linear.T)
            )

        keys = np.column_stack([np.arctan(alphas), np.pi * sides])
        bounds, vectors = _ritz(apply, self._starts(keys), 1 if self.is_quick else _STEPS)
        for k, (alpha, side) in enumerate(zip(alphas, sides, strict=True)):
            bounds[k], vectors[k] = self._proved(alpha, side, accuracy[k], bounds[k], vectors[k])
        self.keys, self.vectors = np.vstack([self.keys, keys]), np.vstack([self.vectors, vectors])
        return bounds, vectors

    def _starts(self, keys: Array) -> Array:
        noise = np.random.default_rng(0).normal(size=(len(keys), len(self.square)))
        if not len(self.keys):
            return noise.astype(self.vectors.dtype)
        nearest = np.abs(keys[:, None] - self.keys).sum(axis=2).argmin(axis=1)
        return self.vectors[nearest] + noise / len(self.square)

    def _proved(
        self, alpha: float, side: int, accuracy: float, value: float, vector: Array
    ) -> tuple[float, Array]:
        """Return a proved bound and a vector that nearly attains it, starting from a guess."""
        ceiling = alpha**2 if side == MIN else np.inf  # the value of a gain of 0
        level = wanted = _beyond(value, alpha, side, accuracy)
        failed, proved, room = value, np.inf, np.inf
        factorise: Factorise | None = None
        for _ in range(_MAX_TRIALS):
            if min(proved, ceiling) <= wanted:
                return min(proved, ceiling), vector
            if wanted - value < room / 2:  # near a gain of 0, the same accuracy leaves less room
                room, failed = wanted - value, value
                factorise = self._factoriser(alpha, side, wanted, _ALLOWANCE * room)
            if factorise is None:
                break
            if solve := factorise(level):
                proved = level
                if proved > wanted:
                    depth, vector = _nearest_below(solve, vector)
                    value = level - depth - _ALLOWANCE * room
                    wanted = _beyond(value, alpha, side, accuracy)
                level = wanted if wanted > failed else (failed + proved) / 2
            else:
                failed = level
                level = min(value + _GROWTH * (failed - value), (failed + proved) / 2)
        return top_eigenpair(side * (self.square - alpha * self.linear))

    def _factoriser(
        self, alpha: float, side: int, near: float, allowance: float
    ) -> Factorise | None:
        for bands in self.bands:
            if factorise := bands.factoriser(alpha, side, near, allowance):
                return factorise
        return dense_factoriser(side * (alpha * self.linear - self.square), allowance)


def _compressed(matrix: Array) -> tuple[Array, float]:
    """Return a small matrix, and a bound on how far the gains of `matrix` are from its gains.

    That is next to nothing for the horizon of an unstable system, where a few modes drown the rest.
    """
    probes = np.random.default_rng(0).normal(size=(len(matrix), _LOW_RANK))
    basis = np.linalg.qr(np.hstack([matrix @ probes, adjoint(matrix) @ probes]))[0]
    core = adjoint(basis) @ matrix @ basis
    residual = np.linalg.norm(matrix - basis @ core @ adjoint(basis))
    return np.pad(core, (0, 1)), float(residual + len(matrix) * EPS)


def _beyond(value: float, alpha: float, side: int, accuracy: float) -> float:
    """Return the value of a gain that is `accuracy` beyond that of `value`."""
    gain = np.sqrt(max(alpha**2 + side * value, 0)) + side * accuracy
    return float(side * (gain - alpha) * (gain + alpha)) if gain > 0 else alpha**2


def _nearest_below(solve: Callable[[Array], Array], start: Array) -> tuple[float, Array]:
    """Return a unit vector whose value is near the level of `solve`, after how far below it is."""
    vector = _ritz(solve, start[None], _INVERSE_STEPS)[1]
    image = solve(vector)[0]
    length = np.linalg.norm(image)
    return float(np.vdot(vector[0], image).real / length**2), image / length


def _ritz(apply: Callable[[Array], Array], starts: Array, steps: int) -> tuple[Array, Array]:
    """Return for each row the highest value in its Krylov space, and the unit vector with it."""
    basis = np.zeros((len(starts), steps, starts.shape[1]), starts.dtype)
    images, rows = np.zeros_like(basis), starts
    for step in range(steps):
        for _ in range(2):  # twice is enough, even where the space has closed on itself
            known = basis[:, :step]
            rows = rows - ((known @ rows.conj()[:, :, None]).conj().swapaxes(1, 2) @ known)[:, 0]
            rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)
        basis[:, step] = rows
        images[:, step] = rows = apply(rows)
    projected = basis.conj() @ images.swapaxes(1, 2)
    # A space that has closed on itself leaves zero rows, which must not win.
    projected -= (
        np.eye(steps)
        * (np.count_nonzero(basis, axis=2) == 0)[:, None]
        * (2 * np.abs(projected).sum() + 1)
    )
    values, weights = np.linalg.eigh(projected)
    best = (weights[:, None, :, -1] @ basis)[:, 0]
    return values[:, -1], best / np.linalg.norm(best, axis=1, keepdims=True)
