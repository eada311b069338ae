"""Read a record from named vectors and matrices."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .archives import Variables
from .limits import check_bytes, check_rows, check_samples
from .names import listing, locate, matches
from .record import Channel, Column, Record, Request
from .times import step_of_array
from .values import Place, from_array


@dataclass(frozen=True)
class _Selection:
    """A variable, or one channel of it."""

    name: str
    array: NDArray[Any]
    channel: int | None = None

    def vectors(self, length: int) -> list[tuple[str, NDArray[Any]]]:
        """Split into named vectors along the axis of the given length."""
        if self.array.shape == (length, length):
            raise ValueError(
                f"Variable {self.name!r} is square, so time may run along either axis. "
                "Save each channel as a vector."
            )
        rows = self.array if self.array.shape[1] == length else self.array.T
        channels = range(len(rows))
        if self.channel is not None:
            channels = range(locate(self.channel, [""] * len(rows)), self.channel + 1)
        return [(f"{self.name}[{k}]" if len(rows) > 1 else self.name, rows[k]) for k in channels]


def read_variables(variables: Variables, request: Request, time_format: str | None) -> Record:
    """Take the requested variables, or columns of the only matrix."""
    if len(request.time) > 1:
        raise ValueError("time takes a single variable in this format.")
    inputs, outputs, clocks, reference = (
        [_select(column, variables) for column in columns]
        for columns in (request.inputs, request.outputs, request.time, request.reference)
    )
    dt = _stated_step(clocks.pop()) if clocks and clocks[0].array.size == 1 else None
    length = _common_length(inputs + outputs + clocks + reference)

    def channels(selections: list[_Selection]) -> list[Channel]:
        vectors = [vector for selection in selections for vector in selection.vectors(length)]
        check_bytes(8 * length * len(vectors))  # MATLAB stores whole numbers in single bytes
        return [(name, from_array(values, _place(name))) for name, values in vectors]

    if clocks:
        (name, times), *others = clocks[0].vectors(length)
        if others:
            raise ValueError(f"Time must be a vector. Pick one column, such as time={name!r}.")
        dt = step_of_array(times, _place(name), time_format)
    return Record.from_channels(channels(inputs), channels(outputs), channels(reference), dt)


def _place(name: str) -> Place:
    return lambda k: f"Sample {k + 1} (counting from 1) of {name!r}"


def _select(column: Column, variables: Variables) -> _Selection:
    names = list(variables)
    channel = None
    if isinstance(column, int):
        name, channel = _only_matrix(variables), column
    else:
        if not matches(column, names) and (indexed := re.fullmatch(r"(.+)\[(\d+)\]", column)):
            column, channel = indexed[1], int(indexed[2])
        fields = matches(column, [name.rpartition(".")[2] for name in names])
        bare_field = len(fields) == 1 and not matches(column, names)
        name = names[fields[0] if bare_field else locate(column, names, "variable")]
    array = variables[name]
    if array is None:
        raise ValueError(
            f"Variable {name!r} holds objects, which are not loaded. "
            "Save its values as a plain numeric array."
        )
    if array.squeeze().ndim > 2:
        raise ValueError(
            f"Variable {name!r} has the shape {array.shape}. Save it as a vector or a matrix."
        )
    return _Selection(name, np.atleast_2d(array.squeeze()), channel)


def _only_matrix(variables: Variables) -> str:
    matrices = [
        name for name, array in variables.items() if array is not None and array.squeeze().ndim == 2
    ]
    if len(matrices) != 1:
        raise ValueError(
            f"Positions need a file with one matrix, but this one has {len(matrices)}. Give "
            "variables by name, or columns as 'name[0]'. " + listing(list(variables), "variable")
        )
    return matrices[0]


def _common_length(selections: list[_Selection]) -> int:
    """Return the number of samples: the longest axis, which all variables must have."""
    lengths = {max(s.array.shape) if s.array.size else 0 for s in selections}
    length = max(lengths)
    if len(lengths) > 1:
        shapes = ", ".join({f"{s.name!r} {s.array.squeeze().shape}": 0 for s in selections})
        raise ValueError(
            f"The variables differ in length: {shapes}. Cut them to the same span of time."
        )
    check_rows(length)
    check_samples(length)
    return length


def _stated_step(selection: _Selection) -> float:
    """Read a scalar such as ``Ts``."""
    value = selection.array.item()
    if selection.array.dtype.kind not in "iuf" or not 0 < value < np.inf:
        raise ValueError(
            f"Variable {selection.name!r} is {value!r}. Time must be a vector or a positive step."
        )
    return float(value)
