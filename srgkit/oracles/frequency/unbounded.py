"""Responses that may be unbounded, by a pole on the stability boundary or by vague data.

``(G - pivot I)^-1`` is bounded for any real pivot outside the soft SRG, and its SRG is the image of
that of G under ``1 / (z - pivot)``.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np

from ..._common import CACHED, EPS, SMALL, Array, in_batches, warn
from ...dynamics import LFT
from ...dynamics.curves.members import radii
from ...dynamics.statespace.realization import PAST_THE_CORNER, frequencies_between
from ..base import MAX, MIN, Answer, Ask, no_bounds, trivial_gains

#: Pivots to try, in radii of the frame: closely spaced near it, and then over many decades. They
#: keep off the round numbers that a feedthrough tends to hold.
_POWERS = sorted([*range(-12, 13), *range(-60, -12, 4), *range(16, 41, 4)], key=abs)
_STEPS = 0.93 * np.outer(2.0 ** np.array(_POWERS), [-1, 1]).ravel()
_NEAR_STEPS = 50  # further out, the round-off of a loop through blocks could pass for damping
_SCOUTING_FREQUENCIES = 100  # they only save tries, so a few do
_ROOMY = 0.1  # the chordal radius of a hole that ends the search for a better pivot
_FAILED_SETS = 4  # samples show nearly all that can go wrong with a set, and each try is dear
_ON_THE_FEEDTHROUGH = 1e-6  # a pivot this near to one of its gains would lose too many digits
_ROUNDOFF = 64 * EPS  # of a shift and an inversion
_COARSEST = 1e-7  # the accuracy of the gain of an inverse, beside its size


def find_pivot(
    lft: LFT, is_usable: Callable[[LFT], bool] = attrgetter("stays_finite")
) -> tuple[float, LFT] | None:
    """Return a real point well outside the soft SRG and the inverse about it, if there is one."""
    if not lft.is_bounded:
        return None
    (center, scale), m = lft.frame, lft.channels
    best, best_room, failures, samples = None, 0.0, 0, _scouting_samples(lft)
    for tried, step in enumerate(_STEPS[: _NEAR_STEPS if lft.delta else None]):
        if best_room * tried > _ROOMY or (lft.blocks and failures >= _FAILED_SETS):
            break
        pivot, to_chordal = center + scale * step, 1 / (scale * (1 + step**2))
        gaps = np.linalg.svd(lft.core.D[:m, :m] - pivot * np.eye(m), compute_uv=False)
        is_apart = gaps[-1] > _ON_THE_FEEDTHROUGH * max(gaps[0], abs(pivot))
        if is_apart and to_chordal * _least_gains(lft, samples, np.array([pivot])) > best_room:
            # Samples do not show stability, which a nonlinear loop needs and is quick to test.
            if (inverse := lft.inverse(pivot)) and not (lft.is_linear or inverse.is_stable):
                continue
            if not (inverse and is_usable(inverse)):
                failures += 1
            elif (room := to_chordal / np.abs(inverse.frame).sum()) > best_room:
                best, best_room = (float(pivot), inverse), room
    if best is None and not lft.blocks:
        warn(
            "The system has poles on the stability boundary, or too near it for round-off to "
            "tell, and no real point was found outside its SRG, so no gain is bounded. That is "
            "right for an undamped structure. Otherwise, look for such a pole that a zero cancels, "
            "or give a better conditioned realisation, such as a cascade of second-order sections."
        )
    return best


def with_infinity(ask: Ask, alphas: Array, sides: Array, accuracy: Array) -> Answer:
    """Keep the 0 of an inverse, which rounding may have moved a marginal pole's image away from."""
    answer = ask(alphas, sides, accuracy)
    return answer._replace(gains=np.abs(np.maximum(sides * answer.gains, sides * np.abs(alphas))))


def gains_by_inverses(lft: LFT, gains_of: Callable[[LFT], Ask | None]) -> Ask:
    """Return a function that answers queries about `lft` itself, by `gains_of` an inverse each."""
    inverse_about, pivot = lft.inverse, 0.0
    if not lft.delta:
        if (found := find_pivot(lft)) is None:
            return no_bounds
        pivot, inverse_about = found[0], partial(_moved_inverse, *found)
    samples = _scouting_samples(lft)

    def ask(alphas: Array, sides: Array, accuracy: Array) -> Answer:
        gains, asked = trivial_gains(sides), np.flatnonzero(sides == MIN)
        for k in asked[_least_gains(lft, samples, alphas[asked]) > 0]:
            if (inverse := inverse_about(alphas[k])) and (soft := gains_of(inverse)):
                size = np.abs(inverse.frame).sum()
                wanted = np.array([min(accuracy[k] * size, _COARSEST) * size])
                peak = soft(np.zeros(1), np.array([MAX]), wanted).gains[0]
                gains[k] = max(1 / peak - _ROUNDOFF * (abs(pivot) + abs(alphas[k])), 0)
        return Answer(gains)

    return ask if lft.is_bounded else no_bounds


def _moved_inverse(pivot: float, inverse: LFT, alpha: float) -> LFT | None:
    """Return a model with the gains of the inverse about alpha, given that about the pivot.

    It is in continuous time, where a singular feedthrough is a zero on the boundary.
    """
    try:
        return inverse.with_core(inverse.core.to_continuous().feedback(pivot - alpha))
    except np.linalg.LinAlgError:
        return None


def _scouting_samples(lft: LFT) -> Array:
    grid = lft.frequencies
    w = frequencies_between(grid[:-1], grid[1:], 1 / PAST_THE_CORNER)
    with np.errstate(all="ignore"):
        responses = np.concatenate(lft.family.at_corners(w[:: len(w) // _SCOUTING_FREQUENCIES + 1]))
    return responses[np.isfinite(responses).all(axis=(1, 2))]


def _least_gains(lft: LFT, responses: Array, shifts: Array) -> Array:
    """Estimate, from above, the least gain of any member's ``G - shift I`` at these samples."""
    m, least = lft.channels, np.empty(len(shifts))
    for at in in_batches(len(shifts), responses.size, 4 * CACHED):
        shifted = responses[:, :m, :m] - shifts[at, None, None, None] * np.eye(m)
        nudge = _ROUNDOFF * np.abs(shifted).max(axis=(2, 3), keepdims=True) + SMALL
        inverse = np.linalg.inv(shifted + nudge * np.eye(m))
        effect, drive = -inverse @ responses[:, :m, m:], responses[:, m:, :m]
        echo = responses[:, m:, m:] + drive @ effect
        spread = radii(
            np.block([[inverse, effect], [drive @ inverse, echo]]), (m, m), lft.family.balls
        )
        gains = np.linalg.norm(inverse, axis=2).max(axis=2) + spread
        least[at] = 1 / gains.max(axis=1, initial=SMALL)
    return least
