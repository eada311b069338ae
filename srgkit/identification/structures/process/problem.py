"""What is fitted: the readings of one output, its held inputs, its disturbances and its noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpttrf, dtbtrs, ztbtrs

from ...._common import Array
from ...filters import Whitener
from ...least_squares import NOISE_FLOOR
from ...records.cleaning import CleanRecord
from ...records.regression import rests
from .model import Shape, partial_fractions

#: A mode that grows by more e-foldings over a run is simulated backwards from its end.
GROWTH = 8.0
_BUSY = 20  # moves: more than a test by hand makes

#: The fall in deviance that a wandering disturbance must bring. White noise gives more in 1 of 20.
EVIDENCE = 4.0
_LOG_RATIOS = np.log(10) * np.arange(-5.0, 3.1, 1.0)  # of slow to white noise, for a start
_PAST_THE_BEST = 10.0  # a rise in deviance, after which larger ratios only get worse

_CACHED_MODES = 32  # those of a fit and of its derivatives

_LEVELS_PER_BLOCK = 4  # of an input that moves all the time


class Staircase(NamedTuple):
    """An input that holds each level from its time to the next. The first and last are ends."""

    times: Array
    levels: Array

    @classmethod
    def of(cls, times: Array, u: Array, before: float, early: float = 0.0) -> Staircase:
        """Return the moves of `u` from its level `before` the first time, made so much `early`."""
        moves = np.flatnonzero(np.diff(u, prepend=before))
        nodes = np.r_[times[0] - early - 1, times[moves] - early, times[-1] + 1]
        return cls(nodes, np.r_[0, u[moves] - before, u[-1] - before])

    @property
    def is_busy(self) -> bool:
        """Whether it moves so often that it surely did before the log began."""
        return len(self.times) > _BUSY

    def grows(self, pole: complex) -> bool:
        """Say whether the mode is simulated backwards."""
        return bool(pole.real * (self.times[-1] - self.times[0]) > GROWTH)

    def place(self, times: Array) -> Array:
        """Return the index of the level that holds at each of the rising times."""
        ends = np.concatenate([[0], times.searchsorted(self.times[1:]), [len(times)]])
        return np.arange(len(self.times)).repeat(ends[1:] - ends[:-1])

    def response(self, pole: complex, times: Array, place: Array) -> Array:
        """Return the mode's response from rest, or if it `grows`, the one that ends at rest."""
        steps, levels = self.times[1:] - self.times[:-1], self.levels[:-1]
        if self.grows(pole):
            rises = np.expm1(-pole * steps[::-1])
            states = _recursion(rises, rises * levels[::-1] / pole, -levels[-1] / pole)[-2::-1]
            elapsed = times - self.times[1:][place]
        else:
            rises = np.expm1(pole * steps)
            states = _recursion(rises, rises * levels / pole, 0.0)[:-1]
            elapsed = np.maximum(times - self.times[place], 0)
        return states[place] + (states + levels / pole)[place] * _rise(pole, elapsed)


def _rise(pole: complex, times: Array) -> Array:
    """Return ``expm1(pole * times)``. Half angles take a fifth of NumPy's time for a pair."""
    rise = np.expm1(pole.real * times)
    if not pole.imag:
        return rise
    tangent = np.tan(pole.imag / 2 * times)
    sine = 2 * tangent / (1 + tangent**2) * (1 + rise)
    return rise - tangent * sine + 1j * sine


def _recursion(rises: Array, drive: Array, first: complex) -> Array:
    """Return ``x[k + 1] = (1 + rises[k]) x[k] + drive[k]``."""
    return _substituted(-1 - rises, np.concatenate([[first], drive]))


def _substituted(below: Array, rows: Array) -> Array:
    """Solve for each row with the matrix that has 1 on its diagonal and these entries below."""
    bands = np.zeros((2, len(below) + 1), below.dtype, order="F")
    bands[0, 1:] = below  # as the transpose of an upper one, which LAPACK solves a third faster
    solve = ztbtrs if np.iscomplexobj(bands) else dtbtrs
    return np.asarray(solve(bands, rows.T, "U", "T", "U", True)[0].T)


