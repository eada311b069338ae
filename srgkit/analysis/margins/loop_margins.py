"""The classical margins of a linear loop, each of them guaranteed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.linalg
from control import ControlPlot

from ..._common import Array, Summarised, norms, rounded_down, rounded_up, warn
from ...dynamics import LFT, algebra, band
from ...dynamics.blocks.parameter import member_text
from ...grounds import frequency_unit, from_axis, time_unit, to_axis
from ...plotting import inline_html
from ...sources.composition import Composite
from ...sources.operands import Operand
from ..closed_loop import (
    broken_at_both,
    complementary_sensitivity,
    linear_side,
    loop_gain,
    one_loop,
)
from ..stability.verdict import verdict_text
from ..views.loop_margins_plot import loop_margins_plot
from .crossovers import DELAY, FALL, PHASE, RISE, crossover_limits
from .gains import certified_gains
from .peaks import disk_margin, gains_along, peaks_of

Place = Literal["outputs", "inputs", "both"]

_PLACES = {"outputs": ("outputs",), "inputs": ("inputs",), "both": ("inputs", "outputs")}
_POINTS = 800  # of a picture
_ACTIVE = 0.05  # the loop is shown where T differs by this much from its values at both ends
_SURROUNDINGS = 3.0  # and by this factor in frequency to each side
_GAIN_ACCURACY = 1e-4  # so that the four digits of a summary are right
_NEARLY_ZERO = 1e-6  # as a factor on the gain
_WIDEST = 1e5  # the ratio of the frequencies that one picture can show


@dataclass(frozen=True, eq=False, repr=False)
class LoopMargins(Summarised):
    """The result of `loop_margins`. It is true if the loop is certified.

    Every figure errs on the safe side, and holds for every plant that a record allows. A loop that
    is not certified has no margins: its `gain` is ``(1, 1)``, the others 0 and its peaks infinite.

    With several channels, `gain`, `phase` and `delay` cover one change that all channels share.
    `disk` covers independent changes of gain and phase in all channels at once, and no choice of
    units affects it.

    Attributes
    ----------
    certified : bool
    gain : (float, float)
        The loop stays stable with the controller scaled by any factor between the two.
    phase : float
        In degrees, as lag or as lead. It is infinite if the loop gain never reaches 1.
    delay : float
        The dead time that may be added, in units of time, or in samples if `dt` is unknown.
    disk : float
        The disk margin at skew 0: the loop stays stable under every factor
        ``(2 + d) / (2 - d)`` with a complex d below it in modulus.
    sensitivity, complementary : float
        The peaks of ``S = (I + P C)^-1`` and of ``T = I - S``, with ``C P`` at the inputs. At
        both, they are the larger of the two.
    reason : str
        Why the loop is not certified, and what would help. Empty if it is.
    at : {"outputs", "inputs", "both"}
        Where the loop is broken, at the plant. With both, each change acts in both places at once.
    worst : dict
        The value of each real parameter at the largest sensitivity that was found.

    Examples
    --------
    >>> margins = sk.loop_margins(control.tf(25, [1, 10, 10, 10]))
    >>> round(margins.gain[1], 2), round(margins.phase, 1), round(margins.disk, 3)
    (3.6, 29.1, 0.458)
    """

    certified: bool
    gain: tuple[float, float]
    phase: float
    delay: float
    disk: float
    sensitivity: float
    complementary: float
    reason: str
    #: The complementary sensitivity, if the loop is certified.
    _closed_loop: LFT | None = None
    at: str = "outputs"
    worst: dict[str, float] = field(default_factory=dict)
    #: The loop gain and the complementary sensitivity at each place where the loop is broken.
    _places: tuple[tuple[LFT, LFT], ...] = ()

    @cached_property
    def each_loop(self) -> tuple[LoopMargins, ...]:
        """The margins of each channel with the others closed. At both, the inputs come first.

        It is empty if the loop is not certified.
        """
        return tuple(
            replace(_margins(*one_loop(*place, channel)), at=at)
            for at, place in zip(_PLACES[self.at], self._places, strict=False)
            for channel in range(place[0].channels)
        )

    def summary(self) -> str:
        """Return the margins and what they rest on.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.loop_margins(control.tf(1, [1, 0]) * sk.delay(1)).summary())
        Loop certified stable
          gain margin: factors from ... to 1.57 (3.92 dB)
          phase margin: 32.7 degrees
        ...
        """
        if self._closed_loop is None:
            return verdict_text(self.reason, [])
        (low, high), grounds = self.gain, self._closed_loop.grounds
        least = "nearly 0" if 0 < low ** len(self._places) < _NEARLY_ZERO else rounded_up(low)
        lines = [
            f"gain margin: factors from {least} to {rounded_down(high)} "
            f"({20 * np.log10(high):.3g} dB)",
            f"phase margin: {rounded_down(self.phase)} degrees",
            f"delay margin: {rounded_down(self.delay)} {time_unit(grounds.dt)}",
            f"disk margin: {rounded_down(self.disk)}",
            f"sensitivity peak: at most {rounded_up(self.sensitivity)}",
            f"complementary sensitivity peak: at most {rounded_up(self.complementary)}",
        ]
        if self._closed_loop.channels > 1:
            where = " and ".join(_PLACES[self.at])
            lines.append(
                "covers: the same gain, phase or delay in all channels; the disk margin covers "
                f"independent changes at all the plant's {where} at once"
            )
        if self.worst:
            lines.append(f"worst sensitivity found at: {member_text(self.worst)}")
        return verdict_text("", [*lines, *(f"guarantee: {text}" for text in grounds.claims)])

    def plot(self, *, ax: Any = None, title: str | None = None) -> ControlPlot:
        """Draw the sensitivities and the disk margin against frequency, with their uncertainty.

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
        >>> plot = sk.loop_margins(control.tf(25, [1, 10, 10, 10])).plot()
        """
        if self._closed_loop is None:
            raise ValueError(f"There are no margins to draw, as {self.reason}.")
        omega, dt = _frequencies(self._closed_loop), self._closed_loop.grounds.dt
        if title is None:
            factor, phase, delay = map(rounded_down, (self.gain[1], self.phase, self.delay))
            title = (
                f"Guaranteed margins: gain \N{MULTIPLICATION SIGN}{factor},\nphase {phase}°, "
                f"delay {delay} {time_unit(dt)}"
            )
        w, bounds = to_axis(omega, dt), (self.sensitivity, self.complementary, self.disk)
        s, t = np.max(
            [[gains_along(each, w, shift) for shift in (1, 0)] for _, each in self._places], 0
        )
        disk = 1 / np.maximum(gains_along(self._closed_loop, w, 0.5, structured=True), _NEARLY_ZERO)
        return loop_margins_plot(omega, (s, t, disk), bounds, frequency_unit(dt), ax, title)

    def __bool__(self) -> bool:
        return self.certified

    def __repr__(self) -> str:
        if not self.certified:
            return "<LoopMargins: not certified>"
        gain, phase = rounded_down(self.gain[1]), rounded_down(self.phase)
        return (
            f"<LoopMargins: gain {gain}, phase {phase}, sensitivity {rounded_up(self.sensitivity)}>"
        )

    def _repr_html_(self) -> str | None:
        if self._closed_loop is None:
            return None
        return inline_html(
            lambda figure: self.plot(ax=figure.subplots(2, sharex=True)), self.summary(), (4.6, 4.6)
        )


def loop_margins(plant: Any, controller: Any = 1, *, at: Place = "outputs") -> LoopMargins:
    """Return the guaranteed margins of the negative feedback loop of two linear systems.

    Stability is proved first, so an unstable loop has no margins, whatever its Bode plot shows.

    Parameters
    ----------
    plant, controller : source, python-control or SciPy system, matrix or number
        The controller may be an ideal PD or PID. By default `plant` is the whole loop gain.
    at : {"outputs", "inputs", "both"}
        Where to break the loop, at the plant. With one channel the first two are the same.

    Returns
    -------
    LoopMargins

    See Also
    --------
    feedback_margin : For a nonlinear controller, and for the gain from a load to the output.
    robust_margin : How far the ranges of parameters may grow.
    tuning_map : The sensitivity peak of a whole family of controllers.

    Examples
    --------
    >>> s = control.tf("s")
    >>> sk.loop_margins(2 / (10 * s + 1) * sk.delay(2), 1.25 + 0.125 / s)
    <LoopMargins: gain 3.141, phase 61.3..., sensitivity 1.591>
    """
    if at not in _PLACES:
        raise ValueError(f"at must be 'outputs', 'inputs' or 'both', not {at!r}.")
    sides = linear_side(plant, "loop_margins"), linear_side(controller, "loop_margins")
    found = []
    for place in _PLACES[at]:
        open_loop = loop_gain(*sides[:: -1 if place == "inputs" else 1])
        dynamics, reason = complementary_sensitivity(*sides, open_loop)
        if dynamics is None or reason:
            return LoopMargins(False, (1.0, 1.0), 0.0, 0.0, 0.0, np.inf, np.inf, reason, at=at)
        found.append(_margins(open_loop.lft, dynamics.lft))
    return _at_both(*sides, found) if at == "both" else replace(found[0], at=at)


def _margins(open_loop: LFT | None, closed_loop: LFT) -> LoopMargins:
    """Return the margins of a stable loop, given its gain and its complementary sensitivity."""
    sensitivity, complementary, disk, worst = peaks_of(closed_loop)
    exact = _exact_gains(open_loop)
    low, high = exact or (1.0, 1.0)
    limits = crossover_limits(_balanced(closed_loop), (PHASE, DELAY) + (RISE, FALL) * (not exact))
    # The disk holds gains and phases of its own, which matter where eigenvectors are poor.
    reach = (2 + disk) / (2 - disk) if disk < 2 else np.inf
    gain = 1 / max(limits.gain_fall, reach), max(limits.gain_rise, reach)
    if gain[1] < np.inf and not limits.is_rise_sharp:
        warn(
            f"The gain margin is proved as far as {rounded_down(gain[1])}, where the search ends. "
            "No crossing was found there, so the true margin is larger, and may be infinite."
        )
    return LoopMargins(
        certified=True,
        gain=(min(gain[0], low), max(gain[1], high)),
        phase=float(np.degrees(max(limits.phase, 2 * np.arctan(disk / 2)))),
        delay=limits.delay,
        disk=disk,
        sensitivity=sensitivity,
        complementary=complementary,
        reason="",
        _closed_loop=closed_loop,
        worst=worst,
        _places=((open_loop or closed_loop, closed_loop),),
    )


def _at_both(plant: Operand, controller: Operand, each: list[LoopMargins]) -> LoopMargins:
    """Join the margins at the inputs and at the outputs. A factor in both places counts twice."""
    closed_loop = broken_at_both(plant, controller)
    (low, high), worst = each[0].gain, max(each, key=lambda one: one.sensitivity)
    return replace(
        worst,
        gain=(low**0.5, high**0.5),
        phase=each[0].phase / 2,
        delay=each[0].delay / 2,
        disk=disk_margin(closed_loop) if closed_loop.stays_finite else 0.0,
        complementary=max(one.complementary for one in each),
        at="both",
        _closed_loop=closed_loop,
        _places=each[0]._places + each[1]._places,
    )


def _balanced(closed_loop: LFT) -> LFT:
    """Rescale the channels, which changes neither eigenvalues nor what a factor on each does."""
    if closed_loop.channels == 1:
        return closed_loop
    sizes = np.abs(band(closed_loop, closed_loop.grid).center).max(axis=0)
    scale = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
    if np.ptp(scale) == 0:
        return closed_loop
    return algebra.scaled(np.diag(1 / scale), closed_loop, np.diag(scale))


def _exact_gains(open_loop: LFT | None) -> tuple[float, float] | None:
    """Return the gain margins of a rational model, for which 0 and infinity can be proved too."""
    if open_loop is None or open_loop.delta:
        return None
    intervals = certified_gains(Composite(Operand(open_loop, "the loop")), tol=_GAIN_ACCURACY)
    return next(((max(low, 0.0), high) for low, high in intervals if low < 1 < high), None)


def _frequencies(closed_loop: LFT) -> Array:
    """Return frequencies over the band in which the loop does something, with its resonances."""
    dt, w = closed_loop.grounds.dt, closed_loop.grid[1:-1]
    w = w if len(w) else np.ones(1)
    responses = band(closed_loop, closed_loop.grid[[0, -1]]).center, band(closed_loop, w).center
    active = (norms(responses[1][:, None] - responses[0]) > _ACTIVE).all(axis=1)
    omega = from_axis(w[active] if active.any() else w, dt)
    low, high = omega[0] / _SURROUNDINGS, min(omega[-1], _WIDEST * omega[0]) * _SURROUNDINGS
    high = min(high, (1 - 1e-9) * np.pi / dt) if dt else high
    return np.union1d(np.geomspace(low, high, _POINTS), omega[omega < high])
