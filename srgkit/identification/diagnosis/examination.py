"""The examination of a record that ends in a `Diagnosis`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._common import Array, frozen
from ...dynamics import band
from ..findings import NONLINEAR, OUTLIERS, Effect, Finding, Kind, suspect_samples
from ..fit import Fit, Parameter
from ..records.regression import Regression
from ..records.requirements import excitation
from ..statistics.correlation import SIGNIFICANCE
from ..structures.arx.estimate import Estimate
from ..structures.arx.lag import information_criteria
from ..validation.feedback import has_varying_reference, is_switched
from ..validation.replay import Replay
from ..validation.residuals import whiteness
from ..wording import sentence
from .advice import Remedy, first_that_works, is_usable
from .controller import was_in_closed_loop
from .report import Diagnosis, Readings
from .shortcomings import Uncertainty, experiment_findings, sampling_findings

_SHOWN = 200_000  # samples of a fit that are replayed
_COMPARED = 20_000  # samples on which the lags are compared
_NAME_FEEDBACK = (Kind.FIXED_SETPOINT, Kind.NO_EXCITATION, Kind.AMBIGUOUS_FEEDBACK)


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
        Estimate(record if lag == record.lag else stretch.at_lag(int(lag)), feedthrough)
        for lag in lags
    ]
    residual = np.array([np.sqrt(np.mean(each.residuals**2)) for each in estimates])
    deviation = np.sqrt(estimates[0].regression.outputs.var(axis=1).mean()) or 1.0
    chances = [1.0 if each.is_exact else whiteness(each.errors) for each in estimates]
    return {
        "lags": frozen(lags),
        "residual": frozen(residual),
        "fit": frozen(1 - residual / deviation),
        "bic": frozen(np.append(criteria - criteria.min(), np.nan)[: len(lags)]),
        "whiteness": frozen(np.array(chances)),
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
