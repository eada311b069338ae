"""Series, parallel and feedback connections of LFTs, which give LFTs again.

Sizes and timebases are taken to fit. No mode is removed, so one that cancels stays to be found.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import compress

import numpy as np

from .._common import Array
from ..grounds import Grounds
from .blocks.base import Block
from .blocks.fir import FIR
from .blocks.parameter import parameters_of
from .lft import LFT
from .statespace.realization import Realization, append
from .statespace.reduction import on_states, reachable
from .statespace.spectrum import strong_components


def between_gains(block: Block, low: float, high: float) -> LFT:
    """Return the map that is `low` where one channel's `block` is -1, and `high` where it is 1."""
    if low == high:
        return LFT.constant(np.full((1, 1), float(low)))
    gains = np.array([[(low + high) / 2, (high - low) / 2], [1, 0]])
    return LFT(Realization.static(gains, block.discrete is not False), (block,))


def fir_of(taps: Array, first: int = 0) -> LFT:
    """Return the filter with these gains on the delays `first`, `first` + 1, ..."""
    taps = np.r_[np.zeros(first), taps]
    parts = [LFT.constant(taps[:1, None])]
    if len(delays := np.flatnonzero(taps[1:]) + 1):
        parts.append(LFT.around(FIR(delays, taps[delays, None, None])))
    return parallel(parts)


def series(last: LFT, first: LFT) -> LFT:
    """Return ``last * first``, in which the input meets `first`."""
    (p, inner), m = last.shape, first.shape[1]
    return connect(
        [last, first],
        loop=_blocks([inner, m], [p, inner], {(0, 1): 1}),
        into=_blocks([inner, m], [m], {(1, 0): 1}),
        out_of=_blocks([p], [p, inner], {(0, 0): 1}),
    )


def parallel(terms: Sequence[LFT]) -> LFT:
    """Return the sum of `terms`."""
    (p, m), count = terms[0].shape, len(terms)
    return connect(terms, into=np.tile(np.eye(m), (count, 1)), out_of=np.tile(np.eye(p), count))


def feedback(forward: LFT, backward: LFT, sign: float = -1.0) -> LFT:
    """Return the map from r to y of ``y = forward(r + sign * backward(y))``."""
    p, m = forward.shape
    return connect(
        [forward, backward],
        loop=_blocks([m, p], [p, m], {(0, 1): sign, (1, 0): 1}),
        into=_blocks([m, p], [m], {(0, 0): 1}),
        out_of=_blocks([p], [p, m], {(0, 0): 1}),
    )


def grid(rows: Sequence[Sequence[LFT]]) -> LFT:
    """Return the block matrix with these entries."""
    heights, widths = [row[0].shape[0] for row in rows], [entry.shape[1] for entry in rows[0]]
    places = [(i, j) for i in range(len(heights)) for j in range(len(widths))]
    return connect(
        [rows[i][j] for i, j in places],
        into=_blocks(widths * len(rows), widths, {(k, j): 1 for k, (_, j) in enumerate(places)}),
        out_of=_blocks(
            heights,
            [heights[i] for i, _ in places],
            {(i, k): 1 for k, (i, _) in enumerate(places)},
        ),
    )


def scaled(left: Array, middle: LFT, right: Array) -> LFT:
    """Return ``left @ middle @ right`` for constant matrices, which may select or pad channels."""
    return connect([middle], into=right, out_of=left)


def mirrored(whole: LFT) -> LFT:
    """Return one channel with its blocks in reverse order, or `whole` if it has wider ones."""
    if not whole.is_scalar:
        return whole
    return whole.with_core(whole.core.dual())


def substituted(whole: LFT, parts: Mapping[int, LFT]) -> LFT:
    """Return `whole` with the blocks at some places replaced by descriptions of their size."""
    if not parts:
        return whole
    (p, m), places = whole.shape, sorted(parts)
    rest = _with_open_ports(whole, [k in parts for k in range(len(whole.delta))])
    z, w = np.subtract(rest.shape, whole.shape).tolist()
    return connect(
        [rest, *(parts[k] for k in places)],
        loop=_blocks([m, w, z], [p, z, w], {(1, 2): 1, (2, 1): 1}),
        into=np.eye(m + w + z, m),
        out_of=np.eye(p, p + z + w),
    )


def opened(whole: LFT) -> LFT:
    """Return the linear rest, with the ports of the nonlinear blocks as its last channels."""
    return _with_open_ports(whole, [not block.is_linear for block in whole.delta])


def _with_open_ports(whole: LFT, is_open: Sequence[bool]) -> LFT:
    if not any(is_open):
        return whole
    rank = np.append(np.where(is_open, 1, 2), 0)
    rows, columns = (np.argsort(rank[owner], kind="stable") for owner in whole.owners)
    kept = compress(whole.delta, np.logical_not(is_open))
    return whole.with_core(whole.core.select(rows, columns), [*kept])


