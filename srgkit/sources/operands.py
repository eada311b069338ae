"""The operands of a composition: any source or system, as a description that can be connected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from numbers import Number
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.signal

from .._common import Array
from ..dynamics import LFT, Dynamics, Grounds, algebra, is_linear
from ..dynamics.improper import led
from ..dynamics.statespace.realization import Realization
from .base import Source, description_of, name_of
from .coercion import as_source


class Operand(NamedTuple):
    """``body * prod(s + rate for rate in leads)``. Leads hold what makes an ideal PID improper."""

    body: Dynamics
    text: str
    leads: tuple[float, ...] = ()
    #: Whether it is a plain number, parameter or static map, which suits any number of channels.
    is_number: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.body.shape

    @property
    def grounds(self) -> Grounds:
        return self.body.grounds

    @property
    def lft(self) -> LFT:
        return self.body.lft

    @property
    def is_dynamic(self) -> bool:
        """Whether it is a system in time, and not complex matrices or bare samples."""
        return self.body.stack is None

    @property
    def is_linear(self) -> bool:
        return is_linear(self.body)

    def changed(self, change: Callable[[LFT], LFT]) -> Operand:
        """Return the operand with its body changed, if that is a system in time."""
        return self._replace(body=change(self.lft)) if self.is_dynamic else self


class Composed(Source):
    """A source that is its operand."""

    operand: Operand


def operand_of(value: Any) -> Operand:
    """Return a snapshot of a source, a system, a matrix or a number."""
    if isinstance(value, Composed):
        return value.operand
    if leads := leads_of(value):
        return operand_of(without_leads(value, leads))._replace(leads=leads)
    source = as_source(value)
    operand = operand_from(description_of(source), source)
    return (
        operand._replace(text=format(value, "g"), is_number=True)
        if isinstance(value, Number)
        else operand
    )


def operand_from(dynamics: Dynamics, source: Source) -> Operand:
    """Return the operand for a description of `source`."""
    stack = dynamics.stack
    is_dynamic = stack is None or (dynamics.omega is None and not stack.imag.any())
    return Operand(dynamics.lft if is_dynamic else dynamics, name_of(source) or _title(source))


def constant(matrix: Array) -> Operand:
    return Operand(LFT.constant(matrix), "a matrix")


def check_timebases(first: Operand, second: Operand) -> None:
    grounds = first.grounds.joined(second.grounds)
    if conflict := grounds.timebase_conflict:
        remedy = "Resample one"
        if 0 in grounds.timebases:
            remedy = "Sample the continuous part, with control.c2d or its method `sample`"
        blocks = [block for each in (first, second) if each.is_dynamic for block in each.lft.delta]
        if any(block.dead_time for block in blocks):
            remedy += ", and give a delay the period, as in sk.delay(duration, dt)"
        raise ValueError(
            f"{first.text} and {second.text} do not fit, as their connection {conflict}. {remedy}."
        )
    # Periods that met earlier have had their warning.
    latest = (replace(each.grounds, timebases=frozenset()) for each in (first, second))
    reduce(Grounds.joined, latest).warn_of_unequal_periods()


def size_error(first: Operand, second: Operand, rule: str) -> ValueError:
    sizes = ["x".join(map(str, operand.shape)) for operand in (first, second)]
    return ValueError(
        f"The sizes of {first.text} ({sizes[0]}) and {second.text} ({sizes[1]}) do not fit: {rule}."
    )


def proper(operand: Operand) -> Operand:
    """Return the operand with as many of its leads multiplied in as its body can take."""
    while operand.leads and operand.is_dynamic:
        if (body := led(operand.lft, operand.leads[-1])) is None:
            break
        operand = operand._replace(body=body, leads=operand.leads[:-1])
    return operand


def improper_error(text: str) -> ValueError:
    return ValueError(
        f"{text} is improper: its gain grows for ever with frequency. Give the derivative a "
        "filter, or put it in series with a plant that rolls off."
    )


def check_proper(*operands: Operand) -> None:
    """Refuse a lead beside a nonlinear part, with which it would have to commute."""
    if not all(operand.is_linear for operand in operands):
        for operand in operands:
            if operand.leads:
                raise improper_error(operand.text)


def low_pass(rates: tuple[float, ...], channels: int) -> LFT:
    """Return ``I / prod(s + rate for rate in rates)``."""
    eye = np.eye(channels)
    whole = LFT.constant(eye)
    for rate in rates:
        whole = algebra.series(LFT(Realization(-rate * eye, eye, eye, 0 * eye, False)), whole)
    return whole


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
    poles, rows = np.poly(np.negative(leads)), _polynomials(system)
    tops = [[top for top, _ in row] for row in rows]
    filtered = [[np.convolve(bottom, poles) for _, bottom in row] for row in rows]
    return control.tf(tops, filtered, 0, name=getattr(system, "name", None))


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
