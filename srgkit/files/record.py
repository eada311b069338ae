"""The record that every reader returns, and the request that it answers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
Floats: TypeAlias = NDArray[np.float64]
Channel: TypeAlias = tuple[str, Floats]  # the name is empty where the source has none


@dataclass(frozen=True)
class Record:
    """Evenly sampled inputs and outputs, with no sample missing.

    Attributes
    ----------
    u, y : ndarray, shape (channels, time)
        The inputs and the outputs.
    dt : float or None
        The mean time step: in seconds for timestamps, otherwise in the unit of the time
        column. None without a time column.
    input_names, output_names : tuple of str
        The names in the source, or ``u[0]``, ``y[0]``, ... where it has none.
    reference : ndarray, shape (channels, time), or None
        The reference of a closed-loop experiment, if it was asked for.
    """

    u: Floats
    y: Floats
    dt: float | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    reference: Floats | None = None

    @classmethod
    def from_channels(
        cls,
        inputs: Sequence[Channel],
        outputs: Sequence[Channel],
        reference: Sequence[Channel],
        dt: float | None,
    ) -> Record:
        """Stack named channels of equal length."""
        return cls(
            u=np.stack([values for _, values in inputs]),
            y=np.stack([values for _, values in outputs]),
            dt=dt,
            input_names=tuple(name or f"u[{k}]" for k, (name, _) in enumerate(inputs)),
            output_names=tuple(name or f"y[{k}]" for k, (name, _) in enumerate(outputs)),
            reference=np.stack([values for _, values in reference]) if reference else None,
        )


@dataclass(frozen=True)
class Request:
    """The columns asked for. Time has none, one, or two (a date and a time of day)."""

    inputs: tuple[Column, ...]
    outputs: tuple[Column, ...]
    time: tuple[Column, ...]
    reference: tuple[Column, ...] = ()

    @classmethod
    def from_arguments(
        cls, inputs: Columns, outputs: Columns, time: Columns | None, reference: Columns | None
    ) -> Request:
        """Check the arguments of a reader."""
        clock = () if time is None else _as_columns(time, "time")
        if len(clock) > 2:
            raise ValueError("time takes one column, or two for a date and a time of day.")
        return cls(
            _as_columns(inputs, "inputs"),
            _as_columns(outputs, "outputs"),
            clock,
            () if reference is None else _as_columns(reference, "reference"),
        )

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.inputs + self.outputs + self.time + self.reference

    @property
    def names(self) -> list[str]:
        return [column for column in self.columns if isinstance(column, str)]


def _as_columns(value: object, argument: str) -> tuple[Column, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)
    columns: list[Column] = []
    for item in value if several else [value]:  # type: ignore[attr-defined]
        if isinstance(item, str):
            columns.append(str(item))
        elif isinstance(item, Integral) and not isinstance(item, bool):
            columns.append(int(item))
        else:
            raise TypeError(
                f"{argument} takes a column name, a position or a list of them, not {item!r}."
            )
    if not columns:
        raise ValueError(f"{argument} is empty. Give at least one column.")
    return tuple(columns)
