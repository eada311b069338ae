"""How far the members of a family can move over a cell, from the signal maps over its panel."""

from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..curves.enclosure import SAFE_CHANGE, Enclosure, contracts, inverses_of
from ..curves.members import block_norms, gains_between, small_gain_bounds
from ..curves.scalings import Blocks

HUGE = 1e100  # stands for infinity, and can still be squared
_CYCLE = 12  # a power that every short cycle of blocks divides


class Majorants(NamedTuple):
    """These are the fields of `Patches`."""

    remainder: Array
    step: Array
    size: Array
    is_proved: Array
    doubt: Array


def majorants(
    maps: Enclosure,
    shape: tuple[int, int],
    balls: Blocks,
    radius: Array,
    steps: Array,
    bends: Array,
) -> Majorants:
    """Bound the members, if the parameters' blocks move by `steps` and `bends` within `radius`.

    The blocks' departures from their centres are taken into the maps, whose ports then close by
    unit gains and balls. As in `variation`, only the norms of the maps' blocks count.
    """
    (p, m), blocks = shape, balls + ((1, 1),) * radius.shape[1]
    rows = np.cumsum([0, *[1] * p, *(z for _, z in blocks)])
    columns = np.cumsum([0, *[1] * m, *(w for w, _ in blocks)])
    slack = block_norms(np.minimum(maps.remainder[:, 0], HUGE), rows, columns)
    bare = gains_between(maps.values, rows, columns).max(axis=1) + slack
    bare_step = block_norms(maps.step[:, 0], rows, columns)

    # From here on, each has an entry for each column, and those of the blocks' moves each axis.
    others = m + len(balls)
    gain = np.hstack([np.ones((len(radius), others)), radius])[:, None]
    steps, bends = (np.dstack([np.zeros((*x.shape[:2], others)), x]) for x in (steps, bends))
    sizes = bare * gain
    step, remainder = bare[:, None] * steps[:, :, None], bare[:, None] * bends[:, :, None]
    step[:, 0] += bare_step * gain
    remainder[:, 0] += slack * gain + bare_step * steps[:, :1] / 4

    loops: tuple[Array, ...] = ()
    if len(balls) > 1:
        wide = gain[:, None, :, m:].repeat(np.diff(columns[m:]), axis=-1)
        loops = tuple((maps.values[:, :, p:, m:] * wide).swapaxes(0, 1))
    holds, echo = small_gain_bounds(sizes[:, p:, m:], blocks, loops, (slack * gain)[:, p:, m:])
    out_of, into = sizes[:, :p, m:] @ echo, echo @ sizes[:, p:, :m]

    def from_inputs(change: Array) -> Array:
        return change[..., :m] + change[..., m:] @ into[:, None]

    def to_outputs(change: Array) -> Array:
        return change[..., :p, :] + out_of[:, None] @ change[..., p:, :]

    driven = from_inputs(step)
    curvature = to_outputs(step[..., m:]) @ echo[:, None] @ driven[..., p:, :] / 4
    doubt = np.zeros(steps.shape[:2])
    if not holds.all():
        moves = (step / 2 + remainder)[~holds][..., p:, m:]
        doubt[~holds] = np.einsum("kaij,kji->ka", moves, _sensitivity(sizes[~holds, p:, m:]))
    return Majorants(
        to_outputs(from_inputs(remainder)) + curvature,
        to_outputs(driven),
        sizes[:, :p, :m] + out_of @ sizes[:, p:, :m],
        holds,
        doubt,
    )


def recentred(maps: Enclosure, center: Array) -> tuple[Enclosure, Array]:
    """Close the last ports by the gains `center` and keep them open, and say where that is proved.

    With ``K = C (I - N22 C)^-1``, a change of N acts through ``L = I + N K`` and ``R = I + K N``,
    and the image of its chord leaves its own chord by ``L0 dN K dN R1 / 4``.
    """
    values, slack = maps.values, maps.remainder[:, 0]
    is_closed = np.isfinite(slack).all(axis=(1, 2)) & np.isfinite(values).all(axis=(1, 2, 3))
    if not center.any():
        return maps, np.asarray(is_closed)
    count, (rows, columns) = center.shape[1], slack.shape[1:]
    last, eye = slice(-count, None), np.eye(count)
    gain = center[:, None, :, None] * inverses_of(
        eye - values[..., last, last] * center[:, None, None]
    )
    after, before = values[..., last] @ gain, gain @ values[..., last, :]
    step = maps.step[:, 0]

    change = np.abs(gain[:, 0] @ step[:, last, last]) + np.abs(gain[:, 0]) @ slack[:, last, last]
    is_closed &= contracts(change, SAFE_CHANGE) & np.isfinite(gain).all(axis=(1, 2, 3))
    largest = inverses_of(eye - np.where(is_closed[:, None, None], change, 0)) @ np.abs(gain[:, 0])
    left = np.eye(rows) + np.pad(after[:, 0], [(0, 0), (0, 0), (rows - count, 0)])
    right = np.eye(columns) + np.pad(before, [(0, 0), (0, 0), (columns - count, 0), (0, 0)])
    turned, returned = np.abs(left @ step[..., last]), np.abs(step[:, None, last] @ right)
    left, right = np.abs(left), np.abs(right[:, 0])
    left[..., last] += turned @ largest
    right[:, last] += largest @ (returned[:, 0] + slack[:, last] @ right)
    remainder = left @ slack @ right + turned @ largest @ returned[:, 1] / 4
    closed = values + after @ values[..., last, :]
    closed[~is_closed], remainder[~is_closed] = 0, 0
    return Enclosure(closed, remainder[:, None]), is_closed


def _sensitivity(gains: Array) -> Array:
    """Return, but for a factor, the transposed gradient of each spectral radius."""
    gains = gains / gains.max(axis=(1, 2), keepdims=True)
    return np.linalg.matrix_power(gains, _CYCLE - 1)
