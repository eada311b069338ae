"""The best fit, with its dead times kept apart from its states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg

from .._common import Array
from ..dynamics.statespace.realization import Realization, append, delay_line

_GROWTH = 10  # e-foldings over a stretch, beyond which a mode is run backwards

_Part = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Nominal:
    """A system, each of whose inputs is one of the plant's after a whole number of samples."""

    system: Realization
    #: For each input of the system, the plant's input and its delay.
    paths: tuple[tuple[int, int], ...]
    #: For each output, the taps by which a slow sensor delays it further, or None.
    sensors: tuple[Array | None, ...] = ()
    #: The same without the sensors, dead times included, if `system` repeats an unstable pole.
    minimal: Realization | None = None

    @classmethod
    def of(cls, system: Realization) -> Nominal:
        return cls(system, tuple((source, 0) for source in range(system.D.shape[1])))

    @property
    def inputs(self) -> int:
        return max(source for source, _ in self.paths) + 1

    @property
    def delay(self) -> int:
        return max(delay for _, delay in self.paths)

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.system.A)

    def realization(self) -> Realization:
        """Return one model, with a state for each sample of dead time."""
        lengths = [max(d for j, d in self.paths if j == source) for source in range(self.inputs)]
        lines = append(
            [
                Realization(
                    np.eye(n, k=-1), np.eye(n, 1), np.eye(n + 1, n, -1), np.eye(n + 1, 1), True
                )
                for n in lengths
            ]
        )
        firsts = np.cumsum([0] + [n + 1 for n in lengths])
        taps = np.array([firsts[source] + delay for source, delay in self.paths])
        whole = self.minimal or lines.select(taps, np.arange(self.inputs)).then(self.system)
        if all(each is None for each in self.sensors):
            return whole
        ages = [np.ones(1) if each is None else each for each in self.sensors]
        return whole.then(append([delay_line(len(each) - 1, each) for each in ages]))

    def without_feedthrough(self) -> Nominal:
        """Return it less the part of its response that comes within the same sample."""
        is_delayed = np.array([delay > 0 for _, delay in self.paths])
        return replace(self, system=self.system._replace(D=self.system.D * is_delayed))

    def response(self, angles: Array) -> Array:
        """Return the response at angles in rad/sample, without the sensors'."""
        sources, delays = np.array(self.paths).T
        shifts = np.exp(-1j * np.outer(angles, delays))[:, None]
        return self.system.response(np.exp(1j * angles)) * shifts @ np.eye(self.inputs)[sources]

    def simulate(self, u: Array) -> Array:
        """Return a response that stays moderate even if the system is unstable.

        `u` is ``(..., inputs, time)``, and rested at 0 before.
        """
        count = u.shape[-1]
        (A, B, C), (A2, B2, C2) = self._parts(count)
        ahead = count * bool(len(A2))
        size = scipy.fft.next_fast_len(2 * count, real=True)
        impulse = np.zeros((size, *self.system.D.shape))
        impulse[:count] = np.concatenate([self.system.D[None], _powers(C, A, count)[:-1] @ B])
        impulse[-np.arange(ahead)] -= _powers(C2, A2, count)[:ahead] @ A2 @ B2
        spectra, y = scipy.fft.rfft(impulse, axis=0), 0
        for path, (source, delay) in enumerate(self.paths):
            arrived = np.zeros((*u.shape[:-2], 1, count))
            arrived[..., 0, delay:] = u[..., source, : max(count - delay, 0)]
            y = y + scipy.fft.rfft(arrived, size) * spectra[..., path].T
        return scipy.fft.irfft(y, size)[..., :count]

    def free_responses(self, count: int) -> Array:
        """Return what each state can add to the outputs, as ``(time, outputs, states)``."""
        (A, _, C), (A2, _, C2) = self._parts(count)
        return np.concatenate([_powers(C, A, count), _powers(C2, A2, count)[::-1]], axis=2)

    def _parts(self, count: int) -> tuple[_Part, _Part]:
        """Return A, B, C of the modes that run forwards, and of the rest with its A inverted."""
        A, B, C, _, _ = self.system
        if np.abs(self.poles).max(initial=0) <= (limit := 1 + _GROWTH / count):
            return (A, B, C), (A[:0, :0], B[:0], C[:, :0])
        T, Q, n = scipy.linalg.schur(A, sort=lambda x, y: np.hypot(x, y) <= limit)
        B, C = Q.T @ B, C @ Q
        X = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:]) if n else T[:0]
        forwards = T[:n, :n], B[:n] - X @ B[n:], C[:, :n]
        return forwards, (np.linalg.inv(T[n:, n:]), B[n:], C[:, :n] @ X + C[:, n:])


def _powers(C: Array, A: Array, count: int) -> Array:
    """Return C, C A, C A^2, ..., by doubling."""
    rows, p = C, len(C)
    while len(rows) < count * p:
        rows, A = np.concatenate([rows, rows[: count * p - len(rows)] @ A]), A @ A
    return rows.reshape(count, p, len(A))
