"""State-space matrices from users' arrays and from python-control and SciPy systems."""

from functools import reduce
from typing import Any

import control
import numpy as np
import scipy.signal

from .._common import EPS, Array, finite_array, warn
from ..dynamics import LTIModel
from ..dynamics.statespace.polynomials import from_coefficients
from ..dynamics.statespace.realization import Realization, append
from ..dynamics.statespace.reduction import without_hidden_modes
from ..dynamics.statespace.rounding import Rounding
from ..dynamics.statespace.sections import from_roots
from ..dynamics.statespace.spectrum import Spectrum

ABCD = tuple[Array, Array, Array, Array]

_COARSEST = 1e-11  # the relative error up to which two entries' poles are taken for one

SYSTEM_TYPES = (control.StateSpace, control.TransferFunction, scipy.signal.lti, scipy.signal.dlti)


def timebase(system: Any) -> float | bool | None:
    """Return the `dt` of a system in python-control's meaning."""
    if isinstance(system, scipy.signal.dlti) and not system.dt:
        raise ValueError(
            f"This SciPy system is in discrete time but has dt={system.dt!r}. Give it a positive "
            "sampling period or dt=True, or use scipy.signal.lti for continuous time."
        )
    return 0 if isinstance(system, scipy.signal.lti) else system.dt


def checked_matrices(A: Any, B: Any, C: Any, D: Any) -> ABCD:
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


def matrices_of(system: Any) -> ABCD:
    """Realise a python-control or SciPy system."""
    return realize(system)[0]


def realize(system: Any) -> tuple[ABCD, Rounding]:
    """Return the matrices of a system, and a verdict on the rounding of its polynomials."""
    if not isinstance(system, SYSTEM_TYPES):
        raise TypeError(
            "Expected the matrices A, B, C, D, or one python-control or SciPy system, not a "
            f"{type(system).__name__}."
        )
    discrete, rounding = bool(timebase(system)), Rounding()
    if isinstance(system, control.StateSpace | scipy.signal.StateSpace):
        matrices = system.A, system.B, system.C, system.D
    elif isinstance(system, scipy.signal.ZerosPolesGain):
        matrices = from_roots(system.zeros, system.poles, system.gain, discrete)[:4]
    elif isinstance(system, scipy.signal.TransferFunction):
        rows = [[row] for row in np.atleast_2d(system.num)]
        matrices, rounding = _from_entries(rows, [[system.den]] * len(rows), discrete)
    else:
        matrices, rounding = _from_entries(system.num, system.den, discrete)
    warn_if_changed(rounding)
    return checked_matrices(*matrices), rounding


def warn_if_changed(rounding: Rounding) -> None:
    """Tell the user if a model's digits may no longer describe the plant."""
    if rounding.has_changed:
        warn(
            "The model is so badly conditioned that rounding its coefficients to 16 digits can "
            "change its response by more than 1 %. It is analysed exactly as given, which may not "
            "be the plant that you meant. Sample a state-space model, as in "
            "control.c2d(control.ss(G), dt), or give a filter by its zeros and poles."
        )


def _from_entries(numerators: Any, denominators: Any, discrete: bool) -> tuple[ABCD, Rounding]:
    """Realise a transfer matrix, entry by entry."""
    outputs, inputs = len(numerators), len(numerators[0])
    entries, verdicts = zip(
        *(
            from_coefficients(numerators[i][j], denominators[i][j], discrete)
            for i in range(outputs)
            for j in range(inputs)
        ),
        strict=True,
    )
    if len(entries) == 1:
        return entries[0][:4], verdicts[0]
    A, B, C, D, _ = append(entries)
    into, out_of = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, axis=1)
    system = Realization(A, B @ into, out_of @ C, out_of @ D @ into, discrete)
    rounding = reduce(Rounding.joined, verdicts)
    # An unstable pole that cancels within an entry may be a real mode of the plant. Then all
    # copies stay in, for a feedback test to find.
    if not any(LTIModel.prepare(entry).hides_instability for entry in entries):
        system = _without_copies(system.balanced(), rounding)
    return system[:4], rounding


def _without_copies(system: Realization, rounding: Rounding) -> Realization:
    """Remove the spare copies of the poles that entries share, the unstable ones first.

    No feedback reaches a spare unstable one, so it goes even if rounding has set it a little apart.
    """
    for precision in dict.fromkeys([EPS, float(np.clip(rounding.drift / 10, EPS, _COARSEST))]):
        spectrum = Spectrum.of(system.A, system.discrete, doubted=rounding.marginal)
        system = without_hidden_modes(system, spectrum, spectrum.not_stable, precision)
    spectrum = Spectrum.of(system.A, system.discrete)
    return without_hidden_modes(system, spectrum, np.ones(system.states, bool))
