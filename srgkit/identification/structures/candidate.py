"""What every family of structures offers, so that all can be compared and tested alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array
from ...dynamics import LFT
from ..findings import Finding
from ..fit import Nominal, ParameterEstimate
from ..records.cleaning import CleanRecord
from ..records.scales import is_step_test, longest
from ..validation.residuals import ResidualTests, residual_tests

#: Where to sample about a pole, in its distances from the boundary: evenly in phase.
AROUND_A_POLE = np.tan(np.linspace(-1.4, 1.4, 15))


class Innovations(NamedTuple):
    """The errors of a fit's predictions, and what the fit has paid for them."""

    #: For each experiment, ``(outputs, time)`` on the even grid. NaN where nothing is predicted.
    errors: list[Array]
    #: For each output, what BIC (Schwarz, 1978) charges for the unknowns.
    charges: Array


def advantage(first: Innovations, second: Innovations, observed: Sequence[Array]) -> float:
    """Return by how much the first has the lower BIC, on the readings that both predict."""
    ours, theirs = np.hstack(first.errors), np.hstack(second.errors)
    shared, lead = np.hstack(observed) & ~np.isnan(ours + theirs), 0.0
    for own, other, at in zip(ours, theirs, shared, strict=True):
        size = max(np.abs(other[at]).max(initial=0), np.abs(own[at]).max(initial=0)) or 1.0
        energies = [np.sum((errors[at] / size) ** 2) + TINY for errors in (other, own)]
        lead += at.sum() * np.log(energies[0] / energies[1])
    return float(lead + second.charges.sum() - first.charges.sum())


class PlantSet(NamedTuple):
    """The set of a candidate, and what it assumes beyond its structure."""

    plants: LFT
    assumptions: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    #: Whether a pole may lie on or outside the unit circle.
    may_integrate: bool = False
    #: Gives the figures of the plant for a sampling period, if the structure has any.
    parameters: Callable[[float], tuple[ParameterEstimate, ...]] | None = None


class Candidate(ABC):
    """The best model of a family whose noise is on the outputs."""

    record: CleanRecord
    innovations: Innovations
    nominal: Nominal
    #: The number of poles in each output, and the whole samples of dead time in each entry.
    orders: tuple[int, ...]
    delays: Array
    #: For each experiment, the offsets, drift, loads and hum that were fitted, if any were.
    disturbances: tuple[Array, ...] | None = None
    #: Whether the plant is taken to be at rest when each experiment begins.
    starts_at_rest: bool

    @cached_property
    def verdict(self) -> ResidualTests:
        """What the tests make of the errors."""
        even = self.record.even
        # Further out than any dead time that a busy input shows, a nonlinearity echoes a PRBS.
        last = np.inf if is_step_test(self.record.rows) else longest(even) // 3 + 1
        return residual_tests(even, self.innovations.errors, self.is_prompt, last)

    @property
    def blind(self) -> int:
        """The number of first samples that it does not predict, as no logged input has arrived."""
        firsts = (np.isfinite(errors).argmax(axis=1).max() for errors in self.innovations.errors)
        return int(min(max(firsts), self.nominal.delay))

    @property
    @abstractmethod
    def is_prompt(self) -> bool:
        """Whether an output answers an input in full by the next sample."""

    @property
    @abstractmethod
    def structure(self) -> str:
        """The form of the best model, in words."""

    @abstractmethod
    def residuals(self) -> list[Array]:
        """Return what the model leaves of each experiment, not whitened, and 0 where unknown."""

    @abstractmethod
    def bound(self, confidence: float) -> PlantSet:
        """Return the plants of the family that the record allows."""
