"""Weights on the samples that make the ellipsoid of a pointwise bound small."""

import numpy as np
from scipy.optimize import minimize

from .._common import Array

_ROUNDS = 12  # of enlarging the working set; the volume has settled long before
_BATCH = 20  # samples taken in for each regressor, a round
_NEGLIGIBLE = 1e-3  # a gain in log volume, for each regressor
_LBFGS = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": 150, "ftol": 1e-7}}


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
    batch = min(_BATCH * p, count)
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
        if gradient.min() >= 0 or 0 <= gain < _NEGLIGIBLE * p:
            break
        full = np.bincount(chosen, weights, count)
        chosen = np.union1d(chosen[weights > 0], promising)
        weights = full[chosen]
    return best
