"""Stiff and fast-sampled models, judged by exact arithmetic on their very numbers."""

import control
import exact
import numpy as np
import pytest
import scipy.signal
from cases import s, similar

import srgkit as sk
from srgkit.dynamics import LTIModel
from srgkit.dynamics.statespace import spectrum
from srgkit.dynamics.statespace.realization import Realization, are_stable
from srgkit.sources import as_source

FORMS = ["polynomials", "controllable", "observable", "control.ss"]
FAST = [*range(40), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(40, 400))]
as_given = pytest.mark.filterwarnings("ignore:The model is so badly conditioned")


def hard_loop(seed):
    G = exact.hard_loop(np.random.default_rng(seed), discrete=bool(seed % 2))
    G = exact.in_form(G, FORMS[seed // 2 % 4])
    return G, exact.in_half_plane(G)


@as_given
@pytest.mark.parametrize("seed", FAST)
def test_certificates_match_rouths_test(seed):
    G, (top, bottom) = hard_loop(seed)
    margin = sk.feedback_margin(G, 1)
    if not exact.is_hurwitz(top + bottom):
        assert not margin.certified
        return
    peak = np.abs(exact.response(top, top + bottom)).max()
    assert margin.gain_bound >= peak * (1 - 1e-9)
    assert peak >= 30 or margin.gain_bound <= 1.05 * peak


@as_given
@pytest.mark.filterwarnings("ignore:The region is sound")
@pytest.mark.parametrize("seed", [*FAST[:16], 66, 197, *FAST[40:66], *FAST[67:197]])
def test_no_true_point_is_lost(seed):
    G, pair = hard_loop(seed)
    region, points = sk.srg(G, "hard"), exact.response(*pair)
    gains = np.outer([-1, 1], 10.0 ** np.arange(-4, 5)).ravel()
    points = np.append(points, [-1 / k for k in gains if not exact.is_stabilised(pair, k)])
    # An edge within 1e-9 of the radius from 0, or as near to infinity, is put through it.
    model = as_source(G).describe()
    size = np.abs(points) ** 2 / model.frame[1] * model.is_marginal + model.frame[1]
    assert (region.distance(points) <= 1e-8 * size).all()


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize(
    ("G", "dt"),
    [
        (2 / (s + 1) ** 4, 1e-3),
        (1 / (s + 1) / (s / 100 + 1) ** 4, 1e-4),
        (1 / s / (s + 1) ** 2, 1e-3),
        ((s + 0.5) / s**2 / (s / 5 + 1), 1e-3),
        ((s + 1) ** 2 / s**3, 1e-3),
        (1 / (s**2 - 1) / (s / 10 + 1), 1e-4),
    ],
)
def test_a_sampled_model_is_as_tight_as_its_original(G, dt, form):
    sampled = exact.in_form(control.c2d(G, dt), form)
    region, original = sk.srg(sampled, "hard"), sk.srg(G, "hard")
    assert region.isclose(original, rtol=0.02)
    assert region.error <= 2e-3 * as_source(G).describe().frame[1]
    assert region.is_bounded == original.is_bounded


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("G", [2 / (s + 1) ** 4, (s + 0.5) ** 2 * (s + 1) / s**3 / (s / 20 + 1)])
def test_a_plant_that_rounding_has_changed_warns(G, form):
    with pytest.warns(sk.SRGWarning, match="rounding its coefficients"):
        as_source(exact.in_form(control.c2d(G, 1e-4), form)).describe()


def test_a_numerator_that_is_round_off_warns():
    with pytest.warns(sk.SRGWarning, match="rounding its coefficients"):
        sk.DTSystem(control.c2d(1e-6 / (s + 1) ** 3, 1e-3))


def test_a_fast_sampled_loop_that_is_unstable():
    P = control.c2d(control.tf(5e4, [1, 101, 10101, 10100, 1e4]), 1e-4)
    assert not sk.feedback_margin(P, control.c2d(1 / (0.5 * s + 1), 1e-4))
    assert 2.1 < sk.feedback_margin(P, 1).gain_bound < 2.3


def test_every_kind_of_system_keeps_its_digits():
    G, dt = 2 / (s + 1) ** 4, 1e-3
    top, bottom = (p[0][0] for p in control.tfdata(control.c2d(G, dt)))
    entry = control.tf(top, bottom, dt)
    for system in (
        scipy.signal.dlti(top * 1e12, bottom * 1e12, dt=dt),
        scipy.signal.dlti([], [np.exp(-dt)] * 4, 2 * np.expm1(-dt) ** 4, dt=dt),
        control.combine_tf([[entry, 0 * entry], [0 * entry, entry]]),
        control.append(*[exact.in_form(entry, form) for form in FORMS[1:3]]),
        entry * control.tf(1, np.eye(31)[0], dt),
    ):
        [ends] = sk.certified_gains(system)
        assert ends == pytest.approx((-0.5, 2), rel=0.04)


@pytest.mark.parametrize("form", FORMS[1:3])
def test_a_change_of_coordinates_is_exact(form):
    G = exact.in_form(control.c2d(2 / (s + 1) ** 4, 1e-3), form)
    top, bottom = exact.polynomials(G)
    found = as_source(G).describe().nominal.response(np.ones(1)).item()
    assert found == pytest.approx(float(top.sum() / bottom.sum()), rel=1e-11)


@pytest.mark.parametrize(
    "entries",
    [
        [[1 / s / (s + 1), 0.2 / s / (s + 1)], [0.1 / (s + 2), 1 / s / (s + 3)]],
        [[2 / (s - 1), 1 / (s - 1) / (s + 1)], [0.1 / (s + 1), 1 / (s + 1)]],
    ],
)
def test_sampled_entries_still_share_their_poles(entries):
    sampled = control.combine_tf([[control.c2d(G, 1e-4) for G in row] for row in entries])
    original = sk.feedback_margin(control.combine_tf(entries), 1).gain_bound
    assert sk.feedback_margin(sampled, 1).gain_bound == pytest.approx(original, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_integrators_of_two_channels_in_dense_coordinates(seed):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    A = turn @ np.diag([0, 0, -1, -2, -3]) @ turn.T
    G = sk.CTSystem(A, rng.normal(size=(5, 2)), rng.normal(size=(2, 5)))
    assert G.describe().spectrum.marginal.sum() == 2  # and there is no warning


def test_a_narrow_filter_by_its_polynomials():
    G = control.tf(*scipy.signal.butter(8, [1, 1.1], "band", analog=True))
    for form in FORMS[:3]:
        assert 1 - 1e-5 < sk.ExtendedOperator(exact.in_form(G, form)).max_gain() < 1.0001


def test_a_slow_pole_beside_integrators_leaves_the_hole_in_view():
    region = sk.srg(4 * (s + 0.5) ** 2 * (s + 1) / (s**2 * (s + 1e-3) * (s / 20 + 1)), "hard")
    assert -1 not in region
    assert -36 in region
    assert region.error < 0.1


@pytest.mark.parametrize("stray", [-4e-16, 4e-16])
def test_a_stray_entry_leaves_two_integrators_what_they_are(stray):
    A = np.array([[-10, 0, stray], [1, 0, 0], [0, 1, 0]])
    region = sk.srg(sk.CTSystem(A, [1, 0, 0], [0, 10, 10], 0), "hard")
    assert region.isclose(sk.srg((s + 1) / s**2 / (s / 10 + 1), "hard"))
    assert region.error < 0.01


def stiff_matrix(seed):
    """Return a companion matrix with poles up to twenty decades apart, and if it is stable."""
    rng = np.random.default_rng(seed)
    slow = rng.choice([-1, 1]) * 0.3 + 1j
    poles = [slow, slow.conjugate(), -3, -1e4, *-(10 ** rng.uniform(5, 20, 2))]
    A = scipy.linalg.companion(np.poly(poles).real)
    order = rng.permutation(len(A))
    return A[np.ix_(order, order)], slow.real < 0


@pytest.mark.parametrize("seed", range(30))
def test_slow_poles_keep_their_side(seed):
    A, stable = stiff_matrix(seed)
    # Beyond seventeen decades, a stable pole may be taken for what round-off left of an integrator.
    assert are_stable(A, False) == stable or (stable and -np.trace(A) > 1e17)


def test_misplaced_eigenvalues_are_not_trusted(monkeypatch):
    A = np.array([[-1e9, 1.0], [1.0, 1e-8]])
    wrong = np.array([-1e9, -1e-5 + 0j]), np.eye(2) + 0j
    monkeypatch.setattr(spectrum, "_eigenpairs", lambda _: wrong)
    monkeypatch.setattr(spectrum, "_inverted", lambda _: (None, np.full(2, 1e16)))
    monkeypatch.setattr(spectrum, "_trace_of_zero", lambda *_: 0.0)
    assert spectrum.Spectrum.of(A, False).not_stable.any()


def test_a_pole_that_cancels_to_round_off_is_marginal():
    system = Realization(*np.reshape([0.3, 1, 1, 0], (4, 1, 1)), False)
    assert LTIModel.prepare(system.feedback(0.1 * 3)).is_marginal


def test_cancelled_stable_poles_and_wild_units_are_no_obstacle():
    P = similar((s + 2) ** 2 / (s + 2) ** 2 / (s + 1), np.random.default_rng(0))
    A, B, C = P.A, P.B * [[1e-12, 1e9]], P.C * [[1e15], [1], [1e-20]]
    model = LTIModel.prepare(Realization(A, B, C, np.zeros((3, 2)), False))
    assert model.is_stable
    assert not model.hides_instability
    np.testing.assert_allclose(
        model.responses(np.zeros(1))[0], np.outer([1e15, 1, 1e-20], [1e-12, 1e9])
    )


def test_removing_a_hidden_mode_spares_the_slow_poles():
    rng = np.random.default_rng(1)
    slow, fast = sk.CTSystem(1 / (1e7 * s + 1) ** 2), similar((s + 1e5) / (s + 1e5) ** 2, rng)
    gain = sk.ExtendedOperator(slow * fast * 1e5).max_gain()
    assert 1 - 1e-12 <= gain <= 1 + 1e-6


def test_a_form_that_is_far_from_normal_allows_for_its_round_off():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    A = turn @ np.array([[-1, 3e5], [0, -1]]) @ turn.T
    G = sk.CTSystem(A, turn[:, 1:], turn.T[:1] / 3e5, 0)
    top, bottom = exact.polynomials(G)
    assert 1 <= sk.ExtendedOperator(G).max_gain() / (top[-1] / bottom[-1]) < 1 + 1e-4


@pytest.mark.parametrize("stray", [0, 1e-17, 1e-40])
def test_round_off_that_closes_a_cascade_does_not_unbalance_it(stray):
    A = np.diag(np.linspace(0.3, 0.99, 8)) + np.tril(np.full((8, 8), 0.1), -1)
    A[np.triu_indices(8, 1)] = stray
    system = Realization(A, np.ones((8, 1)), np.ones((1, 8)), np.zeros((1, 1)), True).balanced()
    assert np.abs(system.B).max() * np.abs(system.C).max() < 100
