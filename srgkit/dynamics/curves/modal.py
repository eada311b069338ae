"""A response as a sum of first-order terms, which is cheap to evaluate and to bound."""

import numpy as np

from ..._common import CACHED, EPS, Array, in_batches, real_times
from ..statespace.realization import (
    INFINITE_FREQUENCY,
    Realization,
    survey_frequencies,
    to_half_plane,
)
from ..statespace.spectrum import Spectrum, rates_of
from .enclosure import Enclosure
from .form import Form


class ModalForm(Form):
    """``direct + sum(residues / (jw - poles))``, for a model that has a full set of modes."""

    def __init__(self, system: Realization, spectrum: Spectrum, precision: float) -> None:
        (A, B, C, D, discrete), (poles, right, left) = system, spectrum[:3]
        assert left is not None
        into, out_of = left @ B, C @ right
        residues = out_of.T[:, :, None] * into[:, None]
        self.poles, self.direct = to_half_plane(poles, discrete), D
        self.frequencies = survey_frequencies(self.poles)

        # The first-order effect of the decomposition's residual, and of the error in the entries.
        (W, V), drive, reach = map(np.abs, (left, right)), np.abs(into), np.abs(out_of)
        residual = np.abs(
            left @ (real_times(rates_of(A, discrete), right) - right * (poles - discrete))
        )
        residual += precision * W @ (np.abs(A) @ V + discrete * V)
        drive_error = np.abs(left @ (right @ into - B)) + precision * W @ np.abs(B)
        closeness = 1 / np.abs(system.points(self.frequencies)[:, None, None] - poles)
        sensed = closeness * reach
        coupled = (sensed.reshape(-1, len(A)) @ residual).reshape(sensed.shape)
        self.errors = ((coupled + precision * np.abs(C) @ V) * closeness) @ drive
        self.errors += sensed @ drive_error + precision * np.abs(D)
        #: The sum of the terms' sizes at the `frequencies`. Far above the response, they cancel.
        self.term_sizes = sensed @ drive

        if discrete:
            self.direct = D - np.tensordot(1 / (1 + poles), residues, 1)
            self.errors += EPS * reach / np.abs(1 + poles) @ drive
            residues = residues * (2 / (1 + poles) ** 2)[:, None, None]
        residues = residues.reshape(len(A), -1)
        self.sizes = np.abs(residues)
        # With d = w - Im p, each term is residue (-Re p - j d) / (Re p^2 + d^2).
        self.even, self.odd = -self.poles.real[:, None] * residues, -1j * residues

    def response(self, w: Array) -> Array:
        flat = np.minimum(w, INFINITE_FREQUENCY).reshape(-1, 1)
        sums = np.empty((len(flat), self.direct.size), complex)
        for at in in_batches(len(flat), len(self.poles), CACHED):
            offsets = flat[at] - self.poles.imag
            weights = 1 / (offsets**2 + self.poles.real**2)
            sums[at] = real_times(weights, self.even) + real_times(weights * offsets, self.odd)
        return sums.reshape(w.shape + self.direct.shape) + self.direct

    def _enclose(self, w: Array) -> Enclosure:
        """The chord of ``1 / (s - p)`` misses by ``(s - s0)(s - s1) / ((s - p)(s0 - p)(s1 - p))``.

        Up to infinity it is taken in ``1 / s``, and misses by at most ``|p| / |(s - p)(s0 - p)|``.
        """
        low, high = w[..., :-1].ravel(), w[..., 1:].ravel()
        last, damping, peak = np.isinf(high), self.poles.real**2, self.poles.imag
        remainder = np.empty((len(low), self.direct.size))
        for at in in_batches(len(low), len(peak), CACHED):
            below, above = low[at, None] - peak, peak - high[at, None]
            nearest = np.maximum(np.maximum(below, above), 0) ** 2 + damping
            at_high = above**2 + damping
            at_high[last[at]] = 1 / (peak**2 + damping)
            remainder[at] = (1 / np.sqrt(nearest * (below**2 + damping) * at_high)) @ self.sizes
        remainder *= np.where(last, 1, (high - low) ** 2 / 4)[:, None]
        return Enclosure(self.response(w), remainder.reshape(w[..., 1:].shape + self.direct.shape))
