"""The best poles, delays and whitener for a fit whose order is fixed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._common import Array
from ...statistics.whitening import fit_whitener, line_powers, spectral_lines
from .comparison import better
from .model import Fit, descend
from .scans import best_delay, depth_in_gap, longest_delay

_LOW_ORDER = 4  # up to here, poles and zeros are scarce enough to be misused as dead time
_WORTH_A_ROUND = 10.0  # the fall in BIC after which another round is tried
_EXCITING = 0.02  # tones with more than this share of an input's power are there on purpose


def tuned(fit: Fit, least_delay: int, rounds: int = 4) -> Fit:
    """Improve poles, whitener and delays in turn."""
    for _ in range(rounds):
        if fit.variance == np.inf:
            break
        before = fit.criterion
        fit = polished(fit)
        for index in range(len(fit.structure.paths)):
            fit = _retimed(fit, index, least_delay)
        if fit.criterion > before - _WORTH_A_ROUND:
            break
    return fit


def polished(fit: Fit) -> Fit:
    """Improve the poles and the whitener."""
    fit = descend(fit, 6)
    return better(fit, descend(recoloured(fit), 4))


def recoloured(fit: Fit) -> Fit:
    """Return the fit under the whitener of its own noise."""
    if fit.variance == np.inf:
        return fit
    noises = fit.noises()
    index = int(np.argmax([len(noise) for noise in noises]))
    lines = _hum(noises[index], fit.problem.runs[index].u)
    problem = replace(fit.problem, whitener=fit_whitener(noises, lines), skipped=0)
    other = Fit(problem, fit.structure)
    return other if other.variance < np.inf else fit


def damped_in_gaps(fit: Fit) -> Fit:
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
    damped = recoloured(descend(Fit(problem, fit.structure.with_poles(poles)), 3))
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


def _retimed(fit: Fit, index: int, least: int) -> Fit:
    """Return the fit at the best delay of one path. The poles follow, since lag can mimic delay."""
    source, first = fit.structure.paths[index]
    tried, longest = {first}, max(longest_delay(fit.problem), least)
    is_low = fit.structure.order <= _LOW_ORDER

    def attempt(delay: int) -> bool:
        nonlocal fit
        delay = min(max(delay, least), longest)
        if delay in tried:
            return False
        tried.add(delay)
        trial = Fit(fit.problem, fit.structure.with_delay(index, delay))
        fit = better(fit, trial := descend(trial, 2 * is_low))
        return fit is trial

    attempt(best_delay(fit, source, least, replacing=index))
    # A zero can mimic delay too, which leaves a second minimum some way before the first.
    for share in (0.0, 0.5, 0.8) * is_low:
        attempt(int(share * fit.structure.paths[index].delay))
    step = 1 + is_low
    while step:
        delay = fit.structure.paths[index].delay
        step = 2 * step if attempt(delay - step) or attempt(delay + step) else step // 2
    return fit
