"""SRGs that are known exactly, and systems that have broken other norm and Nyquist codes."""

import control
import numpy as np
import pytest
import scipy.signal
from cases import OPERATORS, s, similar, z
from truth import matrix_points, responses, sampled_gains, toeplitz

import srgkit as sk

CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 400))
ORACLES = [sk.FrequencyOracle(), sk.LMIOracle()]


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("kind", ["soft", "hard"])
@pytest.mark.parametrize("gain", [1, -2.5e-7, 3e8])
def test_static_gain_is_a_point(gain, kind, oracle):
    for G in (control.tf(gain, 1), sk.DTSystem([], [], [], gain * np.eye(2)), gain):
        region = sk.srg(G, kind, oracle=oracle)
        assert gain in region
        assert region.geometry.geom_type == "Point"
        assert region.bounds == pytest.approx((gain, 0, gain, 0), abs=1e-12 * abs(gain))


def test_symmetric_matrix_lies_between_the_circles_of_its_eigenvalues():
    disk = sk.SRG.sector
    expected = disk(1, 6).difference(disk(1, 3) | disk(3, 6))
    assert sk.srg(np.diag([1, 3, 6])).hausdorff_distance(expected) < 5e-3


def test_nilpotent_matrix_is_two_disks():
    region = sk.srg([[0, 2], [0, 0]])
    points = 2.2 * np.outer(np.linspace(0, 1, 40), CIRCLE)
    outside = np.abs(np.abs(points.imag) * 1j + points.real - 1j) - 1
    np.testing.assert_allclose(region.distance(points), np.maximum(outside, 0), atol=4e-3)


@pytest.mark.parametrize("seed", range(4))
def test_matrix_matches_its_numerical_range(seed):
    """In the Klein disc, the SRG of T is the numerical range of a matrix made from T (Pates)."""
    rng = np.random.default_rng(seed)
    T = rng.normal(size=(4, 4)) + 1j * (seed % 2) * rng.normal(size=(4, 4))
    values, vectors = np.linalg.eigh(np.eye(4) + T.conj().T @ T)
    root = (vectors / np.sqrt(values)) @ vectors.conj().T
    image = root @ (T.conj().T - 1j * np.eye(4)) @ (T - 1j * np.eye(4)) @ root
    outline = np.concatenate(sk.srg(T, tol=1e-4).boundary())
    klein = (outline.conj() - 1j) * (outline - 1j) / (1 + abs(outline) ** 2)
    for turn in CIRCLE[::20]:
        support = np.linalg.eigvalsh((turn * image + (turn * image).conj().T) / 2)[-1]
        assert 0 <= (turn * klein).real.max() - support + 1e-12 < 1e-3


@pytest.mark.parametrize("oracle", ORACLES)
def test_delay_is_a_circle_and_a_disk(oracle):
    soft, hard = (sk.srg(2 / z, kind, oracle=oracle) for kind in ("soft", "hard"))
    assert soft.contains(2 * CIRCLE).all()
    assert not soft.contains(np.outer([0, 1.99, 2.01], CIRCLE)).any()
    assert hard >= sk.SRG.disk(0, 2)
    assert hard.hausdorff_distance(sk.SRG.disk(0, 2)) < 4e-3


@pytest.mark.parametrize(
    ("G", "edge", "side"),
    [(1 / (z - 1), -0.5, 1), (1 / (z + 1), 0.5, -1), (1 / s, 0, 1), (s / (s**2 + 1), 0, 1)],
)
def test_integrator_is_a_line_and_a_half_plane(G, edge, side):
    soft, hard = sk.srg(G), sk.srg(G, "hard")
    heights = 1j * np.array([0, 0.3, 1, 30, 1e4])
    assert np.inf in soft
    assert soft.contains(edge + heights).all()
    assert hard.contains(edge + side * np.array([[0], [1], [1e6]]) + heights).all()
    for step in (2e-3, 1, 1e6):
        assert not soft.contains(edge + np.array([[step], [-step]]) + heights).any()
        assert not hard.contains(edge - side * step + heights).any()


def test_integrator_on_the_lmi_oracle():
    hard = sk.srg(1 / (z - 1), "hard", oracle=sk.LMIOracle(), tol=1e-2)
    assert hard >= sk.SRG.half_plane(-0.5)
    assert not hard.contains([-0.52, -0.55 + 1j, -5]).any()


