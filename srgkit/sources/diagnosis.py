"""A report on a record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array, frozen, rounded_up
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.exact import excitation
from ..identification.statistics import ResidualTests, information_criteria, shortened
from ..noise import GaussianNoise, NoiseModel
from .shortcomings import Uncertainty, describe_bands, explain_unbounded

if TYPE_CHECKING:
    from control import ControlPlot

_TABLE_SAMPLES = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What a record says and what it lacks, from ``data.diagnose()``.

    Attributes
    ----------
    lag : int
        The lag in use.
    lags : array
        The lags compared. The next four arrays go with it.
    residual : array
        The RMS one-step prediction error.
    fit : array
        One less the ratio of that error to the output's standard deviation.
    bic : array
        Schwarz's criterion, less its minimum. NaN for a lag too long to compare.
    whiteness : array
        The p-value of the portmanteau test. Below 0.001 the residuals are not white.
    excitation : float
        The least singular value of the input's Hankel matrix of order ``lag + 1``, relative to
        the largest: near 1 for white noise, and 0 for an input that is not persistently exciting.
    smallest_bound : float
        The least noise bound that fits at `lag`.
    weak_bands : (bands, 2) array
        Frequency ranges in which the uncertainty exceeds a quarter of the peak gain, in radians
        per unit of time, or per sample if the period is unknown.
    findings : tuple of str
        What speaks against the result, with remedies. Empty if nothing does.
    """

    lag: int
    lags: Array
    residual: Array
    fit: Array
    bic: Array
    whiteness: Array
    excitation: float
    smallest_bound: float
    weak_bands: Array
    findings: tuple[str, ...]
    _bound_for: str
    _uncertainty: Uncertainty
    _dt: float | bool

    def summary(self) -> str:
        """Return the report as text."""
        header, *rows = self._table()
        lines = [f"{name}: {value}" for name, value in self._facts()]
        lines += ["", *("".join(f"{cell:>13}" for cell in row) for row in (header, *rows)), ""]
        lines += [
            fill(text, 88, initial_indent="- ", subsequent_indent="  ") for text in self._verdict
        ]
        return "\n".join(lines)

    def plot(self, *, title: str | None = None) -> ControlPlot:
        """Draw the criterion and whiteness by lag, and the uncertainty by frequency."""
        from .diagnosis_plot import diagnosis_plot

        return diagnosis_plot(self, title)

    def __repr__(self) -> str:
        return f"<Diagnosis: lag {self.lag}, {len(self.findings)} findings>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary())

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        header, *rows = self._table()
        facts = "<br>".join(f"<b>{name}:</b> {escape(value)}" for name, value in self._facts())
        verdict = "".join(f"<li>{escape(text)}</li>" for text in self._verdict)
        table = row(header, "th") + "".join(row(cells, "td") for cells in rows)
        return (
            f"<p>{facts}</p><ul>{verdict}</ul>"
            f"<details><summary>Fit by lag</summary><table>{table}</table></details>"
        )

    @property
    def _verdict(self) -> tuple[str, ...]:
        return self.findings or ("Nothing in the record speaks against the result.",)

    def _facts(self) -> list[tuple[str, str]]:
        bands = self.weak_bands * self._dt
        return [
            ("Lag", f"{self.lag} (BIC is least at {self.lags[np.nanargmin(self.bic)]})"),
            ("Excitation", f"{self.excitation:.2g} (near 1 for white noise, 0 for none)"),
            (
                "Smallest bound that fits",
                f"{rounded_up(self.smallest_bound)}, for {self._bound_for}",
            ),
            ("Weak frequencies", describe_bands(bands, self._dt) if len(bands) else "none"),
        ]

    def _table(self) -> list[list[str]]:
        columns = zip(self.lags, self.residual, self.fit, self.bic, self.whiteness, strict=True)
        return [["lag", "residual", "fit", "BIC", "whiteness p"]] + [
            [
                f"{'> ' if lag == self.lag else ''}{lag}",
                f"{rms:.3g}",
                f"{fit:.2%}",
                f"{bic:.1f}",
                f"{p:.2g}",
            ]
            for lag, rms, fit, bic, p in columns
        ]


def diagnose(
    regression_at: Callable[[int], Regression],
    lag: int | None,
    noise: NoiseModel,
    dt: float | bool,
    findings: list[str],
    models: ModelSet | None = None,
) -> Diagnosis:
    """Examine a record. Without `models` from its own noise model, least squares stands in."""
    regression = regression_at(lag or 1)
    if regression.samples < regression.width + regression.trends + regression.channels:
        raise ValueError(
            f"Too few samples to diagnose lag {regression.lag}: it has {regression.width} unknowns "
            f"for each output and {regression.samples} equations. Record for longer."
        )
    criteria = information_criteria(regression)
    regression = regression_at(lag or int(criteria.argmin()) + 1)
    lag = regression.lag
    lags = np.union1d(np.arange(1, len(criteria) + 1), [lag])
    fits = [shortened(regression_at(int(each)), _TABLE_SAMPLES) for each in lags]
    residual = np.array([np.sqrt(np.mean(fit.residuals**2)) for fit in fits])
    deviation = np.sqrt(fits[0].outputs.var(axis=1).mean()) or 1.0

    is_exact = models is None and not findings
    stand_in = None if models else GaussianNoise()
    models = models or GaussianNoise().model_set(regression)
    uncertainty = Uncertainty.of(models)
    if is_exact:  # a spare lag is harmless then, though least squares cannot tell
        uncertainty = uncertainty._replace(spread=0 * uncertainty.gain)
    bands = uncertainty.weak_bands()
    if len(bands):
        findings = [*findings, explain_unbounded(regression, models, stand_in or noise, dt)]
    bound_for, bound = noise._smallest_bound(regression)
    return Diagnosis(
        lag=lag,
        lags=frozen(lags),
        residual=frozen(residual),
        fit=frozen(1 - residual / deviation),
        bic=frozen(np.append(criteria - criteria.min(), np.nan)[: len(lags)]),
        whiteness=frozen(np.array([ResidualTests.of(fit).whiteness for fit in fits])),
        excitation=excitation([u for u, _ in regression.experiments], lag + 1),
        smallest_bound=bound,
        weak_bands=frozen(bands / dt),
        findings=tuple(findings),
        _bound_for=bound_for,
        _uncertainty=uncertainty,
        _dt=dt,
    )
