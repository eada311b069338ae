"""The step response of one closed loop, and of the other members of its set."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from ..._common import TINY, Array, in_batches, norms
from ...dynamics import LFT
from ...dynamics.curves.members import radii, variation
from ...dynamics.curves.refinement import subdivided
from ...dynamics.families.members import center_of, interpolant, member
from ...dynamics.simulation import discretised, simulate
from ...grounds import from_axis, to_axis

#: The most steps of a first run in continuous time, and of any.
FEW_STEPS, MANY_STEPS = 30_000, 300_000
#: Of the horizon, from one run to the next.
GROWTH = 8
_STEPS = 3000  # the fewest of a run in continuous time, or of a transform
_AGREES = 1e-3  # of a signal's largest size
_MOST = 0.98  # of the times, at which two runs must agree: the rest may lie on a sharp edge
_PER_RADIAN = 15  # steps at the bandwidth
_INSTANT = 1e-9  # of a step, within which only the feedthroughs act
_ACTIVE = 0.1  # of its largest change: up to there the response counts towards the bandwidth
_FOURIER_PERIOD = 4  # times the horizon
_SPLIT = 6.0  # radians over the horizon, below which the transform hands over to a quadrature
_LOW_ANGLES = np.r_[0, np.geomspace(1e-9, 0.1, 400), np.linspace(0.1, 4, 600)[1:]]  # times that
_PARTS = 12  # of each panel, for the integral of a set's width
_NEAR_ZERO = np.geomspace(1e-6, 1, 150)  # of the first panel, which that integral weighs most
_MAX_CORNERS, _INSIDE = 16, 6  # members that a band is sampled from
_PHASES = np.exp(0.5j * np.pi * np.arange(4))  # that a ball is given at the bandwidth


def bandwidth(loop: LFT) -> float:
    """Return the frequency, in radians per unit of time, up to which the first outputs respond."""
    center = center_of(loop)
    w = center.frequencies[1:-1] if len(center.frequencies) > 2 else np.ones(1)
    w = w[w < center.curve.folded_from] if center.curve.folded_from > w[0] else w
    with np.errstate(all="ignore"):
        responses = center.responses(w)[:, : loop.shape[1]]
    changes = np.nan_to_num(norms(responses - responses[-1]), posinf=0)
    return float(from_axis(w[changes >= _ACTIVE * changes.max()][-1], loop.grounds.dt))


def steps_of(
    loop: LFT, step: Array, horizon: float, speed: float, max_steps: int
) -> Iterator[tuple[Array, Array]]:
    """Yield ever longer times and the outputs at them, after a step of these inputs.

    The loop is one system, whose bandwidth is `speed`. The first times reach the horizon. Later
    ones are further apart, if a run with that spacing agrees with the end of the one before.
    """
    dt = loop.grounds.dt
    count = int(np.clip(_PER_RADIAN * speed * horizon, _STEPS, FEW_STEPS))
    count, period = (int(horizon / dt) + 2, float(dt)) if dt else (count + 1, horizon / count)
    run = partial(_by_fourier if is_measured(loop) and loop.is_linear else _simulated, loop, step)
    # A coarser run would damp a fast oscillation through a dead time before it has shown.
    may_coarsen = not (dt or (loop.is_linear and loop.delta and loop.curve.unstable_poles))
    time, outputs = run(count, period)
    while True:
        yield time, outputs
        if not np.isfinite(outputs[-1]).all():
            return
        later, more = run(count, GROWTH * period) if may_coarsen else (time, outputs)
        late = time > 2 / 3 * time[-1]
        errors = np.quantile(np.abs(at_times(time[late], later, more) - outputs[late]), _MOST, 0)
        if may_coarsen and (errors <= _AGREES * np.abs(outputs).max(axis=0) + TINY).all():
            period *= GROWTH
        elif count < max_steps:
            later, more = run(count := min(GROWTH * count, max_steps), period)
        else:
            return
        is_new = later > time[-1]
        time, outputs = np.append(time, later[is_new]), np.vstack([outputs, more[is_new]])


def is_measured(loop: LFT) -> bool:
    """Say whether a part of the loop is known only by its frequency response."""
    return not all(block.memory for block in loop.known_blocks)


def at_times(time: Array, own: Array, outputs: Array) -> Array:
    """Interpolate outputs, which have a row for each of their `own` times. NaN past the last."""
    return np.column_stack([np.interp(time, own, each, right=np.nan) for each in outputs.T])


def _simulated(loop: LFT, step: Array, count: int, period: float) -> tuple[Array, Array]:
    inputs = np.broadcast_to(step[:, None], (count, len(step), 1))
    with np.errstate(over="ignore", invalid="ignore"):
        if loop.grounds.dt:
            return period * np.arange(count), simulate(loop, inputs)[..., 0]
        # Half a step off, the samples take a jump for a ramp that is centred on it.
        at_once = simulate(discretised(loop, _INSTANT * period, 1), inputs[:1])
        outputs = np.concatenate([at_once, simulate(discretised(loop, period, count), inputs)])
    return period * np.append(0, np.arange(count) + 0.5), outputs[..., 0]


def _by_fourier(loop: LFT, step: Array, count: int, period: float) -> tuple[Array, Array]:
    """Return the same from the real part of the frequency response, if only that is known."""
    if not loop.is_stable:
        raise ValueError(
            "A loop with a measured response has a response in time only if it is certified "
            "stable, and this one is not. See loop_margins for why."
        )
    dt, length = loop.grounds.dt, max(count, _STEPS)
    size, split = _FOURIER_PERIOD * length, _SPLIT / length

    def real_parts(angles: Array) -> tuple[Array, Array]:
        """Return the real part of the response, as its share at low angles and the rest."""
        whole = (loop.responses(to_axis(angles / period, dt)) @ step).real
        return (low := whole * np.exp(-((angles[:, None] / split) ** 2))), whole - low

    while True:  # what has not died away within the transform's period would wrap round
        even = np.fft.irfft(real_parts(2 * np.pi * np.fft.rfftfreq(size))[1], size, axis=0)
        outputs = 2 * even[: size // 2].cumsum(axis=0) - even[0]
        tail = np.ptp(outputs[3 * size // 8 :], axis=0)
        if (tail <= _AGREES * np.abs(outputs).max(axis=0)).all() or size > MANY_STEPS:
            break
        size *= _FOURIER_PERIOD
    # A slow mode never dies away in time, so the low angles have a quadrature of their own.
    edges, places = split * _LOW_ANGLES, np.linspace(0, length, len(_LOW_ANGLES))
    angles = (edges[1:] + edges[:-1]) / 2
    kernel = np.sin(np.outer(places + 0.5, angles)) / np.sin(angles / 2) * np.diff(edges) / np.pi
    outputs = outputs[:count] + at_times(np.arange(count), places, kernel @ real_parts(angles)[0])
    if dt:
        return period * np.arange(count), outputs
    at_once = loop.core.D[: loop.shape[0], : len(step)] @ step
    return period * np.append(0, np.arange(count) + 0.5), np.vstack([at_once, outputs])


def ball_widths(loop: LFT, time: Array) -> Array:
    """Bound how far the balls of a stable linear loop can move its response to a unit step.

    The error is an integral of the response's own error against the transform of a pulse that
    lasts to that time. In continuous time it ends with the grid, and so is only an estimate.
    """
    dt, grid = loop.grounds.dt, loop.grid
    w = np.union1d(subdivided(grid[:-1], grid[1:], _PARTS), grid[1] / _PARTS * _NEAR_ZERO)
    w = w if dt else w[np.isfinite(w)]
    maps = loop.curve.enclose(w)
    ends = radii(maps.values, loop.shape, loop.blocks)
    radius = (
        np.maximum(ends[:-1], ends[1:]) + 2 * variation(maps, loop.shape, loop.blocks).remainder
    )
    # With x half the frequency, the transform has the size |sin(x length)| / x, or over sin(x).
    x = np.arctan(w) if dt else w / 2
    lengths = np.floor(time / dt + _INSTANT) + 1 if dt else time
    weights, widths = radius[1:] / (np.sin(x) if dt else x)[1:-1], np.empty(len(time))
    for at in in_batches(len(time), len(w)):
        turns, angle = np.divmod(lengths[at, None] * x[1:], np.pi)
        areas = np.diff(2 * turns - np.cos(angle)) / np.where(lengths[at], lengths[at], 1)[:, None]
        widths[at] = areas @ weights + radius[0] * x[1] * lengths[at]
    return 2 / np.pi * widths


def some_members(loop: LFT, speed: float, with_balls: bool) -> Iterator[LFT]:
    """Yield members at the corners of the parameters and inside, with balls that are large."""
    random, count = np.random.default_rng(0), len(loop.parameters)
    corners = (
        np.array([*product((-1.0, 1.0), repeat=count)])
        if 2**count <= _MAX_CORNERS
        else random.choice([-1.0, 1.0], (_MAX_CORNERS, count))
    )
    points = np.vstack([corners, random.uniform(-1, 1, (_INSIDE * bool(count), count))])
    w, unknowns = to_axis(np.array([speed]) / 2, loop.grounds.dt), loop.unknowns
    # Each ball takes the direction in which the step drives it.
    starts = loop.shape[0] + np.cumsum([0, *(block.shape[1] for block in unknowns)])
    drives, directions = loop.responses(w)[0, :, 0].conj(), {}
    for place, block in enumerate(unknowns):
        if block.is_ball and with_balls:
            ball = np.outer(np.ones(block.shape[0]), drives[starts[place] : starts[place + 1]])
            directions[place] = ball / (np.linalg.norm(ball) or 1)
    for k in range(max(len(points), len(_PHASES) * bool(directions))):
        phase, discrete = _PHASES[k % len(_PHASES)], loop.core.discrete
        balls = {j: interpolant(phase * each, w[0], discrete) for j, each in directions.items()}
        coordinates = dict(zip(loop.parameters, points[k % len(points)], strict=True))
        yield member(loop, coordinates, balls if with_balls else None)
