"""Stability and gains of a loop with static nonlinearities, by the best multipliers of a basis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._common import EPS, SMALL, Array
from ....dynamics import LFT, algebra
from ...base import MAX, MIN, Answer, Queries, trivial_gains
from ...quadratic_forms import best_of_each, signed_gain, value_of
from .interior_point import Programs, Solutions, minimize
from .lurie import Claims, Lurie, Samples, Verdicts
from .multipliers import Multipliers
from .parametric import RealPoints

_MAX_EXCHANGES = 16  # three usually do
_PATIENCE, _LOOSENING = 5, 2.0  # after so many exchanges, each aims lower by this factor
_LOOSEST = 1000  # times the accuracy asked for, beyond which a query is given up
_FEW_SAMPLES, _MANY_SAMPLES = 8, 200  # that constant multipliers start from, and dynamic ones
_FEW_ADDED, _MANY_ADDED = 2, 24  # in one exchange
_ACTIVE = 3  # samples that an answered query hands on to its neighbours
_MARGIN_SHARE = 0.2  # of the best margin of stability, that a proposal may leave unused
_LEAST_MARGIN = 1e-11  # beside the multipliers: round-off would hide a smaller one
_FINEST_ACCURACY = 1e-5  # of the scale
_ROOM = 1e6  # times the sum of the multipliers of the start, which bounds them
_GROWTHS, _GROWTH = 40, 4.0  # of the start, until it is feasible


class Stability(NamedTuple):
    """Multipliers that prove a loop stable, or else where the best ones failed."""

    system: Lurie
    is_proved: bool
    #: The variables of its programs, with the level first.
    best: Array
    #: The samples that the multipliers were fitted to, the most binding first.
    samples: Samples


def stability(lft: LFT, basis: Multipliers | None = None) -> Stability | None:
    """Seek multipliers, by default constant ones. Return None if the linear rest is not stable."""
    rest = algebra.opened(lft)
    if not (rest.stays_finite and rest.is_stable):
        return None
    basis, (center, radius) = basis or Multipliers(), lft.frame
    scale = max(radius, EPS * abs(center), SMALL)
    system = Lurie(lft, basis, center * basis.is_constant, scale)
    samples = system.survey(4 * _FEW_SAMPLES if basis.is_constant else _MANY_SAMPLES)
    count, zero = int(system.variables.sum()), np.zeros(1)

    def is_done(_: Array, level: Array, gap: Array) -> Array:
        return (gap < -_MARGIN_SHARE * level) | (level > gap) | (gap < _LEAST_MARGIN)

    for _ in range(_MAX_EXCHANGES):
        programs = system.programs(Samples(samples.w[None], samples.maps[None]), zero, None)
        x = np.append(0, np.full(count, 1 / count))[None]
        x[0, 0] = 1 + 2 * np.abs(np.linalg.eigvalsh(programs.forms(x))).max()
        x, _, duals = minimize(programs, x, is_done)
        samples = samples.take(np.argsort(duals[0, :, 0]))
        if not x[0, 0] < 0:
            break
        verdicts = system.prove(Claims(zero, zero, zero, system.weights_of(x)), of_stability=True)
        if verdicts.is_proved[0]:
            return Stability(system, True, x[0], samples)
        if not len(verdicts.claim):
            break
        added = _worst_samples(verdicts, np.zeros(1, int), _MANY_ADDED).take(0)
        samples = samples.extended(added)
    return Stability(system, False, x[0], samples)


def incremental_gains(lft: LFT) -> NonlinearGains | None:
    """Return what bounds the incremental gains, if constant multipliers prove the loop stable."""
    proof = stability(lft)
    return NonlinearGains(proof) if proof and proof.is_proved else None


class NonlinearGains:
    """Answers queries about a loop that is proved stable.

    With constant multipliers its gains are incremental, and with others they are from rest.
    """

    def __init__(self, proof: Stability) -> None:
        self.system, self.start, self.real_points = proof.system, proof.best[1:], RealPoints()
        self.survey = proof.samples
        if self.system.basis.is_constant:
            self.survey = proof.samples.take(slice(_ACTIVE)).extended(
                self.system.survey(_FEW_SAMPLES)
            )
        #: The place of each answered query round the circle of all, and its binding samples.
        self.places, self.binding = np.empty(0), self.survey.take(np.empty((0, _ACTIVE), int))

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        center, scale = self.system.center, self.system.scale
        queries = Queries(
            (alphas - center) / scale, sides, np.maximum(accuracy / scale, _FINEST_ACCURACY)
        )
        gains, points = self._search(queries)
        margin = 4 * EPS * (np.abs(alphas) + abs(center))
        filled = self.real_points.reach(queries.alphas, (sides == MIN) & (gains == 0))
        gains = np.maximum(scale * gains + sides * margin, 0)
        return Answer(
            gains, None if np.isnan(points).any() else center + scale * points, scale * filled
        )

    def peak(self, tol: float) -> float:
        """Bound the gain of the loop itself, to the relative accuracy `tol`."""
        alpha = np.array([-self.system.center / self.system.scale])
        queries = Queries(alpha, np.array([MAX]), np.array([_FINEST_ACCURACY]))
        return self.system.scale * float(self._search(queries, tol)[0][0])

    def _search(self, queries: Queries, tol: float = 0.0) -> tuple[Array, Array]:
        """Return the gains and their points. A relative `tol` adds to each accuracy."""
        count, places = len(queries.alphas), np.arctan(queries.alphas) + np.pi / 2 * queries.sides
        gains, points = trivial_gains(queries.sides), np.full(count, np.nan, complex)
        live, samples, looseness = np.arange(count), self._first_samples(places), np.ones(count)
        for exchange in range(_MAX_EXCHANGES):
            looseness *= _LOOSENING ** (exchange > _PATIENCE)
            alphas, sides, accuracy = queries.at(live)
            accuracy, share = looseness[live] * accuracy, looseness[live] * tol
            x, gap, duals = self._proposal(samples, Queries(alphas, sides, accuracy), share)
            signed, attained = signed_gain(np.array([x[:, 0], x[:, 0] - gap]), alphas, sides)
            signed += (accuracy + share * np.abs(signed)) / 2
            is_done = (sides == MIN) & (signed >= 0)  # a gain of 0 needs no proof
            attained = np.where(is_done, 0, np.abs(attained))
            points[live] = _touching_points(duals.sum(axis=1), alphas, attained)

            if len(asked := np.flatnonzero(~is_done)):
                claims = alphas, sides, value_of(signed, alphas, sides), self.system.weights_of(x)
                verdicts = self.system.prove(Claims(*(part[asked] for part in claims)))
                proved = asked[verdicts.is_proved]
                gains[live[proved]], is_done[proved] = np.abs(signed[proved]), True
                # A proof that ran out of cells needs more room, and no other samples.
                looseness[live[np.delete(asked, verdicts.claim)]] *= _LOOSENING**2
            is_done |= looseness[live] > _LOOSEST
            binding = (
                np.flatnonzero(is_done)[:, None],
                np.argsort(duals[is_done, :, 0])[:, :_ACTIVE],
            )
            self.places = np.append(self.places, places[live[is_done]])
            self.binding = self.binding.extended(samples.take(binding))
            if is_done.all():
                break
            live, samples = live[~is_done], samples.take(~is_done)
            if len(verdicts.claim):
                most = _FEW_ADDED if self.system.basis.is_constant else _MANY_ADDED
                added = _worst_samples(verdicts, np.flatnonzero(~is_done[asked]), most)
                samples = samples.extended(added, axis=1)
        return gains, points

    def _first_samples(self, places: Array) -> Samples:
        """Return a row for each query: those that bound its two neighbours, if it has any."""
        if len(self.places) < _FEW_SAMPLES:
            return self.survey.take(np.tile(np.arange(len(self.survey.w)), (len(places), 1)))
        order: Array = np.argsort(self.places)
        above: Array = np.searchsorted(self.places[order], places)
        found = self.binding.take(order[(above[:, None] + [-1, 0]) % len(order)])
        return Samples(*(part.reshape(len(places), 2 * _ACTIVE, *part.shape[3:]) for part in found))

    def _proposal(self, samples: Samples, queries: Queries, tol: Array) -> Solutions:
        """Return the level and multipliers that suit each row of samples, and their duals."""
        alphas, sides, accuracy = queries
        programs = self.system.programs(samples, alphas, sides)

        def is_done(index: Array, level: Array, gap: Array) -> Array:
            upper, lower = (
                signed_gain(each, alphas[index], sides[index]) for each in (level, level - gap)
            )
            return upper - lower <= (accuracy[index] + tol[index] * np.abs(lower)) / 2

        return minimize(programs, self._feasible_start(programs, 1 + np.abs(alphas)), is_done)

    def _feasible_start(self, programs: Programs, sizes: Array) -> Array:
        """Scale up the multipliers that prove stability, until a level suits them."""
        m = self.system.channels
        x = sizes[:, None] * np.concatenate([[0], self.start, [_ROOM]])
        supply = programs.forms(0 * x)
        own = programs.forms(x) - supply
        for _ in range(_GROWTHS):
            fails = np.linalg.eigvalsh((supply + own / 2)[..., m:, m:]).max(axis=(1, 2)) >= 0
            if not fails.any():
                break
            x[fails] *= _GROWTH
            own[fails] *= _GROWTH
        forms = supply + own
        rest = forms[..., :m, :m] - forms[..., :m, m:] @ np.linalg.solve(
            forms[..., m:, m:], forms[..., m:, :m]
        )
        top = np.linalg.eigvalsh(rest).max(axis=(1, 2))
        x[:, 0] = top + np.abs(top) + sizes
        return x


def _worst_samples(verdicts: Verdicts, claims: Array, most: int) -> Samples:
    """Return a row for each claim, with its highest peaks of violation along the frequency.

    A claim that has fewer repeats its worst, or takes that of another.
    """
    order = np.lexsort((verdicts.excess, verdicts.samples.w, verdicts.claim))
    claim, excess = verdicts.claim[order], verdicts.excess[order]
    is_new, beside = np.diff(claim) != 0, np.diff(excess)
    is_peak = np.append(True, is_new | (beside >= 0)) & np.append(is_new | (beside < 0), True)
    rows = np.full(
        (max(claim.max(), claims.max()) + 1, min(most, np.bincount(claim).max())), order[0]
    )
    merit = np.where(is_peak, excess, -1 / excess)
    for column in range(rows.shape[1]):
        best = best_of_each(claim, merit)
        best = best[np.isfinite(merit[best])]
        rows[claim[best], column:], merit[best] = order[best, None], -np.inf
    return verdicts.samples.take(rows[claims])


def _touching_points(duals: Array, alphas: Array, gains: Array) -> Array:
    """Return the points of the worst mixtures of signals, at the distance `gains` from alpha."""
    real = np.clip(duals[:, 2] / (-2 * duals[:, 0]), alphas - gains, alphas + gains)
    rays = real - alphas + 1j * np.sqrt(np.maximum(duals[:, 1] / -duals[:, 0] - real**2, 0))
    return alphas + gains * np.exp(1j * np.angle(rays))
