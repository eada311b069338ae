"""Infinite frequency, where a delay that nothing rolls off keeps turning for ever."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array
from .enclosure import Enclosure, contracts
from .form import Form

_SETTLED = 1e-4  # the relative change that the core may have left where the axis is folded
_MAX_TURNS = 1024  # of the longest delay, before the axis is folded however unsettled the core
_FADE = 1e-6  # the relative width of the frequencies over which a delay is faded
_CONTRACTING = 1 - 1e-9  # a norm that round-off cannot have brought below 1
_LINKED = 1e-30  # links all signals, so that each has a unit
_EXACT_RATIO = 1e-14  # delays that miss a ratio by more drift apart at last


class Fold(NamedTuple):
    """The last period of the delays, made to stand for all frequencies above it.

    Each of those has the phases of one in the period, and a core within `drift` of the core there.
    """

    start: float
    #: Infinite if the delays share no period. They are then `faded`.
    stop: float
    drift: Array | float


def fold_for(
    durations: Sequence[float],
    core: Form | None,
    least: float,
    is_late: bool,
    are_faint: Callable[[Array, Array], Array],
) -> Fold:
    """Return a fold that starts at the frequency `least` or above, or as late as it can.

    It starts where the core has settled, or where what is left of its drifts `are_faint`.
    """
    longest, period = max(durations), _common_period(durations)
    limit = max(2 * np.pi * _MAX_TURNS / longest, least)
    if period is None:
        start = max(limit / 16, least)
        fade = core.enclose(np.array([start, fade_end(start)])) if core else None
        return Fold(start, np.inf, (np.abs(fade.step) + 2 * fade.remainder)[0] if fade else 0.0)
    least = limit if is_late else least
    if core is None:
        return Fold(least, least + period, 0.0)
    starts = np.geomspace(np.clip(period, least, limit), limit, 11)
    tails = core.enclose(np.column_stack([starts, np.full(len(starts), np.inf)]))
    drifts = (np.abs(tails.step) + 2 * tails.remainder)[:, 0]
    sizes = np.abs(core.survey).max(axis=0)
    settled = (drifts <= _SETTLED * sizes + 2 * core.roundoff[-1]).all(axis=(1, 2))
    settled |= are_faint(starts, drifts)
    first = int(np.argmax(settled)) if settled.any() else -1
    return Fold(starts[first], starts[first] + period, drifts[first])


def faded(delay: Enclosure, duration: float, w: Array, start: float) -> Enclosure:
    """Return a delay that shrinks to 0 just after `start`, and from there on fills the unit disk.

    That disk holds all the phases that the delay has left, and the way by which it shrank.
    """
    stop, low, high = fade_end(start), w[..., :-1], w[..., 1:]
    size = np.clip((stop - w) / (stop - start), 0, 1)
    values = np.where(
        (w > start)[..., None, None],
        (size * np.exp(-1j * duration * start))[..., None, None],
        delay.values,
    )
    remainder = np.select(
        [high <= start, low >= stop, (low >= start) & (high <= stop)],
        [delay.remainder[..., 0, 0], 1, 4 * EPS / _FADE],
        2,
    )
    return Enclosure(values, remainder[..., None, None])


def fade_end(start: float) -> float:
    return start * (1 + _FADE)


def persists(loop: Array) -> bool:
    """Say whether a signal can go round the feedthroughs `loop` any number of times."""
    return bool(np.linalg.matrix_power(loop != 0, len(loop)).any())


def far_phase(loop: Array, phasors: Array) -> float:
    """Return the phase of ``det(I - loop diag(phasors))``, as reached through the right half-plane.

    It is NaN unless the loop contracts whatever the phases. Otherwise there are unstable poles at
    ever higher frequencies, if not for these delays then for some arbitrarily close to them.
    """
    if not (contracts(np.abs(loop)) or _least_norm(loop) < _CONTRACTING):
        return np.nan
    return float(np.angle(1 - np.linalg.eigvals(loop * phasors)).sum())


def _least_norm(loop: Array) -> float:
    """Return the norm in units that make it small. No choice of units affects a delay."""
    sizes = np.abs(loop) + _LINKED * np.abs(np.linalg.eigvals(np.abs(loop))).max()
    left, right = (_perron_vector(each) for each in (sizes.T, sizes))
    units = np.sqrt(left / right)
    return float(np.linalg.norm(units[:, None] * loop / units, 2))


def _perron_vector(sizes: Array) -> Array:
    values, vectors = np.linalg.eig(sizes)
    return np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-100)


def _common_period(durations: Sequence[float]) -> float | None:
    longest = max(durations)
    ratios = [Fraction(each / longest).limit_denominator(_MAX_TURNS) for each in durations]
    turns = lcm(*(ratio.denominator for ratio in ratios))
    exact = np.allclose(np.array(ratios, float) * longest, durations, rtol=_EXACT_RATIO, atol=0)
    return 2 * np.pi * turns / longest if exact and turns <= _MAX_TURNS else None
