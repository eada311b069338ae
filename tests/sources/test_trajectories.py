"""Records as sources: what they accept, and what they make of it."""

import pickle

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from cases import noisy_record, s, z

import srgkit as sk

LOWPASS, MIMO = sk.examples.lowpass(), sk.examples.unstable_mimo()
U, Y = sk.examples.simulate(LOWPASS, 100)
NOISY = sk.examples.simulate(LOWPASS, noise_bound=0.01)
SINE = np.sin(0.3 * np.arange(100))
TIMES = pd.date_range("2020-01-01", periods=100, freq="500ms")
POINTS = np.exp(1j * np.linspace(0.1, 3, 7))


def test_step_responses_of_each_input_are_experiments():
    response = control.step_response(sk.DTSystem(0.5 * np.eye(2), np.eye(2), np.eye(2), 0), 30)
    with pytest.raises(ValueError, match="persistently exciting"):
        sk.srg(response)
    assert "2 experiments" in repr(sk.TrajectoryData(response))


@pytest.mark.parametrize(
    ("G", "lag"), [(LOWPASS, 2), (MIMO, 2), (z**-9, 9), (control.tf(3, 1, True), 1)]
)
def test_lag_is_found(G, lag):
    data = sk.TrajectoryData(*sk.examples.simulate(G, 80))
    assert data.lag == lag
    assert sk.srg(data).isclose(sk.srg(G))


@pytest.mark.parametrize(
    ("G", "samples"),
    [
        (MIMO, 2000),
        (1 / (z - 3) / (z + 0.5), 200),
        (1 / (z - 1), 100),
        (z / (z - 1) / (z - 0.5), 3000),
        (1 / (z - 1) ** 2, 100),
        (control.c2d(control.ss(1 / (s + 1) / (s**2 + s + 4)), 0.01), 5000),
    ],
)
@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_growing_and_finely_sampled_records(G, samples, kind):
    assert sk.srg(sk.TrajectoryData(*sk.examples.simulate(G, samples)), kind).isclose(
        sk.srg(G, kind)
    )


@pytest.mark.parametrize(
    "noise", [None, sk.BoundedNoise(0.01), sk.PointwiseNoise(0.01), sk.MeasurementNoise(0.01)]
)
def test_lag_of_noisy_data_is_found(noise):
    u, y = sk.examples.simulate(LOWPASS, 500, noise_bound=0.01)
    if isinstance(noise, sk.MeasurementNoise):
        y = sk.examples.simulate(LOWPASS, 500)[1] + np.random.default_rng(0).uniform(
            -0.01, 0.01, 500
        )
    data = sk.NoisyTrajectoryData(u, y, noise=noise)
    assert data.lag == 2
    assert sk.srg(LOWPASS).inner <= sk.srg(data)
    assert "chosen from the data" in sk.srg(data).guarantee


def test_experiments_combine_without_being_joined_end_to_end():
    records = [sk.examples.simulate(MIMO, 12 + k, seed=k) for k in range(5)]
    first, *rest = (sk.TrajectoryData(u, y, 2) for u, y in records)
    with pytest.raises(ValueError, match="Too few samples"):
        sk.srg(first)
    assert sk.srg(first.combine(*rest)).isclose(sk.srg(MIMO))
    assert sk.srg(sk.TrajectoryData(*map(list, zip(*records, strict=True)))).isclose(sk.srg(MIMO))

    noise = sk.PointwiseNoise(0.01)
    first, *rest = (noisy_record(LOWPASS, 0.01, seed=k, noise=noise) for k in range(8))
    combined = sk.srg(first.combine(*rest))
    assert sk.srg(LOWPASS).inner <= combined
    assert combined.area < sk.srg(first).area
    with pytest.raises(ValueError, match="different noise models"):
        first.combine(noisy_record(LOWPASS, 0.01))
    with pytest.raises(ValueError, match="sampling periods"):
        sk.TrajectoryData(U, Y, dt=1).combine(sk.TrajectoryData(U, Y, dt=2))


def test_detrending_keeps_exact_data_exact():
    ramp = np.arange(100) / 20
    assert sk.srg(sk.TrajectoryData(U + 3, Y - 70, 2).detrend()).isclose(sk.srg(LOWPASS))
    assert sk.srg(sk.TrajectoryData(U + ramp, Y - ramp).detrend("linear")).isclose(sk.srg(LOWPASS))
    with pytest.warns(sk.SRGWarning, match="detrend"):
        assert sk.srg(sk.TrajectoryData(U, Y + 1)).isclose(sk.srg(LOWPASS))


