"""The search for the process models and the disturbances that explain one output."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...filters import spectral_lines
from .fit import (
    DRIFT,
    LOAD,
    SCATTER,
    SETTLES,
    STEPS,
    UNSEEN,
    Premise,
    ProcessFit,
    bic,
    descend,
    fully_whitened,
    has_response,
    is_plausible,
    rewhitened,
    sharpness,
    variance_inflation,
    wald_statistic,
)
from .model import Element, Factor, Shape, real_pole, time_constant, with_time_constant
from .problem import Disturbances, ProcessRun
from .start import first_fit, likeliest_load, resonance, shows_its_start, sighted, with_known_growth

_ROUNDS = 4  # of choosing structures and disturbances in turn
_DRIVEN = 14.0  # the deviance by which a resonance fits true hum better once in a thousand records
_POLISH = 5  # steps of a descent that starts near its end
_WORTH_A_ROUND = 10.0  # a fall in deviance after which the structures are compared again

MAX_ORDER, MAX_ZEROS = 4, 2  # a plant that needs more is left to Box-Jenkins
_WINDOW = 12.0  # a structure whose criterion is further from the best is rejected
_SHOWN = 0.01  # the level at which a mode that no record could reject must show
_LATEST_WEAK = 0.25  # of the record: any gain could hide behind a dead time that is long enough
_WEAK = 200.0  # the Wald statistic below which a path is taken as time constants alone

_MOST_LOADS = 3  # more are a disturbance that wanders, which the noise model covers
_SLIGHT = 0.03  # of an output's range: a smaller load or transient is not worth naming
_DAMPED = 0.3  # a pair with more damping may be two real poles
_TIE = 1e-3  # a fall in BIC that is only the descent going on
_LONGEST_START = 1e6  # periods: a longer time constant is an integrator to any record
_USUAL_DAMPING = 0.7  # of a complex pair that starts from two real poles


def search(
    runs: Sequence[ProcessRun], premise: Premise, tick: Callable[[], None]
) -> list[list[ProcessFit]]:
    """Return for each input the fits of the structures that are not rejected, the best first."""
    first = sighted(first_fit(runs, premise), runs, premise)
    fit, rivals = _in_turn(first, premise, tick)
    if fit.problem.disturbances.loads or fit.problem.disturbances.hum:
        # A load passes for a zero, and hum for a resonance, and then keeps it from being found.
        quiet = premise._replace(may_have_loads=False, may_hum=False)
        plain = _in_turn(first, quiet, tick)
        if fit.problem.disturbances.hum and plain[0].deviance < fit.deviance - _DRIVEN:
            premise = premise._replace(may_hum=False)
            fit, rivals = _in_turn(plain[0], premise, tick)
        elif bic(plain[0]) < bic(fit):
            fit, rivals = _in_turn(plain[0], premise, tick)
    if premise.known_growth and len(fit.shapes) > 1:
        # In a loop the inputs cancel each other's growth, so no entry gains by the pole alone.
        grown = _in_turn(with_known_growth(first), premise, tick)
        fit, rivals = min((fit, rivals), grown, key=lambda found: bic(found[0]))
    other = sighted(fit, runs, premise)
    if abs(other.samples - fit.samples) > fit.samples / 20:  # the first dead time was far off
        fit, rivals = _in_turn(other, premise, tick)
    fit = descend(fully_whitened(rewhitened(fit, restricted=True)), STEPS)
    # Drift that is too slight to be seen can still move the gain, so it is a structure too.
    shared = [fit]
    if not fit.problem.disturbances.drift:
        shared.append(descend(fit.allowing(drift=True), _POLISH))
    return [
        shared
        + [descend(fit.with_shape(source, other.shapes[source]), _POLISH) for other in others[1:]]
        for source, others in enumerate(rivals)
    ]


def _in_turn(
    fit: ProcessFit, premise: Premise, tick: Callable[[], None]
) -> tuple[ProcessFit, list[list[ProcessFit]]]:
    """Choose disturbances and structures in turn. Return the best fit, and each input's rivals."""
    fit = disturbed(fit, premise)
    for _ in range(_ROUNDS):
        rivals = []
        for source in range(len(fit.shapes)):
            rivals.append(explored(fit, source, premise))
            fit = rivals[-1][0]
            tick()
        before, fit = fit, disturbed(fit, premise)
        is_same = _kinds(before.problem.disturbances) == _kinds(fit.problem.disturbances)
        if is_same and bic(before) - bic(fit) < _WORTH_A_ROUND:
            break
    return fit, rivals


