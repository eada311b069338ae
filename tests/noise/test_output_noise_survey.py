"""The default analysis of simulated and of measured laboratory records.

Run this file with ``-m slow -s`` for the figures of docs/validation.md.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import rigs
from truth import matrix_points, outside_file

import srgkit as sk

DRAWS = 50
EXCESS = {"drifting": 0.08, "column": 0.08}


class Outcome(NamedTuple):
    certified: bool
    holds: bool
    falsely_certified: bool
    excess: float
    seconds: float


def judge(family, seed):
    rig = rigs.make(family, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sk.SRGWarning)
        start = time.process_time()
        data = sk.NoisyTrajectoryData(rig.u, rig.y, dt=1, reference=rig.reference).detrend()
        certified = sk.feedback_margin(data, rig.controller).certified
        seconds = time.process_time() - start
        unstable = sk.feedback_margin(data, 1.05 * rig.critical * rig.controller).certified
        region = sk.srg(data, "hard")
    points = matrix_points(rig.response, np.random.default_rng(0))
    peak = np.linalg.norm(rig.response, 2, axis=(1, 2)).max()
    excess = np.nan if family == "servo" else region.max_gain() / peak - 1
    return Outcome(certified, bool(np.all(region.contains(points))), unstable, excess, seconds)


@pytest.mark.parametrize("family", rigs.FAMILIES)
def test_a_draw_of_each_rig(family):
    outcome = judge(family, 1)
    assert outcome.certified
    assert outcome.holds
    assert not outcome.falsely_certified
    assert family == "servo" or 0 <= outcome.excess < EXCESS.get(family, 0.02)


@pytest.mark.slow
def test_survey_of_rigs():
    table = {}
    for family in rigs.FAMILIES:
        draws = table[family] = pd.DataFrame([judge(family, seed) for seed in range(DRAWS)])
        print(
            f"\n{family}: certified {draws.certified.sum()}, holds {draws.holds.sum()}, false "
            f"{draws.falsely_certified.sum()}, excess {draws.excess.quantile(0.5):.2%}, "
            f"{draws.seconds.median():.2f} s",
            flush=True,
        )
    for family, draws in table.items():
        assert draws.certified.mean() >= 0.85
        assert family == "servo" or draws.excess.median() <= EXCESS.get(family, 0.02)
    draws = pd.concat(table)
    assert draws.certified.mean() >= 0.95
    assert draws.holds.mean() >= 0.95
    assert draws.falsely_certified.mean() < 0.01


def measured(name):
    if name == "fsm":
        signals = (np.load(outside_file(f"data/records/fsm_{x}.npy")) for x in "uy")
        return [[np.hstack(list(each)) for each in x.transpose(2, 3, 1, 0)] for x in signals]
    path = outside_file(f"data/records/{name}")
    if name.endswith(".dat"):
        return np.loadtxt(path).T[-2:]
    columns = {"rc": [1, 2], "ta": [0, 2]}.get(name[:2], [0, 1])
    return pd.read_csv(path).iloc[:, columns].dropna().to_numpy().T


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("rc_charging_discharging.csv", 0.99, 1.01),
        ("heating_system.dat", 15, 50),
        ("tanks.csv", 4, 11),
        ("dryer.dat", 0.85, 1.1),
        ("dcmotor_PRBS-FS10.csv", 0.7, 1.3),
        pytest.param("silverbox.csv", 9.8, 11.5, marks=pytest.mark.slow),
        pytest.param("fsm", 1.3e-4, 2.2e-4, marks=pytest.mark.slow),
    ],
)
def test_measured_records(name, low, high):
    data = sk.NoisyTrajectoryData(*measured(name)).detrend()
    region = sk.srg(data, "hard")
    print(f"\n{name}: {region.max_gain():.4g}")
    assert low < region.max_gain() < high
    assert sk.feedback_margin(region, 0.5 / high).certified
