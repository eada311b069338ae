"""Difference equations with an error in the equation (ARX), fitted by least squares (Ljung, 1999).

Under feedback ``u[k]`` depends on the noise in ``y[k]``. A fitted feedthrough then absorbs the
controller, and leaves residuals that are white and a model that is wrong. So `examine_loop` chooses
the estimate. The lag is chosen by BIC, and never by the size of the region.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, fdtrc

from ..._common import EPS, TINY, Array
from ..fit import ContradictionError, Fit
from ..least_squares import covariance_root, least_squares, on_columns
from ..records.regression import MAX_WIDTH, Regression, centred_inputs
from ..records.scales import is_switched, resolution
from ..validation.correlation import (
    SIGNIFICANCE,
    Dependence,
    cross_correlation_test,
    decorrelated,
    winsorized,
)
from ..validation.feedback import (
    REACTION,
    follows_reference,
    has_varying_reference,
    is_declared_open,
    sims_test,
)
from ..validation.residuals import independence_test

_NEGLIGIBLE = 1e-6  # of the uncertainty in the coefficients of u[k-1]

_SUSPICIOUS = 0.5  # a p-value of open loop that proves nothing, but calls for a closer look
_SIMPLER = 0.5  # coefficients by which one account of a loop must win
_NOT_GAUSSIAN = 50  # squared deviations by which two shapes of distribution plainly differ
_DECISIVE = 3  # how many times smaller u[k] must make the residuals to be "the" explanation
_ROUNDING_MARGIN = 2  # on the residual that rounding alone would leave

_STATIC = 0.1  # of an output's energy: if u[k] alone leaves less, there are no dynamics to see

MAX_LAG = 20  # that is tried unasked; a longer one is a dead time, which `OutputNoise` finds
_RAISED_LAG_LEVEL = 0.05  # at which a raised lag must pass: trying many makes a strict one easy
_EQUATIONS_PER_UNKNOWN = 4  # with fewer, the criterion favours the longest lag
_EXACT = 1e-12  # of the outputs: smaller residuals are round-off


@dataclass(frozen=True, eq=False, repr=False)
class ArxEstimate:
    """Least squares on a regression, with or without the term in ``u[k]``."""

    regression: Regression
    feedthrough: bool = True

    @property
    def width(self) -> int:
        """The number of coefficients that are free, for each output."""
        return self.regression.width - self._fixed

    @property
    def spare(self) -> int:
        """The number of equations beyond the unknowns."""
        return self.regression.samples - self.regression.trends - self.width

    @cached_property
    def factor(self) -> Array:
        """The triangular factor of the free regressors and the outputs."""
        return self.regression.without_trends(self._full_factor)

    @property
    def misfit(self) -> Array:
        """The triangular factor of the residuals."""
        return self.factor[self.width :, self.width :]

    @property
    def deviations(self) -> Array:
        """The estimated standard deviation of the noise on each output."""
        return np.linalg.norm(self.misfit, axis=0) / np.sqrt(max(self.spare, 1))

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are mere round-off."""
        return bool(self.deviations.max() <= _EXACT * np.abs(self.factor[:, self.width :]).max())

    @cached_property
    def theta(self) -> Array:
        """The coefficients of the whole regressor."""
        return np.pad(least_squares(self.factor, self.width), [(0, 0), (self._fixed, 0)])

    @cached_property
    def residuals(self) -> Array:
        """What is left of the outputs, one column for each equation."""
        if self.feedthrough:
            return self.regression.residuals
        trends = least_squares(self._full_factor, self.regression.trends + self.width)
        return self.regression.errors(np.hstack([trends[:, : self.regression.trends], self.theta]))

    @cached_property
    def errors(self) -> list[Array]:
        """The residuals of each experiment as the tests take them: aligned, and of even level."""
        return self.regression.aligned(winsorized(self.residuals))

    @cached_property
    def inflation(self) -> Array | None:
        """The root of what an uneven level of noise multiplies the covariance by, if anything.

        This is the sandwich estimate (White, 1980), in coordinates that make the regressors white.
        It is used where the noise is significantly louder at the samples that decide a coefficient.
        """
        trends = self.regression.trends
        right = covariance_root(self._full_factor, trends + self.width)
        if right is None or self.is_exact:
            return None
        powers = decorrelated(self.residuals) ** 2
        sandwiches, peakedness = np.zeros((len(powers), self.width, self.width)), 0.0
        for at, chunk in self.regression.indexed_chunks():
            white = right[trends:] @ chunk[self._columns[: len(right)]]
            sandwiches += (powers[:, None, at] * white) @ white.T
            peakedness = peakedness + np.vecdot(squares := white * white, squares)
        # Each diagonal entry is a weighted mean of squares: chi-squared (Satterthwaite, 1946).
        p_values = chdtrc(1 / peakedness, np.einsum("ijj->ij", sandwiches) / peakedness)
        if p_values.min(initial=1) * p_values.size >= SIGNIFICANCE:
            return None
        values, vectors = np.linalg.eigh(sandwiches)
        excess = np.einsum("ijk,ik,ilk->jl", vectors, np.maximum(values - 1, 0), vectors)
        return np.linalg.cholesky(np.eye(self.width) + excess).T

    @property
    def right(self) -> Array | None:
        """L with ``L' L`` the covariance of a row of `theta` for unit noise, if that is finite."""
        right = covariance_root(self.factor, self.width)
        if right is None:
            return None
        if self.inflation is not None:
            right = self.inflation @ right
        # A feedthrough that is fixed keeps a negligible freedom, so that L can be inverted.
        freedom = _NEGLIGIBLE * np.abs(np.diag(right))[: self._fixed]
        return scipy.linalg.block_diag(np.diag(freedom), right)

    @property
    def no_effect_test(self) -> float:
        """The p-value of the F-test that no input has any effect on any output."""
        m, p = self.regression.inputs, self.regression.channels
        is_past_output = np.r_[np.zeros(m), np.tile(np.arange(m + p) >= m, self.regression.lag)] > 0
        kept = np.flatnonzero(np.r_[is_past_output[self._fixed :], np.ones(p)])
        without = on_columns(self.factor, kept)[-p:, -p:]
        dropped = self.width - (len(kept) - p)
        gain = np.sum(without**2, axis=0) - np.sum(self.misfit**2, axis=0)
        noise = self.deviations**2 + EPS**2 * np.sum(self.factor[:, -p:] ** 2, axis=0) + TINY
        return float(p * fdtrc(dropped, self.spare, np.maximum(gain, 0) / dropped / noise).min())

    @property
    def _fixed(self) -> int:
        return 0 if self.feedthrough else self.regression.inputs

    @property
    def _columns(self) -> Array:
        """The places of the trends, free regressors and outputs among all."""
        trends, total = self.regression.trends, len(self.regression.full_factor)
        return np.r_[:trends, trends + self._fixed : total]

    @cached_property
    def _full_factor(self) -> Array:
        factor = self.regression.full_factor
        return factor if self.feedthrough else on_columns(factor, self._columns)


