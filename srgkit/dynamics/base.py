"""The description of a system that oracles work on."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, TypeVar

import numpy as np

from .._common import Array
from .grounds import Grounds
from .statespace import StateSpace, are_stable


class Band(NamedTuple):
    """The responses of a set of models, frequency by frequency."""

    #: The response of the set's centre, ``(frequencies, outputs, inputs)``.
    center: Array
    #: A bound on the distance of the others from it, in norm. It may be infinite.
    radius: Array


class Dynamics(ABC):
    """A linear operator, or a set of them, as a source describes it to an oracle.

    An oracle only ever gets a square one.

    Attributes
    ----------
    channels : int
        The number of outputs.
    grounds : Grounds
        What it rests on: its guarantees, its timebase and whatever rules out a certificate.

    See Also
    --------
    Source.describe, GainOracle

    Examples
    --------
    >>> dynamics = sk.examples.unstable_mimo().describe()
    >>> dynamics.shape, dynamics.is_stable, dynamics.nominal.A.shape
    ((2, 2), False, (4, 4))
    """

    channels: int
    grounds: Grounds = Grounds()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return self.channels, self.channels

    @property
    @abstractmethod
    def frame(self) -> tuple[float, float]:
        """A rough centre and radius of the SRG, or of its finite features."""

    @property
    @abstractmethod
    def signal_maps(self) -> StateSpace:
        """Matrices ``A, B, C, D`` from the state and ``(u, w)`` to the next state and ``(y, z)``.

        For a set of models, w and z are tied by ``|w| <= |z|``. One known model has neither.
        """

    @property
    def blocks(self) -> tuple[tuple[int, int], ...]:
        """The sizes of the parts of w and z. Each pair of parts is tied on its own."""
        return ()

    @property
    def is_bounded(self) -> bool:
        """Whether the data put a bound on the models."""
        return True

    @property
    def hides_instability(self) -> bool:
        """Whether the source had a mode that is not stable and does not show in its response."""
        return False

    @property
    def entry_error(self) -> float:
        """What a gain must allow for the error in the matrices of `signal_maps`."""
        return 0.0

    @property
    def is_stable(self) -> bool:
        """Whether the model, or the centre of the set, is stable."""
        return bool(are_stable(self.nominal.A, self.nominal.discrete))

    @property
    def nominal(self) -> StateSpace:
        """The model, or the centre of the set."""
        maps, (p, m) = self.signal_maps, self.shape
        return maps._replace(B=maps.B[:, :m], C=maps.C[:p], D=maps.D[:p, :m])

    def _responses(self, w: Array) -> Array:
        """Return the response of `signal_maps` at the frequencies w."""
        return self.signal_maps.response(self.signal_maps.points(w))


_D = TypeVar("_D", bound=Dynamics)


def with_grounds(dynamics: _D, grounds: Grounds) -> _D:
    """Return the same description, with all that it has cached, on other grounds."""
    twin = copy(dynamics)
    object.__setattr__(twin, "grounds", grounds)
    return twin


def band(dynamics: Dynamics, w: Array) -> Band:
    """Return the responses that a description allows at the frequencies w."""
    return band_of(dynamics._responses(w), dynamics.shape, dynamics.is_bounded)


def band_of(responses: Array, shape: tuple[int, int], is_bounded: bool = True) -> Band:
    """Return the band of a set, given the responses from ``(u, w)`` to ``(y, z)``."""
    p, m = shape
    center = responses[:, :p, :m]
    if center.shape == responses.shape:
        return Band(center, np.zeros(len(center)))
    into, out_of, loop = (
        norms(block) for block in (responses[:, p:, :m], responses[:, :p, m:], responses[:, p:, m:])
    )
    bounded = (loop < 1) & is_bounded
    radius = np.divide(into * out_of, 1 - loop, out=np.full(len(center), np.inf), where=bounded)
    return Band(center, radius)


def norms(matrices: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    rows, columns = matrices.shape[-2:]
    if min(rows, columns) <= 1:
        return np.linalg.norm(matrices, axis=(-2, -1))
    return np.linalg.norm(matrices, 2, axis=(-2, -1))


def frame_of(responses: Array, spread: Array | float = 0.0) -> tuple[float, float]:
    """Return a centre, and a radius that the SRG of sampled `responses` reaches from it."""
    p, m = responses.shape[-2:]
    means = np.trace(responses, axis1=1, axis2=2).real / m
    center = (means.min() + means.max()) / 2
    sizes = np.linalg.norm(responses - center * np.eye(p, m), axis=(1, 2)) / np.sqrt(m)
    return float(center), float((sizes + spread).max())


def frame_of_band(band: Band) -> tuple[float, float]:
    """Return the frame of a set. An unbounded one has its features where the data are good."""
    if np.isfinite(band.radius).all():
        return frame_of(band.center, band.radius / np.sqrt(band.center.shape[-1]))
    gains = norms(band.center)
    known = band.radius < gains
    return 0.0, float(np.quantile(gains[known], 0.75) if known.any() else np.median(gains)) or 1
