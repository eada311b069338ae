"""Records taken in closed loop.

Under feedback ``u[k]`` depends on the noise in ``y[k]``. A fitted feedthrough then absorbs the
controller, and leaves residuals that are white and a model that is wrong.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common import Array
from .correlation import SIGNIFICANCE, dependence, innovations
from .estimate import Estimate
from .regression import Regression, least_squares, on_columns, whitener
from .rounding import resolution

_REACTION = 20  # samples within which a controller is taken to answer the noise
_FEW_LEVELS = 8  # an input with fewer was designed: a linear controller passes noise on
_DECISIVE = 3  # how many times smaller u[k] must make the residuals to be "the" explanation
_ROUNDING_MARGIN = 2  # on the residual that rounding alone would leave


class Loop(NamedTuple):
    """What a record shows of a controller, and the estimate that is unbiased under it."""

    estimate: Estimate
    is_closed: bool = False
    #: Whether the record leaves open if plant or controller acts within the sample.
    is_ambiguous: bool = False


def examine_loop(regression: Regression) -> Loop:
    """Fit with feedthrough in open loop, and in closed loop only if the reference shows one."""
    direct, delayed = Estimate(regression), Estimate(regression, feedthrough=False)
    if direct.is_exact:
        return Loop(direct)
    if has_varying_reference(regression):
        # The reference is independent of the noise, so the right residuals do not follow it.
        if not follows_reference(delayed.errors, regression):
            return Loop(delayed, is_closed=True)
        if not follows_reference(direct.errors, regression):
            return Loop(direct, is_closed=shows_feedback(regression))
        return Loop(delayed, is_closed=True, is_ambiguous=True)
    if regression.references is None and not _input_follows(direct):
        return Loop(direct)
    return Loop(delayed, is_closed=True, is_ambiguous=_favours_feedthrough(regression))


def shows_feedback(regression: Regression) -> bool:
    """Say whether the input answers the noise on the output."""
    estimate = Estimate(regression)
    return not estimate.is_exact and _input_follows(estimate)


def has_varying_reference(regression: Regression) -> bool:
    """Say whether a reference was recorded, and moved."""
    return any(np.ptp(r, axis=1).any() for r in regression.references or ())


def follows_reference(errors: list[Array], regression: Regression) -> bool:
    """Say whether white errors of unit variance follow the latest values of the reference."""
    news = innovations(regression.references or ())
    return dependence(errors, news, first=0, last=regression.lag).chance < SIGNIFICANCE


def _input_follows(estimate: Estimate) -> bool:
    """Sims's test: in open loop, the residuals say nothing of the inputs to come."""
    news = innovations([u for u, _ in estimate.regression.experiments])
    errors, news = ([each[:, ::-1] for each in signals] for signals in (estimate.errors, news))
    return dependence(errors, news, first=1, last=_REACTION).chance < SIGNIFICANCE


def _favours_feedthrough(regression: Regression) -> bool:
    """Say whether the loop is described as simply by a plant that acts within the sample.

    Plant and controller fit equally well whichever of the two does. But putting that path in
    the wrong one mixes their equations, and gives each the coefficients of both.
    """
    m, width, factor = regression.inputs, regression.width, regression.factor
    u, past, y = np.arange(m), np.arange(m, width), np.arange(width, len(factor))
    most = np.log(regression.samples)  # what Schwarz's criterion charges for a coefficient

    def costs(targets: Array, regressors: Array) -> Array:
        part, size = on_columns(factor, np.r_[regressors, targets]), len(regressors)
        right = whitener(part, size)
        if right is None:
            return np.full((len(targets), size), most)
        noise = np.sum(part[size:, size:] ** 2, axis=0) / regression.samples + 1e-300
        scores = least_squares(part, size) ** 2 / np.outer(noise, np.sum(right**2, axis=0))
        return np.minimum(scores, most)

    with_feedthrough = costs(y, np.r_[u, past])
    if with_feedthrough[:, :m].max() < most:
        return False
    in_plant = with_feedthrough.sum() + costs(u, past).sum()
    in_controller = costs(y, past).sum() + costs(u, np.r_[y, past]).sum()
    return bool(in_plant < in_controller + most / 2)


def looks_like_fixed_setpoint(regression: Regression) -> bool:
    """Say whether ``u[k]`` and ``y[k]`` determine each other up to the rounding of the log.

    They do if a controller held a fixed setpoint. The fit is then minus its inverse.
    """
    direct, delayed = Estimate(regression), Estimate(regression, feedthrough=False)
    if has_varying_reference(regression) or direct.spare < 1:
        return False
    if (delayed.deviations <= _DECISIVE * direct.deviations).all() or delayed.is_exact:
        return False
    u, y = (np.hstack(signals) for signals in zip(*regression.recorded, strict=True))
    if all(map(_is_designed, u)) or _is_white_noise_test(regression):
        return False
    inputs = [0 if _is_designed(channel) else resolution(channel) for channel in u]
    outputs = [resolution(channel) for channel in y]
    steps = np.r_[inputs, np.tile(np.r_[inputs, outputs], regression.lag)]
    rounding = np.sqrt((np.square(outputs) + direct.theta**2 @ steps**2) / 12)
    return direct.is_exact or bool((direct.deviations <= _ROUNDING_MARGIN * rounding).any())


def _is_designed(signal: Array) -> bool:
    return np.mean(np.diff(signal) == 0) > 0.5 or len(np.unique(signal)) < _FEW_LEVELS


def _is_white_noise_test(regression: Regression) -> bool:
    """Say whether a white input drove dynamics. A controller's output would carry their colour."""
    m, width, factor = regression.inputs, regression.width, regression.factor
    static = np.sum(factor[m:, width:] ** 2, axis=0) < 0.1 * np.sum(factor[:, width:] ** 2, axis=0)
    inputs = [u - u.mean(axis=1, keepdims=True) for u, _ in regression.experiments]
    size = np.maximum(np.hstack(inputs).std(axis=1, keepdims=True), 1e-300)
    colour = dependence([u / size for u in inputs], inputs, first=1, last=_REACTION, widest=1)
    return not static.any() and colour.chance >= SIGNIFICANCE
