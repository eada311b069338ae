"""Margins of loops with tolerances and with several channels, against closed forms and grids."""

import control
import numpy as np
import pytest
from benchmarks import textbook
from cases import s
from scipy.signal import lfilter

import srgkit as sk

DIGITS = 2e-4  # of the values that are written down here


def is_upper_bound(bound, truth):
    return (1 - DIGITS) * truth <= bound <= 1.02 * truth


def is_lower_bound(bound, truth):
    return 0.98 * truth <= bound <= (1 + DIGITS) * truth


@pytest.mark.parametrize(
    ("case", "truth"),
    [
        (textbook.three_parameters, 3.4174),
        (textbook.resonance, 10 / 3),
        (textbook.spring_with_unmodelled_dynamics, 1.5993),
        (textbook.column, 1.9006),
    ],
)
def test_the_bracket_holds_the_known_margin(case, truth):
    margin = sk.robust_margin(*case())
    assert margin
    assert is_lower_bound(margin.low, truth)
    assert is_upper_bound(margin.high, truth)


def test_the_worst_member_has_a_pole_on_the_axis():
    plant, controller = textbook.spring_with_unmodelled_dynamics()
    margin = sk.robust_margin(plant, controller)
    error = margin.worst["unmodelled"]
    member = 18 / (s**2 + 1.8 * s + margin.worst["k"]) * (1 + error)
    assert abs(control.feedback(member * controller).poles() - 1j * margin.frequency).min() < 1e-3
    assert (error.poles().real < 0).all()
    assert abs(error(1j * np.geomspace(0.01, 100))).max() <= 0.5 * margin.high * (1 + DIGITS)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_the_worst_margins_of_three_tolerances_in_any_unit_of_time(unit):
    k, tau = sk.parameter("k", 1.6, 2.4), sk.parameter("tau", 8 * unit, 12 * unit)
    plant = k / (tau * s + 1) * sk.delay(sk.parameter("dead", 1.5 * unit, 2.5 * unit))
    margins = sk.loop_margins(plant, sk.PID(1.25, ti=10 * unit))
    assert is_upper_bound(margins.sensitivity, 2.6429)
    assert is_lower_bound(margins.gain[1], 1.7271)
    assert is_lower_bound(margins.phase, 40.85)
    assert margins.worst == pytest.approx({"k": 2.4, "tau": 8 * unit, "dead": 2.5 * unit}, 0.01)


def test_peaks_with_unmodelled_dynamics():
    margins = sk.loop_margins(*textbook.spring_with_unmodelled_dynamics())
    assert is_upper_bound(margins.sensitivity, 1.8816)
    assert is_upper_bound(margins.complementary, 2.0848)
    assert is_upper_bound(sk.loop_margins(*textbook.column()).sensitivity, 89.90)


def test_a_dead_time_that_may_vanish():
    """The loop gain is exp(-d s) / s, which oscillates at d = pi / 2."""
    margin = sk.robust_margin(1 / (s + 1) * sk.delay(sk.parameter("d", 0, 1)), sk.PID(1, 1))
    assert is_lower_bound(margin.low, np.pi - 1)
    assert margin.worst["d"] == pytest.approx(np.pi / 2, 1e-3)


def test_an_unstable_member_is_named():
    plant = sk.parameter("k", 1, 9) / (s + 1) ** 3
    assert "k = 8" in sk.loop_margins(plant).reason
    assert "k = 8" in sk.feedback_margin(plant, 1).reason
    assert not sk.robust_margin(plant)
    assert is_upper_bound(sk.robust_margin(plant).high, 0.75)
    assert sk.robust_margin(2 * plant).high == 0


def test_a_map_holds_for_every_member():
    plant, gains = sk.parameter("k", 1, 2) / (s + 1) ** 3, np.array([1, 3.9, 4.1])
    chart = sk.tuning_map(plant, lambda kp, factor: kp * factor, gains, [1])
    assert chart.certified[:, 0].tolist() == [True, True, False]
    worst = sk.loop_margins(2 / (s + 1) ** 3).sensitivity
    assert chart.sensitivity[0, 0] == pytest.approx(worst, 0.02)


