"""What a description rests on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ._common import Array, warn

#: As in python-control: 0 for continuous time, a period, True for an unknown one, None for any.
Timebase = float | bool | None

_MODEL_GUARANTEE = "deterministic, for the given model"
#: Periods that differ by more than this share do not connect. A little less earns a warning.
PERIOD_TOLERANCE = 1e-2
_TYPED_PERIODS = 1e-5  # agree this well, as python-control demands
_LOGGED_PERIODS = 1e-3  # and those read from timestamps no better than this


@dataclass(frozen=True)
class Grounds:
    """The assumptions under which a description holds the true plant.

    They travel with the description, and join when descriptions are connected.
    """

    #: Each claim in words. A model that is simply given needs none.
    guarantees: tuple[str, ...] = ()
    #: The chance that each statistical claim is false.
    risks: tuple[float, ...] = ()
    dt: Timebase = None
    #: Why nothing computed from it can certify a loop. Empty if it can.
    obstacle: str = ""
    #: Names the likely cause of a set of models that is wide. It must pickle.
    explain_width: Callable[[], str] | None = field(default=None, compare=False, repr=False)

    @property
    def confidence(self) -> float:
        """The least chance that all claims hold at once, however they depend on each other."""
        return max(1 - sum(self.risks), 0.0)

    @property
    def claims(self) -> tuple[str, ...]:
        """The guarantees, with the confidence of all together if several are statistical."""
        joint = f"all together at {100 * self.confidence:g} % confidence"
        return (self.guarantees or (_MODEL_GUARANTEE,)) + (joint,) * (len(self.risks) > 1)

    @property
    def width_cause(self) -> str:
        """The likely cause of a set of models that is wide, with a remedy."""
        if self.explain_width is None:
            return "The uncertainty is large beside the response."
        return self.explain_width()

    def joined(self, other: Grounds) -> Grounds:
        """Return the grounds of a description made of two. Their timebases must fit."""
        return Grounds(
            guarantees=tuple(dict.fromkeys(self.guarantees + other.guarantees)),
            risks=self.risks + other.risks,
            dt=common_timebase(self.dt, other.dt),
            obstacle=self.obstacle or other.obstacle,
            explain_width=self.explain_width or other.explain_width,
        )


def to_axis(omega: Array, dt: Timebase) -> Array:
    """Return the w of frequencies in radians per unit of time, or per sample if dt is True."""
    return np.tan(omega * dt / 2) if dt else np.array(omega, float)


def from_axis(w: Array | float, dt: Timebase) -> Array:
    """Return frequencies w in radians per unit of time, or per sample if dt is True."""
    return np.asarray(2 * np.arctan(w) / dt if dt else w, float)


def common_timebase(first: Timebase, second: Timebase) -> Timebase:
    """Return the timebase of two connected parts, or raise ValueError if they have none."""
    if first is None or second is None:
        return second if first is None else first
    if bool(first) != bool(second):
        raise ValueError(
            "one has the continuous and one the discrete timebase. Sample the continuous part, "
            "with control.c2d or its method `sample`"
        )
    if first is True or second is True:
        return second if first is True else first
    if not np.isclose(first, second, rtol=PERIOD_TOLERANCE, atol=0):
        raise ValueError(f"they have the timebases dt={first:g} and dt={second:g}. Resample one")
    return first


def warn_of_unequal_periods(first: Timebase, second: Timebase, from_data: bool) -> None:
    """Warn if two periods pass for one, though they are not."""
    if first and second and first is not True and second is not True:
        gap = abs(first / second - 1)
        if (_LOGGED_PERIODS if from_data else _TYPED_PERIODS) < gap <= PERIOD_TOLERANCE:
            warn(
                f"The periods dt={first:.6g} and dt={second:.6g} differ by {100 * gap:.2g} %. The "
                "result holds only if both parts run on one clock. Give them the same dt."
            )
