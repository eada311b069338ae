"""Signals that an LFT computes twice, as ``L / (1 + L)`` does all those of L.

Equal blocks are one operator, so behind proportional inputs they have proportional outputs. That is
what makes a record that is used twice one unknown.
"""

from itertools import compress

import numpy as np

from .._common import Array
from . import algebra
from .hidden_modes import leaving_out
from .lft import LFT
from .statespace.realization import Realization

_TRIALS = 3  # with random gains, in all of which two signals must be proportional
_ALIKE = 1e-9  # two signals this near to proportional in the trials get the exact test
_CLEAR = 1.7  # times the fastest pole, where the trials keep clear of all
_ROUNDINGS = 64  # that an entry may have gathered on its way through the connections
_MAX_STATES = 600  # beyond this, the search would take seconds


def without_twins(whole: LFT, at_outputs: bool = False) -> LFT:
    """Merge the states, and the equal blocks, whose signals are always proportional.

    Those are twins behind the same inputs, or with `at_outputs` before the same outputs.
    """
    n, links, nodes = whole.core.states, whole.core.matrix, algebra.nodes_of(whole)
    links, (takers, senders) = (links.T, nodes[::-1]) if at_outputs else (links, nodes)
    # States are of one kind, and so are equal blocks. The outside, which is node n, has no twin.
    kinds = np.array([0] * n + [1] + [2 + whole.delta.index(block) for block in whole.delta])

    original, ratio = _originals(links, takers, senders, kinds)
    # A nonlinearity has a twin only behind the very same input.
    nonlinear = n + 1 + np.flatnonzero([not block.is_linear for block in whole.delta])
    ratio[nonlinear] = 1
    if at_outputs:
        original[nonlinear] = nonlinear
    while (is_twin := original != np.arange(len(kinds))).any():
        rows, columns = (
            np.arange(len(each)) - each.searchsorted(each) + each.searchsorted(original[each])
            for each in (takers, senders)
        )
        merge = ratio[senders, None] * np.eye(len(senders))[columns]
        merged, noise = links @ merge, _ROUNDINGS * whole.precision * np.abs(links) @ np.abs(merge)
        differs = takers[(np.abs(merged - ratio[takers, None] * merged[rows]) > noise).any(axis=1)]
        if not len(differs):
            merged[np.abs(merged) <= noise] = 0
            merged = merged[np.ix_(~is_twin[takers], ~is_twin[senders])]
            states, discrete = n - int(is_twin[:n].sum()), whole.core.discrete
            core = Realization.from_matrix(merged.T if at_outputs else merged, states, discrete)
            return whole.with_core(core, [*compress(whole.delta, ~is_twin[n + 1 :])])
        original[differs], ratio[differs] = differs, 1
    return whole


def without_stable_twins(whole: LFT) -> LFT:
    """Let the terms of a sum cancel exactly, as no bound on each term apart could.

    Twins that may not be stable are a hidden mode, and stay to be found.
    """
    has_twins = any(whole.delta.count(block) > 1 for block in whole.delta)
    if not has_twins or whole.core.states > _MAX_STATES:
        return whole
    merged = without_twins(without_twins(whole), at_outputs=True)
    parts = [whole] if whole.is_linear else algebra.loops(whole)
    if len(merged.delta) == len(whole.delta) or not all(part.is_robustly_stable for part in parts):
        return whole
    kept = algebra.without_idle_parts(merged)
    gone = [block for block in whole.delta if kept.delta.count(block) < whole.delta.count(block)]
    loops = algebra.loops(whole) if any(block.is_declared for block in whole.delta) else []
    return leaving_out(kept, (loop for loop in loops if any(each in gone for each in loop.delta)))


def _originals(links: Array, takers: Array, senders: Array, kinds: Array) -> tuple[Array, Array]:
    """Guess for each node the first one that it is a multiple of, and the factor.

    Each kind of node is given random gains, and the outside random values.
    """
    random, count, n = np.random.default_rng(0), len(kinds), np.count_nonzero(kinds == 0)
    speed = np.abs(np.linalg.eigvals(links[:n, :n])).max(initial=0.0) or 1.0
    row, column = (np.arange(len(each)) - each.searchsorted(each) for each in (takers, senders))
    sizes = np.where(kinds == 0, 1 / speed, kinds > 1)[senders, None] / _CLEAR
    signals = np.empty((count, _TRIALS), complex)
    for trial in range(_TRIALS):
        turns = random.random((kinds.max() + 1, column.max() + 1, row.max() + 1))
        gains = np.exp(2j * np.pi * turns)[kinds[senders, None], column[:, None], row]
        loop = (gains * sizes * (senders[:, None] == takers)) @ links
        sent = np.linalg.solve(np.eye(len(loop)) - loop, random.random(len(loop)) * (senders == n))
        signals[:, trial] = (np.arange(count)[:, None] == senders) @ sent
    with np.errstate(all="ignore"):
        ratios = signals[:, None] / signals
        alike = (np.abs(ratios / ratios[..., :1].real - 1) < _ALIKE).all(axis=2)
    original = ((alike & (kinds[:, None] == kinds)) | np.eye(count, dtype=bool)).argmax(axis=1)
    ratio = ratios[np.arange(count), original, 0].real
    return original, np.where(original == np.arange(count), 1, ratio)
