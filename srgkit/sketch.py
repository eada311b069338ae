"""One region in the making: traced, audited, and open to further refinement."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._common import Array, adjoint, finite_array, real_number, warn
from .dynamics import Dynamics
from .dynamics.statespace.realization import frequencies_between
from .oracles import FrequencyOracle, GainOracle, LMIOracle
from .oracles.frequency.passivity import UNBOUNDED, real_range, real_range_of_inverse
from .oracles.quadratic_forms import srg_points
from .regions import SRG, Origin, Piece, region_from
from .regions.piece import PLANE, carve, sides
from .regions.slack import Slack
from .tracing import Tracer

DEFAULT_TOL = 1e-3  # below a pixel in any picture
_FINEST_TOL = 1e-7  # squared gains have no more digits
_AUDITED_FREQUENCIES = 16  # a wrong bound shows at nearly any
_AUDITED_DIRECTIONS = 3  # each a step of the power method, towards the largest gain
_WITNESSES = 100  # frequencies that may refute an edge through 0
_NEAR_ZERO = 0.5  # in radii: nearer than this, inversion magnifies the error of a passive system
_CHEAP_STATES = 100  # up to here the inverse is examined even if the system is not passive
_AUDIT_WORK = 2e7  # floating-point operations, which limit the audit of a large model
_AUDIT_ROUNDOFF = 1e-7  # of the audit's own points
_AUDIT_SHARE = 0.1  # of the region's error, which makes room for more of that round-off
_HUGE = 1e100  # a response beyond this is at a pole, and cannot safely be squared
_MET = 1.001  # times tol: an error that would print as tol itself
_OFF_THE_GRID = 0.3  # of a panel, where no search has put a sample


class Sketch:
    """The SRG of a square description, as far as an oracle has been asked about it."""

    def __init__(
        self,
        dynamics: Dynamics,
        tracer: Tracer,
        hard: bool,
        origin: Origin,
        name: str | None,
        reached: float,
    ) -> None:
        self.dynamics, self.tracer, self.origin, self.name = dynamics, tracer, origin, name
        #: The relative error that tracing reached.
        self.reached = reached
        #: Whether delays were let fill their disks, of which a soft SRG has only the rims.
        self._is_filled = not hard and dynamics.stack is None and dynamics.lft.curve.ends_open
        self._true_points = _true_points(dynamics)

    @classmethod
    def traced(
        cls,
        dynamics: Dynamics,
        oracle: GainOracle,
        hard: bool,
        tol: float,
        origin: Origin,
        name: str | None = None,
    ) -> Sketch:
        """Refine to the relative error `tol`."""
        tracer = Tracer(oracle.probe(dynamics, hard), dynamics.frame)
        reached = tracer.trace(checked_tol(tol))
        if not _bound_real_parts(tracer, dynamics, hard):
            tracer.pin(lambda: _true_points(dynamics, _WITNESSES))
        return cls(dynamics, tracer, hard, origin, name, reached)

    @classmethod
    def swept(
        cls,
        dynamics: Dynamics,
        oracle: GainOracle,
        hard: bool,
        alphas: Array,
        origin: Origin,
        name: str | None = None,
    ) -> Sketch:
        """Ask about the given alphas alone."""
        finite = np.where(np.isinf(alphas), 0, alphas) if alphas.dtype.kind == "f" else alphas
        if finite_array(finite, "alphas").size == 0:
            raise ValueError("alphas is empty. Pass at least one, or leave it out.")
        tracer = Tracer(oracle.probe(dynamics, hard, fixed_alphas=True), dynamics.frame)
        tracer.sweep(alphas.real.astype(float))
        return cls(dynamics, tracer, hard, origin, name, 0.0)

    def region(self) -> SRG:
        """Return the region, or the whole plane with a warning if it fails its audit."""
        tracer, outer = self.tracer, self.tracer.outer
        if (lost := _lost_point(outer, self._true_points)) is not None:
            warn(
                f"The gain bounds leave out the true point {lost:.6g}, so the region is widened to "
                "the whole plane. A better conditioned realisation, or another oracle, would help."
            )
            return region_from((PLANE,), self.origin, name=self.name)
        # The points that guide the tracing of a set of models need not be those of any member.
        has_inner = tracer.found.has_points and not (self.dynamics.blocks or self._is_filled)
        return region_from(
            (outer,),
            replace(self.origin, pinned=tracer.found.is_pinned),
            inner=(tracer.inner,) if has_inner else None,
            annuli=tracer.annuli(),
            name=self.name,
        )

    def refine(self, goal: Slack) -> None:
        self.tracer.refine(goal)

    def warn_if_coarse(self, tol: float) -> None:
        if self._is_filled:
            warn(
                "The region is sound, but may be wider than the SRG: the delays share no period, "
                "and nothing rolls them off. Add a filter, or round the delays to three digits."
            )
        elif self.reached > _MET * tol and not self.tracer.outer.is_plane:
            warn(
                f"The region is sound, but its relative error is {self.reached:.2g} and not "
                f"{tol:g}: round-off or the oracle limits the gains. A better conditioned "
                "realisation, or a richer record, would help."
            )

    def warn_if_unbounded(self, hard: bool) -> None:
        """Say why a set of models has an unbounded region, unless an integrator plainly is why."""
        dynamics, outer = self.dynamics, self.tracer.outer
        blocks = dynamics.lft.known_blocks if dynamics.stack is None else []
        if caveat := max((block.caveat for block in blocks), default=""):
            warn(f"The region may lack the frequencies beyond the band, as {caveat}.")
            return
        if outer.is_bounded or not dynamics.blocks:
            return
        cause = dynamics.grounds.width_cause + " See diagnose()." * bool(
            dynamics.grounds.explain_width
        )
        integrates = dynamics.lft.curve.boundary_frequency is not None
        unstable = not dynamics.is_stable
        if any(block.is_declared for block in dynamics.lft.delta):
            if outer.is_plane:
                warn(
                    "The robust SRG is the whole plane: some member may not be stable, and no "
                    "static gain was found that stabilises all. Close the loop first, or narrow "
                    "the ranges and slopes."
                )
        elif outer.is_plane:
            if unstable and hard:
                cause = f"The best fit is unstable, and no static gain may stabilise it. {cause}"
            warn(f"The robust SRG is the whole plane. {cause}")
        elif not (integrates or (unstable and hard)):
            warn(f"The robust SRG is unbounded: the data allow a pole on the unit circle. {cause}")


def checked_tol(tol: float) -> float:
    tol = real_number(tol, "tol")
    if not _FINEST_TOL <= tol < 1:
        raise ValueError(
            f"tol is relative to the region's diameter and must be at least {_FINEST_TOL:g} "
            f"and below 1, not {tol:g}."
        )
    return tol


def is_built_in(oracle: GainOracle) -> bool:
    return type(oracle) in (FrequencyOracle, LMIOracle)


def origin_for(
    dynamics: Dynamics,
    oracle: GainOracle,
    kind: str,
    *,
    obstacle: str = "",
    stable_soft: bool = False,
) -> Origin:
    """Return what a region remembers of the description's grounds, and of its own `kind`."""
    grounds = dynamics.grounds
    guarantees = grounds.guarantees or grounds.presumed
    if not is_built_in(oracle):
        guarantees = (
            f"{'; '.join(guarantees)}, and if the bounds of {type(oracle).__name__} hold",
        )
    return Origin(
        kind=f"robust {kind}" if dynamics.blocks else kind,
        guarantees=guarantees,
        obstacle=grounds.obstacle or obstacle,
        stable_soft=stable_soft and not grounds.obstacle,
        computed=True,
        channels=frozenset([dynamics.channels]),
        dt=grounds.dt,
        risks=grounds.risks,
    )


