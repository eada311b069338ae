"""Unmodelled dynamics of bounded gain."""

from dataclasses import KW_ONLY, dataclass, field
from uuid import UUID, uuid4

from ..statespace.realization import Realization
from .base import Block


@dataclass(frozen=True)
class NormBounded(Block):
    """Any one matrix, or stable linear system, of this shape whose H-infinity norm is at most 1.

    Its inputs z and outputs w obey the IQC ``multiplier (|z|^2 - |w|^2) >= 0`` at each frequency,
    for any multiplier from 0 (Megretski and Rantzer, 1997).
    """

    shape: tuple[int, int]
    #: Which unknown it is. Copies keep it, also through a pickle.
    identity: UUID = field(default_factory=uuid4, repr=False)
    is_ball = True


@dataclass(frozen=True)
class Unmodelled(NormBounded):
    """One with a name, and a weight on its gain."""

    _: KW_ONLY
    name: str
    #: The one channel that filters each of its outputs. It is part of the core, too.
    weight: Realization = field(compare=False, repr=False)
    is_declared = True

    @property
    def commutes(self) -> bool:  # type: ignore[override]
        return self.shape == (1, 1)