class ArmaNoise:
    """The noise of a step test, as the filter that whitens it. Without arguments it is white.

    It is white noise on the sensor plus a disturbance that wanders, an Ornstein-Uhlenbeck process,
    so ARMA(1, 1) at even times. Less its prediction from the sample before, it has a tridiagonal
    covariance. That gives the exact likelihood in linear time, across gaps too (Jones, 1980).
    """

    def __init__(self, steps: Array | None = None, memory: float = 0.0, ratio: float = 0.0) -> None:
        """`ratio` is what the disturbance's variance gains in a unit of time, over the sensor's."""
        self.memory, self.ratio, self.rest = memory, ratio, Whitener()
        self.log_determinant = 0.0
        if steps is None:
            return
        self.kept, variance = np.exp(-steps / memory), ratio * memory / 2
        diagonal = np.full(len(steps) + 1, 1 + variance)
        diagonal[1:] += (1 - variance) * self.kept**2
        pivots, self.below, _ = dpttrf(diagonal, -self.kept, overwrite_d=True, overwrite_e=True)
        self.weights, self.log_determinant = 1 / np.sqrt(pivots), float(np.log(pivots).sum())

    @property
    def cost(self) -> float:
        """What it adds to a deviance, with a charge for its parameters."""
        return self.log_determinant + EVIDENCE * bool(self.ratio)

    @property
    def unknowns(self) -> int:
        return 2 * bool(self.ratio) + len(self.rest.terms)

    def __call__(self, rows: Array) -> Array:
        if self.ratio:
            fresh = rows.copy()
            fresh[..., 1:] -= self.kept * rows[..., :-1]
            rows = _substituted(self.below, fresh) * self.weights
        return self.rest(rows)


def fit_arma_noise(steps: Array, noise: Array, fitted: Array | None = None) -> ArmaNoise:
    """Return the likeliest model. `steps` holds the times from each sample to the next.

    A fit takes the slow part of the noise for its own. Given the rows that were `fitted`, the
    likelihood is restricted to what they leave, which undoes that (Patterson and Thompson, 1971).
    """
    rows = noise[None] if fitted is None else np.vstack([fitted, noise])
    spare, usual = len(noise) - len(rows) + 1, float(np.median(steps[steps > 0]))
    longest = steps[np.isfinite(steps)].sum()

    def tried(noise_model: ArmaNoise) -> tuple[float, ArmaNoise]:
        white = noise_model(rows)
        gram = white @ white.T
        gram[-1, -1] += spare * NOISE_FLOOR
        logs = 2 * np.log(np.linalg.cholesky(gram).diagonal())
        return spare * logs[-1] + logs[:-1].sum() + noise_model.cost, noise_model

    def best_of(log_memories: Array, log_ratios: Array) -> tuple[float, ArmaNoise]:
        trials = []
        for memory in np.unique(np.clip(np.exp(log_memories), usual / 2, longest)):
            least = np.inf
            for ratio in np.exp(log_ratios):
                trials.append(tried(ArmaNoise(steps, memory, ratio)))
                if trials[-1][0] > (least := min(least, trials[-1][0])) + _PAST_THE_BEST:
                    break
        return min(trials, key=lambda trial: trial[0])

    if_white, white = tried(ArmaNoise())
    log_memories = np.linspace(np.log(usual), np.log(longest), 4)
    deviance, best = best_of(log_memories, _LOG_RATIOS - np.log(usual))
    for width in (1.0, 0.5, 0.25) if deviance < if_white + EVIDENCE else ():
        around = width * np.array([-1, 0, 1])
        deviance, best = best_of(np.log(best.memory) + around, np.log(best.ratio) + around)
    return best if deviance < if_white else white


class ProcessRun(NamedTuple):
    """The usable readings of one output in one experiment, and the inputs."""

    times: Array
    y: Array
    inputs: tuple[Staircase, ...]

    @property
    def still(self) -> int:
        """The number of readings before any input moves."""
        return int(np.searchsorted(self.times, min(u.times[1] for u in self.inputs)))

    def since(self, time: float) -> ProcessRun:
        """Return it without the readings before this time."""
        return self._replace(times=self.times[self.times >= time], y=self.y[self.times >= time])


