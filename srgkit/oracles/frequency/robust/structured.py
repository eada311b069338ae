"""The peak of the structured singular value, for one complex factor in each channel.

Each cell has scales of its own, and the largest gain that they leave is a bound on it.
"""

from __future__ import annotations

import numpy as np

from ...._common import TINY, Array, norms
from ....dynamics import LFT
from ....dynamics.curves.members import frobenius
from ....dynamics.curves.refinement import Cells
from ....dynamics.curves.scalings import least_scales
from ....dynamics.families.family import Patches
from ...base import MAX, Queries
from ...quadratic_forms import signed_gain
from .parametric import CellGains, Search

_LEADERS = 4  # vertices of each round, which get scales of their own
_ROOMY = 0.9  # of the peak so far: scales that bring a cell below this are good enough


def structured_peak(lft: LFT, shift: float, accuracy: float) -> float:
    """Bound the structured singular value of ``G - shift I``, to a relative `accuracy`.

    It holds at all frequencies and for all members, which must stay finite.
    """
    queries = Queries(np.zeros(1), np.array([MAX]), np.array([accuracy]))
    return float(_ScaledGains(lft, shift, 1.0).search(queries).proved[0])


class _ScaledGains(CellGains):
    accuracy = 0.0

    def settle(self, search: Search, cells: Cells, patches: Patches, cell: Array) -> Cells:
        self.accuracy = self.accuracy or float(search.queries.accuracy[0])
        peak = max(float(search.attained[0]), 0.0)
        scaled = self._scaled(patches, self._scales(patches.vertices.mean(axis=1), peak))
        remainder, step = frobenius(scaled.remainder)[cell], frobenius(scaled.step)[cell]
        # A vertex has a lower gain under scales of its own, so only those count as attained.
        aside = Search(search.queries, len(cells.low), patches.vertices.shape[2:])
        values = self.values(aside, cells, scaled, cell, remainder.sum(axis=1))
        gains = signed_gain(values, np.zeros(1), np.ones(1))
        gains[~patches.is_proved[cell]] = 0
        pair, vertex = np.divmod(np.argsort(-gains, axis=None)[:_LEADERS], gains.shape[1])
        leaders = Patches(*(part[cell[pair]] for part in patches))
        leaders = leaders._replace(vertices=leaders.vertices[np.arange(len(pair)), vertex, None])
        leaders = self._scaled(leaders, self._scales(leaders.vertices[:, 0], peak, 0.0))
        self.values(search, cells.take(pair), leaders, np.arange(len(pair)), 0.0 * pair)

        search.queries.accuracy[0] = self.accuracy * search.attained[0]
        bound = np.where(patches.is_proved[cell], gains.max(axis=1) + remainder.sum(axis=1), np.inf)
        # What the scales lose across a cell grows with its steps.
        blame = patches.blame(remainder + step**2 / norms(scaled.size)[cell, None].clip(TINY), cell)
        excused = np.where(patches.is_final[cell] & patches.is_proved[cell], remainder[:, 0], 0)
        return search.left_open(
            cells._replace(blame=blame, bound=np.fmin(bound, cells.bound)), excused
        )

    def _scales(self, maps: Array, peak: float, room: float = _ROOMY) -> Array:
        """Return scales for the channels, with the balls weighed against a gain of `peak`."""
        m, level = self.channels, peak or 1.0
        maps = maps / np.where(np.arange(maps.shape[1]) < m, level, 1)[:, None]
        return least_scales(maps, ((1, 1),) * m + self.family.balls, room * bool(peak))[:, :m]

    def _scaled(self, patches: Patches, scales: Array) -> Patches:
        m, vertices = self.channels, patches.vertices.copy()
        vertices[..., :m, :] *= scales[:, None, :, None]
        vertices[..., :m] /= scales[:, None, None]
        ratios = scales[:, :, None] / scales[:, None]
        return patches._replace(
            vertices=vertices,
            remainder=patches.remainder * ratios[:, None],
            step=patches.step * ratios[:, None],
            size=patches.size * ratios,
        )
