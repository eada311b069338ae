"""Enclosures hold the response between their samples, and their windings count poles."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from cases import s
from seeds import seeds
from truth import random_matrices

import srgkit as sk
from srgkit.dynamics import LFT, algebra
from srgkit.dynamics.blocks.delay import DeadTime
from srgkit.dynamics.blocks.fir import FIR
from srgkit.dynamics.blocks.norm_bounded import NormBounded
from srgkit.dynamics.chains import with_chains_as_fir
from srgkit.dynamics.curves.enclosure import Enclosure, determinant_phases, invert, product
from srgkit.dynamics.curves.members import cover, disks, radii, variation
from srgkit.dynamics.curves.schur import SchurForm
from srgkit.dynamics.statespace.realization import Realization

SHARES = np.linspace(0, 1, 15)[1:-1]


def schur_form(system, precision=1e-16, terms=0):
    form = SchurForm(system, np.linalg.eigvals(system.A), precision)
    form.terms = terms
    return form


def model(rng, channels, discrete, repeated=False):
    A, B, C, D = random_matrices(rng, channels, discrete, damping=(-2, 0))
    if repeated:
        A = np.block([[A, 0 * A], [np.eye(len(A)), A]])
        B, C = np.vstack([B, 0 * B]), 0.05 * np.hstack([C, C])
    return Realization(A, B, C, D * discrete, discrete)


def random_loop(rng, discrete, uncertain=False):
    """Return a loop through an element, and a function for the response of each member."""
    m = int(rng.integers(1, 3))
    plant = model(rng, m, discrete, repeated=rng.random() < 0.5)
    if discrete:
        delays = np.unique(rng.integers(1, 9, 3))
        element = FIR(delays, 0.3 * rng.normal(size=(len(delays), m, m)))
        path = LFT.around(element)
    else:
        durations = rng.uniform(0.05, 2, m)
        path = algebra.connect(
            [LFT.around(DeadTime(each)) for each in durations],
            into=np.eye(m),
            out_of=np.eye(m),
        )
    spread = [algebra.scaled(0.02 * np.eye(m), LFT.around(NormBounded((m, m))), np.eye(m))]
    path = algebra.parallel([path, *spread * 2 * uncertain])
    loop = algebra.feedback(LFT(plant), path)

    def response(w, change=0.0):
        point = (1 + 1j * w) / (1 - 1j * w) if discrete else 1j * w
        G = plant.C @ np.linalg.solve(point * np.eye(plant.states) - plant.A, plant.B) + plant.D
        if discrete:
            back = np.tensordot(point**-delays, element.gains, 1)
        else:
            back = np.diag(np.exp(-point * durations))
        return np.linalg.solve(np.eye(m) + G @ (back + change), G)

    return loop, response


def inside(low, high):
    """Return frequencies at SHARES of a panel, which runs in 1 / w if it reaches infinity."""
    return low / (1 - SHARES) if np.isinf(high) else low + SHARES * (high - low)


def some_panels(rng, grid):
    return np.append(rng.integers(len(grid) - 1, size=25), [0, len(grid) - 2])


@seeds(16, 40)
def test_the_response_stays_within_its_remainder_of_the_chord(seed):
    rng = np.random.default_rng(seed)
    loop, response = random_loop(rng, discrete=bool(seed % 2))
    grid = loop.grid
    values, remainder = loop.curve.enclose(grid)
    assert np.isfinite(remainder).all()
    for k in some_panels(rng, grid):
        for share, w in zip(SHARES, inside(grid[k], grid[k + 1]), strict=True):
            chord = (1 - share) * values[k] + share * values[k + 1]
            assert (abs(response(w) - chord) <= remainder[k]).all()


@seeds(8, 20)
def test_each_member_stays_within_the_remainder_of_its_own_chord(seed):
    rng = np.random.default_rng(seed)
    loop, response = random_loop(rng, discrete=bool(seed % 2), uncertain=True)
    grid, m = loop.grid[:-1], loop.channels
    maps = loop.curve.enclose(grid)
    (remainder, step), spread = (
        variation(maps, (m, m), loop.blocks),
        radii(maps.values, (m, m), loop.blocks),
    )
    assert np.isfinite(remainder).any()
    for k in some_panels(rng, grid):
        change = 0.04 * np.linalg.qr(rng.normal(size=(m, m)) + 1j * rng.normal(size=(m, m)))[0]
        first, second = (response(w, change) for w in grid[k : k + 2])
        assert np.linalg.norm(first - maps.values[k, :m, :m], 2) <= spread[k] * (1 + 1e-9)
        assert np.linalg.norm(second - first, 2) <= step[k]
        for share, w in zip(SHARES, inside(grid[k], grid[k + 1]), strict=True):
            chord = (1 - share) * first + share * second
            assert np.linalg.norm(response(w, change) - chord, 2) <= remainder[k]


def test_a_member_stays_within_the_remainder_of_its_like_on_the_chord_of_the_maps():
    rng = np.random.default_rng(0)
    ends = 0.3 * (rng.normal(size=(200, 2, 2, 2)) + 1j * rng.normal(size=(200, 2, 2, 2)))
    errors = 0.05 * rng.random((200, 1, 2, 2))
    remainder = variation(Enclosure(ends, errors), (1, 1), ((1, 1),)).remainder
    chord = ends[:, :1] + rng.random((200, 500, 1, 1)) * np.diff(ends, axis=1)
    true = chord + errors * np.exp(2j * np.pi * rng.random(chord.shape))
    change = np.exp(2j * np.pi * rng.random(500))
    first, second = (
        N[..., 0, 0] + N[..., 0, 1] * N[..., 1, 0] / (1 / change - N[..., 1, 1])
        for N in (chord, true)
    )
    assert np.isfinite(remainder).sum() > 100
    assert (np.abs(first - second) <= remainder).all()


def test_the_remainder_of_a_member_counts_the_turn_of_its_own_loop():
    """1 / (1 - d g) with g linear in w remainders, though every signal map is a straight line."""
    maps = np.array([[[0, 1], [1, -0.4]], [[0, 1], [1, 0.4]]], complex)
    [remainder] = variation(Enclosure(maps, np.zeros((1, 2, 2))), (1, 1), ((1, 1),)).remainder
    assert remainder >= (1 / 1.4 + 1 / 0.6) / 2 - 1


def scalars(values, remainder=0.0):
    return Enclosure(np.reshape(values, (2, 1, 1)) + 0j, np.full((1, 1, 1), remainder))


def test_each_term_in_the_remainder_of_a_product_and_an_inverse_is_attained():
    assert product(scalars([0, 1]), scalars([0, 1])).remainder >= 1 / 4
    assert product(scalars([2, 2], 0.5), scalars([3, 3], 1)).remainder >= 2.5 * 4 - 6
    assert invert(scalars([1, 0.5])).inverse.remainder >= 3 - 2 * np.sqrt(2)
    assert invert(scalars([1, 1], 0.5)).inverse.remainder >= 1
    for singular in (scalars([1, 1], 1), scalars([1, -0.01])):
        assert not invert(singular).proved
        assert np.isnan(determinant_phases(singular))


def test_the_phases_of_many_channels_add_up_beyond_a_half_turn():
    turning = np.array([np.eye(5), np.exp(0.7j) * np.eye(5)])
    assert determinant_phases(Enclosure(turning, np.zeros((1, 5, 5)))) == pytest.approx(3.5)


@seeds(12, 40)
@pytest.mark.parametrize("terms", [0, 5])
def test_a_model_is_enclosed_over_wide_panels(seed, terms):
    rng = np.random.default_rng(seed)
    system = model(rng, 1, bool(seed % 2), repeated=seed % 4 > 1)
    grid = np.append(np.sort(10 ** rng.uniform(-2, 2, 6)), np.inf)
    values, remainder = schur_form(system, terms=terms).enclose(grid)
    for k in range(6):
        true = system.response(system.points(inside(grid[k], grid[k + 1])))
        chord = values[k] + SHARES[:, None, None] * (values[k + 1] - values[k])
        assert (abs(true - chord) <= remainder[k]).all()


def bends_enough(enclose, response, low, high):
    values, remainder = enclose(np.array([low, high]))
    chord = values[0] + SHARES[:, None, None] * (values[1] - values[0])
    return (abs(response(inside(low, high)) - chord) <= remainder[0]).all()


@pytest.mark.parametrize("pole", [0.9, -0.9, 0.95 * np.exp(-3j), 0.95 * np.exp(3j)])
@pytest.mark.parametrize("terms", [0, 5])
def test_a_single_pole_nearly_attains_its_remainder(pole, terms):
    A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    # Complex gains pick out one pole of the pair, so that the other cannot cover for it.
    system = Realization(A, np.array([[1], [1j]]), np.array([[1, -1j]]), np.zeros((1, 1)), True)
    enclose = schur_form(system, terms=terms).enclose
    for panel in ((0.01, 0.011), (0.5, 0.6), (2, 2.1), (0.5, 5), (0.5, 1e3), (1, np.inf)):
        assert bends_enough(enclose, lambda w: system.response(system.points(w)), *panel)


@pytest.mark.parametrize(
    "element",
    [
        DeadTime(1.0),
        FIR.delay(1),
        FIR(np.array([1, 3]), np.array([9.0, -1]).reshape(2, 1, 1)),
        FIR(np.array([1, 5, 9, 13]), np.array([1.0, -3, 3, -1]).reshape(4, 1, 1)),
    ],
)
def test_dead_time_and_short_filters_nearly_attain_their_remainders(element):
    for panel in ((0, 0.3), (1, 1.1), (5, 5.2), (0, 1), (0.3, 1.2), (9, np.inf)):
        assert bends_enough(lambda w: element.enclose(w, 1e-16), element.response, *panel)


def test_an_unproved_panel_has_no_finite_remainder():
    curve = (1.5 / s * sk.delay(1)).feedback().describe().curve
    assert np.isinf(curve.enclose(np.array([1.0, 2])).remainder).all()


def test_the_bend_of_a_member_counts_the_remainder_of_its_loop():
    maps = Enclosure(np.array([[[0, 1], [1, 0.5]]] * 2, complex), np.diag([0, 0.4])[None])
    assert variation(maps, (1, 1), ((1, 1),)).remainder >= 1 / 0.1 - 1 / 0.5


def test_delays_with_nearly_a_common_period_have_none():
    assert sk.ExtendedOperator(sk.delay(1) - sk.delay(1 + 1e-9)).max_gain() >= 2


def test_a_model_is_enclosed_with_the_error_of_its_entries():
    lag = Realization(*np.reshape([-1.0, 1, 1, 0], (4, 1, 1)), False)
    assert schur_form(lag, 1e-3).enclose(np.array([0, 1e-6])).remainder >= 3e-3


def test_the_fold_covers_a_core_that_has_not_settled():
    rising = sk.delay(1) * (2e-6 * s + 1) / (1e-6 * s + 1)
    assert sk.ExtendedOperator(rising).max_gain() >= 2


def test_a_neutral_loop_is_counted_with_its_phase_at_the_end_of_the_axis():
    # The measured part ends the axis at a frequency where the delay's phase is far from 0.
    nothing = sk.FrequencyData(np.zeros((3, 3, 2)), [1, 2.5], error=0, unstable_poles=0)
    echo = 0.95 * np.eye(3) * sk.delay(1) + nothing
    assert echo.feedback().describe().curve.unstable_poles == 0
    verdicts = echo.describe().curve.have_stable_inverses(np.array([-1, 0.5]), 3)
    assert verdicts.tolist() == [True, False]


def test_a_set_may_have_a_pole_between_samples_that_show_none():
    peak = np.sqrt(2)
    resonance = LFT(Realization(*scipy.signal.tf2ss([0.21, 0], [1, 0.2, 2]), False))
    loop = algebra.feedback(resonance, LFT.around(NormBounded((1, 1))))
    assert cover(loop.curve.enclose, np.array([0.5, 4]), (1, 1), loop.blocks, 1).open_at == (
        pytest.approx(peak, rel=0.05)
    )


def test_one_channel_fills_its_disk_exactly():
    rng = np.random.default_rng(0)
    maps = 0.3 * (rng.normal(size=(1, 4, 2)) + 1j * rng.normal(size=(1, 4, 2)))
    [center], [radius] = disks(maps)
    edge = center + radius * np.exp(1j * np.linspace(0, 6, 20))
    w = (edge - maps[0, 0, 0]) / maps[0, 0, 1]
    z = maps[0, 1:, :1] + maps[0, 1:, 1:] * w
    np.testing.assert_allclose(abs(w), np.linalg.norm(z, axis=0))


@seeds(30, 60)
def test_the_winding_counts_the_unstable_poles(seed):
    loop, _ = random_loop(np.random.default_rng(seed), discrete=True)
    poles = np.linalg.eigvals(loop.nominal.A)
    assert loop.curve.unstable_poles == np.count_nonzero(abs(poles) > 1)


@pytest.mark.parametrize(
    ("gain", "count"), [(1.5, 0), (1.6, 2), (7.8, 2), (7.9, 4), (14.2, 6), (-0.1, 1), (-4.8, 3)]
)
def test_a_delayed_integrator_gains_a_pair_of_poles_with_each_turn(gain, count):
    assert (gain / s * sk.delay(1)).feedback().describe().curve.unstable_poles == count


@pytest.mark.parametrize("taps", [30, 300])
def test_long_filters_are_enclosed(taps):
    rng = np.random.default_rng(taps)
    element = FIR(np.sort(rng.choice(2 * taps, taps, False)) + 1, rng.normal(size=(taps, 1, 2)))
    grid = np.append(element.frequencies, np.inf)
    values, remainder = element.enclose(grid, 1e-16)
    for k in some_panels(rng, grid):
        for share, w in zip(SHARES, inside(grid[k], grid[k + 1]), strict=True):
            true = np.tensordot(((1 + 1j * w) / (1 - 1j * w)) ** -element.delays, element.gains, 1)
            assert (
                abs(true - (1 - share) * values[k] - share * values[k + 1]) <= remainder[k]
            ).all()


def companion(top, bottom):
    A, B, C, D = scipy.signal.tf2ss(top, bottom)
    return Realization(A, B, C, D, True)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize(
    ("top", "bottom", "states"),
    [
        (np.cos(np.arange(50)), np.eye(50)[0], 0),
        ([0.1, 0.2], [1, -2, 1] + [0] * 60, 2),
        ([1], [1, -0.3] + [0] * 40 + [0.5], 1),
    ],
)
def test_chains_of_states_become_taps(top, bottom, states, dual):
    system = companion(top, bottom)
    whole = with_chains_as_fir(system.dual() if dual else system)
    w = np.array([0.01, 0.7, 30])
    z = (1 + 1j * w) / (1 - 1j * w)
    assert whole.core.states == states
    np.testing.assert_allclose(whole.responses(w).ravel(), control.tf(top, bottom, True)(z), 1e-10)


def test_a_weak_link_to_a_large_state_is_not_dropped_as_noise():
    A = scipy.linalg.block_diag(np.eye(40, k=-1), 0.5)
    A[20, 40] = 1e-15
    system = Realization(
        A, np.eye(41, 1) + 1e15 * np.eye(41, 1, -40), np.eye(1, 41, 39), np.zeros((1, 1)), True
    )
    assert sk.ExtendedOperator(sk.DTSystem(*system[:4])).max_gain() == pytest.approx(3, rel=1e-3)


@seeds(12, 200)
def test_a_slow_resonance_survives_in_a_stiff_transfer_function(seed):
    rng = np.random.default_rng(seed)
    slow, damping = 10 ** rng.uniform(-8, -3), 10 ** rng.uniform(-3, -1.5)
    slow_poles, fast_poles = (
        -(1 + seed % 2 * np.arange(rng.integers(least, 6))) for least in (1, 2)
    )
    poles = np.r_[slow * np.r_[slow_poles, -damping + 1j, -damping - 1j], fast_poles]
    plant = control.tf(np.poly(poles)[-1].real, np.poly(poles).real)
    points = 1j * slow * np.r_[0, np.linspace(0.99, 1.01, 4001)]
    peak = abs(np.prod(poles / (poles - points[:, None]), axis=1)).max()
    assert peak * (1 - 1e-9) <= sk.ExtendedOperator(plant).max_gain() <= peak * 1.01


def test_a_stiff_loop_gets_its_gain_margin():
    plant = 1 / ((1e10 * s**2 + 4e3 * s + 1) * (1e5 * s + 1) ** 2 * (s + 1) ** 4)
    assert 1.1 <= sk.loop_margins(plant, 0.07).gain[1] <= 1.143
    assert not sk.feedback_margin(plant, sk.SRG.sector(0, 0.1)).certified


def all_passes(sections):
    return control.series(*[control.ss((1 - s) / (1 + s))] * sections)


@pytest.mark.parametrize(
    "system", [all_passes(20), all_passes(50), control.tf(*control.pade(1, 30))]
)
def test_a_long_chain_of_all_passes_has_unit_gain(system):
    assert 1 <= sk.ExtendedOperator(system).max_gain() <= 1.001


@pytest.mark.parametrize("width", [1e-3, 1e-2, 1e-1])
def test_the_taylor_series_encloses_a_chain_of_all_passes(width):
    chain = all_passes(30)
    form = schur_form(Realization(chain.A, chain.B, chain.C, chain.D, False), terms=32)

    def response(w):
        return (((1 - 1j * w) / (1 + 1j * w)) ** 30)[:, None, None]

    for low in (0, 0.3, 1, 10):
        assert bends_enough(form.enclose, response, low, low + width)
