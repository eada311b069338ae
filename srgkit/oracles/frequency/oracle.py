"""The default oracle."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._common import Array
from ...dynamics import Dynamics, Matrices, Realization
from ..base import MAX, MIN, GainOracle, Probe
from .hard import HardGains
from .marginal import find_pivot, unbounded_gains
from .soft import Ask, SoftGains, no_bounds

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
        if _is_marginal(dynamics) or (hard and not dynamics.is_stable):
            return np.full(len(alphas), np.inf)
        return self._gains(dynamics, alphas, hard, MAX)

    def min_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> Array:
        return self._gains(dynamics, alphas, hard, MIN)

    def _gains(self, dynamics: Dynamics, alphas: Array, hard: bool, side: int) -> Array:
        ask = self._own_probe(dynamics, hard, fixed_alphas=True).ask
        accuracy = np.full(len(alphas), _ACCURACY * dynamics.frame[1])
        return ask(alphas, np.full(len(alphas), side), accuracy).gains

    def _probe(self, dynamics: Dynamics, hard: bool, fixed_alphas: bool = False) -> Probe:
        cls = type(self)
        if (cls.max_gain, cls.min_gain) != (FrequencyOracle.max_gain, FrequencyOracle.min_gain):
            return super()._probe(dynamics, hard)  # a subclass has its own gains
        return self._own_probe(dynamics, hard, fixed_alphas)

    def _own_probe(self, dynamics: Dynamics, hard: bool, fixed_alphas: bool) -> Probe:
        pivot = None
        ask: Ask
        if not (isinstance(dynamics, Realization) and dynamics.is_marginal):
            ask = SoftGains(dynamics, self.multiplier == "constant")
        elif fixed_alphas:
            ask = unbounded_gains(dynamics)
        elif found := find_pivot(dynamics):
            pivot, dynamics = found
            ask = SoftGains(dynamics)
        else:
            ask = no_bounds
        if hard and not isinstance(dynamics, Matrices):
            ask = HardGains(dynamics, ask)
        return Probe(ask, pivot, dynamics.frame)


def _is_marginal(dynamics: Dynamics) -> bool:
    return isinstance(dynamics, Realization) and dynamics.is_marginal
