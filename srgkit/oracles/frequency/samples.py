"""The answer to queries at single frequencies, for one model or for a set of them.

The *value* of a query is its side times the squared gain, less the same for a response of 0. It is
convex in alpha, and each query is a search for the largest.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._common import TINY, Array, adjoint
from ...dynamics.curves.members import Blocks, disks, radii
from ..base import MIN, Queries
from ..quadratic_forms import Forms, moved_by, srg_points, touching_points
from .s_procedure import SProcedure

_HUGE = 1e100  # a radius that stands for infinity, and can still be squared
_LENT = 0.75  # of the room at the ends of a chord. They need the rest, with a shared multiplier.
_SIGNAL_SHARE = 0.1  # of the accuracy: the worst signals settle more slowly than their value
_SOLVED = 1e-9  # the misfit up to which the blocks can give an output exactly


class Samples(ABC):
    """A list of responses, or of sets of them."""

    responses: Array
    channels: int
    count: int
    #: The largest norm, which sets the round-off.
    size: float
    #: Whether every query can afford a value at every sample.
    is_cheap: bool

    @abstractmethod
    def values(self, index: Array, queries: Queries, enough: Array) -> Array:
        """Return an upper bound on the value of the query k at the sample ``index[k]``.

        It is within the query's accuracy, unless it is at most ``enough[k]``.
        """

    def rough_values(self, index: Array, alphas: Array, sides: Array) -> Array:
        """Return a quicker bound than `values`, if a table is not cheap."""
        raise NotImplementedError

    def table(self, alphas: Array, sides: Array) -> Array:
        """Bound the values of every query (rows) at every sample, for one or two channels.

        They are exact if that `is_cheap`.
        """
        raise NotImplementedError

    def chords_are_below(self, index: Array, queries: Queries, levels: Array, room: Array) -> Array:
        """Say if the value stays below the level from sample ``index[k]`` to the next.

        The way is the chord of the signal maps, whose members stay within a panel's remainder of
        the true ones. The two ends are known to have so much `room` below the level. The value is
        a quadratic, so its middle Bernstein coefficient may be above by their geometric mean.
        False means that it is not known.
        """
        return np.zeros(len(index), bool)

    def real_reach(self, responses: Array, alphas: Array) -> Array:
        """Return how far about each alpha the SRG of its response fills the real axis."""
        return np.zeros(len(alphas))

    @abstractmethod
    def touching_points(self, responses: Array, queries: Queries, gains: Array) -> Array:
        """Return the SRG point at which each response, of this kind, has its query's gain."""


class KnownSamples(Samples):
    def __init__(self, responses: Array) -> None:
        self.responses, self.forms = responses, Forms(responses, responses)
        self.count, self.channels = responses.shape[:2]
        self.is_cheap = self.channels <= 2

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        return float(np.linalg.norm(self.responses, axis=(1, 2)).max())

    def values(self, index: Array, queries: Queries, enough: Array) -> Array:
        alphas, sides, _ = queries
        if self.is_cheap:
            return self.forms.pairs(index, alphas, sides)
        # A test of a level costs a fraction of an eigenvalue.
        values, rest = enough.copy(), np.isinf(enough)
        rest[~rest] = ~self.forms.are_below(
            index[~rest], alphas[~rest], sides[~rest], enough[~rest]
        )
        values[rest] = self.forms.pairs(index[rest], alphas[rest], sides[rest])
        return values

    def rough_values(self, index: Array, alphas: Array, sides: Array) -> Array:
        values, is_low = np.empty(len(index)), (sides == MIN) & (np.abs(alphas) < self.size)
        values[~is_low] = self.forms.pairs(index[~is_low], alphas[~is_low], sides[~is_low])
        squares = self.forms.least_squared_gains(index[is_low], alphas[is_low])
        values[is_low] = alphas[is_low] ** 2 - squares
        return values

    def table(self, alphas: Array, sides: Array) -> Array:
        return self.forms.table(alphas, sides)

    def chords_are_below(self, index: Array, queries: Queries, levels: Array, room: Array) -> Array:
        return self._chords.are_below(index, *queries[:2], levels + np.sqrt(room[0] * room[1]))

    def touching_points(self, responses: Array, queries: Queries, gains: Array) -> Array:
        return touching_points(responses, *queries[:2])

    @cached_property
    def _chords(self) -> Forms:
        return Forms(self.responses[:-1], self.responses[1:])


class DiskSamples(Samples):
    """One channel with one uncertain number, whose responses fill a disk."""

    channels, is_cheap = 1, True

    def __init__(self, responses: Array) -> None:
        self.centers, radius = disks(responses)
        self.responses, self.radii = responses, np.minimum(radius, _HUGE)
        self.count, self.size = len(responses), float((np.abs(self.centers) + self.radii).max())

    def values(self, index: Array, queries: Queries, enough: Array) -> Array:
        return _disk_values(self.centers[index], self.radii[index], *queries[:2])

    def real_reach(self, responses: Array, alphas: Array) -> Array:
        centers, radii = disks(responses)
        half = np.sqrt(np.maximum(np.minimum(radii, _HUGE) ** 2 - centers.imag**2, 0))
        return np.maximum(half - np.abs(centers.real - alphas), 0)

    def table(self, alphas: Array, sides: Array) -> Array:
        return _disk_values(self.centers, self.radii, alphas[:, None], sides[:, None])

    def touching_points(self, responses: Array, queries: Queries, gains: Array) -> Array:
        return _at_gain(disks(responses)[0], queries.alphas, gains)


