"""The choice of order and paths for one output."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ...filters import Whitener, fit_whitener, flanking_poles
from .model import (
    InputPath,
    MisoFit,
    MisoProblem,
    MisoRun,
    Structure,
    better,
    descend,
    is_earned,
    on_samples_of,
    steiglitz_mcbride,
)
from .tuning import first_guess, missed_resonance, polished, rewhitened, tuned, with_echo, with_taps

MAX_ORDER = 30  # fifteen modes of a flexible structure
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


def search(problem: MisoProblem) -> MisoFit:
    """Return the best fit that is found."""
    starts = [False, True] if all(map(starts_still, problem.runs)) else [False]
    return reduce(better, (_improved(_first_fit(problem, at_rest)) for at_rest in starts))


def follow(model: MisoFit, problem: MisoProblem) -> MisoFit:
    """Search from the fit of another output, since a structure's modes show in all of them."""
    first = rewhitened(MisoFit(problem, model.structure))
    return _improved(tuned(first, rounds=2), patience=2)


def resume(fit: MisoFit, problem: MisoProblem) -> MisoFit:
    """Go on with a search on more samples, which may support more."""
    if np.abs(1 - fit.structure.poles).min(initial=1) < _SETTLINGS / fit.problem.longest:
        return search(problem)  # the plant is too slow for what has been seen of it
    structure = replace(fit.structure, at_rest=False)
    first = MisoFit(replace(problem, whitener=fit.problem.whitener, skipped=0), structure)
    if fit.is_wide:  # the spare functions of so large a fit are many, and suffice
        return rewhitened(descend(first, 2))
    return _improved(tuned(first, rounds=2), patience=2)


def _improved(fit: MisoFit, patience: int = _PATIENCE) -> MisoFit:
    if fit.variance == np.inf:
        return fit
    best = _grow(fit, patience)
    for _ in range(_MOST_ECHOES):
        if (echoed := with_echo(best)) is best:
            break
        best = _grow(echoed, patience)
    return with_taps(_prune(best))


def starts_still(run: MisoRun) -> bool:
    """Say whether all is still at first, and the inputs then move too seldom to outweigh that."""
    moving = (np.abs(np.diff(run.u)) > _STILL * np.ptp(run.u, axis=1, keepdims=True)).any(axis=0)
    moves = np.count_nonzero(moving[1:] & ~moving[:-1])
    if moving[:_REST_SAMPLES].any() or not 0 < moves <= _FEW_MOVES * len(run.u):
        return False
    before = run.y[: moving.argmax() + 1]
    early, late = np.array_split(before, 2)
    scatter = 6 * np.diff(before).std() / np.sqrt(len(before))
    return bool(abs(early.mean() - late.mean()) <= _STILL * np.ptp(run.y) + scatter)


def _first_fit(problem: MisoProblem, at_rest: bool) -> MisoFit:
    """Return a fit of first order, from several guesses at the delays and at the noise."""
    whitened = replace(problem, whitener=fit_whitener([r.y - r.y.mean() for r in problem.runs]))
    sources, least = problem.sources, problem.least_delay
    prompt, fits = tuple(InputPath(source, least) for source in sources), []
    for trial in (problem, whitened):
        delays, poles = zip(*(first_guess(trial, source) for source in sources), strict=True)
        for paths in dict.fromkeys([tuple(map(InputPath, sources, delays)), prompt]):
            fit = MisoFit(trial, Structure(np.array([max(poles)], complex), paths, at_rest))
            fits.append(rewhitened(descend(steiglitz_mcbride(fit, 3), 4)))
    return tuned(reduce(better, fits))


def _grow(best: MisoFit, patience: int, seek_echo: bool = True) -> MisoFit:
    """Raise the order for as long as that pays, by a real pole or by a pair."""
    order = best.structure.order
    fits = {order: best}
    while (order := order + 1) <= min(best.structure.order + patience, MAX_ORDER):
        fit = reduce(better, _larger(fits[order - 1], fits.pop(order - 2, None)))
        if fit.variance == np.inf:
            break
        # Only a fit that shows promise is worth its tuning.
        is_next = order <= max(best.structure.order + 1, 2) and order < _HIGH_ORDER
        if is_next or fit.samples * np.log(best.variance / fit.variance) > 2 * np.log(fit.samples):
            fit = tuned(fit, rounds=4 if order < _HIGH_ORDER else 1)
        if fit.criterion < best.criterion - _OVERWHELMING * fit.samples:
            best = better(best, fit)
        elif better(best, fit) is fit:
            simpler = fit.structure.with_poles(best.structure.poles), best.structure
            rivals = [descend(on_samples_of(fit, structure), 3) for structure in simpler]
            if all(is_earned(fit, rival) for rival in rivals):
                best = fit
        fits[order] = fit
        fit.problem.tick()
        if best is fit and seek_echo and _ECHO_ORDER <= order < _HIGH_ORDER:
            # Poles would go on to mimic a late echo, badly and at great length.
            echoed = with_echo(best)
            if echoed.variance < best.variance / 2:
                return _grow(_prune(echoed), patience, seek_echo=False)
        if best is fit and order >= _HIGH_ORDER and (best := _leap(fit)) is not fit:
            order = best.structure.order
            fits = {order: best}
    return best


def _leap(first: MisoFit) -> MisoFit:
    """Add resonances while they are plain to see, as a flexible structure's are."""
    fit = first
    while fit.structure.order + 2 <= MAX_ORDER and (pair := missed_resonance(fit)) is not None:
        larger = descend(steiglitz_mcbride(_with_pole(fit, pair), 2), 2)
        if larger.variance > _LEAP * fit.variance or better(fit, larger) is fit:
            break
        fit = better(larger, rewhitened(larger))
        fit.problem.tick()
    return fit if fit is first else tuned(fit, rounds=1)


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


def _prune(best: MisoFit) -> MisoFit:
    """Drop the poles, echoes and long delays that the rest of the search has made needless."""
    for _ in range(MAX_ORDER):
        simpler = _simpler(best)
        ranked = sorted((on_samples_of(best, s).criterion, k) for k, s in enumerate(simpler))
        trials = (descend(on_samples_of(best, simpler[k]), 4) for _, k in ranked[:3])
        needless = next((fit for fit in trials if not is_earned(best, fit)), None)
        if needless is not None:
            best = polished(MisoFit(best.problem, needless.structure))
        elif ranked and best.structure.order < _HIGH_ORDER:
            # With a pole less, another delay may be best.
            fit = tuned(MisoFit(best.problem, simpler[ranked[0][1]]), rounds=1)
            if better(best, fit) is best or fit.structure.order == best.structure.order:
                break
            best = fit
        else:
            break
        best.problem.tick()
    return descend(best, 10)


def _simpler(fit: MisoFit) -> list[Structure]:
    structure, least, simpler = fit.structure, fit.problem.least_delay, []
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
