"""A discrete model whose memory dies out, as the taps of its impulse response.

This serves a filter or a delay in coordinates that hide its chain of states.
"""

from typing import NamedTuple

import numpy as np

from .._common import Array
from . import algebra
from .blocks.fir import FIR
from .lft import LFT
from .statespace.realization import Realization

_FORGOTTEN = 1e-13  # the norm of a power of A, or the share of the last taps, that counts as gone


class Truncation(NamedTuple):
    filter: LFT
    #: A bound on the norm of what was left out, at every frequency.
    error: float


def truncated_impulse_response(system: Realization, max_taps: int) -> Truncation | None:
    """Return the model as a filter, or None if its states outlast `max_taps` samples."""
    A, B, C, D, discrete = system
    if not discrete or (found := _vanishing_power(A, max_taps)) is None:
        return None
    length, left_over = found
    states = np.empty((length, *B.shape))
    states[0] = B
    for k in range(1, length):
        states[k] = A @ states[k - 1]
    taps = C @ states
    # Every later state is a power of A^length times one of these.
    total = np.abs(states).sum(axis=0)
    beyond = np.linalg.norm(np.abs(C) @ np.abs(left_over) @ total)
    beyond += 2 * np.linalg.norm(C) * np.linalg.norm(left_over) ** 2 * np.linalg.norm(total)
    from_here_on = np.append(np.cumsum(np.linalg.norm(taps, axis=(1, 2))[::-1])[::-1], 0)
    kept = int(np.count_nonzero(from_here_on > _FORGOTTEN * from_here_on[0])) or 1
    past = LFT.around(FIR(np.arange(1, kept + 1), taps[:kept]))
    whole = algebra.parallel([LFT.constant(D), past])
    return Truncation(whole, float(beyond + from_here_on[kept]))


def _vanishing_power(A: Array, most: int) -> tuple[int, Array] | None:
    """Return a power of two at which A has all but vanished, and what is left of it."""
    exponent, power = 1, A
    with np.errstate(over="ignore", invalid="ignore"):
        while not (size := float(np.linalg.norm(power))) <= _FORGOTTEN:
            if exponent >= most or not np.isfinite(size):
                return None
            exponent, power = 2 * exponent, power @ power
    return exponent, power
