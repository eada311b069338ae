"""The default analysis of everyday experiments, against their true plants.

Run this file with ``-m slow -s`` for the figures of docs/validation.md.
"""

import warnings
from typing import NamedTuple

import experiments
import numpy as np
import pandas as pd
import pytest
import rigs

import srgkit as sk

SLACK = 1.002  # the truth is found by bisection, and on a grid
GROSS = 1.25  # times the true gain margin
LINEAR = [family for family in experiments.FAMILIES if family not in experiments.NONLINEAR]


class Outcome(NamedTuple):
    certified: bool = False
    #: Whether a gain margin or the sensitivity peak lies on the unsafe side of the truth.
    wrong: bool = False
    #: The guaranteed gain margin over the true one.
    tightness: float = 0.0
    called_nonlinear: bool = False


def judge(family, seed):
    rig = experiments.make(family, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sk.SRGWarning)
        log = sk.NoisyTrajectoryData(rig.u, rig.y, dt=1, reference=rig.reference).detrend()
        margins = sk.loop_margins(log, rig.controller)
    called_nonlinear = "not linear" in log.guarantee
    if not margins:
        return Outcome(called_nonlinear=called_nonlinear)
    loop = rig.response @ experiments.frequency_response(rig.controller)
    peak = 1 / np.linalg.svd(np.eye(loop.shape[1]) + loop, compute_uv=False).min()
    low, high = margins.gain
    wrong = high > SLACK * rig.critical or SLACK * margins.sensitivity < peak
    wrong |= low > 1e-3 and not rigs.is_stable(rig.plant, SLACK * low * rig.controller)
    return Outcome(True, bool(wrong), high / rig.critical, called_nonlinear)


def draws_of(families, seeds):
    return pd.concat({f: pd.DataFrame([judge(f, seed) for seed in seeds]) for f in families})


def test_a_draw_of_each_linear_family():
    draws = draws_of(LINEAR, [200])
    assert draws.certified.mean() >= 0.9
    assert draws.wrong.mean() <= 0.04
    assert draws.tightness.max() < GROSS
    assert draws.tightness.median() >= 0.8
    assert not draws.called_nonlinear.any()


@pytest.mark.parametrize("family", experiments.NONLINEAR)
def test_a_nonlinear_plant_is_right_or_called_nonlinear(family):
    draws = draws_of([family], [200, 201])
    assert not (draws.wrong & ~draws.called_nonlinear).any()


@pytest.mark.slow
def test_survey_of_experiments():
    draws = draws_of(experiments.FAMILIES, range(30))
    summary = {"certified": "sum", "wrong": "sum", "tightness": "median", "called_nonlinear": "sum"}
    print(draws.groupby(level=0, sort=False).agg(summary).round(2).to_string())
    linear, others = draws.loc[LINEAR], draws.loc[list(experiments.NONLINEAR)]
    silent = (others.wrong & ~others.called_nonlinear).sum()
    print(linear.agg(summary), f"gross {(linear.tightness > GROSS).sum()}, silent {silent}")
    assert linear.certified.mean() >= 0.9
    assert linear.certified.groupby(level=0).mean().min() >= 0.7
    assert linear.wrong.mean() <= 0.04
    assert (linear.tightness > GROSS).mean() < 0.003
    assert linear.tightness.median() >= 0.8
    assert silent <= 0.05 * len(others)
