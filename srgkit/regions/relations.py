"""Distances and differences between unions of pieces, and the numbers read off one."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product, starmap

import numpy as np
from scipy.optimize import minimize_scalar

from .._common import Array
from .envelope import outside_circle
from .outline import boundary
from .piece import NO_CUTS, ROUNDOFF, Piece, Pieces, finite_pieces, hold_infinity

SLIVER = 1e-9  # overlaps thinner than this, relative to a piece's size, are round-off
_PATTERN = np.append(np.exp(2j * np.pi * np.arange(12) / 12), 0)  # the moves of a pattern search
_FIRST_STEP, _ROUNDS, _SHRINK = 1 / 8, 24, 0.6  # in radii, its step falls to under a millionth
_EDGE_POINTS, PART_POINTS = 64, 8  # round a whole piece, and round a slice of a difference
_GRID = 9  # points each way through a piece, from which that search starts
_ALONG_RAYS = 4.0 ** np.arange(-1, 12)  # in radii, to beyond where the tracing puts infinity
_LEADERS = 4  # points are followed at once, as the distance may have several peaks
_CENTER_TOL = 1e-12  # of the width: near round-off, for the centre of an enclosing disk


def distance_to(pieces: Pieces, z: Array) -> Array:
    """Return the distance from each finite z to the finite points of `pieces`."""
    z = z.real + 1j * np.abs(z.imag)
    distance = np.full(z.shape, np.inf)
    for piece in pieces:
        distance = np.minimum(distance, piece.distance(z))
    return distance


def closest_points(these: Pieces, those: Pieces) -> tuple[complex, complex] | None:
    """Return the nearest pair of finite points, or None if one side has none."""
    pairs = starmap(_closest_points, product(finite_pieces(these), finite_pieces(those)))
    return min(pairs, key=lambda pair: abs(pair[0] - pair[1]), default=None)


def _closest_points(this: Piece, that: Piece) -> tuple[complex, complex]:
    common = this.meet(that)
    if common and not common.is_infinity:
        point = complex(common.nearest(np.zeros(1))[0])
        return point, point
    # All circles are centred on the real axis, so two arcs are nearest at an end of one of them.
    here = np.concatenate([this.vertices, this.nearest(that.vertices)])
    there = np.concatenate([that.nearest(this.vertices), that.vertices])
    best = np.abs(here - there).argmin()
    return complex(here[best]), complex(there[best])


def intersect(these: Pieces, those: Pieces) -> Iterator[Piece]:
    """Yield the pieces of what lies in both."""
    return filter(None, (this.meet(that) for this in these for that in those))


def subtract(pieces: Pieces, others: Pieces) -> list[Piece]:
    """Return the closure of what lies in `pieces` and in none of `others`."""
    remainder = list(pieces)
    for other in others:
        remainder = [part for piece in remainder for part in _subtract(piece, other)]
    return remainder


def _subtract(piece: Piece, other: Piece) -> list[Piece]:
    if piece.is_infinity:
        return [piece] if other.is_bounded else []
    common = piece.meet(other)
    if common is None or common.is_infinity:
        return [piece]
    cuts = np.vstack([other.discs, other.exclusions])
    sliver = SLIVER * (piece.size or piece.focus[1]) + ROUNDOFF * abs(piece.focus[0])
    parts: list[Piece | None] = []
    rest: Piece | None = piece
    # Each cut in turn, the deepest first, slices off a convex part.
    depths = _depths(piece, other)
    for index in np.argsort(-depths)[: np.count_nonzero(depths > sliver)]:
        if rest is None:
            break
        (low, high), cut = cuts[index], cuts[index : index + 1]
        if index < len(other.discs):
            part, rest = rest.cut(holes=cut), rest.cut(discs=cut)
        elif np.isfinite(cut).all():
            part, rest = rest.cut(discs=cut), rest.cut(holes=cut)
        else:
            far_side = (high, np.inf) if np.isinf(low) else (-np.inf, low)
            part, rest = rest.cut(holes=[far_side]), rest.cut(holes=cut)
        if part and not part.is_infinity and _depths(part, other)[index] > sliver:
            parts.append(part)
    return [part.with_slack(piece.slack.cover(other.slack)) for part in parts if part]


def _depths(piece: Piece, other: Piece) -> Array:
    """Return how far `piece` reaches across each disc and exclusion of `other`."""
    corners, holes = piece.vertices[:, None], other.holes
    beyond = outside_circle(corners, *other.discs.T).max(axis=0, initial=-np.inf)
    # A hole is entered furthest at a corner, or at the real point nearest its centre.
    real = np.clip(holes.mean(axis=1), *piece.real_intervals.T[:, :, None])
    entries = np.vstack([corners.repeat(len(holes), axis=1), real])
    walls = other.exclusions[len(holes) :]
    return np.concatenate(
        [
            beyond if piece.is_bounded else np.full(len(beyond), np.inf),
            -outside_circle(entries, *holes.T).min(axis=0, initial=np.inf),
            [high - piece.left if np.isinf(low) else piece.right - low for low, high in walls],
        ]
    )


def extreme_points(piece: Piece, other: Piece) -> Array:
    """Return the points of `piece` among which one reaches furthest across each cut of `other`."""
    centers = other.holes.mean(axis=1)
    points = [piece.vertices, centers[piece.covers(centers + 0j)]]
    if not piece.is_bounded:
        # Rays run out from the features of each, which may lie far apart and differ in size.
        ends = np.append(other.discs, other.exclusions)
        beyond = 4 * np.abs(ends[np.isfinite(ends)]).max(initial=0.0)
        for center, radius in (piece.focus, other.focus):
            distances = np.append(radius * _ALONG_RAYS, beyond + abs(center))
            points.append(piece.nearest(center + np.outer(distances, [-1, 1j, 1]).ravel()))
    return np.concatenate(points)


def directed_hausdorff(pieces: Pieces, others: Pieces) -> float:
    """Return the largest distance from a finite point of `pieces` to `others`."""
    if hold_infinity(pieces) and not hold_infinity(others):
        return np.inf
    worst = 0.0
    for piece in finite_pieces(pieces):
        if not piece.is_bounded and not _spans_as_far(piece, others):
            return np.inf
        # Distance to one convex piece peaks on the boundary, and to several perhaps inside.
        parts = [piece] if len(others) == 1 else subtract([piece], others)
        for part in parts:
            points = [sample_points(part, _EDGE_POINTS if len(parts) == 1 else PART_POINTS)]
            points += [extreme_points(part, other) for other in others]
            worst = max(worst, _pattern_search(part, others, np.concatenate(points), worst))
    return worst


def _spans_as_far(piece: Piece, others: Pieces) -> bool:
    unbounded = [other for other in others if not other.is_bounded]
    return (piece.left > -np.inf or any(other.left == -np.inf for other in unbounded)) and (
        piece.right < np.inf or any(other.right == np.inf for other in unbounded)
    )


def sample_points(piece: Piece, count: int) -> Array:
    """Return points along the boundary of a piece and spread through it."""
    center, radius = piece.focus
    edges = boundary(piece, top=4 * radius)
    points = edges.split(count * edges.length / (edges.length.sum() or 1)).start
    low, high = np.clip([center - 2 * radius, center + 2 * radius], piece.left, piece.right)
    x = np.linspace(low, high, _GRID + 2)[1:-1]
    bottom = np.sqrt(np.maximum(piece.floor.squared_height(x), 0))
    top = bottom + 2 * radius
    if piece.is_bounded:
        top = np.sqrt(np.maximum(piece.roof.squared_height(x), 0))
    return np.concatenate(
        [piece.vertices, points, (x + 1j * np.linspace(bottom, top, _GRID)).ravel()]
    )


def _pattern_search(piece: Piece, others: Pieces, points: Array, to_beat: float) -> float:
    """Polish the largest distance from `points` to `others`, moving them within `piece`."""
    step = _FIRST_STEP * piece.focus[1]
    distance = distance_to(others, points)
    if distance.max() + 2 * step < to_beat or np.isinf(distance.max()):
        return float(distance.max())
    for _ in range(_ROUNDS):
        trial = (points[np.argsort(-distance)[:_LEADERS], None] + step * _PATTERN).ravel()
        points = piece.nearest(trial.real + 1j * np.abs(trial.imag))
        distance = distance_to(others, points)
        step *= _SHRINK
    return float(distance.max())


def without_holes(piece: Piece) -> Piece:
    """Return the intersection of the discs of a piece alone."""
    return replace(piece, holes=NO_CUTS, left=-np.inf, right=np.inf).cut() or piece


def phase_range(pieces: Pieces) -> tuple[float, float]:
    """Return the least and greatest ``|arg z|``. The points 0 and infinity have no phase."""
    phases = np.concatenate([_extreme_phases(piece) for piece in pieces])
    return (float(phases.min()), float(phases.max())) if phases.size else (0.0, 0.0)


def _extreme_phases(piece: Piece) -> Array:
    arcs = piece.arcs
    # A ray from 0 touches the circle through a and b at Re z = 2ab / (a + b), and |z|^2 = ab.
    power = arcs.low * arcs.high
    x = np.divide(power, arcs.center, out=np.full(len(power), np.nan), where=power > 0)
    touches = (arcs.start.real <= x) & (x <= arcs.end.real)
    tangents = x + 1j * np.sqrt(np.maximum(power - x**2, 0))
    on_axis = np.sign(piece.real_intervals.ravel())
    points = np.concatenate([piece.vertices, tangents[touches], on_axis])
    phases = np.abs(np.angle(points[points != 0]))
    # Edges leave 0 and reach infinity vertically.
    leaves_zero = (piece.vertices == 0).any() and piece.size > 0
    if leaves_zero or not (piece.is_bounded or piece.is_infinity):
        phases = np.append(phases, np.pi / 2)
    return phases


def enclosing_disk(pieces: Pieces) -> tuple[float, float]:
    """Return the centre and radius of the smallest disk on the real axis that holds `pieces`."""
    points = np.concatenate([piece.vertices for piece in pieces])
    left, width = points.real.min(), np.ptp(points.real)

    def radius(fraction: float) -> float:
        return float(np.abs(points - (left + fraction * width)).max())

    best = minimize_scalar(radius, bounds=(0, 1), options={"xatol": _CENTER_TOL}).x
    return float(left + best * width), radius(best)
