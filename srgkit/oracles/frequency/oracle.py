"""The default oracle."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._common import Array, warn
from ...dynamics import Dynamics, LTIModel, Matrices, ModelSet
from ...dynamics.conversion import as_lft
from ..base import MAX, MIN, GainOracle, Probe
from .hard import HardGains
from .marginal import find_pivot, unbounded_gains
from .soft import Ask, SoftGains, no_bounds
from .unbounded import find_pivot_of, gains_by_inverses

_ACCURACY = 2e-8  # of a single gain, relative to the radius of the SRG


@dataclass(frozen=True)
class FrequencyOracle(GainOracle):
    """Gains from the frequency response, with every bound proved between the samples.

    Parameters
    ----------
    multiplier : {"per_frequency", "constant"}
        For noisy data only. A constant multiplier gives the values of `LMIOracle`. One for each
        frequency is as sound, since the unknown plant is time-invariant, and never looser.

    Examples
    --------
    >>> oracle = sk.FrequencyOracle(multiplier="constant")
    >>> round(sk.ExtendedOperator(sk.examples.lowpass(), oracle).max_gain(), 4)
    1.0231
    """

    multiplier: Literal["per_frequency", "constant"] = "per_frequency"

    def __post_init__(self) -> None:
        if self.multiplier not in ("per_frequency", "constant"):
            raise ValueError(
                f"multiplier must be 'per_frequency' or 'constant', not {self.multiplier!r}."
            )

    def max_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> Array:
        if (hard and not dynamics.is_stable) or _is_unbounded(dynamics):
            return np.full(len(alphas), np.inf)
        return self._gains(dynamics, alphas, hard, MAX)

    def min_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> Array:
        return self._gains(dynamics, alphas, hard, MIN)

    def _gains(self, dynamics: Dynamics, alphas: Array, hard: bool, side: int) -> Array:
        ask = self._own_probe(dynamics, hard, fixed_alphas=True).ask
        accuracy = np.full(len(alphas), _ACCURACY * dynamics.frame[1])
        return ask(alphas, np.full(len(alphas), side), accuracy).gains

    def probe(self, dynamics: Dynamics, hard: bool, fixed_alphas: bool = False) -> Probe:
        cls = type(self)
        if (cls.max_gain, cls.min_gain) != (FrequencyOracle.max_gain, FrequencyOracle.min_gain):
            return super().probe(dynamics, hard)  # a subclass has its own gains
        return self._own_probe(dynamics, hard, fixed_alphas)

    def _own_probe(self, dynamics: Dynamics, hard: bool, fixed_alphas: bool) -> Probe:
        constant = self.multiplier == "constant"
        pivot = None
        ask: Ask
        # Level sets need no bounded response, and answer for given alphas far sooner than inverses.
        by_level_sets = isinstance(dynamics, ModelSet) and (constant or fixed_alphas)
        if by_level_sets or not _is_unbounded(dynamics):
            ask = SoftGains(dynamics, constant)
        elif fixed_alphas:
            ask = _gains_of_unbounded(dynamics)
        elif found := _pivot_of(dynamics):
            pivot, dynamics = found
            ask = SoftGains(dynamics)
        else:
            ask = SoftGains(dynamics) if isinstance(dynamics, ModelSet) else no_bounds
        if hard and not isinstance(dynamics, Matrices):
            ask = HardGains(dynamics, ask)
        return Probe(ask, pivot, dynamics.frame)


def _is_unbounded(dynamics: Dynamics) -> bool:
    """Say whether the response, or that of a member of the set, may be unbounded."""
    if isinstance(dynamics, Matrices):
        return False
    if isinstance(dynamics, LTIModel):
        return dynamics.is_marginal
    return not as_lft(dynamics).stays_finite


def _pivot_of(dynamics: Dynamics) -> tuple[float, Dynamics] | None:
    if isinstance(dynamics, LTIModel):
        return find_pivot(dynamics)
    found = find_pivot_of(as_lft(dynamics))
    if found is None and not dynamics.blocks:
        warn(
            "The system has poles on the stability boundary, and no real point was found outside "
            "its SRG, so no gain is bounded. Look for such a pole that a zero cancels."
        )
    return found


def _gains_of_unbounded(dynamics: Dynamics) -> Ask:
    if isinstance(dynamics, LTIModel):
        return unbounded_gains(dynamics)
    return gains_by_inverses(as_lft(dynamics))
