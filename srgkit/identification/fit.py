"""A record fitted under a noise model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..dynamics import Dynamics, with_grounds
from ..dynamics.statespace import StateSpace
from .records.regression import Regression

REFUTED = "its record contradicts its noise model. See diagnose()"


class Objection(NamedTuple):
    """A way in which a record speaks against its noise model."""

    message: str
    #: Whether it leaves the region without a guarantee.
    refutes: bool = False
    #: Whether another lag may answer it. It refutes a lag that was chosen from the data.
    blames_lag: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The models that a record allows, and what speaks against them."""

    regression: Regression
    description: Dynamics
    best_fit: StateSpace
    #: The form of the models, in words.
    structure: str
    objections: tuple[Objection, ...] = ()
    #: The lag of models that are not difference equations with the lag of `regression`.
    own_lag: int | None = None
    #: Whether the noise is an error in that equation, which least squares suits.
    is_equation_error: bool = True
    #: Whether the fit itself found feedback.
    is_closed_loop: bool = False
    #: Whether a longer record gives a smaller set.
    averages_out: bool = True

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

    def objected(self, *objections: Objection) -> Fit:
        """Return the fit with further objections, and banned if one refutes it."""
        fit = replace(self, objections=tuple(dict.fromkeys(self.objections + objections)))
        return fit.banned() if any(objection.refutes for objection in objections) else fit

    def banned(self) -> Fit:
        """Return the fit, unable to certify a loop."""
        grounds = self.description.grounds
        grounds = replace(grounds, obstacle=grounds.obstacle or REFUTED)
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
