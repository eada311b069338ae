"""The response of one mode ``1 / (s - pole)`` to a held input, at any times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...._common import Array

#: A mode that grows by more e-foldings over a run is simulated backwards from its end.
GROWTH = 8.0
_BUSY = 20  # moves


class Staircase(NamedTuple):
    """An input that holds each level from its time to the next. The first and last are ends."""

    times: Array
    levels: Array

    @classmethod
    def of(cls, times: Array, u: Array, before: float, early: float = 0.0) -> Staircase:
        """Return the moves of `u` from its level `before` the first time, made so much `early`."""
        moves = np.flatnonzero(np.diff(u, prepend=before))
        nodes = np.r_[times[0] - early - 1, times[moves] - early, times[-1] + 1]
        return cls(nodes, np.r_[0, u[moves] - before, u[-1] - before])

    @property
    def is_busy(self) -> bool:
        """Whether it moves so often that it surely did before the log began."""
        return len(self.times) > _BUSY

    def grows(self, pole: complex) -> bool:
        """Say whether the mode is simulated backwards."""
        return bool(pole.real * (self.times[-1] - self.times[0]) > GROWTH)

    def place(self, times: Array) -> Array:
        """Return the index of the level that holds at each time."""
        return np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)

    def response(self, pole: complex, times: Array, place: Array) -> Array:
        """Return the mode's response from rest, or if it `grows`, the one that ends at rest."""
        steps, levels = np.diff(self.times), self.levels[:-1]
        if self.grows(pole):
            rises = np.expm1(-pole * steps[::-1])
            states = _recursion(rises, rises * levels[::-1] / pole, -levels[-1] / pole)[-2::-1]
            elapsed = times - self.times[1:][place]
        else:
            rises = np.expm1(pole * steps)
            states = _recursion(rises, rises * levels / pole, 0.0)[:-1]
            elapsed = np.maximum(times - self.times[place], 0)
        return states[place] + (states + levels / pole)[place] * np.expm1(pole * elapsed)


def _recursion(rises: Array, drive: Array, first: complex) -> Array:
    """Return ``x[k + 1] = (1 + rises[k]) x[k] + drive[k]``, as a bidiagonal system."""
    bands = np.zeros((2, len(rises) + 1), rises.dtype, order="F")
    bands[1, :-1] = -1 - rises
    solve = get_lapack_funcs("tbtrs", (bands,))
    return np.asarray(solve(bands, np.append(first, drive), "L", diag="U")[0])
