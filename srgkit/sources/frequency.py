"""Responses that are known as plain matrices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, finite_array, frozen, norms
from ..dynamics import Dynamics, Grounds, Matrices, with_grounds
from ..dynamics.matrices import MAX_ROWS
from ..dynamics.sweeps.plants import ASSUMPTIONS, plants_measured
from ..files import read_response
from .base import Source, sampling_period

_OWN_TIMEBASE: Any = object()  # None and 0 are timebases themselves
_OWN_OPTIONS = ("dt", "name", "error", "relative_error", "unstable_poles", "integrators")
SAME_FREQUENCY = 1e-9  # the share by which a unit conversion may move one


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FrequencyData(Source):
    """A frequency response measured at some frequencies.

    Alone, it gives a soft SRG that is valid at those frequencies only. With its error and
    `unstable_poles` declared it stands for a set of plants, and can certify a loop.

    Parameters
    ----------
    response : (outputs, inputs, frequencies) complex array
        1-D for one channel. It may instead be a `control.FrequencyResponseData`.
    omega : (frequencies,) array
        In radians per unit of time. For a `control.FrequencyResponseData`, those of its
        frequencies to keep.
    dt : float or True, optional
        The timebase, as in python-control. By default continuous time, or that of `response`.
    name : str, optional
        A label for summaries and legends.
    error : float or (frequencies,) array, optional
        A bound on the distance of each sample from the true response, in norm and in the units
        of the response.
    relative_error : float or (frequencies,) array, optional
        The same as a share of each sample: 0.02 for 2 %, which is 0.17 dB or 1.1 degrees. With
        `error` too, the two add up.
    unstable_poles : int, optional
        How many the plant has: 0 for one that was measured in open loop.
    integrators : int
        Its poles at 0, which `unstable_poles` does not count. With several channels, each must
        have equally many.

    Notes
    -----
    The set also assumes that, between two samples, the response strays from the line through them
    by at most the error plus half their distance. Above the band the gain must not rise, and below
    it the response must have settled, but for its integrators. Each assumption is tested against
    the samples. Where they contradict it, the set is widened or gives no certificate.

    Examples
    --------
    >>> omega = np.geomspace(0.01, 100, 200)
    >>> sk.FrequencyData(1 / (1j * omega + 1), omega)
    <FrequencyData: 1x1 at 200 frequencies from 0.01 to 100>
    >>> plant = sk.FrequencyData(1 / (1j * omega + 1) ** 3, omega, error=0.002, unstable_poles=0)
    >>> sk.feedback_margin(plant, 6).certified, sk.feedback_margin(plant, 9).certified
    (True, False)
    """

    response: Array
    omega: Array
    dt: float | bool | None
    name: str | None
    error: Array | None
    unstable_poles: int | None
    integrators: int

    def __init__(
        self,
        response: Any,
        omega: ArrayLike | None = None,
        dt: float | bool | None = _OWN_TIMEBASE,
        *,
        name: str | None = None,
        error: ArrayLike | None = None,
        relative_error: ArrayLike | None = None,
        unstable_poles: int | None = None,
        integrators: int = 0,
    ) -> None:
        if isinstance(response, control.FrequencyResponseData):
            response, omega, dt = _unpacked(response, omega, dt)
        response, omega = _checked_samples(response, omega)
        dt = 0 if dt is _OWN_TIMEBASE else dt
        if error is not None or relative_error is not None:
            _check_band(omega, dt)
            shares = _checked_error(relative_error, omega, "relative_error")
            if shares.max() >= 1:
                raise ValueError("relative_error is a share below 1, such as 0.02 for 2 %.")
            # The share is one of the true response, or of the sample.
            shares = shares / (1 - shares) * norms(np.moveaxis(response, 2, 0))
            error = frozen(_checked_error(error, omega, "error") + shares)
        if _checked_count(integrators, "integrators") and not omega.all():
            raise ValueError("With integrators, the response is infinite at 0. Leave omega=0 out.")
        fields = {
            "response": response,
            "omega": omega,
            "dt": sampling_period(dt, "For continuous time, use 0.") if dt else dt,
            "name": name,
            "error": error,
            "unstable_poles": _checked_count(unstable_poles, "unstable_poles"),
            "integrators": int(integrators or 0),
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    @classmethod
    def from_file(
        cls, path: str | PathLike[str], frequency: Any = None, **options: Any
    ) -> FrequencyData:
        """Read the response of one channel from a table.

        Parameters
        ----------
        path : str or path
        frequency, magnitude, phase, real, imag : str or int, optional
            Columns, by name or by position from 0. By default they are found in the header.
        frequency_unit, magnitude_unit, phase_unit : str, optional
            "Hz" or "rad/s", "abs" or "dB", and "deg" or "rad", where the file does not say.
        **options
            `delimiter`, `decimal`, `encoding` and `sheet` for a file that leaves them in doubt,
            and the class's own keywords, such as `relative_error`.

        Returns
        -------
        FrequencyData

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("sweep.csv").write_text("f (Hz),gain (dB),phase (deg)\\n1,0,-5\\n2,-6,-45\\n")
        >>> sk.FrequencyData.from_file("sweep.csv")
        <FrequencyData: 1x1 at 2 frequencies from 6.28319 to 12.5664>
        """
        own = {key: options.pop(key) for key in _OWN_OPTIONS if key in options}
        omega, response = read_response(path, frequency, **options)
        return cls(response, omega, **{"name": Path(path).stem, **own})

    def __repr__(self) -> str:
        outputs, inputs, _ = self.response.shape
        return f"<FrequencyData: {outputs}x{inputs} at {self._span}>"

    @property
    def guarantee(self) -> str:
        if self.error is None:
            return f"valid at the measured frequencies only ({self._span})"
        poles = (
            ""
            if self.unstable_poles is None
            else f"the plant has {self.unstable_poles} unstable poles, "
        )
        poles += f"it has {self.integrators} at 0, " if self.integrators else ""
        return (
            f"deterministic, if {poles}each sample ({self._span}) is within its error of at most "
            f"{self.error.max():.3g}, {ASSUMPTIONS}"
        )

    def describe(self) -> Dynamics:
        return self._description

    @cached_property
    def _description(self) -> Dynamics:
        """It is made once, so that the unknown plant is the same wherever it is used."""
        stack, obstacle = np.moveaxis(self.response, 2, 0), ""
        if self.error is None or self.unstable_poles is None:
            obstacle = (
                "it is valid at the measured frequencies only. Declare both `error` and "
                "`unstable_poles` of the FrequencyData, or `relative_error` for the first"
            )
        grounds = Grounds((self.guarantee,), dt=self.dt, obstacle=obstacle)
        if self.error is None:
            return Matrices(stack, omega=self.omega, grounds=grounds)
        order = np.argsort(self.omega)
        samples = self.omega[order], stack[order], self.error[order]
        plants = plants_measured(*samples, self.dt, self.unstable_poles, self.integrators)
        return with_grounds(plants, grounds.joined(plants.grounds))

    @property
    def _span(self) -> str:
        if len(self.omega) == 1:
            return f"frequency {self.omega[0]:g}"
        return f"{len(self.omega)} frequencies from {self.omega.min():g} to {self.omega.max():g}"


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


def measured_at(measured: Array, omega: Array) -> Array:
    """Return the position of each of the frequencies `omega` among those `measured`."""
    index = np.abs(omega[:, None] - measured).argmin(axis=1)
    missing = ~np.isclose(measured[index], omega, rtol=SAME_FREQUENCY, atol=0)
    if missing.any():
        raise ValueError(
            f"The response was not measured at {omega[missing][0]:g}. The nearest measured "
            f"frequency is {measured[index][missing][0]:.10g}: use values from `omega`."
        )
    return index


def _unpacked(data: control.FrequencyResponseData, omega: Any, dt: Any) -> tuple[Array, Array, Any]:
    if getattr(data, "plot_type", None) == "svplot":
        raise ValueError(
            "These are singular values, which have lost the phase and the directions. Pass the "
            "system, or control.frequency_response of it."
        )
    index = np.arange(len(data.omega))
    if omega is not None:
        index = measured_at(data.omega, np.atleast_1d(finite_array(omega, "omega")).ravel())
    # A timebase of 0 is python-control's default, and so no statement that dt could contradict.
    if dt is not _OWN_TIMEBASE and data.dt and data.dt is not True and dt not in (True, data.dt):
        raise ValueError(f"dt={dt} contradicts the response's own dt={data.dt}. Leave it out.")
    keeps_own = dt is _OWN_TIMEBASE or (dt is True and data.dt)
    return data.frdata[..., index], data.omega[index], data.dt if keeps_own else dt


def _checked_samples(response: Any, omega: Any) -> tuple[Array, Array]:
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
    return response, omega


def _checked_error(error: ArrayLike | None, omega: Array, name: str) -> Array:
    bounds = np.squeeze(finite_array(0 if error is None else error, name))
    if bounds.shape not in ((), omega.shape) or (bounds < 0).any():
        raise ValueError(
            f"{name} must be one bound from 0, or one for each of the {omega.size} frequencies."
        )
    return np.broadcast_to(bounds, omega.shape)


def _check_band(omega: Array, dt: float | bool | None) -> None:
    if len(np.unique(omega)) < max(len(omega), 2) or omega.min() < 0:
        raise ValueError(
            "With an error, omega needs two or more frequencies, none negative and none twice. "
            "Average repeated measurements."
        )
    if dt and omega.max() * dt > np.pi * (1 + SAME_FREQUENCY):
        raise ValueError(
            f"omega reaches {omega.max():g}, beyond the Nyquist frequency {np.pi / dt:g}. Check "
            "its unit and dt."
        )


def _checked_count(count: Any, name: str) -> int | None:
    if count is None:
        return None
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
        raise ValueError(f"{name} must be a whole number from 0, not {count!r}.")
    return int(count)
