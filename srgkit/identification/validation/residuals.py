"""Whether the errors of a fit look like noise. Each test gives a p-value.

The errors are one ``(outputs, time)`` array for each experiment, of unit variance, and 0 where
nothing was predicted.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import lfilter
from scipy.special import chdtrc, gammaincc

from ..._common import EPS, TINY, Array
from ..findings import Effect, Finding, Kind
from ..least_squares import SMALL_SAMPLE, on_columns, rough_factor
from ..records.regression import Regression, centred_inputs, split_by
from ..records.scales import units_of
from .correlation import (
    SIGNIFICANCE,
    Dependence,
    cross_correlation_test,
    matched_filter_test,
    prewhitened,
    strongest,
    winsorized,
)
from .feedback import Feedback, examine_feedback, follows_reference

_PORTMANTEAU_DELAYS = 40  # the usual number; the other two tests look further
_SHORTEST = 10  # errors; fewer show nothing
_TAILS = (0.8, 0.95, 0.99)  # poles of the slow averages that residuals are compared with
_PRODUCTS = 200  # to a tile, at least, if its two signals share noise: else it is not Gaussian
_OFFSET_SIGNIFICANCE = 1e-5  # strict, since coloured residuals inflate this test

_MODE_LEVEL = 0.01  # lax, as whitening notches part of the mode out, and more conditions follow
_SHARP = 10  # radians that a mode turns while it decays; anything slower is drift
_HIGH_PEAK = 0.5  # of the fit's peak gain

_ROUND_OFF = 1e-6  # of an output: smaller errors are those of the fit's own arithmetic
_NULL_SCORE = 20.0  # the score of the strongest sign among so many, where there is nothing to find
_DOMINANT = 3  # deviations: a signal with such a mean was not measured from rest


def whiteness_test(errors: Sequence[Array]) -> float:
    """Test whether the errors follow their own past, at any delay or frequency."""
    joined = np.hstack([e[:, e.any(axis=0)] for e in errors])
    if joined.shape[1] < _SHORTEST:
        return 1.0
    echo = cross_correlation_test([joined], [joined], first=1, widest=1).p_value
    return min(3 * min(_ljung_box_test(joined), _periodogram_test(joined), echo), 1.0)


def _ljung_box_test(errors: Array) -> float:
    """The Ljung-Box test of the short delays (Ljung and Box, 1978).

    It keeps all its degrees of freedom, which errs to silence.
    """
    channels, count = errors.shape
    delays = range(1, min(_PORTMANTEAU_DELAYS, count // 5) + 1)
    statistic = sum(np.sum((errors[:, k:] @ errors[:, :-k].T) ** 2) / (count - k) for k in delays)
    return float(chdtrc(channels**2 * len(delays), statistic))


def _periodogram_test(errors: Array) -> float:
    """Test for too much power in any band of 1, 4, 16, ... lines of the periodogram."""
    channels, count = errors.shape
    finer = np.abs(scipy.fft.rfft(errors, 2 * count)) ** 2 / count  # hum falls between the lines
    finer[:, [0, 1, -2, -1]] /= 2  # a real line has a longer tail than a complex one
    powers, p_values = finer[:, ::2], [np.exp(-finer.max()) * finer.size]
    for width in 4 ** np.arange(1, int(np.log2(powers.shape[1])) // 2):
        bands = powers[:, : powers.shape[1] // width * width].reshape(channels, -1, width)
        p_values.append(gammaincc(width, bands.sum(axis=2).max()) * channels * bands.shape[1])
    return float(min(p_values) * len(p_values))


def independence_test(
    errors: Sequence[Array],
    record: Regression,
    first: int,
    closed_loop: bool = False,
    last: float = np.inf,
) -> Dependence:
    """Test whether the errors follow the inputs of `first` to `last` samples before."""
    samples = sum(np.count_nonzero(e.any(axis=0)) for e in errors)
    if samples < _SHORTEST:
        return Dependence()
    widest = samples / _PRODUCTS if closed_loop else np.inf
    innovations = prewhitened([u for u, _ in record.experiments])
    tile = cross_correlation_test(errors, innovations, first, last, widest)
    mode = matched_filter_test(errors, innovations, first, widest)
    # Sensor noise hides a slow tail of the response in many small correlations.
    centred = centred_inputs(record)
    averages = [np.vstack([lfilter([1], [1, -pole], u) for pole in _TAILS]) for u in centred]
    tail = cross_correlation_test(errors, averages, first, last=first)
    best = strongest([tile, mode, tail._replace(span=max(first, 2))])
    return best._replace(p_value=min(3 * best.p_value, 1.0))


def shows_offset(regression: Regression) -> bool:
    """Say whether a constant dominates a signal, or explains much of the residuals."""
    if regression.trends:
        return False
    for signals in regression.experiments:
        stacked = np.vstack(signals)
        if (np.abs(stacked.mean(axis=1)) > _DOMINANT * stacked.std(axis=1)).any():
            return True
    offset, width = replace(regression, trend_terms=1), regression.width
    factor = rough_factor(offset.chunks)
    plain = on_columns(factor, np.arange(offset.trends, len(factor)))
    before, after = (
        np.sum(x[width:, width:] ** 2, 0) for x in (plain, offset.without_trends(factor))
    )
    roundoff = (1e3 * EPS) ** 2 * np.sum(plain[:, width:] ** 2, axis=0)
    spare = offset.samples - offset.trends - width
    if spare <= _SHORTEST:
        return False
    statistic = ((before - after) / (after + roundoff + TINY)).max() * spare
    return bool(
        chdtrc(offset.trends, statistic / (1 + SMALL_SAMPLE / spare)) < _OFFSET_SIGNIFICANCE
    )


def missed_mode(inputs: Sequence[Array], residuals: Sequence[Array], peak_gain: float) -> float:
    """Return the frequency of a sharp, high resonance in the residuals of a simulation, or 0.

    The record must have been taken in open loop.
    """
    lengths = (e.shape[1] for e in residuals)
    errors = split_by(lengths, winsorized(np.hstack(prewhitened(residuals))))
    mode = matched_filter_test(errors, prewhitened(inputs), first=1, longest=np.inf)
    if mode.p_value >= _MODE_LEVEL or mode.angle * mode.span < _SHARP:
        return 0.0
    if _hum_score(errors, mode.angle, mode.span) > mode.score:
        return 0.0
    # The response of each input through that mode, at a peak gain of 1.
    pole = np.exp(1j * mode.angle - 1 / mode.span)
    centred = (u - u.mean(axis=1, keepdims=True) for u in inputs)
    rung = np.hstack([lfilter([2 / mode.span], [1, -pole], u) for u in centred])
    fit = np.linalg.lstsq(np.vstack([rung.real, rung.imag]).T, np.hstack(residuals).T)[0]
    return mode.angle if np.linalg.norm(fit) > _HIGH_PEAK * peak_gain else 0.0


def _hum_score(errors: Sequence[Array], angle: float, decay: int) -> float:
    """Return the energy that a steady sinusoid near this frequency explains, in each experiment."""
    score = 0.0
    for e in errors:
        count = e.shape[1]
        powers = np.abs(scipy.fft.rfft(e, 4 * count)) ** 2 * 2 / count
        near = np.abs(np.linspace(0, np.pi, powers.shape[1]) - angle) <= np.pi / min(decay, count)
        score += powers[:, near].max(initial=0)
    return score


class ResidualTests(NamedTuple):
    """What a candidate's errors say."""

    feedback: Feedback
    #: For each output, the p-value of white errors, and how they follow the inputs.
    whiteness: tuple[float, ...]
    dependences: tuple[Dependence, ...]
    #: Whether they follow the present setpoint, as if the fit lacked a feedthrough.
    follows_reference: bool

    @property
    def is_clear(self) -> bool:
        """Whether nothing speaks against the candidate."""
        p_values = [*self.whiteness, *(sign.p_value for sign in self.dependences)]
        return min(p_values) >= SIGNIFICANCE and not self.follows_reference

    def missed(self, output: int) -> float:
        """Return the deviance of the response that an output's fit is seen to lack."""
        sign = self.dependences[output]
        return max(sign.score - _NULL_SCORE, 0.0) if sign.p_value < SIGNIFICANCE else 0.0

    def missed_response(self, output: int) -> Finding:
        """Return the ban for a fit that lacks more than its set can take in."""
        p_value, delay, *_ = self.dependences[output]
        place, facts = f"y[{output}]", {"delay": delay}
        return Finding(Kind.MISSED_RESPONSE, place, p_value, effect=Effect.BAN, facts=facts)


def residual_tests(
    record: Regression, errors: Sequence[Array], is_prompt: bool, last: float
) -> ResidualTests:
    """Test errors that are NaN where nothing was predicted, against inputs up to `last` before."""
    sizes = units_of([y for _, y in record.recorded])
    is_exact = (units_of([np.nan_to_num(np.hstack(errors))]) < _ROUND_OFF * sizes) | (sizes == 0)
    plain = [np.where(is_exact[:, None], np.nan, e) for e in errors]
    errors = standardised(plain)
    feedback = examine_feedback(record, errors, is_prompt)
    rows = [[e[[output]] for e in errors] for output in range(record.channels)]
    closed = feedback.is_closed

    def follows_input(output: int) -> Dependence:
        sign = independence_test(rows[output], record, int(closed), closed, last)
        if sign.p_value >= SIGNIFICANCE:
            return sign
        # An even level favours the quiet spells, in which a nonlinear plant is another one.
        size = np.nanstd(np.hstack(plain)[output])
        own = [np.nan_to_num(e[[output]] / size) for e in plain]
        other = independence_test(own, record, int(closed), closed, last)
        return min(sign, other, key=lambda each: each.score)

    return ResidualTests(
        feedback,
        tuple(map(whiteness_test, rows)),
        tuple(map(follows_input, range(record.channels))),
        feedback.has_reference and follows_reference(errors, record),
    )


def standardised(errors: Sequence[Array]) -> list[Array]:
    """Return each output's errors as the tests take them: of an even level, and 0 for NaN."""
    joined = np.hstack(errors)
    for row in joined:
        known = ~np.isnan(row)
        if known.any():
            row[known] = winsorized(row[None, known] / (np.abs(row[known]).max() or 1))[0]
    return split_by((e.shape[1] for e in errors), np.nan_to_num(joined))
