"""The interface of a noise model, and what the built-in ones share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common import EPS, Array, finite_array, real_number, rounded_up
from ..dynamics import Dynamics, Grounds, ModelSet, with_grounds
from ..identification import ContradictionError, Finding, Regression
from ..identification.findings import obstacle
from ..identification.least_squares import covariance_root, least_squares

#: One number bounds the norm of a sample, and a tuple bounds each of its channels.
Bound = float | tuple[float, ...]


class NoiseModel(ABC):
    """What is known of the noise in a record.

    A subclass writes `model_set`, most simply by way of a built-in model, and then works with
    every oracle. It keeps the guarantee, the tests and the bans of each built-in model that it
    builds on, even if it makes a new `ModelSet` of the parts.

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


class Outcome(NamedTuple):
    """What a built-in noise model made of a regression."""

    noise: NoiseModel
    models: ModelSet
    findings: tuple[Finding, ...]


_outcomes: ContextVar[list[Outcome] | None] = ContextVar("outcomes", default=None)


@contextmanager
def collected_outcomes() -> Iterator[list[Outcome]]:
    """Collect what the built-in noise models find, whatever their caller does with their sets."""
    outcomes: list[Outcome] = []
    token = _outcomes.set(outcomes)
    try:
        yield outcomes
    finally:
        _outcomes.reset(token)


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
    models = with_grounds(models, Grounds((guarantee,), risks, obstacle=obstacle(findings)))
    if (outcomes := _outcomes.get()) is not None:
        outcomes.append(Outcome(noise, models, findings))
    return models


def claim(conditions: Iterable[str], lag: int) -> str:
    """Return a guarantee that holds on these conditions for a plant of this lag."""
    return f"{', '.join(conditions)}, and the plant is linear with lag at most {lag}"


EXACT_INPUT = "the input is recorded exactly"


def as_bound(value: ArrayLike, name: str) -> Bound:
    """Check a user's bound."""
    array = finite_array(value, name)
    if array.ndim > 1 or not array.size:
        raise ValueError(
            f"{name} must be one number, or one for each channel, not an array of shape "
            f"{array.shape}."
        )
    bounds = tuple(real_number(each, name, least=0) for each in array.ravel())
    return bounds if array.ndim else bounds[0]


def for_each(bound: Bound, count: int, name: str, signals: str = "outputs") -> Array:
    """Return the bound on each of `count` channels."""
    if isinstance(bound, tuple) and len(bound) != count:
        raise ValueError(
            f"{name} has {len(bound)} entries, and there are {count} {signals}. Give one number, "
            "or one for each."
        )
    return np.broadcast_to(bound, count)


def format_bound(bound: Bound | Array, up: bool = False) -> str:
    """Format a bound as it is typed, rounded `up` if it must still hold."""
    text = ", ".join(rounded_up(each) if up else f"{each:g}" for each in np.ravel(bound))
    return f"[{text}]" if np.ndim(bound) else text


def remaining_root(allowed: Array, factor: Array, residual: Array) -> Array | None:
    """Return F with ``F F' = allowed - residual' residual``, or None if that is indefinite.

    The round-off of fitting the outputs in `factor` counts as further noise.
    """
    p = len(allowed)
    used = residual.T @ residual
    roundoff = 32 * EPS * np.linalg.norm(factor[:, -p:], axis=0) + 1e-150
    padding = roundoff * (roundoff + 2 * np.sqrt(np.diag(used))) + 32 * EPS * np.diag(allowed)
    remaining = allowed - used + p * np.diag(padding)
    # Channels may differ by many decades, so definiteness is judged in their own units.
    units = np.sqrt(np.abs(np.diag(allowed)) + np.diag(used) + padding)
    values, vectors = np.linalg.eigh(remaining / np.outer(units, units))
    return None if values[0] < 0 else units[:, None] * vectors * np.sqrt(values)


def remaining_by_channel(energies: Array, factor: Array) -> Array | None:
    """Return the like for a bound on the energy of each output, or None if one is exceeded."""
    p = len(energies)
    used = np.linalg.norm(factor[-p:, -p:], axis=0)
    root = remaining_root(np.diag(energies), factor, np.diag(used))
    # Each row of the model may use all its room, and p rows of unit norm have norm sqrt(p).
    return None if root is None else np.sqrt(p) * root


def check_confidence(confidence: float) -> None:
    """Check a user's confidence."""
    if not 0 < real_number(confidence, "confidence") < 1:
        raise ValueError(
            f"confidence must lie strictly between 0 and 1, as in 0.95, not {confidence}."
        )


def ellipsoid(regression: Regression, factor: Array, left: Array) -> ModelSet:
    """Return the models about the least squares of `factor` whose excess error is within `left`."""
    center, right = (
        least_squares(factor, regression.width),
        covariance_root(factor, regression.width),
    )
    return ModelSet(center, left, right, inputs=regression.inputs)
