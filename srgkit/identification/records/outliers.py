"""Single samples that the logger, and not the plant, made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..._common import Array
from .regression import Regression, least_squares, triangular_factor
from .rounding import resolution

_LAG = 8  # of the predictor: enough for sensor noise and a resonance or two
_FAR = 8  # deviations of the prediction error; Gaussian noise never gets there
_GROSS = 10  # usual steps: so far from its neighbours, a sample would spoil the predictor
_NEIGHBOURS = 7  # their median ignores a burst of three
_BLOCK = 256  # samples over which the prediction error has one level
_MOST = 50  # beyond so many, they are heavy-tailed noise and not accidents


class Outlier(NamedTuple):
    """A sample that is far from what its neighbours and the input imply."""

    experiment: int
    sample: int
    #: Such as ``y[0]``.
    signal: str
    #: Its distance, in the usual errors of a prediction.
    size: float


def find_outliers(record: Regression) -> list[Outlier]:
    """Return the outliers of a record, the largest first."""
    found = []
    for index, (u, y) in enumerate(record.recorded):
        lag = min(_LAG, u.shape[1] // (10 * (len(u) + len(y))))
        if lag:
            found += [Outlier(index, *each) for each in (*_in_outputs(u, y, lag), *_in_inputs(u))]
    return sorted(found, key=lambda outlier: -outlier.size)


def longest_clean_stretch(record: Regression, outliers: list[Outlier]) -> tuple[int, int]:
    """Return the start and stop of the longest run of one experiment without an outlier."""
    edges = np.unique([-1, record.length, *(outlier.sample for outlier in outliers)])
    gap = int(np.diff(edges).argmax())
    return int(edges[gap] + 1), int(edges[gap + 1])


def _spikes(signals: Array) -> tuple[Array, Array]:
    """Return each sample less the median of its neighbours, and the usual step of each channel."""
    spikes = signals - median_filter(signals, (1, _NEIGHBOURS), mode="mirror")
    steps = np.quantile(np.abs(np.diff(signals)), 0.9, axis=1)
    return spikes, np.maximum(steps, [resolution(x) for x in signals])[:, None] + 1e-300


def _in_inputs(u: Array) -> Iterator[tuple[int, str, float]]:
    spikes, steps = _spikes(u)
    is_measured = np.mean(np.diff(u) != 0, axis=1, keepdims=True) > 0.5  # else a pulse is meant
    far = np.abs(spikes) > np.maximum(_GROSS * steps, 2 * u.std(axis=1, keepdims=True))
    far[:, [0, -1]] = False  # a step may begin or end the record
    channels, samples = np.nonzero(far & is_measured)
    if len(samples) <= _MOST:
        for i, k in zip(channels, samples, strict=True):
            yield int(k), f"u[{i}]", float(abs(spikes[i, k]) / steps[i, 0])


def _in_outputs(u: Array, y: Array, lag: int) -> Iterator[tuple[int, str, float]]:
    """Replace each outlier in turn by its prediction, so that its echo is not taken for one."""
    spikes, steps = _spikes(y)
    gross = np.abs(spikes) > _GROSS * steps
    y, (p, count), m = y.copy(), y.shape, len(u)
    for i, k in zip(*np.nonzero(gross[:, :lag]), strict=True):  # nothing predicts these
        y[i, k] -= spikes[i, k]
        if np.ptp(u[:, : k + 2]) == 0 or abs(spikes[i, k]) > np.ptp(y[i, lag:]):
            yield int(k), f"y[{i}]", float(abs(spikes[i, k]) / steps[i, 0])
    regression = Regression(((u, y),), lag, trend_terms=1)
    theta = _predictor(regression, np.asarray(gross.any(axis=0)))
    errors = np.pad(regression.errors(theta), [(0, 0), (lag, 0)])
    floors = [max(resolution(x) / 2, 1e-9 * np.abs(x).max(), 1e-300) for x in y]
    levels = np.maximum(_levels(errors), np.array(floors)[:, None])
    echo = np.concatenate([np.eye(p)[:, None], -theta[:, 1 + m :].reshape(p, lag, -1)[..., m:]], 1)
    at_end = np.arange(count) >= count - _NEIGHBOURS
    for _ in range(_MOST):
        # A step that stays is the plant's, perhaps after a dead time.
        far = (np.abs(errors) > _FAR * levels) & ((np.abs(spikes) > np.abs(errors) / 2) | at_end)
        if not far.any():
            return
        k, i = np.argwhere(far.T)[0]
        yield int(k), f"y[{i}]", float(abs(errors[i, k]) / levels[i, k])
        errors[:, k : k + lag + 1] -= errors[i, k] * echo[:, : count - k, i]


def _predictor(regression: Regression, suspects: Array) -> Array:
    """Return least squares on the equations that hold no suspect sample."""
    clean = np.convolve(suspects, np.ones(regression.lag + 1), "valid") == 0
    factor = triangular_factor(chunk * clean[at] for at, chunk in regression.indexed_chunks())
    return least_squares(factor, regression.trends + regression.width)


def _levels(errors: Array) -> Array:
    """Return a robust standard deviation for each sample: its block's, or more."""
    blocks = np.array_split(np.abs(errors), max(errors.shape[1] // _BLOCK, 1), axis=1)
    local = np.column_stack([np.quantile(block, 0.9, axis=1) for block in blocks]) / 1.645
    levels = np.maximum(local, np.median(local, axis=1, keepdims=True))
    return levels.repeat([block.shape[1] for block in blocks], axis=1)
