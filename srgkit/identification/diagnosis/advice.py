"""What an experiment lacks, and the calls on its record that may help without a new one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array, norms
from ...dynamics import band
from ...grounds import frequency_unit
from ..findings import OUTLIERS, Effect, Kind, sentence
from ..fit import Fit
from ..records.editing import hold
from ..records.regression import Regression, centred_inputs
from ..records.scales import longest, memory, starved_frequencies
from ..structures.arx import ArxEstimate, best_lag, dependence_on_input
from ..validation.correlation import SIGNIFICANCE
from ..validation.residuals import whiteness_test

_PLAINLY = 1.2  # uncertainties; a structure that is picked from pure noise reaches about 1
_VAGUE = 0.25  # the share of the peak gain beyond which an uncertainty says little
_NEAR_ONE = 0.05  # how far noise moves the poles of a double integrator
_SETTLINGS = 10  # time constants that a record needs to pin its slowest mode
_OVERSAMPLED = 15  # samples to a time constant, beyond which sensor noise swamps one step
_ALIKE = 0.05  # the least eigenvalue of the correlation of inputs that move together

_FEWEST_KEPT = 100  # samples that downsampling must leave to be worth trying


class Uncertainty(NamedTuple):
    """The best fit's gain, and a rough bound on its error, at frequencies in rad/sample."""

    angle: Array
    gain: Array
    spread: Array

    @classmethod
    def of(cls, fit: Fit) -> Uncertainty:
        """Survey a fit, at its resonances too."""
        poles = fit.nominal.poles
        resonances = np.abs(np.angle(poles[np.abs(poles) > 0.5]))
        angle = np.r_[0, np.geomspace(1e-5, 0.1, 120), np.linspace(0.105, np.pi, 300), resonances]
        angle = np.unique(angle)
        response, spread = band(fit.description, np.tan(angle / 2))
        return cls(angle, norms(response), spread)

    def shows_response(self) -> bool:
        """Say whether the gain is plainly above zero somewhere."""
        return bool((self.gain > _PLAINLY * self.spread).any())

    def weak_bands(self) -> Array:
        """Return the ranges of frequency, as rows, at which the data say little."""
        known = self.spread < self.gain
        peak = self.gain[known].max() if known.any() else self.gain.max()
        return _ranges(self.angle, self.spread > _VAGUE * peak)


def describe_bands(bands: Array, dt: float | bool) -> str:
    """Format ranges of frequency that are given in rad/sample."""
    ranges = (" to ".join(dict.fromkeys(f"{end:.3g}" for end in ends)) for ends in bands / dt)
    return f"{', '.join(ranges)} {frequency_unit(dt)}"


def explain_width(fit: Fit, dt: float | bool) -> str:
    """Name the likely causes of a wide or unbounded set of responses."""
    causes = [sentence(f) for f in fit.findings if f.kind in OUTLIERS and f.effect is Effect.NOTE]
    causes = causes or list(experiment_findings(fit, Uncertainty.of(fit), dt))
    return " ".join(causes) or fit.description.grounds.width_cause


def experiment_findings(fit: Fit, uncertainty: Uncertainty, dt: float | bool) -> Iterator[str]:
    """Say why the set is wide or unbounded, and what experiment would narrow it."""
    bands, integrates = uncertainty.weak_bands(), _integrates(fit, uncertainty)
    if integrates:
        yield _integrator(fit)
        bands = bands[bands[:, 0] > 0]
    elif (radius := np.abs(fit.nominal.poles).max(initial=0)) > 1:
        yield (
            f"The best fit is unstable, with a pole of modulus {radius:.4g}, so its hard SRG has "
            "no bound. If the plant is stable, the input is too weak near that pole to show it."
        )
    if not len(bands):
        return
    yield from (spare := list(_spare_lag(fit)))
    if fit.has_lag and not fit.description.is_bounded:
        yield (
            f"At lag {fit.lag} the noise could account for a whole regressor: the lag is too "
            "high, the noise bound too large, or the input too weak beside it."
        )
        return
    causes = [*_time_faults(fit, bands, dt), *_input_faults(fit.regression, bands, dt)]
    if not fit.averages_out:
        causes.append(
            "The noise bound is large beside the response, and a longer record does not help it: "
            "use a larger input, PointwiseNoise or a statistical noise model."
        )
    if fit.shows(Kind.SLOW_SENSOR):
        causes.append("A slow sensor exposes a loop to aliasing: only a faster one mends that.")
    if not (causes or spare):
        causes = ["The noise is large beside the response: use a larger input or a longer record."]
    yield " ".join([f"The data say little at {describe_bands(bands, dt)}.", *causes])


