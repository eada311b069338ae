"""What least squares says of a record: its lag, and whether its residuals look like noise."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import chdtrc

from .._common import EPS, Array
from .regression import Regression

MAX_LAG = 20
SIGNIFICANCE = 1e-3  # the chance of a false alarm from each test of the residuals
_LAG_SAMPLES = 100_000  # enough to choose a lag, whatever the length of the record
_CORRELATION_LAGS = 40
_TAILS = (0.8, 0.95, 0.99)


def shortened(regression: Regression, samples: int) -> Regression:
    """Return the regression on about the first `samples` samples."""
    share = max(samples // len(regression.experiments), 10 * regression.lag)
    heads = tuple((u[:, :share], y[:, :share]) for u, y in regression.experiments)
    references = regression.references and tuple(r[:, :share] for r in regression.references)
    return replace(regression, experiments=heads, references=references)


def information_criteria(regression: Regression) -> Array:
    """Return Schwarz's criterion (BIC) for the lags 1, 2, ... that the record can support."""
    regression = shortened(regression, _LAG_SAMPLES)
    for lag in range(MAX_LAG, 0, -1):
        longest = replace(regression, lag=lag)
        if longest.samples >= 4 * longest.width + longest.trends:
            break
    # Regressors are ordered by age, so one factor holds the fits of all shorter lags.
    m, count, outputs = longest.channels, longest.samples, longest.factor[:, longest.width :]
    roundoff = np.diag(1e3 * EPS * np.linalg.norm(outputs, axis=0) + 1e-300)
    widths = m * (2 * np.arange(1, longest.lag + 1) + 1)
    spreads = [np.linalg.qr(np.vstack([outputs[width:], roundoff]), mode="r") for width in widths]
    misfits = np.array([2 * np.log(np.abs(np.diag(spread))).sum() for spread in spreads])
    return count * misfits + m * widths * np.log(max(count, 2))


class ResidualTests(NamedTuple):
    """The chances of residuals this correlated, if the equation error were white."""

    whiteness: float = 1.0  # with their own past
    independence: float = 1.0  # with inputs older than the lag
    #: The age of the single input that they follow most, or 0 if they follow a slow average.
    delay: int = 0

    @classmethod
    def of(cls, regression: Regression) -> ResidualTests:
        regression = shortened(regression, _LAG_SAMPLES)
        m, lag = regression.channels, regression.lag
        reach = min(_CORRELATION_LAGS, regression.samples // 5)
        residuals = _whitened(regression.residuals)
        if reach < 2 or residuals is None:
            return cls()
        ends = np.cumsum([max(u.shape[1] - lag, 0) for u, _ in regression.experiments])[:-1]
        errors = np.split(residuals, ends, axis=1)

        def statistic(signals: list[Array], delay: int) -> float:
            """Return a correlation that is chi-squared with m^2 degrees, for whitened signals."""
            pairs = [(e[:, delay:], s[:, :-delay]) for e, s in zip(errors, signals, strict=True)]
            overlap = max(sum(e.shape[1] for e, _ in pairs), 1)
            return float(np.sum(sum(e @ s.T for e, s in pairs) ** 2) / overlap)

        def whitened(signals: list[Array]) -> list[Array]:
            joined = _whitened(np.hstack(signals))
            return np.split(0 * residuals if joined is None else joined, ends, axis=1)

        # The portmanteau test. Keeping all its degrees of freedom errs towards silence.
        whiteness = chdtrc(m * m * reach, sum(statistic(errors, k + 1) for k in range(reach)))
        inputs = whitened([u[:, lag:] for u, _ in regression.experiments])
        delays = range(lag + 1, lag + 2 * reach + 1)
        single = [statistic(inputs, delay) for delay in delays]
        # Sensor noise hides a slow tail of the response in many small correlations.
        averages = (whitened([lfilter([1], [1, -pole], u) for u in inputs]) for pole in _TAILS)
        slow = max(statistic(average, lag + 1) for average in averages)
        # Coloured inputs tie the delays together, so each is tested alone (Bonferroni).
        chances = chdtrc(m * m, [max(single), slow]) * [2 * len(single), 2 * len(_TAILS)]
        delay = delays[int(np.argmax(single))] if max(single) > slow / 2 else 0
        return cls(float(whiteness), float(min(*chances, 1)), delay)

    @property
    def passed(self) -> bool:
        return min(self.whiteness, self.independence) >= SIGNIFICANCE


def _whitened(signals: Array) -> Array | None:
    sizes = np.sqrt(np.mean(signals**2, axis=1, keepdims=True))
    if not sizes.all():
        return None
    signals = signals / sizes
    values, vectors = np.linalg.eigh(signals @ signals.T / signals.shape[1])
    return None if values[0] < 1e-12 else (vectors / np.sqrt(values)).T @ signals


def shows_offset(regression: Regression) -> bool:
    """Say whether a constant dominates a signal, or explains much of the residuals."""
    if regression.trends:
        return False
    regression = shortened(regression, _LAG_SAMPLES)
    for signals in regression.experiments:
        stacked = np.vstack(signals)
        if (np.abs(stacked.mean(axis=1)) > 3 * stacked.std(axis=1)).any():
            return True
    offset, p = replace(regression, trend_terms=1), regression.width
    before, after = (np.sum(fit.factor[p:, p:] ** 2, axis=0) for fit in (regression, offset))
    roundoff = (1e3 * EPS) ** 2 * np.sum(regression.factor[:, p:] ** 2, axis=0)
    spare = offset.samples - offset.trends - p
    statistic = ((before - after) / (after + roundoff + 1e-300)).max() * spare
    return bool(spare > 10 and chdtrc(offset.trends, statistic / (1 + 20 / spare)) < 1e-5)
