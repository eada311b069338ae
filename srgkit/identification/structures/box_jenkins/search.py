"""The choice of order and paths for one output."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...filters import Whitener, fit_whitener, flanking_poles
from .model import (
    InputPath,
    MisoFit,
    MisoProblem,
    MisoRun,
    Structure,
    best_of,
    better,
    descend,
    is_earned,
    on_samples_of,
    steiglitz_mcbride,
)
from .tuning import first_guess, missed_resonance, polished, rewhitened, tuned, with_echo, with_taps

MAX_ORDER = 30
_PATIENCE = 3  # how far the order may rise past the best one
_HIGH_ORDER = 6  # from here on, a fit is near enough to its data for short searches
_ECHO_ORDER = 3  # from here on, an echo may be the simpler explanation
_MOST_ECHOES = 3  # paths beyond one for each input
_REST_SAMPLES = 3  # an input that is constant for so long at first may have been so before
_STILL = 0.02  # the share of its range by which a signal may vary and count as constant
_FEW_MOVES = 8  # for each input, in a step test
_OVERWHELMING = 0.1  # a fall in BIC for each sample that pruning alone need look at again
_LEAP = 0.85  # a resonance that leaves less than this of the variance is taken at once
_SETTLINGS = 10  # the time constants that a stretch must span to show a plant


class SearchOptions(NamedTuple):
    """The shortest delay that a fit may have, and what to call after each order that is tried."""

    least_delay: int = 0
    tick: Callable[[], object] = lambda: None


def search(problem: MisoProblem, options: SearchOptions) -> MisoFit:
    """Return the best fit that is found."""
    starts = [False, True] if starts_still(problem) else [False]
    return best_of(_improved(_first_fit(problem, options, at_rest), options) for at_rest in starts)


def follow(model: MisoFit, problem: MisoProblem, options: SearchOptions) -> MisoFit:
    """Search from the fit of another output, since a structure's modes show in all of them."""
    first = rewhitened(MisoFit(problem, model.structure))
    return _improved(tuned(first, options.least_delay, rounds=2), options, patience=2)


def resume(fit: MisoFit, problem: MisoProblem, options: SearchOptions) -> MisoFit:
    """Go on with a search on more samples, which may support more."""
    if np.abs(1 - fit.structure.poles).min(initial=1) < _SETTLINGS / fit.problem.longest:
        return search(problem, options)  # the plant is too slow for what has been seen of it
    structure = replace(fit.structure, at_rest=False)
    first = MisoFit(replace(problem, whitener=fit.problem.whitener, skipped=0), structure)
    if fit.is_wide:  # the spare functions of so large a fit are many, and suffice
        return rewhitened(descend(first, 2))
    return _improved(tuned(first, options.least_delay, rounds=2), options, patience=2)


def _improved(fit: MisoFit, options: SearchOptions, patience: int = _PATIENCE) -> MisoFit:
    if fit.variance == np.inf:
        return fit
    best = _grow(fit, options, patience)
    for _ in range(_MOST_ECHOES):
        if (echoed := with_echo(best, options.least_delay)) is best:
            break
        best = _grow(echoed, options, patience)
    return with_taps(_prune(best, options), options.least_delay)


def starts_still(problem: MisoProblem) -> bool:
    """Say whether all is still at first, and the inputs then move too seldom to outweigh that."""
    return all(map(_starts_still, problem.runs))


def _starts_still(run: MisoRun) -> bool:
    moving = (np.abs(np.diff(run.u)) > _STILL * np.ptp(run.u, axis=1, keepdims=True)).any(axis=0)
    moves = np.count_nonzero(moving[1:] & ~moving[:-1])
    if moving[:_REST_SAMPLES].any() or not 0 < moves <= _FEW_MOVES * len(run.u):
        return False
    before = run.y[: moving.argmax() + 1]
    early, late = np.array_split(before, 2)
    scatter = 6 * np.diff(before).std() / np.sqrt(len(before))
    return bool(abs(early.mean() - late.mean()) <= _STILL * np.ptp(run.y) + scatter)


def _first_fit(problem: MisoProblem, options: SearchOptions, at_rest: bool) -> MisoFit:
    """Return a fit of first order, from several guesses at the delays and at the noise."""
    coloured = replace(problem, whitener=fit_whitener([r.y - r.y.mean() for r in problem.runs]))
    sources, least = range(len(problem.runs[0].u)), options.least_delay
    prompt, fits = tuple(InputPath(source, least) for source in sources), []
    for trial in (problem, coloured):
        delays, poles = zip(*(first_guess(trial, source, least) for source in sources), strict=True)
        for paths in dict.fromkeys([tuple(map(InputPath, sources, delays)), prompt]):
            fit = MisoFit(trial, Structure(np.array([max(poles)], complex), paths, at_rest))
            fits.append(rewhitened(descend(steiglitz_mcbride(fit, 3), 4)))
    return tuned(best_of(fits), least)


