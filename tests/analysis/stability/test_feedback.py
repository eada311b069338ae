"""Certificates, against closed-loop poles, the classical criteria and simulation."""

import control
import numpy as np
import pytest
from cases import disk, noisy_record, random_system, s, z
from seeds import seeds
from truth import closed_loop_is_stable, is_stable, responses

import srgkit as sk
from srgkit.dynamics.curve import Curve

sector, LOWPASS = sk.SRG.sector, sk.examples.lowpass()


def random_loop(rng):
    options = {"channels": int(rng.integers(1, 3)), "discrete": bool(rng.random() < 0.5)}
    P = random_system(rng, damping=(-1.5, 0), gain=10 ** rng.uniform(-1.5, 0.5), **options)
    C = random_system(rng, damping=(-1, 0), stable=True, gain=10 ** rng.uniform(-2, 0), **options)
    # A static part gives unstable plants a chance.
    return P, type(C)(C.A, C.B, C.C, C.D + np.eye(C.ninputs) * rng.normal() * (rng.random() < 0.6))


def peak(G):
    return np.linalg.norm(responses(G), 2, axis=(1, 2)).max()


@seeds(3, 50)
def test_a_linear_loop_is_certified_exactly_if_it_is_stable(seed):
    verdicts = set()
    for rng in map(np.random.default_rng, range(20 * seed, 20 * seed + 20)):
        P, C = random_loop(rng)
        margin, loop = sk.feedback_margin(P, C), control.feedback(P, C)
        verdicts.add(margin.certified)
        assert margin.certified == is_stable(loop.A, P.dt)
        if margin:
            assert 1 <= margin.gain_bound / peak(loop) <= 1.02
    assert verdicts == {True, False}


@seeds(6, 40)
def test_static_gain_verdict_is_nyquists(seed):
    rng = np.random.default_rng(seed)
    P = random_system(rng, channels=1, damping=(-2.5, 0), gain=10 ** rng.uniform(-4, 4))
    intervals, size = sk.certified_gains(P), peak(P)
    ends = [end for end in np.ravel(intervals) if 1e-6 < abs(end) * size < 1e6]
    near_ends = np.outer(ends, [0.99, 1.01]).ravel()
    for gain in [*rng.normal(size=4) * 10 ** rng.uniform(-1, 3, 4) / size, *near_ends]:
        stable = closed_loop_is_stable(P, gain)
        assert sk.feedback_margin(P, gain).certified == stable
        assert any(low < gain < high for low, high in intervals) == stable


@pytest.mark.parametrize(
    ("P", "low", "high"),
    [
        (1 / (s + 1) ** 3, -1, 8),
        (1 / (s * (s + 1) * (s + 2)), 0, 6),
        (1 / (z - 1), 0, 2),
        (1 / (z - 1.5), 0.5, 2.5),
        (1 / ((s - 1) * (s + 2) * (s + 3)), 6, 10),
    ],
)
def test_certified_gains(P, low, high):
    [found] = sk.certified_gains(P)
    assert found == pytest.approx((low, high), rel=3e-3, abs=1e-5)
    for gain, certified in ((high * 0.9999, True), (high * 1.0001, False), (low - 1e-4, False)):
        assert sk.feedback_margin(P, gain).certified == certified


@seeds(16, 60)
def test_sector_verdict_is_the_circle_criterions(seed):
    rng = np.random.default_rng(seed)
    P = random_system(rng, channels=1, damping=(-1.5, 0))
    center, radius = rng.normal() * 3 / peak(P), rng.uniform(0.05, 1.5) / peak(P)
    clearance = np.abs(1 / responses(P)[:, 0, 0] + center).min() - radius
    margin = sk.feedback_margin(P, disk(center, radius))
    assert margin.certified == (closed_loop_is_stable(P, center) and clearance > 0)
    if margin.certified:
        assert clearance * 0.995 <= margin.distance <= clearance


def test_saturated_loop_is_certified_from_noisy_data_and_obeys_the_bound():
    G = sk.examples.lowpass()
    margin = sk.feedback_margin(noisy_record(G, 0.01, 200), sector(0, 2))
    assert margin.certified
    assert "well-posed" in margin.summary()
    assert sk.feedback_margin(G, sector(0, 2)).gain_bound < margin.gain_bound < 3

    def output(reference):
        x, y = np.zeros(2), []
        for r in reference:
            free = G.C[0] @ x + 0.1 * r  # y = free - 0.1 * 2 sat(y)
            y.append(free / 1.2 if abs(free) <= 1.2 else free - 0.2 * np.sign(free))
            x = G.A @ x + G.B[:, 0] * (r - 2 * np.clip(y[-1], -1, 1))
        return np.array(y)

    rng, worst = np.random.default_rng(0), 0
    for omega in np.linspace(0.1, 3, 30):
        r = rng.uniform(0.2, 4) * np.sin(omega * np.arange(200))
        other = rng.normal(size=200) * (omega > 2)
        ratios = np.cumsum((output(r + other) - output(other)) ** 2)[1:] / np.cumsum(r**2)[1:]
        worst = max(worst, np.sqrt(ratios.max()))
    assert margin.gain_bound / 4 < worst <= margin.gain_bound


