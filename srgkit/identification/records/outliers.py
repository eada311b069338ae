"""Single samples that the logger, and not the plant, made."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ..._common import Array
from .filling import echoes, interpolated, predictor
from .rounding import resolution

_FAR = 7  # deviations of the prediction error; Gaussian noise never gets there
_GROSS = 10  # usual steps: so far from its neighbours, a sample would spoil the predictor
_NEIGHBOURS = 7  # their median ignores a burst of three
_BLOCK = 256  # samples over which the prediction error has one level
_MENDED = 0.75  # of the errors' energy, which the rest of a burst may leave
_FEW_MOVES = 8  # with more, the plant's own spikes recur
_MOST = 50, 0.02  # beyond both this number and this share, they are no accidents


def find_outliers(u: Array, y: Array, reference: Array | None) -> tuple[Array, Array]:
    """Say which samples of the inputs, and which of the outputs, are spikes. NaN is none."""
    in_y = np.zeros(y.shape, bool)
    if y.shape[1] < 10 * (len(u) + len(y)):
        return np.zeros(u.shape, bool), in_y
    in_u, known = _in_inputs(u, reference), ~np.isnan(y)
    if known.mean() < 0.75:  # a predictor needs rows in a row
        for marks, channel, at in zip(in_y, y, known, strict=True):
            if at.sum() > _NEIGHBOURS:
                spikes, steps = _spikes(channel[None, at])
                marks[at] = np.abs(spikes[0]) > _GROSS * steps[0]
    else:
        in_y = _in_outputs(np.where(in_u, u - _spikes(u)[0], u), interpolated(y), ~known) & known
    in_y &= ~_answers_a_move(np.where(in_u, u - _spikes(u)[0], u), in_y)
    return in_u, in_y & (in_y.sum() <= max(_MOST[0], _MOST[1] * y.shape[1]))


def _spikes(signals: Array) -> tuple[Array, Array]:
    """Return each sample less the median of its neighbours, and the usual step of each channel."""
    medians = [median_filter(x, _NEIGHBOURS, mode="mirror") for x in signals]
    steps = np.quantile(np.abs(np.diff(signals)), 0.9, axis=1)
    return signals - medians, np.maximum(steps, [resolution(x) for x in signals])[:, None] + 1e-300


def _in_inputs(u: Array, reference: Array | None) -> Array:
    spikes, steps = _spikes(u)
    is_measured = np.mean(np.diff(u) != 0, axis=1, keepdims=True) > 0.5  # else a pulse is meant
    far = is_measured & (np.abs(spikes) > np.maximum(_GROSS * steps, 2 * u.std(axis=1)[:, None]))
    if not far.any():
        return far
    # A controller's kick comes with a move of the setpoint, and the input does not come back.
    padded = np.pad(u, [(0, 0), (3, 3)], "edge")
    far &= np.abs(padded[:, 6:] - padded[:, :-6]) < 3 * steps
    if reference is not None:
        moves = np.abs(np.diff(reference, prepend=reference[:, :1]))
        is_jump = (moves > _GROSS * np.quantile(moves, 0.9, axis=1)[:, None]).any(axis=0)
        far &= ~maximum_filter1d(is_jump, _NEIGHBOURS)
    far[:, [0, -1]] = False  # a step may begin or end the record
    return np.asarray(far & (far.sum() <= _MOST[0]))


def _in_outputs(u: Array, y: Array, holes: Array) -> Array:
    """Replace each outlier in turn by its prediction, so that its echo is not taken for one."""
    spikes, steps = _spikes(y)
    gross, found = np.abs(spikes) > _GROSS * steps, np.zeros(y.shape, bool)
    if not (fitted := predictor(u, y, np.asarray((gross | holes).any(axis=0)))):
        return np.asarray(gross)
    regression, theta = fitted
    lag, count = regression.lag, y.shape[1]
    for i, k in zip(*np.nonzero(gross[:, :lag]), strict=True):  # nothing predicts these
        y[i, k] -= spikes[i, k]
        found[i, k] = np.ptp(u[:, : k + 2]) == 0 or abs(spikes[i, k]) > np.ptp(y[i, lag:])
    errors = np.pad(regression.errors(theta), [(0, 0), (lag, 0)])
    floors = [max(resolution(x) / 2, 1e-9 * np.abs(x).max(), 1e-300) for x in y]
    levels = np.maximum(_levels(errors), np.array(floors)[:, None])
    echo, at_end = echoes(regression, theta), np.arange(count) >= count - _NEIGHBOURS
    for k in np.flatnonzero((np.abs(errors) > _FAR * levels).any(axis=0) | holes.any(axis=0)):
        for i, error in enumerate(errors[:, k].tolist()):
            # A step that stays is the plant's, perhaps after a dead time.
            is_brief = abs(spikes[i, k]) > abs(error) / 2 or at_end[k]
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
    changes = np.abs(np.diff(u, prepend=u[:, :1]))
    moves = np.flatnonzero((changes > np.ptp(u, axis=1)[:, None] / 4).any(axis=0))
    rows = np.flatnonzero(spikes.any(axis=0))
    if not (len(rows) and 0 < len(moves) < spikes.shape[1] / 20):
        return answers
    last = np.searchsorted(moves, rows, "right") - 1
    delays = np.where(last < 0, -1, rows - moves[last])
    _, kinds, counts = np.unique(delays, return_inverse=True, return_counts=True)
    after_pulse = (np.diff(moves, prepend=-9) <= 3)[last]
    recurs = counts[kinds] >= max(2, len(moves) / 4)
    is_prompt = (delays <= 1) & (len(moves) < _FEW_MOVES)
    answers[rows] = (delays >= 0) & (recurs | is_prompt | (after_pulse & (len(moves) == 2)))
    return answers


def _levels(errors: Array) -> Array:
    """Return a robust standard deviation for each sample: its block's, or more."""
    blocks = np.array_split(np.abs(errors), max(errors.shape[1] // _BLOCK, 1), axis=1)
    local = np.column_stack([np.quantile(block, 0.9, axis=1) for block in blocks]) / 1.645
    levels = np.maximum(local, np.median(local, axis=1, keepdims=True))
    return levels.repeat([block.shape[1] for block in blocks], axis=1)
