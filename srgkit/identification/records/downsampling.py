"""A slower record, and what it still says of the plant.

A controller that runs n times more slowly holds its output for n samples, and reads every n-th
sample of the sensor. So the outputs are not filtered: the filter would become part of the plant.
A record whose input is held likewise is then exact, aliasing and all. Any other input is replaced
by its mean over each period, which is right only for a plant that is slow beside that period.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common import Array, frozen
from ...dynamics.base import norms
from ..fit import Fit, Objection
from ..validation.correlation import innovations, tamed
from ..validation.feedback import follows_reference, has_varying_reference
from ..validation.replay import Replay
from .regression import Experiments, Regression

_TOLERATED_BIAS = 0.1  # of the peak gain, by the pessimistic estimate of `_averaging_bias`
_HELD = 0.9  # the share of the input's movement that makes one phase the start of a period


class Averaging(NamedTuple):
    """What downsampling did to an input that was not held over the new periods."""

    #: The share of its variance that was lost.
    lost: float
    #: Whether a controller acted at the old rate.
    closed_loop: bool

    @staticmethod
    def worst(several: Iterable[Averaging | None]) -> Averaging | None:
        """Return one that covers them all."""
        if not (found := [each for each in several if each]):
            return None
        return Averaging(max(each.lost for each in found), any(each.closed_loop for each in found))

    @property
    def claim(self) -> str:
        """What the guarantee then needs."""
        return (
            f"if the input's movement within each period, {100 * self.lost:.2g} % of its "
            "variance, acts on the plant as noise"
        )

    def objections(self, fit: Fit) -> Iterator[Objection]:
        """Yield the signs that it does not."""
        if self.closed_loop and not _is_confirmed_by_reference(fit):
            yield Objection(
                "A controller acted between the samples that downsample() kept, which biases the "
                "fit, so the region certifies no loop. Use the record at its own rate.",
                refutes=True,
            )
        elif _averaging_bias(fit) > _TOLERATED_BIAS:
            yield Objection(
                "The input was not held over the periods that downsample() made, and the plant is "
                "too fast for their means to stand in, so the region certifies no loop. Use a "
                "smaller factor, or one that divides the time for which the input is held.",
                refutes=True,
            )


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
    references = zip(record.references or (), starts, strict=False)
    slow = replace(
        record,
        experiments=slower(record.experiments),
        references=tuple(_means(periods(r, start)) for r, start in references) or None,
        originals=record.originals and slower(record.originals),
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


def _averaging_bias(fit: Fit) -> float:
    """Return the error in gain, beside its peak, that a smooth input would cause.

    The mean takes ``sinc`` off the input, and a hold would take as much again off the plant.
    """
    angles = np.geomspace(1 / fit.regression.length, np.pi, 100)
    gains = norms(fit.best_fit.response(np.exp(1j * angles)))
    return float(np.max(gains * (1 - np.sinc(angles / (2 * np.pi)) ** 2)) / (gains.max() or 1))


def _is_confirmed_by_reference(fit: Fit) -> bool:
    """Say whether what the fit leaves of the record is independent of the reference."""
    replay = Replay.of(fit.best_fit, fit.regression)
    if not has_varying_reference(replay.record):
        return False
    return not follows_reference([tamed(innovations([replay.errors])[0])], replay.record)
