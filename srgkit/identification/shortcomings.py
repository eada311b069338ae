"""What an experiment lacks, read from the models that it leaves open."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from .._common import Array
from ..dynamics import band
from ..dynamics.base import norms
from .correlation import SIGNIFICANCE
from .estimate import Estimate
from .fit import Fit
from .lag import best_lag
from .outliers import find_outliers
from .regression import Regression
from .residuals import independence, whiteness
from .symptoms import outlier_findings

_VAGUE = 0.25  # the share of the peak gain beyond which an uncertainty says little
_STARVED = 1 / 100  # of the mean power: the density below which an input misses a band
_SETTLINGS = 10  # time constants that a record needs to pin its slowest mode
_OVERSAMPLED = 15  # samples to a time constant, beyond which sensor noise swamps one step
_ALIKE = 0.05  # the least eigenvalue of the correlation of inputs that move together


class Uncertainty(NamedTuple):
    """The best fit's gain, and a rough bound on its error, at frequencies in rad/sample."""

    angle: Array
    gain: Array
    spread: Array

    @classmethod
    def of(cls, fit: Fit) -> Uncertainty:
        """Survey a fit, at its resonances too."""
        poles = np.linalg.eigvals(fit.best_fit.A)
        resonances = np.abs(np.angle(poles[np.abs(poles) > 0.5]))
        angle = np.r_[0, np.geomspace(1e-5, 0.1, 120), np.linspace(0.105, np.pi, 300), resonances]
        angle = np.unique(angle)
        response, spread = band(fit.description, np.tan(angle / 2))
        return cls(angle, norms(response), spread)

    def weak_bands(self) -> Array:
        """Return the ranges of frequency, as rows, at which the data say little."""
        known = self.spread < self.gain
        peak = self.gain[known].max() if known.any() else self.gain.max()
        return _ranges(self.angle, self.spread > _VAGUE * peak)


def describe_bands(bands: Array, dt: float | bool) -> str:
    """Format ranges of frequency that are given in rad/sample."""
    ranges = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in bands / dt)
    return f"{ranges} {frequency_unit(dt)}"


def frequency_unit(dt: float | bool) -> str:
    """Name the unit of frequency of a record."""
    return "rad/sample" if dt is True else "rad/time"


def explain_width(fit: Fit, dt: float | bool) -> str:
    """Name the likely causes of a wide or unbounded set of responses."""
    causes = list(outlier_findings(fit.regression, find_outliers(fit.regression)))
    causes = causes or [*slow_pole_findings(fit), *width_findings(fit, Uncertainty.of(fit), dt)]
    return " ".join(causes) or fit.description.grounds.width_cause


def slow_pole_findings(fit: Fit) -> Iterator[str]:
    """Name an integrator, or an unstable pole, of the best fit."""
    poles, length = np.linalg.eigvals(fit.best_fit.A), _longest(fit.regression)
    if _integrates(fit):
        yield (
            "The plant acts as an integrator, or has a time constant as long as the record, so its "
            "gain has no bound. feedback_margin can still certify a loop around it. If it does "
            "settle, record for ten settling times; if not, record it in closed loop."
        )
    elif (radius := np.abs(poles).max(initial=0)) > 1 + 1 / length:
        yield (
            f"The best fit is unstable, with a pole of modulus {radius:.4g}, so its hard SRG has "
            "no bound. If the plant is stable, the input is too weak near that pole to show it."
        )


def width_findings(fit: Fit, uncertainty: Uncertainty, dt: float | bool) -> Iterator[str]:
    """Say where the set is wide, and what experiment would narrow it."""
    regression, bands = fit.regression, uncertainty.weak_bands()
    if not len(bands) or (_integrates(fit) and bands[-1, 1] < 20 / _longest(regression)):
        return
    yield from (spare := list(_spare_lag(fit)))
    if not fit.description.is_bounded:
        yield (
            f"At lag {regression.lag} the noise could account for a whole regressor: the lag is "
            "too high, the noise bound too large, or the input too weak beside it."
        )
        return
    causes = [*_input_faults(regression, bands, dt), *_time_faults(fit, bands)]
    if not fit.averages_out:
        causes.append(
            "The noise bound is large beside the response, and a longer record does not help it: "
            "use a larger input, PointwiseNoise or a statistical noise model."
        )
    if not (causes or spare):
        causes = ["The noise is large beside the response: use a larger input or a longer record."]
    yield " ".join([f"The data say little at {describe_bands(bands, dt)}.", *causes])


