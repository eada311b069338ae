"""The interface of a noise model, and the algebra that the built-in ones share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._common import EPS, Array, rounded_up
from ..dynamics import ModelSet
from ..identification import Regression


class Objection(NamedTuple):
    """A way in which a record speaks against its noise model."""

    message: str
    #: Whether it leaves the region without a guarantee.
    refutes: bool = False


class NoiseModel(ABC):
    """What is known of the noise in a record.

    A subclass writes `model_set`, most simply by way of `QuadraticNoise`, and then works with
    every oracle.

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
    def model_set(self, regression: Regression) -> ModelSet:
        """Return an ellipsoid that holds every model consistent with the data and the noise."""

    @property
    def guarantee(self) -> str:
        """On what grounds the ellipsoid holds the true model, for a region's summary."""
        return f"as stated by the noise model {type(self).__name__}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        these, those = vars(self), vars(other)
        return these.keys() == those.keys() and all(
            np.array_equal(these[k], those[k]) for k in these
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def _objections(self, regression: Regression, models: ModelSet) -> list[Objection]:
        """Return the ways in which the residuals speak against this noise model."""
        return []

    def _smallest_bound(self, regression: Regression) -> tuple[str, float]:
        """Return the name of a noise model, and the least bound with which it fits the data."""
        p = regression.width
        size = np.linalg.norm(regression.factor[p:, p:], 2)
        return "BoundedNoise", float(size / np.sqrt(regression.samples))

    def _contradiction(self, regression: Regression) -> "ContradictionError":
        name, smallest = self._smallest_bound(regression)
        return ContradictionError(
            f"The data contradict {self!r}: no model of lag {regression.lag} leaves so little "
            f"noise. The smallest bound that fits is {rounded_up(smallest)}, for {name}. Raise the "
            "bound or the lag, or remove offsets with detrend()."
        )


class ContradictionError(ValueError):
    """No model explains the data within the stated noise."""


def remaining_root(allowed: Array, factor: Array, residual: Array) -> Array | None:
    """Return F with ``F F' = allowed - residual' residual``, or None if that is indefinite.

    The round-off of fitting the outputs in `factor` counts as further noise.
    """
    m = len(allowed)
    used = residual.T @ residual
    roundoff = 32 * EPS * np.linalg.norm(factor[:, -m:], axis=0) + 1e-150
    padding = roundoff * (roundoff + 2 * np.sqrt(np.diag(used))) + 32 * EPS * np.diag(allowed)
    remaining = allowed - used + m * np.diag(padding)
    # Channels may differ by many decades, so definiteness is judged in their own units.
    units = np.sqrt(np.abs(np.diag(allowed)) + np.diag(used) + padding)
    values, vectors = np.linalg.eigh(remaining / np.outer(units, units))
    return None if values[0] < 0 else units[:, None] * vectors * np.sqrt(values)
