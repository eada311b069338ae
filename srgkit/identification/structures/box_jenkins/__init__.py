"""Identification of a plant whose outputs carry stationary noise of unknown colour."""

from .description import nominal_plant, set_of_plants
from .record import Identified, identify
from .rivalry import advantage, plainly_suffices

__all__ = [
    "Identified",
    "advantage",
    "identify",
    "nominal_plant",
    "plainly_suffices",
    "set_of_plants",
]
