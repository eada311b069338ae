"""The covariance of least squares when the errors are not quite white, level or independent."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.fft
from scipy.special import chdtrc

from ..._common import Array
from .linear import NOISE_FLOOR, orthonormal, without


def robust_covariance(
    parts: Iterable[tuple[Array, Array]], unknowns: int, scatter: float = 1.0
) -> Array:
    """Return a covariance of ``rows @ errors``, for orthonormal rows that come in parts.

    In no direction is it less than that for white errors, nor than any of three sandwich
    estimates. Sample by sample, they see outliers and an uneven level. Block by block, they see
    errors that depend on the state of the plant. Frequency by frequency, they see colour, and
    distortion that repeats with a periodic input. The last two rest on few terms, and count only
    where they are over `scatter` times as large as the others.
    """
    sandwiches, energy, samples = np.zeros(()), 0.0, 0
    for rows, errors in parts:
        sandwiches = sandwiches + _sandwiches(rows, errors)
        energy, samples = energy + errors @ errors, samples + len(errors)
    stack = sandwiches * samples / max(samples - unknowns, 1)
    covariance = (energy / max(samples - unknowns, 1) + NOISE_FLOOR) * np.eye(stack.shape[1])
    for sandwich in (stack[0], *stack[1:] / scatter):
        values, vectors = np.linalg.eigh(sandwich - covariance)
        covariance = covariance + (vectors * np.maximum(values, 0)) @ vectors.T
    return covariance


def _sandwiches(rows: Array, errors: Array) -> Array:
    scores, count = rows * errors, len(errors)
    blocks = np.add.reduceat(scores, np.arange(0, count, max(int(count**0.5 / 2), 1)), axis=1)
    spectra = scipy.fft.rfft(rows) * np.abs(scipy.fft.rfft(errors)) * (2**0.5 / count)
    parts = spectra.view(float)
    return np.array([scores @ scores.T, blocks @ blocks.T, parts @ parts.T])


def chance(coordinates: Array, covariance: Array) -> float:
    """Return the chance of coordinates this large, if their mean is zero (Wald's test)."""
    if not len(coordinates):
        return 1.0
    return float(chdtrc(len(coordinates), coordinates @ np.linalg.solve(covariance, coordinates)))


def dependence(signal: Array, rows: Array, given: Array) -> tuple[float, float]:
    """Return the chance that `rows` explain this much of a signal by luck, and the share.

    Only what the rows `given` leave of the signal counts.
    """
    known = orthonormal(given)
    left = signal - known @ signal @ known
    fresh = rows - rows @ known.T @ known
    fresh = orthonormal(fresh[np.sum(fresh**2, axis=1) > 1e-18 * np.sum(rows**2, axis=1)])
    unknowns = len(known) + len(fresh)
    if not len(fresh) or len(signal) < 2 * unknowns:
        return 1.0, 0.0
    coordinates = fresh @ left
    covariance = robust_covariance([(fresh, without(fresh, left))], unknowns)
    # A covariance from few samples is itself uncertain, and the test allows for it.
    covariance *= 1 + 20 / (len(signal) - unknowns)
    return chance(coordinates, covariance), float(
        coordinates @ coordinates / (left @ left + 1e-300)
    )
