"""A plant under step tests, and the check that a log of it holds and certifies the truth."""

import control
import numpy as np
from rigs import realization, sampled
from scipy.signal import lfilter

import srgkit as sk
from srgkit.dynamics import band

ANGLES = np.geomspace(1e-4, 3.1, 200)
#: 2 exp(-5 s) / ((30 s + 1) (6 s + 1)), as polynomials in 1/z.
LAGS = sampled([2], np.polymul([30, 1], [6, 1]), 5)


def pi(kp=0.6, ti=30, dt=1):
    return control.tf([kp, kp * (dt / ti - 1)], [1, -1], dt)


def step(samples=300, at=30):
    return 1.0 * (np.arange(samples) >= at)


def noise(shape, size=0.02, seed=0):
    return size * np.random.default_rng(seed).normal(size=shape)


def measured(u, plant=LAGS, size=0.02, seed=0):
    return 20 + lfilter(*plant, u) + noise(len(u), size, seed)


def log_of(u, y, **options):
    return sk.NoisyTrajectoryData(u, y, **{"dt": 1, **options}).detrend()


def at_angles(system):
    return control.ss(system)(np.exp(1j * ANGLES), squeeze=False).transpose(2, 0, 1)


def assert_certifies(log, plant=LAGS, controller=None, excess=0.1):
    """The set holds the plant, and bounds the loop's sensitivity within `excess` of the truth."""
    plant = realization([[plant]]) if isinstance(plant, tuple) else plant
    controller, truth = pi() if controller is None else controller, at_angles(plant)
    center, radius = band(log.describe(), np.tan(ANGLES / 2))
    assert (np.linalg.norm(center - truth, 2, axis=(1, 2)) <= radius).all()
    loop = truth @ at_angles(controller)
    peak = 1 / np.linalg.svd(np.eye(loop.shape[1]) + loop, compute_uv=False).min()
    margins = sk.loop_margins(log, controller)
    assert peak <= margins.sensitivity <= (1 + excess) * peak, margins.reason


def findings_of(log):
    return " ".join(log.diagnose().findings)
