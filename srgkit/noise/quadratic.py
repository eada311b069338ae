"""Bounds on the energy of the error in the difference equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._common import Array, finite_array, rounded_up
from ..dynamics import ModelSet
from ..identification import ContradictionError, Regression
from ..identification.least_squares import triangular_factor
from .base import EXACT_INPUT, NoiseModel, grounded
from .bounds import (
    Bound,
    as_bound,
    ellipsoid,
    for_each,
    format_bound,
    remaining_by_channel,
    remaining_root,
)
from .objections import common_objections, sample_objections


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QuadraticNoise(NoiseModel):
    """Equation error ``Bv v[k]`` whose matrix V of samples has ``V Q V' + V S + S' V' + R >= 0``.

    V has one row for each noise channel and one column for each of the N equations. A record of
    length L has ``N = L - lag``.

    Parameters
    ----------
    Q : float, (N,) array or (N, N) array
        Negative definite. A number or a 1-D array stands for a diagonal matrix.
    S : 0 or (N, noise channels) array
    R : float or (noise channels, noise channels) array
        Symmetric. A number stands for a multiple of the identity.
    Bv : (channels, noise channels) array, optional
        How the noise enters the outputs. By default the identity.

    See Also
    --------
    BoundedNoise : The most common case.

    Examples
    --------
    >>> sk.QuadraticNoise(Q=-1, S=0, R=0.005)  # at most this much energy in any direction
    QuadraticNoise(Q=-1, S=0, R=0.005)
    """

    Q: Array
    S: Array
    R: Array
    Bv: Array | None

    def __init__(self, Q: ArrayLike, S: ArrayLike, R: ArrayLike, Bv: ArrayLike | None = None):
        for name, value in (("Q", Q), ("S", S), ("R", R)):
            matrix = finite_array(value, name)
            if matrix.ndim > 2 or (name != "S" and matrix.ndim == 2 and not _is_symmetric(matrix)):
                kind = "a matrix" if name == "S" else "a square, symmetric matrix"
                raise ValueError(f"{name} must be a number or {kind}; its shape is {matrix.shape}.")
            object.__setattr__(self, name, matrix)
        object.__setattr__(self, "Bv", noise_input(Bv))
        self._root()

    def __repr__(self) -> str:
        parts = [("Q", self.Q), ("S", self.S), ("R", self.R), ("Bv", self.Bv)]
        return f"QuadraticNoise({', '.join(f'{n}={brief(v)}' for n, v in parts if v is not None)})"

    @property
    def guarantee(self) -> str:
        return "deterministic, if the equation error obeys the quadratic bound"

    def model_set(self, regression: Regression) -> ModelSet:
        models = self._ellipsoid(regression)
        objections = common_objections(regression, models)
        return grounded(self, regression, models, objections, [EXACT_INPUT])

    def _ellipsoid(self, regression: Regression) -> ModelSet:
        factor, allowed = self._normalized(regression)
        left = remaining_root(allowed, factor, factor[regression.width :, regression.width :])
        if left is None:
            excess = self._excess(regression)
            remedy = (
                f"The smallest bound that fits is {rounded_up(excess)} times R + S' (-Q)^-1 S."
                if np.isfinite(excess)
                else "No bound fits, as there is noise in a direction that R and Bv rule out."
            )
            raise ContradictionError(
                f"The data contradict {self!r}: no model of lag {regression.lag} leaves so little "
                f"noise. {remedy} Widen the noise model, raise the lag, or call detrend()."
            )
        return ellipsoid(regression, factor, left)

    def _excess(self, regression: Regression) -> float:
        """Return the least multiple of the bound that covers the residuals."""
        factor, allowed = self._normalized(regression)
        residual = factor[regression.width :, regression.width :]
        excess = np.linalg.eigvalsh(residual @ np.linalg.pinv(allowed, 1e-30) @ residual.T)[-1]
        fits = remaining_root(allowed * excess * (1 + 1e-9), factor, residual) is not None
        return float(excess) if fits else np.inf

    def _root(self) -> Array:
        """Return the lower triangular, or diagonal, root of -Q."""
        try:
            if self.Q.ndim == 2:
                return np.linalg.cholesky(-self.Q)
            if (self.Q < 0).all():
                return np.sqrt(-self.Q)
        except np.linalg.LinAlgError:
            pass
        raise ValueError("Q must be negative definite, as in Q=-1. Check its sign.")

    def _normalized(self, regression: Regression) -> tuple[Array, Array]:
        """Return the factor of equations whose noise W obeys ``W W' <= allowed``, and `allowed`."""
        m, count = regression.channels, regression.samples
        Bv = np.eye(m) if self.Bv is None else self.Bv
        r = Bv.shape[1]
        R = self.R * np.eye(r) if self.R.ndim == 0 else np.atleast_2d(self.R)
        S = self.S[:, None] if self.S.ndim == 1 else self.S
        for name, shape, wanted in (
            ("Bv", Bv.shape, (m, r)),
            ("Q", self.Q.shape, (count,) * self.Q.ndim),
            ("S", S.shape, (count, r) if S.ndim or S else ()),
            ("R", R.shape, (r, r)),
        ):
            if shape != wanted:
                raise ValueError(
                    f"{name} has shape {shape} but must have {wanted}: the data give {count} "
                    f"equations at lag {regression.lag}, with {m} outputs and {r} noise channels."
                )
        root = self._root()
        if root.ndim == 0 and not S.any():
            return regression.factor * root, Bv @ R @ Bv.T

        # Complete the square: (V root - shift)(V root - shift)' <= R + shift shift'.
        S = np.broadcast_to(S, (count, r))
        if root.ndim == 2:
            shift = scipy.linalg.solve_triangular(root, S, lower=True).T
            chunks = iter([(slice(None), np.hstack(list(regression.chunks())) @ root)])
        else:
            root = np.broadcast_to(root, count)
            shift = S.T / root
            chunks = ((at, chunk * root[at]) for at, chunk in regression.indexed_chunks())
        factor = triangular_factor(
            np.vstack([chunk[:-m], chunk[-m:] - Bv @ shift[:, at]]) for at, chunk in chunks
        )
        return regression.without_trends(factor), Bv @ (R + shift @ shift.T) @ Bv.T


