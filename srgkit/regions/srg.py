"""The SRG class: thin methods over the functions of this package."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from numbers import Real
from os import PathLike
from textwrap import TextWrapper
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._common import Array, frozen, real_number
from . import arithmetic, containment, outline, relations, storage
from .access import focus_of, title_of
from .atomic import write_atomically
from .guard import least_real_part
from .hull import hull_of_pieces
from .origin import Origin
from .piece import Piece, carve, finite_pieces, hold_infinity, sides

if TYPE_CHECKING:
    from control import ControlPlot

#: What it takes for a static map to lie in `SRG.sector`.
_SECTOR_CONDITION = (
    "a sector holds a static map only if all its increments obey <dy - low du, dy - high du> <= 0. "
    "Slopes from low to high ensure that for a scalar map, or one with a symmetric Jacobian, but "
    "not for other coupled channels"
)
_WRAPPER = TextWrapper(88, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True, eq=False, repr=False)
class SRG:
    """A closed region of the extended complex plane, symmetric about the real axis.

    Get one from `srg`, `Operator.srg` or a named constructor such as `SRG.disk`. Regions are
    immutable, and every operation rounds outward.

    ``|`` and ``&`` are union and intersection, and ``in``, ``<=`` and ``>=`` test containment.
    ``+``, ``-`` and ``*`` are SRG arithmetic: the result holds the SRG of the sum, difference or
    product of any two operators whose SRGs lie in the operands (Ryu, Hannah and Yin, 2022).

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
        """Return the closed disk about a real `center`. Radius 0 gives a point.

        Parameters
        ----------
        center : float
        radius : float
            At least 0.

        Returns
        -------
        SRG

        See Also
        --------
        sector, half_plane

        Examples
        --------
        >>> sk.SRG.disk(2, 1).bounds
        (1.0, -1.0, 3.0, 1.0)
        """
        if isinstance(center, complex) and center.imag:
            raise ValueError("center must be real: an SRG is symmetric about the real axis.")
        center, radius = real_number(center, "center"), real_number(radius, "radius", least=0)
        return cls._exact(carve([center - radius, center + radius]))

    @classmethod
    def sector(cls, low: float, high: float) -> SRG:
        """Return the disk on ``[low, high]``, or a half-plane if one end is infinite.

        It holds the SRG of a static map if and only if all its increments obey
        ``<dy - low du, dy - high du> <= 0``. Slopes from `low` to `high` ensure that for a scalar
        map, for scalar maps on separate channels, and for a symmetric Jacobian with its eigenvalues
        in that range. Other coupled channels need ``|J - c I| <= r`` for every Jacobian J, where c
        and r are the disk's centre and radius. A saturation lies in ``SRG.sector(0, 1)``.

        Parameters
        ----------
        low, high : float
            The least and the greatest slope. They may be infinite.

        Returns
        -------
        SRG

        See Also
        --------
        disk, half_plane

        Examples
        --------
        >>> sector = sk.SRG.sector(0, 1)
        >>> sk.srg([[0.5, 0.3], [0.3, 0.5]]) <= sector, sk.srg([[0.5, -3], [3, 0.5]]) <= sector
        (True, False)
        """
        low = low if low == -np.inf else real_number(low, "low")
        high = high if high == np.inf else real_number(high, "high")
        if low > high:
            raise ValueError(f"low ({low:g}) exceeds high ({high:g}): swap them.")
        piece = carve([low, high]) if np.isfinite(high - low) else carve(holes=sides(low, high))
        return cls._exact(piece, _SECTOR_CONDITION)

    @classmethod
    def half_plane(cls, edge: float = 0.0, side: str = "right") -> SRG:
        """Return ``Re z >= edge``, or ``Re z <= edge`` for ``side="left"``, with infinity.

        Parameters
        ----------
        edge : float
        side : {"right", "left"}

        Returns
        -------
        SRG

        Examples
        --------
        >>> sk.SRG.half_plane(1).contains([0, 2 + 5j, np.inf])
        array([False,  True,  True])
        """
        if side not in ("left", "right"):
            raise ValueError(f"side must be 'left' or 'right', not {side!r}.")
        edge = real_number(edge, "edge")
        return cls._exact(carve(holes=[(-np.inf, edge) if side == "right" else (edge, np.inf)]))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> SRG:
        """Return the region that `save` wrote, with its error, name and grounds.

        Parameters
        ----------
        path : str or path-like

        Returns
        -------
        SRG

        Raises
        ------
        ValueError
            If the file is damaged, too large, or of a newer format.

        See Also
        --------
        save

        Examples
        --------
        >>> sk.SRG.disk(2, 1).save("disk.json", overwrite=True)
        >>> sk.SRG.load("disk.json") == sk.SRG.disk(2, 1)
        True
        """
        return cls(*storage.load(path))

    @classmethod
    def _exact(cls, piece: Piece | None, *conditions: str) -> SRG:
        pieces = (piece,) if piece else ()
        return cls(pieces, pieces, Origin(guarantees=conditions))

    # Shape

    @property
    def is_empty(self) -> bool:
        """Whether the region has no points."""
        return not self._pieces

    @property
    def is_bounded(self) -> bool:
        """Whether the region leaves out infinity."""
        return not hold_infinity(self._pieces)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """``(min Re, min Im, max Re, max Im)`` of the finite points, or NaNs if there are none."""
        if not (pieces := finite_pieces(self._pieces)):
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
        return float(outline.to_shapely([piece for piece in self._pieces if piece.is_bounded]).area)

    @cached_property
    def geometry(self) -> shapely.Geometry:
        """A shapely geometry that covers the region, with x = Re z and y = Im z."""
        if not self.is_bounded:
            raise ValueError(
                "An unbounded region has no shapely geometry. Take a part of it with "
                "`region.clip((xmin, ymin, xmax, ymax))`."
            )
        return outline.to_shapely(self._pieces)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        if not self.is_bounded:
            raise AttributeError("An unbounded region has no __geo_interface__. Use `region.clip`.")
        return dict(self.geometry.__geo_interface__)

    def clip(self, window: ArrayLike | shapely.Geometry) -> shapely.Geometry:
        """Return the part within `window` as a shapely geometry.

        Parameters
        ----------
        window : (xmin, ymin, xmax, ymax) or shapely.Geometry

        Returns
        -------
        shapely.Geometry

        See Also
        --------
        geometry, boundary

        Examples
        --------
        >>> sk.SRG.half_plane(0).clip((-1, -1, 2, 1)).area
        4.0
        """
        return outline.clip(self._pieces, window)

    def boundary(self, window: ArrayLike | None = None) -> list[Array]:
        """Return the outline as one complex array for each closed curve.

        Parameters
        ----------
        window : (xmin, ymin, xmax, ymax), optional
            The part of the plane to take. An unbounded region needs one.

        Returns
        -------
        list of array
            Outer curves run anticlockwise and holes clockwise.

        See Also
        --------
        to_csv

        Examples
        --------
        >>> [circle] = sk.SRG.disk(0, 1).boundary()
        >>> np.allclose(abs(circle), 1, atol=1e-4)
        True
        """
        return outline.curves(self.geometry if window is None else self.clip(window))

    def to_csv(
        self, path: str | PathLike[str], window: ArrayLike | None = None, *, overwrite: bool = False
    ) -> None:
        """Write `boundary` as columns ``re,im`` for pgfplots, an empty line between curves.

        Parameters
        ----------
        path : str or path-like
        window : (xmin, ymin, xmax, ymax), optional
            The part of the plane to take. An unbounded region needs one.
        overwrite : bool
            Whether to replace a file that exists.

        See Also
        --------
        save

        Examples
        --------
        >>> sk.SRG.disk(0, 1).to_csv("disk.csv", overwrite=True)
        """
        lines = self.boundary(window)
        blocks = ["".join(f"{z.real!r},{z.imag!r}\n" for z in line.tolist()) for line in lines]
        write_atomically(path, "re,im\n" + "\n".join(blocks), overwrite)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the region as JSON, with all that it rests on. A failed write changes nothing.

        Parameters
        ----------
        path : str or path-like
        overwrite : bool
            Whether to replace a file that exists.

        See Also
        --------
        load, to_csv

        Examples
        --------
        >>> sk.srg(control.tf(1, [1, -1])).save("soft.json", overwrite=True)
        >>> sk.feedback_margin(sk.SRG.load("soft.json"), 0.5).certified
        False
        """
        fields = self._pieces, self._inner, self._origin, self._annuli, self.name
        storage.save(storage.Contents(*fields), path, overwrite)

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
            origin = replace(origin, guarantees=(), risks=(), stable_soft=False).derived(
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
        given = () if self._origin.computed else ("given, not computed from a system",)
        return "; ".join(given + self._origin.claims) or "none: it leaves out true points"

    # Set operations

    def union(self, *others: SRG | Iterable[SRG]) -> SRG:
        """Return the points in this region or any other.

        ``SRG.union(regions)`` unites a whole list.

        Parameters
        ----------
        *others : SRG or list of SRG

        Returns
        -------
        SRG

        See Also
        --------
        intersection, hull

        Examples
        --------
        >>> sk.SRG.union([sk.SRG.disk(x, 1) for x in (0, 3, 6)]).bounds
        (-1.0, -1.0, 7.0, 1.0)
        """
        result, *rest = _regions((self, *others))
        for other in rest:
            result = result._with(other, chain)
        return result

    def intersection(self, *others: SRG | Iterable[SRG]) -> SRG:
        """Return the points in this region and every other.

        ``SRG.intersection(regions)`` intersects a whole list.

        Parameters
        ----------
        *others : SRG or list of SRG

        Returns
        -------
        SRG

        See Also
        --------
        union, intersects

        Examples
        --------
        >>> disk = sk.SRG.disk(2, 1)
        >>> disk.intersection([sk.SRG.half_plane(2), sk.SRG.disk(0, 5)]).bounds
        (2.0, -1.0, 3.0, 1.0)
        """
        result, *rest = _regions((self, *others))
        for other in rest:
            result = result._with(other, relations.intersect)
        return result

    def difference(self, other: SRG) -> SRG:
        """Return the closure of the points that are not in `other`.

        A rim as wide as the error of `other` can remain, as its points may not be true ones.

        Parameters
        ----------
        other : SRG

        Returns
        -------
        SRG

        Examples
        --------
        >>> sk.SRG.disk(0, 2).difference(sk.SRG.disk(0, 1)).min_gain()
        1.0
        """
        other = _region(other)
        origin = self._origin.joined(other._origin)
        if self._origin.computed:
            origin = origin.derived("it is a set difference, which leaves out true points")
        core = containment.core_of(other._pieces, other._inner)
        distinct = [piece for piece in self._pieces if piece.key not in other._key]
        pieces = tuple(relations.subtract(distinct, core))
        exact = self._inner is not None and self.error == other.error == 0
        return SRG(pieces, pieces if exact else None, origin)

    def hull(self, *others: SRG | Iterable[SRG]) -> SRG:
        """Return the hyperbolic convex hull of this region and any others.

        It is the SRG of a block-diagonal operator whose blocks have these SRGs (Huang, Ryu and
        Yin, 2020).

        Parameters
        ----------
        *others : SRG or list of SRG

        Returns
        -------
        SRG

        See Also
        --------
        union

        Examples
        --------
        >>> 1j in sk.SRG.disk(-1, 0).hull(sk.SRG.disk(1, 0))
        True
        """
        union = SRG.union(self, *others)
        hull = union._map(lambda pieces: [hull_of_pieces(pieces)] if pieces else [])
        return replace(hull, _origin=replace(hull._origin, channels=frozenset()))

    def contains(self, other: SRG | ArrayLike) -> Any:
        """Say whether a number, each number of an array, or a region lies in this region.

        The boundary counts. A region may stick out by its `error`, up to 2 % of its size, if none
        of its known true points lies clearly outside.

        Parameters
        ----------
        other : complex, array_like or SRG
            ``np.inf`` is the point at infinity.

        Returns
        -------
        bool or array of bool

        See Also
        --------
        isclose, intersects

        Examples
        --------
        >>> disk = sk.SRG.disk(2, 1)
        >>> disk.contains([0, 1, 2 + 1j]), disk.contains(sk.SRG.sector(1, 2))
        (array([False,  True,  True]), True)
        """
        if isinstance(other, SRG):
            return containment.is_subset(other._pieces, other._inner, self._pieces)
        inside = containment.contains_points(self._pieces, _points(other))
        return inside if inside.ndim else bool(inside)

    def intersects(self, other: SRG | ArrayLike) -> Any:
        """Say whether the two share a point. Infinity counts.

        Parameters
        ----------
        other : complex, array_like or SRG
            ``np.inf`` is the point at infinity.

        Returns
        -------
        bool or array of bool

        See Also
        --------
        distance

        Examples
        --------
        >>> disk = sk.SRG.disk(2, 1)
        >>> disk.intersects(sk.SRG.disk(0, 1)), disk.intersects(sk.SRG.disk(0, 0.9))
        (True, False)
        """
        if isinstance(other, SRG):
            return any(relations.intersect(self._pieces, other._pieces))
        return self.contains(other)

    def distance(self, other: SRG | ArrayLike) -> Any:
        """Return the distance to a number, to each of an array, or to a region.

        Between regions only finite points count. An empty region is infinitely far away.

        Parameters
        ----------
        other : complex, array_like or SRG
            ``np.inf`` is the point at infinity.

        Returns
        -------
        float or array

        See Also
        --------
        hausdorff_distance

        Examples
        --------
        >>> disk = sk.SRG.disk(2, 1)
        >>> disk.distance(-1), disk.distance(sk.SRG.disk(0, 0.5))
        (2.0, 0.5)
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
        """Return the furthest that a point of either region lies from the other.

        Parameters
        ----------
        other : SRG

        Returns
        -------
        float

        See Also
        --------
        distance, isclose

        Examples
        --------
        >>> round(sk.SRG.disk(0, 1).hausdorff_distance(sk.SRG.disk(0, 3)), 6)
        2.0
        """
        these, those = self._pieces, _region(other)._pieces
        if not (these and those):
            return np.inf if these or those else 0.0
        return max(
            relations.directed_hausdorff(these, those), relations.directed_hausdorff(those, these)
        )

    def isclose(self, other: SRG, rtol: float = 0.0, atol: float = 0.0) -> bool:
        """Say whether each region holds the other, as `contains` does, but with a tolerance.

        Where an edge runs out to infinity, the error is the chordal one.

        Parameters
        ----------
        other : SRG
        rtol, atol : float
            ``atol + rtol * diameter`` is allowed besides the error.

        Returns
        -------
        bool

        See Also
        --------
        contains

        Examples
        --------
        >>> sk.srg(control.tf(1, [1, 1]), "hard").isclose(sk.SRG.sector(0, 1))
        True
        """
        other = _region(other)
        diameter = 2 * max(focus_of(self)[1], focus_of(other)[1])
        margin = real_number(atol, "atol", least=0) + real_number(rtol, "rtol", least=0) * diameter
        return all(
            containment.is_subset(a._pieces, a._inner, b._pieces, margin, chordal=True)
            for a, b in ((self, other), (other, self))
        )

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
        """Return the SRG of the inverse operator: ``1 / z``, with 0 and infinity swapped.

        Returns
        -------
        SRG

        Examples
        --------
        >>> sk.SRG.sector(0, 2).inverse() == sk.SRG.half_plane(0.5)
        True
        """
        return self._map(lambda pieces: [piece.inverse() for piece in pieces])

    def __add__(self, other: SRG | float) -> SRG:
        if isinstance(other, SRG):
            return self._connect(other, arithmetic.add, arithmetic.cancellation_in_sum)
        return self._affine(1.0, _scalar(other))

    def __mul__(self, other: SRG | float) -> SRG:
        if isinstance(other, SRG):
            return self._connect(other, arithmetic.multiply, arithmetic.cancellation_in_product)
        factor = _scalar(other)
        if factor == 0:  # which would hide the unstable modes of an unbounded region
            return self * SRG.disk(0, 0)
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
        """Return the largest ``|z|``, an upper bound on the operator's gain.

        Returns
        -------
        float

        See Also
        --------
        min_gain

        Examples
        --------
        >>> sk.SRG.disk(2, 1).max_gain()
        3.0
        """
        return max(float(piece.reach(np.zeros(1))[0]) for piece in self._occupied())

    def min_gain(self) -> float:
        """Return the smallest ``|z|``, a lower bound on the operator's gain.

        Returns
        -------
        float

        See Also
        --------
        max_gain

        Examples
        --------
        >>> sk.SRG.disk(2, 1).min_gain()
        1.0
        """
        return float(relations.distance_to(self._occupied(), np.zeros(1))[0])

    def phase_range(self) -> tuple[float, float]:
        """Return the least and greatest angle between input and output, from 0 to pi.

        Returns
        -------
        least, greatest : float
            In radians.

        Examples
        --------
        >>> np.degrees(sk.SRG.disk(2, 1).phase_range())
        array([ 0., 30.])
        """
        return relations.phase_range(self._occupied())

    def input_passivity_index(self) -> float:
        """Return the largest nu with ``<u, y> >= nu |u|^2``: the least ``Re z``.

        Only the hard SRG shows passivity. The soft one leaves out signals that grow.

        Returns
        -------
        float

        See Also
        --------
        output_passivity_index

        Examples
        --------
        >>> sk.SRG.sector(1, 4).input_passivity_index()
        1.0
        """
        return least_real_part(self._occupied(), self._origin)

    def output_passivity_index(self) -> float:
        """Return the largest rho with ``<u, y> >= rho |y|^2``: the least ``Re 1/z``.

        Returns
        -------
        float

        See Also
        --------
        input_passivity_index

        Examples
        --------
        >>> sk.SRG.sector(1, 4).output_passivity_index()
        0.25
        """
        return self.inverse().input_passivity_index()

    def enclosing_disk(self) -> tuple[float, float]:
        """Return the centre and radius of the smallest disk on the real axis that holds it.

        Returns
        -------
        center, radius : float
            The radius is infinite for an unbounded region.

        Examples
        --------
        >>> np.round((sk.SRG.disk(0, 1) | sk.SRG.disk(5, 2)).enclosing_disk(), 6)
        array([3., 4.])
        """
        return relations.enclosing_disk(self._occupied()) if self.is_bounded else (0.0, np.inf)

    # Display

    def plot(self, **options: Any) -> ControlPlot:
        r"""Draw the region.

        Parameters
        ----------
        **options
            Those of `srg_plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plot = sk.SRG.sector(0, 1).plot(label=r"$\phi$", mathtext=True, fill=False)
        """
        from ..plotting.regions import plot_regions

        return plot_regions([self], **options)

    def summary(self) -> str:
        """Return a few lines on the region's extent, accuracy and guarantee.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.SRG.disk(2, 1).summary())
        Region
          extent: Re 1 to 3, |Im| to 1
          gain: 1 to 3
          error: 0
          guarantee: given, not computed from a system
        """
        title = title_of(self)
        lines = [title[:1].upper() + title[1:], f"  extent: {self._extent()}"]
        if self:
            lines.append(f"  gain: {self.min_gain():.4g} to {self.max_gain():.4g}")
        lines.append(f"  error: {self.error:.2g}" + ("" if self.is_bounded else " (chordal)"))
        lines.append(_WRAPPER.fill(f"  guarantee: {self.guarantee}"))
        if obstacle := self._origin.obstacle:
            lines.append(_WRAPPER.fill(f"  no proof of stability or passivity, as {obstacle}"))
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<SRG: {title_of(self)}, {self._extent()}>"

    def _repr_html_(self) -> str:
        from ..plotting import inline_html

        return inline_html(
            lambda figure: self.plot(ax=figure.subplots(), legend=False), self.summary(), (3, 2.6)
        )

    # Internals

    @property
    def _key(self) -> frozenset[tuple[float, ...]]:
        return frozenset(piece.key for piece in self._pieces)

    def _extent(self) -> str:
        if self.is_empty:
            return "empty"
        if not self.is_bounded:
            return "the whole plane" if any(p.is_plane for p in self._pieces) else "unbounded"
        left, _, right, height = self.bounds
        return f"Re {left:.4g} to {right:.4g}, |Im| to {height:.4g}"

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

    def _with(self, other: SRG, operation: Callable[..., Iterable[Piece]]) -> SRG:
        def apply(these: tuple[Piece, ...], those: tuple[Piece, ...]) -> tuple[Piece, ...]:
            return tuple(dict.fromkeys(operation(these, those)))

        known = self._inner is not None and other._inner is not None
        inner = apply(self._inner or (), other._inner or ()) if known else None
        return SRG(apply(self._pieces, other._pieces), inner, self._origin.joined(other._origin))

    def _connect(
        self, other: SRG, operation: Callable[..., Piece], cancellation: Callable[..., str]
    ) -> SRG:
        pieces = tuple(operation(a, b) for a in self._pieces for b in other._pieces)
        origin = self._origin.connected(other._origin, cancellation(self._pieces, other._pieces))
        return SRG(pieces, None, origin)


