"""Linear loops are closed before they are tested, so the verdict is exact."""

import control
import loops
import numpy as np
import pytest
import scipy.signal
from cases import WOOD_BERRY, WOOD_BERRY_PI, members_of, noisy_record, random_system, s, z
from seeds import seeds
from truth import is_stable, responses

import srgkit as sk

PLANT, PI = 2 / (10 * s + 1) * sk.delay(2), 1.25 + 0.125 / s


def check_textbook_loops(seed, count):
    for loop in loops.batch(seed, count):
        plant = loop.plant * sk.delay(loop.delay) if loop.delay else loop.plant
        margin = sk.feedback_margin(plant, loop.controller)
        assert margin.certified == loop.stable
        assert loop.gain * (1 - 1e-9) <= margin.gain_bound <= 1.02 * loop.gain


def test_textbook_loops():
    check_textbook_loops(0, 24)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_survey_of_textbook_loops(seed):
    check_textbook_loops(seed, 200)


def test_wood_berry_column():
    assert sk.feedback_margin(WOOD_BERRY, WOOD_BERRY_PI).gain_bound == pytest.approx(9.824, 1e-3)


def test_inverse_based_control_of_an_ill_conditioned_column():
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    G = control.combine_tf([[gain / (75 * s + 1) for gain in row] for row in gains])
    K = control.combine_tf(
        [[0.7 * k * (75 * s + 1) / s for k in row] for row in np.linalg.inv(gains)]
    )
    jw = 1j * np.geomspace(1e-3, 10, 9999)
    true = np.linalg.norm(gains, 2) * abs(jw / (jw + 0.7) / (75 * jw + 1)).max()
    assert true <= sk.feedback_margin(G, K).gain_bound < 1.002 * true


@pytest.mark.parametrize("delay", [0, 0.01])
@seeds(4, 12)
def test_the_units_of_the_channels_do_not_matter(seed, delay):
    rng = np.random.default_rng(seed)
    p, m = rng.integers(1, 4, 2)
    P = control.ss(random_system(rng, 3, False, damping=(-1, 0)))
    P = control.ss(P.A, P.B[:, :m], P.C[:p], 0)
    gain, observer = (
        control.lqr(A, B, np.eye(len(A)), np.eye(B.shape[1]))[0]
        for A, B in ((P.A, P.B), (P.A.T, P.C.T))
    )
    C = control.ss(P.A - P.B @ gain - observer.T @ P.C, observer.T, gain, 0)
    outputs, inputs = (np.diag(10.0 ** rng.uniform(-6, 6, size)) for size in (p, m))
    pade = control.ss(control.tf(*control.pade(delay, 4))) if delay else 1
    closed = control.feedback(P * pade, C)
    scaled = outputs * P * inputs
    margin = sk.feedback_margin(
        scaled * sk.delay(delay), np.linalg.inv(inputs) * C * np.linalg.inv(outputs)
    )
    assert margin.certified == is_stable(closed.A, False)
    if margin:
        true = np.linalg.norm(outputs @ responses(closed) @ inputs, 2, axis=(1, 2)).max()
        assert true * (1 - 1e-6) <= margin.gain_bound <= 1.02 * true


@pytest.mark.parametrize("kd", [0.5, 4.4])
def test_an_ideal_pid_on_a_lag_with_dead_time(kd):
    jw = 1j * np.geomspace(1e-3, 1e3, 200_000)
    P = 2 * np.exp(-2 * jw) / (10 * jw + 1)
    true = abs(P / (1 + P * (1.25 + 0.125 / jw + kd * jw))).max()
    assert true <= sk.feedback_margin(PLANT, PI + kd * s).gain_bound < 1.002 * true
    assert sk.feedback_margin(sk.delay(2) * (PI + kd * s) * (2 / (10 * s + 1)), 1)


@pytest.mark.parametrize(
    ("plant", "controller", "reason"),
    [
        (1 / (s + 1) ** 3, 27, "unstable pole at s = 0.5 ± 2.598j"),
        (1 / (z - 2), 0.5, "unstable pole at z = 1.5"),
        (PLANT, 4 * PI, "unstable pole near s = 0.086"),
        (1 / s**2, 1, "stability boundary"),
        (sk.delay(1) / s, np.pi / 2, "stability boundary at 1.57"),
        (s / (s + 1) * sk.delay(1), 0.1 / s, "stability boundary at 0"),
        (1 / (s - 1), (s - 1) / (s + 1), "at s = 1"),
        (sk.delay(0.1) / (s - 1), (s - 1) / (s + 1), "unstable pole near s = 1"),
        (PLANT, PI + 5.1 * s, "Filter the derivative"),
        (PLANT * PI, sk.SRG.sector(0, 1), "positive lower slope"),
        (noisy_record(sk.examples.lowpass(), 0.05), -0.95, "too vague at 0 rad/sample"),
    ],
)
def test_a_failure_says_why(plant, controller, reason):
    margin = sk.feedback_margin(plant, controller)
    assert (margin.certified, margin.distance, margin.gain_bound) == (False, 0, np.inf)
    assert reason in margin.reason


