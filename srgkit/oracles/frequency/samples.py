"""The answer to queries at single frequencies, for one model or for a set of them.

The *value* of a query is its side times the squared gain, less the same for a response of 0. It is
convex in alpha, and each query is a search for the largest.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._common import Array
from ...dynamics.curves.members import Blocks, disks, radii
from ..forms import Forms, moved_by, srg_points, touching_points
from .resolvents import Resolvents
from .s_procedure import SProcedure


class Samples(ABC):
    """A list of responses, or of sets of them."""

    responses: Array
    channels: int
    count: int
    #: The largest norm, which sets the round-off.
    size: float
    #: Whether every query can afford a value at every sample.
    is_cheap: bool
    rough_is_exact = True

    @abstractmethod
    def values(self, index: Array, alphas: Array, sides: Array, accuracy: Array) -> Array:
        """Return an upper bound on the value of the query k at the sample ``index[k]``."""

    def rough_values(self, index: Array, alphas: Array, sides: Array) -> Array:
        """Return a quicker bound than `values`, if there is one."""
        return self.values(index, alphas, sides, np.zeros(len(index)))

    def table(self, alphas: Array, sides: Array) -> Array:
        """Return the values of every query (rows) at every sample, if that `is_cheap`."""
        raise NotImplementedError

    def least_gains(self, alphas: Array) -> Array:
        """Return quick lower bounds on the minimum gain, for each alpha (rows) at every sample."""
        raise NotImplementedError

    def chords_are_below(self, index: Array, alphas: Array, sides: Array, levels: Array) -> Array:
        """Say if the value stays below the level from sample ``index[k]`` to the next.

        That may be taken for granted at both ends. False means that it is not known.
        """
        return np.zeros(len(index), bool)

    @abstractmethod
    def touching_points(self, responses: Array, alphas: Array, sides: Array, gains: Array) -> Array:
        """Return the SRG point at which each response, of this kind, has its query's gain."""


class KnownSamples(Samples):
    def __init__(self, responses: Array) -> None:
        self.responses, self.forms = responses, Forms(responses, responses)
        self.count, self.channels = responses.shape[:2]
        self.is_cheap = self.channels <= 2

    @property
    def size(self) -> float:  # type: ignore[override]
        return float(np.linalg.norm(self.responses, axis=(1, 2)).max())

    def values(self, index: Array, alphas: Array, sides: Array, accuracy: Array) -> Array:
        return self.forms.pairs(index, alphas, sides)

    def table(self, alphas: Array, sides: Array) -> Array:
        return self.forms.table(alphas, sides)

    def least_gains(self, alphas: Array) -> Array:
        return self._resolvents.least_gains(alphas)

    def chords_are_below(self, index: Array, alphas: Array, sides: Array, levels: Array) -> Array:
        # Along a chord the squared gain is a quadratic, which its Bernstein coefficients bound.
        return self._chords.are_below(index, alphas, sides, levels)

    def touching_points(self, responses: Array, alphas: Array, sides: Array, gains: Array) -> Array:
        return touching_points(responses, alphas, sides)

    @cached_property
    def _resolvents(self) -> Resolvents:
        return Resolvents(self.responses)

    @cached_property
    def _chords(self) -> Forms:
        return Forms(self.responses[:-1], self.responses[1:])


class DiskSamples(Samples):
    """One channel with one uncertain number, whose responses fill a disk."""

    channels, is_cheap = 1, True

    def __init__(self, responses: Array) -> None:
        self.centers, radius = disks(responses)
        self.responses, self.radii = responses, np.minimum(radius, 1e100)
        self.count, self.size = len(responses), float((np.abs(self.centers) + self.radii).max())

    def values(self, index: Array, alphas: Array, sides: Array, accuracy: Array) -> Array:
        return _disk_values(self.centers[index], self.radii[index], alphas, sides)

    def table(self, alphas: Array, sides: Array) -> Array:
        return _disk_values(self.centers, self.radii, alphas[:, None], sides[:, None])

    def touching_points(self, responses: Array, alphas: Array, sides: Array, gains: Array) -> Array:
        return _at_gain(disks(responses)[0], alphas, gains)


class SetSamples(Samples):
    """Any number of channels and uncertain blocks."""

    is_cheap = rough_is_exact = False

    def __init__(self, responses: Array, channels: int, blocks: Blocks) -> None:
        self.procedure = SProcedure(responses, channels, blocks)
        self.count, self.channels, self.responses = len(responses), channels, responses
        self.blocks, self.size = blocks, 1.0

    def rough_values(self, index: Array, alphas: Array, sides: Array) -> Array:
        center, spread = self._band
        return moved_by(center.forms.pairs(index, alphas, sides), spread[index], alphas, sides)

    def least_gains(self, alphas: Array) -> Array:
        center, spread = self._band
        return np.maximum(center.least_gains(alphas) - spread, 0)

    def values(self, index: Array, alphas: Array, sides: Array, accuracy: Array) -> Array:
        return self.procedure.least_values(index, alphas, sides, accuracy)

    def touching_points(self, responses: Array, alphas: Array, sides: Array, gains: Array) -> Array:
        """The worst signals give the direction, and the gain makes up for their imbalance."""
        m, index = self.channels, np.arange(len(responses))
        worst = SProcedure(responses, m, self.blocks).worst_signals(index, alphas, sides)
        outputs = np.einsum("kij,kj->ki", responses[:, :m], worst)
        return _at_gain(srg_points(worst[:, :m], outputs), alphas, gains)

    @cached_property
    def _band(self) -> tuple[KnownSamples, Array]:
        m = self.channels
        spread = np.minimum(radii(self.responses, (m, m), self.blocks), 1e100)
        return KnownSamples(self.responses[:, :m, :m]), spread


def samples_of_set(responses: Array, channels: int, blocks: Blocks) -> Samples:
    """Return the samples of a set, given the responses of its signal maps."""
    if responses.shape[-1] == 2 and channels == 1:
        return DiskSamples(responses)
    return SetSamples(responses, channels, blocks)


def _at_gain(points: Array, alphas: Array, gains: Array) -> Array:
    """Move each point along its ray from alpha, to the distance `gains`."""
    rays = points.real - alphas + 1j * np.abs(points.imag)
    distances = np.abs(rays)
    return points.real + 1j * rays.imag + (gains - distances) * rays / (distances + 1e-300)


def _disk_values(centers: Array, radii: Array, alphas: Array, sides: Array) -> Array:
    x, height = centers.real, centers.imag**2
    distance = np.sqrt((x - alphas) ** 2 + height)
    radii = np.where(sides > 0, radii, np.minimum(radii, distance))
    return sides * (x * (x - 2 * alphas) + height + radii**2) + 2 * radii * distance
