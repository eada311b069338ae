"""Values for the holes in a record, for the structures that cannot do without."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from ..._common import Array, frozen
from .regression import Regression, least_squares, triangular_factor

_LAG = 8  # of the predictor: enough for sensor noise and a resonance or two
_ROWS_PER_UNKNOWN = 5


def held_inputs(u: Array) -> Array:
    """Return the inputs with each missing value replaced by the one before."""
    known = ~np.isnan(u)
    if known.all():
        return frozen(u)
    last = np.maximum.accumulate(np.where(known, np.arange(u.shape[1]), -1), axis=1)
    last = np.where(last < 0, known.argmax(axis=1)[:, None], last)
    return frozen(np.nan_to_num(np.take_along_axis(u, last, axis=1)))


def interpolated(y: Array) -> Array:
    """Return the outputs with a straight line across each hole."""
    rows = np.arange(y.shape[1])
    known = ~np.isnan(y)
    pairs = zip(y, known, strict=True)
    return np.array([np.interp(rows, rows[k], x[k]) if k.any() else 0.0 * rows for x, k in pairs])


def predictor(u: Array, y: Array, suspects: Array) -> tuple[Regression, Array] | None:
    """Return a long difference equation, fitted to the equations that hold no suspect row."""
    for lag in range(min(_LAG, u.shape[1] // (10 * (len(u) + len(y)))), 0, -1):
        regression = Regression(((u, y),), lag, trend_terms=1)
        clean = np.convolve(suspects, np.ones(lag + 1), "valid") == 0
        if clean.sum() >= _ROWS_PER_UNKNOWN * regression.width:
            chunks = (chunk * clean[at] for at, chunk in regression.indexed_chunks())
            return regression, least_squares(triangular_factor(chunks), 1 + regression.width)
    return None


def echoes(regression: Regression, theta: Array) -> Array:
    """Return what each output adds to each error 0 to `lag` rows on, as (error, delay, output)."""
    p, m = regression.channels, regression.inputs
    past = -theta[:, 1 + m :].reshape(p, regression.lag, -1)[..., m:]
    return np.concatenate([np.eye(p)[:, None], past], axis=1)


def filled_outputs(u: Array, y: Array) -> Array:
    """Fill the holes with what leaves a predictor the least errors (Janssen et al., 1986)."""
    holes, line = np.isnan(y), interpolated(y)
    if not holes.any() or not (found := predictor(u, line, np.asarray(holes.any(axis=0)))):
        return line
    regression, theta = found
    holes[:, : regression.lag] = False  # nothing predicts these
    holes[np.ptp(line, axis=1) == 0] = False
    errors, (channels, rows) = regression.errors(theta), np.nonzero(holes)
    if not len(rows):
        return line
    units = np.median(np.abs(errors), axis=1) + 1e-12 * np.ptp(line, axis=1) + 1e-300
    # One column for each hole, with its share in the errors that follow it.
    shares = echoes(regression, theta)[:, :, channels] * units[channels] / units[:, None, None]
    output, delay, hole = np.indices(shares.shape)
    equation = rows[hole] + delay - regression.lag
    used = (equation >= 0) & (equation < errors.shape[1])
    places = (output * errors.shape[1] + equation)[used], hole[used]
    effect = scipy.sparse.csc_array((shares[used], places), (errors.size, len(rows)))
    normal = effect.T @ effect + 1e-6 * scipy.sparse.eye_array(len(rows))
    moments = effect.T @ (errors / units[:, None]).ravel()
    line[holes] -= spsolve(normal.tocsc(), moments) * units[channels]
    return line
