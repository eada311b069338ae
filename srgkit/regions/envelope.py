"""Envelopes of circles centred on the real axis, each given by its two real endpoints.

Lifted to ``(Re z, |z|^2)`` the circles are lines, so an envelope is the dual of a convex hull, and
one scan finds both.
"""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._common import TINY, Array

_SWEEPS = 3  # that drop all dents at once nearly always suffice
_FEW_DENTS = 0.02  # of the items: a stack is then quicker than more sweeps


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

    def facing(self, z: Array) -> tuple[Array, Array]:
        """Return the pairs of a point and an arc onto which it projects, as two lists of indices.

        Such a point lies between the rays from the arc's centre to its ends.
        """
        ends, center = np.array([self.start, self.end]), self.center
        normals = np.array([ends.imag, center - ends.real, -center * ends.imag])
        normals[:, 1] *= -1
        normals[1, :, self.start.imag + self.end.imag == 0] = 1  # a half circle faces all
        points = np.array([z.real, z.imag, np.ones(len(z))]).T
        is_between = (points @ normals[:, 0] > 0) & (points @ normals[:, 1] > 0)
        return np.divmod(np.flatnonzero(is_between), len(center))


def crossing(low: Any, high: Any, next_low: Any, next_high: Any) -> Any:
    """Return Re z where a circle meets the next one to its right."""
    step_low, step_high = next_low - low, next_high - high
    total = step_low + step_high
    return next_low * (step_high / total) + high * (step_low / total)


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
    return cuts[monotone_chain(cuts[:, 0], cuts[:, 1], crossing, direction)[0][::direction]]


def monotone_chain(a: Array, b: Array, joint: Callable[..., Any], sign: int) -> tuple[Array, Array]:
    """Return the indices of the sorted items ``(a, b)`` that form a convex chain, and its joints.

    `joint` maps two items to a number, which times `sign` must rise along the chain. This is the
    scan of (Andrew, 1979), after sweeps that drop many dents at once.
    """
    index = np.arange(len(a))
    for sweep in count(1):
        joints = sign * joint(a[:-1], b[:-1], a[1:], b[1:])
        convex = joints[1:] > joints[:-1]
        dents = len(convex) - np.count_nonzero(convex)
        if not dents:
            return index, sign * joints
        kept = np.concatenate([[True], convex, [True]])
        index, a, b = index[kept], a[kept], b[kept]
        if sweep >= _SWEEPS and dents < _FEW_DENTS * len(index):
            break
    stack: list[tuple[int, float, float, float]] = []  # an item, and its joint with the one before
    for k, this_a, this_b in zip(index.tolist(), a.tolist(), b.tolist(), strict=True):
        after = -np.inf
        while stack:
            _, last_a, last_b, before = stack[-1]
            after = sign * joint(last_a, last_b, this_a, this_b)
            if len(stack) == 1 or after > before:
                break
            stack.pop()
        stack.append((k, this_a, this_b, after))
    return np.array([row[0] for row in stack]), sign * np.array([row[3] for row in stack[1:]])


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
    start, end = np.maximum(x[:-1], low) + 1j * y[:-1], np.minimum(x[1:], high) + 1j * y[1:]
    return Arcs(start, end, low, high)


def outside_circle(z: Array, low: Array, high: Array) -> Array:
    """Return the signed distance from a circle, accurately even beside a huge one."""
    power = (z.real - low) * (z.real - high) + z.imag**2
    return power / (np.abs(z - (low + high) / 2) + (high - low) / 2 + TINY)
