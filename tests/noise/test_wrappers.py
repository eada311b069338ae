"""A user's noise model keeps the guarantee, the tests and the bans of those that it builds on."""

import pickle

import numpy as np
import pytest
import traps
from scipy.signal import lfilter

import srgkit as sk


class Passing(sk.NoiseModel):
    def __init__(self, inner):
        self.inner = inner

    def model_set(self, regression):
        return self.inner.model_set(regression)


class Widening(Passing):
    def model_set(self, regression):
        models = self.inner.model_set(regression)
        return sk.ModelSet(models.center, 1.1 * models.left, models.right)


class Shrinking(Passing):
    """It even moves the centre."""

    def model_set(self, regression):
        models = self.inner.model_set(regression)
        return sk.ModelSet(0.9999 * models.center, models.left, models.right)


class Trimming(Passing):
    """It asks about a regression of its own."""

    def model_set(self, regression):
        cut = tuple((u[:, 5:], y[:, 5:]) for u, y in regression.experiments)
        return self.inner.model_set(sk.Regression(cut, regression.lag))


class TrimmingAndWidening(Trimming):
    def model_set(self, regression):
        models = super().model_set(regression)
        return sk.ModelSet(models.center, 1.1 * models.left, models.right, grounds=models.grounds)


class Rebuilding(Trimming):
    """Nothing leads from its set to the model that it builds on."""

    def model_set(self, regression):
        models = super().model_set(regression)
        return sk.ModelSet(models.center, 1.1 * models.left, models.right)


class FallingBack(Passing):
    def model_set(self, regression):
        models = sk.GaussianNoise().model_set(regression)
        return self.inner.model_set(regression) if models.grounds.obstacle else models


WRAPPERS = [Passing, Widening, Shrinking, Trimming, TrimmingAndWidening]


@pytest.mark.parametrize("wrapper", [*WRAPPERS, Rebuilding])
def test_tests_and_bans_are_kept(wrapper):
    u, noise = np.random.default_rng(0).normal(size=(2, 2000))
    data = sk.NoisyTrajectoryData(
        u[30:], u[:-30] + 0.02 * noise[30:], 2, wrapper(sk.GaussianNoise())
    )
    with pytest.warns(sk.SRGWarning, match="30 samples later"):
        assert not sk.feedback_margin(data, 2).certified


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_guarantee_and_confidence_are_kept(wrapper):
    data = traps.white(np.random.default_rng(0)).data(noise=wrapper(sk.GaussianNoise(None, 0.99)))
    data = pickle.loads(pickle.dumps(data))
    assert data.describe().grounds.confidence == pytest.approx(0.99)
    guarantee = sk.srg(data).guarantee
    for words in (wrapper.__name__, "99 % confidence", "recorded exactly", "1 (chosen from"):
        assert guarantee.count(words) == 1
    assert sk.feedback_margin(data, 5).certified


def test_a_rebuilt_set_gets_the_bans_of_its_kind_and_no_others():
    rng = np.random.default_rng(0)
    u, hum = rng.normal(size=2000), 0.01 * np.sin(np.arange(2000))
    bounded, gaussian = Rebuilding(sk.BoundedNoise(0.01)), Rebuilding(sk.GaussianNoise())
    assert sk.feedback_margin(traps.white(rng).data(lag=1, noise=gaussian), 5).certified
    assert sk.feedback_margin(traps.open_loop(u, hum).data(lag=1, noise=bounded), 5).certified
    with pytest.warns(sk.SRGWarning, match="not white"):
        assert not sk.feedback_margin(traps.open_loop(u, hum).data(lag=1, noise=gaussian), 5)
    late = sk.NoisyTrajectoryData(u[30:], u[:-30], 2, Rebuilding(sk.BoundedNoise(1.15)))
    with pytest.warns(sk.SRGWarning, match="30 samples"):
        assert late.describe().grounds.obstacle


def test_a_set_that_was_only_looked_at_does_not_count():
    rng = np.random.default_rng(0)
    case = traps.open_loop(rng.normal(size=500), 0.01 * np.sin(np.arange(500)))
    data = case.data(lag=1, noise=FallingBack(sk.BoundedNoise(0.01)))
    assert sk.feedback_margin(data, 5).certified
    assert "statistical" not in data.guarantee


def test_wrapped_sensor_noise_takes_the_smallest_lag_that_fits():
    rng = np.random.default_rng(0)
    u = rng.normal(size=1000)
    y = lfilter([0, 0.2], [1, -0.8], u) + rng.uniform(-0.005, 0.005, 1000)
    assert sk.NoisyTrajectoryData(u, y, noise=Widening(sk.MeasurementNoise(0.005))).lag == 1


def test_wrapped_output_noise_keeps_its_grounds():
    data = traps.dead_time(np.random.default_rng(0)).data(noise=Passing(sk.OutputNoise(0.9)))
    assert data.describe().grounds.confidence == pytest.approx(0.9)
    assert traps.certifies(data, 0.8)
    assert not traps.certifies(data, 3)


def test_a_model_of_the_users_own_claims_only_what_it_states():
    class Known(sk.NoiseModel):
        guarantee = "by the data sheet"

        def model_set(self, regression):
            return sk.ModelSet([[0, 0.1, 0.9]], [[0.001]], np.eye(3))

    data = traps.white(np.random.default_rng(0)).data(lag=1, noise=Known())
    assert data.guarantee.startswith(
        "by the data sheet, and the plant is linear with lag at most 1"
    )
    with pytest.raises(TypeError, match="must return a ModelSet for the regression"):
        data.replace(lag=2).describe()
