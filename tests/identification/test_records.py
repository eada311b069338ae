"""From a file to a region, or to the reason why not."""

import numpy as np
import pandas as pd
import pytest
from steps import pi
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns", "cause"),
    [
        ("robot_arm.dat", (0, 1), "does not show the damping"),
        ("ballbeam.dat", (0, 1), "integrator"),
        ("tanks.csv", ("uEst", "yEst"), "Saturation: y[0] rests at 10"),
        ("winding.dat", ([0, 1, 2, 3, 4], [5, 6]), "y[1] at samples 128, 1286, 1406, 2312"),
        ("CD_player_arm.dat", ([0, 1], [2, 3]), "as they do under feedback"),
        ("tclab_mimo_1s.txt", ([1, 2], [3, 4]), "record for ten settling times"),
    ],
)
def test_poor_experiments_say_what_they_lack(name, columns, cause):
    assert cause in " ".join(record(name, *columns).detrend().diagnose().findings)


@pytest.mark.parametrize(
    ("name", "columns", "options", "kp", "ti", "low", "high"),
    [
        ("tclab_step.csv", ("Q1", "T1", "Time"), {}, 3, 130, 1.1, 1.6),
        ("box_step.csv", (1, 3, 0), {}, 10, 450, 1.1, 2),
        ("plc_prc.csv", ("CV", "PV"), {"dt": 0.1}, 1.5, 250, 1.3, 1.7),
        ("oven_setpoints.csv", (2, 1), {"reference": 0, "dt": 0.25}, 20, 17, 1.15, 1.7),
    ],
)
def test_public_step_tests_certify_a_pi(name, columns, options, kp, ti, low, high):
    """The ranges are those of a plain fit of two lags and a dead time, widened."""
    path = outside_file(f"data/records/{name}")
    data = sk.NoisyTrajectoryData.from_file(path, *columns, **options).detrend()
    peak = sk.loop_margins(data, pi(kp, ti, data.dt)).sensitivity
    assert low <= peak <= high
    assert sk.tune(data, sensitivity=peak).controller.ki > 0.95 * kp / ti


@pytest.mark.parametrize(("first", "last"), [(0, -9), (2, -5)])
def test_evenly_spaced_setpoints_are_not_fitted_one_step_late(first, last):
    table = np.loadtxt(outside_file("data/records/oven_setpoints.csv"), delimiter=",")
    reference, y, u = table[first:last, :3].T
    data = sk.NoisyTrajectoryData(u, y, reference=reference, dt=0.25).detrend()
    assert 1.15 <= sk.loop_margins(data, pi(20, 17, 0.25)).sensitivity <= 1.4


@pytest.mark.slow
def test_a_resonance_behind_a_frozen_start():
    data = record("two_mass_drive.mat", "result[0]", "result[1]").detrend("linear")
    assert 0.75 <= abs(data.best_fit()(np.exp(2j * np.pi * 55.2 / 4000))) <= 1.3  # Welch has 0.97


def test_a_closing_row_of_zeros():
    path = outside_file("cases/files/closing_zero_row.csv")
    data = sk.NoisyTrajectoryData.from_file(path, "u", "y", "t").detrend()
    report = data.diagnose()
    assert (list(report.outliers), report.advice) == ([400], "")
    assert 0.5 <= sk.srg(data).max_gain() < 0.52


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
