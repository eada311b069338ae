"""The certificate of a nonlinear loop by the multipliers of Zames and Falb (1968).

They use that each map is the same at all times, and bound the gain from rest. No increment is
bounded, so the loop has no SRG. What is shown is the multiplied loop, which must be passive.
"""

from __future__ import annotations

import numpy as np

from ..._common import Array, holding_warnings, norms
from ...dynamics import LFT, Grounds, Matrices, algebra
from ...dynamics.blocks.parameter import Parameter
from ...dynamics.curves.refinement import subdivided
from ...dynamics.families.rays import Rays
from ...oracles import FrequencyOracle
from ...oracles.frequency.robust.multipliers import Multipliers
from ...oracles.frequency.robust.nonlinear import NonlinearGains, Stability, stability
from ...regions import SRG
from ...sketch import Sketch, origin_for
from .reasons import frequency_text, singularity_text
from .verdict import SHIFTED_LABELS, FeedbackMargin

_LABELS = ("multiplied loop", "minus the multiplied nonlinearity")
_ON_THE_EDGE = 1 + 1e-7  # a slope this near to an end of its range is that end
_COARSEST = 1e-2  # of the gain. The basis of multipliers limits it more than that.
_PICTURE_TOL, _PICTURE_PARTS = 5e-3, 4  # about a pixel, from so many samples of each panel
_FROM_REST = (
    "not incremental: by a Zames-Falb multiplier, the bound compares a solution with rest, {}"
)
_ANY_REST = "at 0, or at the equilibrium of any constant load from which it starts"
_REST_AT_ZERO = "and only at 0, as it needs the map to be odd"


def margin_from_rest(loop: LFT, reason: str, tol: float) -> FeedbackMargin:
    """Judge a square closed loop that constant multipliers did not prove stable.

    A `reason` already stands against it.
    """
    reason, proof, bound = reason or _unstable_slopes(loop), None, np.inf
    critical = 1.0 if reason else _critical_frequency(loop)
    for odd in [] if reason else sorted({False, *(block.odd for block in loop.nonlinearities)}):
        basis = Multipliers.zames_falb(
            critical, loop.core.discrete, algebra.opened(loop).family.curve.folded_from, odd
        )
        proof = stability(loop, basis)
        if proof and proof.is_proved:
            bound = NonlinearGains(proof).peak(max(tol, _COARSEST))
            break
    if not reason and np.isinf(bound):
        place = frequency_text(proof.samples.w[0] if proof else critical, loop.grounds.dt)
        reason = (
            f"no multiplier was found that proves it, least of all near {place}. It may still be "
            "stable, as it seems to be with any constant slope. Narrow the slopes, or lower the "
            "loop gain"
        )
    is_odd = bool(proof and proof.system.basis.odd)
    return FeedbackMargin(
        certified=not reason,
        distance=1 / bound if bound else np.inf,
        gain_bound=bound,
        closest_points=None,
        inverse_plant=_multiplied_loop(proof, loop) if proof else SRG.sector(-np.inf, np.inf),
        negated_controller=SRG.sector(-np.inf if proof else 0, 0),
        reason=reason,
        _assumptions=(
            _FROM_REST.format(_REST_AT_ZERO if is_odd else _ANY_REST),
            *(f"guarantee: {text}" for text in loop.grounds.claims),
        ),
        labels=_LABELS if proof else SHIFTED_LABELS,
        _is_from_rest=True,
    )


def _unstable_slopes(loop: LFT) -> str:
    """Name constant slopes with which the loop is not stable, if a search finds some."""
    places = [k for k, block in enumerate(loop.delta) if not block.is_linear]
    numbers = [f" {k + 1}" * (len(places) > 1) for k in range(len(places))]
    taken = "'" * any(each.name.startswith("slope") for each in loop.parameters)
    slopes = (
        LFT.around(Parameter(f"slope{number}{taken}", *block.slopes))
        for number, block in zip(numbers, loop.nonlinearities, strict=True)
    )
    frozen = algebra.substituted(loop, dict(zip(places, slopes, strict=True)))
    found = Rays(frozen.family, (True,) * len(frozen.blocks)).from_corners()
    if not found or found.factor > _ON_THE_EDGE:
        return ""
    remedy = "Narrow the slopes, or retune the controller"
    is_low = all(t < 0 for each, t in found.coordinates.items() if each not in loop.parameters)
    if is_low and found.w < np.inf and min(block.slopes[0] for block in loop.nonlinearities) >= 0:
        remedy = (
            "An integrator, or an unstable plant, runs away while a slope is that low. Add "
            "anti-windup, or give the slopes that the signals really meet"
        )
    return f"with constant slopes the loop has {singularity_text(found, frozen)}. {remedy}"


def _critical_frequency(loop: LFT) -> float:
    """Return the frequency w at which the loop round the nonlinear blocks has most gain."""
    rest, m = algebra.opened(loop), loop.channels
    w = rest.curve.grid[1:-1] if len(rest.curve.grid) > 2 else np.ones(1)
    loops = rest.responses(w)[:, m : rest.channels, m : rest.channels]
    return float(w[np.abs(np.linalg.eigvals(np.abs(loops))).max(axis=1).argmax()])


def _multiplied_loop(proof: Stability, loop: LFT) -> SRG:
    """Return the SRG of ``M (I - N)(I + N)^-1`` at some frequencies, scaled to the gain 1."""
    system, m = proof.system, loop.channels
    grid = np.unique(np.append(system.cells.low[0], system.cells.high[0]))
    w = np.unique(subdivided(grid[:-1], grid[1:], _PICTURE_PARTS))
    units, own = system.units[m:], slice(m, system.size)
    loops: Array = system.family.at_corners(w)[..., own, own] * units[:, None] / units
    multipliers = system.basis.response(w) @ system.weights_of(proof.best[None])[0].T
    eye = np.eye(len(units))
    stack = multipliers[..., None] * (eye - loops) @ np.linalg.pinv(eye + loops)
    stack = stack.reshape(-1, *eye.shape)
    samples = Matrices(
        stack / norms(stack).max(), grounds=Grounds(("at sampled frequencies only",))
    )
    oracle, obstacle = FrequencyOracle(), "it is only the picture of a proof"
    origin = origin_for(samples, oracle, "soft SRG", obstacle=obstacle)
    with holding_warnings():
        return Sketch.traced(samples, oracle, False, _PICTURE_TOL, origin).region()
