"""Quotients, powers, values, samples, and integrators that delays cancel."""

import control
import numpy as np
import pytest
from cases import noisy_record, s, z
from numpy.testing import assert_allclose
from scipy.linalg import expm

import srgkit as sk

POINTS = np.array([0.3j, 1.7j, 0.2 + 5j, -0.05 + 0.4j])
G, K = 1 / (s * (2 * s + 1)), 0.2 + 0.01 / s
P = G * sk.delay(1)


def late(x, dead=1.0):
    return np.exp(-dead * x)


L = G(POINTS) * late(POINTS) * K(POINTS)


def test_a_source_is_called_as_in_python_control():
    assert_allclose(P(POINTS), G(POINTS) * late(POINTS))
    assert isinstance(P(1j), complex)
    assert np.isinf(P(0))
    assert P.feedback(K)(0) == pytest.approx(0)
    assert (K * P).feedback()(0) == pytest.approx(1)
    assert_allclose((sk.delay(1) * (1 + s))(POINTS), late(POINTS) * (1 + POINTS))
    model = control.ss([[-1.0]], [[1, 2]], [[1], [3], [4]], 0)
    for point in (1j, POINTS, [1j]):
        for squeeze in (None, True, False):
            found = (model * sk.delay(0))(point, squeeze)
            assert_allclose(found, model(point, squeeze), strict=True)
    assert_allclose(sk.delay(3, True)(POINTS), POINTS**-3)


def test_data_give_their_centre():
    plant = sk.examples.lowpass()
    assert noisy_record(plant, 1e-4)(1j) == pytest.approx(plant(1j), abs=1e-3)
    omega = np.geomspace(0.01, 10, 31)
    for options in ({}, {"error": 0.001, "integrators": 1}):
        data = sk.FrequencyData(G(1j * omega), omega, **options)
        assert_allclose(data(-1j * omega), G(-1j * omega))
        for point in (1 + 1j, 11j):
            with pytest.raises(ValueError, match="in its band"):
                data(point)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (lambda: P * K / (1 + P * K), L / (1 + L)),
        (lambda: 1 / (1 + P * K), 1 / (1 + L)),
        (lambda: P / (1 + P * K), L / K(POINTS) / (1 + L)),
        (lambda: P / (1 + K * P), L / K(POINTS) / (1 + L)),
        (lambda: K / (1 + P * K), K(POINTS) / (1 + L)),
        (lambda: control.ss(K) / (1 + K * P), K(POINTS) / (1 + L)),
        (lambda: 2 * (P * K) / (3 + 3 * P * K), 2 / 3 * L / (1 + L)),
        (lambda: (1 + P * K) ** -2, (1 + L) ** -2),
        (lambda: P / control.ss(G), late(POINTS)),
        (lambda: sk.delay(1) ** 3, late(POINTS, 3)),
        (lambda: P**0, np.ones(4)),
    ],
)
def test_quotients_and_powers_of_a_stable_loop_are_stable(source, expected):
    found = source()
    assert_allclose(found(POINTS), expected)
    assert sk.feedback_margin(found, 0.01), sk.feedback_margin(found, 0.01).reason


def test_a_quotient_of_matrices():
    M = sk.block([[P, 0.1 / (s + 1)], [0, sk.delay(0.5) / (s + 2)]]) * 0.3
    T = M / (np.eye(2) + M)
    assert_allclose(T(1j), M(1j) @ np.linalg.inv(np.eye(2) + M(1j)), atol=1e-14)
    assert sk.srg(T, "hard").is_bounded


def test_an_unstable_quotient_stays_unstable():
    assert not sk.srg(20 * P / (1 + 20 * P), "hard").is_bounded
    assert not sk.feedback_margin(sk.delay(1) / (s + 1) / ((s - 1) / (s + 1) * sk.delay(0)), 0)


def test_python_controls_functions_take_a_source_on_either_side():
    for first in (K, control.ss(K), sk.CTSystem(K)):
        assert_allclose(control.feedback(first, P)(POINTS), K(POINTS) / (1 + L))
        assert control.feedback(first, P, name="loop").name == "loop"
    assert_allclose(control.feedback(P, K, sign=1, name="T")(POINTS), L / K(POINTS) / (1 - L))
    assert repr(control.series(K, P, name="L", inputs="e")) == "<Composite L: 1x1>"
    assert isinstance(control.feedback(K, G), control.TransferFunction)
    with pytest.raises(TypeError, match="nmae"):
        control.series(K, P, nmae="L")


# Sampling


