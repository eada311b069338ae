"""One side of a loop, as a linear operand or as the region that may stand for its hard SRG."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..._common import Array
from ...dynamics import Dynamics
from ...operators import Operator, hard_subject, soft_subject, subject_of
from ...oracles import FrequencyOracle, GainOracle
from ...regions import SRG, Piece, origin_of, pieces_of, region_from
from ...regions.guard import guarded
from ...regions.piece import PLANE
from ...regions.relations import without_holes
from ...regions.slack import Slack
from ...sketch import Sketch, is_built_in
from ...sources import as_source, name_of
from ...sources.base import square_description
from ...sources.operands import Operand, operand_from, operand_of
from ...tracing import Tracer


class LoopSide:
    """A plant or a controller. One that comes from a source can be refined where it matters."""

    def __init__(self, value: Any, tol: float, pad: bool = False, shift: float = 0.0) -> None:
        """Take a number, a region, a sketch, an operator or anything that makes a source."""
        if isinstance(value, Real):
            value = SRG.disk(float(value), 0)
        self.sketch: Sketch | None = None
        if isinstance(value, SRG):
            self.region = _as_hard(value)
        else:
            self.sketch = value if isinstance(value, Sketch) else _sketch_of(value, tol, pad)
            self.region = self.sketch.region()
        #: The static gain around the part that `region` includes. Its inverse takes that off.
        self.shift = shift

    @property
    def tracer(self) -> Tracer | None:
        return self.sketch.tracer if self.sketch else None

    @property
    def feedthrough(self) -> Array | None:
        """The instantaneous gain, if the part is one known linear system."""
        dynamics = self.sketch.dynamics if self.sketch else None
        if dynamics and dynamics.stack is None and not dynamics.blocks:
            return dynamics.lft.core.D[: dynamics.channels, : dynamics.channels]
        if origin_of(self.region).obstacle:
            return None
        if dynamics and dynamics.stack is not None:
            return dynamics.stack[0]
        left, _, right, height = self.region.bounds
        return np.array(left) if left == right and height == 0 else None

    def pieces(self, invert: bool) -> list[Piece]:
        """Return the inverse of the part's SRG, or its negative, with room for round-off."""
        pieces = self._guarded(pieces_of(self.region))
        if not invert:
            return [piece.affine(-1) for piece in pieces]
        return self._unshifted(self._guarded(piece.inverse() for piece in pieces))

    def estimate(self, invert: bool) -> list[Piece]:
        """Return, like `pieces`, what is left if all the approximation error is taken away."""
        pieces = pieces_of(self.region) if self.tracer is None else [self.tracer.inner]
        if not invert:
            return [piece.affine(-1) for piece in pieces]
        return self._unshifted([piece.inverse() for piece in pieces])

    def refine(self, goal: Slack, invert: bool) -> None:
        """Refine to the slack `goal` about what `pieces` returns, if there is an oracle to ask."""
        if self.sketch:
            self.sketch.refine(
                goal.affine(1, self.shift).inverse() if invert else goal.affine(-1, 0)
            )
            self.region = self.sketch.region()

    def _unshifted(self, pieces: list[Piece]) -> list[Piece]:
        return [piece.affine(1, -self.shift) for piece in pieces] if self.shift else pieces

    def _guarded(self, pieces: Iterable[Piece]) -> list[Piece]:
        return guarded(pieces, origin_of(self.region))


def loop_sketch(
    dynamics: Dynamics, oracle: GainOracle, tol: float, name: str | None = None
) -> Sketch:
    """Trace the hard SRG, or for bare samples the soft one, which certifies nothing."""
    _, hard, origin = (hard_subject if dynamics.omega is None else soft_subject)(dynamics, oracle)
    return Sketch.traced(dynamics, oracle, hard, tol, origin, name)


def _sketch_of(value: Any, tol: float, pad: bool) -> Sketch:
    if isinstance(value, Operator):
        (dynamics, hard, origin), oracle = subject_of(value), value.oracle
        if origin.stable_soft:
            dynamics, hard, origin = hard_subject(dynamics, oracle)
        sketch = Sketch.traced(dynamics, oracle, hard, tol, origin, name_of(value.source))
    else:
        source, hard = as_source(value), True
        sketch = loop_sketch(
            square_description(source, pad), FrequencyOracle(), tol, name_of(source)
        )
    sketch.warn_if_coarse(tol)
    sketch.warn_if_unbounded(hard)
    return sketch


def linear_operand(value: Any) -> Operand | None:
    """Return a side of a loop as an operand to connect, or None if it must stay a region.

    A user's oracle may hold for its own operator only, so that stays a region too.
    """
    if isinstance(value, SRG):
        return None
    if not isinstance(value, Operator):
        return operand_of(value)
    dynamics, _, origin = subject_of(value)
    if not is_built_in(value.oracle) or origin.obstacle:
        return None
    return operand_from(dynamics, value.source)


def _as_hard(region: SRG) -> SRG:
    """A stable system's two maximum gains agree, so its soft discs bound its hard SRG."""
    origin = origin_of(region)
    if not origin.stable_soft:
        return region
    pieces = (without_holes(piece) if piece.is_bounded else PLANE for piece in pieces_of(region))
    return region_from(pieces, replace(origin, stable_soft=False), name=region.name)


def check_compatible(plant: LoopSide, controller: LoopSide) -> None:
    """Refuse two regions that cannot be connected."""
    origin = origin_of(plant.region).joined(origin_of(controller.region))
    if conflict := origin.timebase_conflict:
        raise ValueError(f"The loop {conflict}. Sample both parts at one period, with control.c2d.")
    origin.warn_of_unequal_periods()
    if len(origin.channels) > 1:
        raise ValueError(
            f"The sizes {' and '.join(map(str, sorted(origin.channels)))} do not fit: the "
            "controller needs one input for each output of the plant, and one output for each "
            "input. A plain number stands for a gain of any size."
        )
