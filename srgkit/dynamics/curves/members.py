"""From the enclosure of a set's signal maps to bounds that hold for each of its members.

A member is ``G = N11 + N12 Delta (I - N22 Delta)^-1 N21`` for one block-diagonal Delta. All bounds
work on the norms of the blocks of N, with one row and column for the plant and one for each block.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array, adjoint, norms
from .enclosure import Enclosure, contracts
from .refinement import Pairs, Round, refine
from .scalings import Blocks, least_scales, scaled

_MAX_OPEN_PANELS = 2000  # more only follow a member that all but has a pole there


class Variation(NamedTuple):
    """Bounds in norm, for every member and each panel. They are infinite if one may have a pole."""

    #: How far the response leaves its chord.
    remainder: Array
    #: The length of that chord.
    step: Array


def variation(maps: Enclosure, shape: tuple[int, int], blocks: Blocks) -> Variation:
    if not blocks:
        return Variation(frobenius(maps.remainder), step_sizes(maps.step))
    rows, columns = _edges(shape, blocks)
    known = np.asarray(np.isfinite(maps.remainder).all(axis=(-2, -1)))
    remainder = block_norms(np.where(known[..., None, None], maps.remainder, 0), rows, columns)
    step, sizes = block_norms(maps.step, rows, columns), block_gains(maps.values, shape, blocks)
    step[..., 0, 0] = step_sizes(maps.step[..., : shape[0], : shape[1]])
    sizes = np.maximum(sizes[..., :-1, :, :], sizes[..., 1:, :, :]) + remainder
    loops = maps.block(slice(shape[0], None), slice(shape[1], None))
    contracting, echo = small_gain_bounds(
        sizes[..., 1:, 1:], blocks, (loops.first, loops.second), remainder[..., 1:, 1:]
    )
    known &= contracting

    one = np.ones((*known.shape, 1, 1))
    # How far y moves per change of (y, z), and how large (u, w) is per unit of u.
    left = np.concatenate([one, sizes[..., :1, 1:] @ echo], axis=-1)
    right = np.concatenate([one, echo @ sizes[..., 1:, :1]], axis=-2)
    curvature = (left @ step[..., 1:]) @ echo @ (step[..., 1:, :] @ right) / 4
    return Variation(
        np.where(known, (left @ remainder @ right + curvature)[..., 0, 0], np.inf),
        np.where(known, (left @ step @ right)[..., 0, 0], np.inf),
    )


def small_gain_bounds(
    sizes: Array, blocks: Blocks, loops: Sequence[Array] = (), slack: Array | None = None
) -> tuple[Array, Array]:
    """Say where the small-gain theorem holds, and bound the blocks of ``(I - Delta N22)^-1 Delta``.

    `sizes` bound the blocks of N22. They have lost its phases, so where they fail it is scaled,
    given `loops` whose hull holds it to within the blocks of `slack`.
    """
    holds, eye = np.array(contracts(sizes)), np.eye(len(blocks))
    loop = eye - np.where(holds[..., None, None], sizes, 0)
    if len(blocks) == 1:
        return holds, 1 / loop
    echo = np.linalg.inv(loop)
    if loops and (retry := ~holds & (np.einsum("...ii->...i", sizes) < 1).all(axis=-1)).any():
        scales, gain = scaled_gains([loop[retry] for loop in loops], blocks)
        ratios = scales[:, :, None] / scales[:, None]
        gain += 0 if slack is None else frobenius(slack[retry] * ratios)
        holds[retry] = gain < 1
        echo[retry] = eye + (1 / np.where(gain < 1, 1 - gain, 1) - 1)[:, None, None] / ratios
    return holds, echo


def scaled_gains(loops: Sequence[Array], blocks: Blocks) -> tuple[Array, Array]:
    """Return scales that suit the mean of `loops`, and the largest norm that they leave."""
    scales = least_scales(np.mean(loops, axis=0), blocks)
    return scales, np.max(
        [norms(scaled(loop, scales, blocks)) for loop in loops], axis=0
    ) + 64 * EPS


class Coverage(NamedTuple):
    """A grid on which every member's remainder is finite, or a frequency at which that fails."""

    grid: Array
    open_at: float | None


def cover(
    enclose: Callable[[Array], Enclosure],
    grid: Array,
    shape: tuple[int, int],
    blocks: Blocks,
    cost: float,
) -> Coverage:
    """Refine `grid` until the small-gain theorem rules out a pole of any member on the axis."""
    samples, poles = [], []

    def examine(batch: Round) -> Pairs:
        maps = enclose(batch.w)
        samples.append(batch.w.ravel())
        loops = block_gains(maps.values, shape, blocks)[..., 1:, 1:]
        holds, _ = small_gain_bounds(loops, blocks, [maps.values[..., shape[0] :, shape[1] :]])
        if not holds.all():
            poles.append(batch.w.flat[np.abs(np.linalg.eigvals(loops)).max(axis=-1).argmax()])
        is_open = np.isinf(variation(maps, shape, blocks).remainder)
        return batch.left_open(is_open[batch.row] & (not poles))

    poles += refine(examine(Round.first(grid)), examine, cost, _MAX_OPEN_PANELS).low.tolist()
    return Coverage(np.unique(np.concatenate(samples)), float(np.median(poles)) if poles else None)


