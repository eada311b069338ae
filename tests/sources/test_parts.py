"""Parameters, unmodelled dynamics and static maps: what they stand for, and what they refuse."""

import pickle

import control
import numpy as np
import pytest
from benchmarks import textbook
from cases import s, z
from scipy.signal import lfilter

import srgkit as sk

K, LIMIT = sk.parameter("k", 1, 3), sk.saturation()


def peak(system):
    return sk.srg(system, "hard").max_gain()


def test_a_name_is_one_value():
    assert peak((K - sk.parameter("k", 1, 3)) / (s + 1)) < 1e-3
    assert 2 <= peak((K - sk.parameter("other", 1, 3)) / (s + 1)) < 2.02
    assert 1 <= peak(K / (s + K)) < 1.01


def test_an_unmodelled_part_or_a_record_is_one_system():
    u, noise = np.random.default_rng(0).normal(size=(2, 300))
    log = sk.NoisyTrajectoryData(u, lfilter([0, 0.5], [1, -0.5], u) + 0.1 * noise)
    error = sk.unmodelled(0.5)
    assert peak(log - log) < 1e-3
    assert peak(error - error) < 1e-3
    assert 1 <= peak(error - sk.unmodelled(0.5)) < 1.01


def test_the_region_holds_every_frozen_member_and_little_else():
    plant = textbook.lag_with_tolerances()[0]
    k, tau, dead = np.random.default_rng(0).uniform([1.6, 8, 1.5], [2.4, 12, 2.5], (300, 3)).T
    jw = 1j * np.geomspace(1e-3, 30, 200)[:, None]
    points = (k * np.exp(-jw * dead) / (tau * jw + 1)).ravel()
    region = sk.srg(plant, "hard")
    assert region.contains(points).all()
    assert region.max_gain() == pytest.approx(2.4, rel=5e-3)
    assert not region.contains(1.1 * points.real.min() - 0.15)


def test_parts_survive_a_pickle():
    plant = pickle.loads(pickle.dumps(K / (s + K) * (1 + sk.unmodelled(0.1)) * LIMIT))
    assert 1.1 <= sk.ExtendedOperator(plant).max_gain() < 1.11


@pytest.mark.parametrize(
    ("part", "slopes"),
    [
        (LIMIT, (0, 1)),
        (sk.dead_zone(0.1), (0, 1)),
        (sk.nonlinearity((0, 1), np.tanh), (0, 1)),
        (2 - 3 * LIMIT, (-1, 2)),
    ],
)
def test_a_static_map_has_the_disk_of_its_slopes(part, slopes):
    assert sk.srg(part, "hard").isclose(sk.SRG.sector(*slopes))


def test_a_saturation_moves_energy_between_frequencies():
    """A sine that is clipped hard has a third harmonic, where the filters' product has 0.0075."""
    first, third = (0.02 * w * s / (s**2 + 0.02 * w * s + w**2) for w in (1, 3))
    assert peak(third * LIMIT * first) > 0.13


def test_simulated_points_lie_in_the_proved_region():
    loop = control.feedback(1 / (s + 1) * sk.delay(0.3), sk.nonlinearity((0, 1), np.tanh))
    points = sk.sampled_srg(loop, np.linspace(0, 40, 800), seed=0)
    assert sk.srg(loop, "hard").contains(points).all()
    assert abs(points).max() > 0.6


def test_simulated_points_of_a_python_control_system():
    system = control.nlsys(lambda t, x, u, _: u - x - np.tanh(x), inputs=1, outputs=1, states=1)
    points = sk.sampled_srg(system, np.linspace(0, 40, 400), seed=0)
    assert 0.6 < abs(points).max() < 1.01


def test_no_simulated_point_exceeds_the_gain_of_a_linear_system():
    lag = control.tf(0.5, [1, -0.5], True)
    assert max(abs(sk.sampled_srg(lag, np.arange(60), seed)).max() for seed in range(10)) <= 1


