"""How far one factor on all channels of a stable loop may move before a pole crosses over.

With T the complementary sensitivity, the factor f gives a pole on the boundary where T has the
eigenvalue ``1 / (1 - f)``. For a gain that is a real point, and for a phase one with real part 1/2.
Over a panel of frequencies, or a cell, the eigenvalues of every member lie in a few moving disks.
Those whose disks reach furthest along the two lines are split.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._common import Array, adjoint, norms
from ...dynamics import LFT
from ...dynamics.curves.members import members_at, variation
from ...dynamics.curves.refinement import Cells, Pairs, Round, joined, refine
from ...grounds import from_axis
from .eigenvalues import Disks, enclosing_disks, on_real_axis

RISE, FALL, PHASE, DELAY = range(4)

_ACCURACY, _COSTLY_ACCURACY = 5e-4, 3e-3  # several channels or parameters cost far more
_FIRST_SPLIT = 30  # panels for each limit, the most limiting first. It doubles with each round.
_MAX_SPLIT = 2000  # in one round
_MAX_SAMPLES = 90_000  # in all. More would only follow a spiral.
_MAX_VERTICES = 1_500_000  # the same for cells
_NEAR = 1.05  # a bound this near to a true limit stands for it
_SMALL_VARIATION = 0.01  # of the eigenvalues: a panel that moves further is never sharp
_AS_GOOD_AS_INFINITE = 1e8  # a factor on the gain, or its inverse
_NEARLY_INFINITE = 1e7  # the same for cells, which would multiply at the limit of round-off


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


def crossover_limits(closed_loop: LFT, sought: Sequence[int] = range(4)) -> Crossovers:
    """Return the limits of a stable loop, given its complementary sensitivity.

    Panels are split only for the sake of those that are `sought`.
    """
    # The panels or cells so far, less those that were split or set no limit.
    pieces: list[Any] = []
    limits, is_sharp = np.empty((0, 4)), np.empty((0, 4), bool)
    least, attained, count = np.zeros(4), np.full(4, np.inf), _FIRST_SPLIT
    attained[FALL] = _NEARLY_INFINITE if closed_loop.parameters else np.inf
    over: Any = _over_cells if closed_loop.parameters else _over_panels

    def examine(batch: Round | Cells) -> Any:
        nonlocal pieces, limits, is_sharp, least, attained, count
        new, new_limits, new_is_sharp, estimates = over(closed_loop, batch)
        attained = np.minimum(attained, estimates)
        whole, limits = joined([*pieces, new]), np.vstack([limits, new_limits])
        is_sharp = np.vstack([is_sharp, new_is_sharp | ~np.isin(np.arange(4), sought)])
        least = limits.min(axis=0)
        split = _most_limiting(
            limits, is_sharp | (limits >= (1 - _COSTLY_ACCURACY) * attained), count
        )
        kept, count = ~split & np.isfinite(limits).any(axis=1), min(2 * count, _MAX_SPLIT)
        # What is as narrow as can be stays, and counts.
        kept |= split & whole.are_narrow
        is_sharp |= whole.are_narrow[:, None]
        pieces, limits, is_sharp = [whole.take(kept)], limits[kept], is_sharp[kept]
        return whole.take(split)

    if closed_loop.parameters:
        refine(
            examine(closed_loop.tiling.cells),
            examine,
            closed_loop.family.cost,
            np.inf,
            _MAX_VERTICES,
        )
    else:
        refine(
            examine(Round.first(closed_loop.grid)),
            examine,
            closed_loop.curve.cost,
            np.inf,
            _MAX_SAMPLES,
        )
    rise, fall, phase, delay = least.tolist()
    true_rise = limits[is_sharp[:, RISE], RISE].min(initial=attained[RISE])
    delay = delay if _rolls_off(closed_loop) else 0.0
    return Crossovers(rise, fall, phase, delay, true_rise <= _NEAR * rise)


def _most_limiting(limits: Array, is_sharp: Array, count: int) -> Array:
    """Say which panels still blur one of the limits."""
    sharp = np.where(is_sharp, limits, np.inf).min(axis=0)
    sharp[:2] = np.minimum(sharp[:2], _AS_GOOD_AS_INFINITE)
    blurred = np.where(~is_sharp & (limits < sharp), limits, np.inf)
    cutoff = np.sort(blurred, axis=0)[min(count, len(limits)) - 1]
    return np.asarray((np.isfinite(blurred) & (blurred <= cutoff)).any(axis=1))


def _over_panels(closed_loop: LFT, batch: Round) -> tuple[Pairs, Array, Array, Array]:
    """Return the panels, the four limits that each sets, and whether each is already sharp.

    The fourth value stands for the estimates that only cells give.
    """
    maps, low, high = (
        closed_loop.curve.enclose(batch.w),
        batch.w[:, :-1].ravel(),
        batch.w[:, 1:].ravel(),
    )
    centers, spread = (
        np.stack([each[:, :-1], each[:, 1:]], axis=2).reshape(len(low), 2, *each.shape[2:])
        for each in members_at(maps.values, closed_loop.shape, closed_loop.blocks)
    )
    remainder = variation(maps, closed_loop.shape, closed_loop.blocks).remainder.ravel()
    limits, is_sharp, _ = _judged(
        closed_loop, enclosing_disks(centers, spread, remainder), low, high
    )
    return Pairs(np.zeros(len(low), int), low, high), limits, is_sharp, np.full(4, np.inf)


def _over_cells(closed_loop: LFT, cells: Cells) -> tuple[Cells, Array, Array, Array]:
    """Return the cells with their blame, their limits, which are sharp, and the estimates."""
    patches, low, high = closed_loop.family.over(cells), cells.low[0], cells.high[0]
    remainders, steps = (np.linalg.norm(each, axis=(2, 3)) for each in patches[1:3])
    centers, spread = members_at(patches.vertices, closed_loop.shape, closed_loop.family.balls)
    disks = enclosing_disks(centers, spread, np.where(patches.is_proved, remainders.sum(1), np.inf))
    limits, is_sharp, is_too_wide = _judged(closed_loop, disks, low, high)
    blame = remainders + _twists(centers) + _twists(spread) + (closed_loop.channels > 1) * steps**2
    # At the ends of the axis the response meets the real line, and only frequency parts the two.
    blame[:, 0] += steps[:, 0] * ((low == 0) | np.isinf(high))
    blame[is_too_wide & is_sharp[:, :DELAY].all(axis=1), 1:] = 0
    best = np.unique(np.argsort(limits, axis=0)[:_FIRST_SPLIT])
    best = best[patches.is_proved[best]]
    estimates = _of_corners(
        closed_loop, centers[best], spread[best], remainders[best, 0], low[best]
    )
    return cells._replace(blame=patches.blame(blame)), limits, is_sharp, estimates


def _twists(vertices: Array) -> Array:
    """Return for each axis how much the steps along it differ, which no affine map has."""
    axes = int(np.log2(vertices.shape[1]))
    grid, found = np.nan_to_num(vertices, posinf=0).reshape(len(vertices), *(2,) * axes, -1), []
    for axis in range(1, axes + 1):
        steps = np.diff(grid, axis=axis).reshape(len(grid), -1, grid.shape[-1])
        found.append(np.abs(steps - steps.mean(axis=1, keepdims=True)).max(axis=(1, 2)))
    return np.transpose(found) / 4


def _of_corners(
    closed_loop: LFT, centers: Array, spread: Array, remainder: Array, low: Array
) -> Array:
    """Estimate from above the limits of the members at the corners of cells. They only steer."""
    corners = centers.shape[1] // 2
    centers, spread = (
        np.stack(np.split(each, 2, axis=1), axis=2).reshape(-1, 2, *each.shape[2:])
        for each in (centers, spread)
    )
    enclosures = enclosing_disks(centers, spread, np.zeros(len(centers)))
    slowest = from_axis(low, closed_loop.grounds.dt).repeat(corners)
    doubt = (remainder.repeat(corners) + np.ptp(spread, axis=1))[:, None, None]
    best = _best_limits(enclosures, [0] * len(enclosures), slowest)
    worse = _best_limits(enclosures, [disks.variation + doubt for disks in enclosures], slowest)
    moves = np.min([disks.variation.max(axis=(1, 2)) for disks in enclosures], axis=0)
    is_narrow = moves <= _SMALL_VARIATION
    with np.errstate(all="ignore"):
        estimates = np.where(is_narrow[:, None] & (worse > best / _NEAR), best**2 / worse, np.inf)
    return estimates.min(axis=0, initial=np.inf)


def _judged(
    closed_loop: LFT, enclosures: list[Disks], low: Array, end: Array
) -> tuple[Array, Array, Array]:
    """Return the limits, whether each is sharp, and where only its width blurs the delay's."""
    curve = closed_loop.family.curve
    high = np.where(end > curve.folded_from, np.inf, end)
    slowest, fastest = (from_axis(each, closed_loop.grounds.dt) for each in (low, high))
    # A long hull may hug a line without crossing it, which no larger radius would show.
    blurs = [
        disks.variation + np.abs(disks.centers - disks.centers[:, :1]).max(1, keepdims=True) / 2
        for disks in enclosures
    ]
    best, worse = (
        _best_limits(enclosures, [0] * len(enclosures), fastest),
        _best_limits(enclosures, blurs, fastest),
    )
    share = 1 - (
        _ACCURACY if closed_loop.channels == 1 and not closed_loop.parameters else _COSTLY_ACCURACY
    )
    is_sharp = worse >= share * best
    # A large disk allows no change at all, and a larger one no less.
    moves = np.min([blur.max(axis=(1, 2)) for blur in blurs], axis=0)
    is_sharp &= (moves <= _SMALL_VARIATION * (1 + np.abs(enclosures[-1].centers[:, 0, 0])))[:, None]
    is_too_wide = is_sharp[:, DELAY] & (slowest < share * fastest) & (low < curve.folded_from)
    is_sharp[:, DELAY] &= ~is_too_wide
    # No split shrinks the disk of a delay that may have any phase.
    return best, is_sharp | (curve.ends_open & np.isinf(end))[:, None], is_too_wide


