"""Bounded sensor noise."""

from dataclasses import dataclass

import numpy as np

from .._common import Array, real_number, rounded_up
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.regression import least_squares, whitener
from .base import ContradictionError, NoiseModel, remaining_root


@dataclass(frozen=True, repr=False)
class MeasurementNoise(NoiseModel):
    """Sensor noise: each recorded sample lies within a bound of the plant's true one.

    Parameters
    ----------
    output_bound, input_bound : float
        Bounds on the norm of the error in ``y[k]`` and in ``u[k]``.

    Examples
    --------
    >>> sk.MeasurementNoise(0.01)
    MeasurementNoise(0.01, input_bound=0)
    """

    output_bound: float
    input_bound: float = 0

    _is_equation_error = False

    def __post_init__(self) -> None:
        for name in ("output_bound", "input_bound"):
            object.__setattr__(self, name, real_number(getattr(self, name), name, least=0))

    def __repr__(self) -> str:
        return f"MeasurementNoise({self.output_bound:g}, input_bound={self.input_bound:g})"

    @property
    def guarantee(self) -> str:
        return (
            f"deterministic, if the sensor noise is at most {self.output_bound:g} on the outputs "
            f"and {self.input_bound:g} on the inputs"
        )

    def model_set(self, regression: Regression) -> ModelSet:
        # The true model has [-Theta I] (diag(noise)^2 - W W') [-Theta I]' >= 0.
        m, p, factor = regression.channels, regression.width, regression.factor
        noise = self._noise_sizes(regression)
        right = whitener(factor, p)
        if right is not None:
            values, vectors = np.linalg.eigh(np.eye(p) - (right * noise[:p] ** 2) @ right.T)
        if right is None or values[0] <= 1e-9:  # the noise could account for a whole regressor
            return ModelSet(least_squares(factor, p), np.eye(m), None)
        inflation = (vectors / np.sqrt(values)).T
        right = inflation @ right
        center = (inflation @ factor[:p, p:]).T @ right
        selector = np.hstack([-center, np.eye(m)])
        left = remaining_root((selector * noise**2) @ selector.T, factor, factor @ selector.T)
        if left is None:
            raise self._contradiction(regression)
        return ModelSet(center, left, right)

    def _noise_sizes(self, regression: Regression) -> Array:
        """Return the diagonal root of a bound on ``F F'``, for the noise F in the data matrix."""
        bounds = [self.input_bound, self.output_bound]
        blocks = np.array([bounds[0], *bounds * regression.lag, bounds[1]])
        # By Cauchy-Schwarz, a stack of k blocks is bounded by k times each block's own bound.
        scale = np.sqrt(regression.samples * np.count_nonzero(blocks))
        return scale * blocks.repeat(regression.channels)

    def _smallest_bound(self, regression: Regression) -> tuple[str, float]:
        if not self.output_bound:
            return MeasurementNoise(1)._smallest_bound(regression)
        noise, m = self._noise_sizes(regression), regression.channels
        # Some model fits once the noise outweighs the data in m directions.
        ratios = np.linalg.svd(
            noise[:, None] * np.linalg.pinv(regression.factor, 0), compute_uv=False
        )
        return "MeasurementNoise", float(self.output_bound / ratios[m - 1])

    def _contradiction(self, regression: Regression) -> ContradictionError:
        error = super()._contradiction(regression)
        if not (self.input_bound and self.output_bound):
            return error
        scaled = self._smallest_bound(regression)[1] * self.input_bound / self.output_bound
        return ContradictionError(f"{error} The input bound then grows to {rounded_up(scaled)}.")
