"""The same record, as other programs and other settings write it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from srgkit.files import read_file, read_response

COUNT = 400
U, Y = np.random.default_rng(0).standard_normal((2, COUNT))


def assert_whole(record, dt=None):
    assert_array_equal(record.u, [U])
    assert_array_equal(record.y, [Y])
    assert dt is None or record.dt == pytest.approx(dt, rel=1e-9)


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
