"""SRGs of the response at single frequencies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, finite_array
from ..dynamics import Matrices, Realization
from ..operators import DEFAULT_TOL, ExtendedOperator
from ..regions.srg import SRG
from ..sources import FrequencyData, Source, as_source
from ..sources.base import frequency_unit

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySRGs:
    """The SRG at each of several frequencies, from `frequency_srg`. It indexes like a list.

    Attributes
    ----------
    omega : array
    regions : tuple of SRG
    """

    omega: Array
    regions: tuple[SRG, ...]
    _unit: str

    def __len__(self) -> int:
        return len(self.regions)

    def __getitem__(self, index: int) -> SRG:
        return self.regions[index]

    def __repr__(self) -> str:
        span = f"{self.omega.min():g} to {self.omega.max():g} {self._unit}"
        return f"<FrequencySRGs: {len(self)} frequencies from {span}>"

    def plot(self, *, ax: Any = None, title: str | None = None) -> ControlPlot:
        """Draw the regions in one plane, coloured by frequency."""
        from .frequency_plot import frequency_plot

        return frequency_plot(self, ax, title)


def frequency_srg(
    sys: Any, omega: ArrayLike, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> Any:
    """Return the SRG of the response matrix at one frequency, or `FrequencySRGs` for several.

    Parameters
    ----------
    sys : model, TrajectoryData or FrequencyData
    omega : float or 1-D array
        In radians per unit of time, or per sample if the sampling period is unknown.
    tol, pad
        As for `srg`.

    Examples
    --------
    >>> 0.5 - 0.5j in sk.frequency_srg(control.tf(1, [1, 1]), 1.0)
    True
    """
    frequencies = finite_array(omega, "omega")
    if frequencies.ndim > 1 or frequencies.size == 0:
        raise ValueError(
            f"omega must be a number or a 1-D array, not of shape {frequencies.shape}."
        )
    source = as_source(sys)
    source = source._padded() if pad else source
    unit = frequency_unit(source.dt)
    regions = []
    for w, matrix in zip(frequencies.flat, _responses(source, frequencies.ravel()), strict=True):
        sample = FrequencyData(matrix[..., None], w, source.dt, name=source._label)
        region = ExtendedOperator(sample).srg(tol)
        guarantee = f"{source.guarantee}, at {w:g} {unit} only"
        origin = replace(region._origin, kind=f"SRG at {w:g} {unit}", guarantees=(guarantee,))
        regions.append(replace(region, _origin=origin))
    return FrequencySRGs(frequencies, tuple(regions), unit) if frequencies.ndim else regions[0]


def _responses(source: Source, omega: Array) -> Array:
    dynamics = source.describe()
    if isinstance(dynamics, Matrices):
        if not isinstance(source, FrequencyData):
            return dynamics.stack.repeat(len(omega), axis=0)
        index = np.abs(omega[:, None] - source.omega).argmin(axis=1)
        missing = ~np.isclose(source.omega[index], omega, rtol=1e-9, atol=0)
        if missing.any():
            raise ValueError(
                f"The response was not measured at {omega[missing][0]:g}. The nearest measured "
                f"frequency is {source.omega[index][missing][0]:.10g}: use values from `omega`."
            )
        return dynamics.stack[index]
    if not isinstance(dynamics, Realization):
        raise ValueError(
            "Noisy data give no single response at a frequency. Use sk.srg for their robust SRG, "
            "and diagnose().plot() for their uncertainty by frequency."
        )
    points = np.exp(1j * omega * (source.dt or 1)) if dynamics.system.discrete else 1j * omega
    poles = dynamics.spectrum.poles[dynamics.spectrum.marginal]
    on_pole = np.isclose(points[:, None], poles, rtol=1e-12, atol=1e-14).any(axis=1)
    if on_pole.any():
        raise ValueError(f"The system has a pole at frequency {omega[on_pole][0]:g}. Leave it out.")
    return dynamics.system.response(points)
