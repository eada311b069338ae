"""White Gaussian equation error: the ARX model, with its confidence ellipsoid (Ljung, 1999)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtri

from ..dynamics import ModelSet
from ..identification import Effect, Finding, Kind, Regression
from ..identification.structures import arx
from ..identification.validation.correlation import SIGNIFICANCE
from ..identification.validation.feedback import has_varying_reference
from ..identification.validation.residuals import whiteness_test
from .base import EXACT_INPUT, NoiseModel, check_confidence, grounded
from .bounds import Bound, as_bound, for_each, format_bound, remaining_root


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
        check_confidence(self.confidence)

    def __repr__(self) -> str:
        sigma = list(self.sigma) if isinstance(self.sigma, tuple) else self.sigma
        return f"GaussianNoise(sigma={sigma}, confidence={self.confidence})"

    @property
    def guarantee(self) -> str:
        sigma = "an estimated variance"
        if self.sigma is not None:
            sigma = f"sigma {format_bound(self.sigma)}"
        return (
            f"statistical, at {100 * self.confidence:g} % confidence for a long record, if the "
            f"equation error is white and Gaussian with {sigma}"
        )

    def model_set(self, regression: Regression) -> ModelSet:
        loop = arx.examine_loop(regression)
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

    def _understates(self, estimate: arx.ArxEstimate) -> bool:
        if self.sigma is None:
            return False
        sigma = for_each(self.sigma, estimate.regression.channels, "sigma")
        ratio = min((estimate.deviations / np.maximum(sigma, 1e-150)).max(), 1e100)
        return bool(chdtrc(estimate.spare, estimate.spare * ratio**2) < SIGNIFICANCE / len(sigma))

    def _objections(self, loop: arx.LoopEstimate) -> Iterator[Finding]:
        estimate, regression = loop.estimate, loop.estimate.regression
        if estimate.is_exact:
            if self.sigma is None or np.any(self.sigma):
                yield Finding(Kind.EXACT, effect=Effect.BAN, facts={"lag": regression.lag})
            return
        if arx.looks_like_fixed_setpoint(regression):
            yield Finding(Kind.FIXED_SETPOINT, effect=Effect.BAN)
            return
        if self.sigma is not None and self._understates(estimate):
            size, facts = estimate.deviations.max(), {"sigma": format_bound(self.sigma)}
            yield Finding(Kind.SIGMA_TOO_SMALL, strength=size, effect=Effect.WARNING, facts=facts)
        if fault := _structure_fault(loop):
            yield fault
        elif loop.is_ambiguous:
            yield Finding(Kind.AMBIGUOUS_FEEDBACK, effect=Effect.BAN)


def _assumptions(estimate: arx.ArxEstimate) -> Iterator[str]:
    if estimate.inflation is not None:
        yield "or of an uneven level, for which the set is widened"
    if estimate.feedthrough:
        yield f"{EXACT_INPUT} and does not react to the noise of the same sample"
    else:
        yield EXACT_INPUT
        yield "the plant has no feedthrough (the loop was closed)"


def _structure_fault(loop: arx.LoopEstimate) -> Finding | None:
    """Return what shows that the equation lacks part of the plant, if anything does."""
    estimate, regression = loop.estimate, loop.estimate.regression
    follows, white = (
        arx.dependence_on_input(estimate, loop.is_closed),
        whiteness_test(estimate.errors),
    )
    facts: dict[str, float] = {"lag": regression.lag}
    if follows.p_value < SIGNIFICANCE and (follows.p_value < white or follows.span == 1):
        kind, p_value = Kind.FOLLOWS_INPUT, follows.p_value
        facts |= {"delay": follows.delay, "span": follows.span, "angle": follows.angle}
    elif white < SIGNIFICANCE:
        kind, p_value = Kind.NOT_WHITE, white
    elif loop.is_ambiguous and has_varying_reference(regression):
        kind, p_value = Kind.FOLLOWS_REFERENCE, SIGNIFICANCE
    elif (p_value := estimate.no_effect_test) >= SIGNIFICANCE:
        kind = Kind.NO_EFFECT
    else:
        return None
    return Finding(kind, strength=p_value, effect=Effect.BAN, blames_lag=True, facts=facts)
