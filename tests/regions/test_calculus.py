"""SRG arithmetic, and the numbers read off a region."""

from functools import reduce
from itertools import product
from operator import mul

import control
import numpy as np
import pytest
import scipy.linalg
from cases import SHAPES, disk, random_system, rngs, s, z
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import matrix_points

import srgkit as sk

sector = sk.SRG.sector


@settings(max_examples=40)
@given(rngs, st.integers(1, 4), st.booleans())
def test_matrices(rng, size, is_complex):
    A, B = rng.normal(size=(2, size, size)) + 1j * is_complex * rng.normal(size=(2, size, size))
    A, B = A + rng.normal() * 3 * np.eye(size), B * 10 ** rng.uniform(-2, 2)
    a, b = sk.srg(A), sk.srg(B)
    for matrix, region in (
        (A + B, a + b),
        (A - B, a - b),
        (A @ B, a * b),
        (np.linalg.inv(A), a.inverse()),
        (np.linalg.inv(A) @ B, a.inverse() * b),
        (3 * np.eye(size) - 2 * A, 3 - a * 2),
    ):
        assert region.contains(matrix_points(matrix[None].repeat(40, 0), rng)).all()
    assert a.hull(b).isclose(sk.srg(scipy.linalg.block_diag(A, B)))


@given(rngs, st.sampled_from(["soft", "hard"]))
def test_systems(rng, kind):
    options = {"channels": int(rng.integers(1, 3)), "discrete": True, "damping": (-1, 0)}
    G, H = random_system(rng, **options), random_system(rng, stable=True, **options)
    g, h = sk.srg(G, kind), sk.srg(H, kind)
    assert sk.srg(G + H, kind).inner <= g + h
    assert sk.srg(G * H, kind).inner <= g * h
    if G.D.any():
        assert sk.srg(G**-1, kind).isclose(g.inverse())


def members(name, rng):
    """Return points of a shape, its boundary included."""
    region = SHAPES[name][0]
    points = rng.uniform(-4, 4, (300, 2)) @ [1, 1j] * rng.choice([0.1, 1, 30], 300)
    rim = np.concatenate([np.empty(0), *region.boundary((-9, -9, 9, 9))])
    points = np.append(points, rim[:: len(rim) // 40 + 1])
    return points[region.contains(points)][-80:]


@pytest.mark.parametrize(("first", "second"), list(product(SHAPES, repeat=2)))
def test_every_pair_of_shapes_holds_its_chords_and_arcs(first, second):
    rng = np.random.default_rng(0)
    a, b = members(first, rng)[:, None], members(second, rng)
    twist = np.exp(1j * rng.choice([0, np.pi, 1, 2], (len(a), len(b))))
    total = (a + b).real + 1j * np.abs(a.imag + twist * b.imag)
    cosine = np.cos(np.angle(a)) * np.cos(np.angle(b))
    cosine += twist.real * np.sin(np.angle(a)) * np.sin(np.angle(b))
    composed = abs(a * b) * np.exp(1j * np.arccos(np.clip(cosine, -1, 1)))
    for region, points in (
        (SHAPES[first][0] + SHAPES[second][0], total),
        (SHAPES[first][0] * SHAPES[second][0], composed),
    ):
        assert region.is_empty == ("empty" in (first, second))
        assert (region.distance(points) <= 1e-7 * (1 + abs(points))).all()


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (lambda: disk(1, 2) + disk(-4, 0.5), disk(-3, 2.5)),
        (lambda: disk(0, 2) * disk(0, 3), disk(0, 6)),
        (lambda: SHAPES["circle"][0] + disk(0, 0.5), disk(0, 2.5).difference(disk(0, 1.5))),
        (lambda: SHAPES["circle"][0] * sector(1, 2), disk(0, 4).difference(disk(0, 2))),
        (lambda: SHAPES["circle"][0] + SHAPES["circle"][0], disk(0, 4)),
        (lambda: SHAPES["two disks"][0] + disk(0, 0.5), disk(-2, 1) | disk(2, 1)),
        (lambda: sk.SRG.half_plane(1) + disk(0, 0.25), sk.SRG.half_plane(0.75)),
        (lambda: sk.SRG.half_plane(1) + sk.SRG.half_plane(2), sk.SRG.half_plane(3)),
        (lambda: disk(0, 1).inverse() + disk(1, 0.25), disk(0, 4 / 3).inverse() + 1),
        (lambda: disk(0, 1).inverse() * sector(2, 3), disk(0, 0.5).inverse()),
        (lambda: sector(0, 2).inverse(), sk.SRG.half_plane(0.5)),
        (lambda: sector(1, 4).inverse(), sector(0.25, 1)),
        (lambda: np.float64(-2) * sector(1, 2) / 4 + 1, sector(0, 0.5)),
        (lambda: disk(-1, 0).hull(disk(1, 0)), SHAPES["circle"][0] / 2),
    ],
)
def test_results_are_tight(result, expected):
    result = result()
    assert expected <= result
    assert result.hausdorff_distance(expected) <= min(result.error + 1e-9, 4e-3)


