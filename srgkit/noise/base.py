"""The interface of a noise model, and what the built-in ones share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._common import Array, real_number
from ..dynamics import Dynamics, Grounds, ModelSet, with_grounds
from ..identification import ContradictionError, Finding, Regression
from ..identification.findings import obstacle
from .bounds import format_bound


class NoiseModel(ABC):
    """What is known of the noise in a record.

    A subclass writes `model_set`, most simply by way of a built-in model, and then works with
    every oracle. It keeps the guarantee, the tests and the bans of each built-in model that it
    builds on, even if it makes a new `ModelSet` of the parts. If it also makes its own
    `Regression`, it should pass the `grounds` on to that set. Without them, the set is tested on
    the whole record, and its guarantee is only the subclass's own.

    See Also
    --------
    GaussianNoise, OutputNoise, BoundedNoise, PointwiseNoise, MeasurementNoise, QuadraticNoise

    Examples
    --------
    >>> class EnergyNoise(sk.NoiseModel):
    ...     def __init__(self, energy):
    ...         self.energy = energy
    ...     def model_set(self, regression):
    ...         return sk.QuadraticNoise(Q=-1, S=0, R=self.energy).model_set(regression)
    >>> u, y = sk.examples.simulate(sk.examples.lowpass(), noise_bound=0.01)
    >>> data = sk.NoisyTrajectoryData(u, y, lag=2, noise=EnergyNoise(0.005))
    >>> sk.srg(sk.examples.lowpass()) <= sk.srg(data)
    True
    """

    #: Whether the noise is an error in the difference equation, which least squares suits.
    _is_equation_error = True
    #: Whether a longer record gives a smaller region.
    _averages_out = False

    @abstractmethod
    def model_set(self, regression: Regression) -> Dynamics:
        """Return a set that holds every model consistent with the data and the noise.

        Parameters
        ----------
        regression : Regression
            The record, at the lag that is being tried.

        Returns
        -------
        ModelSet
            Or what a built-in noise model returned. Its `grounds` say what it rests on.

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 200, noise_sigma=0.01)
        >>> sk.GaussianNoise().model_set(sk.Regression(((u, y),), lag=2)).grounds.confidence
        0.95
        """

    @property
    def guarantee(self) -> str:
        """On what grounds the set holds the true model, for a region's summary."""
        return f"as stated by the noise model {type(self).__name__}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        these, those = self.__dict__, other.__dict__
        is_alike = these.keys() == those.keys()
        return is_alike and all(np.array_equal(these[k], those[k]) for k in these)

    def __hash__(self) -> int:
        return hash(type(self))

    def _smallest_bound(self, regression: Regression) -> tuple[str, float | Array]:
        """Return the name of a noise model, and the least bound with which it fits the data."""
        misfit = regression.factor[regression.width :, regression.width :]
        return "BoundedNoise", float(np.linalg.norm(misfit, 2) / np.sqrt(regression.samples))

    def _contradiction(self, regression: Regression) -> ContradictionError:
        name, smallest = self._smallest_bound(regression)
        return ContradictionError(
            f"The data contradict {self!r}: no model of lag {regression.lag} leaves so little "
            f"noise. The smallest bound that fits is {format_bound(smallest, up=True)}, for "
            f"{name}. Raise the bound or the lag, or remove offsets with detrend()."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome(Grounds):
    """The grounds of a built-in noise model's set, with what it found in the regression."""

    noise: NoiseModel
    center: Array
    findings: tuple[Finding, ...]


def grounded(
    noise: NoiseModel,
    regression: Regression,
    models: ModelSet,
    findings: Iterable[Finding],
    assumptions: Iterable[str],
    risks: tuple[float, ...] = (),
) -> ModelSet:
    """Return a built-in noise model's set with all that it rests on."""
    findings = tuple(findings)
    guarantee = claim([noise.guarantee, *assumptions], regression.lag)
    outcome = Outcome(
        (guarantee,),
        risks,
        obstacle=obstacle(findings),
        noise=noise,
        center=models.center,
        findings=findings,
    )
    if regression._outcomes is not None:
        regression._outcomes.append(outcome)
    return with_grounds(models, outcome)


def claim(conditions: Iterable[str], lag: int) -> str:
    """Return a guarantee that holds on these conditions for a plant of this lag."""
    return f"{', '.join(conditions)}, and the plant is linear with lag at most {lag}"


EXACT_INPUT = "the input is recorded exactly"


def check_confidence(confidence: float) -> None:
    """Check a user's confidence."""
    if not 0 < real_number(confidence, "confidence") < 1:
        raise ValueError(
            f"confidence must lie strictly between 0 and 1, as in 0.95, not {confidence}."
        )