def test_unstable_plant_from_noisy_data():
    data = noisy_record(sk.examples.unstable_mimo(), 0.01)
    assert sk.feedback_margin(data, -0.3).certified
    assert not sk.feedback_margin(data, 0.01).certified
    [(low, high)], [(true_low, true_high)] = map(
        sk.certified_gains, (data, sk.examples.unstable_mimo())
    )
    assert true_low < low < -0.3 < high < true_high


UNSTABLE, OMEGA = 0.1 / (z - 2), np.linspace(0, 3, 50)


@pytest.mark.parametrize(
    ("region", "reason"),
    [
        (lambda: sk.srg(UNSTABLE), "soft SRG"),
        (lambda: sk.ExtendedOperator(UNSTABLE), "soft SRG"),
        (lambda: (2 * sk.srg(UNSTABLE) + disk(0, 0.01)).hull() | disk(0, 0.1), "soft SRG"),
        (lambda: sk.srg(z / (z + 1e-3) * 10 + 100 / z).inverse(), "soft SRG"),
        (lambda: sk.TruncatedOperator(UNSTABLE, 2), "finite horizon"),
        (lambda: -sk.TruncatedOperator(UNSTABLE, 2).srg(), "finite horizon"),
        (lambda: control.frd(UNSTABLE, OMEGA), "measured frequencies"),
        (lambda: sk.frequency_srg(UNSTABLE, 1), "measured frequencies"),
        (lambda: sk.srg(0.1 / z, "hard").inner, "inner region"),
        (lambda: sk.srg(0.1 / z, "hard").difference(disk(0, 0.05)), "set difference"),
        (lambda: UNSTABLE * (z - 2) / z, "hidden mode"),
        (lambda: sk.srg(UNSTABLE * (z - 2) / z), "hidden mode"),
        (lambda: sk.DTSystem(np.diag([0.5, 1]), [0.1, 0], [1, 1], 0), "hidden mode"),
        (lambda: control.combine_tf([[UNSTABLE * (z - 2) / z, 0 * z], [0 * z, 0.1 / z]]), "hidden"),
        (lambda: disk(0, 1) & disk(5, 1), "empty"),
        (lambda: control.tf(-2, 1, True), "well-posed"),
    ],
)
def test_what_can_never_certify(region, reason):
    for margin in (sk.feedback_margin(region(), 0.5), sk.feedback_margin(0.5, region())):
        assert (margin.certified, margin.distance, margin.gain_bound) == (False, 0, np.inf)
        assert reason in margin.reason
        assert "not certified" in margin.summary()
        assert "unstable pole" not in margin.summary()


def test_soft_srg_of_a_stable_plant_is_filled_in():
    assert not sk.feedback_margin(sk.srg(2 / z), 1).certified  # -1 lies in its hole
    assert sk.feedback_margin(sk.srg(2 / z), 0.4).gain_bound == pytest.approx(10, rel=1e-2)
    assert sk.feedback_margin(sk.ExtendedOperator(1 / (s + 1) ** 3), 7.9).certified


def test_cancellation_across_the_loop_is_not_certified():
    margin = sk.feedback_margin(s / (s + 1), 1 / s)
    assert not margin
    assert "hidden mode at s = 0" in margin.reason
    assert (
        "both regions hold infinity"
        in sk.feedback_margin(sk.srg(s / (s + 1), "hard"), sk.srg(1 / s, "hard")).reason
    )
    assert sk.feedback_margin(1 / (s + 1) * (1 + 1 / s) * (s + 2) / (s + 3), 1)


def test_a_pinned_edge_does_not_certify_absurd_gains():
    P = 1 / ((s + 1) * (1e-10 * s + 1) ** 2)  # unstable above a gain of 2e10
    assert sk.feedback_margin(sk.srg(P, "hard"), 1e6)
    assert not sk.feedback_margin(sk.srg(P, "hard"), 1e11)


def test_regions_given_by_hand():
    assert sk.feedback_margin(disk(0, 0.5), disk(0, 1)).gain_bound == pytest.approx(1)
    assert sk.feedback_margin(sector(0, 2), sk.SRG.half_plane()).gain_bound == pytest.approx(2)
    assert not sk.feedback_margin(disk(0, 1), disk(0, 1))
    assert sk.feedback_margin(0, 5).gain_bound == 0
    margin = sk.feedback_margin(sector(1, 2), sector(1, 3))
    assert margin.closest_points == pytest.approx((0.5, -1))