class SetSamples(Samples):
    """Any number of channels and uncertain blocks."""

    is_cheap = False

    def __init__(self, responses: Array, channels: int, blocks: Blocks) -> None:
        self.procedure = SProcedure(responses, channels, blocks)
        self.count, self.channels, self.responses = len(responses), channels, responses
        self.blocks, self.size = blocks, 1.0

    def rough_values(self, index: Array, alphas: Array, sides: Array) -> Array:
        center, spread = self._band
        return moved_by(center.rough_values(index, alphas, sides), spread[index], alphas, sides)

    def table(self, alphas: Array, sides: Array) -> Array:
        center, spread = self._band
        return moved_by(center.table(alphas, sides), spread, alphas[:, None], sides[:, None])

    def values(self, index: Array, queries: Queries, enough: Array) -> Array:
        return self.procedure.least_values(index, queries, enough)

    def chords_are_below(self, index: Array, queries: Queries, levels: Array, room: Array) -> Array:
        first, last = _LENT * room
        levels = levels + np.array([-first, np.sqrt(first * last), -last])
        return self.procedure.chords_are_below(index, queries, levels)

    def real_reach(self, responses: Array, alphas: Array) -> Array:
        """Take the input whose output the blocks bring to ``alpha u`` with the most to spare."""
        m, reach = self.channels, np.full(len(alphas), np.inf)
        effect, loop = responses[:, :m, m:], responses[:, m:, m:]
        units = np.linalg.pinv(effect)
        # As maps of u: the signals (z, w) that give y = alpha u, and their change with alpha.
        w = units @ (alphas[:, None, None] * np.eye(m) - responses[:, :m, :m])
        signals = np.hstack([responses[:, m:, :m] + loop @ w, w])
        slopes = np.hstack([loop @ units, units])
        w_signs, z_signs = (
            np.eye(len(each)).repeat(each, 1) for each in zip(*self.blocks, strict=True)
        )
        signs = np.hstack([z_signs, -w_signs])
        u = np.linalg.eigh(adjoint(signals) * signs.sum(axis=0) @ signals)[1][..., -1:]
        now, change = (signals @ u)[..., 0], (slopes @ u)[..., 0]
        for sign in signs:  # |z|^2 - |w|^2 is a quadratic in the change of alpha
            spare, slope, curve = (
                (a.conj() * b).real @ sign for a, b in ((now, now), (now, change), (change, change))
            )
            spare = np.maximum(spare, 0)
            root = np.abs(slope) + np.sqrt(slope**2 + spare * np.abs(curve)) + TINY
            reach = np.minimum(reach, spare / root)
        return reach * (np.abs(effect @ units - np.eye(m)).max(axis=(1, 2)) < _SOLVED)

    def touching_points(self, responses: Array, queries: Queries, gains: Array) -> Array:
        """The worst signals give the direction, and the gain makes up for their imbalance."""
        m, index = self.channels, np.arange(len(responses))
        worst = SProcedure(responses, m, self.blocks).worst_signals(
            index, queries._replace(accuracy=_SIGNAL_SHARE * queries.accuracy)
        )
        outputs = np.einsum("kij,kj->ki", responses[:, :m], worst)
        return _at_gain(srg_points(worst[:, :m], outputs), queries.alphas, gains)

    @cached_property
    def _band(self) -> tuple[KnownSamples, Array]:
        m = self.channels
        spread = np.minimum(radii(self.responses, (m, m), self.blocks), _HUGE)
        return KnownSamples(self.responses[:, :m, :m]), spread


def samples_of(responses: Array, channels: int, blocks: Blocks) -> Samples:
    """Return the samples of a model or a set, given the responses of its signal maps."""
    if not blocks:
        return KnownSamples(responses)
    if responses.shape[-1] == 2 and channels == 1:
        return DiskSamples(responses)
    return SetSamples(responses, channels, blocks)


def _at_gain(points: Array, alphas: Array, gains: Array) -> Array:
    """Move each point along its ray from alpha, to the distance `gains`."""
    rays = points.real - alphas + 1j * np.abs(points.imag)
    distances = np.abs(rays)
    return points.real + 1j * rays.imag + (gains - distances) * rays / (distances + TINY)


def _disk_values(centers: Array, radii: Array, alphas: Array, sides: Array) -> Array:
    x, height = centers.real, centers.imag**2
    distance = np.sqrt((x - alphas) ** 2 + height)
    radii = np.where(sides > 0, radii, np.minimum(radii, distance))
    return sides * (x * (x - 2 * alphas) + height + radii**2) + 2 * radii * distance
