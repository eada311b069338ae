"""The scales of time and frequency that a record covers."""

import numpy as np
import scipy.fft
import scipy.signal

from ..._common import Array
from .regression import Regression

_STARVED = 1 / 100  # of the mean power: the density below which an input misses a band
_SEGMENT = 256  # samples; finer detail of a spectrum would not change the advice


def longest(record: Regression) -> int:
    """Return the length of the longest experiment."""
    return max(u.shape[1] for u, _ in record.experiments)


def memory(record: Regression) -> int:
    """Return the delay over which the outputs lose all but 1/e of their correlation."""
    y = _standardised(max((y for _, y in record.experiments), key=lambda y: y.shape[1]))
    own = scipy.fft.irfft(np.abs(scipy.fft.rfft(y, 2 * y.shape[1])) ** 2).sum(axis=0)
    return int(np.argmax(own[1:] <= max(own[1], 0) / np.e)) + 1  # delay 0 holds the sensor's noise


def starved_frequencies(record: Regression) -> tuple[Array, Array]:
    """Return frequencies in rad/sample, and at which of them some input has next to no power."""
    u = _standardised(np.hstack([u - u.mean(axis=1, keepdims=True) for u, _ in record.experiments]))
    segment = min(_SEGMENT, max(u.shape[1] // 8, 1) * 2)
    cycles, density = scipy.signal.welch(u, nperseg=segment, detrend=False)
    starved = density < _STARVED * density.mean(axis=1, keepdims=True)
    return 2 * np.pi * cycles, np.asarray(starved.any(axis=0))


def _standardised(signals: Array) -> Array:
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
