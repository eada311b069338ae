"""Tunings against a global search, and against the true plant behind a record."""

import control
import experiments
import numpy as np
import pytest
import scipy.signal
from benchmarks import textbook
from cases import s

import srgkit as sk

LAG = 2 / (10 * s + 1) * sk.delay(2)
#: The plant, its dead time, a horizon, and the least IAE of a PI and of a PID whose peaks of S and
#: T are at most 1.4. Differential evolution found them, on the likes of `peaks_and_error`.
OPTIMA = [
    (2 / (10 * s + 1), 2, 200, 8.401, 4.761),
    (1 / (s + 1) ** 3, 0, 100, 3.074, 0.871),
    (1 / (s + 1) ** 3, 15, 600, 37.56, 30.06),
    (1 / ((s + 1) * (0.2 * s + 1) * (0.04 * s + 1) * (0.008 * s + 1)), 0, 15, 0.3868, 0.04512),
    (1 / (s * (s + 1) ** 2), 0, 400, 85.37, 9.017),
    ((1 - 2 * s) / (s + 1) ** 3, 0, 200, 11.02, 7.983),
    (9 / ((s + 1) * (s**2 + 2 * s + 9)), 0, 40, 1.36, 0.8303),
    (1 / ((s - 1) * (0.1 * s + 1)), 0.01, 40, 1.379, 0.006175),
]


def peaks_and_error(plant, dead, horizon, pid):
    """Return the peaks of S, T and CS on a grid, and the IAE by an inverse Fourier transform."""
    jw = 1j * np.geomspace(1e-3, 1e6, 20_000) / horizon
    sensitivity = 1 / (1 + plant(jw) * np.exp(-jw * dead) * pid(jw))
    peaks = np.abs([sensitivity, 1 - sensitivity, sensitivity * pid(jw)]).max(axis=1)
    jw = 2j * np.pi * np.append(1e-6, np.arange(1, 8193)) / horizon
    spectrum = 1 / (np.exp(jw * dead) / plant(jw) + pid(jw)) / jw
    return peaks, np.abs(np.fft.irfft(spectrum)).sum()


@pytest.mark.parametrize("kind", ["PI", "PID"])
@pytest.mark.parametrize("case", OPTIMA)
def test_as_good_as_a_global_search(case, kind):
    plant, dead, horizon, *least = case
    tuned = sk.tune(plant * sk.delay(dead), kind, sensitivity=1.4, complementary=1.4)
    peaks, error = peaks_and_error(plant, dead, horizon, tuned.controller)
    assert tuned.margins.certified
    assert peaks[0] <= tuned.margins.sensitivity <= 1.4
    assert peaks[1] <= tuned.margins.complementary <= 1.4
    assert peaks[2] <= tuned.noise_gain
    assert error <= 1.03 * least[kind == "PID"]
    assert tuned.iae == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(("gain", "unit"), [(-1, 1), (1e4, 1e5), (-1e-3, 1e-6)])
def test_the_sign_and_the_units_carry_over(gain, unit):
    plain = sk.tune(LAG, "PID").controller
    pid = sk.tune(2 * gain / (10 * unit * s + 1) * sk.delay(2 * unit), "PID").controller
    found = [pid.kp * gain, pid.ti / unit, pid.td / unit]
    assert found == pytest.approx([plain.kp, plain.ti, plain.td], rel=0.02)


@pytest.mark.parametrize("kind", ["PI", "PID"])
@pytest.mark.parametrize(
    "plant",
    [
        sk.delay(1),
        sk.delay(1) / s,
        sk.delay(100) / (s + 1),
        (s + 2) / (s + 1) * sk.delay(1),
        -3 * sk.delay(0.05) / (s - 1),
        sk.delay(0.1) / (s**2 + 0.02 * s + 1),
        LAG * (1 + sk.unmodelled(0.2)),
        control.feedback(1 / (s + 0.01), sk.unmodelled(0.2))
        * sk.delay(0.1)
        * (1 + sk.unmodelled(0.1)),
        LAG.sample(0.5),
        control.tf(0.1, [1, -0.9], True),
    ],
)
def test_awkward_plants_use_their_limit(plant, kind):
    assert 1.39 < sk.tune(plant, kind).margins.sensitivity <= 1.4


def test_every_corner_of_the_tolerances_keeps_the_limit():
    pid = sk.tune(textbook.lag_with_tolerances()[0], "PID").controller
    corners = np.array(np.meshgrid([1.6, 2.4], [8, 12], [1.5, 2.5])).reshape(3, -1).T
    peaks = [peaks_and_error(k / (tau * s + 1), dead, 200, pid)[0][0] for k, tau, dead in corners]
    assert 1.39 < max(peaks) <= 1.4


def test_a_measured_response():
    omega, plant = np.geomspace(1e-3, 1e2, 600), 1 / (s + 1) ** 3
    measured = sk.FrequencyData(plant(1j * omega), omega, relative_error=0.02, unstable_poles=0)
    assert 1.35 < peaks_and_error(plant, 0, 100, sk.tune(measured).controller)[0][0] <= 1.4


