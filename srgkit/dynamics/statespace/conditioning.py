"""Better coordinates for a model whose response hangs on the last digits of its entries.

The companion form of a fast-sampled plant is the usual case. In Schur coordinates, what cancelled
between large entries stands in small entries of its own, and balancing brings those out. The
change is made in long integers, as in floating point it would lose the very digits at stake.
"""

from __future__ import annotations

from fractions import Fraction
from functools import partial

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrsen

from ..._common import EPS, TINY, Array
from .realization import Realization
from .rounding import Rounding, judge_rounding, judge_stray_entries, telling_points
from .spectrum import boundary_distances, loops_of, rates_of

#: A form that magnifies the round-off in its entries more than this is worth changing.
FRAGILE = 1e5
#: The change costs the cube of this in products of long integers, about 0.3 s.
MAX_CHANGED_STATES = 64
_FEW_STATES = 24  # up to here, delays and other one-way links join in the change
_PROBES = 4  # points at which a form is tested, where the poles crowd most
_BITS = 400  # of the long integers: three times those that cancel, and room for units


def well_conditioned(system: Realization) -> tuple[Realization, Rounding]:
    """Return a similar system that round-off disturbs less, and a verdict on the given entries.

    The system comes back untouched unless its form is fragile and a better one is found.
    """
    loops = loops_of(system.A)
    in_loop = np.count_nonzero(loops - np.diag(np.diag(loops)), axis=1) > 0
    if not 0 < in_loop.sum() <= MAX_CHANGED_STATES:
        return system, Rounding()
    loops = loops[np.ix_(in_loop, in_loop)]
    if not _is_fragile(loops, poles := _poles(loops, system.discrete), system.discrete):
        if system.discrete:
            return system, Rounding()
        return system, judge_stray_entries(system.A, np.append(poles, system.A[~in_loop, ~in_loop]))
    states = np.flatnonzero(in_loop | (system.states <= _FEW_STATES))
    changed, basis, inverse = _best_change(system, states)
    block = np.ix_(states, states)
    doubt = partial(_doubt, system.A[block], changed.A[block], basis, inverse)
    poles = _poles(changed.A[block], system.discrete)
    # With several channels, a zero may well sit on an integrator of another channel.
    is_scalar = system.D.size == 1 and system.states <= MAX_CHANGED_STATES
    zeros = changed.zeros() if is_scalar else np.empty(0)
    rounding = judge_rounding(poles, zeros, system.discrete, doubt)
    if not system.discrete:
        rounding = rounding.joined(judge_stray_entries(system.A, poles))
    return changed, rounding


def rounded_safely(exact: Realization) -> Realization:
    """Return a system of fractions in floating point, in coordinates where that does least harm."""
    return _best_change(exact, np.arange(exact.states))[0]


def fractions(values: Array) -> Array:
    """Return the exact values of floating-point numbers."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(values))


def _poles(A: Array, discrete: bool) -> Array:
    return np.linalg.eigvals(rates_of(A, discrete)).astype(complex) + discrete


def _is_fragile(A: Array, poles: Array, discrete: bool) -> bool:
    """Say whether a determinant near the poles is far smaller than the terms that make it up."""
    rates = rates_of(A, discrete)
    points = telling_points(poles, discrete)
    crowding = np.log(np.abs(points[:, None] - poles) + TINY).sum(axis=1)
    resolvents = _resolvents(A, points[np.argsort(crowding)[:_PROBES]])
    return bool(np.sum(np.abs(rates.T) * np.abs(resolvents), axis=(1, 2)).max() > FRAGILE)


def _doubt(given: Array, changed: Array, basis: Array, inverse: Array, points: Array) -> Array:
    """Return the relative change of ``det(sI - given)`` that rounding its entries can make."""
    resolvents = basis @ _resolvents(changed, points) @ inverse
    return EPS * np.sum(np.abs(given.T) * np.abs(resolvents), axis=(1, 2))


def _resolvents(A: Array, points: Array) -> Array:
    eye = np.eye(len(A))
    return Realization(A, eye, eye, 0 * eye, False).state_response(points)


def _best_change(exact: Realization, states: Array) -> tuple[Realization, Array, Array]:
    """Return the least sensitive form, with the basis of `states` that gives it and its inverse."""
    system = exact.rounded()
    units = system.state_units()[states]
    block = system.A[np.ix_(states, states)] * units / units[:, None]
    forms = [(system, np.eye(len(states)), np.eye(len(states)))]
    for turn in _schur_bases(block, system.discrete):
        turned = _turned(exact, states, units, turn)
        second = turned.state_units()
        basis = units[:, None] * turn * second[states]
        forms.append((turned.rescaled(second), basis, turn.T / units / second[states, None]))

    poles = _poles(forms[-1][0].A[np.ix_(states, states)], system.discrete)
    points = telling_points(poles, system.discrete)
    scores = [np.log(form.sensitivity(points) + TINY).mean() for form, _, _ in forms]
    return forms[int(np.argmin(scores))]


def _schur_bases(A: Array, discrete: bool) -> list[Array]:
    """Return Schur bases with the slow poles downstream of the fast ones, and upstream.

    The first suits a controllable form, and the second an observable one.
    """
    bases = []
    for sign in (1, -1):
        T, basis = scipy.linalg.schur(rates_of(A, discrete))
        decades = np.unique(np.ceil(sign * _log_distances(T, discrete)))
        for decade in decades[:-1]:
            leading = sign * _log_distances(T, discrete) <= decade
            T, basis = dtrsen(leading, T, basis, job="N")[:2]
        bases.append(basis)
    return bases


def _log_distances(T: Array, discrete: bool) -> Array:
    """Return the logarithm of the distance from the boundary of each pole of a real Schur form."""
    products = np.abs(np.diag(T, 1) * np.diag(T, -1))
    poles = np.diag(T) + discrete + 1j * np.sqrt(np.append(products, 0) + np.append(0, products))
    return np.log10(np.abs(boundary_distances(poles, discrete)) + EPS * np.abs(T).max() + TINY)


def _turned(exact: Realization, states: Array, units: Array, turn: Array) -> Realization:
    """Return the system in the basis ``units * turn`` of `states`, with each entry rounded once."""
    whole = exact.matrix
    rows, columns = (
        np.concatenate([states, np.setdiff1d(np.flatnonzero(links.any(axis=1)), states)])
        for links in (whole[:, states] != 0, whole[states].T != 0)
    )
    n, part = len(states), fractions(whole[np.ix_(rows, columns)])
    scales = fractions(units)
    part[:n] /= scales[:, None]
    part[:, :n] *= scales

    one = 1 << _BITS
    basis = _integers(turn, one)
    inverse = basis.T
    for _ in range(3):  # each of Newton's steps doubles the digits of the inverse
        inverse = 2 * inverse - (inverse @ (basis @ inverse >> _BITS) >> _BITS)
    unit = one / (np.abs(part[:n, :n]).max() or Fraction(1))
    long = _integers(part, unit)
    long[:n] = inverse @ long[:n] >> _BITS
    long[:, :n] = long[:, :n] @ basis >> _BITS

    result = np.array(whole, float)
    result[np.ix_(rows, columns)] = long * unit.denominator / unit.numerator
    return Realization.from_matrix(result, exact.states, exact.discrete)


def _integers(matrix: Array, unit: Fraction | int) -> Array:
    return np.frompyfunc(lambda entry: int(Fraction(entry) * unit), 1, 1)(matrix)
