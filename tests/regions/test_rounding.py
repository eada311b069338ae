"""Every step rounds outward, to the last digit and not just to a plotting tolerance."""

from fractions import Fraction

import numpy as np
import pytest
import shapely
from cases import SHAPES, disk, s, z

import srgkit as sk
from srgkit.regions import origin_of, pieces_of
from srgkit.regions.hull import beyond_half_hull
from srgkit.regions.piece import carve
from srgkit.regions.relations import without_holes
from srgkit.regions.slack import Slack

sector = sk.SRG.sector
TURN = np.exp(1j * np.linspace(0, 2 * np.pi, 701))


def circle(center, radius):
    return disk(center, radius) & disk(0, 1 / radius).inverse() + center


def test_a_shift_that_cancels_an_end_keeps_it():
    for factor in np.random.default_rng(0).uniform(1, 2, 20):
        shift = -0.1 * factor * (1 - 1e-12)
        left = (sector(0.1, 1) * factor + shift).bounds[0]
        assert Fraction(left) <= Fraction(0.1) * Fraction(factor) + Fraction(shift)


def test_thin_regions_survive_their_images():
    """Three circles through one point leave just that point, or nothing after round-off."""
    rng, count = np.random.default_rng(0), 0
    for x, y, factor, shift in rng.normal(size=(150, 4)):
        centers = x + np.array([-1, 2, 0.3])
        cuts = centers[:, None] + np.hypot(centers - x, y)[:, None] * [-1, 1]
        if point := carve(cuts[:2], cuts[2]):
            true = 1 / (factor * complex(x, y) + shift)
            true = np.array([complex(true.real, abs(true.imag))])
            assert point.affine(factor, shift).inverse().distance(true)[0] < 1e-6 * abs(true[0])
            count += 1
    assert count > 50


def test_a_corner_on_a_nearly_vertical_arc_stays_out_of_the_hole():
    for side in (1, -1):
        piece = carve([1, 1e18], [-1.5, 1.5]).affine(side)
        assert np.abs(piece.vertices).min() == pytest.approx(1.5)


def test_a_hull_keeps_infinity():
    assert 1e6j in disk(0, 1).hull(SHAPES["infinity"][0])


def test_points_past_the_ends_of_a_half_hull_are_outside():
    for side in (1, -1):
        x, heights = np.array([-1.0, 1]), np.array([9.0, 9])
        assert (beyond_half_hull(1.1 * x, heights - 5 * side, x, heights, side) > 0).all()


def test_geometry_covers_what_round_off_does_to_a_point():
    for factor, shift in np.random.default_rng(0).normal(size=(20, 2)):
        point = (factor * (0.3 + 0.7j) + shift) * (1 + 1e-15)
        geometry = (factor * sk.srg(0.3 + 0.7j) + shift).geometry
        assert shapely.intersects_xy(geometry, point.real, point.imag)


def test_a_true_point_outside_is_not_forgiven():
    coarse = sk.srg(1 / (s + 1), "hard", alphas=[0.48, 0.52])
    assert coarse.error > 0.01
    assert coarse <= disk(0.5, 0.52)
    assert not coarse <= disk(0.5, 0.52) & sk.SRG.half_plane(0.995, "left")


def test_unbounded_operands():
    far, half = disk(0, 1).inverse(), sk.SRG.half_plane(0)
    assert 0 in far + far
    assert (half * sector(1, 2)).contains([0, 0.01, 1e6, 1e6j]).all()
    assert 0 in SHAPES["line"][0] + far


def test_regions_that_touch_within_round_off_meet():
    assert sector(-1, 0.3).intersects(sector(0.1 + 0.2, 1))


def test_padding_moves_outward():
    padded = carve([-2, 2], [-1, 1]).padded(0.25)
    assert padded.real_intervals.tolist() == [[-2.25, -0.75], [0.75, 2.25]]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("c", "r"), [(0.3, 0.2), (-3, 1.1), (1, 2.5)])
