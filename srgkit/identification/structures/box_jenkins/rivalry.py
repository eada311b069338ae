"""Whether output noise explains a record better than white error in a difference equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import ndtri

from ...._common import Array
from ...records.regression import Regression, least_squares, whitener
from .checks import SIGNIFICANCE, liveliest_window
from .linear import select
from .record import Identified
from .scans import correlations
from .whitening import fit_whitener

_SCREENED_SAMPLES = 20_000
_CLEAR_OF_NOISE = 3.0
_PLAIN_COLOUR = 20.0  # in twice the log-likelihood; less could not pay for a noise model and win


def advantage(regression: Regression, found: Identified) -> float:
    """Return by how much the BIC of the output-error fits is below that of the regression.

    The regression pays only for the terms that it needs, so a long dead time does not count
    against it.
    """
    experiments = tuple((stretch.u, stretch.y) for stretch in found.searched)
    rival = replace(regression, experiments=experiments, references=None)
    gram, width, total = rival.factor.T @ rival.factor, rival.width, 0.0
    for output, fit in enumerate(found.fits):
        rows = [*range(width), width + output]
        chosen, energy = select(gram[np.ix_(rows, rows)], rival.samples, width)
        least = float(np.sum(rival.factor[width:, width + output] ** 2))
        samples = fit.problem.samples
        total += min(
            samples * np.log(left / rival.samples + 1e-300) + terms * np.log(samples)
            for left, terms in ((energy, len(chosen)), (least, width))
        )
        # The initial state and the offsets are the regression's for free.
        terms = fit.unknowns - fit.local_unknowns
        variance = fit.variance * fit.samples / (fit.samples - fit.local_unknowns + rival.trends)
        total -= samples * np.log(variance) + terms * np.log(samples)
    return total


def plainly_suffices(regression: Regression) -> bool:
    """Say cheaply whether no output-error model could explain the record better.

    It cannot if the residuals hold nothing to explain, and the response needs all its terms.
    """
    u, y = max(regression.experiments, key=lambda pair: pair[0].shape[1])
    window = liveliest_window(u, _SCREENED_SAMPLES)
    part = replace(regression, experiments=((u[:, window], y[:, window]),), references=None)
    if part.samples > 2 * part.width and _has_structure(part):
        return False
    return not _is_reducible(regression)


def _has_structure(part: Regression) -> bool:
    """Say whether the residuals follow their own past at any time scale, or an input of any age."""
    inputs = part.experiments[0][0][:, part.lag :]
    errors = part.residuals / (part.residuals.std(axis=1, keepdims=True) + 1e-300)
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    inputs /= np.abs(inputs).max(axis=1, keepdims=True) + 1e-300
    inputs /= np.linalg.norm(inputs, axis=1, keepdims=True) + 1e-300
    reach = part.samples // 3
    limit = -ndtri(SIGNIFICANCE / (reach + 1) / len(inputs) / len(errors))
    return any(
        np.abs(correlations(inputs, error, reach)).max() > limit or _is_coloured(error)
        for error in errors
    )


def _is_coloured(errors: Array) -> bool:
    whiten = fit_whitener([errors])
    before, after = (signal[whiten.reach :].var() + 1e-300 for signal in (errors, whiten(errors)))
    return bool(len(errors) * np.log(before / after) > _PLAIN_COLOUR)


def _is_reducible(regression: Regression) -> bool:
    """Say whether, after its dead times, some output's response has a model with fewer terms.

    The order of a response is the number of its Hankel singular values that stand clear of noise.
    """
    width, m, factor = regression.width, regression.inputs, regression.factor
    if (spread := whitener(factor, width)) is None:
        return True
    theta, errors = least_squares(factor, width), factor[width:, width:]
    draw = np.random.default_rng(0).standard_normal(theta.shape)
    other = theta + errors.T @ draw @ spread / np.sqrt(regression.samples)
    size = regression.lag * len(theta) + 2
    best, moved = (_impulse_response(t, m, 2 * size + regression.lag + 1) for t in (theta, other))
    for response, noise in zip(best, moved - best, strict=True):
        levels = (
            np.sqrt(np.mean(noise[:, : regression.lag + 1] ** 2, axis=1, keepdims=True)) + 1e-300
        )
        firsts = np.minimum((np.abs(response) > 4 * levels).argmax(axis=1), regression.lag)
        values, floor = (
            np.linalg.svd(_hankel(part / levels, firsts, size), compute_uv=False)
            for part in (response, noise)
        )
        if (m + 1) * np.count_nonzero(values > _CLEAR_OF_NOISE * floor[0]) + m < min(
            width, (m + 1) * regression.lag + m
        ):
            return True
    return False


def _impulse_response(theta: Array, inputs: int, samples: int) -> Array:
    """Return the response of a difference equation, as ``(outputs, inputs, time)``."""
    regressor, steps = np.eye(theta.shape[1], inputs), []
    for _ in range(samples):
        steps.append(theta @ regressor)
        older = regressor[inputs : -inputs - len(theta)]
        regressor = np.vstack([np.zeros((inputs, inputs)), regressor[:inputs], steps[-1], older])
    return np.stack(steps, axis=-1)


def _hankel(responses: Array, firsts: Array, size: int) -> Array:
    tails = (row[first + 1 :] for row, first in zip(responses, firsts, strict=True))
    return np.hstack([scipy.linalg.hankel(h[:size], h[size - 1 : 2 * size - 1]) for h in tails])
