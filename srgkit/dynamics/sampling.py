"""A continuous-time interconnection behind a zero-order hold, exact for any dead times.

The response is a sum of rational ones, each behind its own delay. Reading one of those between two
samples takes the state and the input of the earlier, as in the modified z-transform.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from .._common import Array
from . import algebra
from .blocks.delay import DeadTime, FiniteMemory, Hold
from .blocks.fir import FIR
from .cancellation import with_finite_memories
from .lft import LFT
from .sharing import without_twins
from .statespace.realization import Realization, append
from .statespace.reduction import connected_states, without_hidden_modes
from .statespace.spectrum import Spectrum

_WHOLE_SAMPLES = 1e-9  # a delay this near to a whole number of samples is one
_MAX_DELAYS = 200  # of different lengths, over all paths


def sampled(whole: LFT, dt: float) -> LFT:
    """Return the sampled system, or raise ValueError with a clause on why there is none.

    It shares the poles that paths have in common, so the caller must look for hidden ones first.
    """
    if not all(isinstance(part, FiniteMemory) for part in whole.delta):
        raise ValueError(
            "it holds a measured response, whose aliases are not known. Measure the sampled plant, "
            "or stay in continuous time and stand for the hold by (1 - sk.delay(dt)) / (dt * s)"
        )
    has_holds = any(isinstance(part, Hold) for part in whole.delta)
    whole = _with_delays_alone(whole)
    ways = [_by_output_delays(whole, dt)]
    if _unstable_poles(ways[0]) > 1:  # they may be copies, which delays at the inputs would share
        dual = _by_output_delays(replace(whole, core=whole.core.dual()), dt)
        ways.append(replace(dual, core=dual.core.dual()))
    best = min(ways, key=_unstable_poles)
    return with_finite_memories(best) if has_holds else best


def _unstable_poles(whole: LFT) -> int:
    return int(Spectrum.of(whole.core.balanced().A, discrete=True).not_stable.sum())


def _with_delays_alone(whole: LFT) -> LFT:
    """Write each hold with its integrators again."""
    if not any(isinstance(part, Hold) for part in whole.delta):
        return whole
    parts = [_unfolded(part) for part in whole.delta if isinstance(part, FiniteMemory)]
    (p, m), count = whole.shape, len(parts)
    loop = np.zeros((m + 2 * count, p + 2 * count))
    loop[m:, p:] = np.roll(np.eye(2 * count), count, axis=0)
    members = [replace(whole, delta=()), *parts]
    return algebra.connect(
        members, into=np.eye(len(loop), m), out_of=np.eye(p, p + 2 * count), loop=loop
    )


def _unfolded(part: FiniteMemory) -> LFT:
    found, one = LFT.around(DeadTime(part.duration)), np.eye(1)
    for order in range(1, part.order + 1):
        integrator = Realization(0 * one, one, order / part.duration * one, 0 * one, False)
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
    durations = [part.duration for part in whole.delta if isinstance(part, FiniteMemory)]
    links = np.block([[core.A, core.B], [core.C, core.D]]) != 0
    reach = links[core.states :, : core.states]
    for _ in range(core.states):
        reach = reach | reach @ links[: core.states, : core.states]
    feeds = (links[core.states :, core.states :] | reach @ links[: core.states, core.states :])[p:]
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
    used = connected_states(system)
    system = system._replace(A=system.A[np.ix_(used, used)], B=system.B[used], C=system.C[:, used])
    system = without_twins(LFT(system)).core.balanced()
    spectrum = Spectrum.of(system.A, discrete=False)
    return without_hidden_modes(system, spectrum, spectrum.not_stable)
