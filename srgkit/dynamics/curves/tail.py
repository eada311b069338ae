"""Infinite frequency, where a delay that nothing rolls off keeps turning for ever."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from ..._common import Array
from .enclosure import contracts
from .triangular import TriangularModel

_SETTLED = 1e-4  # the relative change that the core may have left where the axis is folded
_MAX_TURNS = 1024  # of the longest delay, before the axis is folded however unsettled the core


class Fold(NamedTuple):
    """The last period of the delays, made to stand for all frequencies above it.

    Each of those has the phases of one in the period, and a core within `drift` of the core there.
    """

    start: float
    #: Infinite if the delays share no period. One panel then lets them take any phases.
    stop: float
    drift: Array | float


def fold_for(durations: Sequence[float], core: TriangularModel | None, least: float) -> Fold:
    """Return a fold that starts at the frequency `least` or above."""
    longest, period = max(durations), _common_period(durations)
    limit = max(2 * np.pi * _MAX_TURNS / longest, least)
    if period is None:
        return Fold(max(limit / 16, least), np.inf, 0.0)
    if core is None:
        return Fold(least, least + period, 0.0)
    starts = np.geomspace(np.clip(period, least, limit), limit, 11)
    tails = core.enclose(np.column_stack([starts, np.full(len(starts), np.inf)]))
    drifts = (np.abs(tails.step) + 2 * tails.bend)[:, 0]
    sizes = np.abs(core.response(core.frequencies)).max(axis=0)
    settled = (drifts <= _SETTLED * sizes + 2 * core.errors[-1]).all(axis=(1, 2))
    first = int(np.argmax(settled)) if settled.any() else -1
    return Fold(starts[first], starts[first] + period, drifts[first])


def persists(loop: Array) -> bool:
    """Say whether a signal can go round the feedthroughs `loop` any number of times."""
    return bool(np.linalg.matrix_power(loop != 0, len(loop)).any())


def far_phase(loop: Array, phasors: Array) -> float:
    """Return the phase of ``det(I - loop diag(phasors))``, as reached through the right half-plane.

    It is NaN unless the loop contracts whatever the phases. Otherwise there are unstable poles at
    ever higher frequencies, if not for these delays then for some arbitrarily close to them.
    """
    if not contracts(np.abs(loop)):
        return np.nan
    return float(np.angle(1 - np.linalg.eigvals(loop * phasors)).sum())


def _common_period(durations: Sequence[float]) -> float | None:
    longest = max(durations)
    ratios = [Fraction(each / longest).limit_denominator(_MAX_TURNS) for each in durations]
    turns = lcm(*(ratio.denominator for ratio in ratios))
    exact = np.allclose(np.array(ratios, float) * longest, durations, rtol=1e-14, atol=0)
    return 2 * np.pi * turns / longest if exact and turns <= _MAX_TURNS else None
