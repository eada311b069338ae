"""White Gaussian equation error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtri

from .._common import real_number
from ..dynamics import ModelSet
from ..identification import Objection, Regression
from ..identification.structures.arx.estimate import Estimate
from ..identification.validation.correlation import SIGNIFICANCE, Dependence
from ..identification.validation.feedback import (
    Loop,
    examine_loop,
    has_varying_reference,
    looks_like_fixed_setpoint,
)
from ..identification.validation.residuals import independence, whiteness
from .base import EXACT_INPUT, NoiseModel, grounded
from .bounds import Bound, as_bound, for_each, format_bound, remaining_root
from .objections import FIXED_SETPOINT

_BAN = "which contradicts GaussianNoise: the region may be wrong, and certifies no loop."

HINT_OF_FEEDBACK = "The residuals predict later inputs, as they do under feedback"


@dataclass(frozen=True, repr=False)
class GaussianNoise(NoiseModel):
    """White Gaussian equation error, giving the least-squares confidence ellipsoid.

    The guarantee is statistical and asymptotic. The region shrinks like ``1 / sqrt(N)``. A record
    taken in closed loop is fitted without feedthrough, and noise whose level varies widens the
    ellipsoid. Residuals that are not white, or that follow the input, rule out a certificate.

    Parameters
    ----------
    sigma : float or sequence of floats, optional
        The standard deviation on every output, or on each. By default the covariance is estimated.
    confidence : float
        The probability that the region holds the true SRG.

    See Also
    --------
    OutputNoise : For noise on the sensor, drift and dead time.

    Examples
    --------
    >>> sk.GaussianNoise(confidence=0.99)
    GaussianNoise(sigma=None, confidence=0.99)
    """

    sigma: Bound | None = None
    confidence: float = 0.95

    _averages_out = True

    def __post_init__(self) -> None:
        if self.sigma is not None:
            object.__setattr__(self, "sigma", as_bound(self.sigma, "sigma"))
        if not 0 < real_number(self.confidence, "confidence") < 1:
            raise ValueError(
                f"confidence must lie strictly between 0 and 1, as in 0.95, not {self.confidence}."
            )

    def __repr__(self) -> str:
        sigma = list(self.sigma) if isinstance(self.sigma, tuple) else self.sigma
        return f"GaussianNoise(sigma={sigma}, confidence={self.confidence})"

    @property
    def guarantee(self) -> str:
        sigma = (
            "an estimated variance" if self.sigma is None else f"sigma {format_bound(self.sigma)}"
        )
        return (
            f"statistical, at {100 * self.confidence:g} % confidence for a long record, if the "
            f"equation error is white and Gaussian with {sigma}"
        )

    def model_set(self, regression: Regression) -> ModelSet:
        loop = examine_loop(regression)
        estimate, p = loop.estimate, regression.channels
        unknowns = p * estimate.width
        if self.sigma is None or self._understates(estimate):
            # Hotelling's trace, with its F approximation; exact for one output.
            degrees = estimate.spare - p + 1
            quantile = unknowns * fdtri(unknowns, degrees, self.confidence) / degrees
            allowed = quantile * estimate.misfit.T @ estimate.misfit
        else:
            variances = for_each(self.sigma, p, "sigma") ** 2
            allowed = chdtri(unknowns, 1 - self.confidence) * np.diag(variances)
        left = remaining_root(allowed, estimate.factor, np.zeros((1, p)))
        assert left is not None
        models = ModelSet(estimate.theta, left, estimate.right, inputs=regression.inputs)
        objections, risk = self._objections(loop), 1 - self.confidence
        return grounded(self, regression, models, objections, _assumptions(estimate), (risk,))

    def _understates(self, estimate: Estimate) -> bool:
        if self.sigma is None:
            return False
        sigma = for_each(self.sigma, estimate.regression.channels, "sigma")
        ratio = min((estimate.deviations / np.maximum(sigma, 1e-150)).max(), 1e100)
        return bool(chdtrc(estimate.spare, estimate.spare * ratio**2) < SIGNIFICANCE / len(sigma))

    def _objections(self, loop: Loop) -> Iterator[Objection]:
        estimate, regression = loop.estimate, loop.estimate.regression
        if estimate.is_exact:
            if self.sigma is None or np.any(self.sigma):
                yield Objection(
                    f"A model of lag {regression.lag} fits these noisy data exactly. If they are "
                    "free of noise, use TrajectoryData. If a controller held a fixed setpoint, the "
                    "fit is minus its inverse and not the plant: record again with a varying "
                    "reference.",
                    refutes=True,
                )
            return
        if looks_like_fixed_setpoint(regression):
            yield FIXED_SETPOINT
            return
        if self.sigma is not None and self._understates(estimate):
            yield Objection(
                f"The residuals have a standard deviation of {estimate.deviations.max():.3g}, "
                f"which contradicts sigma={format_bound(self.sigma)}, so the estimate is used "
                "instead. Raise sigma or the lag."
            )
        if message := _structure_fault(loop):
            yield Objection(message, refutes=True, blames_lag=True)
        elif loop.is_ambiguous:
            yield Objection(
                f"{HINT_OF_FEEDBACK}, and the record "
                "does not show whether the plant or the controller acts within one sample. A "
                "fit that guesses wrong absorbs the controller, so the region certifies no loop. "
                "Pass the setpoint as reference=.",
                refutes=True,
            )


def _assumptions(estimate: Estimate) -> Iterator[str]:
    if estimate.inflation is not None:
        yield "or of an uneven level, for which the set is widened"
    if estimate.feedthrough:
        yield f"{EXACT_INPUT} and does not react to the noise of the same sample"
    else:
        yield EXACT_INPUT
        yield "the plant has no feedthrough (the loop was closed)"


def _structure_fault(loop: Loop) -> str:
    """Say what shows that the equation lacks part of the plant, or nothing."""
    estimate, regression = loop.estimate, loop.estimate.regression
    residuals = f"The residuals at lag {regression.lag}"
    remedy = "Raise the lag, or use noise=sk.OutputNoise(); see diagnose()."
    follows, white = independence(estimate, loop.is_closed), whiteness(estimate)
    if follows.chance < SIGNIFICANCE and (follows.chance < white or follows.span == 1):
        sign = f"follow past inputs ({_chance(follows.chance)})"
        return f"{residuals} {sign}, {_BAN} {_cause(follows)} {remedy}"
    if white < SIGNIFICANCE:
        cause = "The lag may be too small, the noise in the sensor, or the plant not linear."
        return f"{residuals} are not white ({_chance(white)}), {_BAN} {cause} {remedy}"
    if loop.is_ambiguous and has_varying_reference(regression):
        cause = "Feedback biases the fit, with feedthrough and without."
        return f"{residuals} follow the reference, {_BAN} {cause} {remedy}"
    if estimate.chance_of_no_effect >= SIGNIFICANCE:
        return (
            f"The input explains nothing of the output at lag {regression.lag}, so the region "
            "certifies no loop. Check the columns, and that the input is large beside the noise. "
            "A long dead time needs noise=sk.OutputNoise()."
        )
    return ""


def _cause(follows: Dependence) -> str:
    if follows.angle:
        return f"Sensor noise may hide a resonance near {follows.angle:.2g} rad/sample."
    if follows.span > 1:
        return "Sensor noise may hide a slow or late part of the response."
    return f"The input acts {follows.delay} samples later, which needs a larger lag."


def _chance(value: float) -> str:
    return "p < 1e-12" if value < 1e-12 else f"p = {value:.1g}"
