"""Looks at every dead time, frequency or onset at once, to tell the search where to start."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ....._common import Array
from ....statistics.correlation import correlations, ringing
from ....statistics.linear import orthonormal
from ..fit import ProcessFit
from ..model import LATEST, Factor, Shape, Term
from ..problem import Load, Run, event

_SCALE_RATIO = 2.5  # from one time constant of a scan to the next
_LEAKS = (0.0, 0.95)  # the output as it is, and nearly differenced, which drift cannot mislead
_RINGS = 12.0  # the score from which a resonance is worth a fit
_ONSETS = 48  # tried at once for a load
_MOVE = 0.1  # of an input's range: less is a controller's fidgeting


def first_shapes(runs: Sequence[Run], targets: list[Array], source: int) -> list[Shape]:
    """Return the models with one pole, stable or not, that explain most of the targets."""
    index = int(np.argmax([np.abs(np.diff(run.inputs[source].levels)).sum() for run in runs]))
    u, (times, step) = runs[index].inputs[source], _even_times(runs[index])
    y, place = np.interp(times, runs[index].times, targets[index]), u.place(times)
    count = int(np.log(2 * len(times)) / np.log(_SCALE_RATIO)) + 1
    rates = 1 / step / _SCALE_RATIO ** np.arange(count)
    rates = np.r_[rates, [-rate / 2 for rate in rates if u.is_busy and u.grows(rate / 2)]]
    modes, shapes = np.array([u.response(-rate, times, place) for rate in rates]), []
    # A busy input would fit the few readings that so late a response leaves.
    reach = int(len(times) * (0.5 if u.is_busy else LATEST))
    for leak in _LEAKS:
        x, target = (signal[..., 1:] - leak * signal[..., :-1] for signal in (modes, y))
        table = _explained_by_delay(x - x[:, :1] * (rates < 0)[:, None], target, reach)
        for kind in (rates > 0, rates < 0):
            if kind.any() and table[kind].max() > table.max() / 2:
                row, delay = np.unravel_index(table[kind].argmax(), table[kind].shape)
                pole = Term(Factor.POLE, (float(rates[kind][row]),))
                shapes.append(Shape(float((delay + 0.5) * step), (pole,)))
    return list(dict.fromkeys(shapes))


def _explained_by_delay(rows: Array, target: Array, reach: int) -> Array:
    """Return how much of the target each row explains beside an offset, at each delay."""
    count, reach = len(target), min(reach, len(target) - 1)
    sums, squares = (np.cumsum(x, axis=1)[:, ::-1][:, : reach + 1] for x in (rows, rows**2))
    spreads = squares - sums**2 / count
    products = correlations(rows, target - target.mean(), reach)
    return np.asarray(products**2 / (spreads + 1e-9 * spreads[:, :1] + 1e-300))


def _even_times(run: Run) -> tuple[Array, float]:
    step = float(np.ptp(run.times)) / max(len(run.times) - 1, 1) or 1.0
    steps = np.diff(run.times)
    step = max(float(np.median(steps)), step / 4) if len(steps) else step
    return run.times[0] + step * np.arange(round(np.ptp(run.times) / step) + 1), step


def resonance(fit: ProcessFit, source: int) -> Term | None:
    """Return the pair of poles with which the errors ring most after a move of this input."""
    errors, moves = [], []
    longest = max(fit.problem.runs, key=lambda run: len(run.times))
    step, deviation = _even_times(longest)[1], (fit.energy / fit.samples) ** 0.5
    for run, own in zip(fit.problem.runs, split(fit, fit.errors / deviation), strict=True):
        slots = np.rint((run.times - run.times[0]) / step).astype(int)
        times = run.times[0] + step * np.arange(slots[-1] + 1) - fit.shapes[source].dead_time
        u = run.inputs[source]
        errors.append(np.bincount(slots, own)[None])
        moves.append(np.diff(u.levels[u.place(times)], prepend=0)[None])
    mode = ringing(errors, moves, first=0, longest=np.inf, least_turn=np.pi)
    if mode.score < _RINGS:
        return None
    return Term(Factor.PAIR, (min(mode.angle, 3.1) / step, 1 / (mode.angle * mode.span)))


def split(fit: ProcessFit, values: Array) -> list[Array]:
    """Return values for each reading as one array a run."""
    return np.split(values, np.cumsum([len(run.times) for run in fit.problem.runs])[:-1], axis=-1)


def likeliest_load(fit: ProcessFit) -> tuple[Load | None, float]:
    """Return the load step that would explain most of the errors, and the deviance it gains."""
    best: tuple[Load | None, float] = None, 0.0
    known = orthonormal(fit.jacobian)
    for index, run in enumerate(fit.problem.runs):
        edge = max(len(run.times) // 20, 3)
        onsets = run.times[edge:-edge]
        # Where an input's move arrives, a load cannot be told from another gain.
        for start, stop in _arrivals(fit, run):
            onsets = onsets[(onsets < start) | (onsets > stop)]
        while len(onsets):
            stride = len(onsets) // _ONSETS + 1
            gains = _gains_of_loads(fit, known, index, onsets[::stride])
            at = int(gains.argmax()) * stride
            best = max(best, (Load(index, float(onsets[at])), gains.max()), key=lambda x: x[1])
            onsets = onsets[max(at - stride, 0) : at + stride if stride > 1 else 0]
    return best


def _arrivals(fit: ProcessFit, run: Run) -> Iterator[tuple[float, float]]:
    for u, shape in zip(run.inputs, fit.shapes, strict=True):
        moves = u.times[1:][np.abs(np.diff(u.levels)) > _MOVE * np.ptp(u.levels)]
        # Between the moves of a busy input, the gain is known anyway.
        slack = np.ptp(run.times) / 12 / max(len(moves), 4)
        if slack > 2:
            yield from ((time - slack, time + shape.dead_time + slack) for time in moves)


def _gains_of_loads(fit: ProcessFit, known: Array, index: int, onsets: Array) -> Array:
    run, poles = fit.problem.runs[index], fit.shapes[0].poles
    elapsed = run.times - onsets[:, None]
    slowest = [min(poles, key=abs)]
    growing = [pole for pole in slowest if run.inputs[0].grows(pole)]
    own = np.stack([elapsed > 0, *event(slowest, growing, elapsed)], axis=1)
    rows = np.zeros((*own.shape[:2], fit.samples))
    split(fit, rows)[index][...] = own
    white = fit.problem.colour(rows.reshape(-1, fit.samples))
    white = (white - white @ known.T @ known).reshape(rows.shape)
    gram, moments = white @ white.swapaxes(1, 2), white @ fit.errors
    explained = (
        moments[:, None] @ np.linalg.pinv(gram, hermitian=True) @ moments[..., None]
    ).ravel()
    return np.asarray(-fit.samples * np.log(np.maximum(1 - explained / fit.energy, 1e-12)))
