"""Take signals from named vectors and matrices, which may lie inside nested structs."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, warn
from .columns import Column, Request, Signal, Table, listing, locate, matches
from .limits import check_samples, check_size
from .sampling import JITTER

SAME_STEP = 1e-9  # relative: stated steps that differ by less do so by round-off

# The fields in which dSPACE and Simulink keep a signal, and those that name it, best first.
_DATA_FIELDS = ("Data", "values")
_NAME_FIELDS = ("Name", "name", "label", "title", "blockName")


class Stored(NamedTuple):
    """An array that stays in its file unless it is asked for, so that it can do no harm."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], Array | None]

    def load(self) -> Array | None:
        check_size(prod(self.shape) * self.dtype.itemsize)
        return self.read()


class Variable(NamedTuple):
    """An array in a file, with what the file says about it."""

    name: str
    array: Array | Stored | None  # None for what is no plain array
    label: str = ""  # the name of the signal, where that is stored beside it
    unit: str = ""
    step: float | None = None
    #: The time of the first sample is an offset in seconds, after a date if there is one.
    offset: float = 0.0
    date: np.datetime64 | None = None


class _Selection(NamedTuple):
    variable: Variable
    matrix: Array
    channel: int | None  # None for all

    def signals(self, length: int) -> list[Signal]:
        """Split into named vectors along the axis of the given length."""
        name = self.variable.label or self.variable.name
        if self.matrix.shape == (length, length) and length > 1:
            raise ValueError(
                f"Variable {name!r} is square, so time may run along either axis. "
                "Save each channel as a vector."
            )
        rows = self.matrix if self.matrix.shape[1] == length else self.matrix.T
        unnamed = [""] * len(rows)
        chosen = range(len(rows)) if self.channel is None else [locate(self.channel, unnamed)]
        check_size(8 * length * len(chosen))  # MATLAB stores whole numbers in single bytes
        return [_signal(f"{name}[{k}]" if len(rows) > 1 else name, rows[k]) for k in chosen]


def variables_table(variables: Sequence[Variable], request: Request) -> Table:
    """Offer the variables by name, and the columns of the only matrix by position."""
    if len(request.time) > 1:
        raise ValueError("time takes a single variable in this format.")

    def take(columns: Sequence[Column]) -> tuple[list[list[Signal]], list[Signal]]:
        channels, clocks = ([_select(c, variables) for c in cs] for cs in (columns, request.time))
        channels = _aligned(channels)
        scalar = bool(clocks) and clocks[0].matrix.size == 1
        length = _common_length(channels if scalar else channels + clocks)
        clock = clocks[0].signals(1 if scalar else length) if clocks else _stated_step(channels)
        if len(clock) > 1:
            raise ValueError(f"Time must be a vector. Pick one, such as time={clock[0].name!r}.")
        return [selection.signals(length) for selection in channels], clock

    names = [v.label or v.name for v in variables]
    is_complex = [v.array is not None and v.array.dtype.kind == "c" for v in variables]
    return Table(names, take, [v.unit for v in variables], list(compress(names, is_complex)))


def _signal(name: str, values: Array) -> Signal:
    return Signal(name, values, lambda k: f"Sample {k + 1} (counting from 1) of {name!r}")


def _select(column: Column, variables: Sequence[Variable]) -> _Selection:
    if isinstance(column, int):
        variable, channel = _only_matrix(variables), column
    elif not _fitting(column, variables) and (indexed := re.fullmatch(r"(.+)\[(\d+)\]", column)):
        variable, channel = _named(indexed[1], variables), int(indexed[2])
    else:
        variable, channel = _named(column, variables), None
    name, array = variable[:2]
    if array is not None and _dimensions(array) > 2:
        raise ValueError(
            f"Variable {name!r} has the shape {array.shape}. Save it as a vector or a matrix."
        )
    array = array.load() if isinstance(array, Stored) else array
    if array is None:
        raise ValueError(
            f"Variable {name!r} holds objects or links, which are not loaded. "
            "Save its values as a plain numeric array."
        )
    return _Selection(variable, np.atleast_2d(array.squeeze()), channel)


def _dimensions(array: Array | Stored | None) -> int:
    return 0 if array is None else sum(length != 1 for length in array.shape)


def _distinct(variables: Sequence[Variable]) -> list[Variable]:
    """Count once an array that links give several names."""
    return list({id(v if v.array is None else v.array): v for v in variables[::-1]}.values())[::-1]


def _fitting(name: str, variables: Sequence[Variable]) -> list[Variable]:
    """Match the full name, or else the last field, the label, or the end of either's path."""
    names, labels = [v.name for v in variables], [v.label for v in variables]
    fields = [full.rpartition(".")[2] for full in names]
    trials = [(name, names), (name, fields), (name, labels)]
    path = re.split("[./]", name.removeprefix("/"))
    for paths in (labels, names):
        ends = ["/".join(re.split("[./]", full)[-len(path) :]) for full in paths]
        trials.append(("/".join(path), ends))
    for wanted, spellings in trials:
        if found := matches(wanted, spellings):
            return [variables[k] for k in found]
    return []


