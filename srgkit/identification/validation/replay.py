"""The best fit, run on the record's own input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..fit import Fit
from ..nominal import Nominal
from ..records.regression import Regression
from ..records.scales import liveliest_window


class Replay(NamedTuple):
    """A stretch of a record, and a model's output from the initial state that fits it best."""

    #: The stretch, as a record of one experiment.
    record: Regression
    #: Its experiment, and the sample of that at which it starts.
    experiment: int
    start: int
    simulated: Array
    #: What the inputs alone cause, from rest at their first values.
    forced: Array
    #: What the fit may add to that, as ``(time, outputs, terms)``.
    free: Array

    @classmethod
    def of(cls, fit: Fit, samples: int, experiment: int | None = None) -> Replay:
        """Replay so many samples in which the input moves most, by default of the longest run."""
        if experiment is None:
            experiment = int(np.argmax([u.shape[1] for u, _ in fit.regression.experiments]))
        record = fit.regression.select([experiment])
        window = liveliest_window(record.recorded[0][0], samples)
        record = record.mapped(lambda signal: signal[:, window])
        [(u, y)], [rest] = record.recorded, record.rested_at or [None]
        before = u[:, 0] if rest is None or window.start else rest
        forced = fit.nominal.simulate(u - before[:, None])
        free = _free_terms(fit.nominal, record)
        if fit.disturbances:
            fitted = fit.disturbances[experiment][:, window]
            free = np.concatenate([free, fitted.T[:, :, None] * np.eye(len(y))], axis=2)
        free /= np.linalg.norm(free, axis=(0, 1)) + 1e-300
        # Until the logged input arrives, the output answers one that may be unknown.
        seen = slice(min(fit.nominal.delay if window.start else fit.blind, y.shape[1] // 2), None)
        left, terms = (y - forced).T[seen].ravel(), free[seen].reshape(-1, free.shape[2])
        state = np.linalg.lstsq(terms, left, rcond=1e-10)[0]
        return cls(record, experiment, window.start or 0, forced + (free @ state).T, forced, free)

    @property
    def errors(self) -> Array:
        """The outputs less the simulated ones."""
        return self.record.recorded[0][1] - self.simulated

    @property
    def unexplained(self) -> float:
        """The share of its variance that the model leaves of the worst output."""
        variances = np.maximum(self.record.experiments[0][1].var(axis=1), 1e-300)
        return float(np.max(self.errors.var(axis=1) / variances))


def _free_terms(nominal: Nominal, record: Regression) -> Array:
    count = record.length
    # An offset at the input of an integrator gives a ramp.
    is_slow = np.abs(nominal.poles).max(initial=0) > 0.1 ** (1 / count)
    powers = range(max(record.trend_terms, 1) + bool(is_slow))
    trends = [
        np.linspace(0, 1, count)[:, None, None] ** k * np.eye(record.channels) for k in powers
    ]
    return np.concatenate([nominal.free_responses(count), *trends], axis=2)
