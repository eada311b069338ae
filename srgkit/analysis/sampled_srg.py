"""Points of a hard SRG, from pairs of simulations."""

from __future__ import annotations

from collections import Counter
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, finite_array, warn
from ..dynamics.families.members import member
from ..dynamics.simulation import discretised, simulate
from ..sources.base import check_square
from ..sources.operands import improper_error, operand_of

_BASES, _VARIANTS = 6, 5  # inputs of their own, and runs near each, whose increments are local
_AMPLITUDES = 0.03, 30.0  # between which those of the inputs are spread
_NEARNESS = 0.03, 1.0  # of a variant, as a share of its base
_SMOOTH = 8  # samples, for which a continuous input keeps its slope at least
_HALF_TURN = 3.0  # of a tone between two knots. With pi, one knot a sample would give round-off.
_DISTINCT = 1e-12  # of the energy of two inputs: what their difference must have to mean anything
_HORIZONS = 6  # at which each pair is cut off
_SUBSTEPS, _MAX_STEPS = 8, 20_000  # of a source in continuous time
_EVEN = 1e-6  # the relative unevenness of the times that is taken for round-off
_RTOL, _ATOL = 1e-6, 1e-9  # of the solver. The second is a share of each state's largest size.
_SOLVER_STEPS = 2000  # within one sample, which only an escape or a chatter takes


