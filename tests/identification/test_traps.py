"""No record that misleads least squares gets a false certificate, and honest ones keep theirs."""

import numpy as np
import pytest
import traps
from scipy.signal import lfilter

import srgkit as sk
from srgkit.identification.structures import selection

GAUSSIAN = {"noise": sk.GaussianNoise()}
quietly = pytest.mark.filterwarnings("ignore::srgkit.SRGWarning")


def draw(case, seed=0):
    return case(np.random.default_rng(seed))


@pytest.mark.parametrize("trap", traps.TRAPS)
def test_a_trap_gives_no_certificate(trap):
    case = draw(trap, 1)
    assert not case.is_stable
    assert not case.is_certified(**GAUSSIAN)
    if trap is not traps.idle_first:
        assert not case.is_certified()


@pytest.mark.parametrize("honest", traps.HONEST)
def test_an_honest_record_is_certified(honest):
    cases = [draw(honest, seed) for seed in range(5)]
    assert all(case.is_stable and case.is_certified(lag=1) for case in cases)


@pytest.mark.slow
@pytest.mark.parametrize("options", [GAUSSIAN, {}], ids=["gaussian", "default"])
@pytest.mark.parametrize("case", traps.TRAPS + traps.HONEST)
def test_certificates_in_100_draws(case, options):
    count = sum(draw(case, seed).is_certified(**options) for seed in range(100))
    print(f"{case.__name__}: {count} of 100 certified")
    assert count >= 95 if case in traps.HONEST else count <= 5


@pytest.mark.parametrize("trap", [traps.unstable_plant, traps.setpoint_steps])
@pytest.mark.parametrize("with_reference", [False, True])
def test_a_closed_loop_is_fitted_without_feedthrough(trap, with_reference):
    case = draw(trap, 2)
    data = case.data(lag=1, reference=case.reference if with_reference else None)
    assert traps.distance(data.describe(), [0, 0.1, -case.a[1]]) <= 1
    assert data.best_fit().D == 0
    assert "no feedthrough" in data.guarantee
    assert traps.certifies(data, 3)


def test_a_reference_shows_that_the_plant_has_a_feedthrough():
    case = draw(traps.late_controller)
    data = case.data(lag=1, reference=case.reference)
    assert traps.distance(data.describe(), [0.3, 0, 0.9]) <= 1
    assert traps.certifies(data, 1)


def test_without_a_reference_it_must_show_which_side_acts_within_the_sample():
    r, v = np.random.default_rng(0).normal(size=(2, 2000))
    y = lfilter([0.5, 0.4], [1, -0.4, 0.4], r) + lfilter([0.3], [1, -0.4, 0.4], v)
    with pytest.warns(sk.SRGWarning, match="plant or the controller"):
        assert sk.NoisyTrajectoryData(r - np.r_[0, y[:-1]], y, 2).describe().grounds.obstacle


@quietly
def test_a_short_closed_loop_is_right_or_banned():
    sets = [draw(traps.short_closed_loop, seed).data(lag=1).describe() for seed in range(20)]
    assert all(each.grounds.obstacle or not each.center[0, 0] for each in sets)


def test_feedthrough_on_both_sides_is_refused():
    r, v = np.random.default_rng(0).normal(size=(2, 2000))
    y = lfilter([1], [1.6, -0.5], 0.6 * r + 0.5 * v)  # y = 0.5 y[k-1] + 0.6 u + v, u = r - y
    with pytest.warns(sk.SRGWarning, match="follow the reference"):
        assert sk.NoisyTrajectoryData(r - y, y, 1, reference=r).describe().grounds.obstacle


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: x.round(2),
        lambda x: (x + 20).round(4),
        lambda x: (x * 300).round() / 300,
        np.vectorize(lambda x: float(f"{x:.4g}")),
        np.float32,
    ],
)
@pytest.mark.parametrize(
    "noise",
    [None, sk.BoundedNoise(0.02), sk.PointwiseNoise(0.02), sk.MeasurementNoise(0.005, 0.005)],
    ids=repr,
)
def test_a_fixed_setpoint_is_recognised_however_it_is_rounded(rounded, noise):
    case = traps.fixed_setpoint(np.random.default_rng(0), rounded)
    with pytest.warns(sk.SRGWarning, match="fixed setpoint"):
        assert case.data(lag=1, noise=noise).detrend("linear").describe().grounds.obstacle