@pytest.mark.parametrize(
    "noise", [sk.GaussianNoise(), sk.BoundedNoise(0.01), sk.PointwiseNoise(0.01)]
)
def test_detrending_keeps_the_guarantee(noise):
    u, y = sk.examples.simulate(LOWPASS, 200, noise_bound=0.01)
    data = sk.NoisyTrajectoryData(u + 5, y - 20, 2, noise).detrend()
    assert abs(data.y.mean()) < 1e-12
    assert sk.srg(LOWPASS).inner <= sk.srg(data) <= sk.SRG.disk(0, 1.15)


@pytest.mark.parametrize("offset", [0.1, 50])
def test_a_forgotten_offset_warns(offset):
    u, y = sk.examples.simulate(LOWPASS, 200, noise_sigma=0.01)
    with pytest.warns(sk.SRGWarning) as caught:
        sk.ExtendedOperator(sk.NoisyTrajectoryData(u, y + offset, 2))
    assert "detrend()" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("G", [LOWPASS, MIMO])
def test_rounded_data_get_a_remedy_that_works(G):
    u, y = (np.vectorize(lambda v: float(f"{v:.6g}"))(signal) for signal in sk.examples.simulate(G))
    with pytest.raises(ValueError, match="rounded to six digits") as caught:
        sk.srg(sk.TrajectoryData(u, y))
    remedy = str(caught.value).split("use ")[1].rstrip(".")
    region = sk.srg(eval(f"sk.{remedy}", {"sk": sk, "u": u, "y": y}))
    assert sk.srg(G).inner <= region
    assert region.isclose(sk.srg(G), rtol=2e-3)


@pytest.mark.parametrize("lag", [5, None])
def test_slow_clustered_poles_need_a_record_that_outlasts_them(lag):
    u = np.random.default_rng(0).normal(size=300)
    y = sum(scipy.signal.lfilter([0, 1], [1, -pole], u) for pole in np.linspace(0.995, 0.999, 5))
    with pytest.raises(ValueError, match="does not determine the plant"):
        sk.srg(sk.TrajectoryData(u, y, lag))


def test_a_free_response_that_drowns_the_forced_one_is_refused():
    A = np.diag([-1.0, -2, -3, -4, -5]) + np.diag([2.0, 3, 4, 5], -1)
    G = control.c2d(control.ss(A, np.eye(5, 1), np.eye(1, 5, 4), 0), 1e-3)
    response = control.forced_response(G, U=np.random.default_rng(0).normal(size=1000), X0=1)
    with pytest.raises(ValueError, match="does not determine the plant"):
        sk.srg(sk.TrajectoryData(response, lag=5))


def test_a_finite_horizon_from_data_allows_for_the_fit():
    G, u = 1 / (z - 1.5) + 1 / (z - 0.5), np.random.default_rng(0).normal(size=80)
    y = control.forced_response(G, U=u).outputs + 1e6 * 1.5 ** np.arange(80)
    found, true = (sk.TruncatedOperator(S, 20).max_gain() for S in (sk.TrajectoryData(u, y, 2), G))
    assert true <= found < 1.001 * true


def test_frames_as_signals_and_another_lag():
    frame = pd.DataFrame({"u": U[0], "y": Y[0]})
    data = sk.TrajectoryData(frame[["u"]], frame[["y"]], lag=1).replace(lag=None)
    assert data.lag == 2
    noisy = noisy_record(LOWPASS, 0.01).replace(noise=sk.PointwiseNoise(0.02))
    assert (noisy.lag, noisy.noise, noisy.replace(lag=3).lag) == (2, sk.PointwiseNoise(0.02), 3)


@pytest.mark.parametrize("step", [1, 0.25])
def test_a_simulated_response_keeps_its_step(step):
    response = control.forced_response(control.tf(1, [1, -0.5], step), U=U[0])
    assert sk.TrajectoryData(response).dt == step
    assert f"as sampled at dt={step}" in sk.srg(response).guarantee
    with pytest.raises(ValueError, match="timebase"):
        sk.feedback_margin(response, control.tf(0.1, [1, -0.1], 0.01))


@pytest.mark.parametrize("arrow", [False, True])
@pytest.mark.parametrize("pick", [lambda f, c: f[c], lambda f, c: f[[c]], lambda f, c: [f[c]]])
def test_a_pandas_index_is_checked(pick, arrow):
    frame = pd.DataFrame({"u": U[0], "y": Y[0]}, TIMES)
    if arrow:
        pytest.importorskip("pyarrow")
        frame = frame.astype("float64[pyarrow]").set_axis(TIMES.astype("timestamp[ns][pyarrow]"))
    data = sk.TrajectoryData(pick(frame, "u"), pick(frame, "y"))
    assert (data.dt, data.lag) == (0.5, 2)
    gapped = frame.iloc[np.arange(100) != 40]
    with pytest.raises(ValueError, match="gap"):
        sk.TrajectoryData(pick(gapped, "u"), pick(gapped, "y"))
    noisy = sk.NoisyTrajectoryData(pick(gapped, "u"), pick(gapped, "y"))
    assert noisy.dt == 0.5
    assert noisy.plot().lines[0][0].get_xdata()[39:41].tolist() == [19.5, 20.5]
    early, late = pick(frame.iloc[:-1], "u"), pick(frame.iloc[1:], "y")
    with pytest.raises(ValueError, match="indexes differ"):
        sk.NoisyTrajectoryData(early, late)
    with pytest.raises(ValueError, match="indexes differ"):
        sk.NoisyTrajectoryData(early, early, reference=late)


