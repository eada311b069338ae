"""One output as a function of all inputs (MISO), and its fit by prediction error (Ljung, 1999).

The model is ``y = sum(z^-delay * numerator / denominator * u) + noise``, with a term for each path
from an input. Where a pole is too slow or unstable to be simulated, a stable one stands in, and the
output is filtered by the ratio of the two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._common import TINY, Array
from ...filters import Whitener, cascade, filtered, free_responses, order_of, poles_of, relocation
from ...least_squares import NOISE_FLOOR, orthonormal, robust_covariance, solve_normal, without

_SETTLED = 0.3  # a step that gains less than this in twice the log-likelihood ends a descent
_LARGEST_POLE = 3.0  # in modulus; a step that goes further has overshot
_MANY_TERMS = 40  # in the numerators, from which a pass over a long record takes seconds

_SLIGHT_SHIFT = 8  # leaving out so few samples hardly changes the best parameters
_LASTING = 10  # a transient with fewer time constants in the record never quite ends
_RINGING = 30.0  # radians
_PLAINLY_WORSE = 2.0  # a ratio of variances that needs no test
_SAME_POLE = 1e-3  # the distance within which the simpler structure has kept a pole


class MisoRun(NamedTuple):
    """An unbroken stretch of a record, for one output."""

    u: Array
    y: Array
    #: Under feedback, the part of each input that may answer the present sample's noise.
    reaction: Array | None = None


class InputPath(NamedTuple):
    """A way from an input to the output."""

    input: int
    delay: int


@dataclass(frozen=True, eq=False)
class Structure:
    """All of a model in which its predictions are not linear."""

    poles: Array
    paths: tuple[InputPath, ...]
    #: Whether each run starts in the steady state of its first input.
    at_rest: bool = False

    @property
    def order(self) -> int:
        return order_of(self.poles)

    @property
    def delay(self) -> int:
        return max(path.delay for path in self.paths)

    def with_poles(self, poles: Array) -> Structure:
        return replace(self, poles=np.asarray(poles, complex))

    def with_delay(self, index: int, delay: int) -> Structure:
        paths = list(self.paths)
        paths[index] = InputPath(paths[index].input, delay)
        return replace(self, paths=tuple(paths))


@dataclass(frozen=True, eq=False)
class MisoProblem:
    """Runs to be fitted, with the whitener under which errors are judged."""

    runs: Sequence[MisoRun]
    trend_terms: int
    #: The shortest delay that a path may have.
    least_delay: int = 0
    #: Called after each order that a search has tried.
    tick: Callable[[], object] = lambda: None
    whitener: Whitener = Whitener()  # noqa: RUF009
    #: The number of first samples of each run that are left out in any case.
    skipped: int = 0
    #: The largest modulus to which a pole may move, at angles spaced evenly from 0 to pi.
    ceiling: Array | None = None
    #: Poles that may ring in the output, though no input drives them.
    idle: Array = field(default_factory=lambda: np.zeros(0, complex))

    @cached_property
    def samples(self) -> int:
        return sum(len(run.y) for run in self.runs)

    @cached_property
    def longest(self) -> int:
        return max(len(run.y) for run in self.runs)

    @property
    def sources(self) -> range:
        return range(len(self.runs[0].u))

    @property
    def longest_delay(self) -> int:
        """The longest dead time that is looked for."""
        return max(self.longest // 3, self.least_delay)

    @cached_property
    def white(self) -> list[MisoRun]:
        """The whitened runs. With an unknown offset, an input is measured from its first sample."""
        white = []
        for u, y, reaction in self.runs:
            if self.trend_terms:
                u, y = u - u[:, :1], y - y.mean()
            white.append(MisoRun(self.whitener(u), self.whitener(y), reaction))
        return white

    def background(self, at_rest: bool) -> Array:
        """Return rows that span the trends and the whitener's start, for the longest run."""
        return self._resting_background if at_rest else self._free_background

    @cached_property
    def _trends(self) -> Array:
        return np.linspace(0, 1, self.longest) ** np.arange(self.trend_terms)[:, None]

    @cached_property
    def _free_background(self) -> Array:
        return np.vstack([self._trends, free_responses(self.whitener.poles, self.longest)])

    @cached_property
    def _resting_background(self) -> Array:
        """Only hum may start as it likes. A slow term could pass a transient off as noise."""
        poles = self.whitener.poles
        trends = self.whitener(self._trends)[:, self.whitener.reach :]
        return np.vstack([trends, free_responses(poles[poles.imag > 0], trends.shape[1])])

    def allowed(self, poles: Array) -> Array:
        """Return the poles, drawn in to the ceiling."""
        if self.ceiling is None:
            return poles
        at = np.rint(np.abs(np.angle(poles)) / np.pi * (len(self.ceiling) - 1)).astype(int)
        return poles / np.maximum(np.abs(poles) / self.ceiling[at], 1)

    def start(self, structure: Structure) -> int:
        """Return the first sample of a run that does not depend on inputs before the run."""
        return max(self.whitener.reach + structure.delay * (not structure.at_rest), self.skipped)


