"""Which of two fits the record supports."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from ...statistics.covariance import robust_covariance
from ...statistics.linear import NOISE_FLOOR
from .model import Fit, descend
from .problem import Structure

_SLIGHT_SHIFT = 8  # leaving out so few samples hardly changes the best parameters
_LASTING = 10  # a transient with fewer time constants in the record never quite ends
_RINGING = 30.0  # radians
_PLAINLY_WORSE = 2.0  # a ratio of variances that needs no test


def best_of(fits: Iterable[Fit]) -> Fit:
    """Return the best of the fits, or the first of those that tie."""
    return reduce(better, fits)


def better(first: Fit, second: Fit) -> Fit:
    """Return the fit of lower BIC. None wins by leaving out first samples that fit badly."""
    winner, loser = (second, first) if second.criterion < first.criterion else (first, second)
    if winner.start <= loser.start or loser.variance == np.inf:
        return winner
    shared = np.concatenate([error[winner.start - loser.start :] for error in loser.errors])
    ratio = (np.mean(shared**2) + NOISE_FLOOR) / loser.variance
    lead = loser.criterion + loser.problem.samples * np.log(ratio) - winner.criterion
    if 0 < lead < loser.problem.samples and winner.start > loser.start + _SLIGHT_SHIFT:
        refit = Fit(replace(loser.problem, skipped=winner.start), loser.structure)
        lead = descend(refit, 2).criterion - winner.criterion
    return winner if lead > 0 else loser


def on_samples_of(fit: Fit, structure: Structure) -> Fit:
    """Return the fit of a simpler structure, which keeps the samples and the ringing of `fit`.

    A pole that hardly decays can then earn its place by the response to the input alone, and not
    by passing hum off as its transient.
    """
    poles = fit.structure.poles
    is_lasting = np.abs(np.abs(poles) - 1) < _LASTING / fit.problem.longest
    is_lasting &= np.abs(poles[:, None] - np.r_[structure.poles, 9]).min(axis=1) > 1e-3
    # Without many turns in the record, a transient would take the place of any slow response.
    is_lasting &= np.angle(poles) * fit.problem.longest > _RINGING
    idle = poles[is_lasting & (not fit.structure.at_rest)]
    return Fit(replace(fit.problem, skipped=fit.start, idle=idle), structure)


def is_earned(fit: Fit, simpler: Fit) -> bool:
    """Say whether the response to the input needs more than a simpler fit on the same samples.

    BIC alone takes a slow drift for the transient of a pole, and nonlinearity for order. Here only
    the change in the forced response counts, against a robust estimate of what chance could do.
    """
    if simpler.variance > _PLAINLY_WORSE * fit.variance or simpler.samples != fit.samples:
        return True
    changes = []
    for part, own, other in zip(fit.equations, fit.errors, simpler.errors, strict=True):
        changes.append(other - own - part.nuisance @ other @ part.nuisance)
    change, errors = np.concatenate(changes), np.concatenate(fit.errors)
    size = np.linalg.norm(change) + 1e-300
    variance = robust_covariance([(change[None] / size, errors)], fit.unknowns).item()
    gain = min(size**2, fit.samples * (simpler.variance - fit.variance))
    extra = (fit.local_unknowns - simpler.local_unknowns) / len(fit.equations)
    price = fit.penalty - simpler.penalty - extra * np.log(fit.problem.samples)
    return bool(gain / variance > price)