def test_a_reference_is_read_and_kept(tmp_path):
    frame = pd.DataFrame({"u": U[0], "y": Y[0], "set": np.arange(100.0)})
    frame.to_csv(tmp_path / "log.csv", index=False)
    for data in (
        sk.NoisyTrajectoryData.from_file(tmp_path / "log.csv", "u", "y", reference="set"),
        sk.NoisyTrajectoryData.from_dataframe(frame, "u", "y", reference="set"),
        sk.NoisyTrajectoryData(U.T, Y.T, reference=frame["set"].to_numpy(), transpose=True),
    ):
        data = pickle.loads(pickle.dumps(data))
        edited = data.window(10, 18).downsample(2).combine(data.window(-2)).detrend()
        np.testing.assert_allclose(edited.reference, [[-3, -1, 1, 3, -0.5, 0.5]], atol=1e-12)
        assert "with reference" in repr(edited)


@pytest.mark.parametrize(("outputs", "inputs"), [(1, 2), (3, 2), (2, 1)])
@pytest.mark.parametrize(
    "noise",
    [
        "exact",
        sk.GaussianNoise(),
        sk.BoundedNoise(0.002),
        sk.PointwiseNoise(0.002),
        sk.MeasurementNoise(0.002),
    ],
    ids=repr,
)
def test_records_need_not_be_square(outputs, inputs, noise):
    rng = np.random.default_rng(outputs)
    A = np.diag([0.5, -0.4, 0.1][:outputs])
    B, D = rng.normal(size=(2, outputs, inputs))
    G = control.ss(A, B, np.eye(outputs), D, 0.5)
    u = rng.normal(size=(inputs, 300))
    y = control.forced_response(G, U=u, squeeze=False).outputs
    error = rng.uniform(-5e-4, 5e-4, y.shape)
    if isinstance(noise, sk.GaussianNoise):
        error = control.forced_response(
            control.ss(A, A, np.eye(outputs), np.eye(outputs), 1), U=error
        ).y
    if noise == "exact":
        data = sk.TrajectoryData(u, y, dt=0.5)
    else:
        data = sk.NoisyTrajectoryData(u, y + error, 1, noise, dt=0.5)
    assert f"{outputs}x{inputs}" in repr(data)
    assert (data.best_fit().dt, data.best_fit().nstates) == (0.5, outputs)
    np.testing.assert_allclose(
        data.best_fit()(POINTS), G(POINTS), atol=1e-9 if noise == "exact" else 2e-3
    )
    true, found = (
        sk.ExtendedOperator(S).max_gain() for S in (G[outputs - 1, inputs - 1], data[-1, -1])
    )
    assert true * (1 - 1e-6) <= found <= true + 0.1
    true, found = (sk.ExtendedOperator(S, pad=True).max_gain() for S in (G, data))
    assert true * (1 - 1e-6) <= found <= true + 0.1


def test_the_record_decides_only_if_neither_noise_nor_lag_is_given():
    u, noise = np.random.default_rng(0).normal(size=(2, 1000))
    y = scipy.signal.lfilter([0] * 30 + [0.5], [1, -0.5], u) + 0.05 * noise
    data = sk.NoisyTrajectoryData(u, y)
    assert "to be found" in repr(data)
    assert (data.noise, data.lag) == (sk.OutputNoise(), pytest.approx(30, abs=1))
    assert control.dcgain(data.best_fit()) == pytest.approx(1, abs=0.02)
    assert data.replace(lag=30).noise == data.replace(noise=sk.GaussianNoise()).noise
    assert data.replace(lag=30).noise == sk.GaussianNoise()
    white = sk.NoisyTrajectoryData(*sk.examples.simulate(LOWPASS, 500, noise_sigma=0.01))
    assert (white.noise, white.lag) == (sk.GaussianNoise(), 2)


def test_exact_data_need_excitation_and_a_spare_equation():
    u = np.sin(0.3 * np.arange(100)) + np.sin(np.arange(100))  # exciting of order 4, and 5 is due
    with pytest.raises(ValueError, match="persistently exciting of order"):
        sk.srg(sk.TrajectoryData(u, control.forced_response(LOWPASS, U=u, X0=1).outputs, 2))
    with pytest.raises(ValueError, match="Too few samples"):  # seven unknowns fit any seven outputs
        sk.srg(sk.TrajectoryData(U[:, :10], U[:, 50:60], 3))
    with pytest.raises(ValueError, match="Too few samples"):
        sk.srg(sk.TrajectoryData(U[:, :6], U[:, 50:56], 1).detrend("linear"))


