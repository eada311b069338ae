"""What an interconnection holds besides its state-space core."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .statespace import StateSpace


@dataclass(frozen=True)
class Ball:
    """Every real matrix of this shape whose norm is at most 1."""

    shape: tuple[int, int]


class Element(ABC):
    """A known, stable, linear part that a state-space model would hold badly or not at all."""

    shape: tuple[int, int]
    discrete: bool

    @abstractmethod
    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w, as ``(frequencies, outputs, inputs)``."""

    @abstractmethod
    def realization(self) -> StateSpace:
        """Return the element as a state-space model, or raise ValueError."""


@dataclass(frozen=True, eq=False)
class Taps(Element):
    """The filter ``sum(gains[k] * z ** -delays[k])``. The delays rise, and are at least 1."""

    delays: Array
    gains: Array
    discrete = True

    @classmethod
    def delay(cls, samples: int) -> Taps:
        return cls(np.array([samples]), np.ones((1, 1, 1)))

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.gains.shape[1], self.gains.shape[2]

    def response(self, w: Array) -> Array:
        return np.tensordot(np.exp(-2j * np.outer(np.arctan(w), self.delays)), self.gains, 1)

    def realization(self) -> StateSpace:
        (p, m), length = self.shape, int(self.delays[-1])
        C = np.zeros((p, length, m))
        C[:, self.delays - 1] = self.gains.swapaxes(0, 1)
        n = length * m
        return StateSpace(np.eye(n, k=-m), np.eye(n, m), C.reshape(p, n), np.zeros((p, m)), True)