def test_a_small_transfer_function_is_written_out():
    assert repr(K / (10 * s + 1) / s * sk.delay(2)) == (
        "<Composite k / (10 s + 1) / s * delay(2): 1x1>"
    )
    assert "k * (s - 1) / (s^2 + 2)" in repr(K * ((s - 1) / (s**2 + 2)))
    assert "1 / (k * k)" in repr(1 / (K * K))
    assert "oven * k" in repr(control.tf(1, [1, 1], name="oven") * K)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sk.parameter("k", 2, 1), "reversed"),
        (lambda: K * sk.parameter("k", 1, 2), "two ranges"),
        (lambda: sk.loop_margins(K / (s + 1), sk.parameter("k", 1, 2)), "two ranges"),
        (lambda: sk.delay(sk.parameter("d", -1, 1)), "can be negative"),
        (lambda: sk.delay(K * K), "parameter of its own"),
        (lambda: 1 / (sk.parameter("t", 0, 1) * s + 1), "changes its order at t = 0"),
        (lambda: 1 / (sk.parameter("t", -1, 3) * s + 1), "changes its order at t = 0"),
        (lambda: sk.loop_margins(sk.parameter("t", -2, 1)), "ill-posed .* at t = -1"),
        (lambda: sk.unmodelled(1 / (s - 1)), "not stable"),
        (lambda: sk.unmodelled(s + 1), "improper"),
        (lambda: sk.unmodelled(-1), "at least 0"),
        (lambda: sk.nonlinearity((1, 0)), "low end first"),
        (lambda: sk.nonlinearity((0, 1), np.sin), "leaves its slopes"),
        (lambda: sk.nonlinearity((0, 3), lambda x: x**3), "leaves its slopes"),
        (lambda: sk.nonlinearity((0, 1), lambda x: x + 1), "pass through 0"),
        (lambda: sk.nonlinearity((0, 1), lambda x: max(x, 0), odd=True), "not odd"),
        (lambda: sk.saturation((4, 20)), "holds 0"),
        (lambda: (K / (s + 1)).sample(1), "Sample the known linear ones"),
        (lambda: sk.frequency_srg(K / (s + 1), 1), "no single response"),
        (lambda: sk.robust_margin(1 / (s + 1)), "no uncertain part"),
        (lambda: sk.loop_margins(K / (z - 0.5), z + 1), "not causal"),
    ],
)
def test_bad_values(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sk.srg(np.tanh), r"sk\.nonlinearity.*sampled_srg"),
        (lambda: sk.srg(control.nlsys(None, lambda t, x, u, _: u, inputs=1)), "sampled_srg"),
        (lambda: sk.loop_margins(1 / (s + 1), LIMIT), "Ask feedback_margin"),
        (lambda: sk.robust_margin(K / (s + 1), LIMIT), "Ask feedback_margin"),
        (lambda: sk.tune(1 / (s + 1) ** 3 * LIMIT), "Ask feedback_margin"),
        (lambda: LIMIT(1j), "no frequency response"),
        (lambda: 1 / LIMIT, "divides by a nonlinear part"),
    ],
)
def test_questions_that_a_nonlinear_system_cannot_answer(ask, message):
    with pytest.raises(TypeError, match=message):
        ask()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_simulated_points_do_not_depend_on_the_units_of_a_state(unit):
    lag = control.nlsys(
        lambda t, x, u, _: unit * u - x, lambda t, x, u, _: x / unit, inputs=1, outputs=1, states=1
    )
    assert abs(sk.sampled_srg(lag, np.linspace(0, 20, 200), seed=1) - 0.5).max() < 0.501


def test_a_run_that_escapes_is_left_out():
    system = control.nlsys(lambda t, x, u, _: x**2 + u, None, inputs=1, outputs=1, states=1)
    with pytest.warns(sk.SRGWarning, match="stall"):
        assert np.isfinite(sk.sampled_srg(system, np.linspace(0, 20, 200), seed=1)).all()


def test_a_matrix_product_names_its_operator():
    row = sk.block([[sk.parameter("k", 1, 3), 1]])
    for product in lambda: row @ np.ones((2, 1)), lambda: np.ones((1, 1)) @ row:
        with pytest.raises(TypeError, match=r"series by \*"):
            product()
