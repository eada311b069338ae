"""Each ellipsoid holds the true coefficients, even for the worst noise, and no more is claimed."""

import numpy as np
import pytest
from scipy.signal import lfilter
from traps import distance, open_loop, steps

import srgkit as sk

POLES, GAINS = np.array([0.5, -0.3]), np.array([[1, 0.4], [-0.2, 0.7]])
THETA = np.hstack([np.zeros((2, 2)), GAINS, np.diag(POLES)])


def two_channels(u, error):
    return np.array(
        [
            lfilter([1], [1, -a], x)
            for a, x in zip(POLES, GAINS @ np.pad(u, [(0, 0), (1, 0)])[:, :-1] + error, strict=True)
        ]
    )


def binary(seed, samples=400):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (2, samples))


def models(u, y, noise, trend_terms=0):
    return noise.model_set(sk.Regression(((np.atleast_2d(u), np.atleast_2d(y)),), 1, trend_terms))


@pytest.mark.parametrize(("sigma", "samples"), [(None, 16), ((0.01, 3), 60)])
def test_the_gaussian_ellipsoid_of_two_outputs_has_its_level(sigma, samples):
    """Its quantile is that of the sum of squares of all twelve coefficients."""
    inside = []
    for seed in range(150):
        u, error = np.random.default_rng(seed).normal(size=(2, 2, samples))
        found = models(u, two_channels(u, error * [[0.01], [3]]), sk.GaussianNoise(sigma, 0.7), 2)
        delta = np.linalg.solve(found.left, THETA - found.center) @ np.linalg.pinv(found.right)
        inside.append(np.linalg.norm(delta) <= 1)
    assert np.mean(inside) == pytest.approx(0.7, abs=0.09)


@pytest.mark.parametrize(
    ("noise", "sizes"),
    [
        (sk.BoundedNoise(0.05), [0.03, 0.04]),
        (sk.BoundedNoise([0.001, 0.5]), [0.001, 0.5]),
        (sk.BoundedNoise([0.001, 0.25], Bv=np.diag([1, 2])), [0.001, 0.5]),
        (sk.PointwiseNoise(0.05), [0.03, 0.04]),
        (sk.PointwiseNoise([0.001, 0.5]), [0.001, 0.5]),
    ],
    ids=repr,
)
def test_noise_that_mimics_a_regressor_puts_the_truth_on_the_rim(noise, sizes):
    u = binary(0)
    found = models(u, two_channels(u, np.outer(sizes, u[0])), noise)
    assert distance(found, THETA) == pytest.approx(1 - 1e-4, abs=1e-4 + 1e-9)
    assert not found.grounds.obstacle


@pytest.mark.parametrize(
    "noise",
    [
        sk.BoundedNoise(0.01),
        sk.PointwiseNoise(0.01),
        sk.QuadraticNoise(-np.linspace(0.5, 1, 197), 0, 197 * 0.75e-4),
        sk.MeasurementNoise(0.1),
    ],
    ids=repr,
)
def test_detrended_sets_hold_the_truth_whatever_the_trends(noise):
    """Short records of a slow plant, whose means are far from the offsets."""
    for seed in range(8):
        rng, experiments = np.random.default_rng(seed), []
        for samples in (120, 79):
            u, y, *_ = open_loop(8 * steps(rng, samples, 15), rng.uniform(-0.01, 0.01, samples))
            ramps = rng.normal(size=(2, 2)) @ [np.ones(samples), np.linspace(0, 1, samples)]
            experiments.append(sk.NoisyTrajectoryData(u + ramps[0], y + ramps[1], 1, noise))
        found = experiments[0].combine(experiments[1]).detrend("linear").describe()
        assert distance(found, [0, 0.1, 0.9]) <= 1


@pytest.mark.parametrize(
    ("bounds", "errors"),
    [((0.02, 0), (0.02, 0)), ((1e-4, 0.02), (0, 0.02)), (([0.02], [0.01]), (0.02, 0.01))],
)
def test_sensor_noise_at_the_frequency_where_it_adds_up(bounds, errors):
    wave, rng = (-1.0) ** np.arange(2000), np.random.default_rng(0)
    u = 10 * wave + rng.normal(size=2000)
    y = lfilter([1, -0.9], [1, -0.8], u) + 0.5 * lfilter([0, 1], [1, -0.8], u)
    found = models(u - errors[1] * wave, y + errors[0] * wave, sk.MeasurementNoise(*bounds))
    assert 0.6 < distance(found, [1, -0.4, 0.8]) <= 1
    assert not found.grounds.obstacle