def swept_gain(plant, controller):
    """Return the peak from r to y, given both responses as functions of a stack of s."""
    jw = 1j * np.geomspace(1e-3, 1e3, 8000)[:, None, None]
    P, C = plant(jw), controller(jw)
    closed = np.linalg.solve(np.eye(P.shape[1]) + P @ C, P)
    return np.linalg.norm(closed, 2, axis=(1, 2)).max()


def pid(s):
    return 1 + 0.2 / s + 0.3 * s


#: Each takes the delay, the variable s and the maker of a block matrix.
AWKWARD_LOOPS = {
    "a derivative in one channel": (
        lambda d, s, B: B([[1 / (s + 1), 0.1 / (s + 1)], [0 * s, (s + 2) / (s + 3)]]),
        lambda d, s, B: B([[pid(s), 0 * s], [0 * s, 1 + 1 / s]]),
    ),
    "a derivative on one input": (
        lambda d, s, B: B([[1 / (s + 1), 0.2 + 0 * s], [0 * s, (s + 2) / (s + 3)]]),
        lambda d, s, B: B([[pid(s), 0 * s], [0 * s, 1 + 1 / s]]),
    ),
    "delays on both sides of a PID": (
        lambda d, s, B: B([[d(0.1) * (s + 2) / (s + 3) * (d(0.2) / (s + 1))]]),
        lambda d, s, B: B([[pid(s)]]),
    ),
    "a column with one integrator": (
        lambda d, s, B: B([[d(0.1) / s], [d(0.2) / s]]),
        lambda d, s, B: B([[1 + 0 * s, 0.5 + 0 * s]]),
    ),
    "a column with one unstable pole": (
        lambda d, s, B: B([[d(0.1) / (s - 1), 1 / (s + 1)], [d(0.2) / (s - 1), -1 / (s + 1)]]),
        lambda d, s, B: B([[1 + 0 * s, 1 + 0 * s], [0.3 + 0 * s, -0.3 + 0 * s]]),
    ),
    "a Smith predictor": (
        lambda d, s, B: B([[d(3) / (s + 1)]]),
        lambda d, s, B: B([[closed(d(0) * (2 + 2 / s), (1 - d(3)) / (s + 1))]]),
    ),
    "a rotation behind a delay": (
        lambda d, s, B: np.array([[0.6, 600], [-6e-4, 0.6]]) * d(1),
        lambda d, s, B: B([[1 + 0 * s, 0 * s], [0 * s, 1 + 0 * s]]),
    ),
}


def closed(forward, backward):
    is_source = isinstance(forward, sk.Source)
    return forward.feedback(backward) if is_source else forward / (1 + forward * backward)


@pytest.mark.parametrize("name", AWKWARD_LOOPS)
def test_awkward_loops_are_certified_with_their_gain(name):
    sides = AWKWARD_LOOPS[name]
    true = swept_gain(*(lambda jw, f=f: f(lambda t: np.exp(-t * jw), jw, np.block) for f in sides))
    bound = sk.feedback_margin(*(side(sk.delay, s, sk.block) for side in sides)).gain_bound
    assert true <= bound < 1.01 * true


def test_a_scipy_system_may_be_an_ideal_pid():
    plant, expected = 1 / (s + 1) ** 2, sk.loop_margins(1 / (s + 1) ** 2, 3 + 2 / s + s)
    for controller in (scipy.signal.lti([1, 3, 2], [1, 0]), scipy.signal.lti([-1, -2], [0], 1)):
        assert sk.loop_margins(plant, controller).phase == pytest.approx(expected.phase, 1e-3)


def test_a_dead_time_of_two_million_samples():
    q, plant = control.tf([1, 0], [1], 1e-6), control.c2d(control.ss(2 / (10 * s + 1)), 1e-6)
    margins = sk.loop_margins(plant * sk.delay(2, 1e-6), 1.25 + 0.125e-6 / (q - 1))
    assert 0.998 * np.pi < margins.gain[1] < np.pi


def test_delays_without_a_common_period_may_take_any_phases():
    echoes = 0.3 * sk.delay(1) + 0.2 * sk.delay(np.sqrt(2))
    margins = sk.loop_margins(echoes)
    assert 2 <= margins.sensitivity < 2.02
    assert 1.98 < margins.gain[1] <= 2
    assert not sk.feedback_margin(echoes, 2.01)


def test_an_improper_loop_is_refused():
    with pytest.raises(ValueError, match="improper"):
        sk.feedback_margin((s + 1) / (s + 2), 1 + s)


