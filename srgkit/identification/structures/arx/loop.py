"""Difference equations of records that may have been taken in closed loop.

Under feedback ``u[k]`` depends on the noise in ``y[k]``. A fitted feedthrough then absorbs the
controller, and leaves residuals that are white and a model that is wrong.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...._common import Array
from ...records.regression import Regression, least_squares, on_columns, whitener
from ...records.rounding import resolution
from ...statistics.correlation import SIGNIFICANCE, Dependence, dependence
from ...validation.feedback import (
    REACTION,
    follows_reference,
    has_varying_reference,
    is_declared_open,
    is_switched,
    sims_test,
)
from ...validation.residuals import independence
from .estimate import Estimate

_SUSPICIOUS = 0.5  # a chance of open loop that proves nothing, but calls for a closer look
_SIMPLER = 0.5  # coefficients by which one account of a loop must win
_NOT_GAUSSIAN = 50  # squared deviations by which two shapes of distribution plainly differ
_DECISIVE = 3  # how many times smaller u[k] must make the residuals to be "the" explanation
_ROUNDING_MARGIN = 2  # on the residual that rounding alone would leave


class Loop(NamedTuple):
    """What a record shows of a controller, and the estimate that is unbiased under it."""

    estimate: Estimate
    is_closed: bool = False
    #: Whether the record leaves open if plant or controller acts within the sample.
    is_ambiguous: bool = False


def examine_loop(regression: Regression) -> Loop:
    """Fit with feedthrough in open loop, and in closed loop only if the reference shows one."""
    direct, delayed = Estimate(regression), Estimate(regression, feedthrough=False)
    if direct.is_exact or is_declared_open(regression):
        return Loop(direct)
    if has_varying_reference(regression):
        # The reference is independent of the noise, so the right residuals do not follow it.
        if not follows_reference(delayed.errors, regression):
            return Loop(delayed, is_closed=True)
        if not follows_reference(direct.errors, regression):
            return Loop(direct, is_closed=_chance_of_open_loop(direct) < SIGNIFICANCE)
        return Loop(delayed, is_closed=True, is_ambiguous=True)
    chance = 0.0 if regression.references else _chance_of_open_loop(direct)
    evidence = _evidence_for_controller(regression)
    if evidence is None:
        return Loop(delayed, is_closed=True) if _outweighs_misfit(chance, direct) else Loop(direct)
    if chance < SIGNIFICANCE:
        return Loop(delayed, is_closed=True, is_ambiguous=evidence < _SIMPLER)
    # The feedthrough can absorb most of what would prove feedback.
    is_suspect = evidence == np.inf or (evidence > _SIMPLER and chance < _SUSPICIOUS)
    return Loop(direct, is_ambiguous=is_suspect)


def shows_feedback(regression: Regression) -> bool:
    """Say whether the input and the output, without any reference, speak for feedback."""
    estimate = Estimate(regression)
    if estimate.is_exact:
        return False
    chance = _chance_of_open_loop(estimate)
    return _outweighs_misfit(chance, estimate) or _evidence_for_controller(regression) == np.inf


def _outweighs_misfit(chance: float, estimate: Estimate) -> bool:
    """Residuals that hold old inputs also predict new ones, if faintly, without any feedback."""
    return chance < SIGNIFICANCE and chance <= dependence_on_input(estimate).chance


def dependence_on_input(estimate: Estimate, closed_loop: bool = False) -> Dependence:
    """Test whether the residuals follow inputs that are older than the lag."""
    regression = estimate.regression
    return independence(estimate.errors, regression, regression.lag + 1, closed_loop)


def _chance_of_open_loop(estimate: Estimate) -> float:
    return sims_test(estimate.errors, estimate.regression).chance


def _evidence_for_controller(regression: Regression) -> float | None:
    """Return how much simpler the loop is if the controller, not the plant, acts within a sample.

    Both fit equally well. But putting that path on the wrong side mixes the two equations: each
    gets the coefficients of both, and their errors become more nearly Gaussian. The result counts
    coefficients. It is None if the record shows no such path.
    """
    m, width = regression.inputs, regression.width
    u, past, y = np.arange(m), np.arange(m, width), np.arange(width, len(regression.factor))
    equation = partial(_Equation.of, regression)
    with_feedthrough = equation(y, np.r_[u, past])
    if with_feedthrough.needed[:, :m].max() < 1:
        return None
    plant = [with_feedthrough, equation(u, past)]
    controller = [equation(y, past), equation(u, np.r_[y, past])]
    shapes = [sum(each.shape for each in side) for side in (plant, controller)]
    if max(shapes) > _NOT_GAUSSIAN + 1.5 * min(shapes):
        return np.inf if shapes[1] > shapes[0] else -np.inf
    costs = [sum(each.needed.sum() for each in side) for side in (plant, controller)]
    return float(costs[0] - costs[1])


class _Equation(NamedTuple):
    """Least squares of some of a regression's signals on others."""

    #: For each coefficient, from 0 to 1, how much of its price in BIC it earns.
    needed: Array
    #: The squared distance of the errors' distribution from the Gaussian, in deviations.
    shape: float

    @classmethod
    def of(cls, regression: Regression, targets: Array, regressors: Array) -> _Equation:
        trends, count = regression.trends, regression.samples
        rows, size = np.r_[:trends, trends + regressors, trends + targets], trends + len(regressors)
        factor = on_columns(regression.full_factor, rows)
        if (right := whitener(factor, size)) is None:
            return cls(np.ones((len(targets), len(regressors))), 0.0)
        theta, noise = (
            least_squares(factor, size),
            np.sum(factor[size:, size:] ** 2, 0) / count + 1e-300,
        )
        scores = theta**2 / np.outer(noise, np.sum(right**2, axis=0))
        errors = (chunk[rows[size:]] - theta @ chunk[rows[:size]] for chunk in regression.chunks())
        geary = sum(np.abs(each).sum(axis=1) for each in errors) / count / np.sqrt(noise)
        shape = count * np.sum((geary - np.sqrt(2 / np.pi)) ** 2) / (1 - 3 / np.pi)
        return cls(np.minimum(scores[:, trends:] / np.log(count), 1), float(shape))