def memory(record: Regression) -> int:
    """Return the delay over which the outputs lose all but 1/e of their correlation."""
    y = max((y for _, y in record.experiments), key=lambda y: y.shape[1])
    y = (y - y.mean(axis=1, keepdims=True)) / np.maximum(y.std(axis=1, keepdims=True), 1e-300)
    own = scipy.fft.irfft(np.abs(scipy.fft.rfft(y, 2 * y.shape[1])) ** 2).sum(axis=0)
    return int(np.argmax(own[1:] <= max(own[1], 0) / np.e)) + 1  # delay 0 holds the sensor's noise


def _spare_lag(fit: Fit) -> Iterator[str]:
    regression = fit.regression
    supported = best_lag(regression)
    if fit.has_lag and regression.lag > supported:
        estimate = Estimate(regression.at_lag(supported))
        if min(whiteness(estimate), independence(estimate).chance) >= SIGNIFICANCE:
            yield (
                f"The lag {regression.lag} may be too high: the data support lag {supported}, and "
                "a spare lag admits models with poles anywhere. Lower it only if the plant allows."
            )


def _input_faults(record: Regression, bands: Array, dt: float | bool) -> Iterator[str]:
    u = max((u for u, _ in record.experiments), key=lambda u: u.shape[1])
    u = (u - u.mean(axis=1, keepdims=True)) / np.maximum(u.std(axis=1, keepdims=True), 1e-300)
    if len(record.experiments) == 1 and np.linalg.eigvalsh(u @ u.T / u.shape[1])[0] < _ALIKE:
        yield "The inputs move together, so their effects cannot be told apart: excite each alone."
    cycles, density = scipy.signal.welch(
        u, nperseg=min(256, max(u.shape[1] // 4, 2)), detrend=False
    )
    angle = 2 * np.pi * cycles
    in_doubt = ((bands[:, :1] - angle[1] / 2 <= angle) & (angle <= bands[:, 1:] + 1e-9)).any(axis=0)
    starved = (density < _STARVED * density.mean(axis=1, keepdims=True)).any(axis=0)
    if len(missed := _ranges(angle, starved & in_doubt)) and np.ptp(missed) > 0:
        span = missed if len(missed) <= 2 else np.array([[missed.min(), missed.max()]])
        yield (
            f"The input has little power at {describe_bands(span, dt)}: excite every channel "
            "there, independently, for example with a PRBS."
        )


def _time_faults(fit: Fit, bands: Array) -> Iterator[str]:
    length, settling = _longest(fit.regression), memory(fit.regression)
    if bands[0, 0] > 1 / settling or _integrates(fit):
        return
    if length < _SETTLINGS * settling:
        yield (
            f"The record is too short for the slowest dynamics: it lasts {length / settling:.0f} "
            f"times the {settling} samples for which the output remembers. Record for at least "
            f"{3 * _SETTLINGS * settling:,} samples, with many steps in each input."
        )
    elif fit.has_lag and settling > _OVERSAMPLED:
        yield (
            f"The sampling is too fast for a difference equation: the output remembers for "
            f"{settling} samples, so noise swamps each step. Use noise=sk.OutputNoise() or "
            "downsample()."
        )


def _integrates(fit: Fit) -> bool:
    poles = np.linalg.eigvals(fit.best_fit.A)
    return bool((np.abs(poles - 1) * _longest(fit.regression) < 2).any())


def _longest(record: Regression) -> int:
    return max(u.shape[1] for u, _ in record.experiments)


def _ranges(angle: Array, marked: Array) -> Array:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return np.column_stack([angle[edges[:, 0]], angle[edges[:, 1] - 1]])
