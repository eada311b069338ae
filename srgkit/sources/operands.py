"""The operands of a composition: any source or system, as a description that can be connected."""

from __future__ import annotations

from numbers import Number
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.signal

from .._common import Array
from ..dynamics import LFT, Dynamics, Grounds, Matrices, algebra, with_grounds
from ..dynamics.blocks.delay import DeadTime
from ..dynamics.conversion import as_lft
from ..dynamics.leads import led
from ..dynamics.statespace.realization import Realization
from ..dynamics.sweeps.plants import plants_measured
from ..grounds import common_timebase, from_axis, to_axis, warn_of_unequal_periods
from .base import Source, description_of, name_of
from .coercion import as_source


class Operand(NamedTuple):
    """``body * prod(s + rate for rate in leads)``. Leads hold what makes an ideal PID improper."""

    body: LFT | Matrices
    text: str
    leads: tuple[float, ...] = ()
    #: Whether it was written as a plain number, which stands for a gain of any size.
    is_number: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.body.shape

    @property
    def grounds(self) -> Grounds:
        return self.body.grounds


class Composed(Source):
    """A source that is its term."""

    term: Operand


def operand_of(value: Any) -> Operand:
    """Return a snapshot of a source, a system, a matrix or a number."""
    if isinstance(value, Composed):
        return value.term
    if leads := leads_of(value):
        return operand_of(without_leads(value, leads))._replace(leads=leads)
    source = as_source(value)
    term = operand_from(description_of(source), source)
    return (
        term._replace(text=format(value, "g"), is_number=True)
        if isinstance(value, Number)
        else term
    )


def operand_from(dynamics: Dynamics, source: Source) -> Operand:
    """Return the term for a description of `source`."""
    text = name_of(source) or _title(source)
    if not isinstance(dynamics, Matrices):
        return Operand(as_lft(dynamics), text)
    if dynamics.omega is not None or _is_complex(dynamics):
        return Operand(dynamics, text)
    return Operand(with_grounds(LFT.constant(dynamics.stack[0].real), dynamics.grounds), text)


def constant(matrix: Array) -> Operand:
    return Operand(LFT.constant(matrix), "a matrix")


def check_timebases(first: Operand, second: Operand) -> None:
    try:
        common_timebase(first.grounds.dt, second.grounds.dt)
    except ValueError as error:
        message = f"{first.text} and {second.text} do not fit, as {error}"
        if any(isinstance(part, DeadTime) for term in (first, second) for part in _parts(term)):
            message += ", and give a delay the period, as in sk.delay(duration, dt)"
        raise ValueError(f"{message}.") from None
    from_data = bool(first.grounds.guarantees or second.grounds.guarantees)
    warn_of_unequal_periods(first.grounds.dt, second.grounds.dt, from_data)


def _parts(term: Operand) -> tuple[Any, ...]:
    return term.body.delta if isinstance(term.body, LFT) else ()


def size_error(first: Operand, second: Operand, rule: str) -> ValueError:
    sizes = ["x".join(map(str, term.shape)) for term in (first, second)]
    return ValueError(
        f"The sizes of {first.text} ({sizes[0]}) and {second.text} ({sizes[1]}) do not fit: {rule}."
    )


def connectable(term: Operand) -> LFT:
    """Return the body as an interconnection. Bare samples keep their obstacle to a certificate."""
    body = term.body
    if isinstance(body, LFT):
        return body
    if body.omega is None:
        raise ValueError(
            f"{term.text} is complex, so it is no system in time. It combines with matrices and "
            "with FrequencyData only."
        )
    # A negative frequency, or one beyond the Nyquist frequency, mirrors one on the axis.
    dt = body.grounds.dt
    w = to_axis(body.omega, dt)
    distinct, index = np.unique(np.abs(w), return_index=True)
    responses = np.where((w < 0)[:, None, None], body.stack.conj(), body.stack)[index]
    plants = plants_measured(from_axis(distinct, dt), responses, 0 * distinct, dt, None)
    return with_grounds(plants, body.grounds)


def proper(term: Operand) -> Operand:
    """Return the term with as many of its leads multiplied in as its body can take."""
    while term.leads and isinstance(term.body, LFT):
        if (body := led(term.body, term.leads[-1])) is None:
            break
        term = term._replace(body=body, leads=term.leads[:-1])
    return term


def improper_error(text: str) -> ValueError:
    return ValueError(
        f"{text} is improper: its gain grows for ever with frequency. Give the derivative a "
        "filter, or put it in series with a plant that rolls off."
    )


def lags(rates: tuple[float, ...], channels: int) -> LFT:
    """Return ``I / prod(s + rate for rate in rates)``."""
    eye = np.eye(channels)
    whole = LFT.constant(eye)
    for rate in rates:
        whole = algebra.series(LFT(Realization(-rate * eye, eye, eye, 0 * eye, False)), whole)
    return whole


def _is_complex(matrices: Matrices) -> bool:
    return bool(np.iscomplexobj(matrices.stack) and matrices.stack.imag.any())


def _title(source: Source) -> str:
    return type(source).__name__.replace("ConstantMatrix", "matrix")


def leads_of(system: Any) -> tuple[float, ...]:
    """Return the leads of a continuous-time system, at its fastest corner to keep its scale."""
    entries = [entry for row in _polynomials(system) for entry in row]
    excess = max((len(top) - len(bottom) for top, bottom in entries), default=0)
    if excess <= 0:
        return ()
    roots = np.concatenate([np.roots(side) for entry in entries for side in entry])
    return (float(np.abs(roots).max(initial=0.0)) or 1.0,) * excess


def without_leads(system: Any, leads: tuple[float, ...]) -> control.LTI:
    lag, rows = np.poly(np.negative(leads)), _polynomials(system)
    tops = [[top for top, _ in row] for row in rows]
    lagged = [[np.convolve(bottom, lag) for _, bottom in row] for row in rows]
    return control.tf(tops, lagged, 0, name=getattr(system, "name", None))


def _polynomials(system: Any) -> list[list[tuple[Array, Array]]]:
    """Return the numerator and denominator of each entry, if the system may be an ideal PID."""
    if isinstance(system, control.TransferFunction) and system.isctime():
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    if not isinstance(system, scipy.signal.lti):
        return []
    if isinstance(system, scipy.signal.TransferFunction):
        return [[(top, system.den)] for top in np.atleast_2d(system.num)]
    if isinstance(system, scipy.signal.ZerosPolesGain) and np.ndim(system.zeros) == 1:
        top, bottom = (np.atleast_1d(np.poly(roots)) for roots in (system.zeros, system.poles))
        return [[(system.gain * top, bottom)]] if len(top) > len(bottom) else []
    return []
