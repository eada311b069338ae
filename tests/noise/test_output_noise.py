"""OutputNoise on plants and records of many kinds, against the plants' own polynomials."""

import pickle

import control
import experiments
import numpy as np
import pytest
from rigs import add, sampled
from scipy.signal import butter, firwin, lfilter

import srgkit as sk
from srgkit._progress import Progress
from srgkit.dynamics import band
from srgkit.identification import Regression, filters
from srgkit.identification.records.cleaning import cleaned
from srgkit.identification.structures import selection
from srgkit.identification.structures.box_jenkins import candidate

ANGLES = np.unique(np.r_[np.geomspace(1e-4, 3.14, 150), np.linspace(0.01, 3.14, 300)])
TIME = np.arange(2300)
LAGS = sampled([1], np.polymul([20, 1], [5, 1]), 3)
PI = [1.5, -1.45], [1, -1]


def response(b, a):
    back = np.exp(-1j * ANGLES)
    return np.polyval(np.flip(b), back) / np.polyval(np.flip(a), back)


def steps(rng, hold=6, samples=TIME.size):
    return rng.choice([-1.0, 1.0], samples // hold + 1).repeat(hold)[:samples]


def white(rng, size=0.01, samples=TIME.size):
    return size * rng.normal(size=samples)


def drift(rng, size):
    wander = lfilter([1], [1, -0.98], rng.normal(size=TIME.size))
    return size * wander / wander.std()


def open_loop(plant, u, noise, settle=300):
    return plant, u[settle:] + 3, (lfilter(*plant, u) + noise)[settle:] + 7, None


def closed_loop(plant, controller, r, noise):
    (b, a), (top, bottom) = plant, controller
    loop = add(np.convolve(a, bottom), np.convolve(b, top))
    u, y = (lfilter(np.convolve(part, top), loop, r - noise) for part in (a, b))
    return plant, u[300:] + 3, (y + noise)[300:] + 7, r[300:]


def fit_of(u, y, r=None, noise=None):
    pairs = zip(u, y, strict=True) if isinstance(u, list) else [(u, y)]
    experiments = tuple((np.atleast_2d(a), np.atleast_2d(b)) for a, b in pairs)
    references = None if r is None else (np.atleast_2d(r),)
    return (noise or sk.OutputNoise()).fit(Regression(experiments, 1, 1, references))


def assert_holds(fit, truth, width, angle=0.02):
    """The set holds the truth at every frequency, and at `angle` is narrow beside its gain."""
    center, radius = band(fit.description, np.tan(ANGLES / 2))
    truth = truth.reshape(center.shape)
    assert not fit.description.grounds.obstacle
    assert (np.linalg.norm(center - truth, 2, axis=(1, 2)) <= radius).all()
    at = np.searchsorted(ANGLES, angle)
    assert radius[at] < width * np.linalg.norm(truth[at], 2)


def multisine(rng):
    return np.cos(np.outer(TIME, np.arange(1, 30)) * np.pi / 200 + rng.uniform(0, 7, 29)).sum(1)


ECHO = add(LAGS[0], np.r_[np.zeros(90), 0.4 * LAGS[0]]), LAGS[1]
RECORDS = {
    "hum": lambda g: open_loop(LAGS, steps(g), white(g) + 0.5 * np.sin(0.37 * TIME)),
    "drift": lambda g: open_loop(LAGS, steps(g), white(g) + drift(g, 0.004)),
    "uneven noise": lambda g: open_loop(LAGS, steps(g), white(g, 0.004) * (1 + 5 * (TIME > 2000))),
    "no noise": lambda g: open_loop(LAGS, steps(g), 0),
    "long dead time": lambda g: open_loop(sampled([1], [20, 1], 280), steps(g), white(g)),
    "echo": lambda g: open_loop(ECHO, steps(g), white(g)),
    "pure delay": lambda g: open_loop(([0] * 17 + [2], [1]), white(g, 1), white(g)),
    "taps": lambda g: open_loop((firwin(15, 0.3), [1]), white(g, 1), white(g)),
    "step test": lambda g: open_loop(LAGS, 1.0 * (TIME[:300] > 20), white(g, 0.01, 300), 0),
    "periodic": lambda g: open_loop(LAGS, multisine(g), white(g)),
    "smooth input": lambda g: open_loop(LAGS, lfilter(*butter(4, 0.05), white(g, 3)), white(g)),
    "integrator": lambda g: open_loop(sampled([0.02], [5, 1, 0], 2), steps(g), white(g)),
    "closed loop": lambda g: closed_loop(LAGS, PI, steps(g, 30), white(g) + drift(g, 0.005)),
    "closed loop with feedthrough": lambda g: closed_loop(
        ([0.3, 0.1], [1, -0.8]), ([0.8, -0.6], [1, -1]), steps(g, 10), white(g, 0.2)
    ),
    "unstable": lambda g: closed_loop(
        ([0, 0, 0.1], [1, -1.05]), ([2.5, -2.4], [1, -1]), steps(g, 20), white(g, 0.03)
    ),
    "double integrator": lambda g: closed_loop(
        sampled([0.01], [1, 0, 0], 1), ([14, -13.2], [1, -0.4]), steps(g, 30), white(g, 0.002)
    ),
}


@pytest.mark.parametrize("name", RECORDS)
def test_the_set_holds_the_plant_and_is_narrow(name):
    plant, *signals = RECORDS[name](np.random.default_rng(0))
    fit = fit_of(*signals)
    assert_holds(fit, response(*plant), 0.1)
    assert not fit.nonlinear
    assert fit.integrating == (name in ("integrator", "unstable", "double integrator"))
    assert ("at rest" in fit.guarantee) == (name == "step test")


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDS)
def test_coverage(name):
    misses = 0
    for seed in range(20):
        plant, *signals = RECORDS[name](np.random.default_rng(seed))
        center, radius = band(fit_of(*signals).description, np.tan(ANGLES / 2))
        misses += (np.abs(center[:, 0, 0] - response(*plant)) > radius).any()
    assert misses <= 1


