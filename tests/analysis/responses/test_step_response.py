"""Responses in time, against closed forms and other simulations."""

import control
import experiments
import numpy as np
import pytest
import scipy.integrate
from benchmarks import textbook
from cases import s

import srgkit as sk

LAGS, PID = 1 / (s + 1) ** 3, sk.PID(1, ti=2, td=0.5)
TIME = np.linspace(0, 30, 301)


def test_a_dead_time_is_exact():
    """By the method of steps, y' = (1 - y(t - 1)) / 2 is a polynomial on each interval."""
    step = sk.step_response(sk.delay(1) / s, 0.5, [0, 0.99, 1.5, 2, 3])
    np.testing.assert_allclose(step.output, [0, 0, 0.25, 0.5, 0.875], atol=1e-3)
    assert step.band == ""
    assert (step.low == step.high).all()


@pytest.mark.parametrize("rate", [1e-5, 1, 1e6])
def test_the_figures_of_a_second_order_loop(rate):
    step = sk.step_response(rate**2 / (s * (s + rate)), 1, size=-2)
    assert step.overshoot == pytest.approx(100 * np.exp(-np.pi / 3**0.5), abs=0.02)
    assert step.settling_time * rate == pytest.approx(8.076, rel=2e-3)
    assert step.peak_input == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("at", ["setpoint", "load"])
def test_against_python_control(at):
    output = control.feedback(LAGS * PID) if at == "setpoint" else control.feedback(LAGS, PID)
    command = control.feedback(PID, LAGS) if at == "setpoint" else -control.feedback(LAGS * PID)
    step = sk.step_response(LAGS, PID, TIME, at)
    for ours, system in (step.output, output), (step.input, command):
        truth = control.step_response(system, TIME).outputs
        np.testing.assert_allclose(ours, truth, atol=3e-3 * abs(truth).max())


def test_a_saturation_against_an_ode_solver():
    def rates(_, state):
        y, integral = state
        command = 2 * (3 - y) + integral
        u = np.clip(command, -2, 2)
        return (2 * u - y) / 10, 0.4 * (3 - y) + (u - command) / 3

    truth = scipy.integrate.solve_ivp(rates, (0, 30), [0, 0], t_eval=TIME, rtol=1e-9).y[0]
    step = sk.step_response(2 / (10 * s + 1), sk.PID(2, 0.4).limited(-2, 2, 3), TIME, size=3)
    np.testing.assert_allclose(step.output, truth, atol=2e-3)
    assert step.peak_input == pytest.approx(2)


def test_an_ideal_derivative_has_an_impulse():
    pid = sk.PID(1, ti=2, td=0.5, tf=0)
    step = sk.step_response(LAGS, pid, TIME)
    truth = control.step_response(control.feedback(LAGS * pid), TIME).outputs
    np.testing.assert_allclose(step.output, truth, atol=3e-3)
    assert step.peak_input == np.inf


def test_an_unstable_loop_does_not_settle():
    step = sk.step_response(LAGS, 10)
    assert step.settling_time == np.inf
    assert "does not settle" in step.summary()


def test_an_unstable_pole_counts_though_it_is_slow():
    step = sk.step_response(1 / (s + 1), sk.PID(10, -0.05))
    assert "as the loop is unstable" in step.summary()
    assert abs(step.output[-1]) > 2


@pytest.mark.parametrize("kind", ["model", "sampled", "measured", "limited"])
def test_a_slow_mode_is_followed_to_its_end(kind):
    """The error ends as exp(-t / 110) / 11, nearly."""
    plant, pid, omega = 1 / (s + 1), sk.PID(10, ti=100), np.geomspace(1e-5, 1e3, 600)
    if kind == "measured":
        plant = sk.FrequencyData(plant(1j * omega), omega, relative_error=1e-3, unstable_poles=0)
    plant = control.c2d(plant, 0.01) if kind == "sampled" else plant
    step = sk.step_response(plant, pid.limited(-20, 20) if kind == "limited" else pid)
    assert step.settling_time == pytest.approx(165.6, rel=0.02)
    assert step.peak_input == pytest.approx(10, rel=1e-3)
    assert "final output: 1\n" in step.summary() + "\n"


def test_an_integrator_crosses_a_dead_zone():
    step = sk.step_response(1 / (s + 1) * sk.dead_zone(0.5), sk.PID(1, ti=1), size=0.01)
    assert step.settling_time == pytest.approx(54.8, abs=1)  # it takes 49 to get across
    assert step.overshoot == 0


def test_a_plateau_is_not_the_end():
    """The integrator unwinds behind the limit, or leaves the dead zone at t = 99."""
    step = sk.step_response(sk.delay(10) / (s + 1), sk.saturation(1.025) * sk.PID(0.3, ti=2))
    assert (step.overshoot, step.settling_time) == pytest.approx((2.5, 275), rel=0.01)
    step = sk.step_response(1 / (s + 1), sk.dead_zone(1) * sk.PID(1, ti=1), size=0.01)
    assert step.settling_time == pytest.approx(104.8, abs=1)


def test_a_limit_that_is_never_reached_changes_no_figure():
    plant, pid = control.c2d(1 / (100 * s + 1), 0.02), sk.PID(2, ti=50)
    free, limited = sk.step_response(plant, [pid, pid.limited(-5, 5)], 1)
    for name in "overshoot", "settling_time", "peak_input":
        assert getattr(limited, name) == pytest.approx(getattr(free, name), rel=2e-3)


