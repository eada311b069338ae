"""The general description: a state-space core with elements and uncertain blocks around it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._common import EPS, Array
from .base import Dynamics, band, frame_of_band
from .elements import Ball, Element
from .grounds import Grounds
from .statespace import StateSpace, append, survey_frequencies, to_half_plane


@dataclass(frozen=True, eq=False, repr=False)
class Interconnection(Dynamics):
    """A core whose last outputs drive `parts`, which in turn drive its last inputs.

    The parts take their ports in order. Build one with `of`, `around` and `algebra`.
    """

    core: StateSpace
    parts: tuple[Element | Ball, ...] = ()
    #: The relative error of the core's entries.
    precision: float = EPS
    #: False if one of the balls stands for data that put no bound on the models.
    bounded: bool = True
    grounds: Grounds = field(default_factory=Grounds)

    @classmethod
    def constant(cls, matrix: Array) -> Interconnection:
        """Return a static gain, which suits either timebase."""
        return cls(StateSpace.static(matrix))

    @classmethod
    def around(cls, part: Element | Ball) -> Interconnection:
        """Return the description of `part` alone."""
        p, m = part.shape
        wires = np.block([[np.zeros((p, m)), np.eye(p)], [np.eye(m), np.zeros((m, p))]])
        return cls(StateSpace.static(wires, isinstance(part, Ball) or part.discrete), (part,))

    def __repr__(self) -> str:
        size = "x".join(map(str, self.shape))
        return f"<Interconnection: {size}, {self.core.states} states, {len(self.parts)} parts>"

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.core.D.shape
        return (
            rows - sum(part.shape[1] for part in self.parts),
            columns - sum(part.shape[0] for part in self.parts),
        )

    @property
    def channels(self) -> int:  # type: ignore[override]
        return self.shape[0]

    @property
    def elements(self) -> list[Element]:
        return [part for part in self.parts if isinstance(part, Element)]

    @property
    def blocks(self) -> tuple[tuple[int, int], ...]:
        return tuple(part.shape for part in self.parts if isinstance(part, Ball))

    @property
    def is_bounded(self) -> bool:
        return self.bounded

    @property
    def has_timebase(self) -> bool:
        return bool(self.core.states or self.elements)

    @cached_property
    def sorted_core(self) -> StateSpace:
        """The core with inputs (u, w, from the elements) and outputs (y, z, to the elements)."""
        is_element = [False] + [isinstance(part, Element) for part in self.parts]
        shapes = [self.shape[::-1]] + [part.shape for part in self.parts]
        columns, rows = (
            np.argsort(np.repeat(is_element, sizes), kind="stable")
            for sizes in zip(*shapes, strict=True)
        )
        return self.core.select(rows, columns)

    @cached_property
    def signal_maps(self) -> StateSpace:
        if not self.elements:
            return self.sorted_core
        return self.sorted_core.closed_by(append([e.realization() for e in self.elements]))

    @cached_property
    def frame(self) -> tuple[float, float]:
        poles = np.linalg.eigvals(self.core.A).astype(complex)
        return frame_of_band(band(self, survey_frequencies(to_half_plane(poles, True))))
