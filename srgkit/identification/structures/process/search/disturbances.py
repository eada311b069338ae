"""The transient, drift, loads and hum that a record shows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....statistics.whitening import spectral_lines
from ..fit import ProcessFit, descend, recoloured
from ..problem import Disturbances
from .criteria import DRIFT, LOAD, STEPS, Premise, criterion, has_response
from .scans import likeliest_load, split
from .start import shows_its_start

_MOST_LOADS = 3
_SLIGHT = 0.03  # of an output's range: a smaller load or transient is not worth naming


def disturbed(fit: ProcessFit, premise: Premise) -> ProcessFit:
    """Return the fit with the colour and the disturbances that its errors call for."""
    if not _dies_away(fit, premise):
        fit = fit.under(disturbances=fit.problem.disturbances._replace(transient=False))
    fit = descend(recoloured(fit), STEPS)
    for _ in range(_MOST_LOADS + 3):
        trials = [
            descend(fit.under(disturbances=each), 4) for each in _other_disturbances(fit, premise)
        ]
        # The colour has taken up what it could of a disturbance, which hides part of the gain.
        hopeful = [each for each in trials if criterion(each) < criterion(fit) + DRIFT]
        tuned = (descend(recoloured(each), STEPS) for each in hopeful if has_response(each))
        best = min(
            (each for each in tuned if _is_credible(each, premise)), key=criterion, default=fit
        )
        if criterion(best) > criterion(fit) - 1e-3:
            break
        fit = best
    return fit


def _is_credible(fit: ProcessFit, premise: Premise) -> bool:
    """Say whether the disturbances do more than patch the misfit that any real plant leaves."""
    sizes = np.abs([fit.size_of(load) for load in fit.problem.disturbances.loads])
    return bool((sizes > _SLIGHT * np.ptp(fit.problem.y)).all()) and _dies_away(fit, premise)


def _dies_away(fit: ProcessFit, premise: Premise) -> bool:
    """Say whether a transient is at least as steep at the start as on average."""
    runs, (transient, _, loads, _) = fit.problem.runs, fit.problem.disturbances
    if not (transient and shows_its_start(runs, premise)):
        return True
    end = min((load.time for load in loads), default=np.inf)
    for run, motion in zip(runs, split(fit, fit.free_motion), strict=True):
        still = np.searchsorted(run.times, min(u.times[1] for u in run.inputs)) - 1
        motion = motion[: max(np.searchsorted(run.times, end), still + 1)]
        if still > 0 and abs(motion[still] - motion[0]) / still >= np.ptp(motion) / len(motion):
            return True
    return False


def _other_disturbances(fit: ProcessFit, premise: Premise) -> Iterator[Disturbances]:
    now = fit.problem.disturbances
    if not premise.drifts:
        yield now._replace(drift=not now.drift)
    if shows_its_start(fit.problem.runs, premise):
        yield now._replace(transient=not now.transient)
    # Each load in turn is left out and sought anew, and then one more.
    for index in range(min(len(now.loads) + 1, _MOST_LOADS) * premise.may_have_loads):
        others = now._replace(loads=now.loads[:index] + now.loads[index + 1 :])
        if others != now:
            yield others
        without = fit if others == now else fit.under(disturbances=others)
        if premise.is_rounding(without):
            continue
        load, gain = likeliest_load(without)
        if load and gain > LOAD / 2 and load not in now.loads:
            yield others._replace(loads=(*others.loads, load))
    if premise.may_hum and not (now.hum or premise.is_rounding(fit)) and (lines := _hum(fit)):
        yield now._replace(hum=lines)


def _hum(fit: ProcessFit) -> tuple[float, ...]:
    """Return the tones in the errors that the response does not hold too."""
    index = int(np.argmax([len(run.times) for run in fit.problem.runs]))
    times, noise = fit.problem.runs[index].times, split(fit, fit.noise)[index]
    step = float(np.median(np.diff(times))) or 1.0
    even = np.arange(times[0], times[-1] + step / 2, step)[: 4 * len(times)]
    lines = spectral_lines(np.interp(even, times, noise))
    driven = lines and spectral_lines(np.interp(even, times, split(fit, fit.response)[index]))
    return () if driven else tuple(angle / step for angle in lines)


def is_unsettled(fit: ProcessFit) -> bool:
    """Say whether a fit needs its transient, and for more than the noise of a controller."""
    if np.ptp(fit.free_motion[: fit.samples // 3]) < _SLIGHT * np.ptp(fit.problem.y):
        return False
    settled = fit.problem.disturbances._replace(transient=False)
    return criterion(descend(fit.under(disturbances=settled), 5)) > criterion(fit)