@pytest.mark.parametrize("gains", [(1, 1, 1), (0.2, 5, 3), (1, 1, 1, 1), (4, 0.1, 2, 7)])
def test_secant_condition(gains):
    n = len(gains)
    cascade = reduce(mul, [sector(0, gain) for gain in gains])
    limit = np.cos(np.pi / n) ** -n / np.prod(gains)
    assert sk.feedback_margin(cascade * 0.98 * limit, 1).certified
    assert not sk.feedback_margin(cascade * 1.0001 * limit, 1).certified


def test_krebbekx_mimo_loop():
    p = 1 / (s**3 + 5 * s**2 + 2 * s + 1)
    P = control.combine_tf([[0.1 / (s + 1), p], [p / 10, 0.2 / (s + 5)]])
    assert sk.feedback_margin(P, disk(0, np.sqrt(0.1))).gain_bound == pytest.approx(2.276, 0.01)


@pytest.mark.parametrize(
    ("k1", "k2", "phi", "published"), [(2, 3, (-2, -1), 2.331), (0.5, 1.5, (-0.5, 0.5), 6.124)]
)
def test_krebbekx_lure_system(k1, k2, phi, published):
    K, G = 1 / (s + 1), 3 / ((s - 2) * (s / 10 + 1))
    Gt = control.feedback(G, k2)
    S, b = control.feedback(1, k1 * K * Gt), control.feedback(Gt, k1 * K)
    a, Gyu = -control.feedback(K * Gt, k1), control.feedback(k1 * K * Gt, 1)
    zw, yw, zu = (
        sk.srg(control.combine_tf(blocks), pad=True)
        for blocks in ([[a, a], [b, b]], [[b, b]], [[S * K], [Gyu]])
    )
    result = sk.srg(Gyu) + yw * (sector(*phi).inverse() - zw).inverse() * zu
    assert result.max_gain() == pytest.approx(published, rel=0.05)


def test_what_a_disk_tells():
    region = disk(2, 1)
    assert (region.min_gain(), region.max_gain()) == (1, 3)
    assert region.phase_range() == pytest.approx((0, np.pi / 6))
    assert (-region).phase_range() == pytest.approx((5 * np.pi / 6, np.pi))
    assert region.input_passivity_index() == 1
    assert region.output_passivity_index() == pytest.approx(1 / 3)
    assert region.enclosing_disk() == pytest.approx((2, 1))
    assert (disk(0, 1) | disk(5, 2)).enclosing_disk() == pytest.approx((3, 4))
    assert sector(0, 1).phase_range() == pytest.approx((0, np.pi / 2))
    assert disk(0, 1).phase_range() == pytest.approx((0, np.pi))
    assert sk.srg(1 + 1j).phase_range() == pytest.approx((np.pi / 4, np.pi / 4))
    assert sk.SRG.half_plane(1).enclosing_disk()[1] == np.inf


@pytest.mark.parametrize(
    ("G", "nu", "rho"),
    [
        (1 / (s + 1), 0, 1),
        ((s + 1) / (s + 2), 0.5, 1),
        ((s + 2) / (s + 1) / (s + 3), 0, 1.5),
        ((s + 1) / (s + 2) / (s + 3), 0, 4),
        (z / (z - 1), 0.5, 0),
        (1 / (s - 1), -np.inf, -1),
        (1 / z, -1, -np.inf),
    ],
)
def test_passivity_indices(G, nu, rho):
    region = sk.srg(G, "hard")
    for found, true in (
        (region.input_passivity_index(), nu),
        (region.output_passivity_index(), rho),
    ):
        assert found <= true + 1e-8
        assert found == pytest.approx(true, abs=0.02, rel=0.02)


def test_zero_padding_is_asked_for():
    wide = control.combine_tf([[3 / (s + 1), 4 / (s + 1)]])
    with pytest.raises(ValueError, match="pad=True"):
        sk.srg(wide)
    square = control.combine_tf([[3 / (s + 1), 4 / (s + 1)], [0 * s, 0 * s]])
    assert sk.srg(wide, pad=True).isclose(sk.srg(square))
    assert sk.ExtendedOperator(wide, pad=True).max_gain() == pytest.approx(5)
    assert sk.ExtendedOperator(np.array([[3], [4]]), pad=True).max_gain() == pytest.approx(5)


def test_srg_at_single_frequencies():
    G = sk.DTSystem(sk.examples.unstable_mimo(), dt=0.1)
    sweep = sk.frequency_srg(G, [0, 3, 20])
    for omega, region in zip(sweep.omega, sweep, strict=True):
        assert region.isclose(sk.srg(G(np.exp(0.1j * omega))))
        assert region <= sk.srg(G)
    assert "at 3 rad/time only" in sk.frequency_srg(G, 3).summary()
    assert len(sweep.plot().lines) == 3
    with pytest.raises(ValueError, match="pole at frequency 0"):
        sk.frequency_srg(1 / s, 0)
