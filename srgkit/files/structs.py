"""List the arrays inside nested structs, with the names of the signals that they hold."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._common import Array
from .variables import Stored, Variable

# The fields in which dSPACE and Simulink keep a signal, and those that name it, best first.
_DATA_FIELDS = ("Data", "values")
_NAME_FIELDS = ("Name", "name", "label", "title", "blockName")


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
