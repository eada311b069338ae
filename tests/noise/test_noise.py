"""Noise models: each holds the truth as it promises, with both oracles."""

import numpy as np
import pytest
import scipy.signal
from cases import named_system, noisy_record

import srgkit as sk

LOWPASS, MIMO = sk.examples.lowpass(), sk.examples.unstable_mimo()
STABLE_MIMO = sk.DTSystem(0.8 * MIMO.A, MIMO.B, MIMO.C, MIMO.D)
SYSTEMS = [LOWPASS, STABLE_MIMO]
ALPHAS = np.array([-5, -0.5, 0, 0.5, 1.5, 5])


def ball(rng, shape, radius):
    direction = rng.normal(size=shape)
    return (
        radius
        * rng.random(shape[1]) ** (1 / shape[0])
        * direction
        / np.linalg.norm(direction, axis=0)
    )


def holds(data, truth, oracle=None):
    """Say whether the robust gains enclose the true ones. They must also be finite."""
    T = sk.ExtendedOperator(data, oracle)
    most = T.max_gain(ALPHAS)
    assert np.isfinite(most).all()
    return (most >= truth.max_gain(ALPHAS)).all() and (
        T.min_gain(ALPHAS) <= truth.min_gain(ALPHAS)
    ).all()


def excess(data):
    return sk.ExtendedOperator(data).max_gain() - 1.023076923


def with_sensor_noise(G, seed, bound=2e-3, input_bound=1e-3, lag=2):
    rng = np.random.default_rng(seed)
    u, y = sk.examples.simulate(G, 200, seed=rng)
    u, y = u + ball(rng, u.shape, input_bound), y + ball(rng, y.shape, bound)
    return sk.NoisyTrajectoryData(u, y, lag, sk.MeasurementNoise(bound, input_bound))


def gaussian(G, samples, seed, lag=2, **options):
    u, y = sk.examples.simulate(G, samples, noise_sigma=0.01, seed=seed)
    return sk.NoisyTrajectoryData(u, y, lag, sk.GaussianNoise(**options))


@pytest.mark.parametrize("G", SYSTEMS)
def test_pointwise_noise_holds_the_truth_in_200_draws(G):
    truth, noise = sk.srg(G).inner, sk.PointwiseNoise(0.01)
    for seed in range(200):
        assert truth <= sk.srg(noisy_record(G, 0.01, 200, seed, noise), tol=2e-2)


def test_pointwise_noise_shrinks_where_the_ball_does_not():
    ratios = [
        excess(noisy_record(LOWPASS, 0.01, 5000, seed, sk.PointwiseNoise(0.01)))
        / excess(noisy_record(LOWPASS, 0.01, 5000, seed))
        for seed in range(10)
    ]
    assert min(ratios) > 0
    assert np.median(ratios) <= 0.2
    true, ball_gain, pointwise = (
        sk.ExtendedOperator(source).max_gain()
        for source in (
            STABLE_MIMO,
            noisy_record(STABLE_MIMO, 0.01, 5000),
            noisy_record(STABLE_MIMO, 0.01, 5000, noise=sk.PointwiseNoise(0.01)),
        )
    )
    assert 0 < pointwise - true < (ball_gain - true) / 4


@pytest.mark.parametrize("G", SYSTEMS)
def test_measurement_noise_holds_the_truth_in_200_draws(G):
    truth = sk.srg(G).inner
    for seed in range(200):
        region = sk.srg(with_sensor_noise(G, seed), tol=2e-2)
        assert region.is_bounded
        assert truth <= region


def test_measurement_noise_at_its_worst():
    """A constant error at the bound is as correlated as sensor noise can be."""
    u, y = sk.examples.simulate(LOWPASS, 300)
    for error in (np.full(300, 0.004), 0.004 * np.sign(y), 0.004 * (-1.0) ** np.arange(300)):
        data = sk.NoisyTrajectoryData(u, y + error, 2, sk.MeasurementNoise(0.004)).detrend()
        assert holds(data, sk.ExtendedOperator(LOWPASS))


@pytest.mark.filterwarnings("ignore:The residuals")
@pytest.mark.parametrize(
    ("G", "sigma", "confidence"),
    [(LOWPASS, None, 0.95), (LOWPASS, 0.01, 0.6), (STABLE_MIMO, None, 0.8)],
)
def test_gaussian_coverage_over_500_draws(G, sigma, confidence):
    truth = sk.srg(G, tol=1e-2).inner
    regions = (
        sk.srg(gaussian(G, 200, k, sigma=sigma, confidence=confidence), tol=2e-2)
        for k in range(500)
    )
    assert np.mean([truth <= region for region in regions]) >= confidence


@pytest.mark.filterwarnings("ignore:The residuals")
@pytest.mark.parametrize("sigma", [None, 0.01])
def test_gaussian_ellipsoid_has_its_stated_level(sigma):
    theta = np.array([0.1, 0.196, 0.94, 0.103, -0.33])  # the low-pass filter's recursion
    sets = [
        gaussian(LOWPASS, 200, seed, sigma=sigma, confidence=0.8).describe() for seed in range(500)
    ]
    sizes = [
        np.linalg.norm(np.linalg.solve(s.right.T, theta - s.center[0])) / abs(s.left[0, 0])
        for s in sets
    ]
    assert np.mean(np.array(sizes) <= 1) == pytest.approx(0.8, abs=0.05)


