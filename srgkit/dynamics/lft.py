"""The one description of a system, an LFT, and the interface that oracles see of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._common import EPS, Array, block_diagonal, in_batches, norms
from ..grounds import Grounds
from .blocks.base import Block, KnownBlock
from .blocks.nonlinearity import Nonlinearity
from .blocks.norm_bounded import NormBounded
from .blocks.parameter import Parameter, parameters_of
from .curve import Curve
from .curves.members import Coverage, cover, radii
from .families.family import Family
from .families.spliced import family_of
from .families.tiling import Tiling, tile
from .statespace.realization import (
    PAST_THE_CORNER,
    Realization,
    append,
    survey_frequencies,
    to_half_plane,
)

_MAX_REALISED_STATES = 64  # of a fitted difference equation, beyond which it stays an FIR filter
_MAX_EIGENVALUE_STATES = 40  # beyond this, counting turns is quicker than finding poles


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
    #: Plain matrices on the diagonal of the operator, if that is how it is known.
    stack: Array | None = None
    #: The frequency of each, in radians per unit of time, if they are samples of a response.
    omega: Array | None = None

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
        return self.lft.is_stable

    @cached_property
    def lft(self) -> LFT:
        """The same operator, or set, in the form that connections and the default oracle take."""
        z, w = np.subtract(self.signal_maps.D.shape, self.shape).tolist()
        delta = tuple(map(NormBounded, self.blocks or [(w, z)] * bool(w)))
        return LFT(self.signal_maps, delta, EPS, self.is_bounded, self.grounds)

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


@dataclass(frozen=True, eq=False, repr=False)
class LFT(Dynamics):
    """A linear fractional transformation (Zhou, Doyle and Glover, 1996).

    The last outputs of a state-space core drive the blocks of `delta`, which in turn drive its last
    inputs. The blocks take their ports in order. Build one with `constant`, `around` and `algebra`.
    """

    core: Realization
    delta: tuple[Block, ...] = ()
    #: The relative error of the core's entries.
    precision: float = EPS
    #: False if one of the blocks stands for data that put no bound on the models.
    bounded: bool = True
    grounds: Grounds = field(default_factory=Grounds)
    #: Gives the fitted models that a set was drawn about, those furthest out at some frequencies w.
    #: No connection keeps it.
    outermost: Callable[[Array], list[LFT]] | None = field(default=None, kw_only=True)

    @classmethod
    def constant(cls, matrix: Array) -> LFT:
        """Return a static gain, which suits either timebase."""
        return cls(Realization.static(matrix))

    @classmethod
    def around(cls, block: Block) -> LFT:
        """Return the description of `block` alone."""
        p, m = block.shape
        wires = np.block([[np.zeros((p, m)), np.eye(p)], [np.eye(m), np.zeros((m, p))]])
        return cls(Realization.static(wires, block.discrete is not False), (block,))

    def with_core(self, core: Realization, delta: Sequence[Block] | None = None) -> LFT:
        """Return another core on the same grounds, closed by the same blocks or by `delta`."""
        delta = self.delta if delta is None else tuple(delta)
        return LFT(core, delta, self.precision, self.bounded, self.grounds)

    def __repr__(self) -> str:
        size = "x".join(map(str, self.shape))
        return f"<LFT: {size}, {self.core.states} states, {len(self.delta)} blocks>"

    @property
    def lft(self) -> LFT:  # type: ignore[override]
        return self

    @cached_property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        rows, columns = self.core.D.shape
        return (
            rows - sum(block.shape[1] for block in self.delta),
            columns - sum(block.shape[0] for block in self.delta),
        )

    @property
    def channels(self) -> int:  # type: ignore[override]
        return self.shape[0]

    @cached_property
    def known_blocks(self) -> list[KnownBlock]:
        return [block.known for block in self.delta if block.known]

    @cached_property
    def blocks(self) -> tuple[tuple[int, int], ...]:  # type: ignore[override]
        return tuple(block.shape for block in self.unknowns)

    @cached_property
    def nonlinearities(self) -> list[Nonlinearity]:
        return [block for block in self.delta if isinstance(block, Nonlinearity)]

    @property
    def is_linear(self) -> bool:
        return not self.nonlinearities

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self.delta)

    @cached_property
    def unknowns(self) -> tuple[Block, ...]:
        return tuple(block for block in self.delta if not block.known)

    @cached_property
    def family(self) -> Family:
        """Its members. A nonlinear block counts here as the linear systems of its gain."""
        return family_of(self.curve, self.shape, self.unknowns)

    @cached_property
    def tiling(self) -> Tiling:
        """Cells on which every member's remainder is finite, if it `stays_finite`."""
        return tile(self.family)

    @cached_property
    def owners(self) -> tuple[Array, Array]:
        """The block of `delta` that each output of the core drives, and that each input is from.

        The LFT's own channels have -1.
        """
        sizes = np.array([self.shape, *(block.shape[::-1] for block in self.delta)])
        rows, columns = (np.repeat(np.arange(len(sizes)) - 1, counts) for counts in sizes.T)
        return rows, columns

    def ports(self, places: ArrayLike) -> tuple[Array, Array]:
        """Return the core's first output to each of these blocks, and its first input from it."""
        return np.searchsorted(self.owners[0], places), np.searchsorted(self.owners[1], places)

    @property
    def states(self) -> float:
        """The size of `signal_maps`. Infinite if a block has no state-space form."""
        return self.core.states + sum(block.states for block in self.known_blocks)

    @property
    def is_bounded(self) -> bool:
        return self.bounded

    @property
    def is_scalar(self) -> bool:
        """Whether it is linear with one channel in all blocks, so that its dual is the same."""
        return self.is_linear and {self.shape, *(block.shape for block in self.delta)} == {(1, 1)}

    @property
    def has_timebase(self) -> bool:
        return bool(self.core.states or self.known_blocks)

    @cached_property
    def sorted_core(self) -> Realization:
        """The core with the ports of the known blocks last, after (u, w) and (y, z)."""
        is_known = np.array([*(bool(block.known) for block in self.delta), False])
        rows, columns = (np.argsort(is_known[each], kind="stable") for each in self.owners)
        return self.core.select(rows, columns)

    @cached_property
    def signal_maps(self) -> Realization:
        if not self.known_blocks:
            return self.sorted_core
        return self.sorted_core.closed_by(append([e.realization() for e in self.known_blocks]))

    # The response

    @cached_property
    def curve(self) -> Curve:
        """The response from (u, w) to (y, z)."""
        curve = Curve(self.sorted_core, self.known_blocks, self.precision, uncertain=self.blocks)
        # The two sides of a fitted difference equation may cancel, which only its poles can show.
        is_fitted = self.blocks and any(block.taps > 1 for block in self.known_blocks)
        is_plain = self.shape == (1, 1) and not self.core.states
        is_small = self.states <= _MAX_REALISED_STATES
        if is_fitted and is_small and not is_plain and not curve.is_mild:
            return Curve(self.signal_maps, (), self.precision)
        return curve

    def responses(self, w: Array) -> Array:
        return self.curve.response(w)

    def at(self, points: Array) -> Array:
        """Return the centre's response at complex s or z. It is infinite at a pole."""
        (A, B, C, D, _), (p, m), n = self.sorted_core, self.shape, self.core.states
        w, z = np.sum([(0, 0), *self.blocks], axis=0)
        values = [block.at(points) for block in self.known_blocks]
        inner, outer = np.hstack([A, B[:, m + w :]]), np.hstack([C, D[:, m + w :]])
        gains = block_diagonal([np.zeros((len(points), 0, 0)), *values])
        responses = np.empty((len(points), p, m), complex)
        # The states and the blocks' outputs are solved for at once, as the core alone may have
        # a pole where the whole has none.
        for at in in_batches(len(points), (size := n + gains.shape[1]) ** 2):
            diagonal = np.where(np.arange(size) < n, points[at, None], 1)[:, None] * np.eye(size)
            loop = diagonal - np.pad(inner, [(0, size - n), (0, 0)])
            loop[:, n:] -= gains[at] @ outer[p + z :]
            drive = np.tile(np.pad(B[:, :m] + 0j, [(0, size - n), (0, 0)]), (len(loop), 1, 1))
            drive[:, n:] = gains[at] @ D[p + z :, :m]
            is_pole = (np.linalg.slogdet(loop)[0] == 0)[:, None, None]
            signals = np.linalg.solve(np.where(is_pole, np.eye(size), loop), drive)
            responses[at] = np.where(
                is_pole, complex(np.inf, np.nan), outer[:p] @ signals + D[:p, :m]
            )
        return responses

    @property
    def least_roundoff(self) -> float:
        """What the round-off in the core alone adds to the peak of the response."""
        form, (p, m) = self.curve.form, self.shape
        return float(form.roundoff[:, :p, :m].max()) if form else 0.0

    # Stability

    @property
    def is_stable(self) -> bool:
        return self.curve.unstable_poles == 0

    @property
    def is_robustly_stable(self) -> bool:
        """Whether the small-gain theorem proves all members stable, with one nonlinearity at most.

        Several of those need scalings that all frequencies share.
        """
        return len(self.nonlinearities) <= 1 and self.is_stable and self.stays_finite

    def have_stable_inverses(self, shifts: Array) -> Array:
        """Say for each shift whether the centre's ``G - shift I`` has a causal, stable inverse."""
        is_finite = self.curve.boundary_frequency is None
        if self.states <= _MAX_EIGENVALUE_STATES or not (is_finite or self.known_blocks):
            return self.nominal.have_stable_inverses(shifts)
        if is_finite:
            return self.curve.have_stable_inverses(shifts, self.channels)
        return np.array([bool((found := self.inverse(a)) and found.is_stable) for a in shifts])

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid of w that includes every resonance."""
        return (
            self.curve.frequencies if self.curve.boundary_frequency is not None else self.curve.grid
        )

    @property
    def grid(self) -> Array:
        """Frequencies between which every member's remainder is finite, if it `stays_finite`."""
        return self._coverage.grid

    @property
    def stays_finite(self) -> bool:
        """Whether it is proved that no member has a pole on the stability boundary."""
        return self._coverage.open_at is None

    @property
    def boundary_frequency(self) -> float | None:
        """A frequency w at which a member may have a pole, unless the set `stays_finite`."""
        return self._coverage.open_at

    @cached_property
    def _coverage(self) -> Coverage:
        curve = self.curve
        if not self.bounded or curve.boundary_frequency is not None:
            return Coverage(curve.frequencies, curve.boundary_frequency or 0.0)
        if not self.blocks:
            return Coverage(curve.grid, None)
        if self.parameters:
            return Coverage(curve.grid, self.tiling.open_at)
        return cover(curve.enclose, curve.grid, self.shape, self.blocks, curve.cost)

    @cached_property
    def frame(self) -> tuple[float, float]:
        if self.curve.boundary_frequency is None:
            return frame_of_band(band(self, self.frequencies))
        # An unbounded response has its features at its corners.
        gains = norms(band(self, PAST_THE_CORNER * self.curve.corners).center)
        return 0.0, float(np.sqrt(np.quantile(gains, 0.5, method="higher") * gains.max())) or 1

    def inverse(self, shift: float) -> LFT | None:
        """Return ``(G - shift I)^-1`` for each member G, or None if that is improper.

        Outputs beyond the number of inputs stay what they are.
        """
        m, columns = self.shape[1], self.core.D.shape[1]
        # With a new input v, u is whatever makes y - shift u equal v.
        A, B, C, D, discrete = self.core
        try:
            gain = np.linalg.inv(D[:m, :m] - shift * np.eye(m))
        except np.linalg.LinAlgError:
            return None
        of_state = -gain @ C[:m]
        of_input = np.hstack([gain, -gain @ D[:m, m:]])
        ports = np.diag(np.arange(columns) >= m)
        core = Realization(
            A + B[:, :m] @ of_state,
            B[:, :m] @ of_input + B @ ports,
            np.vstack([of_state, C[m:] + D[m:, :m] @ of_state]),
            np.vstack([of_input, D[m:, :m] @ of_input + D[m:] @ ports]),
            discrete,
        )
        return self.with_core(core)