def looks_like_fixed_setpoint(regression: Regression) -> bool:
    """Say whether ``u[k]`` and ``y[k]`` determine each other up to the rounding of the log.

    They do if a controller held a fixed setpoint. The fit is then minus its inverse.
    """
    direct, delayed = Estimate(regression), Estimate(regression, feedthrough=False)
    if has_varying_reference(regression) or direct.spare < 1:
        return False
    if (delayed.deviations <= _DECISIVE * direct.deviations).all() or delayed.is_exact:
        return False
    u, y = (np.hstack(signals) for signals in zip(*regression.recorded, strict=True))
    if all(map(is_switched, u)) or _is_white_noise_test(regression):
        return False
    inputs = [0 if is_switched(channel) else resolution(channel) for channel in u]
    outputs = [resolution(channel) for channel in y]
    steps = np.r_[inputs, np.tile(np.r_[inputs, outputs], regression.lag)]
    rounding = np.sqrt((np.square(outputs) + direct.theta**2 @ steps**2) / 12)
    return direct.is_exact or bool((direct.deviations <= _ROUNDING_MARGIN * rounding).any())


def _is_white_noise_test(regression: Regression) -> bool:
    """Say whether a white input drove dynamics. A controller's output would carry their colour."""
    m, width, factor = regression.inputs, regression.width, regression.factor
    static = np.sum(factor[m:, width:] ** 2, axis=0) < 0.1 * np.sum(factor[:, width:] ** 2, axis=0)
    inputs = [u - u.mean(axis=1, keepdims=True) for u, _ in regression.experiments]
    size = np.maximum(np.hstack(inputs).std(axis=1, keepdims=True), 1e-300)
    colour = dependence([u / size for u in inputs], inputs, first=1, last=REACTION, widest=1)
    return not static.any() and colour.chance >= SIGNIFICANCE