FIR = control.tf(np.ones(8) / 8, np.eye(8)[0], True)
LOWPASS = sk.examples.lowpass()
inf = np.inf

# The system, then its soft minimum and maximum gain, then its hard ones.
TROUBLE = {
    "no states": (control.ss([], [], [], 1, True), 1, 1, 1, 1),
    "zero": (control.tf(0, [1, 1]), 0, 0, 0, 0),
    "zero by cancellation": (LOWPASS - LOWPASS, 0, 0, 0, 0),
    "delay": (z**-30, 1, 1, 0, 1),
    "moving average": (FIR, 0, 1, 0, 1),
    "minimum-phase FIR": (1 + 0.5 * z**-7, 0.5, 1.5, 0.5, 1.5),
    "all-pass": ((s - 1) * (s - 2) / (s + 1) / (s + 2), 1, 1, 0, 1),
    "unstable all-pass": ((1 - 2 * z) / (z - 2), 1, 1, 1, inf),
    "integrator": (z / (z - 1), 0.5, inf, 0.5, inf),
    "poles at 1 and -1": (1 / (z**2 - 1), 0.5, inf, 0, inf),
    "oscillator": (z**2 / (z**2 - z + 1), 1 / 3, inf, 1 / 3, inf),
    "PI": (2 + 1 / s, 2, inf, 2, inf),
    "double integrator": ((s + 1) ** 2 / s**2, 1, inf, 1, inf),
    "triple integrator": (1 / (z - 1) ** 3, 1 / 8, inf, 0, inf),
    "cancelling integrators": ((1 + 5 / s) ** 2 / (1 + 0.5 / s) ** 2, 1, 100, 1, 100),
    "cancelled unstable pole": ((s - 1) / (s - 1) / (s + 1), 0, 1, 0, 1),
    "nearly cancelled unstable pole": ((s - 1 + 1e-8) / (s - 1) / (s + 1), 0, 1, 0, inf),
    "nearly cancelled resonance": ((s**2 + 2e-5 * s + 1) / (s**2 + 2e-7 * s + 1), 1, 100, 1, 100),
    "peak far from the poles": (s * (1e4 + 1e-4) / (s + 1e-4) / (s + 1e4), 0, 1, 0, 1),
    "tenfold pole": (1 / (s + 1) ** 10, 0, 1, 0, 1),
    "fast sampling": (control.c2d(control.ss((s + 2) / (s + 1)), 1e-6), 1, 2, 1, 2),
}
# These are only well determined entry by entry, which a change of coordinates would spoil.
STIFF = {
    "twelve decades": (1 / (s + 1e-6) / (s + 1e6), 0, 1, 0, 1),
    "twelve decades, repeated": (1 / (1e6 * s + 1) ** 2 + 1 / (1e-6 * s + 1) ** 2, 0, 2, 0, 2),
    "slow unstable pole": (1 / (1e6 * s - 1) + 1 / (1e-6 * s + 1), 0, 1, 0, inf),
    "faint integrator": (1e-6 / s + 1 / (1e-6 * s + 1), 0, inf, 0, inf),
    "sharp filter": (scipy.signal.dlti(*scipy.signal.butter(12, 0.01, output="zpk")), 0, 1, 0, 1),
}


def check_gains(G, expected):
    scale = max(gain for gain in (*expected, 1e-3) if gain < inf)
    for operator, least, most in zip(OPERATORS, expected[::2], expected[1::2], strict=True):
        T = operator(G)
        assert T.min_gain() == pytest.approx(least, abs=2e-6 * scale)
        assert T.max_gain() == pytest.approx(most, abs=2e-6 * scale)
        region = T.srg()
        assert least - 5e-3 * scale <= region.min_gain() <= least + 1e-6 * scale
        assert most - 1e-6 * scale <= region.max_gain() <= most + 5e-3 * scale


@pytest.mark.parametrize("name", [*TROUBLE, *STIFF])
def test_troublesome_system(name):
    G, *expected = {**TROUBLE, **STIFF}[name]
    check_gains(G, expected)


