"""What an experiment lacks, read from the models that it leaves open."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.signal

from .._common import Array
from ..dynamics import ModelSet, band
from ..identification import Regression
from ..identification.statistics import ResidualTests, information_criteria
from ..noise import NoiseModel
from .base import frequency_unit

_VAGUE = 0.25  # the share of the peak gain beyond which an uncertainty says little


class Uncertainty(NamedTuple):
    """The best fit's gain, and a rough bound on its error, at frequencies in rad/sample."""

    angle: Array
    gain: Array
    spread: Array

    @classmethod
    def of(cls, models: ModelSet) -> Uncertainty:
        angle = np.concatenate([[0], np.geomspace(1e-4, 0.1, 90), np.linspace(0.105, np.pi, 300)])
        w = np.union1d(np.tan(angle / 2), models.frequencies[:-1])
        response, spread = band(models, w)
        return cls(2 * np.arctan(w), np.linalg.norm(response, 2, axis=(1, 2)), spread)

    def weak_bands(self) -> Array:
        """Return the ranges of frequency, as rows, at which the data say little."""
        known = self.spread < self.gain
        weak = self.spread > _VAGUE * (self.gain[known].max() if known.any() else self.gain.max())
        edges = np.flatnonzero(np.diff(weak, prepend=False, append=False)).reshape(-1, 2)
        return np.column_stack([self.angle[edges[:, 0]], self.angle[edges[:, 1] - 1]])


def describe_bands(bands: Array, dt: float | bool) -> str:
    return (
        ", ".join(f"{low:.3g} to {high:.3g}" for low, high in bands / dt) + f" {frequency_unit(dt)}"
    )


def explain_unbounded(
    regression: Regression, models: ModelSet, noise: NoiseModel, dt: float | bool
) -> str:
    """Name the likely causes of a wide or unbounded set of responses."""
    causes = []
    supported = int(information_criteria(regression).argmin()) + 1
    if regression.lag > supported and ResidualTests.of(replace(regression, lag=supported)).passed:
        causes.append(
            f"The lag {regression.lag} may be too high: the data support lag {supported}, and a "
            "spare lag admits models with poles anywhere. Lower it only if the plant allows."
        )
    if not models.is_bounded:
        return " ".join(causes) or (
            f"At lag {regression.lag} the noise could account for a whole regressor: the lag is "
            "too high, the noise bound too large, or the input too weak beside it."
        )
    uncertainty = Uncertainty.of(models)
    bands = uncertainty.weak_bands()
    if len(bands):
        causes.append(f"The data say little at {describe_bands(bands, dt)}.")
        u = max((u for u, _ in regression.experiments), key=lambda u: u.shape[1])
        starved = _starved(u, bands)
        if starved.any():
            causes.append(
                f"The input has little power at {describe_bands(bands[starved], dt)}: excite every "
                "channel there, independently, for example with a PRBS."
            )
        if not noise._averages_out:
            causes.append(
                f"The bound of {type(noise).__name__} is large beside the response, and a longer "
                "record does not help it: use a larger input, slower sampling, PointwiseNoise or "
                "GaussianNoise."
            )
        elif bands[0, 0] == 0 and bands[0, 1] < 1:
            open_ended = ", which it cannot tell from an integrator" * bool(
                np.isinf(uncertainty.spread[0])
            )
            causes.append(
                f"The record is too short for the slowest dynamics{open_ended}: record for many "
                "more settling times, with slow changes of input."
            )
        elif not starved.all():
            causes.append(
                "The noise, or its bound, is large beside the response: use a larger input, a "
                "longer record or a tighter noise model."
            )
    return " ".join(causes) or "The noise is large beside the signals: use a larger input."


def _starved(u: Array, bands: Array) -> Array:
    """Say in which bands some direction of the input has under a twentieth of the mean power."""
    u = u[:, :100_000] / np.maximum(u.std(axis=1, keepdims=True), 1e-300)
    length = min(256, max(u.shape[1] // 8, 4))
    cycles, density = scipy.signal.csd(u[:, None], u[None], nperseg=length, detrend=False)
    power = np.linalg.eigvalsh(np.moveaxis(density, 2, 0))
    samples = np.linspace(bands[:, 0], bands[:, 1], 16)
    return (
        np.median(np.interp(samples, 2 * np.pi * cycles, power[:, 0]), axis=0) < power.mean() / 20
    )
