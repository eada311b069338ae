"""State-space matrices from users' arrays and from python-control and SciPy systems."""

from typing import Any

import control
import numpy as np
import scipy.linalg
import scipy.signal

from .._common import Array, finite_array
from ..dynamics import Realization
from ..dynamics.reduction import without_hidden_modes
from ..dynamics.spectrum import Spectrum
from ..dynamics.statespace import StateSpace, to_half_plane, unit_circle

Matrices = tuple[Array, Array, Array, Array]

SYSTEM_TYPES = (control.StateSpace, control.TransferFunction, scipy.signal.lti, scipy.signal.dlti)


def timebase(system: Any) -> float | bool | None:
    """Return the `dt` of a system in python-control's meaning."""
    return 0 if isinstance(system, scipy.signal.lti) else system.dt


def checked_matrices(A: Any, B: Any, C: Any, D: Any) -> Matrices:
    """Return finite real matrices that fit together. 1-D arrays stand for one input or output."""
    A, B, C, D = (finite_array(M, name) for M, name in zip((A, B, C, D), "ABCD", strict=True))
    A = np.zeros((0, 0)) if A.size == 0 else np.atleast_2d(A)
    n = len(A)
    if A.shape != (n, n):
        raise ValueError(f"A must be a square matrix, not one of shape {A.shape}.")
    if n == 0 and B.size == C.size == 0:
        outputs, inputs = np.atleast_2d(D).shape[:2]
        B, C = np.zeros((0, inputs)), np.zeros((outputs, 0))
    B = B.reshape((n, -1) if B.size == n or n == 1 else (-1, 1)) if B.ndim < 2 else B
    C = C.reshape((-1, n) if C.size == n or n == 1 else (1, -1)) if C.ndim < 2 else C
    wanted = (len(C), B.shape[1])
    D = np.zeros(wanted) if D.ndim == 0 and D == 0 else np.atleast_2d(D)
    for name, matrix, fits, rule in (
        ("B", B, B.ndim == 2 and len(B) == n, f"{n} rows, one for each state"),
        ("C", C, C.ndim == 2 and C.shape[1] == n, f"{n} columns, one for each state"),
        ("D", D, D.shape == wanted, f"shape {wanted}, outputs by inputs"),
    ):
        if not fits:
            raise ValueError(
                f"{name} has shape {matrix.shape} but must have {rule}. Is it transposed?"
            )
    if D.size == 0:
        raise ValueError("A system needs at least one input and one output. Check B, C and D.")
    return A, B, C, D


def matrices_of(system: Any) -> Matrices:
    """Realise a python-control or SciPy system."""
    if isinstance(system, control.StateSpace | scipy.signal.StateSpace):
        return checked_matrices(system.A, system.B, system.C, system.D)
    discrete = bool(timebase(system))
    if isinstance(system, control.TransferFunction):
        return _realize(system.num, system.den, discrete)
    if isinstance(system, scipy.signal.ZerosPolesGain):
        return _cascade(system.zeros, system.poles, system.gain, discrete)
    if isinstance(system, scipy.signal.TransferFunction):
        rows = np.atleast_2d(system.num)
        return _realize([[row] for row in rows], [[system.den]] * len(rows), discrete)
    raise TypeError(
        "Expected the matrices A, B, C, D, or one python-control or SciPy system, not a "
        f"{type(system).__name__}."
    )


def _realize(numerators: Any, denominators: Any, discrete: bool) -> Matrices:
    outputs, inputs = len(numerators), len(numerators[0])
    entries = [
        StateSpace(*_companion(numerators[i][j], denominators[i][j]), discrete).balanced()
        for i in range(outputs)
        for j in range(inputs)
    ]
    if len(entries) == 1:
        return entries[0][:4]
    A, B, C = (scipy.linalg.block_diag(*(entry[k] for entry in entries)) for k in range(3))
    system = StateSpace(
        A,
        B @ np.tile(np.eye(inputs), (outputs, 1)),
        np.repeat(np.eye(outputs), inputs, axis=1) @ C,
        np.reshape([entry.D for entry in entries], (outputs, inputs)),
        discrete,
    ).balanced()
    # Entries that share a pole each bring a copy of it. But an unstable pole that cancels within
    # an entry may be a real mode of the plant, so then all stay in, for a feedback test to find.
    if not any(Realization.prepare(entry).hides_instability for entry in entries):
        for all_modes in (False, True):
            spectrum = Spectrum.of(system.A, discrete)
            if (candidates := spectrum.not_stable | all_modes).any():
                system = without_hidden_modes(system, spectrum, candidates)
    return system[:4]


