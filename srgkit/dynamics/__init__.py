"""What a source tells an oracle: a description of its dynamics, with the grounds it rests on."""

from ..grounds import Grounds
from .lft import LFT, Band, Dynamics, band, corner_bands, is_linear, with_grounds
from .lti_model import LTIModel
from .matrices import Matrices
from .model_set import ModelSet

__all__ = [
    "LFT",
    "Band",
    "Dynamics",
    "Grounds",
    "LTIModel",
    "Matrices",
    "ModelSet",
    "band",
    "corner_bands",
    "is_linear",
    "with_grounds",
]
