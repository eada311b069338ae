"""Bounds on the structured singular value of complex blocks (Doyle, 1982).

A loop N maps the blocks' outputs w to their inputs z. One positive scale for each block changes
neither the blocks nor the loop's poles, so the least scaled norm of N is an upper bound. It is
exact for up to three blocks. Blocks that give ``N Delta`` a large eigenvalue are a lower bound.
"""

import numpy as np

from ..._common import TINY, Array, adjoint

Blocks = tuple[tuple[int, int], ...]

_SWEEPS = 4  # of balancing, which leave the descent little to do
_FAINT = 1e-8  # of the squared loop gain: a one-way link is scaled down no further
_POWER = 100  # of the squared singular values, whose sum stands for the largest and is smooth
_DESCENTS = 30  # BFGS needs about ten for four blocks
_SETTLED = 1e-5  # of the norm: a step that promises less is not taken
_LONGEST_STEP, _BACKTRACK = 2.0, 0.3  # in the logarithms of the scales
_ALIGNMENTS = 12  # steps of the power method


def scaled(loops: Array, scales: Array, blocks: Blocks) -> Array:
    """Return ``D N D^-1`` for a row of scales for each loop."""
    w_sizes, z_sizes = zip(*blocks, strict=True)
    return loops * (
        scales.repeat(z_sizes, -1)[..., None] / scales.repeat(w_sizes, -1)[..., None, :]
    )


def balancing_scales(loops: Array, blocks: Blocks) -> Array:
    """Return the scales of least Frobenius norm (Osborne, 1960), which suit two blocks best."""
    of_w, of_z = _owners(blocks)
    links = of_z @ np.abs(loops) ** 2 @ of_w.T
    floor = _FAINT * np.sqrt(np.einsum("kij,kji->k", links, links)) + _FAINT**2
    links, squares = links * (1 - np.eye(len(blocks))), np.ones(links.shape[:2])
    for k in np.tile(np.arange(len(blocks)), _SWEEPS if len(blocks) > 2 else 1):
        row, column = (links[:, k] / squares).sum(axis=1), (links[:, :, k] * squares).sum(axis=1)
        level = np.maximum(np.sqrt(row * column), floor)
        squares[:, k] = np.clip(
            squares[:, k], column / level, level / np.maximum(row, TINY * level)
        )
    return np.sqrt(squares)


def least_scales(loops: Array, blocks: Blocks, enough: float = 0.0) -> Array:
    """Return the scales of least norm for each of a stack of loops, or any that give `enough`.

    The logarithm of a Schatten norm is convex in those of the scales, and BFGS descends it.
    """
    logs, size = np.log(balancing_scales(loops, blocks)), len(blocks)
    if size == 1 or loops.shape[1:] == (2, 2):
        return np.exp(logs)
    value, slope = _log_norm(loops, logs, blocks)
    inverse_curvature, length = np.tile(np.eye(size), (len(loops), 1, 1)), np.ones(len(loops))
    for _ in range(_DESCENTS):
        steps = -length[:, None] * np.einsum("kij,kj->ki", inverse_curvature, slope)
        is_live = (-np.sum(steps * slope, axis=1) > _SETTLED) & (np.exp(value) > enough)
        if not len(live := np.flatnonzero(is_live)):
            break
        step = steps[live] / np.maximum(
            np.abs(steps[live]).max(1, keepdims=True) / _LONGEST_STEP, 1
        )
        new_value, new_slope = _log_norm(loops[live], logs[live] + step, blocks)
        change, is_better = new_slope - slope[live], new_value < value[live]
        along = np.sum(step * change, axis=1)
        weighted = step * np.where(along > _SETTLED**2, 1 / (along + TINY), 0)[:, None]
        turn = np.eye(size) - weighted[:, :, None] * change[:, None]
        inverse_curvature[live] = turn @ inverse_curvature[live] @ turn.swapaxes(1, 2)
        inverse_curvature[live] += weighted[:, :, None] * step[:, None]
        length[live] = np.where(is_better, 1, _BACKTRACK * length[live])
        moved = live[is_better]
        logs[moved] += step[is_better]
        value[moved], slope[moved] = new_value[is_better], new_slope[is_better]
    return np.exp(logs)


def aligned_blocks(loops: Array, blocks: Blocks) -> Array:
    """Return for each loop a block-diagonal Delta of norm 1 that makes an eigenvalue large.

    Each block has rank one. They come from the power method of Packard, Fan and Doyle (1988).
    """
    of_w, of_z = _owners(blocks)
    if len(blocks) > 1:
        loops = scaled(loops, balancing_scales(loops, blocks), blocks)
    left, _, right = np.linalg.svd(loops, full_matrices=False)
    z, pull = left[:, :, 0], right[:, 0].conj()
    for _ in range(_ALIGNMENTS if len(blocks) > 1 else 0):
        (z_sizes, z), (_, w) = _split(z, of_z), _split(pull, of_w)
        z = np.einsum("kij,kj->ki", loops, w * (z_sizes @ of_w))
        (_, sensed), (pull_sizes, _) = _split(z, of_z), _split(pull, of_w)
        pull = np.einsum("kij,kj->ki", adjoint(loops), sensed * (pull_sizes @ of_z))
    return blocks_between(pull, z, blocks)


def blocks_between(w: Array, z: Array, blocks: Blocks) -> Array:
    """Return the block-diagonal matrices with blocks of norm 1 that turn z towards w."""
    of_w, of_z = _owners(blocks)
    return _split(w, of_w)[1][:, :, None] * _split(z, of_z)[1].conj()[:, None] * (of_w.T @ of_z)


def _split(vectors: Array, owners: Array) -> tuple[Array, Array]:
    """Return the relative length of each block's part, and the vectors with parts of length 1."""
    sizes = np.sqrt(np.abs(vectors) ** 2 @ owners.T) + TINY
    return sizes / sizes.max(axis=1, keepdims=True), vectors / (sizes @ owners)


def _log_norm(loops: Array, logs: Array, blocks: Blocks) -> tuple[Array, Array]:
    """Return the logarithm of each scaled Schatten norm, and its gradient."""
    of_w, of_z = _owners(blocks)
    loops = scaled(loops, np.exp(logs), blocks)
    squares, inputs = np.linalg.eigh(adjoint(loops) @ loops)
    squares = np.maximum(squares, TINY)
    weights = (squares / squares[:, -1:]) ** _POWER
    total = weights.sum(axis=1, keepdims=True)
    shares = of_z @ np.abs(loops @ inputs) ** 2 / squares[:, None] - of_w @ np.abs(inputs) ** 2
    value = np.log(squares[:, -1] * total[:, 0] ** (1 / _POWER)) / 2
    return value, np.einsum("kij,kj->ki", shares, weights / total)


def _owners(blocks: Blocks) -> tuple[Array, Array]:
    """Say which entries of w, and which of z, belong to each block."""
    w_sizes, z_sizes = zip(*blocks, strict=True)
    return np.eye(len(blocks)).repeat(w_sizes, 1), np.eye(len(blocks)).repeat(z_sizes, 1)