@pytest.mark.parametrize(
    ("build", "controller"),
    [
        (lambda q: 1 / (10 * q * s + 1) * sk.delay(2 * q), sk.PID(2.5, 0.25, 2, tf=0)),
        (lambda q: q * sk.delay(q), sk.PID(0.3, 0.3)),
    ],
)
def test_a_parameter_of_a_dead_time_and_of_more(build, controller):
    bound = sk.loop_margins(build(sk.parameter("q", 0.9, 1.1)), controller).sensitivity
    jw = 1j * np.geomspace(1e-2, 1e3, 50_000)
    gains = [build(q)(jw) * controller(jw) for q in np.linspace(0.9, 1.1, 5)]
    assert is_upper_bound(bound, abs(1 / (1 + np.array(gains))).max())


def test_a_row_shares_its_integrator_behind_parameters():
    first, second = sk.parameter("a", 1, 2), sk.parameter("b", 1, 2)
    assert sk.robust_margin(sk.block([[first / s, second / s]]), np.ones((2, 1)))
    late = sk.block([[sk.delay(first) / s, 2 / s * sk.delay(2)]])
    assert sk.loop_margins(late, np.full((2, 1), 0.1))


def test_a_selection_hides_no_unstable_member():
    def first_output(low):
        return sk.block([[1 / (s + 1)], [1 / (s + sk.parameter("k", low, 3))]])[0, 0]

    assert sk.feedback_margin(first_output(1), 1)
    assert "may be unstable" in sk.feedback_margin(first_output(-1), 1).reason


def test_a_selection_hides_no_unstable_plant_that_data_allow():
    """The set holds the three lags, whose loop is unstable from a gain of 8 on."""
    omega = np.geomspace(1e-2, 1e2, 200)
    response = 0.9 / (1j * omega + 1) ** 3
    data = sk.FrequencyData(response, omega, relative_error=0.15, unstable_poles=0)
    for gain in 3, 8.3:
        plant = sk.block([[1 / (s + 1)], [data.feedback(gain)]])[0, 0]
        assert sk.feedback_margin(plant, 1).certified == (gain < 8)


def test_what_is_left_out_limits_the_margin():
    a = sk.parameter("a", 1, 3)
    kept, lag = (1 + 0.01 * a) / (s + 1), 1 / (s + a)
    for plant in sk.block([[kept], [lag]])[0, 0], lag - lag + kept:
        margin = sk.robust_margin(2 * plant)
        assert 1.98 < margin.low <= 2
        assert "left out" in margin.summary()


def test_dead_times_that_start_at_zero_are_within_the_margin():
    dead = sk.parameter("a", 0, 0.3) + sk.parameter("b", 0, 0.4)
    assert sk.robust_margin(sk.delay(dead) / (10 * s + 1), 0.5)


def test_a_sum_of_dead_times_hides_no_unstable_member():
    """At a = -6.16, where b can keep the dead time positive, the loop gain at rest is -1."""
    a, b = sk.parameter("a", 0, 2), sk.parameter("b", 9, 11)
    margin = sk.robust_margin((0.07 * (a - 1) - 0.5 + 0.001 * sk.delay(a + b)) / (s + 1))
    assert 5 < margin.low < 0.501 / 0.07
    assert "no further" in margin.summary()


def test_a_record_keeps_its_size_beside_a_parameter():
    u, noise = np.random.default_rng(0).normal(size=(2, 500))
    y = lfilter([0, 0.2], [1, -0.8], u)
    log = sk.NoisyTrajectoryData(u, y + 0.001 * noise)
    margin = sk.robust_margin(log * sk.parameter("k", 6, 8))  # the pole reaches -1 at k = 9
    assert 1.8 < margin.low <= 2
    unbounded = sk.NoisyTrajectoryData(u, y, lag=1, noise=sk.MeasurementNoise(1.0))
    assert sk.robust_margin(unbounded, 0.5).low == 0


