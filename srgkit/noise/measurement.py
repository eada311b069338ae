"""Bounded sensor noise (errors in variables)."""

from dataclasses import dataclass

import numpy as np

from .._common import Array
from ..dynamics import ModelSet
from ..identification import ContradictionError, Regression
from ..identification.least_squares import covariance_root, least_squares
from .base import NoiseModel, grounded
from .bounds import Bound, as_bound, for_each, format_bound, remaining_root
from .objections import common_objections, sample_objections

_SWAMPED = 1e-9  # the share of a regressor's energy beyond the noise that counts as none


@dataclass(frozen=True, repr=False)
class MeasurementNoise(NoiseModel):
    """Sensor noise: each recorded sample lies within a bound of the plant's true one.

    Parameters
    ----------
    output_bound, input_bound : float or sequence of floats
        Bounds on the error in ``y[k]`` and in ``u[k]``: on its norm, or on each channel.

    See Also
    --------
    OutputNoise : For sensor noise whose bound is unknown. Its region shrinks with more data.

    Examples
    --------
    >>> sk.MeasurementNoise(0.01)
    MeasurementNoise(0.01, input_bound=0)
    >>> sk.MeasurementNoise([0.5, 0.002])  # a temperature and a level
    MeasurementNoise([0.5, 0.002], input_bound=0)
    """

    output_bound: Bound
    input_bound: Bound = 0

    _is_equation_error = False

    def __post_init__(self) -> None:
        for name in ("output_bound", "input_bound"):
            object.__setattr__(self, name, as_bound(getattr(self, name), name))

    def __repr__(self) -> str:
        outputs, inputs = format_bound(self.output_bound), format_bound(self.input_bound)
        return f"MeasurementNoise({outputs}, input_bound={inputs})"

    @property
    def guarantee(self) -> str:
        return (
            f"deterministic, if the sensor noise is at most {format_bound(self.output_bound)} on "
            f"the outputs and {format_bound(self.input_bound)} on the inputs"
        )

    def model_set(self, regression: Regression) -> ModelSet:
        models = self._ellipsoid(regression)
        objections = list(common_objections(regression, models))
        if models.is_bounded:
            bound = self._equation_bound(regression, models)
            objections += sample_objections(self, regression, bound, refutes=True)
        return grounded(self, regression, models, objections, ["nothing else disturbs the plant"])

    def _ellipsoid(self, regression: Regression) -> ModelSet:
        # The true model has [-Theta I] (diag(noise)^2 - W W') [-Theta I]' >= 0.
        m, p, width = regression.inputs, regression.channels, regression.width
        noise, factor = self._noise_sizes(regression), regression.factor
        right = covariance_root(factor, width)
        if right is not None:
            values, vectors = np.linalg.eigh(np.eye(width) - (right * noise[:width] ** 2) @ right.T)
        if right is None or values[0] <= _SWAMPED:  # the noise could account for a whole regressor
            return ModelSet(least_squares(factor, width), np.eye(p), None, inputs=m)
        inflation = (vectors / np.sqrt(values)).T
        right = inflation @ right
        center = (inflation @ factor[:width, width:]).T @ right
        selector = np.hstack([-center, np.eye(p)])
        left = remaining_root((selector * noise**2) @ selector.T, factor, factor @ selector.T)
        if left is None:
            raise self._contradiction(regression)
        return ModelSet(center, left, right, inputs=m)

    def _groups(self, regression: Regression) -> tuple[Array, Array]:
        """Return for each row of ``[regressors; outputs]`` its bound, and who shares that bound."""
        u = self.input_bound, for_each(self.input_bound, regression.inputs, "input_bound", "inputs")
        y = self.output_bound, for_each(self.output_bound, regression.channels, "output_bound")
        bounds, starts = [], []
        for given, each in (u, *(u, y) * regression.lag, y):
            bounds.append(each)
            starts.append(np.arange(len(each)) < (len(each) if isinstance(given, tuple) else 1))
        return np.concatenate(bounds), np.cumsum(np.concatenate(starts))

    def _noise_sizes(self, regression: Regression) -> Array:
        """Return the diagonal root of a bound on ``F F'``, for the noise F in the data matrix."""
        bounds, groups = self._groups(regression)
        # By Cauchy-Schwarz, a stack of k blocks is bounded by k times each block's own bound.
        return np.sqrt(regression.samples * len(np.unique(groups[bounds > 0]))) * bounds

    def _equation_bound(self, regression: Regression, models: ModelSet) -> Array:
        """Bound the equation error that this noise gives each output, under any of the models."""
        assert models.right is not None
        bounds, groups = self._groups(regression)
        total, sizes = bounds[regression.width :].copy(), np.linalg.norm(models.left, axis=1)
        for group in np.unique(groups[: regression.width]):
            at = np.flatnonzero(groups == group)
            spread = sizes * np.linalg.norm(models.right[:, at], 2)
            total += bounds[at[0]] * (np.linalg.norm(models.center[:, at], axis=1) + spread)
        return total

    def _growth(self, regression: Regression) -> float:
        """Return the least factor on both bounds with which some model fits."""
        scaled = self._noise_sizes(regression)[:, None] * np.linalg.pinv(regression.factor, 0)
        # Some model fits once the noise outweighs the data in as many directions as outputs.
        ratio = np.linalg.svd(scaled, compute_uv=False)[regression.channels - 1]
        return float(1 / ratio) if ratio else np.inf

    def _smallest_bound(self, regression: Regression) -> tuple[str, float | Array]:
        if not np.all(self.output_bound):
            return MeasurementNoise(1)._smallest_bound(regression)
        return "MeasurementNoise", np.multiply(self.output_bound, self._growth(regression))

    def _contradiction(self, regression: Regression) -> ContradictionError:
        error = super()._contradiction(regression)
        if not (np.any(self.input_bound) and np.all(self.output_bound)):
            return error
        scaled = format_bound(np.multiply(self.input_bound, self._growth(regression)), up=True)
        return ContradictionError(f"{error} The input bound then grows to {scaled}.")
