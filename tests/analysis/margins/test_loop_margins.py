"""Guaranteed margins, against closed forms and against pushing the loop until it breaks."""

import control
import loops
import numpy as np
import pytest
from cases import WOOD_BERRY, WOOD_BERRY_PI, noisy_record, random_system, s, z
from scipy.optimize import brentq
from seeds import seeds
from truth import is_stable

import srgkit as sk
from srgkit.analysis.margins import crossovers
from srgkit.dynamics import LFT, algebra
from srgkit.dynamics.blocks.norm_bounded import NormBounded
from srgkit.dynamics.curves.refinement import Round


def just_below(found, true, rtol=2e-3):
    return found == true or true * (1 - rtol) <= found <= true * (1 + 1e-9)


def test_pi_on_a_lag_with_dead_time():
    margins = sk.loop_margins(2 / (10 * s + 1) * sk.delay(2), 1.25 + 0.125 / s)
    assert margins.gain[0] < 1e-6
    assert just_below(margins.gain[1], np.pi)
    assert just_below(margins.phase, 90 - np.degrees(0.5))
    assert just_below(margins.delay, 2 * np.pi - 2)
    assert (margins.disk, margins.sensitivity) == pytest.approx((0.8832, 1.5905), abs=1e-4)


def test_an_unstable_loop_has_no_margins():
    L = 25 / (s**3 + 10 * s**2 + 10 * s + 10)
    assert sk.loop_margins(L).disk == pytest.approx(0.458, abs=5e-4)
    margins = sk.loop_margins(10 * L)
    assert not margins
    assert (margins.gain, margins.phase, margins.delay, margins.disk) == ((1, 1), 0, 0, 0)
    assert margins.sensitivity == margins.complementary == np.inf
    assert "unstable pole" in margins.summary()
    with pytest.raises(ValueError, match="no margins to draw"):
        margins.plot()


@pytest.mark.parametrize(
    ("L", "gain", "phase", "delay"),
    [
        (1 / s, (0, np.inf), 90, np.pi / 2),
        (0.5 / (s + 1) ** 2, (0, np.inf), np.inf, np.inf),
        (2 / (s - 1), (0.5, np.inf), 60, np.pi / 3 / np.sqrt(3)),
        (2 * (s + 1) / (s + 1.5), (0, np.inf), np.inf, 0),
        (1 / (z - 1), (0, 2), 60, 1),
        (control.tf(1, [1, -1], 0.1), (0, 2), 60, 0.1),
        (0.5 * sk.delay(1), (0, 2), np.inf, np.inf),
        (-0.25 / (s + 1), (0, 4), np.inf, np.inf),
    ],
)
def test_closed_forms(L, gain, phase, delay):
    margins = sk.loop_margins(L)
    assert gain[0] <= margins.gain[0] <= 1.002 * gain[0]
    assert just_below(margins.gain[1], gain[1])
    assert just_below(margins.phase, phase)
    assert just_below(margins.delay, delay)


def classical(response, omega):
    """Return the upper gain margin, the phase margin and the delay margin, by bisection."""

    def roots(function):
        signs = np.sign(function(omega))
        return np.array(
            [brentq(function, *omega[k : k + 2]) for k in np.flatnonzero(np.diff(signs))]
        )

    crossings = response(roots(lambda w: response(w).imag)).real
    unit_gains = roots(lambda w: abs(response(w)) - 1)
    lags = np.angle(-response(unit_gains)) % (2 * np.pi)
    return (
        (-1 / crossings[(crossings > -1) & (crossings < 0)]).min(initial=np.inf),
        np.degrees(np.minimum(lags, 2 * np.pi - lags).min()),
        (lags / unit_gains).min(),
    )


@pytest.mark.parametrize("loop", [each for each in loops.batch(3, 16) if each.stable])
def test_textbook_loops_have_their_classical_margins(loop):
    def response(w):
        return loop.plant(1j * w) * loop.controller(1j * w) * np.exp(-1j * w * loop.delay)

    scale = abs(loop.controller.zeros()).max()
    true = classical(response, scale * np.geomspace(1e-3, 3e3, 20_000))
    margins = sk.loop_margins(loop.plant * sk.delay(loop.delay), loop.controller)
    for found, expected in zip((margins.gain[1], margins.phase, margins.delay), true, strict=True):
        assert just_below(found, expected, 1e-2)


def test_wood_berry_column():
    margins = sk.loop_margins(WOOD_BERRY, WOOD_BERRY_PI)
    assert (margins.sensitivity, margins.complementary) == pytest.approx((2.100, 1.652), abs=1e-3)
    assert "independent changes" in " ".join(margins.summary().split())
    for factor, holds in ((1, True), (1.01, False)):
        for change in (factor * margins.gain[1], sk.delay(factor * margins.delay)):
            assert sk.loop_margins(WOOD_BERRY * change * 0.9999, WOOD_BERRY_PI).certified == holds