_D = TypeVar("_D", bound=Dynamics)


def with_grounds(dynamics: _D, grounds: Grounds) -> _D:
    """Return the same description, with all that it has cached, on other grounds."""
    twin = copy(dynamics)
    vars(twin)["grounds"] = grounds
    if "lft" in vars(twin):
        vars(twin)["lft"] = with_grounds(dynamics.lft, grounds)
    return twin


def is_linear(dynamics: Dynamics) -> bool:
    return dynamics.stack is not None or dynamics.lft.is_linear


def band(dynamics: Dynamics, w: Array) -> Band:
    """Return the responses that a description allows at the frequencies w.

    Of real parameters it takes only the corners, so for those it is an estimate.
    """
    responses, (p, m) = dynamics.responses(w), dynamics.shape
    center = responses[:, :p, :m]
    if isinstance(dynamics, LFT) and dynamics.parameters:
        corners = corner_bands(dynamics, w)
        radius = (norms(corners.center - center) + corners.radius).max(axis=0)
    else:
        radius = radii(responses, (p, m), dynamics.blocks)
    return Band(center, np.where(dynamics.is_bounded, radius, np.inf))


def corner_bands(lft: LFT, w: Array) -> Band:
    """Return a band for each corner of the box of the real parameters, along a first axis."""
    responses, (p, m) = lft.family.at_corners(w), lft.shape
    return Band(responses[..., :p, :m], radii(responses, (p, m), lft.family.balls))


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
    known = (band.radius < gains) & (gains > EPS * gains.max())
    return 0.0, float(np.quantile(gains[known], 0.75) if known.any() else np.median(gains)) or 1
