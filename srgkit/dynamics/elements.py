"""What an interconnection holds besides its state-space core."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import control
import numpy as np

from .._common import EPS, Array, in_batches
from .curves.enclosure import Enclosure
from .statespace import StateSpace

_DIRECT_TAPS = 48  # more taps than this are summed in groups, which saves most of the phasors
_FIRST_PANELS_PER_SAMPLE = 2  # of delay, for the first look at a filter
_MOST_FIRST_PANELS, _FIRST_PANELS_PER_TAP = 2048, 8  # the limit on those, for few taps far apart
_PADE_ORDER = 8
_SERIES_TERMS = 25  # of a hold's response, where its closed form would cancel


@dataclass(frozen=True)
class Ball:
    """Every matrix, or stable filter, of this shape whose norm is at most 1."""

    shape: tuple[int, int]


class Element(ABC):
    """A known linear part that a state-space model would hold badly or not at all."""

    shape: tuple[int, int]
    discrete: bool
    #: None if that is not known.
    unstable_poles: int | None = 0

    @property
    @abstractmethod
    def frequencies(self) -> Array:
        """Frequencies w that a first grid should hold."""

    @abstractmethod
    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w, as ``(*w.shape, outputs, inputs)``."""

    @abstractmethod
    def enclose(self, w: Array, precision: float) -> Enclosure:
        """Return the response over rows of frequencies, if its numbers are good to `precision`."""

    @abstractmethod
    def realization(self) -> StateSpace:
        """Return the element as a state-space model, or raise ValueError."""

    @abstractmethod
    def at(self, points: Array) -> Array:
        """Return the response at complex s or z, or raise ValueError if it is not known there."""

    def approximant(self) -> StateSpace | None:
        """Return a state-space model that is near it at low frequencies, if there is one."""
        return None

    def divided_difference(self) -> tuple[float, Element] | None:
        """Return ``(E(s) - E(0)) / s``, or its like about z = 1, as a factor and an element."""
        return None

    def drift_beyond(self, w: float) -> float:
        """Bound how far apart two of its responses above the frequency w can lie."""
        return 0.0

    def phase_change(self, low: Array, high: Array) -> Array:
        """Return the angle by which its fastest term turns over each panel."""
        return np.zeros(low.shape)

    def explain_doubt(self, w: float) -> str:
        """Say why a loop could not be settled at the frequency w, if the element may be why."""
        return ""


@dataclass(frozen=True)
class Memory(Element):
    """A continuous-time part whose output depends on the last `duration` of its input."""

    duration: float
    order: int = 0
    shape = (1, 1)
    discrete = False

    @property
    def frequencies(self) -> Array:
        return np.append(np.geomspace(0.01, 0.5, 6), np.arange(1, 13, 0.5)) / self.duration

    def phase_change(self, low: Array, high: Array) -> Array:
        return self.duration * (high - low)

    def realization(self) -> StateSpace:
        raise ValueError(
            "An exact delay has no state-space form for this oracle to work on. Use the default "
            "FrequencyOracle, or replace the delay by control.pade."
        )

    def approximant(self) -> StateSpace:
        top, bottom = control.pade(1, _PADE_ORDER)
        for order in range(1, self.order + 1):
            top = order * np.polysub(bottom, top)[:-1]
        pade = control.ss(control.tf(top, bottom))
        return StateSpace(pade.A / self.duration, pade.B / self.duration, pade.C, pade.D, False)

    def divided_difference(self) -> tuple[float, Hold]:
        return -self.duration / (self.order + 1), Hold(self.duration, self.order + 1)


@dataclass(frozen=True)
class DeadTime(Memory):
    """The continuous-time delay ``exp(-s * duration)``."""

    def response(self, w: Array) -> Array:
        # Any phase recurs at ever higher frequencies, so phase 0 may stand for infinity.
        return np.exp(-1j * self.duration * np.where(np.isinf(w), 0, w))[..., None, None]

    def at(self, points: Array) -> Array:
        return np.exp(-self.duration * points)[..., None, None]

    def enclose(self, w: Array, precision: float) -> Enclosure:
        low, high = w[..., :-1], w[..., 1:]
        turn = np.minimum(self.phase_change(low, high), 4)
        bend = np.minimum(turn**2 / 8 + 4 * EPS * (1 + self.duration * high), 2)
        return Enclosure(self.response(w), bend[..., None, None])

    def drift_beyond(self, w: float) -> float:
        return 2.0


@dataclass(frozen=True)
class Hold(Memory):
    """A mean over the last `duration`: ``(1 - exp(-s T)) / (s T)``, which has no pole.

    Each higher `order` k is ``k (1 - E) / (s T)`` of the one before, and weighs the age t by
    ``(1 - t / T) ** (k - 1)``.
    """

    order: int = 1

    def response(self, w: Array) -> Array:
        return self.at(1j * np.minimum(w, 1e150))

    def at(self, points: Array) -> Array:
        x, k = self.duration * np.asarray(points, complex), self.order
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
        fall = 2 / np.maximum(self.duration * low, 2)
        turn = np.minimum(self.phase_change(low, high), 1e3)
        bend = np.minimum(
            turn**2 / 8 * np.minimum(fall, 1 / 3), 2 * np.minimum(self.order * fall, 1)
        )
        roundoff = 8 * EPS * factorial(self.order)
        return Enclosure(self.response(w), bend[..., None, None] + roundoff)

    def drift_beyond(self, w: float) -> float:
        return 4 * self.order / max(self.duration * w, 2 * self.order)


