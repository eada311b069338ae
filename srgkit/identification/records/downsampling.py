"""A slower record, and what it still says of the plant.

A controller that runs n times more slowly holds its output for n samples, and reads every n-th
sample of the sensor. So the outputs are not filtered: the filter would become part of the plant.
A record whose input is held likewise is then exact, aliasing and all. Any other input is replaced
by its mean over each period, which is right only for a plant that is slow beside that period.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common import Array, frozen
from .regression import Experiments, Regression

_HELD = 0.9  # the share of the input's movement that makes one phase the start of a period


def downsampled(record: Regression, factor: int) -> tuple[Regression, float]:
    """Return the slower record, and the share of the input's variance that it has lost."""
    kept = [k for k, (u, _) in enumerate(record.experiments) if u.shape[1] >= 2 * factor]
    if not kept:
        raise ValueError(f"The record is too short to keep one sample in {factor}.")
    record = record.select(kept)
    starts = [_first_period(u, factor) for u, _ in record.recorded]

    def periods(signal: Array, start: int) -> Array:
        count = (signal.shape[1] - start) // factor
        return signal[:, start : start + count * factor].reshape(len(signal), count, factor)

    def slower(experiments: Experiments) -> Experiments:
        return tuple(
            (_means(periods(u, start)), frozen(periods(y, start)[..., 0]))
            for (u, y), start in zip(experiments, starts, strict=True)
        )

    inputs = [periods(u, start) for (u, _), start in zip(record.recorded, starts, strict=True)]
    within = sum(np.sum((u - _means(u)[..., None]) ** 2, axis=(1, 2)) for u in inputs)
    total = sum(u.var(axis=(1, 2)) * u[0].size for u in inputs)

    def averaged(references: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(_means(periods(r, start)) for r, start in zip(references, starts, strict=True))

    slow = replace(
        record,
        experiments=slower(record.experiments),
        references=record.references and averaged(record.references),
        originals=record.originals and slower(record.originals),
        original_references=record.references and averaged(record.setpoints),
        lateness=None if record.lateness is None else record.lateness / factor,
    )
    return slow, float(np.max(within / np.maximum(total, 1e-300)))


def hold(record: Regression) -> int:
    """Return the greatest number of samples for which the input is always held."""
    moves = [np.flatnonzero(np.diff(u).any(axis=0)) for u, _ in record.recorded]
    return int(np.gcd.reduce(np.concatenate([np.diff(at) for at in moves]), initial=0)) or 1


def _means(periods: Array) -> Array:
    """Return the mean over the last axis, without round-off where the signal is held."""
    return frozen(periods[..., 0] + (periods - periods[..., :1]).mean(axis=-1))


def _first_period(u: Array, factor: int) -> int:
    """Return the sample at which a held input first may move, and 0 for any other input."""
    moves = np.sum((np.diff(u) / np.maximum(u.std(axis=1, keepdims=True), 1e-300)) ** 2, axis=0)
    by_phase = np.bincount(np.arange(1, u.shape[1]) % factor, moves, factor)
    return int(by_phase.argmax()) if by_phase.max() > _HELD * by_phase.sum() else 0
