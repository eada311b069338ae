"""The best fit, run on the record's own input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.signal import fftconvolve

from ..._common import Array
from ...dynamics.statespace import StateSpace
from ..records.regression import Regression

_SAMPLES = 20_000  # more than a picture can show, and enough to test
_GROWTH = 10  # e-foldings over the stretch, beyond which a mode is run backwards


class Replay(NamedTuple):
    """A stretch of a record, and a model's output from the initial state that fits it best."""

    #: The stretch, as a record of one experiment.
    record: Regression
    #: Its experiment, and the sample of that at which it starts.
    experiment: int
    start: int
    simulated: Array

    @classmethod
    def of(cls, system: StateSpace, record: Regression) -> Replay:
        """Replay the stretch of the longest experiment in which the input moves most."""
        experiment = int(np.argmax([u.shape[1] for u, _ in record.experiments]))
        record = record.select([experiment])
        [(u, _)] = record.experiments
        moved = np.cumsum(np.sum(np.diff(u, prepend=u[:, :1]) ** 2, axis=0))
        start = int(np.argmax(np.r_[moved[:_SAMPLES][-1], moved[_SAMPLES:] - moved[:-_SAMPLES]]))
        record = record.mapped(lambda signal: signal[:, start : start + _SAMPLES])
        [(u, y)] = record.experiments
        forced, free = forced_response(system, u), free_responses(system, record)
        state = np.linalg.lstsq(free, (y - forced).T.ravel(), rcond=1e-10)[0]
        return cls(record, experiment, start, forced + (free @ state).reshape(-1, len(y)).T)

    @property
    def errors(self) -> Array:
        """The outputs less the simulated ones."""
        return self.record.experiments[0][1] - self.simulated

    @property
    def unexplained(self) -> float:
        """The share of its variance that the model leaves of the worst output."""
        variances = np.maximum(self.record.experiments[0][1].var(axis=1), 1e-300)
        return float(np.max(self.errors.var(axis=1) / variances))


def forced_response(system: StateSpace, u: Array) -> Array:
    """Return a response to `u` that stays moderate, even if the system is unstable."""
    count = u.shape[1]
    (A, B, C), (A2, B2, C2) = _split(system, count)
    y = system.D @ u
    y[:, 1:] += _convolved(_powers(C, A, count) @ B, u)[:, :-1]
    return y - _convolved(_powers(C2, A2, count) @ A2 @ B2, u[:, ::-1])[:, ::-1]


def free_responses(system: StateSpace, record: Regression) -> Array:
    """Return, as unit columns, what an initial state and the trends can add to the outputs."""
    count, p = record.length, record.channels
    (A, _, C), (A2, _, C2) = _split(system, count)
    times = np.linspace(0, 1, count)[:, None, None]
    # An offset at the input of an integrator gives a ramp.
    slow = np.abs(np.linalg.eigvals(A)).max(initial=0) ** count > 0.1
    powers = range(record.trend_terms + bool(slow and record.trend_terms))
    parts = [_powers(C, A, count), _powers(C2, A2, count)[::-1]]
    columns = np.concatenate(parts + [times**k * np.eye(p) for k in powers], axis=2)
    columns = columns.reshape(count * p, -1)
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _split(system: StateSpace, count: int) -> tuple[tuple[Array, Array, Array], ...]:
    """Return A, B, C of the modes that run forwards, and of the rest with its A inverted."""
    A, B, C = system.A, system.B, system.C
    if np.abs(np.linalg.eigvals(A)).max(initial=0) <= (limit := 1 + _GROWTH / count):
        return (A, B, C), (A[:0, :0], B[:0], C[:, :0])
    T, Q, n = scipy.linalg.schur(A, sort=lambda x, y: np.hypot(x, y) <= limit)
    B, C = Q.T @ B, C @ Q
    X = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:]) if n else T[:0]
    forwards = T[:n, :n], B[:n] - X @ B[n:], C[:, :n]
    return forwards, (np.linalg.inv(T[n:, n:]), B[n:], C[:, :n] @ X + C[:, n:])


def _powers(C: Array, A: Array, count: int) -> Array:
    """Return C, C A, C A^2, ..., by doubling."""
    rows = C[None]
    while len(rows) < count:
        rows, A = np.concatenate([rows, rows[: count - len(rows)] @ A]), A @ A
    return rows


def _convolved(impulse: Array, u: Array) -> Array:
    return fftconvolve(impulse, u.T[:, None], axes=0)[: u.shape[1]].sum(axis=2).T