@dataclass(frozen=True, eq=False)
class Taps(Element):
    """The filter ``sum(gains[k] * z ** -delays[k])``. The delays rise, and are at least 1."""

    delays: Array
    gains: Array
    discrete = True

    @classmethod
    def delay(cls, samples: int) -> Taps:
        return cls(np.array([samples]), np.ones((1, 1, 1)))

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.gains.shape[1], self.gains.shape[2]

    @property
    def states(self) -> int:
        return int(self.delays[-1]) * self.shape[1]

    @property
    def frequencies(self) -> Array:
        count = 16 + _FIRST_PANELS_PER_SAMPLE * int(self.delays[-1])
        # A plant rolls a long dead time off within a few turns, and panels split where it does not.
        first = np.arange(min(count, _MOST_FIRST_PANELS + _FIRST_PANELS_PER_TAP * len(self.delays)))
        return np.tan(np.pi / 2 * np.union1d(first / count, first / len(first)))

    def response(self, w: Array) -> Array:
        return self._sum(2 * np.arctan(w), self.gains)

    def at(self, points: Array) -> Array:
        return np.tensordot(points[..., None].astype(complex) ** -self.delays, self.gains, 1)

    def approximant(self) -> StateSpace:
        return self.realization()

    def divided_difference(self) -> tuple[float, Taps]:
        gains = np.zeros((self.delays[-1], *self.shape))
        gains[self.delays - 1] = self.gains
        return -1.0, Taps(np.arange(1, len(gains) + 1), np.cumsum(gains[::-1], axis=0)[::-1])

    def enclose(self, w: Array, precision: float) -> Enclosure:
        """Bound the second derivative by w, through those by the angle ``2 arctan(w)``."""
        angle, low, high = 2 * np.arctan(w), w[..., :-1], w[..., 1:]
        weighted = self.gains[:, None] * (self.delays[:, None] ** np.arange(3))[..., None, None]
        sums = self._sum(angle, weighted)
        moments, sag = self._moments, (np.diff(angle) ** 2 / 8)[..., None, None]
        slope, curvature = (
            np.minimum(np.maximum(at[..., :-1, :, :], at[..., 1:, :, :]) + sag * far, cap)
            for at, far, cap in (
                (np.abs(sums[..., 1, :, :]), moments[3], moments[1]),
                (np.abs(sums[..., 2, :, :]), moments[4], moments[2]),
            )
        )
        # The angle is the same function of 1 / w, mirrored, which serves the last panel.
        last = np.isinf(high)
        start, stop = np.where(last, 0, low), np.where(last, 1 / np.maximum(low, EPS), high)
        rate = (stop - start) / (1 + start**2)
        bend = (rate**2 / 2)[..., None, None] * (curvature + stop[..., None, None] * slope)
        roundoff = 4 * precision * moments[0] + 4 * EPS * angle[..., 1:, None, None] * moments[1]
        return Enclosure(sums[..., 0, :, :], np.minimum(bend, 2 * moments[0]) + roundoff)

    def phase_change(self, low: Array, high: Array) -> Array:
        return 2 * self.delays[-1] * (np.arctan(high) - np.arctan(low))

    def realization(self) -> StateSpace:
        (p, m), length = self.shape, int(self.delays[-1])
        C = np.zeros((p, length, m))
        C[:, self.delays - 1] = self.gains.swapaxes(0, 1)
        n = self.states
        return StateSpace(np.eye(n, k=-m), np.eye(n, m), C.reshape(p, n), np.zeros((p, m)), True)

    @cached_property
    def _moments(self) -> Array:
        """Bounds on the first derivatives by the angle, the zeroth to the fourth."""
        powers = self.delays.astype(float) ** np.arange(5)[:, None]
        return np.tensordot(powers, np.abs(self.gains), 1)

    def _sum(self, angle: Array, terms: Array) -> Array:
        """Return ``sum(terms[k] * exp(-j angle delays[k]))`` at each angle."""
        flat, table = angle.ravel(), terms.reshape(len(terms), -1)
        if len(terms) <= _DIRECT_TAPS:
            sums = np.exp(-1j * np.outer(flat, self.delays)) @ table
            return sums.reshape(angle.shape + terms.shape[1:])
        # Each delay is a multiple of `group` plus a rest, and its phasor the product of the two.
        group = int(np.sqrt(self.delays[-1])) + 1
        starts, owner = np.unique(self.delays // group, return_inverse=True)
        grouped = np.zeros((group, len(starts), table.shape[1]))
        grouped[self.delays % group, owner] = table
        sums = np.empty((len(flat), table.shape[1]), complex)
        for at in in_batches(len(flat), grouped[0].size, 2**15):
            within = np.exp(-1j * np.outer(flat[at], np.arange(group))) @ grouped.reshape(group, -1)
            outer = np.exp(-1j * np.outer(flat[at], group * starts))
            sums[at] = (outer[:, None] @ within.reshape(len(outer), len(starts), -1))[:, 0]
        return sums.reshape(angle.shape + terms.shape[1:])