class Denominator(NamedTuple):
    """The poles of a model, as stable ones and the filter ``1 + weights @ basis`` between them."""

    stand_ins: Array
    weights: Array
    #: How many of the first stand-ins differ from their poles.
    moved: int

    @classmethod
    def of(cls, poles: Array, samples: int) -> Denominator:
        sizes, limit = np.abs(poles), 1 - 0.5 / samples
        far = sizes > limit + 1e-12
        # The mirror image of a pole leaves white noise white.
        images = poles[far] / sizes[far] * np.minimum(1 / sizes[far], limit)
        return cls(np.r_[images, poles[~far]], relocation(poles[far], images), int(far.sum()))

    def __call__(self, y: Array) -> Array:
        return y + self.weights @ filtered(self.stand_ins[: self.moved], y) if self.moved else y

    def shifted_poles(self, step: Array) -> Array:
        """Return the roots after adding ``step @ basis`` to the filter."""
        A, B = cascade(self.stand_ins)
        weights = step + np.pad(self.weights, (0, len(step) - len(self.weights)))
        poles = poles_of(A - np.outer(B, weights))
        return poles / np.maximum(np.abs(poles) / _LARGEST_POLE, 1)


def regressors(poles: Array, paths: Sequence[InputPath], run: MisoRun, start: int) -> Array:
    """Return each path's delayed input and its basis responses, from the sample `start` on."""
    states = {source: filtered(poles, run.u[source]) for source in {path.input for path in paths}}
    samples = len(run.y)
    rows = np.zeros((len(paths), order_of(poles) + 1, samples - start))
    for block, (source, delay) in zip(rows, paths, strict=True):
        first = min(max(delay, start), samples)
        past = slice(max(first - delay, 0), max(samples - delay, 0))
        block[0, first - start :] = run.u[source, past]
        block[1:, first - start :] = states[source][:, past]
        if delay == 0 and run.reaction is not None:
            block[0] -= run.reaction[source, start:]
    return rows.reshape(-1, samples - start)


class _Equations(NamedTuple):
    """One run's regression. The nuisance is orthonormal, and the rows are clear of it."""

    number: int
    run: MisoRun
    nuisance: Array
    rows: Array
    target: Array