def held_step(model, dead, dt, count=30):
    """The samples of a step response, which a hold reproduces exactly."""
    A, B, C, D = control.ssdata(control.ss(model))
    rates = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
    times = dt * np.arange(count) - dead
    return np.array([(np.hstack([C, D]) @ expm(rates * t))[0, -1] * (t > -1e-9) for t in times])


def step_of(source, count=30):
    points = 1.2 * np.exp(2j * np.pi * np.arange(512) / 512)
    impulse = np.fft.ifft(source(points))[..., :count].real * 1.2 ** np.arange(count)
    return impulse.cumsum(axis=-1)


@pytest.mark.parametrize("dead", [0, 0.1, 0.3, 0.45, 2.0])
@pytest.mark.parametrize("model", [G, (s + 3) / (s + 1), 1 / (s**2 + 4), 1 / (s - 0.3), 2 + 0 * s])
def test_a_sampled_step_response_is_exact(model, dead):
    plant = (model * sk.delay(dead)).sample(0.1 + 0.2)
    assert plant.dt == 0.1 + 0.2
    assert_allclose(step_of(plant), held_step(model, dead, 0.3), atol=1e-9)


def test_delays_between_the_parts_are_sampled_too():
    H = (s + 1) / (s + 3)
    plant = ((G * sk.delay(0.2)) * ((1 + 0.5 * sk.delay(0.7)) * H)).sample(0.5)
    true = held_step(G * H, 0.2, 0.5) + 0.5 * held_step(G * H, 0.9, 0.5)
    assert_allclose(step_of(plant), true, atol=1e-9)
    assert sk.loop_margins(plant, 0.3)

    hold = ((1 - sk.delay(0.7)) / s / (s + 1)).sample(0.5)
    true = held_step(1 / s / (s + 1), 0, 0.5) - held_step(1 / s / (s + 1), 0.7, 0.5)
    assert_allclose(step_of(hold), true, atol=1e-9)
    assert sk.loop_margins(hold, 0.3)


@pytest.mark.parametrize("is_row", [True, False])
def test_sampled_entries_share_their_integrator(is_row):
    entries = [G * sk.delay(0.2), 2 * G * sk.delay(1.3)]
    plant = sk.block([entries] if is_row else [[entry] for entry in entries]).sample(0.5)
    true = [held_step(G, 0.2, 0.5), held_step(2 * G, 1.3, 0.5)]
    assert_allclose(step_of(plant).reshape(2, -1), true, atol=1e-9)
    assert sk.loop_margins(plant, np.full(plant.shape[::-1], 0.05))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (lambda: P.feedback(K), "passes through a delay"),
        (lambda: sk.delay(2, 1), "discrete time already"),
        (lambda: sk.delay(1) * s, "improper"),
        (lambda: sk.FrequencyData([1, 0.9], [1, 2], error=0), "measured response"),
    ],
)
def test_what_cannot_be_sampled(source, words):
    with pytest.raises(ValueError, match=words):
        source().sample(0.1)


# Cancellations

HOLD = -np.expm1(-POINTS) / POINTS


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (lambda: (1 - sk.delay(1)) / s, HOLD),
        (lambda: 1 / s - sk.delay(1) / s, HOLD),
        (lambda: G - P, HOLD / (2 * POINTS + 1)),
        (lambda: G * (1 - sk.delay(1)), HOLD / (2 * POINTS + 1)),
        (lambda: (1 - sk.delay(1)) / (2 * s + 1) / s, HOLD / (2 * POINTS + 1)),
        (lambda: (sk.delay(0.5) - sk.delay(1.5)) / s, HOLD * late(POINTS, 0.5)),
        (lambda: ((1 - sk.delay(1)) / s) ** 2, HOLD**2),
        (lambda: (1 + s) * (1 - sk.delay(1)) ** 2 / s**2, (1 + POINTS) * HOLD**2),
        (lambda: ((1 - sk.delay(1)) / s - 1) / s, (HOLD - 1) / POINTS),
        (lambda: (1 - sk.delay(1)) / s * np.eye(2), HOLD * np.eye(2)[..., None]),
        (lambda: (1 - sk.delay(4, True)) / (z - 1), (1 - POINTS**-4) / (POINTS - 1)),
    ],
)
def test_a_finite_memory_has_no_integrator(source, expected):
    found = source()
    assert_allclose(found(POINTS), expected, atol=1e-12)
    region = sk.srg(found, "hard")
    axis = np.exp(1j * np.linspace(0.01, 3, 999)) if found.dt else 1j * np.geomspace(1e-3, 1e4, 999)
    assert np.ravel(found[0, 0](axis)) in region
    assert region.max_gain() < 1.01 * np.abs(found(axis)).max()
    assert "finite memory" in found.guarantee
    assert sk.feedback_margin(found, 0.1)


