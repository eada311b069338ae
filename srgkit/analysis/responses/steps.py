"""The step response of one closed loop, and of the other members of its set."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..._common import Array, in_batches, norms
from ...dynamics import LFT
from ...dynamics.curves.members import radii, variation
from ...dynamics.curves.refinement import subdivided
from ...dynamics.families.members import center_of, interpolant, member
from ...dynamics.simulation import discretised, simulate
from ...grounds import from_axis, to_axis

_STEPS, _MAX_STEPS = 3000, 30_000  # of a simulation in continuous time
_PER_RADIAN = 15  # steps at the bandwidth
_INSTANT = 1e-9  # of a step, within which only the feedthroughs act
_ACTIVE = 0.1  # of its largest change: up to there the response counts towards the bandwidth
_FOURIER_PERIOD = 4  # times the horizon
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


def step_of(loop: LFT, step: Array, horizon: float, speed: float) -> tuple[Array, Array]:
    """Return times up to the horizon and the outputs at them, after a step of these inputs.

    The loop is one system, whose bandwidth is `speed`.
    """
    dt = loop.grounds.dt
    count = int(np.clip(_PER_RADIAN * speed * horizon, _STEPS, _MAX_STEPS))
    count, period = (int(horizon / dt) + 2, float(dt)) if dt else (count + 1, horizon / count)
    if not all(block.memory for block in loop.known_blocks) and loop.is_linear:
        return _by_fourier(loop, step, count, period)
    inputs = np.broadcast_to(step[:, None], (count, len(step), 1))
    with np.errstate(over="ignore", invalid="ignore"):
        if dt:
            return period * np.arange(count), simulate(loop, inputs)[..., 0]
        # Half a step off, the samples take a jump for a ramp that is centred on it.
        at_once = simulate(discretised(loop, _INSTANT * period, 1), inputs[:1])
        outputs = np.concatenate([at_once, simulate(discretised(loop, period, count), inputs)])
    return period * np.append(0, np.arange(count) + 0.5), outputs[..., 0]


def _by_fourier(loop: LFT, step: Array, count: int, period: float) -> tuple[Array, Array]:
    """Return the same for a loop that is known only by its frequency response."""
    if not loop.is_stable:
        raise ValueError(
            "A loop with a measured response has a response in time only if it is certified "
            "stable, and this one is not. See loop_margins for why."
        )
    dt, size = loop.grounds.dt, _FOURIER_PERIOD * count
    omega = 2 * np.pi * np.fft.rfftfreq(size, period)
    responses = loop.responses(to_axis(omega, dt)) @ step
    outputs = np.fft.irfft(responses, size, axis=0).cumsum(axis=0)[:count]
    return period * (np.arange(count) + (0 if dt else 0.5)), outputs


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
