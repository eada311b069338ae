"""A step or two of many kinds of plant, against the plants' own polynomials."""

import pickle
import re

import control
import experiments
import numpy as np
import pytest
from rigs import realization, sampled
from scipy.signal import lfilter
from steps import LAGS, assert_certifies, findings_of, log_of, measured, noise, pi, step

import srgkit as sk

INTEGRATOR = sampled([0.01], [8, 1, 0], 4)
NOTHING = [0.0, 0.0], [1.0]
IN_TURN = np.array([step(800, 40) - step(800, 240), step(800, 420) - step(800, 620)])
TWO_PIS = control.ss(np.eye(2), np.eye(2), 0.02 * np.eye(2), 0.6 * np.eye(2), 1)


def in_closed_loop(plant, controller, reference, size=0.003):
    law = experiments.tracking(control.ss(controller), reference)
    return experiments.run(plant, law, noise(reference.shape, size))


@pytest.mark.parametrize(
    ("plant", "controller", "words"),
    [
        (LAGS, pi(), "two lags"),
        ((-LAGS[0], LAGS[1]), -pi(), "two lags"),
        (sampled([1], [100, 4, 1], 3), pi(0.05, 8), "a complex pair"),
        (sampled([-15, 1], np.polymul([25, 1], [8, 1]), 1), pi(0.4), "a zero"),
        (sampled([60, 1], np.polymul([25, 1], [8, 1]), 2), pi(0.3, 15), "a zero"),
        (INTEGRATOR, pi(2, 150), "an integrator"),
        (sampled([1], [15, 1], 190), pi(0.15, 80), "a lag"),
        (sampled([1], [1, 1], 0), pi(0.3, 1.5), "a lag"),
        (([1.5, -0.5], [1, -0.5]), pi(0.1, 1.5), "lag"),
    ],
)
def test_one_step_certifies_a_loop(plant, controller, words):
    log = log_of(step(), measured(step(), plant, 0.01))
    assert words in log.diagnose().structure
    assert_certifies(log, plant, controller)
    assert "process model" in log.guarantee
    assert "at rest" in log.guarantee


