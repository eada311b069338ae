"""Proofs that a level lies above a large Hermitian form, by Cholesky factors of a narrow band.

The forms of a stable system fade away from the diagonal. If they fade slowly, a congruence with
the system's own denominator cuts them off, and a congruence keeps a matrix definite or not. What
is left outside the band, and all round-off, is taken off the diagonal before it is factorised.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.signal
import scipy.sparse

from ..._common import EPS, Array

#: Takes a level. Returns the inverse of ``level I - form``, as a map of rows, if that is positive.
Factorise = Callable[[float], Callable[[Array], Array] | None]

_ORDER = 48  # of the denominator, in rows: the states times the channels that it can absorb
_FITTED_ROWS = 16  # as many as there may be channels
_WIDEST = 0.5  # of the size; a wider band is no quicker than the whole matrix


class Bands:
    """The diagonals of ``F* M F``, for the identity and two forms M, and a recursive filter F."""

    def __init__(self, square: Array, linear: Array, taps: Array) -> None:
        size = len(square)
        self.filter = scipy.sparse.diags_array(
            taps, offsets=-np.arange(len(taps)), shape=square.shape
        )
        self.filter = self.filter.tocsr()
        self.adjoint = self.filter.conj().T.tocsr()
        with np.errstate(all="ignore"):
            #: By how much the congruence can shrink a form. The filter's inverse has this gain.
            self.shrinking = np.abs(scipy.signal.lfilter([1], taps, np.eye(1, size)[0])).sum() ** 2
        forms = np.eye(size), square, linear
        self.diagonals = [_diagonals(self.adjoint @ (form @ self.filter)) for form in forms]
        products = 2 * len(taps) * EPS * np.abs(taps).sum() ** 2
        #: For each form and bandwidth, a bound on the norm of what the band gets wrong.
        self.errors = np.array(
            [
                _tails(band) + products * np.abs(form).sum(axis=1).max()
                for band, form in zip(self.diagonals, forms, strict=True)
            ]
        )

    def factoriser(
        self, alpha: float, side: int, near: float, allowance: float
    ) -> Factorise | None:
        """Return a test of levels about `near`, unless it would lose more than `allowance`."""
        weights, size = np.array([abs(near), 1, abs(alpha)]), self.errors.shape[1]
        largest = weights @ [np.abs(band[0]).max() for band in self.diagonals]
        losses = weights @ self.errors + largest * _roundoff(np.arange(size), size)
        width = int(np.argmax(fits := losses * self.shrinking <= allowance))
        if not fits[width] or width > _WIDEST * size:
            return None
        unit, square, linear = (band[: width + 1] for band in self.diagonals)
        form = side * (square - alpha * linear)

        def factorise(level: float) -> Callable[[Array], Array] | None:
            band = level * unit - form
            band[0] -= [abs(level), 1, abs(alpha)] @ self.errors[:, width]
            band[0] -= _roundoff(width, size) * np.abs(band[0]).max()
            try:
                factor = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
            except np.linalg.LinAlgError:
                return None
            solve = partial(scipy.linalg.cho_solve_banded, (factor, True), check_finite=False)
            return lambda rows: (self.filter @ solve(self.adjoint @ rows.T)).T

        return factorise


def dense_factoriser(negated: Array, allowance: float) -> Factorise | None:
    """Return a test of levels for minus a form, unless it would lose more than `allowance`."""
    size, entries = len(negated), negated.diagonal().real.copy()
    roundoff = _roundoff(size - 1, size)
    if roundoff * np.ptp(np.append(entries, 0)) > allowance:
        return None

    def factorise(level: float) -> Callable[[Array], Array] | None:
        np.fill_diagonal(negated, level + entries - roundoff * np.abs(level + entries).max())
        try:
            factor = scipy.linalg.cho_factor(negated.conj().T, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        return lambda rows: scipy.linalg.cho_solve(factor, rows.T, check_finite=False).T

    return factorise


def denominator_of(matrix: Array) -> Array:
    """Return the taps of the filter that best cancels the last rows, left of the diagonal.

    For the horizon of a system, they are a multiple of its denominator.
    """
    rows = matrix[-_FITTED_ROWS:, : -2 * _FITTED_ROWS][:, -4 * _ORDER :]
    windows = np.lib.stride_tricks.sliding_window_view(rows, _ORDER + 1, axis=1)
    windows = windows.reshape(-1, _ORDER + 1)
    return np.append(1, np.linalg.lstsq(windows[:, 1:], -windows[:, 0])[0])


def _roundoff(width: Array | int, size: int) -> Array:
    """Return the norm of the change for which a factor is exact, beside the largest entry."""
    return (width + 2) * np.minimum(2 * width + 1, size) * EPS


def _diagonals(matrix: Array) -> Array:
    """Return the lower triangle with a diagonal in each row, as LAPACK stores a band."""
    band = np.zeros(matrix.shape, matrix.dtype)
    for offset in range(len(matrix)):
        band[offset, : len(matrix) - offset] = matrix.diagonal(-offset)
    return band


def _tails(band: Array) -> Array:
    """Return bounds on the norm of what lies outside each bandwidth."""
    return np.append(2 * np.abs(band).max(axis=1)[:0:-1].cumsum()[::-1], 0)
