"""The search for the order, the paths, the poles and the noise filter of one output."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.fft
from scipy.signal import welch
from scipy.special import ndtr

from ...._common import TINY, Array
from ...filters import (
    Whitener,
    filtered,
    fit_whitener,
    flanking_poles,
    line_powers,
    spectral_lines,
    time_scales,
)
from ...least_squares import exclusion_test, orthonormal
from ...records.regression import split_by
from ...validation.correlation import correlations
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
    regressors,
    steiglitz_mcbride,
)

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
_LONG_DELAY = 8  # samples; tuning has already tried to do without a shorter one

_LOW_ORDER = 4  # up to here, poles and zeros are scarce enough to be misused as dead time
_WORTH_A_ROUND = 10.0  # the fall in BIC after which another round is tried
_EXCITING = 0.02  # tones with more than this share of an input's power are there on purpose

_ECHO_LEVEL = 1e-3  # the probability of finding one where there is none
_TAP_ROUNDS = 4  # of lengthening the numerators
_MOST_TAPS = 64  # with more, a fit of a long record takes too long

_GAP_WINDOW = 512  # samples to a segment of the spectrum in which gaps are sought
_MISSED_LEVEL, _MATERIAL = 1e-4, 0.1  # the p-value and the correlation of a response that is missed
_DEAD = 1e-5  # of the median power
_EARLIER_DELAYS = (0.0, 0.5, 0.8)  # shares of a delay at which a second minimum is sought
_ALWAYS_LIVE = 0.1  # radians a sample, below which the window resolves no gap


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
        elif path.delay > least + _LONG_DELAY:
            simpler.append(structure.with_delay(index, least))
    return simpler


def tuned(fit: MisoFit, rounds: int = 4) -> MisoFit:
    """Improve poles, whitener and delays in turn."""
    for _ in range(rounds):
        if fit.variance == np.inf:
            break
        before = fit.criterion
        fit = polished(fit)
        for index in range(len(fit.structure.paths)):
            fit = _retimed(fit, index)
        if fit.criterion > before - _WORTH_A_ROUND:
            break
    return fit


def polished(fit: MisoFit) -> MisoFit:
    """Improve the poles and the whitener."""
    fit = descend(fit, 6)
    return better(fit, descend(rewhitened(fit), 4))


def rewhitened(fit: MisoFit) -> MisoFit:
    """Return the fit under the whitener of its own noise."""
    if fit.variance == np.inf:
        return fit
    noises = fit.noises()
    index = int(np.argmax([len(noise) for noise in noises]))
    lines = _hum(noises[index], fit.problem.runs[index].u)
    problem = replace(fit.problem, whitener=fit_whitener(noises, lines), skipped=0)
    other = MisoFit(problem, fit.structure)
    return other if other.variance < np.inf else fit


def damped_in_gaps(fit: MisoFit) -> MisoFit:
    """Return the fit without sharp poles where the inputs have no power, if it can do without.

    Signals that were filtered before sampling obey no causal model up to the Nyquist frequency.
    Poles in the gap mend that at the edge of the band, with a peak that nothing has measured.
    """
    depth = depth_in_gap(fit.problem.runs)
    if not depth.any() or fit.variance == np.inf:
        return fit
    ceiling = np.where(depth > 0, 1 - np.minimum(depth + 0.05, 0.2), np.inf)
    problem = replace(fit.problem, ceiling=ceiling)
    poles = problem.allowed(fit.structure.poles)
    if np.array_equal(poles, fit.structure.poles):
        return fit
    damped = rewhitened(descend(MisoFit(problem, fit.structure.with_poles(poles)), 3))
    return damped if damped.variance < 2 * fit.variance else fit


def _hum(noise: Array, inputs: Array) -> list[float]:
    """Return the noise's tones, but for those at which a notch would hide the plant's response."""
    lines = spectral_lines(noise)
    for signal in inputs[:, -len(noise) :] if lines else ():
        if (shares := line_powers(signal)).sum() > _EXCITING:
            bins = np.rint(np.array(lines) * len(noise) / (2 * np.pi)).astype(int)
            near = [shares[max(k - 2, 0) : k + 3].any() for k in bins]
            lines = [angle for angle, is_near in zip(lines, near, strict=True) if not is_near]
    return lines


def _retimed(fit: MisoFit, index: int) -> MisoFit:
    """Return the fit at the best delay of one path. The poles follow, since lag can mimic delay."""
    source, first = fit.structure.paths[index]
    tried, least, longest = {first}, fit.problem.least_delay, fit.problem.longest_delay
    is_low = fit.structure.order <= _LOW_ORDER

    def attempt(delay: int) -> bool:
        nonlocal fit
        delay = min(max(delay, least), longest)
        if delay in tried:
            return False
        tried.add(delay)
        trial = MisoFit(fit.problem, fit.structure.with_delay(index, delay))
        fit = better(fit, trial := descend(trial, 2 * is_low))
        return fit is trial

    attempt(best_delay(fit, source, replacing=index))
    # A zero can mimic delay too, which leaves a second minimum some way before the first.
    for share in _EARLIER_DELAYS * is_low:
        attempt(int(share * fit.structure.paths[index].delay))
    step = 1 + is_low
    while step:
        delay = fit.structure.paths[index].delay
        step = 2 * step if attempt(delay - step) or attempt(delay + step) else step // 2
    return fit


def with_echo(fit: MisoFit) -> MisoFit:
    """Return the fit with one more path, as a recycle or a reflection needs, if it is better."""
    fits = []
    for source in fit.problem.sources:
        if (path := InputPath(source, best_delay(fit, source))) not in fit.structure.paths:
            paths = (*fit.structure.paths, path)
            fits.append(MisoFit(fit.problem, replace(fit.structure, paths=paths)))
    if not fits or better(fit, echoed := reduce(better, fits)) is fit:
        return fit
    # The delay was the best of many, and BIC takes no account of nonlinearity.
    rows = np.hstack([part.rows for part in echoed.equations])
    target = np.concatenate([part.target for part in echoed.equations])
    p_value = exclusion_test(target, rows[len(fit.gram) :], rows[: len(fit.gram)])
    if p_value * fit.problem.longest_delay * len(fits) > _ECHO_LEVEL:
        return fit
    return tuned(echoed)


def with_taps(fit: MisoFit) -> MisoFit:
    """Lengthen the numerators over ages near a delay at which the errors still follow an input.

    A response that ends abruptly, as a filter's or a pipe's, is in no model of few poles.
    """
    for _ in range(_TAP_ROUNDS):
        if (missed := _missed_path(fit)) is None:
            break
        paths = fit.structure.paths
        own = [index for index, path in enumerate(paths) if path.input == missed.input]
        index = min(own, key=lambda index: abs(paths[index].delay - missed.delay))
        first, taps = paths[index].delay, int(np.sum(fit.structure.poles == 0))
        start = max(min(first, missed.delay - 2), fit.problem.least_delay)
        more = max(first - start, missed.delay + 2 - start - taps, 2)
        structure = fit.structure.with_delay(index, start)
        if taps + more > _MOST_TAPS:
            break
        longer = MisoFit(fit.problem, structure.with_poles(np.r_[structure.poles, np.zeros(more)]))
        if longer.variance >= fit.variance:
            break
        fit = rewhitened(longer)
    return fit


def explained_by_delay(
    poles: Array, inputs: Sequence[Array], targets: Sequence[Array], reach: int
) -> Array:
    """Return about how much of the targets a path with these poles explains, at each delay.

    A target that is shorter than its input belongs to the input's last samples.
    """
    rows = np.hstack([np.vstack([u, filtered(poles, u)]) for u in inputs])
    parts = split_by(map(len, inputs), orthonormal(rows - rows.mean(axis=1, keepdims=True)))
    total = sum(
        correlations(part, np.pad(target, (part.shape[1] - len(target), 0)), reach)
        for part, target in zip(parts, targets, strict=True)
    )
    return np.sum(np.square(total), axis=0)


def first_guess(problem: MisoProblem, source: int) -> tuple[int, float]:
    """Return the delay and the pole of the first-order model that explains the most."""
    skip, least, reach = problem.whitener.reach, problem.least_delay, problem.longest_delay
    runs = [run for run in problem.white if len(run.y) > skip + 1]
    inputs = [run.u[source, skip:] - run.u[source, skip:].mean() for run in runs]
    targets = [run.y[skip:] - run.y[skip:].mean() for run in runs]
    poles = time_scales(problem.longest, 4.0)
    table = np.array(
        [explained_by_delay(p, inputs, targets, reach)[least:] for p in poles[:, None]]
    )
    scale, delay = np.unravel_index(table.argmax(), table.shape)
    return least + int(delay), float(poles[scale])


def best_delay(fit: MisoFit, source: int, replacing: int | None = None) -> int:
    """Return the most promising delay for a new path from an input, or for one that it replaces."""
    targets, poles = fit.errors, fit.denominator.stand_ins
    if replacing is not None:
        rows = slice(replacing * (size := fit.structure.order + 1), (replacing + 1) * size)
        shares = [fit.numerators[rows] @ part.rows[rows] for part in fit.equations]
        targets = [error + share for error, share in zip(targets, shares, strict=True)]
    inputs = [part.run.u[source] for part in fit.equations]
    least, reach = fit.problem.least_delay, fit.problem.longest_delay
    return least + int(explained_by_delay(poles, inputs, targets, reach)[least:].argmax())


def depth_in_gap(runs: Sequence[MisoRun]) -> Array:
    """Return how far each of some even angles is from the nearest that an input excites.

    A gap is what an anti-aliasing filter or a multisine leaves: no power, where most angles have.
    """
    u = max((run.u for run in runs), key=lambda u: u.shape[1])
    if u.shape[1] < 2 * _GAP_WINDOW:
        return np.zeros(2)
    angles, power = welch(u, 2 * np.pi, "blackmanharris", _GAP_WINDOW)
    is_live = (power > _DEAD * np.median(power, axis=1, keepdims=True)).any(axis=0) | (
        angles < _ALWAYS_LIVE
    )
    return np.abs(angles[:, None] - angles[is_live]).min(axis=1)


def missed_resonance(fit: MisoFit) -> complex | None:
    """Return a pole for the band of frequencies in which the errors follow an input most."""
    index = int(np.argmax([len(error) for error in fit.errors]))
    error, run = fit.errors[index], fit.equations[index].run
    inputs = regressors(np.zeros(0, complex), fit.structure.paths, run, fit.start)
    spectra = scipy.fft.rfft(inputs - inputs.mean(axis=1, keepdims=True))
    cross, power = scipy.fft.rfft(error) * spectra.conj(), np.abs(spectra) ** 2
    cross, power = np.cumsum(cross, axis=1), np.cumsum(power, axis=1)
    best, pole, width = 0.0, None, 2
    while width < spectra.shape[1] // 4:
        energy = power[:, width:] - power[:, :-width] + 1e-13 * power[:, -1:] + TINY
        explained = np.sum(np.abs(cross[:, width:] - cross[:, :-width]) ** 2 / energy, axis=0)
        if explained.max() > best:
            best, middle = explained.max(), explained.argmax() + (width + 1) / 2
            pole = complex(np.exp(2 * np.pi * (1j * middle - width / 2) / len(error)))
        width *= 3
    return pole


def _missed_path(fit: MisoFit) -> InputPath | None:
    """Look at every age of every input, whitened, for one that the errors plainly follow."""
    least = max(fit.problem.least_delay, int(fit.problem.runs[0].reaction is not None))
    reach, signs = max(fit.problem.longest_delay, least), []
    errors = [np.pad(error, (fit.start, 0)) for error in fit.errors]
    for source in fit.problem.sources:
        inputs = [part.run.u[source] - part.run.u[source].mean() for part in fit.equations]
        whitener = fit_whitener(inputs)
        sums, spreads, energy = np.zeros(reach + 1), np.zeros(reach + 1), TINY
        for u, error in zip(inputs, errors, strict=True):
            innovations = whitener(u)
            innovations[: whitener.reach] = 0
            sums += correlations(innovations, error, reach)
            spreads += correlations(innovations**2, error**2, reach)
            energy += innovations @ innovations
        scores = (np.abs(sums) / np.sqrt(np.maximum(spreads, energy * fit.variance)))[least:]
        delay = least + int(scores.argmax())
        p_value = 2 * len(scores) * len(fit.structure.paths) * ndtr(-scores.max())
        size = abs(sums[delay]) / np.sqrt(energy * fit.variance * fit.samples)
        signs += [(p_value, size, InputPath(source, delay))] if p_value < _MISSED_LEVEL else []
    _, size, path = min(signs, default=(1.0, 0.0, None))
    return path if size > _MATERIAL else None
