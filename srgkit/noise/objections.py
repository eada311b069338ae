"""What a record can say against any noise model, though its set is not empty."""

from collections.abc import Iterator

import numpy as np

from .._common import Array
from ..dynamics import ModelSet
from ..identification import Effect, Finding, Kind
from ..identification.least_squares import covariance_root
from ..identification.records.regression import Regression, centred_inputs
from ..identification.structures.arx import ArxEstimate, looks_like_fixed_setpoint
from ..identification.validation.correlation import cross_correlation_test, prewhitened
from .base import NoiseModel

# Bounded noise may have any spectrum, so only a dependence with this p-value and this
# correlation counts against it.
_DEAD_TIME_LEVEL = 1e-9
_STRONG = 0.3

_ROUNDS = 12  # of enlarging the working set of samples; two or three usually do
_REWEIGHTINGS = 60  # to a round; Lawson's bound is then within about a per cent
_ROUNDOFF = 1e-9  # relative, by which no bound counts as exceeded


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
    estimate, lag = ArxEstimate(regression), regression.lag
    if models.right is None or estimate.is_exact:
        return 0
    inputs = centred_inputs(regression)
    p_value, delay, *_ = cross_correlation_test(
        estimate.errors, prewhitened(inputs), lag + 1, widest=1
    )
    if p_value >= _DEAD_TIME_LEVEL:
        return 0
    old = np.hstack([np.pad(u, [(0, 0), (delay, 0)])[:, lag : u.shape[1]] for u in inputs])
    moments = np.sum([chunk @ old[:, at].T for at, chunk in regression.indexed_chunks()], axis=0)
    # Offsets are free, so they take their part of the old input first.
    trends, factor = regression.trends, regression.full_factor
    taken = np.linalg.lstsq(factor[:trends, :trends].T, moments[:trends])[0]
    moments = moments[trends:] - factor[:trends, trends:].T @ taken
    by_regressor, by_output = np.split(moments, [regression.width])
    spreads = np.linalg.norm(models.right @ by_regressor, axis=0)
    reach = np.outer(np.linalg.norm(models.left, axis=1), spreads)
    least = np.abs(by_output - models.center @ by_regressor) - reach
    sizes = np.outer(np.linalg.norm(estimate.misfit, axis=0), np.linalg.norm(old, axis=1))
    return delay if (least > _STRONG * sizes).any() else 0


def with_largest(chosen: Array, sizes: Array, count: int) -> Array:
    """Return a working set of samples, enlarged by so many of the largest."""
    return np.union1d(chosen, np.argpartition(-sizes, count - 1)[:count])


def white_regressors(regression: Regression) -> Array | None:
    """Return the regressors and trends with unit covariance, or None if they are dependent."""
    known = regression.trends + regression.width
    right = covariance_root(regression.full_factor, known)
    if right is None:
        return None
    regressors = np.empty((known, regression.samples))
    for at, chunk in regression.indexed_chunks():
        regressors[:, at] = np.sqrt(regression.samples) * right @ chunk[:known]
    return regressors


def refuting_equation(regression: Regression, bound: float | Array) -> int | None:
    """Return the worst equation if every model somewhere exceeds `bound`, and else None.

    One number bounds the norm of the error, and an array bounds each output.
    """
    roundoff = _ROUNDOFF * np.abs(regression.outputs).max(axis=1)
    if np.ndim(bound):
        groups = list((regression.residuals / (bound + roundoff + 1e-150)[:, None])[:, None])
    else:
        groups = [regression.residuals / (bound + roundoff.max() + 1e-150)]
    groups = [errors for errors in groups if np.sum(errors**2, axis=0).max() > 1]
    regressors = white_regressors(regression) if groups else None
    for errors in groups:
        if regressors is not None and _peak_exceeds_one(regressors, errors):
            return int(np.sum(errors**2, axis=0).argmax())
    return None


def _peak_exceeds_one(Z: Array, E: Array) -> bool:
    """Reweight (Lawson, 1961): no fit's peak is below the least weighted mean square."""
    batch = min(8 * len(Z), Z.shape[1])
    sizes, chosen = np.sum(E**2, axis=0), np.empty(0, int)
    for _ in range(_ROUNDS):
        chosen = with_largest(chosen, sizes, batch)
        weights = np.full(len(chosen), 1 / len(chosen))
        for _ in range(_REWEIGHTINGS):
            root = np.sqrt(weights)
            theta = np.linalg.lstsq((Z[:, chosen] * root).T, (E[:, chosen] * root).T)[0].T
            squares = np.sum((E[:, chosen] - theta @ Z[:, chosen]) ** 2, axis=0)
            if weights @ squares > 1:
                return True
            if squares.max() <= 1:
                break
            weights = weights * np.sqrt(squares) + 1e-12
            weights /= weights.sum()
        sizes = np.sum((E - theta @ Z) ** 2, axis=0)
        if sizes.max() <= max(1, squares.max()) * (1 + _ROUNDOFF):
            break
    return False