def _bound_real_parts(tracer: Tracer, dynamics: Dynamics, hard: bool) -> bool:
    """Give the tracer exact edges through 0 and infinity, and say if it then needs no pin."""
    outer, points = tracer.outer, tracer.found.points
    if dynamics.blocks or outer.is_plane or not tracer.found.has_points or not outer.slack.floor:
        return False
    # A system that is not passive has a finite index mostly by rolling off as 1 / s.
    is_cheap = dynamics.stack is not None or dynamics.lft.core.states <= _CHEAP_STATES
    may_roll_off = is_cheap and not dynamics.grounds.dt
    is_one_sided = min(points.real.max(initial=0), -points.real.min(initial=0)) <= outer.error
    near = _NEAR_ZERO * outer.focus[1] if is_one_sided else outer.error * may_roll_off
    touches_zero = near and outer.distance(np.zeros(1, complex))[0] <= near
    through_zero = real_range_of_inverse(dynamics, hard) if touches_zero else UNBOUNDED
    through_infinity = UNBOUNDED if tracer.probe.pivot is None else real_range(dynamics, hard)
    if through_infinity != UNBOUNDED:
        tracer.known = _strip(*through_infinity)
    if through_zero != UNBOUNDED:
        tracer.known = tracer.known.meet(_strip(*through_zero).inverse()) or PLANE
    return (through_zero if tracer.probe.pivot is None else through_infinity) != UNBOUNDED


def _strip(low: float, high: float) -> Piece:
    return carve(holes=sides(low, high)) or PLANE


def _true_points(dynamics: Dynamics, most: int = _AUDITED_FREQUENCIES) -> Array:
    """Return some points of the SRG, worked out without any bound or any modal form."""
    if dynamics.stack is not None:
        responses = dynamics.stack[:: len(dynamics.stack) // most + 1]
    else:
        grid, m = dynamics.frequencies, dynamics.channels
        model = None if dynamics.lft.delta else dynamics.lft.core
        affordable = _AUDIT_WORK / (model.states + 1) ** 3 if model else np.inf
        panel = np.linspace(0, len(grid) - 2, int(np.clip(affordable, 2, most)))
        w = frequencies_between(grid[panel.astype(int)], grid[panel.astype(int) + 1], _OFF_THE_GRID)
        with np.errstate(all="ignore"):
            responses = (
                model.response(model.points(w)) if model else dynamics.responses(w)[:, :m, :m]
            )
    responses = np.where(np.abs(responses) < _HUGE, responses, np.nan)
    direction = np.cos(np.arange(m := responses.shape[-1]) ** 2)
    signals = [np.broadcast_to(direction, responses.shape[:2])]
    with np.errstate(all="ignore"):
        for matrices in [responses, adjoint(responses)] * (_AUDITED_DIRECTIONS - 1) * (m > 1):
            image = (matrices @ signals[-1][..., None])[..., 0]
            signals.append(image / np.abs(image).max(axis=1, keepdims=True))
        inputs = np.array(signals[::2])
        inputs = inputs / np.linalg.norm(inputs, axis=2, keepdims=True)
        points = srg_points(inputs.reshape(-1, m), (responses @ inputs[..., None]).reshape(-1, m))
    return points[np.isfinite(points)]


def _lost_point(outer: Piece, points: Array) -> complex | None:
    outside = points[~outer.covers(points)]
    if not len(outside):
        return None
    allowed = _AUDIT_SHARE * outer.slack.at(outside) + _AUDIT_ROUNDOFF * (
        np.abs(outside) + outer.focus[1]
    )
    lost = outside[outer.distance(outside) > allowed]
    return complex(lost[0]) if len(lost) else None
