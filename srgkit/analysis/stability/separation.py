"""The separation test: the inverse of the plant's hard SRG against minus the controller's."""

from __future__ import annotations

import numpy as np

from ...regions import origin_of, with_pieces
from ...regions.piece import Pieces
from ...regions.relations import closest_points
from ...regions.slack import Slack
from ..closed_loop import ILL_POSED, obstacle_clause
from .sides import LoopSide, check_compatible
from .verdict import FeedbackMargin

_ZOOMS = 6
_ROUNDOFF = 1e-10  # a distance this small beside its ends proves nothing
_SINGULAR = 1e-12

Pair = tuple[complex, complex]


def separated(
    plant: LoopSide, controller: LoopSide, tol: float, objection: str = ""
) -> FeedbackMargin:
    """Compare two parts. An `objection` stands against a certificate that they would give."""
    check_compatible(plant, controller)
    reason = _obstacle(plant, controller)
    if not reason:
        _zoom(plant, controller, tol)

    inverse, negated = plant.pieces(invert=True), controller.pieces(invert=False)
    distance, pair = separation(inverse, negated)
    origin = origin_of(plant.region).joined(origin_of(controller.region))
    meet_at_infinity = not any(all(p.is_bounded for p in side) for side in (inverse, negated))
    # A pinned edge may cross the other region out there, and a linear controller's own gain may
    # be what is infinite, which leaves the signals within the loop open.
    if meet_at_infinity and (origin.pinned or origin_of(controller.region).computed):
        reason = reason or (
            "both regions hold infinity, as when an integrator meets a plant with zero gain at "
            "some frequency. Pass linear parts as systems, and give a sector an upper slope"
        )
    if distance == 0 and pair:
        reason = reason or _meeting(plant, controller, pair)
    reason = reason or objection

    assumptions = [f"guarantee: {text}" for text in origin.claims]
    if any(part.sketch is None and part.feedthrough is None for part in (plant, controller)):
        assumptions.append("assumes: the loop is well-posed, and each region holds its part")
    if meet_at_infinity:
        assumptions.append("covers the output only: both regions hold infinity")
    distance = 0.0 if reason else distance
    return FeedbackMargin(
        certified=not reason,
        distance=distance,
        gain_bound=1 / distance if distance else np.inf,
        closest_points=pair,
        inverse_plant=with_pieces(plant.region.inverse() - plant.shift, inverse),
        negated_controller=with_pieces(-controller.region, negated),
        reason=reason,
        _assumptions=tuple(assumptions),
    )


def separation(these: Pieces, those: Pieces) -> tuple[float, Pair | None]:
    pair = closest_points(these, those)
    if pair is None:
        return np.inf, None
    distance = abs(pair[0] - pair[1])
    return (distance if distance > _ROUNDOFF * abs(pair[0]) else 0.0), pair


def _obstacle(plant: LoopSide, controller: LoopSide) -> str:
    """Return why no separation could certify this loop, if that is so."""
    for name, part in (("plant", plant), ("controller", controller)):
        if part.region.is_empty:
            return f"the {name}'s region is empty, so it describes no system"
        if obstacle := origin_of(part.region).obstacle:
            return obstacle_clause(name, obstacle)
    first, second = plant.feedthrough, controller.feedthrough
    if first is not None and second is not None and not plant.shift:
        loop = np.atleast_2d(np.dot(first, second))
        gaps = np.linalg.svd(np.eye(len(loop)) + loop, compute_uv=False)
        if gaps[-1] <= _SINGULAR * max(gaps[0], 1):
            return ILL_POSED
    return ""


def _meeting(plant: LoopSide, controller: LoopSide, pair: Pair) -> str:
    apart = separation(plant.estimate(invert=True), controller.estimate(invert=False))[0] > 0
    how = "come closer than can be resolved" if apart else "meet"
    reason = f"the regions {how}, near {pair[0].real:.4g} ± {pair[0].imag:.4g}j"
    has_infinite_gain = any(p.covers(np.zeros(1, complex))[0] for p in plant.pieces(invert=True))
    if has_infinite_gain and 0 in controller.region:
        return (
            f"{reason}. The plant's gain is unbounded, and the controller may have gain 0: an "
            "integrator, or an unstable plant, needs a sector with a positive lower slope"
        )
    return f"{reason}. Narrow the sector, or lower the loop gain"


def _zoom(plant: LoopSide, controller: LoopSide, tol: float) -> None:
    """Refine both sides about their closest points, until the distance is known to `tol`."""
    for _ in range(_ZOOMS if plant.sketch or controller.sketch else 0):
        proved, _ = separation(plant.pieces(invert=True), controller.pieces(invert=False))
        hoped, pair = separation(plant.estimate(invert=True), controller.estimate(invert=False))
        if pair is None or hoped - proved <= tol * hoped:
            return
        for part, point in zip((plant, controller), pair, strict=True):
            scale = point.imag + hoped
            goal = Slack.chordal(max(tol * hoped / 5, 2e-6 * scale), point.real, scale)
            part.refine(goal, invert=part is plant)
