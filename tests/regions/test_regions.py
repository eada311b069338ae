"""Set operations, against formulas for awkward shapes."""

import pickle
from itertools import product

import control
import numpy as np
import pytest
import shapely
from cases import SHAPES, UNBOUNDED, disk, random_system, rngs, s
from hypothesis import given
from hypothesis import strategies as st

import srgkit as sk

POINTS = np.random.default_rng(0).uniform(-3.5, 3.5, (1500, 2)) @ [1, 1j]
SCALES = [1e-9, 1, 1e9]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("name", SHAPES)
def test_distance_and_membership(name, scale):
    region, distance = SHAPES[name]
    region = region * scale
    np.testing.assert_allclose(region.distance(POINTS * scale) / scale, distance(POINTS), atol=1e-7)
    assert (region.contains(POINTS * scale) == (distance(POINTS) == 0)).all()
    assert (np.inf in region) == (name in UNBOUNDED) == (not region.is_bounded)
    assert region.is_empty == (name == "empty")
    assert region <= region
    assert region.hausdorff_distance(region) <= 1e-9 * scale
    assert pickle.loads(pickle.dumps(region)).isclose(region)
    assert len(repr(region)) < 100
    assert "guarantee" in region.summary()


@pytest.mark.parametrize(("first", "second"), list(product(SHAPES, repeat=2)))
def test_operations_on_every_pair(first, second):
    (a, from_a), (b, from_b) = SHAPES[first], SHAPES[second]
    in_a, in_b = from_a(POINTS) == 0, from_b(POINTS) == 0
    assert ((a | b).contains(POINTS) == (in_a | in_b)).all()
    assert ((a & b).contains(POINTS) == (in_a & in_b)).all()
    assert (a.difference(b).contains(POINTS) == (in_a & ~in_b)).all()
    assert a & b <= a <= a | b <= a.hull(b)
    assert a.intersects(b) == (not (a & b).is_empty)
    assert (a <= b) == a.difference(b).is_empty
    assert (a.difference(b) | (a & b)).isclose(a)
    assert a.distance(b) == pytest.approx(b.distance(a))
    assert a.distance(b) <= (from_a(POINTS) + from_b(POINTS)).min()
    if first not in ("empty", "infinity") and second not in ("empty", "infinity"):
        assert a.distance(b) >= (from_a(POINTS) + from_b(POINTS)).min() - 0.4
        assert a.hausdorff_distance(b) >= np.abs(from_a(POINTS) - from_b(POINTS)).max() - 1e-6


@pytest.mark.parametrize(
    ("first", "second", "distance", "hausdorff"),
    [
        ("disk", "two disks", 0.2, 1.8),
        ("circle", "annulus", 0, 1),
        ("point", "circle", 1.5, 2.5),
        ("pair", "disk through 0", np.sqrt(5) - 1, np.sqrt(10)),
        ("line", "disk through 0", 1, np.inf),
        ("exterior", "plane", 0, 1),
        ("empty", "disk", np.inf, np.inf),
    ],
)
def test_distances_between_regions(first, second, distance, hausdorff):
    a, b = SHAPES[first][0], SHAPES[second][0]
    assert a.distance(b) == pytest.approx(distance, abs=1e-7)
    assert a.hausdorff_distance(b) == pytest.approx(hausdorff, abs=1e-6)


def test_hausdorff_distance_sees_interiors():
    assert disk(0, 2).hausdorff_distance(SHAPES["circle"][0]) == pytest.approx(2)
    assert sk.SRG.half_plane(0).hausdorff_distance(sk.SRG.half_plane(3)) == pytest.approx(3)
    rings = SHAPES["circle"][0] | SHAPES["circle"][0] * 0.25
    assert disk(0, 2).hausdorff_distance(rings) == pytest.approx(0.75, abs=1e-5)


def test_a_union_can_hold_what_no_part_does():
    assert disk(0, 1) <= disk(-0.5, 1.2) | disk(0.5, 1.2)
    assert not disk(0, 1) <= disk(-0.5, 1.1) | disk(0.5, 1.1)
    assert not disk(0, 2) <= SHAPES["annulus"][0] | disk(0, 0.99)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("name", "kind", "area", "bounds"),
    [
        ("point", "Point", 0, (0.5, 0, 0.5, 0)),
        ("pair", "MultiPolygon", 0, (1, -1, 1, 1)),
        ("disk", "Polygon", np.pi, (-0.7, -1, 1.3, 1)),
        ("circle", "Polygon", 0, (-2, -2, 2, 2)),
        ("annulus", "Polygon", 3 * np.pi, (-2, -2, 2, 2)),
        ("two disks", "MultiPolygon", np.pi / 2, (-2.5, -0.5, 2.5, 0.5)),
    ],
)
def test_geometry(name, kind, area, bounds, scale):
    region = SHAPES[name][0] * scale
    assert region.geometry.is_valid
    assert region.geometry.geom_type == kind or name == "circle"
    assert 0 <= region.area / scale**2 - area < 1e-3
    np.testing.assert_allclose(np.array(region.bounds) / scale, bounds, atol=1e-7)
    assert shapely.geometry.shape(region).equals(region.geometry)


