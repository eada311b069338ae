"""The claims of Nauta and Pates."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from cases import EXAMPLES, named_system, noisy_record
from matplotlib.image import imread
from truth import diameter

import srgkit as sk


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_model_and_exact_data_give_the_same_srg(name, kind):
    G = named_system(name)
    model, data = sk.srg(G, kind), sk.srg(sk.TrajectoryData(*sk.examples.simulate(G), lag=2), kind)
    assert model.isclose(data)
    assert model.hausdorff_distance(data) <= 1e-3 * diameter(sk.srg(G))


@pytest.mark.filterwarnings("ignore:The robust SRG is")
@pytest.mark.parametrize("name", EXAMPLES)
def test_robust_srg_holds_the_true_one_in_200_draws(name):
    G = named_system(name)
    truths = {kind: sk.srg(G, kind).inner for kind in ("soft", "hard")}
    for seed in range(200):
        kind = "hard" if seed % 4 == 0 else "soft"
        assert truths[kind] <= sk.srg(noisy_record(G, 0.01, seed=seed), kind, tol=1e-2)


@pytest.mark.parametrize("name", ["lowpass", "highpass"])
def test_robust_srg_grows_with_the_bound(name):
    u, y = sk.examples.simulate(named_system(name), noise_bound=0.005)
    regions = [
        sk.srg(sk.NoisyTrajectoryData(u, y, 2, sk.BoundedNoise(b))) for b in (0.005, 0.01, 0.02)
    ]
    for smaller, larger in pairwise(regions):
        assert smaller <= larger
        assert not larger <= smaller


def test_filters_share_an_srg_but_not_a_robust_one():
    filters = sk.examples.lowpass(), sk.examples.highpass()
    low, high = sk.srg(filters)
    assert low.hausdorff_distance(high) < 0.025
    low, high = (sk.srg(noisy_record(G, 0.02)) for G in filters)
    assert low.hausdorff_distance(high) > 0.08


def test_hard_srg_of_the_unstable_system_holds_infinity():
    G = sk.examples.unstable_mimo()
    assert np.inf in sk.srg(G, "hard")
    assert np.inf not in sk.srg(G)


@pytest.mark.parametrize("count", [12, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["soft", "hard"])
@pytest.mark.parametrize("source", ["model", "exact", "noisy"])
def test_the_papers_grid_on_the_lmi_oracle(source, kind, count):
    G, alphas = sk.examples.unstable_mimo(), np.linspace(-20, 20, count)
    source = {
        "model": G,
        "exact": sk.TrajectoryData(*sk.examples.simulate(G), lag=2),
        "noisy": noisy_record(G, 0.01),
    }[source]
    alphas = np.append(alphas, 3.5)
    by_lmi = sk.srg(source, kind, alphas=alphas, oracle=sk.LMIOracle())
    by_frequency = sk.srg(source, kind, alphas=alphas, oracle=sk.FrequencyOracle("constant"))
    np.testing.assert_allclose(by_lmi.annuli, by_frequency.annuli, atol=1e-3)
    assert sk.srg(G, kind).inner <= by_lmi


def test_command_prints_gains_and_never_overwrites(tmp_path):
    (tmp_path / "filters.png").write_text("mine")
    command = [sys.executable, "-m", "srgkit.examples"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "6.0925" in output.stdout
    assert (tmp_path / "filters.png").read_text() == "mine"
    for name in ("unstable_mimo.png", "filters-2.png"):
        assert imread(tmp_path / name).std() > 0.1
