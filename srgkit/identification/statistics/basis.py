"""Orthonormal filters with given poles, which stay well conditioned however fast the sampling.

They are the states of a cascade of all-pass sections (the Takenaka-Malmquist basis). An array of
poles lists a complex pair once, by its member above the real axis.
"""

from __future__ import annotations

import numpy as np
from scipy.signal import lfilter

from ..._common import Array

#: Added to what is filtered, since a state that decays to a subnormal number is slow to compute.
DITHER = 1e-100


def order_of(poles: Array) -> int:
    """Return the number of poles, counting both members of a pair."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def poles_of(matrix: Array) -> Array:
    """Return the eigenvalues of a real matrix, each pair once."""
    values = np.linalg.eigvals(matrix).astype(complex)
    return values[values.imag >= 0]


def factor_of(pole: complex) -> list[float]:
    """Return the real polynomial in 1/z that has this root."""
    return [1.0, -2 * pole.real, abs(pole) ** 2] if pole.imag else [1.0, -pole.real]


def filtered(poles: Array, signals: Array) -> Array:
    """Return the basis filters' responses from rest, stacked before the axis of time."""
    states = np.empty((*signals.shape[:-1], order_of(poles), signals.shape[-1]))
    row = 0
    for pole in poles.tolist():
        if pole.imag:
            b, beta, c, gamma = _rotations(pole)
            inner = lfilter([0, gamma], factor_of(pole), signals + DITHER)
            first, second = states[..., row, :], states[..., row + 1, :]
            first[...], second[..., 0] = inner, 0
            first[..., 1:] -= b * inner[..., :-1]
            second[..., 1:] = beta * inner[..., :-1]
            signals = gamma * (beta * second - b * first) - c * signals
            row += 2
        else:
            gain = (1 - pole.real**2) ** 0.5
            states[..., row, :] = lfilter([0, gain], [1, -pole.real], signals + DITHER)
            signals = gain * states[..., row, :] - pole.real * signals
            row += 1
    return states


def free_responses(poles: Array, samples: int) -> Array:
    """Return rows that span whatever an initial state with these poles can do."""
    impulse = np.zeros(samples + 1)
    impulse[0] = 1
    return filtered(poles, impulse)[:, 1:]


def cascade(poles: Array) -> tuple[Array, Array]:
    """Return the A and the column B whose states are what `filtered` returns."""
    n = order_of(poles)
    matrix = np.zeros((n, n + 1))
    passed_on = np.eye(n + 1)[n]  # the next section's input, in terms of the states and the input
    row = 0
    for pole in poles.tolist():
        if pole.imag:
            b, beta, c, gamma = _rotations(pole)
            matrix[row + 1, row : row + 2] = beta, b
            inner = np.zeros(n + 1)
            inner[row : row + 2] = -b, beta
        else:
            c, gamma, inner = pole.real, (1 - pole.real**2) ** 0.5, np.eye(n + 1)[row]
        matrix[row] = c * inner + gamma * passed_on
        passed_on = gamma * inner - c * passed_on
        row += 2 if pole.imag else 1
    return matrix[:, :n], matrix[:, n]


def responses(poles: Array, points: Array) -> Array:
    """Return the basis at the values `points` of z, as ``(points, order)``."""
    A, B = cascade(poles)
    return np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None, :, None] + 0j)[
        ..., 0
    ]


def relocation(roots: Array, poles: Array) -> Array:
    """Return the weights m for which ``1 + m @ basis`` has these roots, none of them a pole."""
    if not len(roots):
        return np.zeros(0)
    values = responses(poles, roots)
    conditions = np.vstack([values.real, values.imag])
    return np.linalg.lstsq(conditions, np.repeat([-1.0, 0.0], len(roots)), rcond=None)[0]


def flanking_poles(poles: Array, samples: int) -> tuple[float, float]:
    """Return a real pole that is slower than the stable `poles`, and one that is faster."""
    rates = np.abs(np.log(poles[poles != 0]))
    rates = rates[rates > 2 / samples]
    slowest, fastest = (rates.min(), rates.max()) if rates.size else (samples**-0.5,) * 2
    return float(np.exp(-np.clip(slowest / 3, 2 / samples, 0.5))), float(np.exp(-3 * fastest))


def _rotations(pole: complex) -> tuple[float, float, float, float]:
    """Return the cosines and sines of the two rotations that make a section of second order."""
    square = abs(pole) ** 2
    beta = abs(1 - pole) * abs(1 + pole) / (1 + square)
    return 2 * pole.real / (1 + square), beta, -square, (1 - square**2) ** 0.5
