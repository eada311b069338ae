"""A whole record, fitted output by output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._common import Array
from ...._progress import Progress
from ...records.cleaning import CleanRecord
from ...records.regression import Regression
from ...records.scales import liveliest_window, units_of
from ...statistics.linear import orthonormal
from ...statistics.whitening import dictionary, past
from ..candidate import Bounded, Candidate, Innovations
from .description import nominal_plant, set_of_plants
from .ellipsoid import Ellipsoid, confidence_set, widening
from .model import Fit
from .problem import Problem, Run
from .search import Limits, follow, is_step_test, resume, search
from .tuning import damped_in_gaps

#: A longer experiment is cut into runs, and the structure is sought on about this many samples.
RUN_SAMPLES = 2**17
_GLIMPSE_SAMPLES = 8000
_MANY_MODES = 16  # the order from which the next output starts with the poles of the last
_MOST_WIDENING = 3.0
_MATERIAL = 0.01  # a smaller share of the errors that follows an input only widens the set


class Stretch(NamedTuple):
    """A run with all its outputs, in units that make each signal about 1."""

    experiment: int
    #: The sample of the experiment at which it starts.
    first: int
    u: Array
    y: Array
    reaction: Array | None

    def run(self, output: int) -> Run:
        return Run(self.u, self.y[output], self.reaction)

    def glimpse(self, samples: int) -> Stretch:
        part = liveliest_window(self.u, samples)
        reaction = None if self.reaction is None else self.reaction[:, part]
        return self._replace(u=self.u[:, part], y=self.y[:, part], reaction=reaction)


class BoxJenkins(Candidate):
    """For each output, a rational model of any order behind dead times, and one of its noise."""

    fits: list[Fit]

    def __init__(self, record: CleanRecord, progress: Progress) -> None:
        even = record.even
        self.record, self.progress = record, progress
        self.inputs, self.outputs = map(units_of, zip(*even.experiments, strict=True))
        if not self.inputs.all():
            raise ValueError("An input never changes within the record.")
        self.outputs[self.outputs == 0] = 1
        self.stretches = _stretches(even, self.inputs, self.outputs)
        self.searched = _liveliest(self.stretches, RUN_SAMPLES)
        self.least_delay = 0
        self._fit([None] * even.channels)
        if self.verdict.feedback.is_detected:
            # Without a reference, a feedthrough would absorb the controller.
            feedback, self.least_delay = self.verdict.feedback, 1
            self._fit([fit if _promptest(fit) else None for fit in self.fits])
            del self.verdict
            is_ambiguous = self.verdict.feedback.is_ambiguous
            self.verdict = self.verdict._replace(
                feedback=feedback._replace(is_ambiguous=is_ambiguous)
            )

    def _fit(self, known: Sequence[Fit | None]) -> None:
        fits: list[Fit] = []
        limits, trends = (
            Limits(self.least_delay, self.progress.advance),
            self.record.even.trend_terms,
        )
        for output, fit in enumerate(known):
            fits.append(fit or _fitted(self.searched, output, trends, limits, fits))
        self.fits, self.nominal = fits, nominal_plant(fits, self.inputs, self.outputs)
        self.starts_at_rest = any(fit.structure.at_rest for fit in fits)
        self.orders = tuple(fit.structure.order for fit in fits)
        sources = range(len(self.inputs))
        self.delays = np.array(
            [[min(d for j, d in fit.structure.paths if j == k) for k in sources] for fit in fits]
        )
        self.innovations = self._innovations()

    def _innovations(self) -> Innovations:
        errors = [np.full(y.shape, np.nan) for _, y in self.record.even.experiments]
        for output, fit in enumerate(self.fits):
            for part, own in zip(fit.equations, fit.errors, strict=True):
                stretch = self.searched[part.number]
                stop = stretch.first + stretch.y.shape[1]
                errors[stretch.experiment][output, stop - len(own) : stop] = (
                    own * self.outputs[output]
                )
        charges = [
            (fit.unknowns - fit.local_unknowns) * np.log(fit.samples) + fit.local_unknowns
            for fit in self.fits
        ]
        return Innovations(errors, np.array(charges))

    @property
    def is_prompt(self) -> bool:
        return bool(self.delays.min() <= self.least_delay)

    @property
    def structure(self) -> str:
        if self.delays.size == 1:
            return f"order {self.orders[0]} and a dead time of {self.delays.item()} samples"
        return f"orders {list(self.orders)} and dead times of {self.delays.tolist()} samples"

    def residuals(self) -> list[Array]:
        residuals = [np.zeros(y.shape) for _, y in self.record.even.experiments]
        for stretch in self.stretches:
            for output, fit in enumerate(self.fits):
                [noise], stop = fit.noises([stretch.run(output)]), stretch.first + len(stretch.y.T)
                left = residuals[stretch.experiment][output]
                left[stop - len(noise) : stop] = self.outputs[output] * noise
        return residuals

    def ellipsoids(self, confidence: float) -> Iterator[tuple[Ellipsoid, float]]:
        """Yield each output's ellipsoid, and by how much it was widened for what the fit lacks."""
        feedback, each = self.verdict.feedback, 1 - (1 - confidence) / len(self.fits)
        for output, fit in enumerate(self.fits):
            runs = [stretch.run(output) for stretch in self.stretches]
            ellipsoid = confidence_set(fit, runs, each, self.least_delay, feedback.is_closed)
            share = self.verdict.missed(output) / fit.problem.samples + feedback.leak
            factor = widening(ellipsoid, share * sum(len(run.y) for run in runs), each)
            self.progress.advance()
            yield ellipsoid._replace(spread=factor * ellipsoid.spread), factor

    def bound(self, confidence: float) -> Bounded:
        rows, factors = zip(*self.ellipsoids(confidence), strict=True)
        assumptions, findings = [], []
        if any(row.is_capped for row in rows):
            assumptions.append(
                "the response holds no more energy where the input is weak than elsewhere"
            )
        assumptions.append(
            f"the sampled plant is a model near one with {self.structure} (chosen from the data)"
        )
        for output, (fit, factor) in enumerate(zip(self.fits, factors, strict=True)):
            if factor > _MOST_WIDENING and self.verdict.missed(output) > _MATERIAL * fit.samples:
                findings.append(self.verdict.missed_response(output))
        plants = set_of_plants(rows, self.inputs, self.outputs)
        may_integrate = any(len(row.anchors) for row in rows)
        return Bounded(plants, tuple(assumptions), tuple(findings), may_integrate)


