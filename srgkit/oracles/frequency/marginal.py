"""Models with poles on the stability boundary, such as integrators.

Their response is unbounded, but ``(G - pivot I)^-1`` is bounded for any real pivot outside the
soft SRG, and its SRG is the image of theirs under ``1 / (z - pivot)``.
"""

from functools import partial

import numpy as np

from ..._common import Array, warn
from ...dynamics import LTIModel
from ..base import MAX, MIN, Answer, trivial_gains
from .soft import Ask, SoftGains, no_bounds

_ROOMY = 0.1  # the chordal radius of a hole that ends the search for a better pivot
#: Pivots to try, in units of the frame: closely spaced near it, and then over many decades.
_POWERS = sorted([*range(-12, 13), *range(-60, -12, 4), *range(16, 41, 4)], key=abs)
_STEPS = [sign * 2.0**power for power in _POWERS for sign in (-1, 1)]


def find_pivot(model: LTIModel) -> tuple[float, LTIModel] | None:
    """Return a real point well outside the soft SRG and the inverse about it, if there is one."""
    center, scale = model.frame
    best, best_room = None, 0.0
    for tried, step in enumerate(_STEPS):
        pivot = center + 0.93 * step * scale  # off the round numbers that D tends to hold
        gaps = np.linalg.svd(model.system.D - pivot * np.eye(model.channels), compute_uv=False)
        if gaps[-1] <= 1e-6 * max(gaps[0], abs(pivot)):
            continue
        inverse = model.derive(model.system.inverse(pivot))
        if not inverse.is_marginal:
            room = 1 / (np.abs(inverse.frame).sum() * scale * (1 + step**2))
            if room > best_room:
                best, best_room = (pivot, inverse), room
        if best_room > _ROOMY / (1 + tried):
            break
    if best is None:
        warn(
            "The system has poles on the stability boundary, or too near it for round-off to "
            "tell, and no real point was found outside its SRG, so no gain is bounded. That is "
            "right for an undamped structure. For a high-order transfer function, give a better "
            "conditioned realisation, such as a cascade of second-order sections."
        )
    return best


def unbounded_gains(model: LTIModel) -> Ask:
    """Return a function that answers soft queries about the marginal `model` itself."""
    found = find_pivot(model)
    return partial(_gains_by_inverse, *found) if found else no_bounds


def _gains_by_inverse(
    pivot: float, inverse: LTIModel, alphas: Array, sides: Array, accuracy: Array
) -> Answer:
    # In continuous time, a singular feedthrough is a zero on the boundary, at infinity.
    system = inverse.system.to_continuous()
    gains = trivial_gains(sides)
    for k in np.flatnonzero(sides == MIN):
        try:
            shifted = inverse.derive(system.feedback(pivot - alphas[k]))
        except np.linalg.LinAlgError:
            continue
        if not shifted.is_marginal:
            size = np.abs(shifted.frame).sum()
            wanted = min(accuracy[k] * size**2, 1e-7 * size)
            peak = SoftGains(shifted)(np.zeros(1), np.array([MAX]), np.array([wanted])).gains[0]
            gains[k] = max(1 / peak - 1e-14 * (abs(pivot) + abs(alphas[k])), 0)
    return Answer(gains)