def _named(name: str, variables: Sequence[Variable]) -> Variable:
    found = _distinct(_fitting(name, variables))
    if not found:
        known = [v.label for v in variables if v.label] + [v.name for v in variables]
        raise ValueError(f"There is no variable {name!r}. {listing(known, 'variable')}")
    if len(found) > 1:
        fitting = ", ".join(f"{v.name!r} {v.label}".strip() for v in found[:10])
        raise ValueError(f"{name!r} fits several variables ({fitting}). Give the full name.")
    return found[0]


def _only_matrix(variables: Sequence[Variable]) -> Variable:
    matrices = _distinct([v for v in variables if _dimensions(v.array) == 2])
    matrices = [v for v in matrices if "[" not in v.name] or matrices  # outside struct arrays
    if len(matrices) != 1:
        raise ValueError(
            f"Positions need a file with one matrix, but this one has {len(matrices)}. Give "
            "variables by name, or columns as 'name[0]'. "
            + listing([v.name for v in variables], "variable")
        )
    return matrices[0]


def _common_length(selections: list[_Selection]) -> int:
    """Return the number of samples: the longest axis, which all variables must have."""
    length, *others = {max(s.matrix.shape) if s.matrix.size else 0 for s in selections}
    if others:
        shapes = ", ".join(
            {f"{s.variable.name!r} {s.matrix.squeeze().shape}": 0 for s in selections}
        )
        raise ValueError(
            f"The variables differ in length: {shapes}. Cut them to the same span of time."
        )
    check_size(rows=length)
    check_samples(length)
    return length


def _aligned(selections: list[_Selection]) -> list[_Selection]:
    """Cut waveforms that start apart to the span of time that they share."""
    variables = [selection.variable for selection in selections]
    if not all(variable.step for variable in variables):
        return selections
    starts = np.array([variable.offset for variable in variables])
    if all(variable.date is not None for variable in variables):
        dates = np.array([variable.date for variable in variables])
        starts = starts + (dates - dates[0]) / np.timedelta64(1, "s")
    early = (starts.max() - starts) / _stated_step(selections)[0].values[0]
    if early.max() <= JITTER:
        return selections
    skipped = np.round(early).astype(int)
    length = min(s.matrix.shape[1] - k for s, k in zip(selections, skipped, strict=True))
    first, last = (variables[k].name for k in (early.argmax(), early.argmin()))
    fact = f"{first!r} starts {early.max():.4g} samples before {last!r}"
    if length < 2:
        raise ValueError(f"{fact}, so they share no span of time. Choose channels of one run.")
    if (skew := np.abs(early - skipped).max()) > JITTER:
        warn(
            f"{fact}. The samples are paired to within {skew:.2g} of a step, which the plant's "
            "dead time then includes. Resample the channels to one clock to avoid that."
        )
    else:
        warn(f"{fact}, so only the {length} samples that all channels share are read.")
    pairs = zip(selections, skipped, strict=True)
    return [s._replace(matrix=s.matrix[:, k : k + length]) for s, k in pairs]


def _stated_step(selections: list[_Selection]) -> list[Signal]:
    """Return the step that waveforms carry with them, as time."""
    steps = {s.variable.name: s.variable.step for s in selections if s.variable.step}
    values = np.array(list(steps.values()))
    if not np.allclose(values, values[:1], rtol=SAME_STEP, atol=0):
        raise ValueError(f"The channels differ in their steps: {steps}. Resample them to one.")
    return [_signal("step", values[:1])] if steps else []


# Structs


def flatten(contents: Mapping[str, object]) -> list[Variable]:
    """Name the fields of a struct ``run.u``, and those of a struct array ``run.u[0]``."""
    return [variable for name, value in contents.items() for variable in _walk(name, value)]


def _walk(name: str, value: Any, label: str = "") -> Iterator[Variable]:
    if isinstance(value, Stored):
        yield Variable(name, value, label)
    elif type(value) is not np.ndarray:  # SciPy returns MATLAB objects as subclasses of ndarray
        yield Variable(name, None)
    elif value.dtype.names and value.dtype.hasobject:
        for field in value.dtype.names:
            yield from _field(f"{name}.{field}", value.ravel("F"), field)
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _walk(f"{name}.{field}", value[field])
    elif value.dtype.kind != "O":
        yield Variable(name, value, label)
    else:
        yield from _walk(name, value.item() if value.size == 1 else None, label)


def _field(name: str, structs: Array, field: str) -> Iterator[Variable]:
    values = structs[field]
    if len(values) > 1 and all(_holds(value, "biufc") for value in values):
        yield Variable(name, np.array([value.item() for value in values]))  # a struct per sample
        return
    for k, struct in enumerate(structs):
        label = _label(struct) if field in _DATA_FIELDS else ""
        yield from _walk(f"{name}[{k}]" if len(structs) > 1 else name, values[k], label)


def _label(struct: Any) -> str:
    """Return the name of a signal, after the path of its block where dSPACE gives one."""
    texts = {f: struct[f].item().strip() for f in struct.dtype.names if _holds(struct[f], "U")}
    name = next(filter(None, map(texts.get, _NAME_FIELDS)), "").replace('"', "").strip("<>")
    return f"{texts['Path']}/{name}" if name and texts.get("Path") else name


def _holds(value: object, kinds: str) -> bool:
    """Whether a field has a single value of one of these kinds."""
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in kinds
