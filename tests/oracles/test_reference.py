"""Gains against values computed by other software."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, named_system
from truth import matrix_points, responses

import srgkit as sk

REFERENCE = Path(__file__).parents[1] / "reference"
GAINS = json.loads((REFERENCE / "gains.json").read_text())
ROBUST = json.loads((REFERENCE / "robust_gains.json").read_text())


def column(rows, key):
    return np.array([float(row[key]) for row in rows])


def check_rows(source, oracle, rows, tolerance, slip):
    """Each gain is within `tolerance`, and unsound by no more than the reference's `slip`."""
    alphas = column(rows, "alpha")
    for name, operator in (("extended", sk.ExtendedOperator), ("truncated", sk.TruncatedOperator)):
        T = operator(source, oracle=oracle)
        for side, gains, key in ((1, T.max_gain(alphas), "max"), (-1, T.min_gain(alphas), "min")):
            expected = column(rows, f"{name}_{key}_gain")
            assert (np.isinf(gains) == np.isinf(expected)).all()
            excess = side * (np.nan_to_num(gains) - np.nan_to_num(expected))
            assert (excess <= tolerance).all()
            assert (excess >= -slip).all()


def row_scales(rows):
    most = column(rows, "extended_max_gain")
    return np.where(np.isinf(most), column(rows, "extended_min_gain"), most)


@pytest.mark.parametrize("name", GAINS)
def test_frequency_oracle(name):
    scales = row_scales(GAINS[name])
    check_rows(named_system(name), None, GAINS[name], 1e-6 * scales, 1e-7 * scales)


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("from_data", [False, True])
@pytest.mark.parametrize(("oracle", "tolerance"), [(None, 1e-6), (sk.LMIOracle(), 1e-3)])
def test_examples(name, from_data, oracle, tolerance):
    G = named_system(name)
    source = sk.TrajectoryData(*sk.examples.simulate(G), lag=2) if from_data else G
    check_rows(source, oracle, GAINS[name], tolerance, 1e-7 * row_scales(GAINS[name]))


@pytest.mark.parametrize("name", ["compleib_REA2", "compleib_AC1", "compleib_HE2"])
def test_lmi_oracle_in_continuous_time(name):
    scales = row_scales(GAINS[name])
    check_rows(named_system(name), sk.LMIOracle(), GAINS[name], 1e-3 * (1 + scales), 1e-7 * scales)


@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize(
    ("oracle", "multiplier"),
    [
        (sk.FrequencyOracle(), "per_frequency"),
        (sk.FrequencyOracle("constant"), "constant"),
        (sk.LMIOracle(), "constant"),
    ],
)
def test_robust_gains(name, oracle, multiplier):
    entry = ROBUST[name]
    u, y = np.split(np.loadtxt(REFERENCE / entry["file"], delimiter=",", skiprows=1).T, 2)
    data = sk.NoisyTrajectoryData(u, y, entry["lag"], sk.BoundedNoise(entry["bound"]))
    rows = [row for row in entry["gains"] if row["multiplier"] == multiplier]
    check_rows(data, oracle, rows, 1e-3, 1e-4 * (1 + abs(column(rows, "alpha"))))


@pytest.mark.parametrize("name", [name for name in GAINS if name not in EXAMPLES])
def test_benchmark_regions_hold_sampled_points(name):
    G, rng = named_system(name), np.random.default_rng(0)
    poles = G.poles()
    peaks = rng.choice(poles[abs(poles) > 1e-9], 150)
    omega = abs(peaks.imag) + abs(peaks.real) * rng.normal(size=150)
    points = matrix_points(responses(G, 1j * np.append(omega, np.geomspace(1e-2, 1e4, 50))), rng)
    soft, hard = sk.srg(G), sk.srg(G, "hard")
    assert soft.contains(points).all()
    assert hard.contains(points).all()
    assert hard.is_bounded == (GAINS[name][0]["truncated_max_gain"] != "inf")
    for row in GAINS[name]:
        assert (row["alpha"] in hard) == (row["truncated_min_gain"] == 0)
    assert len(sk.srg_plot([soft, hard]).lines) == 2