def noise_input(Bv: ArrayLike | None) -> Array | None:
    """Check a user's `Bv`."""
    if Bv is None:
        return None
    matrix = finite_array(Bv, "Bv")
    if matrix.ndim > 2 or matrix.size == 0:
        raise ValueError(f"Bv must have shape (channels, noise channels), not {matrix.shape}.")
    return matrix if matrix.ndim == 2 else matrix.reshape(-1, 1)


def _is_symmetric(matrix: Array) -> bool:
    return matrix.shape == matrix.T.shape and bool(
        np.abs(matrix - matrix.T).max(initial=0) <= 1e-10 * np.abs(matrix).max(initial=0)
    )


def brief(value: Any) -> str:
    """Format a number as it is, and a matrix by its shape."""
    return f"{float(value):g}" if value.ndim == 0 else f"<{'x'.join(map(str, value.shape))}>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BoundedNoise(NoiseModel):
    """Equation error ``Bv v[k]`` with ``|v[k]| <= bound``, as a bound on its energy.

    This is the ball of Nauta and Pates: ``Q = -I``, ``S = 0`` and ``R = N bound^2 I``. Its region
    does not shrink with more data; that of `PointwiseNoise` does.

    Parameters
    ----------
    bound : float or sequence of floats
        On the norm of ``v[k]``, or on each of its channels.
    Bv : (outputs, noise channels) array, optional
        How the noise enters the outputs. By default the identity.

    See Also
    --------
    PointwiseNoise, QuadraticNoise

    Examples
    --------
    >>> sk.BoundedNoise(0.01)
    BoundedNoise(0.01)
    >>> sk.BoundedNoise([0.5, 0.002])  # a temperature and a level
    BoundedNoise([0.5, 0.002])
    """

    bound: Bound
    Bv: Array | None

    def __init__(self, bound: ArrayLike, Bv: ArrayLike | None = None) -> None:
        object.__setattr__(self, "bound", as_bound(bound, "bound"))
        object.__setattr__(self, "Bv", noise_input(Bv))

    def __repr__(self) -> str:
        entry = "" if self.Bv is None else f", Bv={brief(self.Bv)}"
        return f"BoundedNoise({format_bound(self.bound)}{entry})"

    @property
    def guarantee(self) -> str:
        bound = format_bound(self.bound)
        return f"deterministic, if the equation error has an RMS of at most {bound}"

    def model_set(self, regression: Regression) -> ModelSet:
        models = self._ellipsoid(regression)
        objections = list(common_objections(regression, models))
        objections += sample_objections(self, regression, self._equation_bound(), refutes=False)
        return grounded(self, regression, models, objections, [EXACT_INPUT])

    @property
    def _bounds_each_output(self) -> bool:
        return isinstance(self.bound, tuple) and self.Bv is None

    def _ellipsoid(self, regression: Regression) -> ModelSet:
        if not self._bounds_each_output:
            try:
                return self._ball(self.bound, regression)._ellipsoid(regression)
            except ContradictionError:
                if np.isfinite(self._smallest_bound(regression)[1]).all():
                    raise self._contradiction(regression) from None
                raise
        factor = regression.factor
        energies = regression.samples * for_each(self.bound, regression.channels, "bound") ** 2
        if (left := remaining_by_channel(energies, factor)) is None:
            raise self._contradiction(regression)
        return ellipsoid(regression, factor, left)

    def _ball(self, bound: Bound, regression: Regression) -> QuadraticNoise:
        R = regression.samples * np.square(bound)
        if isinstance(bound, tuple) and self.Bv is not None:
            for_each(bound, self.Bv.shape[1], "bound", "noise channels")
            R = len(bound) * np.diag(R)  # a box lies within the ellipsoid through its corners
        return QuadraticNoise(-1, 0, R, self.Bv)

    def _equation_bound(self) -> float | Array:
        bound = np.asarray(self.bound)
        if self.Bv is None:
            return bound
        return np.abs(self.Bv) @ bound if bound.ndim else bound * np.linalg.norm(self.Bv, 2)

    def _smallest_bound(self, regression: Regression) -> tuple[str, float | Array]:
        if self._bounds_each_output:
            return "BoundedNoise", np.sqrt(np.mean(regression.residuals**2, axis=1))
        unit = self.bound if isinstance(self.bound, tuple) and all(self.bound) else 1.0
        excess = self._ball(unit, regression)._excess(regression)
        return "BoundedNoise", np.multiply(unit, excess**0.5)
