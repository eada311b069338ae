"""The multipliers of a static map whose slopes lie between -1 and 1.

For its input z and its output w, ``z + w`` is a monotone function of ``z - w``. So
``<M (z - w), z + w> >= 0`` for a constant M >= 0, also between any two of its signals. From rest it
holds for ``M = 1 - H`` too, where H is any mean over past and future, and for ``1 + H`` if the map
is odd (Zames and Falb, 1968). A multiplier here is a sum of those with weights above 0.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...._common import EPS, Array
from ....dynamics.blocks.fir import FIR
from ....dynamics.curves.enclosure import Enclosure
from ....dynamics.statespace.realization import INFINITE_FREQUENCY

_TAPS = 20  # delays each way in discrete time. Longer memories are left to the smooth means.
_LAGS = np.append(np.geomspace(1 / 30, 30, 7), 1000)  # their rates, beside the critical frequency
_SHARP_ORDER = 24  # of a chain of lags that is as good as a delay near that frequency
_SHARP_PHASES = np.array([0.6, 1.2, 2, 2.6, 3.14, 3.8, 5, 6.28, 8, 9.42, 12.57])  # its own there
_NODES_PER_TAP, _NODES = 5, 80  # for a first grid
_SETTLED = 20  # times its rate, from where a lag is small enough for a folded axis


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A basis of multipliers. Its means are delays, and chains of equal lags in w.

    In discrete time such a lag has a positive impulse response if its rate is at most 1.
    """

    rates: Array = field(default_factory=lambda: np.empty(0))
    orders: Array = field(default_factory=lambda: np.empty(0))
    taps: int = 0
    #: Whether the basis holds those that need an odd map. They come last.
    odd: bool = False

    @classmethod
    def zames_falb(
        cls, critical: float, discrete: bool, folded_from: float, odd: bool
    ) -> Multipliers:
        """Return a basis that is rich about the frequency w at which a constant fails most."""
        rates = critical * np.append(_LAGS, _SHARP_ORDER / _SHARP_PHASES)
        orders = np.repeat([1, _SHARP_ORDER], [len(_LAGS), len(_SHARP_PHASES)])
        kept = rates <= (1 if discrete else folded_from / _SETTLED)
        return cls(rates[kept], orders[kept], _TAPS * discrete, odd)

    @property
    def is_constant(self) -> bool:
        return self.count == 1

    @property
    def count(self) -> int:
        return 1 + 2 * (len(self.rates) + self.taps) * (1 + self.odd)

    @property
    def even_count(self) -> int:
        """The number of those that hold for every map."""
        return 1 + 2 * (len(self.rates) + self.taps)

    @property
    def frequencies(self) -> Array:
        """Frequencies w that a first grid should hold."""
        count = _NODES_PER_TAP * self.taps
        nodes = np.tan(np.linspace(0, np.pi / 2, count, endpoint=False))
        if not len(self.rates):
            return nodes
        corners = self.rates / np.sqrt(self.orders)
        return np.union1d(nodes, np.geomspace(corners.min() / 3, corners.max() * 3, _NODES))

    def response(self, w: Array) -> Array:
        """Return each multiplier's response, along a new last axis."""
        means = [self._lags(w)]
        if self.taps:
            means.append(np.exp(-2j * np.arctan(w)[..., None] * np.arange(1, self.taps + 1)))
        both = np.concatenate([*means, *(mean.conj() for mean in means)], axis=-1)
        return 1 + np.concatenate([np.zeros((*w.shape, 1)), -both, *[both] * self.odd], axis=-1)

    def enclose(self, w: Array, folded_from: float) -> Enclosure:
        """Return the responses at both ends of panels, the rows of w, and their remainders."""
        low, high = w[:, :1], w[:, 1:]
        width = np.where(high > folded_from, np.inf, high - low)
        turn = np.minimum(width / np.hypot(self.rates, low), 4)
        bends = [
            np.abs(self._lags(low[:, 0]))
            * np.minimum(self.orders * (self.orders + 1) * turn**2 / 8, 2)
        ]
        if self.taps:
            delays = FIR(np.arange(1, self.taps + 1), np.eye(self.taps)[:, :, None])
            bends.append(delays.enclose(w, EPS).remainder[:, 0, :, 0])
        remainder = np.hstack([np.zeros(low.shape), *bends * 2 * (1 + self.odd)])
        return Enclosure(self.response(w), remainder + 4 * _SHARP_ORDER * EPS * (remainder > 0))

    def _lags(self, w: Array) -> Array:
        ratios = np.minimum(w, INFINITE_FREQUENCY)[..., None] / self.rates
        return np.exp(-self.orders * np.log(1 + 1j * ratios))