def _grow(best: MisoFit, options: SearchOptions, patience: int, seek_echo: bool = True) -> MisoFit:
    """Raise the order for as long as that pays, by a real pole or by a pair."""
    order = best.structure.order
    fits = {order: best}
    while (order := order + 1) <= min(best.structure.order + patience, MAX_ORDER):
        fit = best_of(_larger(fits[order - 1], fits.pop(order - 2, None)))
        if fit.variance == np.inf:
            break
        # Only a fit that shows promise is worth its tuning.
        is_next = order <= max(best.structure.order + 1, 2) and order < _HIGH_ORDER
        if is_next or fit.samples * np.log(best.variance / fit.variance) > 2 * np.log(fit.samples):
            fit = tuned(fit, options.least_delay, rounds=4 if order < _HIGH_ORDER else 1)
        if fit.criterion < best.criterion - _OVERWHELMING * fit.samples:
            best = better(best, fit)
        elif better(best, fit) is fit:
            simpler = fit.structure.with_poles(best.structure.poles), best.structure
            rivals = [descend(on_samples_of(fit, structure), 3) for structure in simpler]
            if all(is_earned(fit, rival) for rival in rivals):
                best = fit
        fits[order] = fit
        options.tick()
        if best is fit and seek_echo and _ECHO_ORDER <= order < _HIGH_ORDER:
            # Poles would go on to mimic a late echo, badly and at great length.
            echoed = with_echo(best, options.least_delay)
            if echoed.variance < best.variance / 2:
                return _grow(_prune(echoed, options), options, patience, seek_echo=False)
        if best is fit and order >= _HIGH_ORDER and (best := _leap(fit, options)) is not fit:
            order = best.structure.order
            fits = {order: best}
    return best


def _leap(first: MisoFit, options: SearchOptions) -> MisoFit:
    """Add resonances while they are plain to see, as a flexible structure's are."""
    fit = first
    while fit.structure.order + 2 <= MAX_ORDER and (pair := missed_resonance(fit)) is not None:
        larger = descend(steiglitz_mcbride(_with_pole(fit, pair), 2), 2)
        if larger.variance > _LEAP * fit.variance or better(fit, larger) is fit:
            break
        fit = better(larger, rewhitened(larger))
        options.tick()
    return fit if fit is first else tuned(fit, options.least_delay, rounds=1)


def _larger(below: MisoFit, two_below: MisoFit | None) -> Iterator[MisoFit]:
    """Yield fits that add a real pole to the one below, or a resonance to the one below that."""
    steps = 3 if below.structure.order < _HIGH_ORDER else 1
    for pole in flanking_poles(below.denominator.stand_ins, below.problem.longest):
        yield descend(steiglitz_mcbride(_with_pole(below, pole), steps), steps)
    if two_below is None:
        return
    if (pair := missed_resonance(two_below)) is not None:
        yield descend(steiglitz_mcbride(_with_pole(two_below, pair), 2), 3)
    # The whitener may have taken a resonance for hum, and so hidden it.
    notches = two_below.problem.whitener.poles
    for notch in notches[notches.imag > 0][:1]:
        plain = MisoFit(replace(two_below.problem, whitener=Whitener()), two_below.structure)
        yield rewhitened(descend(steiglitz_mcbride(_with_pole(plain, notch), 2), 3))


def _with_pole(fit: MisoFit, pole: complex) -> MisoFit:
    return MisoFit(fit.problem, fit.structure.with_poles(np.r_[fit.structure.poles, pole]))


def _prune(best: MisoFit, options: SearchOptions) -> MisoFit:
    """Drop the poles, echoes and long delays that the rest of the search has made needless."""
    for _ in range(MAX_ORDER):
        simpler = _simpler(best, options.least_delay)
        ranked = sorted((on_samples_of(best, s).criterion, k) for k, s in enumerate(simpler))
        trials = (descend(on_samples_of(best, simpler[k]), 4) for _, k in ranked[:3])
        needless = next((fit for fit in trials if not is_earned(best, fit)), None)
        if needless is not None:
            best = polished(MisoFit(best.problem, needless.structure))
        elif ranked and best.structure.order < _HIGH_ORDER:
            # With a pole less, another delay may be best.
            fit = tuned(MisoFit(best.problem, simpler[ranked[0][1]]), options.least_delay, rounds=1)
            if better(best, fit) is best or fit.structure.order == best.structure.order:
                break
            best = fit
        else:
            break
        options.tick()
    return descend(best, 10)


def _simpler(fit: MisoFit, least: int) -> list[Structure]:
    structure, simpler = fit.structure, []
    poles, paths = structure.poles, structure.paths
    for index, pole in enumerate(poles):
        simpler.append(structure.with_poles(np.delete(poles, index)))
        if pole.imag and structure.order < _HIGH_ORDER:
            simpler.append(structure.with_poles(np.r_[np.delete(poles, index), pole.real]))
    for index, path in enumerate(paths):
        if sum(other.input == path.input for other in paths) > 1:
            simpler.append(replace(structure, paths=paths[:index] + paths[index + 1 :]))
        elif path.delay > least + 8:
            simpler.append(structure.with_delay(index, least))
    return simpler
