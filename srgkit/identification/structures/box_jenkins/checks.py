"""What the errors of a fit say: of feedback, of nonlinearity, and of what the fit has missed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import ndtr

from ...._common import Array
from .basis import filtered, free_responses
from .covariance import dependence
from .linear import orthonormal, without
from .model import Fit, regressors
from .problem import Run
from .scans import correlations, longest_delay
from .whitening import Term, dictionary, fit_whitener

#: The chance of a false alarm from each test.
SIGNIFICANCE = 1e-4
_MATERIAL = 0.1  # a weaker correlation with an input only widens the set
_NEGLIGIBLE = 1e-4  # a share of the variance that no user would call nonlinearity
_LONG_MEMORY = 256
_PURE = 1e-3  # the share of noise in an input that was made beforehand
_SHORTEST_PERIOD = 30
_CHECKED_SAMPLES = 40_000  # of each run, where a test needs many rows


def _past(signals: Array, terms: Sequence[Term]) -> Array:
    return np.vstack([term.of(signals) for term in terms])


def _offsets(lengths: Sequence[int]) -> Array:
    return scipy.linalg.block_diag(*(np.ones((1, length)) for length in lengths))


def reactions(u: Array, y: Array, reference: Array) -> Array:
    """Return the part of each input that only the present outputs, or chance, can explain."""
    terms = dictionary(u.shape[1] // (len(u) + len(y)), taps=6, ratio=4.0)
    signals = np.vstack([u, y, reference])
    rows = np.vstack([np.ones(u.shape[1]), reference, _past(signals - signals[:, :1], terms)])
    known = orthonormal(rows)
    return u - u @ known.T @ known


def feedback_evidence(inputs: Sequence[Array], noises: Sequence[Array]) -> tuple[float, float]:
    """Return the chance that past noise predicts an input this well by luck, and the share.

    This is Granger's test. Each run's noise is one output's, and belongs to the last samples.
    """
    pairs = [(u[:, -len(v) :], v) for u, v in zip(inputs, noises, strict=True) if len(v) > 30]
    if not pairs:
        return 1.0, 0.0
    pairs = [_liveliest(u, v) for u, v in pairs]
    longest, m = max(len(v) for _, v in pairs), len(inputs[0])
    own, other = dictionary(longest // m, taps=12, ratio=3.0), dictionary(longest, 3, 4.0)[:-2]
    skip = max(term.lag for term in own)
    given = np.hstack([_past(u - u[:, :1], own)[:, skip:] for u, _ in pairs])
    given = np.vstack([given, _offsets([len(v) - skip for _, v in pairs])])
    rows = np.hstack([_past(v, other)[:, skip:] for _, v in pairs])
    signals = np.hstack([np.array(list(map(_news, u)))[:, skip:] for u, _ in pairs])
    luck, share = min(dependence(signal, rows, given) for signal in signals)
    return min(m * luck, 1.0), share


def is_designed(u: Array) -> bool:
    """Say whether the inputs hold too little noise for a controller to have passed any on.

    Noise would spoil a repetition, or the level spectrum of whole periods of a multisine.
    """
    return all(min(_change(signal), _roughness(signal)) < _PURE for signal in u)


def _change(signal: Array) -> float:
    """Return the share of a signal's steps that differs from one period to the next, at best."""
    steps = np.diff(signal)
    reach, energies = len(signal) // 2, np.cumsum(steps**2)
    totals = energies[::-1][1 : reach + 1] + energies[-1] - energies[:reach]
    changes = 1 - 2 * correlations(steps, steps, reach)[1:] / (totals + 1e-300)
    return float(changes[_SHORTEST_PERIOD:].min(initial=1.0))