def _companion(numerator: Any, denominator: Any) -> Matrices:
    # SciPy's tf2ss drops small leading coefficients, which are all there is to a small gain.
    top = np.trim_zeros(np.atleast_1d(finite_array(numerator, "The numerator")), "f")
    bottom = np.trim_zeros(np.atleast_1d(finite_array(denominator, "The denominator")), "f")
    if len(top) > len(bottom):
        raise ValueError(
            "The transfer function is improper: it has more zeros than poles. Add a fast pole, or "
            "compute the SRG of its inverse and call `inverse()` on that."
        )
    if len(top) == 0:
        bottom = np.ones(1)
    n = len(bottom) - 1
    top, bottom = np.pad(top, (n + 1 - len(top), 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(n, k=-1)
    A[:1] = -bottom[1:]
    return A, np.eye(n, 1), (top - top[0] * bottom)[None, 1:], top[None, :1]


def _cascade(zeros: Array, poles: Array, gain: float, discrete: bool) -> Matrices:
    """Realise in second-order sections, as one polynomial would blur clustered poles."""
    if len(zeros) > len(poles):
        return _companion(np.poly(zeros), np.poly(poles))
    A, B, C, D = _companion([1], [1])
    for top, bottom in _sections(zeros, poles, discrete):
        # A gain near 1 at each section's own corner keeps the states of one size.
        corner = 1.37 * np.abs(to_half_plane(np.roots(bottom) + 0j, discrete)).max()
        point = unit_circle(np.array(corner or 1.0)) if discrete else 1j * (corner or 1.0)
        size = float(abs(np.polyval(top, point)) / (abs(np.polyval(bottom, point)) or 1)) or 1
        gain *= size
        a, b, c, d = _companion(top / size, bottom)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    return checked_matrices(A, B, gain * C, gain * D)


def _sections(zeros: Array, poles: Array, discrete: bool) -> list[tuple[Array, Array]]:
    """Return real numerators and denominators, with each zero beside the poles nearest to it.

    A section whose zeros are far slower than its poles would lose its low frequencies to round-off.
    """

    def speed(root: complex) -> float:
        return float(np.log(abs(to_half_plane(np.array(root + 0j), discrete)) + 1e-300))

    def misfit(faster: float) -> tuple[float, float]:
        return max(faster, 0), abs(faster)

    sections: list[tuple[list[complex], list[complex]]] = [([], g) for g in _conjugates(poles)]
    for group in sorted(_conjugates(zeros), key=lambda group: (-len(group), speed(group[0]))):
        free = [s for s in sections if len(s[0]) < len(s[1])]
        free.sort(key=lambda section: misfit(speed(section[1][0]) - speed(group[0])))
        roomy = [s for s in free if len(s[1]) - len(s[0]) >= len(group)]
        if not roomy:  # a complex pair needs two real poles
            sections = [s for s in sections if s is not free[1]]
            free[0][1].extend(free[1][1])
        (roomy or free)[0][0].extend(group)
    return [(np.atleast_1d(np.poly(top)).real, np.poly(bottom).real) for top, bottom in sections]


def _conjugates(roots: Array) -> list[list[complex]]:
    """Return the complex pairs, and then each real root alone."""
    roots = finite_array(roots, "The list of poles or zeros", complex_ok=True)
    is_real = np.abs(roots.imag) <= 1e-14 * np.abs(roots)
    upper, lower = (roots[~is_real & (sign * roots.imag > 0)] for sign in (1, -1))
    if len(upper) != len(lower) or not np.allclose(np.sort(upper), np.sort(lower.conj())):
        raise ValueError(
            "Complex poles and zeros must come in conjugate pairs. Add the missing ones."
        )
    return [[root, root.conjugate()] for root in upper] + [[root] for root in roots[is_real].real]
