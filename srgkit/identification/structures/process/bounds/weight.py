"""A stable filter whose gain lies just above a given curve.

With ``x = tan(angle / 2)^2``, its squared gain is a polynomial in x over fixed real poles, plus a
band-pass for each resonance. All coefficients are positive and enter linearly, so the closest one
is a linear program, and the polynomial has a spectral factor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from ....._common import Array
from .....dynamics.statespace.realization import Realization, append

_CORNER_RATIO = 2.5  # from one fixed pole to the next
_RANGE = 1e-6  # of the curve's peak: a smaller radius decides no loop, and costs digits
_WIDTHS = (1.0, 4.0)  # of the band-passes, in those of their resonance


def weight_above(angles: Array, curve: Array, resonances: Sequence[complex] = ()) -> Realization:
    """Return a filter with one input, whose outputs have a norm of at least `curve`.

    The curve is flat up to its second angle. The resonances are poles in s, in rad/sample.
    """
    w, size = np.tan(np.minimum(angles, 3.14) / 2), curve.max()
    curve = np.maximum(curve / size, _RANGE)
    flat = np.argmax(np.abs(np.log(curve / curve[0])) > 0.1) or len(w) - 1
    first = min(w[flat], 0.5)
    corners = np.geomspace(first, 2, int(np.log(2 / first) / np.log(_CORNER_RATIO)) + 2)
    # Term k rises like w^k, passes the first k corners and falls off beyond the others.
    scales = np.cumprod(np.r_[1, corners**2])
    terms = w[:, None] ** (2 * np.arange(len(scales))) / scales
    terms /= np.prod(1 + (w[:, None] / corners) ** 2, axis=1, keepdims=True)
    bands = [_band_pass(pole, width) for pole in resonances for width in _WIDTHS]
    points = (1 + 1j * w) / (1 - 1j * w)
    terms = np.column_stack([terms, *(np.abs(b.response(points)[:, 0, 0]) ** 2 for b in bands)])
    ratios = terms / curve[:, None] ** 2
    peaks = ratios.max(axis=0)
    shares = linprog((ratios / peaks).sum(axis=0), -ratios / peaks, -np.ones(len(w))).x
    shares = (np.ones(len(peaks)) if shares is None else shares + 1e-6) / peaks

    parts = [_spectral_factor(shares[: len(scales)] / scales, corners)]
    for band, share, peak in zip(bands, shares[len(scales) :], peaks[len(scales) :], strict=True):
        if share * peak > 1e-3:
            parts.append(band._replace(C=share**0.5 * band.C, D=share**0.5 * band.D))
    A, B, C, D, _ = append(parts)
    weight = Realization(A, B.sum(axis=1, keepdims=True), C, D.sum(axis=1, keepdims=True), True)
    # The program and the roots are both inexact, so the result is measured.
    gain = size * np.max(curve / np.linalg.norm(weight.response(points), axis=(1, 2)))
    return weight._replace(C=gain * weight.C, D=gain * weight.D)


def _spectral_factor(polynomial: Array, corners: Array) -> Realization:
    """Return a filter with the squared gain ``polynomial(x) / prod(1 + x / corners^2)``."""
    zeros = -np.sqrt(-np.roots(polynomial[::-1]).astype(complex))
    zeros, poles = zeros[zeros.imag >= 0], list(-corners)
    system = Realization.static(np.sqrt(polynomial[:1, None]), False)
    for zero in zeros[np.argsort(np.abs(zeros))]:
        first = poles.pop(0)
        if zero.imag:
            second = poles.pop(0)
            slope = -2 * zero.real + first + second
            rest = abs(zero) ** 2 - first * second + slope * first
            A, B = np.array([[first, -first], [0, second]]), np.array([[0], [1.0]])
            C, gain = np.array([[-rest / first, slope]]), first * second / abs(zero) ** 2
        else:
            A, B = np.array([[first]]), np.ones((1, 1))
            C, gain = np.array([[first - zero.real]]), first / zero.real
        system = system.then(Realization(A, B, gain * C, np.array([[gain]]), False))
    return system.to_discrete(1.0).balanced()


def _band_pass(pole: complex, width: float) -> Realization:
    """Return a resonator with a peak gain of 1, at the pole's frequency and so much wider."""
    radius, angle = np.exp(width * pole.real), abs(pole.imag)
    A = radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    B, gain = np.array([[1.0], [0.0]]), np.array([[1 - radius]])
    return Realization(A, B, 2 * gain * A[:1], gain, True)
