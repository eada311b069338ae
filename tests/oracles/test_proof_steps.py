"""Each allowance that a bound rests on, on a case where the bound is wrong without it."""

import control
import exact
import numpy as np
import pytest
from cases import noisy_record, random_system, s, similar

import srgkit as sk
from srgkit.dynamics import LTIModel, Matrices
from srgkit.dynamics.curves import refinement
from srgkit.dynamics.curves.modal import ModalForm
from srgkit.dynamics.statespace.realization import Realization
from srgkit.dynamics.statespace.reduction import without_hidden_modes
from srgkit.dynamics.statespace.spectrum import Spectrum
from srgkit.oracles.frequency.matrices import MatrixGains
from srgkit.oracles.lmi import sdp

LOWPASS = sk.examples.lowpass()


def bare(G):
    G = G if isinstance(G, sk.Source) else sk.CTSystem(G)
    return Realization(G.A, G.B, G.C, G.D, bool(G.dt))


def modal_form(system):
    return ModalForm(system, Spectrum.of(system.A, system.discrete), np.finfo(float).eps)


@pytest.mark.parametrize("seed", range(4))
def test_a_response_stays_within_its_remainder_of_the_chord(seed):
    form = modal_form(bare(random_system(np.random.default_rng(seed), damping=(-2, 0))))
    edges, share = np.geomspace(0.01, 30, 400), np.linspace(0, 1, 9)[:, None]
    inside = form.response(edges[:-1] + share * np.diff(edges))
    chord = inside[0] + share[..., None, None] * (inside[-1] - inside[0])
    assert (np.abs(inside - chord).max(axis=0) <= form.enclose(edges).remainder).all()


def test_a_modal_form_owns_up_to_its_round_off():
    G = similar(1 / (s + 1) / (s + 1.0001) / (s + 1.0002), np.random.default_rng(0))
    form, (top, bottom) = modal_form(bare(G)), exact.polynomials(G)
    assert 0 < abs(form.response(np.zeros(1)).item() - top[-1] / bottom[-1]) <= form.roundoff[0]


def test_the_error_of_a_fit_widens_its_gains():
    """The fit has the pole 0.9, and the plant one that is larger by the stated precision."""
    fit = Realization(*np.reshape([0.9, 1, 1, 0], (4, 1, 1)), True)
    pole, oracle = 0.9 * (1 + 1e-5), sk.FrequencyOracle()
    assert oracle.max_gain(LTIModel.prepare(fit, 1e-5), np.zeros(1), False) >= 1 / (1 - pole)
    horizon = np.tril(pole ** np.subtract.outer(np.arange(20), np.arange(1, 21)), -1)
    found = oracle.max_gain(Matrices.toeplitz(fit, 20, 1e-5), np.zeros(1), False)
    assert found >= np.linalg.norm(horizon, 2)


def test_gains_are_found_at_both_ends_of_a_stiff_model():
    speeds = np.array([1e-6, 1e6])
    turned = [bare(similar(1 / (s + 1) ** 2, np.random.default_rng(k))) for k in range(2)]
    slow, fast = (G._replace(A=G.A * k, B=G.B * k) for G, k in zip(turned, speeds, strict=True))
    system, alphas = slow._replace(D=np.ones((1, 1))).then(fast), np.array([0, 0.5, 1.5, 3])
    lag = 1 / (1j * np.geomspace(1e-15, 1e15, 300_001)[:, None] / speeds + 1) ** 2
    true = np.abs((1 + lag[:, :1]) * lag[:, 1:] - alphas).max(axis=0)
    found = sk.FrequencyOracle().max_gain(LTIModel.prepare(system), alphas, False)
    assert (true <= found).all()
    np.testing.assert_allclose(found, true, rtol=1e-5)


def test_a_search_that_is_cut_short_keeps_its_open_bounds(monkeypatch):
    monkeypatch.setattr(refinement, "_DEEPEST", 0)
    peak = 1 / (2 * 0.3 * np.sqrt(1 - 0.3**2))
    assert (
        (1 + 1e-6) * peak < sk.ExtendedOperator(1 / (s**2 + 0.6 * s + 1)).max_gain() < 1.01 * peak
    )


def test_a_faint_pole_is_not_hidden():
    A, B = np.diag([-1, 0.0]), np.array([[1], [1e-12]])
    system = Realization(A, B, np.ones((1, 2)), np.zeros((1, 1)), False)
    spectrum = Spectrum.of(system.A, False)
    assert without_hidden_modes(system, spectrum, spectrum.not_stable) is system


def test_a_hidden_mode_stays_if_its_removal_would_drown_a_slow_pole():
    A, B = np.diag([-1e-8, -1e6, -1e6]), np.array([[1e-8], [1e6], [1e6]])
    system = Realization(A, B, np.ones((1, 3)), np.zeros((1, 1)), False)
    spectrum = Spectrum.of(A, False)
    reduced = without_hidden_modes(system, spectrum, spectrum.poles.real < -1)
    assert reduced.response(np.array([1e-8j])) == pytest.approx(2.5 - 0.5j)


def test_a_compressed_matrix_keeps_room_for_the_rest():
    matrix = np.diag(np.append([1, -1e-3], np.full(248, 1e-3)))
    matrix[2:, 2:] *= np.linspace(0.5, 1, 248)
    answer = MatrixGains(matrix[None])(np.array([2e-3]), np.array([-1]), np.array([0.1]))
    assert answer.gains[0] <= 1e-3


def solved_with(monkeypatch, change):
    attempt = sdp.Program._attempt
    monkeypatch.setattr(sdp.Program, "_attempt", lambda *args: change(attempt, *args))


def test_a_storage_that_is_not_positive_proves_no_hard_bound(monkeypatch):
    solved_with(monkeypatch, lambda attempt, p, *args: attempt(p._replace(hard=False), *args))
    operator = sk.TruncatedOperator(control.tf(1, [1, 0], True), oracle=sk.LMIOracle())
    assert operator.min_gain() == 0


def test_a_negative_multiplier_is_not_used(monkeypatch):
    used, least_value = [], sdp._Forms.least_value
    solved_with(monkeypatch, lambda attempt, *args: (*attempt(*args)[:2], [-1.0]))
    monkeypatch.setattr(
        sdp._Forms, "least_value", lambda *args: used.extend(args[2]) or least_value(*args)
    )
    with pytest.warns(sk.SRGWarning, match="failed"):
        assert sk.ExtendedOperator(noisy_record(LOWPASS, 0.01), sk.LMIOracle()).max_gain() == np.inf
    assert min(used) == 0