def test_the_lag_of_exact_data_suits_their_end_and_their_faintest_mode():
    idle = np.zeros((1, 2500))
    assert sk.TrajectoryData(np.c_[idle, U], np.c_[idle, Y]).lag == 2
    y = sum(scipy.signal.lfilter([0, b], [1, a], U) for b, a in ((1, -0.5), (1e-11, 0.8)))
    assert sk.TrajectoryData(U, y).lag == 2


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.TrajectoryData(U.T, Y.T), "transpose=True"),
        (lambda: sk.TrajectoryData(U, Y[:, 1:]), "same number of samples"),
        (lambda: sk.srg(sk.TrajectoryData(np.vstack([U, U[:, ::-1]]), Y)), "square"),
        (lambda: sk.TrajectoryData(U, np.where(np.arange(100) == 7, np.nan, Y)), r"y has a NaN.*7"),
        (lambda: sk.TrajectoryData(U, Y, lag=0), "positive integer"),
        (lambda: sk.TrajectoryData(U, Y, lag=2.5), "positive integer"),
        (lambda: sk.TrajectoryData(U, Y).detrend("cubic"), "'constant' or 'linear'"),
        (lambda: sk.srg(sk.TrajectoryData(U[:, :6], Y[:, :6], 2)), "Too few samples"),
        (lambda: sk.srg(sk.TrajectoryData(U[:, :6], Y[:, :6])), "Too few samples"),
        (lambda: sk.srg(sk.NoisyTrajectoryData(U[:, :6], Y[:, :6], 2)), "Too few samples"),
        (lambda: sk.srg(control.forced_response(LOWPASS, U=SINE)), "not persistently exciting"),
        (lambda: sk.srg(sk.NoisyTrajectoryData(SINE, Y, 2)), "not persistently exciting"),
        (lambda: sk.srg(sk.TrajectoryData(0 * U, 0 * Y)), "not persistently exciting"),
        (lambda: sk.srg(sk.TrajectoryData(U, Y, 1)), "lag=1 is too small.*lag=2"),
        (lambda: sk.srg(sk.TrajectoryData(*NOISY, 2)), "noisy.*NoisyTrajectoryData"),
        (lambda: sk.srg(sk.TrajectoryData(*NOISY)), "noisy.*NoisyTrajectoryData"),
        (lambda: sk.srg(sk.TrajectoryData(*NOISY, 20)), "Too few samples"),
        (lambda: sk.NoisyTrajectoryData(U, Y, sk.BoundedNoise(1)), "noise="),
        (lambda: sk.TrajectoryData.from_file("log.csv", 0, 1, sep=";"), "delimiter"),
        (lambda: sk.TrajectoryData.from_file("log.csv", 0, 1, time=0.1), "dt=0.1"),
        (lambda: sk.TrajectoryData.from_dataframe(pd.DataFrame(U.T), 0, 0), "same column"),
        (lambda: sk.NoisyTrajectoryData(U, Y, reference=U[:, 1:]), "same number of samples"),
        (lambda: sk.NoisyTrajectoryData(U, Y, reference=20.0), "fixed setpoint"),
        (lambda: sk.NoisyTrajectoryData([U, U], [Y, Y], reference=U), "reference holds 1"),
        (lambda: sk.TrajectoryData.from_file("log.csv", 0, 1, reference=2), "no option"),
        (
            lambda: sk.NoisyTrajectoryData(U, Y).combine(sk.NoisyTrajectoryData(U, Y, reference=U)),
            "reference=u",
        ),
        (lambda: sk.TrajectoryData([U, np.vstack([U, U])], [Y, Y]), "1x1 and 1x2"),
        (lambda: sk.TrajectoryData(U, Y).window(0.5, 2), "counts samples"),
        (lambda: sk.TrajectoryData(U, Y).window(200, 300), "holds no sample"),
        (lambda: sk.TrajectoryData(U, Y).downsample(0), "positive integer"),
        (lambda: sk.TrajectoryData(U, Y).downsample(60), "too short"),
        (lambda: sk.TrajectoryData(U, Y).downsample(2), "would not be exact"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


def test_a_notch_that_one_region_resolves_further_leaves_them_close():
    double_integrator = 1 / (z - 1) ** 2
    region = sk.srg(double_integrator)
    for samples in range(60, 100, 4):
        record = sk.TrajectoryData(*sk.examples.simulate(double_integrator, samples))
        assert sk.srg(record).isclose(region)
    assert not sk.srg(1.05 * double_integrator).isclose(region)
