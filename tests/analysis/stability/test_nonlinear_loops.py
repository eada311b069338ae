"""Loops with static maps, against published limits and counterexamples."""

import control
import numpy as np
import pytest
from benchmarks import textbook
from cases import s
from scipy.signal import lfilter

import srgkit as sk

FIRST = control.tf(*textbook.SLOPES[0][:2], True)


def verdict(plant, slope, odd=False):
    return sk.feedback_margin(plant, sk.nonlinearity((0, slope), odd=odd))


@pytest.mark.parametrize(("top", "bottom", "slope", "odd_slope", "unstable"), textbook.SLOPES)
def test_the_benchmark_in_discrete_time(top, bottom, slope, odd_slope, unstable):
    plant = control.tf(top, bottom, True)
    assert verdict(plant, 0.99 * slope)
    assert verdict(plant, 0.99 * odd_slope, odd=True)
    assert "constant slopes" in verdict(plant, 1.001 * unstable, odd=True).reason


def test_slopes_at_which_a_map_is_known_to_oscillate():
    """Seiler and Carrasco (2021) construct them."""
    assert "no multiplier" in verdict(FIRST, 13.04).reason
    assert not verdict(FIRST, 13.59, odd=True)


@pytest.mark.parametrize("rate", [1e-4, 1, 1e5])
def test_continuous_time_in_any_unit(rate):
    x = s / rate
    plant = (x**2 - 0.2 * x - 0.1) / (x**3 + 2 * x**2 + x + 1)
    assert sk.feedback_margin(plant, 4.5 * sk.saturation())
    assert not sk.feedback_margin(plant, 4.6 * sk.saturation())


def test_the_summary_says_which_guarantee_holds():
    small, large = verdict(FIRST, 0.7), verdict(FIRST, 10)
    assert (small.incremental, large.incremental) == (True, False)
    assert "not incremental" in large.summary()
    assert "not incremental" not in small.summary()
    assert not sk.feedback_margin(FIRST, sk.SRG.sector(0, 10))  # a region may vary in time


def test_the_picture_is_the_multiplied_loop():
    margin = verdict(FIRST, 10)
    assert margin.inverse_plant.distance(margin.negated_controller) > 0
    assert "multiplied loop" in [text.get_text() for text in margin.plot().legend.get_texts()]


def test_a_record_in_the_loop():
    u, noise = np.random.default_rng(0).normal(size=(2, 4000))
    log = sk.NoisyTrajectoryData(u, lfilter([0, 0.1], [1, -1.8, 0.81], u) + 0.01 * noise)
    assert verdict(log, 11)
    assert not verdict(log, 13.1)


def test_a_measured_response_in_the_loop():
    omega = np.geomspace(1e-3, 1e2, 600)
    measured = sk.FrequencyData(
        1 / (1j * omega + 1) ** 3, omega, relative_error=0.005, error=1e-5, unstable_poles=0
    )
    assert verdict(measured, 7)
    assert not verdict(measured, 8.1)


def test_tolerances_in_the_loop():
    plant = textbook.lag_with_tolerances()[0]  # whose worst member oscillates at the gain 2.367
    assert verdict(plant, 2.2)
    assert not verdict(plant, 2.4)


def test_anti_windup_as_it_is_drawn():
    plant, limited = textbook.anti_windup()
    drawn = sk.saturation().feedback(5 / (s + 5), sign=1) * ((2.5 * s + 0.4) / (s + 5))
    bounds = [sk.feedback_margin(plant, each).gain_bound for each in (limited, drawn)]
    assert bounds == pytest.approx([2.07, 2.07], rel=0.02)
    assert not sk.feedback_margin(*textbook.anti_windup(dead=3.5))


def test_three_springs():
    assert 3.4142 <= sk.feedback_margin(*textbook.three_springs()).gain_bound <= 1.02 * 3.4142


def test_an_unstable_plant_needs_a_least_slope():
    assert 5 <= sk.feedback_margin(1 / (s - 1), sk.nonlinearity((1.2, 5))).gain_bound < 5.05
    assert "runs away" in verdict(1 / (s - 1), 3).reason


def test_an_ideal_derivative_on_either_side_of_the_map():
    limit, plant = sk.saturation(), 1 / (s + 1) ** 2
    assert 1 / 3 <= sk.feedback_margin(plant * limit, 3 + s).gain_bound < 0.34
    assert 1 <= sk.feedback_margin(plant, limit * (3 + s)).gain_bound < 1.01


def test_a_loop_that_some_slope_makes_ill_posed():
    assert not sk.feedback_margin(-2, sk.saturation())
    assert not sk.feedback_margin(sk.saturation(), -1)
