"""Load the variables of HDF5 files, among them MAT-files of version 7.3."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._common import Array
from ..columns import Request, Table
from ..limits import check_size, reading
from ..variables import Stored, flatten, variables_table

_MATLAB_ARRAYS = ("double", "single", "logical", "int", "uint", "char", "cell", "struct")
#: What an entry counts towards the size limit, which bounds the walk where links multiply entries.
#: A dataset up to this size is read at once, as it may be a name or one sample of a struct array.
_ENTRY_BYTES = 1024
_MAX_LINKS = 16  # in a row, as in the HDF5 library


def hdf5_table(file: Path, request: Request) -> Table:
    """Open an HDF5 file. Its groups are named like structs."""
    kind = "MAT-file of version 7.3" if file.suffix.lower() == ".mat" else "HDF5 file"
    with reading(kind), file.open("rb") as stream, h5py.File(stream) as root:
        loader = _Loader(file)
        contents = {name: loader.load(node, (root,)) for name, node in _members(root).items()}
    return variables_table(flatten(contents), request)


def _members(group: h5py.Group) -> dict[str, Any]:
    own = ("#refs#", "#subsystem#")  # MATLAB's
    return {name: _entry(group, [name]) for name in group if name not in own}


def _entry(node: Any, path: list[str]) -> Any:
    """Follow a path step by step, or return None if it leads nowhere or to another file."""
    links = 0
    while path and isinstance(node, h5py.Group) and links <= _MAX_LINKS:
        name, *path = path
        link = node.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):
            node, links = node.file if link.path.startswith("/") else node, links + 1
            path = [part for part in link.path.split("/") if part not in ("", ".")] + path
        else:
            node = node[name] if isinstance(link, h5py.HardLink) else None
    return None if path else node


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


class _Loader:
    """Gives entries the form that `scipy.io.loadmat` would, and counts their size."""

    def __init__(self, file: Path) -> None:
        self.file, self.size = file, 0
        self.datasets: dict[h5py.Dataset, Array | Stored | None] = {}

    def load(self, node: Any, parents: tuple[Any, ...]) -> Array | Stored | None:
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
        if node not in self.datasets:
            self.datasets[node] = self._dataset(node, (*parents, node))
        return self.datasets[node]

    def _dataset(self, node: h5py.Dataset, parents: tuple[Any, ...]) -> Array | Stored | None:
        try:
            dtype, kind = node.dtype, _matlab_class(node)
        except (TypeError, ValueError):  # NumPy has no such type
            return None
        if h5py.check_ref_dtype(dtype) is h5py.Reference:
            check_size(self.size + node.size * dtype.itemsize)
            cells = np.empty(node.size, object)
            for k, reference in enumerate(np.asarray(node[()]).flat):
                cells[k] = self.load(node.file[reference] if reference else None, parents)
            return cells
        if node.size * dtype.itemsize <= _ENTRY_BYTES:
            with suppress(OSError):
                return _plain(np.asarray(node[()]), kind)
        read = partial(_read, self.file, node.ref)
        if dtype.names == ("real", "imag"):
            return Stored(node.shape, np.dtype(complex), read)
        if dtype.names:
            return _columns(node.shape, dtype, read)
        return Stored(node.shape, dtype, read)

    def _struct(self, group: h5py.Group, parents: tuple[Any, ...]) -> Array | None:
        if not (members := _members(group)):
            return None
        fields = {name: self.load(node, parents) for name, node in members.items()}
        # In a struct array, each field is a list of references without a class of its own.
        several = _matlab_class(group) and all(
            isinstance(value, np.ndarray)
            and value.dtype == object
            and not _matlab_class(members[name])
            for name, value in fields.items()
        )
        columns: dict[str, Any] = fields if several else {n: [v] for n, v in fields.items()}
        structs = np.empty(max(map(len, columns.values())), [(name, object) for name in fields])
        for name, column in columns.items():
            for k, value in enumerate(column):
                structs[name][k] = value
        return structs


def _columns(shape: tuple[int, ...], dtype: np.dtype, read: Callable[..., Array | None]) -> Array:
    """Return a table as a struct whose fields are its columns."""
    struct = np.empty(1, [(name, object) for name in dtype.names or ()])
    for name in dtype.names or ():
        column, part = dtype[name], partial(read, name)
        stored = Stored(shape + column.shape, column.base, part)
        struct[name][0] = _columns(shape, column, part) if column.names else stored
    return struct


def _read(file: Path, reference: h5py.Reference, *fields: str) -> Array | None:
    with file.open("rb") as stream, h5py.File(stream) as root:
        node = root[reference]
        try:
            values = np.asarray(node.fields(fields[0])[()] if fields else node[()])
        except OSError as error:
            raise ValueError(
                f"The dataset {node.name!r} cannot be read ({error}). If it is packed by a plugin "
                "such as Blosc, import hdf5plugin first. Otherwise save it again."
            ) from error
        for field in fields[1:]:
            values = values[field]
        return _plain(values, _matlab_class(node))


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
