"""The choice of a lag for noisy data. It never looks at the size of the region."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._common import EPS, Array
from ...fit import ContradictionError, Fit
from ...records.regression import MAX_WIDTH, Regression
from .estimate import Estimate
from .loop import dependence_on_input, examine_loop

MAX_LAG = 20
_CLEAR = 0.05  # the level at which a raised lag must pass: trying many makes a strict one easy
_EQUATIONS_PER_UNKNOWN = 4  # with fewer, the criterion favours the longest lag


def information_criteria(record: Regression) -> Array:
    """Return Schwarz's criterion (BIC) for the lags 1, 2, ... that the record can support."""
    m, p = record.inputs, record.channels
    for lag in range(max(min(MAX_LAG, (MAX_WIDTH - m) // (m + p)), 1), 0, -1):
        longest = record.at_lag(lag)
        if longest.samples >= _EQUATIONS_PER_UNKNOWN * longest.width + longest.trends:
            break
    # Regressors are ordered by age, so one factor holds the fits of all shorter lags.
    count, outputs = longest.samples, longest.factor[:, longest.width :]
    roundoff = np.diag(1e3 * EPS * np.linalg.norm(outputs, axis=0) + 1e-300)
    widths = m + (m + p) * np.arange(1, longest.lag + 1)
    spreads = [np.linalg.qr(np.vstack([outputs[width:], roundoff]), mode="r") for width in widths]
    misfits = np.array([2 * np.log(np.abs(np.diag(spread))).sum() for spread in spreads])
    prices = p * widths * np.log(max(count, 2))
    # Under an uneven level of noise an idle term explains more by chance, as in Takeuchi (1976).
    chosen = int(np.argmin(count * misfits + prices)) + 1
    root = Estimate(record.at_lag(chosen)).inflation if chosen > 1 else None
    return count * misfits + prices * (1 if root is None else np.sum(root**2) / len(root))


def best_lag(record: Regression) -> int:
    """Return the lag with the least BIC."""
    return int(information_criteria(record).argmin()) + 1


def first_sound_fit(fit_at: Callable[[int], Fit], lags: range) -> Fit:
    """Return the fit at the first of `lags` against which the record says nothing.

    If there is none, return the first fit, banned from certifying, or raise the first error.
    """
    first: Fit | ValueError | None = None
    for lag in lags:
        try:
            fit = fit_at(lag)
        except ValueError as error:
            first = first or error
            if isinstance(error, ContradictionError):
                continue
            break
        is_blamed = any(finding.blames_lag for finding in fit.findings)
        if not is_blamed and not (first and _barely_passes(fit)):
            return fit
        first = first or fit
        if not fit.description.is_bounded:
            break
    assert first is not None
    if isinstance(first, ValueError):
        raise first
    return first.banned()


def _barely_passes(fit: Fit) -> bool:
    """Say whether a longer lag may only have diluted the sign that refuted a shorter one."""
    if not fit.description.grounds.risks:
        return False
    loop = examine_loop(fit.regression)
    return dependence_on_input(loop.estimate, loop.is_closed).chance < _CLEAR
