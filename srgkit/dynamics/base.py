"""The description of a system that oracles work on."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._common import Array
from ..grounds import Grounds
from .curves.members import radii
from .statespace.realization import Realization, are_stable, survey_frequencies, to_half_plane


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
    def signal_maps(self) -> Realization:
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
    def nominal(self) -> Realization:
        """The model, or the centre of the set."""
        maps, (p, m) = self.signal_maps, self.shape
        return maps._replace(B=maps.B[:, :m], C=maps.C[:p], D=maps.D[:p, :m])

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid of w that includes every resonance."""
        A, _, _, _, discrete = self.signal_maps
        return survey_frequencies(to_half_plane(np.linalg.eigvals(A).astype(complex), discrete))

    def responses(self, w: Array) -> Array:
        """Return the response of `signal_maps`, with one matrix for each of the frequencies w.

        Parameters
        ----------
        w : 1-D array
            They stand for ``s = jw``, or in discrete time for ``z = (1 + jw) / (1 - jw)``.

        Returns
        -------
        (len(w), outputs, inputs) complex array

        Examples
        --------
        >>> sk.examples.lowpass().describe().responses(np.zeros(1)).real.round(2)
        array([[[1.02]]])
        """
        return self.signal_maps.response(self.signal_maps.points(w))


_D = TypeVar("_D", bound=Dynamics)


def with_grounds(dynamics: _D, grounds: Grounds) -> _D:
    """Return the same description, with all that it has cached, on other grounds."""
    twin = copy(dynamics)
    object.__setattr__(twin, "grounds", grounds)
    return twin


def band(dynamics: Dynamics, w: Array) -> Band:
    """Return the responses that a description allows at the frequencies w."""
    responses, (p, m) = dynamics.responses(w), dynamics.shape
    radius = radii(responses, (p, m), dynamics.blocks)
    return Band(responses[:, :p, :m], np.where(dynamics.is_bounded, radius, np.inf))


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
