"""Whether a record was taken in closed loop, judged without a fit of its own."""

from __future__ import annotations

import numpy as np

from ..._common import Array
from ..records.regression import Regression
from ..structures.arx.lag import best_lag
from ..structures.arx.loop import shows_feedback
from ..validation.feedback import is_declared_open, is_switched

_SAMPLES = 20_000  # enough to recognise a controller
_CONTROLLER_LAG = 2  # that of a PID controller


def was_in_closed_loop(record: Regression) -> bool:
    """Say whether the record has a reference of its own, or shows feedback."""
    if record.references:
        return not is_declared_open(record)
    shortest = record.at_lag(1)
    if shortest.samples < 2 * (shortest.width + shortest.trends):
        return False
    return shows_feedback(record.at_lag(best_lag(record))) or _answers_between_steps(record)


def _answers_between_steps(record: Regression) -> bool:
    """Say whether ``u[k]`` follows ``y[k]`` on most samples, and jumps alone on the others.

    So does a controller whose setpoint steps. The jumps hide it from least squares.
    """
    regression = record.head(_SAMPLES).at_lag(_CONTROLLER_LAG)
    if regression.samples < 20 * (regression.width + regression.trends):
        return False
    signals, first, m = np.hstack(list(regression.chunks())), regression.trends, record.inputs
    inputs, others = signals[first : first + m], np.delete(signals, np.s_[first : first + m], 0)
    others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300)
    for u in inputs:
        with_output, without = (_trimmed_errors(u, x) for x in (others, others[: -record.channels]))
        usual, usual_without = (np.median(np.abs(e)) for e in (with_output, without))
        jumps = with_output.std() > without.std() / 2 > 2 * usual
        if jumps and 1e-9 * u.std() < usual_without > 2 * usual and not is_switched(u):
            return True
    return False


def _trimmed_errors(target: Array, regressors: Array) -> Array:
    """Return the errors of least squares on the three quarters of the samples that it fits best."""
    errors = np.diff(target, prepend=target[0])
    for _ in range(4):
        kept = np.abs(errors) <= np.quantile(np.abs(errors), 0.75)
        errors = target - np.linalg.lstsq(regressors[:, kept].T, target[kept])[0] @ regressors
    return errors
