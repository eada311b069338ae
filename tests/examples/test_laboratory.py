"""The simulated heater is the plant that its docstring names, and its log tells the truth."""

import control
import numpy as np
import pytest

import srgkit as sk


def test_the_plant_has_the_stated_step_response():
    time = np.arange(100.0)
    late = np.maximum(time - 5, 0)
    true = 0.8 * (1 - (20 * np.exp(-late / 20) - 4 * np.exp(-late / 4)) / 16)
    step = control.step_response(sk.examples.heater(), time).outputs
    np.testing.assert_allclose(step, true, atol=1e-12)


@pytest.mark.parametrize("sigma", [0, 0.5])
def test_the_log_is_the_plants_response_plus_offsets_and_noise(sigma):
    time, power, temperature = sk.examples.heater_log(2005, noise_sigma=sigma, seed=3).values()
    rise = control.forced_response(sk.examples.heater(), time, power - 40).outputs
    assert set(power) == {30, 50}
    assert np.sqrt(np.mean((temperature - 53 - rise) ** 2)) == pytest.approx(sigma, 0.05, 0.005)


@pytest.mark.parametrize("seed", range(1, 5))
def test_margins_from_the_log_lie_just_within_the_true_ones(seed):
    _, power, temperature = sk.examples.heater_log(seed=seed).values()
    data = sk.NoisyTrajectoryData(power, temperature, dt=1).detrend()
    controller = control.tf([1, -0.93], [1, -1], 1)
    found, true = (sk.loop_margins(plant, controller) for plant in (data, sk.examples.heater()))
    assert 0.75 * true.gain[1] < found.gain[1] < true.gain[1]
    assert true.sensitivity < found.sensitivity < 1.1 * true.sensitivity


@pytest.mark.parametrize("options", [{"samples": 0}, {"noise_sigma": -1}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sk.examples.heater_log(**options)


def test_the_step_log_is_the_heater_with_its_flaws():
    time, power, temperature = sk.examples.step_log(noise_sigma=0).values()
    swing = 15.0 * (np.arange(300) >= 30) * (np.arange(300) < 180)
    truth = 53 + control.forced_response(sk.examples.heater(), U=swing).outputs[time.astype(int)]
    assert np.count_nonzero(~(np.abs(temperature - truth) <= 0.0051)) == 2
    assert (len(time), set(power)) == (295, {40, 55})
