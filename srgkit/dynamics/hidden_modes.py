"""The one policy on hidden modes.

A mode that is not stable, and that the inputs cannot move or the outputs cannot see, leaves the
response and becomes an obstacle among the grounds: the SRG is right, but certifies no loop. The one
exception is a spare copy of a pole that the entries of a transfer matrix have in common.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._common import Array
from ..grounds import Grounds
from . import algebra
from .lft import LFT, Dynamics, with_grounds
from .lti_model import LTIModel
from .statespace.realization import IllPosedError, Realization, append
from .statespace.spectrum import Spectrum

#: Its multiples make gains that fit no plant by accident.
GOLDEN = 0.6180339887

_HIDDEN_MODE = (
    "it has a hidden mode that is not stable, such as a cancelled pole, which no feedback can "
    "reach. If the mode is an artefact, such as the factor s / s that python-control leaves in a "
    "quotient, remove it with control.minreal. Pass the factors of a transfer matrix apart"
)
_LEFT_OUT = (
    "it leaves out a mode that may be unstable, which its inputs drive or its outputs see and no "
    "loop around it can reach. Select the channels that show it too, or close their loop first"
)


def grounds_of(dynamics: Dynamics) -> Grounds:
    """Return the grounds, with the obstacle of a hidden mode if one was found."""
    return dynamics.grounds.joined(Grounds(obstacle=_HIDDEN_MODE * dynamics.hides_instability))


def minimal(whole: LFT, shared_poles: bool = False) -> LFT:
    """Remove the core's hidden modes that are not stable. With `shared_poles` they are copies."""
    if whole.delta and not whole.core.states:
        return whole
    model = LTIModel.prepare(whole.core, whole.precision)
    if shared_poles:
        model = replace(model, hides_instability=False, unreduced=None)
    grounds = grounds_of(with_grounds(model, whole.grounds))
    if not whole.delta:
        return with_grounds(model, grounds)
    is_whole = not model.hides_instability and model.core.states == whole.core.states
    return whole if is_whole else with_grounds(whole.with_core(model.core), grounds)


def examined(entry: LFT) -> LFT:
    """Return an entry as `minimal`, and find too the modes that cancel across its blocks."""
    tidy = minimal(entry)
    return _with_obstacle(tidy, _HIDDEN_MODE) if tidy.delta and hides_unstable_mode(tidy) else tidy


def selected(whole: LFT, part: LFT) -> LFT:
    """Return some channels of `whole` without the rest, which is an obstacle if it can grow."""
    kept = algebra.without_idle_parts(part)
    if hides_unstable_mode(whole):
        return _with_obstacle(kept, _HIDDEN_MODE)
    loops = algebra.idle_loops(part)
    return _with_obstacle(kept, _LEFT_OUT) if any(map(_grows, loops)) else leaving_out(kept, loops)


def leaving_out(kept: LFT, loops: Iterable[LFT]) -> LFT:
    """Note those of these stable loops that wider ranges could make unstable."""
    uncertain = tuple(
        loop
        for loop in loops
        if loop.core.matrix.any() and any(block.is_declared for block in loop.delta)
    )
    return with_grounds(kept, kept.grounds.joined(Grounds(left_out=uncertain)))


def unstable_modes(whole: LFT) -> int:
    """Count the modes of the core alone that are not stable."""
    spectrum = Spectrum.of(whole.core.balanced().A, whole.core.discrete, whole.precision)
    return int(spectrum.not_stable.sum())


def _with_obstacle(whole: LFT, obstacle: str) -> LFT:
    return with_grounds(whole, whole.grounds.joined(Grounds(obstacle=obstacle)))


def _grows(loop: LFT) -> bool:
    """Say whether a loop may be unstable. An integrator that another channel shows does no harm."""
    if loop.unknowns:
        return not loop.is_robustly_stable
    if loop.known_blocks:
        return loop.curve.boundary_frequency is not None or bool(loop.curve.unstable_poles)
    spectrum = loop.curve.spectrum
    return bool((spectrum.not_stable & ~spectrum.marginal).any())


def hides_unstable_mode(whole: LFT) -> bool:
    """Say whether a mode of the core that is not stable fails to show, through blocks or not."""
    if not whole.core.states:
        return False
    model = LTIModel.prepare(whole.core, whole.precision)
    if model.hides_instability or not whole.delta:
        return model.hides_instability
    poles = model.spectrum.poles[model.spectrum.not_stable]
    return any(_hides(whole, pole) for pole in np.unique(poles[poles.imag >= 0]))


def _hides(whole: LFT, pole: complex) -> bool:
    """Test with each block replaced by a model that has its response at `pole`."""
    discrete, models = whole.core.discrete, []
    for k, block in enumerate(whole.delta):
        (p, m), gain = block.shape, _generic(block.shape, k)
        if block.known and block.memory and (value := block.known.at(np.array([pole]))[0]).any():
            gain = value
        if not gain.imag.any() or not pole.imag:
            models.append(Realization.static(gain.real))
            continue
        own = 0.0 if discrete else -abs(pole)
        residue = gain.imag / (1 / (pole - own)).imag
        direct = gain.real - residue * (1 / (pole - own)).real
        models.append(
            Realization(own * np.eye(m), np.eye(m), residue, direct.reshape(p, m), discrete)
        )
    try:
        frozen = whole.core.closed_by(append(models))
    except IllPosedError:
        return False
    return LTIModel.prepare(frozen, whole.precision).hides_instability


def _generic(shape: tuple[int, int], seed: int) -> Array:
    count = shape[0] * shape[1]
    return (0.2 + (GOLDEN * (seed * count + np.arange(1, count + 1)) ** 2) % 0.7).reshape(shape)
