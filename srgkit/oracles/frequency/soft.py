"""Soft gains: the choice of a method for each kind of dynamics, in units that suit it."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np

from ..._common import EPS, Array
from ...dynamics import Dynamics, Matrices, ModelSet, Realization
from ..base import Answer, trivial_gains
from .level_set import LevelSetGains
from .modal import ModalGains
from .sampled import SampledGains

Ask = Callable[[Array, Array, Array], Answer]

_MAX_LEVEL_SET_STATES = 150  # beyond this, a usable modal form wins whatever its round-off
_MAX_EIGENVALUE_STATES = 40  # beyond this, counting turns is quicker than finding poles


class SoftGains:
    """Answers queries about the operator on l2."""

    def __init__(self, dynamics: Dynamics, constant_multiplier: bool = False) -> None:
        self.dynamics, self.constant_multiplier = dynamics, constant_multiplier
        self.center, radius = dynamics.frame
        self.scale = max(radius, EPS * abs(self.center)) or 1.0
        if dynamics.channels == 1 and abs(self.center) < 4 * radius:
            self.center = 0.0  # so that points near 0, which are high gains, keep their digits
        self.method: Ask = no_bounds
        self.roundoff = self.suits = np.inf  # the accuracy for which the method was chosen

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        center, scale = self.center, self.scale
        accuracy = np.maximum(accuracy / scale, 1e-11)
        finest = float(accuracy.min())
        if 10 * finest < self.suits and finest * scale < self.roundoff:
            self.suits = finest
            self.method, self.roundoff = _method(
                self.dynamics, center, scale, finest, self.constant_multiplier
            )
        gains, points, _ = self.method((alphas - center) / scale, sides, accuracy)
        margin = self.roundoff + 4 * EPS * (np.abs(alphas) + abs(center))
        gains = np.maximum(gains * scale + sides * margin, 0)
        return Answer(gains, None if points is None else center + scale * points)

    def have_stable_inverses(self, alphas: Array) -> Array:
        """Say, for alphas outside the SRG, whether ``T - alpha I`` has a causal, stable inverse."""
        model = self.dynamics.nominal
        if isinstance(self.method, ModalGains) and model.states > _MAX_EIGENVALUE_STATES:
            return self.method.have_stable_inverses((alphas - self.center) / self.scale)
        return model.have_stable_inverses(alphas)


def no_bounds(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(trivial_gains(sides))


@singledispatch
def _method(
    dynamics: Dynamics, center: float, scale: float, accuracy: float, constant: bool
) -> tuple[Ask, float]:
    """Return a method for ``(T - center I) / scale``, and the round-off to add to its gains."""
    raise TypeError(
        f"FrequencyOracle cannot work on a {type(dynamics).__name__}. Describe the source through "
        "a built-in one, as in `sk.DTSystem(A, B, C, D).describe()`."
    )


@_method.register
def _(
    dynamics: Matrices, center: float, scale: float, accuracy: float, constant: bool
) -> tuple[Ask, float]:
    stack = (dynamics.stack - center * np.eye(dynamics.channels)) / scale
    return SampledGains(stack) if stack.any() else _zero_gains, dynamics.roundoff


@_method.register
def _(
    dynamics: Realization, center: float, scale: float, accuracy: float, constant: bool
) -> tuple[Ask, float]:
    system, modes, offset = dynamics.system, dynamics.modes, center * np.eye(dynamics.channels)
    if system.states == 0:
        static = _method(Matrices(system.D[None]), center, scale, accuracy, constant)[0]
        return static, dynamics.entry_error
    if modes and (modes.roundoff <= accuracy * scale or system.states > _MAX_LEVEL_SET_STATES):
        scaled = modes._replace(
            residues=modes.residues / scale,
            direct=(modes.direct - offset) / scale,
            sizes=modes.sizes / scale,
        )
        roundoff = modes.roundoff + dynamics.entry_error
        return ModalGains(scaled, dynamics.frequencies, accuracy), roundoff

    # A response lost in its own round-off is no finer than that.
    if dynamics.roundoff >= 100 * scale:
        return _zero_gains, 2 * dynamics.roundoff
    maps = system.normalized(dynamics.channels, center, scale)
    survey = dynamics.frequencies, (dynamics.survey - offset) / scale, np.zeros(1)
    return LevelSetGains(maps, lambda w: maps.response(maps.points(w)), survey), dynamics.roundoff


@_method.register
def _(
    dynamics: ModelSet, center: float, scale: float, accuracy: float, constant: bool
) -> tuple[Ask, float]:
    if not dynamics.is_bounded:
        return no_bounds, 0.0
    m = dynamics.channels
    offset = center * np.eye(m)

    def response(w: Array) -> Array:
        signals = dynamics._responses(w)
        signals[:, :m, :m] -= offset
        signals[:, :m] /= scale
        return signals

    nominal, spread = dynamics._survey
    survey = dynamics.frequencies, (nominal - offset) / scale, np.minimum(spread / scale, 1e3)
    maps = dynamics.signal_maps.normalized(m, center, scale)
    return LevelSetGains(maps, response, survey, constant), 0.0


def _zero_gains(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(np.abs(alphas), np.zeros(len(alphas), complex))