# For the other packages


def region_from(
    pieces: Iterable[Piece],
    origin: Origin,
    *,
    inner: Iterable[Piece] | None = None,
    annuli: Array | None = None,
    name: str | None = None,
) -> SRG:
    """Return the union of `pieces`. The `inner` ones, if any are known, lie within the truth."""
    inner = None if inner is None else tuple(inner)
    return SRG(tuple(pieces), inner, origin, None if annuli is None else frozen(annuli), name)


def with_pieces(region: SRG, pieces: Iterable[Piece]) -> SRG:
    """Return the region with other `pieces`, which must hold the same truth."""
    return replace(region, _pieces=tuple(pieces))


# Checks of users' arguments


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


def _region(value: Any) -> SRG:
    if not isinstance(value, SRG):
        raise TypeError(
            f"Expected an SRG, not a {type(value).__name__}. For a system, call sk.srg first."
        )
    return value


def _regions(values: tuple[Any, ...]) -> list[SRG]:
    """Return the regions among arguments that are each a region or a list of them."""
    lists = (v if isinstance(v, list | tuple | Set | Iterator) else [v] for v in values)
    regions = [_region(value) for value in chain.from_iterable(lists)]
    if not regions:
        raise ValueError("The list of regions is empty. Pass at least one.")
    return regions
