"""The static gains that are certified, against closed forms and closed-loop poles."""

import control
import exact
import numpy as np
import pytest
from cases import noisy_record, random_system, s, similar, z
from truth import closed_loop_is_stable

import srgkit as sk
from srgkit.analysis.margins import root_locus

inf = np.inf
SERVO = (s + 1) / (s**2 * (s / 10 + 1))
WINDOWS = control.zpk([-0.02, -0.05, -5, -10], [5e-4, -1e-4, -0.01, -0.2, -1, -100, -100], 0.002)


def holds(intervals, gain):
    return any(low < gain < high for low, high in intervals)


def finite_ends(intervals):
    return [end for end in np.ravel(intervals) if 0 < abs(end) < inf]


def check(found, expected, rtol=1e-3):
    """The ends are right to `rtol`, exact at 0 and infinity, and never on the wrong side."""
    found, expected = np.reshape(found, (-1, 2)), np.reshape(expected, (-1, 2)).astype(float)
    np.testing.assert_allclose(found, expected, rtol=rtol)
    finite = np.isfinite(expected)
    outward = ([-1, 1] * (np.where(finite, found, 0) - np.where(finite, expected, 0)))[finite]
    assert (outward <= 1e-9 * np.abs(expected[finite])).all()


@pytest.mark.parametrize(
    ("P", "expected"),
    [
        (1 / (s + 1) ** 3, [(-1, 8)]),
        (1e-9 / (s + 1) ** 3, [(-1e9, 8e9)]),
        (1 / (s * (s + 1) * (s + 2)), [(0, 6)]),
        (-1 / (s * (s + 1) * (s + 2)), [(-6, 0)]),
        (1 / ((s - 1) * (s + 2) * (s + 3)), [(6, 10)]),
        (1 / (z - 1), [(0, 2)]),
        (1 / (z - 1.5), [(0.5, 2.5)]),
        (z / (z - 1), [(-inf, -2), (0, inf)]),
        (10 / (s * (0.1 * s + 1)), [(0, inf)]),
        (1 / (s**2 + 0.002 * s + 1), [(-1, inf)]),
        (s / (s + 1) ** 2, [(-2, inf)]),
        (s / (s**2 + 1), [(0, inf)]),
        ((s + 2) / (s + 1), [(-inf, -1), (-0.5, inf)]),
        (SERVO, [(0, inf)]),
        (control.ss(SERVO), [(0, inf)]),
        (similar(SERVO, np.random.default_rng(0)), [(0, inf)]),
        (similar(1 / (s + 1) ** 2, np.random.default_rng(0)), [(-1, inf)]),
        (1 / s**2, []),
        (control.tf(2, 1), [(-inf, -0.5), (-0.5, inf)]),
        (control.tf(0, [1, 1]), [(-inf, inf)]),
        (control.append(control.ss(1 / (s + 1) ** 3), control.ss(1 / (s - 1))), [(1, 8)]),
        (sk.TruncatedOperator(1 / (s + 1) ** 3), [(-1, 8)]),
        (sk.TrajectoryData(*sk.examples.simulate(1 / (z - 1.5), 30)), [(0.5, 2.5)]),
        (sk.SRG.sector(1, 2), [(-inf, -1), (-0.5, inf)]),
        (sk.delay(1), [(-1, 1)]),
        (1 / s * sk.delay(1), [(0, np.pi / 2)]),
        (z**-200, [(-1, 1)]),
    ],
)
def test_known_intervals(P, expected):
    check(sk.certified_gains(P), expected)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_ends_are_as_fine_as_asked(tol):
    check(sk.certified_gains(1 / (s + 1) ** 3, tol=tol), [(-1, 8)], tol)
    tol = max(tol, 1e-4)
    check(sk.certified_gains(1 / s * sk.delay(1), tol=tol), [(0, np.pi / 2)], tol)


def test_windows_decades_apart():
    first, second = sk.certified_gains(WINDOWS)
    assert first == pytest.approx((179.41, 22798), rel=1e-3)
    pair = exact.in_half_plane(WINDOWS)
    verdicts = [exact.is_stabilised(pair, end * step) for end in second for step in (0.999, 1.001)]
    assert verdicts == [False, True, True, False]


@pytest.mark.parametrize("channels", [1, 2])
def test_a_thin_unstable_window_splits_an_interval(channels):
    """By Routh, the loop is unstable where (k - 1.5)^2 <= 1e-6."""
    P = control.ss((s**2 + s + 6) / (s**3 + 1.5 * s**2 + 1.5 * s + 1e-6))
    P = P if channels == 1 else control.append(P, control.ss(1 / (s + 1)))
    (_, below), (above, end) = sk.certified_gains(P)
    assert (below, above, end) == pytest.approx((1.499, 1.501, inf), rel=1e-4)


