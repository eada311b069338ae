"""The readings of one output as runs to be fitted, at a lower rate if the log is fast."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._common import Array
from ...records.cleaning import CleanRecord
from .problem import Run
from .simulation import Staircase

_LEVELS_PER_BLOCK = 4  # of an input that moves all the time


def runs_of(record: CleanRecord, output: int, inputs: Array, unit: float) -> list[Run]:
    """Return a run for each experiment, with the inputs and the output in these units.

    A move that was logged late is taken at its earliest, so that the response cannot precede it.
    """
    runs, rows = [], record.rows
    rests = rows.rested_at or [None] * len(rows.experiments)
    for (u, y), times, rest in zip(rows.experiments, rows.stamps, rests, strict=True):
        known, before = ~np.isnan(y[output]), u[:, 0] if rest is None else rest
        levels = u / inputs[:, None]
        stairs = map(partial(Staircase.of, times), levels, before / inputs, record.lateness)
        readings = y[output, known] - y[output, known][:1]
        runs.append(Run(times[known], readings / unit, tuple(stairs)))
    return runs


def averaged(run: Run, block: int) -> Run:
    """Return the means over blocks of about so many periods, but for those across a gap."""
    size = round(block / max(np.ptp(run.times) / len(run.times), 1))
    if size < 2 or len(run.times) < 2 * size:
        return run
    times, y = (x[: len(x) // size * size].reshape(-1, size) for x in (run.times, run.y))
    spans = np.ptp(times, axis=1)
    kept = spans <= 2 * np.median(spans)
    inputs = tuple(_coarser(u, block / _LEVELS_PER_BLOCK) for u in run.inputs)
    return Run(times[kept].mean(axis=1), y[kept].mean(axis=1), inputs)


def _coarser(u: Staircase, step: float) -> Staircase:
    """Return an input with its mean over each step, if that has fewer moves."""
    edges = np.arange(u.times[1], u.times[-1], np.ceil(step))
    if len(edges) + 2 >= len(u.times):
        return u
    edges = np.append(edges, u.times[-1])
    areas = np.interp(edges, u.times, np.append(0, np.cumsum(u.levels[:-1] * np.diff(u.times))))
    means = np.diff(areas) / np.diff(edges)
    return Staircase(np.append(u.times[0], edges), np.r_[0, means, means[-1]])