def test_sums_and_products_of_circles_hold_every_pair(c, r, scale):
    first, second = scale * circle(0.7, 1), circle(c, r)
    a, b = scale * (0.7 + TURN[:, None]), c + r * TURN[::3]
    assert (first + scale * second).contains(a + scale * b).all()
    assert (first * second).contains(a * b).all()
    assert (second * first).contains(a * b).all()


def test_holes_of_a_sum_or_product_that_interiors_fill():
    assert 5 in disk(2, 1) + disk(3, 0.1)
    assert 6 in disk(2, 1) * disk(3, 0.1)
    assert 0 in disk(0, 1) * circle(0, 3)
    assert 0 not in circle(0, 1) * circle(0, 3)


def test_a_sum_with_an_unbounded_region_holds_the_points_of_its_rays():
    wall = SHAPES["line"][0] & disk(0, 0.5).inverse()  # Re z = 1 and |z| >= 2
    heights = np.sqrt(3) + np.linspace(0, 6, 50)
    assert (wall + sk.srg(3j)).contains(1 + 1j * (heights - 3)).all()
    assert 1e3j in SHAPES["infinity"][0] + SHAPES["infinity"][0]


def test_infinity_times_zero_is_the_plane_in_either_order():
    far = disk(0, 1).inverse()
    for other in (sk.SRG.half_plane(0), sector(0, 1)):
        assert other * far == far * other == SHAPES["plane"][0]


def test_distance_from_a_corner_to_the_middle_of_an_arc():
    pair, large = sk.srg(2j), disk(0, 1)
    assert pair.distance(large) == large.distance(pair) == pytest.approx(1)
    assert circle(0, 1).distance(circle(1, 1)) == 0


def test_filling_a_soft_srg_keeps_what_lies_beside_its_corners():
    [cap] = pieces_of(disk(0, 1) & disk(0, 1 / 1.5).inverse() - 1)
    assert without_holes(cap).real_intervals.tolist() == [[-1, 1]]


def test_a_hole_inside_is_seen():
    assert not disk(0, 2) <= SHAPES["annulus"][0]


def test_an_unbounded_region_reaches_a_right_angle():
    assert sk.SRG.half_plane(1).phase_range() == pytest.approx((0, np.pi / 2))


def test_many_points_on_the_boundary():
    rim = np.exp(1j * np.linspace(0, np.pi, 20_001))
    assert disk(0, 1).contains(rim).all()
    assert (
        (disk(0, 1) & sk.SRG.half_plane(-0.3))
        .contains(np.exp(1j * np.linspace(1.57, 1.572, 9000)))
        .all()
    )
    assert not SHAPES["annulus"][0].contains(rim * (1 - 1e-8)).any()


def test_a_difference_keeps_what_may_not_be_true():
    data = sk.NoisyTrajectoryData(
        *sk.examples.simulate(sk.examples.lowpass(), 200, noise_sigma=0.01)
    )
    coarse, fine = sk.srg(data, tol=0.05), sk.srg(data)
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (20_000, 2)) @ [1, 1j]
    doubtful = points[coarse.contains(points) & ~fine.contains(points)]
    assert len(doubtful) > 10
    assert disk(0, 2).difference(coarse).contains(doubtful).all()
    assert 0 in disk(0, 2).difference(sk.srg(2 / z, alphas=[5]))


def test_slack_follows_the_points():
    slack, at, step = Slack(1e-6, 3e-6, 0.5), 2 + 1j, 1e-6
    assert slack.affine(-4, 1).at(1 - 4 * at) == pytest.approx(4 * slack.at(at))
    stretch = abs(1 / (at + step) - 1 / at) / step
    assert slack.inverse().at(1 / at) == pytest.approx(stretch * slack.at(at), rel=1e-4)


def test_the_second_operand_counts_as_much_as_the_first():
    both = disk(0, 1) + sk.srg(1 / (s + 1))
    assert origin_of(both).computed
    assert "soft SRG" in origin_of(both).obstacle
    assert "given model" in both.guarantee
