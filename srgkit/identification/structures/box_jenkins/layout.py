"""The basis on which a fit becomes a linear regression."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...._common import Array
from ...statistics.basis import flanking_poles, order_of, responses
from ...statistics.linear import solve_normal
from ...statistics.whitening import time_scales
from .model import Fit
from .problem import Path, Problem

_ANCHOR = 0.9  # scales a doubtful pole's stand-in to one that no loop will mistake for slow
_RESERVE_TAPS = 4
# A pole is doubtful if the denominator and the response are this uncertain at its frequency, as
# shares of their size, and the record spans fewer than so many of its time constants.
_DOUBTFUL_REACH, _DOUBTFUL_ERROR, _SETTLINGS = 0.8, 0.3, 30
_TWIN = 3.0  # how many times as far from the circle as a doubtful pole its twin may be


class Layout(NamedTuple):
    """The basis of a regression."""

    #: Stable stand-ins for the doubtful poles, and the well-damped ones that replace them.
    stand_ins: Array
    anchors: Array
    #: The other poles, twice each.
    settled: Array
    spares: Array
    paths: tuple[Path, ...]
    #: For each path, whether it starts a sample before the fit's does, and the further taps that
    #: make it take in echoes that follow closely.
    early: tuple[bool, ...]
    taps: tuple[int, ...]

    @property
    def bases(self) -> tuple[Array, ...]:
        """The poles of each path. A spare pole at 0 makes a tap, before the delay if it can."""
        needed = np.r_[self.anchors, self.settled]
        return tuple(
            np.r_[[0j] * (early + taps), needed, [0j] * (not early), self.spares]
            for early, taps in zip(self.early, self.taps, strict=True)
        )


def doubtful_poles(fit: Fit, confidence: float) -> Array:
    """Say for each stand-in whether its pole is unstable, or may be for all that the record shows.

    A pole beside a zero or a twin can be vague while the response is sharp, and is not doubtful.
    """
    poles, weights, moved = fit.denominator
    doubtful = np.arange(len(poles)) < moved
    if not len(poles):
        return doubtful
    points = np.exp(1j * np.angle(poles))
    basis = responses(poles, points)
    denominators = np.abs(1 + basis[:, : len(weights)] @ weights) + 1e-300
    n, paths = fit.structure.order, len(fit.structure.paths)
    level = fit.variance * chdtri(n + paths * (n + 1), 1 - confidence)
    gram, _, coupling = fit.pole_equations()

    def reach(gram: Array, directions: Array) -> Array:
        parts = np.vstack([directions.real, directions.imag])
        squares = np.sum(parts.T * solve_normal(gram, parts.T), axis=0)
        return np.sqrt(level * np.abs(squares).reshape(2, -1).sum(axis=0))

    errors, sizes = np.zeros(len(poles)), np.zeros(len(poles))
    signals = np.c_[np.ones(len(poles)), basis]
    for source in range(len(fit.problem.runs[0].u)):
        own = np.hstack(
            [
                (j == source) * points[:, None] ** -delay * signals
                for j, delay in fit.structure.paths
            ]
        )
        value = own @ fit.numerators / (1 + basis[:, : len(weights)] @ weights)
        through_poles = own @ coupling - value[:, None] * basis
        errors += reach(fit.gram, own) ** 2 + reach(gram, through_poles) ** 2
        sizes += np.abs(value * denominators) ** 2
    is_vague = reach(gram, basis) > _DOUBTFUL_REACH * denominators
    is_slow = (1 - np.abs(poles)) * fit.problem.longest < _SETTLINGS
    doubtful |= is_vague & is_slow & (errors > _DOUBTFUL_ERROR**2 * sizes)
    # Noise splits a double pole on the circle into two, about equally far from it.
    gaps = np.abs(poles[:, None] - points[doubtful])
    return doubtful | (gaps < _TWIN * (1 - np.abs(poles[doubtful]))).any(axis=1)


def layout_of(fit: Fit, doubtful: Array, least_delay: int) -> Layout:
    poles, longest = fit.denominator.stand_ins, fit.problem.longest
    settled = poles[~doubtful]
    spares = flanking_poles(settled, longest) if len(poles) else time_scales(longest, 6.0)[:3]
    # FIR, and poles that are held at the ceiling, have no error for a second copy to span.
    is_free = (settled != 0) & (fit.problem.allowed(1.001 * settled) == 1.001 * settled)
    twice, spares = np.r_[settled, settled[is_free]], np.r_[0j, spares]
    # Paths that are closer than the basis is long would share functions.
    spans: list[list[int]] = []
    for source, delay in sorted(fit.structure.paths):
        if spans and spans[-1][0] == source and delay - spans[-1][2] <= 2 * order_of(twice) + 16:
            spans[-1][2] = delay
        else:
            spans.append([source, delay, delay])
    return Layout(
        stand_ins=poles[doubtful],
        anchors=_ANCHOR * poles[doubtful],
        settled=twice,
        spares=spares,
        paths=tuple(Path(source, max(first - 1, least_delay)) for source, first, _ in spans),
        early=tuple(first > least_delay for _, first, _ in spans),
        taps=tuple(last - first for _, first, last in spans),
    )


def reserve_poles(layout: Layout, problem: Problem) -> Array:
    """Return poles at every time scale, for a response that the spare functions do not cover."""
    reserve = np.r_[np.zeros(_RESERVE_TAPS), time_scales(problem.longest, 4.0)].astype(complex)
    unknowns = (len(layout.paths) + len(problem.runs)) * (order_of(layout.bases[0]) + len(reserve))
    return reserve if problem.samples > 8 * unknowns else reserve[:0]
