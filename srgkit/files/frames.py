"""Read a record from a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .limits import check_samples
from .names import locate, matches
from .record import Channel, Column, Record, Request
from .times import step_of_array, step_of_text
from .values import Place, as_text, from_array


def read_frame(frame: pd.DataFrame, request: Request) -> Record:
    """Take the requested columns from `frame`."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    names = [_name(label) for label in frame.columns]
    index = frame.index

    def position(column: Column) -> int:
        labelled = matches(str(column), names)
        if isinstance(column, int) and labelled and column not in labelled:
            raise ValueError(
                f"{column} is a position, but also the label of the column at position "
                f"{labelled[0]}. Give labels as strings, such as '{column}'."
            )
        return locate(column, names)

    def place(name: str) -> Place:
        return lambda k: f"Row {index[k]} (position {k}), {name}"

    def channel(column: Column) -> Channel:
        k = position(column)
        return names[k], from_array(_array(frame.iloc[:, k]), place(f"column {names[k]!r}"))

    def clock(column: Column) -> tuple[NDArray[Any], str]:
        if isinstance(column, str) and not matches(column, names):
            if levels := matches(column, [_name(label) for label in index.names]):
                return _array(index.get_level_values(levels[0])), "index"
            if column == "index":
                return _array(index), "index"
        k = position(column)
        return _array(frame.iloc[:, k]), f"column {names[k]!r}"

    check_samples(len(frame))
    inputs = [channel(column) for column in request.inputs]
    outputs = [channel(column) for column in request.outputs]
    clocks = [clock(column) for column in request.time]
    if not clocks and _is_time(index):
        clocks = [(_array(index), "index")]

    dt = None
    if len(clocks) == 1:
        dt = step_of_array(clocks[0][0], place(clocks[0][1]))
    elif clocks:
        (dates, _), (times, name) = clocks
        days = as_text(dates.astype("datetime64[D]") if dates.dtype.kind == "M" else dates)
        dt = step_of_text([f"{d} {t}" for d, t in zip(days, times, strict=True)], place(name))
    return Record.from_channels(inputs, outputs, [channel(c) for c in request.reference], dt)


def common_period(indexes: Sequence[pd.Index]) -> float | None:
    """Check that the indexes agree, and return their step if they hold times."""
    first = indexes[0]
    labels = _array(first)
    for index in indexes[1:]:
        if len(index) != len(first):
            raise ValueError(
                f"The signals have {len(first)} and {len(index)} rows. Cut them to the same span."
            )
        if not first.equals(index) and (differ := _differences(labels, _array(index))).size:
            k = differ[0]
            raise ValueError(
                f"The signals' indexes differ: position {k} is {first[k]} in one and {index[k]} in "
                "another. Align them, or pass .to_numpy() to pair the samples by position."
            )
    if len(first) < 2 or not _is_time(first):
        return None
    return step_of_array(labels, lambda k: f"Row {first[k]} (position {k}), index")


def _differences(ours: NDArray[Any], theirs: NDArray[Any]) -> NDArray[Any]:
    if ours.dtype.kind == theirs.dtype.kind == "f":  # k / 10 and k * 0.1 are the same time
        return np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-14, atol=1e-12 * np.ptp(ours)))
    return np.flatnonzero(pd.Series(ours) != pd.Series(theirs))


def _is_time(index: pd.Index) -> bool:
    return index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex)


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(map(str, label)).strip()
    return "" if label is None else str(label).strip()


def _array(values: pd.Series | pd.Index) -> NDArray[Any]:
    series = pd.Series(values.to_flat_index() if isinstance(values, pd.MultiIndex) else values)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind in "mM":
        series = series.array.__arrow_array__().to_pandas(date_as_object=False)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)  # UTC has no daylight saving
    array: NDArray[Any] = series.to_numpy()
    return array
