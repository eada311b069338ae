"""One output as a function of all inputs, and its fit by prediction error.

The model is ``y = sum(z^-delay * numerator / denominator * u) + noise``, with a term for each path
from an input. Where a pole is too slow or unstable to be simulated, a stable one stands in, and the
output is filtered by the ratio of the two.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._common import Array
from ...statistics.basis import cascade, filtered, free_responses, order_of, poles_of, relocation
from ...statistics.linear import NOISE_FLOOR, orthonormal, solve_normal, without
from .problem import Path, Problem, Run, Structure

_SETTLED = 0.3  # a step that gains less than this in twice the log-likelihood ends a descent
_LARGEST_POLE = 3.0
_MANY_TERMS = 40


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


def regressors(poles: Array, paths: Sequence[Path], run: Run, start: int) -> Array:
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
    run: Run
    nuisance: Array
    rows: Array
    target: Array


class Fit:
    """The best numerators, offsets and initial states for a structure."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.problem, self.structure = problem, structure
        self.denominator = Denominator.of(structure.poles, problem.longest)
        self.start = problem.start(structure)
        poles = self.denominator.stand_ins
        unknown = poles[: self.denominator.moved] if structure.at_rest else poles
        free = free_responses(unknown, max(problem.longest - self.start, 1))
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
                self.equations.append(
                    _Equations(number, run, basis, rows, target - basis @ target @ basis)
                )

        width = len(structure.paths) * (structure.order + 1)
        self.gram = sum(
            (part.rows @ part.rows.T for part in self.equations), np.zeros((width,) * 2)
        )
        moments = sum((part.rows @ part.target for part in self.equations), np.zeros(width))
        #: For each path in turn, the weights of its input and of the basis.
        self.numerators = solve_normal(self.gram, moments)
        self.errors = [part.target - self.numerators @ part.rows for part in self.equations]
        self.samples = sum(map(len, self.errors))
        #: The number of offsets and initial states, and that of all unknowns.
        self.local_unknowns = len(self.equations) * len(nuisance)
        self.unknowns = self.local_unknowns + width + structure.order + len(problem.whitener.terms)
        energy = sum(error @ error for error in self.errors)
        is_determined = self.samples > 2 * self.unknowns + len(structure.paths) and np.isfinite(
            energy
        )
        self.variance = energy / self.samples + NOISE_FLOOR if is_determined else np.inf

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
        n = self.structure.order
        gram, cross, moments = np.zeros((n, n)), np.zeros((len(self.gram), n)), np.zeros(n)
        for part, error in zip(self.equations, self.errors, strict=True):
            output = part.run.y[self.start :] - (0 if measured else error)
            if self.structure.at_rest:  # no initial state then absorbs the filtered offset
                moving = regressors(
                    self.denominator.stand_ins, self.structure.paths, part.run, self.start
                )
                still = self.denominator(part.run.y)[self.start :] - self.numerators @ moving
                output = output - (still - error)
            rows = filtered(self.denominator.stand_ins, output)
            rows -= rows @ part.nuisance.T @ part.nuisance
            gram, cross, moments = (
                gram + rows @ rows.T,
                cross + part.rows @ rows.T,
                moments + rows @ error,
            )
        coupling = solve_normal(self.gram, cross)
        return gram - cross.T @ coupling, -moments, coupling

    def moved_by(self, step: Array) -> Fit:
        poles = self.problem.allowed(self.denominator.shifted_poles(step))
        return Fit(self.problem, self.structure.with_poles(poles))

    def noises(self, runs: Sequence[Run] | None = None) -> list[Array]:
        """Return what the model leaves of each run, not whitened, from its first usable sample."""
        plain = Problem(runs or self.problem.runs, self.problem.trend_terms)
        start, poles = plain.start(self.structure), self.denominator.stand_ins
        unknown = poles[: self.denominator.moved] if self.structure.at_rest else poles
        nuisance = np.vstack([plain.background(False), free_responses(unknown, plain.longest)])
        noises = []
        for u, y, _ in plain.white:
            if len(y) <= start:
                noises.append(np.zeros(0))
                continue
            rows = regressors(poles, self.structure.paths, Run(u, y), start)
            left = self.denominator(y)[start:] - self.numerators @ rows
            noises.append(without(nuisance[:, : len(left)], left))
        return noises


def descend(fit: Fit, steps: int) -> Fit:
    """Return the fit after at most so many damped Gauss-Newton steps in its poles."""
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
            damping = 4 * damping + 2 * abs(step @ moments) / (step @ step + 1e-300)
        else:
            break
        gain = fit.samples * np.log(fit.variance / trial.variance)
        fit, damping = trial, damping / 8
        if gain < _SETTLED:
            break
    return fit


def relocate(fit: Fit, steps: int) -> Fit:
    """Return the best fit that so many steps of Steiglitz and McBride come across."""
    best = fit
    for _ in range(steps if fit.structure.order else 0):
        if fit.variance == np.inf:
            break
        fit = fit.moved_by(solve_normal(*fit.pole_equations(measured=True)[:2]))
        best = fit if fit.variance < best.variance else best
    return best
