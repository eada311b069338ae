"""The set of plants that a measured frequency response stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import EPS, Array
from . import algebra
from .base import norms
from .curves.enclosure import Enclosure
from .elements import Ball, Element
from .grounds import Timebase, to_axis
from .interconnection import Interconnection
from .statespace import StateSpace

#: What the set takes for granted, besides the error and the number of unstable poles.
ASSUMPTIONS = (
    "between two samples the response strays from the line through them by at most that error "
    "plus half their distance, above the band its gain does not rise, and below the band it has "
    "settled"
)

_EDGE = 1e-6  # the relative width of the step from the band's ends to what lies beyond
_NYQUIST = 1e8  # a w this high is the end of the discrete-time axis


@dataclass(frozen=True, eq=False)
class MeasuredResponse(Element):
    """A response and, below it, a radius times the identity, both linear between `nodes`.

    They are constant beyond the first and the last node.
    """

    nodes: Array
    values: Array
    discrete: bool
    unstable_poles: int | None = None

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.values.shape[1], self.values.shape[2]

    @property
    def frequencies(self) -> Array:
        return self.nodes

    def response(self, w: Array) -> Array:
        place = np.interp(w, self.nodes, np.arange(len(self.nodes)))
        below = np.minimum(place.astype(int), len(self.nodes) - 2)
        low, high = self.nodes[below], self.nodes[below + 1]
        share = ((np.clip(w, low, high) - low) / (high - low))[..., None, None]
        return (1 - share) * self.values[below] + share * self.values[below + 1]

    def enclose(self, w: Array, precision: float) -> Enclosure:
        values = self.response(w)
        sizes = np.abs(values)
        bend = 4 * EPS * (sizes[..., :-1, :, :] + sizes[..., 1:, :, :])
        low, high = w[..., :-1], w[..., 1:]
        has_kink = np.searchsorted(self.nodes, low, "right") < np.searchsorted(self.nodes, high)
        bend[has_kink] = 2 * np.abs(self.values).max(axis=0)
        return Enclosure(values, bend)

    def realization(self) -> StateSpace:
        raise ValueError(
            "A measured frequency response has no state-space form for this oracle to work on. "
            "Use the default FrequencyOracle."
        )

    def explain_doubt(self, w: float) -> str:
        if w > self.nodes[-2]:
            return "The band ends before the loop gain has fallen: measure to higher frequencies."
        if w < self.nodes[1]:
            return (
                "The band starts before the response has settled: measure to lower frequencies, "
                "or take an integrator out of the data and put it back as a model."
            )
        return (
            "The samples are too coarse there, near the critical point, or their error too large: "
            "measure more finely."
        )


def plants_measured(
    omega: Array, responses: Array, errors: Array, dt: Timebase, unstable_poles: int | None
) -> Interconnection:
    """Return the set of plants within `errors` of `responses`, which come by rising `omega`."""
    nodes, (p, m) = to_axis(omega, dt), responses.shape[1:]
    if dt:  # round-off can take the Nyquist frequency past infinity
        nodes = np.minimum(np.abs(nodes), _NYQUIST)
    strays = norms(np.diff(responses, axis=0)) * (0.5 + (_warp(nodes) if dt else 0))
    radii = errors + np.maximum(np.append(0, strays), np.append(strays, 0))

    # What is left to settle below the band shows in its imaginary part, or in its slope.
    octave = min(int(np.searchsorted(omega, 2 * omega[0])), len(omega) - 1)
    slope = 0.0
    if omega[0] > 0 and octave:
        slope = norms(responses[octave] - responses[0]) / np.log(omega[octave] / omega[0])
    first = responses[0].real, radii[0] + norms(responses[0].imag) + slope
    last = 0 * responses[-1], radii[-1] + norms(responses[-1])
    if nodes[-1] == _NYQUIST and dt:
        last = responses[-1].real, radii[-1] + norms(responses[-1].imag)

    nodes[0] = nodes[0] or _EDGE * (nodes[1] if len(nodes) > 1 else 1)
    nodes = np.concatenate([nodes[:1] * (1 - _EDGE), nodes, nodes[-1:] * (1 + _EDGE)])
    responses = np.concatenate([first[0][None], responses, last[0][None]])
    radii = np.concatenate([[first[1]], radii, [last[1]]])
    values = np.concatenate([responses, radii[:, None, None] * np.eye(m)], axis=1)
    element = MeasuredResponse(nodes, values, bool(dt), unstable_poles)
    spread = [Interconnection.constant(np.eye(p)), Interconnection.around(Ball((p, m)))]
    return algebra.series(algebra.grid([spread]), Interconnection.around(element))


def _warp(nodes: Array) -> Array:
    """Return how far a line in w falls behind one in ``arctan(w)``, as a share of each step."""
    low, high = nodes[:-1], nodes[1:]
    width = np.maximum(high - low, EPS * high)
    turn = np.arctan(width / (1 + low * high))
    worst = np.clip(np.sqrt(np.maximum(width / turn - 1, 0)), low, high)
    return np.arctan((worst - low) / (1 + low * worst)) / turn - (worst - low) / width
