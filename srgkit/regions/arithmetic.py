"""Sums and products of pieces, rounded outward.

If A and B have the SRG points a and b on one signal, then A + B has a point on the vertical chord
from ``a + b`` to ``a + conj(b)``, and A B one on the arc from ``a b`` to ``a conj(b)``. So the
Minkowski sum or product holds the SRG once it has the chord or the arc property (Ryu, Hannah and
Yin, 2022). Chords and arcs are straight in the lifted plane, so its convex hull has both.

Both operations are bilinear in ``(1, Re z, Im z, |z|^2)``, and there a short arc lies in the
triangle of its ends and its apex. The hull of finitely many such control points therefore holds
the result for two boundaries. A hole of that hull lies wholly inside or wholly outside the result
for the two regions, and one intersection test tells which.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._common import SMALL, Array
from . import hull
from .envelope import outside_circle
from .outline import Edges, boundary
from .piece import NO_CUTS, PLANE, Piece, Pieces, carve, hold_infinity, sides
from .slack import Slack

_ZERO = np.zeros(1)

# The tolerance is relative to the result's size, and coarser if the operands' error hides that.
_TOLERANCE, _COARSEST = 1e-4, 1e-3
_FINEST, _UNDERFLOW = 1e-13, SMALL  # relative to |z| and absolute: what squares still resolve
_MANY_VERTICES = 100  # an operand with fewer is not worth thinning
_FIRST_CUTS = 16  # thinning starts from one cut in so many
_POINT = 1e-6  # relative to |z|: a shorter boundary gets fewer edges, which would only be noise
_EDGES_PER_RADIAN = 8  # of an arc's half-angle, which keeps the apex near the arc
_FIRST_EDGES = 48  # along a boundary, at least; a hole narrower than one of them may be filled
_PARTS = 3  # into which an edge is split in each round

# (a, deficit of a, b, deficit of b) -> (z, deficit), where a deficit is |z|^2 less its lift.
_Rule = Callable[[Array, Array, Array, Array], tuple[Array, Array]]
# For the upper (1) and the lower (-1) hull: its corners, and the centres of its edges.
_HalfHulls = dict[int, tuple[Array, Array]]


def add(first: Piece, second: Piece) -> Piece:
    """Return a piece around the Minkowski sum, completed by its chords."""
    if first.is_infinity or second.is_infinity:
        if first.is_bounded or second.is_bounded:
            return first if first.is_infinity else second
        return PLANE
    if not second.is_bounded:
        first, second = second, first
    strip = sides(first.left + second.left, first.right + second.right)
    if first.is_plane or not second.is_bounded:
        # High points of the two cancel, so nothing is left of the holes.
        return carve(holes=strip, slack=first.slack.cover(second.slack)) or PLANE
    if second.size == 0:
        return _loosened(first.affine(1, second.left), second.error)
    first, second = _operand(first), _operand(second)

    def holds(point: float) -> bool:
        return first.meet(second.affine(-1, point)) is not None

    # Higher than the second piece, a ray only moves away from every hole.
    edges = boundary(first, second.height), boundary(second)
    error = first.error + second.error
    discs, holes, tolerance = _minkowski_cuts(*edges, _sum, holds, error)
    if first.is_bounded:
        return _result(discs, [*holes, *strip], Slack(error), tolerance)
    slack = _loosened(first.affine(1, second.focus[0]), second.error).slack
    return _result(NO_CUTS, [*holes, *strip], slack, tolerance)


def multiply(first: Piece, second: Piece) -> Piece:
    """Return a piece around the Minkowski product, completed by its arcs."""
    if not second.is_bounded:
        first, second = second, first
    if first.is_bounded:
        return _bounded_product(first, second)
    if _holds_zero(second) or (not second.is_bounded and _holds_zero(first)):
        return PLANE  # infinity times 0
    if not _holds_zero(first):
        return _bounded_product(first.inverse(), second.inverse()).inverse()
    center, radius = first.focus
    circle = np.array([[-1.0, 1.0]]) * (abs(center) + radius)
    halves = (first.cut(discs=circle), first.cut(holes=circle))
    return hull.hull_of_pieces([multiply(half, second) for half in halves if half])


def cancellation_in_sum(these: Pieces, those: Pieces) -> str:
    """Say how a sum may lose a mode that is not stable, as two parallel integrators do."""
    if hold_infinity(these) and hold_infinity(those):
        return "it is a sum of two regions that both hold infinity"
    return ""


def cancellation_in_product(these: Pieces, those: Pieces) -> str:
    """Say how a product may lose a mode that is not stable, to a zero of the other factor."""
    for first, second in ((these, those), (those, these)):
        if hold_infinity(first) and any(map(_holds_zero, second)):
            return "it is a product of a region that holds infinity and one that holds 0"
    return ""


def _bounded_product(first: Piece, second: Piece) -> Piece:
    if first.size == 0:
        first, second = second, first
    if second.size:
        first, second = _operand(first), _operand(second)
    error = first.error * second.reach(_ZERO)[0] + second.error * first.reach(_ZERO)[0]
    if second.size == 0:
        return (first.affine(second.left) if second.left else second).with_slack(Slack(error))
    inverse = second.inverse()

    def holds(point: float) -> bool:
        if point == 0:
            return _holds_zero(first) or _holds_zero(second)
        return first.meet(inverse.affine(point)) is not None

    edges = boundary(first), boundary(second)
    discs, holes, tolerance = _minkowski_cuts(*edges, _product, holds, error)
    return _result(discs, holes, Slack(error), tolerance)


def _sum(a: Array, a_deficit: Array, b: Array, b_deficit: Array) -> tuple[Array, Array]:
    return a + b, a_deficit + b_deficit


def _product(a: Array, a_deficit: Array, b: Array, b_deficit: Array) -> tuple[Array, Array]:
    return a * b, a_deficit * np.abs(b) ** 2 + (np.abs(a) ** 2 - a_deficit) * b_deficit


def _holds_zero(piece: Piece) -> bool:
    return bool(piece.covers(_ZERO)[0])


def _loosened(piece: Piece, error: float) -> Piece:
    return piece.with_slack(piece.slack._replace(floor=piece.slack.floor + error))


def _result(discs: Array, holes: ArrayLike, slack: Slack, tolerance: float) -> Piece:
    return _thinned(_loosened(carve(discs, holes, slack) or PLANE, tolerance), tolerance)


def _operand(piece: Piece) -> Piece:
    """Shed the cuts that matter little beside the piece's own error: each costs a row of pairs."""
    if not piece.is_bounded or len(piece.vertices) < _MANY_VERTICES:
        return piece
    least = float(piece.slack.at(piece.vertices).min())
    return _thinned(piece, min(least / 2, _COARSEST * piece.size)) if least else piece