def test_sensor_noise_as_large_as_a_regressor_allows():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 2000)
    y = lfilter([0, 1], [1, -0.1], u)
    found = models(u, y - 0.4 * np.sign(y), sk.MeasurementNoise(0.4))
    assert not found.is_bounded or distance(found, [0, 1, 0.1]) <= 1
    found = models(u * 0.7, y, sk.MeasurementNoise(1e-6, 0.3))
    assert not found.is_bounded or distance(found, [0, 1, 0.1]) <= 1


@pytest.mark.parametrize("model", [sk.BoundedNoise, sk.PointwiseNoise, sk.MeasurementNoise])
def test_a_bound_for_each_channel_suits_outputs_of_different_scale(model):
    u, scales = binary(1), np.array([[1e-3], [1]])
    error = np.random.default_rng(1).uniform(-0.004, 0.004, u.shape)
    y = (
        two_channels(u, 0) + error if model is sk.MeasurementNoise else two_channels(u, error)
    ) * scales
    data = sk.NoisyTrajectoryData(u, y, 1, model([4e-6, 4e-3]))
    assert "[4e-06, 0.004]" in data.guarantee
    assert 2e-3 <= sk.ExtendedOperator(data[0, 0]).max_gain() <= 2.2e-3
    with pytest.raises(sk.ContradictionError, match=r"smallest bound that fits is \[") as caught:
        data.replace(noise=model([1e-8, 1e-5])).describe()
    smallest = eval(str(caught.value).split("fits is ")[1].split(", for")[0])
    assert model(smallest).model_set(sk.Regression(((u, y),), 1)).is_bounded
    with pytest.raises(ValueError, match="3 entries, and there are 2 outputs"):
        data.replace(noise=model([1, 1, 1])).describe()


def test_round_off_counts_as_noise():
    u = binary(2)
    y = two_channels(u, 0)
    assert distance(models(u, y, sk.BoundedNoise(0)), THETA) <= 1


def test_an_understated_sigma_gives_way_to_the_estimate():
    u, error = np.random.default_rng(0).normal(size=(2, 2, 200))
    given, free = (models(u, two_channels(u, error), sk.GaussianNoise(s)) for s in (0.5, None))
    np.testing.assert_allclose(given.left, free.left)


def test_the_scale_of_a_quadratic_bound_is_immaterial():
    u = binary(0)
    y = two_channels(u, 0.01 * binary(1))
    one, four = (models(u, y, sk.QuadraticNoise(-c, 0, 0.1 * c)) for c in (1, 4))
    assert distance(four, THETA) == pytest.approx(distance(one, THETA))


def test_pointwise_contradiction_in_one_channel():
    u, error = binary(0), np.random.default_rng(1).uniform(-0.01, 0.01, (2, 400))
    with pytest.raises(sk.ContradictionError):  # the weights serve the first, and miss the second
        models(u, two_channels(u, error * [[1], [1.1]]), sk.PointwiseNoise([0.0105, 0.0104]))


def test_the_rim_of_sensor_noise_uses_up_its_bound():
    rng, noise = np.random.default_rng(0), sk.MeasurementNoise(0.1)
    u = rng.normal(size=(1, 500))
    regression = sk.Regression(
        ((u, lfilter([0, 1], [1, -0.5], u) + rng.uniform(-0.1, 0.1, 500)),), 1
    )
    found = noise.model_set(regression)
    for delta in rng.normal(size=(10, 1, 3)):
        [theta] = found.center + found.left @ delta @ found.right / np.linalg.norm(delta)
        power = np.mean((regression.outputs - theta @ regression.regressors) ** 2)
        assert power == pytest.approx(2 * 0.1**2 * (1 + theta[2] ** 2))
        assert 0.1 * (1 + abs(theta[2])) <= noise._equation_bound(regression, found)
