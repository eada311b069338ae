"""Objects pickle, travel to workers, stay as they were built and leave global state alone."""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import control
import cvxopt.solvers
import matplotlib
import numpy as np
import picos
import pytest
from cases import noisy_record, s, z
from distributed import Client, LocalCluster

import srgkit as sk

LOWPASS = sk.examples.lowpass()


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(2) as pool:
            yield pool


def test_a_list_of_sources_on_an_executor(executor):
    sources = [LOWPASS, 1 / (s - 1), noisy_record(LOWPASS, 0.01), np.eye(2)]
    regions = sk.srg(sources, "hard", executor=executor)
    for region, source in zip(regions, sources, strict=True):
        assert region.isclose(sk.srg(source, "hard"))


def test_failures_are_named_and_results_kept(executor):
    u, y = sk.examples.simulate(LOWPASS, noise_bound=0.01)
    members = [
        LOWPASS,
        sk.TrajectoryData(u, y, name="Tuesday"),
        "typo",
        sk.NoisyTrajectoryData(u, y, 3, sk.BoundedNoise(0.01)),
    ]
    with (
        pytest.warns(sk.SRGWarning, match="Member 3: The robust SRG is the whole plane"),
        pytest.raises(sk.BatchError, match=r"Member 1 \(Tuesday\): ValueError: .*noisy") as caught,
    ):
        sk.srg(members, executor=executor)
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.failures) == [1, 2]
    assert [result is None for result in error.results] == [False, True, True, False]
    assert error.results[0].isclose(sk.srg(LOWPASS))


def test_lmi_oracle_on_an_executor(executor):
    T, alphas = (
        sk.ExtendedOperator(LOWPASS, sk.LMIOracle(executor=executor)),
        np.linspace(-2, 2, 20),
    )
    np.testing.assert_allclose(
        T.max_gain(alphas), sk.ExtendedOperator(LOWPASS).max_gain(alphas), 1e-5
    )
    assert pickle.loads(pickle.dumps(T)).max_gain() == pytest.approx(1.023077)


def test_one_executor_for_both_the_list_and_its_oracle(executor):
    oracle = sk.LMIOracle(executor=executor)
    regions = sk.srg([LOWPASS, 2 / z, 1 / z], alphas=[0], oracle=oracle, executor=executor)
    assert [region.max_gain() for region in regions] == pytest.approx([1.023077, 2, 1], rel=1e-5)


def test_progress_bar_for_a_list(capsys):
    assert len(sk.srg((k / z for k in (1, 2, 3)), progress=True)) == 3
    assert "3/3" in capsys.readouterr().err


def public_objects():
    noisy = noisy_record(LOWPASS, 0.01)
    sources = [
        sk.DTSystem(LOWPASS, dt=0.1, name="plant"),
        sk.CTSystem(1 / (s + 1)),
        sk.TrajectoryData(*sk.examples.simulate(LOWPASS)).detrend(),
        noisy,
        sk.FrequencyData([1, 1j], [1, 2]),
        sk.FrequencyData([1, 0.9 - 0.1j], [1, 2], error=0.1, unstable_poles=0),
        sk.delay(1) / (s + 1),
    ]
    operators = [sk.ExtendedOperator(source) for source in sources]
    operators += [sk.TruncatedOperator(LOWPASS, 3, sk.LMIOracle("cvxopt")), sk.TruncatedOperator(2)]
    noises = [
        sk.QuadraticNoise(-np.ones(3), 0, 1),
        sk.PointwiseNoise(1),
        sk.MeasurementNoise(1),
        sk.GaussianNoise(),
        sk.OutputNoise(),
    ]
    results = [
        sk.srg(noisy),
        noisy.diagnose(),
        sk.feedback_margin(noisy, 1),
        sk.frequency_srg(LOWPASS, [1, 2]),
        sk.loop_margins(noisy, 0.2 / (z - 1)),
        sk.tuning_map(noisy, lambda kp, ki: kp + ki / (z - 1), [0, 1], [0.1, 0.2]),
    ]
    return [
        *sources,
        *operators,
        *noises,
        *results,
        noisy.describe(),
        sk.FrequencyOracle("constant"),
    ]


def test_public_objects_pickle_and_have_short_reprs():
    for thing in public_objects():
        copy = pickle.loads(pickle.dumps(thing))
        assert type(copy) is type(thing)
        assert repr(copy) == repr(thing)
        assert len(repr(thing)) < 130
        assert "\n" not in repr(thing)
        if isinstance(thing, sk.Source):
            assert sk.srg(copy).bounds == sk.srg(thing).bounds
        if isinstance(thing, sk.Operator):
            assert copy.max_gain() == thing.max_gain()


def test_objects_cannot_be_changed():
    for thing in public_objects():
        if not isinstance(thing, control.StateSpace):
            with pytest.raises(AttributeError):
                setattr(thing, next(iter(vars(thing))), None)


def test_arrays_changed_afterwards_change_nothing():
    A, matrix, Q = LOWPASS.A.copy(), np.eye(2), -np.ones(48)
    (u, y), response = sk.examples.simulate(LOWPASS, noise_bound=0.01), np.array([1, 1j])
    plain = control.ss(LOWPASS)
    things = [
        sk.DTSystem(A, LOWPASS.B, LOWPASS.C, LOWPASS.D),
        sk.DTSystem(plain),
        sk.NoisyTrajectoryData(u, y, 2, sk.QuadraticNoise(Q, 0, 48e-4)),
        sk.FrequencyData(response, [1, 2]),
    ]
    operators = [sk.ExtendedOperator(source) for source in (matrix, plain, things[0].copy())]
    for array in (A, matrix, Q, u, y, response, plain.A, operators[2].source.A):
        array *= 2
    robust = sk.ExtendedOperator(noisy_record(LOWPASS, 0.01)).max_gain()
    gains = [T.max_gain() for T in (*map(sk.ExtendedOperator, things), *operators)]
    assert gains == pytest.approx([1.023077, 1.023077, robust, 1, 1, 1.023077, 1.023077])


def test_global_settings_are_left_alone():
    def settings():
        return (
            np.geterr(),
            np.get_printoptions(),
            np.random.get_state()[1].tolist(),  # noqa: NPY002
            dict(matplotlib.rcParams),
            dict(cvxopt.solvers.options),
            dict(control.config.defaults),
            str(picos.Problem().options),
            list(warnings.filters),
        )

    before = settings()
    data = noisy_record(LOWPASS, 0.01)
    sk.srg(data, oracle=sk.LMIOracle(), alphas=[0, 1]).plot()
    sk.srg(1 / s, "hard")._repr_html_()
    data.diagnose().plot()
    assert settings() == before


@pytest.mark.parametrize("oracle", [sk.FrequencyOracle(), sk.LMIOracle()])
def test_an_interrupted_sweep_leaves_its_objects_usable(oracle, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    T = sk.TruncatedOperator(noisy_record(LOWPASS, 0.01), oracle=oracle)
    with monkeypatch.context() as patch:
        patch.setattr(picos.Problem, "solve", interrupt)
        patch.setattr(np, "nonzero", interrupt)
        with pytest.raises(KeyboardInterrupt):
            T.srg()
    assert T.srg(tol=1e-2).isclose(sk.srg(noisy_record(LOWPASS, 0.01), "hard"))