def test_polygon_covers_the_boundary():
    rim = np.exp(1j * np.linspace(0.001, 6.28, 5000))
    for name, radii in (("annulus", [1, 2]), ("circle", [2])):
        points = np.outer(radii, rim)
        assert shapely.intersects_xy(SHAPES[name][0].geometry, points.real, points.imag).all()


def test_unbounded_regions_need_a_window():
    half = SHAPES["half-plane"][0]
    with pytest.raises(ValueError, match="clip"):
        _ = half.geometry
    assert half.area == np.inf
    assert half.bounds == (-0.5, -np.inf, np.inf, np.inf)
    assert half.clip((-2, -1, 2, 3)).area == pytest.approx(10)
    assert SHAPES["exterior"][0].clip(shapely.box(-1, -2, 3, 2)).area == pytest.approx(
        16 - np.pi, 1e-4
    )
    assert SHAPES["line"][0].clip((-2, -1, 2, 3)).length == pytest.approx(4)
    assert SHAPES["infinity"][0].clip((-2, -1, 2, 3)).is_empty
    assert SHAPES["empty"][0].geometry.is_empty
    with pytest.raises(ValueError, match="xmin"):
        half.clip((0, 0, -1, 1))


def test_regions_of_very_different_size_keep_their_own_precision():
    both = disk(0, 1e-9) | disk(3e9, 1e9)
    assert list(both.contains([0.9e-9j, 1.1e-9j, 2e9, 1.9e9])) == [True, False, True, False]


@pytest.mark.parametrize("name", ["lowpass", "unstable_mimo"])
def test_many_points_at_once_agree_with_few(name):
    region = sk.srg(getattr(sk.examples, name)())
    rim = np.concatenate(region.inner.boundary())
    points = np.concatenate([np.outer(POINTS, np.geomspace(0.01, 2, 20)).ravel(), rim, [np.inf]])
    few = np.concatenate([region.contains(part) for part in np.array_split(points, 20)])
    assert (region.contains(points) == few).all()
    assert region.contains(POINTS.reshape(3, -1)).shape == (3, 500)


def computed_region(rng):
    region = sk.srg(random_system(rng, damping=(-1, 0)), rng.choice(["soft", "hard"]), tol=1e-2)
    return region.inverse() if rng.random() < 0.3 else region


regions = st.one_of(rngs.map(computed_region), st.sampled_from([r for r, _ in SHAPES.values()]))


@given(regions, regions, regions)
def test_set_laws(a, b, c):
    assert (a | b).isclose(b | a)
    assert (a & b).isclose(b & a)
    assert (a & (b | c)).isclose((a & b) | (a & c))
    assert (a | (a & b)).isclose(a)
    assert a.difference(a).is_empty
    assert a.inverse().inverse().isclose(a)
    in_a, in_b = a.contains(POINTS), b.contains(POINTS)
    assert ((a & b).contains(POINTS) == (in_a & in_b)).all()
    assert (a.inverse().contains(1 / POINTS) == in_a).all()
    assert a.difference(b).contains(POINTS[in_a & ~in_b]).all()
    assert a.contains(POINTS[a.difference(b).contains(POINTS)]).all()


def test_difference_keeps_every_true_point():
    coarse = sk.srg([[0, 2], [0, 0]], alphas=[-1, 1])
    outside = np.abs(POINTS.real + 1j * abs(POINTS.imag) - 1j) > 1
    assert coarse.contains(POINTS[outside]).any()
    assert disk(0, 6).difference(coarse).contains(POINTS[outside]).all()


