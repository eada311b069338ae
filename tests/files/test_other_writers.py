"""The same record, as other programs and other settings write it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import srgkit as sk
from srgkit.files import limits, read_file, read_response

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


# Times

K = np.arange(COUNT)
TENTHS = pd.to_timedelta((K - 5) * 100, unit="ms")
STAMPS = pd.date_range("2024-03-31 01:58", periods=COUNT, freq="s", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        (17 * 10**17 + 1000 * K, 1000),
        (17 * 10**17 + 10 * K, 10),
        ([f"1700000000.{k:07d}" for k in K], 1e-7),
        (TENTHS, 0.1),
        (TENTHS - pd.Timedelta(days=2), 0.1),
        (pd.to_timedelta(K, unit="D"), 86400),
        (pd.to_timedelta(K, unit="us"), 1e-6),
        ([str(each.to_pytimedelta()) for each in TENTHS], 0.1),
        ([str(each.to_pytimedelta()) for each in TENTHS * 36000], 3600),
        ([each.isoformat() for each in TENTHS], 0.1),
        (STAMPS, 1),
        (pd.date_range("2024-01-31", periods=COUNT, freq="250ns"), 2.5e-7),
    ],
)
def test_times_as_pandas_and_python_write_them(tmp_path, times, dt):
    pd.DataFrame({"t": times, "u": U, "y": Y}).to_csv(tmp_path / "log.csv", index=False)
    assert_whole(read_file(tmp_path / "log.csv", "u", "y", "t"), dt)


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


@pytest.mark.parametrize("encoding", ["cp1253", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("halves", [("πμ", "μμ"), ("π.μ.", "μ.μ."), ("a. m.", "p. m.")])
@pytest.mark.parametrize("names", [("Χρόνος", "Είσοδος", "Έξοδος"), ("t", "u", "y")])
def test_greek_windows(tmp_path, encoding, halves, names):
    stamps = pd.date_range("2024-03-15 11:58", periods=COUNT, freq="s")
    times = [f"{t:%d/%m/%Y %I:%M:%S} {halves[t.hour // 12]}" for t in stamps]
    frame = pd.DataFrame(dict(zip(names, (times, U, Y), strict=True)))
    frame.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False, encoding=encoding)
    for columns in ((1, 2, 0), (*names[1:], names[0])):
        record = read_file(tmp_path / "log.csv", *columns)
        assert_whole(record, 1)
        assert record.output_names == names[2:]


# LTspice

HERTZ = np.geomspace(1, 1e4, 9)
LAG = 1 / (1 + 1j * HERTZ / 100)


def polar(z):
    return f"({20 * np.log10(abs(z)):.14e}dB,{np.degrees(np.angle(z)):.14e}°)"


def cartesian(z):
    return f"{z.real:.14e},{z.imag:.14e}"


def rows(spell, *traces):
    cells = zip(map("{:.14e}".format, HERTZ), *(map(spell, t) for t in traces), strict=True)
    return "".join("\t".join(row) + "\r\n" for row in cells)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le", "mac_roman"])
@pytest.mark.parametrize("spell", [polar, cartesian])
def test_ltspice_sweeps(tmp_path, spell, encoding):
    path = tmp_path / "ac.txt"
    path.write_bytes(("Freq.\tV(out)/V(in)\r\n" + rows(spell, LAG)).encode(encoding))
    assert_allclose(read_response(path), [2 * np.pi * HERTZ, LAG])

    path.write_bytes(("Freq.\tV(gain)\tV(fb)\r\n" + rows(spell, LAG, -LAG)).encode(encoding))
    with pytest.raises(ValueError, match=r"real='V\(gain\)'"):
        read_response(path)
    for choice in ({"real": "V(fb)"}, {"magnitude": "V(fb)", "phase": "V(fb)"}):
        assert_allclose(read_response(path, **choice)[1], -LAG)


def test_ltspice_steps(tmp_path):
    steps = [f"Step Information: R={k}K  (Step: {k}/2)\r\n" + rows(polar, k * LAG) for k in (1, 2)]
    (path := tmp_path / "ac.txt").write_bytes(f"Freq.\tV(out)\r\n{''.join(steps)}".encode("cp1252"))
    with pytest.raises(ValueError, match=r"2 steps of a run, from 'R=1K' to 'R=2K'.*sheet="):
        read_response(path)
    for step in ("R=2K", 1):
        assert_allclose(read_response(path, sheet=step)[1], 2 * LAG)
    path.write_text(path.read_text("cp1252").replace("dB", "", 1).replace(",", ";", 1))
    with pytest.raises(ValueError, match=r"Row 3: .* Export the traces again"):
        read_response(path, sheet=0)


def test_an_ltspice_transient(tmp_path):
    body = "".join(f"{k / 10}\t{u}\t{y}\n" for k, u, y in zip(K, U, Y, strict=True))
    (tmp_path / "tran.txt").write_text(
        f"time\tV(in)\tV(out)\nStep Information: C=1n  (Run: 1/1)\n{body}"
    )
    assert_whole(read_file(tmp_path / "tran.txt", "V(in)", "V(out)", "time"), 0.1)
