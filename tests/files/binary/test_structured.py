"""Struct arrays, HDF5, MAT-files of version 7.3, Parquet and TDMS."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from srgkit.files import limits, read_file

T = np.arange(8) / 10
U, Y = np.random.default_rng(0).standard_normal((2, 8))


def assert_clean(record, dt=0.1):
    assert_array_equal(record.u, [U])
    assert_array_equal(record.y, [Y])
    assert record.dt == dt


def structs(*entries):
    return np.array([tuple(e.values()) for e in entries], [(name, object) for name in entries[0]])


def save_7_3(path, variables):
    """Write the layout of MATLAB's ``save -v7.3``, in which arrays are transposed."""
    h5py = pytest.importorskip("h5py")

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, content in value.items():
                write(node, field, content)
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value] or [0, 0], np.uint16)
            node, kind = group.create_dataset(name, data=codes), "char"
            if not value:
                node.attrs["MATLAB_empty"] = 1
        elif np.asarray(value).dtype.names:
            node, kind = group.create_group(name), "struct"
            pool = file.require_group("#refs#")
            for field in value.dtype.names:
                links = [[write(pool, str(len(pool)), content).ref] for content in value[field]]
                node.create_dataset(field, data=links, dtype=h5py.ref_dtype)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[savemat, save_7_3])
def mat(request, tmp_path):
    def mat(**variables):
        request.param(tmp_path / "log.mat", variables)
        return tmp_path / "log.mat"

    return mat


def test_dspace(mat):
    signals = structs({"Name": "drive", "Data": U}, {"Name": "speed", "Data": Y})
    path = mat(rec={"X": {"Name": "", "Data": T}, "Y": signals})
    assert_clean(read_file(path, "rec.Y.Data[0]", "rec.Y.Data[1]", "rec.X.Data"))
    assert_clean(record := read_file(path, "drive", "Speed", "X.Data"))
    assert record.input_names == ("drive",)
    with pytest.raises(ValueError, match="The variables are 'drive', 'speed'"):
        read_file(path, "drive", "torque")


@pytest.mark.parametrize(
    "names",
    [
        [{"Name": "Out1", "Path": f"Model Root/{block}"} for block in ("Drive", "Speed")],
        [{"Name": f'"Model Root"/"{block}"/"Out1"'} for block in ("Drive", "Speed")],
    ],
)
def test_dspace_signals_of_one_name(mat, names):
    path = mat(rec={"Y": structs(names[0] | {"Data": U}, names[1] | {"Data": Y})})
    assert_clean(read_file(path, "Drive/Out1", "Model Root/Speed/Out1"), None)
    with pytest.raises(ValueError, match=r"several variables .*Drive/Out1.*Speed/Out1"):
        read_file(path, "Out1", "Speed/Out1")


def test_simulink(mat):
    both = np.column_stack([U, Y])
    signals = structs(
        {"values": U[:, None], "label": "drive"},
        {"values": Y[None, None], "label": "<speed>"},
        {"values": both, "label": "bus"},
    )
    path = mat(Scope={"time": T[:, None], "signals": signals, "blockName": "rig/Scope"})
    assert_clean(read_file(path, "Scope.signals.values[0]", "Scope.signals.values[1]", "time"))
    assert_clean(read_file(path, "drive", "speed", "Scope.time"))
    assert_clean(read_file(path, "bus[0]", "Scope.signals.values[2][1]", "time"))
    assert_array_equal(read_file(path, "drive", "speed", reference="bus").reference, both.T)


def test_one_struct_for_each_sample(mat):
    path = mat(log=structs(*({"u": u, "y": y} for u, y in zip(U, Y, strict=True))), Ts=0.1, fs=10)
    assert_clean(read_file(path, "u", "y", "Ts"))
    with pytest.warns(UserWarning, match="looks like a rate"):
        read_file(path, "u", "y", "fs")


def test_struct_arrays_do_not_hide_plain_variables(mat):
    other = structs({"Name": "u", "Data": np.eye(3)}, {"Name": "y", "Data": -Y})
    path = mat(run={"u": U, "y": Y}, data=np.column_stack([U, Y]), other=other)
    assert_clean(read_file(path, "u", "y"), None)
    assert_clean(read_file(path, 0, 1), None)


def write_hdf5(path, u, y):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, values in {"run 1/u": u, "run 1/y": y, "t": np.arange(len(u)) / 10}.items():
            file.create_dataset(name, data=values, compression="gzip")


def write_7_3(path, u, y):
    save_7_3(path, {"u": u, "y": y, "t": np.arange(len(u)) / 10})


def write_parquet(path, u, y):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"t": np.arange(len(u)) / 10, "u": u, "y": y, "note": "ok"}).to_parquet(path)


