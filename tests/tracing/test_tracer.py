"""The tracer, on an oracle whose SRG is known exactly."""

import control
import numpy as np
import pytest
from cases import disk, s

import srgkit as sk
from srgkit.oracles.base import MAX, MIN, Answer
from srgkit.regions import origin_of
from srgkit.tracing.bounds import Bounds

RING = np.exp(1j * np.linspace(0, np.pi, 2001))


class Exact(sk.GainOracle):
    """The gains of a normal operator with the given eigenvalues, and no touching points."""

    def __init__(self, points):
        self.points = np.asarray(points)

    def max_gain(self, dynamics, alphas, hard):
        return np.abs(self.points - alphas[:, None]).max(axis=1) * (1 + 1e-15)

    def min_gain(self, dynamics, alphas, hard):
        return np.abs(self.points - alphas[:, None]).min(axis=1) * (1 - 1e-15)


def add(found, alphas, sides, gains, snap=None):
    alphas, sides, gains = map(np.array, (alphas, sides, gains))
    found.add(alphas, sides, 0 * gains, Answer(gains, None, None), snap)


def test_bounds_become_cuts_unchanged():
    add(found := Bounds(0.0, 1.0), [1.0, 1.0], [MAX, MIN], [2.0, 0.5])
    assert (found.outer.discs.tolist(), found.outer.holes.tolist()) == ([[-1, 3]], [[0.5, 1.5]])


def test_round_off_does_not_lose_a_thin_region():
    add(found := Bounds(0.0, 1.0), [0.0, 0.0], [MAX, MIN], [1 - 1e-15, 1 + 1e-15])
    assert found.outer.covers(RING).all()
    with pytest.raises(ValueError, match="contradict"):
        add(found, [0.0], [MAX], [0.99])


@pytest.mark.parametrize(("excess", "left"), [(5e-10, 0), (2e-9, -2e-9)])
def test_only_an_edge_proved_near_zero_is_pinned(excess, left):
    add(found := Bounds(0.0, 1.0), [1.0], [MAX], [1 + excess], snap=1e-9)
    assert found.outer.left == pytest.approx(left, rel=1e-6, abs=0)
    assert found.is_pinned == (left == 0)


def test_a_pinned_edge_is_remembered():
    assert not origin_of(sk.srg(1 / (s + 1), "hard")).pinned  # its edge is proved
    lag = sk.srg(sk.block([[1 / (s + 1), 1e-11 / (s + 1)], [0, 1 / (s + 1)]]), "hard")
    assert lag.output_passivity_index() == -np.inf
    assert origin_of(lag).pinned
    assert origin_of(disk(0, 1) + lag).pinned


@pytest.mark.parametrize("options", [{"tol": 1e-2}, {"alphas": [-1, 0, 2]}])
@pytest.mark.parametrize("has_points", [True, False])
@pytest.mark.parametrize("name", ["ellipse", "arch"])
def test_the_error_bounds_the_distance_from_the_truth(name, has_points, options):
    ring = RING[::40]
    points = (
        0.3 + ring.real + 0.5j * ring.imag + 1j if name == "ellipse" else ring + 0.5j * ring.imag
    )
    region = sk.srg(np.diag(points), oracle=None if has_points else Exact(points), **options)
    truth = sk.SRG.hull(sk.srg([complex(point) for point in points]))
    assert region.contains(points).all()
    assert region.hausdorff_distance(truth) <= region.error


def test_a_small_hole_is_found_or_within_the_error():
    region = sk.srg(np.diag([-1, 0.3, 0.4, 1]))
    assert region.distance(0.35) >= 0.0499 - region.error > 0.04


def test_the_inner_region_leaves_out_the_stabilising_gains():
    region = sk.srg(1 / (s + 1) ** 3, "hard")  # -1 / k lies outside for k up to 8
    assert region.inner.contains([-0.1, 0.99, -0.126, 1.001]).tolist() == [1, 1, 0, 0]
    # Where the curve grazes the axis, which points are sampled depends on round-off.
    assert max(map(region.inner.distance, np.linspace(-0.125, -0.1, 26))) <= region.error


def test_no_edge_is_pinned_across_a_true_point():
    plant = control.tf([1], np.poly([-1e-10, -1, -1]))
    assert plant(1j) in sk.srg(plant, "hard")
