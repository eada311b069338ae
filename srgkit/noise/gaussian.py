"""White Gaussian equation error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtri

from .._common import real_number
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.regression import least_squares, whitener
from ..identification.statistics import SIGNIFICANCE, ResidualTests
from .base import NoiseModel, Objection, remaining_root


@dataclass(frozen=True, repr=False)
class GaussianNoise(NoiseModel):
    """White Gaussian equation error, giving the least-squares confidence ellipsoid.

    The guarantee is statistical and asymptotic. The region shrinks like ``1 / sqrt(N)``.

    Parameters
    ----------
    sigma : float, optional
        The standard deviation on each output. By default the covariance is estimated.
    confidence : float
        The probability that the region holds the true SRG.

    Examples
    --------
    >>> sk.GaussianNoise(confidence=0.99)
    GaussianNoise(sigma=None, confidence=0.99)
    """

    sigma: float | None = None
    confidence: float = 0.95

    _averages_out = True

    def __post_init__(self) -> None:
        if self.sigma is not None:
            object.__setattr__(self, "sigma", real_number(self.sigma, "sigma", least=0))
        if not 0 < real_number(self.confidence, "confidence") < 1:
            raise ValueError(
                f"confidence must lie strictly between 0 and 1, as in 0.95, not {self.confidence}."
            )

    def __repr__(self) -> str:
        return f"GaussianNoise(sigma={self.sigma}, confidence={self.confidence})"

    @property
    def guarantee(self) -> str:
        sigma = "an estimated variance" if self.sigma is None else f"sigma {self.sigma:g}"
        return (
            f"statistical, at {100 * self.confidence:g} % confidence for a long record, if the "
            f"equation error is white and Gaussian with {sigma}"
        )

    def model_set(self, regression: Regression) -> ModelSet:
        m, p, factor = regression.channels, regression.width, regression.factor
        if self.sigma is None or self._understates(regression):
            # Hotelling's trace, with its F approximation; exact for one output.
            degrees = _spare(regression) - m + 1
            quantile = m * p * fdtri(m * p, degrees, self.confidence) / degrees
            allowed = quantile * factor[p:, p:].T @ factor[p:, p:]
        else:
            allowed = chdtri(m * p, 1 - self.confidence) * self.sigma**2 * np.eye(m)
        left = remaining_root(allowed, factor, np.zeros((1, m)))
        assert left is not None
        return ModelSet(least_squares(factor, p), left, whitener(factor, p))

    def _understates(self, regression: Regression) -> bool:
        if self.sigma is None:
            return False
        statistic = _spare(regression) * (_deviation(regression) / max(self.sigma, 1e-150)) ** 2
        return bool(chdtrc(_spare(regression), statistic) < SIGNIFICANCE / regression.channels)

    def _objections(self, regression: Regression, models: ModelSet) -> list[Objection]:
        deviation, lag = _deviation(regression), regression.lag
        if deviation <= 1e-12 * np.abs(regression.factor[:, regression.width :]).max():
            message = (
                f"A model of lag {lag} fits these noisy data exactly. If they are free of noise, "
                "use TrajectoryData. If a controller held a fixed setpoint, the fit is minus its "
                "inverse and not the plant: record again with a varying reference."
            )
            return [] if self.sigma == 0 else [Objection(message, refutes=True)]
        objections = []
        if self._understates(regression):
            message = (
                f"The residuals have a standard deviation of {deviation:.3g}, which contradicts "
                f"sigma={self.sigma:g}, so the estimate is used instead. Raise sigma or the lag."
            )
            objections.append(Objection(message))
        tests = ResidualTests.of(regression)
        if not tests.passed:
            sign = f"are not white (p = {tests.whiteness:.1g})"
            cause = "The lag may be too small, the noise in the sensor, or the plant not linear."
            if tests.independence < tests.whiteness:
                sign = f"follow past inputs (p = {tests.independence:.1g})"
                cause = (
                    "Sensor noise may hide a slow part of the response, which needs a larger lag."
                )
                if tests.delay:
                    cause = f"The input acts {tests.delay} samples later, which needs a larger lag."
            message = (
                f"The residuals at lag {lag} {sign}, which contradicts GaussianNoise: the region "
                f"may be wrong, and certifies no loop. {cause} Raise the lag, sample more slowly "
                "or choose another noise model; see diagnose()."
            )
            objections.append(Objection(message, refutes=True))
        return objections


def _spare(regression: Regression) -> int:
    return regression.samples - regression.width - regression.trends


def _deviation(regression: Regression) -> float:
    """Return the estimated standard deviation on the noisiest output."""
    p = regression.width
    return float(
        np.linalg.norm(regression.factor[p:, p:], axis=0).max() / _spare(regression) ** 0.5
    )
