"""Sources compose as python-control systems do, and their grounds join."""

import pickle

import control
import numpy as np
import pytest
from cases import disk, noisy_record, random_system, s, z
from truth import matrix_points

import srgkit as sk

LOWPASS, MIMO = sk.examples.lowpass(), sk.examples.unstable_mimo()
OMEGA = np.geomspace(0.01, 3, 40)


def recorded(G):
    return sk.TrajectoryData(*sk.examples.simulate(G, 200))


def response(source, omega=0.7):
    return source.describe().responses(np.array([np.tan(omega / 2) if source.dt else omega]))[0]


OPERATIONS = {
    "a * b": lambda a, b: a * b,
    "b * a": lambda a, b: b * a,
    "a + b": lambda a, b: a + b,
    "b - a": lambda a, b: b - a,
    "a - b": lambda a, b: a - b,
    "-a / 2": lambda a, b: -a / 2,
    "3 - a": lambda a, b: 3 - a,
    "matrix": lambda a, b: np.array([[1.0, 2], [0, 1]]) * a * np.array([[0.0, 1], [3, 1]]),
    "one channel": lambda a, b: b[0, 1] * a + b[1, 1],
    "index": lambda a, b: a[1, :],
    "reorder": lambda a, b: a[[1, 0], 0],
    "feedback": lambda a, b: a.feedback(b),
    "positive": lambda a, b: control.feedback(a, b, 1),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_conventions_are_python_controls(name):
    rng = np.random.default_rng(0)
    a, b = (random_system(rng, 2, True, stable=True, damping=(-1, 0)) for _ in range(2))
    expected = np.atleast_2d(OPERATIONS[name](control.ss(a), control.ss(b))(np.exp(0.7j), False))
    for other in (control.ss(b), b, recorded(b)):
        found = OPERATIONS[name](recorded(a), other)
        assert isinstance(found, sk.Source)
        np.testing.assert_allclose(response(found), expected, atol=1e-8)


def test_two_models_still_give_a_model():
    assert isinstance(LOWPASS * LOWPASS + 1, control.StateSpace)
    assert isinstance(sk.block([[1 / (s + 1), 0], [2, 1 / s]]), control.StateSpace)
    assert isinstance(LOWPASS.feedback(recorded(LOWPASS)), sk.Source)


@pytest.mark.parametrize("delay", [sk.delay(2.5), sk.delay(0.3, 0.1), sk.delay(70, True)])
def test_a_delay_is_a_circle_and_a_disk(delay):
    circle = disk(0, 1) & disk(0, 1).inverse()
    assert sk.srg(delay).hausdorff_distance(circle) < 2e-3
    assert sk.srg(delay, "hard").hausdorff_distance(disk(0, 1)) < 2e-3
    assert np.exp(1j * np.linspace(0, 3.2, 999)) in sk.srg(delay)


DELAYED = {
    "lag": (lambda d, s: 2 / (10 * s + 1) * d(2)),
    "integrator": (lambda d, s: d(1) / s),
    "lead": (lambda d, s: (s + 2) / (s + 1) * d(0.5)),
    "echo": (lambda d, s: 1 + 0.5 * d(1) + 0.2 * d(3)),
    "unrelated echoes": (lambda d, s: 1 / (s + 1) * (1 + 0.5 * d(1) + 0.2 * d(np.sqrt(2)))),
    "resonance": (lambda d, s: d(3) / (s * s + 0.002 * s + 1)),
    "repeated": (lambda d, s: d(0.1) / (s + 1) ** 5 - 0.2),
}


@pytest.mark.parametrize("name", DELAYED)
def test_delayed_responses_lie_in_their_regions_and_reach_their_edge(name):
    jw = 1j * np.concatenate([np.geomspace(1e-4, 1e5, 20_000), np.linspace(0.99, 1.01, 2000)])
    true = DELAYED[name](lambda duration: np.exp(-duration * jw), jw)
    source = DELAYED[name](sk.delay, s)
    soft, hard = sk.srg(source), sk.srg(source, "hard")
    assert true in soft
    assert true in hard
    if soft.is_bounded:
        assert soft.max_gain() == pytest.approx(abs(true).max(), rel=3e-3)
    assert sk.ExtendedOperator(source).min_gain(-3) == pytest.approx(abs(true + 3).min(), rel=2e-3)


def test_a_loop_through_a_delay_alone():
    T = (0.5 * sk.delay(1)).feedback()
    assert sk.srg(T, "hard").hausdorff_distance(sk.SRG.sector(-1, 1 / 3)) < 3e-3
    assert not sk.srg((1.5 * sk.delay(1)).feedback(), "hard").is_bounded


def test_delays_without_a_common_period_widen_and_warn():
    with pytest.warns(sk.SRGWarning, match="sound"):
        region = sk.srg(sk.delay(1) - 0.5 * sk.delay(np.sqrt(2)))
    assert 1.5 * np.exp(1j * np.linspace(0, np.pi, 50)) in region
    assert region.inner is None


def test_each_entry_has_its_own_delay():
    gains, delays = np.array([[1, -0.5], [0.3, 2]]), np.array([[1, 3], [0, 0.25]])
    plant = sk.block(
        [[gains[i, j] * sk.delay(delays[i, j]) / (s + 1) for j in (0, 1)] for i in (0, 1)]
    )
    jw = 1j * np.geomspace(1e-3, 1e3, 3000)[:, None, None]
    true = gains * np.exp(-delays * jw) / (jw + 1)
    assert matrix_points(true, np.random.default_rng(0)) in sk.srg(plant)
    assert sk.srg(plant[1, 0]).isclose(sk.srg(0.3 / (s + 1)))
    assert true[:, 0, 1][1500] in sk.frequency_srg(plant[0, 1], jw[1500].imag.item())


@pytest.mark.parametrize("error", [0, 0.1])
def test_three_channels_keep_every_point_through_pruning(error):
    rng = np.random.default_rng(1)
    G = random_system(rng, 3, False, stable=True, damping=(-1, 0))
    omega = np.geomspace(1e-2, 1e2, 300)
    true = np.moveaxis(G(1j * omega), 2, 0)
    source = G * sk.delay(0)
    if error:
        flat = sk.FrequencyData(np.zeros((3, 3, 2)), [1, 2], error=error, unstable_poles=0)
        source = G + flat
    alphas = np.linspace(-1, 1, 15) * abs(true).max()
    values = np.linalg.svd(true - alphas[:, None, None, None] * np.eye(3), compute_uv=False)
    operator = sk.ExtendedOperator(source)
    annuli = operator.srg(alphas=alphas).annuli
    assert (annuli[:, 2] >= values.max(axis=(1, 2)) + error).all()
    assert (annuli[:, 1] <= np.maximum(values.min(axis=(1, 2)) - error, 0)).all()


def test_a_discrete_delay_agrees_with_its_states_on_every_oracle():
    composed, model = LOWPASS * sk.delay(2, True), LOWPASS / z**2
    alphas = [-1, 0.3, 2]
    for oracle in (sk.FrequencyOracle(), sk.LMIOracle()):
        found, expected = sk.TruncatedOperator(composed, None, oracle), sk.TruncatedOperator(model)
        np.testing.assert_allclose(found.max_gain(alphas), expected.max_gain(alphas), 1e-4)
        np.testing.assert_allclose(found.min_gain(alphas), expected.min_gain(alphas), atol=1e-4)
    assert sk.TruncatedOperator(composed, 6).srg().isclose(sk.TruncatedOperator(model, 6).srg())
    with pytest.raises(ValueError, match="no state-space form"):
        sk.ExtendedOperator(sk.delay(1), sk.LMIOracle()).max_gain()


def test_composed_records_run_on_the_lmi_oracle():
    data = noisy_record(LOWPASS, 0.01)
    for source in (data * (0.5 / (z - 0.5)), data - 2 * noisy_record(LOWPASS, 0.01, seed=1)):
        panels, lmi = (sk.ExtendedOperator(source, o).max_gain() for o in (None, sk.LMIOracle()))
        assert panels <= lmi * (1 + 1e-4) < 1.3 * panels


def test_two_records_combine_their_confidence():
    first, second = (
        sk.NoisyTrajectoryData(
            *sk.examples.simulate(LOWPASS, 300, noise_sigma=0.01, seed=seed),
            lag=2,
            noise=sk.GaussianNoise(confidence=confidence),
        )
        for seed, confidence in ((0, 0.99), (1, 0.95))
    )
    region = sk.srg(first * second)
    assert "all together at 94 % confidence" in region.guarantee
    assert sk.srg(LOWPASS * LOWPASS) <= region
    assert "together" not in sk.srg(first * np.eye(2)).guarantee


def test_parallel_integrators_hide_a_mode_but_entries_of_a_matrix_share_one():
    twins = sk.delay(0) / s + 1 / s
    assert "hidden" in sk.feedback_margin(twins, 1).reason
    row = sk.block([[sk.delay(0.1) / s, sk.delay(0.2) / s]])
    assert sk.feedback_margin(row, np.array([[1.0], [0.5]]))
    assert sk.feedback_margin(sk.block([[sk.delay(0.1) / s, 0], [0, 1 / (s - 1)]])[0, 0], 1)


def test_a_block_keeps_a_mode_that_one_entry_hides():
    hiding = (s - 1) / (s + 1) * (sk.delay(0.1) / (s - 1))
    assert "hidden" in sk.feedback_margin(sk.block([[hiding, 0], [0, 1 / (s + 1)]]), 0.5).reason


def test_python_controls_functions_take_sources():
    found = control.negate(control.series(1 / (s + 1), sk.delay(1)))
    assert response(found) == pytest.approx(-np.exp(-0.7j) / (1 + 0.7j))


def test_samples_keep_their_place_on_the_axis():
    late = control.tf(1, [1, 0], 0.1)
    assert np.exp(-3j) in sk.srg(sk.FrequencyData([1], [3], True) * late)
    assert 1j * np.exp(0.3j) in sk.srg(sk.FrequencyData([1j], [-3], 0.1) * late)
    omega = np.array([-0.5, 1, 4])
    data = sk.FrequencyData(np.exp(-1j * omega), omega, True)
    both = (data * noisy_record(LOWPASS, 1e-3)).describe()
    expected = np.exp(-1j * (2 * np.pi - 4)) * LOWPASS(np.exp(1j * (2 * np.pi - 4)))
    assert both.responses(-np.tan([2.0]))[0, 0, 0] == pytest.approx(expected, abs=0.01)


def test_a_set_without_bounds_stays_so_when_composed():
    class Vague(sk.Source):
        def describe(self):
            return sk.ModelSet(center=[[0, 0.1, 0.5]], left=[[0.1]], right=None)

    assert "no bound" in sk.feedback_margin(Vague(), 0.1 / z).reason


def test_bare_samples_compose_at_their_frequencies():
    G, C = 1 / (s + 1) ** 2, 2 + 1 / s + 0.5 * s
    data = sk.FrequencyData(G(1j * OMEGA), OMEGA)
    closed = (data * C).feedback()
    assert control.feedback(G * C)(1j * OMEGA) in sk.srg(closed)
    assert "measured frequencies" in sk.feedback_margin(closed, 0.1).reason
    assert "measured frequencies" in sk.feedback_margin(data, C).reason
    with pytest.raises(ValueError, match="different frequencies"):
        data + sk.FrequencyData(G(2j * OMEGA), 2 * OMEGA)


def test_a_composite_is_a_snapshot_with_a_readable_repr():
    model = sk.DTSystem(LOWPASS, dt=0.1, name="pump")
    composed = (model * sk.delay(0.3, 0.1) - 1)[0, 0]
    before = sk.srg(composed)
    model.C[:] = 0
    assert repr(composed) == "<Composite (pump * delay(0.3) - 1)[0, 0]: 1x1, dt=0.1>"
    assert sk.srg(pickle.loads(pickle.dumps(composed))) == before


def named(G, name):
    return sk.TrajectoryData(*sk.examples.simulate(G), dt=0.1, name=name)


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: named(MIMO, "rig") * np.ones((3, 3)), ValueError, r"rig \(2x2\) and matrix \(3x3"),
        (lambda: named(MIMO, "rig") + np.ones((3, 3)), ValueError, "equal sizes"),
        (lambda: named(MIMO, "rig").feedback(np.ones((2, 3))), ValueError, "do not fit"),
        (
            lambda: named(LOWPASS, "rig") * sk.delay(1),
            ValueError,
            r"rig and delay\(1\).*continuous.*give a delay the period",
        ),
        (lambda: named(LOWPASS, "a") - sk.delay(1, 0.5), ValueError, "dt=0.1 and dt=0.5"),
        (lambda: sk.block([[MIMO, sk.delay(1, True)]]), ValueError, "equally many outputs"),
        (lambda: sk.block([sk.delay(1), 1]), ValueError, "list of equally long rows"),
        (lambda: sk.delay(0.25, 0.1), ValueError, "whole number"),
        (lambda: sk.delay(-1), ValueError, "at least 0"),
        (lambda: sk.delay(1)[1, 0], IndexError, "none of the 1 outputs"),
        (lambda: sk.delay(1)[0], TypeError, "two indices"),
        (lambda: sk.delay(1) * 1j, ValueError, "complex"),
        (lambda: 1 / sk.delay(1), ValueError, "no causal form"),
        (lambda: sk.delay(1) ** 0.5, ValueError, "whole powers"),
        (lambda: sk.delay(1) * "x", TypeError, "multiply"),
        (lambda: sk.srg(sk.delay(1) * (s + 1)), ValueError, "improper"),
        (lambda: sk.delay(0).feedback(1, 1), ValueError, "well-posed"),
    ],
)
def test_parts_that_do_not_fit(action, error, message):
    with pytest.raises(error, match=message):
        action()


def test_a_users_source_keeps_the_limits_of_what_it_wraps():
    class Analyser(sk.Source):
        guarantee = "the analyser is calibrated"

        def describe(self):
            return sk.FrequencyData(1 / (1j * OMEGA + 1) ** 3, OMEGA).describe()

    assert "measured frequencies" in sk.feedback_margin(Analyser(), 20).reason
    assert "measured frequencies" in sk.feedback_margin(2 * Analyser(), 1).reason
    assert "calibrated; valid at the measured" in sk.srg(Analyser()).guarantee
    with pytest.raises(ValueError, match="timebase"):
        sk.feedback_margin(Analyser(), 1 / z)
