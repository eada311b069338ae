"""Windows, and records at a slower rate."""

import control
import numpy as np
import pytest
import traps
from cases import s
from scipy.signal import lfilter

import srgkit as sk

POINTS = np.exp(1j * np.linspace(0.01, 3, 20))


def response(plant, u):
    return control.forced_response(control.c2d(control.ss(plant), 0.1), U=u).outputs


def test_a_window_is_a_slice_of_each_experiment():
    u, y = sk.examples.simulate(sk.examples.lowpass(), 100)
    data = sk.TrajectoryData([u + 5, u[:, :20]], [y - 3, y[:, :20]], dt=2, name="rig").detrend()
    part = data.window(30, -10)
    np.testing.assert_array_equal(part.y, data.y[:, 30:90])
    assert (part.dt, part.name) == (2, "rig")
    assert sk.srg(part).isclose(sk.srg(sk.examples.lowpass()))


@pytest.mark.parametrize("start", [0, 3])
def test_a_held_input_gives_the_plant_behind_a_slower_hold(start):
    """The resonance lies beyond the new Nyquist frequency, and aliases as it would in the loop."""
    plant = 1 / (s + 1) + 20 / (s**2 + 0.5 * s + 81)
    u = np.random.default_rng(0).normal(size=100).repeat(5)
    data = sk.TrajectoryData(u[start:] + 0.1, response(plant, u)[start:], dt=0.1).detrend()
    slower = data.downsample(5)
    assert slower.dt == pytest.approx(0.5)
    truth = control.c2d(control.ss(plant), 0.5)
    np.testing.assert_allclose(slower.best_fit()(POINTS), truth(POINTS), atol=1e-8)


def test_the_mean_of_an_input_that_moves_serves_a_slow_plant():
    rng, plant = np.random.default_rng(0), 1 / (8 * s + 1) / (2 * s + 1)
    u = traps.steps(rng, 10_000, 7)
    y = response(plant, u) + 0.005 * rng.normal(size=u.size)
    data = sk.NoisyTrajectoryData(u, y, dt=0.1).downsample(4)
    assert "movement within each period" in data.detrend().window(1).guarantee
    truth = control.c2d(control.ss(plant), 0.4)
    assert sk.srg(truth, "hard").inner <= sk.srg(data, "hard")
    assert traps.certifies(data, 10)


def test_it_does_not_serve_a_fast_one():
    rng = np.random.default_rng(0)
    u = lfilter([1], [1, -0.8], rng.normal(size=4000))
    data = sk.NoisyTrajectoryData(u, response(1 / (0.1 * s + 1), u), 3).downsample(4)
    with pytest.warns(sk.SRGWarning) as caught:
        assert data.describe().grounds.obstacle
    assert "too fast for their means" in str(caught[-1].message)


def test_a_controller_that_acted_between_the_kept_samples():
    rng = np.random.default_rng(0)
    case = traps.closed_loop(0.98, 2, 0.3 * rng.normal(size=8000), 0.1 * rng.normal(size=8000), 0)
    for reference in (None, case.reference):
        with pytest.warns(sk.SRGWarning) as caught:
            assert case.data(lag=1, reference=reference).downsample(3).describe().grounds.obstacle
        assert "acted between the samples" in str(caught[-1].message)


def test_a_bound_on_the_equation_error_does_not_carry_over():
    u = np.random.default_rng(0).normal(size=50).repeat(2)
    with pytest.warns(sk.SRGWarning, match="slower rate"):
        sk.NoisyTrajectoryData(u, u, noise=sk.BoundedNoise(0.1)).downsample(2)
    data = sk.NoisyTrajectoryData(u, u, noise=sk.MeasurementNoise(0.1))
    assert data.downsample(2).u.size == 50
    with pytest.warns(sk.SRGWarning, match="not held"):
        data.downsample(3)
