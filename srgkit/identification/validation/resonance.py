"""A resonance that is too faint in the record to be fitted, yet too high to be left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.signal import lfilter

from ..._common import Array
from ..statistics.correlation import innovations, ringing, tamed

_SIGNIFICANCE = 0.01  # lax, as whitening notches part of the mode out, and more conditions follow
_SHARP = 10  # radians that a mode turns while it decays; anything slower is drift
_MATERIAL = 0.5  # of the fit's peak gain


def missed_mode(inputs: Sequence[Array], residuals: Sequence[Array], peak_gain: float) -> float:
    """Return the frequency of a sharp, high resonance in the residuals of a simulation, or 0.

    The record must have been taken in open loop.
    """
    ends = np.cumsum([e.shape[1] for e in residuals])[:-1]
    errors = np.split(tamed(np.hstack(innovations(residuals))), ends, axis=1)
    mode = ringing(errors, innovations(inputs), first=1, longest=np.inf)
    if mode.chance >= _SIGNIFICANCE or mode.angle * mode.span < _SHARP:
        return 0.0
    if _hum_score(errors, mode.angle, mode.span) > mode.score:
        return 0.0
    # The response of each input through that mode, at a peak gain of 1.
    pole = np.exp(1j * mode.angle - 1 / mode.span)
    centred = (u - u.mean(axis=1, keepdims=True) for u in inputs)
    rung = np.hstack([lfilter([2 / mode.span], [1, -pole], u) for u in centred])
    fit = np.linalg.lstsq(np.vstack([rung.real, rung.imag]).T, np.hstack(residuals).T)[0]
    return mode.angle if np.linalg.norm(fit) > _MATERIAL * peak_gain else 0.0


def _hum_score(errors: Sequence[Array], angle: float, decay: int) -> float:
    """Return the energy that a steady sinusoid near this frequency explains, in each experiment."""
    score = 0.0
    for e in errors:
        count = e.shape[1]
        powers = np.abs(scipy.fft.rfft(e, 4 * count)) ** 2 * 2 / count
        near = np.abs(np.linspace(0, np.pi, powers.shape[1]) - angle) <= np.pi / min(decay, count)
        score += powers[:, near].max(initial=0)
    return score
