"""Envelopes of circles centred on the real axis, each given by its two real endpoints."""

from typing import Any, NamedTuple

import numpy as np

from .._common import Array


class Arcs(NamedTuple):
    """Boundary arcs from left to right, each on the circle through `low` and `high`."""

    start: Array
    end: Array
    low: Array
    high: Array

    @property
    def center(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2

    def squared_height(self, x: Array) -> Array:
        """Return Im z squared on the arc above each x, negative where there is none."""
        if not len(self.low):
            return np.full(x.shape, -np.inf)
        active = np.searchsorted(self.end.real[:-1], x)
        return (x - self.low[active]) * (self.high[active] - x)


def crossing(low: Any, high: Any, next_low: Any, next_high: Any) -> Any:
    """Return Re z where a circle meets the next one to its right."""
    step_low, step_high = next_low - low, next_high - high
    return next_low * (step_high / (step_low + step_high)) + high * (
        step_low / (step_low + step_high)
    )


def envelope_of(cuts: Array, holes: bool) -> Array:
    """Keep the cuts that shape the highest hole, or the lowest disc, above some real point."""
    if len(cuts) < 2:
        return cuts
    first, second = cuts.T if holes else cuts.T[::-1]
    order = np.lexsort((-second, first))
    cuts, second = cuts[order], second[order]
    cuts = cuts[np.concatenate([[True], second[1:] > np.maximum.accumulate(second)[:-1]])]

    # Both endpoints now increase. Holes take over from left to right, discs the other way.
    direction = 1 if holes else -1
    for _ in range(3):  # dropping all hidden cuts at once nearly always suffices
        handovers = direction * crossing(*cuts[:-1].T, *cuts[1:].T)
        shows = handovers[1:] > handovers[:-1]
        if shows.all():
            return cuts[::direction]
        cuts = cuts[np.concatenate([[True], shows, [True]])]
    kept: list[tuple[float, float, float]] = []  # the ends of a cut, and where it takes over
    for low, high in cuts.tolist():
        handover = -np.inf
        while kept:
            last_low, last_high, since = kept[-1]
            handover = direction * crossing(last_low, last_high, low, high)
            if handover > since:
                break
            kept.pop()
        kept.append((low, high, handover))
    return np.array(kept[::direction])[:, :2]


def _handovers(envelope: Array) -> Array:
    """Return Re z at which each cut of an envelope hands over to the next."""
    before, after = envelope[:-1], envelope[1:]
    if len(after) and after[0, 0] < before[0, 0]:
        before, after = after, before
    return crossing(*before.T, *after.T)


def cuts_in_range(envelope: Array, left: float, right: float) -> Array:
    """Keep the cuts of an envelope that shape it somewhere from Re z = `left` to `right`."""
    handovers = _handovers(envelope)
    first = np.searchsorted(handovers, left, side="right")
    return envelope[first : max(first, np.searchsorted(handovers, right)) + 1]


def arcs_of(envelope: Array, left: float, right: float) -> Arcs:
    """Return the arcs that make up an envelope from Re z = `left` to `right`."""
    low, high = envelope.T
    if len(envelope) == 0:
        return Arcs(low + 0j, low + 0j, low, high)
    x = np.concatenate([[max(left, low[0])], _handovers(envelope), [min(right, high[-1])]])
    # At a corner, the smaller circle gives the height with less round-off.
    width, corner = high - low, np.arange(1, len(low))
    owner = np.concatenate([[0], corner - (width[:-1] < width[1:]), [len(low) - 1]])
    y = np.sqrt(np.maximum((x - low[owner]) * (high[owner] - x), 0))
    return Arcs(
        np.maximum(x[:-1], low) + 1j * y[:-1], np.minimum(x[1:], high) + 1j * y[1:], low, high
    )


def outside_circle(z: Array, low: Array, high: Array) -> Array:
    """Return the signed distance from a circle, accurately even beside a huge one."""
    power = (z.real - low) * (z.real - high) + z.imag**2
    return power / (np.abs(z - (low + high) / 2) + (high - low) / 2 + 1e-300)
