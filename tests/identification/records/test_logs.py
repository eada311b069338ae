"""Logs as they come: what is done about each flaw, and that the guarantee names its rows."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from rigs import realization
from steps import LAGS, assert_certifies, findings_of, log_of, measured, noise, pi, step

import srgkit as sk

U = step(600, 40) - step(600, 330)
BOUNDED = [sk.BoundedNoise(0.1), sk.PointwiseNoise(0.1), sk.MeasurementNoise(0.1)]


def flawed(rows, value):
    y = measured(U)
    y[rows] = value(y) if callable(value) else value
    return y


def at_times(times, moves):
    """Return the input and the exact response of `LAGS`, if the input steps at these rows."""
    u, y = np.zeros(len(times)), 20 + noise(len(times))
    for row, size in moves.items():
        elapsed = np.maximum(times - times[row] - 5, 0)
        y += 2 * size * (1 - (30 * np.exp(-elapsed / 30) - 6 * np.exp(-elapsed / 6)) / 24)
        u[row:] += size
    return u, y


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (flawed([0, 50, 599], np.nan), "missing at samples 0, 50, 599"),
        (flawed(slice(60, 100), np.nan), "missing at samples 60-99"),
        (flawed([0, 70, 71, 599], 0), "zeros of y[0] are left out at samples 0, 70-71, 599"),
        (flawed([100, 200, 201], -9999), "spikes of y[0] are left out at samples 100, 200-201"),
        (flawed(250, lambda y: y[250] + 0.4), "spikes of y[0] are left out at sample 250"),
        (
            flawed(slice(55, 90), lambda y: y[55]),
            "frozen readings of y[0] are left out at samples 56-89",
        ),
        (np.minimum(measured(U), 21.5), "not linear at its limit 21.5"),
        (np.minimum(measured(U), 21.5) + 5 * np.eye(600)[200], "not linear at its limit 21.5"),
    ],
)
def test_a_faulty_reading_is_left_out_and_named(y, words):
    log = log_of(U, y)
    assert_certifies(log)
    assert words in log.guarantee
    assert words in " ".join(sk.loop_margins(log, pi()).summary().split())
    assert log.diagnose().advice == ""


def test_a_reading_that_is_frozen_from_the_start():
    u = noise(3000, 1, seed=1)
    y = measured(u, size=0.001) - 0.02 * np.arange(3000)
    y[:100] = y[0]
    assert "frozen at samples 1-99." in findings_of(log_of(u, y).detrend("linear"))


def test_a_missing_input_is_held():
    u = U.copy()
    u[[0, 100, 599]] = np.nan
    log = log_of(u, measured(U))
    assert "u[0] is missing and held at samples 0, 100, 599" in log.guarantee
    assert_certifies(log)


def test_a_coarse_sensor_is_not_frozen():
    log = log_of(U, np.round(10 * measured(U, size=0.002)) / 10)
    assert log.diagnose().findings == ()
    assert_certifies(log, excess=0.2)


def test_a_slow_sensor_is_part_of_the_plant():
    log = log_of(U, measured(U, size=0.005)[::4].repeat(4))
    assert "renewed every 4 rows" in log.guarantee
    assert_certifies(log, (np.convolve(LAGS[0], np.ones(4) / 4), LAGS[1]))


def test_uneven_times_lost_rows_and_repeated_stamps(tmp_path):
    gaps = np.random.default_rng(1).choice([0, 0.7, 1, 1.3, 4], 600, p=[0.02, 0.2, 0.56, 0.2, 0.02])
    gaps[[40, 330]] = 1
    times = 1000 + np.cumsum(gaps)
    frame = pd.DataFrame(dict(zip("uy", at_times(times, {40: 1, 330: -1}), strict=True), t=times))
    frame.to_csv(tmp_path / "log.csv", index=False)
    stamped = frame.set_index(pd.to_datetime(frame.t, unit="s"))
    for log in (
        sk.NoisyTrajectoryData(frame.u, frame.y, time=times),
        sk.NoisyTrajectoryData(stamped.u, stamped.y),
        sk.NoisyTrajectoryData.from_file(tmp_path / "log.csv", "u", "y", "t"),
    ):
        assert log.dt == pytest.approx(1)
        assert_certifies(log.detrend(), controller=pi(dt=log.dt))
        assert f"rows were lost before samples {np.argmax(gaps == 4)}," in log.guarantee


def test_a_step_within_a_gap_may_have_come_at_any_time_in_it():
    kept = np.r_[:25, 38:300]
    log = sk.NoisyTrajectoryData(step()[kept], measured(step())[kept], time=kept).detrend()
    assert "early, within a gap" in log.guarantee
    assert_certifies(log, excess=0.7)  # the dead time may be three times the true one


@pytest.mark.filterwarnings("ignore::srgkit.SRGWarning")
def test_no_edit_forgets_that_a_step_came_within_a_gap():
    kept = np.r_[:26, 40:300]
    log = sk.NoisyTrajectoryData(step()[kept], measured(step())[kept], time=kept).detrend()
    truth = sk.loop_margins(realization([[LAGS]]), pi()).gain[1]
    for edited in (log.downsample(2), log.window(5), log.combine(log).downsample(2)):
        assert "within a gap" in edited.guarantee
        assert 1 < sk.loop_margins(edited, pi(dt=edited.dt)).gain[1] < truth
    assert not sk.loop_margins(log.replace(lag=3), pi(0.1))


def test_a_period_beside_the_times_is_in_their_unit():
    kept = np.unique(np.r_[39, 40, 329, 330, np.flatnonzero(noise(600) > 0.005)])
    u, y = U[kept], measured(U)[kept]
    assert sk.NoisyTrajectoryData(u, y, time=kept).dt > 1
    assert_certifies(log_of(u, y, time=kept))
    with pytest.raises(ValueError, match="one unit"):
        log_of(u, y, time=1000 * kept)


@pytest.mark.filterwarnings("ignore::srgkit.SRGWarning")
@pytest.mark.parametrize("kept", [np.r_[4:597], np.r_[4:100, 120:597]], ids=["whole", "gap"])
def test_a_clock_that_is_coarser_than_the_logger(kept):
    log = sk.NoisyTrajectoryData(U[kept], measured(U)[kept], time=kept // 10).detrend()
    assert log.dt == pytest.approx(0.1, rel=1e-3)
    [_, slow, *_] = log.diagnose().parameters
    assert 2.8 < slow.low < 3 < slow.high < 3.2
    assert "load" not in log.guarantee


@pytest.mark.parametrize("kind", ["constant", "linear"])
def test_a_dead_second_sensor_is_named(kind):
    kept, y = np.r_[:100, 110:600], np.array([measured(U), 5 + 0 * U])
    log = sk.NoisyTrajectoryData(U[kept], y[:, kept], time=kept).detrend(kind)
    assert "y[1] never changes" in findings_of(log)


def test_drift_is_named_only_if_it_is_there():
    assert log_of(step(), measured(step())).detrend("linear").diagnose().findings == ()


def test_a_long_pause_starts_a_new_experiment():
    u, y = np.r_[step(), 3 - step()], np.r_[measured(step()), 5 + measured(-step(), seed=1)]
    log = sk.NoisyTrajectoryData(u, y, time=np.r_[:300, 86_400:86_700]).detrend()
    assert_certifies(log)


def test_a_log_that_begins_with_its_step():
    u, y = 5 + step(at=0), measured(step(at=0))
    with pytest.raises(ValueError, match="rested_at="):
        sk.srg(log_of(u, y))
    log = log_of(u, y, rested_at=5)
    assert_certifies(log)
    assert "moved, at the first sample" in log.guarantee
    assert_certifies(log.window(0, 250))
    with pytest.raises(ValueError, match="never changes"):
        sk.srg(log.window(10))


def test_a_flawed_log_can_be_downsampled():
    u = U.repeat(2)
    y = at_times(np.arange(1200) / 2, {80: 1, 660: -1})[1]
    y[500] = np.nan
    assert_certifies(log_of(u, y, dt=0.5).downsample(2))


@pytest.mark.parametrize("model", BOUNDED, ids=repr)
def test_a_bound_refuses_what_it_cannot_cover(model):
    y, times = flawed(50, np.nan), np.r_[:100, 101:601]
    with pytest.raises(ValueError, match="NaN"):
        sk.NoisyTrajectoryData(U, y, noise=model)
    with pytest.raises(ValueError, match=r"gap|uneven"):
        sk.NoisyTrajectoryData(U, measured(U), noise=model, time=times)
    with pytest.raises(ValueError, match="does not cover"):
        sk.NoisyTrajectoryData(U, y).replace(noise=model)


def test_exact_data_refuse_a_missing_sample():
    with pytest.raises(ValueError, match="NaN"):
        sk.TrajectoryData(U, flawed(50, np.nan))


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"time": np.arange(599)}, "599"),
        ({"time": np.r_[:300, 200:500]}, "back"),
        ({"rested_at": [0, 1]}, "rested_at"),
        ({"rested_at": np.nan}, "rested_at"),
    ],
)
def test_bad_input(options, match):
    with pytest.raises(ValueError, match=match):
        sk.NoisyTrajectoryData(U, measured(U), **options)


def test_advice_never_cuts_away_the_only_step():
    u, y = step(1000, 40), measured(step(1000, 40))
    y[120] = 0
    report = log_of(u, y, lag=7).diagnose()
    assert list(report.outliers) == [120]
    assert "window(121" not in report.advice
    assert report.advice
    assert sk.loop_margins(eval(f"log_of(u, y, lag=7).{report.advice}"), pi(0.3))


def test_the_picture_of_a_log():
    y = flawed([70, 71], 0)
    y[300] = np.nan
    log = sk.NoisyTrajectoryData(U, y, reference=20 + 2 * U, dt=0.5, name=r"$\broken_{$").detrend()
    plot = log.plot()
    plot.figure.canvas.draw()
    (output, setpoint, marks), (command,) = plot.lines
    kept = np.setdiff1d(np.arange(600), [70, 71, 300])
    np.testing.assert_array_equal(output.get_data(), [kept / 2, y[kept]])
    np.testing.assert_array_equal(setpoint.get_ydata(), 20 + 2 * U)
    np.testing.assert_array_equal(command.get_ydata(), U)
    np.testing.assert_array_equal(marks.get_xdata(), [35, 35.5, 150])
    assert plot.axes[0, 0].get_ylim()[0] > 19
    assert plot.axes[0, 0].get_title() == log.name
    with pytest.raises(ValueError, match="2 axes"):
        log.plot(ax=plt.subplots(3)[1])


def test_exact_data_have_a_picture_too():
    data = sk.TrajectoryData(*sk.examples.simulate(sk.examples.unstable_mimo()))
    plot = data.combine(data).plot()
    assert [ax.get_ylabel() for ax in plot.axes.ravel()] == ["y[0]", "y[1]", "u[0]", "u[1]"]


def test_the_peaks_of_a_stiffening_spring_are_no_spikes():
    """The input grows, so a linear predictor is worst at the end, as in the Silverbox record."""
    count = 12_000
    u = np.linspace(0.05, 1, count) * np.random.default_rng(0).normal(size=count)
    y = np.zeros(count)
    for k in range(2, count):
        y[k] = 1.5 * y[k - 1] - 0.93 * y[k - 2] - 0.01 * y[k - 1] ** 3 + 0.3 * u[k - 1]
    y += 1e-3 * np.random.default_rng(1).normal(size=count)
    log = sk.NoisyTrajectoryData(u, y, dt=1)
    assert not log.describe().grounds.obstacle
    assert "not linear" in log.guarantee
    assert "spikes" not in log.guarantee


@pytest.mark.parametrize("every", [4, 16, 30])
@pytest.mark.parametrize("kind", ["PI", "PID"])
def test_the_gain_margin_holds_under_a_slow_sensor(every, kind):
    """The loop is periodic, and stable if its map over one period of the sensor is."""
    plant = control.ss(
        *(control.tf(2, [15, 1]) * sk.delay(3.4)).sample(1).describe().nominal[:4], 1
    )
    y = control.forced_response(plant, U=U).outputs + noise(600, 0.005)
    log = log_of(U, y[::every].repeat(every)[:600])
    tuned = sk.tune(log, kind, sensitivity=1.6)
    loop = tuned.margins.gain[1] * plant * control.ss(tuned.controller)
    held = sum(np.linalg.matrix_power(loop.A, k) for k in range(every)) @ loop.B
    period = np.linalg.matrix_power(loop.A, every) - held @ loop.C
    assert np.abs(np.linalg.eigvals(period)).max() < 1
    assert "aliasing" in str(log.diagnose())


def test_a_load_during_a_relay_test():
    plant = control.c2d(control.tf(1.5, [64, 5, 1]), 1)
    (A, B, C, _), state, u = control.ssdata(plant), np.zeros(2), np.zeros(1200)
    y = noise(len(u), 0.003)
    for k in range(20, len(u)):
        y[k] += (C @ state).item()
        u[k] = -np.sign(y[k]) if abs(y[k]) > 0.12 else u[k - 1] or 1
        state = A @ state + B[:, 0] * (u[k - 2] + 0.15 * (k > 700))
    log, controller = log_of(u, y), sk.PID(0.05, ti=4)
    truth = sk.loop_margins(plant * sk.delay(2, dt=1), controller).sensitivity
    assert truth <= sk.loop_margins(log, controller).sensitivity < 1.1 * truth
    assert "load" in findings_of(log)
