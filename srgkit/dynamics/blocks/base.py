"""What an LFT asks of the blocks around its core."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._common import Array
from ..curves.enclosure import Enclosure
from ..statespace.realization import Realization


class Block:
    """One entry of the block-diagonal Delta. Blocks that are equal are one and the same operator.

    A kind says how it is bounded: by its response if it is known, and else by a multiplier.
    """

    shape: tuple[int, int]
    #: None if it suits either timebase.
    discrete: bool | None = None
    #: How far back its input counts, in time or in samples. 0 unless its memory is finite.
    memory: float = 0.0
    #: Its length, if it is nothing but a delay in continuous time.
    dead_time: float = 0.0
    #: Whether a copy of it may take the derivative of its input, to give that of its output.
    commutes: bool = False
    is_linear: bool = True
    #: Whether it is an unknown that the user declared, and not one that data leave open.
    is_declared: bool = False
    #: Whether it stands for any stable linear system of gain 1.
    is_ball: bool = False

    @property
    def known(self) -> KnownBlock | None:
        """Itself if it has one response, and None if it stands for a set of operators."""
        return None


class KnownBlock(Block, ABC):
    """A known linear part that a state-space model would hold badly or not at all."""

    #: None if that is not known.
    unstable_poles: int | None = 0
    #: The size of its `realization`. Infinite if it has none.
    states: float = np.inf
    #: The number of delays that it weighs.
    taps: int = 0
    #: Why it may not hold the true part at every frequency, if there is cause to doubt it.
    caveat: str = ""

    @property
    def known(self) -> KnownBlock:
        return self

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
        """Return the block as a state-space model, or raise ValueError."""

    @abstractmethod
    def at(self, points: Array) -> Array:
        """Return the response at complex s or z, or raise ValueError if it is not known there."""

    def approximant(self) -> Realization | None:
        """Return a state-space model that is near it at low frequencies, if there is one."""
        return None

    def divided_difference(self) -> tuple[float, KnownBlock]:
        """Return ``(E(s) - E(0)) / s`` of a finite memory, or its like about z = 1.

        It comes as a factor and a block.
        """
        raise NotImplementedError

    def drift_beyond(self, w: float) -> float:
        """Bound how far apart two of its responses above the frequency w can lie."""
        return 0.0

    def phase_change(self, low: Array, high: Array) -> Array:
        """Return the angle by which its fastest term turns over each panel."""
        return np.zeros(low.shape)

    def explain_doubt(self, w: float) -> str:
        """Say why a loop could not be settled at the frequency w, if the block may be why."""
        return ""
