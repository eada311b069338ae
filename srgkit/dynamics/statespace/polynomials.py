"""A realisation of a ratio of polynomials that keeps every digit of their coefficients.

Fast sampling crowds the poles about z = 1, where the coefficients of the powers of z cancel to
almost nothing. Those of the powers of z - 1 do not, and exact arithmetic finds them without loss.
"""

from typing import Any

import numpy as np

from ..._common import EPS, Array, finite_array
from .conditioning import FRAGILE, MAX_CHANGED_STATES, fractions, rounded_safely
from .realization import Realization, delay_line
from .rounding import NOTICEABLE, Rounding, judge_rounding, telling_points
from .spectrum import rates_of

_HARMLESS = 1e3  # cancellation that costs no more than three digits
_FEW_DELAYS = 8  # as many poles at z = 0 as powers of z - 1 can hold without harm


def from_coefficients(
    numerator: Any, denominator: Any, discrete: bool
) -> tuple[Realization, Rounding]:
    """Return a realisation, and a verdict on the rounding of the coefficients.

    Poles at z = 0 become a chain of states. The cost is cubic only in the number of the others.
    """
    # SciPy's tf2ss drops small leading coefficients, which are all there is to a small gain.
    top = np.trim_zeros(np.atleast_1d(finite_array(numerator, "The numerator")), "f")
    bottom = np.trim_zeros(np.atleast_1d(finite_array(denominator, "The denominator")), "f")
    if not len(bottom):
        raise ValueError("The denominator is zero. Check the transfer function's coefficients.")
    check_proper(len(top), len(bottom))
    if not len(top):
        return Realization.static(np.zeros((1, 1)), discrete), Rounding()
    core = np.trim_zeros(bottom, "b") if discrete else bottom
    if not 2 < len(core) <= MAX_CHANGED_STATES + 1:
        return _plain(top, bottom, discrete), Rounding()
    points = telling_points(np.roots(core) + 0j, discrete)
    if _cancellation(core, points, 0) <= (_HARMLESS if discrete else FRAGILE):
        return _plain(top, bottom, discrete), Rounding()

    line, numerator, denominator = _split_off_delays(top, bottom, core)
    section = _exact_section(numerator, denominator, points, discrete)
    system = line.then(section) if line.states else section
    return system, _verdict(top, denominator, section)


def check_proper(zeros: int, poles: int) -> None:
    """Refuse a transfer function with more zeros than poles."""
    if zeros > poles:
        raise ValueError(
            "The transfer function is improper: it has more zeros than poles. Add a fast pole, or "
            "compute the SRG of its inverse and call `inverse()` on that."
        )


def companion(top: Array, bottom: Array, shift: int, discrete: bool) -> Realization:
    """Return the controllable form in powers of ``z - shift``. Fractions stay exact."""
    n = len(bottom) - 1
    top = np.concatenate([np.zeros(n + 1 - len(top), top.dtype), top])
    top, bottom = _shifted(top, shift) / bottom[0], _shifted(bottom, shift) / bottom[0]
    A = np.eye(n, k=-1, dtype=top.dtype)
    A[:1] = -bottom[1:]
    A[np.diag_indices(n)] += shift
    B = np.eye(n, 1, dtype=top.dtype)
    return Realization(A, B, (top - top[0] * bottom)[None, 1:], top[None, :1], discrete)


def _plain(top: Array, bottom: Array, discrete: bool) -> Realization:
    system = companion(top, bottom, 0, discrete)
    return system.balanced() if system.states <= MAX_CHANGED_STATES else system


def _split_off_delays(top: Array, bottom: Array, core: Array) -> tuple[Realization, Array, Array]:
    """Return a delay line, and the polynomials of the section that follows it."""
    excess = max(len(top) - len(core), 0)
    if excess <= _FEW_DELAYS:
        return delay_line(len(bottom) - len(core) - excess), top, np.pad(core, (0, excess))
    taps = np.pad(top, (len(bottom) - len(top), 0))
    return delay_line(len(taps) - 1, taps), np.eye(1, len(core))[0], core


def _exact_section(top: Array, bottom: Array, points: Array, discrete: bool) -> Realization:
    """Realise in powers of z, z - 1 or z + 1, whichever cancel least at `points`."""
    top, bottom = fractions(top), fractions(bottom)
    losses = {
        shift: _cancellation(np.array(_shifted(bottom, shift), float), points, shift)
        for shift in ((1, 0, -1) if discrete else (0,))
    }
    shift = min(losses, key=losses.__getitem__)
    exact = companion(top, bottom, shift, discrete)
    return (exact.rounded() if losses[shift] <= FRAGILE else rounded_safely(exact)).balanced()


def _shifted(coefficients: Array, shift: int) -> Array:
    """Return the coefficients of the powers of ``z - shift``, by Horner's scheme."""
    shifted = coefficients.copy()
    for last in range(len(shifted) if shift else 0, 1, -1):
        for k in range(1, last):
            shifted[k] += shift * shifted[k - 1]
    return shifted


def _cancellation(coefficients: Array, points: Array, shift: int) -> float:
    """Return by how much the terms of a polynomial in ``z - shift`` exceed their sum, at worst."""
    with np.errstate(all="ignore"):
        terms = np.polyval(np.abs(coefficients), np.abs(points - shift))
        ratios = terms / np.abs(np.polyval(coefficients, points - shift))
    return float(np.fmax.reduce(ratios, initial=1.0))


def _verdict(top: Array, bottom: Array, section: Realization) -> Rounding:
    """Judge the rounding of the denominator, and then that of the numerator."""
    discrete = section.discrete
    poles = np.linalg.eigvals(rates_of(section.A, discrete)).astype(complex) + discrete

    def denominator(points: Array) -> Array:
        return np.abs(bottom[0] * np.prod(points[:, None] - poles, axis=1))

    def doubt(points: Array) -> Array:
        return EPS * np.polyval(np.abs(bottom), np.abs(points)) / denominator(points)

    # A common factor, as python-control leaves in a product, is no feature of the response.
    zeros = section.zeros()
    cancelled = np.abs(zeros[:, None] - poles).min(axis=1) <= EPS * np.abs(section.A).max()
    rounding = judge_rounding(poles, zeros[~cancelled], discrete, doubt)
    points = telling_points(poles[~np.isin(poles, rounding.marginal)], discrete)
    if rounding.has_changed or not (discrete and len(points)):
        return rounding
    # Sampling finds a small numerator as a difference of large terms, whose last bit it keeps.
    steps = np.minimum([_last_bit(c) for c in top], EPS * np.abs(bottom).max())
    errors = np.maximum(steps, EPS * np.abs(top)).sum() / 2 / denominator(points)
    gains = np.abs(np.polyval(top, points)) / denominator(points)
    return rounding._replace(has_changed=bool(errors.max() >= NOTICEABLE * gains.max()))


def _last_bit(value: float) -> float:
    """Return the largest power of two of which `value` is a multiple, or 0 for 0."""
    top, bottom = float(value).as_integer_ratio()
    return (top & -top) / bottom
