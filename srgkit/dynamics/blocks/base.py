"""What an interconnection holds besides its state-space core."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._common import Array
from ..curves.enclosure import Enclosure
from ..statespace.realization import Realization


class KnownBlock(ABC):
    """A known linear part that a state-space model would hold badly or not at all."""

    shape: tuple[int, int]
    discrete: bool
    #: None if that is not known.
    unstable_poles: int | None = 0

    @property
    @abstractmethod
    def frequencies(self) -> Array:
        """Frequencies w that a first grid should hold."""

    @abstractmethod
    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w, as ``(*w.shape, outputs, inputs)``."""

    @abstractmethod
    def enclose(self, w: Array, precision: float) -> Enclosure:
        """Return the response over rows of frequencies, if its numbers are good to `precision`."""

    @abstractmethod
    def realization(self) -> Realization:
        """Return the element as a state-space model, or raise ValueError."""

    @abstractmethod
    def at(self, points: Array) -> Array:
        """Return the response at complex s or z, or raise ValueError if it is not known there."""

    def approximant(self) -> Realization | None:
        """Return a state-space model that is near it at low frequencies, if there is one."""
        return None

    def divided_difference(self) -> tuple[float, KnownBlock] | None:
        """Return ``(E(s) - E(0)) / s``, or its like about z = 1, as a factor and an element."""
        return None

    def drift_beyond(self, w: float) -> float:
        """Bound how far apart two of its responses above the frequency w can lie."""
        return 0.0

    def phase_change(self, low: Array, high: Array) -> Array:
        """Return the angle by which its fastest term turns over each panel."""
        return np.zeros(low.shape)

    def explain_doubt(self, w: float) -> str:
        """Say why a loop could not be settled at the frequency w, if the element may be why."""
        return ""
