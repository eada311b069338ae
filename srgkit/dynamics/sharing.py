"""Signals that an interconnection computes twice, as ``L / (1 + L)`` does all those of L."""

from dataclasses import replace

import numpy as np

from .._common import Array
from .algebra import without_idle_parts
from .blocks.base import KnownBlock
from .lft import LFT
from .statespace.realization import Realization

_TRIALS = 3
_ALIKE = 1e-9  # two signals this near to proportional in the trials get the exact test
_CLEAR = 1.7  # times the fastest pole, where the trials keep clear of all
_ROUNDINGS = 64
_MAX_STATES = 200  # beyond this, the search would slow every sum


def without_twins(whole: LFT, at_outputs: bool = False) -> LFT:
    """Merge the states, and the equal elements, whose signals are always proportional.

    Those are twins behind the same inputs, or with `at_outputs` before the same outputs.
    """
    core = whole.core.dual() if at_outputs else whole.core
    n = core.states
    # A node is a state, or a part with one channel. It has a row and a column in this matrix.
    links = np.block([[core.A, core.B], [core.C, core.D]])
    ports = n + np.cumsum([whole.shape, *(part.shape[::-1] for part in whole.delta)], axis=0)
    ports = ports[:, ::-1] if at_outputs else ports
    places = [
        k for k, e in enumerate(whole.delta) if isinstance(e, KnownBlock) and e.shape == (1, 1)
    ]
    rows, columns = (np.append(np.arange(n), ports[places, axis]) for axis in (0, 1))
    kinds = np.array([-1] * n + [whole.delta.index(whole.delta[k]) for k in places], int)

    original, ratio = _originals(links, rows, columns, kinds)
    while (is_twin := original != np.arange(len(kinds))).any():
        merge = np.eye(links.shape[1])
        merge[columns] = ratio[:, None] * merge[columns[original]]
        merged, noise = links @ merge, _ROUNDINGS * whole.precision * np.abs(links) @ np.abs(merge)
        misfit = merged[rows] - ratio[:, None] * merged[rows[original]]
        differs = (np.abs(misfit) > noise[rows]).any(axis=1)
        if not differs.any():
            merged[np.abs(merged) <= noise] = 0
            merged = np.delete(np.delete(merged, rows[is_twin], 0), columns[is_twin], 1)
            kept = n - np.count_nonzero(is_twin[:n])
            (A, B), (C, D) = (np.hsplit(half, [kept]) for half in np.vsplit(merged, [kept]))
            core, gone = Realization(A, B, C, D, core.discrete), np.array(places, int)[is_twin[n:]]
            parts = tuple(part for k, part in enumerate(whole.delta) if k not in gone)
            return replace(whole, core=core.dual() if at_outputs else core, delta=parts)
        original[differs], ratio[differs] = np.flatnonzero(differs), 1
    return whole


def without_stable_twins(whole: LFT) -> LFT:
    """Let the delayed terms of a sum cancel exactly, as no bound on each term apart could.

    Twins that are not stable are a hidden mode, and stay to be found.
    """
    if len(whole.known_blocks) < 2 or whole.core.states > _MAX_STATES:
        return whole
    merged = without_twins(without_twins(whole), at_outputs=True)
    if len(merged.delta) == len(whole.delta):
        return whole
    if not (whole.curve.boundary_pole is None and whole.is_stable):
        return whole
    return without_idle_parts(merged)


def _originals(links: Array, rows: Array, columns: Array, kinds: Array) -> tuple[Array, Array]:
    """Guess for each node the first one that it is a multiple of, and the factor.

    Each kind of node is given a random gain, and each other signal a random value.
    """
    random, count = np.random.default_rng(0), len(kinds)
    loop, drive = links[np.ix_(rows, columns)], np.delete(links[rows], columns, axis=1)
    speed = np.abs(np.linalg.eigvals(loop[np.ix_(kinds < 0, kinds < 0)])).max(initial=0.0) or 1.0
    signals = np.empty((count, _TRIALS), complex)
    for trial in range(_TRIALS):
        phasors = np.exp(2j * np.pi * random.random(kinds.max(initial=0) + 2))[kinds]
        inverse_gains = np.diag(_CLEAR * phasors * np.where(kinds < 0, speed, 1))
        signals[:, trial] = np.linalg.solve(
            inverse_gains - loop, drive @ random.random(drive.shape[1])
        )
    with np.errstate(all="ignore"):
        ratios = signals[:, None] / signals
        alike = (np.abs(ratios / ratios[..., :1].real - 1) < _ALIKE).all(axis=2)
    alike = (alike & (kinds[:, None] == kinds)) | np.eye(count, dtype=bool)
    original = alike.argmax(axis=1) if count else kinds
    ratio = ratios[np.arange(count), original, 0].real
    return original, np.where(original == np.arange(count), 1, ratio)
