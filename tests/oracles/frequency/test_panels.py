"""The panel engine: its shortcuts never cut a true gain, and its routes agree."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.signal
from cases import random_system
from truth import responses, sampled_gains

import srgkit as sk
from srgkit.oracles.base import Queries
from srgkit.oracles.frequency.s_procedure import SProcedure


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("blocks", [((2, 3),), ((1, 2), (1, 1))])
def test_multipliers_give_the_worst_member(blocks, side):
    rng = np.random.default_rng(1)
    maps = complex_normal(rng, 1, 5, 4) * np.outer([1, 1, 1, 1, 1], [1, 1, 0.07, 0.07])
    [value] = SProcedure(maps, 2, blocks).least_values(
        np.zeros(1, int), Queries(*np.array([[3], [side], [1e-8]])), np.array([-np.inf])
    )

    def negated_value(entries):
        entries, parts = entries.view(complex), []
        for rows, columns in blocks:
            part, entries = (
                entries[: rows * columns].reshape(rows, columns),
                entries[rows * columns :],
            )
            parts.append(part / np.linalg.norm(part, 2))
        change, N = scipy.linalg.block_diag(*parts), maps[0]
        G = N[:2, :2] + N[:2, 2:] @ change @ np.linalg.solve(
            np.eye(3) - N[2:, 2:] @ change, N[2:, :2]
        )
        return -(side * (np.linalg.svd(G - 3 * np.eye(2))[1] ** 2 - 9)).max()

    starts = rng.normal(size=(3, 2 * sum(map(np.prod, blocks))))
    worst = -min(scipy.optimize.minimize(negated_value, start).fun for start in starts)
    assert worst <= value < worst + 1e-3


@pytest.mark.parametrize("channels", [3, 4, 7])
def test_pruned_gains_are_those_of_a_dense_sweep(channels):
    G = random_system(np.random.default_rng(channels), channels, True, damping=(-1.3, -0.5))
    T, samples = sk.ExtendedOperator(G), responses(G)
    alphas = T.max_gain() * np.tan(np.linspace(-1.5, 1.5, 25)) / 3
    least, most = sampled_gains(samples, alphas)
    for found, true in ((-T.min_gain(alphas), -least), (T.max_gain(alphas), most)):
        assert (true <= found).all()
        assert (found - true).max() < 2e-3 * T.max_gain()
    annuli = T.srg().annuli[::5]
    least, most = sampled_gains(samples, annuli[:, 0])
    assert (annuli[:, 1] <= least + 1e-9).all()
    assert (annuli[:, 2] >= most - 1e-9).all()


@pytest.mark.parametrize(
    ("top", "bottom"),
    [(scipy.signal.firwin(40, 0.3), np.eye(40)[0]), ([0.1], [1, -0.9] + [0] * 40)],
    ids=["filter", "delay"],
)
def test_a_chain_of_states_in_dense_coordinates(top, bottom):
    A, B, C, D = scipy.signal.tf2ss(top, bottom)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=A.shape))[0]
    dense, plain = sk.DTSystem(Q @ A @ Q.T, Q @ B, C @ Q.T, D), control.tf(top, bottom, True)
    assert plain(np.exp(1j * np.linspace(0, np.pi, 4000))) in sk.srg(dense)
    assert sk.srg(dense, "hard").isclose(sk.srg(plain, "hard"))


@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_a_filter_of_a_thousand_taps(kind):
    taps = scipy.signal.firwin(1000, 0.3)
    response = np.fft.rfft(taps, 2**16)
    region = sk.srg(control.tf(taps, np.eye(1000)[0], True), kind)
    assert response in region
    assert region.max_gain() == pytest.approx(abs(response).max(), rel=3e-3)
