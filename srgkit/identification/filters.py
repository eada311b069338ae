"""Orthonormal basis functions, and the prediction-error filter that makes noise white.

The basis is the states of a cascade of all-pass sections (Takenaka-Malmquist; Ninness and
Gustafsson, 1997), which stay well conditioned however fast the sampling. An array of poles lists a
complex pair once, by its member above the real axis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import lfilter

from .._common import TINY, Array
from .least_squares import forward_selection, orthonormal, solve_normal

#: Added to what is filtered, since a state that decays to a subnormal number is slow to compute.
DITHER = 1e-100

_MOST_TAPS = 16  # of a whitener; older samples enter through its averages
_MOST_LINES = 6  # mains hum and its first harmonics
#: Where noise seems far weaker than its mean level, the signals are mostly round-off and aliasing.
_LARGEST_GAIN = 8.0
_GAIN_SAMPLES = 1024  # of the impulse response from which that gain is judged
_LINE_HEIGHT = 40.0  # over the median nearby, which noise alone reaches in one bin of 1e9
_LINE_NEIGHBOURS = 64  # bins that give that median
_WIDE_NOTCH = 0.99  # the radius of a resonator for hum whose frequency wanders
_FEWEST_NEIGHBOURS = 8  # bins; the median of fewer is too rough to show a line
_NARROW_FROM = 1000  # samples, from which the notch for a steady line is much narrower than that
_RINGING_POLES = -0.6, -0.9  # for noise that alternates, as under a high gain
_MOST_FREQUENCIES = 0.98  # at which the gain is limited, as a notch may exceed it


def order_of(poles: Array) -> int:
    """Return the number of poles, counting both members of a pair."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def poles_of(matrix: Array) -> Array:
    """Return the eigenvalues of a real matrix, each pair once."""
    values = np.linalg.eigvals(matrix).astype(complex)
    return values[values.imag >= 0]


def factor_of(pole: complex) -> list[float]:
    """Return the real polynomial in 1/z that has this root."""
    return [1.0, -2 * pole.real, abs(pole) ** 2] if pole.imag else [1.0, -pole.real]


def filtered(poles: Array, signals: Array) -> Array:
    """Return the basis filters' responses from rest, stacked before the axis of time."""
    states = np.empty((*signals.shape[:-1], order_of(poles), signals.shape[-1]))
    row = 0
    for pole in poles.tolist():
        if pole.imag:
            b, beta, c, gamma = _rotations(pole)
            inner = lfilter([0, gamma], factor_of(pole), signals + DITHER)
            first, second = states[..., row, :], states[..., row + 1, :]
            first[...], second[..., 0] = inner, 0
            first[..., 1:] -= b * inner[..., :-1]
            second[..., 1:] = beta * inner[..., :-1]
            signals = gamma * (beta * second - b * first) - c * signals
            row += 2
        else:
            gain = (1 - pole.real**2) ** 0.5
            states[..., row, :] = lfilter([0, gain], [1, -pole.real], signals + DITHER)
            signals = gain * states[..., row, :] - pole.real * signals
            row += 1
    return states


def free_responses(poles: Array, samples: int) -> Array:
    """Return rows that span whatever an initial state with these poles can do."""
    impulse = np.zeros(samples + 1)
    impulse[0] = 1
    return filtered(poles, impulse)[:, 1:]


def cascade(poles: Array) -> tuple[Array, Array]:
    """Return the A and the column B whose states are what `filtered` returns."""
    n = order_of(poles)
    matrix = np.zeros((n, n + 1))
    passed_on = np.eye(n + 1)[n]  # the next section's input, in terms of the states and the input
    row = 0
    for pole in poles.tolist():
        if pole.imag:
            b, beta, c, gamma = _rotations(pole)
            matrix[row + 1, row : row + 2] = beta, b
            inner = np.zeros(n + 1)
            inner[row : row + 2] = -b, beta
        else:
            c, gamma, inner = pole.real, (1 - pole.real**2) ** 0.5, np.eye(n + 1)[row]
        matrix[row] = c * inner + gamma * passed_on
        passed_on = gamma * inner - c * passed_on
        row += 2 if pole.imag else 1
    return matrix[:, :n], matrix[:, n]


def basis_response(poles: Array, points: Array) -> Array:
    """Return the basis at the values `points` of z, as ``(points, order)``."""
    A, B = cascade(poles)
    pencils = points[:, None, None] * np.eye(len(A)) - A
    return np.linalg.solve(pencils, B[None, :, None] + 0j)[..., 0]


def relocation(roots: Array, poles: Array) -> Array:
    """Return the weights m for which ``1 + m @ basis`` has these roots, none of them a pole."""
    if not len(roots):
        return np.zeros(0)
    values = basis_response(poles, roots)
    conditions = np.vstack([values.real, values.imag])
    return np.linalg.lstsq(conditions, np.repeat([-1.0, 0.0], len(roots)), rcond=None)[0]


