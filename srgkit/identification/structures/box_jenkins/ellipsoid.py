"""From the best fit of one output to a confidence ellipsoid of plants.

With its poles frozen, the fit becomes a linear regression on a basis that holds each pole twice,
which spans every small move of the poles. Spare functions absorb what the choice of structure got
wrong. Only poles that may lie on the unit circle, or beyond, stay uncertain in the denominator.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtri, fdtri

from ...._common import TINY, Array
from ...filters import (
    Tap,
    basis_response,
    filtered,
    flanking_poles,
    free_responses,
    order_of,
    relocation,
    time_scales,
)
from ...least_squares import (
    orthonormal,
    robust_covariance,
    solve_normal,
    triangular_factor,
    wald_test,
)
from .model import Denominator, InputPath, MisoFit, MisoProblem, MisoRun, regressors

_ANCHOR = 0.9  # scales a doubtful pole's stand-in to one that no loop will mistake for slow
_RESERVE_TAPS = 4  # for what is faster than any of its poles
# A pole is doubtful if the denominator and the response are this uncertain at its frequency, as
# shares of their size, and the record spans fewer than so many of its time constants.
_DOUBTFUL_REACH, _DOUBTFUL_ERROR, _DOUBTFUL_SETTLINGS = 0.8, 0.3, 30
_TWIN = 3.0  # how many times as far from the circle as a doubtful pole its twin may be

_RESERVE_LEVEL = 1e-3  # the probability of drawing on the reserve when the basis had no need of it
_CREST = 3.0  # the peak of a missed response over frequency, relative to its root mean square
_NOTABLE_SHRINKAGE = 0.9  # a cap that narrows the set by less is not worth stating
_SCATTER = 1.3  # a sandwich estimate of some twenty terms is often this much too large
_SINGULAR = 1e-11  # signals this near to dependent are so, but for round-off
_SAMPLES_PER_UNKNOWN = 8  # with fewer, a test of the reserve means nothing
_NEAR_PATH = 16  # samples beyond the length of the basis, which its spare functions still reach


class Basis(NamedTuple):
    """The basis of a regression."""

    #: Stable stand-ins for the doubtful poles, and the well-damped ones that replace them.
    stand_ins: Array
    anchors: Array
    #: The other poles, twice each.
    settled: Array
    spares: Array
    paths: tuple[InputPath, ...]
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


def doubtful_poles(fit: MisoFit, confidence: float) -> Array:
    """Say for each stand-in whether its pole is unstable, or may be for all that the record shows.

    A pole beside a zero or a twin can be vague while the response is sharp, and is not doubtful.
    """
    poles, weights, moved = fit.denominator
    doubtful = np.arange(len(poles)) < moved
    if not len(poles):
        return doubtful
    points = np.exp(1j * np.angle(poles))
    values = basis_response(poles, points)
    bottom = 1 + values[:, : len(weights)] @ weights
    denominators = np.abs(bottom) + TINY
    n, paths = fit.structure.order, fit.structure.paths
    level = fit.variance * chdtri(n + len(paths) * (n + 1), 1 - confidence)
    gram, _, coupling = fit.pole_equations()

    def reach(gram: Array, directions: Array) -> Array:
        parts = np.vstack([directions.real, directions.imag])
        squares = np.sum(parts.T * solve_normal(gram, parts.T), axis=0)
        return np.sqrt(level * np.abs(squares).reshape(2, -1).sum(axis=0))

    errors, sizes = np.zeros(len(poles)), np.zeros(len(poles))
    signals = np.c_[np.ones(len(poles)), values]
    for source in fit.problem.sources:
        own = np.hstack([(j == source) * points[:, None] ** -delay * signals for j, delay in paths])
        value = own @ fit.numerators / bottom
        through_poles = own @ coupling - value[:, None] * values
        errors += reach(fit.gram, own) ** 2 + reach(gram, through_poles) ** 2
        sizes += np.abs(value * denominators) ** 2
    is_vague = reach(gram, values) > _DOUBTFUL_REACH * denominators
    is_slow = (1 - np.abs(poles)) * fit.problem.longest < _DOUBTFUL_SETTLINGS
    doubtful |= is_vague & is_slow & (errors > _DOUBTFUL_ERROR**2 * sizes)
    # Noise splits a double pole on the circle into two, about equally far from it.
    gaps = np.abs(poles[:, None] - points[doubtful])
    return doubtful | (gaps < _TWIN * (1 - np.abs(poles[doubtful]))).any(axis=1)


def basis_of(fit: MisoFit, doubtful: Array, least_delay: int) -> Basis:
    poles, longest = fit.denominator.stand_ins, fit.problem.longest
    settled = poles[~doubtful]
    spares = flanking_poles(settled, longest) if len(poles) else time_scales(longest, 6.0)[:3]
    # FIR, and poles that are held at the ceiling, have no error for a second copy to span.
    is_free = (settled != 0) & (fit.problem.allowed(1.001 * settled) == 1.001 * settled)
    twice, spares = np.r_[settled, settled[is_free]], np.r_[0j, spares]
    # Paths that are closer than the basis is long would share functions.
    spans: list[list[int]] = []
    for source, delay in sorted(fit.structure.paths):
        if (
            spans
            and spans[-1][0] == source
            and delay - spans[-1][2] <= 2 * order_of(twice) + _NEAR_PATH
        ):
            spans[-1][2] = delay
        else:
            spans.append([source, delay, delay])
    return Basis(
        stand_ins=poles[doubtful],
        anchors=_ANCHOR * poles[doubtful],
        settled=twice,
        spares=spares,
        paths=tuple(InputPath(source, max(first - 1, least_delay)) for source, first, _ in spans),
        early=tuple(first > least_delay for _, first, _ in spans),
        taps=tuple(last - first for _, first, last in spans),
    )


def reserve_poles(basis: Basis, problem: MisoProblem) -> Array:
    """Return poles at every time scale, for a response that the spare functions do not cover."""
    reserve = np.r_[np.zeros(_RESERVE_TAPS), time_scales(problem.longest, 4.0)].astype(complex)
    unknowns = (len(basis.paths) + len(problem.runs)) * (order_of(basis.bases[0]) + len(reserve))
    return reserve if problem.samples > _SAMPLES_PER_UNKNOWN * unknowns else reserve[:0]


class Ellipsoid(NamedTuple):
    """The plants ``y = (center + delta @ spread) @ signals`` with ``|delta| <= 1``.

    The signals are each path's delayed input followed by its responses through its poles in
    the `basis`, and last the responses of y through its anchors.
    """

    basis: Basis
    center: Array
    spread: Array
    is_bounded: bool
    #: Whether the inputs leave a spare function so free that only its cap bounds it.
    is_capped: bool


def confidence_set(
    fit: MisoFit, runs: Sequence[MisoRun], confidence: float, least_delay: int, closed: bool
) -> Ellipsoid:
    """Return the ellipsoid from all `runs`, of which `fit` may have seen only some."""
    problem = replace(fit.problem, runs=runs)
    basis = basis_of(fit, doubtful_poles(fit, confidence), least_delay)
    reserve = reserve_poles(basis, problem)
    if len(reserve) and not fit.is_wide:
        wider = basis._replace(spares=np.r_[basis.spares, reserve])
        regression = _BasisRegression(fit, problem, wider, closed, order_of(reserve))
        if regression.reserve_test() < _RESERVE_LEVEL:
            return regression.ellipsoid(confidence)
    return _BasisRegression(fit, problem, basis, closed).ellipsoid(confidence)


def widening(ellipsoid: Ellipsoid, missed_energy: float, confidence: float) -> float:
    """Return the factor on the spread that takes in a response which the basis has missed.

    Its energy is in squared standard scores. In those, the mean square of the ellipsoid's radius
    over frequency is the number of unknowns times their quantile.
    """
    q = len(ellipsoid.center)
    return float(np.sqrt(1 + _CREST**2 * missed_energy / (q * chdtri(q, 1 - confidence))))


class _BasisRegression:
    """The linear regression on a layout. Its last `reserved` basis functions can be tested."""

    def __init__(
        self, fit: MisoFit, problem: MisoProblem, basis: Basis, closed: bool, reserved: int = 0
    ) -> None:
        self.fit, self.problem, self.basis, self.closed = fit, problem, basis, closed
        ranks = self._ranks(reserved)
        self.order, self.width = np.argsort(ranks, kind="stable"), len(ranks)
        self.needed, self.reserved = (int(np.sum(ranks == rank)) for rank in (0, 2))
        self.samples = self.local_unknowns = 0
        self.energies = np.zeros(())
        # A short record's equations are kept. A long one's are made again, run by run.
        self.kept = list(self._build(count=True)) if len(problem.runs) == 1 else None
        factor = triangular_factor(self.kept or self._build(count=True))
        scale = np.sqrt(self.energies)[:-1] + 1e-50
        own = factor[-self.width - 1 : -1, -self.width - 1 : -1] / scale[-self.width :]
        self.is_regular = bool(np.linalg.svd(own, compute_uv=False)[-1] > _SINGULAR)
        ridge = np.c_[np.diag(1e-2 * _SINGULAR * scale), np.zeros(len(scale))]
        self.factor = triangular_factor([factor.T, ridge.T])
        self.unknowns = len(scale) + self.local_unknowns

    def _ranks(self, reserved: int) -> Array:
        """Return 0 for each signal that the fit needs, 1 for a spare and 2 for the reserve."""
        basis, ranks = self.basis, []
        needed = 1 + order_of(basis.anchors) + order_of(basis.settled)
        for early, taps in zip(basis.early, basis.taps, strict=True):
            ranks += [1] * early + [0] * (needed + taps)
            ranks += [1] * (len(basis.spares) + 1 - early - reserved)
            ranks += [2] * reserved
        return np.array(ranks + [0] * order_of(basis.anchors))

    def _build(self, count: bool = False) -> Iterator[Array]:
        """Yield each run's ``[noise terms; signals; output]``, clear of its own unknowns."""
        fit, problem, basis = self.fit, self.problem, self.basis
        start = problem.start(fit.structure)
        stable = np.r_[basis.settled, basis.spares, 0]
        unknown = np.r_[basis.stand_ins, stable[: 0 if fit.structure.at_rest else None]]
        # Dividing by the anchors is undone here, so that the errors stay white.
        weights = relocation(basis.anchors, basis.stand_ins)
        undo = Denominator(basis.stand_ins, weights, len(basis.stand_ins))
        for run in problem.runs:
            single = replace(problem, runs=[run])
            if (length := len(run.y) - start) <= 0:
                continue
            background = single.background(fit.structure.at_rest)[:, :length]
            local = orthonormal(np.vstack([background, free_responses(unknown, length)]))
            u, y, reaction = single.white[0]
            y = undo(y)
            undone = MisoRun(undo(u), y, reaction)
            pairs = zip(basis.bases, basis.paths, strict=True)
            forced = (regressors(poles, [path], undone, start) for poles, path in pairs)
            signals = np.vstack([*forced, filtered(basis.anchors, y)[:, start:]])
            rows = np.vstack([self._noise_terms(run)[:, start:], signals[self.order], y[start:]])
            if count:
                self.samples += length
                self.local_unknowns += len(local)
                self.energies = self.energies + np.einsum("ij,ij->i", rows, rows)
            for _ in range(1 + bool(len(basis.anchors))):
                rows -= rows @ local.T @ local
            yield rows

    def _noise_terms(self, run: MisoRun) -> Array:
        """Return the effects of an error in the whitener, where they mix with the plant's."""
        stand_ins, whitener = self.basis.stand_ins, self.problem.whitener
        if not (self.closed or len(stand_ins)):
            return np.zeros((0, len(run.y)))
        [noise] = self.fit.noises([run])
        noise = np.pad(noise, (len(run.y) - len(noise), 0))
        spare = [Tap(1, complex(pole)) for pole in (0, *time_scales(self.fit.problem.longest, 6.0))]
        terms = dict.fromkeys([*whitener.terms, *spare * self.closed])
        past = [term.of(noise) for term in terms]
        return np.vstack([*past, filtered(stand_ins, whitener(noise))])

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

    def reserve_test(self) -> float:
        """Return the p-value that the reserve explains nothing."""
        coordinates = self.factor[-self.reserved - 1 : -1, -1]
        return wald_test(coordinates, self._covariance(self.factor, self.reserved))

    def _capped(self, radius: float) -> Array:
        """Return the factor after a prior that no spare holds more energy than the whole fit.

        Without it, an input that is weak at some frequencies would leave any gain possible there.
        """
        first = len(self.factor) - 1 - self.width
        own = slice(first, first + self.needed)
        inverse = scipy.linalg.solve_triangular(self.factor[own, own], np.eye(self.needed))
        inverse = inverse[: self.needed - order_of(self.basis.anchors)]
        reach = radius * self.fit.variance**0.5
        size = np.linalg.norm(inverse @ self.factor[own, -1])
        error = reach * np.linalg.norm(inverse, 2)
        # Where the fit's energy is itself in doubt, the ratio of output to input, 1, stands in.
        cap = np.clip(1.0, size - error, size + error)
        prior = reach / cap * np.eye(len(self.factor))[:, own.stop : -1]
        return triangular_factor([self.factor.T, prior])

    def ellipsoid(self, confidence: float) -> Ellipsoid:
        q, spare = self.width, self.samples - self.unknowns
        radius = np.sqrt(q * fdtri(q, max(spare, 1), confidence))
        factor = self._capped(radius)
        inverse = scipy.linalg.solve_triangular(factor[-q - 1 : -1, -q - 1 : -1], np.eye(q))
        shrinkage = np.linalg.svd(self.factor[-q - 1 : -1, -q - 1 : -1] @ inverse, compute_uv=False)
        inverse = inverse[np.argsort(self.order)]
        values, vectors = np.linalg.eigh(self._covariance(factor, q, _SCATTER))
        return Ellipsoid(
            self.basis,
            center=inverse @ factor[-q - 1 : -1, -1],
            spread=radius * (inverse @ (vectors * np.sqrt(np.abs(values)))).T,
            is_bounded=self.is_regular and spare > 0,
            is_capped=shrinkage[-1] < _NOTABLE_SHRINKAGE or self.problem.ceiling is not None,
        )
