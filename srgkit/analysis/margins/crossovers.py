"""How far one factor on all channels of a stable loop may move before a pole crosses over.

With T the complementary sensitivity, the factor f gives a pole on the boundary where T has the
eigenvalue ``1 / (1 - f)``. For a gain that is a real point, and for a phase one with real part 1/2.
Over a panel of frequencies the eigenvalues of every member lie in a few disks (Bauer and Fike,
1960; Brauer, 1947), and the panels whose disks reach furthest along those two lines are split. With
real parameters it is cells, and the disks run round the edges of a zonotope.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._common import EPS, Array, adjoint, norms
from ...dynamics import LFT
from ...dynamics.curves.members import members_at, step_sizes, variation
from ...dynamics.curves.refinement import Cells, Pairs, Round, joined, refine
from ...grounds import from_axis

RISE, FALL, PHASE, DELAY = range(4)

_ACCURACY, _COSTLY_ACCURACY = 5e-4, 3e-3  # several channels or parameters cost far more
_FIRST_SPLIT = 30  # panels for each limit, the most limiting first. It doubles with each round.
_MAX_SPLIT = 2000  # in one round
_MAX_SAMPLES = 90_000  # in all. More would only follow a spiral.
_MAX_VERTICES = 1_500_000  # the same for cells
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
    """For each panel, moving disks whose outline holds the eigenvalues."""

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
    # The panels or cells so far, less those that were split or set no limit.
    pieces: list[Any] = []
    limits, is_sharp = np.empty((0, 4)), np.empty((0, 4), bool)
    least, count = np.zeros(4), _FIRST_SPLIT

    def examine(batch: Round | Cells) -> Any:
        nonlocal pieces, limits, is_sharp, least, count
        new, new_limits, new_is_sharp = _limits_over(loop, batch)
        whole, limits = joined([*pieces, new]), np.vstack([limits, new_limits])
        is_sharp = np.vstack([is_sharp, new_is_sharp | ~np.isin(np.arange(4), sought)])
        least, split = limits.min(axis=0), _most_limiting(limits, is_sharp, count)
        kept, count = ~split & np.isfinite(limits).any(axis=1), min(2 * count, _MAX_SPLIT)
        # What is as narrow as can be stays, and counts.
        kept |= split & whole.are_narrow
        is_sharp |= whole.are_narrow[:, None]
        pieces, limits, is_sharp = [whole.take(kept)], limits[kept], is_sharp[kept]
        return whole.take(split)

    if loop.parameters:
        refine(examine(loop.tiling.cells), examine, loop.family.cost, np.inf, _MAX_VERTICES)
    else:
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


def _limits_over(loop: LFT, batch: Round | Cells) -> tuple[Pairs | Cells, Array, Array]:
    """Return the panels or cells, the four limits that each sets, and whether each is sharp."""
    if isinstance(batch, Cells):
        patches, low, end = loop.family.over(batch), batch.low[0], batch.high[0]
        vertices, remainders = patches.vertices, np.linalg.norm(patches.remainder, axis=(2, 3))
        remainders[~patches.is_proved] = np.inf
        centers, spread = members_at(vertices, loop.shape, loop.family.balls)
    else:
        maps, low, end = (
            loop.curve.enclose(batch.w),
            batch.w[:, :-1].ravel(),
            batch.w[:, 1:].ravel(),
        )
        remainders = variation(maps, loop.shape, loop.blocks).remainder.reshape(-1, 1)
        centers, spread = (
            np.stack([each[:, :-1], each[:, 1:]], axis=2).reshape(len(low), 2, *each.shape[2:])
            for each in members_at(maps.values, loop.shape, loop.blocks)
        )
    high = np.where(end > loop.curve.folded_from, np.inf, end)
    slowest, fastest = (from_axis(each, loop.grounds.dt) for each in (low, high))
    limits, blurred = [], []
    enclosures = _enclosing_disks(centers, spread, remainders.sum(axis=1))
    for middles, radius, moves, half_step in enclosures:
        limits.append(_limits_of(middles, radius, half_step, fastest[:, None]))
        blurred.append(_limits_of(middles, radius + moves, half_step, fastest[:, None]))
    best, worse = np.max(limits, axis=0), np.max(blurred, axis=0)
    share = 1 - (_ACCURACY if loop.channels == 1 and not loop.parameters else _COSTLY_ACCURACY)
    is_sharp = worse >= share * best
    # A large disk allows no change at all, and a larger one no less.
    moves = np.min([each.variation.max(axis=1) for each in enclosures], axis=0)
    is_sharp &= (moves <= _SMALL_VARIATION * (1 + np.abs(middles[:, 0])))[:, None]
    is_too_wide = is_sharp[:, DELAY] & (slowest < share * fastest) & (low < loop.curve.folded_from)
    is_sharp[:, DELAY] &= ~is_too_wide
    # No split shrinks the disk of a delay that may have any phase.
    is_sharp |= (loop.curve.ends_open & np.isinf(end))[:, None]
    if not isinstance(batch, Cells):
        return Pairs(np.zeros(len(low), int), low, end), best, is_sharp
    steps = np.linalg.norm(patches.step, axis=(2, 3))
    with np.errstate(invalid="ignore"):
        blame = remainders + _twists(centers) + _twists(spread[..., None, None], 0.0)
        blame += (loop.channels > 1) * steps**2
    # At the ends of the axis the response meets the real line, and only frequency parts the two.
    blame[:, 0] += steps[:, 0] * ((low == 0) | np.isinf(end))
    blame[is_too_wide & is_sharp[:, :DELAY].all(axis=1), 1:] = 0
    return batch._replace(blame=patches.blame(np.nan_to_num(blame))), best, is_sharp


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


def _enclosing_disks(centers: Array, spreads: Array, remainder: Array) -> list[_Disks]:
    """Return some ways to enclose the eigenvalues, given the members at the vertices."""
    m, spread = centers.shape[-1], spreads.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        remainder = remainder[:, None]
        uneven = remainder + np.nan_to_num(spread - spreads.min(axis=1, keepdims=True))
    if m == 1:
        middles, half_steps, twist = _zonotopes(centers[..., 0])
        return [_Disks(middles, remainder + spread + twist, uneven + twist, half_steps)]

    middle = centers.mean(axis=1)
    offsets = centers - middle[:, None]
    eigenvalues, basis = np.linalg.eig(middle)
    condition = np.linalg.cond(basis)[:, None]
    usable = condition < _MAX_CONDITION
    basis[~usable[:, 0]], condition[~usable] = np.eye(m), 1
    inverse = np.linalg.inv(basis)
    turned = inverse[:, None] @ offsets @ basis[:, None]
    slack = np.where(usable, remainder + 5 * EPS * step_sizes(middle)[:, None], np.inf)
    moves = step_sizes(turned).max(axis=1, keepdims=True) + condition * slack

    # Where the eigenvalues lie apart, what is off the diagonal moves them only by its square.
    diagonal = eigenvalues[:, None] + np.einsum("kvii->kvi", turned)
    middles, half_steps, twist = _zonotopes(diagonal)
    reach, off = np.linalg.norm(inverse, axis=2), np.abs(turned * (1 - np.eye(m))).sum(3).max(1)
    drift = np.abs(diagonal - eigenvalues[:, None]).max(axis=1)
    radius = twist + _cassini_radii(eigenvalues, drift, off, reach * (slack + spread))
    with np.errstate(invalid="ignore"):
        least = _cassini_radii(
            eigenvalues, 0 * drift, 0 * off, reach * spreads.min(1, keepdims=True)
        )
        removable = np.nan_to_num(radius - least, nan=np.inf)
    edges = middles.shape[1] // m

    # Where the eigenvectors are poor, one disk about the mean eigenvalue does better.
    mean = eigenvalues.mean(axis=1, keepdims=True)
    still, whole = np.zeros(mean.shape), step_sizes(offsets).max(axis=1, keepdims=True) + remainder
    width = norms(middle - mean[..., None] * np.eye(m))[:, None]
    return [
        _Disks(middles, radius.repeat(edges, 1), removable.repeat(edges, 1), half_steps),
        _Disks(eigenvalues, moves + condition * spread, moves, still),
        _Disks(mean, width + whole + spread, whole, still),
    ]


def _cassini_radii(diagonal: Array, drift: Array, off: Array, error: Array) -> Array:
    """Bound how far an eigenvalue lies from the nearest diagonal entry, by Brauer's ovals.

    Each entry may `drift`, each row has the sum `off` beside it, and all of a row has an `error`.
    """
    m = diagonal.shape[1]
    rows, drift = off + (m - 1) * error, drift + error
    gaps = np.abs(diagonal[:, :, None] - diagonal[:, None]) - drift[:, :, None] - drift[:, None]
    with np.errstate(all="ignore"):
        products = rows[:, :, None] * rows[:, None]
        radii = np.fmin(np.sqrt(products), np.where(gaps > 0, 2 * products / gaps, np.inf))
    return error + np.where(np.eye(m, dtype=bool), 0, radii).max(axis=2)


def _zonotopes(vertices: Array) -> tuple[Array, Array, Array]:
    """Fit an affine map of the cell to each column of complex values at its vertices.

    Return the middles and the half steps of the edges of its image, column after column, and how
    far the interpolant of the vertices may lie from it.
    """
    count = vertices.shape[1]
    signs = 2.0 * np.array(np.unravel_index(np.arange(count), (2,) * int(np.log2(count)))) - 1
    mean, slopes = vertices.mean(axis=1), (signs @ vertices).swapaxes(1, 2) / count
    if count == 2:
        return mean, slopes[..., 0], np.zeros(mean.shape)
    twist = np.abs(vertices - mean[:, None] - (slopes @ signs).swapaxes(1, 2)).max(axis=1)
    slopes = np.where(slopes.imag < 0, -slopes, slopes)
    slopes = np.take_along_axis(slopes, np.argsort(np.abs(np.angle(slopes))), axis=2)
    offsets = 2 * slopes.cumsum(axis=2) - slopes - slopes.sum(axis=2, keepdims=True)
    middles = mean[..., None] + np.concatenate([offsets, -offsets], axis=2)
    return middles.reshape(len(mean), -1), np.tile(slopes, 2).reshape(len(mean), -1), twist


def _twists(vertices: Array, share: float = 1.0) -> Array:
    """Return for each axis the largest step along it, less this share of the mean step."""
    axes = int(np.log2(vertices.shape[1]))
    grid, found = vertices.reshape(len(vertices), *(2,) * axes, -1), []
    for axis in range(1, axes + 1):
        steps = np.diff(grid, axis=axis).reshape(len(grid), -1, grid.shape[-1])
        found.append(np.abs(steps - share * steps.mean(axis=1, keepdims=True)).max(axis=(1, 2)))
    return np.transpose(found) / 2


def _rolls_off(loop: LFT) -> bool:
    """Say whether the loop gain ends below 1. If not, any delay at all winds it round -1."""
    if loop.parameters:
        return _ends_below_one(loop)
    centers, spread = members_at(loop.responses(loop.grid[-1:]), loop.shape, loop.blocks)
    eigenvalues, basis = np.linalg.eig(centers[0])
    if not spread[0]:
        return bool(eigenvalues.real.max() < 0.5)
    by_norm = norms(centers[0]) + spread[0]
    return bool(min(eigenvalues.real.max() + np.linalg.cond(basis) * spread[0], by_norm) < 0.5)


def _ends_below_one(loop: LFT) -> bool:
    """Say that for a set with parameters, by splitting the cells at the end of the axis."""
    has_failed = False

    def examine(cells: Cells) -> Cells:
        nonlocal has_failed
        patches = loop.family.over(cells)
        centers, spread = members_at(patches.vertices, loop.shape, loop.family.balls)
        reach = np.linalg.eigvalsh(centers + adjoint(centers))[..., -1] / 2 + spread
        has_failed |= bool((reach[:, reach.shape[1] // 2 :][patches.is_proved] >= 0.5).any())
        remainders = np.linalg.norm(patches.remainder, axis=(2, 3))
        is_open = ~(patches.is_proved & (reach.max(axis=1) + remainders.sum(axis=1) < 0.5))
        is_open &= (cells.high[0] == loop.grid[-1]) & (not has_failed)
        return cells._replace(blame=patches.blame(remainders)).take(is_open)

    given_up = refine(examine(loop.tiling.cells), examine, loop.family.cost, _MAX_SPLIT)
    return not (has_failed or len(given_up.query))
