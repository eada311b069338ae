"""The one test of a matrix's stability: its eigenvalues, and which round-off leaves in doubt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..._common import EPS, SMALL, Array, in_batches

#: Entries that come out of a computation, such as sampling, are off by more than one rounding.
_ENTRY_ERROR = 1e3 * EPS
_SAFETY = 10.0  # on first-order estimates of how far a pole can move
_POWER_STEPS = 8  # enough for the order of magnitude of a spectral radius
#: A pole this much slower than the matrix is large has lost half its digits to the fast ones.
_FEW_NODES = 20  # of a graph, whose paths cost less to list than a sparse matrix does to build
_DROWNED = 1e-7
#: What a change of coordinates leaves of a zero entry, beside the size of the matrix.
_TRACE = 16 * EPS
#: A margin that small is real nonetheless if another pole is within this factor of it.
_COMPANY = 1e6
_SAME_POLE = 1e-6  # how far two computations of one pole may differ, beside its speed
#: A pole on the wrong side of the boundary turns the determinant beside it by a right angle.
_DETERMINANT_MISMATCH = 0.3


class Spectrum(NamedTuple):
    """The poles of a matrix, with their eigenvectors and a verdict on each."""

    poles: Array
    right: Array
    #: The inverse of `right`, or None if there is none.
    left: Array | None
    #: The distance inside the stability boundary, negative beyond it.
    margin: Array
    #: Which poles may lie on the boundary.
    marginal: Array

    @classmethod
    def of(
        cls, A: Array, discrete: bool, precision: float = EPS, doubted: Array | None = None
    ) -> Spectrum:
        """Return the spectrum of a balanced A whose entries have the relative error `precision`.

        The `doubted` poles are marginal on other evidence.
        """
        rates, right = _eigenpairs(rates_of(A, discrete))
        left, condition = _inverted(right)
        poles = rates + discrete
        margin = boundary_distances(poles, discrete)
        size = _size(A)
        marginal = np.abs(margin) <= _trace_of_zero(poles, size, precision) + discrete * _TRACE
        entry_error = max(precision, _ENTRY_ERROR)
        suspects = ~marginal & (np.abs(margin) <= _SAFETY * entry_error * size * condition)
        if suspects.any() and left is not None:
            # A slow pole beside a fast one can still be well determined entry by entry.
            x, y = right[:, suspects], np.abs(left[suspects]).T
            errors = np.abs(A @ x - x * poles[suspects]) + entry_error * np.abs(A) @ np.abs(x)
            reach = _SAFETY * (y * errors).sum(axis=0)
            near = np.abs(margin[suspects]) <= reach
            # The estimate has the last word on a pole that cannot get near another.
            simple = _SAFETY * reach <= gaps_between(poles)[suspects]
            marginal[suspects] = simple & (np.abs(margin[suspects]) <= 2 * reach / _SAFETY)
            suspects[suspects] = near & ~simple
        if suspects.any():
            marginal[suspects] = _could_be_marginal(A, poles, suspects, discrete, precision)
        spectrum = cls(poles, right, left, margin, marginal)
        if doubted is not None and len(doubted):
            marginal |= spectrum.among(doubted, discrete)
        return spectrum

    @property
    def not_stable(self) -> Array:
        """Which poles are not surely stable."""
        return self.marginal | (self.margin <= 0)

    def among(self, poles: Array, discrete: bool) -> Array:
        """Say which of its poles are in a list of poles that was computed apart from it."""
        distance = np.abs(self.poles[:, None] - poles).min(axis=1, initial=np.inf)
        return distance <= np.abs(self.margin) / 10 + _SAME_POLE * np.abs(self.poles - discrete)


def rates_of(A: Array, discrete: bool) -> Array:
    """Return the matrix that is small where the state moves slowly: A, or ``A - I``."""
    return A - np.eye(A.shape[-1]) if discrete else A


def boundary_distances(poles: Array, discrete: bool) -> Array:
    """Return the distance of each pole inside the stability boundary."""
    return 1 - np.abs(poles) if discrete else -poles.real


def boundary_beside(poles: Array, discrete: bool, offset: Array | float = 0.0) -> Array:
    """Return the point of the upper boundary nearest to each pole, moved along it by `offset`."""
    if discrete:
        return np.exp(1j * (np.abs(np.angle(poles)) + offset))
    return 1j * (np.abs(poles.imag) + offset)


def corner_points(poles: Array, discrete: bool) -> Array:
    """Return the boundary point at the corner frequency, or band edge, of each pole."""
    return boundary_beside(poles, discrete, np.abs(boundary_distances(poles, discrete)))


def gaps_between(poles: Array) -> Array:
    """Return the distance from each pole to the nearest other."""
    distances = np.abs(poles[:, None] - poles)
    np.fill_diagonal(distances, np.inf)
    return distances.min(axis=1, initial=np.inf)


def loops_of(A: Array) -> Array:
    """Return A without the one-way links of a cascade, which move no pole."""
    part = strong_components(A != 0)
    return np.where(part[:, None] == part, A, 0)


def paths_of(links: Array) -> Array:
    """Say between which nodes there is a path, the empty one included."""
    paths = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):  # each pass doubles the length
        paths = paths @ (1.0 * paths) > 0
    return paths


def strong_components(links: Array) -> Array:
    """Label the nodes of a graph so that those on a common loop are alike."""
    if 0 < len(links) <= _FEW_NODES:
        paths = paths_of(links)
        return (paths & paths.T).argmax(axis=1)
    # Left to SciPy, the conversion of the graph takes most of the time.
    rows, columns = np.array(np.nonzero(links), np.int32)
    starts = np.searchsorted(rows, np.arange(len(links) + 1)).astype(np.int32)
    graph = csr_array((np.ones(len(rows)), columns, starts), links.shape)
    return connected_components(graph, connection="strong")[1]


def could_be_poles(A: Array, points: Array, precision: float) -> Array:
    """Say at which points a change of A within round-off can make ``sI - A`` singular."""
    entry_error, size, A = max(precision, _ENTRY_ERROR), _size(A), loops_of(A)
    points, index = np.unique(points, return_inverse=True)
    verdicts = np.zeros(len(points), bool)
    anchor, clearance = 0j, 0.0
    for i, point in enumerate(points):
        if abs(point - anchor) < clearance:
            continue
        try:
            with np.errstate(all="ignore"):
                inverse = np.abs(np.linalg.inv(point * np.eye(len(A)) - A))
                anchor, clearance = point, 1 / np.linalg.norm(inverse) - entry_error * size
                if not clearance > 0:  # the same test, entry by entry
                    verdicts[i] = not _perron_bound(inverse @ np.abs(A)) * entry_error < 1
        except np.linalg.LinAlgError:
            verdicts[i] = True
    return verdicts[index]


def _perron_bound(matrix: Array) -> float:
    """Bound the spectral radius of a non-negative matrix, by Collatz and Wielandt's ratios."""
    vector, bound = np.ones(len(matrix)), np.inf
    for _ in range(_POWER_STEPS):
        image = matrix @ vector + vector
        vector, bound = image / image.max() + SMALL, min(bound, (image / vector).max())
    return float(bound)


