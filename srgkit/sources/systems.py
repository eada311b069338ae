"""State-space models."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import control
import numpy as np

from ..dynamics import Dynamics, Grounds, LTIModel, with_grounds
from ..dynamics.chains import with_chains_as_fir
from ..dynamics.hidden_modes import minimal
from ..dynamics.statespace.conditioning import well_conditioned
from ..dynamics.statespace.realization import Realization
from ..dynamics.statespace.rounding import Rounding
from ..dynamics.statespace.spectrum import corner_points
from .base import Source, sampling_period
from .conversion import ABCD, SYSTEM_TYPES, checked_matrices, realize, timebase, warn_if_changed

_SAME = 1e-9  # the relative difference of two responses that is put down to rounding


class _System(control.StateSpace, Source):
    """What the two timebases share."""

    #: The verdict on the polynomials that the matrices came from.
    _rounding = Rounding()
    #: The name as the user wrote it, under the one that python-control accepts.
    _titles: Mapping[str, str] = MappingProxyType({})

    def _start(self, A: Any, B: Any, C: Any, D: Any, dt: Any, name: str | None) -> None:
        labels = {}
        if _is_one_system(A, B, C, D):
            matrices, rounding = realize(A)
            self._rounding = getattr(A, "_rounding", rounding)
        else:
            matrices = checked_matrices(A, B, C, 0 if D is None else D)
        if isinstance(A, control.LTI):
            labels = {"inputs": A.input_labels, "outputs": A.output_labels}
            name = name or _given_name(A)
        if isinstance(A, control.StateSpace):
            labels["states"] = A.state_labels
        control.StateSpace.__init__(
            self, *(M.copy() for M in matrices), dt, remove_useless_states=False, **labels
        )
        if name is not None:
            # In python-control, a dot separates a system's name from that of its signal.
            self.name = str(name).replace(".", "_")
            self._titles = {self.name: str(name)}

    def describe(self) -> Dynamics:
        """Return the model as oracles see it, in the timebase that its `dt` now gives.

        Returns
        -------
        Dynamics

        Examples
        --------
        >>> sk.examples.lowpass().describe().is_stable
        True
        """
        discrete = isinstance(self, DTSystem) if self.dt is None else bool(self.dt)
        given, grounds = Realization(*self._matrices, discrete), Grounds(dt=self.dt)
        system, rounding = well_conditioned(given)
        if whole := with_chains_as_fir(system):
            warn_if_changed(rounding)
            return minimal(with_grounds(whole, grounds))
        model = LTIModel.prepare(system, rounding=rounding.joined(self._rounding))
        if len(rounding.marginal) and (reduced := _without_cancelled_poles(given, model)):
            return with_grounds(reduced, grounds)
        warn_if_changed(rounding)
        return with_grounds(model, grounds)

    def __repr__(self) -> str:
        name = f" {self._label}" if self._label else ""
        period = f", dt={self.dt}" if self.dt else ""
        size = f"{self.nstates} states, {self.noutputs}x{self.ninputs}"
        return f"<{type(self).__name__}{name}: {size}{period}>"

    def _repr_html_(self) -> None:
        """Show the short repr: python-control's page lists every entry, and the name as markup."""

    _repr_markdown_ = _repr_latex_ = _repr_html_

    def __reduce__(self) -> tuple[Any, ...]:
        # python-control keeps lambdas on its systems, which do not pickle.
        state = {k: v for k, v in vars(self).items() if k not in ("updfcn", "outfcn")}
        return type(self), self._matrices, state

    @property
    def _matrices(self) -> ABCD:
        return checked_matrices(self.A, self.B, self.C, self.D)

    @property
    def _label(self) -> str | None:
        return _given_name(self)


class DTSystem(_System):
    """A discrete-time model ``x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``.

    It is a `control.StateSpace`, so python-control's functions and operators work on it.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices. `A` alone may instead be a discrete python-control or SciPy system.
    dt : float or True, optional
        The sampling period. By default that of the given system, or True for an unknown one.
    name : str, optional
        A label for summaries and legends.

    Warns
    -----
    SRGWarning
        If rounding the coefficients of a transfer function may have changed the plant.

    See Also
    --------
    CTSystem, delay

    Examples
    --------
    >>> sk.DTSystem([[0.5]], [[1]], [[1]], [[0]], dt=0.1)
    <DTSystem: 1 states, 1x1, dt=0.1>
    """

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        dt: float | bool = True,
        *,
        name: str | None = None,
    ) -> None:
        dt = sampling_period(dt, "For continuous time, use CTSystem.")
        own = timebase(A) if isinstance(A, SYSTEM_TYPES) else None
        if own == 0:
            raise ValueError(
                "This system is in continuous time. Use CTSystem, or sample it with control.c2d."
            )
        if own is not None and own is not True:
            if dt is not True and dt != own:
                raise ValueError(f"dt={dt} contradicts the system's own dt={own}. Leave it out.")
            dt = own
        self._start(A, B, C, D, dt, name)


class CTSystem(_System):
    """A continuous-time model ``dx/dt = A x + B u``, ``y = C x + D u``.

    It is a `control.StateSpace`, so python-control's functions and operators work on it.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices. `A` alone may instead be a continuous python-control or SciPy system.
    name : str, optional
        A label for summaries and legends.

    See Also
    --------
    DTSystem, delay

    Examples
    --------
    >>> sk.CTSystem(control.tf(1, [1, 2, 1]), name="two lags")
    <CTSystem two lags: 2 states, 1x1>
    """

    def __init__(
        self, A: Any, B: Any = None, C: Any = None, D: Any = None, *, name: str | None = None
    ) -> None:
        if isinstance(A, SYSTEM_TYPES) and timebase(A):
            raise ValueError(f"This system is in discrete time (dt={A.dt}). Use DTSystem.")
        self._start(A, B, C, D, 0, name)


def _without_cancelled_poles(given: Realization, exact: LTIModel) -> LTIModel | None:
    """Return the model without its marginal poles, if zeros cancel them but for rounding.

    That can only be told beside the entries that were rounded, where a real pole can be lost too.
    """
    reduced = LTIModel.prepare(given)
    if not reduced.hides_instability:
        return None
    points = corner_points(exact.spectrum.poles[~exact.spectrum.marginal], given.discrete)
    true, found = (model.core.response(points) for model in (exact, reduced))
    return reduced if np.allclose(found, true, 0, _SAME * np.abs(true).max(initial=0.0)) else None


def _is_one_system(A: Any, B: Any, C: Any, D: Any) -> bool:
    """Say whether the arguments are one system, rather than its matrices."""
    if B is None and C is None and D is None:
        return True
    if isinstance(A, SYSTEM_TYPES) or B is None or C is None:
        raise TypeError("Pass either the matrices A, B, C, D or one system, with options by name.")
    return False


def _given_name(system: Any) -> str | None:
    """Return the system's name as the user wrote it, unless python-control made it up."""
    name = str(system.name)
    return None if name.startswith("sys[") else getattr(system, "_titles", {}).get(name, name)
