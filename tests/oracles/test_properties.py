"""Laws that hold for every system."""

import control
import numpy as np
import pytest
import scipy.linalg
import shapely
from cases import OPERATORS, random_system, rngs, similar, systems
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import (
    closed_loop_is_stable,
    diameter,
    matrix_points,
    responses,
    sampled_gains,
    srg_points,
)

import srgkit as sk

kinds = st.sampled_from(["soft", "hard"])
gains = st.floats(-6, 6).map(lambda power: 10**power)
damped = {"damping": (-1.3, 0)}


@settings(max_examples=60)
@given(rngs, gains, st.booleans())
def test_soft_srg_holds_the_truth_and_is_within_tol_of_it(rng, gain, defective):
    G = random_system(rng, gain=gain)
    if defective:
        A = np.block([[G.A, 0.01 * np.eye(G.nstates)], [0 * G.A, G.A]])
        G = type(G)(A, np.vstack([G.B, G.B]), np.hstack([G.C, G.C]), G.D)
    region, samples = sk.srg(G), responses(G)
    points, size = matrix_points(samples, rng), diameter(region)
    assert region.contains(points).all()
    assert shapely.intersects_xy(region.geometry, points.real, points.imag).all()
    assert region.error <= 1e-3 * size
    assert region.inner.hausdorff_distance(region) <= region.error * (1 + 1e-6)

    # The support function of the samples is a little inside the truth's.
    alphas = region.enclosing_disk()[0] + size * np.tan(np.linspace(-1.5, 1.5, 15)) / 3
    least, most = sampled_gains(samples, alphas)
    assert max((region - a).max_gain() - g for a, g in zip(alphas, most, strict=True)) < 2e-3 * size
    clear = least > 0.05 * size
    assert (least - region.distance(alphas))[clear].max(initial=0) < 2e-3 * size


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_tol_bounds_the_distance_to_an_ellipse_like_truth(tol):
    # The SRG of this matrix is the disk of radius 1 about 2 + i, and its mirror image.
    region = sk.srg(np.array([[2, 2], [0, 2]]), tol=tol)
    outline = np.concatenate(region.boundary())
    distance = np.abs(outline.real + 1j * abs(outline.imag) - (2 + 1j)) - 1
    assert tol / 20 * 4 < distance.max() <= region.error <= tol * 4


@given(rngs, gains)
def test_hard_srg_holds_truncated_signals_and_destabilising_gains(rng, gain):
    G = random_system(rng, discrete=True, gain=gain)
    hard, soft = sk.srg(G, "hard"), sk.srg(G)
    assert soft <= hard
    for length in (1, 2, 5, 20, 60):
        for u in (rng.normal(size=(G.ninputs, length)), np.ones((G.ninputs, length))):
            y = control.forced_response(G, U=np.pad(u, [(0, 0), (0, 1)]), squeeze=False).outputs
            assert srg_points(u.ravel(), y[:, :length].ravel()) in hard
    size = diameter(soft)
    for alpha in soft.enclosing_disk()[0] + size * np.linspace(-0.7, 0.7, 30):
        if not closed_loop_is_stable(G, -1 / alpha):
            assert alpha in hard
        elif soft.distance(alpha) > 0.02 * size:
            assert alpha not in hard


@pytest.mark.parametrize("seed", range(6))
def test_hard_srg_of_a_large_model_matches_its_closed_loop_poles(seed):
    rng = np.random.default_rng(seed)
    parts = [random_system(rng, 1 + seed % 3, seed < 3, stable=k > 0, **damped) for k in range(16)]
    G = type(parts[0])(sum(parts[1:], parts[0]))
    assert G.nstates > 40
    T, soft = sk.TruncatedOperator(G), sk.srg(G)
    alphas = soft.enclosing_disk()[0] + diameter(soft) * np.linspace(-0.6, 0.6, 60)
    alphas = alphas[soft.distance(alphas) > 0]
    expected = [closed_loop_is_stable(G, -1 / alpha) for alpha in alphas]
    assert list(T.min_gain(alphas) > 0) == expected


@given(rngs, kinds, st.integers(0, 2))
def test_marginal_systems_hold_the_truth(rng, kind, case):
    G = random_system(rng, **damped)
    block = [np.zeros((1, 1)), np.eye(2, k=1), np.array([[0, 0.7], [-0.7, 0]])][case]
    block = scipy.linalg.expm(block) if G.dt else block
    B, C = rng.normal(size=(2, len(block), G.ninputs))
    G = similar(G + type(G)(block, B, C.T, 0), rng)
    w = np.geomspace(0.01, 3, 300)
    region = sk.srg(G, kind)
    assert np.inf in region
    assert region.contains(
        matrix_points(responses(G, np.exp(1j * w) if G.dt else 1j * w), rng)
    ).all()


@settings(max_examples=12)
@given(systems(**damped), st.sampled_from(OPERATORS))
def test_oracles_agree(G, operator):
    size = sk.ExtendedOperator(G).max_gain()
    alphas = size * np.array([-2, -0.3, 0.1, 1.2])
    fast, slow = operator(G), operator(G, oracle=sk.LMIOracle())
    np.testing.assert_allclose(slow.max_gain(alphas), fast.max_gain(alphas), atol=1e-3 * size)
    np.testing.assert_allclose(slow.min_gain(alphas), fast.min_gain(alphas), atol=1e-3 * size)


@given(rngs, gains, kinds)
def test_exact_data_give_the_models_srg(rng, gain, kind):
    G = random_system(rng, discrete=True, gain=gain, damping=(-2.5, -0.3))
    data = sk.TrajectoryData(*sk.examples.simulate(G, 80, seed=rng))
    assert data.lag == -(-G.nstates // G.ninputs)
    assert sk.srg(data, kind).isclose(sk.srg(G, kind))


@given(systems(), rngs, kinds)
def test_coordinates_do_not_matter(G, rng, kind):
    Q = np.linalg.qr(rng.normal(size=G.D.shape))[0]
    region = sk.srg(G, kind)
    assert region.isclose(sk.srg(similar(G, rng), kind))
    assert region.isclose(sk.srg(type(G)(G.A, G.B @ Q, Q.T @ G.C, Q.T @ G.D @ Q), kind))


@given(systems(), gains, st.sampled_from([-1, 1]), st.floats(-100, 100), kinds)
def test_scaling_and_shifting_commute_with_the_srg(G, gain, sign, shift, kind):
    moved = type(G)(G.A, G.B, sign * gain * G.C, gain * (sign * G.D + shift * np.eye(G.ninputs)))
    assert sk.srg(moved, kind).isclose(gain * (sign * sk.srg(G, kind) + shift))


@given(systems(discrete=True, **damped), st.integers(1, 8), st.integers(1, 8))
def test_finite_horizons_nest(G, horizon, more):
    short, long = (sk.TruncatedOperator(G, h).srg() for h in (horizon, horizon + more))
    assert short <= long
    assert long.inner <= sk.srg(G, "hard")
