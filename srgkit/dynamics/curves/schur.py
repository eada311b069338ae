"""The enclosure of a state-space model, from a triangular form of it.

With ``R(s) = (sI - T)^-1`` and ``X = R B``, the response leaves its chord by
``(s - s0)(s - s1) / (s1 - s0) C R(s) (X0 - X1)``, and on the last panel by at most
``|C R(s) T X0|``. Entry by entry, R(s) is below the inverse of the matrix that has the least
``|s - T[k, k]|`` on its diagonal and ``-|T|`` above it. Repeated poles do that no harm.

In discrete time T is a form of ``A - I``, which keeps the digits of fast sampling. The same holds
there with ``((z - 1) I - T)^-1 (T + 2 I) / (1 - s)`` for R(s), and X measured from its limit.
"""

import numpy as np
import scipy.linalg

from ..._common import Array, in_batches
from ..statespace.realization import Realization, survey_frequencies
from .enclosure import Enclosure

_DIAGONAL_CONDITION = 1e3  # eigenvectors this good cost no accuracy, and save the substitution
_SAFETY = 4  # on first-order estimates of round-off
_HUGE = 1e150


class SchurForm:
    """A model without poles on the stability boundary, whose entries are good to `precision`."""

    def __init__(self, system: Realization, precision: float) -> None:
        A, B, C, self.direct, self.discrete = system
        A = A - self.discrete * np.eye(len(A))
        roots, basis = np.linalg.eig(A)
        self.coupling: Array | None = None
        if np.linalg.cond(basis) < _DIAGONAL_CONDITION:
            self.into = np.linalg.solve(basis, B)
        else:
            # The real form first, so that the poles come in exact pairs.
            form, basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
            roots, self.coupling, self.into = np.diag(form), np.triu(form, 1), basis.conj().T @ B
        self.roots, self.out_of = roots.astype(complex), C @ basis
        #: The frequency w at which each pole is nearest, if that is positive.
        self.peaks = np.tan(np.angle(1 + self.roots) / 2) if self.discrete else self.roots.imag
        #: A coarse grid that includes every resonance.
        self.frequencies = survey_frequencies(
            self.roots / (2 + self.roots) if self.discrete else self.roots
        )

        points = system.points(self.frequencies)
        errors = precision * system.sensitivity(points)
        errors += np.abs(system.response(points) - self.response(self.frequencies))
        self.errors = _SAFETY * np.maximum(errors[:-1], errors[1:])

    def response(self, w: Array) -> Array:
        return _outputs(self._states(w), self.out_of) + self.direct

    def enclose(self, w: Array) -> Enclosure:
        parts = [self._enclose(row) for row in _pieces(w, self.into.size)]
        if len(parts) == 1:
            return parts[0]
        if w.ndim == 1:  # the pieces of one row share their ends
            values = [parts[0].values[:1], *(part.values[1:] for part in parts)]
        else:
            values = [part.values for part in parts]
        return Enclosure(np.concatenate(values), np.concatenate([part.remainder for part in parts]))

    def _enclose(self, w: Array) -> Enclosure:
        states, low, high = self._states(w), w[..., :-1], w[..., 1:]
        change, last = np.diff(states, axis=-2), np.isinf(high)
        moves = self._times_form(change, 2) if self.discrete else change
        moves = np.abs(moves) * np.where(last, 0, (high - low) / 4)[..., None]
        if last.any():
            moves[:, last] = np.abs(self._times_form(change[:, last], 0))
        if self.discrete:
            moves /= np.hypot(1, low)[..., None]

        roots, peaks = (row.reshape((-1,) + (1,) * w.ndim) for row in (self.roots, self.peaks))
        gaps = np.abs(self._points(np.clip(peaks, low, high)) - roots)
        if self.discrete:  # from below the real axis, the way round by z = -1 may be shorter
            gaps = np.minimum(gaps, np.abs(self._points(high) - roots))
        drift = _substitute(gaps, None if self.coupling is None else np.abs(self.coupling), moves)
        at = np.minimum(np.searchsorted(self.frequencies, low, "right"), len(self.errors)) - 1
        return Enclosure(
            _outputs(states, self.out_of) + self.direct,
            _outputs(drift, np.abs(self.out_of)) + self.errors[at],
        )

    def _points(self, w: Array) -> Array:
        """Return s, or z - 1."""
        s = 1j * np.minimum(w, _HUGE)
        return 2 * s / (1 - s) if self.discrete else s

    def _states(self, w: Array) -> Array:
        """Return X as ``(states, *w.shape, inputs)``."""
        padding = (1,) * w.ndim
        gaps = self._points(w) - self.roots.reshape((-1, *padding))
        return _substitute(gaps, self.coupling, self.into.reshape((len(gaps), *padding, -1)))

    def _times_form(self, states: Array, shift: float) -> Array:
        """Return ``(T + shift I) @ states``."""
        flat = states.reshape(len(states), -1)
        result = (self.roots + shift)[:, None] * flat
        if self.coupling is not None:
            result += self.coupling @ flat
        return result.reshape(states.shape)


def _outputs(states: Array, gains: Array) -> Array:
    outputs = gains @ states.reshape(len(states), -1)
    return np.moveaxis(outputs.reshape(-1, *states.shape[1:]), 0, -2)


def _substitute(diagonal: Array, coupling: Array | None, drive: Array) -> Array:
    """Solve ``(diagonal - coupling) x = drive`` for a strictly upper triangular coupling."""
    inverse = (1 / diagonal)[..., None]
    x = np.ascontiguousarray(drive * inverse)
    if coupling is not None:
        flat = x.reshape(len(x), -1)
        for k in range(len(x) - 2, -1, -1):
            x[k] += (coupling[k, k + 1 :] @ flat[k + 1 :]).reshape(x.shape[1:]) * inverse[k]
    return x


def _pieces(w: Array, width: int) -> list[Array]:
    """Split the frequencies so that the states at one piece of them fit in the cache."""
    if w.ndim == 1:
        return [w[at.start : at.stop + 1] for at in in_batches(len(w) - 1, width, 2**17)]
    return [w[at] for at in in_batches(len(w), width * w.shape[1], 2**17)]
