"""Real parameters, and the blocks that are known once a parameter is.

A parameter has the *coordinate* t, which is -1 and 1 at the ends of its range.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from ..curves.enclosure import Enclosure
from ..statespace.realization import Realization
from .base import Block, KnownBlock
from .delay import DeadTime

_ROUNDED = 1e-9  # of a range
_WIDE_ARC = 2.0  # radians, from which a whole circle is the smaller disk about an arc of it


class Excursion(NamedTuple):
    """How a block moves over each cell of frequencies and coordinates."""

    #: A disk that holds all its values.
    center: Array
    radius: Array
    #: The length of its chords and its distance from them: along frequency, then its coordinate.
    step: Array
    remainder: Array


class ParametricBlock(Block, ABC):
    """One channel that depends on one parameter. It is 0 at t = 0, and at most 1 in the range."""

    shape = (1, 1)
    commutes = True
    is_declared = True
    parameter: Parameter
    #: The coordinates between which it has a meaning.
    domain = (-np.inf, np.inf)
    #: How fast its phase turns with the product of frequency and coordinate.
    turn_rate = 0.0

    @abstractmethod
    def value(self, w: Array, t: Array) -> Array:
        """Return the response at the frequencies w and the coordinates t."""

    @abstractmethod
    def excursion(self, w: Array, t: Array) -> Excursion:
        """Bound the response over cells, whose two ends are the rows of w and t."""

    @abstractmethod
    def reach(self, w: Array, extent: float) -> Array:
        """Bound the size of the response up to the frequencies w, for ``|t| <= extent``."""


@dataclass(frozen=True)
class Parameter(ParametricBlock):
    """A real constant in a range. As a block it is its coordinate."""

    name: str
    low: float
    high: float

    @property
    def parameter(self) -> Parameter:  # type: ignore[override]
        return self

    def at(self, t: float) -> float:
        """Return the value that has the coordinate t, without the round-off of a search near 0."""
        value = float(((1 - t) * self.low + (1 + t) * self.high) / 2)
        return value if abs(t) == 1 or abs(value) > _ROUNDED * (self.high - self.low) else 0.0

    def value(self, w: Array, t: Array) -> Array:
        return t + np.zeros(np.shape(w))

    def excursion(self, w: Array, t: Array) -> Excursion:
        width, zero = t[1] - t[0], np.zeros(t.shape[1:])
        return Excursion(t.mean(axis=0), width / 2, np.array([zero, width]), np.array([zero, zero]))

    def reach(self, w: Array, extent: float) -> Array:
        return np.full(w.shape, extent)


@dataclass(frozen=True)
class DelayChange(ParametricBlock):
    """``(exp(-s spread t) - 1) / 2``, for the dead time ``nominal + spread t``."""

    parameter: Parameter
    spread: float
    nominal: float
    #: Whether the dead time is a sum with other parameters, of which this is one share.
    is_term: bool = False
    discrete = False

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        no_delay = -self.nominal / self.spread
        return (no_delay, np.inf) if self.spread > 0 else (-np.inf, no_delay)

    @property
    def turn_rate(self) -> float:  # type: ignore[override]
        return abs(self.spread)

    def value(self, w: Array, t: Array) -> Array:
        # Any phase recurs at ever higher frequencies, so phase 0 may stand for infinity.
        return np.expm1(-1j * self.spread * t * np.where(np.isinf(w), 0, w)) / 2

    def excursion(self, w: Array, t: Array) -> Excursion:
        rate, w = self.turn_rate, np.minimum(w, 1 / EPS**2)
        turns = rate * np.array([(w[1] - w[0]) * np.abs(t).max(axis=0), w[1] * (t[1] - t[0])])
        arc = turns.sum(axis=0)
        is_wide = arc > _WIDE_ARC
        return Excursion(
            np.where(is_wide, -0.5, self.value(w.mean(axis=0), t.mean(axis=0))),
            np.where(is_wide, 0.5, arc / 4),
            np.minimum(turns, 2) / 2,
            np.minimum(turns**2 / 8, 2) / 2,
        )

    def reach(self, w: Array, extent: float) -> Array:
        return np.sin(np.minimum(self.turn_rate * extent * w, np.pi) / 2)


@dataclass(frozen=True)
class NominalDelay(DeadTime):
    """The dead time that a `change` in series with it alters."""

    _: KW_ONLY
    change: DelayChange


@dataclass(frozen=True)
class StoppedDelay(KnownBlock):
    """A dead time that turns no further above the frequency `stop`. It is no system in time."""

    delay: DeadTime
    stop: float
    shape = (1, 1)
    discrete = False

    @property
    def frequencies(self) -> Array:
        return np.append(self.delay.frequencies[self.delay.frequencies < self.stop], self.stop)

    def response(self, w: Array) -> Array:
        return self.delay.response(np.minimum(w, self.stop))

    def enclose(self, w: Array, precision: float) -> Enclosure:
        found = self.delay.enclose(np.minimum(w, self.stop), precision)
        found.remainder[(w[..., :-1] < self.stop) & (w[..., 1:] > self.stop)] = 2
        return found

    def realization(self) -> Realization:
        return self.delay.realization()

    def at(self, points: Array) -> Array:
        return self.delay.at(points)

    def approximant(self) -> Realization:
        return self.delay.approximant()

    def phase_change(self, low: Array, high: Array) -> Array:
        return self.delay.phase_change(np.minimum(low, self.stop), np.minimum(high, self.stop))


def parameters_of(blocks: Iterable[Block]) -> tuple[Parameter, ...]:
    """Return each parameter once, or raise ValueError if one name has two ranges."""
    found: dict[str, Parameter] = {}
    for new in (block.parameter for block in blocks if isinstance(block, ParametricBlock)):
        if (old := found.setdefault(new.name, new)) != new:
            raise ValueError(
                f"The parameter {new.name!r} has two ranges, {old.low:g} to {old.high:g} and "
                f"{new.low:g} to {new.high:g}. One name is one value: give it one range, or "
                "rename one of the two."
            )
    return tuple(found.values())


def member_text(values: dict[str, float]) -> str:
    """Return the real parameters of a member as text."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in sorted(values.items()))