def _kinds(disturbances: Disturbances) -> tuple[bool, bool, int, int]:
    transient, drift, loads, hum = disturbances
    return transient, drift, len(loads), len(hum)


def explored(first: ProcessFit, source: int, premise: Premise) -> list[ProcessFit]:
    """Go from structure to structure while the criterion falls, and return those near the best."""
    # A weak path shows no settling, and could hide an unstable pole that no loop would reach.
    is_weak = premise.has_others and wald_statistic(first, source) < _WEAK
    if is_weak:
        shape, longest = first.shapes[source], first.problem.duration / 4
        tau = time_constant(min(1 / min(map(abs, shape.poles)), longest))
        shape = Shape(shape.dead_time, (tau,), latest=_LATEST_WEAK)
        first = descend(first.with_shape(source, shape), STEPS)
        if wald_statistic(first, source) < UNSEEN:
            return [first]
    scale = max(variance_inflation(first) / SCATTER, 1.0)

    def score(fit: ProcessFit) -> float:
        """Where the input is loud and the noise too, any spare part gains more deviance."""
        return bic(fit) - (1 - 1 / scale) * (fit.deviance - first.deviance)

    best, found, expanded = first, {first.shapes[source].structure: first}, set()
    while (structure := best.shapes[source].structure) not in expanded:
        expanded.add(structure)
        base = best
        for shape in _neighbours(base, source, premise):
            is_plain = not shape.zeros and len(shape.values_of(Factor.TAU)) == shape.order
            if shape.structure in expanded or (is_weak and not is_plain):
                continue
            start = base.with_shape(source, shape)
            goal = start.deviance + scale * (score(best) + _WINDOW - score(start))
            fit, rival = descend(start, STEPS, goal), found.get(shape.structure)
            is_better = not rival or score(fit) < score(rival)
            if is_better and is_plausible(fit.model(source), fit.problem):
                found[shape.structure], best = fit, min(best, fit, key=score)
    # Any noise rings at some frequency, and such a resonance would swamp the set.
    limit = score(best) + sharpness(best, source) + _WINDOW
    near = [f for f in found.values() if score(f) + sharpness(f, source) < limit]
    shown = [f for f in near if f is best or _shows_its_modes(f, source, found.values())]
    return sorted(shown, key=score)


def _shows_its_modes(fit: ProcessFit, source: int, others: Iterable[ProcessFit]) -> bool:
    """Say whether a fit needs its resonances, and the poles that come with a zero of their own.

    No record rejects those: a zero can cancel its pole wherever it lies, and a resonance can lie
    beyond all that the input excites. They would fill the set with modes of which nothing was seen.
    """
    shape = fit.shapes[source]
    for other in others:
        smaller = other.shapes[source]
        pairs = [len(each.values_of(Factor.PAIR)) for each in (smaller, shape)]
        if smaller.order < shape.order and (smaller.zeros < shape.zeros or pairs[0] < pairs[1]):
            quantile = chdtri(max(fit.plant_unknowns - other.plant_unknowns, 1), _SHOWN)
            gain = (other.deviance - fit.deviance) / variance_inflation(fit)
            if gain < quantile + 2 * (sharpness(fit, source) - sharpness(other, source)):
                return False
    return True


def _neighbours(fit: ProcessFit, source: int, premise: Premise) -> Iterator[Shape]:
    """Yield starts for the structures that have a part more or less."""
    shape, duration = fit.shapes[source], fit.problem.duration
    pair = None if premise.is_rounding(fit) else resonance(fit, source)
    larger = _larger(shape, pair, fit.problem.known_growth)
    for other in (*_smaller(shape, duration), *larger, *_with_other_slow_poles(shape, duration)):
        if other.zeros < other.order <= MAX_ORDER and other.zeros <= MAX_ZEROS:
            yield other


