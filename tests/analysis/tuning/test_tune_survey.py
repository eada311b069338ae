"""Tunings from everyday experiments, against their true plants and two rules of thumb.

Run this file with ``-m slow -s`` for the figures of docs/validation.md.
"""

import warnings

import experiments
import numpy as np
import pandas as pd
import pytest
import rigs
import scipy.optimize
from scipy.signal import lfilter

import srgkit as sk

LIMIT, KINDS = 1.6, ("PI", "PID")
LEFT_OUT = {*experiments.NONLINEAR, "maglev"}


def families():
    chosen = (name for name in experiments.FAMILIES if name not in LEFT_OUT)
    return [name for name in chosen if experiments.make(name, 0).plant.issiso()]


def fitted_lag(u, y):
    """Fit a gain, a lag and a dead time to the record by least squares on the output."""
    is_logged, time = np.isfinite(y), np.arange(len(y))

    def regression(logs):
        pole = np.exp(-np.exp(-logs[0]))
        response = lfilter([0, 1 - pole], [1, -pole], u - u[0])
        columns = np.column_stack([np.interp(time - np.exp(logs[1]), time, response), time**0])
        weights = np.linalg.lstsq(columns[is_logged], y[is_logged])[0]
        return weights[0], (y - columns @ weights)[is_logged]

    fits = (
        scipy.optimize.least_squares(lambda x: regression(x)[1], np.log(start), bounds=(-3, 12))
        for start in ((10, 2), (100, 20))
    )
    best = min(fits, key=lambda fit: fit.cost).x
    return regression(best)[0], np.exp(best[0]), np.exp(best[1]) + 0.5  # with the hold's delay


def by_rules(kind, gain, lag, dead):
    """Return SIMC (Skogestad, 2003) and AMIGO (Åström and Hägglund, 2006)."""
    kp, ti = lag / (2 * gain * dead), min(lag, 8 * dead)
    if kind == "PI":
        amigo = (0.15 + (0.35 - dead * lag / (dead + lag) ** 2) * lag / dead) / gain
        reset = 0.35 * dead + 13 * dead * lag**2 / (lag**2 + 12 * dead * lag + 7 * dead**2)
        return sk.PID(kp, ti=ti, dt=1), sk.PID(amigo, ti=reset, dt=1)
    td = dead / 3  # in series form, as Grimholt and Skogestad (2013) add it
    simc = sk.PID(kp * (1 + td / ti), ti=ti + td, td=td * ti / (ti + td), dt=1)
    amigo = sk.PID(
        (0.2 + 0.45 * lag / dead) / gain,
        ti=dead * (0.4 * dead + 0.8 * lag) / (dead + 0.1 * lag),
        td=0.5 * dead * lag / (0.3 * dead + lag),
        dt=1,
    )
    return simc, amigo


def on_true_plant(rig, pid):
    """Return the sensitivity peak and the IAE after a load step, both infinite if unstable."""
    if not rigs.is_stable(rig.plant, sk.DTSystem(pid)):
        return np.inf, np.inf
    peak = abs(1 / (1 + rig.response[:, 0, 0] * pid(1 / experiments.BACK))).max()
    loop = rig.plant.feedback(pid)
    A, states = loop.A, loop.B
    for _ in range(16):  # the impulse response's states, doubled in number each time
        states, A = np.hstack([states, A @ states]), A @ A
        if np.abs(A).max() < 1e-6:
            break
    return peak, np.abs(np.cumsum(loop.C @ states)).sum()


def judge(family, seed):
    rig = experiments.make(family, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sk.SRGWarning)
        log = sk.NoisyTrajectoryData(rig.u, rig.y, dt=1, reference=rig.reference).detrend()
        fitted = fitted_lag(np.ravel(rig.u), np.ravel(rig.y))
        for kind in KINDS:
            try:
                ours = sk.tune(log, kind, sensitivity=LIMIT).controller
            except ValueError:
                yield {"family": family, "kind": kind, "rule": "tune", "peak": np.nan}
                continue
            least = on_true_plant(rig, sk.tune(rig.plant, kind, sensitivity=LIMIT).controller)[1]
            pids = ours, *by_rules(kind, *fitted)
            for rule, pid in zip(("tune", "SIMC", "AMIGO"), pids, strict=True):
                peak, error = on_true_plant(rig, pid)
                yield dict(family=family, kind=kind, rule=rule, peak=peak, iae=error / least)


def surveyed(names, seeds):
    draws = pd.DataFrame([row for name in names for seed in seeds for row in judge(name, seed)])
    draws = draws.assign(given=draws.peak.notna(), unstable=np.isinf(draws.peak))
    draws["breaks"] = draws.peak > LIMIT
    figures = {"given": "sum", "breaks": "sum", "unstable": "sum", "iae": "median"}
    print(f"\n{len(names) * len(seeds)} draws of {len(names)} families")
    print(draws.groupby(["kind", "rule"]).agg(figures).round(3))
    ours = draws[draws.rule == "tune"]
    print(ours[~ours.given | ours.breaks].groupby(["family", "given"]).size().to_string())
    for _, each in ours.groupby("kind"):
        assert each.given.mean() >= 0.9
        assert each.breaks.sum() <= 0.05 * each.given.sum()
        assert each.unstable.sum() < 0.003 * each.given.sum()
    return ours


def test_some_draws():
    assert surveyed(["bump", "doublet", "setpoints", "tank"], [300]).iae.median() < 1.5


@pytest.mark.slow
def test_survey_of_tunings():
    assert surveyed(families(), range(400, 410)).iae.median() < 1.5