def without_idle_parts(whole: LFT) -> LFT:
    """Return `whole` without the states and blocks on no path from an input to an output."""
    driven, seen = _reached(whole)
    return _restricted(whole, driven & seen)


def idle_loops(whole: LFT) -> list[LFT]:
    """Return each loop of what the inputs drive or the outputs see, but not both."""
    return _loops_among(whole, np.logical_xor(*_reached(whole)))


def loops(whole: LFT) -> list[LFT]:
    """Return each loop of states and blocks. One that is on none counts as its own."""
    nodes = np.arange(whole.core.states + 1 + len(whole.delta))
    return _loops_among(whole, nodes != whole.core.states)


def _loops_among(whole: LFT, nodes: Array) -> list[LFT]:
    loop = strong_components(_links(whole) & nodes & nodes[:, None])
    return [_restricted(whole, loop == label) for label in np.unique(loop[nodes])]


def nodes_of(whole: LFT) -> tuple[Array, Array]:
    """Return the node of each row and column of ``[[A, B], [C, D]]``.

    The nodes are the states, then the outside, and then the blocks.
    """
    n = whole.core.states
    takers, senders = (np.append(np.arange(n), n + 1 + owner) for owner in whole.owners)
    return takers, senders


def _links(whole: LFT) -> Array:
    """Say which node (columns) drives which (rows)."""
    (takers, senders), size = nodes_of(whole), whole.core.states + 1 + len(whole.delta)
    rows, columns = np.nonzero(whole.core.matrix)
    links = np.zeros((size, size), bool)
    links[takers[rows], senders[columns]] = True
    return links


def _reached(whole: LFT) -> tuple[Array, Array]:
    """Say which nodes the inputs drive, and which the outputs see."""
    links = _links(whole)
    outside = np.arange(len(links)) == whole.core.states
    return reachable(links, outside), reachable(links.T, outside)


def _restricted(whole: LFT, nodes: Array) -> LFT:
    n = whole.core.states
    is_used = np.append(nodes[n + 1 :], True)  # the last stands for the outside
    rows, columns = (np.flatnonzero(is_used[owner]) for owner in whole.owners)
    core = on_states(whole.core, nodes[:n]).select(rows, columns)
    return whole.with_core(core, [*compress(whole.delta, is_used)])


def connect(
    members: Sequence[LFT], *, into: Array, out_of: Array, loop: Array | None = None
) -> LFT:
    """Wire up `members`, whose stacked inputs are ``into @ r + loop @ (stacked outputs)``.

    The result maps r to ``out_of @ (stacked outputs)``. It raises `IllPosedError` if the
    feedthroughs leave the loop without a unique solution.
    """
    timed = [member.core.discrete for member in members if member.has_timebase]
    if len(set(timed)) > 1:
        raise ValueError("Parts in continuous and in discrete time cannot be connected.")
    delta = tuple(block for member in members for block in member.delta)
    parameters_of(delta)
    stacked = append([member.core for member in members])._replace(discrete=all(timed))
    # The members' ports go first, and their own channels last, where the wiring is attached.
    rows, columns = (
        np.argsort(np.concatenate([each.owners[axis] < 0 for each in members]), kind="stable")
        for axis in (0, 1)
    )
    own_outputs, own_inputs = out_of.shape[1], len(into)
    port_outputs, port_inputs = len(rows) - own_outputs, len(columns) - own_inputs
    take = np.vstack(
        [np.hstack([np.zeros((len(out_of), port_outputs)), out_of]), np.eye(len(rows))]
    )
    give = np.vstack([np.zeros((port_inputs, into.shape[1])), into])
    give = np.hstack([give, np.eye(len(columns))])
    A, B, C, D, discrete = stacked.select(rows, columns)
    wiring = Realization.static(np.zeros((own_inputs, own_outputs)) if loop is None else loop)
    return LFT(
        Realization(A, B @ give, take @ C, take @ D @ give, discrete).closed_by(wiring),
        delta,
        max(member.precision for member in members),
        all(member.bounded for member in members),
        reduce(Grounds.joined, (member.grounds for member in members)),
    )


def _blocks(
    heights: Sequence[int], widths: Sequence[int], gains: dict[tuple[int, int], float]
) -> Array:
    """Return a block matrix that holds multiples of the identity at the given places."""
    whole = np.zeros((sum(heights), sum(widths)))
    for (i, j), gain in gains.items():
        rest = whole[sum(heights[:i]) :, sum(widths[:j]) :]
        np.fill_diagonal(rest[: heights[i], : widths[j]], gain)
    return whole
