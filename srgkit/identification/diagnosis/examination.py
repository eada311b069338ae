"""The examination of a record that ends in a `Diagnosis`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._common import Array, frozen
from ...dynamics import band
from ..findings import NONLINEAR, OUTLIERS, Effect, Finding, Kind, sentence, suspect_samples
from ..fit import Fit, Parameter, Replay
from ..records.regression import Regression, excitation
from ..records.scales import is_switched
from ..structures.arx import ArxEstimate, best_lag, information_criteria, shows_feedback
from ..validation.correlation import SIGNIFICANCE
from ..validation.feedback import has_varying_reference, is_declared_open
from ..validation.residuals import whiteness_test
from .advice import (
    Remedy,
    Uncertainty,
    experiment_findings,
    first_that_works,
    is_usable,
    sampling_findings,
)
from .report import Diagnosis, Readings

_SHOWN = 200_000  # samples of a fit that are replayed
_COMPARED = 20_000  # samples on which the lags are compared
_NAME_FEEDBACK = (Kind.FIXED_SETPOINT, Kind.NO_EXCITATION, Kind.AMBIGUOUS_FEEDBACK)

_SAMPLES = 20_000  # enough to recognise a controller
_CONTROLLER_LAG = 2  # that of a PID controller


def diagnose(
    fit: Fit,
    logged: Regression,
    dt: float | bool,
    bound: tuple[str, float | Array],
    *,
    failure: str = "",
    is_exact: bool = False,
    attempt: Callable[[Remedy], Fit] | None = None,
) -> Diagnosis:
    """Examine the fit of a record, whose rows are those `logged`.

    After a `failure`, or if the record `is_exact`, the fit only stands in for a proper one.
    `attempt` refits the record after a remedy, so that only remedies that work are advised.
    """
    record = fit.regression
    uncertainty, replay = Uncertainty.of(fit), Replay.of(fit, _SHOWN)
    if is_exact:  # a spare lag is harmless then, though least squares cannot tell
        uncertainty = uncertainty._replace(spread=np.zeros_like(uncertainty.gain))
    table, remedy = _by_lag(fit), None
    if attempt and (failure or not is_usable(fit, uncertainty)):
        remedy = first_that_works(fit, logged, attempt)
    findings = [failure] * bool(failure)
    if not is_exact:
        findings += _dead_sensors(record)
        # What is wrong with the log or the plant comes before what that does to the fit.
        symptoms = [
            f for f in fit.findings if f.effect >= Effect.WARNING and f.kind not in NONLINEAR
        ]
        findings += [sentence(each) for each in fit.findings if each not in symptoms]
        findings += _undeclared_feedback(fit)
        findings += map(sentence, symptoms)
        findings += _tolerated_colour(fit, table)
        if fit.is_refuted and not len(uncertainty.weak_bands()):
            findings += sampling_findings(fit)
        is_explained = remedy is not None and remedy.method in ("window", "detrend")
        if not is_explained and (fit.description.is_bounded or not failure):
            findings += experiment_findings(fit, uncertainty, dt)
    outliers = [row for each in fit.findings if each.kind in OUTLIERS for row in each.rows]
    return Diagnosis(
        lag=fit.lag,
        **table,
        structure=fit.structure,
        parameters=fit.parameters(float(dt)) if fit.parameters else _static_gains(fit, uncertainty),
        unexplained=replay.unexplained,
        excitation=excitation(record, record.lag + 1),
        smallest_bound=bound[1] if np.ndim(bound[1]) else float(bound[1]),
        weak_bands=frozen(uncertainty.weak_bands() / dt),
        outliers=frozen(np.unique([] if is_exact else outliers).astype(int)),
        findings=tuple(findings),
        advice=str(remedy or ""),
        _bound_for=bound[0],
        _has_lag=fit.has_lag,
        _uncertainty=uncertainty,
        _replay=replay._replace(free=replay.free[:0]),
        _readings=_readings(fit, replay, () if is_exact else fit.findings),
        _dt=dt,
    )


def _readings(fit: Fit, replay: Replay, findings: Sequence[Finding]) -> Readings:
    """Return the rows that fall in the stretch of a replay."""
    rows, index = fit.rows or fit.regression, replay.experiment
    times, (_, y) = rows.stamps[index], rows.recorded[index]
    first = sum(map(len, rows.stamps[:index]))
    suspects = [suspect_samples(findings, f"y[{i}]", first + len(times)) for i in range(len(y))]
    shown = (replay.start <= times + 0.5) & (times < replay.start + replay.record.length)
    return Readings(times[shown], y[:, shown], np.array(suspects)[:, first:][:, shown])


def _static_gains(fit: Fit, uncertainty: Uncertainty) -> tuple[Parameter, ...]:
    """Return the gains at frequency 0, if the set bounds them."""
    if not np.isfinite(spread := float(uncertainty.spread[0])):
        return ()
    gains = band(fit.description, np.zeros(1)).center[0].real
    return tuple(
        Parameter("gain", gain, gain - spread, gain + spread, *place)
        for place, gain in zip(np.ndindex(gains.shape), gains.ravel().tolist(), strict=True)
    )


def _dead_sensors(record: Regression) -> Iterator[str]:
    for dead in np.flatnonzero(np.ptp(np.hstack([y for _, y in record.recorded]), axis=1) == 0):
        yield f"y[{dead}] never changes. Check the column, and that the sensor was connected."


def _undeclared_feedback(fit: Fit) -> Iterator[str]:
    record = fit.regression
    if fit.shows(*_NAME_FEEDBACK) or has_varying_reference(record):
        return
    # A poor fit, as outliers and nonlinearity give, seems to predict a designed input.
    is_free = not all(map(is_switched, np.hstack([u for u, _ in record.recorded])))
    has_faults = fit.shows(*OUTLIERS, *NONLINEAR, Kind.SENSOR_LIMIT)
    if (is_free or not has_faults) and (fit.is_closed_loop or was_in_closed_loop(record)):
        yield (
            "The input answers the noise on the output, so the record was taken in closed loop. "
            "Under feedback the fit rests on its model of the noise, and on a plant without "
            "feedthrough. Pass the setpoint as reference=, and vary it, so that both are tested."
        )


def _by_lag(fit: Fit) -> dict[str, Any]:
    """Compare difference equations: all that the record supports, and the one in use."""
    record = stretch = fit.regression
    criteria = information_criteria(record)
    lags = np.union1d(np.arange(1, len(criteria) + 1), [record.lag][: fit.has_lag]).astype(int)
    if record.length > _COMPARED * len(record.experiments):
        stretch = Replay.of(fit, _COMPARED).record
    feedthrough = not fit.has_lag or bool(fit.nominal.system.D.any())
    estimates = [
        ArxEstimate(record if lag == record.lag else stretch.at_lag(int(lag)), feedthrough)
        for lag in lags
    ]
    residual = np.array([np.sqrt(np.mean(each.residuals**2)) for each in estimates])
    deviation = np.sqrt(estimates[0].regression.outputs.var(axis=1).mean()) or 1.0
    p_values = [1.0 if each.is_exact else whiteness_test(each.errors) for each in estimates]
    return {
        "lags": frozen(lags),
        "residual": frozen(residual),
        "fit": frozen(1 - residual / deviation),
        "bic": frozen(np.append(criteria - criteria.min(), np.nan)[: len(lags)]),
        "whiteness": frozen(np.array(p_values)),
    }


def _tolerated_colour(fit: Fit, table: dict[str, Any]) -> Iterator[str]:
    lag = fit.regression.lag
    if (
        fit.has_lag
        and not fit.is_refuted
        and table["whiteness"][table["lags"] == lag] < SIGNIFICANCE
    ):
        yield (
            f"The residuals at lag {lag} are not white. The noise model allows that, but a lag "
            "that is too small shows in the same way: check the plant's, or try a larger one."
        )


def was_in_closed_loop(record: Regression) -> bool:
    """Say whether the record has a reference of its own, or shows feedback."""
    if record.references:
        return not is_declared_open(record)
    shortest = record.at_lag(1)
    if shortest.samples < 2 * (shortest.width + shortest.trends):
        return False
    return shows_feedback(record.at_lag(best_lag(record))) or _answers_between_steps(record)


def _answers_between_steps(record: Regression) -> bool:
    """Say whether ``u[k]`` follows ``y[k]`` on most samples, and jumps alone on the others.

    So does a controller whose setpoint steps. The jumps hide it from least squares.
    """
    regression = record.head(_SAMPLES).at_lag(_CONTROLLER_LAG)
    if regression.samples < 20 * (regression.width + regression.trends):
        return False
    signals, first, m = np.hstack(list(regression.chunks())), regression.trends, record.inputs
    inputs, others = signals[first : first + m], np.delete(signals, np.s_[first : first + m], 0)
    others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300)
    for u in inputs:
        with_output, without = (_trimmed_errors(u, x) for x in (others, others[: -record.channels]))
        usual, usual_without = (np.median(np.abs(e)) for e in (with_output, without))
        jumps = with_output.std() > without.std() / 2 > 2 * usual
        if jumps and 1e-9 * u.std() < usual_without > 2 * usual and not is_switched(u):
            return True
    return False


def _trimmed_errors(target: Array, regressors: Array) -> Array:
    """Return the errors of least squares on the three quarters of the samples that it fits best."""
    errors = np.diff(target, prepend=target[0])
    for _ in range(4):
        kept = np.abs(errors) <= np.quantile(np.abs(errors), 0.75)
        errors = target - np.linalg.lstsq(regressors[:, kept].T, target[kept])[0] @ regressors
    return errors
