"""Soft gains: the choice of a method for each kind of dynamics, in units that suit it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from ...dynamics import LFT, Dynamics, LTIModel, Matrices, ModelSet, band
from ...dynamics.blocks.fir import FIR
from ...dynamics.conversion import as_lft, as_model
from ...dynamics.curves.enclosure import Enclosure, subdivided
from ...dynamics.curves.modal import ModalForm
from ...dynamics.curves.winding import count_half_turns
from ...dynamics.impulse import truncated_impulse_response
from ..base import Answer, trivial_gains
from .branch_and_bound import PanelGains
from .level_set import LevelSetGains
from .panels import EnclosedResponse, ModalResponse
from .sampled import SampledGains

Ask = Callable[[Array, Array, Array], Answer]

_MAX_LEVEL_SET_STATES = 12  # beyond this, panels are quicker than an eigenvalue problem per query
_MAX_EIGENVALUE_STATES = 40  # beyond this, counting turns is quicker than finding poles
_MAX_TRIANGULAR_STATES = 150  # beyond this, a usable modal form wins whatever its round-off
_FINEST_ACCURACY = 1e-11
_MODAL_PARTS = 3  # a sample of many modes costs more than another round
#: Finer than this, a flat response needs so many panels that level sets win on a larger model too.
_LEVEL_SET_ACCURACY = 1e-7
_TAPS_PER_STATE = 4  # a memory as short as this is best taken as a filter
_MAX_TAPS = 8192  # and up to this, a filter still beats level sets
_MAX_TRIAL_PARTS = (
    200  # into which panels may have to be split before their remainders mean anything
)


class _Method(NamedTuple):
    """A way to answer queries about ``(T - center I) / scale``."""

    ask: Ask
    #: What must be added to its gains, once they are scaled back.
    roundoff: float = 0.0
    #: Says of each alpha whether ``T - alpha I`` has a stable inverse. By default its poles do.
    have_stable_inverses: Callable[[Array], Array] | None = None


class SoftGains:
    """Answers queries about the operator on l2."""

    def __init__(self, dynamics: Dynamics, constant_multiplier: bool = False) -> None:
        self.dynamics, self.constant_multiplier = dynamics, constant_multiplier
        self.center, radius = dynamics.frame
        self.scale = max(radius, EPS * abs(self.center)) or 1.0
        if dynamics.channels == 1 and abs(self.center) < 4 * radius:
            self.center = 0.0  # so that points near 0, which are high gains, keep their digits
        self.method = _Method(no_bounds, np.inf)
        self.suits = np.inf  # the accuracy for which the method was chosen

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        center, scale = self.center, self.scale
        accuracy = np.maximum(accuracy / scale, _FINEST_ACCURACY)
        finest = float(accuracy.min())
        if 10 * finest < self.suits and finest * scale < self.method.roundoff:
            self.suits, self.method = finest, self._choose(finest)
        gains, points, _ = self.method.ask((alphas - center) / scale, sides, accuracy)
        margin = self.method.roundoff + 4 * EPS * (np.abs(alphas) + abs(center))
        gains = np.maximum(gains * scale + sides * margin, 0)
        return Answer(gains, None if points is None else center + scale * points)

    def have_stable_inverses(self, alphas: Array) -> Array:
        """Say, for alphas outside the SRG, whether ``T - alpha I`` has a causal, stable inverse."""
        test = self.method.have_stable_inverses or self.dynamics.nominal.have_stable_inverses
        return test(alphas)

    def _choose(self, accuracy: float) -> _Method:
        dynamics = self.dynamics
        if isinstance(dynamics, Matrices):
            return self._for_matrices(dynamics.stack, dynamics.roundoff)
        if isinstance(dynamics, LTIModel):
            return self._for_model(dynamics, accuracy)
        if not dynamics.is_bounded:
            return _Method(no_bounds)
        whole = as_lft(dynamics)
        if isinstance(dynamics, ModelSet) and (self.constant_multiplier or not whole.stays_finite):
            return self._level_sets_of_set(dynamics)
        if not whole.stays_finite:
            return _Method(no_bounds)
        if accuracy < _LEVEL_SET_ACCURACY and _is_short_filter(whole):
            model = as_model(whole)
            if not model.is_marginal:
                return self._for_model(model, accuracy)
        method = self._panels(whole, accuracy)
        if isinstance(dynamics, ModelSet) and dynamics.nominal.states <= _MAX_EIGENVALUE_STATES:
            return method._replace(have_stable_inverses=None)
        return method

    def _for_matrices(self, stack: Array, roundoff: float) -> _Method:
        stack = (stack - self.center * np.eye(stack.shape[-1])) / self.scale
        return _Method(SampledGains(stack) if stack.any() else _zero_gains, roundoff)

    def _for_model(self, model: LTIModel, accuracy: float) -> _Method:
        system, modes = model.system, model.modes
        if system.states == 0:
            return self._for_matrices(system.D[None], model.entry_error)
        if modes and (
            modes.roundoff <= accuracy * self.scale or system.states > _MAX_TRIANGULAR_STATES
        ):
            response = ModalResponse(modes, model.frequencies, self.center, self.scale)
            gains, test = PanelGains(response, accuracy), None
            if system.states > _MAX_EIGENVALUE_STATES:
                test = partial(_have_stable_inverses, modes, gains.first.w[0])
            return _Method(gains, modes.roundoff + model.entry_error, test)
        if model.roundoff >= 100 * self.scale:  # a response lost in its round-off is no finer
            return _Method(_zero_gains, 2 * model.roundoff)
        most = _MAX_TRIANGULAR_STATES if accuracy < _LEVEL_SET_ACCURACY else _MAX_LEVEL_SET_STATES
        if system.states > most and (method := self._for_defective(model, accuracy)):
            return method
        maps = system.normalized(model.channels, self.center, self.scale)
        survey = (model.survey - self.center * np.eye(model.channels)) / self.scale
        gains_by_levels = LevelSetGains(
            maps, lambda w: maps.response(maps.points(w)), (model.frequencies, survey, np.zeros(1))
        )
        return _Method(gains_by_levels, model.roundoff)

    def _for_defective(self, model: LTIModel, accuracy: float) -> _Method | None:
        """Return panels on the form that suits the model, if one does."""
        system = model.system
        taps = truncated_impulse_response(system, _TAPS_PER_STATE * system.states)
        if taps is None:
            whole = LFT(system, precision=model.precision)
            if whole.stays_finite and _bends_moderately(whole, self.scale):
                return self._panels(whole, accuracy)
            taps = truncated_impulse_response(system, _MAX_TAPS)
        if taps is None:
            return None
        return self._panels(taps.filter, accuracy)._replace(roundoff=taps.error + model.roundoff)

    def _panels(self, whole: LFT, accuracy: float) -> _Method:
        gains = PanelGains(EnclosedResponse(whole, self.center, self.scale), accuracy)
        test = partial(whole.curve.have_stable_inverses, channels=whole.channels)
        return _Method(gains, 0.0, test)

    def _level_sets_of_set(self, models: ModelSet) -> _Method:
        m, offset, scale = models.channels, self.center * np.eye(models.channels), self.scale

        def response(w: Array) -> Array:
            signals = models.responses(w)
            signals[:, :m, :m] -= offset
            signals[:, :m] /= scale
            return signals

        nominal, spread = band(models, models.frequencies)
        survey = models.frequencies, (nominal - offset) / scale, np.minimum(spread / scale, 1e3)
        maps = models.signal_maps.normalized(m, self.center, scale)
        return _Method(LevelSetGains(maps, response, survey, self.constant_multiplier))


def no_bounds(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(trivial_gains(sides))


def _zero_gains(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(np.abs(alphas), np.zeros(len(alphas), complex))


def _is_short_filter(whole: LFT) -> bool:
    filters = [part for part in whole.delta if isinstance(part, FIR)]
    is_filter = len(filters) == len(whole.delta) and not whole.core.states
    return is_filter and sum(each.states for each in filters) <= _MAX_TRIANGULAR_STATES


def _bends_moderately(whole: LFT, scale: float) -> bool:
    """Say whether panels will do. Far from normal, a triangular form overstates its remainders."""
    low, high = whole.grid[:-1], whole.grid[1:]
    narrow = subdivided(low, high, _MAX_TRIAL_PARTS)[:, :2]
    return bool(whole.curve.enclose(narrow).remainder.max() < 0.01 * scale)


def _have_stable_inverses(modes: ModalForm, grid: Array, alphas: Array) -> Array:
    """Count the unstable zeros of ``G - alpha I`` by the turns of its determinant."""

    def enclose(w: Array) -> Enclosure:
        remainder = modes.remainder(w[..., :-1], w[..., 1:]) + modes.roundoff
        return Enclosure(
            modes.response(w), remainder[..., None, None] * np.ones(modes.direct.shape)
        )

    half_turns = count_half_turns(enclose, grid, alphas, parts=_MODAL_PARTS).half_turns
    return np.abs(np.count_nonzero(modes.poles.real > 0) - half_turns) < 0.25
