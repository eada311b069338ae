"""The choice between process and Box-Jenkins models, in which no size of a region plays a part."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import ndtri

from ..._common import TINY, Array
from ..._progress import Progress
from ..filters import fit_whitener
from ..least_squares import covariance_root, forward_selection, least_squares
from ..records.cleaning import CleanRecord
from ..records.regression import Regression, rests, split_by
from ..records.scales import liveliest_window, starved_frequencies
from ..validation.correlation import correlations
from ..validation.feedback import has_varying_reference, is_declared_open
from .arx import ArxEstimate
from .box_jenkins.candidate import BoxJenkins
from .candidate import Candidate, Innovations, advantage
from .process.candidate import ProcessModels, suits

#: The difference in BIC that counts as very strong evidence (Kass and Raftery, 1995).
DECISIVE = 10.0

_SCREENED_SAMPLES = 20_000  # enough to show what a rival could explain
_CLEAR_OF_NOISE = 3.0  # times the largest Hankel singular value that the noise alone gives
_CORRELATION_LEVEL = 1e-4  # the p-value of a correlation that a rival could explain
_PLAIN_AUTOCORRELATION = 20.0  # in deviance; less could not pay for a noise model and win
_ARRIVED = 4  # deviations of its noise, at which an impulse response has left its dead time


def best_candidate(record: CleanRecord, progress: Progress) -> Candidate:
    """Return the simplest family with noise on the outputs that the record does not reject.

    Raises ValueError if there is none.
    """
    _require_movement(record)
    process = None
    if suits(record):
        with suppress(ValueError):
            process = ProcessModels(record, progress)
    if process and not process.leaves_room:
        return process
    if not process and not record.is_dense:
        raise ValueError(
            "So many readings are missing that only a process model could be fitted, and none "
            "explains the output. Check the columns, or log at the sensor's own rate."
        )
    try:
        free = BoxJenkins(record, progress)
    except ValueError:
        if process:
            return process
        raise
    if process and advantage(free.innovations, process.innovations, record.observed) < DECISIVE:
        return process
    return free


def _require_movement(record: CleanRecord) -> None:
    rows = record.rows
    moves = np.zeros(rows.inputs, bool)
    for (u, _), rest in zip(rows.experiments, rests(rows), strict=True):
        moves |= (u != (u[:, :1] if rest is None else rest[:, None])).any(axis=1)
    if not moves.all():
        raise ValueError(
            f"Input {int(moves.argmin())} never changes, so the record says nothing of its effect. "
            "If it was stepped as the log began, pass its earlier level as rested_at=. "
            "Otherwise leave it out, or record again while it varies."
        )


def innovations_of(estimate: ArxEstimate, record: Regression) -> Innovations:
    """Return the residuals for each experiment of `record`.

    The equation pays only for the terms that it needs, so a dead time does not count against it.
    """
    regression, factor, width = estimate.regression, estimate.factor, estimate.width
    factor = factor / (np.abs(factor).max(axis=0) + TINY)
    gram, samples, charges = factor.T @ factor, regression.samples, []
    for output in range(regression.channels):
        rows = [*range(width), width + output]
        chosen, energy = forward_selection(gram[np.ix_(rows, rows)], samples, width)
        least = float(np.sum(factor[width:, width + output] ** 2)) + TINY
        sparse = samples * np.log(max(energy / least, 1)) + len(chosen) * np.log(samples)
        charges.append(min(sparse, width * np.log(samples)) + regression.trends)
    counts = [max(y.shape[1] - regression.lag, 0) for _, y in record.experiments]
    parts = split_by(counts, estimate.residuals)
    errors = [
        np.pad(part, [(0, 0), (y.shape[1] - part.shape[1], 0)], constant_values=np.nan)
        for part, (_, y) in zip(parts, record.experiments, strict=True)
    ]
    return Innovations(errors, np.array(charges))


def plainly_suffices(regression: Regression) -> bool:
    """Say cheaply whether no output-error model could explain the record better.

    It cannot if the residuals hold nothing to explain, and the response needs all its terms. That
    shows only under a rich input in open loop: elsewhere a wrong equation has white residuals too.
    """
    is_closed = has_varying_reference(regression) and not is_declared_open(regression)
    if is_closed or starved_frequencies(regression)[1].any():
        return False
    u, y = max(regression.experiments, key=lambda pair: pair[0].shape[1])
    window = liveliest_window(u, _SCREENED_SAMPLES)
    part = replace(regression, experiments=((u[:, window], y[:, window]),), references=None)
    if part.samples > 2 * part.width and _has_structure(part):
        return False
    return not _is_reducible(regression)


def _has_structure(part: Regression) -> bool:
    """Say whether the residuals follow their own past at any time scale, or an input of any age."""
    inputs = part.experiments[0][0][:, part.lag :]
    errors = part.residuals / (part.residuals.std(axis=1, keepdims=True) + TINY)
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    inputs /= np.abs(inputs).max(axis=1, keepdims=True) + TINY
    inputs /= np.linalg.norm(inputs, axis=1, keepdims=True) + TINY
    reach = part.samples // 3
    limit = -ndtri(_CORRELATION_LEVEL / (reach + 1) / len(inputs) / len(errors))
    return any(
        np.abs(correlations(inputs, error, reach)).max() > limit or _is_autocorrelated(error)
        for error in errors
    )


def _is_autocorrelated(errors: Array) -> bool:
    whiten = fit_whitener([errors])
    before, after = (signal[whiten.reach :].var() + TINY for signal in (errors, whiten(errors)))
    return bool(len(errors) * np.log(before / after) > _PLAIN_AUTOCORRELATION)


def _is_reducible(regression: Regression) -> bool:
    """Say whether, after its dead times, some output's response has a model with fewer terms.

    The order of a response is the number of its Hankel singular values that stand clear of noise.
    """
    width, m, factor = regression.width, regression.inputs, regression.factor
    if (spread := covariance_root(factor, width)) is None:
        return True
    theta, errors = least_squares(factor, width), factor[width:, width:]
    draw = np.random.default_rng(0).standard_normal(theta.shape)
    other = theta + errors.T @ draw @ spread / np.sqrt(regression.samples)
    lag, size = regression.lag, regression.lag * len(theta) + 2
    best, moved = (_impulse_response(t, m, 2 * size + lag + 1) for t in (theta, other))
    for response, noise in zip(best, moved - best, strict=True):
        levels = np.sqrt(np.mean(noise[:, : lag + 1] ** 2, axis=1, keepdims=True)) + TINY
        firsts = np.minimum((np.abs(response) > _ARRIVED * levels).argmax(axis=1), lag)
        values, floor = (
            np.linalg.svd(_hankel(part / levels, firsts, size), compute_uv=False)
            for part in (response, noise)
        )
        if np.count_nonzero(values > _CLEAR_OF_NOISE * floor[0]) < lag:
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