def test_non_square_loop():
    P, C = control.combine_tf([[0.3 / (s + 1), 0.4 / (s + 1)]]), control.ss([], [], [], [[1], [0]])
    bound = sk.feedback_margin(P, C, pad=True).gain_bound
    assert peak(control.feedback(sk.CTSystem(P), C)) <= bound <= 1.01
    assert sk.feedback_margin(sk.TruncatedOperator(P, pad=True), C, pad=True)
    with pytest.raises(ValueError, match="do not fit"):
        sk.feedback_margin(P, P, pad=True)


@pytest.mark.parametrize(
    ("plant", "controller", "message"),
    [
        (1 / (s + 1), 1 / z, "timebase"),
        (sk.srg(1 / (s + 1), "hard") + 1, sk.srg(1 / z, "hard"), "timebase"),
        (control.tf(1, [1, 0], 0.1), control.tf(1, [1, 0], 0.2), "dt=0.1 and dt=0.2"),
        (sk.examples.unstable_mimo(), 1 / z, "do not fit"),
        (sk.srg(sk.examples.unstable_mimo(), "hard"), np.eye(3), "do not fit"),
    ],
)
def test_parts_that_cannot_be_connected(plant, controller, message):
    with pytest.raises(ValueError, match=message):
        sk.feedback_margin(plant, controller)


@pytest.mark.parametrize(
    ("entries", "gain"),
    [
        ([[1e8 / (s + 1e8) / (s - 1), 1 / (s - 1 - 1e-6)], [0 * s, 1 / (s + 1)]], 3),
        ([[1 / (s - 1), 1 / (s - 1)], [0 * s, 1e-12 / (s - 1)]], 2),
    ],
)
def test_unstable_poles_of_different_entries_are_not_merged_lightly(entries, gain):
    assert not sk.feedback_margin(control.combine_tf(entries), gain)


def test_a_controller_at_a_fixed_setpoint_is_not_taken_for_the_plant():
    G, C = control.c2d(2 / (s + 1) / (0.3 * s + 1), 0.1), control.tf([1.1, -1], [1, -1], 0.1)
    noise = 0.05 * np.random.default_rng(0).normal(size=2000)
    u = control.forced_response(control.feedback(C, G), U=-noise).outputs
    data = sk.NoisyTrajectoryData(u, control.forced_response(G, U=u).outputs + noise)
    with pytest.warns(sk.SRGWarning, match="fixed setpoint"):
        assert "contradicts" in sk.feedback_margin(data, -5).reason


def test_a_dead_time_in_a_record_is_not_overlooked():
    u, noise = np.random.default_rng(0).normal(size=(2, 2000))
    data = sk.NoisyTrajectoryData(u[30:], u[:-30] + 0.02 * noise[30:])
    assert not sk.feedback_margin(data, 2)


def test_a_hull_stands_for_a_decentralised_controller():
    blocks = sk.srg([0.1 / z, 0.2 * z / (z - 0.1)], "hard")
    assert sk.feedback_margin(np.array([[1, 1], [0, 1]]), blocks[0].hull(blocks[1]))


def test_a_sector_needs_a_plant_whose_region_certifies():
    hiding = sk.delay(0) / (s - 1) * ((s - 1) / (s + 1))
    for plant in (hiding, control.frd(1 / (s + 1), OMEGA), UNSTABLE * (z - 2) / z):
        assert not sk.feedback_margin(plant, sector(0.1, 0.2))


def test_wrong_poles_are_caught_by_the_audit_of_a_loop(monkeypatch):
    monkeypatch.setattr(Curve, "unstable_poles", 0)
    for plant in (1 / (s - 2), 1 / (z - 3), sk.delay(2, True) / (z - 3)):
        assert "audit" in sk.feedback_margin(plant, 1).reason
        assert "audit" in sk.loop_margins(plant).reason
    assert "audit" in sk.feedback_margin(1 / (s - 2), sector(0.9, 1.1)).reason


@pytest.mark.parametrize(
    "source", [1 / (s + 1), sk.delay(1) / (s + 1), np.diag([1.0, -2]), noisy_record(LOWPASS, 0.01)]
)
def test_wrong_gains_are_caught_by_the_audit_of_a_region(source):
    class Hopeful(sk.FrequencyOracle):
        def max_gain(self, dynamics, alphas, hard):
            return super().max_gain(dynamics, alphas, hard) / 2

    with pytest.warns(sk.SRGWarning, match="leave out the true point"):
        region = sk.ExtendedOperator(source, Hopeful()).srg(alphas=[0])
    assert 1e9j in region


def test_a_record_has_no_inner_region():
    assert sk.srg(noisy_record(LOWPASS, 0.01)).inner is None
