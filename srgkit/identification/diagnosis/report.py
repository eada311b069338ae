"""A report on a record."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._common import Array, rounded_up
from ..fit import Parameter, Replay
from .advice import Uncertainty, describe_bands

if TYPE_CHECKING:
    from control import ControlPlot

_PAGE, _CELL = 88, 68  # characters to a line: printed, and beside the picture in a notebook


class Readings(NamedTuple):
    """The outputs that a diagnosis shows, at their own times, and which of them are faulty."""

    times: Array
    y: Array
    suspects: Array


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
    parameters : tuple of Parameter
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
    parameters: tuple[Parameter, ...]
    unexplained: float
    outliers: Array
    _bound_for: str
    _has_lag: bool
    _uncertainty: Uncertainty
    _replay: Replay
    _readings: Readings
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

        return diagnosis_plot(self, title, ax)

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
