"""Unmodelled dynamics of bounded gain."""

from dataclasses import dataclass, field
from uuid import UUID, uuid4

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