class MisoFit:
    """The best numerators, offsets and initial states for a structure."""

    def __init__(self, problem: MisoProblem, structure: Structure) -> None:
        self.problem, self.structure = problem, structure
        self.denominator = Denominator.of(structure.poles, problem.longest)
        self.start = problem.start(structure)
        poles = self.denominator.stand_ins
        #: The poles whose initial state is fitted.
        self._unknown = poles[: self.denominator.moved] if structure.at_rest else poles
        free = free_responses(self._unknown, max(problem.longest - self.start, 1))
        nuisance = np.vstack([problem.background(structure.at_rest)[:, : free.shape[1]], free])
        if len(problem.idle):
            time = np.arange(free.shape[1])
            ringing = problem.idle[:, None] ** time
            ringing = np.vstack([ringing, ringing * time / len(time)])
            nuisance = np.vstack([nuisance, ringing.real, ringing.imag[ringing.imag.any(axis=1)]])
        self.equations: list[_Equations] = []
        bases: dict[int, Array] = {}
        for number, run in enumerate(problem.white):
            if (count := len(run.y) - self.start) > len(nuisance):
                if count not in bases:
                    bases[count] = orthonormal(nuisance[:, :count])
                basis = bases[count]
                rows = regressors(poles, structure.paths, run, self.start)
                rows -= rows @ basis.T @ basis
                target = self.denominator(run.y)[self.start :]
                target = target - basis @ target @ basis
                self.equations.append(_Equations(number, run, basis, rows, target))

        width = len(structure.paths) * (structure.order + 1)
        self.gram, moments = np.zeros((width, width)), np.zeros(width)
        for part in self.equations:
            self.gram += part.rows @ part.rows.T
            moments += part.rows @ part.target
        #: For each path in turn, the weights of its input and of the basis.
        self.numerators = solve_normal(self.gram, moments)
        self.errors = [part.target - self.numerators @ part.rows for part in self.equations]
        self.samples = sum(map(len, self.errors))
        #: The number of offsets and initial states, and that of all unknowns.
        self.local_unknowns = len(self.equations) * len(nuisance)
        self.unknowns = self.local_unknowns + width + structure.order + len(problem.whitener.terms)
        energy = sum(error @ error for error in self.errors)
        self.variance = np.inf
        if self.samples > 2 * self.unknowns + len(structure.paths) and np.isfinite(energy):
            self.variance = energy / self.samples + NOISE_FLOOR

    @property
    def is_wide(self) -> bool:
        """Whether it has so many terms that each pass over a long record takes seconds."""
        return len(self.gram) > _MANY_TERMS

    @property
    def penalty(self) -> float:
        """What Schwarz's criterion (BIC) charges for the unknowns, corrected for short records."""
        k = self.unknowns + len(self.structure.paths)
        # Each further run's offsets and initial state are no evidence against a pole.
        local = self.local_unknowns - len(self.equations[0].nuisance)
        penalty = (k - local) * np.log(self.problem.samples) + 2 * local
        # A long delay is one among many, and takes more digits to write down.
        penalty += 3 * sum(np.log1p(path.delay) for path in self.structure.paths)
        return float(penalty + 2 * k * k / (self.samples - k))

    @property
    def criterion(self) -> float:
        if self.variance == np.inf:
            return np.inf
        return float(self.problem.samples * np.log(self.variance) + self.penalty)

    def pole_equations(self, measured: bool = False) -> tuple[Array, Array, Array]:
        """Return the normal equations for a change of the denominator, and how numerators follow.

        They are Gauss-Newton's, or with `measured` those of Steiglitz and McBride, who filter the
        measured output and not the predicted one. That is biased, but converges from afar.
        """
        n, poles = self.structure.order, self.denominator.stand_ins
        gram, cross, moments = np.zeros((n, n)), np.zeros((len(self.gram), n)), np.zeros(n)
        for part, error in zip(self.equations, self.errors, strict=True):
            output = part.run.y[self.start :] - (0 if measured else error)
            if self.structure.at_rest:  # no initial state then absorbs the filtered offset
                moving = regressors(poles, self.structure.paths, part.run, self.start)
                still = self.denominator(part.run.y)[self.start :] - self.numerators @ moving
                output = output - (still - error)
            rows = filtered(poles, output)
            rows -= rows @ part.nuisance.T @ part.nuisance
            gram += rows @ rows.T
            cross += part.rows @ rows.T
            moments += rows @ error
        coupling = solve_normal(self.gram, cross)
        return gram - cross.T @ coupling, -moments, coupling

    def moved_by(self, step: Array) -> MisoFit:
        poles = self.problem.allowed(self.denominator.shifted_poles(step))
        return MisoFit(self.problem, self.structure.with_poles(poles))

    def noises(self, runs: Sequence[MisoRun] | None = None) -> list[Array]:
        """Return what the model leaves of each run, not whitened, from its first usable sample."""
        plain = MisoProblem(runs or self.problem.runs, self.problem.trend_terms)
        start, poles = plain.start(self.structure), self.denominator.stand_ins
        free = free_responses(self._unknown, plain.longest)
        nuisance = np.vstack([plain.background(False), free])
        noises = []
        for u, y, _ in plain.white:
            if len(y) <= start:
                noises.append(np.zeros(0))
                continue
            rows = regressors(poles, self.structure.paths, MisoRun(u, y), start)
            left = self.denominator(y)[start:] - self.numerators @ rows
            noises.append(without(nuisance[:, : len(left)], left))
        return noises


