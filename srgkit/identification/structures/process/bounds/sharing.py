"""Unstable poles and integrators that several entries of a plant have in common.

Fitted apart, each entry brings a copy of such a pole, and no controller reaches the spare copies.
A plant has the pole once, and its residues are then a column times a row (Gilbert, 1963).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....._common import Array
from ..search.criteria import SETTLES
from .members import MARGIN, Members, real_poles

#: An output and an input.
Place = tuple[int, int]

_NEAR = 0.5  # of its rate: a member's pole that lies further from the best fit's is another


class _Mode(NamedTuple):
    """One entry's view of a pole."""

    pole: float
    residues: Array
    leaks: Array
    rest: Members


class SharedPole(NamedTuple):
    """A pole, with the residues that the members of each entry give it."""

    modes: dict[Place, _Mode]

    @property
    def poles(self) -> dict[Place, float]:
        return {place: mode.pole for place, mode in self.modes.items()}

    @property
    def leaks(self) -> Array:
        """The values of ``1 - z`` that the entry which knows it best allows."""
        return min((mode.leaks for mode in self.modes.values()), key=np.ptp)

    @property
    def _pivot(self) -> Place:
        def doubt(place: Place) -> float:
            residues = self.modes[place].residues
            return float(np.ptp(residues) / (abs(residues[0]) + 1e-300))

        return min(self.modes, key=doubt)

    def _ends(self, place: Place) -> Array:
        residues = self.modes[place].residues if place in self.modes else np.zeros(1)
        return np.array([residues.min(), residues.max()])

    def column(self, outputs: int) -> tuple[Array, Array]:
        """Return the middle and the radius of the residues from the pivot's input."""
        return _middle_and_radius([self._ends((i, self._pivot[1])) for i in range(outputs)])

    def row(self, inputs: int) -> tuple[Array, Array]:
        """Return the same for each input's effect on the mode, beside that input's."""
        i, pivot = self._pivot
        ratios = [np.outer(self._ends((i, j)), 1 / self._ends((i, pivot))) for j in range(inputs)]
        ratios[pivot] = np.ones((1, 1))
        return _middle_and_radius(ratios)

    @property
    def has_rank_one(self) -> bool:
        """Whether the pivot's residue is not 0, and a column times a row can give all others."""
        if self._ends(self._pivot).prod() <= 0:
            return False
        p, m = np.max(list(self.modes), axis=0) + 1
        (column, column_radius), (row, row_radius) = self.column(p), self.row(m)
        middle, radius = _middle_and_radius([self._ends(place) for place in np.ndindex(p, m)])
        reach = np.outer(np.abs(column) + column_radius, np.abs(row) + row_radius)
        reach -= np.abs(np.outer(column, row))
        return bool(
            (np.abs(np.outer(column, row).ravel() - middle) <= reach.ravel() + radius).all()
        )


def _middle_and_radius(ranges: list[Array]) -> tuple[Array, Array]:
    low, high = np.array([(each.min(), each.max()) for each in ranges]).T
    return (low + high) / 2, MARGIN * (high - low) / 2


def shared_poles(
    members: dict[Place, Members], duration: float
) -> tuple[list[SharedPole], dict[Place, Members]]:
    """Return the poles that entries share, at most one each, and what is left of the entries."""
    modes = {}
    for place, entry in members.items():
        pole = max(real_poles(entry.models[0].shape), default=-np.inf)
        if pole * duration > -SETTLES and entry.may_be_unstable:
            rest, residues, leaks = entry.without_mode(
                pole, max(_NEAR * pole, 2 * SETTLES / duration)
            )
            modes[place] = _Mode(pole, residues, leaks, rest)
    shared = []
    while modes:
        first = min(modes.values(), key=lambda mode: np.ptp(mode.leaks))
        alike = {place: modes.pop(place) for place in list(modes) if _agree(first, modes[place])}
        shared += [pole for pole in _of_rank_one(alike) if len(pole.modes) > 1]
    rests = {place: mode.rest for pole in shared for place, mode in pole.modes.items()}
    return shared, members | rests


def _agree(first: _Mode, second: _Mode) -> bool:
    """Say whether the ranges of two poles are no further apart than they are wide."""
    gap = max(first.leaks.min() - second.leaks.max(), second.leaks.min() - first.leaks.max())
    return bool(gap <= (np.ptp(first.leaks) + np.ptp(second.leaks)) / 2)


def _of_rank_one(modes: dict[Place, _Mode]) -> Iterator[SharedPole]:
    """Yield one pole if that can be, and else one for each output or each input."""
    if (whole := SharedPole(modes)).has_rank_one:
        yield whole
        return
    axis = min((0, 1), key=lambda axis: len({place[axis] for place in modes}))
    for index in {place[axis] for place in modes}:
        part = SharedPole({place: mode for place, mode in modes.items() if place[axis] == index})
        if part.has_rank_one:
            yield part
