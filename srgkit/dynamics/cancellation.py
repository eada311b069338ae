"""Poles that cancel across a delay: those that are hidden, and those that never were.

In ``G * delay * Z``, a zero of Z hides a mode of G whatever the delay. In ``(1 - delay) / s`` only
the delay's own gain at frequency 0 does. The second is how people write a finite memory, such as a
hold or a Smith predictor, and is built without an integrator.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from .._common import Array
from ..grounds import Grounds
from .blocks.delay import FiniteMemory
from .blocks.fir import FIR
from .lft import LFT
from .lti_model import LTIModel
from .statespace.realization import IllPosedError, Realization, append
from .statespace.spectrum import rates_of

_FINITE_MEMORY = (
    "deterministic, for the given model, if an integrator that a delay cancels, as in "
    "(1 - delay) / s, is built as a finite memory"
)

_CANCELS = 1e3  # round-offs: what may be left of a sum, beside its terms, for a pole to cancel
_NULL = 1e-9  # a singular value, or an entry of a singular vector, that may be 0
_SCATTER = 1e-4  # of the fastest pole: how far round-off can move a triple integrator
_GOLDEN = 0.6180339887  # its multiples make gains that fit no plant by accident


def hides_unstable_mode(whole: LFT) -> bool:
    """Say whether a mode of the core that is not stable fails to show, through the parts or not."""
    if not whole.core.states:
        return False
    model = LTIModel.prepare(whole.core, whole.precision)
    if model.hides_instability or not whole.delta:
        return model.hides_instability
    poles = model.spectrum.poles[model.spectrum.not_stable]
    return any(_hides(whole, pole) for pole in np.unique(poles[poles.imag >= 0]))


def with_finite_memories(whole: LFT, is_sum: bool = False) -> LFT:
    """Turn each integrator that delays cancel into a finite memory, or return `whole` itself.

    No other may be hidden, but for copies in a sum, as the terms of ``P - P * delay`` have.
    """
    if not (any(map(_is_scalar_memory, whole.delta)) and _may_integrate(whole.core)):
        return whole
    found, cancels = replace(whole, core=whole.core.balanced()), False
    while found.core.states:
        if is_sum and (merged := _without_integrator(found, None)):
            found = merged
        elif _without_integrator(found, _GOLDEN):
            return whole
        elif reduced := _without_integrator(found, 0.0):
            found, cancels = reduced, True
        else:
            break
    if not cancels:
        return whole
    return replace(found, grounds=whole.grounds.joined(Grounds((_FINITE_MEMORY,))))


def _hides(whole: LFT, pole: complex) -> bool:
    """Test with each part replaced by a model that has its response at `pole`."""
    discrete, models = whole.core.discrete, []
    for k, part in enumerate(whole.delta):
        (p, m), gain = part.shape, _generic(part.shape, k)
        if (
            isinstance(part, FiniteMemory | FIR)
            and np.abs(value := part.at(np.array([pole]))[0]).any()
        ):
            gain = value
        if not gain.imag.any() or not pole.imag:
            models.append(Realization.static(gain.real))
            continue
        own = 0.0 if discrete else -abs(pole)
        residue = gain.imag / (1 / (pole - own)).imag
        direct = gain.real - residue * (1 / (pole - own)).real
        models.append(
            Realization(own * np.eye(m), np.eye(m), residue, direct.reshape(p, m), discrete)
        )
    try:
        frozen = whole.core.closed_by(append(models))
    except IllPosedError:
        return False
    return LTIModel.prepare(frozen, whole.precision).hides_instability


def _generic(shape: tuple[int, int], seed: int) -> Array:
    count = shape[0] * shape[1]
    return (0.2 + (_GOLDEN * (seed * count + np.arange(1, count + 1)) ** 2) % 0.7).reshape(shape)


def _is_scalar_memory(part: object) -> bool:
    return isinstance(part, FiniteMemory | FIR) and part.shape == (1, 1)


def _may_integrate(core: Realization) -> bool:
    poles = np.abs(np.linalg.eigvals(rates_of(core.A, core.discrete)))
    return bool((poles <= _SCATTER * poles.max(initial=float(core.discrete))).any())


def _without_integrator(whole: LFT, rate: float | None) -> LFT | None:
    """Remove an integrator that is hidden when the memories have their gains at a real `rate`.

    That is in units of the longest memory. With None, it must be hidden whatever they do.
    """
    places = [k for k, part in enumerate(whole.delta) if _is_scalar_memory(part)]
    memories: list[Any] = [whole.delta[k] for k in places]
    discrete = whole.core.discrete
    span = max(each.delays[-1] if discrete else each.duration for each in memories)
    places, memories = ([], []) if rate is None else (places, memories)
    rate = (rate or 0.0) / span
    gains = [
        each.at(np.array([np.exp(rate) if discrete else rate])).real.item() for each in memories
    ]
    ports = np.cumsum([whole.shape, *(part.shape[::-1] for part in whole.delta)], axis=0)[places]

    for is_dual in (False, True):
        core = whole.core.dual() if is_dual else whole.core
        rows, columns = ports.T[::-1] if is_dual else ports.T
        if found := _still_state(core, rows, columns, np.array(gains), whole.precision):
            state, drives = found
            used = np.flatnonzero(drives)
            quotients = [memories[k].divided_difference() for k in used]
            factors = drives[used] * np.array([factor for factor, _ in quotients])
            core = _replaced(core, state, rows[used], factors, whole.precision)
            parts = whole.delta + tuple(element for _, element in quotients)
            return replace(whole, core=core.dual() if is_dual else core, delta=parts)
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
    """Replace a combination of states by a sum over new parts, which the outputs `rows` drive."""
    (A, B, C, D, discrete), pivot = core, int(np.abs(state).argmax())
    kept = np.arange(core.states) != pivot
    users = np.vstack([A[kept], C, C[rows]])
    share = users[:, [pivot]] / state[pivot]
    of_states = (users - share * state)[:, kept]
    of_states[np.abs(of_states) <= _CANCELS * precision * np.abs(users[:, kept])] = 0
    of_inputs = np.hstack([np.vstack([B[kept], D, D[rows]]), share * factors])
    (A, C), (B, D) = (np.vsplit(each, [core.states - 1]) for each in (of_states, of_inputs))
    return Realization(A, B, C, D, discrete)
