"""A response cut into panels, in the units that the search works in."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._common import Array
from ...dynamics import LFT
from ...dynamics.curves.members import step_sizes, travel
from ...dynamics.curves.modal import ModalForm
from ...dynamics.statespace.realization import frequencies_between
from .samples import KnownSamples, Samples, samples_of_set

_COARSEST_BEND = 0.02  # beyond this, the first grid would rule out too few panels
_MAX_FIRST_PANELS = 60_000
_MAX_GRID_PASSES = 8
_MAX_PARTS = 32  # into which one pass splits a panel


class Panels(NamedTuple):
    """Rows of k panels with their k + 1 samples. `samples` numbers those row after row."""

    w: Array
    samples: Samples
    #: Bounds in norm on the distance from the chord, and on the chord's length.
    remainder: Array
    step: Array


class Response(Protocol):
    """A response, or a set of them, of size about 1."""

    grid: Array
    #: The numbers that go into one sample.
    cost: int
    #: Whether the last panel is to be left whole.
    ends_open: bool

    def remainder(self, w: Array) -> Array: ...

    def panels(self, w: Array) -> Panels: ...

    def is_at_floor(self, low: Array, high: Array) -> Array:
        """Say of which panels a remainder that no longer falls is round-off."""


class ModalResponse:
    """``(G - center I) / scale`` for a sum of first-order terms."""

    ends_open = False

    def __init__(self, modes: ModalForm, grid: Array, center: float, scale: float) -> None:
        self.modes, self.grid, self.cost = modes, grid, modes.residues.size
        self.offset, self.scale = center * np.eye(len(modes.direct)), scale

    def remainder(self, w: Array) -> Array:
        return self.modes.remainder(w[..., :-1], w[..., 1:]) / self.scale

    def panels(self, w: Array) -> Panels:
        responses = (self.modes.response(w) - self.offset) / self.scale
        step = step_sizes(np.diff(responses, axis=-3))
        return Panels(
            w, KnownSamples(responses.reshape(-1, *self.offset.shape)), self.remainder(w), step
        )

    def is_at_floor(self, low: Array, high: Array) -> Array:
        return np.zeros(low.shape, bool)


class EnclosedResponse:
    """``(G - center I) / scale`` for each G of an interconnection."""

    def __init__(self, dynamics: LFT, center: float, scale: float) -> None:
        self.dynamics, self.center, self.scale = dynamics, center, scale
        self.grid, self.is_at_floor = dynamics.grid, dynamics.curve.is_fine
        self.ends_open = dynamics.curve.ends_open
        self.cost = 16 * (dynamics.core.states + 1) * dynamics.core.D.size

    def remainder(self, w: Array) -> Array:
        dynamics = self.dynamics
        return (
            travel(dynamics.curve.enclose(w), dynamics.shape, dynamics.blocks).remainder
            / self.scale
        )

    def panels(self, w: Array) -> Panels:
        (m, _), blocks = self.dynamics.shape, self.dynamics.blocks
        maps = self.dynamics.curve.enclose(w)
        remainder, step = travel(maps, (m, m), blocks)
        responses = maps.values.reshape(-1, *maps.values.shape[-2:])
        responses[:, :m, :m] -= self.center * np.eye(m)
        responses[:, :m] /= self.scale
        samples = samples_of_set(responses, m, blocks) if blocks else KnownSamples(responses)
        return Panels(w, samples, remainder / self.scale, step / self.scale)


def first_grid(response: Response, accuracy: float, affordable_panels: int) -> Array:
    """Return a grid whose remainders are about equal, and `accuracy` if that is affordable."""
    w = response.grid
    for _ in range(_MAX_GRID_PASSES):
        remainder = np.minimum(response.remainder(w), 1e6)
        remainder[-1] *= not response.ends_open
        # A remainder falls with the square of a panel's width.
        affordable = (np.sqrt(remainder).sum() / affordable_panels) ** 2
        target = min(max(accuracy / 2, affordable), _COARSEST_BEND)
        counts = np.clip(np.ceil(np.sqrt(remainder / target)), 1, _MAX_PARTS).astype(int)
        if remainder.max() <= 1.5 * target or counts.sum() > max(_MAX_FIRST_PANELS, len(w)):
            break
        owner = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        w = np.append(frequencies_between(w[owner], w[owner + 1], rank / counts[owner]), w[-1])
        if counts.max() <= 3:  # the panels were narrow enough for that law to hold
            break
    return w
