"""Any description as an interconnection, and back to the simplest kind that holds it."""

from dataclasses import replace

import numpy as np

from .._common import EPS
from ..grounds import Grounds
from .algebra import scaled
from .base import Dynamics, with_grounds
from .blocks.norm_bounded import NormBounded
from .lft import LFT
from .lti_model import LTIModel
from .matrices import Matrices
from .model_set import ModelSet

HIDDEN_MODE = (
    "it has a hidden mode that is not stable, such as a cancelled pole, which no feedback can "
    "reach. If the mode is an artefact, such as the factor s / s that python-control leaves in a "
    "quotient, remove it with control.minreal. Pass the factors of a transfer matrix apart"
)


def grounds_of(dynamics: Dynamics) -> Grounds:
    """Return the grounds, with the obstacle of a hidden mode if there is one."""
    grounds = dynamics.grounds
    if dynamics.hides_instability and not grounds.obstacle:
        return replace(grounds, obstacle=HIDDEN_MODE)
    return grounds


def banned(whole: LFT, obstacle: str = HIDDEN_MODE) -> LFT:
    """Return `whole` with an obstacle to a certificate."""
    return with_grounds(whole, whole.grounds.joined(Grounds(obstacle=obstacle)))


def as_lft(dynamics: Dynamics) -> LFT:
    """Return the same operator, or set, in the form that `algebra` connects."""
    if isinstance(dynamics, LFT):
        return dynamics
    if isinstance(dynamics, ModelSet):
        whole = dynamics.interconnection
    elif isinstance(dynamics, LTIModel):
        whole = LFT(dynamics.system, precision=dynamics.precision)
    else:
        z, w = np.subtract(dynamics.signal_maps.D.shape, dynamics.shape).tolist()
        balls = tuple(map(NormBounded, dynamics.blocks or [(w, z)] * bool(w)))
        whole = LFT(dynamics.signal_maps, balls, EPS, dynamics.is_bounded)
    grounds = grounds_of(dynamics)
    return whole if whole.grounds is grounds else with_grounds(whole, grounds)


def padded(dynamics: Dynamics) -> Dynamics:
    """Return the description with zero inputs or outputs added to make it square."""
    (p, m), size = dynamics.shape, max(dynamics.shape)
    if p == m:
        return dynamics
    if isinstance(dynamics, Matrices):
        return replace(dynamics, stack=np.eye(size, p) @ dynamics.stack @ np.eye(m, size))
    return simplified(scaled(np.eye(size, p), as_lft(dynamics), np.eye(m, size)))


def as_model(dynamics: Dynamics) -> LTIModel:
    """Return one known model as a state-space model, or raise ValueError if it has none."""
    if isinstance(dynamics, LTIModel):
        return dynamics
    return LTIModel.prepare(dynamics.signal_maps, as_lft(dynamics).precision)


def simplified(whole: LFT, shared_poles: bool = False) -> Dynamics:
    """Return a realisation if there is nothing but a core, and remove hidden unstable modes.

    Such a mode rules out a certificate, unless it is put down to `shared_poles`: the entries of a
    transfer matrix each bring a copy of a pole that they have in common.
    """
    if whole.delta and not whole.core.states:
        return whole
    model = LTIModel.prepare(whole.core, whole.precision)
    if shared_poles:
        model = replace(model, hides_instability=False, unreduced=None)
    model = with_grounds(model, whole.grounds)
    if not whole.delta:
        return model
    if not model.hides_instability and model.system.states == whole.core.states:
        return whole
    return replace(whole, core=model.system, grounds=grounds_of(model))
