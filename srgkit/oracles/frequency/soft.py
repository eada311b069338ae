"""Soft gains, in units that suit the search for them."""

from functools import partial

import numpy as np

from ..._common import EPS, Array
from ...dynamics import Dynamics
from ..base import BLIND_SHARE, Answer, Ask, Queries
from ..quadratic_forms import signed_gain
from .branch_and_bound import PanelGains
from .matrices import MatrixGains
from .robust.parametric import CellGains
from .s_procedure import SProcedure, constant_multiplier_values

_FINEST_ACCURACY = 1e-11  # of the scale: the round-off of the search's own arithmetic
_ABOVE_ROUNDOFF = 100  # the least scale, so that a response lost in round-off is not searched
_NEAR_ZERO = 4  # radii, within which one channel is not centred


class SoftGains:
    """Answers queries about the operator on l2, whose response must be bounded."""

    def __init__(self, dynamics: Dynamics, constant_multiplier: bool = False) -> None:
        self.dynamics, self.constant_multiplier = dynamics, constant_multiplier
        self.center, radius = dynamics.frame
        self.scale = max(radius, EPS * abs(self.center))
        if dynamics.channels == 1 and abs(self.center) < _NEAR_ZERO * radius:
            self.center = 0.0  # so that points near 0, which are high gains, keep their digits
        self.stack, self.roundoff = dynamics.stack, 0.0
        if self.stack is None and (dynamics.lft.delta or dynamics.lft.core.states):
            self.scale = max(self.scale, _ABOVE_ROUNDOFF * dynamics.lft.least_roundoff)
        else:
            self.stack = dynamics.lft.core.D[None] if self.stack is None else self.stack
            self.roundoff = dynamics.entry_error
        self.scale = self.scale or 1.0
        self.ask: Ask | None = None

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        center, scale = self.center, self.scale
        accuracy = np.maximum(accuracy / scale, _FINEST_ACCURACY)
        self.ask = self.ask or self._search(float(accuracy.min()))
        gains, points, filled = self.ask((alphas - center) / scale, sides, accuracy)
        margin = self.roundoff + 4 * EPS * (np.abs(alphas) + abs(center))
        gains = np.maximum(gains * scale + sides * margin, 0)
        points = None if points is None else center + scale * points
        return Answer(gains, points, None if filled is None else scale * filled)

    def _search(self, accuracy: float) -> Ask:
        if self.stack is not None:
            stack = (self.stack - self.center * np.eye(self.stack.shape[-1])) / self.scale
            return MatrixGains(stack) if stack.any() else _zero_gains
        if self.dynamics.lft.parameters:
            return CellGains(self.dynamics.lft, self.center, self.scale)
        gains = PanelGains(self.dynamics.lft, self.center, self.scale, accuracy)
        return partial(_with_constant_multiplier, gains) if self.constant_multiplier else gains


def _zero_gains(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(np.abs(alphas), np.zeros(len(alphas), complex))


def _with_constant_multiplier(
    gains: PanelGains, alphas: Array, sides: Array, accuracy: Array
) -> Answer:
    """Widen the proved gains to those that one multiplier for all frequencies would give."""
    queries, lft = Queries(alphas, sides, BLIND_SHARE * accuracy), gains.lft
    values = constant_multiplier_values(
        lambda w: SProcedure(gains.responses(w), lft.channels, lft.blocks),
        gains.first.w[0],
        queries,
    )
    proved = sides * gains(*queries).gains
    return Answer(np.abs(np.maximum(proved, signed_gain(values, alphas, sides))))