INPUTS = {
    "pulse": 5 * (step() - step(at=36)),
    "ramp": np.clip((np.arange(400) - 30) / 60, 0, 1),
    "square wave": 1.0 * (np.arange(2000) // 200 % 2),
    "chirp": np.sin(np.cumsum(np.geomspace(0.01, 0.5, 1500))),
    "multisine": np.cos(np.outer(np.arange(1500), [1, 3, 7, 17, 41]) * np.pi / 250 + 2).sum(1),
    "one sample before the step": step(at=1),
    "long before the step": step(20_000, 19_700),
}


@pytest.mark.parametrize("name", INPUTS)
def test_other_inputs(name):
    log = log_of(INPUTS[name], measured(INPUTS[name], size=0.01))
    assert_certifies(log, excess=0.15)
    assert log.diagnose().findings == ()


def test_a_step_without_noise():
    assert_certifies(log_of(step(), measured(step(), size=0)), excess=0.001)


def test_units_do_not_matter():
    log = log_of(1e-6 * step(), 1e7 * measured(step()))
    assert_certifies(log, (1e13 * LAGS[0], LAGS[1]), pi(0.6e-13), excess=0.05)


def test_several_experiments():
    u = [step()[None], 1 - 2 * step()[None]]
    y = [measured(step())[None], 4 + measured(-2 * step(), seed=1)[None]]
    assert_certifies(log_of(u, y), excess=0.03)


def test_figures_are_in_the_units_of_the_log_and_hold_the_truth():
    """The dead time of 2.3 s is no whole number of the periods of 0.5 s."""
    time = np.arange(0, 120, 0.5)
    elapsed = np.maximum(time - 10 - 2.3, 0)
    rise = 1 - (12 * np.exp(-elapsed / 12) - 3 * np.exp(-elapsed / 3)) / 9
    log = log_of(40.0 * (time >= 10), 20 + 0.25 * 40 * rise + noise(240, 0.005), dt=0.5)
    report = pickle.loads(pickle.dumps(log.diagnose()))
    truth = {"gain": 0.25, "time constant 1": 12, "time constant 2": 3, "dead time": 2.3}
    assert [each.name for each in report.parameters] == list(truth)
    for name, value, low, high, *_ in report.parameters:
        assert 0.7 * truth[name] < low <= truth[name] <= high < 1.3 * truth[name]
        assert value == pytest.approx(truth[name], rel=0.02)
    assert "Dead time: 2." in str(report)


def test_the_set_holds_a_structure_that_did_not_win():
    """The noise hides the second lag, and the best fit takes it for dead time."""
    log = log_of(step(600, 100), measured(step(600, 100), size=0.2))
    assert log.diagnose().structure.startswith("a lag,")
    assert "two lags" in log.guarantee
    assert_certifies(log, excess=0.3)


@pytest.mark.parametrize(
    ("disturbance", "words"),
    [
        (np.linspace(0, 0.6, 900), r"Drift: y\[0\] moves by 0\.(6|59)"),
        (lfilter(*LAGS, 0.3 * step(900, 620)), r"A load step .* by 0\.(6|59).* sample 6[23]\d"),
        (0.5 * np.exp(-np.arange(900) / 30), "had not settled"),
        (0.1 * np.sin(0.9 * np.arange(900)), "hum with a period of 6.98"),
    ],
    ids=["drift", "load", "transient", "hum"],
)
def test_a_disturbance_is_fitted_and_named(disturbance, words):
    u = step(900, 80) - step(900, 400)
    log = log_of(u, measured(u, size=0.005) + disturbance)
    [finding] = log.diagnose().findings
    assert re.search(words, finding)
    assert "is fitted" in log.guarantee
    assert_certifies(log)


@pytest.mark.parametrize("with_reference", [False, True])
def test_the_kicks_of_a_pid_are_no_outliers(with_reference):
    s, reference = control.tf("s"), (step(900) - 2 * step(900, 400))[None]
    pid = control.c2d(1.2 * (1 + 1 / (30 * s) + 6 * s / (0.8 * s + 1)), 1, "tustin")
    u, y = in_closed_loop(realization([[LAGS]]), pid, reference)
    log = log_of(u, y, reference=reference if with_reference else None)
    assert not len(log.diagnose().outliers)
    assert_certifies(log, excess=0.02)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_a_slow_disturbance_in_closed_loop_does_not_flatter_the_gain_margin(seed):
    rig = experiments.make("setpoints_wander", seed)
    log = log_of(rig.u, rig.y, reference=rig.reference)
    assert log.noise == sk.OutputNoise()
    assert 1 < sk.loop_margins(log, rig.controller).gain[1] < rig.critical


def test_a_relay():
    law = lambda k, y: 1.0 * (y[0] < 1)  # noqa: E731
    u, y = experiments.run(realization([[LAGS]]), law, noise((1, 600), 0.005))
    assert_certifies(log_of(u, y, rested_at=0))


@pytest.mark.parametrize(
    "rows",
    [
        [[LAGS, sampled([-0.8], [20, 1], 3)], [sampled([1], [25, 1], 8), LAGS]],
        [[LAGS, sampled([0.1], [10, 1], 20)], [NOTHING, LAGS]],
    ],
    ids=["full", "triangular"],
)
def test_two_inputs_stepped_in_turn(rows):
    y = [sum(lfilter(*entry, u) for entry, u in zip(row, IN_TURN, strict=True)) for row in rows]
    log = log_of(IN_TURN, y + noise(IN_TURN.shape, 0.01))
    assert_certifies(log, realization(rows), TWO_PIS)
    gains = [each for each in log.diagnose().parameters if each.name == "gain"]
    assert len(gains) == 4
    for _, _, low, high, i, j in gains:
        assert low <= np.sum(rows[i][j][0]) / np.sum(rows[i][j][1]) <= high


def test_an_unstable_pole_that_all_entries_share():
    A, B = [[0.03, 0.02, 0], [0, -0.1, 0], [0, 0, -0.05]], [[0.05, 0.03], [0.1, 0], [0, 0.05]]
    plant = control.c2d(control.ss(A, B, [[1, 0, 0], [0.5, 0, 1]], 0), 1)
    controller = control.ss(np.eye(2), np.eye(2), np.diag([0.06, 0.03]), np.diag([3, 1]), 1)
    log = log_of(*in_closed_loop(plant, controller, IN_TURN), reference=IN_TURN)
    assert_certifies(log, plant, controller)
    assert "share it" in log.guarantee
    assert np.count_nonzero(np.abs(log.best_fit().poles()) > 1) == 1
    assert not sk.loop_margins(log, 0.05 * controller)


def test_a_log_far_faster_than_its_plant():
    u = np.repeat([0.0, 5, 2, 4], 19_000)
    y = lfilter([1 / 3000], [1, 1 / 3000 - 1], np.r_[np.zeros(3001), u[:-3001]])
    log = log_of(u, y + noise(u.size, 0.03), dt=0.05)
    s = 1j * np.geomspace(1e-4, 1, 2000)
    peak = np.abs(1 / (1 + 0.4 * np.exp(-150 * s) / (150 * s))).max()
    assert peak < sk.loop_margins(log, pi(0.4, 150, 0.05)).sensitivity < 1.02 * peak


def test_a_doubtful_loop_is_not_blamed_on_its_controller():
    log = log_of(step(70, 20), measured(step(70, 20), size=0.15))
    critical = sk.loop_margins(log.best_fit(), pi()).gain[1]
    margins = sk.loop_margins(log, 0.95 * critical * pi())
    assert "too vague" in margins.reason
    assert "Retune" not in margins.reason


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda u: u.clip(-0.7, 0.7), r"saturation of the actuator .* about 0\.(6[5-9]|7)"),
        (
            lambda u: u - 0.05 * np.sign(u - np.r_[np.zeros(150), u[:-150]]),
            r"backlash of about 0\.(09|1)",
        ),
        (lambda u: u + 0.15 * u**2, "a gain that varies with the level"),
    ],
    ids=["saturation", "backlash", "curvature"],
)
def test_a_nonlinearity_is_named(change, words):
    u = np.repeat([0, 0.5, 1, 0.3, -0.4, -1, -0.6, 0.8, 0.2, 0.65, -0.85, -0.2], 150)
    log = log_of(u, measured(change(u), size=0.01))
    assert re.search(words, findings_of(log))
    assert "best linear approximation" in log.guarantee


def test_clipping_the_input_as_advised_mends_a_saturation():
    u = np.repeat([0, 0.5, 1, 0.3, 0.9, 0.1], 150)
    y = measured(np.minimum(u, 0.7), size=0.01)
    assert "Clip the logged input" in findings_of(log_of(u, y))
    assert_certifies(log_of(np.minimum(u, 0.7), y), excess=0.03)


@pytest.mark.filterwarnings("ignore::srgkit.SRGWarning")
@pytest.mark.parametrize("options", [{}, {"lag": 1}, {"noise": sk.GaussianNoise()}], ids=str)
def test_a_stated_structure_lifts_no_ban(options):
    u, error = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    y = lfilter([1], [1, -0.8], lfilter([0, 0.2], [1], u + 1.5 * (u**2 - 1 / 3)) + 0.01 * error)
    assert "nonlinear" in sk.loop_margins(sk.NoisyTrajectoryData(u, y, **options), 3).reason
