"""A measured response gives a verdict once its error and unstable poles are declared."""

import control
import numpy as np
import pytest
from cases import s
from truth import closed_loop_is_stable, outside_file

import srgkit as sk
from srgkit.dynamics import band

OMEGA = np.geomspace(0.002, 30, 600)
PI = 1.25 + 0.125 / s


def true_response(omega):
    return 2 * np.exp(-2j * omega) / (10j * omega + 1)


def measured(omega=OMEGA, **options):
    noise = 0.004 * np.exp(2j * np.pi * np.random.default_rng(0).random(len(omega)))
    options = {"error": 0.004, "unstable_poles": 0, **options}
    return sk.FrequencyData(true_response(omega) + noise, omega, **options)


def test_margins_from_a_swept_sine_lie_just_within_the_true_ones():
    margins = sk.loop_margins(measured(), PI)
    assert 0.92 * np.pi < margins.gain[1] < np.pi
    assert 58 < margins.phase < 61.35
    assert 1.5905 < margins.sensitivity < 1.66
    assert "between two samples" in " ".join(margins.summary().split())
    assert "above the band" in " ".join(sk.feedback_margin(measured(), PI).summary().split())
    assert true_response(np.geomspace(1e-6, 1e4, 9999)) in sk.srg(measured(), "hard")
    assert "unstable poles" in sk.feedback_margin(measured(), 4 * PI).reason


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (lambda: measured(np.geomspace(0.002, 30, 6)), "too coarse"),
        (lambda: measured(OMEGA[OMEGA < 0.15]), "ends before the loop gain has fallen"),
        (lambda: measured(OMEGA[OMEGA > 0.3]), "starts before the response has settled"),
        (lambda: measured(error=None), "`error` and `unstable_poles`"),
        (lambda: measured(unstable_poles=None), "`error` and `unstable_poles`"),
    ],
)
def test_what_gives_no_certificate_says_why(data, advice):
    assert advice in sk.feedback_margin(data(), PI).reason
    assert advice in sk.loop_margins(data(), PI).reason


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_declared_poles_decide_the_verdict(dt):
    G = 3 / (s - 1) / (0.1 * s + 1)
    G = control.ss(control.c2d(G, dt) if dt else G)
    omega = np.geomspace(1e-3, np.pi / dt if dt else 300, 500)
    data = sk.FrequencyData(control.frd(G, omega), error=1e-3, unstable_poles=1)
    for gain in (0.2, 0.5, 3, 12, -1):
        assert sk.feedback_margin(data, gain).certified == closed_loop_is_stable(G, gain)
    assert sk.feedback_margin(data, sk.SRG.sector(0.5, 1))
    assert not sk.srg(data, "hard").is_bounded


def test_the_set_holds_all_that_its_assumptions_allow():
    omega, samples = np.array([1, 2, np.pi]), np.array([1 + 0.2j, 0.5, 0.1])
    between = np.linspace(1, np.pi - 1e-3, 50)
    line = np.interp(between, omega, samples)
    for dt in (0, True):
        plants = sk.FrequencyData(samples, omega, dt, error=0.01, unstable_poles=0).describe()
        center, radius = band(plants, np.tan(between / 2) if dt else between)
        assert (abs(line - center.ravel()) + 0.01 + 0.2 <= radius + 1e-12).all()
    center, radius = band(sk.FrequencyData(samples, omega, error=0).describe(), np.array([0, 9.0]))
    assert abs(samples[0] - center[0]) + 0.25 <= radius[0]
    drifting = sk.FrequencyData([1, 0.9, 0.8], [1, 2, 4], error=0).describe()
    assert band(drifting, np.zeros(1)).radius >= 0.05 + 0.1
    assert abs(center[1]) + 0.1 + 0.2 <= radius[1] + 1e-12


def test_a_panel_across_a_sample_holds_the_kink():
    [element] = sk.FrequencyData([0, 1, 0], [1, 2, 3], error=0).describe().known_blocks
    assert element.enclose(np.array([1.0, 3]), 0).remainder[0, 0, 0] >= 1