def _integrates(fit: Fit, uncertainty: Uncertainty) -> bool:
    """Say whether the best fit has a pole at 1, or just beyond it and the set has one on it."""
    poles = fit.nominal.poles
    beyond = (np.abs(poles) > 1) & (np.abs(poles - 1) < _NEAR_ONE) & np.isinf(uncertainty.spread[0])
    return bool((beyond | (np.abs(poles - 1) * longest(fit.regression) < 2)).any())


def _integrator(fit: Fit) -> str:
    length, poles = longest(fit.regression), fit.nominal.poles
    slowest = poles[np.abs(poles - 1).argmin()]
    if (1 - abs(slowest)) * length > 0.5:
        constant = 1 / (1 - abs(slowest))
        return (
            "The record is too short for the slowest dynamics, which it cannot tell from an "
            f"integrator: their time constant is about {constant:,.0f} samples. Record for "
            f"{_SETTLINGS} times that, with many steps in each input."
        )
    or_grows = ", or is slightly unstable" * bool((np.abs(poles).max() - 1) * length > 2)
    return (
        f"The plant acts as an integrator for as long as the record lasts{or_grows}, so its gain "
        "has no bound. feedback_margin can still certify a loop around it. If the plant does "
        "settle, record for ten settling times; if not, a record in closed loop pins it best."
    )


def _spare_lag(fit: Fit) -> Iterator[str]:
    regression = fit.regression
    supported = best_lag(regression)
    if fit.has_lag and regression.lag > supported:
        estimate = ArxEstimate(regression.at_lag(supported))
        if (
            min(whiteness_test(estimate.errors), dependence_on_input(estimate).p_value)
            >= SIGNIFICANCE
        ):
            yield (
                f"The lag {regression.lag} may be too high: the data support lag {supported}, and "
                "a spare lag admits models with poles anywhere. Lower it only if the plant allows."
            )


def _input_faults(record: Regression, bands: Array, dt: float | bool) -> Iterator[str]:
    u = np.hstack(centred_inputs(record))
    u /= np.maximum(u.std(axis=1, keepdims=True), TINY)
    if len(u) > 1 and np.linalg.eigvalsh(u @ u.T / u.shape[1])[0] < _ALIKE:
        yield "The inputs move together, so their effects cannot be told apart: excite each alone."
    angle, starved = starved_frequencies(record)
    in_doubt = ((bands[:, :1] - angle[1] / 2 <= angle) & (angle <= bands[:, 1:] + 1e-9)).any(axis=0)
    # If the data say little even where the input is strong, its spectrum is not to blame.
    if (starved & in_doubt).any() and not in_doubt.all():
        missed = _ranges(angle, starved & in_doubt)
        span = missed if len(missed) <= 2 else np.array([[missed.min(), missed.max()]])
        yield (
            f"The input has little power at {describe_bands(span, dt)}: excite every channel "
            "there, independently, for example with a PRBS."
        )