def descend(fit: MisoFit, steps: int) -> MisoFit:
    """Return the fit after at most so many Levenberg-Marquardt steps (Marquardt, 1963)."""
    damping = 0.0
    for _ in range(steps if fit.structure.order and fit.variance < np.inf else 0):
        gram, moments, _ = fit.pole_equations()
        if moments @ solve_normal(gram, moments) < _SETTLED * fit.variance:
            break
        for _ in range(4):
            step = solve_normal(gram + damping * np.eye(len(gram)), moments)
            if (trial := fit.moved_by(step)).variance < fit.variance:
                break
            # The basis is orthonormal, so this shortens the relative change of the denominator.
            damping = 4 * damping + 2 * abs(step @ moments) / (step @ step + TINY)
        else:
            break
        gain = fit.samples * np.log(fit.variance / trial.variance)
        fit, damping = trial, damping / 8
        if gain < _SETTLED:
            break
    return fit


def steiglitz_mcbride(fit: MisoFit, steps: int) -> MisoFit:
    """Return the best fit that so many iterations come across (Steiglitz and McBride, 1965)."""
    best = fit
    for _ in range(steps if fit.structure.order else 0):
        if fit.variance == np.inf:
            break
        fit = fit.moved_by(solve_normal(*fit.pole_equations(measured=True)[:2]))
        best = fit if fit.variance < best.variance else best
    return best


def better(first: MisoFit, second: MisoFit) -> MisoFit:
    """Return the fit of lower BIC. None wins by leaving out first samples that fit badly."""
    winner, loser = (second, first) if second.criterion < first.criterion else (first, second)
    if winner.start <= loser.start or loser.variance == np.inf:
        return winner
    shared = np.concatenate([error[winner.start - loser.start :] for error in loser.errors])
    ratio = (np.mean(shared**2) + NOISE_FLOOR) / loser.variance
    lead = loser.criterion + loser.problem.samples * np.log(ratio) - winner.criterion
    if 0 < lead < loser.problem.samples and winner.start > loser.start + _SLIGHT_SHIFT:
        refit = MisoFit(replace(loser.problem, skipped=winner.start), loser.structure)
        lead = descend(refit, 2).criterion - winner.criterion
    return winner if lead > 0 else loser


def on_samples_of(fit: MisoFit, structure: Structure) -> MisoFit:
    """Return the fit of a simpler structure, which keeps the samples and the ringing of `fit`.

    A pole that hardly decays can then earn its place by the response to the input alone, and not
    by passing hum off as its transient.
    """
    poles = fit.structure.poles
    is_lasting = np.abs(np.abs(poles) - 1) < _LASTING / fit.problem.longest
    is_lasting &= np.abs(poles[:, None] - np.r_[structure.poles, 9]).min(axis=1) > _SAME_POLE
    # Without many turns in the record, a transient would take the place of any slow response.
    is_lasting &= np.angle(poles) * fit.problem.longest > _RINGING
    idle = poles[is_lasting & (not fit.structure.at_rest)]
    return MisoFit(replace(fit.problem, skipped=fit.start, idle=idle), structure)


def is_earned(fit: MisoFit, simpler: MisoFit) -> bool:
    """Say whether the response to the input needs more than a simpler fit on the same samples.

    BIC alone takes a slow drift for the transient of a pole, and nonlinearity for order. Here only
    the change in the forced response counts, against a robust estimate of its variance.
    """
    if simpler.variance > _PLAINLY_WORSE * fit.variance or simpler.samples != fit.samples:
        return True
    changes = []
    for part, own, other in zip(fit.equations, fit.errors, simpler.errors, strict=True):
        changes.append(other - own - part.nuisance @ other @ part.nuisance)
    change, errors = np.concatenate(changes), np.concatenate(fit.errors)
    size = np.linalg.norm(change) + TINY
    variance = robust_covariance([(change[None] / size, errors)], fit.unknowns).item()
    gain = min(size**2, fit.samples * (simpler.variance - fit.variance))
    extra = (fit.local_unknowns - simpler.local_unknowns) / len(fit.equations)
    price = fit.penalty - simpler.penalty - extra * np.log(fit.problem.samples)
    return bool(gain / variance > price)
