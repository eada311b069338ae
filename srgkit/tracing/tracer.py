"""The loop that closes in on an SRG.

The bounds so far cut out an outer piece, and the touching points span an inner one. Wherever a
corner of the first is too far from the second, the next query takes the circle that separates the
two best. The gap, and so the error, falls with the square of the number of queries.
"""

from collections.abc import Callable

import numpy as np

from .._common import SMALL, Array
from .._progress import Progress
from ..oracles.base import MAX, MIN, Probe
from ..regions.envelope import outside_circle
from ..regions.guard import SNAP
from ..regions.piece import PLANE, Piece, carve
from ..regions.slack import Slack
from .bounds import GAIN_SHARE, Bounds, measure_gaps
from .queries import FAR, next_queries, queries_through_zero

_FIRST_ALPHAS = np.concatenate([[-FAR], np.tan(np.linspace(-1, 1, 25)[1:-1] * np.pi / 2), [FAR]])
_POLYGON_SHARE = 0.05  # of the error, for the polygon that shapely gets
_WITNESS_ROUNDOFF = 1e-14  # in radii
_MAX_ROUNDS = 40  # a round at least halves a gap, so more would only chase round-off
_MAX_QUERIES = 40_000  # several times what the finest tol needs
_ZOOM_QUERIES = 600  # more would only follow a cusp
_STATIC = 1e-13  # a radius this small beside its centre is round-off
_SPECK = 1e-3  # in radii: holes that are smaller than this are not worth a closer look
_SWEPT_ACCURACY = 1e-7  # in radii, for alphas that the user chose
_LEAST_SIZE = 1e-9  # beside its centre: what the error of a mere point is measured by
_INNER_SHARE = 0.9  # of the outer size, where no touching points give the inner one


