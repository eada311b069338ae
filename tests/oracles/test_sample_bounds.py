"""The bounds at single frequencies that the search prunes by, against singular values."""

import numpy as np
import pytest

from srgkit.oracles.base import Queries
from srgkit.oracles.frequency.pruning import PrunedTables
from srgkit.oracles.frequency.s_procedure import SProcedure
from srgkit.oracles.frequency.samples import KnownSamples, SetSamples


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def values_of(responses, alphas, sides):
    gains = np.linalg.svd(responses - alphas[..., None, None] * np.eye(3), compute_uv=False)
    return sides * (np.where(sides > 0, gains[..., 0], gains[..., -1]) ** 2 - alphas**2)


@pytest.mark.parametrize("side", [1, -1])
def test_no_member_beats_the_bounds_of_its_set(side):
    rng, count = np.random.default_rng(0), 200
    maps = complex_normal(rng, count, 4, 4)
    maps[:, :3, 3] *= 0.1
    maps[:, 3, :3] *= 10 ** rng.uniform(-3, 0, (count, 1))
    maps[:, 3, 3] = 0.9 * rng.random(count)
    changes = np.exp(1j * np.linspace(0, 2 * np.pi, 40))[:, None, None, None]
    members = maps[:, :3, :3] + maps[:, :3, 3:] * maps[:, 3:, :3] / (1 / changes - maps[:, 3:, 3:])
    samples, alphas = SetSamples(maps, 3, ((1, 1),)), rng.normal(size=count)
    worst = values_of(members, alphas, side).max(axis=0) - 1e-12
    queries = np.arange(count), alphas, np.full(count, side)
    assert (samples.values(*queries, np.full(count, 1e-6)) >= worst).all()
    assert (samples.rough_values(*queries) >= worst).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_pruned_table_bounds_the_values_that_it_skips(side):
    responses = complex_normal(np.random.default_rng(0), 50, 3, 3)
    tables = PrunedTables(KnownSamples(responses), np.zeros(49))
    alphas, sides = np.geomspace(0.1, 30, 12) - 5, np.full(12, side)
    table, peaks = tables(Queries(alphas, sides, np.zeros(12)))
    true = values_of(responses, alphas[:, None], sides[:, None])
    assert (table >= true - 1e-9).all()
    np.testing.assert_array_equal(peaks, true.argmax(axis=1))


def test_a_multiplier_that_is_too_small_proves_nothing(monkeypatch):
    monkeypatch.setattr(SProcedure, "_feasible_start", lambda *_: np.full((1, 1), 1e-3))
    samples = SetSamples(np.array([[[0, 0, 1], [0, 0, 0], [1, 0, 0]]], complex), 2, ((1, 1),))
    assert samples.values(np.zeros(1, int), np.zeros(1), np.ones(1), np.full(1, 1e3)) >= 1