CANCELLED = sk.CTSystem(1 / (s - 1)) * sk.delay(0.1) * ((s - 1) / (s + 2))


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (lambda: 1 / s, lambda: 1 - sk.delay(1)),
        (lambda: sk.delay(1) / s * (s / (s + 1)), lambda: 0.1),
        (lambda: sk.delay(1) / s * (s / (s + 1)) * ((1 - sk.delay(1)) / s), lambda: 0.1),
        (lambda: sk.delay(1) / s * (s / (s + 1)) + (1 - sk.delay(1)) / s, lambda: 0.1),
        (lambda: (1 - np.e * sk.delay(1)) / (s - 1), lambda: 0.1),
        (lambda: CANCELLED.sample(0.25), lambda: 0.1),
        (lambda: CANCELLED[0, 0], lambda: 0.1),
        (lambda: sk.block([[CANCELLED, 1 / (s - 1)]]), lambda: np.array([[0.0], [3]])),
        (lambda: sk.block([[CANCELLED], [1 / (s - 1)]]), lambda: np.array([[0.0, 3]])),
        (
            lambda: sk.block([[(1 - np.e * sk.delay(1)) / (s - 1), 1 / (s - 1)]]),
            lambda: np.array([[0.0], [3]]),
        ),
        (lambda: sk.block([[1 / (s + 1)], [sk.delay(1) / (s - 1)]])[0, 0], lambda: 1),
        (lambda: sk.block([[1 / (s + 1)], [(20 * P).feedback()]])[0, 0], lambda: 1),
        (
            lambda: (
                np.eye(1, 2)
                * (control.ss([[-1, 0], [1, 0]], [[1], [0]], np.eye(2), 0) * sk.delay(1))
            )[0, 0],
            lambda: 0.1,
        ),
    ],
)
def test_a_mode_that_is_truly_hidden_keeps_its_ban(plant, controller):
    assert not sk.feedback_margin(plant(), controller())
    assert not sk.loop_margins(plant(), controller())


def test_one_loop_of_an_integrating_plant_can_be_tuned():
    assert sk.loop_margins(sk.block([[sk.delay(1) / (s + 1), P], [P, P]])[0, 0], 1)


def test_a_common_factor_is_named():
    assert "control.minreal" in sk.loop_margins(s / (s * (s + 1)) * sk.delay(1)).reason


def test_equal_terms_cancel_exactly():
    lag = sk.delay(90) / (40 * s + 1)
    assert sk.srg(lag - lag).max_gain() == 0
    assert not sk.feedback_margin(P - P, 1)


def test_periods_that_nearly_agree():
    plant = control.tf(1, [1, -0.5], 0.1)
    for dt in (0.1009, 0.10001):
        with pytest.warns(sk.SRGWarning, match="one clock"):
            sk.loop_margins(plant, control.tf(0.2, [1, -1], dt))
    with pytest.warns(sk.SRGWarning, match="one clock"):
        sk.feedback_margin(sk.srg(plant, "hard"), sk.srg(control.tf(0.1, [1, 0], 0.1005), "hard"))
    logged = sk.TrajectoryData(*sk.examples.simulate(plant), dt=0.10003)
    assert sk.loop_margins(logged, control.tf(0.2, [1, -1], 0.1))


def test_sampling_keeps_modes_that_it_aliases_onto_one():
    plant = (1 / (s**2 + 4 * np.pi**2) + 1 / (s + 1)) * ((1 - sk.delay(0.5)) / s)
    assert not sk.loop_margins(plant.sample(1), 0.1)


def test_integrators_whose_dead_times_round_alike_stay_shared():
    row = sk.block([[sk.delay(0.1) / s, sk.delay(0.2) / s]])
    assert sk.loop_margins(row.sample(0.5), np.full((2, 1), 0.05))


def test_a_smith_predictor_with_an_ideal_pid_as_a_quotient():
    model, pid = 1 / (2 * s + 1) / (s + 1), 1 + 0.1 / s + 0.5 * s
    predictor = pid / (1 + pid * (model - model * sk.delay(3)))
    true = pid(POINTS) / (1 + pid(POINTS) * model(POINTS) * (1 - late(POINTS, 3)))
    assert_allclose(predictor(POINTS), true)
    assert sk.loop_margins(model * sk.delay(3), predictor)
