"""A bound on every sample of the equation error."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._common import Array, real_number
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.regression import least_squares, triangular_factor, whitener
from .base import NoiseModel, remaining_root

_ROUNDS = 12
_LBFGS = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": 150, "ftol": 1e-7}}


@dataclass(frozen=True, repr=False)
class PointwiseNoise(NoiseModel):
    """Equation error with ``|v[k]| <= bound`` at every sample.

    It assumes what `BoundedNoise` does, but weights the samples that say the most. If the noise
    comes close to its bound, the region shrinks towards the true SRG as the record grows.

    Parameters
    ----------
    bound : float

    Examples
    --------
    >>> sk.PointwiseNoise(0.01)
    PointwiseNoise(0.01)
    """

    bound: float

    _averages_out = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "bound", real_number(self.bound, "bound", least=0))

    def __repr__(self) -> str:
        return f"PointwiseNoise({self.bound:g})"

    @property
    def guarantee(self) -> str:
        return f"deterministic, if the equation error is at most {self.bound:g} at every sample"

    def model_set(self, regression: Regression) -> ModelSet:
        # For any weights w >= 0, sum w |v|^2 <= bound^2 sum w. Their choice only affects size.
        m, p = regression.channels, regression.width
        regressors = _whitened_regressors(regression)
        weights = np.ones(regression.samples)
        if regressors is not None and self.bound > 0:
            weights = _best_weights(regressors, regression.residuals / self.bound)
        factor = regression.without_trends(
            triangular_factor(
                (chunk * np.sqrt(weights[at]))[:, weights[at] > 0]
                for at, chunk in regression.indexed_chunks()
            )
        )
        allowed = self.bound**2 * weights.sum() * np.eye(m)
        left = remaining_root(allowed, factor, np.linalg.norm(factor[p:, p:]) * np.eye(m))
        if left is None:
            raise self._contradiction(regression)
        return ModelSet(least_squares(factor, p), left, whitener(factor, p))

    def _smallest_bound(self, regression: Regression) -> tuple[str, float]:
        regressors, residuals = _whitened_regressors(regression), regression.residuals
        largest = float(np.linalg.norm(residuals, axis=0).max())
        if regressors is not None and largest > 0:
            largest *= _least_peak(regressors, residuals / largest)
        return "PointwiseNoise", largest


class _NoSpareError(Exception):
    """Carries weights that prove a contradiction out of the optimiser."""


def _whitened_regressors(regression: Regression) -> Array | None:
    """Return the regressors and trends with unit covariance, or None if they are dependent."""
    known = regression.trends + regression.width
    right = whitener(regression.full_factor, known)
    if right is None:
        return None
    regressors = np.empty((known, regression.samples))
    for at, chunk in regression.indexed_chunks():
        regressors[:, at] = np.sqrt(regression.samples) * right @ chunk[:known]
    return regressors


def _best_weights(Z: Array, E: Array) -> Array:
    """Return weights that make the ellipsoid's volume small, for residuals E bounded by 1.

    With ``spare = sum w (1 - |e|^2)`` at the weighted fit, ``p spare - log det(Z W Z')`` is convex
    in w, and its minimum has the least volume. Few samples carry weight, so it is minimised on a
    working set that takes in the most promising ones. Weights with no spare prove a contradiction.
    """
    p, count = Z.shape

    def assess(weights: Array, chosen: Array, among: Array | slice) -> tuple[float, float, Array]:
        """Return the spare, the log determinant, and the gradient for the samples `among`."""
        weighted = Z[:, chosen] * weights
        root = np.linalg.cholesky(weighted @ Z[:, chosen].T + 1e-12 * np.eye(p))
        inverse = np.linalg.inv(root)
        theta = E[:, chosen] @ weighted.T @ inverse.T @ inverse
        spare = weights @ (1 - np.sum((E[:, chosen] - theta @ Z[:, chosen]) ** 2, axis=0))
        room = 1 - np.sum((E[:, among] - theta @ Z[:, among]) ** 2, axis=0)
        white = inverse @ Z[:, among]
        return (
            spare,
            2 * np.log(np.diag(root)).sum(),
            p * room - np.einsum("ik,ik->k", white, white),
        )

    def objective(weights: Array, chosen: Array, unit: float) -> tuple[float, Array]:
        spare, log_det, gradient = assess(weights * unit, chosen, chosen)
        if spare < -1e-9 * unit * weights.sum():
            raise _NoSpareError(weights * unit)
        return p * spare - log_det, gradient * unit

    best: Array = np.ones(count)
    spare, log_det, _ = assess(best, np.arange(count), slice(0))
    if spare <= 0:
        return best
    volume = p * np.log(spare) - log_det
    batch = min(20 * p, count)
    chosen = np.union1d(
        np.argpartition(-np.sum(E**2, axis=0), batch - 1)[:batch],
        np.arange(0, count, count // batch),
    )
    weights = np.full(len(chosen), 1 / len(chosen))
    for _ in range(_ROUNDS):
        unit = weights.max()
        try:
            bounds = [(0, None)] * len(chosen)
            weights = (
                unit
                * minimize(objective, weights / unit, (chosen, unit), bounds=bounds, **_LBFGS).x
            )
        except _NoSpareError as proof:
            return np.bincount(chosen, proof.args[0], count)
        except np.linalg.LinAlgError:
            break
        spare, log_det, gradient = assess(weights, chosen, slice(None))
        gain = volume - (p * np.log(max(spare, 1e-300)) - log_det)
        if gain > 0:
            volume, best = volume - gain, np.bincount(chosen, weights, count)
        promising = np.argpartition(gradient, batch - 1)[:batch]
        if gradient.min() >= 0 or 0 <= gain < 1e-3 * p:
            break
        full = np.bincount(chosen, weights, count)
        chosen = np.union1d(chosen[weights > 0], promising)
        weights = full[chosen]
    return best


def _least_peak(Z: Array, E: Array) -> float:
    """Return the largest residual norm of the fit that makes it least, from above."""
    (p, count), m = Z.shape, len(E)
    batch = min(4 * m * p, count)
    unknowns: Array = np.append(np.zeros(m * p), 1.0)  # the change of fit, and the squared peak
    chosen: Array = np.empty(0, int)
    sizes, best = np.sum(E**2, axis=0), 1.0

    def errors(x: Array) -> Array:
        return E[:, chosen] - x[:-1].reshape(m, p) @ Z[:, chosen]

    def slopes(x: Array) -> Array:
        by_fit = 2 * (errors(x).T[:, :, None] * Z[:, chosen].T[:, None]).reshape(len(chosen), -1)
        return np.column_stack([by_fit, np.ones(len(chosen))])

    for _ in range(_ROUNDS):
        chosen = np.union1d(chosen, np.argpartition(-sizes, batch - 1)[:batch])
        room = {"type": "ineq", "fun": lambda x: x[-1] - np.sum(errors(x) ** 2, 0), "jac": slopes}
        last = np.eye(1, len(unknowns), m * p)[0]
        unknowns = minimize(
            lambda x, last=last: (x[-1], last), unknowns, jac=True, method="SLSQP", constraints=room
        ).x
        sizes = np.sum((E - unknowns[:-1].reshape(m, p) @ Z) ** 2, axis=0)
        best = min(best, sizes.max())
        if sizes.max() <= unknowns[-1] * (1 + 1e-5):
            break
    return float(np.sqrt(best))