def test_a_list_of_plants_is_true_only_if_all_are_certified():
    plants = [gain * PLANT for gain in (1, 2, 4)]
    margins = sk.feedback_margin(plants, PI)
    assert [margin.certified for margin in margins] == [True, True, False]
    assert not margins
    assert sk.feedback_margin(plants[:2], PI).gain_bound == margins[1].gain_bound
    with pytest.raises(sk.BatchError, match=r"Member 1.*timebase"):
        sk.feedback_margin([PLANT, 1 / z], PI)


def test_a_static_gain_is_compared_with_the_plants_own_inverse():
    margin = sk.feedback_margin(1 / (s + 1), 2)
    assert margin.closest_points == pytest.approx((1, -2), abs=0.02)
    assert 1 + 5j in margin.inverse_plant


def test_a_users_oracle_is_not_asked_about_another_operator():
    class Cautious(sk.FrequencyOracle):
        def max_gain(self, dynamics, alphas, hard):
            assert dynamics.nominal.A.shape == (1, 1)
            return super().max_gain(dynamics, alphas, hard) + 0.5

        def min_gain(self, dynamics, alphas, hard):
            return np.maximum(super().min_gain(dynamics, alphas, hard) - 0.5, 0)

    assert not sk.feedback_margin(sk.TruncatedOperator(1 / (s + 1), None, Cautious()), 3 / (s + 1))


@seeds(1, 12)
def test_no_plant_that_a_record_allows_breaks_its_certificate(seed):
    rng = np.random.default_rng(seed)
    m = seed % 2 + 1
    G = random_system(rng, m, True, stable=True, damping=(-1, -0.2))
    u, y = sk.examples.simulate(G, 400, noise_sigma=0.03, seed=seed)
    data = sk.NoisyTrajectoryData(u, y, noise=sk.GaussianNoise())
    C = control.ss(0.2 / (z - 1) + 0.1) * np.linalg.inv(np.atleast_2d(G.dcgain()))
    while not (margins := sk.loop_margins(data, C)) and abs(C.D).max() > 1e-4:
        C = C / 2
    if not margins:
        pytest.skip("the record leaves the sign of the static gain open")
    bound, region = sk.feedback_margin(data, C).gain_bound, sk.srg(data * C + 1, "hard")
    points = np.exp(1j * np.geomspace(1e-3, np.pi, 300))
    for P in members_of(data.describe(), rng, 12):
        loop = responses(P * C, points)
        sensitivity = np.linalg.inv(np.eye(m) + loop)
        for factor in (1, min(margins.gain[1], 1e3), max(margins.gain[0], 1e-3)):
            assert is_stable(control.feedback(P, factor * C).A, True)
        assert is_stable(
            control.feedback(P, C * control.ss(z ** -int(min(margins.delay, 60)))).A, True
        )
        assert np.linalg.norm(sensitivity, 2, axis=(1, 2)).max() <= margins.sensitivity
        assert np.linalg.norm(sensitivity @ responses(P, points), 2, axis=(1, 2)).max() <= bound
        assert np.linalg.eigvals(loop + 1).ravel() in region


def simulate_anti_windup(plant, drive, kp=1.25, ki=0.125, ka=0.1, dt=0.5):
    """Return the command v of a PI with back-calculation, when `drive` is added to sat(v)."""
    state, integral, commands = np.zeros(plant.nstates), 0.0, []
    for disturbance in drive:
        error = -(plant.C @ state).item()
        command = kp * error + integral
        applied = np.clip(command, -0.3, 0.3) + disturbance
        integral += dt * (ki * error + ka * (applied - command))
        state = plant.A @ state + plant.B[:, 0] * applied
        commands.append(command)
    return np.array(commands)


def test_back_calculation_with_a_saturation():
    saturation = sk.SRG.sector(0, 1)
    margin = sk.feedback_margin(
        (1.25 * s + 0.125) / (s + 0.1) * PLANT - 0.1 / (s + 0.1), saturation
    )
    assert margin.gain_bound == pytest.approx(1.5, rel=2e-3)

    q, rng = control.tf([1, 0], [1], 0.5), np.random.default_rng(0)
    sampled = control.ss(control.c2d(2 / (10 * s + 1), 0.5) / q**4)
    u = rng.choice([-1.0, 1.0], 300).repeat(10)
    y = control.forced_response(sampled, U=u).outputs + 0.03 * rng.normal(size=u.size)
    rate = (q - 1) / 0.5
    data = sk.NoisyTrajectoryData(u, y, dt=0.5)
    bound = sk.feedback_margin(
        (1.25 * rate + 0.125) / (rate + 0.1) * data - 0.1 / (rate + 0.1), saturation
    ).gain_bound
    assert 1.5 <= bound < 1.6
    worst = 0
    for period in (20, 100, 2000):
        drive = 2 * np.sin(2 * np.pi * np.arange(1000) / period)
        commands = simulate_anti_windup(sampled, drive)
        assert abs(commands).max() > 0.3
        worst = max(worst, np.linalg.norm(commands) / np.linalg.norm(drive))
    assert bound / 2 < worst <= bound