def test_an_integrator_goes_back_in_as_a_model():
    data = sk.FrequencyData(1 / (1j * OMEGA + 1) ** 2, OMEGA, error=1e-3, unstable_poles=0)
    assert 1.9 < sk.loop_margins(data / s).gain[1] < 2


def test_several_channels():
    G = sk.block([[1 / (s + 1), 0.5 / (s + 2)], [-0.3 / (s + 1) ** 2, 2 / (s + 3)]])
    data = sk.FrequencyData(control.frd(G, OMEGA), error=2e-3, unstable_poles=0)
    K = (1 + 1 / s) * sk.delay(0.1) * np.eye(2)
    true = sk.feedback_margin(G, K).gain_bound
    assert true < sk.feedback_margin(data, K).gain_bound < 1.1 * true


def test_arguments_beside_a_python_control_response_count():
    frd = control.frd(1 / (s + 1), [1.0, 2, 3])
    data = sk.FrequencyData(frd, omega=[1, 3], dt=0.1)
    assert (data.omega.tolist(), data.dt, data.response[0, 0, 1]) == ([1, 3], 0.1, 1 / (1 + 3j))
    with pytest.raises(ValueError, match=r"not measured at 1\.5"):
        sk.FrequencyData(frd, omega=[1.5])
    with pytest.raises(ValueError, match="contradicts"):
        sk.FrequencyData(control.frd(control.tf(1, [1, 0], 0.1), [1.0, 2]), dt=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": -1}, "error must be"),
        ({"error": [1, 2]}, "one for each of the 600"),
        ({"unstable_poles": 0.5}, "whole number"),
        ({"dt": 1}, "Nyquist"),
    ],
)
def test_bad_declarations(options, message):
    with pytest.raises(ValueError, match=message):
        measured(**options)


def test_a_file_gives_a_verdict(tmp_path):
    response, path = true_response(OMEGA), tmp_path / "sweep.csv"
    table = [OMEGA / 2 / np.pi, 20 * np.log10(abs(response)), np.angle(response, deg=True)]
    header = "Frequency (Hz),Magnitude (dB),Phase (deg)"
    np.savetxt(path, np.transpose(table), "%.6g", ",", header=header, comments="")
    data = sk.FrequencyData.from_file(path, error=1e-3, unstable_poles=0)
    assert data.name == "sweep"
    assert sk.feedback_margin(data, PI)


# The assumptions, against the samples


def swept(G, low, high, count=400, dt=0, **declared):
    omega = np.geomspace(low, high, count)
    response = G(np.exp(1j * omega * dt) if dt else 1j * omega)
    return sk.FrequencyData(response, omega, dt, relative_error=0.01, unstable_poles=0, **declared)


RESONANCE = 100 / (s**2 + 0.2 * s + 100)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: swept(10 / ((100 * s + 1) * (20 * s + 1) * (10 * s + 1)), 0.3, 100), "lower freq"),
        (lambda: swept(1 / (s * (s + 1)), 0.5, 100), "lower freq"),
        (lambda: swept((s + 0.01) / (s + 1e-4) / (s + 1), 0.1, 100), "lower freq"),
        (lambda: swept(1 / (s * (s + 1)), 0.01, 100), "integrators=1"),
        (lambda: swept((s + 1) / s**2, 0.01, 100, integrators=1), "integrators=2"),
        (lambda: swept(1 / (s + 1), 0.01, 100, integrators=1), "integrators=0"),
        (lambda: swept(RESONANCE / (0.05 * s + 1), 0.01, 8), "higher freq"),
        (lambda: swept(RESONANCE, 0.01, 2.5), "higher freq"),
        (lambda: swept(RESONANCE / (s + 1) ** 2, 0.01, 6.5), "higher freq"),
    ],
)
def test_a_band_whose_ends_contradict_the_assumptions(data, words):
    assert words in sk.loop_margins(data(), 0.01).reason
    with pytest.warns(sk.SRGWarning, match=f"beyond the band.*{words}"):
        sk.srg(data())


