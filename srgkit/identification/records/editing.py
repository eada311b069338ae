"""New records from old: detrended, cut and joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.signal

from ..._common import Array, frozen
from .regression import Regression


def detrended(record: Regression, terms: int) -> Regression:
    """Remove each experiment's mean (one term) or straight line (two), and keep it as unknown."""

    def levelled(signal: Array) -> Array:
        return frozen(scipy.signal.detrend(signal, type=("constant", "linear")[terms - 1]))

    def steadied(reference: Array) -> Array:
        """A fixed setpoint must not start to move by round-off."""
        return frozen(levelled(reference) * (np.ptp(reference, axis=1, keepdims=True) > 0))

    return replace(
        record,
        experiments=tuple((levelled(u), levelled(y)) for u, y in record.experiments),
        trend_terms=max(record.trend_terms, terms),
        references=record.references and tuple(map(steadied, record.references)),
        originals=record.recorded,
    )


def windowed(record: Regression, span: slice) -> Regression:
    """Keep these samples of each experiment, and the experiments that have any."""
    cut = record.mapped(lambda signal: signal[:, span])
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
    )
    check_channels(record)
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