def step_sizes(steps: Array) -> Array:
    """Bound the norm of each matrix by its Schatten 4-norm, which needs no decomposition."""
    if min(steps.shape[-2:]) <= 2:
        return frobenius(steps)
    return np.sqrt(frobenius(adjoint(steps) @ steps))


def block_gains(
    responses: Array, shape: tuple[int, int], blocks: Blocks, exact: bool = False
) -> Array:
    """Return bounds on the norms of the blocks of N. Those from w to z are always exact."""
    return gains_between(responses, *_edges(shape, blocks), exact)


def gains_between(responses: Array, rows: Array, columns: Array, exact: bool = False) -> Array:
    """Return bounds on the norms of the blocks that start at these rows and columns.

    They are exact, but for those of the first rows and columns, which are as `exact` says.
    """
    gains = block_norms(responses, rows, columns)
    for i, j in product(*(np.flatnonzero(np.diff(edges) > 1) for edges in (rows, columns))):
        part = responses[..., rows[i] : rows[i + 1], columns[j] : columns[j + 1]]
        if ((i or j) if exact else (i and j)) and part.any():
            gains[..., i, j] = norms(part)
    return gains


def radii(responses: Array, shape: tuple[int, int], blocks: Blocks) -> Array:
    """Bound each member's distance from the centre, by infinity where one may have a pole."""
    if not blocks:
        return np.zeros(responses.shape[:-2])
    gains = block_gains(responses, shape, blocks, exact=True)
    bounded, echo = small_gain_bounds(
        gains[..., 1:, 1:], blocks, [responses[..., shape[0] :, shape[1] :]]
    )
    spread = gains[..., :1, 1:] @ echo @ gains[..., 1:, :1]
    return np.where(bounded, spread[..., 0, 0], np.inf)


def members_at(responses: Array, shape: tuple[int, int], blocks: Blocks) -> tuple[Array, Array]:
    """Return at each sample a matrix and how far the members lie from it."""
    if shape == (1, 1) and responses.shape[-1] == 2:
        centers, spread = disks(responses.reshape(-1, *responses.shape[-2:]))
        return centers.reshape(*responses.shape[:-2], 1, 1), spread.reshape(responses.shape[:-2])
    return responses[..., : shape[0], : shape[1]], radii(responses, shape, blocks)


def disks(responses: Array) -> tuple[Array, Array]:
    """Return the centres and radii of the very disks that one channel fills, given one w."""
    (nominal, effect), (a, b) = responses[:, 0].T, responses[:, 1:].transpose(2, 0, 1)
    # |w| <= |a + b w| is a disk of w, as long as |b| < 1.
    room = 1 - np.sum(np.abs(b) ** 2, axis=1) - 4 * EPS
    bounded, room = room > 0, np.where(room > 0, room, 1)
    middle = np.sum(b.conj() * a, axis=1) / room
    reach = np.sqrt(np.sum(np.abs(a) ** 2, axis=1) / room + np.abs(middle) ** 2)
    radius = np.abs(effect) * reach * (1 + 8 * EPS / room)
    return nominal + effect * middle, np.where(bounded, radius, np.inf)


def _edges(shape: tuple[int, int], blocks: Blocks) -> tuple[Array, Array]:
    """Return where the plant's and each block's rows start in N, and where their columns do."""
    w_sizes, z_sizes = zip(*blocks, strict=True)
    return np.cumsum([0, shape[0], *z_sizes]), np.cumsum([0, shape[1], *w_sizes])


def block_norms(matrices: Array, rows: Array, columns: Array) -> Array:
    """Return the Frobenius norms of the blocks that start at these rows and columns."""
    squares = np.square(np.ascontiguousarray(matrices).view(float))
    weights = _grouping(tuple(rows), tuple(columns), squares.shape[-1] // columns[-1])
    sums = squares.reshape(-1, len(weights)) @ weights
    return np.sqrt(sums).reshape(*matrices.shape[:-2], len(rows) - 1, len(columns) - 1)


@lru_cache
def _grouping(rows: tuple[int, ...], columns: tuple[int, ...], numbers: int) -> Array:
    """Return the matrix that sums, block by block, entries that are so many real `numbers` each."""
    by_row, by_column = (np.eye(len(e) - 1).repeat(np.diff(e), axis=0) for e in (rows, columns))
    return np.kron(by_row, by_column.repeat(numbers, axis=0))


def frobenius(matrices: Array) -> Array:
    """Return the Frobenius norm of each matrix of a stack."""
    if matrices.shape[-2:] == (1, 1):
        return np.abs(matrices[..., 0, 0])
    numbers = np.ascontiguousarray(matrices).view(float)
    return np.sqrt(np.einsum("...ij,...ij->...", numbers, numbers))
