"""A whole record, fitted output by output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..._common import Array
from ..regression import Regression
from . import checks
from .ellipsoid import Ellipsoid, confidence_set
from .model import Fit, Problem, Run
from .search import search

#: A longer experiment is cut into runs, and the structure is sought on about this many samples.
RUN_SAMPLES = 2**17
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


class Loop(NamedTuple):
    """What is known of feedback in a record."""

    #: Whether a setpoint was recorded, and whether the inputs were seen to follow the noise.
    has_reference: bool
    is_detected: bool
    #: Whether nothing but the controller seems to move an input.
    is_unexcited: bool
    #: Whether an instant effect was found, which may be the plant's or the controller's.
    is_ambiguous: bool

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
    chosen, count = _liveliest(stretches), len(outputs)
    problems = [
        Problem([stretch.run(k) for stretch in chosen], regression.trend_terms)
        for k in range(count)
    ]
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        total=1.0, desc="Fitting", delay=_QUIET_SECONDS, bar_format=style, leave=False, miniters=0
    ) as bar:

        def fitted(output: int, least_delay: int) -> Fit:
            # The order is not known beforehand, so each step goes a share of the way that is left.
            end = 0.9 * (output + 1) / count
            return _searched(
                problems[output], least_delay, lambda: bar.update(max(end - bar.n, 0) / 5)
            )

        fits = [fitted(output, 0) for output in range(count)]
        loop = _loop(regression, chosen, fits)
        if loop.least_delay:
            prompt = [
                k for k, fit in enumerate(fits) if any(not p.delay for p in fit.structure.paths)
            ]
            for output in prompt:
                fits[output] = fitted(output, 1)
            loop = loop._replace(is_ambiguous=any(map(_is_ambiguous, fits)))
        ellipsoids = []
        for output, fit in enumerate(fits):
            runs = [stretch.run(output) for stretch in stretches]
            share = 1 - (1 - confidence) / count
            ellipsoids.append(confidence_set(fit, runs, share, loop.least_delay, loop.is_closed))
            bar.update(0.099 / count)
    return Identified(stretches, chosen, inputs, outputs, fits, ellipsoids, loop)


def _searched(problem: Problem, least_delay: int, tick: Callable[[], object]) -> Fit:
    fit = search(problem, least_delay, tick)
    if fit.variance == np.inf:
        raise ValueError(
            f"{problem.samples} samples are too few to tell the plant from its noise. Record for "
            "longer, or state the lag and a bound on the noise."
        )
    return fit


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


def _liveliest(stretches: list[Stretch]) -> list[Stretch]:
    """Return about `RUN_SAMPLES` samples, in which each input moves as much as it ever does."""
    energies = np.array([stretch.u.var(axis=1) * stretch.u.shape[1] for stretch in stretches])
    chosen: list[int] = []
    for _ in stretches:
        covered = energies[chosen].sum(axis=0) / energies.max(axis=0)
        samples = sum(stretches[index].u.shape[1] for index in chosen)
        if samples > 0.9 * RUN_SAMPLES and covered.min() > 0.25:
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
    luck = min(checks.feedback_evidence(inputs, fit.noises())[0] for fit in fits)
    is_detected = len(fits) * luck < checks.SIGNIFICANCE or regression.references is not None
    longest = max(stretches, key=lambda stretch: stretch.u.shape[1])
    is_unexcited = any(map(checks.mirrors_controller, fits)) or (
        is_detected and checks.own_excitation(longest.run(0), longest.y) < _NO_EXCITATION
    )
    return Loop(False, is_detected, is_unexcited, False)


def _is_ambiguous(fit: Fit) -> bool:
    is_prompt = min(path.delay for path in fit.structure.paths) <= 1
    return is_prompt and checks.instant_chance(fit) < checks.SIGNIFICANCE
