"""Signs that a plant is not linear."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.special import fdtrc

from ..._common import Array
from ...dynamics.statespace import StateSpace
from ..records.regression import Regression
from .replay import Replay, forced_response, free_responses

_PILE = 0.01  # the least share of samples at a limit that is worth naming
_FEW_LEVELS = 8  # an output with fewer just follows a switched input
_NOISE_ORDER = 10  # of the filter that whitens what the fit leaves
_SPELL = 64  # samples over which the level of noise is taken as even
_PLAIN = 1e-6  # strict, as the test is made on a model that is itself fitted
_WORTH_NAMING = 0.15  # the share of the misfit that curvature must explain
_NEGLIGIBLE = 4e-4  # of the output's variance: 2 % of its size


class Saturation(NamedTuple):
    """An output that rests at a limit."""

    channel: int
    limit: float
    share: float


def saturations(record: Regression) -> Iterator[Saturation]:
    """Yield the limits at which an output arrives abruptly, and then stays without noise."""
    for channel, y in enumerate(np.hstack([y for _, y in record.recorded])):
        levels = np.unique(y)
        if len(levels) < _FEW_LEVELS:
            continue
        for limit in levels[[0, -1]]:
            distance = np.abs(y - limit)
            step = max(np.diff(levels).min(), 1e-4 * np.ptp(levels))
            resting = distance < step / 2
            arrivals = distance[:-1][resting[1:] & ~resting[:-1]]
            next_level = np.count_nonzero(distance < 1.5 * step) - resting.sum()
            piles_up = resting.sum() >= max(_PILE * len(y), 5, 3 * next_level)
            # A response that settles creeps up to its last value.
            if piles_up and len(arrivals) and np.median(arrivals) > 2 * step:
                yield Saturation(channel, float(limit), float(resting.mean()))


def is_nonlinear(system: StateSpace, record: Regression) -> bool:
    """Say whether a record saturates, or has curvature that its best linear fit leaves."""
    return any(saturations(record)) or distortion(system, Replay.of(system, record)) > 0


def distortion(system: StateSpace, replay: Replay) -> float:
    """Return the share of an output's variance that squares and cubes of the signals explain.

    They are tried at the input, at the output and fed back. It is 0 unless the gain is plain.
    """
    [(u, y)], simulated = replay.record.experiments, replay.simulated
    bent_inputs = [
        _only(channel, x, len(u)) for channel in range(len(u)) for x in _bent(u[channel])
    ]
    if len(u) == len(y):
        bent_inputs += [_only(i, x, len(u)) for i in range(len(u)) for x in _bent(simulated[i])]
    through_plant = np.array([forced_response(system, x) for x in bent_inputs])
    free = free_responses(system, replay.record).reshape(u.shape[1], len(y), -1)
    earlier = np.c_[u[:, :1], u[:, :-1]]  # under feedback, u[k] holds the noise of y[k]
    shares = [0.0]
    for i, errors in enumerate(replay.errors):
        linear = np.vstack(
            [np.ones_like(errors), free[:, i].T, _lagged(np.r_[earlier, simulated[[i]]])]
        )
        curved = np.vstack([*_bent(simulated[i]), through_plant[:, i]])
        if len(errors) < 4 * (len(linear) + len(curved) + _NOISE_ORDER) or not errors.any():
            continue
        before, after = _left_over(errors, linear, curved)
        whiten = _whitening_filter(errors - errors.mean())
        white = [lfilter(whiten, 1, x)[..., _NOISE_ORDER:] for x in (errors, linear, curved)]
        # A loud spell would pass for curvature, if it counted for more than a quiet one.
        level = np.sqrt(np.maximum(uniform_filter1d(white[0] ** 2, _SPELL), white[0].var() / 4))
        white = [x / (level + 1e-300) for x in white]
        without, with_curvature = (np.sum(x**2) + 1e-300 for x in _left_over(*white))
        spare = len(errors) - len(linear) - len(curved) - 2 * _NOISE_ORDER
        chance = fdtrc(len(curved), spare, (without / with_curvature - 1) * spare / len(curved))
        explained = before.var() - after.var()
        if chance < _PLAIN and explained > _WORTH_NAMING * before.var():
            shares.append(explained / y[i].var())
    return float(max(shares)) if max(shares) > _NEGLIGIBLE else 0.0


def _lagged(signals: Array) -> Array:
    """Return the signals through lags of every speed, which take up what a poor fit left linear."""
    constants = 3.0 ** np.arange(np.log(signals.shape[1] / 4) / np.log(3))
    centred = signals - signals.mean(axis=1, keepdims=True)
    return np.vstack([centred, *(lfilter([1], [1, -np.exp(-1 / t)], centred) for t in constants)])


def _bent(signal: Array) -> Array:
    """Return the square and the cube of a signal, less what is linear in it."""
    x = (signal - signal.mean()) / (signal.std() or 1)
    powers, line = np.array([x**2, x**3]), np.array([np.ones_like(x), x])
    bent = powers - np.linalg.lstsq(line.T, powers.T)[0].T @ line
    return bent * (bent.std(axis=1, keepdims=True) > 1e-9)  # two levels show no curvature


def _only(channel: int, signal: Array, channels: int) -> Array:
    return np.outer(np.arange(channels) == channel, signal)


def _left_over(target: Array, linear: Array, curved: Array) -> tuple[Array, Array]:
    """Return the residuals of `target` on the rows of `linear`, and on those of both."""

    def residual(rows: Array) -> Array:
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        return target - np.linalg.lstsq(rows.T, target, rcond=1e-10)[0] @ rows

    return residual(linear), residual(np.vstack([linear, curved]))


def _whitening_filter(noise: Array) -> Array:
    past = np.lib.stride_tricks.sliding_window_view(noise[:-1], _NOISE_ORDER)[:, ::-1]
    return np.r_[1, -np.linalg.lstsq(past, noise[_NOISE_ORDER:])[0]]
