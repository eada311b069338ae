"""A record that is used twice is one unknown, and its risk counts once."""

import pickle

import control
import numpy as np
import pytest
from cases import s, z

import srgkit as sk
from srgkit.dynamics import band

OMEGA = np.geomspace(1e-3, 1e3, 200)


def record(G=None, seed=0, **options):
    u, y = sk.examples.simulate(G or sk.examples.lowpass(), 600, noise_sigma=0.05, seed=seed)
    return sk.NoisyTrajectoryData(u, y, **options)


def two_by_two():
    return sk.DTSystem(np.diag([0.5, -0.3]), [[1, 0.4], [0.2, 1]], np.eye(2), 0)


SOURCES = {
    "ARX": lambda: record(lag=2),
    "ARX, two channels": lambda: record(two_by_two(), lag=1),
    "output noise": lambda: record(noise=sk.OutputNoise()),
    "sweep": lambda: sk.FrequencyData(1 / (1j * OMEGA + 1), OMEGA, error=0.02, unstable_poles=0),
}


@pytest.fixture(params=SOURCES, scope="module")
def data(request):
    return SOURCES[request.param]()


def test_a_source_less_itself_is_zero(data):
    copy = pickle.loads(pickle.dumps(data * 1))
    for difference in (data - data, 2 * data - data * 2, data - copy):
        assert sk.ExtendedOperator(difference).max_gain() < 1e-12
        assert difference.guarantee == data.guarantee


def test_its_uncertainty_adds_with_its_sign(data):
    w = np.geomspace(0.01, 10, 9)
    once, twice = (band(source.describe(), w) for source in (data, 3 * data - 2 * data))
    np.testing.assert_allclose(twice.center, once.center, atol=1e-12)
    np.testing.assert_allclose(twice.radius, once.radius, rtol=1e-9)


def test_filters_before_it_share_it():
    data, late = record(lag=2), sk.DTSystem(1 / z)
    assert sk.srg(data * late - data * 0.5).isclose(sk.srg(data * (1 / z - 0.5)))


def test_its_risk_counts_once():
    data, other = record(lag=2), record(seed=1, lag=2)
    region, risk = sk.srg(data, "hard"), 1 - data.describe().grounds.confidence
    assert 0 < risk < 0.1
    for twice in (data * data, data.feedback(0.1 * data), sk.block([[data, 0], [0, data]])):
        assert twice.describe().grounds.confidence == pytest.approx(1 - risk)
    assert (region + sk.srg(2 * data, "hard")).guarantee == data.guarantee
    assert "together" not in sk.feedback_margin(data, 0.1 * data).summary()
    assert (data * other * data).describe().grounds.confidence == pytest.approx(1 - 2 * risk)


def test_two_records_of_one_plant_are_two_unknowns():
    first, second = record(lag=2), record(lag=2)
    radius = band(first.describe(), np.zeros(1)).radius.item()
    assert sk.ExtendedOperator(first - second).max_gain() > 1.5 * radius


def test_an_unstable_record_does_not_cancel_itself():
    data = sk.FrequencyData(1 / (1j * OMEGA - 1), OMEGA, relative_error=1e-3, unstable_poles=1)
    assert not sk.feedback_margin(data - data, 0.1)


def test_indexing_bars_an_unstable_loop_that_it_leaves_out_with_an_integrator():
    lag, unstable = 1 / (s + 1), (20 * sk.delay(1) / (s + 1)).feedback()
    stable = (0.5 * sk.delay(1) / (s + 1)).feedback()
    for loop, certified in ((unstable, False), (stable, True)):
        plant = sk.block([[lag], [loop], [control.ss(1 / s)]])
        assert sk.loop_margins(plant[0, 0], 1).certified == certified


def test_a_power_of_a_hold_is_a_finite_memory():
    assert sk.loop_margins(((1 - sk.delay(1)) / s) ** 2, 0.5)