def _thinned(full: Piece, tolerance: float) -> Piece:
    """Carve the piece again from few of its cuts, so that a chain of operations stays quick."""
    cuts = np.vstack([full.discs, full.holes])
    is_disc = np.arange(len(cuts)) < len(full.discs)
    keep = np.arange(len(cuts)) % _FIRST_CUTS == 0
    keep[~is_disc] |= (full.floor.start.imag == 0) | (full.floor.end.imag == 0)
    strip = sides(full.left, full.right)
    while True:
        piece = carve(cuts[keep & is_disc], [*cuts[keep & ~is_disc], *strip], full.slack) or full
        beyond = outside_circle(piece.vertices[:, None], *cuts.T)
        beyond = np.where(keep, 0, np.where(is_disc, beyond, -beyond))
        needed = beyond.max(axis=1, initial=0) > tolerance
        if not needed.any():
            return _loosened(piece, tolerance)
        keep[beyond[needed].argmax(axis=1)] = True


# Minkowski sums and products of boundaries


def _minkowski_cuts(
    first: Edges, second: Edges, rule: _Rule, holds: Callable[[float], bool], error: float
) -> tuple[Array, Array, float]:
    """Return discs and holes that bound the result, and the tolerance they meet.

    `holds` says whether a real point lies in the result, and `error` is what the result inherits
    from its operands: there is no use in being much finer than that.
    """
    first, second = _shortened(first), _shortened(second)
    second = Edges.join(second, Edges(second.start.conj(), second.end.conj(), -second.angle))
    i, j = np.indices((len(first.start), len(second.start))).reshape(2, -1)

    attained = np.empty(0, complex)  # true points, on whose hull the search closes in
    settled: list[Array] = []
    gaps, tolerance = None, 0.0
    while len(i):
        (a, a_deficit), (b, b_deficit) = _control_points(first), _control_points(second)
        ends = rule(a[0, i], a_deficit[0, i], b[0, j], b_deficit[0, j])[0]
        attained = np.append(attained, ends)
        halves: _HalfHulls = {}
        for side in (1, -1):
            index, centers = hull.half_hull(attained.real, attained.imag**2, side)
            halves[side] = attained[index], centers
        attained = np.append(halves[1][0], halves[-1][0])
        size = max(np.ptp(attained.real), 2 * np.abs(attained.imag).max())
        finest = max(_TOLERANCE * size, _FINEST * np.abs(attained).max(), _UNDERFLOW)
        tolerance = tolerance or max(finest, min(error / 4, _COARSEST * size))

        # Only control points outside the hull of the true points can matter. Most pairs are
        # ruled out whole, by a box around their nine.
        z, deficit = rule(a[1, i], a_deficit[1, i], b[1, j], b_deficit[1, j])
        reach, x, y = np.sqrt(3 * np.abs(deficit)), z.real, np.abs(z.imag)
        heights = {1: (y + reach) ** 2, -1: np.maximum(y - reach, 0) ** 2 - 2 * reach**2}
        near = np.any(
            [_outside(x + way * reach, heights[s], halves, s) for s in halves for way in (-1, 1)], 0
        )
        i, j, reach = i[near], j[near], reach[near]
        z, deficit = rule(a[:, None, i], a_deficit[:, None, i], b[:, j], b_deficit[:, j])
        x, height = z.real.ravel(), (z.imag**2 - deficit).ravel()
        outside = np.flatnonzero(_outside(x, height, halves, 1) | _outside(x, height, halves, -1))
        x, height, pair = x[outside], height[outside], outside % max(len(i), 1)
        if gaps is None:
            # A gap can taper to a tip, in holes too small for these long edges to show.
            holes = hull.enclosing_cuts(*_with(x, height, attained))[1]
            gaps = _open(holes, holds, size, tolerance)
            gaps = hull.merge_intervals(gaps + 2 * reach.max(initial=0.0) * np.array([-1, 1]))

        coarse = np.zeros(len(i), bool)
        coarse[pair[_depth(x, height, halves, gaps) > tolerance]] = True
        # A pair that is itself within the tolerance is left alone, which ends the search.
        coarse &= reach > tolerance
        settled.append(np.array([x, height])[:, ~coarse[pair]])
        i, j, none = i[coarse], j[coarse], np.zeros(1)
        shares = (
            rule(a[1, i], a_deficit[1, i], b[1, j], none)[1].max(initial=0.0),
            rule(a[1, i], none, b[1, j], b_deficit[1, j])[1].max(initial=0.0),
        )
        first, i = _refined(first, i, _PARTS if _PARTS**2 * shares[0] >= shares[1] else 1)
        second, j = _refined(second, j, _PARTS if _PARTS**2 * shares[1] >= shares[0] else 1)
        i, j = (index.ravel() for index in np.broadcast_arrays(i[:, :, None], j[:, None]))

    x, height = np.hstack(settled)
    discs, holes = hull.enclosing_cuts(*_with(x, height, attained))
    assert gaps is not None
    holes = holes[hull.overlapping(holes, gaps)]
    gaps = _open(holes, holds, size, tolerance)
    return discs, holes[hull.within(holes.mean(axis=1), gaps)], tolerance


