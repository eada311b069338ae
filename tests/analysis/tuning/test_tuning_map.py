"""A map agrees with the loops that it stands for."""

from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from cases import WOOD_BERRY, noisy_record, s, z

import srgkit as sk
from srgkit.analysis.tuning import families

PLANT, GAINS = 2 / (10 * s + 1) * sk.delay(2), np.array([0, 0.3, 1, 2.5, 6])


def pi(kp, ki):
    return kp + ki / s


def test_pi_on_three_lags_against_routh_and_a_sweep():
    kps, kis = np.linspace(-1.3, 9, 12), np.linspace(-0.2, 2.5, 9)
    chart = sk.tuning_map(1 / (s + 1) ** 3, pi, kps, kis)
    kp, ki = np.meshgrid(kps, kis, indexing="ij")
    stable = (ki > 0) & (kp < 8) & (kp > -1) & (9 * ki < (1 + kp) * (8 - kp))
    np.testing.assert_array_equal(chart.certified, stable)
    jw = 1j * np.geomspace(1e-2, 30, 50_000)[:, None]
    true = abs(1 / (1 + (kp[stable] + ki[stable] / jw) / (jw + 1) ** 3)).max(axis=0)
    assert (true <= chart.sensitivity[stable]).all()
    assert (chart.sensitivity[stable] < 1.01 * true).all()


def two_loops(a, b):
    return control.combine_tf([[0.3 * a + 0.04 / s, 0 * s], [0 * s, -0.1 * b - 0.003 / s]])


FAMILIES = {
    "dead time": (PLANT, lambda kp, ki: pi(kp, ki / 5)),
    "ideal derivative": (PLANT, lambda kp, kd: pi(kp, 0.1) + kd * s),
    "moving pole": (sk.delay(0.1) / (s - 1), lambda k, a: 2 * k * (s + 1) / (s + a - 0.5)),
    "record": (noisy_record(sk.examples.lowpass(), 0.01), lambda kp, ki: kp + 0.2 * ki / (z - 1)),
    "unstable record": (
        noisy_record(sk.examples.unstable_mimo(), 0.01),
        lambda a, b: -a / 4 - b / 50,
    ),
    "column": (WOOD_BERRY, two_loops),
    "delayed controller": (1 / (s + 1), lambda k, d: 2 * k * sk.delay(d)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_each_entry_is_that_of_its_own_loop(name):
    plant, family = FAMILIES[name]
    chart = sk.tuning_map(plant, family, GAINS[[1, 2, 4]], GAINS[::2])
    own = np.array(
        [[sk.loop_margins(plant, family(a, b)).sensitivity for b in chart.y] for a in chart.x]
    )
    assert 0 < chart.certified.sum() < chart.certified.size
    np.testing.assert_allclose(chart.sensitivity, own, rtol=6e-3)


@pytest.mark.parametrize("name", ["moving pole", "ideal derivative", "record"])
def test_the_shared_loop_is_right_without_its_audit(name, monkeypatch):
    plant, family = FAMILIES[name]
    expected = sk.tuning_map(plant, family, GAINS[1:], GAINS[::2]).sensitivity
    monkeypatch.setattr(families, "_audited", lambda plant, members, bounds: bounds)
    found = sk.tuning_map(plant, family, GAINS[1:], GAINS[::2]).sensitivity
    np.testing.assert_array_equal(found, expected)


def test_the_shared_loop_may_itself_be_unstable(monkeypatch):
    monkeypatch.setattr(families, "_audited", lambda plant, members, bounds: bounds)
    chart = sk.tuning_map(PLANT, pi, [1, 6, 7], [0.1])
    assert chart.certified.ravel().tolist() == [True, False, False]


def test_the_audit_overrules_a_shared_loop_that_is_wrong(monkeypatch):
    monkeypatch.setattr(families, "_shared_peaks", lambda plant, members: np.ones(len(members)))
    assert not sk.tuning_map(PLANT, pi, [5, 6, 7], [0.1]).certified.any()


def test_an_executor_and_a_progress_bar(capsys):
    with ThreadPoolExecutor(2) as pool:
        chart = sk.tuning_map(PLANT, pi, GAINS, GAINS[:2], executor=pool, progress=True)
    assert "10/10" in capsys.readouterr().err
    np.testing.assert_array_equal(
        chart.sensitivity, sk.tuning_map(PLANT, pi, GAINS, GAINS[:2]).sensitivity
    )


def test_a_plant_that_cannot_certify_says_so():
    with pytest.warns(sk.SRGWarning, match="`error` and `unstable_poles`"):
        chart = sk.tuning_map(sk.FrequencyData([0.1, 0.01], [1, 2]), pi, GAINS, GAINS)
    assert not chart.certified.any()


def test_the_plot_has_the_first_parameter_across():
    chart = sk.tuning_map(PLANT, pi, np.geomspace(0.1, 10, 5), [0.3, 0.1])
    ax = chart.plot().axes[0, 0]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("kp", "ki", "log")
    np.testing.assert_array_equal(
        ax.collections[0].get_array().filled(np.inf), chart.sensitivity.T[::-1]
    )
    assert "controllers certified" in chart._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((1 / s, GAINS, GAINS), TypeError, "function of two parameters"),
        ((pi, np.eye(2), GAINS), ValueError, "meshgrid"),
        ((lambda a, b: a + b / z, GAINS[1:], GAINS[1:]), ValueError, "timebase"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        sk.tuning_map(PLANT, *arguments)