def _time_faults(fit: Fit, bands: Array, dt: float | bool) -> Iterator[str]:
    length, settling, poles = longest(fit.regression), memory(fit.regression), fit.nominal.poles
    angles = np.angle(poles[(np.abs(1 - np.abs(poles)) * length < _SETTLINGS) & (poles.imag > 0)])
    ringing = [a for a in np.sort(angles) if ((bands[:, 0] <= a) & (a <= bands[:, 1])).any()]
    if ringing:
        yield (
            f"The best fit rings at {describe_bands(np.c_[ringing, ringing], dt)} for so long "
            "that the record does not show the damping: record for ten times as long."
        )
    if bands[0, 0] > 1 / settling:
        return
    if length < _SETTLINGS * settling:
        yield (
            f"The record is too short for the slowest dynamics: it lasts {length / settling:.0f} "
            f"times the {settling} samples for which the output remembers. Record for at least "
            f"{3 * _SETTLINGS * settling:,} samples, with many steps in each input."
        )
    else:
        yield from sampling_findings(fit)


def sampling_findings(fit: Fit) -> Iterator[str]:
    """Name a rate of sampling at which noise swamps a difference equation."""
    settling = memory(fit.regression)
    if fit.has_lag and _OVERSAMPLED < settling <= longest(fit.regression) / _SETTLINGS:
        yield (
            "The sampling is too fast for a difference equation: the output remembers for "
            f"{settling} samples, so noise swamps each step. Use noise=sk.OutputNoise() or "
            "downsample()."
        )


def _ranges(angle: Array, marked: Array) -> Array:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return np.column_stack([angle[edges[:, 0]], angle[edges[:, 1] - 1]])


class Remedy(NamedTuple):
    """A method of a source, with its arguments. `replace` asks for `OutputNoise`."""

    method: str
    arguments: tuple[int, ...] = ()

    def __str__(self) -> str:
        typed = ", ".join(map(str, self.arguments))
        return f"{self.method}({'noise=sk.OutputNoise()' if self.method == 'replace' else typed})"


def is_usable(fit: Fit, uncertainty: Uncertainty) -> bool:
    """Say whether a fit can certify a loop, and says something at every frequency."""
    return not fit.has_obstacle and not len(uncertainty.weak_bands())


def first_that_works(
    fit: Fit, logged: Regression, attempt: Callable[[Remedy], Fit]
) -> Remedy | None:
    """Return the first remedy after which the record is usable."""
    for remedy in _remedies(fit, logged):
        try:
            other = attempt(remedy)
        except ValueError:
            continue
        if is_usable(other, Uncertainty.of(other)):
            return remedy
    return None


def _remedies(fit: Fit, logged: Regression) -> Iterator[Remedy]:
    """Yield what may help, the most likely first."""
    record = fit.regression
    faults = [f for f in fit.findings if f.kind in OUTLIERS and f.effect is Effect.NOTE]
    if faults and len(logged.experiments) == 1:
        yield from _window(logged, [row for fault in faults for row in fault.rows])
    if fit.shows(Kind.OFFSET):
        yield Remedy("detrend")
    if fit.has_lag:
        yield Remedy("replace")
    factors, (angle, starved) = set(), starved_frequencies(record)
    if fit.has_lag:
        settling = memory(record)
        factors = {settling // 10, settling // 3, min(hold(record), settling)}
    if (fit.has_lag or not fit.has_obstacle) and (top := angle[~starved].max(initial=0)):
        factors.add(int(np.pi / top))  # leaves out the band that the input misses
    for factor in sorted(factors):
        if 2 <= factor <= record.length / _FEWEST_KEPT:
            yield Remedy("downsample", (int(factor),))


def _window(logged: Regression, rows: list[int]) -> Iterator[Remedy]:
    """Yield the stretch between outliers in which the inputs vary most, if they do in any."""
    [(u, _)] = logged.recorded
    stretches = [(a + 1, b) for a, b in pairwise(sorted({-1, *rows, u.shape[1]})) if b > a + 1]
    spreads = [(b - a) * np.nan_to_num(u[:, a:b]).var(axis=1).min() for a, b in stretches]
    if max(spreads, default=0) > 0:
        yield Remedy("window", stretches[int(np.argmax(spreads))])