def flanking_poles(poles: Array, samples: int) -> tuple[float, float]:
    """Return a real pole that is slower than the stable `poles`, and one that is faster."""
    rates = np.abs(np.log(poles[poles != 0]))
    rates = rates[rates > 2 / samples]
    slowest, fastest = (rates.min(), rates.max()) if rates.size else (samples**-0.5,) * 2
    return float(np.exp(-np.clip(slowest / 3, 2 / samples, 0.5))), float(np.exp(-3 * fastest))


def _rotations(pole: complex) -> tuple[float, float, float, float]:
    """Return the cosines and sines of the two rotations that make a section of second order."""
    square = abs(pole) ** 2
    beta = abs(1 - pole) * abs(1 + pole) / (1 + square)
    return 2 * pole.real / (1 + square), beta, -square, (1 - square**2) ** 0.5


class Tap(NamedTuple):
    """The past of a signal, `delay` samples ago or more, through a filter with one pole or pair."""

    delay: int
    pole: complex = 0j

    def of(self, signals: Array) -> Array:
        if self.pole:
            numerator = [0.0] * self.delay + [1 - abs(self.pole)]
            return lfilter(numerator, factor_of(self.pole), signals + DITHER)
        past = np.zeros_like(signals)
        past[..., self.delay :] = signals[..., : max(signals.shape[-1] - self.delay, 0)]
        return past


def past(signals: Array, channels: int) -> tuple[Array, int]:
    """Return rows that sum up the past at all time scales, and their longest delay.

    They are few enough for a regression on so many `channels`.
    """
    terms = candidate_taps(signals.shape[1] // channels, taps=6, ratio=4.0)
    return np.vstack([term.of(signals) for term in terms]), max(term.delay for term in terms)


class Whitener(NamedTuple):
    """The prediction-error filter ``1 - sum(weight * term)``.

    Recent samples cover what an autoregression (AR) would. Averages over ever longer pasts cover
    drift under white noise, which would need hundreds of them. A resonator covers a line of hum.
    """

    terms: tuple[Tap, ...] = ()
    weights: Array = np.zeros(0)

    @property
    def reach(self) -> int:
        """The number of first samples that it cannot predict, whatever its initial state."""
        return max((term.delay for term in self.terms if not term.pole), default=0)

    @property
    def poles(self) -> Array:
        return np.array(list(dict.fromkeys(t.pole for t in self.terms if t.pole)), complex)

    def __call__(self, signals: Array) -> Array:
        white = signals.copy("K") if self.terms else signals
        for term, weight in zip(self.terms, self.weights, strict=True):
            if term.pole:
                white -= weight * term.of(signals)
            else:
                white[..., term.delay :] -= weight * signals[..., : -term.delay]
        return white


def time_scales(samples: int, ratio: float = 2.0) -> Array:
    """Return real poles whose time constants rise by `ratio`, to a fraction of the record."""
    count = max(int(np.log(max(samples, 16) / 8) / np.log(ratio)), 1)
    return 1 - 0.5 / ratio ** np.arange(count)


def candidate_taps(samples: int, taps: int = _MOST_TAPS, ratio: float = 2.0) -> list[Tap]:
    """Return the terms that a record of this length can support."""
    delays = range(1, min(taps, max(samples // 25, 1)) + 1)
    poles = [*time_scales(samples, ratio), *_RINGING_POLES]
    return [Tap(delay) for delay in delays] + [Tap(1, complex(pole)) for pole in poles]


def fit_whitener(
    noises: Sequence[Array], lines: Sequence[float] = (), slow: bool = True
) -> Whitener:
    """Return the whitener with the least BIC. It has a notch at each of the angles `lines`.

    Without `slow`, it draws on no long average.
    """
    longest = max(map(len, noises))
    notches = [(1 - 2 / longest) * np.exp(1j * angle) for angle in lines]
    pairs = notches + [
        _WIDE_NOTCH * np.exp(1j * angle) for angle in lines if longest > _NARROW_FROM
    ]
    terms = [Tap(delay, complex(pole)) for pole in pairs for delay in (1, 2)]
    terms += candidate_taps(min(longest, 4 * int(np.median([len(noise) for noise in noises]))))
    terms = [term for term in terms if slow or term.pole.real <= 0]
    skip = max(term.delay for term in terms)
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
        chosen, left = forward_selection(padded, samples, samples // 10, forced=2 * len(notches))
        weights = solve_normal(padded[np.ix_(chosen, chosen)], padded[chosen, -1])
        gains = np.abs(scipy.fft.rfft(impulse - weights @ pulses[chosen]))
        if np.quantile(gains, _MOST_FREQUENCIES) <= _LARGEST_GAIN or added > gram[-1, -1]:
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
    return np.where(heights > _LINE_HEIGHT / 2, power, 0) / (power.sum() + TINY)


def _peaks(signal: Array) -> tuple[Array, Array]:
    """Return the periodogram, and each of its peaks over the level on both sides."""
    power = np.abs(scipy.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)))) ** 2
    width = min(_LINE_NEIGHBOURS, len(power) // 8)
    if width < _FEWEST_NEIGHBOURS or not power.any():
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
        low, middle, high = np.log(np.abs(tones @ tapered) + TINY)
        angle += step * np.clip((high - low) / max(2 * (2 * middle - low - high), 1e-12), -1, 1)
    return float(angle)
