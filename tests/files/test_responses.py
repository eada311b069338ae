"""Measured frequency responses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from srgkit import SRGWarning
from srgkit.files import read_response

OMEGA = np.geomspace(0.1, 100, 7)
G = 2 / (1j * OMEGA + 1) ** 3
HZ, DB, ABS = OMEGA / (2 * np.pi), 20 * np.log10(abs(G)), abs(G)
RAD = np.unwrap(np.angle(G))
DEG = np.degrees(RAD)


@pytest.fixture
def read(tmp_path):
    def read(header, columns, *arguments, **options):
        path = tmp_path / "bode.csv"
        rows = np.column_stack(columns)
        np.savetxt(path, rows, delimiter=",", header=header, comments="", encoding="utf-8")
        return read_response(path, *arguments, **options)

    return read


def assert_true(result):
    assert_allclose(result[0], OMEGA, rtol=1e-12)
    assert_allclose(result[1], G, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Frequency (Hz),Magnitude (dB),Phase (deg)", (HZ, DB, DEG)),
        ("Phase [°],Gain [dB],f [kHz]", (DEG, DB, HZ / 1e3)),
        ("freq_hz,mag_db,phase_rad", (HZ, DB, RAD)),
        ("FreqHz,GaindB,PhaseDeg", (HZ, DB, DEG)),
        ("FreqkHz,GainDB,Phase°", (HZ / 1e3, DB, DEG)),
        ("f / mHz,|G| / dB,φ / rad", (HZ * 1e3, DB, RAD)),
        ("f / MHz,Amplitude (V/V),Angle in degrees", (HZ / 1e6, ABS, DEG)),
        ("omega (rad/s),Magnitude (abs),Phase (rad)", (OMEGA, ABS, RAD)),
        ("w_rad_s,Magnitude (m/N),Phase (rad)", (OMEGA, ABS, RAD)),
        ("Sweep 3\nFrequency,Gain,Phase\nrad/sec,-,deg", (OMEGA, ABS, DEG)),
        ("Frequency,Gain,Phase,Coherence\nHz,dB,deg,", (HZ, DB, DEG, ABS)),
        ("# Hz,dB,deg", (HZ, DB, DEG)),
        ("Frequency (Hz),Re(G),Im(G)", (HZ, G.real, G.imag)),
        ("Frequency (Hz),Real,Imaginary,Gain,Phase", (HZ, G.real, G.imag, DB, DEG)),
        ("Frequency (Hz),Gain (dB),Phase (deg)", (HZ[::-1], DB[::-1], DEG[::-1])),
    ],
)
def test_columns_and_units_from_the_header(read, header, columns):
    assert_true(read(header, columns))


@pytest.mark.parametrize(
    ("header", "argument"),
    [
        ("Frequency,Gain (dB),Phase (deg)", "frequency_unit="),
        ("omega,Gain (dB),Phase (deg)", "frequency_unit="),
        ("f (MHZ),Gain (dB),Phase (deg)", "frequency_unit="),
        ("w (rad/sample),Gain (dB),Phase (deg)", "frequency_unit="),
        ("f (Hz),Gain,Phase (deg)", "magnitude_unit="),
        ("f (Hz),abs(G),Phase (deg)", "magnitude_unit="),
        ("f (Hz),Gain (dBm),Phase (deg)", "magnitude_unit="),
        ("f (Hz),Gain (dB),Phase", "phase_unit="),
        ("f (Hz),Gain (dB),Phase (grad)", "phase_unit="),
        ("f (Hz),Gain (dB),Phase lag (deg)", "phase="),
        ("f (Hz),Gain 1 (dB),Gain 2 (dB)", "Several .* magnitude="),
        ("", "frequency="),
        ("f (Hz),Gain (abs),Phase (deg)", "Row 4.* negative.*magnitude_unit='dB'"),
    ],
)
def test_doubt_asks_for_the_argument(read, header, argument):
    with pytest.raises(ValueError, match=argument):
        read(header, (HZ, DB, DEG))


def test_arguments_settle_the_doubt(read):
    units = {"frequency_unit": "Hz", "magnitude_unit": "db", "phase_unit": "degrees"}
    assert_true(read("", (HZ, DB, DEG), 0, magnitude=1, phase=2, **units))
    assert_true(read("f (Hz),Gain (dB),Gain (dB),Phase (°)", (HZ, ABS, DB, DEG), magnitude=2))
    with pytest.warns(SRGWarning, match="in rad/s, as asked"):
        assert_true(read("f (Hz),re,im", (OMEGA, G.real, G.imag), frequency_unit="rad/s"))
    with pytest.raises(ValueError, match="phase_unit must be one of"):
        read("", (HZ, DB, DEG), phase_unit="turns")
    with pytest.raises(ValueError, match="not both"):
        read("", (HZ, DB, DEG), magnitude=1, imag=2)


def test_other_formats(tmp_path):
    frame = pd.DataFrame({"Frequency (Hz)": HZ, "Gain (dB)": DB, "Phase (°)": DEG})
    frame.to_excel(tmp_path / "bode.xlsx", index=False)
    frame.to_csv(tmp_path / "bode.txt", sep=";", decimal=",", encoding="cp1252")
    savemat(tmp_path / "bode.mat", {"w": OMEGA, "H": G})
    assert_true(read_response(tmp_path / "bode.xlsx"))
    assert_true(read_response(tmp_path / "bode.txt"))
    assert_true(read_response(tmp_path / "bode.mat", real="H", imag="H", frequency_unit="rad/s"))
