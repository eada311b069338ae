"""What a record can say against any noise model, though its set is not empty."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common import Array
from ..dynamics import ModelSet
from ..identification import Effect, Finding, Kind, Regression
from ..identification.statistics.correlation import dependence, innovations
from ..identification.structures.arx.estimate import Estimate
from ..identification.structures.arx.loop import looks_like_fixed_setpoint
from ..identification.structures.arx.peaks import refuting_equation
from .base import NoiseModel

# Bounded noise may have any colour, so only a plain and strong dependence counts against it.
_PLAIN = 1e-9
_STRONG = 0.3


def common_objections(regression: Regression, models: ModelSet) -> Iterator[Finding]:
    """Yield the objections that hold whatever the bound."""
    if looks_like_fixed_setpoint(regression):
        yield Finding(Kind.FIXED_SETPOINT, effect=Effect.BAN)
    elif delay := _missed_delay(regression, models):
        facts = {"lag": regression.lag, "delay": delay}
        yield Finding(Kind.HIDDEN_DEAD_TIME, effect=Effect.BAN, blames_lag=True, facts=facts)


def sample_objections(
    noise: NoiseModel, regression: Regression, bound: float | Array, refutes: bool
) -> Iterator[Finding]:
    """Object if no model keeps its equation error within `bound` at every sample."""
    if (equation := refuting_equation(regression, bound)) is not None:
        yield Finding(
            Kind.BOUND_EXCEEDED,
            regression.place(equation),
            effect=Effect.BAN if refutes else Effect.WARNING,
            blames_lag=True,
            facts={"noise": repr(noise), "lag": regression.lag},
        )


def _missed_delay(regression: Regression, models: ModelSet) -> int:
    """Return the age of an input that the residuals of all the models follow, or 0."""
    estimate, lag = Estimate(regression), regression.lag
    if models.right is None or estimate.is_exact:
        return 0
    inputs = [u - u.mean(axis=1, keepdims=True) for u, _ in regression.experiments]
    chance, delay, *_ = dependence(estimate.errors, innovations(inputs), lag + 1, widest=1)
    if chance >= _PLAIN:
        return 0
    old = np.hstack([np.pad(u, [(0, 0), (delay, 0)])[:, lag : u.shape[1]] for u in inputs])
    moments = np.sum([chunk @ old[:, at].T for at, chunk in regression.indexed_chunks()], axis=0)
    # Offsets are free, so they take their part of the old input first.
    trends, factor = regression.trends, regression.full_factor
    taken = np.linalg.lstsq(factor[:trends, :trends].T, moments[:trends])[0]
    by_regressor, by_output = np.split(
        moments[trends:] - factor[:trends, trends:].T @ taken, [regression.width]
    )
    reach = np.outer(
        np.linalg.norm(models.left, axis=1), np.linalg.norm(models.right @ by_regressor, axis=0)
    )
    least = np.abs(by_output - models.center @ by_regressor) - reach
    sizes = np.outer(np.linalg.norm(estimate.misfit, axis=0), np.linalg.norm(old, axis=1))
    return delay if (least > _STRONG * sizes).any() else 0
