"""Checks on the numbers that users combine with a region."""

from numbers import Real
from typing import Any

import numpy as np

from .._common import Array, real_number


def as_scalar(value: Any) -> float:
    if not isinstance(value, Real):
        raise TypeError(
            f"An SRG combines with a real number or another SRG, not a {type(value).__name__}. "
            "For a system, a matrix or a complex number, call sk.srg on it first."
        )
    return real_number(value, "A factor or shift")


def as_points(value: Any) -> Array:
    if isinstance(value, tuple) and len(value) == 2 and all(isinstance(v, Real) for v in value):
        raise TypeError("A point is a complex number: write complex(x, y), or a list of numbers.")
    points = np.asarray(value)
    if points.dtype.kind not in "biufc":
        raise TypeError(
            f"Expected a complex number, an array of them or an SRG, not a {type(value).__name__}."
        )
    points = points.astype(complex, copy=False)
    if not np.isfinite(points).all() and (np.isnan(points) & ~np.isinf(points)).any():
        raise ValueError("NaN is not a point of the plane. Remove it, or use np.inf for infinity.")
    return points