class Load(NamedTuple):
    """A step of an input that was not logged."""

    run: int
    time: float


class Disturbances(NamedTuple):
    """What is fitted beside the response to the inputs. Each run has an offset in any case."""

    #: Whether the plant may still move when a run begins.
    transient: bool = False
    drift: bool = False
    loads: tuple[Load, ...] = ()
    #: The frequencies of steady tones, in rad/sample.
    hum: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class ProcessProblem:
    """Runs to be fitted, with the disturbances and the noise that are allowed for."""

    runs: tuple[ProcessRun, ...]
    disturbances: Disturbances = field(default_factory=Disturbances)
    noise_model: ArmaNoise = field(default_factory=ArmaNoise)
    #: The rate of an unstable pole that another output shows, or 0.
    known_growth: float = 0.0
    #: The least dead time. Below 0, an output answers within the sample in which its input moves.
    earliest: float = 0.0

    @cached_property
    def y(self) -> Array:
        return np.concatenate([run.y for run in self.runs])

    @cached_property
    def duration(self) -> float:
        """The length of the longest run."""
        return max(float(run.times[-1] - run.times[0]) + 1 for run in self.runs)

    @cached_property
    def spans(self) -> Array:
        """For each input, the longest time from its first move to the end of a run."""
        spans = [[run.times[-1] - u.times[1] for u in run.inputs] for run in self.runs]
        return np.maximum(np.max(spans, axis=0), 1.0)

    @cached_property
    def is_busy(self) -> bool:
        """Whether an input moves all the time, as a controller's does."""
        return any(u.is_busy for run in self.runs for u in run.inputs)

    @cached_property
    def steps(self) -> Array:
        """The time from each reading to the next. Between runs it is infinite."""
        return np.concatenate([np.diff(run.times, append=np.inf) for run in self.runs])[:-1]

    @cached_property
    def background(self) -> Array:
        """Rows that span the offsets, the drift and the hum."""
        blocks = []
        for times, _, _ in self.runs:
            powers = np.arange(1 + self.disturbances.drift)[:, None]
            turns = np.outer(self.disturbances.hum, times)
            trends = (times / self.duration) ** powers
            blocks.append(np.vstack([trends, np.cos(turns), np.sin(turns)]))
        return scipy.linalg.block_diag(*blocks)

    @cached_property
    def white(self) -> Array:
        """The background and, last, the output, whitened."""
        return self.noise_model(np.vstack([self.background, self.y]))

    def forced(self, source: int, shape: Shape) -> Array:
        """Return an input's responses through ``s^k / denominator``, up to one past the zeros."""
        levels, _ = self._arrivals(source, shape.dead_time)
        poles, lead = shape.modes(self.duration)
        modes = np.array([self._mode(source, pole, shape.dead_time) for pole in poles])
        rows = np.ascontiguousarray((partial_fractions(poles, shape.zeros + 2) / lead @ modes).real)
        if shape.zeros + 1 == shape.order:
            rows[-1] += levels / lead
        return rows

    def free(self, source: int, shape: Shape) -> Array:
        """Return rows that span what an initial state and the loads add through these poles."""
        (transient, _, loads, _), blocks = self.disturbances, []
        poles, _ = shape.modes(self.duration)
        for index, run in enumerate(self.runs):
            growing = [pole for pole in poles if run.inputs[source].grows(pole)]
            rows = [np.exp(pole.real * (run.times - run.times[-1])) for pole in growing]
            if transient:
                lasting = [pole for pole in poles if pole not in growing]
                rows += event(lasting, [], run.times - run.times[0])
            for load in loads if source == 0 else ():
                if load.run == index:
                    elapsed = run.times - load.time
                    rows += [elapsed > 0, *event(poles, growing, elapsed)]
            blocks.append(np.array(rows, float).reshape(len(rows), len(run.times)))
        return blocks[0] if len(blocks) == 1 else scipy.linalg.block_diag(*blocks)

    @cached_property
    def _cache(self) -> dict[tuple[int, float, complex | None], Any]:
        """Recent modes. A change of one parameter leaves most of them as they were."""
        return {}

    def _arrivals(self, source: int, dead_time: float) -> tuple[Array, list[Array]]:
        """Return the level of the delayed input at each reading, and its index in each run."""
        if (key := (source, dead_time, None)) not in self._cache:
            places = [run.inputs[source].place(run.times - dead_time) for run in self.runs]
            levels = [r.inputs[source].levels[at] for r, at in zip(self.runs, places, strict=True)]
            self._remember(key, (np.concatenate(levels), places))
        return self._cache[key]

    def _mode(self, source: int, pole: complex, dead_time: float) -> Array:
        if (key := (source, dead_time, pole)) not in self._cache:
            pairs = zip(self.runs, self._arrivals(source, dead_time)[1], strict=True)
            parts = [r.inputs[source].response(pole, r.times - dead_time, at) for r, at in pairs]
            self._remember(key, np.concatenate(parts))
        return self._cache[key]

    def _remember(self, key: tuple[int, float, complex | None], value: Any) -> None:
        if len(self._cache) >= _CACHED_MODES:
            del self._cache[next(iter(self._cache))]
        self._cache[key] = value


