"""The results of `feedback_margin`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from control import ControlPlot

from ..._common import Summarised, rounded_up
from ...plotting import inline_html
from ...regions import SRG
from ..views.margin_plot import margin_plot

_LINE = 88  # characters, which fit a notebook's cell
#: Of the two regions, where the controller is moved to the plant's side.
SHIFTED_LABELS = ("inverse plant plus controller", "critical point")


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackMargin(Summarised):
    """The result of `feedback_margin`. It is true if the loop is certified.

    Attributes
    ----------
    certified : bool
        Whether the loop is proved stable. If not, `reason` says whether it is known to be unstable.
    distance : float
        A lower bound on the distance between the two regions, or 0 if they cannot certify. It has
        the units of the controller, and is no distance from the point -1: see `loop_margins`.
    gain_bound : float
        ``1 / distance``, a bound on the incremental gain from r to y in ``y = P(r - C y)``. So r is
        a load at the plant's input, and no setpoint: for that, see `LoopMargins.complementary`.
    closest_points : (complex, complex) or None
        The nearest points of `inverse_plant` and `negated_controller`.
    inverse_plant, negated_controller : SRG
        The regions compared. A dynamic linear controller is moved into the first, which leaves
        the SRG of ``P^-1 + C`` and the point 0.
    reason : str
        Why the loop is not certified, and what would help. Empty if it is.
    labels : (str, str)
        What the two regions are.
    incremental : bool
        Whether the loop is certified with a bound that compares any two solutions. If it is
        certified without, the bound compares a solution with rest, and the two regions are those of
        the proof: the multiplied loop, at sampled frequencies, and minus the multiplied maps.

    Examples
    --------
    >>> print(sk.feedback_margin(control.tf(1, [1, 1]), control.tf(1, [1, 0])).summary())
    Loop certified stable
      distance: 1
      gain from a load at the plant's input to its output: at most 1.001
      guarantee: deterministic, for the given model
    """

    certified: bool
    distance: float
    gain_bound: float
    closest_points: tuple[complex, complex] | None
    inverse_plant: SRG
    negated_controller: SRG
    reason: str
    _assumptions: tuple[str, ...]
    labels: tuple[str, str] = ("inverse plant", "minus controller")
    #: Whether the overlap of the regions is the reason, which the picture then needs no words for.
    _shows_reason: bool = False
    _is_from_rest: bool = False

    @property
    def incremental(self) -> bool:
        """Whether the loop is certified with a bound that compares any two solutions."""
        return self.certified and not self._is_from_rest

    def summary(self) -> str:
        """Return the verdict, the bound and what they rest on.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.feedback_margin(control.tf(1, [1, -2]), 1).summary())
        Loop not certified: the closed loop has an unstable pole at s = 1. Retune the
          controller.
        """
        lines = [
            f"distance: {self.distance:.4g}",
            "gain from a load at the plant's input to its output: "
            f"at most {rounded_up(self.gain_bound)}",
            *self._assumptions,
        ]
        return verdict_text(self.reason, lines)

    def plot(self, **options: Any) -> ControlPlot:
        """Draw both regions, with the gap between them or the place where they meet.

        Parameters
        ----------
        **options
            As for `srg_plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plot = sk.feedback_margin(control.tf(2, [10, 1]), sk.SRG.sector(0, 1)).plot()
        """
        verdict = "Not certified"
        if self.certified:
            kind = "gain" if self.incremental else "gain from rest"
            verdict = f"Certified: {kind} at most {rounded_up(self.gain_bound)}"
        return margin_plot(
            [self.inverse_plant, self.negated_controller],
            np.array(self.closest_points or [], complex),
            self.distance * self.incremental,
            "" if self._shows_reason else self.reason,
            {"label": list(self.labels), "title": verdict, **options},
        )

    def __bool__(self) -> bool:
        return self.certified

    def __repr__(self) -> str:
        if self.certified:
            return f"<FeedbackMargin: certified, gain at most {rounded_up(self.gain_bound)}>"
        return "<FeedbackMargin: not certified>"

    def _repr_html_(self) -> str:
        return inline_html(lambda figure: self.plot(ax=figure.subplots()), self.summary())


class MarginList(Summarised, list[FeedbackMargin]):
    """The margins of several plants. Unlike a plain list, it is true only if all are certified."""

    @property
    def certified(self) -> bool:
        return len(self) > 0 and all(self)

    @property
    def gain_bound(self) -> float:
        return max(margin.gain_bound for margin in self)

    @property
    def incremental(self) -> bool:
        return self.certified and all(margin.incremental for margin in self)

    def summary(self) -> str:
        each = (f"Plant {index}: {margin.summary()}" for index, margin in enumerate(self))
        return "\n".join([self._verdict(), *each])

    def _verdict(self) -> str:
        if self.certified:
            return f"All {len(self)} loops certified, gain at most {rounded_up(self.gain_bound)}"
        failed = [index for index, margin in enumerate(self) if not margin]
        return f"Not certified: {len(failed)} of {len(self)} loops, for the plants {failed}"

    def __repr__(self) -> str:
        return f"<MarginList: {self._verdict()}>"

    def __bool__(self) -> bool:
        return self.certified


def verdict_text(reason: str, lines: Iterable[str]) -> str:
    """Return a verdict as text: the reason if there is one, and otherwise the lines."""
    if reason:
        return wrapped(f"Loop not certified: {reason}.", "", "  ")
    return "\n".join(["Loop certified stable", *(wrapped(line, "  ", "    ") for line in lines)])


def wrapped(text: str, first: str, later: str) -> str:
    return fill(
        text,
        _LINE,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )
