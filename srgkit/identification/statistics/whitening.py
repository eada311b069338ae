"""The filter that makes noise white: one minus a predictor from its past, at every time scale.

Recent samples cover what an autoregression would. Averages over ever longer pasts cover drift under
white noise, which would need hundreds of samples. A resonator covers each line of hum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import lfilter

from ..._common import Array
from .basis import DITHER, factor_of, free_responses
from .linear import orthonormal, select, solve_normal

_MOST_TAPS = 16
_MOST_LINES = 6
#: Where noise seems far weaker than its mean level, the signals are mostly round-off and aliasing.
_LARGEST_GAIN = 8.0
_GAIN_SAMPLES = 1024
_LINE_HEIGHT = 40.0  # over the median nearby, which noise alone reaches in one bin of 1e9
_LINE_NEIGHBOURS = 64
_WIDE_NOTCH = 0.99  # the radius of a resonator for hum whose frequency wanders


class Term(NamedTuple):
    """The past of a signal, `lag` samples ago or more, through a filter with one pole or pair."""

    lag: int
    pole: complex = 0j

    def of(self, signals: Array) -> Array:
        if self.pole:
            numerator = [0.0] * self.lag + [1 - abs(self.pole)]
            return lfilter(numerator, factor_of(self.pole), signals + DITHER)
        past = np.zeros_like(signals)
        past[..., self.lag :] = signals[..., : max(signals.shape[-1] - self.lag, 0)]
        return past


def past(signals: Array, terms: Sequence[Term]) -> Array:
    """Return each of the terms of each signal, as rows."""
    return np.vstack([term.of(signals) for term in terms])


class Whitener(NamedTuple):
    """The filter ``1 - sum(weight * term)``."""

    terms: tuple[Term, ...] = ()
    weights: Array = np.zeros(0)

    @property
    def reach(self) -> int:
        """The number of first samples that it cannot predict, whatever its initial state."""
        return max((term.lag for term in self.terms if not term.pole), default=0)

    @property
    def poles(self) -> Array:
        return np.array(list(dict.fromkeys(t.pole for t in self.terms if t.pole)), complex)

    def __call__(self, signals: Array) -> Array:
        white = signals
        for term, weight in zip(self.terms, self.weights, strict=True):
            white = white - weight * term.of(signals)
        return white


def time_scales(samples: int, ratio: float = 2.0) -> Array:
    """Return real poles whose time constants rise by `ratio`, to a fraction of the record."""
    count = max(int(np.log(max(samples, 16) / 8) / np.log(ratio)), 1)
    return 1 - 0.5 / ratio ** np.arange(count)


def dictionary(samples: int, taps: int = _MOST_TAPS, ratio: float = 2.0) -> list[Term]:
    """Return the terms that a record of this length can support."""
    lags = range(1, min(taps, max(samples // 25, 1)) + 1)
    poles = [*time_scales(samples, ratio), -0.6, -0.9]
    return [Term(lag) for lag in lags] + [Term(1, complex(pole)) for pole in poles]


def fit_whitener(
    noises: Sequence[Array], lines: Sequence[float] = (), slow: bool = True
) -> Whitener:
    """Return the whitener with the least BIC. It has a notch at each of the angles `lines`.

    Without `slow`, it draws on no long average.
    """
    longest = max(map(len, noises))
    notches = [(1 - 2 / longest) * np.exp(1j * angle) for angle in lines]
    pairs = notches + [_WIDE_NOTCH * np.exp(1j * angle) for angle in lines if longest > 1000]
    terms = [Term(lag, complex(pole)) for pole in pairs for lag in (1, 2)]
    terms += dictionary(min(longest, 4 * int(np.median([len(noise) for noise in noises]))))
    terms = [term for term in terms if slow or term.pole.real <= 0]
    skip = max(term.lag for term in terms)
    gram, samples = np.zeros((len(terms) + 1,) * 2), 0
    for noise in noises:
        if len(noise) <= skip + 4 * len(pairs):
            continue
        rows = np.array([*(term.of(noise) for term in terms), noise])[:, skip:]
        if pairs:  # a resonator takes long to lock on, which is no fault of its weights
            start = orthonormal(free_responses(np.array(pairs), rows.shape[1]))
            rows -= rows @ start.T @ start
        gram += rows @ rows.T
        samples += rows.shape[1]
    if not gram[-1, -1] > 0:
        return Whitener()
    # Noise of the size that is added keeps the gain in check, at the least cost elsewhere.
    impulse = np.eye(1, _GAIN_SAMPLES)[0]
    pulses = np.array([*(term.of(impulse) for term in terms), impulse])
    added = 0.0
    while True:
        padded = gram + added * pulses @ pulses.T if added else gram
        chosen, left = select(padded, samples, samples // 10, forced=2 * len(notches))
        weights = solve_normal(padded[np.ix_(chosen, chosen)], padded[chosen, -1])
        gains = np.abs(scipy.fft.rfft(impulse - weights @ pulses[chosen]))
        if np.quantile(gains, 0.98) <= _LARGEST_GAIN or added > gram[-1, -1]:
            return Whitener(tuple(terms[row] for row in chosen), weights)
        added = 4 * added + left / _LARGEST_GAIN**2


def spectral_lines(signal: Array) -> list[float]:
    """Return the angles, strongest first, at which a signal holds a nearly pure tone."""
    _, heights = _peaks(signal)
    angles: list[float] = []
    while len(angles) < _MOST_LINES and heights.max(initial=0) > _LINE_HEIGHT:
        peak = int(heights.argmax())
        angles.append(_sharpened(signal, 2 * np.pi * peak / len(signal)))
        heights[max(peak - 8, 0) : peak + 9] = 0
    return angles


def line_powers(signal: Array) -> Array:
    """Return the share of a signal's power in each bin that may hold a tone, and 0 in the rest."""
    power, heights = _peaks(signal)
    return np.where(heights > _LINE_HEIGHT / 2, power, 0) / (power.sum() + 1e-300)


def _peaks(signal: Array) -> tuple[Array, Array]:
    """Return the periodogram, and each of its peaks over the level on both sides."""
    power = np.abs(scipy.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)))) ** 2
    width = min(_LINE_NEIGHBOURS, len(power) // 8)
    if width < 8 or not power.any():
        return power, np.zeros(len(power))
    groups = len(power) // width
    levels = np.median(power[: groups * width].reshape(groups, width), axis=1)
    levels = np.r_[np.quantile(power[:width], 0.9), levels, levels[-1], levels[-1]]
    around = np.maximum(np.maximum(levels[:-2], levels[2:]), levels[1:-1])
    heights = power / (around[np.arange(len(power)) // width] + 1e-30 * power.max())
    is_peak = np.r_[False, (power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]), False]
    heights[~is_peak] = heights[: width // 2] = 0
    return power, heights


def _sharpened(signal: Array, angle: float) -> float:
    """Return the angle of a tone to a small fraction of a bin."""
    tapered, time = (signal - signal.mean()) * np.hanning(len(signal)), np.arange(len(signal))
    for step in 2 * np.pi / len(signal) * np.array([0.5, 0.05]):
        tones = np.exp(-1j * np.outer(angle + step * np.arange(-1, 2), time))
        low, middle, high = np.log(np.abs(tones @ tapered) + 1e-300)
        angle += step * np.clip((high - low) / max(2 * (2 * middle - low - high), 1e-12), -1, 1)
    return float(angle)
