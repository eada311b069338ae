"""Long chains of states that only delay a signal, turned into the taps of an FIR filter.

A chain of n states has n poles that round-off scatters, and costs n^3 to analyse. As taps it is
exact, and costs n.
"""

import numpy as np

from .._common import EPS, Array
from .blocks.fir import FIR
from .lft import LFT
from .statespace.realization import Realization

_LEAST_CHAINED = 24  # fewer states than this are as well left in the model
_KEPT_DEPTH = 12  # a denominator of up to this order stays in the core, with its poles in view
_NOISE = 64 * EPS  # what an orthogonal transformation leaves of a zero beside a 1


def with_chains_as_fir(system: Realization) -> LFT | None:
    """Return the model with its long chains as taps, or None if it has none."""
    if not system.discrete or system.states < _LEAST_CHAINED:
        return None
    ways = _cut_chains(system, False), _cut_chains(system.dual(), True)
    return min(filter(None, ways), key=lambda way: way.core.states, default=None)


def _cut_chains(system: Realization, is_dual: bool) -> LFT | None:
    """Signals are numbered with the states first, and then the inputs."""
    (A, B, C, D, _), n = system, system.states
    rates, outputs = np.hstack([A, B]), np.hstack([C, D])
    sizes = np.abs(rates)
    parent = sizes.argmax(axis=1)
    link = rates[np.arange(n), parent]
    sizes[np.arange(n), parent] = 0
    rest = sizes.max(axis=1)
    is_unit = np.abs(np.abs(link) - 1) <= _NOISE
    chained = (link != 0) & (parent != np.arange(n)) & (rest <= _NOISE * is_unit)
    if chained.sum() < _LEAST_CHAINED:
        return None

    root, depth, _ = _trace_back(chained, parent, link, rates.shape[1])
    chained &= depth[:n] > 0  # a ring has no root
    # What is dropped as noise must be small beside its own chain, whatever the units elsewhere.
    noisy = np.flatnonzero(chained & (rest > 0))
    if (sizes[noisy] * (root[noisy, None] != root)).any() or (
        noisy.size and not is_unit[chained].all()
    ):
        return None
    feeds_back = (
        (rates[~chained, :n] != 0).any(axis=0) & (root[:n] < n) & (depth[:n] <= _KEPT_DEPTH)
    )
    reach = np.zeros(len(root), int)
    np.maximum.at(reach, root[:n][feeds_back], depth[:n][feeds_back])
    chained &= depth[:n] > reach[root[:n]]
    root, depth, gain = _trace_back(chained, parent, link, rates.shape[1])

    kept, cut = np.flatnonzero(~chained), np.flatnonzero(chained)
    users = np.vstack([rates[kept], outputs])
    cut = cut[users[:, cut].any(axis=0)]
    if chained.sum() < _LEAST_CHAINED or not len(cut):
        return None
    roots, column = np.unique(root[cut], return_inverse=True)
    delays, tap = np.unique(depth[cut], return_inverse=True)
    driven = np.flatnonzero(users[:, cut].any(axis=1))
    gains = np.zeros((len(delays), len(roots), len(driven)))
    np.add.at(gains, (tap, column), (users[np.ix_(driven, cut)] * gain[cut]).T)

    signals = np.append(kept, np.arange(n, rates.shape[1]))
    whole = np.block(
        [
            [users[:, signals], np.eye(len(users))[:, driven]],
            [roots[:, None] == signals, np.zeros((len(roots), len(driven)))],
        ]
    )
    core = Realization.from_matrix(whole, len(kept), True)
    fir = FIR(delays, gains if is_dual else gains.swapaxes(1, 2))
    return LFT(core.dual() if is_dual else core, (fir,), EPS + float(sizes[chained].sum()))


def _trace_back(
    chained: Array, parent: Array, link: Array, signals: int
) -> tuple[Array, Array, Array]:
    """Return for each signal the one that it is a delayed multiple of, the delay and the factor.

    The delay is 0 for a signal outside the chains, and for one on a ring.
    """
    root, depth, gain = np.arange(signals), np.zeros(signals, int), np.ones(signals)
    states = np.flatnonzero(chained)
    root[states], depth[states], gain[states] = parent[states], 1, link[states]
    with np.errstate(over="ignore"):
        for _ in range(signals.bit_length()):  # each pass doubles the distance covered
            root, depth, gain = root[root], depth + depth[root], gain * gain[root]
    on_ring = np.isin(root, states)
    return np.where(on_ring, np.arange(signals), root), depth * ~on_ring, np.where(on_ring, 1, gain)
