"""What is fitted: the readings of one output, and what besides the inputs may have moved it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...._common import Array
from .colour import Colour
from .model import Shape
from .simulation import Staircase

_CACHED_MODES = 32


class Run(NamedTuple):
    """The usable readings of one output in one experiment, and the inputs."""

    times: Array
    y: Array
    inputs: tuple[Staircase, ...]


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
class Problem:
    """Runs to be fitted, with the disturbances and the noise that are allowed for."""

    runs: tuple[Run, ...]
    disturbances: Disturbances = field(default_factory=Disturbances)
    colour: Colour = field(default_factory=Colour)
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
            blocks.append(
                np.vstack([(times / self.duration) ** powers, np.cos(turns), np.sin(turns)])
            )
        return scipy.linalg.block_diag(*blocks)

    @cached_property
    def white(self) -> Array:
        """The background and, last, the output, whitened."""
        return self.colour(np.vstack([self.background, self.y]))

    def forced(self, source: int, shape: Shape) -> Array:
        """Return an input's responses through ``s^k / denominator``, up to one past the zeros."""
        levels, _ = self._arrivals(source, shape.dead_time)
        modes = np.array([self._mode(source, pole, shape.dead_time) for pole in shape.poles])
        rows = np.ascontiguousarray((shape.residues @ modes).real)
        if shape.zeros + 1 == shape.order:
            rows[-1] += shape.residues[-2].sum().real * levels
        return rows

    def free(self, source: int, shape: Shape) -> Array:
        """Return rows that span what an initial state and the loads add through these poles."""
        (transient, _, loads, _), blocks = self.disturbances, []
        for index, run in enumerate(self.runs):
            growing = [pole for pole in shape.poles if run.inputs[source].grows(pole)]
            rows = [np.exp(pole.real * (run.times - run.times[-1])) for pole in growing]
            if transient:
                lasting = [pole for pole in shape.poles if pole not in growing]
                rows += event(lasting, [], run.times - run.times[0])
            for load in loads if source == 0 else ():
                if load.run == index:
                    elapsed = run.times - load.time
                    rows += [elapsed > 0, *event(shape.poles, growing, elapsed)]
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
    """Return the modes' step responses. Those that are `growing` lead up to the step."""
    rows: list[Array] = []
    for pole in poles:
        time = np.minimum(elapsed, 0) if pole in growing else np.maximum(elapsed, 0)
        rise = np.expm1(pole * time) / pole
        rows += [rise.real, rise.imag] if pole.imag else [rise]
    return rows
