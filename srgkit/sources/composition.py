"""Sources made of other sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Number, Real
from typing import Any

import control
import numpy as np

from .._common import finite_array, real_number
from ..dynamics import LFT, Dynamics, Grounds, with_grounds
from ..dynamics.algebra import mirrored
from ..dynamics.blocks.delay import DeadTime
from ..dynamics.blocks.fir import FIR
from ..dynamics.families.ranges import uncertain_delay
from ..dynamics.finite_memory import with_finite_memories
from ..dynamics.hidden_modes import examined, hides_unstable_mode, minimal, selected, unstable_modes
from ..dynamics.sampling import sampled
from ..dynamics.sharing import without_stable_twins
from .base import Source, sampling_period
from .connections import in_feedback, in_grid, in_parallel, in_ratio, in_series, scaled
from .conversion import SYSTEM_TYPES
from .operands import Composed, Operand, constant, improper_error, operand_of, size_error
from .systems import CTSystem, DTSystem

_OPERANDS = (Source, control.LTI, Number, np.ndarray, list, *SYSTEM_TYPES)
_MAX_TEXT = 60  # characters, so that a repr stays on one line
_WHOLE_SAMPLES = 1e-6  # how far a delay may lie from a whole number of samples


@dataclass(frozen=True, eq=False, repr=False)
class Composite(Composed):
    """A connection of sources, which holds a snapshot of each."""

    operand: Operand
    name: str | None = None

    @property
    def dt(self) -> float | bool | None:  # type: ignore[override]
        return self.operand.grounds.dt

    @property
    def shape(self) -> tuple[int, int]:
        return self.operand.shape

    def describe(self) -> Dynamics:
        return self._description

    def update_names(self, name: str | None = None, **signals: Any) -> None:
        """Take a name, as `control.series` and its like give one. Signals have none here."""
        if unknown := signals.keys() - {"inputs", "outputs", "states"}:
            raise TypeError(f"Unknown keywords {sorted(unknown)}. A composed source takes a name.")
        if name is not None:
            vars(self).update(name=str(name), operand=self.operand._replace(text=str(name)))

    def __repr__(self) -> str:
        text, size = self.name or self.operand.text, "x".join(map(str, self.shape))
        text = text if len(text) <= _MAX_TEXT else f"{text[: _MAX_TEXT - 3]}..."
        return f"<Composite {text}: {size}{f', dt={self.dt}' if self.dt else ''}>"

    @cached_property
    def _description(self) -> Dynamics:
        if self.operand.leads:
            raise improper_error(self.operand.text, self.dt)
        return self.operand.changed(minimal).body


def delay(duration: float | Source, dt: float | bool = 0) -> Source:
    """Return a dead time, which is exact and needs no Padé approximation.

    Parameters
    ----------
    duration : float or parameter
        In units of time, or in samples if `dt` is True. In continuous time it may be a `parameter`,
        or a sum of multiples of some.
    dt : float or True
        0 for continuous time, or a sampling period of which `duration` is a whole multiple.

    Returns
    -------
    Source
        It has one channel. Multiplied by a larger system, it delays every channel.

    See Also
    --------
    block : For a delay in each entry of a plant.

    Examples
    --------
    >>> s = control.tf("s")
    >>> 2 / (10 * s + 1) * sk.delay(2)
    <Composite 2 / (10 s + 1) * delay(2): 1x1>
    >>> sk.srg(sk.delay(2), "hard").isclose(sk.SRG.disk(0, 1))
    True
    """
    dt = 0 if dt is not None and dt == 0 else sampling_period(dt, "For continuous time, use 0.")
    if isinstance(duration, Source):
        return _uncertain_delay(operand_of(duration), dt)
    duration = real_number(duration, "duration", least=0)
    if dt and abs(duration / dt - round(duration / dt)) > _WHOLE_SAMPLES:
        raise ValueError(
            f"A delay of {duration:g} is {duration / dt:g} samples at dt={dt}, and must be a whole "
            f"number of them. The nearest is {round(duration / dt) * dt:g}. For any other, write "
            "(plant * sk.delay(duration)).sample(dt)."
        )
    samples = round(duration / dt) if dt else 0
    body = LFT.constant(np.eye(1))
    if samples or (duration and not dt):
        body = LFT.around(FIR.delay(samples) if dt else DeadTime(duration))
    return Composite(Operand(with_grounds(body, Grounds(dt=dt)), f"delay({duration:g})"))


def _uncertain_delay(duration: Operand, dt: float | bool) -> Source:
    text = f"delay({duration.text})"
    if dt:
        raise ValueError(
            f"{text} cannot be sampled, as its range would change the order. Stay in continuous "
            "time, or pass feedback_margin a list with a plant for each whole number of samples."
        )
    try:
        body = uncertain_delay(duration.lft)
    except ValueError as error:
        raise ValueError(f"{text} is no dead time, as {error}.") from None
    return Composite(Operand(with_grounds(body, replace(duration.grounds, dt=0)), text))


def block(rows: Sequence[Sequence[Any]], *, name: str | None = None) -> Source:
    """Return the transfer matrix with the given entries, each of which may have its own delay.

    Parameters
    ----------
    rows : list of lists
        Sources, python-control systems, matrices and numbers. A 0 takes any size.
    name : str, optional
        A label for summaries and legends.

    Returns
    -------
    Source
        A `CTSystem` or `DTSystem` if all the entries are models.

    Notes
    -----
    The entries of a row, or of a column, that have an integrator or an unstable pole in common
    count as having it once. A pole that cancels within one entry rules out a certificate.

    Examples
    --------
    >>> s = control.tf("s")
    >>> sk.block([[sk.delay(1) / (s + 1), 0], [0.5, 2 * sk.delay(3)]], name="rig")
    <Composite rig: 2x2>
    """
    is_table = isinstance(rows, list | tuple) and all(isinstance(r, list | tuple) for r in rows)
    if not is_table or len({len(row) for row in rows}) != 1 or not len(rows[0]):
        raise ValueError("block takes a list of equally long rows, as in block([[a, b], [c, d]]).")
    operands = [[entry.changed(examined) for entry in row] for row in _with_sized_zeros(rows)]
    operand = in_grid(operands)
    if operand.is_dynamic:
        merged = minimal(operand.lft, shared_poles=True)
        if merged.delta and unstable_modes(merged) > 1:
            # A row shares a pole that comes after its delays, and a column one that comes before.
            other = in_grid([[entry.changed(mirrored) for entry in row] for row in operands]).lft
            merged = min(merged, minimal(other, shared_poles=True), key=unstable_modes)
        is_model = all(_is_model(entry) for row in rows for entry in row) and not operand.leads
        if is_model and not (merged.delta or merged.grounds.obstacle):
            A, B, C, D, _ = merged.core
            if dt := merged.grounds.dt:
                return DTSystem(A, B, C, D, dt, name=name)
            if dt is not None:
                return CTSystem(A, B, C, D, name=name)
        operand = operand._replace(body=merged)
    return Composite(operand._replace(text=operand.text if name is None else str(name)), name)


def product(last: Any, first: Any) -> Source:
    if not (isinstance(last, _OPERANDS) and isinstance(first, _OPERANDS)):
        return NotImplemented
    return Composite(in_series(operand_of(last), operand_of(first)).changed(with_finite_memories))


def ratio(top: Any, bottom: Any) -> Source:
    if not (isinstance(top, _OPERANDS) and isinstance(bottom, _OPERANDS)):
        return NotImplemented
    if isinstance(bottom, Number) or (
        isinstance(bottom, control.TransferFunction) and bottom.issiso()
    ):
        top, inverse = operand_of(top), operand_of(1 / bottom)  # type: ignore[operator]
        whole = in_series(top, inverse).changed(with_finite_memories)
        is_plain = inverse.text.startswith("1 / ")
        return Composite(whole._replace(text=top.text + inverse.text[1:]) if is_plain else whole)
    return Composite(in_ratio(operand_of(top), operand_of(bottom)).changed(with_finite_memories))


def power(source: Source, exponent: Any) -> Source:
    if not (isinstance(exponent, Real) and float(exponent).is_integer()):
        raise ValueError(f"A source has whole powers only, not {exponent!r}.")
    operand, count = operand_of(source), int(float(exponent))
    if operand.shape[0] != operand.shape[1]:
        raise size_error(operand, operand, "a power needs a square system")
    found = constant(np.eye(operand.shape[0]))
    factor = in_ratio(found, operand) if count < 0 else operand
    found = reduce(in_series, [factor] * abs(count)) if count else found
    return Composite(
        found.changed(with_finite_memories)._replace(text=f"({operand.text}) ** {count}")
    )


def total(first: Any, second: Any, sign: int) -> Source:
    if not (isinstance(first, _OPERANDS) and isinstance(second, _OPERANDS)):
        return NotImplemented
    operands = operand_of(first), operand_of(second)
    plain = in_parallel(*operands, sign)
    if not plain.is_dynamic:
        return Composite(plain)
    body = with_finite_memories(plain.lft, is_sum=True)
    if body is not plain.lft and any(hides_unstable_mode(operand.lft) for operand in operands):
        body = plain.lft
    return Composite(plain._replace(body=without_stable_twins(body)))


def behind_hold(source: Source, dt: Any) -> Source:
    dt, operand = sampling_period(dt, ""), operand_of(source)
    if dt is True:
        raise ValueError("sample needs the period itself, not True.")
    if operand.grounds.dt:
        raise ValueError(
            f"{operand.text} is in discrete time already, with dt={operand.grounds.dt}."
        )
    if operand.leads:
        raise improper_error(operand.text)
    if any(block.is_declared for block in operand.lft.delta):
        raise ValueError(
            f"{operand.text} cannot be sampled with its uncertain or nonlinear parts. Sample the "
            "known linear ones and then connect them, or stay in continuous time and stand for the "
            "hold by (1 - sk.delay(dt)) / (dt * s)."
        )
    whole = examined(operand.lft)
    try:
        body = sampled(whole, dt)
    except ValueError as error:
        raise ValueError(f"{operand.text} cannot be sampled, as {error}.") from None
    grounds = replace(whole.grounds, dt=dt)
    return Composite(Operand(with_grounds(body, grounds), f"({operand.text}).sample({dt:g})"))


def response_at(source: Source, point: Any, squeeze: bool | None) -> Any:
    points, operand = finite_array(point, "point", complex_ok=True), operand_of(source)
    if points.ndim > 1:
        raise ValueError(f"point must be a number or a 1-D array, not of shape {points.shape}.")
    if not operand.is_linear:
        raise TypeError(
            f"{operand.text} is nonlinear, and has no frequency response. Ask sk.srg for its "
            "region, or sk.sampled_srg for simulated points."
        )
    flat, body = points.ravel().astype(complex), operand.body
    if body.stack is not None and body.omega is None:
        values = np.repeat(body.stack, len(flat), axis=0)
    else:
        values = operand.lft.at(flat)
    if operand.leads:
        values = values * np.prod(flat[:, None] + np.array(operand.leads), axis=1)[:, None, None]
    values = np.moveaxis(values, 0, -1) if points.ndim else values[0]
    if squeeze is None:
        return values[0, 0] if operand.shape == (1, 1) else values
    return np.squeeze(values)[()] if squeeze else values


def negative(source: Source) -> Source:
    operand = operand_of(source)
    opposite = scaled(-np.eye(operand.shape[0]), operand, np.eye(operand.shape[1]))
    return Composite(opposite._replace(text=f"-{operand.text}"))


def closed(forward: Any, backward: Any, sign: float) -> Source:
    return Composite(
        in_feedback(operand_of(forward), operand_of(backward), real_number(sign, "sign"))
    )


def selection(source: Source, key: Any) -> Source:
    if not (isinstance(key, tuple) and len(key) == 2):
        raise TypeError(f"A source takes two indices, [outputs, inputs], not {key!r}.")
    operand = operand_of(source)
    rows, columns = (
        _selector(index, size, what, operand.text)
        for index, size, what in zip(key, operand.shape, ("outputs", "inputs"), strict=True)
    )
    part = scaled(rows, operand, columns.T).changed(
        lambda channels: selected(operand.lft, channels)
    )
    return Composite(part._replace(text=f"{operand.text}[{', '.join(map(_index_text, key))}]"))


def _selector(index: Any, size: int, what: str, text: str) -> np.ndarray:
    try:
        chosen = np.atleast_1d(np.arange(size)[list(index) if isinstance(index, tuple) else index])
    except (IndexError, TypeError):
        chosen = np.empty(0, int)
    if chosen.ndim != 1 or not chosen.size:
        raise IndexError(
            f"{index!r} selects none of the {size} {what} of {text}. Use positions from 0, a list "
            "of them or a slice."
        )
    return np.eye(size)[chosen]


def _index_text(index: Any) -> str:
    if not isinstance(index, slice):
        return str(index)
    ends = [index.start, index.stop] + [index.step] * (index.step is not None)
    return ":".join("" if end is None else str(end) for end in ends)


def _is_model(entry: Any) -> bool:
    return isinstance(entry, (Number, np.ndarray, list, *SYSTEM_TYPES))


def _with_sized_zeros(rows: Sequence[Sequence[Any]]) -> list[list[Operand]]:
    operands = {
        (i, j): operand_of(entry)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if not (isinstance(entry, Number) and entry == 0)
    }
    heights = {i: operand.shape[0] for (i, _), operand in operands.items()}
    widths = {j: operand.shape[1] for (_, j), operand in operands.items()}
    return [
        [
            operands.get((i, j)) or constant(np.zeros((heights.get(i, 1), widths.get(j, 1))))
            for j in range(len(row))
        ]
        for i, row in enumerate(rows)
    ]
