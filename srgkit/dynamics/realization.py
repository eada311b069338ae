"""One known state-space model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import EPS, Array
from .base import Dynamics, frame_of
from .grounds import Grounds
from .modes import Modes
from .reduction import connected_states, without_hidden_modes
from .spectrum import Spectrum, could_be_poles
from .statespace import StateSpace, survey_frequencies, to_half_plane

_MAX_DEFECTIVE_STATES = 600
_MAX_TIDIED_STATES = 60


@dataclass(frozen=True, eq=False, repr=False)
class Realization(Dynamics):
    """A balanced model whose unstable part is minimal. Build one with `prepare`."""

    system: StateSpace
    spectrum: Spectrum
    #: The relative error of the entries: round-off for a model, more for one fitted to data.
    precision: float = EPS
    #: Whether the source had an unstable mode that does not show in its response.
    hides_instability: bool = False
    #: The same response as the source stated it, if that is what an LMI should see.
    stated: StateSpace | None = None
    #: The model before an unstable mode was removed as hidden. In finite time, even a trace counts.
    unreduced: StateSpace | None = None
    grounds: Grounds = field(default_factory=Grounds)

    @classmethod
    def prepare(cls, system: StateSpace, precision: float = EPS) -> Realization:
        A, B, C, _, discrete = system
        used = connected_states(system)
        hidden = False
        if not used.all():
            hidden = bool(Spectrum.of(A[np.ix_(~used, ~used)], discrete).not_stable.any())
            system = system._replace(A=A[np.ix_(used, used)], B=B[used], C=C[:, used])
        system = system.balanced()
        spectrum = Spectrum.of(system.A, discrete, precision)
        model = cls(system, spectrum, precision, hidden)
        if spectrum.not_stable.any() and (reduced := model._without(spectrum.not_stable)):
            model = replace(reduced, hides_instability=True, unreduced=system)
        # Hidden stable modes change neither SRG, and go only if they spoil the modal form.
        small = 0 < model.system.states <= _MAX_TIDIED_STATES and precision == EPS
        if small and not model.is_marginal and model.modes is None:
            model = model._without(~model.spectrum.not_stable) or model
        return model

    def _without(self, candidates: Array) -> Realization | None:
        """Remove the hidden ones among the candidate poles, or return None if there are none."""
        system = without_hidden_modes(self.system, self.spectrum, candidates, self.precision)
        if system is self.system:
            return None
        spectrum = Spectrum.of(system.A, system.discrete, self.precision)
        return replace(self, system=system, spectrum=spectrum)

    def __repr__(self) -> str:
        return f"<Realization: {self.channels} channels, {self.system.states} states>"

    @property
    def channels(self) -> int:  # type: ignore[override]
        return len(self.system.D)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.system.D), self.system.D.shape[1]

    @property
    def signal_maps(self) -> StateSpace:
        return self.stated or self.system

    @property
    def nominal(self) -> StateSpace:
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

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether poles count as marginal though they were computed well off the boundary."""
        margins = self.spectrum.margin[self.spectrum.marginal]
        return bool(
            (np.abs(margins) > 2e-3 * np.abs(self.spectrum.poles).max(initial=0.0)).any()
        ) and (np.abs(margins).max() > 1e-4 * np.abs(self.system.A).max())

    def derive(self, system: StateSpace) -> Realization:
        """Return the realisation of a system made from this one by feedback, so as minimal."""
        system = system.balanced()
        spectrum = Spectrum.of(system.A, system.discrete, self.precision)
        return replace(self, system=system, spectrum=spectrum, stated=None, unreduced=None)

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid that includes every resonance."""
        return survey_frequencies(to_half_plane(self.spectrum.poles, self.system.discrete))

    @cached_property
    def modes(self) -> Modes | None:
        """The modal form, unless round-off or cancellation spoils it."""
        modes = Modes.of(self.system, self.spectrum)
        if modes is not None:
            radius = frame_of(modes.response(self.frequencies))[1]
            if modes.bulk <= 1e4 * radius and modes.roundoff <= 1e-5 * radius:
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
        # An unbounded response has its features at the corner frequencies of its poles and zeros.
        A, B, C, D, discrete = self.system
        poles = self.spectrum.poles
        # Round-off scatters repeated integrators into a ring, which is no feature.
        halfway = (poles + discrete * np.sign(poles.real)) / 2
        ring = self.spectrum.marginal.copy()
        ring[ring] = could_be_poles(A, halfway[ring], self.precision)
        ring |= np.abs(poles) <= 4 * self.precision * np.abs(A).sum(axis=1).max()
        w = np.abs(to_half_plane(poles[~ring], discrete))
        if len(A) <= _MAX_TIDIED_STATES:
            mass = np.diag(np.arange(len(A) + len(D)) < len(A)).astype(float)
            zeros = scipy.linalg.eigvals(np.block([[A, B], [C, D]]), mass)
            zeros = np.abs(to_half_plane(zeros[np.isfinite(zeros)], discrete))
            size = 1.0 if discrete else np.abs(A).max() or zeros.max(initial=0.0)
            w = np.append(w, zeros[(zeros > 1e-6 * size) & (zeros < 1e2 * size)])
        w = np.quantile(w, np.linspace(0, 1, 5), method="lower") if w.size else np.ones(1)
        gains = np.linalg.svd(self.system.response(self.system.points(1.37 * w)), compute_uv=False)
        typical = np.quantile(gains[gains >= 1e-4 * gains.max()], 0.5, method="higher")
        return 0.0, float(np.sqrt(typical * gains.max())) or 1
