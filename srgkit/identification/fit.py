"""A record fitted under a noise model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._common import Array
from ..dynamics import Dynamics, with_grounds
from .findings import Effect, Finding, Kind
from .nominal import Nominal
from .records.regression import Regression
from .wording import REFUTED, obstacle


class Parameter(NamedTuple):
    """A figure of the plant, in the record's units, with the range that the record allows."""

    #: Such as ``"gain"``, ``"time constant 1"`` or ``"dead time"``.
    name: str
    value: float
    low: float
    high: float
    #: The entry of the plant that it belongs to.
    output: int = 0
    input: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The models that a record allows, and what was found on the way."""

    #: The record at even times and without holes.
    regression: Regression
    description: Dynamics
    nominal: Nominal
    #: The form of the models, in words.
    structure: str
    findings: tuple[Finding, ...] = ()
    #: The rows as they were logged, with NaN for a reading that was left out, if any may be.
    rows: Regression | None = None
    #: The lag of models that are not difference equations with the lag of `regression`.
    own_lag: int | None = None
    #: Whether the noise is an error in that equation, which least squares suits.
    is_equation_error: bool = True
    #: Whether the fit itself found feedback.
    is_closed_loop: bool = False
    #: Whether the set allows a pole on or outside the unit circle, as far as the fit knows.
    may_integrate: bool = False
    #: Whether a longer record gives a smaller set.
    averages_out: bool = True
    #: The number of first samples that may answer inputs which were not logged.
    blind: int = 0
    #: For each experiment, the offsets, drift, loads and hum that were fitted, if any were.
    disturbances: tuple[Array, ...] | None = None
    #: Gives the figures of a process model that the record does not reject, for a sampling period.
    parameters: Callable[[float], tuple[Parameter, ...]] | None = None

    @property
    def lag(self) -> int:
        """The number of past samples on which the best fit's output depends."""
        return self.own_lag or self.regression.lag

    @property
    def has_lag(self) -> bool:
        """Whether the lag of the regression is what limits the models."""
        return self.own_lag is None

    @property
    def is_refuted(self) -> bool:
        """Whether nothing computed from it can certify a loop."""
        return bool(self.description.grounds.obstacle)

    def shows(self, *kinds: Kind) -> bool:
        return any(finding.kind in kinds for finding in self.findings)

    def with_findings(self, *findings: Finding) -> Fit:
        """Return the fit with further findings, and banned if one says so."""
        fit = replace(self, findings=tuple(dict.fromkeys(self.findings + findings)))
        bans = [obstacle(each) for each in findings if each.effect is Effect.BAN]
        return fit.banned(bans[0]) if bans else fit

    def banned(self, reason: str = REFUTED) -> Fit:
        """Return the fit, unable to certify a loop."""
        grounds = self.description.grounds
        grounds = replace(grounds, obstacle=grounds.obstacle or reason)
        return replace(self, description=with_grounds(self.description, grounds))

    def claiming(self, *guarantees: str) -> Fit:
        """Return the fit with these guarantees in place of its own."""
        grounds = replace(self.description.grounds, guarantees=guarantees)
        return replace(self, description=with_grounds(self.description, grounds))


class ContradictionError(ValueError):
    """No model explains the data within the stated noise.

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.lowpass(), noise_bound=0.01)
    >>> try:
    ...     sk.srg(sk.NoisyTrajectoryData(u, y, lag=2, noise=sk.BoundedNoise(0.001)))
    ... except ValueError as error:
    ...     print(type(error).__name__)
    ContradictionError
    """
