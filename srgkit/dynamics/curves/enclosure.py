"""Arithmetic on responses that are known at samples, and within a bound between them.

A *panel* is the interval between two neighbouring frequencies. Over it a response stays within its
*remainder*, a curvature bound, of the chord between its two samples: a Taylor model of first order
(Makino and Berz, 2003). The chord is linear in w, or in 1 / w on a panel that reaches infinity.
Remainders are kept entry by entry, so that no choice of units affects them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array, real_times

#: A matrix counts as invertible over a panel if it moves by less than this share of itself.
SAFE_CHANGE = 0.8


class Enclosure(NamedTuple):
    """A response over rows of frequencies: k + 1 samples and k panels in each row."""

    values: Array
    remainder: Array

    @property
    def first(self) -> Array:
        return self.values[..., :-1, :, :]

    @property
    def second(self) -> Array:
        return self.values[..., 1:, :, :]

    @property
    def step(self) -> Array:
        return self.second - self.first

    @property
    def chord_size(self) -> Array:
        sizes = np.abs(self.values)
        return np.maximum(sizes[..., :-1, :, :], sizes[..., 1:, :, :])

    def block(self, rows: slice, columns: slice | Array) -> Enclosure:
        return Enclosure(self.values[..., rows, columns], self.remainder[..., rows, columns])


#: An enclosure, or a matrix that is the same at every frequency.
Enclosable = Enclosure | Array


def part_of(operand: Enclosable, rows: slice, columns: slice) -> Enclosable:
    return (
        operand.block(rows, columns) if isinstance(operand, Enclosure) else operand[rows, columns]
    )


def total(first: Enclosable, second: Enclosure) -> Enclosure:
    if isinstance(first, Enclosure):
        return Enclosure(first.values + second.values, first.remainder + second.remainder)
    return Enclosure(first + second.values, second.remainder)


def product(left: Enclosable, right: Enclosable) -> Enclosure:
    """Return ``left @ right``. The product of two chords leaves its own chord by ``dL dR / 4``."""
    if not isinstance(left, Enclosure):
        assert isinstance(right, Enclosure)
        return Enclosure(_times(left, right.values), _times(np.abs(left), right.remainder))
    if not isinstance(right, Enclosure):
        return Enclosure(_times(left.values, right), _times(left.remainder, np.abs(right)))
    remainder = np.abs(_times(left.step, right.step)) / 4
    remainder += _times(left.remainder, right.chord_size + right.remainder) + _times(
        left.chord_size, right.remainder
    )
    return Enclosure(_times(left.values, right.values), remainder)


class Inversion(NamedTuple):
    """The inverse of a square response, where it has been proved to have one."""

    inverse: Enclosure
    proved: Array


def invert(matrix: Enclosure) -> Inversion:
    """Return the inverse. The inverse of a chord leaves its own chord by ``Y0 dX Y dX Y1 / 4``."""
    inverses, change, proved = _relative_change(matrix)
    sizes, eye = np.abs(inverses[..., :-1, :, :]), np.eye(matrix.values.shape[-1])
    largest = _times(inverses_of(eye - change * proved[..., None, None]), sizes)
    before = np.abs(_times(inverses[..., :-1, :, :], matrix.step))
    after = np.abs(_times(matrix.step, inverses[..., 1:, :, :]))
    on_chord = sizes + _times(before, largest)
    remainder = _times(_times(before, on_chord), after) / 4
    remainder += _times(_times(on_chord, matrix.remainder + 4 * EPS * matrix.chord_size), largest)
    return Inversion(Enclosure(inverses, remainder), proved)


def determinant_phases(matrix: Enclosure) -> Array:
    """Return the angle by which the determinant turns over each panel, or NaN if that is open.

    Where the matrix stays near its first sample X0, the eigenvalues of ``X0^-1 X`` stay in the
    right half-plane, so their phases add up without a jump.
    """
    inverses, change, proved = _relative_change(matrix)
    phases = np.where(proved, sampled_phases(matrix.values), np.nan)
    # Their sum is the principal angle as long as it cannot reach pi, which three never do.
    if change.shape[-1] > 3:
        reach = np.sqrt(change.shape[-1]) * np.linalg.norm(change, axis=(-2, -1))
        wide = reach * np.arcsin(SAFE_CHANGE) / SAFE_CHANGE >= np.pi
        ratios = inverses[..., :-1, :, :][wide] @ matrix.second[wide]
        phases[wide] = np.angle(np.linalg.eigvals(ratios)).sum(axis=1)
    return phases


def sampled_phases(values: Array) -> Array:
    """Return the principal angle by which the determinant turns from each sample to the next."""
    with np.errstate(all="ignore"):
        if values.shape[-1] == 1:
            angles = np.angle(values[..., 0, 0])
        elif values.shape[-1] == 2:
            a, b, c, d = (values[..., i, j] for i in (0, 1) for j in (0, 1))
            angles = np.angle(a * d - b * c)
        else:
            angles = np.angle(np.linalg.slogdet(values)[0])
    return (np.diff(angles) + np.pi) % (2 * np.pi) - np.pi


def contracts(gains: Array, limit: float = 1.0) -> Array:
    """Say which non-negative matrices have a spectral radius below `limit`."""
    size = gains.shape[-1]
    if size == 1:
        return gains[..., 0, 0] < limit
    # Elimination on `limit I - gains` meets only positive pivots exactly if that is so.
    rest, verdict = limit * np.eye(size) - gains, np.ones(gains.shape[:-2], bool)
    with np.errstate(all="ignore"):
        for _ in range(size):
            verdict &= rest[..., 0, 0] > 0
            rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * (rest[..., :1, 1:] / rest[..., :1, :1])
    return verdict


def _relative_change(matrix: Enclosure) -> tuple[Array, Array, Array]:
    """Return the samples' inverses, a bound on ``|X0^-1 X - I|``, and where that is safe."""
    inverses = inverses_of(matrix.values)
    singular = np.asarray(~np.isfinite(inverses).all(axis=(-2, -1)))
    inverses[singular] = 0
    first = inverses[..., :-1, :, :]
    with np.errstate(invalid="ignore", over="ignore"):
        change = np.abs(_times(first, matrix.step)) + _times(np.abs(first), matrix.remainder)
    proved = contracts(change, SAFE_CHANGE) & ~(singular[..., :-1] | singular[..., 1:])
    proved &= np.isfinite(change).all(axis=(-2, -1))
    return inverses, np.where(proved[..., None, None], change, 0), proved


def inverses_of(matrices: Array) -> Array:
    """Return the inverses, which are not finite where a matrix is singular."""
    with np.errstate(all="ignore"):
        if matrices.shape[-1] == 1:
            return 1 / matrices
        if matrices.shape[-1] == 2:
            a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
            adjugate = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
            return adjugate * (1 / (a * d - b * c))[..., None, None]
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
            eye = np.eye(matrices.shape[-1])
            return np.where(singular, np.inf, np.linalg.inv(np.where(singular, eye, matrices)))


def _times(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. Written out, short sums beat a batched product."""
    inner = left.shape[-1]
    if not 0 < inner <= 3:
        return real_times(left, right) if left.dtype == float else left @ right
    result = left[..., :, :1] * right[..., :1, :]
    for k in range(1, inner):
        result += left[..., :, k : k + 1] * right[..., k : k + 1, :]
    return result
