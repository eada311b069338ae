"""Records from pandas DataFrames."""

import numpy as np
import pandas as pd
import pytest

from srgkit.files import index_period, read_dataframe


@pytest.fixture
def frame():
    return pd.DataFrame(
        {"t": [0, 0.5, 1], "Valve": [True, False, True], "y": pd.array([1, 2, 3], dtype="Int64")}
    )


def test_columns(frame):
    record = read_dataframe(frame, "valve", [2, "t"], "t")
    assert record.u.tolist() == [[1, 0, 1]]
    assert record.y.tolist() == [[1, 2, 3], [0, 0.5, 1]]
    assert (record.dt, record.output_names) == (0.5, ("y", "t"))
    assert read_dataframe(frame, 1, 2).dt is None


@pytest.mark.parametrize("time", [None, "index"])
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-31 01:59", periods=3, freq="min", tz="Europe/Berlin"),
        pd.timedelta_range(0, periods=3, freq="min"),
        pd.period_range("2024-01-01", periods=3, freq="min"),
    ],
)
def test_time_index(frame, index, time):
    assert read_dataframe(frame.set_index(index), "Valve", "y", time).dt == 60


def test_named_index(frame):
    assert read_dataframe(frame.set_index("t"), "Valve", "y", "t").dt == 0.5


def test_date_and_time_columns(frame):
    frame = frame.assign(
        day=pd.to_datetime(["2024-01-31", "2024-02-01", "2024-02-01"]),
        clock=["23:59:59", "00:00:00", "00:00:01"],
    )
    assert read_dataframe(frame, "Valve", "y", ["day", "clock"]).dt == 1


@pytest.mark.parametrize("missing", [[1, np.nan, 3], pd.array([1, None, 3]), ["1", None, "3"]])
def test_missing_sample(frame, missing):
    with pytest.raises(ValueError, match=r"Row b \(position 1\), column 'y': .* missing"):
        read_dataframe(frame.assign(y=missing).set_axis(list("abc")), "Valve", "y")


def test_gap_in_the_index(frame):
    with pytest.raises(ValueError, match=r"position 2\), index: there is a gap"):
        read_dataframe(frame.set_index(pd.to_timedelta([0, 1, 3], unit="s")), "Valve", "y")


def test_integer_labels_are_not_mistaken_for_positions(frame):
    frame.columns = [1, 2, 3]
    assert read_dataframe(frame, "2", "3").y.tolist() == [[1, 2, 3]]
    with pytest.raises(ValueError, match="labels as strings"):
        read_dataframe(frame, 1, 2)


def test_reference(frame):
    assert read_dataframe(frame, "Valve", "y").reference is None
    assert read_dataframe(frame, "Valve", "y", reference="t").reference.tolist() == [[0, 0.5, 1]]


MINUTES = pd.date_range("2024-03-31 01:58", periods=4, freq="min", tz="Europe/Berlin")


@pytest.mark.parametrize("arrow", [False, True])
@pytest.mark.parametrize(
    "index", [MINUTES, MINUTES.tz_convert(None), MINUTES - MINUTES[0]], ids=["tz", "utc", "span"]
)
def test_index_period(index, arrow):
    if arrow:
        pyarrow = pytest.importorskip("pyarrow")
        index = pd.Index(pd.arrays.ArrowExtensionArray(pyarrow.array(index)))
    u = pd.Series([1.0, 2, 3, 4], index)
    assert index_period([u, u.to_frame(), np.ones(4), None]) == 60
    assert read_dataframe(pd.DataFrame({"u": u, "y": -u}), "u", "y").dt == 60
    with pytest.raises(ValueError, match=r"position 2\), index: there is a gap"):
        index_period([u.iloc[[0, 1, 3]]])
    with pytest.raises(ValueError, match="indexes differ: position 0"):
        index_period([u.iloc[:-1], u.iloc[1:]])
    with pytest.raises(ValueError, match="indexes differ"):
        index_period([u, u.reset_index(drop=True)])
    with pytest.raises(ValueError, match="4 and 3 rows"):
        index_period([u, u.iloc[1:]])


def test_indexes_without_a_period():
    steps = np.arange(9)
    assert index_period([steps, steps]) is None
    assert index_period([pd.Series(steps), pd.Series(steps)]) is None
    assert index_period([pd.Series(steps, steps / 10), pd.Series(steps, steps * 0.1)]) is None
