"""A response as a sum of first-order terms, which is cheap to evaluate and to bound."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array, in_batches
from ..statespace.realization import Realization, to_half_plane
from ..statespace.spectrum import Spectrum, rates_of


class ModalForm(NamedTuple):
    """``direct + sum(residues / (jw - poles))``, good to `roundoff`."""

    poles: Array
    residues: Array
    direct: Array
    sizes: Array  # the norms of the residues
    roundoff: float
    #: The largest sum of the terms' sizes. Far above the response, it signals cancellation.
    sum_of_terms: float

    @classmethod
    def of(cls, system: Realization, spectrum: Spectrum) -> ModalForm | None:
        """Return the modal form of a system without marginal poles, or None if it is defective."""
        A, B, C, D, discrete = system
        poles, right, left = spectrum[:3]
        if left is None:
            return None
        into, out_of = left @ B, (C @ right).T
        residues = out_of[:, :, None] * into[:, None, :]
        into_size, out_size = np.linalg.norm(into, axis=1), np.linalg.norm(out_of, axis=1)

        # First-order effect of the decomposition's residual, on the boundary beside each pole.
        nearest = np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag
        closeness = 1 / np.abs(nearest[poles.imag >= 0, None] - poles)
        residual = np.abs(left @ (rates_of(A, discrete) @ right - right * (poles - discrete)))
        residual += np.diag(EPS * (np.abs(poles) + discrete))
        into_error = np.linalg.norm(np.abs(left @ (right @ into - B)) + EPS * abs(into), axis=1)
        out_error = EPS * np.linalg.norm(np.abs(C) @ np.abs(right), axis=0)
        errors = ((closeness * out_size) @ residual * closeness) @ into_size
        errors += closeness @ (out_size * into_error + out_error * into_size)
        roundoff = 4 * (errors.max(initial=0.0) + EPS * np.linalg.norm(D))

        sizes = into_size * out_size
        total = float((closeness @ sizes).max(initial=0.0))
        if discrete:
            D = D - np.tensordot(1 / (1 + poles), residues, 1)
            weights = 2 / (1 + poles) ** 2
            residues, sizes = residues * weights[:, None, None], sizes * np.abs(weights)
        return cls(to_half_plane(poles, discrete), residues, D, sizes, float(roundoff), total)

    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w, along two new last axes."""
        n, p, m = self.residues.shape
        s = 1j * np.minimum(w, 1e150).reshape(-1, 1)
        terms = self.residues.reshape(n, p * m)
        sums = [(1 / (s[batch] - self.poles)) @ terms for batch in in_batches(len(s), n, 2**16)]
        return np.concatenate(sums).reshape(*w.shape, p, m) + self.direct

    def remainder(self, low: Array, high: Array) -> Array:
        """Bound the distance of the response from its chord over each frequency interval.

        The chord of ``1 / (s - p)`` misses by ``(s - s0)(s - s1) / ((s - p)(s0 - p)(s1 - p))``.
        Up to infinity the chord is taken in ``1 / s``, and misses by at most
        ``|p| / |(s - p)(s0 - p)|``.
        """
        shape, low, high = low.shape, low.ravel(), high.ravel()
        last = np.isinf(high)
        damping, peak = self.poles.real**2, self.poles.imag
        remainder = np.empty(len(low))
        for batch in in_batches(len(low), len(peak), 2**16):
            below, above = low[batch, None] - peak, peak - high[batch, None]
            nearest = np.maximum(np.maximum(below, above), 0) ** 2 + damping
            at_high = above**2 + damping
            at_high[last[batch]] = 1 / np.abs(self.poles) ** 2
            remainder[batch] = (1 / np.sqrt(nearest * (below**2 + damping) * at_high)) @ self.sizes
        return (remainder * np.where(last, 1, (high - low) ** 2 / 4)).reshape(shape)
