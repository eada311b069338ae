"""The interface of a source."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from importlib import import_module
from inspect import getattr_static
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, real_number
from ..dynamics import Dynamics, Grounds, Matrices, algebra, with_grounds
from ..dynamics.hidden_modes import grounds_of, minimal


class Source(ABC):
    """Knowledge of a linear time-invariant plant, from which an SRG can be computed.

    Sources compose as python-control systems do, with ``*``, ``/``, ``**``, ``+``, ``-``,
    ``[outputs, inputs]`` and `feedback`, among themselves and with systems, matrices and numbers
    on either side. Called at a complex point, a source gives its nominal response.

    A subclass writes `describe`, most simply by way of a built-in source, whose guarantee and
    limits it then keeps.

    Attributes
    ----------
    dt : float, True or None
        As in python-control: 0 for continuous time, a sampling period, True for an unknown period,
        or None if it does not matter.

    See Also
    --------
    delay, block

    Examples
    --------
    >>> data = sk.TrajectoryData(*sk.examples.simulate(sk.examples.lowpass()))
    >>> round(sk.ExtendedOperator(2 * data - sk.examples.lowpass()).max_gain(), 4)
    1.0231
    """

    dt: float | bool | None = None

    __array_priority__ = 20  # so that an array on the left defers to our operators

    @abstractmethod
    def describe(self) -> Dynamics:
        """Return the dynamics that oracles work on, with the grounds that they rest on.

        Returns
        -------
        Dynamics

        Examples
        --------
        >>> sk.delay(2).describe().shape
        (1, 1)
        """

    @property
    def guarantee(self) -> str:
        """On what grounds a region from this source holds the plant's true SRG."""
        return "; ".join(self.describe().grounds.claims)

    @property
    def _label(self) -> str | None:
        return getattr(self, "name", None)

    # Composition builds on sources, so it is imported when first used.

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Source:
        """Return the closed loop from r to y, with ``y = self(r + sign * other(y))``.

        Parameters
        ----------
        other : source, python-control system, matrix or number
            What the output passes on its way back. A number acts on every channel.
        sign : float
            -1 for negative feedback.
        **names
            As for `control.feedback`. A composed source keeps its `name` alone.

        Returns
        -------
        Source

        Examples
        --------
        >>> loop = (control.tf(0.5, [1, 0]) * sk.delay(1)).feedback()
        >>> round(sk.srg(loop, "hard").max_gain(), 2)
        1.0
        """
        loop = _composition().closed(self, other, sign)
        loop.update_names(**names)
        return loop

    def sample(self, dt: float) -> Source:
        """Return the source behind a zero-order hold, exact for dead times of any length.

        Parameters
        ----------
        dt : float
            The sampling period.

        Returns
        -------
        Source

        Raises
        ------
        ValueError
            If it holds a measured response, or a loop that passes through a delay.

        Examples
        --------
        >>> plant = (control.tf(2, [10, 1]) * sk.delay(2.5)).sample(1)
        >>> plant.dt, np.isclose(plant(1), 2).item()
        (1.0, True)
        """
        return _composition().behind_hold(self, dt)

    def __call__(self, point: ArrayLike, squeeze: bool | None = None) -> Any:
        """Return the nominal response at complex s or z, as python-control does.

        Parameters
        ----------
        point : complex or 1-D array
        squeeze : bool, optional
            Whether to drop axes of length 1. By default a source of one channel does.

        Returns
        -------
        complex or (outputs, inputs, points) array
            That of the centre, for a set of plants. One point has no last axis.

        Examples
        --------
        >>> complex(np.round(sk.delay(np.pi / 2)(1j), 6))
        -1j
        """
        return _composition().response_at(self, point, squeeze)

    def __mul__(self, other: Any) -> Source:
        return _composition().product(self, other)

    def __rmul__(self, other: Any) -> Source:
        return _composition().product(other, self)

    def __matmul__(self, other: Any) -> Source:
        raise TypeError(
            "Sources connect in series by *, as in python-control, also with a matrix. For a "
            "matrix of sources, use sk.block."
        )

    __rmatmul__ = __matmul__

    def __truediv__(self, other: Any) -> Source:
        return _composition().ratio(self, other)

    def __rtruediv__(self, other: Any) -> Source:
        return _composition().ratio(other, self)

    def __pow__(self, exponent: int) -> Source:
        return _composition().power(self, exponent)

    def __add__(self, other: Any) -> Source:
        return _composition().total(self, other, 1)

    def __radd__(self, other: Any) -> Source:
        return _composition().total(other, self, 1)

    def __sub__(self, other: Any) -> Source:
        return _composition().total(self, other, -1)

    def __rsub__(self, other: Any) -> Source:
        return _composition().total(other, self, -1)

    def __neg__(self) -> Source:
        return _composition().negative(self)

    def __getitem__(self, key: Any) -> Source:
        return _composition().selection(self, key)


def _composition() -> Any:
    return import_module(".composition", __package__)


def name_of(source: Source) -> str | None:
    """Return the name for summaries and legends, if the user gave one."""
    return source._label


def description_of(source: Source) -> Dynamics:
    """Return the description of a source, on all the grounds that it has or states."""
    dynamics = source.describe()
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"{type(source).__name__}.describe must return the description of a built-in source, "
            f"as in `return sk.DTSystem(A, B, C, D).describe()`, not a {type(dynamics).__name__}."
        )
    grounds = grounds_of(dynamics)
    if source.dt is not None and not (source.dt is True and grounds.dt):
        grounds = replace(grounds, dt=source.dt)
    states_its_own = getattr_static(source, "guarantee") is not vars(Source)["guarantee"]
    if states_its_own and source.guarantee != "; ".join(grounds.claims):
        grounds = Grounds((source.guarantee,)).joined(grounds)
    return with_grounds(dynamics, grounds)


def square_description(source: Source, pad: bool) -> Dynamics:
    """Return the description that an SRG is computed from."""
    dynamics = description_of(source)
    dynamics = padded(dynamics) if pad else dynamics
    check_square(*dynamics.shape)
    return dynamics


def padded(dynamics: Dynamics) -> Dynamics:
    """Return the description with zero inputs or outputs added to make it square."""
    (p, m), size = dynamics.shape, max(dynamics.shape)
    if p == m:
        return dynamics
    square = between(np.eye(size, p), dynamics, np.eye(m, size))
    return minimal(square.lft) if square.stack is None else square


def between(left: Array, dynamics: Dynamics, right: Array) -> Dynamics:
    """Return ``left @ dynamics @ right`` for constant matrices."""
    if dynamics.stack is None:
        return algebra.scaled(left, dynamics.lft, right)
    return Matrices(left @ dynamics.stack @ right, omega=dynamics.omega, grounds=dynamics.grounds)


def check_square(outputs: int, inputs: int) -> None:
    if outputs != inputs:
        raise ValueError(
            f"An SRG needs a square system, and this one has {inputs} inputs and {outputs} "
            "outputs. Select channels, or add zero ones, as in sk.srg(system, pad=True)."
        )


def sampling_period(dt: Any, remedy: str) -> float | bool:
    """Return `dt` if it is True or a positive number."""
    if dt is True:
        return True
    if dt is None or dt is False or real_number(dt, "dt") <= 0:
        raise ValueError(f"dt must be True or a positive sampling period, not {dt!r}. {remedy}")
    return float(dt)