def test_a_thin_window_behind_a_feedthrough():
    P = (s**2 + s + 6) / (s**3 + 1.5 * s**2 + 1.5 * s + 1e-6) + 0.1
    ends = np.array([1.499, 1.501])
    np.testing.assert_allclose(np.ravel(sk.certified_gains(P))[-3:-1], ends / (1 - ends / 10), 1e-4)


def test_a_loop_that_only_touches_the_boundary_is_split_there():
    intervals = sk.certified_gains((s**2 + s + 6) / (s**3 + 1.5 * s**2 + 1.5 * s))
    assert not holds(intervals, 1.5)
    np.testing.assert_allclose(intervals, [(0, 1.5), (1.5, inf)], rtol=1e-3)


def test_ends_are_found_without_the_eigenvalues_too(monkeypatch):
    monkeypatch.setattr(root_locus, "_critical_gains", lambda *_: np.empty(0))
    check(sk.certified_gains(1 / (s + 1) ** 3), [(-1, 8)])


@pytest.mark.parametrize("seed", range(24))
def test_models_match_their_closed_loop_poles(seed):
    rng = np.random.default_rng(seed)
    P = random_system(rng, channels=1 + seed % 3, damping=(-3, 0))
    if seed >= 21:
        more = [random_system(rng, P.ninputs, bool(P.dt), stable=True) for _ in range(14)]
        P = sum(more[1:], more[0])
    intervals = sk.certified_gains(P)
    near_ends = np.outer(finite_ends(intervals), [0.999, 1.001]).ravel()
    for gain in [*np.outer([-1, 1], np.geomspace(1e-5, 1e5, 50)).ravel(), *near_ends]:
        assert holds(intervals, gain) == closed_loop_is_stable(P, gain)


@pytest.mark.filterwarnings("ignore:The model is so badly conditioned")
@pytest.mark.parametrize("seed", range(16))
def test_stiff_models_match_rouths_test(seed):
    P = exact.hard_loop(np.random.default_rng(seed), discrete=bool(seed % 2))
    pair, intervals = exact.in_half_plane(P), sk.certified_gains(P)
    for gain in np.outer([-1, 1], 1.3 * 10.0 ** np.arange(-5, 9)).ravel():
        assert holds(intervals, gain) == exact.is_stabilised(pair, gain)
    for end in finite_ends(intervals):
        inside = end * (1 + 1e-9 * (1 if holds(intervals, end * (1 + 1e-9)) else -1))
        assert exact.is_stabilised(pair, inside)


def test_two_integrators_and_a_delay_start_at_zero():
    [(low, high)] = sk.certified_gains((s + 0.1) / s**2 * sk.delay(1))
    assert (low, high) == (0, pytest.approx(1.5008, rel=1e-3))


def test_a_low_end_is_not_taken_for_zero():
    [(low, _)] = sk.certified_gains(1 / (s - 1e-4) * sk.delay(1))
    assert 1e-4 <= low < 1.002e-4


def test_the_end_of_a_search_is_called_one():
    with pytest.warns(sk.SRGWarning, match="no gain margin"):
        [(_, high)] = sk.certified_gains(1 / (s + 1) * (1 + 0.5 * sk.delay(1)))
    assert high > 100


def test_a_record_certifies_less_than_its_plant():
    plant = sk.examples.unstable_mimo()
    [(low, high)], [(true_low, true_high)] = map(
        sk.certified_gains, (noisy_record(plant, 0.01), plant)
    )
    assert true_low < low < -0.3 < high < true_high


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (lambda: sk.srg(1 + 0.1 / z, "hard") & sk.srg(1.5 + 0.1 / z, "hard"), "empty"),
        (lambda: sk.srg(1 / (s + 1), "hard") * sk.srg(0.5 / z, "hard"), "timebase"),
        (lambda: (s - 1) / (s - 1) / (s + 1), "hidden mode"),
        (lambda: sk.ExtendedOperator(1 / (s - 1)), "soft SRG"),
        (lambda: sk.TruncatedOperator(1 / z, 5), "finite horizon"),
        (lambda: control.frd([1, 1j], [1, 2]), "measured frequencies"),
        (lambda: sk.examples.unstable_mimo()[0, :], "square"),
    ],
)
def test_what_certifies_nothing_is_refused(plant, message):
    with pytest.raises(ValueError, match=message):
        sk.certified_gains(plant())


def test_padding():
    check(sk.certified_gains(control.ss(1, [[1, 1]], 1, 0), pad=True), [(1, inf)])
