"""Hard gains from soft ones (Nauta and Pates).

The maximum gain is the soft one if the system is stable, and infinite otherwise. The minimum gain
is the soft one if ``T - alpha I`` has a stable inverse, and 0 otherwise. That verdict cannot change
while alpha stays outside the soft SRG, so one test settles each gap in it.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._common import TINY, Array
from ...dynamics import Dynamics
from ..base import MAX, Answer, Ask, trivial_gains
from ..quadratic_forms import best_of_each


class HardGains:
    def __init__(self, dynamics: Dynamics, soft: Ask) -> None:
        self.dynamics, self.soft = dynamics, soft
        self.is_stable = dynamics.is_stable
        # Open real intervals outside the soft SRG, and whether the inverse is stable on each.
        self.lows, self.highs, self.verdicts = np.empty(0), np.empty(0), np.empty(0, bool)

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        gains, points, filled = self.soft(alphas, sides, accuracy)
        trivial = trivial_gains(sides)
        informative = gains != trivial
        discs, holes = informative & (sides == MAX), informative & (sides != MAX)
        if self.is_stable and discs.any():  # the small-gain theorem settles the two outer gaps
            left, right = (alphas - gains)[discs].max(), (alphas + gains)[discs].min()
            self._record([-np.inf, right], [left, np.inf], [True, True])
        holds = np.full(len(alphas), self.is_stable)
        if holes.any():
            holds[holes] = self._invertible(alphas[holes], gains[holes])
        overruled = np.where(informative & ~holds, gains, np.nan if filled is None else filled)
        return Answer(np.where(holds, gains, trivial), points, overruled)

    def _invertible(self, alphas: Array, radii: Array) -> Array:
        """Say for each soft hole whether the system has a stable inverse about its centre."""
        known = len(self.lows)
        self._record(alphas - radii, alphas + radii, np.zeros(len(alphas), bool))
        order = np.argsort(self.lows)
        apart = self.lows[order[1:]] >= np.maximum.accumulate(self.highs[order])[:-1]
        gap = np.empty(len(order), int)
        gap[order] = np.concatenate([[0], np.cumsum(apart)])

        # A new gap is tested where it is widest on the Riemann sphere, far from any trouble.
        center, scale = self.dynamics.frame
        width = radii / (scale**2 + (alphas - center) ** 2 + TINY)
        judges = best_of_each(gap, np.concatenate([np.full(known, np.inf), width]))
        if len(new := judges[judges >= known]):
            self.verdicts[new] = self.dynamics.lft.have_stable_inverses(alphas[new - known])
        self.verdicts = self.verdicts[judges][gap]
        return self.verdicts[known:]

    def _record(self, lows: ArrayLike, highs: ArrayLike, verdicts: ArrayLike) -> None:
        self.lows, self.highs = np.append(self.lows, lows), np.append(self.highs, highs)
        self.verdicts = np.append(self.verdicts, verdicts)


def center_first(center: Ask, whole: Ask, alphas: Array, sides: Array, accuracy: Array) -> Answer:
    """Spare a costly set the minimum gains that are 0 for its centre, and so for all of it."""
    is_zero, known = sides != MAX, None
    if is_zero.any():
        known = center(alphas[is_zero], sides[is_zero], accuracy[is_zero])
        is_zero[is_zero] = known.gains == 0
    if known is None or not is_zero.any():
        return whole(alphas, sides, accuracy)
    rest = known if is_zero.all() else whole(alphas[~is_zero], sides[~is_zero], accuracy[~is_zero])

    def merged(ours: Array | None, theirs: Array | None) -> Array | None:
        if ours is None or theirs is None:
            return None
        both = np.empty(len(alphas), np.result_type(ours, theirs))
        both[is_zero], both[~is_zero] = ours[known.gains == 0], theirs[: np.sum(~is_zero)]
        return both

    return Answer(*map(merged, known, rest))  # type: ignore[arg-type]
