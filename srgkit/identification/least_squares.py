"""Least squares on signals that are rows of an array, with its covariance and its tests."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.fft
from scipy.linalg.lapack import dpocon, dposv, dpotrf
from scipy.special import chdtrc

from .._common import TINY, Array

#: The least variance that is believed, for signals of size 1. Below it lies round-off.
NOISE_FLOOR = 1e-17
_RIDGE = 1e-14  # just enough to factor the products of signals that depend on each other
_DEPENDENT = 1e-11  # a signal with no more than this share of its energy left brings nothing new
_QR_ROWS = 256  # of a block that stays in the cache, and that BLAS leaves to one thread
_SINGULAR = 1e-14  # the least singular value of scaled regressors that is more than round-off
_WELL_CONDITIONED = 1e-10  # one over a condition number that leaves six digits
_UNDERFLOW = 1e-100  # the products of smaller signals may have lost their digits
_PATIENCE = 3  # rows that a selection goes on past its least BIC
SMALL_SAMPLE = 20  # over the spare equations: what an estimated variance is inflated by in a test
_NULL = 1e-14  # an eigenvalue of a scaled Gram matrix that is round-off


def solve_normal(gram: Array, moments: Array) -> Array:
    """Return the solution of normal equations, which may be singular."""
    if not len(gram):
        return moments
    scale = np.sqrt(np.abs(gram.diagonal())) + 1e-60
    scaled, right = gram / scale / scale[:, None], (moments.T / scale).T
    for ridge in (_RIDGE, 1e-10, 1e-5, len(gram)):
        scaled.flat[:: len(gram) + 1] += ridge
        _, solution, failed = dposv(scaled, right)
        if not failed:
            break
    return (solution.T / scale).T


def without(rows: Array, signals: Array) -> Array:
    """Return what `rows` cannot explain of the signals."""
    return signals - solve_normal(rows @ rows.T, rows @ signals.T).T @ rows


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows with the span of `rows`, less its numerically void directions."""
    for _ in range(2):  # the second pass mends what squaring the first lost
        gram = rows @ rows.T
        scale = np.sqrt(gram.diagonal()) + 1e-60
        values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
        kept = values > _NULL * len(gram)
        rows = (vectors[:, kept] / np.sqrt(values[kept])).T / scale @ rows
    return rows


def forward_selection(
    gram: Array, samples: int, most: int, forced: int = 0
) -> tuple[list[int], float]:
    """Choose rows to explain the last one, greedily (Chen et al., 1989), until BIC is least.

    Returns the rows, which start with the first `forced`, and the energy that they leave.
    """
    left, start = gram.copy(), gram.diagonal() + TINY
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
        if len(chosen) > max(int(np.argmin(scores)), forced) + _PATIENCE:
            break
    count = int(np.argmin(scores))
    return chosen[:count], float(energies[count])


def triangular_factor(chunks: Iterable[Array]) -> Array:
    """Return the square triangular R with ``R' R = W W'``, given the columns of W in chunks.

    This is the tall-skinny QR (Demmel et al., 2012). It keeps to NumPy's LAPACK, since the threads
    of SciPy's would compete with those of the products that follow.
    """
    factor = None
    for chunk in chunks:
        width, height = len(chunk), max(_QR_ROWS, 4 * len(chunk))
        tall, rest = np.split(chunk.T, [chunk.shape[1] // height * height])
        blocks = np.linalg.qr(tall.reshape(-1, height, width), mode="r") if len(tall) else ()
        so_far = np.zeros((width, width)) if factor is None else factor
        factor = np.asarray(np.linalg.qr(np.vstack([so_far, *blocks, rest]), mode="r"))
    assert factor is not None
    return factor


def rough_factor(chunks: Callable[[], Iterable[Array]]) -> Array:
    """Return the same to six digits, from ``W W'`` if that keeps them, as it costs far less."""
    with np.errstate(over="ignore", invalid="ignore"):
        gram = np.sum([chunk @ chunk.T for chunk in chunks()], axis=0)
    scale = np.sqrt(gram.diagonal())
    if (np.isfinite(scale) & (scale > _UNDERFLOW)).all():
        factor, failed = dpotrf(scaled := gram / scale / scale[:, None])
        if not failed and dpocon(factor, np.linalg.norm(scaled, 1))[0] > _WELL_CONDITIONED:
            return np.asarray(factor * scale)
    return triangular_factor(chunks())


def on_columns(factor: Array, columns: Array) -> Array:
    """Return the triangular factor of some of the signals, in this order."""
    return np.asarray(np.linalg.qr(factor[:, columns], mode="r"))


def least_squares(factor: Array, width: int) -> Array:
    """Return the `theta` of least squares, and of least norm if the data leave a choice."""
    scale = np.linalg.norm(factor[:, :width], axis=0)
    scale[scale == 0] = 1
    fit = np.linalg.lstsq(factor[:width, :width] / scale, factor[:width, width:], rcond=1e-15)[0]
    return fit.T / scale


def covariance_root(factor: Array, width: int) -> Array | None:
    """Return L with ``L' L = (Z Z')^-1`` for the regressors Z, or None if they are dependent."""
    block = factor[:width, :width]
    scale = np.linalg.norm(block, axis=0)
    if not scale.all() or np.linalg.svd(block / scale, compute_uv=False)[-1] < _SINGULAR:
        return None
    return np.linalg.inv(block).T


def robust_covariance(
    parts: Iterable[tuple[Array, Array]], unknowns: int, scatter: float = 1.0
) -> Array:
    """Return a covariance of ``rows @ errors``, for orthonormal rows that come in parts.

    In no direction is it less than that for white errors, nor than any of three sandwich
    estimates. Sample by sample (White, 1980), they see outliers and an uneven level. Block by
    block, they see errors that depend on the state of the plant. Frequency by frequency, they see
    autocorrelation, and distortion that repeats with a periodic input. The last two rest on few
    terms, and count only where they are over `scatter` times as large as the others.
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


def wald_test(coordinates: Array, covariance: Array) -> float:
    """Return the p-value of coordinates this large, if their mean is zero (Wald, 1943)."""
    return float(chdtrc(len(coordinates), coordinates @ np.linalg.solve(covariance, coordinates)))


def exclusion_test(signal: Array, rows: Array, given: Array) -> float:
    """Return the p-value that `rows` explain nothing of a signal beyond the rows `given`."""
    known = orthonormal(given)
    left = signal - known @ signal @ known
    fresh = rows - rows @ known.T @ known
    fresh = orthonormal(fresh[np.sum(fresh**2, axis=1) > 1e-18 * np.sum(rows**2, axis=1)])
    unknowns = len(known) + len(fresh)
    if not len(fresh) or len(signal) < 2 * unknowns:
        return 1.0
    covariance = robust_covariance([(fresh, without(fresh, left))], unknowns)
    # A covariance from few samples is itself uncertain, and the test allows for it.
    covariance *= 1 + SMALL_SAMPLE / (len(signal) - unknowns)
    return wald_test(fresh @ left, covariance)
