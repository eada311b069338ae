"""Where a search starts: scans of every dead time, frequency or onset, and the first fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...._common import TINY, Array
from ...least_squares import orthonormal
from ...validation.correlation import correlations, matched_filter_test
from .fit import STEPS, UNSEEN, Premise, ProcessFit, bic, descend, rewhitened
from .model import LATEST, Element, Factor, Shape, real_pole, time_constant, with_time_constant
from .problem import ArmaNoise, Disturbances, Load, ProcessProblem, ProcessRun, event

_PLAINLY = 0.3  # deviance for each reading, by which rough fits differ for no good reason
_BLIND = 1.3  # dead times, as the first fit knows them only roughly
_LATE = 0.08  # of the record: a longer dead time must beat a prompt response
_STILL = 4  # readings before a step; with fewer, a transient passes for a part of the response
_AT_ONCE = -0.999  # the dead time of an output that answers within the sample of a move

_SCALE_RATIO = 2.5  # from one time constant of a scan to the next
_LEAKS = (0.0, 0.95)  # the output as it is, and nearly differenced, which drift cannot mislead
_RINGS = 12.0  # the score from which a resonance is worth a fit
_ONSETS = 48  # tried at once for a load
_MOVE = 0.1  # of an input's range: less is a controller's fidgeting


def first_fit(runs: Sequence[ProcessRun], premise: Premise) -> ProcessFit:
    """Return a fit with two poles from each input, from scans of the dead times."""
    disturbances = Disturbances(starts_in_motion(runs, premise), premise.drifts)
    problem = ProcessProblem(tuple(runs), disturbances, known_growth=premise.known_growth)
    inputs = range(len(runs[0].inputs))
    shapes = [first_shapes(runs, [run.y for run in runs], source)[-1] for source in inputs]
    fit = ProcessFit(problem, shapes)
    if len(inputs) > 1:
        # Steps made in turn look alike, so one input may pass for another behind a long delay.
        other = min(_prompt_fits(problem), key=bic)
        fit, other = descend(fit, 8), descend(other, 8)
        fit = fit if bic(fit) < bic(other) - fit.samples * _PLAINLY else other
    for source in inputs:
        others = fit.response - fit.response_to(source)
        starts = first_shapes(runs, fit.by_run(problem.y - others), source)
        starts += [fit.shapes[source]] * (len(inputs) > 1)
        fits = [_with_second_pole(fit.with_shape(source, shape), source) for shape in starts]
        fit = min(fits, key=lambda each: bic(rewhitened(each)) if len(fits) > 1 else 0)
    if max(shape.dead_time for shape in fit.shapes) > _LATE * problem.duration:
        # Evenly spaced steps fit nearly as well one step late, and better while drift counts fully.
        other = min(map(rewhitened, _prompt_fits(problem)), key=bic)
        for source in inputs:
            other = _with_second_pole(other, source)
        # A rate of growth from such a start is too rough, and other outputs would inherit it.
        if not other.growth and bic(rewhitened(other)) < bic(rewhitened(fit)) - UNSEEN:
            fit = other.under(noise_model=ArmaNoise())
    return _with_feedthrough(fit)


def _with_second_pole(fit: ProcessFit, source: int) -> ProcessFit:
    fit = descend(fit, 6)
    return descend(fit.with_shape(source, with_time_constant(fit.shapes[source])), 6)


def _prompt_fits(problem: ProcessProblem) -> list[ProcessFit]:
    """Return fits of a lag without dead time, at a few time scales."""
    rates, count = np.geomspace(10 / problem.duration, 0.5, 4), len(problem.runs[0].inputs)
    return [ProcessFit(problem, [Shape(0.5, (real_pole(r),))] * count) for r in rates]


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
            if bic(rewhitened(trial)) < bic(rewhitened(descend(fit, 10))) - UNSEEN:
                fit = trial
    return fit


def with_known_growth(fit: ProcessFit) -> ProcessFit:
    """Return a fit in which every input drives the unstable pole that another output shows."""
    rate = fit.problem.known_growth
    shape = Shape(0.5, (real_pole(-rate), time_constant(0.5 / rate)), zeros=1)
    return descend(ProcessFit(fit.problem, [shape] * len(fit.shapes)), STEPS)


def starts_in_motion(runs: Sequence[ProcessRun], premise: Premise) -> bool:
    """Say whether the plant was surely moving when the log began."""
    return not premise.at_rest and any(u.is_busy for run in runs for u in run.inputs)


def shows_its_start(runs: Sequence[ProcessRun], premise: Premise) -> bool:
    """Say whether it is open if the plant was at rest, and readings before the first move tell."""
    if premise.at_rest or starts_in_motion(runs, premise):
        return False
    return any(run.still >= _STILL for run in runs)


def sighted(fit: ProcessFit, runs: Sequence[ProcessRun], premise: Premise) -> ProcessFit:
    """Return the fit without the first readings, if they answer inputs that were not logged."""
    if not starts_in_motion(runs, premise):
        return fit
    blind = _BLIND * max(shape.dead_time for shape in fit.shapes) + 1
    cut = []
    for times, y, inputs in runs:
        first = min(int(np.searchsorted(times, times[0] + blind)), len(times) // 2)
        cut.append(ProcessRun(times[first:], y[first:], inputs))
    return fit.under(runs=tuple(cut), noise_model=ArmaNoise())


def first_shapes(runs: Sequence[ProcessRun], targets: list[Array], source: int) -> list[Shape]:
    """Return the models with one pole, stable or not, that explain most of the targets."""
    index = int(np.argmax([np.abs(np.diff(run.inputs[source].levels)).sum() for run in runs]))
    u, (times, step) = runs[index].inputs[source], _even_times(runs[index])
    y, place = np.interp(times, runs[index].times, targets[index]), u.place(times)
    count = int(np.log(2 * len(times)) / np.log(_SCALE_RATIO)) + 1
    rates = 1 / step / _SCALE_RATIO ** np.arange(count)
    rates = np.r_[rates, [-rate / 2 for rate in rates if u.is_busy and u.grows(rate / 2)]]
    modes, shapes = np.array([u.response(-rate, times, place) for rate in rates]), []
    # A busy input would fit the few readings that so late a response leaves.
    reach = int(len(times) * (0.5 if u.is_busy else LATEST))
    for leak in _LEAKS:
        x, target = (signal[..., 1:] - leak * signal[..., :-1] for signal in (modes, y))
        table = _explained_by_delay(x - x[:, :1] * (rates < 0)[:, None], target, reach)
        for kind in (rates > 0, rates < 0):
            if kind.any() and table[kind].max() > table.max() / 2:
                row, delay = np.unravel_index(table[kind].argmax(), table[kind].shape)
                pole = real_pole(float(rates[kind][row]))
                shapes.append(Shape(float((delay + 0.5) * step), (pole,)))
    return list(dict.fromkeys(shapes))


def _explained_by_delay(rows: Array, target: Array, reach: int) -> Array:
    """Return how much of the target each row explains beside an offset, at each delay."""
    count, reach = len(target), min(reach, len(target) - 1)
    sums, squares = (np.cumsum(x, axis=1)[:, ::-1][:, : reach + 1] for x in (rows, rows**2))
    spreads = squares - sums**2 / count
    products = correlations(rows, target - target.mean(), reach)
    return np.asarray(products**2 / (spreads + 1e-9 * spreads[:, :1] + TINY))


def _even_times(run: ProcessRun) -> tuple[Array, float]:
    step = float(np.ptp(run.times)) / max(len(run.times) - 1, 1) or 1.0
    steps = np.diff(run.times)
    step = max(float(np.median(steps)), step / 4) if len(steps) else step
    return run.times[0] + step * np.arange(int(np.ptp(run.times) / step + 1e-6) + 1), step


def resonance(fit: ProcessFit, source: int) -> Element | None:
    """Return the pair of poles with which the errors ring most after a move of this input."""
    errors, moves = [], []
    longest = max(fit.problem.runs, key=lambda run: len(run.times))
    step, deviation = _even_times(longest)[1], (fit.energy / fit.samples) ** 0.5
    for run, own in zip(fit.problem.runs, fit.by_run(fit.errors / deviation), strict=True):
        slots = np.rint((run.times - run.times[0]) / step).astype(int)
        times = run.times[0] + step * np.arange(slots[-1] + 1) - fit.shapes[source].dead_time
        u = run.inputs[source]
        errors.append(np.bincount(slots, own)[None])
        moves.append(np.diff(u.levels[u.place(times)], prepend=0)[None])
    mode = matched_filter_test(errors, moves, first=0, longest=np.inf, least_turn=np.pi)
    if mode.score < _RINGS:
        return None
    return Element(Factor.PAIR, (min(mode.angle, 3.1) / step, 1 / (mode.angle * mode.span)))


def likeliest_load(fit: ProcessFit) -> tuple[Load | None, float]:
    """Return the load step that would explain most of the errors, and the deviance it gains."""
    best: tuple[Load | None, float] = None, 0.0
    known = orthonormal(fit.jacobian)
    for index, run in enumerate(fit.problem.runs):
        edge = max(len(run.times) // 20, 3)
        onsets = run.times[edge:-edge]
        # Where an input's move arrives, a load cannot be told from another gain.
        for start, stop in _arrival_windows(fit, run):
            onsets = onsets[(onsets < start) | (onsets > stop)]
        while len(onsets):
            stride = len(onsets) // _ONSETS + 1
            gains = _gains_of_loads(fit, known, index, onsets[::stride])
            at = int(gains.argmax()) * stride
            best = max(best, (Load(index, float(onsets[at])), gains.max()), key=lambda x: x[1])
            onsets = onsets[max(at - stride, 0) : at + stride if stride > 1 else 0]
    return best


def _arrival_windows(fit: ProcessFit, run: ProcessRun) -> Iterator[tuple[float, float]]:
    for u, shape in zip(run.inputs, fit.shapes, strict=True):
        moves = u.times[1:][np.abs(np.diff(u.levels)) > _MOVE * np.ptp(u.levels)]
        # Between the moves of a busy input, the gain is known anyway.
        slack = np.ptp(run.times) / 12 / max(len(moves), 4)
        if slack > 2:
            yield from ((time - slack, time + shape.dead_time + slack) for time in moves)


def _gains_of_loads(fit: ProcessFit, known: Array, index: int, onsets: Array) -> Array:
    run, poles = fit.problem.runs[index], fit.shapes[0].poles
    elapsed = run.times - onsets[:, None]
    slowest = [min(poles, key=abs)]
    growing = [pole for pole in slowest if run.inputs[0].grows(pole)]
    own = np.stack([elapsed > 0, *event(slowest, growing, elapsed)], axis=1)
    rows = np.zeros((*own.shape[:2], fit.samples))
    fit.by_run(rows)[index][...] = own
    white = fit.problem.noise_model(rows.reshape(-1, fit.samples))
    white = (white - white @ known.T @ known).reshape(rows.shape)
    gram, moments = white @ white.swapaxes(1, 2), white @ fit.errors
    inverse = np.linalg.pinv(gram, hermitian=True)
    explained = (moments[:, None] @ inverse @ moments[..., None]).ravel()
    return np.asarray(-fit.samples * np.log(np.maximum(1 - explained / fit.energy, 1e-12)))
