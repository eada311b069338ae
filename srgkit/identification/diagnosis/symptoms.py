"""What is wrong with a record itself, in words, each with what would help."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from ..fit import Fit
from ..records.outliers import Outlier, longest_clean_stretch
from ..records.regression import Regression
from ..records.scales import memory
from ..structures.arx.lag import best_lag
from ..validation.feedback import (
    has_varying_reference,
    is_declared_open,
    is_designed,
    shows_feedback,
)
from ..validation.nonlinearity import distortion, saturations
from ..validation.replay import Replay

_SETTLINGS = 8  # memories of the output, below which a record has not seen it settle
_SAMPLES = 20_000  # enough to recognise a controller
_CONTROLLER_LAG = 2  # that of a PID controller
_NAMED = 5  # outliers listed by sample


def outlier_findings(record: Regression, outliers: list[Outlier]) -> Iterator[str]:
    """Name the outliers by sample."""
    if not outliers:
        return
    several = len(record.experiments) > 1
    places = ", ".join(
        f"{each.signal} at sample {each.sample}" + f" of experiment {each.experiment}" * several
        for each in outliers[:_NAMED]
    )
    worst, more = outliers[0], len(outliers) - _NAMED
    lead = "There is an outlier" if len(outliers) == 1 else f"There are {len(outliers)} outliers"
    remedy = "Repair the log there, or cut the record"
    if not several:
        remedy += " with window({}, {})".format(*longest_clean_stretch(record, outliers))
    yield (
        f"{lead}: {places}{f' and {more} more' * (more > 0)}, counting from 0. The one in data row "
        f"{worst.sample + 1} is off by {worst.size:,.0f} times the usual error. {remedy}."
    )


def plant_findings(fit: Fit, replay: Replay) -> Iterator[str]:
    """Name a dead sensor and saturation, or else any other nonlinearity."""
    for dead in np.flatnonzero(np.ptp(np.hstack([y for _, y in fit.regression.recorded]), 1) == 0):
        yield f"y[{dead}] never changes. Check the column, and that the sensor was connected."
    limits = list(saturations(fit.regression))
    for channel, limit, share in limits:
        yield (
            f"Saturation: y[{channel}] rests at {limit:.4g} for {100 * share:.2g} % of the record, "
            "which lowers the fitted gain. Record again with a smaller input or another operating "
            "point, or keep a stretch within the limit with window()."
        )
    # In a record that never settles, curvature cannot be told from slow dynamics.
    is_long = replay.record.length > _SETTLINGS * memory(replay.record)
    if is_long and not limits and (share := distortion(fit.best_fit, replay)):
        yield (
            f"The plant is nonlinear: squares and cubes of the signals explain {100 * share:.2g} % "
            "of the output's variance. The region is that of the best linear approximation at this "
            "excitation. Record again with a smaller input, at each operating point that matters."
        )


def feedback_findings(fit: Fit, has_other_faults: bool) -> Iterator[str]:
    """Name feedback that the user has not declared."""
    record = fit.regression
    is_named = any("reference=" in objection.message for objection in fit.objections)
    if is_named or has_varying_reference(record):
        return
    # A poor fit, as outliers and nonlinearity give, seems to predict a designed input.
    is_free = not all(map(is_designed, np.hstack([u for u, _ in record.recorded])))
    if (is_free or not has_other_faults) and (fit.is_closed_loop or was_in_closed_loop(record)):
        yield (
            "The input answers the noise on the output, so the record was taken in closed loop. "
            "Under feedback the fit rests on its model of the noise, and on a plant without "
            "feedthrough. Pass the setpoint as reference=, and vary it, so that both are tested."
        )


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
        if jumps and 1e-9 * u.std() < usual_without > 2 * usual and not is_designed(u):
            return True
    return False


def _trimmed_errors(target: Array, regressors: Array) -> Array:
    """Return the errors of least squares on the three quarters of the samples that it fits best."""
    errors = np.diff(target, prepend=target[0])
    for _ in range(4):
        kept = np.abs(errors) <= np.quantile(np.abs(errors), 0.75)
        errors = target - np.linalg.lstsq(regressors[:, kept].T, target[kept])[0] @ regressors
    return errors
