"""What the forms of a state-space model have in common."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._common import Array
from .enclosure import Enclosure

_SAFETY = 4  # on first-order estimates of round-off


class Form(ABC):
    """A model without poles on the stability boundary, in a form whose response can be enclosed."""

    #: A coarse grid that includes every resonance.
    frequencies: Array
    #: For each of those, an estimate of the round-off in each entry of the response.
    errors: Array

    @abstractmethod
    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w, along two new last axes."""

    @abstractmethod
    def _enclose(self, w: Array) -> Enclosure:
        """Return the response over rows of frequencies, without room for round-off."""

    def enclose(self, w: Array) -> Enclosure:
        """Return the response over rows of frequencies."""
        values, remainder = self._enclose(w)
        panel = np.searchsorted(self.frequencies[1:-1], w[..., :-1], "right")
        return Enclosure(values, remainder + self.roundoff[panel])

    @cached_property
    def roundoff(self) -> Array:
        """What each entry must allow for, between each two of the `frequencies`."""
        return _SAFETY * np.maximum(self.errors[:-1], self.errors[1:])

    @cached_property
    def survey(self) -> Array:
        """The response at the `frequencies`."""
        return self.response(self.frequencies)
