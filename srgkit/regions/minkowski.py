"""Cuts that bound all sums, or all products, of the points of two boundaries.

Both operations are bilinear in ``(1, Re z, Im z, |z|^2)``, and there a short arc lies in the
triangle of its ends and its apex. The hull of finitely many such control points therefore holds
the result for two boundaries. A hole of that hull lies wholly inside or wholly outside the result
for the two regions, and one intersection test tells which.
"""

from collections.abc import Callable

import numpy as np

from .._common import Array
from .hull import beyond_half_hull, enclosing_cuts, half_hull, merge_intervals, overlapping, within
from .outline import Edges

_TOLERANCE = 1e-4  # of the result's size
_FIRST_EDGES = 48  # along a boundary, at least; a hole narrower than one of them may be filled
_PARTS = 3  # into which an edge is split in each round

# (a, deficit of a, b, deficit of b) -> (z, deficit), where a deficit is |z|^2 less its lift.
Rule = Callable[[Array, Array, Array, Array], tuple[Array, Array]]
# For the upper (1) and the lower (-1) hull: its corners, and the centres of its edges.
HalfHulls = dict[int, tuple[Array, Array]]


def cuts_around_image(
    first: Edges, second: Edges, rule: Rule, holds: Callable[[float], bool], error: float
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
        halves: HalfHulls = {}
        for side in (1, -1):
            index, centers = half_hull(attained.real, attained.imag**2, side)
            halves[side] = attained[index], centers
        attained = np.append(halves[1][0], halves[-1][0])
        size = max(np.ptp(attained.real), 2 * np.abs(attained.imag).max())
        tolerance = tolerance or max(
            _TOLERANCE * size, min(error / 4, 1e-3 * size), 1e-13 * np.abs(attained).max(), 1e-150
        )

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
            holes = enclosing_cuts(*_with(x, height, attained))[1]
            gaps = _open(holes, holds, size, tolerance)
            gaps = merge_intervals(gaps + 2 * reach.max(initial=0.0) * np.array([-1, 1]))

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
    discs, holes = enclosing_cuts(*_with(x, height, attained))
    assert gaps is not None
    holes = holes[overlapping(holes, gaps)]
    return discs, holes[within(holes.mean(axis=1), _open(holes, holds, size, tolerance))], tolerance


def _shortened(edges: Edges) -> Edges:
    length = edges.length
    total = max(length.sum(), 1e-6 * np.abs(edges.start).max(initial=0.0)) or 1  # points stay whole
    return edges.split(np.maximum(8 * np.abs(edges.angle), _FIRST_EDGES * length / total))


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
    gaps = merge_intervals(holes[holes[:, 0] < holes[:, 1]])
    gaps = gaps[np.diff(gaps).ravel() > 2 * tolerance]
    # Any point of a gap would do. One near its smaller end keeps the test well conditioned.
    step = np.minimum(np.diff(gaps).ravel() / 2, size + tolerance)
    points = np.where(np.abs(gaps[:, 0]) < np.abs(gaps[:, 1]), gaps[:, 0] + step, gaps[:, 1] - step)
    return gaps[np.array([not holds(point) for point in points], bool)]


def _outside(x: Array, height: Array, halves: HalfHulls, side: int) -> Array:
    corners = halves[side][0]
    return beyond_half_hull(x, height, corners.real, corners.imag**2, side) > 0


def _depth(x: Array, height: Array, halves: HalfHulls, gaps: Array) -> Array:
    """Return how far points lie outside the halves. Holes count only if they reach into `gaps`."""
    ends = halves[1][0].real
    depth = np.maximum(ends[0] - x, x - ends[-1])
    for side, (corners, centers) in halves.items():
        radius, starts = np.abs(corners[:-1] - centers), corners.real[:-1]
        if side < 0:
            counts = overlapping(centers[:, None] + radius[:, None] * [-1, 1], gaps)
            centers, radius, starts = centers[counts], radius[counts], starts[counts]
        for step in (-1, 0) if len(centers) else ():  # the edge above or before it, and the next
            edge = np.clip(np.searchsorted(starts, x) + step, 0, len(centers) - 1)
            distance = np.sqrt(np.maximum((x - centers[edge]) ** 2 + height, 0))
            depth = np.maximum(depth, side * (distance - radius[edge]))
    return depth
