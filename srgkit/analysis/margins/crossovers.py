"""How far one factor on all channels of a stable loop may move before a pole crosses over.

With T the complementary sensitivity, the factor f gives a pole on the boundary where T has the
eigenvalue ``1 / (1 - f)``. For a gain that is a real point, and for a phase one with real part 1/2.
Over a panel of frequencies the eigenvalues of every member lie in a few disks (Bauer and Fike,
1960), and the panels whose disks reach furthest along those two lines are split.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array, norms
from ...dynamics import LFT
from ...dynamics.curves.members import members_at, step_sizes, variation
from ...dynamics.curves.refinement import Pairs, Round, is_narrow, refine
from ...grounds import from_axis

RISE, FALL, PHASE, DELAY = range(4)

_ACCURACY, _MIMO_ACCURACY = 5e-4, 3e-3  # with several channels, each panel costs far more
_FIRST_SPLIT = 30  # panels for each limit, the most limiting first. It doubles with each round.
_MAX_SPLIT = 2000  # in one round
_MAX_SAMPLES = 90_000  # in all. More would only follow a spiral.
_NEAR = 1.05  # a bound this near to a true limit stands for it
_SMALL_VARIATION = 0.01  # of the eigenvalues: a panel that moves further is never sharp
_AS_GOOD_AS_INFINITE = 1e8  # a factor on the gain, or its inverse
_MAX_CONDITION = 1e8  # of eigenvectors, beyond which their inverse has too few digits


class Crossovers(NamedTuple):
    """Lower bounds on how far the loop can be pushed in each way."""

    gain_rise: float
    #: The inverse of the least factor on the gain.
    gain_fall: float
    #: In radians, as lead or as lag.
    phase: float
    delay: float
    #: Whether `gain_rise` is near a true limit, and not just as far as the proof got.
    is_rise_sharp: bool


class _Disks(NamedTuple):
    """For each panel, disks of one radius that hold the eigenvalues."""

    centers: Array
    radius: Array
    #: The part of the radius that splitting the panel would remove.
    variation: Array
    #: The centres run this far to either side over the panel.
    half_step: Array


def crossover_limits(loop: LFT, sought: Sequence[int] = range(4)) -> Crossovers:
    """Return the limits of a stable loop, given its complementary sensitivity.

    Panels are split only for the sake of those that are `sought`.
    """
    # The panels so far, less those that were split or set no limit.
    ends, limits, is_sharp = np.empty((0, 2)), np.empty((0, 4)), np.empty((0, 4), bool)
    least, count = np.zeros(4), _FIRST_SPLIT

    def examine(batch: Round) -> Pairs:
        nonlocal ends, limits, is_sharp, least, count
        w, (new_limits, new_is_sharp) = batch.w, _limits_over(loop, batch.w)
        ends = np.vstack([ends, np.column_stack([w[:, :-1].ravel(), w[:, 1:].ravel()])])
        limits = np.vstack([limits, new_limits])
        is_sharp = np.vstack([is_sharp, new_is_sharp | ~np.isin(np.arange(4), sought)])
        least, split = limits.min(axis=0), _most_limiting(limits, is_sharp, count)
        pairs = Pairs(np.zeros(split.sum(), int), ends[split, 0], ends[split, 1])
        kept, count = ~split & np.isfinite(limits).any(axis=1), min(2 * count, _MAX_SPLIT)
        # What is as narrow as can be stays, and counts.
        kept |= split & is_narrow(*ends.T)
        is_sharp |= is_narrow(*ends.T)[:, None]
        ends, limits, is_sharp = ends[kept], limits[kept], is_sharp[kept]
        return pairs

    refine(examine(Round.first(loop.grid)), examine, loop.curve.cost, np.inf, _MAX_SAMPLES)
    rise, fall, phase, delay = least.tolist()
    attained = limits[is_sharp[:, RISE], RISE].min(initial=np.inf)
    delay = delay if _rolls_off(loop) else 0.0
    return Crossovers(rise, fall, phase, delay, attained <= _NEAR * rise)


def _most_limiting(limits: Array, is_sharp: Array, count: int) -> Array:
    """Say which panels still blur one of the limits."""
    sharp = np.where(is_sharp, limits, np.inf).min(axis=0)
    sharp[:2] = np.minimum(sharp[:2], _AS_GOOD_AS_INFINITE)
    blurred = np.where(~is_sharp & (limits < sharp), limits, np.inf)
    cutoff = np.sort(blurred, axis=0)[min(count, len(limits)) - 1]
    return np.asarray((np.isfinite(blurred) & (blurred <= cutoff)).any(axis=1))


def _limits_over(loop: LFT, w: Array) -> tuple[Array, Array]:
    """Return the four limits that each panel sets, and whether each is already sharp."""
    low, high = w[:, :-1].ravel(), w[:, 1:].ravel()
    high = np.where(high > loop.curve.folded_from, np.inf, high)
    slowest, fastest = (from_axis(end, loop.grounds.dt)[:, None] for end in (low, high))
    limits, blurred = [], []
    for centers, radius, moves, half_step in _enclosing_disks(loop, w):
        limits.append(_limits_of(centers, radius[:, None], half_step, fastest))
        blurred.append(_limits_of(centers, (radius + moves)[:, None], half_step, fastest))
    best, worse = np.max(limits, axis=0), np.max(blurred, axis=0)
    share = 1 - (_ACCURACY if loop.channels == 1 else _MIMO_ACCURACY)
    is_sharp = worse >= share * best
    is_sharp[:, DELAY] &= (slowest >= share * fastest)[:, 0] | (low >= loop.curve.folded_from)
    # A large disk allows no change at all, and a larger one no less.
    is_sharp &= (moves <= _SMALL_VARIATION * (1 + np.abs(centers[:, 0])))[:, None]
    # No split shrinks the disk of a delay that may have any phase.
    return best, is_sharp | (loop.curve.ends_open & np.isinf(w[:, 1:]).reshape(-1, 1))


def _limits_of(centers: Array, radius: Array, half_step: Array, fastest: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        x, along_axis = _along_axis(centers, radius, half_step)
        y, along_line = _along_axis((centers - 0.5) / 1j, radius, half_step / 1j)
        left, right = x - along_axis, x + along_axis
        lag, lead = (np.pi + 2 * np.arctan(2 * (way * y - along_line)) for way in (1, -1))
        limits = np.array(
            [
                np.where(left < 0, 1 - 1 / left, np.inf),
                np.where(right > 1, 1 / (1 - 1 / right), np.inf),
                np.minimum(lag, lead),
                lag / fastest,
            ]
        )
    return np.where(np.isnan(limits), np.inf, limits).min(axis=2).T


def _along_axis(centers: Array, radius: Array, half_step: Array) -> tuple[Array, Array]:
    """Return the middle and half the length of what moving disks cover of the real axis, or NaN."""
    rise = np.imag(half_step)
    ends = np.sort(
        [(way * radius - centers.imag) / np.where(rise, rise, 1e-300) for way in (-1, 1)], axis=0
    )
    first, last = np.clip(ends, -1, 1)
    nearest = np.maximum(np.abs(centers.imag) - np.abs(rise), 0)
    reach = np.sqrt(radius**2 - nearest**2) + (last - first) / 2 * np.abs(np.real(half_step))
    return centers.real + (first + last) / 2 * np.real(half_step), reach


def _enclosing_disks(loop: LFT, w: Array) -> list[_Disks]:
    """Return one or two ways to enclose the eigenvalues over each panel."""
    maps, m = loop.curve.enclose(w), loop.channels
    remainder = variation(maps, loop.shape, loop.blocks).remainder.ravel()
    centers, spread = members_at(maps.values, loop.shape, loop.blocks)
    middle = ((centers[:, :-1] + centers[:, 1:]) / 2).reshape(-1, m, m)
    half_step = (np.diff(centers, axis=1) / 2).reshape(-1, m, m)
    spread = np.maximum(spread[:, :-1], spread[:, 1:]).ravel()
    moves = step_sizes(half_step) + remainder
    if m == 1:
        return [_Disks(middle[:, 0], remainder + spread, moves, half_step[:, 0])]

    eigenvalues, basis = np.linalg.eig(middle)
    condition = np.linalg.cond(basis)
    usable = condition < _MAX_CONDITION
    basis[~usable] = np.eye(m)
    turned = step_sizes(np.linalg.solve(basis, half_step @ basis))
    turned = np.where(
        usable, turned + condition * (remainder + 5 * EPS * step_sizes(middle)), np.inf
    )
    # Where the eigenvectors are poor, one disk about the mean eigenvalue does better.
    mean = eigenvalues.mean(axis=1, keepdims=True)
    still = np.zeros(mean.shape)
    width = norms(middle - mean[..., None] * np.eye(m))
    return [
        _Disks(eigenvalues, turned + np.where(usable, condition, 1) * spread, turned, still),
        _Disks(mean, width + moves + spread, moves, still),
    ]


def _rolls_off(loop: LFT) -> bool:
    """Say whether the loop gain ends below 1. If not, any delay at all winds it round -1."""
    centers, spread = members_at(loop.responses(loop.grid[-1:]), loop.shape, loop.blocks)
    eigenvalues, basis = np.linalg.eig(centers[0])
    if not spread[0]:
        return bool(eigenvalues.real.max() < 0.5)
    by_norm = norms(centers[0]) + spread[0]
    return bool(min(eigenvalues.real.max() + np.linalg.cond(basis) * spread[0], by_norm) < 0.5)
