"""The same record, as other programs and other settings write it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import srgkit as sk
from srgkit.files import limits, read_file

COUNT = 400
U, Y = np.random.default_rng(0).standard_normal((2, COUNT))


def assert_whole(record, dt=None):
    assert_array_equal(record.u, [U])
    assert_array_equal(record.y, [Y])
    assert dt is None or record.dt == pytest.approx(dt, rel=1e-9)


# Only what is asked for is read


def test_parquet_with_nested_and_large_columns(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    others = {"meta": [{"a": str(k)} for k in range(COUNT)], "tags": [["a", "b"]] * COUNT}
    noise = [np.random.default_rng(k).bytes(500) for k in range(COUNT)]
    frame = pd.DataFrame({**others, "blob": noise, "u": U, "y": Y})
    frame.to_parquet(path := tmp_path / "log.parquet", row_group_size=100)
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    assert_whole(read_file(path, "u", "y"))
    assert_whole(read_file(path, 3, 4))
    with pytest.raises(ValueError, match="'meta' is nested"):
        read_file(path, "u", "meta")


def test_npz_with_a_large_array(tmp_path, monkeypatch):
    np.savez(path := tmp_path / "log.npz", u=U, y=Y, video=np.ones((30, 30, 30)))
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    assert_whole(read_file(path, "u", "y"))


def test_hdf5_with_links_and_unreadable_datasets(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "log.h5", "w") as file:
        file["raw/a"], file["raw/b"], file["raw/both"] = U, Y, np.column_stack([U, Y])
        file["u"], file["raw/y"] = h5py.SoftLink("/raw/a"), h5py.SoftLink("./b")
        file["latest"], file["gone"] = h5py.SoftLink("raw"), h5py.SoftLink("/nowhere")
        file["ring"], file["far"] = h5py.SoftLink("/ring"), h5py.ExternalLink(path, "raw")
        file["by_far"] = h5py.SoftLink("/far/a")
        file.create_dataset("video", (400, 1000, 1000), "u1", chunks=True)
        for name, size in (("short", 10), ("long", 1000)):
            options = {"chunks": (size,), "compression": 32001, "allow_unknown_filter": True}
            packed = file.create_dataset(name, (size,), "f8", **options)
            packed.id.write_direct_chunk((0,), b"x" * 40)
        file["table"] = np.rec.fromarrays([U, Y], names="drive,speed")
    for columns in (("u", "y"), ("latest/a", "latest/y"), (0, 1), ("drive", "speed")):
        assert_whole(read_file(path, *columns))
    for name in ("short", "long"):
        with pytest.raises(ValueError, match="hdf5plugin"):
            read_file(path, name, name)
    for name in ("gone", "ring", "by_far"):
        with pytest.raises(ValueError, match="not loaded"):
            read_file(path, "u", name)


# TDMS

STEP = {"wf_increment": 0.01}
NOON = np.datetime64("2024-01-31T12:00:00", "us")


@pytest.fixture
def tdms(tmp_path):
    nptdms = pytest.importorskip("nptdms")

    def write(of_u, of_y, u=U, y=Y, **others):
        channels = {"u": (u, of_u), "y": (y, of_y), **others}
        with nptdms.TdmsWriter(str(tmp_path / "log.tdms"), "a") as writer:
            writer.write_segment([nptdms.ChannelObject("g", n, *c) for n, c in channels.items()])
        return tmp_path / "log.tdms"

    return write


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ({"wf_start_offset": 0.0}, {"wf_start_offset": 0.05}),
        ({"wf_start_offset": -0.05}, {}),
        ({"wf_start_time": NOON}, {"wf_start_time": NOON + np.timedelta64(50, "ms")}),
    ],
)
def test_waveforms_that_start_apart_are_aligned(tdms, early, late):
    path = tdms(STEP | early, STEP | late, np.append(np.zeros(5), U), np.append(Y, np.zeros(5)))
    with pytest.warns(sk.SRGWarning, match="starts 5 samples before"):
        assert_whole(read_file(path, "u", "y"), 0.01)


def test_waveforms_with_a_skew_or_no_common_span(tdms):
    other = {"other": (Y, STEP | {"wf_start_offset": 60.0})}
    path = tdms(STEP, STEP | {"wf_start_offset": 0.004}, **other)
    with pytest.warns(sk.SRGWarning, match="within 0.4 of a step"):
        assert_whole(read_file(path, "u", "y"))
    with pytest.raises(ValueError, match="share no span"):
        read_file(path, "u", "other")


def scale(kind, slope=2.0):
    numbers = {"NI_Scale[0]_Linear_Slope": slope, "NI_Scale[0]_Linear_Y_Intercept": 0.0}
    return {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": kind, **numbers}


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (STEP, {"wf_increment": 0.1}, "step of 'g.y' changes from 0.01 to 0.1"),
        (scale("Linear"), scale("Linear", 3.0), "scale of 'g.y' changes"),
        (scale("Reciprocal"), {}, r"cannot apply their scale \(Reciprocal\)"),
    ],
)
def test_a_channel_that_would_be_misread_is_refused(tdms, first, second, words):
    tdms(STEP, first)
    path = tdms(STEP, second)
    with pytest.raises(ValueError, match=words):
        read_file(path, "u", "y")
    assert read_file(path, "u", "u").dt == 0.01


def test_segments_that_follow_on_and_a_pause(tdms):
    for start in (0, 200):
        own = STEP | {"wf_start_offset": start / 100}
        path = tdms(own, own | scale("Linear"), U[start:][:200], Y[start:][:200] / 2)
    assert_whole(read_file(path, "u", "y"), 0.01)
    tdms(*[STEP | {"wf_start_offset": 60.0}] * 2)
    with pytest.warns(sk.SRGWarning, match="has a pause"):
        read_file(path, "u", "y")


# Workbooks


@pytest.mark.parametrize("year", [1900, 1904])
@pytest.mark.parametrize("hours", [1, 6])
def test_a_sheet_whose_clock_passes_midnight(tmp_path, year, hours):
    book = openpyxl.Workbook()
    if year == 1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append(["t", "u", "y"])
    for k in range(200):
        book.active.append([0.875 + hours * k / 24, k, -k])
        book.active.cell(k + 2, 1).number_format = "h:mm:ss"
    book.save(tmp_path / "log.xlsx")
    assert read_file(tmp_path / "log.xlsx", "u", "y", "t").dt == pytest.approx(3600 * hours)