def test_an_open_loop_can_be_declared():
    u = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=2000))
    data = sk.NoisyTrajectoryData(u, (-u / 2.3).round(2), 1, reference=u)
    assert data.best_fit().D.item() == pytest.approx(-1 / 2.3, abs=1e-3)
    assert traps.certifies(data, 1)
    case = draw(traps.white)
    assert "closed" not in case.data(lag=1, reference=case.u).detrend().guarantee


@pytest.mark.parametrize(
    ("trap", "lag", "message"),
    [
        (traps.dead_time, 2, "acts 100 samples later"),
        (traps.late_echo, 1, "acts 300 samples later"),
        (traps.idle_first, 1, "acts 5 samples later"),
        (traps.resonance, 10, "resonance near 0.5 rad"),
    ],
)
def test_the_objection_says_what_was_missed(trap, lag, message):
    with pytest.warns(sk.SRGWarning, match=message):
        draw(trap, 4).data(lag=lag).describe()


@pytest.mark.parametrize(
    "colour",
    [
        lambda e: e + 0.17 * np.sin(2.0 * np.arange(e.size)),  # hum
        lambda e: e + 0.09 * np.roll(e, 500),  # an echo
        lambda e: e + 0.02 * sum((-1) ** (k * k // 37) * np.roll(e, k) for k in range(3, 40)),
    ],
)
def test_faint_colour_is_found(colour):
    u, error = np.random.default_rng(0).normal(size=(2, 8000))
    with pytest.warns(sk.SRGWarning, match="not white"):
        traps.open_loop(u, 0.1 * colour(error)).data(lag=1).describe()


def test_faint_colour_between_channels_is_found():
    u, first, second = np.random.default_rng(0).normal(size=(3, 8000))
    second += 0.025 * sum((-1) ** (k * k // 37) * np.roll(first, k) for k in range(3, 40))
    with pytest.warns(sk.SRGWarning, match="not white"):
        sk.NoisyTrajectoryData(u, [u + first, u + second], 1).describe()


def test_a_slow_tail_under_a_slow_input_is_found():
    rng = np.random.default_rng(0)
    u = lfilter([1], [1, -0.99], rng.normal(size=4000)) / 7 + traps.steps(rng, 4000, 2)
    y = u + lfilter([0, 0.0018], [1, -0.99], u) + rng.normal(size=4000)
    with pytest.warns(sk.SRGWarning, match="slow or late"):
        sk.NoisyTrajectoryData(u, y, 1).describe()


@pytest.mark.parametrize("seed", [11, 72])
def test_a_faint_resonance_is_fitted_and_not_taken_for_hum(seed):
    case = draw(traps.resonance, seed)
    assert "complex pair" in case.data().diagnose().structure
    assert not case.is_certified()


def test_a_resonance_too_faint_for_a_free_structure_is_told_from_hum(monkeypatch):
    monkeypatch.setattr(selection, "suits", lambda record: False)
    case = draw(traps.resonance, 11)
    with pytest.warns(sk.SRGWarning, match="near 0.5 rad"):
        assert case.data().describe().grounds.obstacle
    noise = np.random.default_rng(0).normal(size=2000)
    y = lfilter([0, 0.5], [1, -0.5], case.u) + 0.2 * noise + 0.07 * np.sin(0.5 * np.arange(2000))
    assert traps.certifies(sk.NoisyTrajectoryData(case.u, y), -0.8)


@quietly
def test_raising_the_lag_does_not_dilute_a_resonance():
    assert draw(traps.resonance, 2).data(**GAUSSIAN).describe().grounds.obstacle


@pytest.mark.parametrize("options", [{"lag": 2}, {}])
def test_an_input_that_explains_nothing(options):
    data = sk.NoisyTrajectoryData(*np.random.default_rng(0).normal(size=(2, 500)), **options)
    with pytest.warns(sk.SRGWarning, match="explains nothing"):
        assert data.describe().grounds.obstacle


def test_an_uneven_level_of_noise_widens_the_set_and_bans_nothing():
    sets = [draw(traps.loud_spell, seed).data(lag=1).describe() for seed in range(40)]
    assert np.mean([traps.distance(each, [0, 0.1, 0.9]) <= 1 for each in sets]) >= 0.9
    assert "widened" in sets[0].grounds.guarantees[0]


def square_wave_with_dead_time():
    u = np.where(np.arange(2000) // 200 % 2, 1.0, -1.0)
    return u, lfilter([0, 0, 0, 0.1], [1, -0.9], u) + np.random.default_rng(0).uniform(
        -0.01, 0.01, 2000
    )


@quietly
@pytest.mark.parametrize(
    "noise", [sk.MeasurementNoise(0.01), sk.BoundedNoise(0.02), sk.PointwiseNoise(0.02)], ids=repr
)
def test_a_bound_never_settles_on_a_lag_that_single_samples_refute(noise):
    data = sk.NoisyTrajectoryData(*square_wave_with_dead_time(), noise=noise)
    assert data.lag >= 3 or not data.describe().is_bounded
    assert not traps.certifies(data, 8)


def test_single_samples_ban_a_lag():
    u, y = square_wave_with_dead_time()
    with pytest.warns(sk.SRGWarning, match="exceeds the bound.*certifies no loop"):
        assert (
            sk.NoisyTrajectoryData(u, y, 1, sk.MeasurementNoise(0.01)).describe().grounds.obstacle
        )
    u, y = sk.examples.simulate(sk.examples.lowpass(), 1000, noise_bound=0.01)
    y[0, -1] += 0.1
    data = sk.NoisyTrajectoryData(u, y, noise=sk.BoundedNoise(0.01))
    with pytest.warns(sk.SRGWarning, match="worst is sample 999"):
        assert data.describe().grounds.obstacle


@pytest.mark.parametrize("model", [sk.BoundedNoise, sk.PointwiseNoise])
def test_a_bound_does_not_hide_a_dead_time(model):
    u = traps.steps(np.random.default_rng(0), 1100, 1)
    data = sk.NoisyTrajectoryData(u[100:], 0.5 * u[:-100], 1, model(0.501))
    with pytest.warns(sk.SRGWarning, match="100 samples before"):
        assert data.describe().grounds.obstacle


def test_a_bound_allows_noise_of_any_colour():
    rng = np.random.default_rng(0)
    u = rng.normal(size=5000)
    y = lfilter([0, 0.5], [1, -0.5], u) + rng.uniform(-0.1, 0.1, 5000)
    assert traps.certifies(sk.NoisyTrajectoryData(u, y, 1, sk.PointwiseNoise(0.15)), 1)


def test_the_guarantee_states_its_assumptions():
    guarantee = draw(traps.white).data(dt=0.2, **GAUSSIAN).guarantee
    for words in (
        "95 %",
        "recorded exactly",
        "does not react",
        "lag at most 1",
        "sampled at dt=0.2",
    ):
        assert words in guarantee


def test_a_loud_spell_does_not_pass_for_a_long_lag():
    lags = [draw(traps.loud_spell, seed).data(**GAUSSIAN).lag for seed in range(100, 120)]
    assert np.median(lags) == 1
    assert max(lags) <= 3


def test_a_set_with_unbounded_panels_is_searched_without_a_numerical_warning():
    assert not draw(traps.short_closed_loop, 5).is_certified(**GAUSSIAN)
