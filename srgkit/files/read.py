"""Read an input/output record."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array
from .cells import to_numbers
from .columns import Column, Columns, Request, Signal, Table, as_columns
from .formats import naming, open_table
from .sampling import UnevenTimesError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Record:
    """Inputs and outputs. Unless read `as_logged`, they are evenly sampled and complete.

    Attributes
    ----------
    u, y, reference : ndarray, shape (channels, time)
        The signals. `reference` is None unless it was asked for.
    dt : float or None
        The mean time step: in seconds for timestamps, otherwise in the unit of the time column.
    input_names, output_names : tuple of str
        The names in the source, or ``u[0]``, ``y[0]``, ... where it has none.
    time : ndarray or None
        In place of `dt`, the times from the first row on, if they are uneven.
    """

    u: Array
    y: Array
    dt: float | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    reference: Array | None = None
    time: Array | None = None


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
    as_logged: bool = False,
) -> Record:
    r"""Read a record from a text, Excel, MATLAB, NumPy, Parquet, HDF5 or TDMS file.

    Parameters
    ----------
    path : str or path-like
        The file. What is read of it may have 256 MiB once unpacked, and 5,000,000 rows.
    inputs, outputs, reference : str, int or sequence of them
        Columns or variables, by name or by position counted from 0. `reference` is optional.
    time : str, int or a pair of them, optional
        The time column, or a date column and a time-of-day column.
    delimiter, decimal, encoding, sheet, time_format : optional
        What the file leaves in doubt: the character between fields (``" "`` for any run of
        spaces and tabs), the decimal mark, the encoding, the worksheet or the step of
        an LTspice run, and the `~datetime.datetime.strptime` format of the timestamps.
    as_logged : bool
        Whether to accept uneven times, and missing samples as NaN.

    Returns
    -------
    Record

    Raises
    ------
    ValueError
        If a column is unknown, a sample is missing, time is uneven or the file is ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("t;u;y\n0;1;2,5\n0,5;-1;3,5\n")
    >>> record = sk.files.read_file("log.csv", "u", "y", time="t")
    >>> record.y, record.dt
    (array([[2.5, 3.5]]), 0.5)
    """
    groups, clock = _checked(inputs, outputs, reference, time)
    if time_format is not None and time is None:
        raise ValueError("time_format needs a time column. Pass time= as well.")
    request = Request(sum(groups, ()), clock, delimiter, decimal, encoding, sheet, time_format)
    with naming(path):
        return _record(open_table(path, request), groups, as_logged, time_format)


def read_dataframe(
    frame: pd.DataFrame,
    inputs: Columns,
    outputs: Columns,
    time: Columns | None = None,
    *,
    reference: Columns | None = None,
    as_logged: bool = False,
) -> Record:
    """Read a record from a DataFrame.

    Parameters
    ----------
    frame : pandas.DataFrame
        One row for each sample.
    inputs, outputs, time, reference, as_logged
        As for `read_file`. `time` may also be the name of the index, or ``"index"``. Without
        it, an index of timestamps or durations serves as time.

    Returns
    -------
    Record

    Examples
    --------
    >>> import pandas as pd
    >>> sk.files.read_dataframe(pd.DataFrame({"u": [1, -1], "y": [2, 3]}), "u", "y").y
    array([[2., 3.]])
    """
    from .frames import frame_table

    groups, clock = _checked(inputs, outputs, reference, time)
    return _record(frame_table(frame, Request(sum(groups, ()), clock)), groups, as_logged)


def index_period(signals: Sequence[Any]) -> float | None:
    """Check that the indexes of pandas signals agree, and that their times have no gap.

    Parameters
    ----------
    signals : sequence
        The signals of one experiment. All but Series and DataFrames are ignored.

    Returns
    -------
    float or None
        The sampling period in seconds, if the index holds timestamps or durations.

    Examples
    --------
    >>> import pandas as pd
    >>> u = pd.Series([1, -1, 1], pd.date_range("2024-01-31", periods=3, freq="2s"))
    >>> sk.files.index_period([u, 2 * u])
    2.0
    """
    pandas = sys.modules.get("pandas")  # until it is imported, no signal is a pandas object
    kinds = (pandas.Series, pandas.DataFrame) if pandas else ()
    if not (indexes := [signal.index for signal in signals if isinstance(signal, kinds)]):
        return None
    from .frames import common_period

    return common_period(indexes)


def period_of(time: Any) -> float:
    """Return the step of a vector of times, or raise `UnevenTimesError`.

    Parameters
    ----------
    time : 1-D array
        Numbers, timestamps or durations.

    Returns
    -------
    float
        In seconds, unless the times are numbers.

    Examples
    --------
    >>> sk.files.period_of([0, 0.5, 1])
    0.5
    """
    from .times import time_step

    return time_step([Signal("time", np.asarray(time), lambda k: f"time[{k}]")])


def _checked(
    inputs: Columns, outputs: Columns, reference: Columns | None, time: Columns | None
) -> tuple[list[tuple[Column, ...]], tuple[Column, ...]]:
    """Return the columns of the inputs, the outputs and the reference, and those of time."""
    clock = () if time is None else as_columns(time, "time")
    if len(clock) > 2:
        raise ValueError("time takes one column, or two for a date and a time of day.")
    setpoints = () if reference is None else as_columns(reference, "reference")
    return [as_columns(inputs, "inputs"), as_columns(outputs, "outputs"), setpoints], clock


def _record(
    table: Table, groups: list[tuple[Column, ...]], as_logged: bool, time_format: str | None = None
) -> Record:
    from .times import time_step

    channels, clock = table.take(sum(groups, ()))
    taken = iter(channels)
    signals = [[signal for _ in group for signal in next(taken)] for group in groups]
    u, y, reference = (np.array([to_numbers(s, as_logged) for s in group]) for group in signals)
    dt = time = None
    try:
        dt = time_step(clock, time_format) if clock else None
    except UnevenTimesError as error:
        if not as_logged:
            raise
        time = error.times
    return Record(
        u,
        y,
        dt=dt,
        input_names=tuple(signal.name or f"u[{k}]" for k, signal in enumerate(signals[0])),
        output_names=tuple(signal.name or f"y[{k}]" for k, signal in enumerate(signals[1])),
        reference=reference if reference.size else None,
        time=time,
    )