@seeds(5, 15)
def test_the_disk_covers_independent_gains_and_the_others_a_common_change(seed):
    rng = np.random.default_rng(seed)
    L = control.ss(random_system(rng, 2, False, stable=True, damping=(-1, 0)))
    units = np.diag([1, 10.0 ** rng.uniform(-4, 4)])
    while not (margins := sk.loop_margins(units * L * np.linalg.inv(units))):
        L = L / 3

    def is_stable_under(change):
        loop = np.linalg.solve(np.eye(2) + L.D @ change, L.C)
        return is_stable(L.A - L.B @ change @ loop, False)

    for d in 0.999 * margins.disk * np.exp(2j * np.pi * rng.random((200, 2))):
        assert is_stable_under(np.diag((2 + d) / (2 - d)))
    for angle in np.radians(min(margins.phase, 180)) * np.linspace(-1, 1, 41):
        assert is_stable_under(np.exp(1j * angle) * np.eye(2))
    if np.isfinite(margins.phase):
        angles = 1.02 * np.radians(margins.phase) * np.array([-1, 1])
        assert not all(is_stable_under(np.exp(1j * a) * np.eye(2)) for a in angles)


def test_a_loop_without_independent_eigenvectors_still_has_margins():
    margins = sk.loop_margins(sk.block([[1 / s, 0.5 / s], [0, 1 / s]]))
    assert 45 < margins.phase <= 90
    assert 0.5 < margins.delay <= np.pi / 2


def test_the_plot_shows_the_band_of_a_record():
    for plant, bands in (
        (noisy_record(sk.examples.lowpass(), 0.01), 2),
        (sk.examples.lowpass(), 0),
    ):
        margins = sk.loop_margins(plant, 0.3 / (z - 1))
        top, bottom = margins.plot(title="$x_$ <b>").axes.ravel()
        top.figure.canvas.draw()
        assert (len(top.collections), top.get_title()) == (bands, "$x_$ <b>")
        assert 0.9 * margins.sensitivity < top.lines[0].get_ydata().max() <= margins.sensitivity
        assert bottom.lines[0].get_ydata().min() >= margins.disk
    assert "phase margin" in margins._repr_html_()


def test_a_region_has_no_classical_margins():
    with pytest.raises(TypeError, match="use feedback_margin"):
        sk.loop_margins(1 / s, sk.SRG.sector(0, 1))
    with pytest.raises(TypeError, match="one system at a time"):
        sk.loop_margins([1 / s, 2 / s])


def test_a_gain_that_returns_to_one_for_ever_leaves_no_delay_margin():
    assert sk.loop_margins(0.8 - 0.5 * sk.delay(1)).delay == 0


@pytest.mark.parametrize("channels", [1, 2])
def test_the_margins_of_a_measured_response_cover_its_error(channels):
    omega, eye = np.geomspace(1e-3, 100, 1500), np.eye(channels)
    response = eye[..., None] * 2 / (1j * omega + 1) ** 3
    margins = sk.loop_margins(sk.FrequencyData(response, omega, error=0.1, unstable_poles=0))
    for change in (-0.1, 0.1):
        true = sk.loop_margins(2 / (s + 1) ** 3 + change)
        assert 1.5 < margins.gain[1] <= true.gain[1]
        assert margins.phase <= true.phase
        assert margins.delay <= true.delay


def test_the_phase_margin_may_be_met_as_lead():
    bandpass = 3 * s**2 / (s + 1) ** 2 / (0.01 * s + 1)
    true = classical(lambda w: bandpass(1j * w), np.geomspace(0.01, 1e4, 999))[1]
    assert just_below(sk.loop_margins(bandpass).phase, true)


def test_skew_eigenvectors_magnify_the_spread_of_a_set():
    center, change = -np.array([[1, 3], [0, 0.5]]), -0.01 * np.eye(2, k=-1)
    spread = algebra.scaled(0.01 * np.eye(2), LFT.around(NormBounded((2, 2))), np.eye(2))
    limits = crossovers.crossover_limits(algebra.parallel([LFT.constant(center), spread]))
    assert 1.8 < limits.gain_rise <= 1 - 1 / np.linalg.eigvals(center + change).min()


def test_a_crossing_far_from_the_ends_of_its_panel_is_covered():
    loop = (sk.CTSystem(-0.1 * s / (s**2 + 0.3 * s + 1)).describe()).lft
    [limits] = crossovers._over_panels(loop, Round.first(np.array([0.01, 30])))[1]
    assert limits[0] <= 4
