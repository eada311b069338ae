"""A whole record, fitted output by output."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...._common import Array
from ...records.regression import Regression
from . import checks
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
_SLIGHT_FEEDBACK = 0.01  # of an input's news; only a long record can show so little
_QUIET_SECONDS = 2.0
_NO_EXCITATION = 0.01  # the share of an input's news below which the controller made all of it


class Stretch(NamedTuple):
    """A run with all its outputs, in units that make each signal about 1."""

    experiment: int
    u: Array
    y: Array
    reaction: Array | None

    def run(self, output: int) -> Run:
        return Run(self.u, self.y[output], self.reaction)

    def glimpse(self, samples: int) -> Stretch:
        part = checks.liveliest_window(self.u, samples)
        reaction = None if self.reaction is None else self.reaction[:, part]
        return Stretch(self.experiment, self.u[:, part], self.y[:, part], reaction)


class Loop(NamedTuple):
    """What is known of feedback in a record."""

    #: Whether a setpoint was recorded, and whether the inputs were seen to follow the noise.
    has_reference: bool
    is_detected: bool
    #: Whether nothing but the controller seems to move an input.
    is_unexcited: bool
    #: Whether an instant effect was found, which may be the plant's or the controller's.
    is_ambiguous: bool
    #: The share of an input's news that follows the noise, if it is too slight to count as a loop.
    leak: float = 0.0

    @property
    def is_closed(self) -> bool:
        return self.has_reference or self.is_detected

    @property
    def least_delay(self) -> int:
        return int(self.is_detected and not self.has_reference)


class Identified(NamedTuple):
    """The fit and the ellipsoid of each output, in the units `inputs` and `outputs`."""

    stretches: list[Stretch]
    #: Those on which the structure was sought.
    searched: list[Stretch]
    inputs: Array
    outputs: Array
    fits: list[Fit]
    ellipsoids: list[Ellipsoid]
    loop: Loop
    #: For each output whose errors follow an input by more than its ellipsoid can take in, how.
    biases: dict[int, checks.Missed]

    def residuals(self) -> list[Array]:
        """Return what the fits leave of each experiment. It is zero until the input arrives."""
        parts: dict[int, list[Array]] = {}
        for stretch in self.stretches:
            left = np.zeros_like(stretch.y)
            for output, fit in enumerate(self.fits):
                [noise] = fit.noises([stretch.run(output)])
                left[output, left.shape[1] - len(noise) :] = self.outputs[output] * noise
            parts.setdefault(stretch.experiment, []).append(left)
        return [np.hstack(part) for part in parts.values()]


def identify(regression: Regression, confidence: float) -> Identified:
    """Fit a record. All its ellipsoids hold the plant at once, with this confidence."""
    inputs, outputs = (_units(signals) for signals in zip(*regression.experiments, strict=True))
    if not inputs.all():
        raise ValueError(
            f"Input {int(inputs.argmin())} never changes, so the record says nothing of its "
            "effect. Leave it out, or record again while it varies."
        )
    outputs[outputs == 0] = 1
    stretches = _stretches(regression, inputs, outputs)
    chosen, count = _liveliest(stretches, RUN_SAMPLES), len(outputs)
    with _Progress(count) as progress:

        def fitted(least_delay: int, known: Sequence[Fit | None]) -> list[Fit]:
            fits: list[Fit] = []
            for output, fit in enumerate(known):
                limits = Limits(least_delay, partial(progress.advance, output))
                fits.append(fit or _fitted(chosen, output, regression.trend_terms, limits, fits))
            return fits

        fits = fitted(0, [None] * count)
        loop = _loop(regression, chosen, fits)
        if loop.least_delay:
            fits = fitted(1, [fit if _promptest(fit) else None for fit in fits])
            loop = loop._replace(is_ambiguous=any(map(_is_ambiguous, fits)))
        ellipsoids, biases, each = [], {}, 1 - (1 - confidence) / count
        for output, fit in enumerate(fits):
            runs = [stretch.run(output) for stretch in stretches]
            ellipsoid = confidence_set(fit, runs, each, loop.least_delay, loop.is_closed)
            missed = checks.missed_response(fit, int(loop.is_closed))
            share = missed.energy / fit.problem.samples + loop.leak
            factor = widening(ellipsoid, share * sum(len(run.y) for run in runs), each)
            ellipsoids.append(ellipsoid._replace(spread=factor * ellipsoid.spread))
            if missed.is_plain and factor > _MOST_WIDENING:
                biases[output] = missed
            progress.advance(count)
    return Identified(stretches, chosen, inputs, outputs, fits, ellipsoids, loop, biases)


class _Progress(tqdm):
    """A bar that appears once a fit has proved long. Its stages are the outputs and the end."""

    def __init__(self, outputs: int) -> None:
        style = "Fitting the record: {percentage:3.0f}%|{bar}| {elapsed}"
        super().__init__(
            total=outputs + 0.2, delay=_QUIET_SECONDS, bar_format=style, leave=False, miniters=0
        )

    def advance(self, stage: int) -> None:
        """Go a part of the way that is left of a stage, since its length is not known."""
        start = max(self.n, stage)
        self.update(start - self.n + max(min(stage + 1, self.total) - start, 0) / 8)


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


def _units(signals: Sequence[Array]) -> Array:
    """Return how much each channel varies, without overflow."""
    peaks = np.max([np.abs(signal).max(axis=1) for signal in signals], axis=0)
    peaks[peaks == 0] = 1
    spreads = np.max([(signal / peaks[:, None]).std(axis=1) for signal in signals], axis=0)
    return np.where(spreads > 1e-14, spreads * peaks, 0)


def _stretches(regression: Regression, inputs: Array, outputs: Array) -> list[Stretch]:
    stretches = []
    for index, (u, y) in enumerate(regression.experiments):
        edges = np.linspace(0, u.shape[1], -(-u.shape[1] // RUN_SAMPLES) + 1).astype(int)
        for part in map(slice, edges, edges[1:]):
            signals, reaction = (u[:, part] / inputs[:, None], y[:, part] / outputs[:, None]), None
            if regression.references is not None:
                reaction = checks.reactions(*signals, regression.references[index][:, part])
            stretches.append(Stretch(index, *signals, reaction))
    return stretches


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


def _loop(regression: Regression, stretches: list[Stretch], fits: list[Fit]) -> Loop:
    if regression.references is not None:
        is_fixed = not _units(regression.references).any()
        if not is_fixed:
            return Loop(True, False, False, False)
    inputs = [stretch.u for stretch in stretches]
    evidence = [checks.feedback_evidence(inputs, fit.noises()) for fit in fits]
    share = max(
        (share for luck, share in evidence if len(fits) * luck < checks.SIGNIFICANCE), default=0
    )
    is_slight = share < _SLIGHT_FEEDBACK or all(map(checks.is_designed, inputs))
    if share and is_slight and regression.references is None and not all(map(_promptest, fits)):
        # An output that leads a filtered input looks like this too, and has a feedthrough.
        return Loop(False, False, False, False, share)
    is_detected = share > 0 or regression.references is not None
    longest = max(stretches, key=lambda stretch: stretch.u.shape[1])
    is_unexcited = is_detected and checks.own_excitation(longest.u, longest.y) < _NO_EXCITATION
    return Loop(False, is_detected, is_unexcited, False)


def _promptest(fit: Fit) -> int:
    return min(path.delay for path in fit.structure.paths)


def _is_ambiguous(fit: Fit) -> bool:
    return _promptest(fit) <= 1 and checks.instant_chance(fit) < checks.SIGNIFICANCE
