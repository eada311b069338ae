"""One known state-space model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._common import EPS, Array
from ..grounds import Grounds
from .base import Dynamics, frame_of
from .curves.modal import ModalForm
from .statespace.features import corner_gains, scale_of_features
from .statespace.realization import Realization, are_stable, survey_frequencies, to_half_plane
from .statespace.reduction import connected_states, without_hidden_modes
from .statespace.rounding import Rounding
from .statespace.spectrum import Spectrum

_MAX_DEFECTIVE_STATES = 600  # level sets take minutes beyond this
_MAX_TIDIED_STATES = 60  # beyond this, looking for hidden stable modes costs more than it saves
_MAX_CANCELLATION = 1e4  # between the terms of a modal form, which are bounded one by one
_MAX_MODAL_ROUNDOFF = 1e-5  # of the radius: a hundredth of the default tolerance


@dataclass(frozen=True, eq=False, repr=False)
class LTIModel(Dynamics):
    """A balanced model whose unstable part is minimal. Build one with `prepare`."""

    system: Realization
    spectrum: Spectrum
    #: The relative error of the entries: round-off for a model, more for one fitted to data.
    precision: float = EPS
    #: Whether the source had an unstable mode that does not show in its response.
    hides_instability: bool = False
    #: The same response as the source stated it, if that is what an LMI should see.
    stated: Realization | None = None
    #: The model before an unstable mode was removed as hidden. In finite time, even a trace counts.
    unreduced: Realization | None = None
    grounds: Grounds = field(default_factory=Grounds)
    #: The poles that the source cannot tell from marginal ones.
    rounding: Rounding = field(default_factory=Rounding)

    @classmethod
    def prepare(
        cls, system: Realization, precision: float = EPS, rounding: Rounding | None = None
    ) -> LTIModel:
        """Balance `system`, of any shape, and remove the hidden modes that are not stable.

        `rounding` names poles that the source cannot tell from the stability boundary.
        """
        A, B, C, _, discrete = system
        used = connected_states(system)
        hidden = not used.all() and not are_stable(A[np.ix_(~used, ~used)], discrete)
        if not used.all():
            system = system._replace(A=A[np.ix_(used, used)], B=B[used], C=C[:, used])
        system = system.balanced()
        rounding = rounding or Rounding()
        spectrum = _spectrum(system, precision, rounding)
        model = cls(system, spectrum, precision, hidden, rounding=rounding)
        if reduced := model._without(spectrum.not_stable):
            model = replace(reduced, hides_instability=True, unreduced=system)
        # Hidden stable modes change neither SRG, and go only if they spoil the modal form.
        small = 0 < model.system.states <= _MAX_TIDIED_STATES and precision == EPS
        if small and not model.is_marginal and model.modes is None:
            tidy = model._without(~model.spectrum.not_stable)
            if tidy and tidy.spectrum.not_stable.sum() == model.spectrum.not_stable.sum():
                model = tidy
        return model

    def _without(self, candidates: Array) -> LTIModel | None:
        """Remove the hidden ones among the candidate poles, or return None if there are none."""
        system = without_hidden_modes(self.system, self.spectrum, candidates, self.precision)
        if system is self.system:
            return None
        spectrum = _spectrum(system, self.precision, self.rounding)
        return replace(self, system=system, spectrum=spectrum)

    def __repr__(self) -> str:
        return f"<LTIModel: {self.channels} channels, {self.system.states} states>"

    @property
    def channels(self) -> int:  # type: ignore[override]
        return len(self.system.D)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.system.D), self.system.D.shape[1]

    @property
    def signal_maps(self) -> Realization:
        return self.stated or self.system

    @property
    def nominal(self) -> Realization:
        return self.system

    @property
    def is_stable(self) -> bool:
        return not self.spectrum.not_stable.any()

    @property
    def entry_error(self) -> float:
        return self.roundoff if self.precision > EPS and not self.is_marginal else 0.0

    @property
    def is_marginal(self) -> bool:
        """Whether a pole may lie on the stability boundary, which makes the response unbounded."""
        return bool(self.spectrum.marginal.any())

    def derive(self, system: Realization) -> LTIModel:
        """Return the realisation of a system made from this one by feedback, so as minimal."""
        system = system.balanced()
        spectrum = Spectrum.of(system.A, system.discrete, self.precision)
        return replace(
            self, system=system, spectrum=spectrum, stated=None, unreduced=None, rounding=Rounding()
        )

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid that includes every resonance."""
        return survey_frequencies(to_half_plane(self.spectrum.poles, self.system.discrete))

    @cached_property
    def modes(self) -> ModalForm | None:
        """The modal form, unless round-off or cancellation spoils it."""
        modes = ModalForm.of(self.system, self.spectrum)
        if modes is not None:
            radius = frame_of(modes.response(self.frequencies))[1]
            cancels = modes.sum_of_terms > _MAX_CANCELLATION * radius
            if not cancels and modes.roundoff <= _MAX_MODAL_ROUNDOFF * radius:
                return modes
        if self.system.states > _MAX_DEFECTIVE_STATES:
            raise ValueError(
                f"A has {self.system.states} states and nearly dependent eigenvectors, as repeated "
                f"poles and delays give. The limit for such a model is {_MAX_DEFECTIVE_STATES} "
                "states. Reduce it, or sample its response into sk.FrequencyData."
            )
        return None

    @cached_property
    def roundoff(self) -> float:
        """How far the error in the entries can move a bounded response."""
        points = self.system.points(self.frequencies)
        sensitivity = np.linalg.norm(self.system.sensitivity(points), axis=(1, 2))
        return float(4 * self.precision * sensitivity.max())

    @cached_property
    def survey(self) -> Array:
        """The bounded response at `frequencies`."""
        if self.modes is not None:
            return self.modes.response(self.frequencies)
        return self.system.response(self.system.points(self.frequencies))

    @cached_property
    def frame(self) -> tuple[float, float]:
        if not self.is_marginal:
            return frame_of(self.survey)
        return 0.0, scale_of_features(self.system, self.corner_gains)

    @cached_property
    def corner_gains(self) -> Array:
        """The singular values of the response at some corner frequencies, bounded or not."""
        return corner_gains(self.system, self.spectrum, self.precision, self.rounding.integrators)


def _spectrum(system: Realization, precision: float, rounding: Rounding) -> Spectrum:
    spectrum = Spectrum.of(system.A, system.discrete, precision)
    if not len(rounding.marginal):
        return spectrum
    doubted = spectrum.among(rounding.marginal, system.discrete)
    return spectrum._replace(marginal=spectrum.marginal | doubted)
