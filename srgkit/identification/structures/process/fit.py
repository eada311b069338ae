"""The fit of process models to one output, by maximum likelihood.

The numerators and the disturbances enter linearly and are solved for. The rest moves by damped
Gauss-Newton steps (variable projection, after Golub and Pereyra, 1973).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._common import Array
from ...statistics.linear import orthonormal, solve_normal
from .colour import fit_colour, with_rest
from .model import ProcessModel, Shape
from .problem import Load, Problem
from .simulation import GROWTH

_PRECISION = 1e-6  # of a simulation, beside the output; no noise is believed to be smaller
_NUDGE = 1e-6  # of a parameter's scale, for a derivative
_SETTLED = 0.05  # a step that gains less deviance than this ends a descent
_TRIALS = 7  # of ever shorter steps


class ProcessFit:
    """The best numerators and disturbances, given a shape for each input."""

    def __init__(self, problem: Problem, shapes: Sequence[Shape]) -> None:
        self.problem, self.shapes = problem, tuple(shapes)
        self._forced = [problem.forced(*entry) for entry in enumerate(shapes)]
        self._free = [problem.free(*entry) for entry in enumerate(shapes)]
        self._rows = np.vstack([*(rows[:-1] for rows in self._forced), *self._free])
        #: The whitened regressors: first those of the numerators, then the disturbances'.
        self.rows = np.vstack([problem.colour(self._rows), problem.white[:-1]])
        self.gram, target = self.rows @ self.rows.T, problem.white[-1]
        self.weights = solve_normal(self.gram, self.rows @ target)
        self.errors = target - self.weights @ self.rows
        self.energy = float(self.errors @ self.errors) + len(target) * _PRECISION**2
        #: Where each input's numerator starts among the weights, and where the last ends.
        self.starts = np.cumsum([0, *(shape.zeros + 1 for shape in shapes)])

    @property
    def samples(self) -> int:
        return len(self.errors)

    @property
    def plant_unknowns(self) -> int:
        return len(self.parameters) + int(self.starts[-1])

    @property
    def unknowns(self) -> int:
        return len(self.parameters) + len(self.rows) + self.problem.colour.unknowns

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
        misfit = self.samples * np.log(self.energy / self.samples)
        return float(np.nan_to_num(misfit, nan=np.inf)) + self.problem.colour.cost + self.growth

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
        free = np.split(self.weights[self.starts[-1] :], np.cumsum([*map(len, self._free)]))
        for source, shape in enumerate(self.shapes):
            numerator, rows = self.model(source).numerator, self._forced[source]
            slopes.append(-numerator @ rows[1:])
            fitted = numerator @ rows[:-1] + free[source] @ self._free[source]
            nudges = _NUDGE * np.array(shape.scales(problem.duration))
            for nudge in np.diag(nudges)[1:]:
                for way in (1, -1):  # the other way, if a mode would start to run backwards
                    moved = shape.with_parameters(shape.parameters + way * nudge)
                    if len(others := problem.free(source, moved)) == len(free[source]):
                        break
                change = numerator @ problem.forced(source, moved)[:-1] + free[source] @ others
                slopes.append((change - fitted) / (way * nudge.sum()))
        return np.array(slopes)

    @cached_property
    def jacobian(self) -> Array:
        """The whitened derivatives by the parameters, the numerators and the disturbances."""
        return np.vstack([self.problem.colour(self.slopes), self.rows])

    @cached_property
    def information(self) -> Array:
        return self.jacobian @ self.jacobian.T

    def span(self) -> Array:
        """Return rows, not whitened, that span every small change of the fit."""
        return orthonormal(np.vstack([self.slopes, self._rows, self.problem.background]))

    def at(self, parameters: Array) -> ProcessFit:
        """Return the fit of the same structure with these parameters, or the nearest allowed."""
        ends = np.cumsum([len(shape.parameters) for shape in self.shapes])
        parts = np.split(np.clip(parameters, *self.bounds), ends[:-1])
        return ProcessFit(self.problem, list(map(Shape.with_parameters, self.shapes, parts)))

    def under(self, **changes: object) -> ProcessFit:
        """Return the fit of the same shapes to a changed problem."""
        return ProcessFit(replace(self.problem, **changes), self.shapes)  # type: ignore[arg-type]

    def with_shape(self, source: int, shape: Shape) -> ProcessFit:
        """Return the fit with another shape for one input, brought within its bounds."""
        shape = shape.with_parameters(
            np.clip(shape.parameters, *_bounds(self.problem, source, shape).T)
        )
        shapes = (*self.shapes[:source], shape, *self.shapes[source + 1 :])
        return ProcessFit(self.problem, shapes)


def _bounds(problem: Problem, source: int, shape: Shape) -> Array:
    """The record shows no second lag that is longer than half of it, nor a later response."""
    bounds = np.nan_to_num(shape.bounds, posinf=problem.duration / 2)
    if not problem.is_busy:  # nothing held the plant, so it cannot have grown by much
        bounds[:, 0] = np.maximum(bounds[:, 0], -0.9 * GROWTH / problem.duration)
    bounds[0] = problem.earliest, shape.latest * problem.spans[source]
    return bounds


def descend(fit: ProcessFit, steps: int, goal: float = np.inf) -> ProcessFit:
    """Return the fit after at most so many steps. It gives up if a deviance `goal` is hopeless."""
    count, damping = len(fit.parameters), 1e-2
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
            if reach <= 2 and (trial := fit.at(fit.parameters + step)).deviance < fit.deviance:
                break
            damping = 4 * damping + promise / np.sum((step / fit.scales) ** 2) / 2
        else:
            break
        gain, fit, damping = fit.deviance - trial.deviance, trial, damping / 10
        if gain < _SETTLED or fit.deviance - 2 * left * max(gain, promise) > goal:
            break
    return fit


def recoloured(fit: ProcessFit, restricted: bool = False) -> ProcessFit:
    """Return the fit under the colour of its own noise."""
    colour = fit_colour(fit.problem.steps, fit.noise, fit.span() if restricted else None)
    return fit.under(colour=colour)


def with_full_colour(fit: ProcessFit) -> ProcessFit:
    """Return the fit with its errors made as white as a short filter can."""
    return fit.under(colour=with_rest(fit.problem.colour, fit.errors))
