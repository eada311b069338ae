"""Convex pieces, the building block of every region.

A *cut* is a circle centred on the real axis, stored as its two real endpoints. A piece is what
lies inside some cuts (its discs) and outside others (its holes). Lifted to ``(Re z, |z|^2)`` each
cut is a half-plane, so a piece is convex there. That plane is a projective image of the
Beltrami-Klein disk: a piece is hyperbolically convex, as is the SRG of every linear operator
(Pates, 2021). Endpoints need no chart: they keep their precision at any scale, and scaling, shifts
and inversion act on them directly.

A hole with an infinite endpoint is a half-plane. Pieces are symmetric about the real axis, and
all points here lie in the upper half.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._common import CACHED, EPS, Array, in_batches
from .envelope import Arcs, arcs_of, crossing, cuts_in_range, envelope_of, outside_circle
from .slack import EXACT, Slack

NO_CUTS = np.empty((0, 2))
ROUNDOFF = 1e-12  # a point this near the boundary, relative to its modulus, is on it
_MANY_VERTICES = 512  # beyond which it pays to search only those near a point
_IN_SIGHT = 20  # radii: holes that lie further out would shrink the other features to a speck
_CANCELLED = 1e-3  # of a shift: beside an end this small, earlier round-off is no longer small
_TOUCHING = 4 * EPS  # relative: bounds that cross by less still share a point
_ZERO = 1e-60  # of the largest end: the inverse of a smaller one would overflow when squared


@dataclass(frozen=True, eq=False)
class Piece:
    """A non-empty convex piece without redundant cuts. Build one with `carve`."""

    discs: Array  # in the order in which they bound the piece, from left to right
    holes: Array
    left: float
    right: float
    slack: Slack = EXACT

    @property
    def is_bounded(self) -> bool:
        return len(self.discs) > 0

    @property
    def is_infinity(self) -> bool:
        """Whether the piece is the point at infinity alone."""
        return self.left > self.right

    @property
    def is_plane(self) -> bool:
        return not self.is_bounded and len(self.exclusions) == 0

    @property
    def exclusions(self) -> Array:
        """The holes, with the bounds on Re z as two more."""
        if self.is_infinity:
            return np.array([[-np.inf, np.inf]])
        return np.vstack([self.holes, *(s for s in sides(self.left, self.right) if s[0] < s[1])])

    @cached_property
    def key(self) -> tuple[float, ...]:
        """A value that is equal for pieces with the same cuts."""
        cuts = np.append(self.discs, self.holes).tolist()
        return (self.left, self.right, len(self.discs), *cuts)

    # Boundary

    @cached_property
    def roof(self) -> Arcs:
        """The upper boundary, which the discs shape."""
        roof = arcs_of(self.discs, self.left, self.right)
        if len(self.discs) and len(self.holes):
            # On a nearly vertical arc, round-off in Re z can drop an end far below the floor.
            roof.start.imag[0] = max(roof.start[0].imag, self.floor.start[0].imag)
            roof.end.imag[-1] = max(roof.end[-1].imag, self.floor.end[-1].imag)
        return roof

    @cached_property
    def floor(self) -> Arcs:
        """The lower boundary, where the holes lift it off the real axis."""
        return arcs_of(self.holes, self.left, self.right)

    @cached_property
    def arcs(self) -> Arcs:
        return Arcs(*map(np.concatenate, zip(self.roof, self.floor, strict=True)))

    @cached_property
    def walls(self) -> list[tuple[float, float, float]]:
        """The vertical edges as (x, bottom, top). The top is infinite on an unbounded piece."""
        walls = []
        for x, side, index in ((self.left, "start", 0), (self.right, "end", -1)):
            if np.isfinite(x):
                bottom = getattr(self.floor, side)[index].imag if len(self.holes) else 0.0
                top = getattr(self.roof, side)[index].imag if self.is_bounded else np.inf
                walls.append((x, bottom, max(bottom, top)))
        return walls

    @cached_property
    def vertices(self) -> Array:
        feet = [complex(x, bottom) for x, bottom, _ in self.walls]
        corners = np.sort(np.concatenate([self.arcs.start, self.arcs.end, feet]), kind="stable")
        return np.concatenate([corners[:-1][corners[1:] != corners[:-1]], corners[-1:]])

    @cached_property
    def real_intervals(self) -> Array:
        """The real points of the piece, as rows (from, to)."""
        starts = np.concatenate([[self.left], self.holes[:, 1]])
        ends = np.concatenate([self.holes[:, 0], [self.right]])
        return np.column_stack([starts, ends])[starts <= ends]

    @cached_property
    def height(self) -> float:
        if not self.is_bounded:
            return np.inf
        roof = self.roof
        crests = roof.radius[(roof.start.real <= roof.center) & (roof.center <= roof.end.real)]
        return float(max(self.vertices.imag.max(), crests.max(initial=0.0)))

    @cached_property
    def size(self) -> float:
        """The longer side of the bounding box, mirror image included. 0 if unbounded."""
        return max(self.right - self.left, 2 * self.height) if self.is_bounded else 0.0

    @cached_property
    def focus(self) -> tuple[float, float]:
        """The centre and radius of the part worth looking at."""
        if self.is_bounded:
            return (self.left + self.right) / 2, self.size / 2
        points, slack = self.vertices, self.slack
        if len(self.holes):
            points = np.concatenate([points, self.floor.center + 1j * self.floor.radius])
        if slack.floor > 0 and slack.growth > 0:
            center, radius = slack.center, float(np.sqrt(slack.floor / slack.growth))
        else:
            sizes = np.abs(points[points != 0])
            center, radius = 0.0, 2 * np.quantile(sizes, 0.25, method="lower") if sizes.size else 1
        if points.size and np.abs(points - center).max() < _IN_SIGHT * radius and len(self.holes):
            low, high = points.real.min(), points.real.max()
            return (low + high) / 2, max((high - low) / 2, points.imag.max())
        return center, float(radius)

    @property
    def error(self) -> float:
        """The largest slack on a bounded piece, and the slack in the focus of another."""
        if self.is_bounded:
            return float(self.slack.at(self.vertices).max())
        center, radius = self.focus
        return float(self.slack.at(center + 1j * radius)) / (2 if self.slack.growth else 1)

    # Points

    def covers(self, z: Array) -> Array:
        """Say which of the finite points z lie in the piece, up to round-off."""
        x, height, allowance = z.real, z.imag**2, ROUNDOFF * np.abs(z)
        inside = (x >= self.left - allowance) & (x <= self.right + allowance)
        for arcs, sign in ((self.roof, 1), (self.floor, -1)):
            if len(arcs.low):
                active = np.searchsorted(arcs.end.real[:-1], x)
                low, high = arcs.low[active], arcs.high[active]
                power = (x - low) * (x - high) + height
                inside &= sign * power <= allowance * (high - low + allowance)
        return inside

    def nearest(self, z: Array) -> Array:
        """Return the point of the piece nearest to each finite z in the upper half-plane."""
        nearest = z.astype(complex)
        outside = np.flatnonzero(~self.covers(nearest))
        if len(self.vertices) > _MANY_VERTICES:
            outside = outside[np.argsort(z.real[outside])]
        for batch in in_batches(len(outside), min(len(self.vertices), _MANY_VERTICES), 2 * CACHED):
            rows = outside[batch]
            nearest[rows] = self._nearest_on_boundary(nearest[rows])
        return nearest

    def distance(self, z: Array) -> Array:
        if self.is_infinity:
            return np.full(z.shape, np.inf)
        return np.abs(z - self.nearest(z))

    def _boundary_near(self, z: Array) -> tuple[Array, Arcs]:
        """Return the vertices and arcs that may be nearest. A region on the axis has thousands."""
        vertices, arcs = self.vertices, self.arcs
        if len(vertices) <= _MANY_VERTICES:
            return vertices, arcs
        beside = np.minimum(np.searchsorted(vertices.real, z.real), len(vertices) - 1)
        reach = np.abs(z - vertices[beside])
        low, high = (z.real - reach).min(), (z.real + reach).max()
        is_near = (vertices.real >= low) & (vertices.real <= high)
        is_near[beside] = True
        kept = (arcs.end.real >= low) & (arcs.start.real <= high)
        return vertices[is_near], Arcs._make(column[kept] for column in arcs)

    def _nearest_on_boundary(self, z: Array) -> Array:
        if z.size == 0:
            return z
        vertices, arcs = self._boundary_near(z)
        squares = cdist(*(each.view(float).reshape(-1, 2) for each in (z, vertices)), "sqeuclidean")
        options = [vertices[squares.argmin(axis=1)]]
        for at, bottom, top in self.walls:
            options.append(at + 1j * np.minimum(np.maximum(z.imag, bottom), top))
        if len(arcs.low):
            center, (row, arc) = arcs.center, arcs.facing(z)
            point, ray = z[row], z[row] - center[arc]
            beyond = outside_circle(point, arcs.low[arc], arcs.high[arc])
            order = np.argsort(-np.abs(beyond))  # the last write, the nearest, wins
            projected = options[0].copy()
            projected[row[order]] = (point - beyond * ray / np.abs(ray))[order]
            options.append(projected)
        stack = np.array(options)
        return stack[np.abs(stack - z).argmin(axis=0), np.arange(len(z))]

    def reach(self, centers: Array) -> Array:
        """Return the largest distance from each real centre to the piece."""
        if not self.is_bounded:
            return np.full(centers.shape, np.inf)
        x, y = self.vertices.real, self.vertices.imag
        return np.sqrt(((x - centers[:, None]) ** 2 + y**2).max(axis=1))

    # New pieces

    def with_slack(self, slack: Slack) -> Piece:
        """Return the same set with another slack, and with its boundary if that is worked out."""
        twin = copy(self)
        vars(twin).update(slack=slack)
        vars(twin).pop("focus", None)
        return twin

    def cut(self, discs: Any = NO_CUTS, holes: Any = NO_CUTS) -> Piece | None:
        """Return what more cuts leave of the piece."""
        discs, holes = np.vstack([self.discs, discs]), np.vstack([self.exclusions, holes])
        return carve(discs, holes, self.slack)

    def meet(self, other: Piece) -> Piece | None:
        """Return the intersection."""
        common = self.cut(other.discs, other.exclusions)
        return common and common.with_slack(self.slack.cover(other.slack))

    def padded(self, margin: float) -> Piece | None:
        """Return the piece with each cut moved outward by `margin`, or inward if negative."""
        step = np.array([-margin, margin])
        return carve(self.discs + step, self.exclusions - step, self.slack)

    def affine(self, factor: float, shift: float = 0.0) -> Piece:
        """Return the image under ``factor * z + shift``, for a factor other than 0."""
        discs, holes = (np.sort(cuts * factor + shift) for cuts in (self.discs, self.exclusions))
        for cuts, outward in ((discs, [-1, 1]), (holes, [1, -1])) if shift else ():
            cancelled = (cuts != 0) & (np.abs(cuts) < _CANCELLED * abs(shift))
            cuts += cancelled * np.array(outward) * 8 * EPS * abs(shift)
        return _image(discs, holes, self.slack.affine(factor, shift))

    def inverse(self) -> Piece:
        """Return the image under ``1 / z``."""
        cuts = np.vstack([self.discs, self.exclusions])
        cuts[np.abs(cuts) < _ZERO * np.abs(cuts[np.isfinite(cuts)]).max(initial=0.0)] = 0
        low, high = cuts.T
        is_disc = np.arange(len(cuts)) < len(self.discs)
        around_zero = (low < 0) & (high > 0)
        with np.errstate(divide="ignore", over="ignore"):
            # Signed zeros send an endpoint at 0 to the infinity on the side of its cut.
            images = np.sort(1 / np.column_stack([low + 0.0, -(0.0 - high)]))
        # A disc through 0 becomes a half-plane, which is the hole on its other side.
        through_zero = is_disc & np.isinf(images).any(axis=1)
        images[through_zero] = np.sort(np.where(np.isinf(images), -images, images)[through_zero])
        is_disc = (is_disc ^ around_zero) & ~through_zero
        return _image(images[is_disc], images[~is_disc], self.slack.inverse())


Pieces = Sequence[Piece]
PLANE = Piece(NO_CUTS, NO_CUTS, -np.inf, np.inf)


def hold_infinity(pieces: Pieces) -> bool:
    return not all(piece.is_bounded for piece in pieces)


def finite_pieces(pieces: Pieces) -> list[Piece]:
    """Return the pieces that have finite points."""
    return [piece for piece in pieces if not piece.is_infinity]


def sides(left: float, right: float) -> list[tuple[float, float]]:
    """Return the two holes that leave ``left <= Re z <= right``."""
    return [(-np.inf, left), (right, np.inf)]


def carve(discs: Any = NO_CUTS, holes: Any = NO_CUTS, slack: Slack = EXACT) -> Piece | None:
    """Return the piece inside all `discs` and outside all `holes`, or None if that is empty."""
    discs, holes = (np.asarray(cuts, float).reshape(-1, 2) for cuts in (discs, holes))
    holes = holes[holes[:, 0] < holes[:, 1]]
    open_left, open_right = np.isinf(holes).T
    left = max(holes[open_left, 1].max(initial=-np.inf), discs[:, 0].max(initial=-np.inf))
    right = min(holes[open_right, 0].min(initial=np.inf), discs[:, 1].min(initial=np.inf))
    holes = envelope_of(holes[~(open_left | open_right)], holes=True)
    discs = envelope_of(discs, holes=False)

    # Only a hole that reaches an end of some disc can cut the piece short.
    if len(discs) and len(ends := holes[(holes[:, 0] <= left) | (holes[:, 1] >= right)]):
        low, high = discs[:, :1], discs[:, 1:]
        ahead_low, ahead_high = ends[:, 0] - low, ends[:, 1] - high
        if ((ahead_low < 0) & (ahead_high > 0)).any():
            return None  # a disc lies within a hole
        # A hole that covers one end of a disc limits Re z on that side.
        i, j = np.nonzero((ahead_high >= 0) & (ends[:, 0] < high) & (ahead_low + ahead_high > 0))
        right = crossing(*discs[i].T, *ends[j].T).min(initial=right)
        i, j = np.nonzero((ahead_low <= 0) & (ends[:, 1] > low) & (ahead_low + ahead_high < 0))
        left = crossing(*ends[j].T, *discs[i].T).max(initial=left)

    if left > right:
        if not left - right <= _TOUCHING * min(abs(left), abs(right)) < np.inf:
            return None if len(discs) else Piece(NO_CUTS, NO_CUTS, np.inf, -np.inf, slack)
        left, right = right, left
    holes = cuts_in_range(holes, left, right)
    holes = holes[(holes[:, 1] > left) & (holes[:, 0] < right)]
    discs = cuts_in_range(discs, left, right)
    return Piece(discs, holes, float(left) + 0.0, float(right) + 0.0, slack)


def _image(discs: Array, holes: Array, slack: Slack) -> Piece:
    """Carve the image of a piece. Round-off can close a very thin one, which is then reopened."""
    margin = 0.0
    while True:
        step = np.array([-margin, margin])
        wider, narrower = discs * (1 + step * np.sign(discs)), holes * (1 - step * np.sign(holes))
        if piece := carve(wider, narrower, slack):
            return piece
        margin = 16 * max(margin, EPS)
