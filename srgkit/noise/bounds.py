"""Bounds on noise: one on its norm or one for each channel, and the models that they leave."""

import numpy as np
from numpy.typing import ArrayLike

from .._common import EPS, Array, finite_array, real_number, rounded_up
from ..dynamics import ModelSet
from ..identification import Regression
from ..identification.least_squares import covariance_root, least_squares

#: One number bounds the norm of a sample, and a tuple bounds each of its channels.
Bound = float | tuple[float, ...]


def as_bound(value: ArrayLike, name: str) -> Bound:
    """Check a user's bound."""
    array = finite_array(value, name)
    if array.ndim > 1 or not array.size:
        raise ValueError(
            f"{name} must be one number, or one for each channel, not an array of shape "
            f"{array.shape}."
        )
    bounds = tuple(real_number(each, name, least=0) for each in array.ravel())
    return bounds if array.ndim else bounds[0]


def for_each(bound: Bound, count: int, name: str, signals: str = "outputs") -> Array:
    """Return the bound on each of `count` channels."""
    if isinstance(bound, tuple) and len(bound) != count:
        raise ValueError(
            f"{name} has {len(bound)} entries, and there are {count} {signals}. Give one number, "
            "or one for each."
        )
    return np.broadcast_to(bound, count)


def format_bound(bound: Bound | Array, up: bool = False) -> str:
    """Format a bound as it is typed, rounded `up` if it must still hold."""
    text = ", ".join(rounded_up(each) if up else f"{each:g}" for each in np.ravel(bound))
    return f"[{text}]" if np.ndim(bound) else text


def remaining_root(allowed: Array, factor: Array, residual: Array) -> Array | None:
    """Return F with ``F F' = allowed - residual' residual``, or None if that is indefinite.

    The round-off of fitting the outputs in `factor` counts as further noise.
    """
    p = len(allowed)
    used = residual.T @ residual
    roundoff = 32 * EPS * np.linalg.norm(factor[:, -p:], axis=0) + 1e-150
    padding = roundoff * (roundoff + 2 * np.sqrt(np.diag(used))) + 32 * EPS * np.diag(allowed)
    remaining = allowed - used + p * np.diag(padding)
    # Channels may differ by many decades, so definiteness is judged in their own units.
    units = np.sqrt(np.abs(np.diag(allowed)) + np.diag(used) + padding)
    values, vectors = np.linalg.eigh(remaining / np.outer(units, units))
    return None if values[0] < 0 else units[:, None] * vectors * np.sqrt(values)


def remaining_by_channel(energies: Array, factor: Array) -> Array | None:
    """Return the like for a bound on the energy of each output, or None if one is exceeded."""
    p = len(energies)
    used = np.linalg.norm(factor[-p:, -p:], axis=0)
    root = remaining_root(np.diag(energies), factor, np.diag(used))
    # Each row of the model may use all its room, and p rows of unit norm have norm sqrt(p).
    return None if root is None else np.sqrt(p) * root


def ellipsoid(regression: Regression, factor: Array, left: Array) -> ModelSet:
    """Return the models about the least squares of `factor` whose excess error is within `left`."""
    center = least_squares(factor, regression.width)
    right = covariance_root(factor, regression.width)
    return ModelSet(center, left, right, inputs=regression.inputs)
