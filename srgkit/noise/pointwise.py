"""A bound on every sample of the equation error (set membership), as an outer ellipsoid."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._common import TINY, Array
from ..dynamics import ModelSet
from ..identification import Regression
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
from .objections import common_objections, refuting_equation, white_regressors, with_largest

_ROUNDS = 12  # of enlarging a working set of samples; two or three usually do
_BATCH = 20  # samples taken in for each regressor, a round
_NEGLIGIBLE = 1e-3  # a gain in log volume, for each regressor
_LBFGS = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": 150, "ftol": 1e-7}}


@dataclass(frozen=True, repr=False)
class PointwiseNoise(NoiseModel):
    """Equation error with ``|v[k]| <= bound`` at every sample.

    It assumes what `BoundedNoise` does, but weights the samples that say the most. If the noise
    comes close to its bound, the region shrinks towards the true SRG as the record grows.

    Parameters
    ----------
    bound : float or sequence of floats
        On the norm of the error, or on each output.

    See Also
    --------
    BoundedNoise, MeasurementNoise

    Examples
    --------
    >>> sk.PointwiseNoise(0.01)
    PointwiseNoise(0.01)
    """

    bound: Bound

    _averages_out = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "bound", as_bound(self.bound, "bound"))

    def __repr__(self) -> str:
        return f"PointwiseNoise({format_bound(self.bound)})"

    @property
    def guarantee(self) -> str:
        bound = format_bound(self.bound)
        return f"deterministic, if the equation error is at most {bound} at every sample"

    def model_set(self, regression: Regression) -> ModelSet:
        # For any weights w >= 0, sum w |v|^2 <= bound^2 sum w. Their choice only affects size.
        p, width = regression.channels, regression.width
        weights = self._weights(regression)
        chunks = regression.indexed_chunks()
        weighted = ((chunk * np.sqrt(weights[at]))[:, weights[at] > 0] for at, chunk in chunks)
        factor = regression.without_trends(triangular_factor(weighted))
        energies = for_each(self.bound, p, "bound") ** 2 * weights.sum()
        if isinstance(self.bound, tuple):
            left = remaining_by_channel(energies, factor)
        else:
            used = np.linalg.norm(factor[width:, width:]) * np.eye(p)
            left = remaining_root(np.diag(energies), factor, used)
        # An ellipsoid that is not empty does not show that any model fits every sample.
        if left is None or refuting_equation(regression, np.asarray(self.bound)) is not None:
            raise self._contradiction(regression)
        models = ellipsoid(regression, factor, left)
        objections = common_objections(regression, models)
        return grounded(self, regression, models, objections, [EXACT_INPUT])

    def _weights(self, regression: Regression) -> Array:
        bounds = for_each(self.bound, regression.channels, "bound")
        regressors = white_regressors(regression)
        if regressors is None or not bounds.all():
            return np.ones(regression.samples)
        # A box lies within the ball through its corners.
        radii = bounds * np.sqrt(np.size(self.bound))
        return best_weights(regressors, regression.residuals / radii[:, None])

    def _smallest_bound(self, regression: Regression) -> tuple[str, float | Array]:
        if isinstance(self.bound, tuple):
            peaks = [least_peak(regression, row[None]) for row in regression.residuals]
            return "PointwiseNoise", np.array(peaks)
        return "PointwiseNoise", least_peak(regression, regression.residuals)


class _NoSpareError(Exception):
    """Carries weights that prove a contradiction out of the optimiser."""


def best_weights(Z: Array, E: Array) -> Array:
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
        gradient = p * room - np.einsum("ik,ik->k", white, white)
        return spare, 2 * np.log(np.diag(root)).sum(), gradient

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
    batch = min(_BATCH * p, count)
    chosen = with_largest(np.arange(0, count, count // batch), np.sum(E**2, axis=0), batch)
    weights = np.full(len(chosen), 1 / len(chosen))
    for _ in range(_ROUNDS):
        unit, bounds = weights.max(), [(0, None)] * len(chosen)
        try:
            found = minimize(objective, weights / unit, (chosen, unit), bounds=bounds, **_LBFGS)
        except _NoSpareError as proof:
            return np.bincount(chosen, proof.args[0], count)
        except np.linalg.LinAlgError:
            break
        weights = unit * found.x
        spare, log_det, gradient = assess(weights, chosen, slice(None))
        gain = volume - (p * np.log(max(spare, TINY)) - log_det)
        full = np.bincount(chosen, weights, count)
        if gain > 0:
            volume, best = volume - gain, full
        if gradient.min() >= 0 or 0 <= gain < _NEGLIGIBLE * p:
            break
        chosen = with_largest(chosen[weights > 0], -gradient, batch)
        weights = full[chosen]
    return best


def least_peak(regression: Regression, residuals: Array) -> float:
    """Return the largest norm of `residuals` under the fit that makes it least, from above."""
    Z, largest = white_regressors(regression), float(np.linalg.norm(residuals, axis=0).max())
    return largest if Z is None or not largest else largest * _least_peak(Z, residuals / largest)


def _least_peak(Z: Array, E: Array) -> float:
    """Minimise the peak by sequential quadratic programming, on a working set of samples."""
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
        chosen = with_largest(chosen, sizes, batch)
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
