"""Static nonlinearities with restricted slopes."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._common import Array
from .base import Block


@dataclass(frozen=True, eq=False)
class Nonlinearity(Block):
    """Any one map of a number, through 0, whose slopes lie between -1 and 1.

    It moves energy between frequencies, so its IQC holds only summed over all of them. It is no
    disk at each frequency, and commutes with no filter.
    """

    #: The slopes of the user's map, which this is once shifted and scaled.
    slopes: tuple[float, float]
    odd: bool = False
    #: The map itself, entry by entry, if it is known. It serves simulations alone.
    function: Callable[[Array], Array] | None = None
    shape = (1, 1)
    is_linear = False
    is_declared = True