def event(poles: list[complex], growing: list[complex], elapsed: Array) -> list[Array]:
    """Return rows that span the modes' step responses. Those that are `growing` lead up to it.

    The modes of slow poles are all one ramp, and their differences would drown in round-off. So
    the rows are the responses of ``s^k / denominator``, which turn into the powers of time.
    """
    rows = [np.expm1(pole * np.minimum(elapsed, 0)) / pole for pole in growing]
    if lasting := [pole for pole in poles if pole not in growing]:
        time, order = np.maximum(elapsed, 0), sum(2 if pole.imag else 1 for pole in lasting)
        modes = np.array([_rise(pole, time.ravel()) * (1 / pole) for pole in lasting])
        rows += list((partial_fractions(lasting, order) @ modes).real.reshape(order, *time.shape))
    return rows


def runs_of(record: CleanRecord, output: int, inputs: Array, unit: float) -> dict[int, ProcessRun]:
    """Return the run of each experiment with two readings or more, in these units.

    A move that was logged late is taken at its earliest, so that the response cannot precede it.
    """
    runs, rows = [], record.rows
    for (u, y), times, rest in zip(rows.experiments, rows.stamps, rests(rows), strict=True):
        known, before = ~np.isnan(y[output]), u[:, 0] if rest is None else rest
        levels = u / inputs[:, None]
        stairs = map(partial(Staircase.of, times), levels, before / inputs, record.lateness)
        readings = y[output, known] - y[output, known][:1]
        runs.append(ProcessRun(times[known], readings / unit, tuple(stairs)))
    return {index: run for index, run in enumerate(runs) if len(run.times) > 1}


def averaged(run: ProcessRun, block: int) -> ProcessRun:
    """Return the means over blocks of about so many periods, but for those across a gap."""
    size = round(block / max(np.ptp(run.times) / len(run.times), 1))
    if size < 2 or len(run.times) < 2 * size:
        return run
    times, y = (x[: len(x) // size * size].reshape(-1, size) for x in (run.times, run.y))
    spans = np.ptp(times, axis=1)
    kept = spans <= 2 * np.median(spans)
    inputs = tuple(_coarser(u, block / _LEVELS_PER_BLOCK) for u in run.inputs)
    return ProcessRun(times[kept].mean(axis=1), y[kept].mean(axis=1), inputs)


def _coarser(u: Staircase, step: float) -> Staircase:
    """Return an input with its mean over each step, if that has fewer moves."""
    edges = np.arange(u.times[1], u.times[-1], np.ceil(step))
    if len(edges) + 2 >= len(u.times):
        return u
    edges = np.append(edges, u.times[-1])
    areas = np.interp(edges, u.times, np.append(0, np.cumsum(u.levels[:-1] * np.diff(u.times))))
    means = np.diff(areas) / np.diff(edges)
    return Staircase(np.append(u.times[0], edges), np.r_[0, means, means[-1]])
