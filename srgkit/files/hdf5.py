"""Load the variables of HDF5 files, among them MAT-files of version 7.3."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._common import Array
from .limits import check_size, reading
from .request import Request, Table
from .structs import flatten
from .variables import variables_table

_MATLAB_ARRAYS = ("double", "single", "logical", "int", "uint", "char", "cell", "struct")
#: What an entry counts towards the size limit. It bounds the walk where links multiply entries.
_ENTRY_BYTES = 1024


def hdf5_table(file: Path, request: Request) -> Table:
    """Open an HDF5 file. Its groups are named like structs."""
    kind = "MAT-file of version 7.3" if file.suffix.lower() == ".mat" else "HDF5 file"
    with reading(kind), file.open("rb") as stream, h5py.File(stream) as root:
        loader = _Loader()
        contents = {name: loader.load(node, (root,)) for name, node in _members(root).items()}
    return variables_table(flatten(contents), request)


def _members(group: h5py.Group) -> dict[str, Any]:
    """Return the entries that are stored in the group itself. A link may lead to another file."""
    return {
        name: group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        for name in group
        if name not in ("#refs#", "#subsystem#")  # MATLAB's own
    }


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


class _Loader:
    """Gives entries the form that `scipy.io.loadmat` would, and counts their size."""

    def __init__(self) -> None:
        self.size = 0

    def load(self, node: Any, parents: tuple[Any, ...]) -> Array | None:
        self.size += _ENTRY_BYTES
        check_size(self.size)
        if not isinstance(node, h5py.Group | h5py.Dataset) or node in parents:
            return None
        kind = _matlab_class(node)
        if (kind and not kind.startswith(_MATLAB_ARRAYS)) or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            return self._struct(node, (*parents, node))
        if node.is_virtual or node.external or node.shape is None:  # the data are elsewhere
            return None
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        self.size += node.size * node.dtype.itemsize
        check_size(self.size)
        values = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            cells = np.empty(values.size, object)
            for k, reference in enumerate(values.flat):
                cells[k] = self.load(node.file[reference] if reference else None, (*parents, node))
            return cells
        return _plain(values, kind)

    def _struct(self, group: h5py.Group, parents: tuple[Any, ...]) -> Array | None:
        members = _members(group)
        fields = {name: self.load(node, parents) for name, node in members.items()}
        # In a struct array, each field is a list of references without a class of its own.
        several = _matlab_class(group) and all(
            value is not None and value.dtype == object and not _matlab_class(members[name])
            for name, value in fields.items()
        )
        if not fields:
            return None
        columns: dict[str, Any] = fields if several else {n: [v] for n, v in fields.items()}
        structs = np.empty(max(map(len, columns.values())), [(name, object) for name in fields])
        for name, column in columns.items():
            for k, value in enumerate(column):
                structs[name][k] = value
        return structs


def _plain(values: Array, matlab_class: str) -> Array | None:
    if matlab_class == "char":
        rows = np.atleast_2d(values.T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    if h5py.check_string_dtype(values.dtype):
        return np.char.decode(values.astype(bytes), errors="replace", encoding="utf-8")
    if values.dtype.names and values.dtype.hasobject:  # a table with columns of text
        plain = [(n, values.dtype[n]) for n in values.dtype.names if not values.dtype[n].hasobject]
        return values[[name for name, _ in plain]].astype(plain) if plain else None
    return None if values.dtype.hasobject else values
