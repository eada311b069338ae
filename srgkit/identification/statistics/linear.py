"""Least squares on signals that are rows of an array."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from ..._common import Array

#: The least variance that is believed, for signals of size 1. Below it lies round-off.
NOISE_FLOOR = 1e-17
_RIDGE = 1e-14  # just enough to factor the products of signals that depend on each other
_DEPENDENT = 1e-11  # a signal with no more than this share of its energy left brings nothing new


def solve_normal(gram: Array, moments: Array) -> Array:
    """Return the solution of normal equations, which may be singular."""
    if not len(gram):
        return moments
    scale = np.sqrt(np.abs(gram.diagonal())) + 1e-60
    scaled, right = gram / scale / scale[:, None], (moments.T / scale).T
    for ridge in (_RIDGE, 1e-10, 1e-5, len(gram)):
        _, solution, failed = dposv(scaled + ridge * np.eye(len(gram)), right)
        if not failed:
            break
    return (solution.T / scale).T


def weights_of(rows: Array, signals: Array) -> Array:
    """Return the weights on `rows` that come closest to each of the signals."""
    return solve_normal(rows @ rows.T, rows @ signals.T).T


def without(rows: Array, signals: Array) -> Array:
    """Return what `rows` cannot explain of the signals."""
    return signals - weights_of(rows, signals) @ rows


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows with the span of `rows`, less its numerically void directions."""
    for _ in range(2):  # the second pass mends what squaring the first lost
        gram = rows @ rows.T
        scale = np.sqrt(gram.diagonal()) + 1e-60
        values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
        kept = values > 1e-14 * len(gram)
        rows = (vectors[:, kept] / np.sqrt(values[kept])).T / scale @ rows
    return rows


def select(gram: Array, samples: int, most: int, forced: int = 0) -> tuple[list[int], float]:
    """Choose rows to explain the last one, greedily, and stop where BIC is least.

    Returns the rows, which start with the first `forced`, and the energy that they leave.
    """
    left, start = gram.copy(), gram.diagonal() + 1e-300
    floor = _DEPENDENT * start[-1]
    chosen: list[int] = []
    energies, scores = [start[-1]], [0.0 if not forced else np.inf]
    for step in range(min(most + forced, len(gram) - 1)):
        sizes = left.diagonal()[:-1]
        usable = sizes > _DEPENDENT * start[:-1]
        gains = np.where(usable, left[-1, :-1] ** 2 / np.where(usable, sizes, 1), -1)
        row = step if step < forced else int(gains.argmax())
        if usable[row]:
            left -= np.outer(left[row], left[row] / left[row, row])
        elif step >= forced:
            break
        chosen.append(row)
        energies.append(max(left[-1, -1], floor))
        score = samples * np.log(energies[-1] / start[-1]) + len(chosen) * np.log(samples)
        scores.append(score if len(chosen) >= forced else np.inf)
        if len(chosen) > max(int(np.argmin(scores)), forced) + 3:
            break
    count = int(np.argmin(scores))
    return chosen[:count], float(energies[count])