def _smaller(shape: Shape, duration: float) -> Iterator[Shape]:
    if shape.zeros:
        yield replace(shape, zeros=shape.zeros - 1)
    for index, (factor, values) in enumerate(shape.elements):
        rest = shape.elements[:index] + shape.elements[index + 1 :]
        if factor is Factor.POLE and abs(values[0]) * duration < SETTLES:
            yield replace(shape, elements=(Element(Factor.INTEGRATOR), *rest))
        elif factor is Factor.INTEGRATOR:
            yield replace(shape, elements=(real_pole(0.0), *rest))
        elif factor is Factor.TAU and values[0] > duration / 4:
            yield replace(shape, elements=(*rest, real_pole(1 / values[0])))
        if factor is Factor.PAIR and values[1] > _DAMPED:
            slow = time_constant(1.3 / values[0]) if rest else real_pole(values[0])
            yield replace(shape, elements=(*rest, slow, time_constant(0.7 / values[0])))
        if rest and (factor is not Factor.POLE or index):
            tau = values[0] if factor is Factor.TAU else 0.0
            yield Shape(shape.dead_time + tau, rest, min(shape.zeros, len(rest) - 1))
            if shape.zeros:
                yield Shape(shape.dead_time, rest, shape.zeros - 1)


def _larger(shape: Shape, pair: Element | None, known_growth: float) -> Iterator[Shape]:
    delay, elements, zeros = shape.dead_time, shape.elements, shape.zeros
    yield with_time_constant(shape)
    # A zero in the right half-plane passes for dead time.
    with_room = shape if zeros + 1 < shape.order else with_time_constant(shape)
    yield replace(with_room, zeros=zeros + 1)
    yield replace(with_room, dead_time=delay / 3, zeros=zeros + 1)
    rates = sorted(-pole for pole in shape.real_poles if pole < 0)
    if rates and rates[-1] > 1 / _LONGEST_START:
        between = 1 / np.sqrt(rates[-1] * rates[-2]) if len(rates) > 1 else 1 / 3 / rates[0]
        yield Shape(delay, (*elements, time_constant(min(between, _LONGEST_START))), zeros + 1)
    # The two fastest real poles may be a pair.
    real = [t for t in elements if t.factor in (Factor.POLE, Factor.TAU) and t.values[0] > 0]
    real.sort(key=_rate)
    if real:
        merged = real[-2:]
        omega = min(np.sqrt(_rate(merged[0]) * _rate(merged[-1])), 3.0)
        rest = tuple(element for element in elements if not any(element is each for each in merged))
        yield Shape(delay, (*rest, Element(Factor.PAIR, (omega, _USUAL_DAMPING))), zeros)
    if pair:
        for kept in dict.fromkeys([elements, elements[:1]]):
            for more in (0, 2):
                yield Shape(delay, (*kept, pair), more)
    # An unstable pole often comes with its mirror image, as a pendulum's does.
    growth = max(pole.real for pole in shape.poles)
    if growth > 0:
        yield Shape(delay, (*elements, time_constant(1 / growth)), zeros)
    if growth < known_growth / 2 and known_growth:
        unstable, image = (real_pole(-known_growth), time_constant(1 / known_growth))
        yield Shape(delay, (*elements, unstable), zeros + 1)
        yield Shape(delay, (*elements, unstable, image), zeros + 2)