def _size(A: Array) -> float:
    return float(np.abs(A).sum(axis=1).max(initial=0.0))


def _trace_of_zero(poles: Array, size: float, precision: float) -> float:
    """Return the largest margin that is put down to the error in an entry that should be 0."""
    if precision > EPS:
        return max(2 * precision, _TRACE) * size
    speeds = np.abs(poles)
    company = speeds[speeds > _TRACE * size].min(initial=np.inf)
    return float(min(_TRACE * size, company / _COMPANY))


def _eigenpairs(rates: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors, the slow ones as the fast ones of the inverse."""
    values, vectors = (part.astype(complex) for part in np.linalg.eig(rates))
    if np.abs(values).min(initial=np.inf) >= _DROWNED * _size(rates):
        return values, vectors
    try:
        with np.errstate(all="ignore"):
            inverse = np.linalg.inv(rates)
            reciprocals, slow_vectors = np.linalg.eig(inverse)
    except np.linalg.LinAlgError:
        return values, vectors
    # The two lists are equally good at this speed, and are joined where they agree on the count.
    crossover = np.sqrt(_size(rates)) / np.sqrt(_size(inverse))
    for speed in crossover * np.array([1, 3, 1 / 3]):
        is_slow, replaces = np.abs(values) < speed, np.abs(reciprocals) * speed > 1
        if is_slow.sum() == replaces.sum():
            values[is_slow] = 1 / reciprocals[replaces]
            vectors[:, is_slow] = slow_vectors[:, replaces]
            break
    return values, vectors


def _inverted(right: Array) -> tuple[Array | None, Array]:
    """Return the left eigenvectors, if there are any, and the condition number of each pole."""
    with np.errstate(all="ignore"):
        try:
            left = np.linalg.inv(right)
            condition = np.linalg.norm(left, axis=1)
            if (condition < 1 / EPS).all():
                return left, condition
        except np.linalg.LinAlgError:
            pass
    return None, np.full(len(right), 1 / EPS)


def _could_be_marginal(
    A: Array, poles: Array, suspects: Array, discrete: bool, precision: float
) -> Array:
    """Say which suspects the error in A, or that in computing them, could put on the boundary."""
    asked = poles[suspects]
    corners = corner_points(asked, discrete)
    verdicts = could_be_poles(A, boundary_beside(asked, discrete), precision)
    if verdicts.any():  # a stable pole can share its nearest boundary point with a marginal one
        verdicts[verdicts] = could_be_poles(A, corners[verdicts], precision)
    # Eigenvalues are computed to the size of the whole matrix, which may be all of a slow one.
    slow = ~verdicts & (np.abs(boundary_distances(asked, discrete)) <= np.sqrt(_DROWNED) * _size(A))
    if slow.any():
        verdicts[slow] = ~_explain_determinant(loops_of(A), poles, corners[slow])
    return verdicts


def _explain_determinant(A: Array, poles: Array, points: Array) -> Array:
    """Say at which points ``det(sI - A)``, by elimination, is the product that the poles give."""
    points, index = np.unique(points, return_inverse=True)
    mismatch = np.empty(len(points))
    with np.errstate(all="ignore"):
        for batch in in_batches(len(points), A.size):
            phase, size = np.linalg.slogdet(points[batch, None, None] * np.eye(len(A)) - A)
            product = np.log(points[batch, None] - poles).sum(axis=1)
            mismatch[batch] = np.abs(phase * np.exp(size - product) - 1)
    return (mismatch <= _DETERMINANT_MISMATCH)[index]
