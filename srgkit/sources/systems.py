"""State-space models."""

from __future__ import annotations

from typing import Any

import control

from .._common import Array, warn
from ..dynamics import Grounds, Realization, with_grounds
from ..dynamics.statespace import StateSpace
from .base import Source, padded, sampling_period
from .conversion import SYSTEM_TYPES, Matrices, checked_matrices, matrices_of, timebase


class _System(control.StateSpace, Source):
    """What the two timebases share."""

    def _start(self, matrices: Matrices, dt: Any, model: Any, name: str | None) -> None:
        labels = {}
        if isinstance(model, control.LTI):
            labels = {"inputs": model.input_labels, "outputs": model.output_labels}
            name = name or _given_name(model)
        control.StateSpace.__init__(
            self, *(M.copy() for M in matrices), dt, remove_useless_states=False, **labels
        )
        if name is not None:
            self.name = str(name)

    def describe(self) -> Realization:
        model = Realization.prepare(StateSpace(*self._matrices, isinstance(self, DTSystem)))
        if model.is_ill_conditioned:
            warn(
                "The model is so badly conditioned that round-off could move its poles across the "
                "stability boundary, so its gain is taken as infinite. Give it as zeros and poles, "
                "or as a cascade of low-order sections, rather than by polynomials."
            )
        return with_grounds(model, Grounds(dt=self.dt))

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
    def _matrices(self) -> Matrices:
        return checked_matrices(self.A, self.B, self.C, self.D)

    @property
    def _label(self) -> str | None:
        return _given_name(self)

    def _padded(self) -> _System:
        A, B, C, D = self._matrices
        n, size = len(A), max(D.shape)
        square = type(self)(A, padded(B, n, size), padded(C, size, n), padded(D, size, size))
        square.dt, square.name = self.dt, self.name
        return square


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
        matrices, model = _parse(A, B, C, D)
        dt = sampling_period(dt, "For continuous time, use CTSystem.")
        own = None if model is None else timebase(model)
        if own == 0:
            raise ValueError(
                "This system is in continuous time. Use CTSystem, or sample it with control.c2d."
            )
        if own is not None and own is not True:
            if dt is not True and dt != own:
                raise ValueError(f"dt={dt} contradicts the system's own dt={own}. Leave it out.")
            dt = own
        self._start(matrices, dt, model, name)


class CTSystem(_System):
    """A continuous-time model ``dx/dt = A x + B u``, ``y = C x + D u``.

    It is a `control.StateSpace`, so python-control's functions and operators work on it.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices. `A` alone may instead be a continuous python-control or SciPy system.
    name : str, optional
        A label for summaries and legends.

    Examples
    --------
    >>> sk.CTSystem(control.tf(1, [1, 2, 1]), name="two lags")
    <CTSystem two lags: 2 states, 1x1>
    """

    def __init__(
        self, A: Any, B: Any = None, C: Any = None, D: Any = None, *, name: str | None = None
    ) -> None:
        matrices, model = _parse(A, B, C, D)
        if model is not None and timebase(model):
            raise ValueError(f"This system is in discrete time (dt={model.dt}). Use DTSystem.")
        self._start(matrices, 0, model, name)


def _parse(A: Any, B: Any, C: Any, D: Any) -> tuple[tuple[Array, Array, Array, Array], Any]:
    """Return the matrices, and the system that they came from, if any."""
    if B is None and C is None and D is None:
        return matrices_of(A), A
    if isinstance(A, SYSTEM_TYPES) or B is None or C is None:
        raise TypeError("Pass either the matrices A, B, C, D or one system, with options by name.")
    return checked_matrices(A, B, C, 0 if D is None else D), None


def _given_name(system: Any) -> str | None:
    """Return the system's name, unless python-control made it up."""
    return None if system.name.startswith("sys[") else str(system.name)
