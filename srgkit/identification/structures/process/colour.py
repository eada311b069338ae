"""The noise of a step test: white noise on the sensor, and a disturbance that wanders.

The disturbance is an Ornstein-Uhlenbeck process, so the sum is ARMA(1, 1) at even times. Less its
prediction from the sample before, it has a tridiagonal covariance. That gives the exact likelihood
in linear time, at uneven times and across gaps too (Jones, 1980).
"""

from __future__ import annotations

from copy import copy
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs

from ...._common import Array
from ...statistics.linear import NOISE_FLOOR
from ...statistics.whitening import Whitener, fit_whitener

#: The fall in deviance that a wandering disturbance must bring. White noise gives more in 1 of 20.
EVIDENCE = 4.0
_PLAIN = 25.0  # the fall in deviance for which further colour is believed
_LOG_RATIOS = np.log(10) * np.arange(-5.0, 3.1, 1.0)


class Colour:
    """A filter that whitens noise at given times. Without arguments, the noise is white."""

    def __init__(self, steps: Array | None = None, memory: float = 0.0, ratio: float = 0.0) -> None:
        """`ratio` is what the disturbance's variance gains in a unit of time, over the sensor's."""
        self.memory, self.ratio, self.rest = memory, ratio, Whitener()
        self.log_determinant = 0.0
        if steps is None:
            return
        self.kept, variance = np.exp(-steps / memory), ratio * memory / 2
        diagonal = np.append(1 + variance, 1 + variance + (1 - variance) * self.kept**2)
        pivots, below, _ = dpttrf(diagonal, -self.kept)
        self.bands = np.asfortranarray([pivots, np.append(below, 0)])
        self.weights, self.log_determinant = pivots**-0.5, float(np.log(pivots).sum())

    @property
    def cost(self) -> float:
        """What it adds to a deviance, with a charge for its parameters."""
        return self.log_determinant + EVIDENCE * bool(self.ratio)

    @property
    def unknowns(self) -> int:
        return 2 * bool(self.ratio) + len(self.rest.terms)

    def __call__(self, rows: Array) -> Array:
        if self.ratio:
            fresh = rows.copy()
            fresh[..., 1:] -= self.kept * rows[..., :-1]
            rows = dtbtrs(self.bands, fresh.T, "L", diag="U", overwrite_b=True)[0].T * self.weights
        return self.rest(rows)


class _Trial(NamedTuple):
    deviance: float
    colour: Colour


def fit_colour(steps: Array, noise: Array, fitted: Array | None = None) -> Colour:
    """Return the likeliest colour. `steps` holds the times from each sample to the next.

    A fit takes the slow part of the noise for its own. Given the rows that were `fitted`, the
    likelihood is restricted to what they leave, which undoes that (Patterson and Thompson, 1971).
    """
    rows = noise[None] if fitted is None else np.vstack([fitted, noise])
    spare, usual = len(noise) - len(rows) + 1, float(np.median(steps[steps > 0]))
    longest = steps[np.isfinite(steps)].sum()

    def tried(colour: Colour) -> _Trial:
        white = colour(rows)
        gram = white @ white.T
        gram[-1, -1] += spare * NOISE_FLOOR
        logs = 2 * np.log(np.linalg.cholesky(gram).diagonal())
        return _Trial(spare * logs[-1] + logs[:-1].sum() + colour.cost, colour)

    def best_of(log_memories: Array, log_ratios: Array) -> _Trial:
        memories = np.unique(np.clip(np.exp(log_memories), usual / 2, longest))
        grid = product(memories, np.exp(log_ratios))
        return min((tried(Colour(steps, *pair)) for pair in grid), key=lambda trial: trial.deviance)

    best = best_of(np.linspace(np.log(usual), np.log(longest), 4), _LOG_RATIOS - np.log(usual))
    white = tried(Colour())
    for width in (1.0, 0.5, 0.25) if best.deviance < white.deviance + EVIDENCE else ():
        around = width * np.array([-1, 0, 1])
        best = best_of(np.log(best.colour.memory) + around, np.log(best.colour.ratio) + around)
    return min(white, best, key=lambda trial: trial.deviance).colour


def with_rest(colour: Colour, errors: Array) -> Colour:
    """Return the colour, followed by a short filter if it plainly leaves the `errors` coloured."""
    rest = fit_whitener([errors], slow=False)
    if (
        len(errors) * np.log((errors.var() + NOISE_FLOOR) / (rest(errors).var() + NOISE_FLOOR))
        < _PLAIN
    ):
        return colour
    twin = copy(colour)
    twin.rest = rest
    return twin