class Tracer:
    """The state of one SRG computation.

    It works in the plane of the probe. With a pivot, that is ``1 / (z - pivot)``.
    """

    def __init__(self, probe: Probe, frame: tuple[float, float]) -> None:
        self.probe, self.frame = probe, frame
        center, radius = probe.frame or frame
        self.found = Bounds(center, max(radius, _STATIC * abs(center)))
        self.slack = Slack()
        #: What holds the SRG by other proofs than the oracle's, in the plane of the SRG.
        self.known = PLANE

    def trace(self, tol: float) -> float:
        """Refine to the relative error `tol`, and return the relative error reached."""
        found = self.found
        if found.radius <= _STATIC * abs(found.center):  # a static gain, as far as can be told
            self.sweep(np.array([found.center]))
            is_speck = found.outer.is_bounded and found.outer.size <= found.radius
            if self.frame[1] == 0 and is_speck:  # the rest is the oracle's room for round-off
                found.outer = carve([found.center, found.center]) or found.outer
            return 0.0
        self._ask_both(found.center + found.radius * _FIRST_ALPHAS, GAIN_SHARE * tol * found.radius)
        goal = self._unit().times(tol)
        reached = self._refine(goal)
        self.slack = goal.times(reached)
        has_only_holes = len(found.outer.holes) and not found.outer.is_bounded
        if found.has_points and self.probe.pivot is None and has_only_holes:
            # They are all that there is to see, and may be small beside the frame.
            center, radius = found.outer.focus
            if _SPECK * found.radius < radius < found.radius / 2:
                self._refine(Slack.chordal(tol * radius, center, radius))
        return tol * reached

    def sweep(self, alphas: Array) -> None:
        """Use the given alphas alone, and measure the error that leaves."""
        found = self.found
        far = found.center + np.sign(alphas) * FAR * found.radius
        self._ask_both(np.where(np.isinf(alphas), far, alphas), _SWEPT_ACCURACY * found.radius)
        unit = self._unit()
        self.slack = unit.times(measure_gaps(found, unit).ratio.max(initial=0.0))

    def refine(self, goal: Slack) -> None:
        """Spend some more queries on bringing the error within `goal`, in the plane of the SRG."""
        self._refine(self._to_probe_plane(goal), len(self.found.alphas) + _ZOOM_QUERIES)

    def probe_real_axis(self, points: Array, accuracy: Array) -> tuple[Piece, Piece]:
        """Ask about real points alone, which is cheaper than refining about them.

        Return the plane without the holes found, and the plane without those found to be filled.
        """
        if self.probe.pivot is not None:
            points = 1 / (points - self.probe.pivot)
            accuracy = accuracy * points**2
        gains, _, filled = self.probe.ask(points, np.full(len(points), MIN), accuracy)
        filled = 0 * gains if filled is None else np.nan_to_num(filled)
        first, second = (
            carve(holes=points[:, None] + r[:, None] * [-1, 1]) for r in (gains, filled)
        )
        return self._from_probe_plane(first or PLANE), self._from_probe_plane(second or PLANE)

    @property
    def outer(self) -> Piece:
        """The piece that holds the SRG."""
        outer = self._from_probe_plane(self.found.outer.with_slack(self.slack))
        return self._within_known(outer)

    @property
    def inner(self) -> Piece:
        """A piece within the SRG if `found.has_points`, and otherwise a guess at one."""
        inner, outer = self.found.inner, self.found.outer
        if self.found.is_pinned:  # round-off beyond a pinned edge would be magnified by inversion
            inner = inner.cut(outer.discs, outer.exclusions) or inner
        return self._within_known(self._from_probe_plane(inner))

    def annuli(self) -> Array:
        """Return the cuts as rows (alpha, min gain, max gain)."""
        alphas, sides, gains = self.found.alphas, self.found.sides, self.found.gains
        if self.probe.pivot is not None:
            outer = self.outer
            cuts = np.vstack([outer.discs, outer.holes])
            sides = np.repeat([MAX, MIN], [len(outer.discs), len(outer.holes)])
            alphas, gains = cuts.mean(axis=1), np.diff(cuts).ravel() / 2
        distinct, row = np.unique(alphas, return_inverse=True)
        least, most = np.zeros(len(distinct)), np.full(len(distinct), np.inf)
        np.maximum.at(least, row[sides == MIN], gains[sides == MIN])
        np.minimum.at(most, row[sides == MAX], gains[sides == MAX])
        return np.column_stack([distinct, least, most])

    def _refine(self, goal: Slack, budget: int = _MAX_QUERIES) -> float:
        """Refine until the error is within `goal` everywhere, and return the worst ratio to it."""
        found = self.found
        with Progress("Tracing the SRG") as progress:
            for remaining in range(_MAX_ROUNDS, -1, -1):
                progress.advance()
                outer, inner, ratio = measure_gaps(found, goal)
                wide = (ratio > 1 - _POLYGON_SHARE) & (np.abs(outer - inner) > 3 * found.looseness)
                if not (wide.any() and remaining and len(found.alphas) < budget):
                    break
                outer, inner = outer[wide], inner[wide]
                alphas, sides, gap = next_queries(
                    found, outer, inner, ratio[wide], self.probe.is_costly
                )
                if not len(alphas):
                    break
                accuracy = GAIN_SHARE * np.minimum(goal.at(outer), goal.at(inner))
                self._ask(alphas, sides, accuracy[gap])
        return float(ratio.max(initial=0.0)) / (1 - _POLYGON_SHARE)

    def pin(self, witnesses: Callable[[], Array]) -> None:
        """Put an edge through the 0 of the probe's plane, if it is proved to pass within `SNAP`.

        Inversion magnifies any excess there into a neighbourhood of infinity. `witnesses` returns
        true points, none of which the edge may cross.
        """
        if not (self.found.has_points and self.slack.floor):
            return
        error = float(self.slack.at(0))
        alphas, sides = queries_through_zero(self.found, error, self.probe.pivot is not None)
        if not len(alphas):
            return
        snap = SNAP * self.found.radius
        answer = self.probe.ask(alphas, sides, accuracy := np.full(len(alphas), snap / 4))
        points = witnesses()
        if self.probe.pivot is not None:
            points = 1 / (points - self.probe.pivot)
        # A response can cross the edge by far less than the snap, where its gain has fallen.
        beyond = sides * outside_circle(points[:, None], *np.sort([0 * alphas, 2 * alphas], axis=0))
        refuted = (beyond > _WITNESS_ROUNDOFF * self.found.radius).any(axis=0)
        self.found.add(alphas, sides, accuracy, answer, np.where(refuted, 0, snap))

    def _within_known(self, piece: Piece) -> Piece:
        return (
            piece
            if self.known is PLANE
            else piece.cut(self.known.discs, self.known.exclusions) or piece
        )

    def _ask_both(self, alphas: Array, accuracy: float) -> None:
        sides = np.repeat([MAX, MIN], len(alphas))
        self._ask(np.tile(alphas, 2), sides, np.full(len(sides), accuracy))

    def _ask(self, alphas: Array, sides: Array, accuracy: Array) -> None:
        self.found.add(alphas, sides, accuracy, self.probe.ask(alphas, sides, accuracy))

    def _unit(self) -> Slack:
        """Return the slack that a relative error of 1 stands for."""
        found = self.found
        if self.probe.pivot is None and found.outer.is_bounded:
            size = found.inner.size if found.has_points else _INNER_SHARE * found.outer.size
            return Slack(max(size, _LEAST_SIZE * abs(found.center), SMALL))
        center, radius = self.frame
        return self._to_probe_plane(Slack.chordal(radius or 1.0, center, radius or 1.0))

    def _to_probe_plane(self, slack: Slack) -> Slack:
        pivot = self.probe.pivot
        return slack if pivot is None else slack.affine(1, -pivot).inverse()

    def _from_probe_plane(self, piece: Piece) -> Piece:
        pivot = self.probe.pivot
        return piece if pivot is None else piece.inverse().affine(1, pivot)