def test_gaussian_excess_falls_like_the_square_root():
    short, long = (
        np.mean([excess(gaussian(LOWPASS, n, k)) for k in range(12)]) for n in (200, 20_000)
    )
    assert 7 < short / long < 14


class EnergyNoise(sk.NoiseModel):
    """A user's own model: at most this much noise energy in all."""

    def __init__(self, energy):
        self.energy = energy

    def model_set(self, regression):
        return sk.QuadraticNoise(Q=-1, S=0, R=self.energy).model_set(regression)


@pytest.mark.parametrize("oracle", [sk.FrequencyOracle("constant"), sk.LMIOracle()])
@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_a_users_noise_model_works_with_both_oracles(oracle, kind):
    own = sk.srg(
        noisy_record(LOWPASS, 0.01, noise=EnergyNoise(48e-4)), kind, oracle=oracle, tol=1e-2
    )
    assert own.isclose(
        sk.srg(noisy_record(LOWPASS, 0.01), kind, oracle=sk.FrequencyOracle("constant"))
    )
    assert "EnergyNoise" in own.summary()


@pytest.mark.parametrize("G", SYSTEMS)
@pytest.mark.parametrize(
    ("make", "guarantee"),
    [
        (lambda G: noisy_record(G, 0.01, 200, noise=sk.PointwiseNoise(0.01)), "deterministic"),
        (lambda G: with_sensor_noise(G, 0), "deterministic"),
        (lambda G: gaussian(G, 200, 0), "statistical, at 95 % confidence"),
    ],
)
def test_oracles_agree_and_the_summary_names_the_guarantee(G, make, guarantee):
    data = make(G)
    lmi, constant, default = (
        sk.TruncatedOperator(data, oracle=oracle)
        for oracle in (sk.LMIOracle(), sk.FrequencyOracle("constant"), None)
    )
    np.testing.assert_allclose(lmi.max_gain(ALPHAS), constant.max_gain(ALPHAS), atol=1e-3)
    np.testing.assert_allclose(lmi.min_gain(ALPHAS), constant.min_gain(ALPHAS), atol=1e-3)
    assert (default.max_gain(ALPHAS) <= constant.max_gain(ALPHAS) + 1e-6).all()
    assert guarantee in default.srg().summary()


@pytest.mark.parametrize("name", ["highpass", "unstable_mimo"])
def test_every_model_on_the_rim_of_the_set_lies_in_the_robust_srg(name):
    data, rng = noisy_record(named_system(name), 0.01), np.random.default_rng(0)
    models, soft, hard = data.describe(), sk.srg(data), sk.srg(data, "hard")
    m, p = models.center.shape
    for _ in range(30):
        rim = np.linalg.qr(rng.normal(size=(p, m)))[0].T
        A, B, C, D, _ = sk.ModelSet(
            models.center + models.left @ rim @ models.right, np.zeros((m, 1)), np.eye(p)
        ).nominal
        assert sk.srg(sk.DTSystem(A, B, C, D)).inner <= soft
        assert sk.srg(sk.DTSystem(A, B, C, D), "hard").inner <= hard


@pytest.mark.parametrize("dense", [False, True])
def test_quadratic_noise_is_exactly_the_stated_set(dense):
    """Models on the rim of the ellipsoid make the noise matrix's inequality singular."""
    rng, count = np.random.default_rng(0), 48
    u, y = sk.examples.simulate(MIMO, noise_bound=0.01)
    root = (
        np.eye(count) + 0.05 * rng.normal(size=(count, count))
        if dense
        else np.diag(rng.uniform(0.5, 1.5, count))
    )
    Q, S, R = -root @ root.T, 0.003 * rng.normal(size=(count, 2)), np.array([[6, 1], [1, 8]]) * 1e-3
    Bv = np.array([[1, 0.3], [-0.2, 2]])
    noise = sk.QuadraticNoise(Q if dense else np.diag(Q), S, R, Bv)
    models = sk.NoisyTrajectoryData(u, y, 2, noise).describe()
    Z = np.vstack([u[:, 2:], u[:, 1:-1], y[:, 1:-1], u[:, :-2], y[:, :-2]])
    for size, sign in ((0.99, 1), (1.01, -1)):
        delta = size * np.linalg.qr(rng.normal(size=(10, 2)))[0].T
        V = np.linalg.solve(Bv, y[:, 2:] - (models.center + models.left @ delta @ models.right) @ Z)
        assert (sign * np.linalg.eigvalsh(V @ Q @ V.T + V @ S + S.T @ V.T + R) > 0).all()


