"""What a source tells an oracle: a description of its dynamics, with the grounds it rests on."""

from .base import Band, Dynamics, band, with_grounds
from .grounds import Grounds
from .interconnection import Interconnection
from .matrices import Matrices
from .model_set import ModelSet
from .realization import Realization

__all__ = [
    "Band",
    "Dynamics",
    "Grounds",
    "Interconnection",
    "Matrices",
    "ModelSet",
    "Realization",
    "band",
    "with_grounds",
]
