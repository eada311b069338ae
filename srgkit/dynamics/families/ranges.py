"""What the ranges of parameters allow: a dead time, and loops that stay well-posed."""

import numpy as np

from ..._common import warn
from .. import algebra
from ..blocks.delay import DeadTime
from ..blocks.parameter import DelayChange, NominalDelay, Parameter
from ..curves.tail import persists
from ..lft import LFT
from ..statespace.realization import Realization
from .family import MAX_PARAMETERS
from .rays import Rays

_ROUNDED = 1e-9  # of a range: what a member this near to its end may owe to round-off


def uncertain_delay(duration: LFT) -> LFT:
    """Return the dead time of this length, or raise ValueError with a clause on why it is none."""
    gains = duration.core.D
    is_constant = duration.shape == (1, 1) and not duration.core.states
    if not is_constant or gains[1:, 1:].any() or {*duration.delta} - {*duration.parameters}:
        raise ValueError(
            "its length must be a parameter, or a sum of multiples of some. Give a product or a "
            "quotient a parameter of its own"
        )
    nominal, slopes = float(gains[0, 0]), gains[0, 1:] * gains[1:, 0]
    spreads = {
        each: float(slopes[[block == each for block in duration.delta]].sum())
        for each in duration.parameters
    }
    total = sum(map(abs, spreads.values()))
    if nominal - total < -_ROUNDED * total:
        raise ValueError(f"it can be negative, down to {nominal - total:g}. Start its range at 0")
    whole = LFT.around(DeadTime(nominal)) if nominal and not total else LFT.constant(np.eye(1))
    for each, spread in spreads.items():
        if spread:
            change = DelayChange(each, spread, nominal * abs(spread) / total, abs(spread) < total)
            late = algebra.series(LFT.around(NominalDelay(change.nominal, change=change)), whole)
            whole = algebra.series(algebra.between_gains(change, -1, 3), late)
    return whole


def ill_posed_member(whole: LFT) -> dict[str, float]:
    """Return parameters at which the loop of the feedthroughs is singular, if some are found."""
    places = [k for k, block in enumerate(whole.delta) if isinstance(block, Parameter)]
    loop = whole.core.D[np.ix_(*whole.ports(places))] if places else np.zeros((1, 1))
    if not persists(loop) or np.abs(np.linalg.eigvals(np.abs(loop))).max() < 1 - _ROUNDED:
        return {}
    static = LFT(Realization.static(np.pad(loop, (1, 0))), tuple(whole.delta[k] for k in places))
    found = Rays(static.family, (True,) * len(places)).from_corners()
    if not (found and found.factor <= 1 + _ROUNDED):
        found = static.tiling.singularity
    if not (found and found.factor <= 1 + _ROUNDED):
        return {}
    return {each.name: each.at(t) for each, t in found.coordinates.items() if t}


def warn_of_many_parameters(whole: LFT) -> None:
    if len(whole.parameters) > MAX_PARAMETERS:
        warn(
            f"There are {len(whole.parameters)} real parameters, and the ranges of at most "
            f"{MAX_PARAMETERS} are split. So each is bounded by scalings, as if it were complex, "
            "which is sound but looser. Fix some, or cover them by sk.unmodelled."
        )