@pytest.mark.parametrize("oracle", [None, sk.LMIOracle()])
def test_noise_that_enters_through_one_channel(oracle):
    rng, Bv = np.random.default_rng(0), np.array([[1.0], [0.5]])
    u, v = rng.normal(size=(2, 100)), rng.uniform(-0.01, 0.01, (1, 100))
    A, B = np.array([[0.5, 0.2], [-0.3, 0.1]]), np.array([[1, 0.4], [0, 0.7]])
    y = scipy.signal.dlsim(
        (A, np.hstack([B, A @ Bv]), np.eye(2), np.hstack([0 * B, Bv]), 1), np.vstack([u, v]).T
    )[1].T
    narrow, wide = (
        sk.NoisyTrajectoryData(u, y, 1, n)
        for n in (sk.BoundedNoise(0.01, Bv), sk.BoundedNoise(0.0112))
    )
    assert holds(narrow, sk.ExtendedOperator(sk.DTSystem(A, B, np.eye(2), 0)), oracle)
    assert sk.srg(narrow).area < sk.srg(wide).area
    with pytest.raises(ValueError, match="No bound fits"):
        sk.srg(sk.NoisyTrajectoryData(u, y, 1, sk.BoundedNoise(1, [0, 1])))


@pytest.mark.parametrize("G", [LOWPASS, MIMO])
def test_a_zero_bound_on_exact_data_gives_the_true_srg(G):
    assert sk.srg(noisy_record(G, 0.0)).isclose(sk.srg(G))


@pytest.mark.filterwarnings("ignore:The residual of", "ignore:The robust SRG is")
@pytest.mark.parametrize("G", SYSTEMS)
@pytest.mark.parametrize("model", [sk.BoundedNoise, sk.PointwiseNoise, sk.MeasurementNoise])
def test_a_contradicted_bound_gives_the_smallest_that_fits(G, model):
    def record(bound):
        return noisy_record(G, 0.01, 200, noise=model(bound))

    with pytest.raises(ValueError, match="smallest bound that fits is") as caught:
        sk.srg(record(1e-4))
    smallest = float(str(caught.value).split("fits is ")[1].split(",")[0])
    assert record(1e-4).diagnose().smallest_bound == pytest.approx(smallest, rel=2e-3)
    assert not sk.srg(record(smallest), tol=1e-2).is_empty
    with pytest.raises(ValueError, match="contradict"):
        sk.srg(record(0.98 * smallest))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gaussian(LOWPASS, 500, 0, lag=1), "residuals at lag 1"),
        (lambda: gaussian(LOWPASS, 500, 0, sigma=0.005), "contradicts sigma=0.005"),
        (
            lambda: noisy_record(LOWPASS, 0.01, 2000, noise=sk.BoundedNoise(0.006)),
            "exceeds the bound",
        ),
    ],
)
def test_residuals_that_contradict_the_model_warn(make, message):
    with pytest.warns(sk.SRGWarning, match=message):
        sk.ExtendedOperator(make())


def test_a_delay_beyond_the_lag_warns_though_the_residuals_are_white():
    u = np.random.default_rng(0).normal(size=1000)
    with pytest.warns(sk.SRGWarning, match="past inputs"):
        sk.ExtendedOperator(sk.NoisyTrajectoryData(u[25:], u[:-25], noise=sk.GaussianNoise()))


def test_a_whole_plane_names_its_likely_cause():
    u, y = sk.examples.simulate(LOWPASS, noise_bound=0.01)
    with pytest.warns(sk.SRGWarning, match="whole plane. The lag 3 may be too high"):
        region = sk.srg(sk.NoisyTrajectoryData(u, y, 3, sk.BoundedNoise(0.01)))
    assert region >= sk.SRG.sector(-np.inf, np.inf)
    with pytest.warns(sk.SRGWarning, match="whole plane"):
        sk.srg(with_sensor_noise(LOWPASS, 0, lag=3), oracle=sk.LMIOracle())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.BoundedNoise(-1), "at least 0"),
        (lambda: sk.PointwiseNoise([[1, 2]]), "one number"),
        (lambda: sk.MeasurementNoise(np.nan), "NaN"),
        (lambda: sk.GaussianNoise(confidence=95), "as in 0.95"),
        (lambda: sk.QuadraticNoise(1, 0, 1), "negative definite"),
        (lambda: sk.QuadraticNoise(-1, 0, [[1, 2], [0, 1]]), "symmetric"),
        (
            lambda: sk.srg(noisy_record(LOWPASS, 0.01, noise=sk.QuadraticNoise(-np.eye(50), 0, 1))),
            "48 equations",
        ),
        (
            lambda: sk.srg(noisy_record(LOWPASS, 0.01, noise=sk.BoundedNoise(1, np.eye(2)))),
            "Bv has shape",
        ),
        (lambda: sk.srg(noisy_record(LOWPASS, 0.01, noise=EnergyNoise(1e-9))), "smallest bound"),
        (lambda: noisy_record(LOWPASS, 0.01, noise=0.01), "sk.BoundedNoise"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_lag_grows_until_sensor_noise_no_longer_hides_a_slow_plant():
    gains, pole = [], np.exp(-0.02)
    for seed in range(20):
        u, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        y = scipy.signal.lfilter([0, 1 - pole], [1, -pole], u) + 0.15 * noise
        gains.append(sk.ExtendedOperator(sk.NoisyTrajectoryData(u, y)).max_gain())
    assert min(gains) >= 1