def _roughness(signal: Array) -> float:
    """Return how much the amplitudes of neighbouring excited bins differ, if there are many."""
    sizes = np.abs(np.fft.rfft(signal)[1:])
    excited = sizes[sizes > sizes.max() / 10]
    if len(excited) < max(len(sizes) // 10, _SHORTEST_PERIOD):
        return 1.0
    return float(np.mean(np.diff(excited) ** 2) / np.mean(excited**2))


def _news(signal: Array) -> Array:
    """Return what a long autoregression leaves of a signal, and 0 until it can predict.

    A fit's own error is a function of old inputs, and would otherwise help to predict new ones.
    """
    order, signal = min(_LONG_MEMORY, len(signal) // 40 + 1), signal - signal.mean()
    moments = correlations(signal, signal, order)
    moments[0] = moments[0] * (1 + 1e-9) + 1e-200
    weights = scipy.linalg.solve_toeplitz(moments[:-1], moments[1:])
    return np.r_[np.zeros(order), np.convolve(signal, np.r_[1, -weights], "valid")]


def liveliest_window(u: Array, samples: int) -> slice:
    """Return the stretch of at most so many samples in which the inputs move most."""
    if u.shape[1] <= samples:
        return slice(None)
    motion = np.zeros(u.shape[1])
    for signal in u:
        steps = np.abs(np.diff(signal))
        motion[1:] += np.cumsum(steps) / (steps.sum() + 1e-300)
    totals = motion[samples:] - motion[:-samples]
    # Of windows that tie, a late one holds the response to the moves as well.
    ties = np.flatnonzero(totals >= totals.max() * (1 - 1e-9))
    first = int(ties[np.flatnonzero(ties == ties[0] + np.arange(len(ties)))[-1] * 3 // 4])
    return slice(first, first + samples)


def _liveliest(u: Array, noise: Array, samples: int = _CHECKED_SAMPLES) -> tuple[Array, Array]:
    window = liveliest_window(u, samples)
    return u[:, window], noise[window]


def instant_chance(fit: Fit) -> float:
    """Return the chance that the errors follow the present inputs this much by luck."""
    rows = np.hstack([part.run.u[:, fit.start :] for part in fit.equations])
    return dependence(np.concatenate(fit.errors), rows, _explained(fit))[0]


def _explained(fit: Fit) -> Array:
    """Return rows that span what the fit has already used."""
    offsets = _offsets([len(error) for error in fit.errors])
    return np.vstack([np.hstack([part.rows for part in fit.equations]), offsets])


def own_excitation(u: Array, y: Array) -> float:
    """Return the least share of an input's news that the outputs, past and present, leave open."""
    window = liveliest_window(u, _CHECKED_SAMPLES)
    u, y = u[:, window], y[:, window]
    terms = dictionary(u.shape[1] // (len(u) + len(y)), taps=6, ratio=4.0)
    skip = max(term.lag for term in terms)
    own = np.vstack([np.ones(u.shape[1]), _past(u, terms)])[:, skip:]
    both = orthonormal(np.vstack([own, np.vstack([y, _past(y, terms)])[:, skip:]]))
    u = u[:, skip:]
    left = np.sum((u - u @ both.T @ both) ** 2, axis=1)
    return float(np.min(left / (np.sum(without(own, u) ** 2, axis=1) + 1e-300)))


class Missed(NamedTuple):
    """The input and the age at which the errors follow an input most."""

    chance: float
    correlation: float
    input: int
    delay: int
    #: The sum of the squared standard scores at all ages where they are significant.
    energy: float = 0.0

    @property
    def is_plain(self) -> bool:
        return self.chance < SIGNIFICANCE and self.correlation > _MATERIAL


def missed_response(fit: Fit, least_delay: int) -> Missed:
    """Look at every age of every input, whitened, for one that the errors follow."""
    reach, worst = max(longest_delay(fit.problem), least_delay), Missed(1.0, 0.0, 0, 0)
    total = 0.0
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
        total += float(np.sum(scores[chances < SIGNIFICANCE] ** 2))
    return worst._replace(energy=total)


def nonlinear_share(fit: Fit, closed: bool) -> float:
    """Return the share of the output's variance that squares and cubes explain, if significant."""
    index = int(np.argmax([len(run.y) for run in fit.problem.runs]))
    run, noise = fit.problem.runs[index], fit.noises()[index]
    known = np.vstack([run.u, run.y - np.pad(noise, (len(run.y) - len(noise), 0))])
    known, noise = _liveliest(
        known[:, -len(noise) :], noise, _CHECKED_SAMPLES // (5 if fit.is_wide else 1)
    )
    known = known - known.mean(axis=1, keepdims=True)
    poles, whitener, paths = fit.denominator.stand_ins, fit.problem.whitener, fit.structure.paths
    skip = whitener.reach + fit.structure.delay
    if len(noise) < 2 * skip + 50:
        return 0.0

    def effects(signals: Array) -> Array:
        """Return what the signals do when they enter as inputs, or act on the output."""
        rows = regressors(poles, paths, Run(signals[:-1], noise), 0)
        return np.vstack([rows, signals[-1], filtered(poles, signals[-1])])

    # Under feedback the present signals hold the present noise, so only their past may be used.
    past = Term(1).of(known) if closed else known
    linear = np.vstack([effects(past), np.ones(len(noise))])
    curved = np.vstack([effects(past**2), effects(past**3)])
    given = np.vstack([whitener(linear), free_responses(whitener.poles, len(noise))])
    luck, _ = dependence(whitener(noise)[skip:], whitener(curved)[:, skip:], given[:, skip:])
    if luck >= SIGNIFICANCE:
        return 0.0
    share = dependence(noise, curved, linear)[1] * noise.var() / run.y.var()
    return float(share) if share > _NEGLIGIBLE else 0.0