def write_tdms(path, u, y, steps=(None, None)):
    nptdms = pytest.importorskip("nptdms")
    channels = [
        nptdms.ChannelObject("Rig", name, values, {"wf_increment": step} if step else {})
        for name, values, step in zip(
            "uyt", (u, y, np.arange(len(u)) / 10), (*steps, None), strict=True
        )
    ]
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment(channels)


FORMATS = {
    "log.h5": (write_hdf5, "HDF5", "h5py"),
    "log.mat": (write_7_3, "7.3", "h5py"),
    "log.parquet": (write_parquet, "Parquet", "pyarrow"),
    "log.tdms": (write_tdms, "TDMS", "nptdms"),
}


@pytest.fixture(params=FORMATS)
def path(request, tmp_path):
    FORMATS[request.param][0](tmp_path / request.param, U, Y)
    return tmp_path / request.param


def test_format_is_told_by_content(path):
    assert_clean(read_file(path, "u", "y", "t"))
    assert_clean(read_file(path.rename(path.with_suffix(".dat")), "u", "y"), None)


def test_without_the_extra(path, monkeypatch):
    _, kind, library = FORMATS[path.name]
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"{kind}.*pip install {library}\."):
        read_file(path, "u", "y")


@pytest.mark.parametrize("share", [0.1, 0.5, 0.97])
def test_truncated(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{path.name}: .*damaged.*{FORMATS[path.name][1]}"):
        read_file(path, "u", "y")


def test_missing_sample(path):
    path.unlink()
    FORMATS[path.name][0](path, U, np.where(T == 0.2, np.nan, Y))
    with pytest.raises(ValueError, match=r"(Sample 3|position 2).* missing"):
        read_file(path, "u", "y")


def test_row_limit(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_ROWS", 7)
    with pytest.raises(ValueError, match="exceed the limit of 7 rows"):
        read_file(path, "u", "y")


def test_small_files_that_unpack_to_too_much(tmp_path, monkeypatch):
    with pytest.importorskip("h5py").File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("u", (10**12,), float, chunks=(100,))
    with pytest.raises(ValueError, match="exceed the limit"):
        read_file(tmp_path / "log.h5", "u", "u")
    pytest.importorskip("pyarrow")
    pd.DataFrame({"u": np.zeros(50_000)}).to_parquet(tmp_path / "log.parquet")
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="exceed the limit"):
        read_file(tmp_path / "log.parquet", "u", "u")


def test_hdf5_paths_tables_and_text(tmp_path):
    stamps = [f"2024-01-31 10:00:0{k}" for k in range(8)]
    with (h5py := pytest.importorskip("h5py")).File(tmp_path / "log.h5", "w") as file:
        file["a/u"], file["b/u"], file["stamps"] = U, -U, stamps
        columns = [("y", float), ("note", h5py.string_dtype())]
        file["table"] = np.array([(y, "ok") for y in Y], columns)
        file["a/again"] = file["a"]
    for name in ("a.u", "a/u", "/a/u"):
        assert_clean(read_file(tmp_path / "log.h5", name, "y", "stamps"), 1)
    with pytest.raises(ValueError, match="several variables"):
        read_file(tmp_path / "log.h5", "u", "y")


@pytest.mark.parametrize("name", ["link", "raw", "virtual"])
def test_hdf5_reads_no_other_file(tmp_path, name):
    write_hdf5(other := tmp_path / "other.h5", U, Y)
    with (h5py := pytest.importorskip("h5py")).File(tmp_path / "log.h5", "w") as file:
        file["u"], file["link"] = U, h5py.ExternalLink(other, "t")
        file.create_dataset("raw", (8,), "u1", external=[(str(other), 0, 8)])
        layout = h5py.VirtualLayout((8,), float)
        layout[:] = h5py.VirtualSource(other, "t", (8,))
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(ValueError, match="not loaded"):
        read_file(tmp_path / "log.h5", "u", name)


def test_parquet_index_and_text(tmp_path):
    pytest.importorskip("pyarrow")
    index = pd.date_range("2024-01-31", periods=8, freq="100ms", tz="Europe/Berlin")
    frame = pd.DataFrame({"u": U, "y": Y, "stamp": index.strftime("%d.%m.%Y %X.%f")}, index)
    frame.to_parquet(tmp_path / "log.parquet")
    assert_clean(read_file(tmp_path / "log.parquet", 0, 1))
    assert_clean(read_file(tmp_path / "log.parquet", "u", "y", "stamp"))


def test_tdms_waveforms_bring_their_step(tmp_path):
    write_tdms(tmp_path / "same.tdms", U, Y, (0.002, 0.002))
    assert_clean(read_file(tmp_path / "same.tdms", "Rig/u", "Rig.y"), 0.002)
    write_tdms(tmp_path / "mixed.tdms", U, Y, (0.002, 0.004))
    with pytest.raises(ValueError, match="differ in their steps"):
        read_file(tmp_path / "mixed.tdms", "u", "y")