def _with_other_slow_poles(shape: Shape, duration: float) -> Iterator[Shape]:
    """Yield the other kinds of two poles that do not settle: real ones, integrators and a pair.

    The record shows only their sum and their product. No descent changes the product's sign, nor
    takes it past that of twin poles, so each kind needs a start of its own.
    """
    elements = sorted(shape.elements, key=lambda element: abs(Shape(0, (element,)).poles[0]))
    count = 1 if elements[0].factor is Factor.PAIR else 2
    slow, rest = Shape(0, tuple(elements[:count])), elements[count:]
    if slow.order != 2 or max(map(abs, slow.poles)) * duration >= SETTLES:
        return
    mean, apart = -float(np.mean(slow.poles).real), 1 / duration
    yield replace(shape, elements=(real_pole(mean - apart), real_pole(mean + apart), *rest))
    for other in (Element(Factor.INTEGRATOR), real_pole(2 * mean)):
        yield replace(shape, elements=(Element(Factor.INTEGRATOR), other, *rest))
    # Pairs with the same sum lie along a curved valley, so one start is near the twins.
    for omega in (apart, mean / _USUAL_DAMPING)[: 1 + (mean > 0)]:
        yield replace(shape, elements=(Element(Factor.PAIR, (omega, mean / omega)), *rest))


def _rate(element: Element) -> float:
    return element.values[0] if element.factor is Factor.POLE else 1 / element.values[0]


def disturbed(fit: ProcessFit, premise: Premise) -> ProcessFit:
    """Return the fit with the noise model and the disturbances that its errors call for."""
    if not _dies_away(fit, premise):
        fit = fit.allowing(transient=False)
    fit = descend(rewhitened(fit), STEPS)
    for _ in range(_MOST_LOADS + 3):
        trials = [descend(other, 4) for other in _other_disturbances(fit, premise)]
        # The noise model has taken up what it could of a disturbance, which hides part of the gain.
        hopeful = [each for each in trials if bic(each) < bic(fit) + DRIFT]
        tuned = (descend(rewhitened(each), STEPS) for each in hopeful if has_response(each))
        best = min((each for each in tuned if _is_credible(each, premise)), key=bic, default=fit)
        if bic(best) > bic(fit) - _TIE:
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
    for run, motion in zip(runs, fit.by_run(fit.free_motion), strict=True):
        still = run.still - 1
        motion = motion[: max(np.searchsorted(run.times, end), still + 1)]
        if still > 0 and abs(motion[still] - motion[0]) / still >= np.ptp(motion) / len(motion):
            return True
    return False


def _other_disturbances(fit: ProcessFit, premise: Premise) -> Iterator[ProcessFit]:
    transient, drift, loads, hum = fit.problem.disturbances
    if not premise.drifts:
        yield fit.allowing(drift=not drift)
    if shows_its_start(fit.problem.runs, premise):
        yield fit.allowing(transient=not transient)
    # Each load in turn is left out and sought anew, and then one more.
    for index in range(min(len(loads) + 1, _MOST_LOADS) * premise.may_have_loads):
        others, without = loads[:index] + loads[index + 1 :], fit
        if others != loads:
            yield (without := fit.allowing(loads=others))
        load, gain = (None, 0.0) if premise.is_rounding(without) else likeliest_load(without)
        if load and gain > LOAD / 2 and load not in loads:
            yield fit.allowing(loads=(*others, load))
    if premise.may_hum and not (hum or premise.is_rounding(fit)) and (lines := _hum(fit)):
        yield fit.allowing(hum=lines)


def _hum(fit: ProcessFit) -> tuple[float, ...]:
    """Return the tones in the errors that the response does not hold too."""
    index = int(np.argmax([len(run.times) for run in fit.problem.runs]))
    times, noise = fit.problem.runs[index].times, fit.by_run(fit.noise)[index]
    step = float(np.median(np.diff(times))) or 1.0
    even = np.arange(times[0], times[-1] + step / 2, step)[: 4 * len(times)]
    lines = spectral_lines(np.interp(even, times, noise))
    driven = lines and spectral_lines(np.interp(even, times, fit.by_run(fit.response)[index]))
    return () if driven else tuple(angle / step for angle in lines)


def is_unsettled(fit: ProcessFit) -> bool:
    """Say whether a fit needs its transient, and for more than the noise of a controller."""
    if np.ptp(fit.free_motion[: fit.samples // 3]) < _SLIGHT * np.ptp(fit.problem.y):
        return False
    return bic(descend(fit.allowing(transient=False), _POLISH)) > bic(fit)
