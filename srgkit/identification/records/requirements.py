"""What a record must have before it is fitted: enough samples, and a rich enough input."""

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from .regression import CHUNK, Regression, triangular_factor

_UNEXCITED = 1e-10  # of the largest singular value: the rest is round-off


def require_samples(regression: Regression, equations: int) -> None:
    """Raise ValueError unless there are so many equations beyond those that trends use up."""
    missing = equations + regression.trends - regression.samples
    if missing > 0:
        raise ValueError(
            f"Too few samples: {regression.length} are given, and lag {regression.lag} needs at "
            f"least {regression.length + missing}. Record for longer, or lower the lag."
        )


def require_excitation(regression: Regression, order: int) -> None:
    """Raise ValueError unless the input is persistently exciting of this order."""
    columns = sum(max(u.shape[1] - order + 1, 0) for u, _ in regression.experiments)
    if (missing := regression.inputs * order - columns) > 0:
        raise ValueError(
            f"Too few samples: {regression.length} are given, and an input that is persistently "
            f"exciting of order {order} needs at least {regression.length + missing}. Record for "
            "longer, or lower the lag."
        )
    if not is_exciting(regression, order):
        raise ValueError(
            f"The input is not persistently exciting of order {order}, so the record does not "
            "determine the plant. Use a richer input, such as white noise or a PRBS, and an "
            "independent one on each channel. A step needs the samples before it too."
        )


def is_exciting(regression: Regression, order: int) -> bool:
    """Say whether the input is persistently exciting of this order."""
    return excitation(regression, order) >= _UNEXCITED


def excitation(regression: Regression, order: int) -> float:
    """Return the least singular value of the input's Hankel matrix, relative to the largest."""
    inputs = [u for u, _ in regression.experiments if u.shape[1] >= order]

    def chunks() -> Iterator[Array]:
        for u in inputs:
            count = u.shape[1] - order + 1
            for start in range(0, count, CHUNK):
                stop = min(start + CHUNK, count)
                yield np.vstack([u[:, start + k : stop + k] for k in range(order)])

    if not inputs:
        return 0.0
    factor = triangular_factor(chunks())
    norms = np.linalg.norm(factor, axis=0)
    if not norms.all():
        return 0.0
    values = np.linalg.svd(factor / norms, compute_uv=False)
    return float(values[-1] / values[0])
