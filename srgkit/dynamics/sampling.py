"""A continuous-time LFT behind a zero-order hold, exact for any dead times.

The response is a sum of rational ones, each behind its own delay. Reading one of those between two
samples takes the state and the input of the earlier, as in the modified z-transform (Jury, 1958).
"""

import numpy as np
import scipy.linalg

from .._common import Array
from . import algebra
from .blocks.delay import DeadTime, FiniteMemory
from .blocks.fir import FIR
from .finite_memory import with_finite_memories
from .hidden_modes import unstable_modes
from .lft import LFT
from .sharing import without_twins
from .statespace.realization import Realization, append
from .statespace.reduction import connected_states, on_states, reachable, without_hidden_modes
from .statespace.spectrum import Spectrum

_WHOLE_SAMPLES = 1e-9  # a delay this near to a whole number of samples is one
_MAX_DELAYS = 200  # of different lengths, over all paths


def sampled(whole: LFT, dt: float) -> LFT:
    """Return the sampled system, or raise ValueError with a clause on why there is none.

    It shares the poles that paths have in common, so the caller must look for hidden ones first.
    """
    memories = [block for block in whole.delta if isinstance(block, FiniteMemory)]
    if len(memories) < len(whole.delta):
        raise ValueError(
            "it holds a measured response, whose aliases are not known. Measure the sampled plant, "
            "or stay in continuous time and stand for the hold by (1 - sk.delay(dt)) / (dt * s)"
        )
    if has_holds := any(memory.order for memory in memories):
        whole = _with_delays_alone(whole, memories)
    ways = [_by_output_delays(whole, dt)]
    if unstable_modes(ways[0]) > 1:  # they may be copies, which delays at the inputs would share
        dual = _by_output_delays(whole.with_core(whole.core.dual()), dt)
        ways.append(dual.with_core(dual.core.dual()))
    best = min(ways, key=unstable_modes)
    return with_finite_memories(best) if has_holds else best


def _with_delays_alone(whole: LFT, memories: list[FiniteMemory]) -> LFT:
    """Write each hold with its integrators again."""
    (p, m), count = whole.shape, len(memories)
    loop = np.zeros((m + 2 * count, p + 2 * count))
    loop[m:, p:] = np.roll(np.eye(2 * count), count, axis=0)
    members = [whole.with_core(whole.core, ()), *map(_unfolded, memories)]
    return algebra.connect(
        members, into=np.eye(len(loop), m), out_of=np.eye(p, p + 2 * count), loop=loop
    )


def _unfolded(block: FiniteMemory) -> LFT:
    found, one = LFT.around(DeadTime(block.memory)), np.eye(1)
    for order in range(1, block.order + 1):
        integrator = Realization(0 * one, one, order / block.memory * one, 0 * one, False)
        rest = algebra.parallel([LFT.constant(one), algebra.scaled(-one, found, one)])
        found = algebra.series(LFT(integrator), rest)
    return found


def _by_output_delays(whole: LFT, dt: float) -> LFT:
    (p, m), (system, delays) = whole.shape, _paths(whole)
    A, B, C, D, _ = _least(system)
    samples = np.ceil(delays / dt - _WHOLE_SAMPLES).astype(int)
    n, rates = len(A), np.block([[A, B], [np.zeros((m, len(A) + m))]])
    lengths, owner = np.unique(samples, return_inverse=True)
    readings = np.zeros((len(lengths), p, n + m))
    for k, outputs in enumerate(np.split(np.hstack([C, D]), len(delays))):
        since = samples[k] * dt - delays[k]
        readings[owner[k]] += outputs @ scipy.linalg.expm(
            rates * since * (since > _WHOLE_SAMPLES * dt)
        )
    length, row = np.nonzero(readings.any(axis=2))
    step, outputs = scipy.linalg.expm(rates * dt)[:n], readings[length, row]
    model = Realization(step[:, :n], step[:, n:], outputs[:, :n], outputs[:, n:], True)
    late = [
        LFT.around(FIR.delay(k)) if k else LFT.constant(np.eye(1)) for k in lengths[length].tolist()
    ]
    if not late:
        return LFT.constant(np.zeros((p, m)))
    gathered = algebra.connect(late, into=np.eye(len(late)), out_of=np.eye(p)[:, row])
    return algebra.series(gathered, LFT(model))


def _paths(whole: LFT) -> tuple[Realization, Array]:
    """Return a model with a set of outputs for each total delay, and those delays.

    It has a copy of the core for each, which the copies of lesser delay drive.
    """
    (p, m), core, count = whole.shape, whole.core, len(whole.delta)
    durations = [block.dead_time for block in whole.delta]
    reached = [reachable(core.A != 0, column != 0) for column in core.B.T]
    feeds = ((core.D != 0) | (core.C != 0) @ np.transpose(reached))[p:]
    if np.linalg.matrix_power(feeds[:, m:], count).any():
        raise ValueError(
            "a loop within it passes through a delay, so no finite model is exact. Sample the "
            "parts, and then close the loop"
        )
    delays, wires = {0.0: 0}, set()
    front = {(0.0, k) for k in np.flatnonzero(feeds[:, :m].any(axis=1))}
    while front and len(delays) <= _MAX_DELAYS:
        before, k = front.pop()
        after = float(f"{before + durations[k]:.14g}")
        wires.add((delays[before], delays.setdefault(after, len(delays)), k))
        front |= {(after, j) for j in np.flatnonzero(feeds[:, m + k])}
    if front:
        raise ValueError(f"its paths have over {_MAX_DELAYS} different delays. Sample it in parts")

    copies = len(delays)
    loop = np.zeros((copies, m + count, copies, p + count))
    for sender, taker, k in wires:
        loop[taker, m + k, sender, p + k] = 1
    connected = algebra.connect(
        [LFT(append([core] * copies))],
        into=np.eye(copies * (m + count), m),
        out_of=np.kron(np.eye(copies), np.eye(p, p + count)),
        loop=loop.reshape(copies * (m + count), -1),
    )
    return connected.core._replace(discrete=False), np.array(list(delays))


def _least(system: Realization) -> Realization:
    """Remove the spare copies of states."""
    system = on_states(system, connected_states(system))
    system = without_twins(LFT(system)).core.balanced()
    spectrum = Spectrum.of(system.A, discrete=False)
    return without_hidden_modes(system, spectrum, spectrum.not_stable)
