"""From a file to a region, or to the reason why not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import noisy_record
from truth import outside_file

import srgkit as sk

pytestmark = pytest.mark.filterwarnings("ignore:The residuals at lag")


def record(name, inputs, outputs):
    return sk.NoisyTrajectoryData.from_file(outside_file(f"data/records/{name}"), inputs, outputs)


def centred(data):
    u, y = (signal - signal.mean(axis=1, keepdims=True) for signal in (data.u, data.y))
    return sk.NoisyTrajectoryData(u, y, noise=sk.GaussianNoise())


@pytest.mark.parametrize(
    ("name", "columns", "low", "high"),
    [
        ("dryer.dat", (0, 1), 0.92, 1.1),
        ("rc_charging_discharging.csv", (1, 2), 0.99, 1.01),
        ("dcmotor_PRBS-FS10.csv", (0, 1), 0.8, 1.3),
    ],
)
def test_maximum_gain(name, columns, low, high):
    data = record(name, *columns)
    for source in (centred(data), data.detrend()):
        assert low <= sk.ExtendedOperator(source).max_gain() <= high


def test_rc_record_is_near_the_ideal_circle():
    region = sk.srg(centred(record("rc_charging_discharging.csv", 1, 2)))
    circle = sk.SRG.disk(0, 0).hull(sk.SRG.disk(1, 0))
    print("Hausdorff distance to the ideal circle:", region.hausdorff_distance(circle))
    assert region.hausdorff_distance(circle) < 0.03


@pytest.mark.parametrize(
    ("name", "columns", "lack"),
    [
        ("CD_player_arm.dat", ([0, 1], [2, 3]), "input has little power"),
        ("tclab_mimo_1s.txt", ([1, 2], [3, 4]), "too short for the slowest dynamics"),
    ],
)
def test_poor_experiments_say_what_they_lack(name, columns, lack):
    data = record(name, *columns).detrend()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not sk.srg(data).is_bounded
    assert lack in str(caught[-1].message)
    assert lack in data.diagnose().findings[-1]


def test_files_and_frames_give_the_source_of_their_arrays(tmp_path):
    G = sk.examples.lowpass()
    u, y = sk.examples.simulate(G, 100)
    frame = pd.DataFrame({"Time (s)": np.arange(100) / 4, "Volts": u[0], "Speed": y[0]})
    frame.to_csv(tmp_path / "run 1.csv", sep=";", decimal=",", index=False)
    data = sk.TrajectoryData.from_file(
        tmp_path / "run 1.csv", "volts", "speed", "time", decimal=","
    )
    assert (data.dt, data.name, data.lag) == (0.25, "run 1", 2)
    assert sk.srg(data).isclose(sk.srg(G))
    noisy = sk.NoisyTrajectoryData.from_dataframe(frame, 1, 2, lag=2, noise=sk.BoundedNoise(0.01))
    assert (noisy.y == y).all()
    assert (noisy.dt, noisy.noise.bound) == (True, 0.01)


def test_diagnosis_of_a_good_record():
    report = noisy_record(sk.examples.lowpass(), 0.01, 1000).diagnose()
    assert (report.lag, report.findings, len(report.weak_bands)) == (2, (), 0)
    assert report.lags[report.bic.argmin()] == 2
    assert report.whiteness[0] < 1e-6 < 0.01 < report.whiteness[1]
    assert report.residual[1] == pytest.approx(0.01 / np.sqrt(3), rel=0.05)
    assert report.smallest_bound == pytest.approx(report.residual[1])
    assert report.excitation > 0.8
    assert report.fit[1] > 0.98
    assert "Nothing in the record" in str(report)
    assert "<table>" in report._repr_html_()
    assert report.plot().axes.size == 2


def test_diagnosis_finds_the_band_that_the_input_misses():
    rng = np.random.default_rng(0)
    u = np.convolve(rng.normal(size=2000), np.hanning(12), "same")
    y = np.append(0, u[:-1]) + 0.2 * rng.normal(size=2000)
    report = sk.NoisyTrajectoryData(u, y, lag=3, dt=0.5).diagnose()
    [(low, high)] = report.weak_bands
    assert 1 < low < high == pytest.approx(2 * np.pi)
    assert "input has little power" in report.findings[-1]


def test_diagnosis_of_data_passed_as_exact():
    G = sk.examples.lowpass()
    assert sk.TrajectoryData(*sk.examples.simulate(G), lag=4).diagnose().findings == ()
    report = sk.TrajectoryData(*sk.examples.simulate(G, 200, noise_sigma=0.01)).diagnose()
    assert "noisy, not exact" in report.findings[0]
