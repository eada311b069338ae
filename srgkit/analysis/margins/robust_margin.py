"""How far all ranges and sizes may grow: one over the structured singular value (Doyle, 1982).

A search finds a member whose loop is marginal, and the cells just short of it are then proved free
of such members. Where that fails, they show the search where to look.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np
from control import ControlPlot

from ..._common import Summarised, rounded_down, rounded_up, warn
from ...dynamics import LFT
from ...dynamics.blocks.norm_bounded import Unmodelled
from ...dynamics.blocks.parameter import DelayChange
from ...dynamics.families.members import interpolant, member
from ...dynamics.families.rays import Rays, Singularity, first_of
from ...dynamics.families.tiling import Tiling, tile
from ...dynamics.statespace.realization import Realization, append
from ...grounds import from_axis
from ...plotting import inline_html
from ..closed_loop import complementary_sensitivity, linear_side, loop_gain
from ..stability.reasons import singularity_text
from ..stability.verdict import wrapped
from ..views.robust_margin_plot import robust_margin_plot

_GAP = 1.004  # between the two bounds, at which the search ends
_FIRST_EFFORT, _WIDE_GAP = 0.1, 1.016  # on that gap, and the one that will do if cells run out
_OPEN = 1.02  # and beyond which it is called open
_MAX_FACTOR = 100.0  # up to which the proof is carried
_GROWTH = 4.0  # of the factor, while only one bound is known
_HOPEFUL_PROOFS = 4  # that are tried just short of the last member found
_MAX_PROOFS = 16  # bisection closes the gap from a factor of 4 in nine
#: Times the worst frequency: the first cells narrow towards it, as the room does.
_AROUND = np.exp(np.sinh(np.linspace(-3, 3, 31)) / 8)
_NEARLY = 1 - 1e-4  # of the worst member, for its picture: it may have lost a pole itself
_PICTURE = np.geomspace(1e-2, 1e2, 2001)  # the frequencies of the loci, beside the critical one


@dataclass(frozen=True, eq=False, repr=False)
class RobustMargin(Summarised):
    """The result of `robust_margin`. It is true if every member's loop is certified.

    Attributes
    ----------
    low : float
        The loop is proved stable with all ranges, about their middles, and all sizes multiplied by
        this. So above 1 there is room to spare.
    high : float
        The factor at which `worst` puts a pole on the stability boundary, or at infinity, as a
        time constant of 0 does. It is infinite if no such member was found.
    worst : dict
        That member, by name: a number for each parameter, and a python-control system to put in
        the place of each `unmodelled`.
    frequency : float
        That of its pole, in radians per unit of time, or per sample. NaN if there is none.
    reason : str
        Why not even the nominal loop is certified, if it is not. Then `low` is 0.

    Examples
    --------
    >>> s = control.tf("s")
    >>> print(sk.robust_margin(sk.parameter("k", 1, 3) / (s + 1) ** 3).summary())
    Robustly stable: all ranges and sizes may grow by a factor of 2.98...
      not by 3.001: the loop has a pole on the stability boundary at 0 rad/time for k = -1
      guarantee: for every constant k from 1 to 3
    """

    low: float
    high: float
    reason: str
    #: The loop gain, and its worst member.
    _open_loop: LFT
    _singularity: Singularity | None = None
    #: Whether `low` is that of a part which the loop gain leaves out.
    _is_capped: bool = False

    @property
    def worst(self) -> dict[str, Any]:
        """The member that attains `high`, by name."""
        loop = self._open_loop
        if self._singularity:
            return _values(loop, self._singularity)
        return {} if self.high else {each.name: each.at(0) for each in loop.parameters}

    @property
    def frequency(self) -> float:
        """That of the pole which `worst` puts on the boundary."""
        found = self._singularity
        return float(from_axis(found.w, self._open_loop.grounds.dt)) if found else np.nan

    def summary(self) -> str:
        """Return both bounds, the worst member and what they rest on.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.robust_margin(sk.parameter("k", 1, 9) * control.tf(1, [1, 3, 3, 1])).summary())
        Not robustly stable: all ranges and sizes must shrink to a factor of 0.747...
        ...
        """
        if self.reason:
            verdict = "certified" if self.high else "robustly stable"
            return wrapped(f"Not {verdict}: {self.reason}.", "", "  ")
        grounds, low = self._open_loop.grounds, rounded_down(self.low)
        verdict = f"Robustly stable: all ranges and sizes may grow by a factor of {low}"
        if not self:
            kind = "robustly stable" if self.high <= 1 else "certified"
            verdict = f"Not {kind}: all ranges and sizes must shrink to a factor of {low}"
        lines = ["no member with an unstable loop was found"]
        if self._singularity:
            pole = singularity_text(self._singularity, self._open_loop)
            lines = [f"not by {rounded_up(self.high)}: the loop has {pole}"]
        if self._is_capped:
            lines.append("a part that is left out, or cancels, is proved stable no further")
        elif self.low == _largest_factor(self._open_loop):
            lines.append("the proof is carried no further, so the margin may be larger")
        elif self.high > _OPEN * self.low:
            lines.append("the gap between the two factors stays open: the margin is within it")
        declared = [block.is_declared for block in self._open_loop.unknowns]
        if not all(declared):
            lines.append(
                "the set that the data allow "
                + ("keeps its size" if any(declared) else "is what grows")
            )
        lines += [f"guarantee: {text}" for text in grounds.claims]
        return "\n".join([verdict, *(wrapped(line, "  ", "    ") for line in lines)])

    def plot(self, *, ax: Any = None, title: str | None = None) -> ControlPlot:
        """Draw how far each range may grow, beside the Nyquist curve of the worst member.

        Parameters
        ----------
        ax : two matplotlib Axes, or a control.ControlPlot that has two, optional
            By default a new figure.
        title : str, optional

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plot = sk.robust_margin(sk.parameter("k", 1, 3) * control.tf(1, [1, 3, 3, 1])).plot()
        """
        if self.reason:
            raise ValueError(f"There is no margin to draw, as {self.reason}.")
        loop, found = self._open_loop, self._singularity
        members, w = [member(loop, {}, {})], float(np.median(loop.curve.corners))
        marks = {f"{each.name}\n{each.low:g} to {each.high:g}": np.nan for each in loop.parameters}
        if found:
            balls = {
                k: interpolant(ball, found.w, loop.core.discrete) for k, ball in found.balls.items()
            }
            nearly = {each: _NEARLY * t for each, t in found.coordinates.items()}
            members.append(member(loop, nearly, balls))
            marks = dict(zip(marks, found.coordinates.values(), strict=True))
            w = found.w if 0 < found.w < np.inf else w
        for place, name in _names_of_balls(loop).items():
            marks[name] = float(np.linalg.norm(found.balls[place], 2)) if found else np.nan
        loci = [np.linalg.eigvals(each.responses(w * _PICTURE)) for each in members]
        if title is None:
            title = f"Robust margin: from {rounded_down(self.low)} to {rounded_up(self.high)}"
        return robust_margin_plot(marks or {"the data": self.high}, self.low, loci, ax, title)

    def __bool__(self) -> bool:
        return self.low >= 1

    def __repr__(self) -> str:
        return f"<RobustMargin: from {rounded_down(self.low)} to {rounded_up(self.high)}>"

    def _repr_html_(self) -> str | None:
        if self.reason:
            return None
        return inline_html(
            lambda figure: self.plot(ax=figure.subplots(1, 2)), self.summary(), (7, 3.4)
        )


def robust_margin(plant: Any, controller: Any = 1) -> RobustMargin:
    """Return the factor by which all ranges and sizes may grow before the loop can be unstable.

    Ranges grow about their middles, and a dead time stops at 0. The set that a record allows keeps
    its size, unless it is the only uncertainty.

    Parameters
    ----------
    plant, controller : source, python-control or SciPy system, matrix or number
        Either may hold parameters and unmodelled dynamics. By default `plant` is the loop gain.

    Returns
    -------
    RobustMargin

    See Also
    --------
    parameter, unmodelled
    loop_margins : The worst margins and peaks within the ranges as they are.

    Examples
    --------
    >>> s, w = control.tf("s"), sk.parameter("w", 0.8, 1.2)
    >>> margin = sk.robust_margin(w**2 / (s**2 + 0.6 * w * s + w**2), 0.2 / s)
    >>> round(margin.high, 2), round(margin.worst["w"], 3), round(margin.frequency, 3)
    (3.33, 0.333, 0.333)
    """
    sides = linear_side(plant, "robust_margin"), linear_side(controller, "robust_margin")
    gain = loop_gain(*sides)
    open_loop = gain.lft
    if not open_loop.blocks:
        raise ValueError(
            "The loop has no uncertain part that could grow. Give it a sk.parameter or "
            "sk.unmodelled, or ask loop_margins for its gain, phase and disk margins."
        )
    dynamics, reason = complementary_sensitivity(*sides, gain, nominal=True)
    if dynamics is None or reason:
        is_unstable = dynamics is None or bool(dynamics.lft.curve.unstable_poles)
        high = 0.0 if is_unstable and open_loop.is_bounded else np.inf
        return RobustMargin(0.0, high, reason, open_loop)
    low, found = _bracket(dynamics.lft)
    parts = open_loop.grounds.left_out
    cap = min((max(_bracket(each)[0], 1) if each.is_linear else 1 for each in parts), default=low)
    if found and found.factor > _OPEN * low and low < _largest_factor(open_loop):
        warn(
            f"The margin is only known to lie between {rounded_down(min(low, cap))} and "
            f"{rounded_up(found.factor)}. Scalings are not exact for over three unmodelled parts, "
            "or for one that is repeated, and many parameters can exhaust the search."
        )
    high = found.factor if found else np.inf
    return RobustMargin(min(low, cap), high, "", open_loop, found, cap < low)


def _bracket(loop: LFT) -> tuple[float, Singularity | None]:
    """Return a factor that is proved safe, and the first member found that is not."""
    declared = tuple(block.is_declared for block in loop.unknowns)
    rays = Rays(loop.family, declared if any(declared) else (True,) * len(declared))
    found, low, unproved = rays.from_corners(), 0.0, np.inf
    largest, gap = _largest_factor(loop), _GAP
    for attempt in range(_MAX_PROOFS):
        high = min(found.factor if found else np.inf, unproved)
        if low >= min(high / gap, largest):
            break
        is_hopeful = attempt < _HOPEFUL_PROOFS and high < unproved
        factor = float(min(high / gap if is_hopeful else _between(low, high), largest))
        # The narrow gap is only worth a short try, and one that runs out of cells shows nothing.
        is_short = is_hopeful and gap == _GAP
        tiling = _tiled(rays, factor, found, _FIRST_EFFORT if is_short else 1)
        found = first_of([found, tiling.singularity])
        if tiling.open_at is None:
            low = factor
        elif not (tiling.is_exhausted and is_short):
            unproved = factor
        gap = _WIDE_GAP if tiling.is_exhausted else gap
    return low, found


def _between(low: float, high: float) -> float:
    """Bisect a range of factors, which may start at 0 or have no end."""
    return (low * high) ** 0.5 if low and high < np.inf else min(_GROWTH * (low or 1), high / 2)


def _tiled(rays: Rays, factor: float, worst: Singularity | None, effort: float) -> Tiling:
    """Try to prove all members up to a factor, from cells that are finest near the `worst`."""
    factors = tuple(factor if grows else 1.0 for grows in rays.grows)
    nodes = worst.w * _AROUND if worst and worst.w < np.inf else rays.family.nodes
    family = replace(rays.family, factors=factors, nodes=nodes)
    return tile(family, replace(rays, family=family), effort)


def _largest_factor(loop: LFT) -> float:
    """A dead time that is a sum of parameters leaves no box once it can reach 0."""
    changes = [block for block in loop.delta if isinstance(block, DelayChange) and block.is_term]
    # The ranges themselves keep it from being negative, whatever round-off makes of that ratio.
    return min([_MAX_FACTOR, *(max(block.nominal / block.turn_rate, 1) for block in changes)])


def _values(loop: LFT, found: Singularity) -> dict[str, Any]:
    values: dict[str, Any] = {each.name: each.at(t) for each, t in found.coordinates.items()}
    for place, name in _names_of_balls(loop).items():
        block: Any = loop.unknowns[place]
        discrete = bool(loop.grounds.dt)
        weight: Realization = append([block.weight] * block.shape[0])
        A, B, C, D, _ = interpolant(found.balls[place], found.w, discrete).then(weight)
        values[name] = control.ss(A, B, C, D, loop.grounds.dt or 0)
    return values


def _names_of_balls(loop: LFT) -> dict[int, str]:
    """Return a name of its own for each unmodelled part, by its first place among the unknowns."""
    names: dict[int, str] = {}
    unknowns = loop.unknowns
    for place, block in enumerate(unknowns):
        if isinstance(block, Unmodelled) and unknowns.index(block) == place:
            taken = {*names.values(), *(each.name for each in loop.parameters)}
            tries = (block.name, *(f"{block.name} {k}" for k in range(2, len(taken) + 2)))
            names[place] = next(name for name in tries if name not in taken)
    return names
