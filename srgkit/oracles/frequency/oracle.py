"""The default oracle."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..._common import Array
from ...dynamics import LFT, Dynamics, ModelSet
from ...dynamics.families.members import center_of
from ..base import MAX, MIN, Ask, GainOracle, Probe, no_bounds
from .hard import HardGains, center_first
from .robust.nonlinear import incremental_gains
from .soft import SoftGains
from .unbounded import find_pivot, gains_by_inverses, with_infinity

_ACCURACY = 2e-8  # of a single gain, relative to the radius of the SRG


@dataclass(frozen=True)
class FrequencyOracle(GainOracle):
    """Gains from the frequency response, with every bound proved between the samples.

    Parameters
    ----------
    multiplier : {"per_frequency", "constant"}
        For the `ModelSet` of a noisy record only. A constant multiplier gives the values of
        `LMIOracle`. One for each frequency is as sound, since the unknown plant is time-invariant,
        and never looser.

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
        if dynamics.stack is None and not (
            dynamics.lft.stays_finite and (not hard or dynamics.is_stable)
        ):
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
        if dynamics.stack is not None:
            return Probe(SoftGains(dynamics), None, dynamics.frame)
        if not dynamics.lft.is_linear:
            return _nonlinear_probe(dynamics.lft, hard, fixed_alphas)
        constant = self.multiplier == "constant" and isinstance(dynamics, ModelSet)
        pivot = None
        ask: Ask = no_bounds
        if dynamics.lft.stays_finite:
            ask = SoftGains(dynamics, constant)
        elif fixed_alphas:
            ask = gains_by_inverses(dynamics.lft, partial(_finite_gains, constant))
        elif found := find_pivot(dynamics.lft):
            is_marginal, (pivot, dynamics) = dynamics.lft.curve.spectrum.marginal.any(), found
            ask = SoftGains(dynamics, constant)
            ask = partial(with_infinity, ask) if is_marginal else ask
        is_costly = dynamics.channels > (1 if dynamics.blocks else 2)  # no closed form serves
        is_costly |= bool(dynamics.lft.parameters)
        return Probe(_hard(dynamics, ask) if hard else ask, pivot, dynamics.frame, is_costly)


def _hard(dynamics: Dynamics, soft: Ask) -> Ask:
    whole, lft = HardGains(dynamics, soft), dynamics.lft
    if not (lft.parameters or lft.nonlinearities) or not (center := center_of(lft)).stays_finite:
        return whole
    return partial(center_first, HardGains(center, SoftGains(center)), whole)


def _finite_gains(constant_multiplier: bool, lft: LFT) -> Ask | None:
    return SoftGains(lft, constant_multiplier) if lft.stays_finite else None


def _nonlinear_probe(lft: LFT, hard: bool, fixed_alphas: bool) -> Probe:
    """Bound the loop's incremental gains, or else those of an inverse that is stable."""
    pivot, ask = None, incremental_gains(lft)
    if ask is None and fixed_alphas:
        return Probe(gains_by_inverses(lft, incremental_gains), None, lft.frame)
    if ask is None and (found := find_pivot(lft, lambda each: bool(incremental_gains(each)))):
        (pivot, lft), hard = found, True
        ask = incremental_gains(lft)
    if ask is None:
        return Probe(no_bounds, None, lft.frame)
    return Probe(_hard(lft, ask) if hard else ask, pivot, lft.frame, True)
