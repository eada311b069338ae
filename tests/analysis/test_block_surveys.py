"""Seeded surveys of loops with uncertain and nonlinear parts. CI runs a few draws of each."""

import warnings
from collections import Counter

import control
import lurie_loops
import numpy as np
import pytest
import scipy.linalg
import tolerances

import srgkit as sk

ROUNDOFF = 1e-6


def judge_parameters(seed):
    loop = tolerances.draw(seed)
    plant, controller = loop.sources()
    margins, robust = sk.loop_margins(plant, controller), sk.robust_margin(plant, controller)
    rng, found = np.random.default_rng(seed), {"certified": margins.certified}
    assert margins.certified or robust.low < 1
    assert not margins.certified or robust.high > 1
    if robust.low:
        points = loop.grid(robust.low)
        assert all(map(loop.is_stable, rng.permutation(points)[:20]))
        gains = loop.gains(points, loop.omega)
        assert (np.abs(1 + gains) > robust.low * loop.ball * np.abs(gains)).all()
        found["gap"] = robust.high / robust.low
    if robust.low and 0 < robust.frequency < np.inf:
        omega = np.array([robust.frequency])
        gain = loop.gains([robust.worst[name] for name in loop.ranges], omega).item()
        ball = robust.worst["unmodelled"].frequency_response(omega).complex if loop.ball else 0
        assert abs(1 + gain * (1 + ball)) < 1e-4
        assert abs(ball) <= (1 + ROUNDOFF) * robust.high * loop.ball
    if margins:
        peaks = np.array([loop.peak(shift) for shift in (1, 0, 0.5)])
        ratios = np.array([margins.sensitivity, margins.complementary, 1 / margins.disk]) / peaks
        assert (ratios >= 1 - ROUNDOFF).all()
        assert (ratios <= 1.02).all()
        rise, phase = loop.crossovers()
        assert margins.gain[1] <= 1.0002 * rise
        assert margins.phase <= 1.0002 * phase
        found["peak"] = ratios.max()
        if not loop.ball and rise < 100:
            found["gain"] = rise / margins.gain[1]
        if not loop.ball and phase < np.inf:
            found["phase"] = phase / margins.phase
    return found


def judge_nonlinear(seed):
    loop, rng = lurie_loops.draw(seed), np.random.default_rng(seed)
    margin = sk.feedback_margin(loop.plant, loop.maps())
    low, high = loop.slopes.T
    constants = [*lurie_loops.corners(loop.slopes), *rng.uniform(low, high, (50, len(low)))]
    found = {"linear stable": all(map(loop.is_stable, constants)), "certified": margin.certified}
    if not margin:
        return found
    assert found["linear stable"]
    inputs = loop.inputs(rng, 1500 if loop.plant.dt else 3000)
    outputs = loop.outputs(loop.random_maps(rng), inputs)
    energies = [np.square(each).sum(axis=2).cumsum(axis=0) for each in (inputs, outputs)]
    gain = np.sqrt((energies[1] / energies[0]).max())
    assert gain <= margin.gain_bound
    found |= {"incremental": margin.incremental, "bound over simulated": margin.gain_bound / gain}
    if margin.incremental:
        region = sk.srg(control.feedback(loop.plant, loop.maps()), "hard")
        points = lurie_loops.points(inputs, outputs)[9::10].ravel()
        assert np.abs(points).max() <= margin.gain_bound
        assert region.contains(points).all()
    return found


def judge_disks(seed):
    slycot = pytest.importorskip("slycot", reason="needs the benchmark extra")
    rng = np.random.default_rng(seed)
    m, at = rng.integers(2, 5), ("outputs", "inputs", "both")[seed % 3]
    m = min(m, 3) if at == "both" else m
    rates, units = np.exp(rng.uniform(-2, 2, 2 * m)), np.exp(rng.uniform(-4, 4, (2, m)))
    A = np.triu(rng.normal(size=(2 * m, 2 * m)), 1)
    B, C = rng.normal(size=(2 * m, m)) * units[0], rng.normal(size=(m, 2 * m)) * units[1, :, None]
    plant = control.ss(A - A.T - np.diag(rates), B, C, np.zeros((m, m)))
    gain = np.linalg.inv(plant.dcgain()) * np.exp(rng.uniform(-3, -1))
    controller = control.ss(np.zeros((m, m)), np.eye(m), gain, gain * rng.uniform(0, 2))
    dead = rng.uniform(0.05, 0.5) * (seed % 2)
    margins = sk.loop_margins(plant * sk.delay(dead), controller, at=at)
    if not margins:
        return {"certified": False}

    def mu(omega):
        P, K = plant(1j * omega) * np.exp(-1j * omega * dead), controller(1j * omega)
        both = np.block([[0 * P, K], [-P, 0 * P]])
        gain = {"outputs": P @ K, "inputs": K @ P, "both": both}[at]
        eye = np.eye(len(gain))
        maps = scipy.linalg.matrix_balance(np.linalg.inv(eye + gain) - eye / 2)[0]
        return slycot.ab13md(maps, np.ones(len(eye), int), np.full(len(eye), 2))[0]

    omega = np.geomspace(1e-4, 1e3, 120)
    for _ in range(6):  # a loop that is barely stable has a very narrow peak
        values = np.array([mu(each) for each in omega])
        omega = np.geomspace(
            *omega[np.clip(values.argmax() + np.array([-1, 1]), 0, len(omega) - 1)], 15
        )
    # Past three blocks, SLICOT's bound and ours are both above the structured singular value.
    assert (
        0.98 <= margins.disk * values.max() <= 1 + (2e-4 if len(margins.each_loop) <= 3 else 5e-3)
    )
    return {"certified": True, "loss": 1 / (margins.disk * values.max())}


JUDGES = (judge_parameters, judge_nonlinear, judge_disks)


def judged(judge, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sk.SRGWarning)
        return judge(seed) | {"warned": any(each.category is sk.SRGWarning for each in caught)}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("judge", JUDGES)
def test_some_draws(judge, seed):
    assert "certified" in judged(judge, seed)


@pytest.mark.slow
@pytest.mark.parametrize("judge", JUDGES)
def test_survey(judge):
    results = [judged(judge, seed) for seed in range(1000, 1300)]
    counts = Counter(name for each in results for name, value in each.items() if value is True)
    print(f"\n{judge.__name__}: {dict(counts)}")
    for name in sorted({name for each in results for name in each} - {*counts, "warned"}):
        values = [each[name] for each in results if name in each]
        print(f"  {name}: median {np.median(values):.4g}, largest {max(values):.4g}")
    assert counts["certified"] > 150