def _shortened(edges: Edges) -> Edges:
    length = edges.length
    total = max(length.sum(), _POINT * np.abs(edges.start).max(initial=0.0)) or 1
    by_angle = _EDGES_PER_RADIAN * np.abs(edges.angle)
    return edges.split(np.maximum(by_angle, _FIRST_EDGES * length / total))


def _control_points(edges: Edges) -> tuple[Array, Array]:
    apex, deficits = edges.apex, np.zeros((3, len(edges.start)))
    deficits[1] = np.abs(apex - edges.start) ** 2
    return np.array([edges.start, apex, edges.end]), deficits


def _refined(edges: Edges, index: Array, count: int) -> tuple[Edges, Array]:
    """Split the edges in use, and return them with the indices of each one's parts."""
    used, index = np.unique(index, return_inverse=True)
    parts = edges.take(used).split(np.full(len(used), count))
    return parts, count * index[:, None] + np.arange(count)


def _with(x: Array, height: Array, points: Array) -> tuple[Array, Array]:
    return np.append(x, points.real), np.append(height, points.imag**2)


def _open(holes: Array, holds: Callable[[float], bool], size: float, tolerance: float) -> Array:
    """Return the real intervals under the holes of a hull that lie outside the result."""
    gaps = hull.merge_intervals(holes[holes[:, 0] < holes[:, 1]])
    gaps = gaps[np.diff(gaps).ravel() > 2 * tolerance]
    # Any point of a gap would do. One near its smaller end keeps the test well conditioned.
    step = np.minimum(np.diff(gaps).ravel() / 2, size + tolerance)
    points = np.where(np.abs(gaps[:, 0]) < np.abs(gaps[:, 1]), gaps[:, 0] + step, gaps[:, 1] - step)
    return gaps[np.array([not holds(point) for point in points], bool)]


def _outside(x: Array, height: Array, halves: _HalfHulls, side: int) -> Array:
    corners = halves[side][0]
    return hull.beyond_half_hull(x, height, corners.real, corners.imag**2, side) > 0


def _depth(x: Array, height: Array, halves: _HalfHulls, gaps: Array) -> Array:
    """Return how far points lie outside the halves. Holes count only if they reach into `gaps`."""
    ends = halves[1][0].real
    depth = np.maximum(ends[0] - x, x - ends[-1])
    for side, (corners, centers) in halves.items():
        radius, starts = np.abs(corners[:-1] - centers), corners.real[:-1]
        if side < 0:
            counts = hull.overlapping(centers[:, None] + radius[:, None] * [-1, 1], gaps)
            centers, radius, starts = centers[counts], radius[counts], starts[counts]
        for step in (-1, 0) if len(centers) else ():  # the edge above or before it, and the next
            edge = np.clip(np.searchsorted(starts, x) + step, 0, len(centers) - 1)
            distance = np.sqrt(np.maximum((x - centers[edge]) ** 2 + height, 0))
            depth = np.maximum(depth, side * (distance - radius[edge]))
    return depth
