"""The enclosure of a state-space model, from its Schur form T.

With ``R(s) = (sI - T)^-1`` and ``X = R B``, the response leaves its chord by
``(s - s0)(s - s1) / (s1 - s0) C R(s) (X0 - X1)``, and on the last panel by at most
``|C R(s) T X0|``. Entry by entry, R(s) is below the inverse of the matrix that has the least
``|s - T[k, k]|`` on its diagonal and ``-|T|`` above it. Repeated poles do that no harm.
Long chains of them do, as the signs that cancel in R(s) are lost. The first terms of its Taylor
series at s0 keep them: ``C R(s) v = C R(s0) v + (s0 - s) C R(s) R(s0) v``, again and again.

In discrete time T is a form of ``A - I``, which keeps the digits of fast sampling. The same holds
there with ``((z - 1) I - T)^-1 (T + 2 I) / (1 - s)`` for R(s), and X measured from its limit.
"""

import numpy as np
import scipy.linalg

from ..._common import CACHED, Array, in_batches
from ..statespace.realization import (
    INFINITE_FREQUENCY,
    Realization,
    eigenvalue_units,
    resonances,
    survey_frequencies,
    to_half_plane,
)
from ..statespace.spectrum import paths_of, rates_of, strong_components
from .enclosure import Enclosure
from .form import Form


class SchurForm(Form):
    """The Schur form of a model with repeated poles, whose entries are good to `precision`."""

    #: Up to so many terms of the Taylor series tighten the remainders. Each costs as they do.
    terms = 0

    def __init__(self, system: Realization, poles: Array, precision: float) -> None:
        self.direct, self.discrete = system.D, system.discrete
        rates = system._replace(A=rates_of(system.A, self.discrete))
        A, B, C, _, _ = rates.rescaled(eigenvalue_units(rates.A))
        form, basis = _schur(A)
        self.roots, self.coupling = np.diag(form), np.triu(form, 1)
        self.into, self.out_of = basis.conj().T @ B, C @ basis
        #: The frequency w at which each pole is nearest, if that is positive.
        self.peaks = np.tan(np.angle(1 + self.roots) / 2) if self.discrete else self.roots.imag
        # Should round-off have moved a root, the error shows at the model's own `poles`.
        own = survey_frequencies(self.roots / (2 + self.roots) if self.discrete else self.roots)
        self.frequencies = np.union1d(own, resonances(to_half_plane(poles, self.discrete)))
        points = system.points(self.frequencies)
        self.errors = precision * system.sensitivity(points)
        self.errors += np.abs(system.response(points) - self.survey)

    def response(self, w: Array) -> Array:
        return _outputs(self._states(w), self.out_of) + self.direct

    def _enclose(self, w: Array) -> Enclosure:
        parts = [self._enclose_piece(row) for row in _pieces(w, self.into.size)]
        if len(parts) == 1:
            return parts[0]
        if w.ndim == 1:  # the pieces of one row share their ends
            values = [parts[0].values[:1], *(part.values[1:] for part in parts)]
        else:
            values = [part.values for part in parts]
        return Enclosure(np.concatenate(values), np.concatenate([part.remainder for part in parts]))

    def _enclose_piece(self, w: Array) -> Enclosure:
        states, low, high = self._states(w), w[..., :-1], w[..., 1:]
        change, last = np.diff(states, axis=-2), np.isinf(high)
        moves = self._times_form(change, 2) if self.discrete else change
        moves = moves * np.where(last, 0, (high - low) / 4)[..., None]
        if last.any():
            moves[:, last] = self._times_form(change[:, last], 0)
        if self.discrete:
            moves /= np.hypot(1, low)[..., None]

        return Enclosure(_outputs(states, self.out_of) + self.direct, self._drift(moves, low, high))

    def _drift(self, moves: Array, low: Array, high: Array) -> Array:
        """Bound ``|C R(s) moves|`` over each panel."""
        roots, peaks = (row.reshape((-1,) + (1,) * low.ndim) for row in (self.roots, self.peaks))
        gaps = np.abs(self._points(np.clip(peaks, low, high)) - roots)
        if self.discrete:  # from below the real axis, the way round by z = -1 may be shorter
            gaps = np.minimum(gaps, np.abs(self._points(high) - roots))

        def without_signs(vectors: Array) -> Array:
            sizes = _substitute(gaps, np.abs(self.coupling), np.abs(vectors))
            return _outputs(sizes, np.abs(self.out_of))

        drift = without_signs(moves)
        if not self.terms:
            return drift
        start, series = self._points(low), np.zeros(drift.shape)
        width = np.abs(self._points(high) - start)[..., None]
        with np.errstate(over="ignore", invalid="ignore"):  # it diverges on a wide panel
            for _ in range(self.terms):
                moves = _substitute(start - roots, self.coupling, moves)
                series += np.abs(_outputs(moves, self.out_of))
                moves *= width
                before, drift = drift, np.fmin(drift, series + without_signs(moves))
                # Another term can at best bring the bound down to the series so far.
                if not ((drift < before / 2) & (series < drift / 2)).any():
                    break
        return drift

    def _points(self, w: Array) -> Array:
        """Return s, or z - 1."""
        s = 1j * np.minimum(w, INFINITE_FREQUENCY)
        return 2 * s / (1 - s) if self.discrete else s

    def _states(self, w: Array) -> Array:
        """Return X as ``(states, *w.shape, inputs)``."""
        padding = (1,) * w.ndim
        gaps = self._points(w) - self.roots.reshape((-1, *padding))
        return _substitute(gaps, self.coupling, self.into.reshape((len(gaps), *padding, -1)))

    def _times_form(self, states: Array, shift: float) -> Array:
        """Return ``(T + shift I) @ states``."""
        flat = states.reshape(len(states), -1)
        return ((self.roots + shift)[:, None] * flat + self.coupling @ flat).reshape(states.shape)


