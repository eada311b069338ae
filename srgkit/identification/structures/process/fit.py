"""The fit of process models to one output, by maximum likelihood.

The numerators and the disturbances enter linearly and are solved for. That is variable projection
(Golub and Pereyra, 1973). The rest moves by Levenberg-Marquardt steps (Marquardt, 1963).
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...._common import Array
from ...filters import fit_whitener
from ...least_squares import NOISE_FLOOR, orthonormal, robust_covariance, solve_normal, without
from ...records.regression import split_by
from .model import Factor, ProcessModel, Shape
from .problem import GROWTH, Load, ProcessProblem, fit_arma_noise

_PRECISION = 1e-6  # of a simulation, beside the output; no noise is believed to be smaller
_NUDGE = 1e-6  # of a parameter's scale, for a derivative
_LEAST_NUDGE = 1e-4  # e-foldings in the record: less is lost in the round-off of slow twin poles
_SETTLED = 0.05  # a step that gains less deviance than this ends a descent
_FURTHEST = 2.0  # scales of a parameter, beyond which the linearisation of a step means nothing
_TRIALS = 7  # of ever shorter steps

#: Of a descent that is to reach its end.
STEPS = 25
#: A mode that makes fewer e-foldings in the record is not seen to settle.
SETTLES = 3.0
#: The deviance that noise can lend a response whose dead time and lag are free.
UNSEEN = 30.0
#: What a disturbance must gain in deviance. A needless one only widens the set, so drift and a
#: transient are taken at about the 3 % level. A load is the best of many onsets.
DRIFT, TRANSIENT, LOAD = 4.7, 8.0, 25.0
#: A sandwich estimate of some twenty terms is often this much too large.
SCATTER = 1.5
_NEAR_NYQUIST = 0.95 * np.pi  # rad/sample, above which a resonance may be a controller's chatter
_UNDONE = 0.5  # of an unstable pole: no loop could hold one with a zero so near
_FURTHER_EVIDENCE = 25.0  # the fall in deviance for which a filter beyond ARMA(1, 1) is believed
_FIRST_DAMPING = 1e-2  # near to Gauss-Newton, as the starts are good


class ProcessFit:
    """The best numerators and disturbances, given a shape for each input."""

    def __init__(self, problem: ProcessProblem, shapes: Sequence[Shape]) -> None:
        self.problem, self.shapes = problem, tuple(shapes)
        self._forced = [problem.forced(*entry) for entry in enumerate(shapes)]
        self._free = [problem.free(*entry) for entry in enumerate(shapes)]
        self._rows = np.vstack([*(rows[:-1] for rows in self._forced), *self._free])
        #: Where each input's numerator starts among the weights, and where the last ends.
        self.starts = np.cumsum([0, *(shape.zeros + 1 for shape in shapes)])
        #: The whitened regressors: first those of the numerators, then the disturbances'.
        self.rows = np.vstack([problem.noise_model(self._rows), problem.white[:-1]])
        forced, others = self.rows[: self.starts[-1]], self.rows[self.starts[-1] :]
        # From rest, slow poles run away by far more than the output moves, and the transient takes
        # that back. Normal equations would square the ratio, so it is taken out beforehand.
        shares = np.zeros((len(others), len(forced)))
        if problem.disturbances.transient:
            shares = solve_normal(others @ others.T, others @ forced.T)
            forced -= shares.T @ others
        self.gram, target = self.rows @ self.rows.T, problem.white[-1]
        self.weights = solve_normal(self.gram, self.rows @ target)
        self.errors = target - self.weights @ self.rows
        self.energy = float(self.errors @ self.errors) + len(target) * _PRECISION**2
        self.weights[len(forced) :] -= shares @ self.weights[: len(forced)]

    @property
    def samples(self) -> int:
        return len(self.errors)

    @property
    def plant_unknowns(self) -> int:
        return len(self.parameters) + int(self.starts[-1])

    @property
    def unknowns(self) -> int:
        return len(self.parameters) + len(self.rows) + self.problem.noise_model.unknowns

    @cached_property
    def growth(self) -> float:
        """Twice the growth of the modes that run backwards, summed over the readings.

        Their initial state is known only as well as the last reading shows it, which costs this
        much deviance. A stable predictor pays the same, in a larger variance. A pole that is known
        from another output has been paid for there.
        """
        rates = (
            max(pole.real - self.problem.known_growth, 0) * (run.times[-1] - run.times[0])
            for run in self.problem.runs
            for u, shape in zip(run.inputs, self.shapes, strict=True)
            for pole in shape.poles
            if u.grows(pole)
        )
        return 2 * float(sum(rates))

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        misfit = np.fmin(self.samples * np.log(self.energy / self.samples), np.inf)  # not NaN
        return float(misfit) + self.problem.noise_model.cost + self.growth

    @cached_property
    def parameters(self) -> Array:
        return np.concatenate([shape.parameters for shape in self.shapes])

    @cached_property
    def bounds(self) -> Array:
        """The least and the largest value of each parameter, as two rows."""
        return np.vstack([_bounds(self.problem, *entry) for entry in enumerate(self.shapes)]).T

    @cached_property
    def scales(self) -> Array:
        return np.concatenate([shape.scales(self.problem.duration) for shape in self.shapes])

    def model(self, source: int) -> ProcessModel:
        own = slice(*self.starts[source : source + 2])
        return ProcessModel(self.shapes[source], self.weights[own])

    @property
    def response(self) -> Array:
        """What the inputs cause."""
        return self.weights[: self.starts[-1]] @ self._rows[: self.starts[-1]]

    def by_run(self, values: Array) -> list[Array]:
        """Return values for each reading as one array a run."""
        return split_by((len(run.times) for run in self.problem.runs), values)

    def response_to(self, source: int) -> Array:
        """Return what one input causes."""
        return self.model(source).numerator @ self._forced[source][:-1]

    @property
    def free_motion(self) -> Array:
        """What the initial state and the loads cause."""
        free = slice(self.starts[-1], len(self._rows))
        return self.weights[free] @ self._rows[free]

    @property
    def noise(self) -> Array:
        """What the fit leaves of the output, not whitened."""
        return self.problem.y - self.weights @ np.vstack([self._rows, self.problem.background])

    @property
    def drift(self) -> float:
        """How far the drift takes the output over the first run."""
        return float(self.weights[len(self._rows) + 1])

    def size_of(self, load: Load) -> float:
        """Return how far the disturbances move from a load's onset to the next, or to the end."""
        runs, loads = self.problem.runs, self.problem.disturbances.loads
        first, times = sum(len(run.times) for run in runs[: load.run]), runs[load.run].times
        stop = min((x.time for x in loads if x.run == load.run and x > load), default=np.inf)
        at = first + np.maximum(np.searchsorted(times, [load.time, stop]) - 1, 0)
        return float(np.diff(self.free_motion[at])[0])

    @cached_property
    def slopes(self) -> Array:
        """The derivatives of the fitted output by the parameters, not whitened."""
        problem, slopes = self.problem, []
        free = split_by(map(len, self._free), self.weights[self.starts[-1] :])
        for source, shape in enumerate(self.shapes):
            numerator, rows = self.model(source).numerator, self._forced[source]
            slopes.append(-numerator @ rows[1:])
            forced = numerator @ rows[:-1]
            fitted, lead = forced + free[source] @ self._free[source], shape.lead
            nudges = _NUDGE * np.array(shape.scales(problem.duration))
            nudges = np.maximum(nudges, _LEAST_NUDGE / problem.duration)
            for nudge, of_gain in zip(np.diag(nudges)[1:], shape.gain_slopes, strict=True):
                for way in (1, -1):  # the other way, if a mode would start to run backwards
                    moved = shape.with_parameters(shape.parameters + way * nudge)
                    if len(others := problem.free(source, moved)) == len(free[source]):
                        break
                # At the same gain for high frequencies, the transient still takes back a runaway.
                change = moved.lead / lead * numerator @ problem.forced(source, moved)[:-1]
                change += free[source] @ others - fitted
                slopes.append(change / (way * nudge.sum()) + of_gain * forced)
        return np.array(slopes)

    @cached_property
    def jacobian(self) -> Array:
        """The whitened derivatives by the parameters, the numerators and the disturbances."""
        slopes = self.problem.noise_model(self.slopes)
        if self.problem.disturbances.transient:  # they run away as the forced rows do
            slopes = without(self.rows[self.starts[-1] :], slopes)
        return np.vstack([slopes, self.rows])

    @cached_property
    def information(self) -> Array:
        return self.jacobian @ self.jacobian.T

    def span(self) -> Array:
        """Return rows, not whitened, that span every small change of the fit."""
        return orthonormal(np.vstack([self.slopes, self._rows, self.problem.background]))

    def at(self, parameters: Array) -> ProcessFit:
        """Return the fit of the same structure with these parameters, or the nearest allowed."""
        parts = split_by(
            (len(s.parameters) for s in self.shapes), np.clip(parameters, *self.bounds)
        )
        return ProcessFit(self.problem, list(map(Shape.with_parameters, self.shapes, parts)))

    def under(self, **changes: Any) -> ProcessFit:
        """Return the fit of the same shapes to a changed problem."""
        return ProcessFit(replace(self.problem, **changes), self.shapes)

    def allowing(self, **changes: Any) -> ProcessFit:
        """Return the fit of the same shapes with other disturbances."""
        return self.under(disturbances=self.problem.disturbances._replace(**changes))

    def with_shape(self, source: int, shape: Shape) -> ProcessFit:
        """Return the fit with another shape for one input, brought within its bounds."""
        shapes, (low, high) = list(self.shapes), _bounds(self.problem, source, shape).T
        shapes[source] = shape.with_parameters(np.clip(shape.parameters, low, high))
        return ProcessFit(self.problem, shapes)


