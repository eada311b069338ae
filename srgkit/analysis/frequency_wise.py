"""SRGs of the response at single frequencies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from control import ControlPlot
from numpy.typing import ArrayLike

from .._common import Array, finite_array
from ..dynamics import Dynamics, Grounds, Matrices
from ..grounds import frequency_unit, to_axis
from ..oracles import FrequencyOracle
from ..regions import SRG
from ..sketch import DEFAULT_TOL, Sketch, origin_for
from ..sources import as_source, name_of
from ..sources.base import square_description
from ..sources.frequency import measured_at
from .views.frequency_plot import frequency_plot


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySRGs:
    """The SRG at each of several frequencies, from `frequency_srg`. It indexes like a list.

    Attributes
    ----------
    omega : array
    regions : tuple of SRG

    Examples
    --------
    >>> slices = sk.frequency_srg(control.tf(1, [1, 1]), [0, 1])
    >>> len(slices), 0.5 - 0.5j in slices[1]
    (2, True)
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
        """Draw the regions in one plane, coloured by frequency.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or control.ControlPlot, optional
            By default a new figure.
        title : str, optional

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plot = sk.frequency_srg(sk.examples.unstable_mimo(), [0.1, 1, 3]).plot()
        """
        return frequency_plot(self.omega, self.regions, self._unit, ax, title)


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

    Returns
    -------
    SRG or FrequencySRGs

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
    source, oracle = as_source(sys), FrequencyOracle()
    dynamics = square_description(source, pad)
    grounds, unit = dynamics.grounds, frequency_unit(dynamics.grounds.dt)
    obstacle = "it is valid at the measured frequencies only. Use the SRG of the whole system"
    regions = []
    for w, matrix in zip(frequencies.flat, _responses(dynamics, frequencies.ravel()), strict=True):
        guarantee = f"{'; '.join(grounds.claims)}, at {w:g} {unit} only"
        sample = Matrices(matrix[None], grounds=Grounds((guarantee,), dt=grounds.dt))
        origin = origin_for(sample, oracle, f"SRG at {w:g} {unit}", obstacle=obstacle)
        regions.append(Sketch.traced(sample, oracle, False, tol, origin, name_of(source)).region())
    return FrequencySRGs(frequencies, tuple(regions), unit) if frequencies.ndim else regions[0]


def _responses(dynamics: Dynamics, omega: Array) -> Array:
    if dynamics.stack is not None:
        if dynamics.omega is None:
            return dynamics.stack.repeat(len(omega), axis=0)
        return dynamics.stack[measured_at(dynamics.omega, omega)]
    if any(block.is_declared for block in dynamics.lft.delta):
        raise ValueError(
            "Uncertain and nonlinear parts give no single response at a frequency. Use sk.srg."
        )
    if dynamics.blocks:
        raise ValueError(
            "Noisy data give no single response at a frequency. Use sk.srg for their robust SRG, "
            "and diagnose().plot() for their uncertainty by frequency."
        )
    whole = dynamics.lft
    core, spectrum = whole.curve.core, whole.curve.spectrum
    w = np.abs(to_axis(omega, (dynamics.grounds.dt or True) if core.discrete else 0))
    poles = spectrum.poles[spectrum.marginal]
    on_pole = np.isclose(core.points(w)[:, None], poles, rtol=1e-12, atol=1e-14).any(axis=1)
    if on_pole.any():
        raise ValueError(f"The system has a pole at frequency {omega[on_pole][0]:g}. Leave it out.")
    return whole.responses(w)