class LoopEstimate(NamedTuple):
    """What a record shows of a controller, and the estimate that is unbiased under it."""

    estimate: ArxEstimate
    is_closed: bool = False
    #: Whether the record leaves open if plant or controller acts within the sample.
    is_ambiguous: bool = False


def examine_loop(regression: Regression) -> LoopEstimate:
    """Fit with feedthrough in open loop, and in closed loop only if the reference shows one."""
    direct, delayed = ArxEstimate(regression), ArxEstimate(regression, feedthrough=False)
    if direct.is_exact or is_declared_open(regression):
        return LoopEstimate(direct)
    if has_varying_reference(regression):
        # The reference is independent of the noise, so the right residuals do not follow it.
        if not follows_reference(delayed.errors, regression):
            return LoopEstimate(delayed, is_closed=True)
        if not follows_reference(direct.errors, regression):
            return LoopEstimate(direct, is_closed=_open_loop_test(direct) < SIGNIFICANCE)
        return LoopEstimate(delayed, is_closed=True, is_ambiguous=True)
    p_value = 0.0 if regression.references else _open_loop_test(direct)
    evidence = _evidence_for_controller(regression)
    if evidence is None:
        is_closed = _outweighs_misfit(p_value, direct)
        return LoopEstimate(delayed if is_closed else direct, is_closed)
    if p_value < SIGNIFICANCE:
        return LoopEstimate(delayed, is_closed=True, is_ambiguous=evidence < _SIMPLER)
    # The feedthrough can absorb most of what would prove feedback.
    is_suspect = evidence == np.inf or (evidence > _SIMPLER and p_value < _SUSPICIOUS)
    return LoopEstimate(direct, is_ambiguous=is_suspect)


def shows_feedback(regression: Regression) -> bool:
    """Say whether the input and the output, without any reference, speak for feedback."""
    estimate = ArxEstimate(regression)
    if estimate.is_exact:
        return False
    p_value = _open_loop_test(estimate)
    return _outweighs_misfit(p_value, estimate) or _evidence_for_controller(regression) == np.inf


def _outweighs_misfit(p_value: float, estimate: ArxEstimate) -> bool:
    """Residuals that hold old inputs also predict new ones, if faintly, without any feedback."""
    return p_value < SIGNIFICANCE and p_value <= dependence_on_input(estimate).p_value


def dependence_on_input(estimate: ArxEstimate, closed_loop: bool = False) -> Dependence:
    """Test whether the residuals follow inputs that are older than the lag."""
    regression = estimate.regression
    return independence_test(estimate.errors, regression, regression.lag + 1, closed_loop)