SLOW_POLES = {
    "two integrators": [1, 0, 0],
    "an integrator and a slow lag": [1, 5e-6, 0],
    "a slow pair": [1, 1e-4, 2.5e-7],
    "a pair that hardly shows": [1, 2e-5, 2.5e-9],
    "a slow saddle": [1, 0, -2.5e-7],
}


@pytest.mark.parametrize("name", SLOW_POLES)
def test_poles_that_do_not_settle_are_held_in_a_log_that_starts_at_a_kick(name):
    """From rest, the first input would take the plant 1e8 times as far as the noise does."""
    rng, plant = np.random.default_rng(103), sampled([0.01], SLOW_POLES[name], 1)
    _, u, y, r = closed_loop(plant, ([14, -13.2], [1, -0.4]), steps(rng, 30), white(rng, 0.002))
    assert abs(u[0] - u.mean()) > 20
    fit = fit_of(u, y, r)
    assert_holds(fit, response(*plant), 0.02)
    assert fit.orders == (2,)
    assert fit.residuals[0].std() == pytest.approx(0.002, rel=0.05)


def test_the_band_does_not_turn_on_the_last_digit():
    rig = experiments.make("four_steps", 100)
    jitters = 2e-16 * np.random.default_rng(1).normal(size=(4, *rig.y.shape))
    fits = (fit_of(rig.u, factor * rig.y) for factor in (1, *(1 + jitters)))
    first, *others = (band(fit.description, np.tan(ANGLES / 2)).radius for fit in fits)
    for other in others:
        assert other == pytest.approx(first, rel=0.05)


def test_what_a_fit_reports():
    rng = np.random.default_rng(1)
    plant, u, y, _ = open_loop(sampled([1], [10, 1], 40), steps(rng), white(rng, 0.05))
    fit = pickle.loads(pickle.dumps(fit_of(1e-6 * u, 1e5 * y)))
    assert fit.orders == (1,)
    assert fit.delays.item() in (40, 41)
    assert fit.unexplained == pytest.approx(0.05**2 / y.var(), rel=0.1)
    assert np.allclose(fit.simulated[0] + fit.residuals[0], 1e5 * y)
    best = fit.best_fit.response(np.exp(1j * ANGLES))[:, 0, 0]
    assert np.abs(best / 1e11 - response(*plant)).max() < 0.02
    assert "recorded exactly" in fit.guarantee
    assert fit.description.core.states < 10  # the dead time takes none
    assert fit.description.grounds.confidence == pytest.approx(0.95)


