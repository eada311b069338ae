"""Readings that the sensor or the logger made, and values to put in their place."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby

import numpy as np
import scipy.sparse
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.sparse.linalg import spsolve

from ..._common import TINY, Array, frozen
from ..least_squares import least_squares, rough_factor
from .regression import Regression
from .scales import FEW_LEVELS, USUAL, USUAL_DEVIATIONS, has_few_levels, resolution

_PILE = 0.01  # the least share of samples at a limit that is worth naming
_STRAYS = 3  # readings that may lie beyond a limit, as spikes
_LEAP = 10  # usual steps: no signal gets so far from its neighbours and back by itself
_FEWEST_READINGS = 12  # that show a sensor's rhythm
_FALSE_FREEZE = 1e-4  # the probability that noise repeats itself for so long anywhere
_SHORTEST_FREEZE = 5  # readings; any rounded signal repeats itself for fewer

_FAR = 7  # deviations of the prediction error; Gaussian noise never gets there
_GROSS = 10  # usual steps: so far from its neighbours, a sample would spoil the predictor
_NEIGHBOURS = 7  # their median ignores a burst of three
_BLOCK = 256  # samples over which the prediction error has one level
_MENDED = 0.75  # of the errors' energy, which the rest of a burst may leave
_FEW_MOVES = 8  # with more, the plant's own spikes recur
_MOST = 50, 0.02  # beyond both this number and this share, they are no accidents

_PREDICTOR_LAG = 8  # enough for sensor noise and a resonance or two
_ROWS_PER_UNKNOWN = 5  # with fewer, the predictor would fit the faults too
_MOST_ZEROS = 0.3  # the share of readings beyond which 0 is a level of the plant
_FEWEST_KNOWN = 0.75  # the share of readings that a predictor needs, to have rows in a row
_ROWS_PER_TERM = 10  # that a predictor needs for each past sample of each signal
_BEYOND_ROUNDING = 1.5  # steps of a converter: between a change of one step and of two
_RELEASE = 4  # times the steps that follow: the jump with which a frozen reading catches up
_PULSE = 3  # samples within which two moves of an input are one pulse
_HELD = 20  # samples to a move, on average; a busier input precedes any spike
_LEAST_REPEATS = 0.05  # the probability of a repeated reading that any sensor is granted
_FINEST_STEP = 1e-4  # of a sensor's range: readings this near to a limit are at it
_RIDGE = 1e-6  # keeps a hole that no equation sees where it is


def _plateaus(y: Array) -> tuple[Array, Array]:
    """Return the start and the length of each stretch of equal readings."""
    starts = np.flatnonzero(np.diff(y, prepend=np.inf))
    return starts, np.diff(starts, append=len(y))


def logged_zeros(y: Array) -> Array:
    """Say which readings are a 0 that the logger wrote for want of a value."""
    zeros = y == 0
    others = y[~zeros]
    if not zeros.any() or zeros.mean() > _MOST_ZEROS or has_few_levels(others):
        return zeros & False
    usual = max(np.quantile(np.abs(np.diff(others)), USUAL), resolution(others))
    rows = np.arange(len(y))
    zeros &= np.abs(np.interp(rows, rows[~zeros], others)) > _LEAP * usual
    # A plant without noise may well rest at 0, and then jump.
    return zeros & (rows >= np.argmax(y != 0) * (np.argmax(y != 0) > 3))


def stale_readings(y: Array) -> Array:
    """Return the age of each reading in rows, which is 0 unless the sensor is slow."""
    starts, lengths = _plateaus(y)
    rows = np.arange(len(y))
    if not _FEWEST_READINGS <= len(starts) < len(y) or has_few_levels(y):
        return 0 * rows
    lengths = lengths[1:-1]
    if (every := np.gcd.reduce(lengths)) > 1:
        return np.minimum((rows - starts[1]) % every, rows)
    # A coarse sensor repeats itself too, but then moves by a single step.
    short, usual = np.quantile(lengths, [0.1, 0.5])
    if short >= max(2, usual / 2) and np.median(
        np.abs(np.diff(y[starts]))
    ) > _BEYOND_ROUNDING * resolution(y):
        return np.minimum(rows - starts[np.searchsorted(starts, rows, "right") - 1], 2 * int(usual))
    return 0 * rows


def frozen_readings(y: Array) -> Array:
    """Say which readings repeat the one before for longer than their noise allows."""
    starts, lengths = _plateaus(y)
    frozen = np.zeros(len(y), bool)
    if len(starts) < _FEWEST_READINGS or lengths.max() < _SHORTEST_FREEZE:
        return frozen
    repeats = max(1 - 1 / np.sort(lengths)[: -1 - len(lengths) // 50].mean(), _LEAST_REPEATS)
    longest = max(np.log(_FALSE_FREEZE / len(y)) / np.log(repeats) + 1, _SHORTEST_FREEZE)
    step, changes = resolution(y), np.abs(np.diff(y, append=y[-1]))
    for k in np.flatnonzero(lengths[1:] >= longest) + 1:
        start, stop = starts[k], starts[k] + lengths[k]
        # A response that settles creeps up to its last value, and leaves it smoothly.
        is_caught = np.median(changes[max(start - 5, 0) : start]) > _BEYOND_ROUNDING * step
        is_released = changes[stop - 1] > _RELEASE * changes[stop : stop + 3].max(initial=step)
        frozen[start + 1 : stop] = is_caught or is_released
    # A plant may rest at first, but does not then leap further than it ever does again.
    if lengths[0] >= longest and np.median(changes) > 0:
        frozen[1 : lengths[0]] = changes[lengths[0] - 1] > _LEAP * changes[lengths[0] :].max()
    return frozen


def saturations(y: Array) -> Iterator[tuple[float, Array]]:
    """Yield the limits at which an output arrives abruptly and then stays, and where it does."""
    if len(levels := np.unique(y)) < FEW_LEVELS:
        return
    step = max(np.diff(levels).min(), _FINEST_STEP * (levels[-1] - levels[0]))
    for limit in np.sort(y)[[_STRAYS, -1 - _STRAYS]]:
        distance = np.abs(y - limit)
        resting = distance < step / 2
        arrivals = distance[:-1][resting[1:] & ~resting[:-1]]
        next_level = np.count_nonzero(distance < _BEYOND_ROUNDING * step) - resting.sum()
        piles_up = resting.sum() >= max(_PILE * len(y), 5, 3 * next_level)
        if piles_up and len(arrivals) and np.median(arrivals) > 2 * step:
            yield float(limit), resting


def find_outliers(u: Array, y: Array, reference: Array | None) -> tuple[Array, Array]:
    """Say which samples of the inputs, and which of the outputs, are spikes. NaN is none."""
    in_y = np.zeros(y.shape, bool)
    if y.shape[1] < _ROWS_PER_TERM * (len(u) + len(y)):
        return np.zeros(u.shape, bool), in_y
    in_u, known = _in_inputs(u, reference), ~np.isnan(y)
    if in_u.any():
        u = np.where(in_u, u - _spikes(u), u)
    if known.mean() < _FEWEST_KNOWN:
        for marks, channel, at in zip(in_y, y, known, strict=True):
            if at.sum() > _NEIGHBOURS:
                marks[at] = _gross_spikes(channel[None, at])[0]
    else:
        in_y = _in_outputs(u, interpolated(y), ~known) & known
    in_y &= ~_answers_a_move(u, in_y)
    return in_u, in_y & (in_y.sum() <= max(_MOST[0], _MOST[1] * y.shape[1]))


def _spikes(signals: Array) -> Array:
    """Return each sample less the median of its neighbours."""
    return signals - [median_filter(x, _NEIGHBOURS, mode="mirror") for x in signals]


def _usual_steps(signals: Array) -> Array:
    steps = np.quantile(np.abs(np.diff(signals)), USUAL, axis=1)
    return np.maximum(steps, [resolution(x) for x in signals])[:, None] + TINY


def _gross_spikes(signals: Array) -> Array:
    """Say which samples lie many usual steps from the median of their neighbours."""
    # That median is only a few steps away, so one of them must be large. Counting spares sorting.
    steps = np.abs(np.diff(signals))
    reach = _NEIGHBOURS // 2 * steps.max(axis=1, keepdims=True)
    if (np.sum(_GROSS * steps < reach, axis=1) <= USUAL * (steps.shape[1] - 1) - 1).all():
        return np.zeros(signals.shape, bool)
    return np.asarray(np.abs(_spikes(signals)) > _GROSS * _usual_steps(signals))


def _in_inputs(u: Array, reference: Array | None) -> Array:
    is_measured = np.mean(np.diff(u) != 0, axis=1, keepdims=True) > 0.5  # else a pulse is meant
    if not (is_measured.any() and (far := is_measured & _gross_spikes(u)).any()):
        return np.zeros(u.shape, bool)
    far &= np.abs(_spikes(u)) > 2 * u.std(axis=1)[:, None]
    # A controller's kick comes with a move of the setpoint, and the input does not come back.
    padded = np.pad(u, [(0, 0), (3, 3)], "edge")
    far &= np.abs(padded[:, 6:] - padded[:, :-6]) < 3 * _usual_steps(u)
    if reference is not None:
        moves = np.abs(np.diff(reference, prepend=reference[:, :1]))
        is_jump = (moves > _GROSS * np.quantile(moves, USUAL, axis=1)[:, None]).any(axis=0)
        far &= ~maximum_filter1d(is_jump, _NEIGHBOURS)
    far[:, [0, -1]] = False  # a step may begin or end the record
    return np.asarray(far & (far.sum() <= _MOST[0]))


def _in_outputs(u: Array, y: Array, holes: Array) -> Array:
    """Replace each outlier in turn by its prediction, so that its echo is not taken for one."""
    gross, found = _gross_spikes(y), np.zeros(y.shape, bool)
    spikes = cache(partial(_spikes, y.copy()))
    if not (fitted := predictor(u, y, np.asarray((gross | holes).any(axis=0)))):
        return np.asarray(gross)
    regression, theta = fitted
    lag, count = regression.lag, y.shape[1]
    for i, k in zip(*np.nonzero(gross[:, :lag]), strict=True):  # nothing predicts these
        y[i, k] -= spikes()[i, k]
        found[i, k] = np.ptp(u[:, : k + 2]) == 0 or abs(spikes()[i, k]) > np.ptp(y[i, lag:])
    errors = np.pad(regression.errors(theta), [(0, 0), (lag, 0)])
    floors = [max(resolution(x) / 2, 1e-9 * np.abs(x).max(), TINY) for x in y]
    levels = np.maximum(_levels(errors), np.array(floors)[:, None])
    echo, at_end = echoes(regression, theta), np.arange(count) >= count - _NEIGHBOURS
    for k in np.flatnonzero((np.abs(errors) > _FAR * levels).any(axis=0) | holes.any(axis=0)):
        for i, error in enumerate(errors[:, k].tolist()):
            # A step that stays is the plant's, perhaps after a dead time.
            is_brief = abs(spikes()[i, k]) > abs(error) / 2 or at_end[k]
            later = errors[:, k : k + lag + 1]
            mended = later - error * echo[:, : count - k, i]
            # A bad reading spoils the next predictions too, and a nonlinear plant's error does not.
            has_echo = gross[i, k] or np.sum(mended[i] ** 2) < _MENDED * np.sum(later[i] ** 2)
            found[i, k] = abs(error) > _FAR * levels[i, k] and is_brief and has_echo
            if found[i, k] or holes[i, k]:
                later[...] = mended
    return found


def _answers_a_move(u: Array, spikes: Array) -> Array:
    """Say which spikes come just after a move of a held input, or as long after one as another.

    A quick plant answers a pulse with a spike, and one with a derivative answers a step so.
    """
    answers = np.zeros(spikes.shape[1], bool)
    if not len(rows := np.flatnonzero(spikes.any(axis=0))):
        return answers
    changes = np.abs(np.diff(u, prepend=u[:, :1]))
    moves = np.flatnonzero((changes > np.ptp(u, axis=1)[:, None] / 4).any(axis=0))
    if not 0 < len(moves) < spikes.shape[1] / _HELD:
        return answers
    last = np.searchsorted(moves, rows, "right") - 1
    delays = np.where(last < 0, -1, rows - moves[last])
    _, kinds, counts = np.unique(delays, return_inverse=True, return_counts=True)
    after_pulse = (np.diff(moves, prepend=-9) <= _PULSE)[last]
    recurs = counts[kinds] >= max(2, len(moves) / 4)
    is_prompt = (delays <= 1) & (len(moves) < _FEW_MOVES)
    answers[rows] = (delays >= 0) & (recurs | is_prompt | (after_pulse & (len(moves) == 2)))
    return answers


def _levels(errors: Array) -> Array:
    """Return a robust standard deviation for each sample: its block's, or more."""
    blocks = np.array_split(np.abs(errors), max(errors.shape[1] // _BLOCK, 1), axis=1)
    alike = (list(group) for _, group in groupby(blocks, np.shape))
    local = np.vstack([np.quantile(group, USUAL, axis=2) for group in alike]).T / USUAL_DEVIATIONS
    levels = np.maximum(local, np.median(local, axis=1, keepdims=True))
    return levels.repeat([block.shape[1] for block in blocks], axis=1)


def held_inputs(u: Array) -> Array:
    """Return the inputs with each missing value replaced by the one before."""
    known = ~np.isnan(u)
    if known.all():
        return frozen(u)
    last = np.maximum.accumulate(np.where(known, np.arange(u.shape[1]), -1), axis=1)
    last = np.where(last < 0, known.argmax(axis=1)[:, None], last)
    return frozen(np.nan_to_num(np.take_along_axis(u, last, axis=1)))


def interpolated(y: Array) -> Array:
    """Return the outputs with a straight line across each hole."""
    rows = np.arange(y.shape[1])
    known = ~np.isnan(y)
    if known.all():
        return y.copy()
    pairs = zip(y, known, strict=True)
    return np.array([np.interp(rows, rows[k], x[k]) if k.any() else 0.0 * rows for x, k in pairs])


def predictor(u: Array, y: Array, suspects: Array) -> tuple[Regression, Array] | None:
    """Return a long difference equation, fitted to the equations that hold no suspect row."""
    for lag in range(
        min(_PREDICTOR_LAG, u.shape[1] // (_ROWS_PER_TERM * (len(u) + len(y)))), 0, -1
    ):
        regression = Regression(((u, y),), lag, trend_terms=1)
        clean = np.convolve(suspects, np.ones(lag + 1), "valid") == 0
        if clean.sum() >= _ROWS_PER_UNKNOWN * regression.width:
            factor = rough_factor(partial(_kept_chunks, regression, clean))
            return regression, least_squares(factor, 1 + regression.width)
    return None


def _kept_chunks(regression: Regression, kept: Array) -> Iterator[Array]:
    for at, chunk in regression.indexed_chunks():
        chunk[:, ~kept[at]] = 0
        yield chunk


def echoes(regression: Regression, theta: Array) -> Array:
    """Return what each output adds to each error 0 to `lag` rows on, as (error, delay, output)."""
    p, m = regression.channels, regression.inputs
    past = -theta[:, 1 + m :].reshape(p, regression.lag, -1)[..., m:]
    return np.concatenate([np.eye(p)[:, None], past], axis=1)


def filled_outputs(u: Array, y: Array) -> Array:
    """Fill the holes with what leaves a predictor the least errors (Janssen et al., 1986)."""
    holes, line = np.isnan(y), interpolated(y)
    if not holes.any() or not (found := predictor(u, line, np.asarray(holes.any(axis=0)))):
        return line
    regression, theta = found
    holes[:, : regression.lag] = False  # nothing predicts these
    holes[np.ptp(line, axis=1) == 0] = False
    errors, (channels, rows) = regression.errors(theta), np.nonzero(holes)
    if not len(rows):
        return line
    units = np.median(np.abs(errors), axis=1) + 1e-12 * np.ptp(line, axis=1) + TINY
    # One column for each hole, with its share in the errors that follow it.
    shares = echoes(regression, theta)[:, :, channels] * units[channels] / units[:, None, None]
    output, delay, hole = np.indices(shares.shape)
    equation = rows[hole] + delay - regression.lag
    used = (equation >= 0) & (equation < errors.shape[1])
    places = (output * errors.shape[1] + equation)[used], hole[used]
    effect = scipy.sparse.csc_array((shares[used], places), (errors.size, len(rows)))
    normal = effect.T @ effect + _RIDGE * scipy.sparse.eye_array(len(rows))
    moments = effect.T @ (errors / units[:, None]).ravel()
    line[holes] -= spsolve(normal.tocsc(), moments) * units[channels]
    return line
