"""A measured frequency response, interpolated between its samples."""

from dataclasses import dataclass

import numpy as np

from ..._common import EPS, Array
from ..curves.enclosure import Enclosure
from ..statespace.realization import Realization
from .base import KnownBlock

EDGE = 1e-6  # the relative width of the step from the band's ends to what lies beyond


@dataclass(frozen=True, eq=False)
class MeasuredResponse(KnownBlock):
    """A response and, below it, a radius times the identity, both linear between `nodes`.

    They are constant beyond the first and the last node.
    """

    nodes: Array
    values: Array
    #: The frequencies w between which it was measured.
    band: tuple[float, float]
    discrete: bool
    unstable_poles: int | None = None
    caveat: str = ""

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

    def at(self, points: Array) -> Array:
        s = (points - 1) / (points + 1) if self.discrete else points
        w = np.abs(s.imag)
        if ((np.abs(s.real) > EDGE * w) | (w < self.band[0]) | (w > self.band[1])).any():
            place = "exp(1j * omega * dt)" if self.discrete else "1j * omega"
            raise ValueError(
                f"A measured response is known only at {place}, for omega in its band."
            )
        return np.where((s.imag < 0)[:, None, None], self.response(w).conj(), self.response(w))

    def enclose(self, w: Array, precision: float) -> Enclosure:
        values = self.response(w)
        sizes = np.abs(values)
        remainder = 4 * EPS * (sizes[..., :-1, :, :] + sizes[..., 1:, :, :])
        low, high = w[..., :-1], w[..., 1:]
        has_kink = np.searchsorted(self.nodes, low, "right") < np.searchsorted(self.nodes, high)
        remainder[has_kink] = 2 * np.abs(self.values).max(axis=0)
        return Enclosure(values, remainder)

    def realization(self) -> Realization:
        raise ValueError(
            "A measured frequency response has no state-space form for this oracle to work on. "
            "Use the default FrequencyOracle."
        )

    def explain_doubt(self, w: float) -> str:
        if w > self.band[1] * (1 - EDGE):
            return "The band ends before the loop gain has fallen: measure to higher frequencies."
        if w < self.nodes[1]:
            return "The band starts before the response has settled: measure to lower frequencies."
        return (
            "The samples are too coarse there, near the critical point, or their error too large: "
            "measure more finely."
        )
