"""Squared gains of many small matrices at once.

``|(G - alpha) v|^2`` is ``v* (G*G - 2 alpha Herm G) v + alpha^2``. The bracket is linear in alpha,
so one pair of forms serves every query, and leaving out ``alpha^2`` keeps a far alpha accurate.
Gains are *signed* here: multiplied by their side, so that each query is a maximisation.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import zpotrf, ztrtri

from .._common import CACHED, EPS, SMALL, Array, adjoint, in_batches


class Forms:
    """The forms of ``Re <(G0 - alpha) v, (G1 - alpha) v>`` for stacks of matrices G0 and G1."""

    def __init__(self, first: Array, second: Array) -> None:
        self.size = first.shape[-1]
        if self.size <= 2:
            # With the list along the last axis, as batched products of tiny matrices are slow.
            first, second = listed(first), listed(second)
            products = (first.conj()[:, :, None] * second[:, None]).sum(axis=0)
            self.square, self.linear = _pack(products), _pack(first + second)
        else:
            self.square, self.linear = (
                _hermitian(adjoint(first) @ second),
                _hermitian(first + second),
            )

    def table(self, alphas: Array, sides: Array) -> Array:
        """Return the top eigenvalue for every query (rows) and every form of a 1-D stack."""
        weights = np.column_stack([sides, -sides * alphas])
        if self.size > 2:
            return np.linalg.eigvalsh(np.tensordot(weights, [self.square, self.linear], 1))[..., -1]
        table = np.empty((len(alphas), self.square.shape[1]))
        both = np.stack([self.square, self.linear], axis=1)
        for at in in_batches(len(alphas), self.square.size, CACHED):
            table[at] = _top_of_packed(weights[at] @ both)
        return table

    def pairs(self, index: Array, alphas: Array, sides: Array) -> Array:
        """Return the top eigenvalue of the form ``index[k]`` for the query k."""
        if self.size <= 2:
            forms = self.square.take(index, 1) - alphas * self.linear.take(index, 1)
            return _top_of_packed(sides * forms)
        values = np.empty(len(index))
        for at, room in self._room(index, alphas, sides, np.zeros(len(index))):
            values[at] = -np.linalg.eigvalsh(room)[:, 0]
        return values

    def are_below(self, index: Array, alphas: Array, sides: Array, levels: Array) -> Array:
        """Say whether the values of `pairs` are below `levels`. For large forms that is cheaper."""
        if self.size <= 2:
            return self.pairs(index, alphas, sides) < levels
        verdicts = np.empty(len(index), bool)
        for at, room in self._room(index, alphas, sides, levels):
            verdicts[at] = factorise(room)
        return verdicts

    def least_squared_gains(self, index: Array, alphas: Array) -> Array:
        """Return lower bounds, by the trace of the inverse, for forms of more than two rows."""
        gains = np.empty(len(index))
        for at, room in self._room(index, alphas, np.full(len(index), -1), alphas**2):
            is_definite = factorise(room)
            for factor in room.swapaxes(1, 2):
                ztrtri(factor, 0, 0, 1)
            numbers = room.reshape(len(room), self.size**2).view(float)
            gains[at] = 1 / np.where(is_definite, np.einsum("ki,ki->k", numbers, numbers), np.inf)
        return gains

    def _room(
        self, index: Array, alphas: Array, sides: Array, levels: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Yield ``level I - form`` for as many pairs at a time as stay in the cache."""
        for at in in_batches(len(index), self.size**2, CACHED // 2):
            room = self.linear.take(index[at], axis=0)
            numbers = room.reshape(len(room), self.size**2).view(float)
            numbers *= -alphas[at, None]
            room += self.square.take(index[at], axis=0)
            numbers[sides[at] > 0] *= -1
            numbers[:, :: 2 * self.size + 2] += levels[at, None]
            yield at, room


def factorise(matrices: Array) -> list[bool]:
    """Overwrite each matrix by its Cholesky factor, and say which are positive definite."""
    # Keywords would cost as much as a small factor. The flags are lower, clean and overwrite.
    return [not zpotrf(each, 0, 1, 1)[1] for each in matrices.swapaxes(1, 2)]


def _hermitian(matrices: Array) -> Array:
    return np.ascontiguousarray((matrices + adjoint(matrices)) / 2)


def listed(matrices: Array) -> Array:
    """Return a stack with its list along the last axis, so that each step is one long operation."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _pack(forms: Array) -> Array:
    """Return the real coordinates of the Hermitian parts: the mean eigenvalue, then the rest."""
    first = forms[0, 0].real
    if len(forms) == 1:
        return first[None]
    last, cross = forms[1, 1].real, forms[0, 1] + forms[1, 0].conj()
    return np.array([first + last, first - last, cross.real, cross.imag]) / 2


def _top_of_packed(packed: Array) -> Array:
    """Return the top eigenvalues, and spoil `packed`: a table has no room for temporaries."""
    top = packed[0]
    if len(packed) > 1:
        radius, *others = np.square(packed[1:], out=packed[1:])
        for other in others:
            radius += other
        top += np.sqrt(radius, out=radius)
    return top


def eigenpairs(forms: Array) -> tuple[Array, Array]:
    """Return rising eigenvalues and their vectors, for forms listed along the last axis."""
    if len(forms) == 1:
        return forms[0].real, np.ones(forms.shape, complex)
    if len(forms) > 2:
        values, vectors = np.linalg.eigh(forms.transpose(2, 0, 1))
        return values.T, listed(vectors)
    first, last, cross = forms[0, 0].real, forms[1, 1].real, forms[0, 1]
    half, mean, size = (first - last) / 2, (first + last) / 2, np.abs(cross)
    radius = np.hypot(half, size)
    large = np.abs(half) + radius + SMALL
    a, b = np.where(half >= 0, [large, cross.conj()], [cross, large]) * (1 / np.hypot(large, size))
    return np.array([mean - radius, mean + radius]), np.array([[-b.conj(), a], [a.conj(), b]])


def signed_gain(values: Array, alphas: Array, sides: Array) -> Array:
    """Turn top eigenvalues into signed gains."""
    return sides * np.sqrt(np.maximum(alphas**2 + sides * values, 0))


def value_of(signed: Array, alphas: Array, sides: Array) -> Array:
    """Turn signed gains into top eigenvalues."""
    return sides * (signed - alphas) * (signed + alphas)


def moved_by(values: Array, distance: Array, alphas: Array, sides: Array) -> Array:
    """Return bounds on the top eigenvalues of all matrices within `distance` of those given."""
    gains = np.abs(signed_gain(values, alphas, sides))
    distance = np.where(sides > 0, distance, np.minimum(distance, gains))
    return values + distance * (2 * gains + sides * distance)


def rounded_outward(
    signed: Array, alphas: Array, sides: Array, size: float, channels: int
) -> Array:
    """Allow for the round-off in forms of matrices of norm `size`, which is worst near gain 0."""
    # A scalar that attains the gain lies that far from alpha, however large the others are.
    sizes = np.minimum(size, np.abs(alphas) + np.abs(signed)) if channels == 1 else size
    squared = signed**2 + 8 * EPS * sides * (sizes + np.abs(alphas)) ** 2
    return sides * np.sqrt(np.maximum(squared, 0))


def touching_points(matrices: Array, alphas: Array, sides: Array) -> Array:
    """Return the SRG point at which each matrix attains the gain of its query."""
    forms = adjoint(matrices) @ matrices - alphas[:, None, None] * (matrices + adjoint(matrices))
    vectors = eigenpairs(sides * listed(forms))[1][:, -1].T
    return srg_points(vectors, np.einsum("kij,kj->ki", matrices, vectors))


def srg_points(unit_inputs: Array, outputs: Array) -> Array:
    along = np.einsum("ki,ki->k", unit_inputs.conj(), outputs).real
    return along + 1j * np.linalg.norm(outputs - along[:, None] * unit_inputs, axis=1)


def top_eigenpair(matrix: Array) -> tuple[float, Array]:
    """Return the top eigenvalue and its vector, for one large Hermitian matrix."""
    last = len(matrix) - 1
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=[last, last])
    if not len(values):  # the subset driver can come back empty from a cluster
        values, vectors = np.linalg.eigh(matrix)
    return values[-1], vectors[:, -1]


def best_of_each(groups: Array, values: Array) -> Array:
    """Return the index of the largest value in each group that occurs, in the groups' order."""
    order = np.lexsort((values, groups))
    return order[np.append(np.diff(groups[order]) != 0, True)]
