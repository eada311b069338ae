"""The report on a record, and the examination that ends in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._common import TINY, Array, frozen, rounded_up
from ...dynamics import band
from ..findings import NONLINEAR, OUTLIERS, Finding, Kind, sentence, suspect_samples
from ..fit import Fit, ParameterEstimate, Replay
from ..records.regression import Regression, excitation
from ..records.scales import is_switched
from ..structures.arx import ArxEstimate, best_lag, information_criteria, shows_feedback
from ..validation.correlation import SIGNIFICANCE
from ..validation.feedback import has_varying_reference, is_declared_open
from ..validation.residuals import whiteness_test
from .advice import (
    Remedy,
    Uncertainty,
    describe_bands,
    experiment_findings,
    first_that_works,
    is_usable,
    sampling_findings,
)

if TYPE_CHECKING:
    from control import ControlPlot

_PAGE, _CELL = 88, 68  # characters to a line: printed, and beside the picture in a notebook

_SHOWN = 200_000  # samples of a fit that are replayed
_COMPARED = 20_000  # samples on which the lags are compared
_NAME_FEEDBACK = (Kind.FIXED_SETPOINT, Kind.NO_EXCITATION, Kind.AMBIGUOUS_FEEDBACK)

_SAMPLES = 20_000  # enough to recognise a controller
_CONTROLLER_LAG = 2  # that of a PID controller
_ROWS_PER_UNKNOWN = 20  # with fewer, trimming alone makes errors small


class Traces(NamedTuple):
    """The outputs that a diagnosis shows, ``(outputs, time)``. Times count sampling periods."""

    #: The readings at their own times, and which of them are faulty.
    times: Array
    y: Array
    suspects: Array
    #: The best fit, at even times.
    grid: Array
    simulated: Array


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What a record says and what it lacks, from ``data.diagnose()``.

    Print it, plot it, or show it in a notebook, which does both.

    Attributes
    ----------
    findings : tuple of str
        What speaks against the result, causes first, each with what would help. Empty if nothing.
    advice : str
        A call on the data, such as ``"window(0, 400)"``, that was tried and gives a bounded region
        that can certify a loop. Empty if none is needed, or none was found.
    structure : str
        The form of the fitted models.
    parameters : tuple of ParameterEstimate
        The plant's figures in the record's units, each with `name`, `value`, `low`, `high`, and
        the `output` and `input` of its entry. A process model has a gain, time constants and a
        dead time. Other structures have their static gain, if the record bounds it.
    unexplained : float
        The share of the output's variance that a simulation of the best fit leaves.
    outliers : array
        The samples that hold an outlier, as indices into ``data.y``.
    weak_bands : (bands, 2) array
        Frequency ranges in which the uncertainty exceeds a quarter of the peak gain, in radians
        per unit of time, or per sample if the period is unknown.
    lag : int
        The lag in use.
    lags : array
        The lags of the difference equations compared. The next four arrays go with it.
    residual : array
        The RMS one-step prediction error.
    fit : array
        One less the ratio of that error to the output's standard deviation.
    bic : array
        Schwarz's criterion, less its minimum. NaN for a lag too long to compare.
    whiteness : array
        The p-value of the tests of whiteness. Below 0.001 the residuals are not white.
    excitation : float
        The least singular value of the input's Hankel matrix of order ``lag + 1``, relative to
        the largest: near 1 for white noise, and 0 for an input that is not persistently exciting.
    smallest_bound : float or array
        The least noise bound that fits at `lag`, for each channel if the bound was given so.

    See Also
    --------
    NoisyTrajectoryData.diagnose

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 500, noise_sigma=0.01)
    >>> y[0, 450] = 50
    >>> report = sk.NoisyTrajectoryData(u, y, lag=2).diagnose()
    >>> report.outliers, report.advice
    (array([450]), 'window(0, 450)')
    """

    lag: int
    lags: Array
    residual: Array
    fit: Array
    bic: Array
    whiteness: Array
    excitation: float
    smallest_bound: float | Array
    weak_bands: Array
    findings: tuple[str, ...]
    advice: str
    structure: str
    parameters: tuple[ParameterEstimate, ...]
    unexplained: float
    outliers: Array
    _bound_for: str
    _has_lag: bool
    _uncertainty: Uncertainty
    _traces: Traces
    _is_siso: bool
    _dt: float | bool

    def summary(self) -> str:
        """Return the report as text.

        Returns
        -------
        str

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 500, noise_sigma=0.01)
        >>> sk.NoisyTrajectoryData(u, y).diagnose().summary().splitlines()[0]
        'Model: difference equation of lag 2'
        """
        table = ["".join(f"{cell:>13}" for cell in row) for row in self._table()]
        return "\n".join([self._text(_PAGE), *(["", *table] if self._has_lag else [])])

    def plot(self, *, title: str | None = None, ax: Any = None) -> ControlPlot:
        """Draw the best fit against the record, and its gain with the confidence band.

        Parameters
        ----------
        title : str, optional
        ax : pair of matplotlib Axes, optional
            For the record and for the gain. By default those of a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 200, noise_sigma=0.05)
        >>> sk.NoisyTrajectoryData(u, y).diagnose().plot(title="Run 3").axes.shape
        (2, 1)
        """
        from .plots import diagnosis_plot

        return diagnosis_plot(self._traces, self._uncertainty, self._is_siso, self._dt, title, ax)

    def __repr__(self) -> str:
        return f"<Diagnosis: lag {self.lag}, {len(self.findings)} findings>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary())

    def _repr_html_(self) -> str:
        from ...plotting import inline_html

        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        header, *rows = self._table()
        table = row(header, "th") + "".join(row(cells, "td") for cells in rows)
        report = inline_html(lambda figure: self.plot(ax=figure.subplots(2)), self._text(_CELL))
        return (
            f"{report}<details><summary>Difference equations by lag</summary>"
            f"<table>{table}</table></details>"
        )

    def _text(self, width: int) -> str:
        wrap = partial(fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        facts = [wrap(f"{name}: {value}") for name, value in self._facts()]
        return "\n".join([*facts, "", *(wrap(f"- {text}") for text in self._verdict)])

    @property
    def _verdict(self) -> tuple[str, ...]:
        tried = f"Tried on this record: {self.advice} gives a bounded region that can certify."
        findings = self.findings or ("Nothing in the record speaks against the result.",)
        return findings + (tried,) * bool(self.advice)

    def _facts(self) -> list[tuple[str, str]]:
        bands = self.weak_bands * self._dt
        bound = ", ".join(map(rounded_up, np.ravel(self.smallest_bound)))
        facts = [
            ("Model", self.structure),
            ("Unexplained", f"{100 * self.unexplained:.3g} % of the output's variance"),
            ("Uncertain frequencies", describe_bands(bands, self._dt) if len(bands) else "none"),
            ("Excitation", f"{self.excitation:.2g} (near 1 for white noise, 0 for none)"),
            ("Smallest bound that fits", f"{bound}, for {self._bound_for}"),
        ]
        return [facts[0], *self._figures(), *facts[1 : None if self._has_lag else 3]]

    def _figures(self) -> Iterator[tuple[str, str]]:
        has_entries = any(each.output or each.input for each in self.parameters)
        for name, value, low, high, i, j in self.parameters:
            entry = f" from u[{j}] to y[{i}]" * has_entries
            unit = " samples" * (self._dt is True and "time" in name)
            yield f"{name.capitalize()}{entry}", f"{value:.4g}{unit} ({low:.4g} to {high:.4g})"

    def _table(self) -> list[list[str]]:
        columns = zip(self.lags, self.residual, self.fit, self.bic, self.whiteness, strict=True)
        return [["lag", "residual", "fit", "BIC", "whiteness p"]] + [
            [
                f"{'> ' if self._has_lag and lag == self.lag else ''}{lag}",
                f"{rms:.3g}",
                f"{fit:.2%}",
                f"{bic:.1f}",
                f"{p:.2g}" if p >= 1e-12 else "< 1e-12",
            ]
            for lag, rms, fit, bic, p in columns
        ]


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
        symptoms = [f for f in fit.warnings if f.kind not in NONLINEAR]
        findings += [sentence(each) for each in fit.findings if each not in symptoms]
        findings += _undeclared_feedback(fit)
        findings += map(sentence, symptoms)
        findings += _tolerated_autocorrelation(fit, table)
        if fit.has_obstacle and not len(uncertainty.weak_bands()):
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
        _traces=_traces(fit, replay, () if is_exact else fit.findings),
        _is_siso=record.channels == record.inputs == 1,
        _dt=dt,
    )


