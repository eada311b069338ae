"""Whether the errors of a fit look like noise. Each test gives a p-value.

The errors are one ``(outputs, time)`` array for each experiment, of unit variance, and 0 where
nothing was predicted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.signal import lfilter
from scipy.special import chdtrc, gammaincc

from ..._common import EPS, Array
from ..records.regression import Regression
from ..statistics.correlation import Dependence, dependence, innovations, ringing, strongest

_PORTMANTEAU_DELAYS = 40
_SHORTEST = 10  # errors; fewer show nothing
_TAILS = (0.8, 0.95, 0.99)  # poles of the slow averages that residuals are compared with
_PRODUCTS = 200  # to a tile, at least, if its two signals share noise: else it is not Gaussian
_OFFSET_SIGNIFICANCE = 1e-5  # strict, since coloured residuals inflate this test


def whiteness(errors: Sequence[Array]) -> float:
    """Test whether the errors follow their own past, at any delay or frequency."""
    joined = np.hstack([e[:, e.any(axis=0)] for e in errors])
    if joined.shape[1] < _SHORTEST:
        return 1.0
    echo = dependence([joined], [joined], first=1, widest=1).chance
    return min(3 * min(_portmanteau(joined), _flatness(joined), echo), 1.0)


def _portmanteau(errors: Array) -> float:
    """Ljung and Box's test of the short delays. Keeping all degrees of freedom errs to silence."""
    channels, count = errors.shape
    delays = range(1, min(_PORTMANTEAU_DELAYS, count // 5) + 1)
    statistic = sum(np.sum((errors[:, k:] @ errors[:, :-k].T) ** 2) / (count - k) for k in delays)
    return float(chdtrc(channels**2 * len(delays), statistic))


def _flatness(errors: Array) -> float:
    """Test for too much power in any band of 1, 4, 16, ... lines of the periodogram."""
    channels, count = errors.shape
    finer = np.abs(scipy.fft.rfft(errors, 2 * count)) ** 2 / count  # hum falls between the lines
    finer[:, [0, 1, -2, -1]] /= 2  # a real line has a longer tail than a complex one
    powers, chances = finer[:, ::2], [np.exp(-finer.max()) * finer.size]
    for width in 4 ** np.arange(1, int(np.log2(powers.shape[1])) // 2):
        bands = powers[:, : powers.shape[1] // width * width].reshape(channels, -1, width)
        chances.append(gammaincc(width, bands.sum(axis=2).max()) * channels * bands.shape[1])
    return float(min(chances) * len(chances))


def independence(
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
    inputs = [u for u, _ in record.experiments]
    widest = samples / _PRODUCTS if closed_loop else np.inf
    news = innovations(inputs)
    tile = dependence(errors, news, first, last, widest)
    mode = ringing(errors, news, first, widest)
    # Sensor noise hides a slow tail of the response in many small correlations.
    centred = [u - u.mean(axis=1, keepdims=True) for u in inputs]
    averages = [np.vstack([lfilter([1], [1, -pole], u) for pole in _TAILS]) for u in centred]
    tail = dependence(errors, averages, first, last=first)
    best = strongest([tile, mode, tail._replace(span=max(first, 2))])
    return best._replace(chance=min(3 * best.chance, 1.0))


def shows_offset(regression: Regression) -> bool:
    """Say whether a constant dominates a signal, or explains much of the residuals."""
    if regression.trends:
        return False
    for signals in regression.experiments:
        stacked = np.vstack(signals)
        if (np.abs(stacked.mean(axis=1)) > 3 * stacked.std(axis=1)).any():
            return True
    offset, width = replace(regression, trend_terms=1), regression.width
    before, after = (np.sum(fit.factor[width:, width:] ** 2, 0) for fit in (regression, offset))
    roundoff = (1e3 * EPS) ** 2 * np.sum(regression.factor[:, width:] ** 2, axis=0)
    spare = offset.samples - offset.trends - width
    if spare <= _SHORTEST:
        return False
    statistic = ((before - after) / (after + roundoff + 1e-300)).max() * spare
    return bool(chdtrc(offset.trends, statistic / (1 + 20 / spare)) < _OFFSET_SIGNIFICANCE)
