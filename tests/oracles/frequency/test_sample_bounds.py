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
    assert (
        samples.values(queries[0], Queries(*queries[1:], np.full(count, 1e-6)), worst - 1) >= worst
    ).all()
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


@pytest.mark.parametrize(("channels", "size"), [(2, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("split", [0, 1e-3, 1])
def test_no_multiplier_beats_the_one_found(channels, size, split):
    """The hard cases are gains that nearly coincide, and a block that the worst input avoids."""
    rng, count, own = np.random.default_rng(0), 300, slice(channels)
    maps = complex_normal(rng, count, channels + size, channels + size)
    maps[:, own, own] = maps[:, :1, :1] * np.eye(channels) + split * maps[:, own, own]
    maps[:, :, channels:] *= 0.1
    procedure, index = SProcedure(maps, channels, ((size, size),)), np.arange(count)
    queries = Queries(rng.normal(size=count), rng.choice([-1, 1], count), np.full(count, 1e-6))
    found = procedure.least_values(index, queries, np.full(count, -np.inf))
    for multiplier in np.geomspace(1e-3, 100, 60):
        tried = procedure.trial(index, queries, np.full((1, count), multiplier)).value
        assert (found <= tried + 1e-5).all()


def test_a_multiplier_that_is_too_small_proves_nothing(monkeypatch):
    monkeypatch.setattr(SProcedure, "_feasible_start", lambda *_: np.full((1, 1), 1e-3))
    samples = SetSamples(np.array([[[0, 0, 1], [0, 0, 0], [1, 0, 0]]], complex), 2, ((1, 1),))
    assert samples.values(np.zeros(1, int), Queries(*np.array([[0], [1], [1e3]])), np.zeros(1)) >= 1


def test_the_inverse_bounds_the_least_gain():
    rng = np.random.default_rng(0)
    matrices, alphas = complex_normal(rng, 40, 3, 3), rng.normal(size=40)
    matrices[:5] = np.triu(matrices[:5], 1) + np.eye(3) + 1e-9 * matrices[5:10]
    matrices[5], matrices[6], alphas[:7] = np.eye(3, k=1), np.diag([1, 1, 2]), 1
    sides = np.full(40, -1)
    true = np.sqrt(np.abs(alphas**2 - values_of(matrices, alphas, sides)))
    bounds = np.sqrt(alphas**2 - KnownSamples(matrices).rough_values(np.arange(40), alphas, sides))
    assert (bounds <= true + 1e-7).all()
    assert (bounds >= true / np.sqrt(3) - 1e-7).all()


def test_a_set_is_singular_all_along_its_real_reach():
    rng, count, blocks = np.random.default_rng(0), 300, ((1, 2), (1, 2))
    maps = complex_normal(rng, count, 6, 4) * [1, 1, 0.3, 0.3]
    maps[:, 2:, 2:] *= 0.2
    samples, alphas = SetSamples(maps, 2, blocks), np.linalg.eigvals(maps[:, :2, :2])[:, 0].real
    reach = samples.real_reach(maps, alphas)
    [inside] = np.nonzero(reach)
    assert len(inside) > count / 4
    for ends in (alphas[inside] - reach[inside], alphas[inside] + reach[inside]):
        queries = Queries(ends, np.full(len(inside), -1), np.full(len(inside), 1e-7))
        values = samples.values(inside, queries, np.full(len(inside), -np.inf))
        np.testing.assert_allclose(values, ends**2, atol=1e-9)


def test_the_chord_of_a_set_is_below_no_level_that_a_member_passes():
    rng, count = np.random.default_rng(1), 400
    maps = complex_normal(rng, count + 1, 4, 4) * np.outer([1, 1, 1, 0.1], [1, 1, 1, 0.3])
    maps[:, :3, :3] = 0.3 * maps[:, :3, :3] + 2 * np.eye(3)
    changes = np.exp(1j * np.linspace(0, 2 * np.pi, 20))[:, None, None, None]
    between = maps[:-1] + np.linspace(0, 1, 9).reshape(-1, 1, 1, 1, 1) * np.diff(maps, axis=0)
    members = between[..., :3, :3] + between[..., :3, 3:] * between[..., 3:, :3] / (
        1 / changes - between[..., 3:, 3:]
    )
    queries = Queries(np.zeros(count), np.full(count, -1), np.full(count, 1e-6))
    worst = values_of(members, *queries[:2]).max(axis=(0, 1))
    samples, index = SetSamples(maps, 3, ((1, 1),)), np.arange(count)
    ends = np.array([samples.values(index + k, queries, np.full(count, -np.inf)) for k in (0, 1)])
    for levels, least, most in ((worst - 1e-9, 0, 0), (worst + 0.3, count / 2, count)):
        holds = samples.chords_are_below(index, queries, levels, np.maximum(levels - ends, 0))
        assert least <= holds.sum() <= most


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_a_chord_is_below_no_level_that_it_passes_between_its_ends(channels):
    rng, count, eye = np.random.default_rng(2), 400, np.eye(channels)
    responses = 0.5 * complex_normal(rng, count + 1, channels, channels) + eye
    chords = responses[:-1] + np.linspace(0, 1, 65)[:, None, None, None] * np.diff(
        responses, axis=0
    )
    values = -(np.linalg.svd(chords, compute_uv=False)[..., -1] ** 2)
    ends, worst = values[[0, -1]], values.max(axis=0)
    dips = np.flatnonzero(worst > ends.max(axis=0) + 1e-6)
    queries = Queries(np.zeros(len(dips)), np.full(len(dips), -1), np.zeros(len(dips)))
    for margin, least, most in ((-1e-9, 0, 0), (0.1, 10, count)):
        levels = worst[dips] + margin
        holds = KnownSamples(responses).chords_are_below(
            dips, queries, levels, levels - ends[:, dips]
        )
        assert least <= holds.sum() <= most