def _bounds(problem: ProcessProblem, source: int, shape: Shape) -> Array:
    """The record shows no second lag that is longer than half of it, nor a later response."""
    bounds = np.array(shape.bounds)
    bounds[bounds == np.inf] = problem.duration / 2
    if not problem.is_busy:  # nothing held the plant, so it cannot have grown by much
        bounds[:, 0] = np.maximum(bounds[:, 0], -0.9 * GROWTH / problem.duration)
    bounds[0] = problem.earliest, shape.latest * problem.spans[source]
    return bounds


def descend(fit: ProcessFit, steps: int, goal: float = np.inf) -> ProcessFit:
    """Return the fit after at most so many steps. It gives up if a deviance `goal` is hopeless."""
    count, damping = len(fit.parameters), _FIRST_DAMPING
    for left in range(steps, 0, -1):
        gram, variance = fit.information, fit.energy / fit.samples
        coupling = solve_normal(fit.gram, gram[count:, :count])
        gram = gram[:count, :count] - gram[:count, count:] @ coupling
        moments = fit.jacobian[:count] @ fit.errors
        low, high = fit.bounds
        free = np.where(moments > 0, fit.parameters < high, fit.parameters > low)
        gram, moments, scales = gram[free][:, free], moments[free], fit.scales[free]
        for _ in range(_TRIALS):
            step = np.zeros(count)
            step[free] = solve_normal(gram + np.diag(damping * variance / scales**2), moments)
            promise = step[free] @ moments / variance
            if promise < _SETTLED:
                return fit
            reach = np.abs(step / fit.scales).max()
            if (
                reach <= _FURTHEST
                and (trial := fit.at(fit.parameters + step)).deviance < fit.deviance
            ):
                break
            damping = 4 * damping + promise / np.sum((step / fit.scales) ** 2) / 2
        else:
            break
        gain, fit, damping = fit.deviance - trial.deviance, trial, damping / 10
        if gain < _SETTLED or fit.deviance - 2 * left * max(gain, promise) > goal:
            break
    return fit


