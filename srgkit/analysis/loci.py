"""Nyquist curves and eigenvalue loci, sampled as finely as a picture needs."""

from functools import partial
from typing import Any

import numpy as np

from .._common import Array
from ..dynamics import LFT, Dynamics, Matrices, band
from ..dynamics.statespace.realization import frequencies_between, survey_frequencies, to_half_plane
from ..plotting import Window
from ..plotting.regions import Overlay, Projection
from ..sources import as_source, description_of
from ..sources.coercion import is_nested_matrix

_ROUNDS = 14
_MAX_POINTS = 20_000  # a dead time circles for ever
_NEAR = 2  # in windows: further out, the curve is not refined
_BROKEN = 20  # in steps: what stays longer is a jump through infinity, or was not resolved
_OFF_THE_POLES = np.array([1e-3, 0.5, 0.999])  # fractions of the way between surveyed frequencies
_WIDE_SWEEP = np.geomspace(1e-9, 1e9, 73)  # for what the poles do not tell, such as a dead time


def overlays_of(systems: Any) -> list[Overlay]:
    """Return the curve of a source or a system, or of each in a list."""
    if isinstance(systems, bool):
        raise TypeError("overlay is the system whose curve to draw, as in overlay=G.")
    is_many = isinstance(systems, list | tuple) and not is_nested_matrix(systems)
    overlays = []
    for source in map(as_source, systems if is_many else [systems]):
        dynamics = description_of(source)
        outputs, inputs = dynamics.shape
        if outputs != inputs:
            raise ValueError(
                f"An overlay shows eigenvalues, and a system with {inputs} inputs and {outputs} "
                "outputs has none. Select a square part of it."
            )
        overlays.append(Overlay(source._label, partial(eigenvalue_loci, dynamics)))
    return overlays


def eigenvalue_loci(dynamics: Dynamics, project: Projection, window: Window, step: float) -> Array:
    """Return the response's eigenvalues, a row for each frequency, and then their mirror image."""
    if isinstance(dynamics, Matrices):
        loci = np.linalg.eigvals(dynamics.stack)
    else:
        loci = _refined_loci(dynamics, project, window, step)
    return np.vstack([loci, np.full((1, loci.shape[1]), np.nan), loci[::-1].conj()])


def _refined_loci(dynamics: Dynamics, project: Projection, window: Window, step: float) -> Array:
    middle = complex(window[0] + window[2], window[1] + window[3]) / 2
    reach = _NEAR * max(window[2] - window[0], window[3] - window[1])
    w = _first_frequencies(dynamics)
    loci = _eigenvalues(dynamics, w)
    for _ in range(_ROUNDS):
        shown = project(loci)
        is_near = np.abs(shown - middle).min(axis=1) < reach
        long = np.flatnonzero((_steps(shown, middle, reach) > step) & (is_near[1:] | is_near[:-1]))
        long = long[: (_MAX_POINTS - len(w)) // 3]  # the lowest frequencies first
        if not len(long):
            break
        new = frequencies_between(w[long], w[long + 1], 0.5)
        w = np.insert(w, long + 1, new)
        loci = np.insert(loci, long + 1, _eigenvalues(dynamics, new), axis=0)
    jumps = np.flatnonzero(_steps(project(loci), middle, reach) > _BROKEN * step)
    return np.insert(loci, jumps + 1, np.nan, axis=0)


def _steps(loci: Array, middle: complex, reach: float) -> Array:
    """Return how far the eigenvalues move from each row to the next.

    One that is out of sight counts only if all are, so that it hides nothing of the others.
    """
    moves = np.abs(loci[1:, :, None] - loci[:-1, None]).min(axis=2)
    is_far = np.abs(loci[1:] - middle) >= reach
    return np.where(is_far & ~is_far.all(axis=1, keepdims=True), 0, moves).max(axis=1)


def _first_frequencies(dynamics: Dynamics) -> Array:
    has_elements = isinstance(dynamics, LFT) and bool(dynamics.known_blocks)
    model = dynamics.core if isinstance(dynamics, LFT) else dynamics.nominal
    poles = to_half_plane(np.linalg.eigvals(model.A).astype(complex), model.discrete)
    w = survey_frequencies(poles[(np.abs(poles) > 1e-12) & (np.abs(poles) < 1e12)])
    w = np.union1d(w, _WIDE_SWEEP) if has_elements else w
    return frequencies_between(w[:-1, None], w[1:, None], _OFF_THE_POLES).ravel()


def _eigenvalues(dynamics: Dynamics, w: Array) -> Array:
    responses = band(dynamics, w).center
    is_finite = np.isfinite(responses).all(axis=(1, 2))
    values = np.full(responses.shape[:2], np.nan, complex)
    values[is_finite] = np.linalg.eigvals(responses[is_finite])
    return values
