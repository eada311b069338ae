"""The first fit of a search, and the readings that it may use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..colour import Colour
from ..fit import ProcessFit, descend, recoloured
from ..model import Factor, Shape, Term
from ..problem import Disturbances, Problem, Run
from .criteria import STEPS, UNSEEN, Premise, criterion
from .scans import first_shapes, split
from .structures import with_lag

_PLAINLY = 0.3  # deviance for each reading, by which rough fits differ for no good reason
_BLIND = 1.3  # dead times, as the first fit knows them only roughly
_LATE = 0.08  # of the record: a longer dead time must beat a prompt response
_STILL = 4  # readings before a step; with fewer, a transient passes for a part of the response
_AT_ONCE = -0.999  # the dead time of an output that answers within the sample of a move


def first_fit(runs: Sequence[Run], premise: Premise) -> ProcessFit:
    """Return a fit with two poles from each input, from scans of the dead times."""
    disturbances = Disturbances(starts_in_motion(runs, premise), premise.drifts)
    problem = Problem(tuple(runs), disturbances, known_growth=premise.known_growth)
    inputs = range(len(runs[0].inputs))
    shapes = [first_shapes(runs, [run.y for run in runs], source)[-1] for source in inputs]
    fit = ProcessFit(problem, shapes)
    if len(inputs) > 1:
        # Steps made in turn look alike, so one input may pass for another behind a long delay.
        other = min(_prompt_fits(problem), key=criterion)
        fit, other = descend(fit, 8), descend(other, 8)
        fit = fit if criterion(fit) < criterion(other) - fit.samples * _PLAINLY else other
    for source in inputs:
        others = fit.response - fit.response_to(source)
        starts = first_shapes(runs, split(fit, problem.y - others), source)
        starts += [fit.shapes[source]] * (len(inputs) > 1)
        fits = [descend(fit.with_shape(source, shape), 6) for shape in starts]
        fits = [descend(f.with_shape(source, with_lag(f.shapes[source])), 6) for f in fits]
        fit = min(fits, key=lambda each: criterion(recoloured(each)) if len(fits) > 1 else 0)
    if max(shape.dead_time for shape in fit.shapes) > _LATE * problem.duration:
        # Evenly spaced steps fit nearly as well one step late, and better while drift counts fully.
        other = min(map(recoloured, _prompt_fits(problem)), key=criterion)
        for source in inputs:
            other = descend(other, 6)
            other = descend(other.with_shape(source, with_lag(other.shapes[source])), 6)
        # A rate of growth from such a start is too rough, and other outputs would inherit it.
        if not other.growth and criterion(recoloured(other)) < criterion(recoloured(fit)) - UNSEEN:
            fit = other.under(colour=Colour())
    return _with_feedthrough(fit)


def _prompt_fits(problem: Problem) -> list[ProcessFit]:
    """Return fits of a lag without dead time, at a few time scales."""
    rates, count = np.geomspace(10 / problem.duration, 0.5, 4), len(problem.runs[0].inputs)
    return [ProcessFit(problem, [Shape(0.5, (Term(Factor.POLE, (r,)),))] * count) for r in rates]


def _with_feedthrough(fit: ProcessFit) -> ProcessFit:
    """Let an output answer within the sample of a step, if it plainly does.

    A busy input may be a controller's, and then answers the output instead.
    """
    if fit.problem.is_busy:
        return fit
    for source, shape in enumerate(fit.shapes):
        if shape.dead_time < 1:
            early = replace(shape, dead_time=_AT_ONCE / 2)
            trial = descend(fit.under(earliest=_AT_ONCE).with_shape(source, early), 10)
            if criterion(recoloured(trial)) < criterion(recoloured(descend(fit, 10))) - UNSEEN:
                fit = trial
    return fit


def with_known_growth(fit: ProcessFit) -> ProcessFit:
    """Return a fit in which every input drives the unstable pole that another output shows."""
    rate = fit.problem.known_growth
    shape = Shape(0.5, (Term(Factor.POLE, (-rate,)), Term(Factor.LAG, (0.5 / rate,))), zeros=1)
    return descend(ProcessFit(fit.problem, [shape] * len(fit.shapes)), STEPS)


def starts_in_motion(runs: Sequence[Run], premise: Premise) -> bool:
    """Say whether the plant was surely moving when the log began."""
    return not premise.at_rest and any(u.is_busy for run in runs for u in run.inputs)


def shows_its_start(runs: Sequence[Run], premise: Premise) -> bool:
    """Say whether it is open if the plant was at rest, and readings before the first move tell."""
    if premise.at_rest or starts_in_motion(runs, premise):
        return False
    firsts = (min(u.times[1] for u in run.inputs) for run in runs)
    return any(
        np.count_nonzero(run.times < first) >= _STILL
        for run, first in zip(runs, firsts, strict=True)
    )


def sighted(fit: ProcessFit, runs: Sequence[Run], premise: Premise) -> ProcessFit:
    """Return the fit without the first readings, if they answer inputs that were not logged."""
    if not starts_in_motion(runs, premise):
        return fit
    blind = _BLIND * max(shape.dead_time for shape in fit.shapes) + 1
    cut = tuple(_after(run, blind) for run in runs)
    return fit.under(runs=cut, colour=Colour())


def _after(run: Run, delay: float) -> Run:
    first = min(int(np.searchsorted(run.times, run.times[0] + delay)), len(run.times) // 2)
    return run._replace(times=run.times[first:], y=run.y[first:])