def test_one_step_of_a_record():
    rig = experiments.make("bump", 1)
    tuned = sk.tune(sk.NoisyTrajectoryData(rig.u, rig.y, dt=1).detrend())
    loop = rig.response[:, 0, 0] * tuned.controller(1 / experiments.BACK)
    assert tuned.controller.dt == 1
    assert 1.25 < abs(1 / (1 + loop)).max() <= tuned.margins.sensitivity <= 1.4


def test_a_pure_lag_asks_for_a_noise_gain():
    with pytest.raises(ValueError, match="Pass noise_gain"):
        sk.tune(1 / (s + 1))
    tuned = sk.tune(1 / (s + 1), noise_gain=5)
    assert 4.9 < peaks_and_error(1 / (s + 1), 0, 10, tuned.controller)[0][2] <= 5


def test_the_least_peak_of_a_refusal_can_be_had():
    plant = sk.delay(0.5) / (s - 1)
    with pytest.raises(ValueError, match="plant itself is the cause") as caught:
        sk.tune(plant)
    least = float(str(caught.value).split("sensitivity = ")[1].split()[0].rstrip("."))
    assert sk.tune(plant, sensitivity=1.02 * least).margins.certified


def test_a_refusal_blames_the_uncertainty_or_the_data():
    with pytest.raises(ValueError, match="uncertainty is the cause"):
        sk.tune(sk.parameter("k", -1, 2) / (s + 1) ** 3)
    u, y = sk.examples.simulate(control.tf(0.2, [1, -0.8], True), 100, noise_bound=0.1)
    with pytest.raises(ValueError, match="the data"):
        sk.tune(sk.NoisyTrajectoryData(u, y, lag=1, noise=sk.MeasurementNoise(3)))


def test_the_advice_for_several_channels_works():
    plant = textbook.wood_berry()[0]
    with pytest.raises(ValueError, match="Close the other loops") as caught:
        sk.tune(plant)
    advice = "sk.tune(control.feedback(plant, sk.block([[0, 0], [0, C2]]))[0, 0])"
    assert advice in str(caught.value)
    C2 = sk.tune(plant[1, 1]).controller
    C1 = eval(advice).controller
    assert sk.loop_margins(plant, sk.block([[C1, 0], [0, C2]])).each_loop[0].sensitivity < 1.41


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (LAG, {"kind": "PD"}, "'PI' or 'PID'"),
        (LAG, {"sensitivity": 1}, "sensitivity must be above 1"),
        (LAG, {"noise_gain": -1}, "noise_gain must be above 0"),
        (s / (s + 1) ** 2, {}, "zero at 0"),
        (0 * LAG, {}, "gain is 0"),
        (s + 1, {}, "improper"),
    ],
)
def test_bad_values(plant, options, message):
    with pytest.raises(ValueError, match=message):
        sk.tune(plant, **options)


def test_tunings_overlay():
    first, second = (sk.tune(LAG, kind) for kind in ("PI", "PID"))
    plot = second.plot(ax=first.plot(label="PI"), label="PID")
    assert {"PI", "PID"} == {text.get_text() for text in plot.legend.get_texts()}
    assert "<img" in first._repr_html_()


@pytest.mark.parametrize(
    ("plant", "kind", "rival"),
    [
        (sk.delay(sk.parameter("d", 0, 10)) / s / (s + 1), "PID", sk.PID(0.03, ti=70, td=3)),
        ((1 - sk.parameter("z", -0.5, 0.5) * s) / (s + 1) ** 3, "PID", sk.PID(0.7, ti=1.8, td=0.8)),
        ((1 + sk.parameter("z", -0.2, 0.8) * s) / (s + 1) ** 2, "PI", sk.PID(0.8, ti=1.6)),
    ],
)
def test_a_corner_limits_the_gain_where_the_centre_would_not(plant, kind, rival):
    tuned = sk.tune(plant, kind)
    assert sk.loop_margins(plant, rival).sensitivity < tuned.margins.sensitivity <= 1.4
    assert tuned.controller.ki > rival.ki


def test_a_log_that_leaves_an_integrator_open():
    rng, u = np.random.default_rng(0), np.repeat([0.0, 5], [30, 370])
    tank = control.c2d(0.02 / s / (5 * s + 1), 1) * control.tf(1, [1, 0, 0], 1)
    y = control.forced_response(tank, U=u).outputs
    y += scipy.signal.lfilter([0.5], [1, -0.7], rng.normal(size=400))
    tuned = sk.tune(sk.NoisyTrajectoryData(u, y, dt=1).detrend(), sensitivity=2)
    assert sk.loop_margins(tank, tuned.controller).sensitivity <= 2


def test_a_set_that_leaves_no_gain_is_refused_with_its_cause():
    with pytest.raises(ValueError, match="uncertainty is the cause"):
        sk.tune((1 + sk.unmodelled(2)) / (s + 1) ** 3, "PID")
