"""Removal of uncontrollable and unobservable modes, by the staircase form (Van Dooren, 1981)."""

from typing import Any

import numpy as np
import scipy.linalg

from ..._common import EPS, Array
from .realization import Realization
from .spectrum import Spectrum, corner_points, rates_of

#: A mode whose share of the response beside it is below this is put down to round-off.
_NEGLIGIBLE = 2e-11
_CLEAR = 1e-4  # a share, or a gap between poles, that round-off cannot have made
_COARSEST_PRECISION = 1e-10  # of a model in which a hidden mode can still be told from a weak one
_ROUNDINGS = 100  # that an entry may have gathered, before and during a projection
_ASKEW = np.exp(0.7j)  # a direction in which no other pole is likely to lie
_LADDER = np.logspace(-15, -1, 8)  # distances from a marginal pole, from round-off to the matrix
_BESIDE = 0.3  # of a pole's margin: near enough for it to stand out


def connected_states(system: Realization) -> Array:
    """Say which states lie on a path of non-zero entries from an input to an output."""
    links = system.A != 0
    return reachable(links, system.B.any(axis=1)) & reachable(links.T, system.C.any(axis=0))


def on_states(system: Realization, kept: Array) -> Realization:
    """Return the system with the `kept` states alone."""
    return system._replace(A=system.A[np.ix_(kept, kept)], B=system.B[kept], C=system.C[:, kept])


def without_hidden_modes(
    system: Realization, spectrum: Spectrum, candidates: Array, precision: float = EPS
) -> Realization:
    """Remove those of the `candidates` among the poles that are hidden.

    The system comes back untouched if there are none, or if removing them would change the
    response: keeping a hidden mode can only widen a region.
    """
    if precision > _COARSEST_PRECISION or _plainly_show(system, spectrum, candidates):
        return system
    try:
        reduced, removed = _projected(system, spectrum, candidates, precision)
    except np.linalg.LinAlgError:  # the candidates cannot be told from the other poles
        return system
    is_faithful = (
        len(removed) > 0
        and _agree_beside(removed, system, reduced, spectrum, precision)
        and _agree_elsewhere(system, reduced, spectrum, precision)
    )
    return reduced if is_faithful else system


def reachable(links: Array, reached: Any) -> Array:
    """Say which nodes a path leads to from those `reached`. ``links[i, j]`` leads from j to i."""
    front = reached
    while front.any() and not reached.all():
        front = links[:, front].any(axis=1) & ~reached
        reached = reached | front
    return reached


def _tolerance(precision: float) -> float:
    return max(_NEGLIGIBLE, _ROUNDINGS * precision)


def _noise(system: Realization, precision: float) -> float:
    """Return what a projection can leave of a zero entry of A."""
    return _ROUNDINGS * precision * float(np.linalg.norm(system.A))


def _plainly_show(system: Realization, spectrum: Spectrum, candidates: Array) -> bool:
    """Say whether the candidates are simple poles that both the input and the output reach well."""
    poles, right, left = spectrum[:3]
    if left is None or not candidates.any():
        return not candidates.any()
    left, right = left[candidates], right[:, candidates]
    apart = np.abs(poles[candidates, None] - poles) > _CLEAR * np.abs(system.A).max()
    moved = np.abs(left @ system.B).max(axis=1) / np.abs(left).max(axis=1)
    return bool(
        np.count_nonzero(~apart) == len(left)
        and moved.min() > _CLEAR * np.abs(system.B).max()
        and np.abs(system.C @ right).max(axis=0).min() > _CLEAR * np.abs(system.C).max()
    )


def _projected(
    system: Realization, spectrum: Spectrum, candidates: Array, precision: float
) -> tuple[Realization, Array]:
    """Return the system without the candidates that look hidden, and their poles."""
    discrete, tolerance = system.discrete, _tolerance(precision)
    reduced = system._replace(A=rates_of(system.A, discrete))
    rate_noise = max(tolerance * float(np.linalg.norm(reduced.A)), _noise(system, precision))

    def stays(real: float, imag: float) -> bool:
        return not candidates[np.abs(spectrum.poles - discrete - complex(real, imag)).argmin()]

    removed: list[complex] = []
    for drive in (system.B, system.C):  # uncontrollable modes, then those of the dual
        if reduced.states:
            T, basis, kept = scipy.linalg.schur(reduced.A, sort=stays)
            block, rest = T[kept:, kept:], basis[:, kept:]
            drive_noise = tolerance * float(np.linalg.norm(drive))
            turn, rank = _staircase(block, rest.T @ reduced.B, rate_noise, drive_noise)
            if rank < len(block):
                removed += list(np.linalg.eigvals(turn[:, rank:].T @ block @ turn[:, rank:]))
                reduced = reduced.projected(np.hstack([basis[:, :kept], rest @ turn[:, :rank]]))
        reduced = reduced.dual()
    # What the projection leaves of a zero entry would otherwise pass for a slow pole.
    rates = np.where(np.abs(reduced.A) > _noise(system, precision), reduced.A, 0)
    reduced = reduced._replace(A=rates + discrete * np.eye(len(rates)))
    return reduced, np.array(removed, complex) + discrete


