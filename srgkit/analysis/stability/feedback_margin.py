"""The certificate of a loop, by the separation of two SRGs (Chaffey, Forni and Sepulchre, 2023).

What is linear is first moved into the plant. The inverse of its hard SRG must then keep clear of
minus the rest's.
"""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any, overload

import numpy as np

from ..._common import holding_warnings, warn
from ...batch import for_each, is_batch
from ...dynamics import Dynamics, is_linear
from ...dynamics.statespace.realization import SINGULAR
from ...operators import Operator
from ...oracles import FrequencyOracle, GainOracle
from ...oracles.base import MAX
from ...oracles.frequency.robust.nonlinear import incremental_gains
from ...regions import SRG, origin_of, pieces_of, with_pieces
from ...regions.piece import Pieces
from ...regions.relations import closest_points
from ...regions.slack import Slack
from ...sketch import DEFAULT_TOL, Sketch, checked_tol
from ...sources.base import check_square, padded
from ...sources.connections import scaled
from ...sources.operands import Operand, operand_of
from ..closed_loop import ILL_POSED, obstacle_clause, reference_to_output
from .reasons import has_clearly_unstable_pole
from .sides import LoopSide, check_compatible, linear_operand, loop_sketch
from .verdict import SHIFTED_LABELS, FeedbackMargin, MarginList
from .zames_falb import margin_from_rest

_PICTURE_TOL = 5e-3  # about a pixel
_COSTLY_TOL = 1e-2  # with parameters or nonlinear parts. The distance is refined on its own.
_LOOSE = 1.02  # a bound this far above the largest gain that was attained earns a warning

_ZOOMS = 6  # each at least halves the doubt about the distance
_ROUNDOFF = 1e-10  # a distance this small beside its ends proves nothing

Pair = tuple[complex, complex]
_FINEST_ZOOM = 2e-6  # of the scale: finer goals are lost in round-off


@overload
def feedback_margin(  # type: ignore[overload-overlap]
    plant: list[Any] | Iterator[Any], controller: Any, *, tol: float = ..., pad: bool = ...
) -> MarginList: ...


@overload
def feedback_margin(
    plant: Any, controller: Any, *, tol: float = ..., pad: bool = ...
) -> FeedbackMargin: ...


