"""The scales of time, frequency and amplitude that a record covers."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.signal

from ..._common import TINY, Array
from .regression import Regression, centred_inputs

_STARVED = 1 / 100  # of the mean power: the density below which an input misses a band
_BLOCKS_PER_MEMORY = 20  # a mean over so short a block is the value at its middle
_STEPS = 40  # large moves of an input; with no more, only a process model is likely to serve
_LINE = 3  # bins to either side, over which Hann's window spreads a tone
FEW_LEVELS = 8  # a signal with fewer was designed, or follows one that was
_PURE = 1e-3  # of a signal's power
_SEGMENT = 256  # samples; finer detail of a spectrum would not change the advice

_MOST_DIGITS = 12  # more cannot be told from the round-off of a double
_RELAY = 0.8  # the correlation of its moves with the side of an output. A PRBS has far less.
_LARGE_MOVE = 0.2  # of an input's range
_WHOLE = 1e-3  # a scaled number this near to a whole one is one
#: The quantile that gives a usual size whatever the outliers, and its place in a Gaussian.
USUAL, USUAL_DEVIATIONS = 0.9, 1.645


def longest(record: Regression) -> int:
    """Return the length of the longest experiment."""
    return max(u.shape[1] for u, _ in record.experiments)


def memory(record: Regression) -> int:
    """Return the delay over which the outputs lose all but 1/e of their correlation."""
    y = _standardised(max((y for _, y in record.experiments), key=lambda y: y.shape[1]))
    first = max(np.vecdot(y[:, 1:], y[:, :-1]).sum(), 0)  # delay 0 holds the sensor's noise
    for delay in range(1, _BLOCKS_PER_MEMORY):  # a short one needs no transform
        if np.vecdot(y[:, delay:], y[:, :-delay]).sum() <= first / np.e:
            return delay
    size = scipy.fft.next_fast_len(2 * y.shape[1], real=True)
    own = scipy.fft.irfft(np.sum(np.abs(scipy.fft.rfft(y, size)) ** 2, axis=0), size)
    return int(np.argmax(own[1:] <= first / np.e)) + 1


def starved_frequencies(record: Regression) -> tuple[Array, Array]:
    """Return frequencies in rad/sample, and at which of them some input has next to no power."""
    u = _standardised(np.hstack(centred_inputs(record)))
    segment = min(_SEGMENT, max(u.shape[1] // 8, 1) * 2)
    cycles, density = scipy.signal.welch(u, nperseg=segment, detrend=False)
    starved = density < _STARVED * density.mean(axis=1, keepdims=True)
    return 2 * np.pi * cycles, np.asarray(starved.any(axis=0))


def is_step_test(record: Regression) -> bool:
    """Say whether each input, or else each setpoint, makes only a few large moves."""
    inputs = [u for u, _ in record.recorded]
    for signals in map(np.hstack, filter(None, [inputs, record.references])):
        moves = np.abs(np.diff(signals)) > np.ptp(signals, axis=1, keepdims=True) * _LARGE_MOVE
        if 0 < moves.sum(axis=1).max() <= _STEPS:
            return True
    return not np.ptp(np.hstack(inputs), axis=1).any()


def is_relay_test(record: Regression) -> bool:
    """Say whether a switched input nearly always moves as the side that an output is on says."""
    u, y = max(record.recorded, key=lambda pair: pair[0].shape[1])
    moves = np.sign(np.diff(u[[*map(is_switched, u)]]))
    sides = np.sign(y[:, 1:] - np.median(y, axis=1, keepdims=True))
    return bool((np.abs(sides @ moves.T) > _RELAY * np.abs(moves).sum(axis=1)).any())


def holds_few_tones(record: Regression) -> bool:
    """Say whether, in all experiments together, some input is just one or two sinusoids."""
    for signals in zip(*(u for u, _ in record.experiments), strict=True):
        count = max(map(len, signals))
        spectra = [scipy.signal.periodogram(x, window="hann", nfft=count)[1] for x in signals]
        power = np.sum(spectra, axis=0)
        left = power.copy()
        for _ in range(2):
            if (peak := int(left.argmax())) > _LINE:
                left[peak - _LINE : peak + _LINE + 1] = 0
        if left[2:].sum() < _PURE * power[2:].sum():
            return True
    return False


def _standardised(signals: Array) -> Array:
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), TINY)


def liveliest_window(u: Array, samples: int) -> slice:
    """Return the stretch of at most so many samples in which the inputs move most."""
    if u.shape[1] <= samples:
        return slice(None)
    motion = np.zeros(u.shape[1])
    for signal in u:
        steps = np.abs(np.diff(signal))
        motion[1:] += np.cumsum(steps) / (steps.sum() + TINY)
    totals = motion[samples:] - motion[:-samples]
    # Of windows that tie, a late one holds the response to the moves as well.
    ties = np.flatnonzero(totals >= totals.max() * (1 - 1e-9))
    first = int(ties[np.flatnonzero(ties == ties[0] + np.arange(len(ties)))[-1] * 3 // 4])
    return slice(first, first + samples)


def block_length(record: Regression, rows: int) -> int:
    """Return how many samples to average to leave about so many rows, if the plant allows."""
    if record.length <= 1.5 * rows:
        return 1
    return max(min(record.length // rows, memory(record) // _BLOCKS_PER_MEMORY), 1)


def units_of(signals: Sequence[Array]) -> Array:
    """Return how much each channel varies, without overflow."""
    peaks = np.max([np.abs(signal).max(axis=1) for signal in signals], axis=0)
    peaks[peaks == 0] = 1
    spreads = np.max([(signal / peaks[:, None]).std(axis=1) for signal in signals], axis=0)
    return np.where(spreads > 1e-14, spreads * peaks, 0)


def is_switched(signal: Array) -> bool:
    """Say whether an input is mostly held or has few levels, unlike a linear controller's."""
    return np.mean(np.diff(signal) == 0) > 0.5 or has_few_levels(signal)


def has_few_levels(signal: Array) -> bool:
    """Say whether a signal takes only a few values. Its start mostly spares sorting all of it."""
    return all(len(np.unique(part)) < FEW_LEVELS for part in (signal[: FEW_LEVELS**2], signal))


def resolution(signal: Array) -> float:
    """Return the RMS step of the grid on which the samples lie: a converter's, or a file's."""
    levels = np.unique(signal)
    if len(levels) < 2:
        return 0.0
    return max(float(np.diff(levels).min()), _step_of_digits(levels[levels != 0]))


def _step_of_digits(values: Array) -> float:
    """Return the step of numbers that were kept to a few significant digits."""
    values = values[:: len(values) // 1000 + 1]
    decades = 10.0 ** np.floor(np.log10(np.abs(values)))
    scaled = np.outer(10 ** np.arange(_MOST_DIGITS), values / decades)
    if (is_whole := np.abs(scaled - scaled.round()).max(axis=1) < _WHOLE).any():
        return float(np.sqrt(np.mean(decades**2))) / 10 ** int(is_whole.argmax())
    is_single = np.abs(values).max() < 1e38 and (values.astype(np.float32) == values).all()
    return float(np.finfo(np.float32).eps * np.abs(values).mean()) * bool(is_single)