def _staircase(A: Array, B: Array, A_noise: float, B_noise: float) -> tuple[Array, int]:
    """Return an orthonormal basis that starts with the reachable states, and their count."""
    basis, rank, block, noise = np.eye(len(A)), 0, B, B_noise
    while rank < len(A):
        turn, values, _ = np.linalg.svd(basis[:, rank:].T @ block)
        new = int(np.count_nonzero(values > noise))
        if not new:
            break
        basis[:, rank:] = basis[:, rank:] @ turn
        block, noise = A @ basis[:, rank : rank + new], A_noise
        rank += new
    return basis, rank


def _agree_beside(
    removed: Array, system: Realization, reduced: Realization, spectrum: Spectrum, precision: float
) -> bool:
    """Say whether the responses agree where the `removed` poles would stand out."""
    points, on_ladder = _points_beside(removed, spectrum, float(np.linalg.norm(system.A)))
    size, doubt, change = _compare(system, reduced, points, precision)
    # Where round-off swamps the response, a real mode would pass for hidden as well.
    swamped = doubt.max(axis=(1, 2)) > _CLEAR * size.max(axis=(1, 2))
    if reduced.states and (swamped & ~on_ladder).any():
        return False
    doubt += _projection_error(system, reduced, points, precision, on_ladder)
    return bool((change <= _tolerance(precision) * size + doubt).all())


def _agree_elsewhere(
    system: Realization, reduced: Realization, spectrum: Spectrum, precision: float
) -> bool:
    """Say whether the projection has spared the other poles. It can drown slow ones."""
    clear = ~spectrum.marginal & (spectrum.poles.imag >= 0)
    if not (reduced.states and clear.any()):
        return True
    points = corner_points(spectrum.poles[clear], system.discrete)
    size, doubt, change = _compare(system, reduced, points, precision)
    # A change counts beside the largest response of its entry, or of any entry at its frequency.
    size = np.maximum(size.max(axis=0), _CLEAR * size.max(axis=(1, 2), keepdims=True))
    return bool((change <= _tolerance(precision) * size + doubt).all())


def _compare(
    system: Realization, reduced: Realization, points: Array, precision: float
) -> tuple[Array, Array, Array]:
    """Return the size of each entry of the response, its round-off, and its change."""
    before = system.response(points)
    doubt = _ROUNDINGS * precision * system.sensitivity(points)
    return np.abs(before - system.D), doubt, np.abs(before - reduced.response(points))


def _projection_error(
    system: Realization, reduced: Realization, points: Array, precision: float, on_ladder: Array
) -> Array:
    """Bound the round-off of the projection, for each entry, as channels may differ by decades."""
    left = np.linalg.norm(reduced.dual().state_response(points), axis=1)[:, :, None]
    right = np.linalg.norm(reduced.state_response(points), axis=1)[:, None]
    ends = np.linalg.norm(system.C, axis=1)[:, None] * right
    ends += np.linalg.norm(system.B, axis=0) * left
    inside = _noise(system, precision) * left * right * on_ladder[:, None, None]
    return _ROUNDINGS * precision * ends + inside


def _points_beside(removed: Array, spectrum: Spectrum, size: float) -> tuple[Array, Array]:
    """Return points where the removed poles would stand out, and which belong to marginal ones."""
    removed = removed[removed.imag >= 0]
    twin = np.abs(removed[:, None] - spectrum.poles).argmin(axis=1)
    marginal = spectrum.marginal[twin]
    # A marginal pole dominates close by, however small its residue, and how close is unknown.
    ladder = removed[marginal, None] + (size or 1) * _ASKEW * _LADDER
    step = _BESIDE * np.abs(spectrum.margin[twin]) * _ASKEW
    points = np.append((removed + step)[~marginal], ladder)
    return points, np.arange(len(points)) >= len(points) - ladder.size