def rewhitened(fit: ProcessFit, restricted: bool = False) -> ProcessFit:
    """Return the fit under the ARMA model of its own noise."""
    noise_model = fit_arma_noise(fit.problem.steps, fit.noise, fit.span() if restricted else None)
    return fit.under(noise_model=noise_model)


def fully_whitened(fit: ProcessFit) -> ProcessFit:
    """Return the fit with a short AR filter after its noise model, if it plainly needs one."""
    rest, noise_model = fit_whitener([fit.errors], slow=False), copy(fit.problem.noise_model)
    ratio = (fit.errors.var() + NOISE_FLOOR) / (rest(fit.errors).var() + NOISE_FLOOR)
    if fit.samples * np.log(ratio) >= _FURTHER_EVIDENCE:
        noise_model.rest = rest
    return fit.under(noise_model=noise_model)


class Premise(NamedTuple):
    """What is known before the search."""

    at_rest: bool = False
    drifts: bool = False
    #: Whether the plant has several entries, some of which may be weak or 0.
    has_others: bool = False
    #: The step of the sensor.
    resolution: float = 0.0
    #: Whether a load step, and whether hum, is sought.
    may_have_loads: bool = True
    may_hum: bool = True
    #: The rate of an unstable pole that another output shows, or 0.
    known_growth: float = 0.0

    def is_rounding(self, fit: ProcessFit) -> bool:
        """Say whether the errors are the sensor's rounding, which jumps and rings by itself."""
        return bool(fit.noise.std() < self.resolution / 2)


