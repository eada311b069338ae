"""Calls on a record that may help without a new experiment. Each is tried before it is advised."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..findings import OUTLIERS, Effect, Kind
from ..fit import Fit
from ..records.downsampling import hold
from ..records.regression import Regression
from ..records.scales import memory, starved_frequencies
from .shortcomings import Uncertainty

_FEWEST_KEPT = 100  # samples that downsampling must leave to be worth trying


class Remedy(NamedTuple):
    """A method of a source, with its arguments. `replace` asks for `OutputNoise`."""

    method: str
    arguments: tuple[int, ...] = ()

    def __str__(self) -> str:
        typed = ", ".join(map(str, self.arguments))
        return f"{self.method}({'noise=sk.OutputNoise()' if self.method == 'replace' else typed})"


def is_usable(fit: Fit, uncertainty: Uncertainty) -> bool:
    """Say whether a fit can certify a loop, and says something at every frequency."""
    return not fit.is_refuted and not len(uncertainty.weak_bands())


def first_that_works(
    fit: Fit, logged: Regression, attempt: Callable[[Remedy], Fit]
) -> Remedy | None:
    """Return the first remedy after which the record is usable."""
    for remedy in _remedies(fit, logged):
        try:
            other = attempt(remedy)
        except ValueError:
            continue
        if is_usable(other, Uncertainty.of(other)):
            return remedy
    return None


def _remedies(fit: Fit, logged: Regression) -> Iterator[Remedy]:
    """Yield what may help, the most likely first."""
    record = fit.regression
    faults = [f for f in fit.findings if f.kind in OUTLIERS and f.effect is Effect.NOTE]
    if faults and len(logged.experiments) == 1:
        yield from _window(logged, [row for fault in faults for row in fault.rows])
    if fit.shows(Kind.OFFSET):
        yield Remedy("detrend")
    if fit.has_lag:
        yield Remedy("replace")
    factors, (angle, starved) = set(), starved_frequencies(record)
    if fit.has_lag:
        settling = memory(record)
        factors = {settling // 10, settling // 3, min(hold(record), settling)}
    if (fit.has_lag or not fit.is_refuted) and (top := angle[~starved].max(initial=0)):
        factors.add(int(np.pi / top))  # leaves out the band that the input misses
    for factor in sorted(factors):
        if 2 <= factor <= record.length / _FEWEST_KEPT:
            yield Remedy("downsample", (int(factor),))


def _window(logged: Regression, rows: list[int]) -> Iterator[Remedy]:
    """Yield the stretch between outliers in which the inputs vary most, if they do in any."""
    [(u, _)] = logged.recorded
    stretches = [(a + 1, b) for a, b in pairwise(sorted({-1, *rows, u.shape[1]})) if b > a + 1]
    spreads = [(b - a) * np.nan_to_num(u[:, a:b]).var(axis=1).min() for a, b in stretches]
    if max(spreads, default=0) > 0:
        yield Remedy("window", stretches[int(np.argmax(spreads))])
