"""Tell the format of a file, and open it. Each reader loads, with its library, on first use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from .limits import check_size
from .request import Request, Table

#: For each format: the module and the function that read it, and the options that apply.
_READERS = {
    "text": ("delimited", "text_table", {"delimiter", "decimal", "encoding", "sheet"}),
    "xlsx": ("workbook", "workbook_table", {"decimal", "sheet"}),
    "mat": ("archives", "mat_table", set()),
    "numpy": ("archives", "numpy_table", set()),
    "version 7.3 MAT": ("hdf5", "hdf5_table", set()),
    "HDF5": ("hdf5", "hdf5_table", set()),
    "Parquet": ("parquet", "parquet_table", set()),
    "TDMS": ("tdms", "tdms_table", set()),
}
_READ_WHOLE = ("text", "xlsx", "mat")  # the others give up single columns
_EXTRA = {"version 7.3 MAT": "h5py", "HDF5": "h5py", "Parquet": "pyarrow", "TDMS": "nptdms"}
_SIGNATURES = {
    b"MATLAB 5.0 MAT": "mat",
    b"\x93NUMPY": "numpy",
    b"MATLAB 7.3 MAT": "version 7.3 MAT",
    b"\x89HDF": "HDF5",
    b"PAR1\x15": "Parquet",
    b"TDSm": "TDMS",
}
_SUFFIXES = {".mat": "mat", ".npz": "numpy", ".npy": "numpy", ".xlsx": "xlsx", ".xlsm": "xlsx"}
_EXTRA_SUFFIXES = {".h5": "HDF5", ".hdf5": "HDF5", ".parquet": "Parquet", ".tdms": "TDMS"}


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
    module, reader, options = _READERS[kind]
    for option in ("delimiter", "decimal", "encoding", "sheet"):
        if getattr(request, option) is not None and option not in options:
            raise ValueError(f"{option}= does not apply to {kind} files. Leave it out.")
    _require_extra(file, kind)
    return getattr(import_module(f".{module}", __package__), reader)(file, request)


def _require_extra(file: Path, kind: str) -> None:
    try:
        if kind in _EXTRA:
            import_module(_EXTRA[kind])
    except ImportError as error:
        raise ImportError(
            f"{file.name}: reading {kind} files needs {_EXTRA[kind]}, from the extra `files`: "
            "pip install 'srgkit[files]'. Or load the data yourself, and pass arrays or use "
            "from_dataframe."
        ) from error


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
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if start.startswith(b"PK\x03\x04") and suffix in (".xls", ".csv"):
        return "xlsx"
    if suffix in (".ods", ".xlsb", ".numbers"):
        raise ValueError(f"{suffix} files are not supported. Save the sheet as .xlsx or CSV.")
    if suffix in (".gz", ".bz2", ".xz", ".zip", ".7z", ".zst"):
        raise ValueError("The file is compressed. Unpack it first.")
    if b"\0" not in start and suffix in (".mat", *_EXTRA_SUFFIXES):  # as from save -ascii
        return "text"
    return (_SUFFIXES | _EXTRA_SUFFIXES).get(suffix, "text")