def test_many_parameters_fall_back_to_scalings():
    gains = [sk.parameter(f"k{n}", 0.9, 1.1) for n in range(8)]
    with pytest.warns(sk.SRGWarning, match="parameters"):
        margins = sk.loop_margins(sum(gains) / 8 / (s + 1) ** 3)
    worst = sk.loop_margins(1.1 / (s + 1) ** 3)
    assert worst.sensitivity * (1 - DIGITS) <= margins.sensitivity < 1.1 * worst.sensitivity


def test_the_spinning_satellite():
    plant, controller = textbook.satellite()
    plain = sk.loop_margins(plant, np.eye(2), at="inputs")
    assert is_lower_bound(plain.disk, 0.09975)
    assert [is_lower_bound(each.disk, 2) for each in plain.each_loop] == [True, True]
    assert is_lower_bound(sk.loop_margins(plant, controller, at="inputs").disk, 0.37615)
    assert is_lower_bound(sk.loop_margins(plant, controller, at="both").disk, 0.22618)


@pytest.mark.parametrize("unit", [1, 100, 1e-5])
def test_the_disk_margin_has_no_unit(unit):
    (plant, controller), units = textbook.wood_berry(), np.diag([1.0, unit])
    margins = sk.loop_margins(units * plant, controller * np.linalg.inv(units))
    assert is_lower_bound(margins.disk, 0.629)


def test_each_loop_has_the_others_closed():
    plant, controller = textbook.wood_berry()
    jw = 1j * np.geomspace(1e-3, 30, 20_000)
    gains = np.einsum("ijk,jlk->kil", plant(jw), controller(jw))
    truths = abs(np.linalg.inv(np.eye(2) + gains)).max(axis=0).diagonal()
    for each, truth in zip(sk.loop_margins(plant, controller).each_loop, truths, strict=True):
        assert is_upper_bound(each.sensitivity, truth)


def test_an_unknown_place():
    with pytest.raises(ValueError, match="'inputs' or 'both'"):
        sk.loop_margins(1 / (s + 1), at="input")


def test_a_time_constant_that_reaches_zero():
    margin = sk.robust_margin(2 / (sk.parameter("tau", 8, 12) * s + 1), 1 + 0.1 / s)
    assert margin.high == pytest.approx(5, rel=1e-3)
    assert "by way of infinity for tau = 0" in " ".join(margin.summary().split())
    assert "<img" in margin._repr_html_()


def test_a_dead_time_does_not_hide_that():
    ranges = {"k": (1, 1.16), "fast": (0.29, 0.46), "dead": (1.7, 2.3), "slow": (1.9, 3.4)}
    k, fast, dead, slow = (sk.parameter(name, *ends) for name, ends in ranges.items())
    plant = k / (slow * s + 1) / (fast * s + 1) * sk.delay(dead)
    margin = sk.robust_margin(plant, sk.PID(0.1, ti=2))
    assert (margin.high, margin.frequency) == pytest.approx((2.65 / 0.75, np.inf))


def test_the_gains_for_all_members_go_past_their_common_srg():
    """Routh's test of the largest k gives the upper end."""
    plant = sk.parameter("k", 1, 3) / (s + 1) ** 2 / (1e-3 * s + 1)
    np.testing.assert_allclose(sk.certified_gains(plant), [(-1 / 3, 668)], rtol=5e-3)


def test_the_gains_of_a_nonlinear_plant_say_where_their_search_ends():
    with pytest.warns(sk.SRGWarning, match="where the search ends"):
        [(low, high)] = sk.certified_gains(1 / (s + 1) * sk.saturation())
    assert -1 <= low < -0.99
    assert high > 100
