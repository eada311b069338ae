"""New records from old: detrended, cut, joined, downsampled and put on an even grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._common import TINY, Array, frozen
from .regression import Experiments, Regression, rests
from .scales import longest

_HELD = 0.9  # the share of the input's movement that makes one phase the start of a period

_COARSE_CLOCK = 0.2  # if more stamps repeat, the clock is coarser than the logger
_LOST = 1.5  # periods: a longer step has lost a row


def detrended(record: Regression, terms: int) -> Regression:
    """Remove each experiment's mean (one term) or straight line (two), and keep it as unknown."""

    def levelled(signal: Array, time: Array) -> Array:
        powers, lines = (time / max(time[-1], 1)) ** np.arange(terms)[:, None], []
        for channel in signal:
            known = ~np.isnan(channel)
            lines.append(np.linalg.lstsq(powers.T[known], channel[known])[0] @ powers)
        return frozen(signal - lines)

    def steadied(reference: Array, time: Array) -> Array:
        """A fixed setpoint must not start to move by round-off."""
        moves = np.fmax.reduce(reference, axis=1) > np.fmin.reduce(reference, axis=1)
        return frozen(levelled(reference, time) * moves[:, None])

    pairs = zip(record.experiments, record.stamps, strict=True)
    return replace(
        record,
        experiments=tuple((levelled(u, time), levelled(y, time)) for (u, y), time in pairs),
        trend_terms=max(record.trend_terms, terms),
        references=record.references and tuple(map(steadied, record.references, record.stamps)),
        originals=record.recorded,
        original_references=record.setpoints,
    )


def windowed(record: Regression, span: slice) -> Regression:
    """Keep these samples of each experiment, and the experiments that have any."""
    cut = record.mapped(lambda signal: signal[:, span])
    if record.rested_at:
        firsts = (span.indices(u.shape[1])[0] for u, _ in record.experiments)
        pairs = zip(record.rested_at, firsts, strict=True)
        cut = replace(cut, rested_at=tuple(None if first else rest for rest, first in pairs))
    kept = [k for k, (u, _) in enumerate(cut.experiments) if u.size]
    if not kept:
        raise ValueError(
            f"The window from {span.start} to {span.stop} holds no sample. It counts samples, "
            f"not time, and the record has {longest(record)}."
        )
    return cut.select(kept)


def joined(records: Sequence[Regression]) -> Regression:
    """Return one record that holds all the experiments."""
    references = [record.references for record in records if record.references]
    if 0 < len(references) < len(records):
        raise ValueError(
            "Some experiments have a reference and some have none. Give each one; for an "
            "experiment in open loop, pass its input as reference=u."
        )
    record = Regression(
        tuple(pair for each in records for pair in each.experiments),
        records[0].lag,
        max(each.trend_terms for each in records),
        tuple(r for each in references for r in each) or None,
        tuple(pair for each in records for pair in each.recorded),
        original_references=tuple(r for each in records for r in each.setpoints),
    )
    if any(each.times for each in records):
        record = replace(record, times=tuple(t[None] for each in records for t in each.stamps))
    if any(each.rested_at for each in records):
        record = replace(record, rested_at=tuple(rest for each in records for rest in rests(each)))
    check_channels(record)
    if late := [each.lateness for each in records if each.lateness is not None]:
        record = replace(record, lateness=np.max(late, axis=0))
    return record


def check_channels(record: Regression) -> None:
    """Raise ValueError unless all experiments have the same numbers of signals."""
    sizes = sorted({f"{len(y)}x{len(u)}" for u, y in record.experiments})
    if len(sizes) > 1:
        raise ValueError(
            f"Experiments on one plant must have the same channels, not {' and '.join(sizes)}."
        )
    if len(counts := sorted({len(r) for r in record.references or ()})) > 1:
        raise ValueError(f"The references must have the same channels, not {counts}.")


