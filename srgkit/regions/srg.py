"""The SRG class: thin methods over the functions of this package."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._common import Array, real_number
from . import arithmetic, export, measures, relations
from .hull import hull_of_pieces
from .membership import members
from .origin import Origin
from .outline import to_shapely
from .piece import PLANE, Piece, carve

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, repr=False)
class SRG:
    """A closed region of the extended complex plane, symmetric about the real axis.

    Get one from `srg`, `Operator.srg` or a named constructor such as `SRG.disk`. Regions are
    immutable, and every operation rounds outward.

    ``|`` and ``&`` are union and intersection, and ``in``, ``<=`` and ``>=`` test containment.
    ``+``, ``-`` and ``*`` are SRG arithmetic: the result holds the SRG of the sum, difference or
    product of any two operators whose SRGs lie in the operands.

    Examples
    --------
    >>> disk = sk.SRG.disk(0, 1)
    >>> 0.6 + 0.8j in disk, sk.SRG.sector(0, 1) <= disk
    (True, True)
    >>> (2 * disk + 1).bounds
    (-1.0, -2.0, 3.0, 2.0)
    """

    _pieces: tuple[Piece, ...] = ()
    _inner: tuple[Piece, ...] | None = None
    _origin: Origin = field(default_factory=Origin)
    _annuli: Array | None = None
    #: A label for summaries and legends, taken from the source.
    name: str | None = None

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to our operators

    def __post_init__(self) -> None:
        pieces = self._pieces
        if not (isinstance(pieces, tuple) and all(isinstance(p, Piece) for p in pieces)):
            raise TypeError("Get a region from sk.srg(system), SRG.disk or SRG.sector.")

    # Constructors

    @classmethod
    def disk(cls, center: float, radius: float) -> SRG:
        """Return the closed disk about a real `center`. Radius 0 gives a point."""
        if isinstance(center, complex) and center.imag:
            raise ValueError("center must be real: an SRG is symmetric about the real axis.")
        center, radius = real_number(center, "center"), real_number(radius, "radius", least=0)
        return cls._exact(carve([center - radius, center + radius]))

    @classmethod
    def sector(cls, low: float, high: float) -> SRG:
        """Return the SRG of all static maps with slopes from `low` to `high`.

        It is the disk on ``[low, high]``, or a half-plane if one end is infinite. A saturation
        lies in ``SRG.sector(0, 1)``.
        """
        low = low if low == -np.inf else real_number(low, "low")
        high = high if high == np.inf else real_number(high, "high")
        if low > high:
            raise ValueError(f"low ({low:g}) exceeds high ({high:g}): swap them.")
        if np.isfinite(high - low):
            return cls._exact(carve([low, high]))
        return cls._exact(carve(holes=[(-np.inf, low), (high, np.inf)]))

    @classmethod
    def half_plane(cls, edge: float = 0.0, side: str = "right") -> SRG:
        """Return ``Re z >= edge``, or ``Re z <= edge`` for ``side="left"``, with infinity."""
        if side not in ("left", "right"):
            raise ValueError(f"side must be 'left' or 'right', not {side!r}.")
        edge = real_number(edge, "edge")
        return cls.sector(edge, np.inf) if side == "right" else cls.sector(-np.inf, edge)

    @classmethod
    def _exact(cls, piece: Piece | None) -> SRG:
        pieces = (piece,) if piece else ()
        return cls(pieces, pieces)

    # Shape

    @property
    def is_empty(self) -> bool:
        """Whether the region has no points."""
        return not self._pieces

    @property
    def is_bounded(self) -> bool:
        """Whether the region leaves out infinity."""
        return all(piece.is_bounded for piece in self._pieces)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """``(min Re, min Im, max Re, max Im)`` of the finite points, or NaNs if there are none."""
        pieces = [piece for piece in self._pieces if not piece.is_infinity]
        if not pieces:
            return (np.nan,) * 4
        height = max(piece.height for piece in pieces)
        return min(p.left for p in pieces), 0.0 - height, max(p.right for p in pieces), height

    @property
    def area(self) -> float:
        """The area, which is infinite for an unbounded region unless that is a line."""
        if any(not piece.is_bounded and piece.left < piece.right for piece in self._pieces):
            return np.inf
        if self.is_bounded:
            return float(self.geometry.area)
        return float(to_shapely([piece for piece in self._pieces if piece.is_bounded]).area)

    @cached_property
    def geometry(self) -> shapely.Geometry:
        """A shapely geometry that covers the region, with x = Re z and y = Im z."""
        if not self.is_bounded:
            raise ValueError(
                "An unbounded region has no shapely geometry. Take a part of it with "
                "`region.clip((xmin, ymin, xmax, ymax))`."
            )
        return to_shapely(self._pieces)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(self.geometry.__geo_interface__)

    def clip(self, window: ArrayLike | shapely.Geometry) -> shapely.Geometry:
        """Return the part within `window` as a shapely geometry.

        The window is ``(xmin, ymin, xmax, ymax)`` or a shapely geometry.
        """
        return export.clip(self._pieces, window)

    def boundary(self, window: ArrayLike | None = None) -> list[Array]:
        """Return the outline as one complex array for each closed curve.

        Outer curves run anticlockwise and holes clockwise. An unbounded region needs a `window`.
        """
        return export.curves(self.geometry if window is None else self.clip(window))

    def to_csv(
        self, path: str | PathLike[str], window: ArrayLike | None = None, *, overwrite: bool = False
    ) -> None:
        """Write `boundary` as columns ``re,im`` for pgfplots, an empty line between curves."""
        export.write_csv(self.boundary(window), path, overwrite)

    # Accuracy

    @property
    def error(self) -> float:
        """How far the region may reach beyond the true one, as a distance in the plane.

        On an unbounded region it is a chordal distance: it holds around the finite features and
        grows with the square of the distance from them.
        """
        return max((piece.error for piece in self._pieces), default=0.0)

    @property
    def inner(self) -> SRG | None:
        """A region within the true one, or None if the oracle gives no touching points."""
        if self._inner is None:
            return None
        origin = self._origin
        if origin.computed:
            origin = replace(origin, guarantees=(), stable_soft=False).derived(
                "it is an inner region, which leaves out true points"
            )
        return SRG(self._inner, self._inner, replace(origin, kind="inner region"), name=self.name)

    @property
    def annuli(self) -> Array | None:
        """The gain bounds that built the region, as rows ``(alpha, min gain, max gain)``.

        A gain that was not needed stands as 0 or infinity. None if no oracle built the region.
        """
        return self._annuli

    @property
    def guarantee(self) -> str:
        """On what grounds the region holds the true SRG."""
        return "; ".join(self._origin.claims) or "given, not computed from a system"

    # Set operations

    def union(self, *others: SRG) -> SRG:
        """Return the points in this region or any other."""
        result = self
        for other in others:
            result = result._with(_region(other), lambda these, those: [*these, *those])
        return result

    def intersection(self, *others: SRG) -> SRG:
        """Return the points in this region and every other."""
        result = self
        for other in others:
            result = result._with(
                _region(other), lambda these, those: (a.meet(b) for a in these for b in those)
            )
        return result

    def difference(self, other: SRG) -> SRG:
        """Return the closure of the points that are not in `other`.

        Only what is surely in `other` is taken away, so a rim as wide as its error can remain.
        """
        other = _region(other)
        origin = self._origin.joined(other._origin)
        if self._origin.computed:
            origin = origin.derived("it is a set difference, which leaves out true points")
        core = relations.eroded(other._pieces) if other._inner is None else other._inner
        distinct = [piece for piece in self._pieces if piece.key not in other._key]
        pieces = tuple(relations.subtract(distinct, core))
        exact = self._inner is not None and self.error == other.error == 0
        return SRG(pieces, pieces if exact else None, origin)

    def hull(self, *others: SRG) -> SRG:
        """Return the hyperbolic convex hull of this region and any others.

        It is the SRG of a block-diagonal operator whose blocks have these SRGs.
        """
        hull = self.union(*others)._map(lambda pieces: [hull_of_pieces(pieces)] if pieces else [])
        return replace(hull, _origin=replace(hull._origin, channels=frozenset()))

    def contains(self, other: SRG | ArrayLike) -> Any:
        """Say whether a number, each number of an array, or a region lies in this region.

        The boundary counts. A region is contained if it sticks out by no more than its `error`,
        and none of its known true points lies clearly outside.
        """
        if isinstance(other, SRG):
            return self._holds(other, 0.0)
        inside = members(self._pieces, _points(other))
        return inside if inside.ndim else bool(inside)

    def intersects(self, other: SRG | ArrayLike) -> Any:
        """Say whether the two share a point. Infinity counts."""
        if isinstance(other, SRG):
            return any(a.meet(b) for a in self._pieces for b in other._pieces)
        return self.contains(other)

    def distance(self, other: SRG | ArrayLike) -> Any:
        """Return the distance to a number, to each of an array, or to a region.

        Between regions only finite points count. An empty region is infinitely far away.
        """
        if isinstance(other, SRG):
            pair = relations.closest_points(self._pieces, other._pieces)
            return abs(pair[0] - pair[1]) if pair else np.inf
        points = _points(other)
        distance = np.full(points.shape, np.inf if self.is_bounded else 0.0)
        finite = np.isfinite(points)
        distance[finite] = relations.distance_to(self._pieces, points[finite])
        return distance if distance.ndim else float(distance)

    def hausdorff_distance(self, other: SRG) -> float:
        """Return the furthest that a point of either region lies from the other."""
        these, those = self._pieces, _region(other)._pieces
        if not (these and those):
            return np.inf if these or those else 0.0
        return max(
            relations.directed_distance(these, those), relations.directed_distance(those, these)
        )

    def isclose(self, other: SRG, rtol: float = 0.0, atol: float = 0.0) -> bool:
        """Say whether each holds the other, within its error plus ``atol + rtol * diameter``."""
        other = _region(other)
        margin = real_number(atol, "atol", least=0)
        margin += real_number(rtol, "rtol", least=0) * 2 * max(self._focus[1], other._focus[1])
        return self._holds(other, margin) and other._holds(self, margin)

    def __or__(self, other: SRG) -> SRG:
        return self.union(other) if isinstance(other, SRG) else NotImplemented

    def __and__(self, other: SRG) -> SRG:
        return self.intersection(other) if isinstance(other, SRG) else NotImplemented

    def __contains__(self, other: SRG | ArrayLike) -> bool:
        return bool(np.all(self.contains(other)))

    def __le__(self, other: SRG) -> bool:
        return self in other if isinstance(other, SRG) else NotImplemented

    def __ge__(self, other: SRG) -> bool:
        return other in self if isinstance(other, SRG) else NotImplemented

    def __eq__(self, other: object) -> bool:
        """Say whether the two are the same to the last digit. See `isclose`."""
        return self._key == other._key if isinstance(other, SRG) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __bool__(self) -> bool:
        return not self.is_empty

    # Calculus

    def inverse(self) -> SRG:
        """Return the SRG of the inverse operator: ``1 / z``, with 0 and infinity swapped."""
        return self._map(lambda pieces: [piece.inverse() for piece in pieces])

    def __add__(self, other: SRG | float) -> SRG:
        if isinstance(other, SRG):
            return self._combine(other, arithmetic.add)
        return self._affine(1.0, _scalar(other))

    def __mul__(self, other: SRG | float) -> SRG:
        if isinstance(other, SRG):
            return self._combine(other, arithmetic.multiply)
        factor = _scalar(other)
        if factor == 0:  # which would hide the unstable modes of an unbounded region
            return self._combine(SRG.disk(0, 0), arithmetic.multiply)
        return self._affine(factor, 0.0)

    def __truediv__(self, divisor: float) -> SRG:
        if isinstance(divisor, SRG):
            raise TypeError("Regions do not divide. Write a * b.inverse().")
        return self * (1 / _scalar(divisor))

    def __rtruediv__(self, factor: float) -> SRG:
        return self.inverse() * factor

    def __neg__(self) -> SRG:
        return self * -1.0

    def __sub__(self, other: SRG | float) -> SRG:
        return self + -(other if isinstance(other, SRG) else _scalar(other))

    def __rsub__(self, other: float) -> SRG:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    # What a region tells

    def max_gain(self) -> float:
        """Return the largest ``|z|``, an upper bound on the operator's gain."""
        return max(float(piece.reach(np.zeros(1))[0]) for piece in self._occupied())

    def min_gain(self) -> float:
        """Return the smallest ``|z|``, a lower bound on the operator's gain."""
        return float(relations.distance_to(self._occupied(), np.zeros(1))[0])

    def phase_range(self) -> tuple[float, float]:
        """Return the least and greatest angle between input and output, from 0 to pi."""
        return measures.phase_range(self._occupied())

    def input_passivity_index(self) -> float:
        """Return the largest nu with ``<u, y> >= nu |u|^2``: the least ``Re z``.

        Only the hard SRG shows passivity. The soft one leaves out signals that grow.
        """
        return min(piece.left for piece in self._occupied()) + 0.0

    def output_passivity_index(self) -> float:
        """Return the largest rho with ``<u, y> >= rho |y|^2``: the least ``Re 1/z``."""
        return self.inverse().input_passivity_index()

    def enclosing_disk(self) -> tuple[float, float]:
        """Return the centre and radius of the smallest disk on the real axis that holds it."""
        return measures.enclosing_disk(self._occupied()) if self.is_bounded else (0.0, np.inf)

    # Display

    def plot(self, **options: Any) -> ControlPlot:
        """Draw the region. The options are those of `srg_plot`."""
        from ..plotting.regions import plot_regions

        return plot_regions([self], **options)

    def summary(self) -> str:
        """Return a few lines on the region's extent, accuracy and guarantee."""
        lines = [self._title[0].upper() + self._title[1:], f"  extent: {self._extent}"]
        if self:
            lines.append(f"  gain: {self.min_gain():.4g} to {self.max_gain():.4g}")
        lines.append(f"  error: {self.error:.2g}" + ("" if self.is_bounded else " (chordal)"))
        notes = [f"  guarantee: {self.guarantee}"]
        if self._origin.obstacle:
            notes.append(f"  no proof of stability or passivity, as {self._origin.obstacle}")
        lines += [
            fill(note, 88, subsequent_indent="    ", break_on_hyphens=False) for note in notes
        ]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<SRG: {self._title}, {self._extent}>"

    def _repr_html_(self) -> str:
        from ..plotting.regions import region_html

        return region_html(self)

    # Internals

    @property
    def _key(self) -> frozenset[tuple[float, ...]]:
        return frozenset(piece.key for piece in self._pieces)

    @property
    def _title(self) -> str:
        return self._origin.kind + (f" of {self.name}" if self.name else "")

    @property
    def _extent(self) -> str:
        if self.is_empty:
            return "empty"
        if not self.is_bounded:
            return "the whole plane" if any(p.is_plane for p in self._pieces) else "unbounded"
        left, _, right, height = self.bounds
        return f"Re {left:.4g} to {right:.4g}, |Im| to {height:.4g}"

    @property
    def _focus(self) -> tuple[float, float]:
        """The centre and radius of the part worth looking at."""
        centers, radii = np.array([piece.focus for piece in self._pieces or [PLANE]]).T
        low, high = (centers - radii).min(), (centers + radii).max()
        return (low + high) / 2, (high - low) / 2

    def _holds(self, other: SRG, margin: float) -> bool:
        return relations.is_subset(other._pieces, self._pieces, margin) and (
            relations.holds_true_points(self._pieces, other._inner or (), other._pieces, margin)
        )

    def _occupied(self) -> tuple[Piece, ...]:
        if self.is_empty:
            raise ValueError("An empty region has no gain or phase. Check `is_empty` first.")
        return self._pieces

    def _map(self, transform: Callable[[tuple[Piece, ...]], Iterable[Piece]]) -> SRG:
        inner = None if self._inner is None else tuple(transform(self._inner))
        return SRG(tuple(transform(self._pieces)), inner, self._origin.derived())

    def _affine(self, factor: float, shift: float) -> SRG:
        image = self._map(lambda pieces: [piece.affine(factor, shift) for piece in pieces])
        return replace(image, _origin=self._origin)

    def _with(self, other: SRG, operation: Callable[..., Iterable[Piece | None]]) -> SRG:
        def apply(these: tuple[Piece, ...], those: tuple[Piece, ...]) -> tuple[Piece, ...]:
            return tuple(dict.fromkeys(filter(None, operation(these, those))))

        known = self._inner is not None and other._inner is not None
        inner = apply(self._inner or (), other._inner or ()) if known else None
        return SRG(apply(self._pieces, other._pieces), inner, self._origin.joined(other._origin))

    def _combine(self, other: SRG, operation: Callable[[Piece, Piece], Piece]) -> SRG:
        pieces = tuple(operation(a, b) for a in self._pieces for b in other._pieces)
        return SRG(pieces, None, self._origin.joined(other._origin))


def _region(value: Any) -> SRG:
    if not isinstance(value, SRG):
        raise TypeError(
            f"Expected an SRG, not a {type(value).__name__}. For a system, call sk.srg first."
        )
    return value


def _scalar(value: Any) -> float:
    if not isinstance(value, Real):
        raise TypeError(
            f"An SRG combines with a real number or another SRG, not a {type(value).__name__}. "
            "For a system, a matrix or a complex number, call sk.srg on it first."
        )
    return real_number(value, "A factor or shift")


def _points(value: Any) -> Array:
    if isinstance(value, tuple) and len(value) == 2 and all(isinstance(v, Real) for v in value):
        raise TypeError("A point is a complex number: write complex(x, y), or a list of numbers.")
    points = np.asarray(value)
    if points.dtype.kind not in "biufc":
        raise TypeError(
            f"Expected a complex number, an array of them or an SRG, not a {type(value).__name__}."
        )
    points = points.astype(complex, copy=False)
    if not np.isfinite(points).all() and (np.isnan(points) & ~np.isinf(points)).any():
        raise ValueError("NaN is not a point of the plane. Remove it, or use np.inf for infinity.")
    return points
