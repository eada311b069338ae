"""The separation test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import rounded_up
from ..operators import DEFAULT_TOL
from ..regions.relations import Pieces, closest_points
from ..regions.slack import Slack
from ..regions.srg import SRG
from .parts import Part, check_compatible

if TYPE_CHECKING:
    from control import ControlPlot

_ZOOMS = 6
_ROUNDOFF = 1e-10  # a distance this small beside its ends proves nothing


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackMargin:
    """The result of `feedback_margin`. It is true if the loop is certified.

    Attributes
    ----------
    certified : bool
        Whether the loop is proved stable. False does not say that it is unstable.
    distance : float
        A lower bound on the distance between the two regions, or 0 if they cannot certify.
    gain_bound : float
        ``1 / distance``, a bound on the incremental gain from reference to output.
    closest_points : (complex, complex) or None
        The nearest points of `inverse_plant` and `negated_controller`.
    inverse_plant, negated_controller : SRG
        The regions compared.
    reason : str
        Why the loop is not certified. Empty if it is.
    """

    certified: bool
    distance: float
    gain_bound: float
    closest_points: tuple[complex, complex] | None
    inverse_plant: SRG
    negated_controller: SRG
    reason: str
    _assumptions: tuple[str, ...]

    def summary(self) -> str:
        """Return the verdict, the bound and what they rest on."""
        if not self.certified:
            return fill(f"Loop not certified: {self.reason}.", 88, subsequent_indent="  ")
        lines = [
            f"distance: {self.distance:.4g}",
            f"gain from reference to output: at most {rounded_up(self.gain_bound)}",
            *self._assumptions,
        ]
        indented = (fill(line, 88, initial_indent="  ", subsequent_indent="    ") for line in lines)
        return "\n".join(["Loop certified stable", *indented])

    def plot(self, **options: Any) -> ControlPlot:
        """Draw both regions and the gap between them. The options are those of `srg_plot`."""
        from .margin_plot import margin_plot

        return margin_plot(self, options)

    def __bool__(self) -> bool:
        return self.certified

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        if self.certified:
            return f"<FeedbackMargin: certified, gain at most {rounded_up(self.gain_bound)}>"
        return "<FeedbackMargin: not certified>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary())


def feedback_margin(
    plant: Any, controller: Any, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> FeedbackMargin:
    """Try to certify the negative feedback loop ``y = P(r - C(y))``.

    If the inverse of the plant's hard SRG keeps a distance d from minus the controller's, the loop
    is stable and its gain from r to y is at most ``1 / d``. The test is sufficient, not necessary.

    A region given by hand must hold the hard SRG of a causal operator, as `SRG.sector` does for a
    static slope-restricted map, and such a loop is assumed to be well-posed.

    Parameters
    ----------
    plant, controller : source, operator, python-control or SciPy system, matrix, number or SRG
        All but a region are refined where the two come closest.
    tol : float
        The relative accuracy aimed at, for the regions and for the distance.
    pad : bool
        Whether to make models square by adding zero inputs or outputs.

    Examples
    --------
    >>> margin = sk.feedback_margin(control.tf(3, [1, -1]), sk.SRG.sector(1, 2))
    >>> margin.certified, round(margin.gain_bound, 2)
    (True, 1.5)
    """
    forward, backward = Part(plant, tol, pad), Part(controller, tol, pad)
    check_compatible(forward, backward)
    reason = _obstacle(forward, backward)
    if not reason:
        _zoom(forward, backward, tol)

    inverse, negated = forward.pieces(invert=True), backward.pieces(invert=False)
    distance, pair = _separation(inverse, negated)
    origins = forward.region._origin, backward.region._origin
    meet_at_infinity = not any(all(p.is_bounded for p in side) for side in (inverse, negated))
    if meet_at_infinity and any(origin.computed for origin in origins):
        reason = reason or (
            "both regions hold infinity, as when an integrator meets a plant with zero gain at "
            "some frequency. For two models, try feedback_margin(plant * controller, 1)"
        )
    if distance == 0 and pair:
        apart = _separation(forward.estimate(invert=True), backward.estimate(invert=False))[0] > 0
        how = "come closer than can be resolved" if apart else "meet"
        reason = reason or f"the regions {how}, near {pair[0].real:.4g} ± {pair[0].imag:.4g}j"

    assumptions = [f"guarantee: {text}" for text in origins[0].joined(origins[1]).guarantees]
    if (forward.operator is None and forward.feedthrough is None) or (
        backward.operator is None and backward.feedthrough is None
    ):
        assumptions.append("assumes: the loop is well-posed, and each region holds its part")
    if meet_at_infinity:
        assumptions.append("covers the output only: both regions hold infinity")
    distance = 0.0 if reason else distance
    return FeedbackMargin(
        certified=not reason,
        distance=distance,
        gain_bound=1 / distance if distance else np.inf,
        closest_points=pair,
        inverse_plant=replace(forward.region.inverse(), _pieces=tuple(inverse)),
        negated_controller=replace(-backward.region, _pieces=tuple(negated)),
        reason=reason,
        _assumptions=tuple(assumptions),
    )


def _obstacle(plant: Part, controller: Part) -> str:
    """Return why no separation could certify this loop, if that is so."""
    for name, part in (("plant", plant), ("controller", controller)):
        if part.region.is_empty:
            return f"the {name}'s region is empty, so it describes no system"
        if obstacle := part.region._origin.obstacle:
            return f"the {name}'s SRG cannot give a certificate, as {obstacle}"
    first, second = plant.feedthrough, controller.feedthrough
    if first is not None and second is not None:
        loop = np.atleast_2d(np.dot(first, second))
        gaps = np.linalg.svd(np.eye(len(loop)) + loop, compute_uv=False)
        if gaps[-1] <= 1e-12 * max(gaps[0], 1):
            return "it is not well-posed, as I + D_plant D_controller is singular"
    return ""


def _separation(these: Pieces, those: Pieces) -> tuple[float, tuple[complex, complex] | None]:
    pair = closest_points(these, those)
    if pair is None:
        return np.inf, None
    distance = abs(pair[0] - pair[1])
    return (distance if distance > _ROUNDOFF * abs(pair[0]) else 0.0), pair


def _zoom(plant: Part, controller: Part, tol: float) -> None:
    """Refine both sides about their closest points, until the distance is known to `tol`."""
    for _ in range(_ZOOMS if plant.tracer or controller.tracer else 0):
        proved, _ = _separation(plant.pieces(invert=True), controller.pieces(invert=False))
        hoped, pair = _separation(plant.estimate(invert=True), controller.estimate(invert=False))
        if pair is None or hoped - proved <= tol * hoped:
            return
        for part, point in zip((plant, controller), pair, strict=True):
            scale = point.imag + hoped
            goal = Slack.chordal(max(tol * hoped / 5, 2e-6 * scale), point.real, scale)
            part.refine(goal.inverse() if part is plant else goal.affine(-1, 0))