def _traces(fit: Fit, replay: Replay, findings: Sequence[Finding]) -> Traces:
    """Return a replay with the rows that fall in its stretch."""
    rows, index = fit.rows or fit.regression, replay.experiment
    times, (_, y) = rows.stamps[index], rows.recorded[index]
    first, grid = sum(map(len, rows.stamps[:index])), replay.start + np.arange(replay.record.length)
    suspects = [suspect_samples(findings, f"y[{i}]", first + len(times)) for i in range(len(y))]
    shown = (grid[0] <= times + 0.5) & (times < grid[-1] + 1)
    marked = np.array(suspects)[:, first:][:, shown]
    return Traces(times[shown], y[:, shown], marked, grid, replay.simulated)


def _static_gains(fit: Fit, uncertainty: Uncertainty) -> tuple[ParameterEstimate, ...]:
    """Return the gains at frequency 0, if the set bounds them."""
    if not np.isfinite(spread := float(uncertainty.spread[0])):
        return ()
    gains = band(fit.description, np.zeros(1)).center[0].real
    return tuple(
        ParameterEstimate("gain", gain, gain - spread, gain + spread, *place)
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


def _tolerated_autocorrelation(fit: Fit, table: dict[str, Any]) -> Iterator[str]:
    lag, is_accepted = fit.regression.lag, fit.has_lag and not fit.has_obstacle
    if is_accepted and table["whiteness"][table["lags"] == lag] < SIGNIFICANCE:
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
    if regression.samples < _ROWS_PER_UNKNOWN * (regression.width + regression.trends):
        return False
    signals, first, m = np.hstack(list(regression.chunks())), regression.trends, record.inputs
    inputs, others = signals[first : first + m], np.delete(signals, np.s_[first : first + m], 0)
    others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), TINY)
    for u in inputs:
        with_output, without = (_trimmed_errors(u, x) for x in (others, others[: -record.channels]))
        usual, usual_without = (np.median(np.abs(e)) for e in (with_output, without))
        jumps = with_output.std() > without.std() / 2 > 2 * usual
        if jumps and 1e-9 * u.std() < usual_without > 2 * usual and not is_switched(u):
            return True
    return False


def _trimmed_errors(target: Array, regressors: Array) -> Array:
    """Return the errors of least trimmed squares (Rousseeuw, 1984), which drops a quarter."""
    errors = np.diff(target, prepend=target[0])
    for _ in range(4):
        kept = np.abs(errors) <= np.quantile(np.abs(errors), 0.75)
        errors = target - np.linalg.lstsq(regressors[:, kept].T, target[kept])[0] @ regressors
    return errors
