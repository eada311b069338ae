"""The choice of a form in which the response of a state-space core is enclosed."""

from __future__ import annotations

import numpy as np

from ..._common import EPS, Array
from ..blocks.fir import FIR
from ..statespace.realization import Realization, survey_frequencies
from ..statespace.spectrum import Spectrum
from .enclosure import Enclosure, total
from .form import Form
from .modal import ModalForm
from .refinement import subdivided
from .schur import SchurForm

_MAX_CANCELLATION = 1e4  # between the terms of a modal form, which are bounded one by one
_FINE_ROUNDOFF = 1e-9  # of the response: no other form would do noticeably better
_COARSE_ROUNDOFF = 1e-5  # a hundredth of the default tolerance
_MAX_RIVAL_STATES = 150  # beyond this, a usable modal form wins whatever its round-off
_MAX_DEFECTIVE_STATES = 600  # the Schur form takes minutes beyond this
_FEW_STATES = 12  # too few for a Schur form to overstate its remainders much
_TAPS_PER_STATE = 4  # a memory as short as this is best taken as an FIR filter
_MAX_TAPS = 8192  # and up to this, a filter still beats a Schur form that is far from normal
_TRIAL_PARTS = 200  # into which panels may have to be split before their remainders mean anything
_MODERATE = 0.01  # of the response: a remainder on those parts that the search can bring down
_MAX_TAYLOR_TERMS = 32  # each gains about a digit, and a chain of 50 all-passes loses 20
_FORGOTTEN = 1e-13  # the norm of a power of A, or the share of the last taps, that counts as gone


def form_of(system: Realization, poles: Array, modal: ModalForm | None, precision: float) -> Form:
    """Return the form with the least round-off and remainders, among those that are affordable."""
    if modal and (system.states > _MAX_RIVAL_STATES or _share(modal, system) <= _FINE_ROUNDOFF):
        return modal
    if system.states > _MAX_DEFECTIVE_STATES:
        raise ValueError(
            f"A has {system.states} states and nearly dependent eigenvectors, as repeated poles "
            f"and delays give. The limit for such a model is {_MAX_DEFECTIVE_STATES} states. "
            "Reduce it, or sample its response into sk.FrequencyData."
        )
    is_small = system.states <= _FEW_STATES
    if not modal and (fir := _truncated(system, precision, _TAPS_PER_STATE)):
        return fir
    schur = SchurForm(system, poles, precision)
    if is_small or _has_moderate_remainders(schur):
        return min(modal or schur, schur, key=lambda form: _share(form, system))
    schur.terms = _MAX_TAYLOR_TERMS
    return modal or _truncated(system, precision, _MAX_TAPS / system.states) or schur


def modal_form(system: Realization, spectrum: Spectrum, precision: float) -> ModalForm | None:
    """Return the modal form, unless round-off or cancellation spoils it."""
    if spectrum.left is None:
        return None
    form = ModalForm(system, spectrum, precision)
    is_sound = _share(form, system) <= _COARSE_ROUNDOFF
    return form if is_sound and _share(form, system, form.term_sizes) <= _MAX_CANCELLATION else None


def _share(form: Form, system: Realization, sizes: Array | None = None) -> float:
    """Return the round-off, or `sizes`, beside the peak response, with channels in like units."""
    units = np.outer(np.abs(system.C).max(axis=1), np.abs(system.B).max(axis=0))
    weights = np.divide(1, units, out=np.zeros(units.shape), where=units > 0)
    peak = (np.abs(form.survey - system.D) * weights).max()
    return float(((form.roundoff if sizes is None else sizes) * weights).max() / (peak or 1))


def _has_moderate_remainders(form: SchurForm) -> bool:
    narrow = subdivided(form.frequencies[:-1], form.frequencies[1:], _TRIAL_PARTS)[:, :2]
    return bool(form.enclose(narrow).remainder.max() < _MODERATE * np.abs(form.survey).max())


class _TruncatedForm(Form):
    """The impulse response of a filter or a delay whose coordinates hide its chain of states."""

    def __init__(self, system: Realization, precision: float, taps: Array, rest: float) -> None:
        self.fir, self.direct = FIR(np.arange(1, len(taps) + 1), taps), system.D
        self.frequencies = np.append(self.fir.frequencies, np.inf)
        sensitivity = system.sensitivity(system.points(survey_frequencies(np.ones(1))))
        error = precision * sensitivity.max(axis=0) + rest
        self.errors = np.broadcast_to(error, (len(self.frequencies), *error.shape))

    def response(self, w: Array) -> Array:
        return self.fir.response(w) + self.direct

    def _enclose(self, w: Array) -> Enclosure:
        return total(self.direct, self.fir.enclose(w, EPS))


def _truncated(system: Realization, precision: float, taps_per_state: float) -> Form | None:
    """Return the model as an FIR filter, or None if its states outlast that many samples."""
    A, B, C, _, discrete = system
    if not discrete or (found := _vanishing_power(A, taps_per_state * len(A))) is None:
        return None
    length, left_over = found
    states = np.empty((length, *B.shape))
    states[0] = B
    for k in range(1, length):
        states[k] = A @ states[k - 1]
    taps = C @ states
    # Every later state is a power of A^length times one of these.
    summed = np.abs(states).sum(axis=0)
    beyond = np.linalg.norm(np.abs(C) @ np.abs(left_over) @ summed)
    beyond += 2 * np.linalg.norm(C) * np.linalg.norm(left_over) ** 2 * np.linalg.norm(summed)
    from_here_on = np.append(np.cumsum(np.linalg.norm(taps, axis=(1, 2))[::-1])[::-1], 0)
    kept = int(np.count_nonzero(from_here_on > _FORGOTTEN * from_here_on[0])) or 1
    return _TruncatedForm(system, precision, taps[:kept], float(beyond + from_here_on[kept]))


def _vanishing_power(A: Array, most: float) -> tuple[int, Array] | None:
    """Return a power of two at which A has all but vanished, and what is left of it."""
    exponent, power = 1, A
    with np.errstate(over="ignore", invalid="ignore"):
        while not (size := float(np.linalg.norm(power))) <= _FORGOTTEN:
            if exponent >= most or not np.isfinite(size):
                return None
            exponent, power = 2 * exponent, power @ power
    return exponent, power
