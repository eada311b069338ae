"""Take columns from a pandas DataFrame."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._common import Array
from .columns import Column, Request, Signal, Table, locate, matches
from .limits import check_samples
from .times import time_step

_RTOL, _SPAN_TOL = 1e-14, 1e-12  # of a time and of the span: k / 10 and k * 0.1 are the same time


def frame_table(frame: pd.DataFrame, request: Request) -> Table:
    """Offer the columns of `frame`, and its index as time."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    return series_table(frame.columns, frame.index, lambda k: frame.iloc[:, k], request)


def series_table(
    labels: pd.Index, index: pd.Index, series: Callable[[int], pd.Series], request: Request
) -> Table:
    """Offer columns that `series` gives by their position, and their index as time."""
    check_samples(len(index))
    names = [_name(label) for label in labels]

    def signal(column: Column) -> Signal:
        labelled = matches(str(column), names)
        if isinstance(column, int) and labelled and column not in labelled:
            raise ValueError(
                f"{column} is a position, but also the label of the column at position "
                f"{labelled[0]}. Give labels as strings, such as '{column}'."
            )
        k = locate(column, names)
        return _signal(series(k), index, names[k])

    def clock(column: Column) -> Signal:
        if isinstance(column, str) and not matches(column, names):
            if levels := matches(column, [_name(label) for label in index.names]):
                return _signal(index.get_level_values(levels[0]), index)
            if column == "index":
                return _signal(index, index)
        return signal(column)

    def take(columns: Sequence[Column]) -> tuple[list[list[Signal]], list[Signal]]:
        times = [_signal(index, index)] if _is_time(index) else []
        return [[signal(c)] for c in columns], [clock(c) for c in request.time] or times

    return Table(names, take)


def common_period(indexes: Sequence[pd.Index]) -> float | None:
    """Check that the indexes agree, and return their step if they hold times."""
    first, *others = indexes
    for index in others:
        if len(index) != len(first):
            raise ValueError(
                f"The signals have {len(first)} and {len(index)} rows. Cut them to the same span."
            )
        if not first.equals(index) and (differ := _differences(_array(first), _array(index))).size:
            k = differ[0]
            raise ValueError(
                f"The signals' indexes differ: position {k} is {first[k]} in one and {index[k]} in "
                "another. Align them, or pass .to_numpy() to pair the samples by position."
            )
    return time_step([_signal(first, first)]) if len(first) > 1 and _is_time(first) else None


def _differences(ours: Array, theirs: Array) -> Array:
    if ours.dtype.kind == theirs.dtype.kind == "f":
        return np.flatnonzero(~np.isclose(ours, theirs, _RTOL, _SPAN_TOL * np.ptp(ours)))
    return np.flatnonzero(pd.Series(ours) != pd.Series(theirs))


def _is_time(index: pd.Index) -> bool:
    return index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex)


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(map(str, label)).strip()
    return "" if label is None else str(label).strip()


def _signal(values: pd.Series | pd.Index, index: pd.Index, name: str | None = None) -> Signal:
    label = "index" if name is None else f"column {name!r}"
    return Signal(name or "", _array(values), lambda k: f"Row {index[k]} (position {k}), {label}")


def _array(values: pd.Series | pd.Index) -> Array:
    series = pd.Series(values.to_flat_index() if isinstance(values, pd.MultiIndex) else values)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind in "mM":
        series = series.array.__arrow_array__().to_pandas(date_as_object=False)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)  # UTC has no daylight saving
    return series.to_numpy()