def _best_limits(enclosures: list[Disks], blurs: list[Any], fastest: Array) -> Array:
    """Return the limits that the best enclosure gives, with a blur added to the radius of each."""
    pairs = zip(enclosures, blurs, strict=True)
    return np.max(
        [_limits_of(disks.centers, disks.radius + blur, fastest) for disks, blur in pairs], 0
    )


def _limits_of(centers: Array, radius: Array, fastest: Array) -> Array:
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        left, right = on_real_axis(centers, radius)
        below, above = on_real_axis((centers - 0.5) / 1j, radius)
        lag, lead = np.pi + 2 * np.arctan([2 * below, -2 * above])
        limits = np.array(
            [
                np.where(left < 0, 1 - 1 / left, np.inf),
                np.where(right > 1, 1 / (1 - 1 / right), np.inf),
                np.minimum(lag, lead),
                lag / fastest[:, None],
            ]
        )
    return np.where(np.isnan(limits), np.inf, limits).min(axis=2).T


def _rolls_off(closed_loop: LFT) -> bool:
    """Say whether the loop gain ends below 1. If not, any delay at all winds it round -1."""
    if closed_loop.parameters:
        return _ends_below_one(closed_loop)
    centers, spread = members_at(
        closed_loop.responses(closed_loop.grid[-1:]), closed_loop.shape, closed_loop.blocks
    )
    eigenvalues, basis = np.linalg.eig(centers[0])
    if not spread[0]:
        return bool(eigenvalues.real.max() < 0.5)
    by_norm = norms(centers[0]) + spread[0]
    return bool(min(eigenvalues.real.max() + np.linalg.cond(basis) * spread[0], by_norm) < 0.5)


def _ends_below_one(closed_loop: LFT) -> bool:
    """Say whether every member's loop gain ends below 1, by splitting the last cells."""
    has_failed = False

    def examine(cells: Cells) -> Cells:
        nonlocal has_failed
        patches = closed_loop.family.over(
            cells := cells.take(cells.high[0] == closed_loop.family.curve.grid[-1])
        )
        centers, spread = members_at(patches.vertices, closed_loop.shape, closed_loop.family.balls)
        reach = np.linalg.eigvalsh(centers + adjoint(centers))[..., -1] / 2 + spread
        has_failed |= bool((reach[:, reach.shape[1] // 2 :][patches.is_proved] >= 0.5).any())
        remainders = np.linalg.norm(patches.remainder, axis=(2, 3))
        is_open = ~(patches.is_proved & (reach.max(axis=1) + remainders.sum(axis=1) < 0.5))
        is_open &= not has_failed
        return cells._replace(blame=patches.blame(remainders)).take(is_open)

    given_up = refine(
        examine(closed_loop.tiling.cells), examine, closed_loop.family.cost, _MAX_SPLIT
    )
    return not (has_failed or len(given_up.query))
