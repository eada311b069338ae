"""What is fitted: the runs of one output, and the structure of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._common import Array
from ...statistics.basis import free_responses, order_of
from ...statistics.whitening import Whitener


class Run(NamedTuple):
    """An unbroken stretch of a record, for one output."""

    u: Array
    y: Array
    #: Under feedback, the part of each input that may answer the present sample's noise.
    reaction: Array | None = None


class Path(NamedTuple):
    """A way from an input to the output."""

    input: int
    delay: int


@dataclass(frozen=True, eq=False)
class Structure:
    """All of a model in which its predictions are not linear."""

    poles: Array
    paths: tuple[Path, ...]
    #: Whether each run starts in the steady state of its first input.
    at_rest: bool = False

    @property
    def order(self) -> int:
        return order_of(self.poles)

    @property
    def delay(self) -> int:
        return max(path.delay for path in self.paths)

    def with_poles(self, poles: Array) -> Structure:
        return replace(self, poles=np.asarray(poles, complex))

    def with_delay(self, index: int, delay: int) -> Structure:
        paths = list(self.paths)
        paths[index] = Path(paths[index].input, delay)
        return replace(self, paths=tuple(paths))


@dataclass(frozen=True, eq=False)
class Problem:
    """Runs to be fitted, with the whitener under which errors are judged."""

    runs: Sequence[Run]
    trend_terms: int
    whitener: Whitener = Whitener()  # noqa: RUF009
    #: The number of first samples of each run that are left out in any case.
    skipped: int = 0
    #: The largest modulus to which a pole may move, at angles spaced evenly from 0 to pi.
    ceiling: Array | None = None
    #: Poles that may ring in the output, though no input drives them.
    idle: Array = field(default_factory=lambda: np.zeros(0, complex))

    @cached_property
    def samples(self) -> int:
        return sum(len(run.y) for run in self.runs)

    @cached_property
    def longest(self) -> int:
        return max(len(run.y) for run in self.runs)

    @cached_property
    def white(self) -> list[Run]:
        """The whitened runs. With an unknown offset, an input is measured from its first sample."""
        white = []
        for u, y, reaction in self.runs:
            if self.trend_terms:
                u, y = u - u[:, :1], y - y.mean()
            white.append(Run(self.whitener(u), self.whitener(y), reaction))
        return white

    def background(self, at_rest: bool) -> Array:
        """Return rows that span the trends and the whitener's start, for the longest run."""
        return self._resting_background if at_rest else self._free_background

    @cached_property
    def _trends(self) -> Array:
        return np.linspace(0, 1, self.longest) ** np.arange(self.trend_terms)[:, None]

    @cached_property
    def _free_background(self) -> Array:
        return np.vstack([self._trends, free_responses(self.whitener.poles, self.longest)])

    @cached_property
    def _resting_background(self) -> Array:
        """Only hum may start as it likes. A slow term could pass a transient off as noise."""
        poles = self.whitener.poles
        trends = self.whitener(self._trends)[:, self.whitener.reach :]
        return np.vstack([trends, free_responses(poles[poles.imag > 0], trends.shape[1])])

    def allowed(self, poles: Array) -> Array:
        """Return the poles, drawn in to the ceiling."""
        if self.ceiling is None:
            return poles
        at = np.rint(np.abs(np.angle(poles)) / np.pi * (len(self.ceiling) - 1)).astype(int)
        return poles / np.maximum(np.abs(poles) / self.ceiling[at], 1)

    def start(self, structure: Structure) -> int:
        """Return the first sample of a run that does not depend on inputs before the run."""
        return max(self.whitener.reach + structure.delay * (not structure.at_rest), self.skipped)