def sampled_srg(system: Any, time: ArrayLike, seed: Any = None) -> Array:
    """Return points of the hard SRG, from pairs of simulations. They bound nothing.

    All runs start from the zero state. Their random inputs have sizes from 0.03 to 30, so scale a
    system whose nonlinearities lie outside that.

    Parameters
    ----------
    system : control.NonlinearIOSystem, source or linear system
        Each nonlinearity of a source needs its `function`. Uncertain parts stay at their centres.
    time : 1-D array
        Evenly spaced times, close enough to resolve the response. In discrete time they must be
        one sampling period apart.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    complex array
        The points in the upper half-plane, and then their mirror images. Each is true up to the
        error of the integration.

    See Also
    --------
    srg : For a region that is proved to hold all points.

    Examples
    --------
    >>> loop = control.tf(1, [1, 1]).feedback(sk.saturation())
    >>> points = sk.sampled_srg(loop, np.linspace(0, 20, 200), seed=0)
    >>> bool(sk.srg(loop, "hard").contains(points).mean() > 0.95)
    True
    """
    time = finite_array(time, "time")
    steps = np.diff(time) if time.ndim == 1 else np.empty(0)
    if len(steps) < 2 or not np.ptp(steps) < _EVEN * steps.min():
        raise ValueError("time must be at least three evenly rising times, as np.linspace gives.")
    is_nonlinear = isinstance(system, control.NonlinearIOSystem) and not isinstance(
        system, control.LTI
    )
    operand = None if is_nonlinear else operand_of(system)
    shape = operand.shape if operand else (system.noutputs, system.ninputs)
    if None in shape:
        raise ValueError(
            "The system must state its sizes, as in control.nlsys(..., inputs=1, outputs=1)."
        )
    check_square(*shape)
    dt, step = operand.grounds.dt if operand else system.dt, float(steps.mean())
    if dt and dt is not True and abs(step / dt - 1) > _EVEN:
        raise ValueError(f"The times are {step:g} apart, and must be one period apart: {dt:g}.")
    inputs = _inputs(len(time), shape[1], 1 if dt else _SMOOTH, np.random.default_rng(seed))

    if operand is None:
        runs = [_solved(system, time, each.T) for each in np.moveaxis(inputs, 2, 0)]
        return _points(inputs, np.stack(runs, axis=2), bool(dt))
    if operand.leads:
        raise improper_error(operand.text, dt)
    whole = member(operand.lft, {}, {})
    if not dt:
        parts = int(np.clip(_MAX_STEPS // len(time), 1, _SUBSTEPS))
        inputs = _interpolated(inputs, np.arange((len(time) - 1) * parts + 1) / parts)
        whole = discretised(whole, step / parts, len(inputs))
    with np.errstate(over="ignore", invalid="ignore"):
        return _points(inputs, simulate(whole, inputs), bool(dt))


class _StalledError(Exception):
    """The solver makes no headway."""


def _solved(system: control.NonlinearIOSystem, time: Array, inputs: Array) -> Array:
    """Return the outputs as columns, whatever the units of the states. NaN if the solver stalls."""

    def run(sizes: Array | float) -> control.TimeResponseData:
        steps: Counter[int] = Counter()

        def watch(now: float, _: Array) -> float:
            steps[sample := int(time.searchsorted(now))] += 1
            if steps[sample] > _SOLVER_STEPS:
                raise _StalledError
            return 1.0

        options = {"rtol": _RTOL, "atol": _ATOL * sizes, "events": watch}
        solver = {} if system.dt else {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": options}
        return control.input_output_response(system, time, inputs, squeeze=False, **solver)

    try:
        found = run(1.0)
        sizes = np.abs(found.states).max(axis=1) if system.nstates else np.zeros(0)
        if not system.dt and ((sizes > 0) & (_RTOL * sizes < _ATOL)).any():
            found = run(np.maximum(sizes, _ATOL * sizes.max()))
    except _StalledError:
        return np.full(inputs.T.shape, np.nan)
    return found.outputs.T


def _inputs(count: int, channels: int, least_run: int, random: np.random.Generator) -> Array:
    """Return inputs that start at 0, as ``(samples, channels, runs)``."""

    def signal(size: float) -> Array:
        most = max(count / least_run, 2)
        knots = random.normal(size=(int(most ** random.random()) + 2, channels, 1))
        knots[0], places = 0, np.linspace(0, len(knots) - 1, count)
        if random.random() < 0.5:  # a tone finds the edge of a linear system's SRG
            knots = knots[-1] * np.sin(_HALF_TURN * places)[:, None, None]
            return size * knots
        return size * _interpolated(knots, places)

    runs = []
    for size in np.geomspace(*_AMPLITUDES, _BASES):
        base = signal(size)
        runs += [
            base,
            *(base + signal(size * share) for share in np.geomspace(*_NEARNESS, _VARIANTS - 1)),
        ]
    return np.concatenate(runs, axis=2)


def _interpolated(samples: Array, places: Array) -> Array:
    below = np.minimum(places.astype(int), len(samples) - 2)
    share = (places - below)[:, None, None]
    return (1 - share) * samples[below] + share * samples[below + 1]


def _points(inputs: Array, outputs: Array, discrete: bool) -> Array:
    """Return the point of each pair of runs, cut off at each of some times."""
    first, second = np.triu_indices(inputs.shape[2], 1)
    ends = np.unique(np.linspace(len(inputs) - 1, 1, _HORIZONS, endpoint=False).astype(int))
    sums, energies = np.empty((3, len(ends), len(first))), np.square(inputs).sum(1).cumsum(0)[ends]
    for pair, (one, other) in enumerate(zip(first, second, strict=True)):
        u, y = (each[..., one] - each[..., other] for each in (inputs, outputs))
        products = np.array([u * u, u * y, y * y]).sum(axis=2)
        edges = 0 if discrete else (products[:, :1] + products[:, ends]) / 2  # the trapezoid rule
        sums[..., pair] = products.cumsum(axis=1)[:, ends] - edges
    energy, along, square = sums[:, sums[0] > _DISTINCT * energies[:, first]]
    along, square = along / energy, square / energy
    points = along + 1j * np.sqrt(np.maximum(square - along**2, 0))
    if not np.isfinite(points).all():
        warn("Some runs overflow or stall, and their points are left out. Shorten the time.")
    return np.concatenate([points := points[np.isfinite(points)], points.conj()])
