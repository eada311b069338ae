"""Building sources, and what they say of bad input."""

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
from cases import noisy_record, s, z

import srgkit as sk

LOWPASS, MIMO = sk.examples.lowpass(), sk.examples.unstable_mimo()
U, Y = sk.examples.simulate(LOWPASS, 100)
NUM, DEN = [0.1, 0.196, 0.103], [1, -0.94, 0.33]


@pytest.mark.parametrize(
    "system",
    [
        control.ss(LOWPASS),
        control.tf(NUM, DEN, 0.1),
        scipy.signal.dlti(NUM, DEN),
        scipy.signal.dlti(NUM, DEN, dt=0.1).to_zpk(),
        scipy.signal.dlti(NUM, DEN).to_ss(),
        sk.DTSystem(scipy.sparse.csr_array(LOWPASS.A), [1, 0], [0.29, 0.07], 0.1),
        control.forced_response(LOWPASS, U=U, X0=[1, -2]),
        sk.TrajectoryData(U.T, Y.T, transpose=True),
        sk.TrajectoryData(list(U[0]), list(Y[0]), lag=7),
    ],
)
def test_every_form_of_one_system_has_one_srg(system):
    assert sk.srg(system, "hard").isclose(sk.srg(LOWPASS, "hard"))


def test_continuous_time_matches_its_bilinear_image():
    for G in (control.tf([1, -2], [1, 1, 5]), scipy.signal.lti([2], [-0.5 + 2j, -0.5 - 2j, 1], 3)):
        image = control.c2d(sk.CTSystem(G), 0.3, "tustin")
        for kind in ("soft", "hard"):
            assert sk.srg(G, kind).isclose(sk.srg(image, kind))


def test_mimo_transfer_function_is_realised_minimally():
    G = control.combine_tf([[1 / (s - 1), 2 / (s - 1) + 1 / (s + 2)], [3 / (s - 1), 6 / (s - 1)]])
    model = sk.CTSystem(G)
    assert model.nstates == 2
    np.testing.assert_allclose(model(0.3 + 1j), G(0.3 + 1j))
    assert "hidden" not in sk.feedback_margin(G, 1).reason


def test_tiny_transfer_functions_keep_their_coefficients():
    assert sk.ExtendedOperator(control.tf([1e-16, 2e-16], [1, 1])).max_gain() == pytest.approx(
        2e-16, abs=1e-21
    )


def test_systems_are_python_control_systems():
    G = sk.DTSystem(control.tf(NUM, DEN, 0.1, inputs="volts", name="filter"))
    assert (G.dt, G.input_labels, G.name) == (0.1, ["volts"], "filter")
    assert control.feedback(G * G + 1, 1).nstates == 4
    assert control.bode_plot(G).axes.shape == (2, 1)
    assert sk.srg(G.copy()).isclose(sk.srg(G))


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


def test_frequency_data():
    omega = np.linspace(0, np.pi, 400)
    for source in (
        control.frd(MIMO, omega[:-1]),
        sk.FrequencyData(MIMO(np.exp(1j * omega)), omega),
    ):
        region = sk.srg(source)
        assert region.inner <= sk.srg(MIMO)
        assert region.isclose(sk.srg(MIMO), rtol=0.02)
        assert "measured frequencies only" in region.summary()


NOISY = sk.examples.simulate(LOWPASS, noise_bound=0.01)
JORDAN = np.eye(700, k=1) - np.eye(700)
SINE = np.sin(0.3 * np.arange(100))
FRD = control.frd([1, 1j], [1, 2])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.DTSystem(MIMO.A, MIMO.B.T, MIMO.C, 0), r"B has shape \(2, 4\).*transposed"),
        (lambda: sk.DTSystem(MIMO.A, MIMO.B, MIMO.C.T, 0), "C has shape"),
        (lambda: sk.DTSystem(MIMO.A, MIMO.B, MIMO.C, 1), "D has shape"),
        (lambda: sk.DTSystem(MIMO.B, MIMO.B, MIMO.C, 0), "square"),
        (lambda: sk.DTSystem([[np.nan]], 1, 1, 0), r"A has a NaN.*\(0, 0\)"),
        (lambda: sk.DTSystem(0.5j, 1, 1, 0), "complex"),
        (lambda: sk.DTSystem("A", 1, 1, 0), "numbers"),
        (lambda: sk.DTSystem(0.5, 1, 1, 0, dt=0), "use CTSystem"),
        (lambda: sk.DTSystem(1 / (s + 1)), "c2d"),
        (lambda: sk.DTSystem(scipy.signal.lti([1], [1, 1])), "continuous time"),
        (lambda: sk.DTSystem(control.tf(1, [1, 0], 0.1), dt=0.2), "contradicts"),
        (lambda: sk.CTSystem(1 / z), "Use DTSystem"),
        (lambda: sk.srg(control.tf(1, [1, 1], None)), "no timebase"),
        (lambda: sk.srg(s + 1), "improper"),
        (lambda: sk.srg("plant"), "Expected a source"),
        (lambda: sk.srg(U[0]), "TrajectoryData"),
        (lambda: sk.srg(LOWPASS, "extended"), "'soft' or 'hard'"),
        (lambda: sk.srg(LOWPASS, tol=0), "tol is relative"),
        (lambda: sk.srg(LOWPASS, alphas=[]), "empty"),
        (lambda: sk.srg(LOWPASS, alphas=[1j]), "real"),
        (lambda: sk.ExtendedOperator(LOWPASS).max_gain(np.nan), "alpha has a NaN"),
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
        (lambda: sk.TruncatedOperator(1 / (s + 1), 5), "continuous time"),
        (lambda: sk.TruncatedOperator(noisy_record(LOWPASS, 0.01), 5), "horizon=None"),
        (lambda: sk.TruncatedOperator(LOWPASS, 10**9), "limit is 1500.*horizon=None"),
        (lambda: sk.TruncatedOperator(1 / (z - 9), 1000), "overflows"),
        (lambda: sk.TruncatedOperator(LOWPASS, sk.LMIOracle()), "horizon must be"),
        (lambda: sk.srg(FRD, "hard"), "no hard SRG"),
        (lambda: sk.srg(FRD, oracle=sk.LMIOracle()), "FrequencyOracle"),
        (lambda: sk.FrequencyData(np.ones((5, 2, 2)), np.arange(5)), "moveaxis"),
        (
            lambda: sk.srg(sk.CTSystem(JORDAN, np.eye(700)[-1], np.eye(700)[0], 0)),
            "limit",
        ),
    ],
)
def test_bad_input(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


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


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.srg(U, Y), r"NoisyTrajectoryData\(u, y\)"),
        (lambda: sk.srg(([[0.5]], [[1]], [[1]], [[0]])), "sk.DTSystem"),
        (lambda: sk.srg(pd.DataFrame(U)), "from_dataframe"),
        (lambda: sk.srg(sk.ExtendedOperator(LOWPASS)), "own method"),
        (lambda: sk.feedback_margin(LOWPASS, np.tanh), "SRG.sector"),
        (lambda: sk.NoisyTrajectoryData(U, Y, sk.BoundedNoise(1)), "noise="),
        (lambda: sk.TrajectoryData.from_file("log.csv", 0, 1, sep=";"), "delimiter"),
        (lambda: sk.TrajectoryData.from_file("log.csv", 0, 1, time=0.1), "dt=0.1"),
        (lambda: sk.TrajectoryData.from_dataframe(pd.DataFrame(U.T), 0, 0), "same column"),
        (lambda: sk.FrequencyData([1, 2], [1j, 2j]), "order"),
    ],
)
def test_common_slips_get_their_remedy(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()