def _open_loop_test(estimate: ArxEstimate) -> float:
    return sims_test(estimate.errors, estimate.regression).p_value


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
    #: The squared distance of the errors' distribution from the Gaussian (Geary, 1935).
    shape: float

    @classmethod
    def of(cls, regression: Regression, targets: Array, regressors: Array) -> _Equation:
        trends, count = regression.trends, regression.samples
        rows, size = np.r_[:trends, trends + regressors, trends + targets], trends + len(regressors)
        factor = on_columns(regression.full_factor, rows)
        if (right := covariance_root(factor, size)) is None:
            return cls(np.ones((len(targets), len(regressors))), 0.0)
        theta = least_squares(factor, size)
        noise = np.sum(factor[size:, size:] ** 2, axis=0) / count + TINY
        scores = theta**2 / np.outer(noise, np.sum(right**2, axis=0))
        errors = (chunk[rows[size:]] - theta @ chunk[rows[:size]] for chunk in regression.chunks())
        geary = sum(np.abs(each).sum(axis=1) for each in errors) / count / np.sqrt(noise)
        shape = count * np.sum((geary - np.sqrt(2 / np.pi)) ** 2) / (1 - 3 / np.pi)
        return cls(np.minimum(scores[:, trends:] / np.log(count), 1), float(shape))


def looks_like_fixed_setpoint(regression: Regression) -> bool:
    """Say whether ``u[k]`` and ``y[k]`` determine each other up to the rounding of the log.

    They do if a controller held a fixed setpoint. The fit is then minus its inverse.
    """
    direct, delayed = ArxEstimate(regression), ArxEstimate(regression, feedthrough=False)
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
    """Say whether a white input drove dynamics. A controller's output would be autocorrelated."""
    m, width, factor = regression.inputs, regression.width, regression.factor
    static = np.sum(factor[m:, width:] ** 2, 0) < _STATIC * np.sum(factor[:, width:] ** 2, 0)
    inputs = centred_inputs(regression)
    size = np.maximum(np.hstack(inputs).std(axis=1, keepdims=True), TINY)
    memory = cross_correlation_test([u / size for u in inputs], inputs, 1, REACTION, widest=1)
    return not static.any() and memory.p_value >= SIGNIFICANCE


def longest_lag(record: Regression) -> int:
    """Return the longest lag that the record can support, and at least 1."""
    m, p = record.inputs, record.channels
    for lag in range(min(MAX_LAG, (MAX_WIDTH - m) // (m + p)), 1, -1):
        regression = record.at_lag(lag)
        if regression.samples >= _EQUATIONS_PER_UNKNOWN * regression.width + regression.trends:
            return lag
    return 1


def information_criteria(record: Regression) -> Array:
    """Return BIC (Schwarz, 1978) for the lags from 1 to the longest."""
    m, p, longest = record.inputs, record.channels, record.at_lag(longest_lag(record))
    # Regressors are ordered by age, so one factor holds the fits of all shorter lags.
    count, outputs = longest.samples, longest.factor[:, longest.width :]
    roundoff = np.diag(1e3 * EPS * np.linalg.norm(outputs, axis=0) + TINY)
    widths = m + (m + p) * np.arange(1, longest.lag + 1)
    spreads = [np.linalg.qr(np.vstack([outputs[width:], roundoff]), mode="r") for width in widths]
    misfits = np.array([2 * np.log(np.abs(np.diag(spread))).sum() for spread in spreads])
    prices = p * widths * np.log(max(count, 2))
    # Under an uneven level of noise an idle term seems to explain more (Takeuchi, 1976).
    chosen = int(np.argmin(count * misfits + prices)) + 1
    root = ArxEstimate(record.at_lag(chosen)).inflation if chosen > 1 else None
    return count * misfits + prices * (1 if root is None else np.sum(root**2) / len(root))


def best_lag(record: Regression) -> int:
    """Return the lag with the least BIC."""
    return int(information_criteria(record).argmin()) + 1


def first_sound_fit(fit_at: Callable[[int], Fit], lags: range) -> Fit:
    """Return the fit at the first of `lags` against which the record says nothing.

    If there is none, return the first fit, banned from certifying, or raise the first error.
    """
    first: Fit | ValueError | None = None
    for lag in lags:
        try:
            fit = fit_at(lag)
        except ValueError as error:
            first = first or error
            if isinstance(error, ContradictionError):
                continue
            break
        is_blamed = any(finding.blames_lag for finding in fit.findings)
        if not is_blamed and not (first and _barely_passes(fit)):
            return fit
        first = first or fit
        if not fit.description.is_bounded:
            break
    assert first is not None
    if isinstance(first, ValueError):
        raise first
    return first.banned()


def _barely_passes(fit: Fit) -> bool:
    """Say whether a longer lag may only have diluted the sign that refuted a shorter one."""
    if not fit.description.grounds.risks:
        return False
    loop = examine_loop(fit.regression)
    return dependence_on_input(loop.estimate, loop.is_closed).p_value < _RAISED_LAG_LEVEL
