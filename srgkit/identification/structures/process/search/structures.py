"""From one structure to the next, by a part more or less."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..fit import ProcessFit, descend
from ..model import Factor, Shape, Term
from .criteria import (
    SCATTER,
    SETTLES,
    STEPS,
    UNSEEN,
    Premise,
    criterion,
    is_plausible,
    sharpness,
    strength,
    variance_inflation,
)
from .scans import resonance

MAX_ORDER, MAX_ZEROS = 4, 2
_WINDOW = 12.0  # a structure whose criterion is further from the best is rejected
_SHOWN = 0.01  # the level at which a mode that no record could reject must show
_LATEST_WEAK = 0.25  # of the record: any gain could hide behind a dead time that is long enough
_WEAK = 200.0  # the strength below which a path is taken as lags alone


def explored(first: ProcessFit, source: int, premise: Premise) -> list[ProcessFit]:
    """Go from structure to structure while the criterion falls, and return those near the best."""
    # A weak path shows no settling, and could hide an unstable pole that no loop would reach.
    is_weak = premise.has_others and strength(first, source) < _WEAK
    if is_weak:
        shape, longest = first.shapes[source], first.problem.duration / 4
        lag = Term(Factor.LAG, (min(1 / min(map(abs, shape.poles)), longest),))
        first = descend(
            first.with_shape(source, Shape(shape.dead_time, (lag,), latest=_LATEST_WEAK)), STEPS
        )
        if strength(first, source) < UNSEEN:
            return [first]
    scale = max(variance_inflation(first) / SCATTER, 1.0)

    def score(fit: ProcessFit) -> float:
        """Where the input is loud and the noise too, any spare part gains more deviance."""
        return criterion(fit) - (1 - 1 / scale) * (fit.deviance - first.deviance)

    best, found, expanded = first, {first.shapes[source].structure: first}, set()
    while (structure := best.shapes[source].structure) not in expanded:
        expanded.add(structure)
        base = best
        for shape in _neighbours(base, source, premise):
            is_plain = not shape.zeros and len(shape.values_of(Factor.LAG)) == shape.order
            if shape.structure in expanded or (is_weak and not is_plain):
                continue
            start = base.with_shape(source, shape)
            fit = descend(
                start, STEPS, start.deviance + scale * (score(best) + _WINDOW - score(start))
            )
            rival = found.get(shape.structure)
            is_better = not rival or score(fit) < score(rival)
            if is_better and is_plausible(fit.model(source), fit.problem):
                found[shape.structure], best = fit, min(best, fit, key=score)
    # Noise rings at some frequency by chance, and such a resonance would swamp the set.
    limit = score(best) + sharpness(best.shapes[source]) + _WINDOW
    near = [f for f in found.values() if score(f) + sharpness(f.shapes[source]) < limit]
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
            chance = chdtri(max(fit.plant_unknowns - other.plant_unknowns, 1), _SHOWN)
            gain = (other.deviance - fit.deviance) / variance_inflation(fit)
            if gain < chance + 2 * (sharpness(shape) - sharpness(smaller)):
                return False
    return True


def _neighbours(fit: ProcessFit, source: int, premise: Premise) -> Iterator[Shape]:
    """Yield starts for the structures that have a part more or less."""
    shape, duration = fit.shapes[source], fit.problem.duration
    pair = None if premise.is_rounding(fit) else resonance(fit, source)
    for other in (
        *_smaller(shape, duration),
        *_larger(shape, pair, fit.problem.known_growth),
    ):
        if other.zeros < other.order <= MAX_ORDER and other.zeros <= MAX_ZEROS:
            yield other


def _smaller(shape: Shape, duration: float) -> Iterator[Shape]:
    if shape.zeros:
        yield replace(shape, zeros=shape.zeros - 1)
    for index, (factor, values) in enumerate(shape.terms):
        rest = shape.terms[:index] + shape.terms[index + 1 :]
        if factor is Factor.POLE and abs(values[0]) * duration < SETTLES:
            yield replace(shape, terms=(Term(Factor.INTEGRATOR), *rest))
        elif factor is Factor.INTEGRATOR:
            yield replace(shape, terms=(Term(Factor.POLE, (0.0,)), *rest))
        elif factor is Factor.LAG and values[0] > duration / 4:
            yield replace(shape, terms=(*rest, Term(Factor.POLE, (1 / values[0],))))
        if factor is Factor.PAIR and values[1] > 0.3:
            slow = Term(Factor.LAG, (1.3 / values[0],)) if rest else Term(Factor.POLE, values[:1])
            yield replace(shape, terms=(*rest, slow, Term(Factor.LAG, (0.7 / values[0],))))
        if rest and (factor is not Factor.POLE or index):
            lag = values[0] if factor is Factor.LAG else 0.0
            yield Shape(shape.dead_time + lag, rest, min(shape.zeros, len(rest) - 1))
            if shape.zeros:
                yield Shape(shape.dead_time, rest, shape.zeros - 1)


def _larger(shape: Shape, pair: Term | None, known_growth: float) -> Iterator[Shape]:
    delay, terms, zeros = shape.dead_time, shape.terms, shape.zeros
    yield with_lag(shape)
    # A zero in the right half-plane passes for dead time.
    with_room = shape if zeros + 1 < shape.order else with_lag(shape)
    yield replace(with_room, zeros=zeros + 1)
    yield replace(with_room, dead_time=delay / 3, zeros=zeros + 1)
    rates = sorted(-pole.real for pole in shape.poles if pole.real < 0 and not pole.imag)
    if rates and rates[-1] > 1e-6:
        between = 1 / np.sqrt(rates[-1] * rates[-2]) if len(rates) > 1 else 1 / 3 / rates[0]
        yield Shape(delay, (*terms, Term(Factor.LAG, (min(between, 1e6),))), zeros + 1)
    # The two fastest real poles may be a pair.
    real = [t for t in terms if t.factor in (Factor.POLE, Factor.LAG) and t.values[0] > 0]
    real.sort(key=_rate)
    if real:
        merged = real[-2:]
        omega = min(np.sqrt(_rate(merged[0]) * _rate(merged[-1])), 3.0)
        rest = tuple(term for term in terms if not any(term is each for each in merged))
        yield Shape(delay, (*rest, Term(Factor.PAIR, (omega, 0.7))), zeros)
    if pair:
        for kept in dict.fromkeys([terms, terms[:1]]):
            for more in (0, 2):
                yield Shape(delay, (*kept, pair), more)
    # An unstable pole often comes with its mirror image, as a pendulum's does.
    growth = max(pole.real for pole in shape.poles)
    if growth > 0:
        yield Shape(delay, (*terms, Term(Factor.LAG, (1 / growth,))), zeros)
    if growth < known_growth / 2 and known_growth:
        unstable, image = Term(Factor.POLE, (-known_growth,)), Term(Factor.LAG, (1 / known_growth,))
        yield Shape(delay, (*terms, unstable), zeros + 1)
        yield Shape(delay, (*terms, unstable, image), zeros + 2)


def _rate(term: Term) -> float:
    return term.values[0] if term.factor is Factor.POLE else 1 / term.values[0]


def with_lag(shape: Shape) -> Shape:
    """Return the shape with a part of its dead time turned into a lag."""
    lag = max(0.6 * shape.dead_time, 0.5)
    fastest = max(abs(pole) for pole in shape.poles)
    lag = min(lag, max(0.5 / fastest, 0.5))
    terms = (*shape.terms, Term(Factor.LAG, (lag,)))
    return Shape(shape.dead_time - lag, terms, shape.zeros)
