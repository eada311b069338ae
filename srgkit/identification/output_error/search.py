"""The choice of order, dead times and noise colour for one output, by least BIC."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._common import Array
from .covariance import dependence, robust_covariance
from .model import NOISE_FLOOR, Fit, Path, Problem, Structure, descend, relocate
from .scans import best_delay, first_guess, longest_delay, missed_resonance
from .whitening import Whitener, fit_whitener, line_heights, spectral_lines

MAX_ORDER = 30
_PATIENCE = 3  # how far the order may rise past the best one
_MOST_ECHOES = 3  # paths beyond one for each input
_ECHO_LEVEL = 1e-3  # the chance of finding one where there is none
_REST_SAMPLES = 3  # an input that is constant for so long at first may have been so before
_STILL = 0.02  # the share of its range by which an input may vary and count as constant
_FEW_MOVES = 8
_SLIGHT_SHIFT = 8  # leaving out so few samples hardly changes the best parameters
_INPUT_LINE = 10.0  # a tone this far above its neighbours in an input is no hum


def search(problem: Problem, least_delay: int, tick: Callable[[], object] = lambda: None) -> Fit:
    """Return the best fit that is found, among those whose delays are at least `least_delay`.

    `tick` is called after each order that has been tried.
    """
    starts = [False, True] if _is_step_test(problem) else [False]
    return _best(_search(problem, least_delay, at_rest, tick) for at_rest in starts)


def _search(problem: Problem, least: int, at_rest: bool, tick: Callable[[], object]) -> Fit:
    fit = _first_fit(problem, least, at_rest)
    if fit.variance == np.inf:
        return fit
    best = _grow(fit, least, tick)
    for _ in range(_MOST_ECHOES):
        if (echoed := _with_echo(best, least)) is best:
            break
        best = _grow(echoed, least, tick)
    return _prune(best, least)


def _is_step_test(problem: Problem) -> bool:
    """Say whether the inputs are still at first, and then move too seldom to outweigh the start."""
    for u, _, _ in problem.runs:
        moving = (np.abs(np.diff(u)) > _STILL * np.ptp(u, axis=1, keepdims=True)).any(axis=0)
        moves = np.count_nonzero(moving[1:] & ~moving[:-1])
        if moving[:_REST_SAMPLES].any() or not 0 < moves <= _FEW_MOVES * len(u):
            return False
    return True


def _best(fits: Iterable[Fit]) -> Fit:
    return reduce(_better, fits)


def _better(first: Fit, second: Fit) -> Fit:
    """Return the fit of lower BIC. None wins by leaving out first samples that fit badly."""
    winner, loser = (second, first) if second.criterion < first.criterion else (first, second)
    if winner.start <= loser.start or loser.variance == np.inf:
        return winner
    shared = np.concatenate([error[winner.start - loser.start :] for error in loser.errors])
    ratio = (np.mean(shared**2) + NOISE_FLOOR) / loser.variance
    lead = loser.criterion + loser.problem.samples * np.log(ratio) - winner.criterion
    if 0 < lead < loser.problem.samples and winner.start > loser.start + _SLIGHT_SHIFT:
        refit = Fit(replace(loser.problem, skipped=winner.start), loser.structure)
        lead = descend(refit, 2).criterion - winner.criterion
    return winner if lead > 0 else loser


def _first_fit(problem: Problem, least: int, at_rest: bool) -> Fit:
    """Return a fit of low order, from several guesses at the delays and at the noise."""
    coloured = replace(problem, whitener=fit_whitener([r.y - r.y.mean() for r in problem.runs]))
    sources = range(len(problem.runs[0].u))
    prompt = tuple(Path(source, least) for source in sources)
    fits = [Fit(problem, Structure(np.zeros(0, complex), prompt, at_rest))]
    for trial in (problem, coloured):
        delays, poles = zip(*(first_guess(trial, source, least) for source in sources), strict=True)
        late = tuple(map(Path, sources, delays))
        for paths in dict.fromkeys([late, prompt]):
            fit = Fit(trial, Structure(np.array([max(poles)], complex), paths, at_rest))
            fits.append(_recoloured(descend(relocate(fit, 3), 4)))
    return _settled(_best(fits[1:] if _best(fits[1:]).variance < np.inf else fits), least)


def _grow(best: Fit, least: int, tick: Callable[[], object]) -> Fit:
    """Raise the order for as long as that pays, by a real pole or by a pair."""
    fits = {best.structure.order: best}
    order = best.structure.order
    while (order := order + 1) <= min(best.structure.order + _PATIENCE, MAX_ORDER):
        starts = list(_larger(fits.get(order - 1), fits.get(order - 2)))
        if not starts or (fit := _best(starts)).variance == np.inf:
            break
        # Far past the best order, only a fit that shows promise is worth its polish.
        is_promising = order <= best.structure.order + 1 or fit.variance < _worthwhile(best)
        fits[order] = _settled(fit, least) if is_promising or order <= 2 else fit
        if _better(best, fits[order]) is not best and _is_earned(fits[order], best.structure):
            best = fits[order]
        tick()
    return best


def _is_earned(fit: Fit, smaller: Structure) -> bool:
    """Say whether the response to the input needs more than the smaller structure.

    BIC alone takes a slow drift for the transient of a pole, and nonlinearity for order. Here only
    the change in the forced response counts, against a robust estimate of what chance could do.
    """
    structure = fit.structure.with_poles(smaller.poles)
    rivals = [Fit(replace(fit.problem, skipped=fit.start), s) for s in (structure, smaller)]
    rival = min((descend(r, 4) for r in rivals if r.start == fit.start), key=lambda r: r.variance)
    if rival.variance > 2 * fit.variance or len(rival.errors) != len(fit.errors):
        return True
    changes = []
    for own, other in zip(fit.equations, rival.equations, strict=True):
        change = fit.numerators @ own.rows - own.target - rival.numerators @ other.rows + other.target
        changes.append(change - own.nuisance @ change @ own.nuisance)
    change, errors = np.concatenate(changes), np.concatenate(fit.errors)
    size = np.linalg.norm(change) + 1e-300
    variance = robust_covariance([(change[None] / size, errors)], fit.unknowns).item()
    added = (fit.structure.order - smaller.order) * (len(structure.paths) + 1)
    return bool(size**2 / variance > added * np.log(fit.problem.samples))


def _worthwhile(fit: Fit) -> float:
    """Return the variance at which two more unknowns would have paid for themselves."""
    return float(fit.variance * fit.problem.samples ** (-2 / fit.problem.samples))


def _larger(below: Fit | None, two_below: Fit | None) -> Iterator[Fit]:
    """Yield fits that add a real pole to the one below, or a resonance to the one below that."""
    if below is not None:
        for pole in flanking_poles(below.denominator.stand_ins, below.problem.longest):
            yield descend(relocate(_with_pole(below, pole), 3), 3)
    if two_below is not None and (pair := missed_resonance(two_below)) is not None:
        yield descend(relocate(_with_pole(two_below, pair), 2), 3)
        # The whitener may have taken a resonance for noise, and so hidden it.
        notches = two_below.problem.whitener.poles
        for notch in notches[notches.imag > 0][:1]:
            plain = replace(two_below.problem, whitener=Whitener())
            fit = Fit(
                plain, two_below.structure.with_poles(np.r_[two_below.structure.poles, notch])
            )
            yield _recoloured(descend(relocate(fit, 2), 3))


def _with_pole(fit: Fit, pole: complex) -> Fit:
    return Fit(fit.problem, fit.structure.with_poles(np.r_[fit.structure.poles, pole]))


def flanking_poles(poles: Array, samples: int) -> tuple[float, float]:
    """Return a real pole that is slower than the stable `poles`, and one that is faster."""
    rates = np.abs(np.log(poles[poles != 0]))
    rates = rates[rates > 2 / samples]
    slowest, fastest = (rates.min(), rates.max()) if rates.size else (samples**-0.5,) * 2
    return float(np.exp(-np.clip(slowest / 3, 2 / samples, 0.5))), float(np.exp(-3 * fastest))


def _settled(fit: Fit, least: int) -> Fit:
    """Improve poles, whitener and delays in turn, at a fixed order."""
    for _ in range(4):
        if fit.variance == np.inf:
            break
        before = fit.criterion
        fit = _best([fit, descend(_recoloured(descend(fit, 6)), 4)])
        for index in range(len(fit.structure.paths)):
            fit = _retimed(fit, index, least)
        if fit.criterion > before - 10:
            break
    return fit


def _recoloured(fit: Fit) -> Fit:
    """Return the fit under the whitener of its own noise."""
    if fit.variance == np.inf:
        return fit
    noises = fit.noises()
    index = int(np.argmax([len(noise) for noise in noises]))
    lines = spectral_lines(noises[index])
    if lines:  # a notch at a tone of the input would hide the misfit there, and the information
        inputs = fit.problem.runs[index].u[:, -len(noises[index]) :]
        heights = np.max([line_heights(u) for u in inputs], axis=0)
        bins = [round(angle * len(noises[index]) / (2 * np.pi)) for angle in lines]
        lines = [
            angle
            for angle, k in zip(lines, bins, strict=True)
            if heights[max(k - 2, 0) : k + 3].max() < _INPUT_LINE
        ]
    other = Fit(replace(fit.problem, whitener=fit_whitener(noises, lines)), fit.structure)
    return other if other.variance < np.inf else fit


def _retimed(fit: Fit, index: int, least: int) -> Fit:
    """Return the fit at the best delay of one path. The poles follow, since lag can mimic delay."""
    source, first = fit.structure.paths[index]
    tried, longest = {first}, longest_delay(fit.problem)

    def attempt(delay: int) -> bool:
        nonlocal fit
        delay = min(max(delay, least), max(longest, least))
        if delay in tried:
            return False
        tried.add(delay)
        trial = descend(Fit(fit.problem, fit.structure.with_delay(index, delay)), 2)
        fit = _better(fit, trial)
        return fit is trial

    attempt(best_delay(fit, source, least, replacing=index))
    # A zero can mimic delay too, which leaves a second minimum some way before the first.
    for share in (0.0, 0.5, 0.8):
        attempt(int(share * fit.structure.paths[index].delay))
    step = 2
    while step:
        delay = fit.structure.paths[index].delay
        step = 2 * step if attempt(delay - step) or attempt(delay + step) else step // 2
    return fit


def _with_echo(fit: Fit, least: int) -> Fit:
    """Return the best fit with one more path, as a recycle or a reflection would need."""
    fits = []
    for source in range(len(fit.problem.runs[0].u)):
        path = Path(source, best_delay(fit, source, least))
        echoed = Fit(fit.problem, replace(fit.structure, paths=(*fit.structure.paths, path)))
        fits += [echoed] * (path not in fit.structure.paths)
    if not fits or _better(fit, echoed := _best(fits)) is fit:
        return fit
    # The delay was the best of many, and nonlinearity makes chance more generous than BIC knows.
    rows = np.hstack([part.rows for part in echoed.equations])
    target = np.concatenate([part.target for part in echoed.equations])
    luck, _ = dependence(target, rows[len(fit.gram) :], rows[: len(fit.gram)])
    if luck * longest_delay(fit.problem) * len(fits) > _ECHO_LEVEL:
        return fit
    return _settled(echoed, least)


def _prune(best: Fit, least: int) -> Fit:
    """Drop the poles and the echoes that better delays and a better whitener have made needless."""
    while smaller := [Fit(best.problem, structure) for structure in _smaller(best)]:
        smaller.sort(key=lambda fit: fit.criterion)
        fit = _best(descend(fit, 4) for fit in smaller[:3])
        if fit.variance > 2 * best.variance:
            break
        is_echo = len(fit.structure.paths) < len(best.structure.paths)
        fit = _settled(fit, least)
        if _better(best, fit) is best and (is_echo or _is_earned(best, fit.structure)):
            break
        best = fit
    return descend(best, 10)


def _smaller(fit: Fit) -> Iterator[Structure]:
    poles, paths = fit.structure.poles, fit.structure.paths
    for index, pole in enumerate(poles):
        yield fit.structure.with_poles(np.delete(poles, index))
        if pole.imag:
            yield fit.structure.with_poles(np.r_[np.delete(poles, index), pole.real])
    for index, path in enumerate(paths):
        if sum(other.input == path.input for other in paths) > 1:
            yield replace(fit.structure, paths=paths[:index] + paths[index + 1 :])
