"""A record fitted under a noise model: its set of plants, the best of them, and its simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from .._common import TINY, Array
from ..dynamics import Dynamics, with_grounds
from ..dynamics.statespace.realization import Realization, append, delay_line
from .findings import REFUTED, Effect, Finding, Kind, obstacle
from .records.regression import Regression, rests
from .records.scales import liveliest_window

_GROWTH = 10  # e-foldings over a stretch, beyond which a mode is run backwards

_Part = tuple[Array, Array, Array]
_DECAYED = 1e-30  # a power of A this small adds nothing but subnormal numbers, which are slow
_LASTING = 0.1  # what is left of a slow mode at the end of the record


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
        lines = append([with_states_out(np.eye(n, k=-1), np.eye(n, 1)) for n in lengths])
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

    def simulate(self, source: int, u: Array) -> Array:
        """Return the responses to one input, which stay moderate even if the system is unstable.

        `u` is ``(..., time)`` and rested at 0 before. The result is ``(..., outputs, time)``.
        """
        count = u.shape[-1]
        (A, B, C), (A2, B2, C2) = self._parts(count)
        causal = np.concatenate([self.system.D[None], observability(C, A, count) @ B])[:count]
        ahead = observability(C2, A2, count) @ A2 @ B2
        size = scipy.fft.next_fast_len(count + max(len(causal), len(ahead)), real=True)
        impulse = np.zeros((size, *self.system.D.shape))
        impulse[: len(causal)] = causal
        impulse[-np.arange(len(ahead))] -= ahead
        spectra = []
        for path, (own, delay) in enumerate(self.paths):
            if own == source:
                arrived = np.zeros((*u.shape[:-1], 1, size))
                arrived[..., 0, delay:count] = u[..., : max(count - delay, 0)]
                spectra.append(scipy.fft.rfft(arrived) * scipy.fft.rfft(impulse[..., path].T))
        return scipy.fft.irfft(reduce(np.add, spectra), size)[..., :count]

    def free_responses(self, count: int) -> Array:
        """Return what each state can add to the outputs, as ``(time, outputs, states)``."""
        (A, _, C), (A2, _, C2) = self._parts(count)
        forwards, backwards = observability(C, A, count), observability(C2, A2, count)
        free = np.zeros((count, *self.system.C.shape))
        free[: len(forwards), :, : len(A)] = forwards
        free[::-1][: len(backwards), :, len(A) :] = backwards
        return free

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


def with_states_out(A: Array, B: Array) -> Realization:
    """Return the filter of one input whose outputs are that input and then its states."""
    n = len(A)
    return Realization(A, B.reshape(n, 1), np.eye(n + 1, n, -1), np.eye(n + 1, 1), True)


def observability(C: Array, A: Array, count: int) -> Array:
    """Return C, C A, C A^2, ..., by doubling: `count` of them, or fewer if the rest vanish."""
    rows, p = C, len(C)
    while len(rows) < count * p and np.abs(A).max(initial=0) > _DECAYED:
        rows, A = np.concatenate([rows, rows[: count * p - len(rows)] @ A]), A @ A
    return rows.reshape(len(rows) // p, p, len(A))


class ParameterEstimate(NamedTuple):
    """A figure of the plant, in the record's units, with the range that the record allows."""

    #: Such as ``"gain"``, ``"time constant 1"`` or ``"dead time"``.
    name: str
    value: float
    low: float
    high: float
    #: The entry of the plant that it belongs to.
    output: int = 0
    input: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The models that a record allows, and what was found on the way."""

    #: The record at even times and without holes.
    regression: Regression
    description: Dynamics
    nominal: Nominal
    #: The form of the models, in words.
    structure: str
    findings: tuple[Finding, ...] = ()
    #: The rows as they were logged, with NaN for a reading that was left out, if any may be.
    rows: Regression | None = None
    #: The lag of models that are not difference equations with the lag of `regression`.
    own_lag: int | None = None
    #: Whether the noise is an error in that equation, which least squares suits.
    is_equation_error: bool = True
    #: Whether the fit itself found feedback.
    is_closed_loop: bool = False
    #: Whether the set allows a pole on or outside the unit circle, as far as the fit knows.
    may_integrate: bool = False
    #: Whether a longer record gives a smaller set.
    averages_out: bool = True
    #: The number of first samples that may answer inputs which were not logged.
    blind: int = 0
    #: For each experiment, the offsets, drift, loads and hum that were fitted, if any were.
    disturbances: tuple[Array, ...] | None = None
    #: Gives the figures of a process model that the record does not reject, for a sampling period.
    parameters: Callable[[float], tuple[ParameterEstimate, ...]] | None = None

    @property
    def lag(self) -> int:
        """The number of past samples on which the best fit's output depends."""
        return self.own_lag or self.regression.lag

    @property
    def has_lag(self) -> bool:
        """Whether the lag of the regression is what limits the models."""
        return self.own_lag is None

    @property
    def has_obstacle(self) -> bool:
        """Whether nothing computed from it can certify a loop."""
        return bool(self.description.grounds.obstacle)

    @property
    def warnings(self) -> list[Finding]:
        """The findings of which the user is warned."""
        return [finding for finding in self.findings if finding.effect >= Effect.WARNING]

    def shows(self, *kinds: Kind) -> bool:
        return any(finding.kind in kinds for finding in self.findings)

    def with_findings(self, *findings: Finding) -> Fit:
        """Return the fit with further findings, and banned if one says so."""
        fit = replace(self, findings=tuple(dict.fromkeys(self.findings + findings)))
        return fit.banned(reason) if (reason := obstacle(findings)) else fit

    def banned(self, reason: str = REFUTED) -> Fit:
        """Return the fit, unable to certify a loop."""
        grounds = self.description.grounds
        grounds = replace(grounds, obstacle=grounds.obstacle or reason)
        return replace(self, description=with_grounds(self.description, grounds))

    def claiming(self, *guarantees: str) -> Fit:
        """Return the fit with these guarantees in place of its own."""
        grounds = replace(self.description.grounds, guarantees=guarantees)
        return replace(self, description=with_grounds(self.description, grounds))