def test_boundary_export(tmp_path):
    annulus, path = SHAPES["annulus"][0], tmp_path / "annulus.csv"
    outer, hole = annulus.boundary()
    np.testing.assert_allclose(abs(outer), 2, atol=1e-4)
    np.testing.assert_allclose(abs(hole), 1, atol=1e-4)
    assert np.unwrap(np.angle(outer))[-1] - np.angle(outer[0]) == pytest.approx(2 * np.pi)
    annulus.to_csv(path)
    assert path.read_text().count("\n\n") == 1
    assert (np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j] == np.append(outer, hole)).all()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        disk(0, 1).to_csv(path)
    SHAPES["half-plane"][0].to_csv(path, (-1, -1, 1, 1), overwrite=True)
    assert np.loadtxt(path, delimiter=",", skiprows=1)[:, 0].min() == -0.5


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: disk(0, -1), "at least 0"),
        (lambda: disk(1j, 1), "must be real"),
        (lambda: sk.SRG.sector(2, 1), "swap"),
        (lambda: sk.SRG.half_plane(0, "up"), "'left' or 'right'"),
        (lambda: sk.SRG(shapely.Point(0, 0)), "SRG.disk"),
        (lambda: np.nan in disk(0, 1), "NaN"),
        (lambda: disk(0, 1).union(sk.examples.lowpass()), "sk.srg"),
        (lambda: disk(0, 1) + 1j, "real number"),
        (lambda: SHAPES["empty"][0].max_gain(), "is_empty"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


def test_difference_beside_a_huge_hole():
    assert 0.005 in disk(0, 0.01).difference(sk.srg(1 / (s * (s + 1))))


def test_a_large_error_does_not_excuse_a_true_point_outside():
    assert not sk.srg(1 / (s + 1), alphas=[0]) <= disk(0, 0.01)
    assert not sk.srg(1 / s / (s + 1), "hard", tol=0.3) <= sk.SRG.half_plane(-0.1)
    assert sk.srg((s + 1) / s, "hard") <= sk.SRG.half_plane(1)


def test_equal_regions_are_equal():
    assert {disk(0, 1), sk.SRG.sector(-1, 1)} == {disk(0, 1)}
    assert disk(0, 1) != disk(0, 1 + 1e-15)
    assert (2 / sk.SRG.sector(1, 2)).isclose(sk.SRG.sector(1, 2))
    with pytest.raises(TypeError, match=r"complex\(x, y\)"):
        disk(0, 1).contains((0.5, 0.5))


def test_a_coarse_region_is_not_within_a_point():
    record = sk.NoisyTrajectoryData(
        *sk.examples.simulate(sk.examples.lowpass(), 200, noise_sigma=0.01)
    )
    coarse = sk.srg(record, alphas=np.linspace(-3, 3, 5))
    for smaller in (disk(0, 0), disk(0, 0.9), coarse & sk.SRG.half_plane(0.2)):
        assert not coarse <= smaller
        assert not coarse.isclose(smaller)
    assert not coarse.inverse() <= disk(0, 0).inverse()
    assert sk.srg(record, tol=1e-2).isclose(sk.srg(record))


@pytest.mark.parametrize("far", [5e3, 1e8])
@pytest.mark.parametrize("G", [1 / (s - 1), -1 / s])
def test_an_unbounded_region_is_not_within_one_that_ends_far_away(G, far):
    region, half = sk.srg(G, "hard"), sk.SRG.half_plane(-far)
    for other in (
        half,
        half | disk(-far, 1),
        disk(0, far) | SHAPES["infinity"][0],
        disk(0, 1 / far).inverse() * 0.5 - 2 * far,
        sk.srg(1 / s, "hard") - far,
    ):
        assert not region <= other


def test_only_a_rim_counts_as_chordal_error():
    region = sk.srg(1 / (s - 1), "hard")
    assert not region.isclose(region & sk.SRG.half_plane(-5000))
    assert not SHAPES["plane"][0].isclose(region)


@pytest.mark.parametrize(
    "G", [1 / s / (s + 1), (1 - s) / s / (s + 2), (s + 3) / s / (s**2 + s + 1)]
)
def test_regions_of_one_integrating_plant_agree(G):
    hard = sk.srg(G, "hard")
    assert hard.inner <= hard
    assert sk.srg(G) <= hard
    assert sk.srg(G, "hard", tol=1e-2).isclose(hard)


@pytest.mark.parametrize("order", [2, 5])
def test_a_difference_leaves_no_specks_inside(order):
    region = sk.srg(2 / (10 * s + 1) * control.tf(*control.pade(2, order)), "hard")
    assert (2 * region).difference(region).min_gain() > 0.1


def test_a_difference_keeps_a_small_true_hole():
    hole = 1e-4
    ring = sk.srg(np.diag([hole, -hole, 1j]))
    assert 0 in disk(0, 2).difference(ring)


@pytest.mark.parametrize("seed", range(30))
def test_geometry_covers_points_and_thin_regions(seed):
    rng = np.random.default_rng(seed)
    count = 1 + seed % 3
    points = rng.normal() + rng.normal(size=count) * (seed % 2) + 1j * rng.normal(size=count)
    points = (points.real if seed % 5 == 0 else points) * 10 ** rng.uniform(-5, 5)
    region, size = sk.srg(np.diag(points)), 2 * np.abs(points).max()
    for geometry in (region.geometry, region.clip((-size, -size, size, size))):
        assert shapely.intersects_xy(geometry, points.real, [points.imag, -points.imag]).all()


def test_geo_interface_follows_geojson():
    assert not hasattr(SHAPES["half-plane"][0], "__geo_interface__")
    for name in ("annulus", "two disks", "pair"):
        for polygon in shapely.get_parts(shapely.geometry.shape(SHAPES[name][0])):
            assert polygon.exterior.is_ccw
            assert not any(hole.is_ccw for hole in polygon.interiors)


def test_union_and_intersection_take_lists():
    a, b, c = regions = [disk(x, 2) for x in range(3)]
    assert sk.SRG.union(regions) == a.union([b, c]) == a.union(b, (c,)) == a | b | c
    assert sk.SRG.intersection(regions) == a.intersection(iter([b, c])) == a & b & c
    assert a.hull([b, c]) == a.hull(b, c)
    assert a.union([]) == a
    with pytest.raises(ValueError, match="empty"):
        sk.SRG.union([])
    with pytest.raises(TypeError, match=r"sk\.srg"):
        a.union([b, 1.0])