@pytest.mark.parametrize("name", list(TROUBLE)[2:])
@pytest.mark.parametrize("seed", range(3))
def test_troublesome_system_in_other_coordinates(name, seed):
    G, *expected = TROUBLE[name]
    check_gains(similar(G, np.random.default_rng(seed)), expected)


@pytest.mark.parametrize("nudge", [-2e-16, 0, 2e-16])
@pytest.mark.parametrize("discrete", [False, True])
def test_round_off_may_put_a_marginal_pole_on_either_side(nudge, discrete):
    A = np.diag([discrete + nudge, -0.5])
    G = (sk.DTSystem if discrete else sk.CTSystem)(A, [1, 1], [1, 1], 0)
    exact = type(G)(np.diag([discrete, -0.5]), [1, 1], [1, 1], 0)
    for kind, operator in zip(("soft", "hard"), OPERATORS, strict=True):
        assert operator(G).max_gain() == inf
        assert sk.srg(G, kind).isclose(sk.srg(exact, kind))


def test_hidden_modes_change_neither_srg():
    rng, G = np.random.default_rng(0), sk.examples.lowpass()
    A = scipy.linalg.block_diag(G.A, 1.3, 1, 0.2)
    larger = sk.DTSystem(A, [1, 0, 1, 0, 0], [0.29, 0.07, 0, 1, 1], G.D)
    for system in (larger, similar(larger, rng)):
        for kind in ("soft", "hard"):
            assert sk.srg(system, kind).isclose(sk.srg(G, kind))


def test_hopeless_polynomials_widen_and_warn():
    G = control.tf(*scipy.signal.butter(12, 0.01), True)
    with pytest.warns(sk.SRGWarning, match="badly conditioned"):
        assert sk.ExtendedOperator(G).max_gain() == inf


def test_lightly_damped_defective_model_holds_its_peak():
    G = sk.DTSystem(control.tf([1e-4], [1, -2 * 0.999 * np.cos(1), 0.999**2], True) ** 2)
    samples = responses(G)
    assert sk.srg(G).contains(matrix_points(samples, np.random.default_rng(0))).all()
    assert sk.ExtendedOperator(G).max_gain() == pytest.approx(abs(samples).max(), rel=1e-3)


@pytest.mark.parametrize("horizon", [1, 2, 7, 30])
@pytest.mark.parametrize("oracle", ORACLES)
def test_finite_horizon_is_the_toeplitz_matrix(horizon, oracle):
    G, alphas = sk.examples.unstable_mimo(), np.array([-3, 0, 0.4, 5])
    least, most = sampled_gains(toeplitz(G, horizon)[None], alphas)
    for source in (G, sk.TrajectoryData(*sk.examples.simulate(G))):
        T = sk.TruncatedOperator(source, horizon, oracle)
        np.testing.assert_allclose(T.max_gain(alphas), most, atol=1e-6)
        np.testing.assert_allclose(T.min_gain(alphas), least, atol=1e-5)
        points = matrix_points(toeplitz(G, horizon)[None].repeat(9, 0), np.random.default_rng(0))
        assert T.srg().distance(points).max() < 1e-12


@pytest.mark.parametrize("pole", [1e-3, 0])
def test_slow_pole_behind_slow_zeros_is_not_taken_for_hidden(pole):
    G = scipy.signal.ZerosPolesGain([-1e-3, -1e-3], [pole, -1e4, -1e4], 1)
    assert sk.TruncatedOperator(G).max_gain() == inf


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [([1j, -1j, 3], [-1, -2, -5]), ([2, -3, 0.1], [-1 + 1j, -1 - 1j, -4, -9]), ([], [-1])],
)
def test_zeros_and_poles_are_realised_exactly(zeros, poles):
    model = sk.CTSystem(scipy.signal.ZerosPolesGain(zeros, poles, 7))
    assert model(0.5j) == pytest.approx(control.zpk(zeros, poles, 7)(0.5j))


def test_a_trace_of_an_unstable_mode_counts_in_a_finite_horizon():
    G = similar(sk.DTSystem(np.diag([0.5, 2]), [1, 1e-12], [1, 1], 0), np.random.default_rng(0))
    assert sk.TruncatedOperator(G, 60).max_gain() >= np.linalg.norm(toeplitz(G, 60), 2) > 1e5
