"""Long horizons, whose gains are guessed and then proved, against singular values."""

import numpy as np
import pytest
from cases import z
from truth import sampled_gains, toeplitz

import srgkit as sk
from srgkit.oracles.frequency import bands, matrices

ALPHAS = np.array([-3, -0.2, 0, 0.45, 1.1, 40])
SYSTEMS = {
    "narrow band": (sk.examples.lowpass(), 260),
    "wide band": (sk.DTSystem(0.1 / (z - 0.9)), 260),
    "no band": (sk.DTSystem(0.01 * z / (z - 1)), 260),
    "two channels": (sk.examples.unstable_mimo(), 130),
    "low rank": (sk.DTSystem(1e-14 / (z - 1.14)), 260),
}


def check(operator, matrix, accuracy):
    least, most = sampled_gains(matrix[None], ALPHAS)
    size = np.linalg.norm(matrix, 2)
    for excess in (operator.max_gain(ALPHAS) - most, least - operator.min_gain(ALPHAS)):
        assert (excess >= -1e-13 * size).all()
        assert (excess <= accuracy * size).all()


@pytest.mark.parametrize("name", SYSTEMS)
def test_gains_of_a_long_horizon(name):
    G, horizon = SYSTEMS[name]
    check(sk.TruncatedOperator(G, horizon), toeplitz(G, horizon), 1e-6)


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_cut_of_the_region_holds(name):
    G, horizon = SYSTEMS[name]
    region, matrix = sk.TruncatedOperator(G, horizon).srg(1e-2), toeplitz(G, horizon)
    alphas, low, high = region.annuli[:: len(region.annuli) // 12].T
    least, most = sampled_gains(matrix[None], alphas)
    assert (low <= least + 1e-13 * most).all()
    assert (high >= most * (1 - 1e-13)).all()


def test_a_complex_matrix():
    matrix = np.random.default_rng(0).normal(size=(250, 250, 2)) @ [1, 1j] / 20
    check(sk.ExtendedOperator(matrix), matrix, 1e-6)


def test_what_lies_outside_the_band_counts():
    """The form is 1 on the diagonal, and the entries off it are small but add up."""
    size, small = 300, 1e-6
    band = bands.Bands(np.eye(size) + small, np.zeros((size, size)), np.ones(1))
    factorise = band.factoriser(0.0, 1, 1.0, 1e-3)
    assert not factorise(1 + 0.99 * size * small)
    assert factorise(1.001)


@pytest.mark.parametrize("name", list(SYSTEMS)[:3])
def test_a_horizon_has_a_narrow_band_behind_its_denominator(name):
    T = toeplitz(*SYSTEMS[name])
    top = np.linalg.norm(T, 2) ** 2
    factorise = bands.Bands(T.T @ T, T + T.T, bands.denominator_of(T)).factoriser(0, 1, top, 1e-5)
    assert not factorise(top * (1 - 1e-9))
    assert factorise(top + 2e-5)


def test_a_poor_guess_cannot_tighten_a_bound(monkeypatch):
    def idle(apply, rows, steps):
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.sum(rows * apply(rows), axis=1), rows

    monkeypatch.setattr(matrices, "_ritz", idle)
    G, horizon = SYSTEMS["narrow band"]
    check(sk.TruncatedOperator(G, horizon), toeplitz(G, horizon), 1e-6)


def test_a_compressed_matrix_owns_up_to_the_rest():
    rng = np.random.default_rng(0)
    matrix = np.outer(*rng.normal(size=(2, 250))) / 250 + np.diag(np.linspace(-1e-5, 1e-5, 250))
    alphas = np.array([1e-4, -1e-4])
    low = sk.srg(matrix, alphas=alphas).annuli[:, 1]
    assert (low <= sampled_gains(matrix[None], np.sort(alphas))[0]).all()
    core, residual = matrices._compressed(matrix)
    assert residual >= 1e-5
    assert np.linalg.norm(core, 2) == pytest.approx(np.linalg.norm(matrix, 2), abs=residual)
