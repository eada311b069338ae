"""Quadratic bounds on the error in the difference equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._common import Array, finite_array, real_number, rounded_up
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.regression import least_squares, triangular_factor, whitener
from .base import ContradictionError, NoiseModel, Objection, remaining_root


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
        object.__setattr__(self, "Bv", _noise_input(Bv))
        self._root()

    def __repr__(self) -> str:
        parts = [("Q", self.Q), ("S", self.S), ("R", self.R), ("Bv", self.Bv)]
        return f"QuadraticNoise({', '.join(f'{n}={_brief(v)}' for n, v in parts if v is not None)})"

    @property
    def guarantee(self) -> str:
        return "deterministic, if the equation error obeys the quadratic bound"

    def model_set(self, regression: Regression) -> ModelSet:
        factor, allowed = self._normalized(regression)
        p = regression.width
        left = remaining_root(allowed, factor, factor[p:, p:])
        if left is None:
            excess = _excess(allowed, factor, p)
            remedy = (
                f"The smallest bound that fits is {rounded_up(excess)} times R + S' (-Q)^-1 S."
                if np.isfinite(excess)
                else "No bound fits, as there is noise in a direction that R and Bv rule out."
            )
            raise ContradictionError(
                f"The data contradict {self!r}: no model of lag {regression.lag} leaves so little "
                f"noise. {remedy} Widen the noise model, raise the lag, or call detrend()."
            )
        return ModelSet(least_squares(factor, p), left, whitener(factor, p))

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


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BoundedNoise(NoiseModel):
    """Equation error ``Bv v[k]`` with ``|v[k]| <= bound``, as a bound on its energy.

    This is the ball of Nauta and Pates: ``Q = -I``, ``S = 0`` and ``R = N bound^2 I``. Its region
    does not shrink with more data; that of `PointwiseNoise` does.

    Parameters
    ----------
    bound : float
    Bv : (channels, noise channels) array, optional
        How the noise enters the outputs. By default the identity.

    Examples
    --------
    >>> sk.BoundedNoise(0.01)
    BoundedNoise(0.01)
    """

    bound: float
    Bv: Array | None

    def __init__(self, bound: float, Bv: ArrayLike | None = None) -> None:
        object.__setattr__(self, "bound", real_number(bound, "bound", least=0))
        object.__setattr__(self, "Bv", _noise_input(Bv))

    def __repr__(self) -> str:
        return f"BoundedNoise({self.bound:g}{'' if self.Bv is None else f', Bv={_brief(self.Bv)}'})"

    @property
    def guarantee(self) -> str:
        return f"deterministic, if the equation error has an RMS of at most {self.bound:g}"

    def model_set(self, regression: Regression) -> ModelSet:
        try:
            return self._ball(self.bound, regression).model_set(regression)
        except ContradictionError:
            if np.isfinite(self._smallest_bound(regression)[1]):
                raise self._contradiction(regression) from None
            raise

    def _ball(self, bound: float, regression: Regression) -> QuadraticNoise:
        return QuadraticNoise(-1, 0, bound**2 * regression.samples, self.Bv)

    def _smallest_bound(self, regression: Regression) -> tuple[str, float]:
        factor, allowed = self._ball(1, regression)._normalized(regression)
        return "BoundedNoise", float(np.sqrt(_excess(allowed, factor, regression.width)))

    def _objections(self, regression: Regression, models: ModelSet) -> list[Objection]:
        if models.right is None or regression.trends:
            return []
        # No model of the set moves a residual by more than this.
        leverage = np.concatenate(
            [
                np.linalg.norm(models.right @ z[: regression.width], axis=0)
                for z in regression.chunks()
            ]
        )
        least = np.linalg.norm(regression.residuals, axis=0)
        least -= np.linalg.norm(models.left, 2) * leverage
        if least.max() <= self.bound * (1 if self.Bv is None else np.linalg.norm(self.Bv, 2)):
            return []
        message = (
            f"The residual of equation {least.argmax()} exceeds the bound of {self!r} for every "
            "model that fits. The region holds only if the bound is right on average: look for an "
            "outlier there, or raise the bound."
        )
        return [Objection(message)]


def _excess(allowed: Array, factor: Array, width: int) -> float:
    """Return the least multiple of `allowed` that covers the residuals."""
    residual = factor[width:, width:]
    excess = float(np.linalg.eigvalsh(residual @ np.linalg.pinv(allowed, 1e-30) @ residual.T)[-1])
    fits = remaining_root(allowed * excess * (1 + 1e-9), factor, residual) is not None
    return excess if fits else np.inf


def _noise_input(Bv: ArrayLike | None) -> Array | None:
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


def _brief(value: Any) -> str:
    return f"{float(value):g}" if value.ndim == 0 else f"<{'x'.join(map(str, value.shape))}>"
