"""One side of a loop, as the region that may stand for its hard SRG."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._common import Array
from ..dynamics import Matrices, Realization
from ..operators import ExtendedOperator, Operator, TruncatedOperator
from ..regions.piece import PLANE, Piece
from ..regions.relations import filled
from ..regions.slack import Slack
from ..regions.srg import SRG
from ..sources import FrequencyData, as_source
from ..tracing import SNAP, Tracer


class Part:
    """A plant or a controller. One that comes from a source can be refined where it matters."""

    def __init__(self, value: Any, tol: float, pad: bool) -> None:
        self.operator: Operator | None = None
        self.tracer: Tracer | None = None
        #: Outputs by inputs, before any padding. None if unknown or immaterial.
        self.shape: tuple[int, int] | None = None
        if isinstance(value, Real):
            value = SRG.disk(float(value), 0)
        if isinstance(value, SRG):
            self.region = _as_hard(value)
            return
        if not isinstance(value, Operator):
            source = as_source(value)
            self.shape = getattr(source, "shape", None)
            kind = ExtendedOperator if isinstance(source, FrequencyData) else TruncatedOperator
            value = kind(source, pad=pad)
        elif isinstance(value, ExtendedOperator) and value._purpose().get("stable_soft"):
            value = value._as_truncated()
        self.operator, self.tracer = value, value._trace(tol)
        value._warn_if_unbounded(self.tracer)
        self.region = value._region(self.tracer)

    @property
    def feedthrough(self) -> Array | None:
        """The instantaneous gain, if the part is one known linear system."""
        dynamics = self.operator and self.operator._dynamics
        if isinstance(dynamics, Realization):
            return dynamics.system.D
        if self.region._origin.obstacle:
            return None
        if isinstance(dynamics, Matrices):
            return dynamics.stack[0]
        left, _, right, height = self.region.bounds
        return np.array(left) if left == right and height == 0 else None

    def pieces(self, invert: bool) -> list[Piece]:
        """Return the inverse of the region, or its negative, with room for round-off."""
        pieces = self._guarded(self.region._pieces)
        return (
            self._guarded(p.inverse() for p in pieces) if invert else [p.affine(-1) for p in pieces]
        )

    def estimate(self, invert: bool) -> list[Piece]:
        """Return, like `pieces`, what is left if all the approximation error is taken away."""
        pieces = self.region._pieces if self.tracer is None else [self.tracer.inner]
        return [piece.inverse() if invert else piece.affine(-1) for piece in pieces]

    def refine(self, goal: Slack) -> None:
        """Refine the region to the slack `goal`, if there is an operator to ask."""
        if self.operator and self.tracer:
            self.tracer.refine(goal)
            self.region = self.operator._region(self.tracer)

    def _guarded(self, pieces: Iterable[Piece]) -> list[Piece]:
        # A pinned edge is only proved to lie within SNAP, and any other within round-off.
        origin = self.region._origin
        margin = 2 * SNAP if origin.pinned else 1e-14 * origin.computed
        return [piece.padded(margin * piece.size) or piece for piece in pieces]


def _as_hard(region: SRG) -> SRG:
    """A stable system's two maximum gains agree, so its soft discs bound its hard SRG."""
    if not region._origin.stable_soft:
        return region
    pieces = tuple(filled(piece) if piece.is_bounded else PLANE for piece in region._pieces)
    return SRG(pieces, None, replace(region._origin, stable_soft=False), name=region.name)


def check_compatible(plant: Part, controller: Part) -> None:
    """Refuse two sides that cannot be connected."""
    origin = plant.region._origin.joined(controller.region._origin)
    periods = sorted(origin.timebases - {-1.0})
    if 0 in origin.timebases and len(origin.timebases) > 1:
        raise ValueError(
            "The loop mixes the continuous and the discrete timebase. Sample the continuous part "
            "with control.c2d."
        )
    if periods and periods[-1] > 1.01 * periods[0]:
        raise ValueError(
            f"The loop mixes the timebases dt={periods[0]:g} and dt={periods[-1]:g}. Resample one "
            "part."
        )
    shapes = plant.shape, controller.shape
    if len(origin.channels) > 1 or (shapes[0] and shapes[1] and shapes[0] != shapes[1][::-1]):
        sizes = shapes if all(shapes) else sorted(origin.channels)
        raise ValueError(
            f"The sizes {' and '.join(map(str, sizes))} do not fit: the controller needs one input "
            "for each output of the plant, and one output for each input. A plain number stands "
            "for a gain of any size."
        )
