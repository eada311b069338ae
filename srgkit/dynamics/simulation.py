"""Responses in time of one system, with exact dead times and with its nonlinear maps.

In continuous time each signal is taken as linear between the steps. The core is then exact, and a
finite memory is a weighted sum of past samples.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.signal

from .._common import TINY, Array
from . import algebra
from .blocks.delay import FiniteMemory
from .blocks.fir import FIR
from .lft import LFT
from .statespace.realization import Realization

_MEASURED = (
    "A measured frequency response cannot be simulated beside a nonlinear part, as it is unknown "
    "beyond its band. Simulate a model or a record."
)
_HOLD_PARTS = 8  # of a step, over which the weights of a hold are summed
_MAX_ITERATIONS = 200  # of a loop of feedthroughs, which Newton's method mostly solves in two
_SOLVED = 1e-11  # beside the signals in that loop
_NUDGE = 1e-7  # of those, for a slope


def discretised(whole: LFT, step: float, count: int) -> LFT:
    """Return a continuous-time system for `count` steps, between which signals are linear."""
    A, B, C, D, _ = whole.core.balanced()
    if len(A):
        A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), step, "foh")
    memories = {k: each for k, each in enumerate(whole.delta) if isinstance(each, FiniteMemory)}
    rest = [each for k, each in enumerate(whole.delta) if k not in memories and each.known]
    if rest:
        raise ValueError(_MEASURED)
    # The blocks do not count as continuous any more, as they are about to be replaced.
    sampled = LFT(Realization(A, B, C, D, True), whole.delta)
    return algebra.substituted(
        sampled, {k: _taps(each, step, count) for k, each in memories.items()}
    )


def simulate(whole: LFT, inputs: Array) -> Array:
    """Return the outputs of a discrete-time system from rest, as ``(samples, channels, runs)``.

    Its blocks are filters, and nonlinear ones that have their function.
    """
    filters = [block for block in whole.known_blocks if isinstance(block, FIR)]
    if len(filters) < len(whole.known_blocks):
        raise ValueError(_MEASURED)
    if not all(block.function for block in whole.nonlinearities):
        raise ValueError(
            "A nonlinearity has no function to simulate. Give it one, as in "
            "sk.nonlinearity((0, 1), np.tanh)."
        )
    (A, B, C, D, _), (p, m), k = whole.sorted_core, whole.shape, len(whole.nonlinearities)
    n, (count, _, runs) = len(A), inputs.shape
    # A step maps (state, input, nonlinear outputs, filters' outputs) to (state, all outputs).
    matrix, memory = np.block([[A, B], [C, D]]), max((each.memory for each in filters), default=0)
    lags, rows, taps = _history_taps(filters)
    history, now = np.zeros((memory + count, len(D), runs)), np.zeros((matrix.shape[1], runs))
    sent, of_maps = matrix[n + p : n + p + k], slice(n + m, n + m + k)
    for step in range(count):
        now[n : n + m] = inputs[step]
        if filters:
            now[n + m + k :] = taps @ history[memory + step - lags, p + k + rows]
        if k:
            echo = sent[:, of_maps]
            now[of_maps] = _solved(whole, sent @ now - echo @ now[of_maps], echo, now[of_maps])
        result = matrix @ now
        now[:n], history[memory + step] = result[:n], result[n:]
    return history[memory:, :p]


def _taps(block: FiniteMemory, step: float, count: int) -> LFT:
    """Return the weights that a finite memory gives to the last `count` samples of its input."""
    length = block.memory / step
    ages, weights = np.array([reach := min(length, count)]), np.ones(1)
    if block.order:
        edges = np.linspace(0, reach, _HOLD_PARTS * int(reach + 1) + 1)
        ages, weights = (edges[1:] + edges[:-1]) / 2, -np.diff((1 - edges / length) ** block.order)
    whole, part = np.divmod(ages, 1)
    taps = np.bincount(
        np.append(whole, whole + 1).astype(int), np.append((1 - part) * weights, part * weights)
    )
    return algebra.fir_of(taps)


def _history_taps(filters: list[FIR]) -> tuple[Array, Array, Array]:
    """Return the age and the channel of each past input that the filters weigh, and the weights."""
    starts = np.cumsum([0, *(each.shape[1] for each in filters)])
    lags = [each.delays.repeat(each.shape[1]) for each in filters]
    rows = [
        np.tile(np.arange(each.shape[1]), each.taps) + at
        for each, at in zip(filters, starts, strict=False)
    ]
    taps = [each.gains.swapaxes(0, 1).reshape(each.shape[0], -1) for each in filters]
    empty = np.empty(0, int)
    return (
        np.concatenate([empty, *lags]),
        np.concatenate([empty, *rows]),
        scipy.linalg.block_diag(*taps),
    )


def _solved(whole: LFT, free: Array, echo: Array, guess: Array) -> Array:
    """Return the maps' outputs w, given their inputs ``z = free + echo @ w``."""

    functions = [block.function for block in whole.nonlinearities if block.function]

    def maps(z: Array) -> Array:
        return np.array([function(row) for function, row in zip(functions, z, strict=True)])

    if not echo.any():
        return maps(free)
    z, last = free + echo @ guess, np.inf
    for _ in range(_MAX_ITERATIONS):
        w = maps(z)
        misfit = free + echo @ w - z
        size, scale = np.abs(misfit).max(axis=0), np.abs(z).max(axis=0) + np.abs(free).max(axis=0)
        if not (size > _SOLVED * scale).any():
            return w
        nudge = _NUDGE * scale + TINY
        slopes = (maps(z + nudge) - w) / nudge
        steps = np.linalg.solve(np.eye(len(z)) - echo * slopes.T[:, None], misfit.T[..., None])
        # Where Newton's method jumps over a kink and gains nothing, a plain iteration contracts.
        z, last = z + np.where(size < last, steps[..., 0].T, misfit), np.minimum(size, last)
    raise ValueError(
        "A loop of feedthroughs through a nonlinearity has no solution that could be found. Put a "
        "lag in it, or lower its gain."
    )
