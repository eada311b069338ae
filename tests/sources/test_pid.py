"""A PID is the system that it prints."""

import copy
import pickle

import control
import numpy as np
import pytest
from cases import s

import srgkit as sk

POINTS = 1j * np.geomspace(1e-2, 1e2, 9)


def run_printed_code(controller, plant, setpoint, count):
    """Close the loop round a sampled plant with the lines that the controller prints."""
    lines = controller.summary().partition("at each sample")[2].splitlines()[1:]
    code, plant = compile("\n".join(map(str.strip, lines)), "", "exec"), control.ss(plant)
    names, x, rows = dict(i=0, d=0, e_old=0, setpoint=setpoint), np.zeros(plant.nstates), []
    for _ in range(count):
        names["measurement"] = plant.C[0] @ x
        exec(code, {}, names)
        x = plant.A @ x + plant.B[:, 0] * names["u"]
        rows.append((names["measurement"], names["u"]))
    return np.array(rows).T


def test_both_forms_are_one_transfer_function():
    truth = (2 + 0.2 / s + 2 * s / (0.1 * s + 1))(POINTS)
    for pid in sk.PID(2, ti=10, td=1), sk.PID(2, 0.2, 2), sk.PID(2, 0.2, td=1, tf=0.1):
        assert isinstance(pid, control.TransferFunction)
        np.testing.assert_allclose(pid(POINTS), truth)
        np.testing.assert_allclose([pid.kp, pid.ki, pid.kd, pid.ti, pid.td], [2, 0.2, 2, 10, 1])


@pytest.mark.parametrize(
    "pid",
    [
        sk.PID(2),
        sk.PID(0, 1),
        sk.PID(-2, ti=3, td=1, tf=0),
        sk.PID(0, 1, 2, tf=0.3, dt=0.1),
        sk.PID(1, -1, dt=True),
    ],
    ids=repr,
)
def test_repr_copy_and_pickle_keep_it(pid):
    for twin in eval(repr(pid), vars(sk)), copy.deepcopy(pid), pickle.loads(pickle.dumps(pid)):
        assert (twin.summary(), twin.dt) == (pid.summary(), pid.dt)
        np.testing.assert_allclose(twin(POINTS), pid(POINTS))


@pytest.mark.parametrize("tf", [0, 1e-4, 0.1, 5])
def test_a_sampled_filter_never_rings(tf):
    poles = sk.PID(1, ti=10, td=1, tf=tf, dt=1).poles()
    np.testing.assert_allclose(np.sort(poles), [tf / (tf + 1), 1], atol=1e-12)


def test_fast_sampling_approaches_continuous_time():
    pid = sk.PID(2, ti=10, td=1)
    np.testing.assert_allclose(pid.sample(1e-4)(np.exp(1e-4 * POINTS)), pid(POINTS), rtol=2e-3)


@pytest.mark.parametrize("limits", [None, (-0.3, 0.8)])
@pytest.mark.parametrize("gains", [(1.2,), (1.2, 0.15), (1.2, 0.15, 0.9), (-1.2, -0.15, -0.9)])
def test_the_printed_code_is_what_is_analysed(gains, limits):
    plant = (np.sign(gains[0]) * 2 / ((10 * s + 1) * (s + 1))).sample(0.5)
    pid = sk.PID(*gains, dt=0.5)
    controller = pid.limited(*limits) if limits else pid
    y, u = run_printed_code(controller, plant, 1.0, 200)
    step = sk.step_response(plant, controller, 0.5 * np.arange(200))
    np.testing.assert_allclose([step.output, step.input], [y, u], atol=1e-6)
    if not limits:
        truth = control.step_response(control.feedback(plant * pid), step.time).outputs
        np.testing.assert_allclose(y, truth, atol=1e-6)


def test_it_takes_the_period_of_its_plant():
    plant, pid = (2 / (10 * s + 1) ** 2).sample(0.5), sk.PID(1, ti=10, td=2)
    assert sk.loop_margins(plant, pid).gain == sk.loop_margins(plant, pid.sample(0.5)).gain
    assert sk.feedback_margin(plant, pid.limited(-1, 1))


def test_back_calculation_is_certified_where_plain_clipping_is_not():
    plant, pid = 2 / (10 * s + 1) * sk.delay(2), sk.PID(1.25, ti=10)
    assert sk.feedback_margin(plant, pid.limited(-1, 1))
    assert "Add anti-windup" in sk.feedback_margin(plant, sk.saturation() * pid).reason


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sk.PID(1, 1, ti=2), "not both"),
        (lambda: sk.PID(0, ti=2), "kp other than 0"),
        (lambda: sk.PID(1, ti=0), "ti must be positive"),
        (lambda: sk.PID(1, td=-1), "at least 0"),
        (lambda: sk.PID(0, 0, 1), "Give tf"),
        (lambda: sk.PID(np.nan), "kp"),
        (lambda: sk.PID(1, dt=-1), "For continuous time"),
        (lambda: sk.PID(1, 1).limited(1, 2), "holds 0"),
        (lambda: sk.PID(0, 1).limited(-1, 1), "Give tracking"),
        (lambda: sk.PID(1, 1, dt=1).limited(-1, 1, 0.4), "tracking must be above 0.5"),
    ],
)
def test_bad_values(build, message):
    with pytest.raises(ValueError, match=message):
        build()
