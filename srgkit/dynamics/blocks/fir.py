"""Finite impulse responses and discrete delays, at a cost that is linear in their length."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import CACHED, EPS, Array, in_batches
from ..curves.enclosure import Enclosure
from ..statespace.realization import Realization
from .base import KnownBlock

_DIRECT_TAPS = 48  # more taps than this are summed in groups, which saves most of the phasors
_FIRST_PANELS_PER_SAMPLE = 2  # of delay, for the first look at a filter
_MOST_FIRST_PANELS, _FIRST_PANELS_PER_TAP = 2048, 8  # the limit on those, for few taps far apart


@dataclass(frozen=True, eq=False)
class FIR(KnownBlock):
    """The filter ``sum(gains[k] * z ** -delays[k])``. The delays rise, and are at least 1."""

    delays: Array
    gains: Array
    discrete = True

    @classmethod
    def delay(cls, samples: int) -> FIR:
        return cls(np.array([samples]), np.ones((1, 1, 1)))

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.gains.shape[1], self.gains.shape[2]

    def __eq__(self, other: object) -> bool:
        theirs = (getattr(other, name, None) for name in ("delays", "gains"))
        return all(map(np.array_equal, (self.delays, self.gains), theirs))  # type: ignore[arg-type]

    @property
    def taps(self) -> int:  # type: ignore[override]
        return len(self.delays)

    @property
    def memory(self) -> int:  # type: ignore[override]
        return int(self.delays[-1])

    @property
    def states(self) -> int:  # type: ignore[override]
        return self.memory * self.shape[1]

    @property
    def frequencies(self) -> Array:
        count = 16 + _FIRST_PANELS_PER_SAMPLE * self.memory
        # A plant rolls a long dead time off within a few turns, and panels split where it does not.
        first = np.arange(min(count, _MOST_FIRST_PANELS + _FIRST_PANELS_PER_TAP * len(self.delays)))
        return np.tan(np.pi / 2 * np.union1d(first / count, first / len(first)))

    def response(self, w: Array) -> Array:
        return self._sum(2 * np.arctan(w), self.gains)

    def at(self, points: Array) -> Array:
        return np.tensordot(points[..., None].astype(complex) ** -self.delays, self.gains, 1)

    def approximant(self) -> Realization:
        return self.realization()

    def divided_difference(self) -> tuple[float, FIR]:
        gains = np.zeros((self.memory, *self.shape))
        gains[self.delays - 1] = self.gains
        return -1.0, FIR(np.arange(1, len(gains) + 1), np.cumsum(gains[::-1], axis=0)[::-1])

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
        remainder = (rate**2 / 2)[..., None, None] * (curvature + stop[..., None, None] * slope)
        roundoff = 4 * precision * moments[0] + 4 * EPS * angle[..., 1:, None, None] * moments[1]
        return Enclosure(sums[..., 0, :, :], np.minimum(remainder, 2 * moments[0]) + roundoff)

    def phase_change(self, low: Array, high: Array) -> Array:
        return 2 * self.memory * (np.arctan(high) - np.arctan(low))

    def realization(self) -> Realization:
        (p, m), length = self.shape, self.memory
        C = np.zeros((p, length, m))
        C[:, self.delays - 1] = self.gains.swapaxes(0, 1)
        n = self.states
        return Realization(np.eye(n, k=-m), np.eye(n, m), C.reshape(p, n), np.zeros((p, m)), True)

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
        group = int(np.sqrt(self.memory)) + 1
        starts, owner = np.unique(self.delays // group, return_inverse=True)
        grouped = np.zeros((group, len(starts), table.shape[1]))
        grouped[self.delays % group, owner] = table
        sums = np.empty((len(flat), table.shape[1]), complex)
        for at in in_batches(len(flat), grouped[0].size, CACHED):
            within = np.exp(-1j * np.outer(flat[at], np.arange(group))) @ grouped.reshape(group, -1)
            outer = np.exp(-1j * np.outer(flat[at], group * starts))
            sums[at] = (outer[:, None] @ within.reshape(len(outer), len(starts), -1))[:, 0]
        return sums.reshape(angle.shape + terms.shape[1:])