def _fitted(
    stretches: list[Stretch], output: int, trend_terms: int, limits: Limits, others: list[Fit]
) -> Fit:
    """Search on a glimpse of a long record first, where a wrong turn is cheap."""
    problem = first = Problem([stretch.run(output) for stretch in stretches], trend_terms)
    if problem.samples > 1.5 * _GLIMPSE_SAMPLES and not is_step_test(problem):
        glimpses = _liveliest(stretches, _GLIMPSE_SAMPLES)
        first = Problem([s.glimpse(_GLIMPSE_SAMPLES).run(output) for s in glimpses], trend_terms)
    if others and others[-1].structure.order >= _MANY_MODES:
        fit = follow(others[-1], first, limits)
    else:
        fit = search(first, limits)
    if fit.variance == np.inf:
        raise ValueError(
            f"{problem.samples} samples are too few to tell the plant from its noise. Record for "
            "longer, or state the lag and a bound on the noise."
        )
    return damped_in_gaps(fit if first is problem else resume(fit, problem, limits))


def _stretches(regression: Regression, inputs: Array, outputs: Array) -> list[Stretch]:
    stretches = []
    for index, (u, y) in enumerate(regression.experiments):
        edges = np.linspace(0, u.shape[1], -(-u.shape[1] // RUN_SAMPLES) + 1).astype(int)
        for part in map(slice, edges, edges[1:]):
            signals, reaction = (u[:, part] / inputs[:, None], y[:, part] / outputs[:, None]), None
            if regression.references is not None:
                reaction = _reactions(*signals, regression.references[index][:, part])
            stretches.append(Stretch(index, part.start, *signals, reaction))
    return stretches


def _reactions(u: Array, y: Array, reference: Array) -> Array:
    """Return the part of each input that only the present outputs, or chance, can explain."""
    terms = dictionary(u.shape[1] // (len(u) + len(y)), taps=6, ratio=4.0)
    signals = np.vstack([u, y, reference])
    rows = np.vstack([np.ones(u.shape[1]), reference, past(signals - signals[:, :1], terms)])
    known = orthonormal(rows)
    return u - u @ known.T @ known


def _liveliest(stretches: list[Stretch], most: int) -> list[Stretch]:
    """Return stretches of about `most` samples, in which each input is at its liveliest."""
    energies = np.array([stretch.u.var(axis=1) * stretch.u.shape[1] for stretch in stretches])
    chosen: list[int] = []
    for _ in stretches:
        covered = energies[chosen].sum(axis=0) / energies.max(axis=0)
        samples = sum(stretches[index].u.shape[1] for index in chosen)
        if samples > 0.9 * most and covered.min() > 0.25:
            break
        offers = energies[:, covered.argmin()].copy()
        offers[chosen] = -1
        chosen.append(int(offers.argmax()))
    return [stretches[index] for index in sorted(chosen)]


def _promptest(fit: Fit) -> int:
    return min(path.delay for path in fit.structure.paths)