def bic(fit: ProcessFit) -> float:
    """Return the BIC (Schwarz, 1978) of a fit, with the charges for its disturbances."""
    transient, drift, loads, hum = fit.problem.disturbances
    runs, price = len(fit.problem.runs), np.log(fit.samples)
    charges = runs * (TRANSIENT * transient + DRIFT * drift + 3 * price * len(hum))
    charges += LOAD * len(loads) + sharpness(fit)
    return float(fit.deviance + price * fit.plant_unknowns + charges)


def sharpness(fit: ProcessFit, source: int | None = None) -> float:
    """Return the charge for the resonances of one input, or of all.

    A sharp one is the best of as many as 1 / damping, unless it is too slow to ring in the record.
    """
    shapes = fit.shapes if source is None else [fit.shapes[source]]
    slowest = SETTLES / fit.problem.duration
    pairs = (pair for shape in shapes for pair in shape.values_of(Factor.PAIR))
    return float(sum(-2 * np.log(zeta) for omega, zeta in pairs if omega >= slowest))


def wald_statistic(fit: ProcessFit, source: int) -> float:
    """Return the deviance that an input's effect explains (Wald's statistic)."""
    own = slice(*fit.starts[source : source + 2])
    covariance = solve_normal(fit.gram, np.eye(len(fit.gram))[:, own])[own]
    weights = fit.weights[own]
    return float(weights @ solve_normal(covariance, weights) * fit.samples / fit.energy)


def variance_inflation(fit: ProcessFit) -> float:
    """Return how much less the errors say of the plant than white ones of an even level would."""
    count = fit.plant_unknowns
    others = orthonormal(fit.jacobian[count:])
    own = orthonormal(fit.jacobian[:count] - fit.jacobian[:count] @ others.T @ others)
    covariance = robust_covariance([(own, fit.errors)], fit.unknowns, SCATTER)
    variance = fit.energy / max(fit.samples - fit.unknowns, 1)
    return max(float(np.trace(covariance)) / max(len(own), 1) / variance, 1.0)


def has_response(fit: ProcessFit) -> bool:
    """Say whether the disturbances have left anything to the inputs."""
    return max(wald_statistic(fit, source) for source in range(len(fit.shapes))) > UNSEEN


def growth_rate(fit: ProcessFit) -> float:
    """Return the rate of a pole that is plainly unstable, or 0."""
    return max(pole.real for shape in fit.shapes for pole in shape.poles) if fit.growth else 0.0


def is_plausible(model: ProcessModel, problem: ProcessProblem) -> bool:
    """Say whether a model is more than a disturbance in disguise: a pole that a zero undoes.

    A slow pair of them passes for drift, and an unstable one for any event that it leads up to.
    A resonance at the Nyquist frequency passes for the chatter of a controller's derivative.
    """
    poles, duration = model.shape.poles, problem.duration
    if any(pole.imag > _NEAR_NYQUIST > -10 * pole.real for pole in poles):
        return False
    if not model.shape.zeros:
        return True
    zeros = np.roots(model.numerator[::-1])
    slowest = max(min(map(abs, poles)), np.abs(zeros).min(initial=np.inf))
    if slowest * duration <= SETTLES:
        return False
    growth = max(pole.real for pole in poles)
    if growth * duration <= SETTLES or problem.known_growth:
        return True
    return bool(np.abs(zeros - growth).min(initial=np.inf) > _UNDONE * growth)