def feedback_margin(
    plant: Any, controller: Any, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> FeedbackMargin | MarginList:
    """Try to certify the negative feedback loop ``y = P(r - C(y))``.

    If the inverse of the plant's hard SRG keeps a distance d from minus the controller's, the loop
    is stable and its gain from r to y is at most ``1 / d``. A linear controller is first moved into
    the plant, which makes the test exact. With a record or with uncertain parts, it covers every
    plant of the set.

    Either side may hold static nonlinearities. They are first tried with constant multipliers,
    which bound the incremental gain, and then with those of Zames and Falb, which bound the gain
    from rest. The result's `incremental` says which.

    A region given by hand must hold the hard SRG of a causal operator, as `SRG.sector` does for a
    saturation, and such a loop is assumed to be well-posed.

    Parameters
    ----------
    plant, controller : source, operator, python-control or SciPy system, matrix, number or SRG
        Pass systems and not their regions, which have lost their phase by frequency. The
        controller may be an ideal PD or PID, and `plant` may be a list of plants.
    tol : float
        The relative accuracy aimed at, for the regions and for the distance.
    pad : bool
        Whether to add zero channels to a source that is not square, if the other side is.

    Returns
    -------
    FeedbackMargin
        Or a list of them for a list of plants. That list is true if all are certified, and has
        their joint `certified` and worst `gain_bound`.

    See Also
    --------
    loop_margins : Gain, phase and delay margins, and the sensitivity peak.
    certified_gains

    Examples
    --------
    >>> s = control.tf("s")
    >>> sk.feedback_margin(2 / (10 * s + 1) * sk.delay(2), 1.25 + 0.125 / s).certified
    True
    >>> margin = sk.feedback_margin(3 / (s - 1), sk.SRG.sector(1, 2))
    >>> margin.certified, round(margin.gain_bound, 2)
    (True, 1.5)
    """
    tol = checked_tol(tol)
    if not is_batch(plant):
        return _margin(plant, controller, tol, pad)
    if not (plants := list(plant)):
        raise ValueError("The list of plants is empty. Pass at least one.")
    return MarginList(for_each(lambda each: _margin(each, controller, tol, pad), plants, "Loops"))


def _margin(plant: Any, controller: Any, tol: float, pad: bool) -> FeedbackMargin:
    oracle = next((side.oracle for side in (plant, controller) if isinstance(side, Operator)), None)
    if not (isinstance(plant, Real) and isinstance(controller, Real | SRG)):
        with holding_warnings() as messages:  # they come again if the sides are described again
            forward, backward = linear_operand(plant), linear_operand(controller)
        margin = _shifted(forward, backward, controller, oracle or FrequencyOracle(), tol, pad)
        if margin is not None:
            for message in dict.fromkeys(messages):
                warn(message)
            return margin
    return _separated(LoopSide(plant, tol, pad), LoopSide(controller, tol, pad), tol)


def _shifted(
    plant: Operand | None,
    linear: Operand | None,
    controller: Any,
    oracle: GainOracle,
    tol: float,
    pad: bool,
) -> FeedbackMargin | None:
    """Return the margin of the shifted loop, or None if the two sides must be taken as they are."""
    if plant is None:
        return None
    if linear is None:
        has_center = isinstance(controller, SRG) and controller and controller.is_bounded
        if not has_center or not plant.is_dynamic:
            return None
        return _about_center(_square(plant, pad), controller, oracle, tol)
    if not ((plant.is_dynamic and linear.is_dynamic) or linear.leads):
        return None
    if pad and any(operand.shape[0] == operand.shape[1] for operand in (plant, linear)):
        plant, linear = _square(plant, pad), _square(linear, pad)
    return _closed(plant, linear, oracle, tol)


def _closed(plant: Operand, controller: Operand, oracle: GainOracle, tol: float) -> FeedbackMargin:
    """Compare the SRG of ``P^-1 + C`` with 0, which is to bound the gain of the closed loop."""
    dynamics, reason = reference_to_output(plant, controller)
    if dynamics is not None and not is_linear(dynamics):
        square = padded(dynamics).lft
        if reason or not incremental_gains(square):
            return margin_from_rest(square, reason, tol)
    gain = _static_gain(controller)
    part, bound = LoopSide(SRG.sector(-np.inf, np.inf), tol), np.inf
    if dynamics is not None:
        # The region of a loop that has failed, or that is dear to trace, is only for the picture.
        aim = max(tol, _COSTLY_TOL if _is_costly(dynamics) else _PICTURE_TOL * bool(reason))
        with holding_warnings() as messages:
            part = LoopSide(loop_sketch(padded(dynamics), oracle, aim), tol, shift=gain or 0.0)
        for message in [] if reason else messages:
            warn(message)
    if not reason and part.sketch and part.region.is_bounded:
        bound = min(_peak(part.sketch, tol), part.region.max_gain())
        within = [piece.cut(discs=[(-bound, bound)]) or piece for piece in pieces_of(part.region)]
        part.region = with_pieces(part.region, within)
    elif not reason:
        reason = "the oracle found no bound on the gain of the closed loop. Try the default oracle"

    assumptions = [f"guarantee: {text}" for text in origin_of(part.region).claims]
    if dynamics is not None and not is_linear(dynamics):
        assumptions.insert(0, "incremental: the bound compares any two solutions")
    inverse, point = part.pieces(invert=True), SRG.disk(0.0 - part.shift, 0)
    return FeedbackMargin(
        certified=not reason,
        distance=1 / bound if bound else np.inf,
        gain_bound=bound,
        closest_points=_separation(inverse, pieces_of(point))[1],
        inverse_plant=with_pieces(part.region.inverse() - part.shift, inverse),
        negated_controller=point,
        reason=reason,
        _assumptions=tuple(assumptions),
        labels=SHIFTED_LABELS if gain is None else FeedbackMargin.labels,
    )


def _is_costly(dynamics: Dynamics) -> bool:
    return dynamics.stack is None and bool(dynamics.lft.parameters or dynamics.lft.nonlinearities)


def _about_center(
    plant: Operand, controller: SRG, oracle: GainOracle, tol: float
) -> FeedbackMargin | None:
    """Close the loop by the region's centre first, so that the controller sets the scale."""
    center = controller.enclosing_disk()[0]
    dynamics, _ = reference_to_output(plant, operand_of(center))
    if dynamics is None or plant.grounds.obstacle:
        return None
    part = LoopSide(loop_sketch(dynamics, oracle, tol), tol, shift=center)
    objection = ""
    if center in controller and has_clearly_unstable_pole(dynamics.lft):
        objection = f"its bounds fail their audit: the loop with the gain {center:g} is not stable"
    margin = _separated(part, LoopSide(controller, tol), tol, objection)
    if not margin and part.sketch and pieces_of(part.region)[0].is_plane:
        part.sketch.warn_if_unbounded(hard=True)
    return margin


def _peak(sketch: Sketch, tol: float) -> float:
    """Return a bound on the gain of an operator whose region is bounded."""
    accuracy = tol / 10 * sketch.tracer.frame[1]
    gains, points, _ = sketch.tracer.probe.ask(np.zeros(1), np.array([MAX]), np.array([accuracy]))
    attained = 0.0 if points is None or sketch.dynamics.blocks else abs(points[0])
    if gains[0] > (_LOOSE + tol) * attained > 0:
        cause = "round-off limits it. Try a better conditioned realisation"
        if np.isfinite(sketch.dynamics.lft.curve.folded_from):
            cause = "nothing rolls a delay off. A filter in the loop would help"
        warn(
            f"The gain bound {gains[0]:.4g} is sound, but the true gain may be as low as "
            f"{attained:.4g}: {cause}."
        )
    return float(gains[0])


def _static_gain(operand: Operand) -> float | None:
    """Return k if the operand is ``k I``."""
    if not operand.is_dynamic or operand.lft.has_timebase or operand.lft.delta or operand.leads:
        return None
    gain = operand.lft.core.D
    is_scalar = gain.shape[0] == gain.shape[1] and (gain == gain[0, 0] * np.eye(len(gain))).all()
    return float(gain[0, 0]) if is_scalar else None


def _square(operand: Operand, pad: bool) -> Operand:
    (p, m), size = operand.shape, max(operand.shape)
    if p == m:
        return operand
    if not pad:
        check_square(p, m)
    return scaled(np.eye(size, p), operand, np.eye(m, size))


def _separated(
    plant: LoopSide, controller: LoopSide, tol: float, objection: str = ""
) -> FeedbackMargin:
    """Compare two parts. An `objection` stands against a certificate that they would give."""
    check_compatible(plant, controller)
    reason = _obstacle(plant, controller)
    if not reason:
        _zoom(plant, controller, tol)

    inverse, negated = plant.pieces(invert=True), controller.pieces(invert=False)
    distance, pair = _separation(inverse, negated)
    origin = origin_of(plant.region).joined(origin_of(controller.region))
    meet_at_infinity = not any(all(p.is_bounded for p in side) for side in (inverse, negated))
    # A pinned edge may cross the other region out there, and a linear controller's own gain may
    # be what is infinite, which leaves the signals within the loop open.
    if meet_at_infinity and (origin.pinned or origin_of(controller.region).computed):
        reason = reason or (
            "both regions hold infinity, as when an integrator meets a plant with zero gain at "
            "some frequency. Pass linear parts as systems, and give a sector an upper slope"
        )
    overlap = False
    if distance == 0 and pair and not reason:
        overlap = not _separation(plant.estimate(invert=True), controller.estimate(invert=False))[0]
        reason = _meeting(plant, controller, pair, overlap)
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
        _shows_reason=overlap and pair is not None and pair[0] == pair[1],
    )


def _separation(these: Pieces, those: Pieces) -> tuple[float, Pair | None]:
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
        if gaps[-1] <= SINGULAR * max(gaps[0], 1):
            return ILL_POSED
    return ""


def _meeting(plant: LoopSide, controller: LoopSide, pair: Pair, overlap: bool) -> str:
    how = "meet" if overlap else "come closer than can be resolved"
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
        proved, _ = _separation(plant.pieces(invert=True), controller.pieces(invert=False))
        hoped, pair = _separation(plant.estimate(invert=True), controller.estimate(invert=False))
        if pair is None or hoped - proved <= tol * hoped:
            return
        for part, point in zip((plant, controller), pair, strict=True):
            scale = point.imag + hoped
            goal = Slack.chordal(max(tol * hoped / 5, _FINEST_ZOOM * scale), point.real, scale)
            part.refine(goal, invert=part is plant)
