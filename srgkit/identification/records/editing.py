"""New records from old: detrended, cut and joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._common import Array, frozen
from .regression import Regression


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
        rests = zip(record.rested_at, firsts, strict=True)
        cut = replace(cut, rested_at=tuple(None if first else rest for rest, first in rests))
    kept = [k for k, (u, _) in enumerate(cut.experiments) if u.size]
    if not kept:
        longest = max(u.shape[1] for u, _ in record.experiments)
        raise ValueError(
            f"The window from {span.start} to {span.stop} holds no sample. It counts samples, "
            f"not time, and the record has {longest}."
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
        rests = (each.rested_at or [None] * len(each.experiments) for each in records)
        record = replace(record, rested_at=tuple(rest for each in rests for rest in each))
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
