"""Which of two fits the record supports."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from .covariance import robust_covariance
from .model import NOISE_FLOOR, Fit, Structure, descend

_SLIGHT_SHIFT = 8  # leaving out so few samples hardly changes the best parameters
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
        lead = (
            descend(on_samples_of(winner, loser.structure, loser), 2).criterion - winner.criterion
        )
    return winner if lead > 0 else loser


def on_samples_of(fit: Fit, structure: Structure, whitened_as: Fit | None = None) -> Fit:
    """Return the fit of a structure that leaves out at least the samples that `fit` does."""
    return Fit(replace((whitened_as or fit).problem, skipped=fit.start), structure)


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
    transients = len(fit.equations[0].nuisance) - len(simpler.equations[0].nuisance)
    price = fit.penalty - simpler.penalty - transients * np.log(fit.problem.samples)
    return bool(gain / variance > price)
