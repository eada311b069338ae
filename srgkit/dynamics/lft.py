"""The general description: a state-space core with elements and uncertain blocks around it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import EPS, Array
from ..grounds import Grounds
from .base import Dynamics, band, frame_of_band, norms
from .blocks.base import KnownBlock
from .blocks.fir import FIR
from .blocks.norm_bounded import NormBounded
from .curves.members import Coverage, cover
from .response import Curve
from .statespace.realization import IllPosedError, Realization, append

_MAX_REALISED_STATES = 64


@dataclass(frozen=True, eq=False, repr=False)
class LFT(Dynamics):
    """A core whose last outputs drive `delta`, which in turn drive its last inputs.

    The parts take their ports in order. Build one with `of`, `around` and `algebra`.
    """

    core: Realization
    delta: tuple[KnownBlock | NormBounded, ...] = ()
    #: The relative error of the core's entries.
    precision: float = EPS
    #: False if one of the balls stands for data that put no bound on the models.
    bounded: bool = True
    grounds: Grounds = field(default_factory=Grounds)

    @classmethod
    def constant(cls, matrix: Array) -> LFT:
        """Return a static gain, which suits either timebase."""
        return cls(Realization.static(matrix))

    @classmethod
    def around(cls, part: KnownBlock | NormBounded) -> LFT:
        """Return the description of `part` alone."""
        p, m = part.shape
        wires = np.block([[np.zeros((p, m)), np.eye(p)], [np.eye(m), np.zeros((m, p))]])
        return cls(
            Realization.static(wires, isinstance(part, NormBounded) or part.discrete), (part,)
        )

    def __repr__(self) -> str:
        size = "x".join(map(str, self.shape))
        return f"<LFT: {size}, {self.core.states} states, {len(self.delta)} parts>"

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.core.D.shape
        return (
            rows - sum(part.shape[1] for part in self.delta),
            columns - sum(part.shape[0] for part in self.delta),
        )

    @property
    def channels(self) -> int:  # type: ignore[override]
        return self.shape[0]

    @property
    def known_blocks(self) -> list[KnownBlock]:
        return [part for part in self.delta if isinstance(part, KnownBlock)]

    @property
    def blocks(self) -> tuple[tuple[int, int], ...]:
        return tuple(part.shape for part in self.delta if isinstance(part, NormBounded))

    @property
    def is_bounded(self) -> bool:
        return self.bounded

    @property
    def has_timebase(self) -> bool:
        return bool(self.core.states or self.known_blocks)

    @cached_property
    def sorted_core(self) -> Realization:
        """The core with inputs (u, w, from the elements) and outputs (y, z, to the elements)."""
        is_element = [False] + [isinstance(part, KnownBlock) for part in self.delta]
        shapes = [self.shape[::-1]] + [part.shape for part in self.delta]
        columns, rows = (
            np.argsort(np.repeat(is_element, sizes), kind="stable")
            for sizes in zip(*shapes, strict=True)
        )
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
        filters = [e for e in self.known_blocks if isinstance(e, FIR)]
        states = self.core.states + sum(each.states for each in filters)
        # The two sides of a fitted difference equation cancel, which only its poles can show.
        is_fitted = self.blocks and any(len(each.delays) > 1 for each in filters)
        is_plain = self.shape == (1, 1) and not self.core.states
        if (
            is_fitted
            and not is_plain
            and filters == self.known_blocks
            and states <= _MAX_REALISED_STATES
        ):
            return Curve(self.signal_maps, (), self.precision)
        return Curve(self.sorted_core, self.known_blocks, self.precision)

    def responses(self, w: Array) -> Array:
        return self.curve.response(w)

    def at(self, points: Array) -> Array:
        """Return the centre's response at complex s or z. It is infinite at a pole."""
        (A, B, C, D, _), (p, m), n = self.sorted_core, self.shape, self.core.states
        w, z = np.sum([(0, 0), *self.blocks], axis=0)
        values = [element.at(points) for element in self.known_blocks]
        inner, outer = np.hstack([A, B[:, m + w :]]), np.hstack([C, D[:, m + w :]])
        responses = np.full((len(points), p, m), complex(np.inf, np.nan))
        # The states and the elements' outputs are solved for at once, as the core alone may have
        # a pole where the whole has none.
        for k, point in enumerate(points):
            gain = scipy.linalg.block_diag(np.zeros((0, 0)), *(value[k] for value in values))
            diagonal = np.diag(np.append(np.full(n, point), np.ones(len(gain))))
            with suppress(np.linalg.LinAlgError):
                signals = np.linalg.solve(
                    diagonal - np.vstack([inner, gain @ outer[p + z :]]),
                    np.vstack([B[:, :m], gain @ D[p + z :, :m]]),
                )
                responses[k] = outer[:p] @ signals + D[:p, :m]
        return responses

    @property
    def is_stable(self) -> bool:
        return self.curve.unstable_poles == 0

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid of w that includes every resonance."""
        return self.curve.frequencies if self.curve.boundary_pole is not None else self.curve.grid

    @property
    def grid(self) -> Array:
        """Frequencies between which every member's remainder is finite, if it `stays_finite`."""
        return self._coverage.grid

    @property
    def stays_finite(self) -> bool:
        """Whether it is proved that no member has a pole on the stability boundary."""
        return self._coverage.open_at is None

    @property
    def boundary_pole(self) -> float | None:
        """A frequency w at which a member may have a pole, unless the set `stays_finite`."""
        return self._coverage.open_at

    @cached_property
    def _coverage(self) -> Coverage:
        curve = self.curve
        if not self.bounded or curve.boundary_pole is not None:
            return Coverage(curve.frequencies, curve.boundary_pole or 0.0)
        if not self.blocks:
            return Coverage(curve.grid, None)
        return cover(curve.enclose, curve.grid, self.shape, self.blocks)

    @cached_property
    def frame(self) -> tuple[float, float]:
        if self.curve.boundary_pole is None:
            return frame_of_band(band(self, self.frequencies))
        # An unbounded response has its features at its corners. The factor keeps off the poles.
        gains = norms(band(self, 1.37 * self.curve.corners).center)
        return 0.0, float(np.sqrt(np.quantile(gains, 0.5, method="higher") * gains.max())) or 1

    def inverse(self, shift: float) -> LFT:
        """Return ``(G - shift I)^-1`` for each member G. Raises IllPosedError if it is improper.

        Outputs beyond the number of inputs stay what they are.
        """
        m, columns = self.shape[1], self.core.D.shape[1]
        # With a new input v, u is whatever makes y - shift u equal v.
        A, B, C, D, discrete = self.core
        try:
            gain = np.linalg.inv(D[:m, :m] - shift * np.eye(m))
        except np.linalg.LinAlgError:
            raise IllPosedError("The inverse is improper.") from None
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
        return replace(self, core=core)