class ContradictionError(ValueError):
    """No model explains the data within the stated noise.

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.lowpass(), noise_bound=0.01)
    >>> try:
    ...     sk.srg(sk.NoisyTrajectoryData(u, y, lag=2, noise=sk.BoundedNoise(0.001)))
    ... except ValueError as error:
    ...     print(type(error).__name__)
    ContradictionError
    """


class Replay(NamedTuple):
    """A stretch of a record, and a model's output from the initial state that fits it best."""

    #: The stretch, as a record of one experiment.
    record: Regression
    #: Its experiment, and the sample of that at which it starts.
    experiment: int
    start: int
    simulated: Array
    #: What the inputs alone cause, from rest at their first values.
    forced: Array
    #: What the fit may add to that, as ``(time, outputs, terms)``.
    free: Array

    @classmethod
    def of(cls, fit: Fit, samples: int, experiment: int | None = None) -> Replay:
        """Replay so many samples in which the input moves most, by default of the longest run."""
        if experiment is None:
            experiment = int(np.argmax([u.shape[1] for u, _ in fit.regression.experiments]))
        record = fit.regression.select([experiment])
        window = liveliest_window(record.recorded[0][0], samples)
        record = record.mapped(lambda signal: signal[:, window])
        [(u, y)], [rest] = record.recorded, rests(record)
        before = u[:, 0] if rest is None or window.start else rest
        forced = np.sum([fit.nominal.simulate(j, x - before[j]) for j, x in enumerate(u)], axis=0)
        free = _free_terms(fit.nominal, record)
        if fit.disturbances:
            fitted = fit.disturbances[experiment][:, window]
            free = np.concatenate([free, fitted.T[:, :, None] * np.eye(len(y))], axis=2)
        free /= np.linalg.norm(free, axis=(0, 1)) + TINY
        # Until the logged input arrives, the output answers one that may be unknown.
        seen = slice(min(fit.nominal.delay if window.start else fit.blind, y.shape[1] // 2), None)
        left, terms = (y - forced).T[seen].ravel(), free[seen].reshape(-1, free.shape[2])
        state = np.linalg.lstsq(terms, left, rcond=1e-10)[0]
        return cls(record, experiment, window.start or 0, forced + (free @ state).T, forced, free)

    @property
    def errors(self) -> Array:
        """The outputs less the simulated ones."""
        return self.record.recorded[0][1] - self.simulated

    @property
    def unexplained(self) -> float:
        """The share of its variance that the model leaves of the worst output."""
        variances = np.maximum(self.record.experiments[0][1].var(axis=1), TINY)
        return float(np.max(self.errors.var(axis=1) / variances))


def _free_terms(nominal: Nominal, record: Regression) -> Array:
    count = record.length
    # An offset at the input of an integrator gives a ramp.
    is_slow = np.abs(nominal.poles).max(initial=0) > _LASTING ** (1 / count)
    time, each = np.linspace(0, 1, count)[:, None, None], np.eye(record.channels)
    trends = [time**k * each for k in range(max(record.trend_terms, 1) + bool(is_slow))]
    return np.concatenate([nominal.free_responses(count), *trends], axis=2)
