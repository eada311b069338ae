"""A linear loop closed in state space, and what keeps it from being proved stable.

Closing it first makes integrators vanish, and keeps how the phases of plant and controller pair up
by frequency. An uncertain block stays in the closed loop, so a stable centre with a finite robust
gain proves every member stable.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..batch import is_batch
from ..dynamics import LFT, Dynamics, algebra
from ..dynamics.blocks.parameter import member_text
from ..dynamics.families.ranges import warn_of_many_parameters
from ..dynamics.families.rays import Singularity
from ..dynamics.hidden_modes import minimal
from ..dynamics.statespace.realization import IllPosedError, append
from ..dynamics.statespace.spectrum import margins, rates_of
from ..grounds import Timebase, frequency_unit, from_axis
from ..operators import Operator
from ..oracles import FrequencyOracle
from ..oracles.base import MAX
from ..regions import SRG
from ..sources.connections import fitted_for_loop, in_feedback, in_series
from ..sources.operands import Operand, constant, improper_error, operand_of, proper

ILL_POSED = "it is not well-posed, as I + D_plant D_controller is singular"

_MAX_EIGENVALUE_STATES = 250  # beyond this, poles are neither named nor audited
_CLEARLY_UNSTABLE = 1e-7  # relative to the fastest pole, which sets the round-off of them all
_ZERO_POLE = 1e-13  # beside the fastest: a slower pole is printed as 0


class ClosedLoop(NamedTuple):
    #: None if the loop has no solution.
    dynamics: Dynamics | None
    #: Why it is not proved stable, as a clause. Empty if it is.
    failure: str


def reference_to_output(plant: Operand, controller: Operand) -> ClosedLoop:
    """Return the map from r to y of ``y = P(r - C y)``."""
    return _closed(plant, controller, plant, controller)


def complementary_sensitivity(
    plant: Operand, controller: Operand, loop: Operand | None = None, *, nominal: bool = False
) -> ClosedLoop:
    """Return ``L (I + L)^-1``, whose modes are all those of the loop. By default `loop` is ``P C``.

    With `nominal`, only the centre of a set is judged.
    """
    loop = loop or loop_gain(plant, controller)
    return _closed(loop, constant(np.eye(loop.shape[0])), plant, controller, nominal)


def broken_at_both(plant: Operand, controller: Operand) -> LFT:
    """Return the complementary sensitivity at the plant's inputs and then at its outputs."""
    plant, controller = fitted_for_loop(plant, controller)
    # A filter that all channels share may move across the changes made there.
    plant = proper(plant._replace(leads=plant.leads + controller.leads))
    if plant.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    (p, m), eye = plant.shape, np.eye(sum(plant.shape))
    swap = np.block([[np.zeros((m, p)), -np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return algebra.connect([plant.lft, controller.lft], into=eye, out_of=-swap, loop=swap)


def one_loop(open_loop: LFT, loop: LFT, channel: int) -> tuple[LFT | None, LFT]:
    """Return one channel's loop gain with the others closed, if it has one, and its closed loop."""
    eye = np.eye(loop.channels)
    row = eye[[channel]]
    try:
        others = algebra.feedback(open_loop, LFT.constant(eye - row.T @ row))
    except IllPosedError:
        return None, algebra.scaled(row, loop, row.T)
    return algebra.scaled(row, others, row.T), algebra.scaled(row, loop, row.T)


def loop_gain(plant: Operand, controller: Operand) -> Operand:
    loop = in_series(*fitted_for_loop(plant, controller))
    if loop.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    return loop


def peaks(dynamics: Dynamics, shifts: ArrayLike, accuracy: float) -> Array:
    """Bound the norm of ``T - shift I`` for a stable loop, to `accuracy` relative to its size."""
    shifts, (_, radius) = np.array(shifts, float), dynamics.frame
    ask = FrequencyOracle().probe(dynamics, hard=False, fixed_alphas=True).ask
    return ask(shifts, np.full(len(shifts), MAX), np.full(len(shifts), accuracy * radius)).gains


def linear_side(value: Any, analysis: str) -> Operand:
    """Return a plant or a controller as an operand that a loop can be closed with."""
    if isinstance(value, SRG):
        raise TypeError(
            f"{analysis} needs linear systems, as a region has no phase by frequency. Pass the "
            "source itself, or use feedback_margin."
        )
    if is_batch(value):
        raise TypeError(
            f"{analysis} takes one system at a time: call it for each. Only feedback_margin takes "
            "a list of plants. For a transfer matrix, use sk.block."
        )
    operand = operand_of(value.source if isinstance(value, Operator) else value)
    if not operand.is_linear:
        raise TypeError(
            f"{analysis} needs linear systems, and {operand.text} has a nonlinear part, which has "
            "no phase or frequency response. Ask feedback_margin whether the loop is stable, and "
            "for its gain. For the margins of small signals, put a gain or a sk.parameter in the "
            "place of that part."
        )
    return operand._replace(body=operand.lft)


def obstacle_clause(side: str, obstacle: str) -> str:
    return obstacle and f"the {side}'s SRG cannot give a certificate, as {obstacle}"


def _closed(
    forward: Operand, backward: Operand, plant: Operand, controller: Operand, nominal: bool = False
) -> ClosedLoop:
    obstacle = obstacle_clause("plant", plant.grounds.obstacle)
    obstacle = obstacle or obstacle_clause("controller", controller.grounds.obstacle)
    try:
        loop = in_feedback(forward, backward, -1)
    except IllPosedError:
        return ClosedLoop(None, obstacle or ILL_POSED)
    if loop.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    if not loop.is_dynamic:
        return ClosedLoop(loop.body, obstacle)
    whole = loop.lft
    reduced = whole if whole.delta else minimal(whole)
    warn_of_many_parameters(whole)
    if any(block.is_declared for block in whole.delta) or nominal:
        obstacle = obstacle or _nominal_instability(whole)
        if obstacle or nominal:
            return ClosedLoop(whole, obstacle)
        return ClosedLoop(whole, _instability(linear := algebra.opened(whole), linear))
    return ClosedLoop(reduced, obstacle or _instability(reduced, whole))


def _nominal_instability(whole: LFT) -> str:
    if not whole.is_bounded:
        return _doubt(whole)
    if whole.is_stable and not has_clearly_unstable_pole(whole):
        return ""
    pole = _worst_pole(whole)
    if whole.curve.boundary_pole is not None and whole.known_blocks:
        return _doubt(whole)
    return (
        f"the closed loop has a pole that is not stable{pole and f', near {pole},'} with every "
        "slope and parameter in the middle of its range. Retune the controller"
    )


def singularity_text(found: Singularity, loop: LFT) -> str:
    """Say where a member of the loop has its pole, and which member that is."""
    parts = [member_text({each.name: each.at(t) for each, t in found.coordinates.items()})]
    kinds = {loop.unknowns[k].is_declared for k, ball in found.balls.items() if ball.any()}
    parts += ["some unmodelled dynamics"] * (True in kinds)
    parts += ["a plant that the data allow"] * (False in kinds)
    place = frequency_text(found.w, loop.grounds.dt)
    return f"a pole on the stability boundary at {place} for {' and '.join(filter(None, parts))}"


def frequency_text(w: float, dt: Timebase) -> str:
    return f"{float(from_axis(w, dt)):.3g} {frequency_unit(dt)}"


def _instability(loop: LFT, whole: LFT) -> str:
    """Judge a loop. Its poles are named from `whole`, which has the hidden ones too."""
    if loop.hides_instability:
        return (
            f"it has a hidden mode at {_worst_pole(whole)} that is not stable: a zero of one "
            "part cancels that pole of the other, so a signal inside the loop can grow to "
            "infinity. Avoid the cancellation"
        )
    if loop.delta and not loop.stays_finite:
        return _doubt(loop)
    if not loop.is_stable:
        return _known_instability(whole, on_boundary=not loop.stays_finite)
    if has_clearly_unstable_pole(whole):
        return (
            f"its bounds fail their audit: the loop's own eigenvalues hold {_worst_pole(whole)}. "
            "A better conditioned realisation would help"
        )
    return ""


def _known_instability(whole: LFT, on_boundary: bool) -> str:
    pole = _worst_pole(whole)
    if on_boundary and not has_clearly_unstable_pole(whole):
        return (
            f"the closed loop has a pole at {pole}, on the stability boundary as far as round-off "
            "can tell. Change the gain"
        )
    where = f"an unstable pole {'at' if whole.states < np.inf else 'near'} {pole}"
    if not pole:
        count = whole.curve.unstable_poles
        where = "an unstable pole" if count == 1 else f"{count or 'some'} unstable poles"
    subject = "with every plant that the data allow, the" if whole.blocks else "the"
    typical = " for a typical one" if whole.blocks and pole else ""
    return f"{subject} closed loop has {where}{typical}. Retune the controller"


def _doubt(whole: LFT) -> str:
    """Say why a pole on the stability boundary could not be ruled out."""
    if not whole.is_bounded:
        return f"the data put no bound on the plant. {whole.grounds.width_cause}".rstrip(".")
    w, dt = whole.boundary_pole or 0.0, whole.grounds.dt
    place = frequency_text(w, dt)
    if whole.curve.boundary_pole == np.inf and not dt:
        return (
            "a delay acts in a loop whose gain at infinite frequency is not below 1, which gives "
            "unstable poles at ever higher frequencies, if not for this delay then for one as "
            "close to it as you like. Filter the derivative, or lower the gain"
        )
    if whole.curve.ends_open and w >= whole.curve.folded_from:
        return (
            "its delays share no period and nothing rolls them off, which leaves the highest "
            "frequencies open. Filter the derivative, or round the delays to three digits"
        )
    if whole.curve.boundary_pole is not None and w >= whole.curve.folded_from > 0:
        return (
            "nothing rolls a delay off, and the loop gain stays too near 1 to settle the highest "
            "frequencies. Add a filter, or lower the gain"
        )
    if whole.curve.boundary_pole is not None:
        return (
            f"the closed loop has a pole on the stability boundary at {place}, as far as "
            "round-off can tell. Change the gain, or avoid cancelling an integrator"
        )
    if any(block.is_declared for block in whole.delta):
        found = whole.tiling.singularity if whole.parameters else None
        cause = f"a member of the set with an unstable loop cannot be ruled out, near {place}"
        if found and found.factor <= 1:
            cause = f"the loop has {singularity_text(found, whole)}"
        return f"{cause}. Retune the controller. robust_margin says how much of the set it can take"
    advice = "".join({block.explain_doubt(w): 0 for block in whole.known_blocks})
    if not advice and whole.curve.unstable_poles:
        # The centre of a set need not be its best fit, so the controller may be blameless.
        pole = _worst_pole(whole)
        return (
            f"the data allow a plant whose loop has an unstable pole{pole and f' at {pole}'}, and "
            f"are too vague at {place} to say so of every plant. Excite the plant more there, or "
            "lower the loop gain"
        )
    advice = advice or "Excite the plant more there, record for longer, or lower the loop gain."
    return f"the data are too vague at {place} to rule out an unstable loop. {advice}".rstrip(".")


def has_clearly_unstable_pole(whole: LFT) -> bool:
    """Check the centre of a loop by plain eigenvalues, where it has a state-space form."""
    poles = _poles(whole) if whole.states < np.inf else None
    if poles is None or not poles.size:
        return False
    return bool(-margins(poles, whole.core.discrete).min() > _CLEARLY_UNSTABLE * abs(poles).max())


def _worst_pole(whole: LFT) -> str:
    """Return the least stable pole as text, or nothing if the poles are out of reach."""
    poles = _poles(whole)
    if poles is None or not poles.size:
        return ""
    discrete = whole.core.discrete
    pole = poles[np.argmax(np.abs(poles) if discrete else poles.real)]
    if whole.known_blocks and margins(pole, discrete) > 0:  # an approximate delay has missed it
        return ""
    pole = pole * (abs(pole) > _ZERO_POLE * np.abs(poles).max())
    text = f"{pole.real + 0.0:.5g}" + (f" ± {abs(pole.imag):.4g}j" if pole.imag else "")
    return f"{'z' if discrete else 's'} = {text}"


def _poles(whole: LFT) -> Array | None:
    """Return the centre's poles, with a Padé approximation for each exact delay."""
    sizes = [block.states for block in whole.known_blocks if block.states < np.inf]
    if whole.known_blocks and whole.core.states + sum(sizes) > _MAX_EIGENVALUE_STATES:
        return None
    models = [model for block in whole.known_blocks if (model := block.approximant())]
    if len(models) < len(whole.known_blocks):
        return None
    try:
        system = whole.sorted_core.closed_by(append(models)) if models else whole.core
    except IllPosedError:
        return None
    # Fast sampling crowds the poles about 1, where only their distance from it keeps its digits.
    discrete = whole.core.discrete
    return np.linalg.eigvals(rates_of(system.A, discrete)).astype(complex) + discrete