def test_an_output_may_settle_while_the_controller_winds_up():
    step = sk.step_response(2 / (10 * s + 1) * sk.saturation(0.3), sk.PID(1.25, ti=10))
    assert step.settling_time == pytest.approx(-10 * np.log(0.02), rel=1e-3)
    assert step.peak_input == np.inf


def test_a_limit_cycle_keeps_its_peak_input():
    step = sk.step_response(2 / (10 * s + 1) * sk.delay(2), sk.PID(10, ti=10).limited(-1, 1))
    assert "still swings" in step.summary()
    assert (step.settling_time, step.peak_input) == (np.inf, pytest.approx(1))


def test_figures_that_are_out_of_reach_are_not_made_up():
    step = sk.step_response(LAGS, 7.9999)
    assert np.isnan([step.overshoot, step.settling_time, step.peak_input]).all()
    assert "unknown" in step.summary()


def test_the_overshoot_of_a_response_that_returns():
    assert sk.step_response(s / (s + 1) ** 2, 1).overshoot == 0
    assert sk.step_response(1 / (s + 1), 1, at="load").overshoot == 0


def test_a_long_time_keeps_the_start_exact():
    """The loop gain is k exp(-0.2 s) / s, which is stable up to k = pi / 0.4."""
    plant, time = sk.delay(0.2) / (s + 1), np.arange(0, 86_400, 0.1)
    step = sk.step_response(plant, sk.PID(3, ti=1), time)
    np.testing.assert_allclose(step.output[[1, 5, -1]], [0, 0.855, 1], atol=1e-3)
    with pytest.warns(sk.SRGWarning, match="overflows"):
        assert np.isnan(sk.step_response(plant, sk.PID(9, ti=1), time).output[-1])


@pytest.mark.parametrize("at", ["setpoint", "load"])
def test_the_band_of_a_record_holds_the_true_plant(at):
    rig, time = experiments.make("bump", 1), np.arange(300.0)
    log, controller = sk.NoisyTrajectoryData(rig.u, rig.y, dt=1).detrend(), rig.controller
    loop = control.feedback(rig.plant, controller) * (controller if at == "setpoint" else 1)
    truth, step = (
        control.step_response(loop, time).outputs,
        sk.step_response(log, controller, time, at),
    )
    assert step.band == "proved"
    assert (step.low <= truth + 1e-9).all()
    assert (truth <= step.high + 1e-9).all()
    assert (step.high - step.low).max() < 0.3 * truth.max()
    spread = np.ptp(step.fits, axis=0)
    assert spread.max() < (step.high - step.low).max()
    assert spread[-1] < 0.05 * (step.high - step.low)[-1]
    assert np.abs(truth - step.output).max() < spread.max()
    assert not len(sk.step_response(2 * log, controller / 2, time, at).fits)


def test_the_band_of_tolerances_is_sampled_from_their_corners():
    plant, pid = textbook.lag_with_tolerances()
    step = sk.step_response(plant, pid, TIME)
    corner = sk.step_response(2.4 / (8 * s + 1) * sk.delay(2.5), pid, TIME).output
    assert step.band == "sampled"
    assert "may leave the band" in step.summary()
    assert step.high.max() == pytest.approx(corner.max(), abs=2e-3)


def test_a_measured_response():
    omega = np.geomspace(1e-3, 1e2, 600)
    measured = sk.FrequencyData(LAGS(1j * omega), omega, relative_error=0.02, unstable_poles=0)
    step = sk.step_response(measured, PID, TIME, "load")
    truth = control.step_response(control.feedback(LAGS, PID), TIME).outputs
    np.testing.assert_allclose(step.output, truth, atol=3e-3)
    with pytest.raises(ValueError, match="only if it is certified"):
        sk.step_response(measured, 10)


def test_several_channels():
    plant, gain = control.ss([[-1, 0.5], [0, -2]], np.eye(2), np.eye(2), 0), np.diag([2.0, 3])
    truth = control.step_response(control.feedback(plant * gain, np.eye(2)), TIME).outputs[:, 1]
    step = sk.step_response(plant, gain, TIME, channel=1)
    np.testing.assert_allclose(step.output, truth, atol=2e-3)


def test_a_decoupled_output_has_settled():
    gains = np.array([[1.1, 0.3], [0.7, 1.9]])
    plant = control.ss(-np.eye(2), np.eye(2), gains, 0)
    step = sk.step_response(plant, np.linalg.inv(gains))
    assert step.settling_time == pytest.approx(-np.log(0.02) / 2, rel=1e-3)


def test_controllers_overlay_under_their_labels():
    steps = sk.step_response(LAGS, {"_slow $1": 0.5, "<b>fast$": PID})
    assert (steps[0].time == steps[1].time).all()
    plot = steps.plot()
    plot.figure.canvas.draw()
    assert len(plot.legend.get_texts()) == 2
    assert "<b>fast" not in steps._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "input"}, "'setpoint' or 'load'"),
        ({"size": 0}, "must not be 0"),
        ({"time": [2, 1]}, "rise from 0"),
        ({"time": -1}, "positive end"),
        ({"channel": 1}, "channel must be"),
        ({"channel": 0.0}, "channel must be"),
        ({"controller": {}}, "no controller"),
    ],
)
def test_bad_values(options, message):
    with pytest.raises(ValueError, match=message):
        sk.step_response(LAGS, **{"controller": 1} | options)
