"""Looks at every dead time or every frequency at once, to tell the search where to start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import welch
from scipy.special import ndtr

from ...._common import Array
from ...statistics.basis import filtered
from ...statistics.correlation import correlations
from ...statistics.linear import orthonormal
from ...statistics.whitening import fit_whitener, time_scales
from .model import Fit, regressors
from .problem import Problem, Run

_GAP_WINDOW = 512
_PLAIN, _MATERIAL = 1e-4, 0.1  # the p-value and the correlation of a response that is missed
_DEAD = 1e-5  # of the median power


def longest_delay(problem: Problem) -> int:
    """Return the longest dead time that is looked for."""
    return problem.longest // 3


def explained_by_delay(
    poles: Array, inputs: Sequence[Array], targets: Sequence[Array], reach: int
) -> Array:
    """Return about how much of the targets a path with these poles explains, at each delay.

    A target that is shorter than its input belongs to the input's last samples.
    """
    rows = np.hstack([np.vstack([u, filtered(poles, u)]) for u in inputs])
    ends = np.cumsum([len(u) for u in inputs])[:-1]
    parts = np.split(orthonormal(rows - rows.mean(axis=1, keepdims=True)), ends, axis=1)
    total = sum(
        correlations(part, np.pad(target, (part.shape[1] - len(target), 0)), reach)
        for part, target in zip(parts, targets, strict=True)
    )
    return np.sum(np.square(total), axis=0)


def first_guess(problem: Problem, source: int, least: int) -> tuple[int, float]:
    """Return the delay and the pole of the lag of first order that explains most of the output."""
    skip = problem.whitener.reach
    runs = [run for run in problem.white if len(run.y) > skip + 1]
    inputs = [run.u[source, skip:] - run.u[source, skip:].mean() for run in runs]
    targets = [run.y[skip:] - run.y[skip:].mean() for run in runs]
    poles, reach = time_scales(problem.longest, 4.0), max(longest_delay(problem), least)
    table = np.array(
        [explained_by_delay(np.array([pole + 0j]), inputs, targets, reach) for pole in poles]
    )[:, least:]
    scale, delay = np.unravel_index(table.argmax(), table.shape)
    return least + int(delay), float(poles[scale])


def best_delay(fit: Fit, source: int, least: int, replacing: int | None = None) -> int:
    """Return the most promising delay for a new path from an input, or for one that it replaces."""
    targets, poles = fit.errors, fit.denominator.stand_ins
    if replacing is not None:
        rows = slice(replacing * (size := fit.structure.order + 1), (replacing + 1) * size)
        shares = [fit.numerators[rows] @ part.rows[rows] for part in fit.equations]
        targets = [error + share for error, share in zip(targets, shares, strict=True)]
    inputs = [part.run.u[source] for part in fit.equations]
    reach = max(longest_delay(fit.problem), least)
    return least + int(explained_by_delay(poles, inputs, targets, reach)[least:].argmax())


def depth_in_gap(runs: Sequence[Run]) -> Array:
    """Return how far each of some even angles is from the nearest that an input excites.

    A gap is what an anti-aliasing filter or a multisine leaves: no power, where most angles have.
    """
    u = max((run.u for run in runs), key=lambda u: u.shape[1])
    if u.shape[1] < 2 * _GAP_WINDOW:
        return np.zeros(2)
    angles, power = welch(u, 2 * np.pi, "blackmanharris", _GAP_WINDOW)
    is_live = (power > _DEAD * np.median(power, axis=1, keepdims=True)).any(axis=0) | (angles < 0.1)
    return np.abs(angles[:, None] - angles[is_live]).min(axis=1)


def missed_resonance(fit: Fit) -> complex | None:
    """Return a pole for the band of frequencies in which the errors follow an input most."""
    index = int(np.argmax([len(error) for error in fit.errors]))
    error, run = fit.errors[index], fit.equations[index].run
    inputs = regressors(np.zeros(0, complex), fit.structure.paths, run, fit.start)
    spectra = scipy.fft.rfft(inputs - inputs.mean(axis=1, keepdims=True))
    cross, power = scipy.fft.rfft(error) * spectra.conj(), np.abs(spectra) ** 2
    cross, power = np.cumsum(cross, axis=1), np.cumsum(power, axis=1)
    best, pole, width = 0.0, None, 2
    while width < spectra.shape[1] // 4:
        energy = power[:, width:] - power[:, :-width] + 1e-13 * power[:, -1:] + 1e-300
        explained = np.sum(np.abs(cross[:, width:] - cross[:, :-width]) ** 2 / energy, axis=0)
        if explained.max() > best:
            best, middle = explained.max(), explained.argmax() + (width + 1) / 2
            pole = complex(np.exp(2 * np.pi * (1j * middle - width / 2) / len(error)))
        width *= 3
    return pole


class Missed(NamedTuple):
    """The input and the age at which the errors follow an input most."""

    chance: float
    correlation: float
    input: int
    delay: int

    @property
    def is_plain(self) -> bool:
        return self.chance < _PLAIN and self.correlation > _MATERIAL


def missed_response(fit: Fit, least_delay: int) -> Missed:
    """Look at every age of every input, whitened, for one that the errors follow."""
    reach, worst = max(longest_delay(fit.problem), least_delay), Missed(1.0, 0.0, 0, 0)
    errors = [np.pad(error, (fit.start, 0)) for error in fit.errors]
    for source in range(len(fit.problem.runs[0].u)):
        inputs = [part.run.u[source] - part.run.u[source].mean() for part in fit.equations]
        whitener = fit_whitener(inputs)
        sums, spreads, energy = np.zeros(reach + 1), np.zeros(reach + 1), 1e-300
        for u, error in zip(inputs, errors, strict=True):
            news = whitener(u)
            news[: whitener.reach] = 0
            sums += correlations(news, error, reach)
            spreads += correlations(news**2, error**2, reach)
            energy += news @ news
        scores = (np.abs(sums) / np.sqrt(np.maximum(spreads, energy * fit.variance)))[least_delay:]
        delay = least_delay + int(scores.argmax())
        chances = 2 * len(scores) * len(fit.structure.paths) * ndtr(-scores)
        size = abs(sums[delay]) / np.sqrt(energy * fit.variance * fit.samples)
        worst = min(worst, Missed(min(float(chances.min()), 1.0), float(size), source, delay))
    return worst
