"""The operands of a composition: any source or system, as a description that can be connected."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from ..grounds import Timebase
from .base import Source, description_of, name_of
from .coercion import as_source

_MOST_TERMS = 5  # of a polynomial that is still written out


class Operand(NamedTuple):
    """``body * prod(s + rate for rate in leads)``. Leads hold what makes an ideal PID improper.

    In discrete time they are factors z, such as a divisor ``z - a`` needs on its way. A plain
    factor s has the rate 0 too, until a sum shows which rate suits it. The leads act first.
    """

    body: Dynamics
    text: str
    leads: tuple[float, ...] = ()
    #: Whether it is a plain number, parameter or static map, which suits any number of channels.
    is_number: bool = False
    #: What it was made from, if that has a sampling rule of its own.
    sampleable: Sampleable | None = None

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


class Sampleable:
    """A controller in continuous time that is sampled, by its own rule, when it meets a period."""

    dt: Any

    sample: Callable[..., Any]


class Composed(Source):
    """A source that is its operand."""

    operand: Operand


def operand_of(value: Any) -> Operand:
    """Return a snapshot of a source, a system, a matrix or a number."""
    operand = _snapshot(value)
    return operand._replace(sampleable=value) if isinstance(value, Sampleable) else operand


def _snapshot(value: Any) -> Operand:
    if isinstance(value, Composed):
        return value.operand
    if leads := leads_of(value):
        operand = _snapshot(without_leads(value, leads))._replace(leads=leads)
    else:
        source = as_source(value)
        operand = operand_from(description_of(source), source)
    if isinstance(value, Number):
        return operand._replace(text=format(value, "g"), is_number=True)
    return operand._replace(text=_formula(value) or operand.text)


def _formula(value: Any) -> str:
    """Write out a small transfer function, unless it has a name."""
    if type(value) is not control.TransferFunction or not value.issiso():
        return ""
    top, bottom = value.num[0][0], value.den[0][0]
    if not value.name.startswith("sys[") or max(len(top), len(bottom)) > _MOST_TERMS:
        return ""
    top, bottom = (_polynomial(each, "z" if value.dt else "s") for each in (top, bottom))
    return top if bottom == "1" else f"{top} / {bottom}"


def _polynomial(coefficients: Array, variable: str) -> str:
    powers = ["", f" {variable}", *(f" {variable}^{k}" for k in range(2, len(coefficients)))]
    terms = [f"{c:.4g}{power}" for c, power in zip(coefficients[::-1], powers, strict=False) if c]
    text = " + ".join(term.removeprefix("1 ") for term in terms[::-1]).replace("+ -", "- ")
    return f"({text})" if " " in text else text or "0"


def operand_from(dynamics: Dynamics, source: Source) -> Operand:
    """Return the operand for a description of `source`."""
    stack = dynamics.stack
    is_dynamic = stack is None or (dynamics.omega is None and not stack.imag.any())
    return Operand(dynamics.lft if is_dynamic else dynamics, name_of(source) or _title(source))


def constant(matrix: Array) -> Operand:
    return Operand(LFT.constant(matrix), "a matrix")


def sampled_for(value: Any, dt: Timebase) -> Any:
    """Return a controller sampled, if there is a period and it has a rule of its own for that."""
    return value.sample(dt) if isinstance(value, Sampleable) and dt and not value.dt else value


def at_period(operand: Operand, dt: Timebase) -> Operand:
    """Return the same for an operand."""
    sampled = sampled_for(operand.sampleable, dt)
    return operand if sampled is operand.sampleable else operand_of(sampled)


def in_one_timebase(first: Operand, second: Operand) -> tuple[Operand, Operand]:
    """Return two operands that are to be connected. Raise ValueError if their timebases clash."""
    first, second = at_period(first, second.grounds.dt), at_period(second, first.grounds.dt)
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
    return first, second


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


def improper_error(text: str, dt: Timebase = 0) -> ValueError:
    if dt:
        return ValueError(
            f"{text} is improper: it has more zeros than poles, so it is not causal. Divide it by "
            "a power of z."
        )
    return ValueError(
        f"{text} is improper: its gain grows for ever with frequency. Give the derivative a "
        "filter, or put it in series with a plant that rolls off."
    )


def check_proper(*operands: Operand) -> None:
    """Refuse a lead beside a nonlinear part, with which it would have to commute."""
    if not all(operand.is_linear for operand in operands):
        for operand in operands:
            if operand.leads:
                raise improper_error(operand.text, operand.grounds.dt)


def low_pass(rates: tuple[float, ...], channels: int, dt: Timebase) -> LFT:
    """Return ``I / prod(s + rate for rate in rates)``."""
    eye = np.eye(channels)
    whole = LFT.constant(eye)
    for rate in rates:
        whole = algebra.series(LFT(Realization(-rate * eye, eye, eye, 0 * eye, bool(dt))), whole)
    return whole


def rated(operands: Sequence[Operand]) -> list[Operand]:
    """Give each plain factor s a rate, without which its reciprocal would be a hidden integrator.

    A rate far from the corners of the sum would cost digits: ``tau s + 1`` needs ``1 / tau``.
    """
    top = max(operands, key=lambda each: len(each.leads))
    if all(all(each.leads) or each.grounds.dt for each in operands):
        return list(operands)
    rates = [rate for each in operands for rate in each.leads]
    for each in operands:
        (p, m), excess = each.shape, len(top.leads) - len(each.leads)
        sizes = [float(np.abs(one.lft.core.D[:p, :m]).max()) for one in (each, top)]
        rates += np.abs(np.linalg.eigvals(each.lft.core.A)).tolist()
        rates += [(sizes[0] / sizes[1]) ** (1 / excess)] if excess and sizes[1] else []
    rate, found = max(rates) or 1.0, []
    for each in operands:
        eye, body = np.eye(each.shape[1]), each.lft
        for _ in range(each.leads.count(0)):
            body = algebra.series(body, LFT(Realization(-rate * eye, eye, -rate * eye, eye, False)))
        found.append(each._replace(body=body, leads=tuple(own or rate for own in each.leads)))
    return found


def _title(source: Source) -> str:
    return type(source).__name__.replace("ConstantMatrix", "matrix")


def leads_of(system: Any) -> tuple[float, ...]:
    """Return the leads of a system. Those in s lie at its fastest corner, to keep its scale."""
    entries = [entry for row in _polynomials(system) for entry in row]
    excess = max((len(top) - len(bottom) for top, bottom in entries), default=0)
    if excess <= 0:
        return ()
    if getattr(system, "dt", 0):
        return (0.0,) * excess
    roots = np.concatenate([np.roots(side) for entry in entries for side in entry])
    # Only one power of s is left without a rate, as a matrix of several would need integrators.
    return (float(np.abs(roots).max(initial=0.0)) or float(len(entries) > 1),) * excess


def without_leads(system: Any, leads: tuple[float, ...]) -> control.LTI:
    poles, rows = np.poly(np.negative(leads)), _polynomials(system)
    tops = [[top for top, _ in row] for row in rows]
    filtered = [[np.convolve(bottom, poles) for _, bottom in row] for row in rows]
    if not any(leads):  # the factors that both sides now have would be hidden modes
        for top_row, row in zip(tops, filtered, strict=True):
            for k, (top, bottom) in enumerate(zip(top_row, row, strict=True)):
                shared = min(len(top) - len(np.trim_zeros(top, "b")), len(leads))
                top_row[k], row[k] = (
                    np.append(0, top[: len(top) - shared]),
                    bottom[: len(bottom) - shared],
                )
    return control.tf(
        tops, filtered, getattr(system, "dt", 0) or 0, name=getattr(system, "name", None)
    )


def _polynomials(system: Any) -> list[list[tuple[Array, Array]]]:
    """Return the numerator and denominator of each entry, if the system may be an ideal PID."""
    if isinstance(system, control.TransferFunction):
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    if not isinstance(system, scipy.signal.lti):
        return []
    if isinstance(system, scipy.signal.TransferFunction):
        return [[(top, system.den)] for top in np.atleast_2d(system.num)]
    if isinstance(system, scipy.signal.ZerosPolesGain) and np.ndim(system.zeros) == 1:
        top, bottom = (np.atleast_1d(np.poly(roots)) for roots in (system.zeros, system.poles))
        return [[(system.gain * top, bottom)]] if len(top) > len(bottom) else []
    return []
