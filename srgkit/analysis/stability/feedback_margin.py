"""The certificate of a loop: move what is linear into the plant, and separate it from the rest."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any, overload

import numpy as np

from ..._common import holding_warnings, warn
from ...batch import for_each, is_batch
from ...dynamics import LFT, Matrices
from ...dynamics.conversion import as_lft, padded
from ...operators import Operator
from ...oracles import FrequencyOracle, GainOracle
from ...oracles.base import MAX
from ...regions import SRG, origin_of, pieces_of, with_pieces
from ...sketch import DEFAULT_TOL, Sketch, checked_tol
from ...sources.base import check_square
from ...sources.connections import scaled
from ...sources.operands import Operand, operand_of
from ..closed_loop import has_clearly_unstable_pole, reference_to_output
from .separation import separated, separation
from .sides import LoopSide, linear_operand, loop_sketch
from .verdict import FeedbackMargin, MarginList

_SHIFTED_LABELS = ("inverse plant plus controller", "critical point")
_PICTURE_TOL = 5e-3
_LOOSE = 1.02  # a bound this far above the largest gain that was attained earns a warning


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
    the plant, which makes the test exact. With a record, it covers every plant the record allows.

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
        with holding_warnings() as messages:
            forward, backward = linear_operand(plant), linear_operand(controller)
        margin = _shifted(forward, backward, controller, oracle or FrequencyOracle(), tol, pad)
        if margin is not None:
            for message in dict.fromkeys(messages):
                warn(message)
            return margin
    return separated(LoopSide(plant, tol, pad), LoopSide(controller, tol, pad), tol)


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
        if not has_center or isinstance(plant.body, Matrices):
            return None
        return _about_center(_square(plant, pad), controller, oracle, tol)
    if any(isinstance(term.body, Matrices) for term in (plant, linear)) and not linear.leads:
        return None
    if pad and any(term.shape[0] == term.shape[1] for term in (plant, linear)):
        plant, linear = _square(plant, pad), _square(linear, pad)
    return _linear(plant, linear, oracle, tol)


def _linear(plant: Operand, controller: Operand, oracle: GainOracle, tol: float) -> FeedbackMargin:
    """Compare the SRG of ``P^-1 + C`` with 0, which is to bound the gain of the closed loop."""
    dynamics, reason = reference_to_output(plant, controller)
    gain = _static_gain(controller)
    part, bound = LoopSide(SRG.sector(-np.inf, np.inf), tol), np.inf
    if dynamics is not None:
        # The region of a loop that has failed is only for the picture.
        aim = max(tol, _PICTURE_TOL) if reason else tol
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

    inverse, point = part.pieces(invert=True), SRG.disk(0.0 - part.shift, 0)
    return FeedbackMargin(
        certified=not reason,
        distance=1 / bound if bound else np.inf,
        gain_bound=bound,
        closest_points=separation(inverse, pieces_of(point))[1],
        inverse_plant=with_pieces(part.region.inverse() - part.shift, inverse),
        negated_controller=point,
        reason=reason,
        _assumptions=tuple(f"guarantee: {text}" for text in origin_of(part.region).claims),
        **({"labels": _SHIFTED_LABELS} if gain is None else {}),
    )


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
    if center in controller and has_clearly_unstable_pole(as_lft(dynamics)):
        objection = f"its bounds fail their audit: the loop with the gain {center:g} is not stable"
    margin = separated(part, LoopSide(controller, tol), tol, objection)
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
        if np.isfinite(as_lft(sketch.dynamics).curve.folded_from):
            cause = "nothing rolls a delay off. A filter in the loop would help"
        warn(
            f"The gain bound {gains[0]:.4g} is sound, but the true gain may be as low as "
            f"{attained:.4g}: {cause}."
        )
    return float(gains[0])


def _static_gain(term: Operand) -> float | None:
    """Return k if the term is ``k I``."""
    body = term.body
    if not isinstance(body, LFT) or body.has_timebase or body.delta or term.leads:
        return None
    gain = body.core.D
    is_scalar = gain.shape[0] == gain.shape[1] and (gain == gain[0, 0] * np.eye(len(gain))).all()
    return float(gain[0, 0]) if is_scalar else None


def _square(term: Operand, pad: bool) -> Operand:
    (p, m), size = term.shape, max(term.shape)
    if p == m:
        return term
    if not pad:
        check_square(p, m)
    return scaled(np.eye(size, p), term, np.eye(m, size))
