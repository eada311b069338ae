"""The entry points. Each format's module, with its dependencies, loads on first use."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .limits import check_bytes
from .record import Columns, Record, Request

if TYPE_CHECKING:
    import pandas as pd

_SUFFIXES = {".mat": "mat", ".npz": "numpy", ".npy": "numpy", ".xlsx": "xlsx", ".xlsm": "xlsx"}
_OPTIONS = {
    "text": {"delimiter", "decimal", "encoding", "time_format"},
    "xlsx": {"decimal", "sheet", "time_format"},
    "mat": {"time_format"},
    "numpy": {"time_format"},
}


def read_file(
    path: str | os.PathLike[str],
    inputs: Columns,
    outputs: Columns,
    time: Columns | None = None,
    *,
    reference: Columns | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    time_format: str | None = None,
) -> Record:
    """Read a record from delimited text or an .xlsx, .mat, .npz or .npy file.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 256 MiB once unpacked and 5,000,000 rows.
    inputs, outputs : str, int or sequence of them
        Columns or variables, by name or by position counted from 0.
    time : str, int or a pair of them, optional
        The time column, or a date column and a time-of-day column.
    reference : str, int or sequence of them, optional
        The columns of the reference, for a record taken in closed loop.
    delimiter : str, optional
        The character between fields; ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file.
    sheet : str or int, optional
        The worksheet. By default, the one that has the columns.
    time_format : str, optional
        The `~datetime.datetime.strptime` format of the timestamps.

    Raises
    ------
    ValueError
        If a column is unknown, a sample is missing, time is uneven or the file is ambiguous.
    """
    request = Request.from_arguments(inputs, outputs, time, reference)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if time_format is not None and time is None:
        raise ValueError("time_format needs a time column. Pass time= as well.")
    file = Path(path).expanduser()
    options = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    try:
        check_bytes(file.stat().st_size)
        kind = _format_of(file)
        for option, value in options.items():
            if value is not None and option not in _OPTIONS[kind]:
                raise ValueError(f"{option}= does not apply to {kind} files. Leave it out.")
        if kind == "text":
            from .delimited import read_delimited

            return read_delimited(file, request, delimiter, decimal, encoding, time_format)
        if kind == "xlsx":
            from .workbook import read_workbook

            return read_workbook(file, request, sheet, decimal, time_format)
        from .archives import load_mat, load_numpy
        from .variables import read_variables

        load = load_mat if kind == "mat" else load_numpy
        return read_variables(load(file), request, time_format)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from error.__cause__


def read_dataframe(
    frame: pd.DataFrame,
    inputs: Columns,
    outputs: Columns,
    time: Columns | None = None,
    *,
    reference: Columns | None = None,
) -> Record:
    """Read a record from a DataFrame with one row per sample.

    The columns are given as for `read_file`. `time` may also be the name of the index, or
    ``"index"``. Without `time`, an index of timestamps or durations serves as time.
    """
    from .frames import read_frame

    return read_frame(frame, Request.from_arguments(inputs, outputs, time, reference))


def index_period(signals: Sequence[Any]) -> float | None:
    """Check the indexes of the Series and DataFrames of one experiment, and return their step."""
    pandas = sys.modules.get("pandas")  # without it, no signal can be a pandas object
    kinds = (pandas.Series, pandas.DataFrame) if pandas else ()
    if not (indexes := [signal.index for signal in signals if isinstance(signal, kinds)]):
        return None
    from .frames import common_period

    return common_period(indexes)


def _format_of(file: Path) -> str:
    """Tell the format by content first: instruments often save plain text as .xls."""
    with file.open("rb") as stream:
        start = stream.read(128)
    suffix = file.suffix.lower()
    if not start:
        raise ValueError("The file is empty. Export the data again.")
    if start.startswith(b"MATLAB 7.3 MAT") or (suffix == ".mat" and start.startswith(b"\x89HDF")):
        raise ValueError(
            "MAT-files of version 7.3 (HDF5) are not supported. "
            "In MATLAB, save the variables again with save(filename, '-v7')."
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "Excel 97-2003 (.xls) and password-protected workbooks are not supported. "
            "Save the sheet as .xlsx without a password, or as CSV."
        )
    if start.startswith(b"MATLAB 5.0 MAT"):
        return "mat"
    if start.startswith(b"\x93NUMPY"):
        return "numpy"
    if start.startswith(b"PK\x03\x04") and suffix in (".xls", ".csv"):
        return "xlsx"
    if suffix in (".ods", ".xlsb", ".numbers"):
        raise ValueError(f"{suffix} files are not supported. Save the sheet as .xlsx or CSV.")
    if suffix in (".gz", ".bz2", ".xz", ".zip", ".7z", ".zst"):
        raise ValueError("The file is compressed. Unpack it first.")
    if suffix == ".mat" and b"\0" not in start:  # from save -ascii
        return "text"
    return _SUFFIXES.get(suffix, "text")
