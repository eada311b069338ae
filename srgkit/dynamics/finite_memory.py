"""Integrators that a delay cancels, which never were states.

In ``G * delay * Z``, a zero of Z hides a mode of G whatever the delay. In ``(1 - delay) / s`` only
the delay's own gain at frequency 0 does. That is how people write a finite memory, such as a hold
or a Smith predictor, and it is built without an integrator.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .._common import Array
from ..grounds import Grounds
from .blocks.base import Block
from .hidden_modes import GOLDEN
from .lft import LFT, with_grounds
from .statespace.realization import Realization
from .statespace.spectrum import rates_of

_FINITE_MEMORY = (
    "deterministic, for the given model, if an integrator that a delay cancels, as in "
    "(1 - delay) / s, is built as a finite memory"
)

_CANCELS = 1e3  # round-offs: what may be left of a sum, beside its terms, for a pole to cancel
_NULL = 1e-9  # a singular value, or an entry of a singular vector, that may be 0
_SCATTER = 1e-4  # of the fastest pole: how far round-off can move a triple integrator


def with_finite_memories(whole: LFT, is_sum: bool = False) -> LFT:
    """Turn each integrator that delays cancel into a finite memory, or return `whole` itself.

    No other may be hidden, but for copies in a sum, as the terms of ``P - P * delay`` have.
    """
    if not (any(map(_is_scalar_memory, whole.delta)) and _may_integrate(whole.core)):
        return whole
    found, cancels = whole.with_core(whole.core.balanced()), False
    while found.core.states:
        if is_sum and (merged := _without_integrator(found, None)):
            found = merged
        elif _without_integrator(found, GOLDEN):
            return whole
        elif reduced := _without_integrator(found, 0.0):
            found, cancels = reduced, True
        else:
            break
    if not cancels:
        return whole
    return with_grounds(found, whole.grounds.joined(Grounds((_FINITE_MEMORY,))))


def _is_scalar_memory(block: Block) -> bool:
    return bool(block.memory) and block.shape == (1, 1)


def _may_integrate(core: Realization) -> bool:
    poles = np.abs(np.linalg.eigvals(rates_of(core.A, core.discrete)))
    return bool((poles <= _SCATTER * poles.max(initial=float(core.discrete))).any())


def _without_integrator(whole: LFT, rate: float | None) -> LFT | None:
    """Remove an integrator that is hidden when the memories have their gains at a real `rate`.

    That is in units of the longest memory. With None, it must be hidden whatever they do.
    """
    places = [k for k, block in enumerate(whole.delta) if _is_scalar_memory(block)]
    memories: list[Any] = [whole.delta[k] for k in places]
    discrete = whole.core.discrete
    span = max(each.memory for each in memories)
    places, memories = ([], []) if rate is None else (places, memories)
    rate = (rate or 0.0) / span
    gains = [
        each.at(np.array([np.exp(rate) if discrete else rate])).real.item() for each in memories
    ]
    ports = whole.ports(places)

    for is_dual in (False, True):
        core = whole.core.dual() if is_dual else whole.core
        rows, columns = ports[::-1] if is_dual else ports
        if found := _still_state(core, rows, columns, np.array(gains), whole.precision):
            state, drives = found
            used = np.flatnonzero(drives)
            quotients = [memories[k].divided_difference() for k in used]
            factors = drives[used] * np.array([factor for factor, _ in quotients])
            core = _replaced(core, state, rows[used], factors, whole.precision)
            delta = whole.delta + tuple(block for _, block in quotients)
            return whole.with_core(core.dual() if is_dual else core, delta)
    return None


def _still_state(
    core: Realization, rows: Array, columns: Array, gains: Array, precision: float
) -> tuple[Array, Array] | None:
    """Find a combination of states that only the memories' departures from `gains` move.

    Return it, and the rate at which each departure does.
    """
    (A, B, C, D, discrete), n = core, core.states
    rates, sent = np.hstack([rates_of(A, discrete), B]), gains[:, None] * np.hstack([C, D])[rows]
    try:
        echo = np.linalg.inv(np.eye(len(rows)) - sent[:, n + columns])
    except np.linalg.LinAlgError:
        return None
    closed = rates + B[:, columns] @ echo @ sent
    sizes = np.abs(np.hstack([A, B])) + np.abs(B[:, columns]) @ np.abs(echo) @ np.abs(sent)
    is_other = ~np.isin(np.arange(rates.shape[1]), n + columns)
    if (state := _left_null_vector(closed[:, is_other], sizes[:, is_other])) is None:
        return None
    drives = state @ closed
    drives[np.abs(drives) <= _CANCELS * precision * np.abs(state) @ sizes] = 0
    return None if drives[is_other].any() else (state, drives[n + columns])


def _left_null_vector(matrix: Array, sizes: Array) -> Array | None:
    """Return a sparse candidate, for a matrix whose entries are sums of terms of these sizes."""

    def basis(weights: Array) -> Array:
        used = weights > 0
        scale = (weights[:, None] * sizes).max(axis=0)
        left, values, _ = np.linalg.svd(
            (weights[:, None] * matrix)[used] / np.where(scale, scale, 1)
        )
        return np.eye(len(matrix))[:, used] @ left[:, np.count_nonzero(values > _NULL) :]

    vectors = basis(np.ones(len(matrix)))
    if not vectors.size:
        return None
    pivots = scipy.linalg.qr(vectors.T, pivoting=True)[2][: vectors.shape[1]]
    vector = np.linalg.solve(vectors[pivots].T, vectors.T)[0]
    # Weighted by itself, it comes out again with every entry accurate.
    weights = np.abs(vector) * (np.abs(vector) > _NULL)
    refined = basis(weights)
    return weights * refined[:, -1] if refined.size else None


def _replaced(
    core: Realization, state: Array, rows: Array, factors: Array, precision: float
) -> Realization:
    """Replace a combination of states by a sum over new blocks, which the outputs `rows` drive."""
    (A, B, C, D, discrete), pivot = core, int(np.abs(state).argmax())
    kept = np.arange(core.states) != pivot
    users = np.vstack([A[kept], C, C[rows]])
    share = users[:, [pivot]] / state[pivot]
    of_states = (users - share * state)[:, kept]
    of_states[np.abs(of_states) <= _CANCELS * precision * np.abs(users[:, kept])] = 0
    of_inputs = np.hstack([np.vstack([B[kept], D, D[rows]]), share * factors])
    return Realization.from_matrix(np.hstack([of_states, of_inputs]), core.states - 1, discrete)
