"""Why a closed loop is not proved stable, as a clause that names the cause and a remedy."""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ...dynamics import LFT
from ...dynamics.blocks.parameter import member_text
from ...dynamics.families.rays import Singularity
from ...dynamics.statespace.realization import IllPosedError, append
from ...dynamics.statespace.spectrum import boundary_distances, rates_of
from ...grounds import Timebase, frequency_unit, from_axis

_MAX_EIGENVALUE_STATES = 250  # beyond this, poles are neither named nor audited
_CLEARLY_UNSTABLE = 1e-7  # relative to the fastest pole, which sets the round-off of them all
_ZERO_POLE = 1e-13  # beside the fastest: a slower pole is printed as 0


def nominal_instability(whole: LFT) -> str:
    """Judge the centre of a set alone."""
    if not whole.is_bounded:
        return _doubt(whole)
    if whole.is_stable and not has_clearly_unstable_pole(whole):
        return ""
    pole = _worst_pole(whole)
    if whole.curve.boundary_frequency is not None and whole.known_blocks:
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
    pole = f"a pole on the stability boundary at {frequency_text(found.w, loop.grounds.dt)}"
    if np.isinf(found.w) and not loop.grounds.dt:
        pole = "a pole that turns unstable by way of infinity"
    return f"{pole} for {' and '.join(filter(None, parts))}"


def frequency_text(w: float, dt: Timebase) -> str:
    return f"{float(from_axis(w, dt)):.3g} {frequency_unit(dt)}"


def instability(loop: LFT, whole: LFT) -> str:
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
    w, dt = whole.boundary_frequency or 0.0, whole.grounds.dt
    place = frequency_text(w, dt)
    if whole.curve.boundary_frequency == np.inf and not dt:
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
    if whole.curve.boundary_frequency is not None and w >= whole.curve.folded_from > 0:
        return (
            "nothing rolls a delay off, and the loop gain stays too near 1 to settle the highest "
            "frequencies. Add a filter, or lower the gain"
        )
    if whole.curve.boundary_frequency is not None:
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
    return bool(
        -boundary_distances(poles, whole.core.discrete).min() > _CLEARLY_UNSTABLE * abs(poles).max()
    )


def _worst_pole(whole: LFT) -> str:
    """Return the least stable pole as text, or nothing if the poles are out of reach."""
    poles = _poles(whole)
    if poles is None or not poles.size:
        return ""
    discrete = whole.core.discrete
    pole = poles[np.argmax(np.abs(poles) if discrete else poles.real)]
    if (
        whole.known_blocks and boundary_distances(pole, discrete) > 0
    ):  # an approximate delay has missed it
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
