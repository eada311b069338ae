"""A bound on every sample of the equation error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.records.regression import least_squares, triangular_factor, whitener
from ..identification.structures.arx.peaks import least_peak, refuting_equation, white_regressors
from .base import EXACT_INPUT, NoiseModel, grounded
from .bounds import Bound, as_bound, for_each, format_bound, remaining_by_channel, remaining_root
from .objections import common_objections
from .weights import best_weights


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
        factor = regression.without_trends(
            triangular_factor(
                (chunk * np.sqrt(weights[at]))[:, weights[at] > 0]
                for at, chunk in regression.indexed_chunks()
            )
        )
        energies = for_each(self.bound, p, "bound") ** 2 * weights.sum()
        if isinstance(self.bound, tuple):
            left = remaining_by_channel(energies, factor)
        else:
            used = np.linalg.norm(factor[width:, width:]) * np.eye(p)
            left = remaining_root(np.diag(energies), factor, used)
        # An ellipsoid that is not empty does not show that any model fits every sample.
        if left is None or refuting_equation(regression, np.asarray(self.bound)) is not None:
            raise self._contradiction(regression)
        center, right = least_squares(factor, width), whitener(factor, width)
        models = ModelSet(center, left, right, inputs=regression.inputs)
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
