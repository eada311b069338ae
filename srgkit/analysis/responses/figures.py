"""Overshoot, settling time and peak input, from a simulation that goes on until they are known."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array
from ...dynamics import LFT
from .steps import FEW_STEPS, GROWTH, MANY_STEPS, steps_of

_BAND = 0.02  # of the final value, within which the output has settled
_STILL = 0.1 * _BAND  # of its size: how near to its end a settled signal stays in the last third
_FROZEN = 1e-6  # the same, where nothing else rules out a slow creep
_DECOUPLED = 1e-8  # of the largest output: a smaller one is round-off
_MAX_RUNS = 9  # each longer than the last
_RUNAWAY = 1e6  # the growth from which a longer horizon shows nothing new
_PLAIN_GROWTH = 3  # up to which a response that does not settle is worth showing
_SWINGS, _UNDAMPED = 8, 0.99  # crossings in the last third, and the share of its size that lasts
_AHEAD = np.append(-1, 2.0 ** np.arange(20))  # thirds of the run, along the ramp of a map's input

_UNSTABLE = "infinite. It does not settle, as the loop is unstable"
_GROWS = "infinite. It does not settle, and still grows where the simulation ends"
_CYCLES = "infinite. It does not settle, and still swings where the simulation ends"
_UNKNOWN = "unknown. It had not settled by the time {:.3g}, where the simulation ends"


class Figures(NamedTuple):
    """Those of one output, and the peak of all inputs."""

    overshoot: float
    settling_time: float
    peak_input: float
    #: The time up to which the response shows what it does, if it does not settle.
    shown: float
    #: Why there is no settling time. Empty if there is one.
    fate: str = ""
    final: float = np.nan
    #: The largest deviation, if the figures refer to that and not to the final value.
    deviation: float | None = None


def figures_of(
    loop: LFT, step: Array, horizon: float, speed: float, outputs: int, watched: int, at: str
) -> Figures:
    """Return the figures of one system, whose signals are so many `outputs` and then the inputs."""
    time, signals, ends, fate = _followed(loop, step, horizon, speed, outputs)
    y, inputs = np.nan_to_num(signals[:, watched]), signals[:, outputs:]
    peak_input = float(np.abs(inputs).max())
    has_grown = np.abs(y) / _PLAIN_GROWTH > np.abs(y[time <= horizon]).max()
    shown = max(float(time[has_grown.argmax()]), horizon)
    if fate:
        missing = np.inf if fate in (_UNSTABLE, _GROWS, _CYCLES) else np.nan
        return Figures(missing, missing, peak_input if fate == _CYCLES else missing, shown, fate)

    top, final = int(np.abs(y).argmax()), float(ends[watched])
    final = final if abs(final) > _STILL * abs(y[top]) else 0.0
    returns = at == "load" or not final
    scale = y[top] if returns else final
    beyond = (final - y[top:] if returns else y - final) / (scale or 1)
    # An input that an integrator drives into a limit of the plant ramps on for ever.
    errors = np.abs(_last_third(time, inputs) - ends[outputs:]).max()
    is_ramp = not _is_stable(loop) and errors > _STILL * peak_input
    is_discrete = bool(loop.grounds.dt)
    return Figures(
        overshoot=round(100 * float(beyond.max(initial=0)), 2) + 0.0,
        settling_time=_last_exit(time, np.abs(y - final), _BAND * abs(scale), is_discrete),
        peak_input=np.inf if is_ramp else max(peak_input, float(np.abs(ends[outputs:]).max())),
        shown=shown,
        final=final,
        deviation=float(y[top]) if returns else None,
    )


def _followed(
    loop: LFT, step: Array, horizon: float, speed: float, outputs: int
) -> tuple[Array, Array, Array, str]:
    """Return times, the signals at them, where those end, and why the outputs do not settle.

    A stable linear loop is known to end at its static gain, however flat it looks before.
    """
    is_stable, count, start = _is_stable(loop), loop.shape[0], 0.0
    is_unstable = loop.is_linear and bool(loop.curve.unstable_poles)
    steps = FEW_STEPS if is_unstable else MANY_STEPS
    steps *= GROWTH if is_stable and loop.grounds.dt else 1  # it cannot take longer ones
    runs = steps_of(_with_inputs_of_maps(loop), step, horizon, speed, steps)
    for time, signals in islice(runs, _MAX_RUNS):
        sizes, late = np.abs(signals).max(axis=0), _last_third(time, signals)
        sizes[:outputs] += _DECOUPLED * sizes[:outputs].max()
        ends = loop.responses(np.zeros(1))[0].real @ step if is_stable else late[-1]
        errors, start = np.abs(late - ends).max(axis=0), start or sizes.max()
        if not (is_stable or sizes[:outputs].max() <= _RUNAWAY * start):
            fate = _GROWS
            break
        is_still, is_frozen = errors <= _STILL * sizes, errors <= _FROZEN * sizes
        fate = "" if is_still[:outputs].all() else _UNKNOWN.format(time[-1])
        if is_unstable or (is_stable and fate):
            continue
        if fate and _swings(time, signals[:, :outputs]):
            fate = _CYCLES
            break
        if is_stable or is_frozen[:outputs].all():
            if is_stable or _maps_stay(loop, late[:, count:], is_frozen[count:]):
                break
            fate = _UNKNOWN.format(time[-1])
    return time, signals[:, :count], ends[:count], _UNSTABLE if is_unstable else fate


def _is_stable(loop: LFT) -> bool:
    return loop.is_linear and loop.is_stable


def _last_third(time: Array, signals: Array) -> Array:
    return signals[time > 2 / 3 * time[-1]]


def _with_inputs_of_maps(loop: LFT) -> LFT:
    """Return the loop with the input of each static map as a further output."""
    if loop.is_linear:
        return loop
    own, (rows, columns) = loop.shape[0], loop.core.D.shape
    ports, _ = loop.ports([k for k, block in enumerate(loop.delta) if not block.is_linear])
    return loop.with_core(loop.core.select(np.r_[:own, ports, own:rows], np.arange(columns)))


def _maps_stay(loop: LFT, inputs: Array, is_frozen: Array) -> bool:
    """Say whether each map's input rests, or ramps along a straight stretch that has no end.

    Otherwise a flat output is a plateau, as while an integrator unwinds or crosses a dead zone.
    """
    maps = zip(loop.nonlinearities, inputs[0], inputs[-1], is_frozen, strict=True)
    for block, first, last, rests in maps:
        assert block.function
        steps = (last - first) * _AHEAD
        slopes = (block.function(last + steps) - block.function(np.array([last]))) / (steps + TINY)
        if not rests and np.ptp(slopes) > _FROZEN:
            return False
    return True


def _swings(time: Array, outputs: Array) -> bool:
    """Say whether an output oscillates in the last third, no less than in the third before."""
    late = _last_third(time, outputs)
    before = outputs[(time > time[-1] / 3) & (time <= 2 / 3 * time[-1])]
    crossings = np.diff(late > late.mean(axis=0), axis=0).sum(axis=0)
    lasts = np.ptp(late, axis=0) >= _UNDAMPED * np.ptp(before, axis=0)
    return bool((lasts & (crossings >= _SWINGS)).any())


def _last_exit(time: Array, errors: Array, limit: float, discrete: bool) -> float:
    """Return the time from which the errors stay within the limit."""
    if not len(outside := np.flatnonzero(errors[:-1] > limit)):
        return 0.0
    last = outside[-1] + np.array([1, 0])
    return float(time[last[0]] if discrete else np.interp(limit, errors[last], time[last]))
