"""The choice among the families of structures. The size of a region plays no part in it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._progress import Progress
from ..records.cleaning import CleanRecord
from .box_jenkins.candidate import BoxJenkins
from .candidate import Candidate, advantage
from .process.candidate import ProcessModels, suits

#: The difference in BIC that counts as very strong evidence.
DECISIVE = 10.0


def best_candidate(record: CleanRecord, progress: Progress) -> Candidate:
    """Return the simplest family with noise on the outputs that the record does not reject.

    Raises ValueError if there is none.
    """
    _require_movement(record)
    process = None
    if suits(record):
        with suppress(ValueError):
            process = ProcessModels(record, progress)
    if process and not process.leaves_room:
        return process
    if not process and not record.is_dense:
        raise ValueError(
            "So many readings are missing that only a process model could be fitted, and none "
            "explains the output. Check the columns, or log at the sensor's own rate."
        )
    try:
        free = BoxJenkins(record, progress)
    except ValueError:
        if process:
            return process
        raise
    if process and advantage(free.innovations, process.innovations, record.observed) < DECISIVE:
        return process
    return free


def _require_movement(record: CleanRecord) -> None:
    rows = record.rows
    moves = np.zeros(rows.inputs, bool)
    for (u, _), rest in zip(
        rows.experiments, rows.rested_at or [None] * len(rows.experiments), strict=True
    ):
        moves |= (u != (u[:, :1] if rest is None else rest[:, None])).any(axis=1)
    if not moves.all():
        raise ValueError(
            f"Input {int(moves.argmin())} never changes, so the record says nothing of its effect. "
            "If it was stepped as the log began, pass its earlier level as rested_at=. "
            "Otherwise leave it out, or record again while it varies."
        )