@pytest.mark.parametrize(
    ("G", "low", "high", "count", "options"),
    [
        (1 / (s + 1), 0.4, 100, 400, {}),
        (s / (s + 1) ** 2, 0.01, 100, 400, {}),
        ((s + 1) / (s + 10), 0.01, 60, 400, {}),
        (RESONANCE, 0.01, 12, 2000, {}),
        (RESONANCE * 10 / (s + 10), 0.1, 1000, 60, {}),
        (RESONANCE * (s**2 + 0.2 * s + 81) / 81 / (s + 1), 0.01, 100, 70, {}),
        (200**2 * 2 / (0.2 * s + 1) / (s**2 + 40 * s + 200**2), 0.063, 1385, 30, {}),
        (sk.delay(2) / (0.01 * s + 1), 0.01, 1000, 80, {}),
        (1 / (s * (s + 1)), 0.01, 100, 200, {"integrators": 1}),
        (1 + 1 / s, 0.01, 100, 200, {"integrators": 1}),
        ((s + 1) / s**2, 0.01, 100, 200, {"integrators": 2}),
    ],
)
def test_the_set_holds_the_plant_at_every_frequency(G, low, high, count, options):
    plants = swept(G, low, high, count, **options).describe()
    assert not plants.grounds.obstacle
    omega = np.geomspace(1e-5, 1e5, 200_000)
    center, radius = band(plants, omega)
    assert (abs(G(1j * omega) - center.ravel()) <= radius).all()


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_loop_gain_with_an_integrator(dt):
    L = control.ss(2 / (s * (s + 1) * (0.1 * s + 1)))
    L = control.c2d(L, dt) if dt else L
    found = sk.loop_margins(swept(L, 0.01, np.pi / 0.05, dt=dt, integrators=1))
    true, data = sk.loop_margins(L), swept(L, 0.01, 30, dt=dt, integrators=1)
    assert L(np.exp(2j * dt) if dt else 2j) in sk.srg(data, "hard")
    assert 0.85 * true.gain[1] < found.gain[1] < true.gain[1]
    assert 0.9 * true.phase < found.phase < true.phase


@pytest.mark.parametrize("integrators", [1, 2])
def test_integrators_in_several_channels(integrators):
    G = sk.block([[1 / (s * (s + 1)), 0.2 / (s * (s + 2))], [0, 1 / (s * (s + 3))]])
    assert sk.loop_margins(swept(G, 1e-3, 100, integrators=integrators), 0.5)


def test_the_two_errors_add_up():
    data = sk.FrequencyData([2, 1j], [1, 2], error=0.1, relative_error=0.02)
    assert data.error == pytest.approx([0.14, 0.12], rel=0.01)
    for options, words in (({"relative_error": 2}, "0.02 for 2 %"), ({"integrators": -1}, "whole")):
        with pytest.raises(ValueError, match=words):
            sk.FrequencyData([2, 1j], [1, 2], **options)


def test_the_loop_gain_of_a_converter():
    path = outside_file("data/records/converter_loop.csv")
    declared = {"relative_error": 0.02, "unstable_poles": 0, "integrators": 1}
    margins = sk.loop_margins(sk.FrequencyData.from_file(path, magnitude=1, phase=2, **declared))
    assert 0.9 * 4.645 < margins.gain[1] < 4.645  # as the samples give them
    assert 0.9 * 63.8 < margins.phase < 63.8


@pytest.mark.parametrize("start", [0, 1e-3])
def test_a_linear_grid_must_resolve_its_first_step(start):
    coarse, fine = np.linspace(start, 1000, 513), np.linspace(start, 50, 2001)
    for G, gain in ((sk.delay(3) / (s + 1), 1.5), (1 / ((s + 1) * (s**2 + 0.1 * s + 1)), 1)):
        for omega in (coarse, fine):
            data = sk.FrequencyData(G(1j * omega), omega, relative_error=0.01, unstable_poles=0)
            assert not sk.loop_margins(data, gain)
            assert sk.loop_margins(data, gain / 20).certified == (omega is fine)
    rising = sk.FrequencyData(fine * 1j / (fine * 1j + 1) ** 2, fine, error=0, unstable_poles=0)
    assert sk.loop_margins(rising, 1)
