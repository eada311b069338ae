"""The examination of a record that ends in a `Diagnosis`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._common import Array, frozen
from ..fit import Fit
from ..records.downsampling import hold
from ..records.outliers import Outlier, find_outliers, longest_clean_stretch
from ..records.regression import Regression
from ..records.requirements import excitation
from ..records.scales import memory, starved_frequencies
from ..structures.arx.estimate import Estimate
from ..structures.arx.lag import information_criteria
from ..validation.correlation import SIGNIFICANCE
from ..validation.replay import Replay
from ..validation.residuals import shows_offset, whiteness
from .report import Diagnosis
from .shortcomings import Uncertainty, experiment_findings, sampling_findings
from .symptoms import feedback_findings, outlier_findings, plant_findings

#: A method of a source and its arguments, such as ``("downsample", (5,))``.
Remedy = tuple[str, tuple[Any, ...]]

_FEWEST_KEPT = 100  # samples that downsampling must leave to be worth trying


def diagnose(
    fit: Fit,
    dt: float | bool,
    bound: tuple[str, float | Array],
    *,
    failure: str = "",
    is_exact: bool = False,
    attempt: Callable[[Remedy], Fit] | None = None,
) -> Diagnosis:
    """Examine a fitted record.

    After a `failure`, or if the record `is_exact`, the fit only stands in for a proper one.
    `attempt` refits the record after a remedy, so that only remedies that work are advised.
    """
    record = fit.regression
    uncertainty, replay = Uncertainty.of(fit), Replay.of(fit.best_fit, record)
    if is_exact:  # a spare lag is harmless then, though least squares cannot tell
        uncertainty = uncertainty._replace(spread=np.zeros_like(uncertainty.gain))
    table = _by_lag(fit, replay)
    outliers = [] if is_exact else find_outliers(record)
    marked = np.array([o.sample for o in outliers if o.experiment == replay.experiment], int)
    marked -= replay.start
    advice = ""
    if attempt and (failure or not _is_usable(fit, uncertainty)):
        advice = _first_that_works(_remedies(fit, outliers), attempt)
    findings = [*filter(None, [failure]), *outlier_findings(record, outliers)]
    if not is_exact:
        findings += plant_findings(fit, replay)
        findings += feedback_findings(fit, has_other_faults=bool(findings))
        findings += [objection.message for objection in fit.objections]
        findings += _tolerated_colour(fit, table)
        if fit.is_refuted and not len(uncertainty.weak_bands()):
            findings += sampling_findings(fit)
        is_explained = advice.startswith(("window", "detrend"))
        if not is_explained and (fit.description.is_bounded or not failure):
            findings += experiment_findings(fit, uncertainty, dt)
    return Diagnosis(
        lag=fit.lag,
        **table,
        structure=fit.structure,
        unexplained=replay.unexplained,
        excitation=excitation(record, record.lag + 1),
        smallest_bound=bound[1] if np.ndim(bound[1]) else float(bound[1]),
        weak_bands=frozen(uncertainty.weak_bands() / dt),
        outliers=frozen(np.unique([_end_to_end(record, each) for each in outliers]).astype(int)),
        findings=tuple(findings),
        advice=advice,
        _bound_for=bound[0],
        _has_lag=fit.has_lag,
        _uncertainty=uncertainty,
        _replay=replay,
        _marked=marked[(marked >= 0) & (marked < replay.record.length)],
        _dt=dt,
    )


def _by_lag(fit: Fit, replay: Replay) -> dict[str, Any]:
    """Compare difference equations: all that the record supports, and the one in use."""
    record = fit.regression
    criteria = information_criteria(record)
    lags = np.union1d(np.arange(1, len(criteria) + 1), [record.lag][: fit.has_lag]).astype(int)
    # A long record is compared on its liveliest stretch.
    stretch = (
        replay.record if replay.record.length < record.samples / len(record.experiments) else record
    )
    feedthrough = not fit.has_lag or bool(fit.best_fit.D.any())
    estimates = [
        Estimate(record if lag == record.lag else stretch.at_lag(int(lag)), feedthrough)
        for lag in lags
    ]
    residual = np.array([np.sqrt(np.mean(each.residuals**2)) for each in estimates])
    deviation = np.sqrt(estimates[0].regression.outputs.var(axis=1).mean()) or 1.0
    return {
        "lags": frozen(lags),
        "residual": frozen(residual),
        "fit": frozen(1 - residual / deviation),
        "bic": frozen(np.append(criteria - criteria.min(), np.nan)[: len(lags)]),
        "whiteness": frozen(
            np.array([1 if e.is_exact else whiteness(e) for e in estimates], float)
        ),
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


def _end_to_end(record: Regression, outlier: Outlier) -> int:
    return outlier.sample + sum(u.shape[1] for u, _ in record.experiments[: outlier.experiment])


def _is_usable(fit: Fit, uncertainty: Uncertainty) -> bool:
    return not fit.is_refuted and not len(uncertainty.weak_bands())


def _remedies(fit: Fit, outliers: Sequence[Outlier]) -> Iterator[Remedy]:
    """Yield what may help without a new experiment, the most likely first."""
    record = fit.regression
    if outliers and len(record.experiments) == 1:
        yield "window", longest_clean_stretch(record, list(outliers))
    if shows_offset(record):
        yield "detrend", ()
    if fit.has_lag:
        yield "replace", ()
    factors, (angle, starved) = set(), starved_frequencies(record)
    if fit.has_lag:
        settling = memory(record)
        factors = {settling // 10, settling // 3, min(hold(record), settling)}
    if (fit.has_lag or not fit.is_refuted) and (top := angle[~starved].max(initial=0)):
        factors.add(int(np.pi / top))  # leaves out the band that the input misses
    for factor in sorted(factors):
        if 2 <= factor <= record.length / _FEWEST_KEPT:
            yield "downsample", (factor,)


def _first_that_works(remedies: Iterator[Remedy], attempt: Callable[[Remedy], Fit]) -> str:
    for name, arguments in remedies:
        try:
            fit = attempt((name, arguments))
        except ValueError:
            continue
        if _is_usable(fit, Uncertainty.of(fit)):
            typed = ", ".join(map(str, arguments))
            return f"{name}({'noise=sk.OutputNoise()' if name == 'replace' else typed})"
    return ""
