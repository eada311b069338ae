"""The interface of a source."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from inspect import getattr_static
from typing import Any

import numpy as np

from .._common import Array, real_number
from ..dynamics import Dynamics, Grounds, with_grounds


class Source(ABC):
    """Knowledge of a linear time-invariant plant, from which an SRG can be computed.

    A subclass writes `describe`, most simply by way of a built-in source.

    Attributes
    ----------
    dt : float, True or None
        As in python-control: 0 for continuous time, a sampling period, True for an unknown period,
        or None if it does not matter.
    """

    dt: float | bool | None = None

    @abstractmethod
    def describe(self) -> Dynamics:
        """Return the dynamics that oracles work on."""

    @property
    def guarantee(self) -> str:
        """On what grounds a region from this source holds the plant's true SRG."""
        return "; ".join(self.describe().grounds.claims)

    @property
    def _label(self) -> str | None:
        return getattr(self, "name", None)

    def _padded(self) -> Source:
        """Return the source with zero inputs or outputs added to make it square."""
        return self


def description_of(source: Source) -> Dynamics:
    """Return the description of a source, with its own `dt` and `guarantee` among the grounds."""
    dynamics = source.describe()
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"{type(source).__name__}.describe must return the description of a built-in source, "
            f"as in `return sk.DTSystem(A, B, C, D).describe()`, not a {type(dynamics).__name__}."
        )
    grounds = dynamics.grounds
    if source.dt is not None and not (source.dt is True and grounds.dt):
        grounds = replace(grounds, dt=source.dt)
    states_its_own = getattr_static(source, "guarantee") is not vars(Source)["guarantee"]
    if states_its_own and source.guarantee != "; ".join(grounds.claims):
        grounds = Grounds((source.guarantee,)).joined(grounds)
    return with_grounds(dynamics, grounds)


def check_square(outputs: int, inputs: int) -> None:
    if outputs != inputs:
        raise ValueError(
            f"An SRG needs a square system, and this one has {inputs} inputs and {outputs} "
            "outputs. Select channels, or add zero ones, as in sk.srg(system, pad=True)."
        )


def padded(matrix: Array, rows: int, columns: int) -> Array:
    """Return `matrix` with zeros added along its first two axes, up to the given size."""
    extra = [(0, rows - matrix.shape[0]), (0, columns - matrix.shape[1])]
    return np.pad(matrix, extra + [(0, 0)] * (matrix.ndim - 2))


def sampling_period(dt: Any, remedy: str) -> float | bool:
    """Return `dt` if it is True or a positive number."""
    if dt is True:
        return True
    if dt is None or dt is False or real_number(dt, "dt") <= 0:
        raise ValueError(f"dt must be True or a positive sampling period, not {dt!r}. {remedy}")
    return float(dt)


def frequency_unit(dt: float | bool | None) -> str:
    return "rad/sample" if dt is True else "rad/time"
