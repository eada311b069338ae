"""The parts of a process model, against python-control and dense linear algebra."""

import control
import numpy as np
import pytest
from scipy.signal import lsim

from srgkit.identification.structures.process.edge_responses import split_mode
from srgkit.identification.structures.process.model import Element, Factor, ProcessModel, Shape
from srgkit.identification.structures.process.problem import (
    ArmaNoise,
    ProcessProblem,
    ProcessRun,
    Staircase,
    fit_arma_noise,
)
from srgkit.identification.structures.process.uncertainty_model import weight_above

ANGLES = np.geomspace(1e-3, 3.1, 60)
POLE, TAU = Element(Factor.POLE, (0.05,)), Element(Factor.TAU, (4.0,))
MODELS = {
    "lag": ((POLE,), [0.1], [1, 0.05]),
    "twin lags": ((Element(Factor.POLE, (0.25,)), TAU), [1, -3], np.polymul([1, 0.25], [4, 1])),
    "integrator": ((Element(Factor.INTEGRATOR), TAU), [0.2], [4, 1, 0]),
    "unstable": ((Element(Factor.POLE, (-0.02,)), TAU), [1, 2], np.polymul([1, -0.02], [4, 1])),
    "pair": (
        (POLE, Element(Factor.PAIR, (0.5, 0.1))),
        [1, 2, 3],
        np.polymul([1, 0.05], [4, 0.4, 1]),
    ),
}


def model_of(name, dead_time):
    elements, top, bottom = MODELS[name]
    return ProcessModel(Shape(dead_time, elements, len(top) - 1), np.array(top, float)), top, bottom


@pytest.mark.parametrize("dead_time", [0, 2.25, 3, -0.75])
@pytest.mark.parametrize("name", MODELS)
def test_samples_behind_any_dead_time(name, dead_time):
    """The truth is the step response at four times the rate, where the dead time is whole."""
    model, top, bottom = model_of(name, dead_time)
    fine = control.step_response(control.tf(top[::-1], bottom), np.arange(200) / 4).outputs
    truth = fine[np.maximum(4 * np.arange(40) - round(4 * dead_time), 0)]
    system, whole = model.sampled()
    found = control.step_response(control.ss(*system[:4], 1), np.arange(40)).outputs
    np.testing.assert_allclose(np.r_[np.zeros(whole), found][:40], truth, atol=1e-9)
    response = system.response(np.exp(1j * ANGLES))[:, 0, 0] * np.exp(-1j * whole * ANGLES)
    np.testing.assert_allclose(model.response(ANGLES), response, rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_response_at_uneven_times(name):
    model, top, bottom = model_of(name, 2.3)
    rng = np.random.default_rng(0)
    ticks = np.cumsum(rng.integers(1, 30, 80))
    u, times = rng.normal(size=8).repeat(10), ticks / 10
    held = np.r_[0, u][np.searchsorted(ticks + 23, np.arange(ticks[-1] + 1), "right")]
    truth = lsim((top[::-1], bottom), held, np.arange(len(held)) / 10, interp=False)[1][ticks]
    problem = ProcessProblem((ProcessRun(times, truth, (Staircase.of(times, u, 0.0),)),))
    found = model.numerator @ problem.forced(0, model.shape)[:-1]
    np.testing.assert_allclose(found, truth, atol=1e-5 * np.abs(truth).max())


@pytest.mark.parametrize("name", ["integrator", "unstable", "lag"])
def test_a_mode_splits_off(name):
    model = model_of(name, 2.25)[0]
    pole, z = max(model.shape.poles), np.exp(1j * ANGLES)
    rest, taps, residue = split_mode(model, pole)
    parts = np.polyval(taps[::-1], 1 / z) + residue / (z - np.exp(pole))
    parts += rest.response(ANGLES) if rest else 0
    np.testing.assert_allclose(parts, model.response(ANGLES), rtol=1e-6)


def covariance(times, memory, ratio):
    wander = np.exp(-np.abs(times - times[:, None]) / memory)
    return np.eye(len(times)) + ratio * memory / 2 * wander


def test_an_arma_model_whitens_its_noise_at_uneven_times():
    times = np.cumsum(np.random.default_rng(0).choice([0, 0.5, 1, 7], 50))
    noise_model, truth = ArmaNoise(np.diff(times), 9.0, 0.4), covariance(times, 9.0, 0.4)
    whiten = noise_model(np.eye(50)).T
    np.testing.assert_allclose(whiten @ truth @ whiten.T, np.eye(50), atol=1e-10)
    assert noise_model.log_determinant == pytest.approx(np.linalg.slogdet(truth)[1])


def test_an_arma_model_is_found():
    times, rng = np.arange(2000.0), np.random.default_rng(0)
    white = rng.normal(size=2000)
    assert fit_arma_noise(np.diff(times), white).ratio == 0
    found = fit_arma_noise(np.diff(times), np.linalg.cholesky(covariance(times, 20, 0.3)) @ white)
    assert (found.memory, found.ratio) == pytest.approx((20, 0.3), rel=0.4)


@pytest.mark.parametrize("pole", [None, -0.004 + 0.6j])
def test_a_weight_lies_just_above_its_curve(pole):
    angles = np.unique(np.r_[0, np.geomspace(1e-4, 3.14, 90), 0.6 + np.linspace(-0.02, 0.02, 21)])
    s = 1j * angles
    curve = np.abs((1 + 300 * s) / (1 + 50 * s) / (1 + 8 * s))
    curve += np.abs(0.05 / (s - pole)) if pole else 0
    weight = weight_above(angles, curve, [pole] if pole else [])
    ratios = np.linalg.norm(weight.response(np.exp(s)), axis=(1, 2)) / curve
    assert np.abs(np.linalg.eigvals(weight.A)).max() < 1
    assert ratios.min() > 1 - 1e-6
    assert np.median(ratios) < 1.2