def _schur(A: Array) -> tuple[Array, Array]:
    """Return a complex Schur form and its basis.

    Each loop of a cascade is taken on its own, so that no fast one drowns a slow one.
    """
    loop = strong_components(A != 0)
    order = np.lexsort((loop, -paths_of(A != 0).sum(axis=1)))  # each before those that drive it
    form, basis = A[np.ix_(order, order)], np.eye(len(A))[:, order]
    for label in np.flatnonzero(np.bincount(loop) > 1):
        at = np.flatnonzero(loop[order] == label)
        block, turn = scipy.linalg.schur(form[np.ix_(at, at)])
        form[at], basis[:, at] = turn.T @ form[at], basis[:, at] @ turn
        form[:, at] = form[:, at] @ turn
        form[np.ix_(at, at)] = block
    # The real form first, so that the poles come in exact pairs.
    return scipy.linalg.rsf2csf(form, basis)


def _outputs(states: Array, gains: Array) -> Array:
    outputs = gains @ states.reshape(len(states), -1)
    return np.moveaxis(outputs.reshape(-1, *states.shape[1:]), 0, -2)


def _substitute(diagonal: Array, coupling: Array, drive: Array) -> Array:
    """Solve ``(diagonal - coupling) x = drive`` for a strictly upper triangular coupling."""
    inverse = (1 / diagonal)[..., None]
    x = np.ascontiguousarray(drive * inverse)
    flat = x.reshape(len(x), -1)
    for k in range(len(x) - 2, -1, -1):
        x[k] += (coupling[k, k + 1 :] @ flat[k + 1 :]).reshape(x.shape[1:]) * inverse[k]
    return x


def _pieces(w: Array, width: int) -> list[Array]:
    """Split the frequencies so that the states at one piece of them fit in the cache."""
    if w.ndim == 1:
        return [w[at.start : at.stop + 1] for at in in_batches(len(w) - 1, width, CACHED)]
    return [w[at] for at in in_batches(len(w), width * w.shape[1], CACHED)]
