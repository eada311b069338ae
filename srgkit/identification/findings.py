"""What a record was found to hold, as data. `wording` makes the sentences."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import Any

import numpy as np

from .._common import Array


class Effect(IntEnum):
    """What follows from a finding."""

    #: Only the diagnosis tells of it.
    NOTE = auto()
    #: It was dealt with, and the guarantee says how.
    HANDLED = auto()
    WARNING = auto()
    #: A warning, and nothing computed from the record certifies a loop.
    BAN = auto()


class Kind(Enum):
    """What was found."""

    # In the log
    UNEVEN_TIMES = auto()
    GAPS = auto()
    LATE_INPUT = auto()
    MISSING = auto()
    MISSING_INPUT = auto()
    LOGGED_ZERO = auto()
    SPIKE = auto()
    INPUT_SPIKE = auto()
    FROZEN = auto()
    SLOW_SENSOR = auto()
    SENSOR_LIMIT = auto()
    OFFSET = auto()
    AVERAGED_IN_LOOP = auto()
    AVERAGED_TOO_FAST = auto()
    # Beside the plant's response
    TRANSIENT = auto()
    DRIFT = auto()
    LOAD = auto()
    HUM = auto()
    NOISY_INPUT = auto()
    # Of the plant
    CURVATURE = auto()
    ACTUATOR_LIMIT = auto()
    BACKLASH = auto()
    STICTION = auto()
    FRICTION = auto()
    NO_EFFECT = auto()
    FAINT_RESONANCE = auto()
    # Of the loop
    FIXED_SETPOINT = auto()
    NO_EXCITATION = auto()
    AMBIGUOUS_FEEDBACK = auto()
    FOLLOWS_REFERENCE = auto()
    # Against the structure or the noise model
    EXACT = auto()
    SIGMA_TOO_SMALL = auto()
    NOT_WHITE = auto()
    FOLLOWS_INPUT = auto()
    MISSED_RESPONSE = auto()
    HIDDEN_DEAD_TIME = auto()
    BOUND_EXCEEDED = auto()


#: The signs that a plant is not linear.
NONLINEAR = frozenset(
    {Kind.CURVATURE, Kind.ACTUATOR_LIMIT, Kind.BACKLASH, Kind.STICTION, Kind.FRICTION}
)
#: The samples that the logger, and not the plant, made.
OUTLIERS = frozenset({Kind.LOGGED_ZERO, Kind.SPIKE, Kind.INPUT_SPIKE})
#: All that names samples which are not to be trusted.
SUSPECT = OUTLIERS | {Kind.MISSING, Kind.MISSING_INPUT, Kind.FROZEN, Kind.SENSOR_LIMIT}


@dataclass(frozen=True)
class Finding:
    """One thing that a record holds, or that speaks against its fit."""

    kind: Kind
    #: The signal that it concerns, such as ``y[0]``.
    place: str = ""
    #: A p-value, a share or a size, as the kind has it.
    strength: float = 0.0
    #: Counted from 0, through all experiments.
    rows: tuple[int, ...] = ()
    effect: Effect = Effect.HANDLED
    #: Whether another lag may answer it. It then refutes a lag that was chosen from the data.
    blames_lag: bool = False
    #: Further figures for its sentence.
    facts: Mapping[str, Any] = field(default_factory=dict, hash=False)


def suspect_samples(findings: Iterable[Finding], place: str, count: int) -> Array:
    """Say which of a signal's samples are not to be trusted."""
    rows = [row for f in findings if f.kind in SUSPECT and f.place == place for row in f.rows]
    return np.isin(np.arange(count), rows)
