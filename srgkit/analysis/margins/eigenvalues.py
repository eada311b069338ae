"""Disks that hold every member's eigenvalues over a panel or a cell, and where they meet a line.

They are given at the vertices. Each eigenvalue lies in the convex hull of one column of them.
"""

from typing import NamedTuple

import numpy as np

from ..._common import EPS, TINY, Array, norms
from ...dynamics.curves.members import step_sizes

_MAX_CONDITION = 1e8  # of eigenvectors, beyond which their inverse has too few digits
_BISECTIONS = 12  # of the direction in which a hull is supported, which leave 1e-3 rad


class Disks(NamedTuple):
    """The arrays run over the cells, their vertices and the columns."""

    centers: Array
    radius: Array
    #: The part of the radius that splitting would remove.
    variation: Array


def enclosing_disks(centers: Array, spread: Array, remainder: Array) -> list[Disks]:
    """Return some ways to enclose the eigenvalues of a set of matrices.

    They lie within `spread` of the `centers` at the vertices, and `remainder` from the interpolant.
    """
    m, spread, remainder = centers.shape[-1], spread[..., None], remainder[:, None, None]
    if m == 1:
        return [Disks(centers[..., 0], spread + remainder, remainder)]

    middle, least = centers.mean(axis=1, keepdims=True), spread.min(axis=1, keepdims=True)
    offsets, spread = centers - middle, spread.max(axis=1, keepdims=True)
    eigenvalues, basis = np.linalg.eig(middle)
    condition = np.linalg.cond(basis)[..., None]
    usable = condition < _MAX_CONDITION
    basis[~usable[..., 0]], condition[~usable] = np.eye(m), 1
    inverse = np.linalg.inv(basis)
    turned = inverse @ offsets @ basis
    slack = np.where(usable, remainder + 5 * EPS * step_sizes(middle)[..., None], np.inf)
    moves = step_sizes(turned).max(axis=1)[:, None, None] + condition * slack
    by_norm = Disks(eigenvalues, moves + condition * spread, moves)  # Bauer and Fike (1960)

    # Where the eigenvalues lie apart, what is off the diagonal moves them only by its square.
    drift, reach = np.einsum("kvii->kvi", turned), np.linalg.norm(inverse, axis=-1)
    off = np.abs(turned * (1 - np.eye(m))).sum(axis=-1).max(axis=1, keepdims=True)
    largest = np.abs(drift).max(axis=1, keepdims=True)
    radius = _cassini_radii(eigenvalues, largest, off, reach * (slack + spread))
    with np.errstate(invalid="ignore"):
        removable = radius - _cassini_radii(eigenvalues, 0 * largest, 0 * off, reach * least)
    removable = np.nan_to_num(removable, nan=np.inf)

    # Where the eigenvectors are poor, one disk about the mean eigenvalue does better.
    mean = eigenvalues.mean(axis=-1, keepdims=True)
    whole = step_sizes(offsets).max(axis=1)[:, None, None] + remainder
    width = norms(middle - mean[..., None] * np.eye(m))[..., None]
    return [
        Disks(eigenvalues + drift, radius, removable),
        by_norm,
        Disks(mean, width + whole + spread, whole),
    ]


def on_real_axis(centers: Array, radius: Array) -> tuple[Array, Array]:
    """Return the ends of what the hull of each column covers of the real axis, or NaN."""
    if centers.shape[1] <= 2:
        first, last = centers[:, 0], centers[:, -1]
        return _of_segments((first + last) / 2, (last - first) / 2, radius.max(axis=1))
    centers, radius = (np.moveaxis(each, 1, 2) for each in np.broadcast_arrays(centers, radius))
    ends = np.full((2, *centers.shape[:2]), np.nan)
    meets = ((centers.imag - radius).min(axis=2) <= 0) & ((centers.imag + radius).max(axis=2) >= 0)
    for end, side in zip(ends, (-1, 1), strict=True):
        end[meets] = side * _furthest(side * centers[meets], radius[meets])
    return ends[0], ends[1]


def _of_segments(middles: Array, half_steps: Array, radius: Array) -> tuple[Array, Array]:
    rise = half_steps.imag
    ends = [(way * radius - middles.imag) / np.where(rise, rise, TINY) for way in (-1, 1)]
    first, last = np.clip(np.sort(ends, axis=0), -1, 1)
    nearest = np.maximum(np.abs(middles.imag) - np.abs(rise), 0)
    reach = np.sqrt(radius**2 - nearest**2) + (last - first) / 2 * np.abs(half_steps.real)
    middle = middles.real + (first + last) / 2 * half_steps.real
    return middle - reach, middle + reach


def _furthest(centers: Array, radius: Array) -> Array:
    """Bound the largest real point of each row's hull by a line of support, as any is sound."""
    x, y, rows = centers.real.copy(), centers.imag.copy(), np.arange(len(centers))
    angle, least = np.zeros(len(x)), np.full(len(x), np.inf)
    for step in np.pi / 4 / 2 ** np.arange(_BISECTIONS):
        slope, stretch = np.tan(angle), 1 / np.cos(angle)
        reach = x + slope[:, None] * y + stretch[:, None] * radius
        top = rows, reach.argmax(axis=1)
        least = np.minimum(least, reach[top])
        angle -= np.where(y[top] + np.sin(angle) * radius[top] > 0, step, -step)
    return least


def _cassini_radii(diagonal: Array, drift: Array, off: Array, error: Array) -> Array:
    """Bound how far an eigenvalue lies from the nearest diagonal entry (Brauer, 1947).

    Each entry may `drift`, and each row has the sum `off` beside it and an `error` in all entries.
    """
    m = diagonal.shape[-1]
    rows, drift = off + (m - 1) * error, drift + error
    gaps = np.abs(diagonal[..., None] - diagonal[..., None, :])
    gaps = gaps - drift[..., None] - drift[..., None, :]
    with np.errstate(all="ignore"):
        products = rows[..., None] * rows[..., None, :]
        radii = np.fmin(np.sqrt(products), np.where(gaps > 0, 2 * products / gaps, np.inf))
    return error + np.where(np.eye(m, dtype=bool), 0, radii).max(axis=-1)