@pytest.mark.parametrize("is_free", [False, True])
def test_more_confidence_is_a_wider_set(is_free, monkeypatch):
    monkeypatch.setattr(selection, "suits", lambda record: not is_free)
    _, u, y, _ = RECORDS["drift"](np.random.default_rng(0))
    fits = (fit_of(u[:600], y[:600], noise=sk.OutputNoise(level)) for level in (0.9, 0.999))
    narrow, wide = (band(fit.description, np.tan(ANGLES / 2)).radius for fit in fits)
    assert (wide > narrow).all()
    # Where a process model's phase is unknown already, its set can hardly grow.
    assert (wide > 1.2 * narrow)[is_free | (ANGLES < 1)].all()


def test_experiments_have_their_own_offsets_and_initial_states():
    rng = np.random.default_rng(0)
    runs = [open_loop(LAGS, steps(rng, 6, n), white(rng, 0.01, n)) for n in (600, 750, 520)]
    fit = fit_of(
        [run[1] - k for k, run in enumerate(runs)], [r[2] + 5 * k for k, r in enumerate(runs)]
    )
    assert_holds(fit, response(*LAGS), 0.1)
    assert [each.shape for each in fit.residuals] == [(1, 300), (1, 450), (1, 220)]


def test_a_long_record_is_searched_in_part_and_fitted_in_whole(monkeypatch):
    monkeypatch.setattr(selection, "suits", lambda record: False)
    monkeypatch.setattr(candidate, "RUN_SAMPLES", 1500)
    monkeypatch.setattr(candidate, "_GLIMPSE_SAMPLES", 600)
    rng = np.random.default_rng(0)
    u = np.r_[np.zeros(3000), steps(rng, 6, 6000)]
    fit = fit_of(*open_loop(LAGS, u, white(rng, 0.03, 9000))[1:])
    assert_holds(fit, response(*LAGS), 0.03)
    assert fit.residuals[0].shape == (1, 8700)


def test_a_plant_that_is_not_square_has_a_delay_in_each_entry():
    rng = np.random.default_rng(0)
    row = [sampled([k], [lag, 1], d) for k, lag, d in ((1, 8, 30), (-2, 15, 2), (0.5, 8, 70))]
    u = np.array([steps(rng) for _ in row])
    y = sum(lfilter(*entry, x) for entry, x in zip(row, u, strict=True)) + white(rng)
    fit = fit_of(u[:, 300:], y[300:])
    truth = np.array([response(*entry) for entry in row]).T
    assert_holds(fit, truth, 0.03)
    assert np.abs(fit.delays - [31, 3, 71]).max() <= 1
    assert np.abs(fit.best_fit.response(np.exp(1j * ANGLES))[:, 0] - truth).max() < 0.02


def test_feedback_is_found_without_a_reference():
    rng = np.random.default_rng(0)
    plant = sampled([1], [20, 1], 8)
    fit = fit_of(*closed_loop(plant, PI, steps(rng, 30), white(rng, 0.2))[1:3])
    assert fit.feedback
    assert "no feedthrough" in fit.guarantee
    assert_holds(fit, response(*plant), 0.3)


def test_a_prompt_plant_under_feedback_needs_its_reference():
    rng, plant = np.random.default_rng(0), ([0, 0.1], [1, -0.9])
    _, u, y, r = closed_loop(plant, ([3], [1]), steps(rng, 30), white(rng, 0.2))
    assert "reference=" in fit_of(u, y).description.grounds.obstacle
    assert_holds(fit_of(u, y, r), response(*plant), 0.6)


def test_a_fixed_setpoint_certifies_nothing():
    rng = np.random.default_rng(0)
    _, u, y, r = closed_loop(LAGS, PI, 0.0 * TIME, white(rng) + drift(rng, 0.1))
    assert "output alone" in fit_of(u, y, r).description.grounds.obstacle


def test_a_single_tone_bounds_nothing():
    fit = fit_of(*open_loop(LAGS, np.sin(0.05 * TIME), white(np.random.default_rng(0)))[1:])
    assert not fit.description.is_bounded
    assert "too few frequencies" in fit.description.grounds.width_cause


