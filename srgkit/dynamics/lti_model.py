"""The LFT without blocks: one known state-space model, with a verdict on each of its poles."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._common import EPS, Array
from .curve import Curve
from .lft import LFT, frame_of
from .statespace.features import corner_gains, scale_of_features
from .statespace.realization import Realization, are_stable, survey_frequencies, to_half_plane
from .statespace.reduction import connected_states, on_states, without_hidden_modes
from .statespace.rounding import Rounding
from .statespace.spectrum import Spectrum

_MAX_TIDIED_STATES = 60  # beyond this, looking for hidden stable modes costs more than it saves
_SAFETY = 4  # on a first-order estimate of round-off


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LTIModel(LFT):
    """A balanced core whose unstable part is minimal. Build one with `prepare`."""

    spectrum: Spectrum
    #: Whether the source had an unstable mode that does not show in its response.
    hides_instability: bool = False
    #: The same response as the source stated it, if that is what an LMI should see.
    stated: Realization | None = None
    #: The model before an unstable mode was removed as hidden. In finite time, even a trace counts.
    unreduced: Realization | None = None
    #: The poles that the source cannot tell from marginal ones.
    rounding: Rounding = field(default_factory=Rounding)

    @classmethod
    def prepare(
        cls, system: Realization, precision: float = EPS, rounding: Rounding | None = None
    ) -> LTIModel:
        """Balance `system`, of any shape, and remove the hidden modes that are not stable.

        `rounding` names poles that the source cannot tell from the stability boundary.
        """
        used, hidden = connected_states(system), False
        if not used.all():
            hidden = not are_stable(on_states(system, ~used).A, system.discrete)
            system = on_states(system, used)
        model = cls._of(system.balanced(), precision, rounding or Rounding())
        if reduced := model._without(model.spectrum.not_stable):
            model = replace(reduced, hides_instability=True, unreduced=model.core)
        elif hidden:
            model = replace(model, hides_instability=True)
        # Hidden stable modes change neither SRG, and go only if they spoil the modal form.
        small = 0 < model.core.states <= _MAX_TIDIED_STATES and precision == EPS
        if small and not model.is_marginal and not model.curve.modal:
            tidy = model._without(~model.spectrum.not_stable)
            if tidy and tidy.spectrum.not_stable.sum() == model.spectrum.not_stable.sum():
                model = tidy
        return model

    @classmethod
    def of(cls, lft: LFT) -> LTIModel:
        """Return one known system as a state-space model, or raise ValueError if it has none."""
        return lft if isinstance(lft, cls) else cls.prepare(lft.signal_maps, lft.precision)

    @classmethod
    def _of(cls, system: Realization, precision: float, rounding: Rounding) -> LTIModel:
        spectrum = Spectrum.of(system.A, system.discrete, precision, rounding.marginal)
        return cls(system, precision=precision, spectrum=spectrum, rounding=rounding)

    def _without(self, candidates: Array) -> LTIModel | None:
        """Remove the hidden ones among the candidate poles, or return None if there are none."""
        core = without_hidden_modes(self.core, self.spectrum, candidates, self.precision)
        if core is self.core:
            return None
        spectrum = self._of(core, self.precision, self.rounding).spectrum
        return replace(self, core=core, spectrum=spectrum)

    @property
    def signal_maps(self) -> Realization:  # type: ignore[override]
        return self.stated or self.core

    @property
    def nominal(self) -> Realization:
        return self.core

    @cached_property
    def curve(self) -> Curve:
        return Curve(self.core, (), self.precision, self.spectrum)

    @property
    def is_marginal(self) -> bool:
        """Whether a pole may lie on the stability boundary, which makes the response unbounded."""
        return bool(self.spectrum.marginal.any())

    @property
    def entry_error(self) -> float:
        if self.precision <= EPS or self.is_marginal:
            return 0.0
        sensitivity = self.core.sensitivity(self.core.points(self.frequencies))
        return float(_SAFETY * self.precision * np.linalg.norm(sensitivity, axis=(1, 2)).max())

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid of w that includes every resonance, undamped ones too."""
        if not self.is_marginal:
            return self.curve.frequencies
        return survey_frequencies(to_half_plane(self.spectrum.poles, self.core.discrete))

    @cached_property
    def frame(self) -> tuple[float, float]:
        if self.is_marginal:
            return 0.0, scale_of_features(self.core, self.corner_gains)
        return frame_of(self.curve.form.survey if self.curve.form else self.core.D[None])

    @cached_property
    def corner_gains(self) -> Array:
        """The singular values of the response at some corner frequencies, bounded or not."""
        return corner_gains(self.core, self.spectrum, self.precision, self.rounding.integrators)

    def inverse(self, shift: float) -> LTIModel | None:
        """Return ``(G - shift I)^-1``, which is as minimal as G, or None if that is improper."""
        try:
            return self._of(self.core.inverse(shift).balanced(), self.precision, Rounding())
        except np.linalg.LinAlgError:
            return None
