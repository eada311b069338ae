"""What a search assumes, and how it judges a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....statistics.covariance import robust_covariance
from ....statistics.linear import orthonormal, solve_normal
from ..fit import ProcessFit
from ..model import Factor, ProcessModel, Shape
from ..problem import Problem

#: Of a descent that is to reach its end.
STEPS = 25
#: A mode that makes fewer e-foldings in the record is not seen to settle.
SETTLES = 3.0
#: The deviance that noise can lend a response whose dead time and lag are free.
UNSEEN = 30.0
#: What a disturbance must gain in deviance. A needless one only widens the set, so drift and a
#: transient are taken at about the 3 % level. A load is the best of many onsets.
DRIFT, TRANSIENT, LOAD = 4.7, 8.0, 25.0
#: Chance alone makes a sandwich estimate of some twenty terms this much too large.
SCATTER = 1.5
_NEAR_NYQUIST = 0.95 * np.pi
_UNDONE = 0.5  # of an unstable pole: no loop could hold one with a zero so near


class Premise(NamedTuple):
    """What is known before the search."""

    at_rest: bool = False
    drifts: bool = False
    #: Whether the plant has several entries, some of which may be weak or 0.
    has_others: bool = False
    #: The step of the sensor.
    resolution: float = 0.0
    #: Whether a load step, and whether hum, is sought.
    may_have_loads: bool = True
    may_hum: bool = True
    #: The rate of an unstable pole that another output shows, or 0.
    known_growth: float = 0.0

    def is_rounding(self, fit: ProcessFit) -> bool:
        """Say whether the errors are the sensor's rounding, which jumps and rings by itself."""
        return bool(fit.noise.std() < self.resolution / 2)


def criterion(fit: ProcessFit) -> float:
    """Return Schwarz's criterion (BIC) of a fit, with the charges for its disturbances."""
    transient, drift, loads, hum = fit.problem.disturbances
    runs, price = len(fit.problem.runs), np.log(fit.samples)
    charges = runs * (TRANSIENT * transient + DRIFT * drift + 3 * price * len(hum))
    charges += LOAD * len(loads) + sum(map(sharpness, fit.shapes))
    return float(fit.deviance + price * fit.plant_unknowns + charges)


def sharpness(shape: Shape) -> float:
    """Return the charge for resonances. A sharp one is the best of as many as 1 / damping."""
    return float(sum(-2 * np.log(zeta) for _, zeta in shape.values_of(Factor.PAIR)))


def strength(fit: ProcessFit, source: int) -> float:
    """Return the deviance that an input's effect explains (Wald's statistic)."""
    own = slice(*fit.starts[source : source + 2])
    covariance = solve_normal(fit.gram, np.eye(len(fit.gram))[:, own])[own]
    weights = fit.weights[own]
    return float(weights @ solve_normal(covariance, weights) * fit.samples / fit.energy)


def variance_inflation(fit: ProcessFit) -> float:
    """Return how much less the errors say of the plant than white ones of an even level would."""
    count = fit.plant_unknowns
    others = orthonormal(fit.jacobian[count:])
    own = orthonormal(fit.jacobian[:count] - fit.jacobian[:count] @ others.T @ others)
    covariance = robust_covariance([(own, fit.errors)], fit.unknowns, SCATTER)
    variance = fit.energy / max(fit.samples - fit.unknowns, 1)
    return max(float(np.trace(covariance)) / max(len(own), 1) / variance, 1.0)


def has_response(fit: ProcessFit) -> bool:
    """Say whether the disturbances have left anything to the inputs."""
    return max(strength(fit, source) for source in range(len(fit.shapes))) > UNSEEN


def growth_rate(fit: ProcessFit) -> float:
    """Return the rate of a pole that is plainly unstable, or 0."""
    return max(pole.real for shape in fit.shapes for pole in shape.poles) if fit.growth else 0.0


def is_plausible(model: ProcessModel, problem: Problem) -> bool:
    """Say whether a model is more than a disturbance in disguise: a pole that a zero undoes.

    A slow pair of them passes for drift, and an unstable one for any event that it leads up to.
    A resonance at the Nyquist frequency passes for the chatter of a controller's derivative.
    """
    poles, duration = model.shape.poles, problem.duration
    if any(pole.imag > _NEAR_NYQUIST > -10 * pole.real for pole in poles):
        return False
    if not model.shape.zeros:
        return True
    zeros = np.roots(model.numerator[::-1])
    slowest = max(min(map(abs, poles)), np.abs(zeros).min(initial=np.inf))
    if slowest * duration <= SETTLES:
        return False
    growth = max(pole.real for pole in poles)
    if growth * duration <= SETTLES or problem.known_growth:
        return True
    return bool(np.abs(zeros - growth).min(initial=np.inf) > _UNDONE * growth)
