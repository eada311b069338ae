"""Whether white noise follows another signal, at any delay and in any band of frequency."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import log
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import chdtrc

from ..._common import Array
from ..records.scales import USUAL, USUAL_DEVIATIONS

SIGNIFICANCE = 1e-3  # the level of each test: the probability of a false alarm

_BLOCK = 128  # samples over which the level of noise is taken as even
_CLIP = 4  # standard deviations; Gaussian noise passes untouched
_QUIETEST = 0.1  # of the loudest block: an idle stretch is not blown up into a signal
_WHITENING_ORDER = 20  # enough to flatten the spectrum of a held or filtered input
_WHITENING_FLOOR = 1e-4  # of the mean power: bands below it hold only rounding
_CERTAIN_SCORE = 30  # a score that no delay of a record reaches without a cause
_SLOWEST = 2**14  # samples; slower modes are left to the tiles, which need less memory
_DECAYS = 8  # time constants after which a mode has died away
_TILE_GROWTH = 4  # from one width of tile to the next; a response loses at most half its match
_DEPENDENT = 1e-12  # the variance of a mixture of unit channels that is mere round-off
_FEW_DELAYS = 32  # up to which plain sums cost less than a Fourier transform
_LEAST_OVERLAP = 0.1  # of the record, that a delay is credited with


class Dependence(NamedTuple):
    """The strongest sign that noise follows a signal."""

    #: Of a sign so strong anywhere, if it does not.
    p_value: float = 1.0
    #: The first of the delays at which the sign lies, and how many they are.
    delay: int = 0
    span: int = 1
    #: Its frequency in rad/sample, if it spans several delays.
    angle: float = 0.0
    #: Its squared size, in deviations.
    score: float = 0.0


def cross_correlation_test(
    noise: Sequence[Array],
    signals: Sequence[Array],
    first: int,
    last: float = np.inf,
    widest: float = np.inf,
) -> Dependence:
    """Test whether `noise`, white and of at most unit variance, follows `signals`.

    Both hold a ``(channels, time)`` array for each experiment. The correlations at the delays
    from `first` to `last` are cut into tiles of 1, 4, 16, ... delays, up to `widest`, and each
    tile into its frequencies. A dead time shows in a narrow tile, and a resonance or a slow tail
    in a wide one. The tests share their significance by Bonferroni's rule, with most of it going
    to short delays and low frequencies.
    """
    count = int(min(max(part.shape[1] for part in noise), last + 1)) - first
    if count < 1:
        return Dependence()
    spans = _powers(min(count, widest))
    tests = len(spans) * len(noise[0]) * len(signals[0])
    found = [Dependence()]
    for _, cross, own, overlap in _correlations(noise, signals, first, count, len(spans) > 1):
        found += _best_tiles(cross, own, overlap, spans)
    best = strongest(found)
    return best._replace(p_value=min(best.p_value * tests, 1.0), delay=best.delay + first)


def strongest(signs: Sequence[Dependence]) -> Dependence:
    """Return the least likely sign, placed at a single delay if one explains much of it."""
    best = min(signs, key=lambda sign: sign.p_value)
    single = max(signs, key=lambda sign: sign.score * (sign.span == 1))
    is_sharp = single.span == 1 and single.score > max(best.score / 3, _CERTAIN_SCORE)
    return single._replace(p_value=best.p_value) if is_sharp else best


def correlations(rows: Array, signal: Array, reach: int) -> Array:
    """Return the products of `signal` with the rows, delayed by 0 to `reach` samples."""
    size = scipy.fft.next_fast_len(len(signal) + reach + 1, real=True)
    spectra = scipy.fft.rfft(signal, size) * scipy.fft.rfft(rows, size).conj()
    return scipy.fft.irfft(spectra, size)[..., : reach + 1]


def _correlations(
    noise: Sequence[Array], signals: Sequence[Array], first: int, count: int, own: bool = True
) -> Iterator[tuple[Sequence[Array], Array, Array, Array]]:
    """Yield each live channel, its cross- and autocorrelation, and its energy at each delay.

    They are `count` delays, which start at `first`, and for the autocorrelation at 0. Without
    `own`, that is left at 0 beyond its first value.
    """
    products = [_delayed_products(each, first, count, own) for each in noise]
    for channel in zip(*signals, strict=True):
        sums, late = np.zeros((len(noise[0]) + 1, count)), np.zeros(first + count)
        for x, products_with in zip(channel, products, strict=True):
            sums[: len(noise[0]) + own, : len(x)] += products_with(x)
            sums[-1, 0] += 0 if own else x @ x
            last = x[: -first - count : -1]
            late[1 : len(last) + 1] += last**2
        if (energy := sums[-1, 0]) > 0:
            # Too few samples overlap at the longest delays for their sum to be Gaussian.
            overlap = np.maximum(1 - np.cumsum(late)[first:] / energy, _LEAST_OVERLAP)
            yield channel, sums[:-1], sums[-1], overlap


def _delayed_products(noise: Array, first: int, count: int, own: bool) -> Callable[[Array], Array]:
    """Return the map from a signal to its correlations with the noise, and if `own` itself."""
    samples = noise.shape[1]
    noise, count = noise[:, first:], min(count, samples)
    rows = len(noise) + own
    if count <= _FEW_DELAYS:
        padded = np.zeros((len(noise) + 1, samples + count - 1))
        padded[:-1, : noise.shape[1]] = noise

        def by_sums(x: Array) -> Array:
            padded[-1, :samples] = x
            return np.array([np.correlate(row, padded[-1, :samples]) for row in padded[:rows]])

        return by_sums
    size = scipy.fft.next_fast_len(samples + count, real=True)
    spectra = np.pad(scipy.fft.rfft(noise, size), [(0, 1), (0, 0)])

    def by_transform(x: Array) -> Array:
        spectra[-1] = scipy.fft.rfft(x, size)
        return scipy.fft.irfft(spectra[:rows] * spectra[-1].conj(), size)[:, :count]

    return by_transform


def _best_tiles(cross: Array, own: Array, overlap: Array, spans: Array) -> Iterator[Dependence]:
    """Yield the least likely tile of each span."""
    prices = 2 * np.log(np.arange(1, cross.shape[1] + 1))  # of each rank
    for span in map(int, spans):
        tiles = cross[:, : cross.shape[1] // span * span].reshape(len(cross), -1, span)
        powers = np.abs(scipy.fft.rfft(tiles) if span > 1 else tiles).max(axis=0) ** 2
        scores = powers / _largest_variance(own[:span]) / (overlap[:, None] if span == 1 else 1)
        rows, bands = scores.shape
        tile, band = divmod(int((scores - prices[:rows, None] - prices[:bands]).argmax()), bands)
        weight = 1 / ((tile + 1) * (band + 1) * (1 + log(rows)) * (1 + log(bands)))
        # Squared, a real Gaussian has one degree of freedom and a complex one two.
        degrees = 2 if band % max(span // 2, 1) else 1
        score, angle = scores[tile, band], 2 * np.pi * band / span
        yield Dependence(_tail(degrees, score) / weight, tile * span, span, angle, score)


def matched_filter_test(
    noise: Sequence[Array],
    signals: Sequence[Array],
    first: int,
    longest: float,
    least_turn: float = 0.0,
) -> Dependence:
    """Test whether `noise` follows `signals` through a mode that decays within `longest` samples.

    This is the matched filter for each frequency and rate of decay. Only modes count that turn by
    `least_turn` radians while they decay.
    """
    count = max(part.shape[1] for part in noise) - first
    decays, count = _powers(min(count, longest, _SLOWEST))[1:], min(count, _DECAYS * _SLOWEST)
    found = [Dependence()]
    # The last samples of the signals come too late to count.
    early = [s * (np.arange(s.shape[1]) < s.shape[1] - first) for s in signals]
    for signal, cross, own, _ in _correlations(noise, early, first, count) if len(decays) else ():
        ends = [x[: max(len(x) - first, 0)][::-1] for x in signal]
        for decay in decays:
            powers = np.abs(_faded(cross, decay)).max(axis=0) ** 2
            scores = powers / _ringing_variance(own, ends, decay)
            if least_turn:
                scores[np.linspace(0, np.pi, len(scores)) * decay < least_turn] = 0
            best = int(scores.argmax())
            angle = np.pi * best / (len(scores) - 1)
            p_value = _tail(2, scores[best]) * len(scores) / 2  # neighbours are nearly one test
            found.append(Dependence(p_value, first, int(decay), angle, scores[best]))
    mode = strongest(found)
    tests = max(len(decays), 1) * len(noise[0]) * len(signals[0])
    return mode._replace(p_value=min(mode.p_value * tests, 1.0))


def _faded(sequences: Array, decay: int) -> Array:
    """Return the spectrum of sequences under an exponential window."""
    kept = sequences[..., : _DECAYS * decay]
    return scipy.fft.rfft(kept * _fading(decay)[0][: kept.shape[-1]], _DECAYS * decay)


@cache  # there are only a few rates of decay
def _fading(decay: int) -> tuple[Array, Array]:
    """Return that window, and the square of the pole at each of its frequencies."""
    angles = np.linspace(0, np.pi, _DECAYS * decay // 2 + 1)
    return np.exp(-np.arange(_DECAYS * decay) / decay), np.exp(-2 / decay - 2j * angles)


def _ringing_variance(own: Array, ends: Sequence[Array], decay: int) -> Array:
    """Return the energy of each mode's response to a signal, along the worst direction.

    `ends` holds each experiment backwards: what still rings when it ends is not recorded.
    """
    moment, square = 2 * _faded(own, decay) - own[0], np.exp(-2 / decay)
    _, turn = _fading(decay)
    last = np.array([_faded(end, decay) for end in ends if len(end)] or [0 * moment])
    energy = (moment.real - square * np.sum(np.abs(last) ** 2, axis=0)) / (1 - square)
    ellipticity = np.abs((moment - turn * np.sum(last**2, axis=0)) / (1 - turn))
    return np.maximum((energy + ellipticity) / 2, 1e-3 * own[0])


def _powers(most: float) -> Array:
    """Return 1, 4, 16, ..., up to `most`."""
    return _TILE_GROWTH ** np.arange(int(np.log(max(most, 1)) / np.log(_TILE_GROWTH) + 1e-9) + 1)


def _tail(degrees: int, score: float) -> float:
    """Return the tail of chi-squared, with a floor that lets the strongest certain sign win."""
    return float(max(chdtrc(degrees, score), 1e-200 / (1 + score)))


def _largest_variance(own: Array) -> Array:
    """Return the variance of each frequency of a tile, along the worst direction in the plane."""
    span = len(own)
    variance = 2 * scipy.fft.rfft((span - np.arange(span)) * own).real - span * own[0]
    sines = np.sin(2 * np.pi * np.arange(1, len(variance) - 1) / span)
    ellipticity = variance.copy()
    ellipticity[1:-1] = 2 * np.abs(scipy.fft.rfft(own).imag[1:-1]) / sines
    return np.maximum((variance + ellipticity) / 2, 1e-9 * span * own[0])


def prewhitened(signals: Sequence[Array]) -> list[Array]:
    """Return each channel's innovations under a Yule-Walker AR model (Box and Jenkins, 1970)."""
    centred = [s - s.mean(axis=1, keepdims=True) for s in signals]
    order = min(_WHITENING_ORDER, max(s.shape[1] for s in signals) // 10)
    delays = range(order + 1)
    for rows in zip(*centred, strict=True):
        own = np.array([sum(x[k:] @ x[: max(len(x) - k, 0)] for x in rows) for k in delays])
        if order and own[0] > 0:
            own[0] *= 1 + _WHITENING_FLOOR
            predictor = np.r_[1, -scipy.linalg.solve_toeplitz(own[:-1], own[1:])]
            for x in rows:
                x[:] = np.convolve(predictor, x)[: len(x)]
                x[:order] = 0
    return centred


def decorrelated(signals: Array) -> Array:
    """Return independent mixtures of the channels, of unit variance."""
    sizes = np.sqrt(np.mean(signals**2, axis=1))
    signals = signals[sizes > 0] / sizes[sizes > 0, None]
    values, vectors = np.linalg.eigh(signals @ signals.T / signals.shape[1])
    kept = values > _DEPENDENT
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ signals


def winsorized(residuals: Array) -> Array:
    """Return decorrelated residuals with outliers clipped and their level evened out.

    Neither biases a fit, and both would pass for correlation in tests made for Gaussian noise.
    """
    white = decorrelated(residuals)
    if not len(white):
        return np.zeros((1, residuals.shape[1]))
    # The last block overlaps the one before it, so that all are full.
    count, size = white.shape[1], min(_BLOCK, white.shape[1])
    starts = np.minimum(np.arange(0, count, size), count - size)
    blocks = white[:, starts[:, None] + np.arange(size)]
    rank = int(USUAL * size)
    robust = np.partition(np.abs(blocks), rank, axis=2)[..., rank] / USUAL_DEVIATIONS
    floor = np.maximum(_QUIETEST * robust.max(axis=1, keepdims=True), 1e-9)
    limits = _CLIP * np.maximum(robust, floor)
    levels = np.sqrt(np.mean(np.minimum(blocks**2, limits[..., None] ** 2), axis=2))
    limits, levels = np.repeat([limits, np.maximum(levels, floor)], size, axis=2)[..., :count]
    return np.clip(white, -limits, limits) / levels
