"""A realisation from zeros and poles, in sections, as one polynomial would blur clusters."""

from fractions import Fraction
from typing import Any

import numpy as np

from ..._common import TINY, Array, finite_array, real_number
from .polynomials import check_proper, companion
from .realization import PAST_THE_CORNER, Realization, delay_line, to_half_plane, unit_circle

Roots = list[complex]

_NEAR_ONE = 0.5  # a section with poles this near to z = 1 is written in powers of z - 1
_REAL = 1e-14  # an imaginary part this small beside its root is round-off


def from_roots(zeros: Any, poles: Any, gain: Any, discrete: bool) -> Realization:
    """Return a cascade of first- and second-order sections with these zeros, poles and gain."""
    zeros = finite_array(zeros, "The list of zeros", complex_ok=True)
    poles = finite_array(poles, "The list of poles", complex_ok=True)
    if zeros.ndim > 1 and len(zeros) > 1:
        raise ValueError(
            "Zeros, poles and gain describe one output here. For several, use `to_tf()`."
        )
    zeros, gain = zeros.ravel(), real_number(np.squeeze(gain), "The gain")
    check_proper(len(zeros), len(poles))
    delays = np.flatnonzero(poles == 0)[: discrete * (len(poles) - len(zeros))]
    system = delay_line(len(delays))._replace(discrete=discrete)
    for section in _sections(zeros, np.delete(poles, delays), discrete):
        size = _corner_gain(*section, discrete)
        shift = int(discrete and np.abs(np.subtract(section[1], 1)).min() < _NEAR_ONE)
        top, bottom = map(_polynomial, section)
        system = system.then(companion(top / Fraction(size), bottom, shift, discrete).rounded())
        gain = gain * size
    return system._replace(C=gain * system.C, D=gain * system.D)


def _corner_gain(zeros: Roots, poles: Roots, discrete: bool) -> float:
    """Return a section's gain at its own corner. Dividing by it keeps the states of one size."""
    corner = (
        PAST_THE_CORNER * np.abs(to_half_plane(np.array(poles, complex), discrete)).max() or 1.0
    )
    point = unit_circle(np.array(corner)) if discrete else 1j * corner
    top, bottom = (np.abs(point - np.array(roots)).prod() for roots in (zeros, poles))
    return float(top / (bottom or 1)) or 1.0


def _polynomial(roots: Roots) -> Array:
    """Return the exact coefficients for no root, one, two real ones or a conjugate pair."""
    real = [Fraction(root.real) for root in roots]
    coefficients = [Fraction(1), -sum(real)][: len(roots) + 1]
    if len(roots) == 2:
        coefficients.append(real[0] * real[1] + Fraction(roots[0].imag) ** 2)
    return np.array(coefficients, object)


def _sections(zeros: Array, poles: Array, discrete: bool) -> list[tuple[Roots, Roots]]:
    """Return the zeros and poles of each section, with each zero beside the nearest poles.

    A section whose zeros are far slower than its poles would lose its low frequencies to round-off.
    """

    def speed(root: complex) -> float:
        return float(np.log(abs(to_half_plane(np.array(root + 0j), discrete)) + TINY))

    def misfit(faster: float) -> tuple[float, float]:
        return max(faster, 0), abs(faster)

    sections: list[tuple[Roots, Roots]] = [([], g) for g in _conjugates(poles)]
    for group in sorted(_conjugates(zeros), key=lambda group: (-len(group), speed(group[0]))):
        free = [s for s in sections if len(s[0]) < len(s[1])]
        free.sort(key=lambda section: misfit(speed(section[1][0]) - speed(group[0])))
        roomy = [s for s in free if len(s[1]) - len(s[0]) >= len(group)]
        if not roomy:  # a complex pair needs two real poles
            sections = [s for s in sections if s is not free[1]]
            free[0][1].extend(free[1][1])
        (roomy or free)[0][0].extend(group)
    return sections


def _conjugates(roots: Array) -> list[Roots]:
    """Return the complex pairs, and then each real root alone."""
    is_real = np.abs(roots.imag) <= _REAL * np.abs(roots)
    upper, lower = (roots[~is_real & (sign * roots.imag > 0)] for sign in (1, -1))
    if len(upper) != len(lower) or not np.allclose(np.sort(upper), np.sort(lower.conj())):
        raise ValueError(
            "Complex poles and zeros must come in conjugate pairs. Add the missing ones."
        )
    return [[root, root.conjugate()] for root in upper] + [[root] for root in roots[is_real].real]
