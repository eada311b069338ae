"""What a description or a region rests on: guarantees, their risks, a timebase and obstacles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar
from uuid import uuid4

import numpy as np

from ._common import Array, warn

#: As in python-control: 0 for continuous time, a period, True for an unknown one, None for any.
Timebase = float | bool | None

_UNKNOWN_PERIOD = -1.0  # stands for True in a set, where that would equal a period of 1
_PERIOD_TOLERANCE = 1e-2  # periods further apart do not connect. A little less earns a warning.
_TYPED_PERIODS = 1e-5  # agree this well, as python-control demands
_LOGGED_PERIODS = 1e-3  # and those read from timestamps no better than this


class Risk(float):
    """The probability that a statistical claim is false. It counts once, however often used."""

    def __init__(self, probability: float) -> None:
        self.claim = uuid4()


@dataclass(frozen=True)
class Grounds:
    """The assumptions under which a description holds the true plant.

    They travel with the description, and join when descriptions are connected.
    """

    #: Each claim in words.
    guarantees: tuple[str, ...] = ()
    #: One for each statistical claim. A plain number is taken for a new claim's.
    risks: tuple[float, ...] = ()
    dt: Timebase = field(default=None, compare=False)
    #: Why nothing computed from it can certify a loop. Empty if it can.
    obstacle: str = ""
    #: Names the likely cause of a set of models that is wide. It must pickle.
    explain_width: Callable[[], str] | None = field(default=None, compare=False, repr=False)
    #: Those of all that went into it: 0, a period, or -1 for an unknown one. A new `dt` resets it.
    timebases: frozenset[float] = frozenset()
    #: Descriptions of the loops that were left out, as they are stable within their ranges.
    left_out: tuple[Any, ...] = field(default=(), compare=False, repr=False)

    #: What is claimed if no guarantee is given.
    presumed: ClassVar[tuple[str, ...]] = ("deterministic, for the given model",)

    def __post_init__(self) -> None:
        risks = tuple(risk if isinstance(risk, Risk) else Risk(risk) for risk in self.risks)
        object.__setattr__(self, "risks", tuple({risk.claim: risk for risk in risks}.values()))
        own = _UNKNOWN_PERIOD if self.dt is True else self.dt
        if own is not None and own not in self.timebases:
            object.__setattr__(self, "timebases", frozenset([float(own)]))

    @property
    def confidence(self) -> float:
        """The least probability that all claims hold at once, by Bonferroni's inequality."""
        return max(1 - sum(self.risks), 0.0)

    @property
    def claims(self) -> tuple[str, ...]:
        """The guarantees, with the confidence of all together if several are statistical."""
        joint = f"all together at {100 * self.confidence:g} % confidence"
        return (self.guarantees or self.presumed) + (joint,) * (len(self.risks) > 1)

    @property
    def width_cause(self) -> str:
        """The likely cause of a set of models that is wide, with a remedy."""
        if self.explain_width is None:
            return "The uncertainty is large beside the response."
        return self.explain_width()

    @property
    def timebase_conflict(self) -> str:
        """How the timebases that went into it disagree. Empty if they agree."""
        if 0 in self.timebases and len(self.timebases) > 1:
            return "mixes the continuous and the discrete timebase"
        shortest, longest = self._periods
        if longest > (1 + _PERIOD_TOLERANCE) * shortest:
            return f"mixes the timebases dt={shortest:g} and dt={longest:g}"
        return ""

    def warn_of_unequal_periods(self) -> None:
        """Warn if periods pass for one, though they are not."""
        shortest, longest = self._periods
        from_data = self.guarantees not in ((), Grounds.presumed)
        if (gap := longest / shortest - 1) > (_LOGGED_PERIODS if from_data else _TYPED_PERIODS):
            warn(
                f"The periods dt={shortest:.6g} and dt={longest:.6g} differ by {100 * gap:.2g} %. "
                "The result holds only if both parts run on one clock. Give them the same dt."
            )

    def joined(self, other: Grounds) -> Grounds:
        """Return the grounds of something made of two. See then to its `timebase_conflict`."""
        is_vague = self.dt is None or (self.dt is True and other.dt is not None)
        return Grounds(
            guarantees=tuple(dict.fromkeys(self.guarantees + other.guarantees)),
            risks=self.risks + other.risks,
            dt=other.dt if is_vague else self.dt,
            obstacle=self.obstacle or other.obstacle,
            explain_width=self.explain_width or other.explain_width,
            timebases=self.timebases | other.timebases,
            left_out=tuple(dict.fromkeys(self.left_out + other.left_out)),
        )

    @property
    def _periods(self) -> tuple[float, float]:
        periods = [period for period in self.timebases if period > 0] or [1.0]
        return min(periods), max(periods)


def common_timebase(first: Timebase, second: Timebase) -> Timebase:
    """Return the timebase of two experiments on one plant, or raise ValueError."""
    both = Grounds(dt=first).joined(Grounds(dt=second))
    if both.timebase_conflict:
        raise ValueError(
            f"The experiments have sampling periods {first:g} and {second:g}. Resample one."
        )
    return both.dt


def to_axis(omega: Array, dt: Timebase) -> Array:
    """Return the w of frequencies in radians per unit of time, or per sample if dt is True."""
    return np.tan(omega * dt / 2) if dt else np.array(omega, float)


def from_axis(w: Array | float, dt: Timebase) -> Array:
    """Return frequencies w in radians per unit of time, or per sample if dt is True."""
    return np.asarray(2 * np.arctan(w) / dt if dt else w, float)


def frequency_unit(dt: Timebase) -> str:
    return "rad/sample" if dt is True else "rad/time"


def time_unit(dt: Timebase) -> str:
    return "samples" if dt is True else "time units"
