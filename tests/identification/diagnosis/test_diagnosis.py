"""A diagnosis names the true cause, and its advice works."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import traps
from cases import noisy_record
from scipy.signal import lfilter

import srgkit as sk

GAUSSIAN = sk.GaussianNoise()
RNG = np.random.default_rng(0)
U = RNG.normal(size=200).repeat(10)
X = lfilter([0, 0.2], [1, -0.8], U)
NOISE = 0.01 * RNG.normal(size=U.size)
CAUSES = {
    "outlier": "outlier",
    "saturation": "Saturation",
    "nonlinearity": "is nonlinear",
    "feedback": "closed loop. Under",
    "integrator": "acts as an integrator",
    "short": "too short",
    "fast": "sampling is too fast",
    "spectrum": "little power",
    "alike": "move together",
    "dead": "never changes",
}


def causes(report):
    return {name for name, words in CAUSES.items() if words in " ".join(report.findings)}


def follow(data, report):
    return eval(f"data.{report.advice}", {"data": data, "sk": sk})


def changed(signal, at, by):
    signal = signal.copy()
    signal[at] += by
    return signal


@pytest.mark.parametrize(
    ("u", "y", "cause"),
    [
        (U, X + NOISE, None),
        (U, np.r_[np.zeros(40), U[:-40]] + NOISE, None),  # jumps after a dead time are no outliers
        (U, (X + NOISE).round(1), None),
        (U, np.clip(X + NOISE, -3, 1.2), "saturation"),
        (U, X + 0.1 * X**2 + NOISE, "nonlinearity"),
        (U, lfilter([0, 0.2], [1, -0.8], np.tanh(U)) + NOISE, "nonlinearity"),
        (U, 0.02 * np.cumsum(X) + NOISE, "integrator"),
        (U, changed(X + NOISE, [700, 701, 1500], 0.3), "outlier"),
        ([U, U + 0.02 * NOISE[::-1]], X + NOISE, "alike"),
        (U, 0 * U, "dead"),
    ],
)
def test_the_cause_is_named_and_no_other(u, y, cause):
    report = sk.NoisyTrajectoryData(u, y).detrend().diagnose()
    assert causes(report) - {"spectrum"} == {cause} - {None}
    assert bool(report.findings) == bool(cause)


@pytest.mark.parametrize("rows", [[1999], [0], [1997, 1998, 1999], [600]])
def test_rows_of_zeros_are_named_and_left_out(rows):
    y = X + NOISE + 20
    y[rows] = 0
    data = sk.NoisyTrajectoryData(U, y).detrend()
    report = data.diagnose()
    assert (list(report.outliers), report.advice) == (rows, "")
    assert f" {rows[0]}" in report.findings[0]
    assert causes(report) == {"outlier"}
    assert 0.999 <= sk.srg(data, "hard").max_gain() < 1.02


@pytest.mark.parametrize("row", [1999, 0, 600])
def test_a_stated_lag_keeps_an_outlier_and_the_advice_works(row):
    y = lfilter([1], [1, -0.8], lfilter([0, 0.2], [1], U) + NOISE) + 200
    y[row] = 0
    data = sk.NoisyTrajectoryData(U, y, lag=1).detrend()
    report = data.diagnose()
    assert f"y[0] at sample {row}" in report.findings[0]
    assert report.advice.startswith("window")
    assert 0.999 <= sk.srg(follow(data, report), "hard").max_gain() < 1.02


def test_feedback_is_named_unless_the_reference_is_given():
    case = traps.setpoint_steps(np.random.default_rng(0))
    assert causes(case.data(lag=1).diagnose()) == {"feedback"}
    assert case.data(lag=1, reference=case.reference).diagnose().findings == ()


def test_feedback_is_named_where_setpoint_steps_hide_it():
    r = traps.steps(np.random.default_rng(0), U.size, 40)
    y = lfilter([0, 0.1], [1, -0.85], r - NOISE) + NOISE
    assert "feedback" in causes(sk.NoisyTrajectoryData(r - y, y).diagnose())


def test_fast_sampling_is_not_taken_for_a_short_record():
    rng = np.random.default_rng(0)
    u = traps.steps(rng, 8000, 100)
    y = lfilter([0, 8e-4], np.poly([0.98, 0.96]), u) + 0.02 * rng.normal(size=u.size)
    data = sk.NoisyTrajectoryData(u, y, noise=GAUSSIAN)
    report = data.diagnose()
    assert causes(report) == {"fast"}
    better = follow(data, report)
    assert 0.99 <= sk.srg(better, "hard").max_gain() < 1.05
    assert traps.certifies(better, 1)


def test_a_short_record_is_called_short():
    u = np.r_[np.zeros(20), np.ones(90), -np.ones(90)]
    y = lfilter([0, 0.005], [1, -0.995], u) + NOISE[:200]
    assert "short" in causes(sk.NoisyTrajectoryData(u, y).detrend().diagnose())


def test_the_band_that_the_input_misses_holds_little_of_its_power():
    rng = np.random.default_rng(0)
    u = np.convolve(rng.normal(size=2000), np.hanning(12), "same")
    y = np.append(0, u[:-1]) + 0.2 * rng.normal(size=2000)
    report = sk.NoisyTrajectoryData(u, y, lag=3, dt=0.5).diagnose()
    [(low, high)] = report.weak_bands
    assert 1 < low < high == pytest.approx(2 * np.pi)
    named = float(report.findings[-1].split("little power at ")[1].split()[0])
    power = np.abs(np.fft.rfft(u)) ** 2
    assert power[2 * np.pi * np.fft.rfftfreq(2000, 0.5) >= named].sum() < 0.01 * power.sum()


def test_residuals_that_are_not_white_always_come_with_a_finding():
    report = sk.NoisyTrajectoryData(U, X + NOISE, 1, sk.BoundedNoise(0.06)).diagnose()
    assert report.whiteness[0] < 1e-12
    assert "not white" in report.findings[0]


def test_a_good_record():
    report = pickle.loads(pickle.dumps(noisy_record(sk.examples.lowpass(), 0.01, 1000).diagnose()))
    assert (report.lag, report.findings, report.advice, len(report.weak_bands)) == (2, (), "", 0)
    assert report.lags[report.bic.argmin()] == 2
    assert report.whiteness[0] < 1e-6 < 0.01 < report.whiteness[1]
    assert report.residual[1] == pytest.approx(0.01 / np.sqrt(3), rel=0.05)
    assert report.smallest_bound == pytest.approx(report.residual[1])
    assert report.excitation > 0.8
    assert report.fit[1] > 0.98
    assert report.unexplained < 1e-3
    assert "Nothing in the record" in str(report)
    assert "<table>" in (html := report._repr_html_())
    assert "<img" in html
    assert not plt.get_fignums()


def test_data_passed_as_exact():
    G = sk.examples.lowpass()
    assert sk.TrajectoryData(*sk.examples.simulate(G), lag=4).diagnose().findings == ()
    report = sk.TrajectoryData(*sk.examples.simulate(G, 200, noise_sigma=0.01)).diagnose()
    assert "noisy, not exact" in report.findings[0]


def test_an_unstable_fit_is_replayed_without_blowing_up():
    r, v = np.random.default_rng(0).normal(size=(2, 3000))
    report = traps.closed_loop(1.1, 5, r, 0.001 * v, 0).data(lag=1).diagnose()
    assert report.unexplained < 1e-3


def test_the_picture_shows_the_fit_and_its_band():
    case = traps.open_loop(U[:300], NOISE[:300])
    with plt.rc_context({"figure.figsize": (3.4, 2.6), "font.size": 8}):
        plot = case.data(lag=1, dt=0.5).diagnose().plot(title=r"$\broken_{$")
    plot.figure.canvas.draw()
    (record, fitted), (gain,) = plot.lines
    np.testing.assert_array_equal(record.get_data(), [np.arange(300) / 2, case.y])
    np.testing.assert_allclose(fitted.get_ydata(), case.y, atol=0.1)
    omega, found = gain.get_data()
    np.testing.assert_allclose(found, 0.1 / np.abs(np.exp(0.5j * omega) - 0.9), rtol=0.1)
    assert len(plot.axes[1, 0].collections) == 1
    boxes = [ax.get_tightbbox() for ax in plot.axes.ravel()]
    assert not boxes[0].overlaps(boxes[1])
    assert all(plot.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