def downsampled(record: Regression, factor: int) -> tuple[Regression, float]:
    """Return the slower record, and the share of the input's variance that it has lost.

    A slower controller holds its output, and reads every n-th sample of the sensor. So the outputs
    are not filtered: the filter would become part of the plant. A record whose input is held
    likewise is then exact, aliasing and all. Any other input is replaced by its mean over each
    period, which is right only for a plant that is slow beside that period.
    """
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
    return slow, float(np.max(within / np.maximum(total, TINY)))


def hold(record: Regression) -> int:
    """Return the greatest number of samples for which the input is always held."""
    moves = [np.flatnonzero(np.diff(u).any(axis=0)) for u, _ in record.recorded]
    return int(np.gcd.reduce(np.concatenate([np.diff(at) for at in moves]), initial=0)) or 1


def _means(periods: Array) -> Array:
    """Return the mean over the last axis, without round-off where the signal is held."""
    return frozen(periods[..., 0] + (periods - periods[..., :1]).mean(axis=-1))


def _first_period(u: Array, factor: int) -> int:
    """Return the sample at which a held input first may move, and 0 for any other input."""
    moves = np.sum((np.diff(u) / np.maximum(u.std(axis=1, keepdims=True), TINY)) ** 2, axis=0)
    by_phase = np.bincount(np.arange(1, u.shape[1]) % factor, moves, factor)
    return int(by_phase.argmax()) if by_phase.max() > _HELD * by_phase.sum() else 0


def in_periods(times: Sequence[Array], period: float | None) -> tuple[float, list[Array]]:
    """Return the usual step, unless the `period` is known, and the times in that unit."""
    times = [_spread(each) for each in times]
    steps = np.concatenate([np.diff(each) for each in times])
    period = period or float(f"{np.quantile(steps[steps > 0], 0.5, method='lower'):.6g}")
    return period, [each / period for each in times]


def _spread(times: Array) -> Array:
    """Spread the rows that a coarse clock gave one stamp evenly up to its next."""
    if np.mean(np.diff(times) == 0) < _COARSE_CLOCK:
        return times
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    step = np.median(np.diff(times[firsts]) / np.diff(firsts))
    counts = np.diff(firsts, append=len(times))
    steps = np.diff(times[firsts], append=np.inf) / counts
    steps[steps > _LOST * step] = step  # rows were lost, and those that are left keep their pace
    starts = times[firsts].astype(float)
    starts[0], steps[0] = starts[1] - counts[0] * step, step  # the log began within its first tick
    ranks = np.arange(len(times)) - firsts.repeat(counts)
    spread = starts.repeat(counts) + ranks * steps.repeat(counts)
    return np.asarray(spread - spread[0])


def held_means(times: Array, signals: Array) -> Array:
    """Return the mean over each period of signals that are held from one time to the next."""
    edges, last = np.arange(round(times[-1]) + 2), signals[:, -1:]
    areas = np.cumsum((signals - last)[:, :-1] * np.diff(times), axis=1)
    means = np.diff([np.interp(edges, times, np.append(0, area)) for area in areas]) + last
    # Where a signal does not move within a period, it keeps its very digits.
    before, after = (np.searchsorted(times, edges[:-1] + k, "right") - 1 for k in (0, 1 - 1e-9))
    moves = np.cumsum(np.diff(signals, prepend=signals[:, :1]) != 0, axis=1)
    return np.where(moves[:, before] == moves[:, after], signals[:, before], means)


def gaps(times: Array) -> Array:
    """Return the rows before which some were lost."""
    return np.flatnonzero(np.diff(times) > _LOST) + 1


def lateness(times: Array, u: Array) -> tuple[float, float]:
    """Return how long the input's moves may have gone unlogged, weighted, and the sum of weights.

    A move that follows a gap, or a missing value, may have been made at any time within it.
    """
    times, u = times[~np.isnan(u)], u[~np.isnan(u)]
    weights, steps = np.diff(u) ** 2, np.diff(times)
    return float(weights @ np.where(steps > _LOST, steps - 1, 0)), float(weights.sum())
