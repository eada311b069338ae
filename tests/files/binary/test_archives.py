"""MAT-files, NumPy archives and workbooks."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from srgkit.files import limits, read_file

T = np.arange(6) * 0.1
U = np.random.default_rng(0).standard_normal((2, 6))
Y = np.random.default_rng(1).standard_normal((1, 6))


@pytest.fixture(params=["mat", "npz"])
def save(request, tmp_path):
    def save(**variables):
        path = tmp_path / f"log.{request.param}"
        if request.param == "mat":
            savemat(path, variables, do_compression=True)
        else:
            np.savez_compressed(path, **variables)
        return path

    return save


def assert_clean(record):
    assert_array_equal(record.u, U)
    assert_array_equal(record.y, Y)
    assert record.dt == 0.1


@pytest.mark.parametrize("u", [U, U.T])
@pytest.mark.parametrize("y", [Y, Y.T, Y[0]])
def test_variables_in_either_orientation(save, u, y):
    record = read_file(save(U=u, y=y, t=T), "u", "y", "t")
    assert_clean(record)
    assert (record.input_names, record.output_names) == (("U[0]", "U[1]"), ("y",))


@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_columns_of_a_matrix(save, orient):
    path = save(data=orient(np.vstack([T, U, Y])), Ts=0.1)
    assert_clean(read_file(path, [1, 2], 3, 0))
    assert_clean(read_file(path, ["data[1]", "data[2]"], "data[3]", "Ts"))


def test_struct_fields(tmp_path):
    savemat(tmp_path / "log.mat", {"run": {"u": U, "y": Y, "t": T}})
    assert_clean(read_file(tmp_path / "log.mat", "run.u", "y", "t"))


def test_single_array(tmp_path):
    np.save(tmp_path / "log.npy", np.vstack([T, U, Y]).T)
    assert_clean(read_file(tmp_path / "log.npy", [1, 2], 3, 0))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"v": U}, "no variable 'u'. The variables are 'y', 'v'"),
        ({"u": U[:, :5]}, "differ in length"),
        ({"u": np.eye(6)}, "square"),
        ({"u": np.ones((2, 2, 6))}, "shape"),
        ({"u": np.where(np.arange(6) == 2, np.nan, T)}, "Sample 3 .* missing"),
        ({"u": T * 1j}, "Sample 2 .* real number"),
        ({"u": T.astype(object)}, "holds objects"),
    ],
)
def test_unusable_variables(save, variables, message):
    with pytest.raises(ValueError, match=message):
        read_file(save(y=Y, **variables), "u", "y")


def test_positions_need_one_matrix(save):
    with pytest.raises(ValueError, match="one matrix"):
        read_file(save(u=U, y=U), 0, 1)


def test_limit_applies_to_the_unpacked_size(save, monkeypatch):
    path = save(u=U, y=Y, other=np.zeros(10_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    assert path.stat().st_size < limits.MAX_BYTES
    with pytest.raises(ValueError, match="exceed the limit"):
        read_file(path, "other", "other")


def test_truncated_file(save):
    path = save(u=U, y=Y)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged"):
        read_file(path, "u", "y")


def test_damaged_hdf5_mat_file(tmp_path):
    pytest.importorskip("h5py")
    (tmp_path / "log.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512, b"\0"))
    with pytest.raises(ValueError, match=r"version 7\.3"):
        read_file(tmp_path / "log.mat", "u", "y")


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return workbook


@pytest.mark.parametrize(
    "times",
    [
        [0, 2, 4],
        [datetime.datetime(2024, 1, 31, 0, 0, s) for s in (0, 2, 4)],
        [datetime.time(10, 0, s) for s in (0, 2, 4)],
        [datetime.timedelta(seconds=s) for s in (0, 2, 4)],
    ],
)
def test_workbook(workbook, times):
    rows = zip([None] * 3, times, [1.234, 2, "3.5"], [0.1, True, 1e-300], strict=True)
    path = workbook(
        Notes=[["Operator", "Ann"]],
        Data=[["Step test"], [], [None, "t", "u", "y"], [None, "s", "V", "V"], *rows],
    )
    for columns in [("u", "y", "t"), (2, 3, 1)]:
        record = read_file(path, *columns)
        assert record.u.tolist() == [[1.234, 2, 3.5]]
        assert record.y.tolist() == [[0.1, 1, 1e-300]]
        assert record.dt == 2


def test_choice_of_sheet(workbook):
    path = workbook(A=[["u", "y"], [1, 2], [3, 4]], B=[["u", "y"], [5, 6], [7, 8]])
    assert read_file(path, "u", "y", sheet="b").u.tolist() == [[5, 7]]
    assert read_file(path, "u", "y", sheet=1).u.tolist() == [[1, 3]]
    with pytest.raises(ValueError, match=r"'A', 'B' .* sheet="):
        read_file(path, "u", "y")
    with pytest.raises(ValueError, match="no sheet 'C'"):
        read_file(path, "u", "y", sheet="C")


@pytest.mark.parametrize("row", [[], [1], [1, "#DIV/0!"], [1, "=A3"]])
def test_missing_cell_in_a_workbook(workbook, row):
    with pytest.raises(ValueError, match="Sheet 'A': Row 3"):
        read_file(workbook(A=[["u", "y"], [1, 2], row, [3, 4]]), "u", "y")
