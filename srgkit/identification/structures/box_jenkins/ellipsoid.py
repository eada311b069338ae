"""From the best fit of one output to a confidence ellipsoid of plants.

With its poles frozen, the fit becomes a linear regression on a basis that holds each pole twice,
which spans every small move of the poles. Spare functions absorb what the choice of structure got
wrong. Only poles that may lie on the unit circle, or beyond, stay uncertain in the denominator.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtri, fdtri

from ...._common import Array
from ...records.regression import triangular_factor
from ...statistics.basis import filtered, free_responses, order_of, relocation
from ...statistics.covariance import chance, robust_covariance
from ...statistics.linear import orthonormal
from ...statistics.whitening import Term, time_scales
from .layout import Layout, doubtful_poles, layout_of, reserve_poles
from .model import Denominator, Fit, regressors
from .problem import Path, Problem, Run

_RESERVE_LEVEL = 1e-3  # the chance of drawing on the reserve when the basis had no need of it
_CREST = 3.0  # the peak of a missed response over frequency, relative to its root mean square
_NOTABLE_SHRINKAGE = 0.9  # a cap that narrows the set by less is not worth stating
_SCATTER = 1.3  # chance alone makes a sandwich of some twenty terms this much too large
_SINGULAR = 1e-11  # signals this near to dependent are so, but for round-off


class Ellipsoid(NamedTuple):
    """The plants ``y = (center + delta @ spread) @ signals`` with ``|delta| <= 1``.

    The signals are each path's delayed input followed by its responses through its basis in
    `bases`, and last the responses of y through the basis of `anchors`.
    """

    bases: tuple[Array, ...]
    anchors: Array
    paths: tuple[Path, ...]
    center: Array
    spread: Array
    is_bounded: bool
    #: Whether the inputs leave a spare function so free that only its cap bounds it.
    is_capped: bool


def confidence_set(
    fit: Fit, runs: Sequence[Run], confidence: float, least_delay: int, closed: bool
) -> Ellipsoid:
    """Return the ellipsoid from all `runs`, of which `fit` may have seen only some."""
    problem = replace(fit.problem, runs=runs)
    layout = layout_of(fit, doubtful_poles(fit, confidence), least_delay)
    reserve = reserve_poles(layout, problem)
    if len(reserve) and not fit.is_wide:
        wider = layout._replace(spares=np.r_[layout.spares, reserve])
        regression = _Regression(fit, problem, wider, closed, order_of(reserve))
        if regression.reserve_chance() < _RESERVE_LEVEL:
            return regression.ellipsoid(confidence)
    return _Regression(fit, problem, layout, closed).ellipsoid(confidence)


def widening(ellipsoid: Ellipsoid, missed_energy: float, confidence: float) -> float:
    """Return the factor on the spread that takes in a response which the basis has missed.

    Its energy is in squared standard scores. In those, the mean square of the ellipsoid's radius
    over frequency is the number of unknowns times their quantile.
    """
    q = len(ellipsoid.center)
    return float(np.sqrt(1 + _CREST**2 * missed_energy / (q * chdtri(q, 1 - confidence))))


class _Regression:
    """The linear regression on a layout. Its last `reserved` basis functions can be tested."""

    def __init__(
        self, fit: Fit, problem: Problem, layout: Layout, closed: bool, reserved: int = 0
    ) -> None:
        self.fit, self.problem, self.layout, self.closed = fit, problem, layout, closed
        ranks = self._ranks(reserved)
        self.order, self.width = np.argsort(ranks, kind="stable"), len(ranks)
        self.needed, self.reserved = (int(np.sum(ranks == rank)) for rank in (0, 2))
        self.samples = self.local_unknowns = 0
        self.energies = np.zeros(())
        # A short record's equations are kept. A long one's are made again, run by run.
        self.kept = list(self._build(count=True)) if len(problem.runs) == 1 else None
        factor = triangular_factor(iter(self.kept) if self.kept else self._build(count=True))
        scale = np.sqrt(self.energies)[:-1] + 1e-50
        own = factor[-self.width - 1 : -1, -self.width - 1 : -1] / scale[-self.width :]
        self.is_regular = bool(np.linalg.svd(own, compute_uv=False)[-1] > _SINGULAR)
        ridge = np.c_[np.diag(1e-2 * _SINGULAR * scale), np.zeros(len(scale))]
        self.factor = triangular_factor(iter([factor.T, ridge.T]))
        self.unknowns = len(scale) + self.local_unknowns

    def _ranks(self, reserved: int) -> Array:
        """Return 0 for each signal that the fit needs, 1 for a spare and 2 for the reserve."""
        layout, ranks = self.layout, []
        needed = 1 + order_of(layout.anchors) + order_of(layout.settled)
        for early, taps in zip(layout.early, layout.taps, strict=True):
            ranks += [1] * early + [0] * (needed + taps)
            ranks += [1] * (len(layout.spares) + 1 - early - reserved)
            ranks += [2] * reserved
        return np.array(ranks + [0] * order_of(layout.anchors))

    def _build(self, count: bool = False) -> Iterator[Array]:
        """Yield each run's ``[noise terms; signals; output]``, clear of its own unknowns."""
        fit, problem, layout = self.fit, self.problem, self.layout
        start = problem.start(fit.structure)
        stable = np.r_[layout.settled, layout.spares, 0]
        unknown = np.r_[layout.stand_ins, stable[: 0 if fit.structure.at_rest else None]]
        # Dividing by the anchors is undone here, so that the errors stay white.
        weights = relocation(layout.anchors, layout.stand_ins)
        undo = Denominator(layout.stand_ins, weights, len(layout.stand_ins))
        for run in problem.runs:
            single = replace(problem, runs=[run])
            if (length := len(run.y) - start) <= 0:
                continue
            local = orthonormal(
                np.vstack(
                    [
                        single.background(fit.structure.at_rest)[:, :length],
                        free_responses(unknown, length),
                    ]
                )
            )
            u, y, reaction = single.white[0]
            y = undo(y)
            undone = Run(undo(u), y, reaction)
            signals = np.vstack(
                [
                    regressors(poles, [path], undone, start)
                    for poles, path in zip(layout.bases, layout.paths, strict=True)
                ]
                + [filtered(layout.anchors, y)[:, start:]]
            )
            rows = np.vstack([self._noise_terms(run)[:, start:], signals[self.order], y[start:]])
            if count:
                self.samples += length
                self.local_unknowns += len(local)
                self.energies = self.energies + np.einsum("ij,ij->i", rows, rows)
            for _ in range(1 + bool(len(layout.anchors))):
                rows -= rows @ local.T @ local
            yield rows

    def _noise_terms(self, run: Run) -> Array:
        """Return the effects of an error in the whitener, where they mix with the plant's."""
        stand_ins, whitener = self.layout.stand_ins, self.problem.whitener
        if not (self.closed or len(stand_ins)):
            return np.zeros((0, len(run.y)))
        [noise] = self.fit.noises([run])
        noise = np.pad(noise, (len(run.y) - len(noise), 0))
        spare = [
            Term(1),
            *(Term(1, complex(p)) for p in time_scales(self.fit.problem.longest, 6.0)),
        ]
        terms = dict.fromkeys([*whitener.terms, *spare * self.closed])
        return np.vstack(
            [*(term.of(noise) for term in terms), filtered(stand_ins, whitener(noise))]
        )

    def _covariance(self, factor: Array, last: int, scatter: float = 1.0) -> Array:
        """Return the covariance of the last so many coordinates of the output."""
        square = factor[:-1, :-1]
        estimate = scipy.linalg.solve_triangular(square, factor[:-1, -1])
        inverse = scipy.linalg.solve_triangular(square, np.eye(len(square))[:, -last:]).T
        parts = (
            (inverse @ rows[:-1], rows[-1] - estimate @ rows[:-1])
            for rows in self.kept or self._build()
        )
        return robust_covariance(parts, self.unknowns, scatter)

    def reserve_chance(self) -> float:
        """Return the chance that the reserve explains this much by luck."""
        coordinates = self.factor[-self.reserved - 1 : -1, -1]
        return chance(coordinates, self._covariance(self.factor, self.reserved))

    def _capped(self, radius: float) -> Array:
        """Return the factor after a prior that no spare holds more energy than the whole fit.

        Without it, an input that is weak at some frequencies would leave any gain possible there.
        """
        first = len(self.factor) - 1 - self.width
        own = slice(first, first + self.needed)
        inverse = scipy.linalg.solve_triangular(self.factor[own, own], np.eye(self.needed))
        inverse = inverse[: self.needed - order_of(self.layout.anchors)]
        reach = radius * self.fit.variance**0.5
        size, error = (
            np.linalg.norm(inverse @ self.factor[own, -1]),
            reach * np.linalg.norm(inverse, 2),
        )
        # Where the fit's energy is itself in doubt, the ratio of output to input, 1, stands in.
        cap = np.clip(1.0, size - error, size + error)
        prior = reach / cap * np.eye(len(self.factor))[:, own.stop : -1]
        return triangular_factor(iter([self.factor.T, prior]))

    def ellipsoid(self, confidence: float) -> Ellipsoid:
        q, spare = self.width, self.samples - self.unknowns
        radius = np.sqrt(q * fdtri(q, max(spare, 1), confidence))
        factor = self._capped(radius)
        inverse = scipy.linalg.solve_triangular(factor[-q - 1 : -1, -q - 1 : -1], np.eye(q))
        shrinkage = np.linalg.svd(self.factor[-q - 1 : -1, -q - 1 : -1] @ inverse, compute_uv=False)
        inverse = inverse[np.argsort(self.order)]
        values, vectors = np.linalg.eigh(self._covariance(factor, q, _SCATTER))
        return Ellipsoid(
            self.layout.bases,
            self.layout.anchors,
            self.layout.paths,
            center=inverse @ factor[-q - 1 : -1, -1],
            spread=radius * (inverse @ (vectors * np.sqrt(np.abs(values)))).T,
            is_bounded=self.is_regular and spare > 0,
            is_capped=shrinkage[-1] < _NOTABLE_SHRINKAGE or self.problem.ceiling is not None,
        )