def test_a_mildly_nonlinear_plant_gets_its_best_linear_approximation():
    """For a standard normal u, the best gain for ``u + c u^3`` is ``1 + 3 c`` (Bussgang)."""
    rng = np.random.default_rng(0)
    u = white(rng, 1)
    fit = fit_of(u, lfilter(*LAGS, u + 0.1 * u**3) + white(rng, 0.002))
    assert_holds(fit, 1.3 * response(*LAGS), 0.25)
    assert "best linear approximation" in fit.guarantee
    assert fit.unexplained == pytest.approx(0.06 / (1.3**2 + 0.06), rel=0.5)
    assert fit_of(u, lfilter(*LAGS, u + u**2) + white(rng, 0.002)).description.grounds.obstacle


@pytest.mark.parametrize(
    ("u", "match"), [(np.ones(100), "never changes"), (np.array([1.0, 0, 2, 1, 5, 3]), "too few")]
)
def test_a_record_that_cannot_be_fitted(u, match):
    with pytest.raises(ValueError, match=match):
        fit_of(u, np.cos(np.arange(len(u))))


@pytest.mark.parametrize("confidence", [0, 1, 95, np.nan])
def test_a_confidence_is_a_probability(confidence):
    with pytest.raises(ValueError, match="confidence"):
        sk.OutputNoise(confidence)


def test_the_basis_is_orthonormal_and_its_cascade_realises_it():
    poles = np.array([0.99, 0.99, 0.9 + 0.3j, 0, -0.5, -0.2 + 0.9j])
    rows, (A, B) = filters.free_responses(poles, 4000), filters.cascade(poles)
    assert np.allclose(rows @ rows.T, np.eye(8))
    assert np.allclose(rows[:, 7], np.linalg.matrix_power(A, 7) @ B)


@pytest.mark.parametrize("system", [sk.examples.lowpass, sk.examples.unstable_mimo])
def test_a_difference_equation_stays_gaussian_without_a_fit(system, monkeypatch):
    monkeypatch.setattr(selection, "best_candidate", None)
    u, y = sk.examples.simulate(system(), 200, noise_sigma=0.01)
    assert selection.plainly_suffices(Regression(((u, y),), 2))
    assert sk.NoisyTrajectoryData(u, y).noise == sk.GaussianNoise()


def test_a_dead_time_does_not_count_against_a_difference_equation():
    rng = np.random.default_rng(0)
    u = white(rng, 1)
    y = lfilter([1], [1, -0.8], lfilter([0] * 12 + [0.2], [1], u) + white(rng, 0.05))
    assert sk.NoisyTrajectoryData(u, y).noise == sk.GaussianNoise()


def test_a_long_record_with_sensor_noise_certifies_its_loop():
    rng = np.random.default_rng(0)
    u = steps(rng, 6, 24_300)
    _, u, y, _ = open_loop(LAGS, u, white(rng, 0.02 * lfilter(*LAGS, u).std(), len(u)))
    data = sk.NoisyTrajectoryData(u, y, dt=1).detrend()
    assert data.noise == sk.OutputNoise()
    assert sk.feedback_margin(data, control.tf(*PI, 1)).certified
    assert 1 <= sk.srg(data, "hard").max_gain() < 1.01


def test_the_lmi_oracle_bounds_the_gain_too():
    rng = np.random.default_rng(0)
    _, u, y, _ = open_loop(([0, 0, 0.3], [1, -0.7]), steps(rng, 2), white(rng))
    data = sk.NoisyTrajectoryData(u, y, noise=sk.OutputNoise()).detrend()
    region = sk.srg(data, "hard", alphas=[0.0], oracle=sk.LMIOracle())
    assert 1 <= region.max_gain() < 1.02


def test_a_compressed_set_holds_the_large_one(monkeypatch):
    plant, u, y, _ = RECORDS["drift"](np.random.default_rng(0))
    record = cleaned(Regression(((u[None], y[None]),), 1, 1), remove_faults=False)
    found = candidate.BoxJenkins(record, Progress(""))
    arguments = [each for each, _ in found.ellipsoids(0.95)], found.inputs, found.outputs
    large = candidate.set_of_plants(*arguments)
    monkeypatch.setattr(candidate, "_MANY_STATES", 0)
    small = candidate.set_of_plants(*arguments)
    inner, outer = (band(each, np.tan(ANGLES / 2)) for each in (large, small))
    assert small.core.states < large.core.states
    assert (np.abs(inner.center - outer.center)[:, 0, 0] + inner.radius <= outer.radius).all()
    assert (outer.radius < 1.5 * inner.radius + 0.01 * np.abs(response(*plant)).max()).all()
