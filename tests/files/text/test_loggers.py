"""What instruments, serial monitors and interrupted loggers write."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from srgkit import SRGWarning
from srgkit.files import read_dataframe, read_file

U = [1, -1, 1, 1, -1, -1, 1, -1]
Y = [0.1, 0.55, -0.2, 0.4, 0.7, -0.15, -0.6, 0.2]


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(text.encode())
        return read_file(path, *(columns or ("u", "y")), **options)

    return read


def rows(form):
    return "".join(form.format(k=k, u=float(U[k]), y=Y[k]) + "\n" for k in range(8))


def assert_clean(record, dt=None):
    assert (record.u.tolist(), record.y.tolist(), record.dt) == ([U], [Y], dt)


@pytest.mark.parametrize("columns", [("u", "y"), (0, 1)])
@pytest.mark.parametrize(
    "text",
    [
        "12:00:00.000 -> u,y\n" + rows("12:00:00.{k}00 -> {u},{y}"),
        "12:00:00:000 -> u; y\n" + rows("12:00:00:{k}00 -> {u}; {y}"),
        "[2024-01-31 12:00:00.000] u,y\n" + rows("[2024-01-31 12:00:0{k}.000] {u},{y}"),
        rows("u:{u},y:{y}"),
        rows("u:{u} y:{y}"),
        rows("u={u};y={y};"),
        rows("u:{u}\ty:{y}\r"),
        rows("12:00:00.{k}00 -> u:{u},y:{y}"),
        "Booting v1.2\n.0,y:9\n" + rows("u:{u},y:{y}") + "Done\n",
    ],
)
def test_serial_monitors(read, text, columns):
    assert_clean(read(text, *columns))


def test_cells_between_spaces_keep_their_positions(read):
    labelled, stamped = rows("u: {u} y: {y}"), rows("12:00:00.{k}00 -> {u} {y}")
    assert_clean(read(labelled))
    assert_clean(read(labelled, 1, 3))
    assert_clean(read(stamped, 2, 3, 0), 0.1)


def test_labelled_time(read):
    assert_clean(read(rows("t = {k}, u = {u}, y = {y}"), "u", "y", "t"), 1)


@pytest.mark.parametrize("damaged", ["u:1.0", "y:0.4,u:1.0", "u:1.0,y:nan", "u:1.0,y0.4"])
def test_damaged_labelled_line(read, damaged):
    with pytest.raises(ValueError, match="Row 4"):
        read(rows("u:{u},y:{y}").replace("u:1.0,y:0.4", damaged))


@pytest.mark.parametrize(
    "text",
    [
        "Rig export\n\n    Time    speed drive input \n" + rows("{k:8.2f}{y:9.3f}{u:9.3f}"),
        "Time of day speed  drive input\n" + rows("{k:<12.2f}{y:<7.2f}{u:.3f}"),
        "Time speed Drive Input (V)\n" + rows("{k} {y} {u}"),
    ],
)
def test_names_with_spaces(read, text):
    assert_clean(read(text, "drive input", "speed"))


def test_header_that_cannot_be_split(read):
    with pytest.raises(ValueError, match=r"Row 1.* quotes"):
        read("Time of day speed drive input\n" + rows("{k} {y} {u}"), "drive input", "speed")


LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t8\t8\t\nDate\t2020/01/02\t2020/01/02\t\n"
    "Time\t10:00:00,5\t10:00:00,5\t\nY_Unit_Label\tVolts\tm/s^2\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.002000\t0.002000\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tdrive\tspeed\tComment\n" + rows("\t{u:.6f}\t{y:.6f}")
)


@pytest.mark.parametrize("mark", ".,")
def test_labview_without_times(read, mark):
    text = LABVIEW.replace(".", mark)
    assert_clean(read(text, 1, 2))
    assert_clean(read(text, "drive", "speed", "X_Value"), 0.002)
    with pytest.raises(ValueError, match=r"'X_Value' is empty.* dt="):
        read(text.replace("Delta_X", "Gain"), 1, 2, 0)


@pytest.mark.parametrize(
    "head",
    [
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e-03,5.0e-05\n",
        "Sample Interval,5e-05,s\nIndex,CH1,CH2,\n",
    ],
)
def test_counter_with_a_stated_step(read, head):
    text = head + rows("{k},{u:.2e},{y:.2e},")
    assert_clean(read(text, "CH1", "CH2", 0), 5e-5)
    with pytest.raises(ValueError, match=r"Row 6.* gap"):
        read(text.replace("3,1.00e+00,4.00e-01,\n", ""), "CH1", "CH2", 0)


def test_stated_step_leaves_real_times_alone(read):
    assert_clean(read("Increment,5\nt,u,y\n" + rows("{k},{u},{y}"), "u", "y", "t"), 1)


@pytest.mark.parametrize("rest", ["", "4"])
def test_column_that_holds_the_step(read, rest):
    text = '"u","y","Ts",\n' + rows("{u},{y}," + rest + ",").replace(",,", ",4,", 1)
    assert_clean(read(text, "u", "y", "Ts"), 4)
    frame = pd.DataFrame({"u": U, "y": Y, "dt": [4] + [float(rest or "nan")] * 7})
    assert_clean(read_dataframe(frame, "u", "y", "dt"), 4)
    with pytest.raises(ValueError, match="dt=1/4"):
        read(text.replace("Ts", "fs"), "u", "y", "fs")
    with pytest.raises(ValueError, match="dt="):
        read(text.replace("Ts", "t"), "u", "y", "t")
    with pytest.raises(ValueError, match=r"Row 4: .* may be missing"):
        read(text.replace("1.0,-0.2," + rest, ",,"), "u", "y", "Ts")


@pytest.mark.parametrize(
    ("form", "last"),
    [("50{k}.25", "5"), ("50{k}.20", "508.2"), ("{k}.50e+02", "8.50e+0"), ("102{k}", "10")],
)
def test_cut_last_line_is_left_out(read, form, last):
    text = "t,u,y\n" + rows("{k},{u}," + form) + "8,1.0," + last
    with pytest.warns(SRGWarning, match="Row 10: .* no line end.* left out") as caught:
        record = read(text, "u", "y", "t")
    assert record.y.tolist() == [[float(form.format(k=k)) for k in range(8)]]
    assert (record.dt, caught[0].filename) == (1, __file__)
    assert read(text + "\n").y.size == read(text, "t", "u").y.size == 9


@pytest.mark.parametrize("last", ["8", "8,1.", "8,1.0,", "8,1.0,-", "8,1.0,5.1e-"])
def test_last_line_that_breaks_off(read, last):
    text = "t,u,y\n" + rows("{k},{u},{y}") + last
    with pytest.warns(SRGWarning, match="Row 10: .* left out"):
        assert_clean(read(text, "u", "y", "t"), 1)
    with pytest.raises(ValueError, match="Row 10"):
        read(text + "\n")


def test_whole_last_line_needs_no_line_end(read):
    assert_clean(read("u,y\n" + rows("{u},{y}").rstrip()))
    assert_clean(read("u,y\n" + rows("{u},{y:.3f}").rstrip()))
    assert read("u,y\n" + rows("{u},1{k}") + "1,9").y[0, -1] == 9
    with pytest.warns(SRGWarning, match="read as it is"):
        assert read("u,y\n" + rows("{u},{k}.25") + "1,8.5").y[0, -1] == 8.5


def test_nul_bytes(read):
    assert_clean(read("u,y,tag\n" + rows("{u},{y},ok\0\0")))
    assert_clean(read("tag,u,y\n" + rows("\0,{u},{y}") + "\0" * 500))
    long = "u,y,tag\n" + rows("{u},{y},a\0b") * 50
    assert read(long).y.tolist() == [Y * 50]
    with pytest.raises(ValueError, match="Row 3, column 'y'"):
        read(long.replace("0.55", "0.5\x005"))


def timed(times, form):
    return "t,u,y\n" + "".join(f"{t:{form}},1,2\n" for t in times)


@pytest.mark.parametrize(
    ("step", "count", "form", "start"),
    [
        (0.0658, 8, ".2f", 0),
        (1 / 300, 3000, ".3f", 0),
        (1 / 600, 3000, ".3f", -2),
        (1 / 128, 3000, ".3f", 1.7e9),
        (1 / 30, 6000, ".5g", 0),
        (2.5, 400, ".0f", 0.3),
    ],
)
def test_rounded_times(read, step, count, form, start):
    times = start + step * np.arange(count)
    dt = read(timed(times, form), "u", "y", "t").dt
    assert dt == pytest.approx(step, rel=0.5 / count)
    with pytest.raises(ValueError, match="Row"):
        read(timed(np.delete(times, count // 2), form), "u", "y", "t")


def test_gap_among_rounded_times_is_named(read):
    with pytest.raises(ValueError, match=r"Row 52, .* gap"):
        read(timed(np.delete(np.arange(100) * 0.0658, 50), ".2f"), "u", "y", "t")


def test_change_of_rate_is_no_rounding(read):
    with pytest.raises(ValueError, match="Row"):
        read(timed(np.cumsum([0.06] * 50 + [0.07] * 50), ".2f"), "u", "y", "t")


def test_times_coarser_than_the_step_warn(read):
    with pytest.warns(SRGWarning, match="times repeat"):
        dt = read(timed(np.arange(1000) / 10 + 0.01, ".0f"), "u", "y", "t").dt
    assert dt == pytest.approx(0.1, rel=0.01)


def test_times_rounded_by_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "u", "y"])
    for k in range(300):
        book.active.append([datetime.datetime(2024, 1, 31) + datetime.timedelta(0, k / 400), 1, 2])
    book.save(tmp_path / "log.xlsx")
    assert read_file(tmp_path / "log.xlsx", "u", "y", "t").dt == pytest.approx(1 / 400, rel=2e-3)


def test_times_in_single_precision():
    frame = pd.DataFrame({"t": np.float32(5000 + np.arange(2000) / 700), "u": 1, "y": 2})
    assert read_dataframe(frame, "u", "y", "t").dt == pytest.approx(1 / 700, rel=1e-3)
