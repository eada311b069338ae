"""Continuous-time delays and holds, which no finite state-space model has exactly."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial

import control
import numpy as np

from ..._common import EPS, Array
from ..curves.enclosure import Enclosure
from ..statespace.realization import INFINITE_FREQUENCY, Realization
from .base import KnownBlock

_PADE_ORDER = 8  # follows a delay through two full turns
_SERIES_TERMS = 25  # of a hold's response, where its closed form would cancel
_MANY_TURNS = 1e3  # radians, beyond which only the size of a hold bounds its remainder


@dataclass(frozen=True)
class FiniteMemory(KnownBlock):
    """A continuous-time part whose output depends on the last `memory` of its input."""

    memory: float
    order: int = 0
    shape = (1, 1)
    discrete = False

    @property
    def frequencies(self) -> Array:
        return np.append(np.geomspace(0.01, 0.5, 6), np.arange(1, 13, 0.5)) / self.memory

    def phase_change(self, low: Array, high: Array) -> Array:
        return self.memory * (high - low)

    def realization(self) -> Realization:
        raise ValueError(
            "An exact delay has no state-space form for this oracle to work on. Use the default "
            "FrequencyOracle, or replace the delay by control.pade."
        )

    def approximant(self) -> Realization:
        top, bottom = control.pade(1, _PADE_ORDER)
        for order in range(1, self.order + 1):
            top = order * np.polysub(bottom, top)[:-1]
        pade = control.ss(control.tf(top, bottom))
        return Realization(pade.A / self.memory, pade.B / self.memory, pade.C, pade.D, False)

    def divided_difference(self) -> tuple[float, Hold]:
        return -self.memory / (self.order + 1), Hold(self.memory, self.order + 1)


@dataclass(frozen=True)
class DeadTime(FiniteMemory):
    """The continuous-time delay ``exp(-s * memory)``."""

    commutes = True

    @property
    def dead_time(self) -> float:  # type: ignore[override]
        return self.memory

    def response(self, w: Array) -> Array:
        # Any phase recurs at ever higher frequencies, so phase 0 may stand for infinity.
        return np.exp(-1j * self.memory * np.where(np.isinf(w), 0, w))[..., None, None]

    def at(self, points: Array) -> Array:
        return np.exp(-self.memory * points)[..., None, None]

    def enclose(self, w: Array, precision: float) -> Enclosure:
        low, high = w[..., :-1], w[..., 1:]
        turn = np.minimum(self.phase_change(low, high), 4)
        remainder = np.minimum(turn**2 / 8 + 4 * EPS * (1 + self.memory * high), 2)
        return Enclosure(self.response(w), remainder[..., None, None])

    def drift_beyond(self, w: float) -> float:
        return 2.0


@dataclass(frozen=True)
class Hold(FiniteMemory):
    """A mean over the last `memory`: ``(1 - exp(-s T)) / (s T)``, which has no pole.

    Each higher `order` k is ``k (1 - E) / (s T)`` of the one before, and weighs the age t by
    ``(1 - t / T) ** (k - 1)``.
    """

    order: int = 1

    def response(self, w: Array) -> Array:
        return self.at(1j * np.minimum(w, INFINITE_FREQUENCY))

    def at(self, points: Array) -> Array:
        x, k = self.memory * np.asarray(points, complex), self.order
        is_small = np.abs(x) < 2
        far = np.where(is_small, 1, x)
        values = np.exp(-far)
        for order in range(1, k + 1):
            values = order * (1 - values) / far
        series = [factorial(k) / factorial(n + k) for n in range(_SERIES_TERMS)]
        values[is_small] = np.polyval(series[::-1], -x[is_small])
        return values[..., None, None]

    def enclose(self, w: Array, precision: float) -> Enclosure:
        """Integration by parts makes the response and its curvature fall as ``1 / w``."""
        low, high = w[..., :-1], w[..., 1:]
        fall = 2 / np.maximum(self.memory * low, 2)
        turn = np.minimum(self.phase_change(low, high), _MANY_TURNS)
        remainder = np.minimum(
            turn**2 / 8 * np.minimum(fall, 1 / 3), 2 * np.minimum(self.order * fall, 1)
        )
        roundoff = 8 * EPS * factorial(self.order)
        return Enclosure(self.response(w), remainder[..., None, None] + roundoff)

    def drift_beyond(self, w: float) -> float:
        return 4 * self.order / max(self.memory * w, 2 * self.order)
