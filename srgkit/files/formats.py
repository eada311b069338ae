"""Tell the format of a file, and open it. Each reader loads, with its library, on first use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from .columns import Request, Table
from .limits import check_size


class _Format(NamedTuple):
    reader: str  # as module:function
    signature: bytes | None = None  # with which a file starts
    suffixes: tuple[str, ...] = ()
    package: str | None = None  # an optional one that the reader needs


_FORMATS = {
    "text": _Format("text.delimited:text_table"),
    "xlsx": _Format("binary.workbook:workbook_table", suffixes=(".xlsx", ".xlsm")),
    "mat": _Format("binary.archives:mat_table", b"MATLAB 5.0 MAT", (".mat",)),
    "numpy": _Format("binary.archives:numpy_table", b"\x93NUMPY", (".npz", ".npy")),
    "version 7.3 MAT": _Format("binary.hdf5:hdf5_table", b"MATLAB 7.3 MAT", package="h5py"),
    "HDF5": _Format("binary.hdf5:hdf5_table", b"\x89HDF", (".h5", ".hdf5"), "h5py"),
    "Parquet": _Format("binary.parquet:parquet_table", b"PAR1\x15", (".parquet",), "pyarrow"),
    "TDMS": _Format("binary.tdms:tdms_table", b"TDSm", (".tdms",), "nptdms"),
}
_OPTIONS = {"text": ("delimiter", "decimal", "encoding", "sheet"), "xlsx": ("decimal", "sheet")}
_READ_WHOLE = ("text", "xlsx", "mat")  # the others give up single columns


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before every complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from error.__cause__


def open_table(path: str | os.PathLike[str], request: Request) -> Table:
    """Open a file of any format."""
    if request.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {request.decimal!r}.")
    file = Path(path).expanduser()
    kind = _format_of(file)
    if kind in _READ_WHOLE:
        check_size(file.stat().st_size)
    for option in _OPTIONS["text"]:
        if getattr(request, option) is not None and option not in _OPTIONS.get(kind, ()):
            raise ValueError(f"{option}= does not apply to {kind} files. Leave it out.")
    try:
        if package := _FORMATS[kind].package:
            import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{file.name}: reading {kind} files needs the package {package}: pip install "
            f"{package}. Or load the data yourself, and pass arrays or use from_dataframe."
        ) from error
    return resolve_name(f"{__package__}.{_FORMATS[kind].reader}")(file, request)


def _format_of(file: Path) -> str:
    """Tell the format by content first: instruments often save plain text as .xls."""
    with file.open("rb") as stream:
        start = stream.read(128)
    suffix = file.suffix.lower()
    if not start:
        raise ValueError("The file is empty. Export the data again.")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "Excel 97-2003 (.xls) and password-protected workbooks are not supported. "
            "Save the sheet as .xlsx without a password, or as CSV."
        )
    if start[124:] == b"\0\2IM":  # the version field; the text before it varies
        return "version 7.3 MAT"
    for kind, known in _FORMATS.items():
        if known.signature and start.startswith(known.signature):
            return kind
    if start.startswith(b"PK\x03\x04") and suffix in (".xls", ".csv"):
        return "xlsx"
    if suffix in (".ods", ".xlsb", ".numbers"):
        raise ValueError(f"{suffix} files are not supported. Save the sheet as .xlsx or CSV.")
    if suffix in (".gz", ".bz2", ".xz", ".zip", ".7z", ".zst"):
        raise ValueError("The file is compressed. Unpack it first.")
    kind = next((kind for kind, known in _FORMATS.items() if suffix in known.suffixes), "text")
    # Text goes under the suffix of a format of arrays too, as from MATLAB's save -ascii.
    return kind if b"\0" in start or kind in ("xlsx", "numpy") else "text"
