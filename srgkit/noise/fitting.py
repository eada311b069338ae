"""From a record and a noise model to a fit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np

from .._common import Array, warn
from ..dynamics import Dynamics, Grounds, ModelSet, with_grounds
from ..dynamics.shift_register import observer_form
from ..dynamics.statespace import StateSpace
from ..identification import Fit, Objection, Regression
from ..identification.diagnosis.shortcomings import Uncertainty
from ..identification.records.requirements import require_excitation, require_samples
from ..identification.structures.arx.lag import best_lag, first_sound_fit, information_criteria
from ..identification.validation.feedback import looks_like_fixed_setpoint
from ..identification.validation.modes import missed_mode
from ..identification.validation.nonlinearity import is_nonlinear
from .base import Finding, NoiseModel, claim, collected_findings
from .bounded import BoundedNoise
from .gaussian import HINT_OF_FEEDBACK, GaussianNoise
from .measurement import MeasurementNoise
from .objections import FIXED_SETPOINT, NO_EFFECT
from .output import OutputFit, OutputNoise
from .output_choice import better_output_fit
from .pointwise import PointwiseNoise
from .quadratic import QuadraticNoise

_MOSTLY_NOISE = 0.5  # of the output's variance
_SHORT_RECORD = 500  # samples, in which an output fit is too flexible to clear a hint of feedback


def fit_record(
    record: Regression, noise: NoiseModel | None, lag: int | None
) -> tuple[NoiseModel, Fit]:
    """Fit a record, and return the noise model that was used. What is None is chosen."""
    if noise is None and lag is None:
        return _fit_by_default(record)
    if isinstance(noise, OutputNoise) and type(noise).model_set is OutputNoise.model_set:
        found = noise.fit(record.at_lag(1))
        return noise, _as_fit(record.at_lag(best_lag(record)), found)
    noise = noise or GaussianNoise()
    return noise, _fit_at(record, noise, lag) if lag else _fit_with_chosen_lag(record, noise)


def smallest_bound(noise: NoiseModel, regression: Regression) -> tuple[str, float | Array]:
    """Return the name of a bounded noise model like `noise`, and the least bound that fits."""
    return noise._smallest_bound(regression)


def check_downsampling(noise: NoiseModel | None, is_held: bool) -> None:
    """Warn if a stated bound on the noise means something else in a downsampled record."""
    if isinstance(noise, BoundedNoise | PointwiseNoise | QuadraticNoise):
        warn(
            f"The bound of {noise!r} now applies to the equation at the slower rate, whose error "
            "gathers that of several samples. Raise it with replace(noise=...)."
        )
    elif isinstance(noise, MeasurementNoise) and not is_held:
        warn(
            f"The input is not held over the new periods, and {noise!r} must now cover the effect "
            "of that too. Raise its bounds with replace(noise=...)."
        )


def stand_in(record: Regression, lag: int | None) -> Fit:
    """Return least squares, unchecked, for the diagnosis of a record that has no proper fit."""
    regression = record.at_lag(lag or 1)
    if regression.samples < regression.width + regression.trends + regression.channels:
        raise ValueError(
            f"Too few samples to diagnose lag {regression.lag}: it has {regression.width} unknowns "
            f"for each output and {regression.samples} equations. Record for longer."
        )
    regression = record.at_lag(lag or best_lag(record))
    models = GaussianNoise().model_set(regression)
    return Fit(
        regression, models, _best_fit(models), f"difference equation of lag {regression.lag}"
    )


def _fit_by_default(record: Regression) -> tuple[NoiseModel, Fit]:
    """Let the record decide between `GaussianNoise` and `OutputNoise`."""
    fit = _fit_with_chosen_lag(record, GaussianNoise())
    if FIXED_SETPOINT in fit.objections:
        return GaussianNoise(), fit
    is_suspect = any(each.message.startswith(HINT_OF_FEEDBACK) for each in fit.objections)
    if is_suspect and fit.regression.samples < _SHORT_RECORD and not record.references:
        return GaussianNoise(), fit
    refuted = fit.is_refuted or is_nonlinear(fit.best_fit, fit.regression)
    if found := better_output_fit(fit.regression, refuted=refuted):
        return OutputNoise(), _as_fit(fit.regression, found)
    return GaussianNoise(), fit


def _as_fit(regression: Regression, found: OutputFit) -> Fit:
    fit = Fit(
        regression,
        found.description,
        found.best_fit,
        f"output noise, with {found.structure}",
        tuple(map(Objection, found.warnings)),
        own_lag=found.lag,
        is_closed_loop=found.feedback,
    )
    return fit if fit.is_refuted else fit.objected(*_further_objections(fit, found))


def _further_objections(fit: Fit, found: OutputFit) -> Iterator[Objection]:
    regression, response = fit.regression, Uncertainty.of(fit)
    inputs = [u for u, _ in regression.experiments]
    if looks_like_fixed_setpoint(regression):
        yield FIXED_SETPOINT
    elif found.unexplained > _MOSTLY_NOISE and not response.shows_response():
        yield NO_EFFECT
    elif not (found.feedback or found.nonlinear or regression.references):
        residuals = [e for e in found.residuals if e.shape[1] > regression.lag]
        if angle := missed_mode(inputs, residuals, response.gain.max()):
            yield Objection(
                f"The residuals ring with the input near {angle:.3g} rad/sample: noise hides a "
                "resonance there that the fit lacks, so the region certifies no loop. Excite that "
                "frequency for longer.",
                refutes=True,
            )


def _fit_with_chosen_lag(record: Regression, noise: NoiseModel) -> Fit:
    _checked(record, 1)
    criteria, fit_at = information_criteria(record), partial(_fit_at, record, noise)
    first = int(criteria.argmin()) + 1 if noise._is_equation_error else 1
    fit = first_sound_fit(fit_at, range(first, len(criteria) + 1))
    if not fit.has_lag:
        return fit
    if first > 1 and not fit.is_equation_error:  # a user's model turned out to wrap sensor noise
        fit = first_sound_fit(fit_at, range(1, len(criteria) + 1))
    *others, last = fit.description.grounds.guarantees
    return fit.claiming(*others, f"{last} (chosen from the data)")


def _fit_at(record: Regression, noise: NoiseModel, lag: int) -> Fit:
    regression = _checked(record, lag)
    with collected_findings() as findings:
        models = noise.model_set(regression)
    _check_result(noise, regression, models)
    findings = _behind(models, findings)
    has_lag, used = isinstance(models, ModelSet), [noise, *(each.noise for each in findings)]
    grounds = _grounds(noise, models, findings, lag if has_lag else None)
    fit = Fit(
        regression,
        with_grounds(models, grounds),
        _best_fit(models),
        structure=f"difference equation of lag {lag}" if has_lag else f"as fitted by {noise!r}",
        own_lag=None if has_lag else max(models.nominal.states, 1),
        is_equation_error=all(each._is_equation_error for each in used),
        averages_out=any(each._averages_out for each in used),
    )
    return fit.objected(*(objection for finding in findings for objection in finding.objections))


def _best_fit(models: Dynamics) -> StateSpace:
    if isinstance(models, ModelSet):
        return observer_form(models.center, models.shape[1])
    return models.nominal


def _checked(record: Regression, lag: int) -> Regression:
    regression = record.at_lag(lag)
    require_samples(regression, regression.width + regression.channels)
    require_excitation(record, lag + 1)
    return regression


def _check_result(noise: NoiseModel, regression: Regression, models: Dynamics) -> None:
    if (
        not isinstance(models, Dynamics)
        or models.shape != (regression.channels, regression.inputs)
        or (isinstance(models, ModelSet) and models.center.shape[1] != regression.width)
    ):
        raise TypeError(
            f"{type(noise).__name__}.model_set must return a ModelSet for the regression, as in "
            "`return sk.QuadraticNoise(Q, S, R).model_set(regression)`."
        )


def _behind(models: Dynamics, findings: list[Finding]) -> list[Finding]:
    """Return the findings that `models` rests on: all, unless it is plainly built on one."""
    returned = [each for each in findings if each.models.grounds is models.grounds]
    if returned or not isinstance(models, ModelSet):
        return returned
    return [
        each for each in findings if np.array_equal(each.models.center, models.center)
    ] or findings


def _grounds(
    noise: NoiseModel, models: Dynamics, findings: list[Finding], lag: int | None
) -> Grounds:
    """Join what a user's model says of itself with the grounds of what it builds on."""
    parts = [each.models.grounds for each in findings]
    if not any(part is models.grounds for part in parts):
        parts.insert(0, models.grounds)
    if not any(each.noise is noise for each in findings):
        own = claim([noise.guarantee], lag) if lag and not findings else noise.guarantee
        parts.insert(0, Grounds((own,)))
    return reduce(Grounds.joined, parts)
