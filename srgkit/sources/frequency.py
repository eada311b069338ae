"""Responses that are known as plain matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, finite_array
from ..dynamics import Grounds, Matrices
from ..dynamics.matrices import MAX_ROWS
from .base import Source, padded, sampling_period


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FrequencyData(Source):
    """A frequency response measured at some frequencies.

    It gives a soft SRG that is valid at those frequencies only, and so never certifies a loop.

    Parameters
    ----------
    response : (outputs, inputs, frequencies) complex array
        1-D for one channel. It may instead be a `control.FrequencyResponseData`.
    omega : (frequencies,) array
        In radians per unit of time.
    dt : float or True, optional
        The timebase, as in python-control.
    name : str, optional
        A label for summaries and legends.

    Examples
    --------
    >>> omega = np.geomspace(0.01, 100, 200)
    >>> sk.FrequencyData(1 / (1j * omega + 1), omega)
    <FrequencyData: 1x1 at 200 frequencies from 0.01 to 100>
    """

    response: Array
    omega: Array
    dt: float | bool | None
    name: str | None

    def __init__(
        self,
        response: Any,
        omega: ArrayLike | None = None,
        dt: float | bool | None = 0,
        *,
        name: str | None = None,
    ) -> None:
        if isinstance(response, control.FrequencyResponseData):
            response, omega, dt = response.frdata, response.omega, response.dt
        if omega is None:
            raise TypeError("Pass the frequencies too: FrequencyData(response, omega).")
        if np.iscomplexobj(omega):
            raise TypeError("omega is complex. The order is FrequencyData(response, omega).")
        omega = np.atleast_1d(finite_array(omega, "omega"))
        response = finite_array(response, "response", complex_ok=True)
        response = response.reshape(1, 1, -1) if response.ndim < 2 else response
        if response.ndim != 3 or response.shape[2:] != omega.shape or not response.size:
            raise ValueError(
                f"response must have shape (outputs, inputs, frequencies), with the {omega.size} "
                f"frequencies of a 1-D omega last, not {response.shape}. Try np.moveaxis."
            )
        if dt:
            dt = sampling_period(dt, "For continuous time, use 0.")
        vars(self).update(response=response, omega=omega, dt=dt, name=name)

    def __repr__(self) -> str:
        outputs, inputs, _ = self.response.shape
        return f"<FrequencyData: {outputs}x{inputs} at {self._span}>"

    @property
    def guarantee(self) -> str:
        return f"valid at the measured frequencies only ({self._span})"

    def describe(self) -> Matrices:
        obstacle = "it is valid at the measured frequencies only. Use a model or a trajectory"
        grounds = Grounds((self.guarantee,), dt=self.dt, obstacle=obstacle)
        return Matrices(np.moveaxis(self.response, 2, 0), omega=self.omega, grounds=grounds)

    @property
    def _span(self) -> str:
        if len(self.omega) == 1:
            return f"frequency {self.omega[0]:g}"
        return f"{len(self.omega)} frequencies from {self.omega.min():g} to {self.omega.max():g}"

    def _padded(self) -> FrequencyData:
        size = max(self.response.shape[:2])
        return FrequencyData(padded(self.response, size, size), self.omega, self.dt, name=self.name)


@dataclass(frozen=True, eq=False, repr=False)
class ConstantMatrix(Source):
    """A real or complex matrix, which acts alike in either timebase."""

    matrix: Array

    def __repr__(self) -> str:
        return f"<{'x'.join(map(str, self.matrix.shape))} matrix>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    def describe(self) -> Matrices:
        if len(self.matrix) > MAX_ROWS:
            raise ValueError(
                f"The matrix has {len(self.matrix)} rows, and the limit is {MAX_ROWS}. If it is "
                "the response of a system, pass the system."
            )
        return Matrices(self.matrix[None])

    def _padded(self) -> ConstantMatrix:
        size = max(self.matrix.shape)
        return ConstantMatrix(padded(self.matrix, size, size))
