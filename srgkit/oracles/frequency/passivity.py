"""The range of the real part of an SRG and of its inverse, which are the passivity indices.

No circle of the tracing runs exactly through 0 or infinity, and inversion turns the least excess
there into an infinite error. So what is unbounded is taken off in closed form: a simple pole on the
boundary with a Hermitian residue is lossless, and adds nothing to the real part.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._common import EPS, Array, adjoint, norms
from ...dynamics import LFT, Dynamics, LTIModel, algebra
from ...dynamics.finite_memory import with_finite_memories
from ...dynamics.hidden_modes import minimal
from ...dynamics.improper import led_channels
from ...dynamics.statespace.realization import (
    IllPosedError,
    Realization,
    append,
    survey_frequencies,
    to_half_plane,
)
from ..base import MAX
from .soft import SoftGains

#: The least and the greatest real part.
Range = tuple[float, float]

UNBOUNDED = -np.inf, np.inf

_FAR = 1e5  # in radii: a circle about such a point is a line, to 1 / _FAR
_ROUNDINGS = 1e3  # within which a matrix is Hermitian, or an entry 0
_SIMPLE = 1e5  # a worse condition may be that of a repeated pole, or of a singular matrix
_SAME_POLE = 1e-10  # beside the matrix: poles this near share one residue
_BESIDE = 0.01  # nearer to an undamped pole, a response is too large to compare
_SAFETY = 4  # on an error that is sampled
_MAX_ROWS = 200  # of a plain matrix, beyond which its inverse costs more than its SRG
_NULL = 1e-13  # an eigenvalue this small beside the largest has no sign


def real_range(dynamics: Dynamics, hard: bool) -> Range:
    """Bound Re z over the SRG of one known system, which may have poles on the boundary."""
    whole = dynamics.lft
    residues: list[Array] = []
    error = 0.0
    if not whole.stays_finite:
        if (found := _without_lossless_poles(whole)) is None:
            return UNBOUNDED
        speed = np.abs(whole.core.A).max(initial=0.0) or np.inf
        whole, residues, error = found
        error += _ROUNDINGS * whole.precision * sum(np.abs(each).max() for each in residues) / speed
    rest = minimal(whole)
    if (hard and not rest.is_stable) or not rest.stays_finite:
        return UNBOUNDED
    center, radius = rest.frame
    alphas = center + _FAR * radius * np.array([1, -1])
    gains = SoftGains(rest)(alphas, np.full(2, MAX), np.full(2, radius / _FAR)).gains
    gains += _ROUNDINGS * whole.precision * (abs(center) + radius) + error
    return _with_storage((alphas[0] - gains[0], alphas[1] + gains[1]), residues, hard)


def real_range_of_inverse(dynamics: Dynamics, hard: bool) -> Range:
    """Bound Re 1 / z over the SRG of one known system, which may roll off as 1 / s."""
    if dynamics.stack is not None:
        return UNBOUNDED if dynamics.entry_error else _of_matrices(dynamics.stack)
    whole = _without_dead_channels(dynamics.lft)
    m, noise = whole.channels, _ROUNDINGS * whole.precision
    _, values, turn = np.linalg.svd(whole.core.D[:m, :m])
    rolled_off = np.flatnonzero(values <= noise * values[0])
    if not len(rolled_off):
        inverse = _inverse(whole)
        return UNBOUNDED if inverse is None else real_range(inverse, hard)

    whole = algebra.scaled(turn, whole, turn.T)
    direct = whole.core.D[:m, :m]
    if whole.core.discrete or np.abs(direct[rolled_off]).max() > noise * values[0]:
        return UNBOUNDED
    direct[rolled_off] = direct[:, rolled_off] = 0
    # With a lead on those channels, the inverse is proper. Then the lead goes back, on its inputs.
    rate = float(np.abs(np.diag(whole.core.A)).max(initial=0.0)) or 1.0
    led = led_channels(whole, rolled_off, rate)
    if led is None or (inverse := _inverse(led)) is None:
        return UNBOUNDED
    noise = _ROUNDINGS * inverse.precision
    slope = inverse.core.D[:m, :m] * np.isin(np.arange(m), rolled_off)
    inverse.core.D[:m, :m] -= slope
    rest = led_channels(inverse, rolled_off, rate, at_inputs=True)
    if rest is None or not _is_hermitian(slope, noise):
        return UNBOUNDED
    rest.core.D[:m, :m] += rate * slope
    (low, high), margin = real_range(rest, hard), noise * rate * np.abs(slope).max()
    return _with_storage((low - margin, high + margin), [slope], hard)


def _without_dead_channels(whole: LFT) -> LFT:
    """Drop the directions in which nothing goes in or comes out. They add the point 0 alone."""
    (_, B, C, D, _), m = whole.core, whole.channels
    links = np.vstack([B[:, :m], D[:, :m], C[:m].T, D[:m].T])
    links = links[links.any(axis=1)]
    if m == 1 or not len(links):
        return whole
    live = scipy.linalg.orth((links / np.abs(links).max(axis=1, keepdims=True)).T)
    return whole if live.shape[1] == m else algebra.scaled(live.T, whole, live)


def _inverse(whole: LFT) -> LFT | None:
    """Return the inverse, with the precision that is left of it, unless that is too little."""
    condition = np.linalg.cond(whole.core.D[: whole.channels, : whole.channels])
    inverse = whole.inverse(0.0) if condition < _SIMPLE else None
    return inverse and replace(
        inverse.with_core(inverse.core), precision=whole.precision * condition
    )


def _of_matrices(stack: Array) -> Range:
    if stack.shape[1] > _MAX_ROWS:
        return UNBOUNDED
    inverses, noise = np.linalg.pinv(stack), _ROUNDINGS * EPS
    ranges, rows = stack @ inverses, inverses @ stack
    if np.abs(ranges - rows).max() > noise:
        return UNBOUNDED
    # The null space gives the point 0 alone, and is kept out of each bound.
    parts, size = (inverses + adjoint(inverses)) / 2, np.linalg.norm(inverses, axis=(1, 2)).max()
    apart = size * (np.eye(stack.shape[1]) - rows)
    low, high = np.linalg.eigvalsh(parts + apart).min(), np.linalg.eigvalsh(parts - apart).max()
    margin = noise * size**2 * np.abs(stack).max()
    return low - margin, high + margin


def _with_storage(found: Range, residues: list[Array], hard: bool) -> Range:
    """Over a finite time a lossless part stores energy, whose sign is that of its residue."""
    signs = np.concatenate([[0], *(_signs(residue) for residue in residues * hard)])
    return -np.inf if signs.min() < 0 else found[0], np.inf if signs.max() > 0 else found[1]


def _signs(residue: Array) -> Array:
    values = np.linalg.eigvalsh(residue)
    return np.sign(values) * (np.abs(values) > _NULL * np.abs(values).max())


def _is_hermitian(matrix: Array, noise: float) -> bool:
    return bool(np.abs(matrix - adjoint(matrix)).max() <= noise * np.abs(matrix).max())


def _without_lossless_poles(whole: LFT) -> tuple[LFT, list[Array], float] | None:
    """Return the rest, the residues and the rest's error, or None if a pole is not lossless."""
    system, m = whole.core, whole.channels
    if whole.delta:  # an integrator has the same residue with each delay at rest
        gains = [
            Realization.static(each.response(np.zeros(1))[0].real) for each in whole.known_blocks
        ]
        try:
            system = system.closed_by(append(gains))
        except IllPosedError:
            return None
    if (split := _split(LTIModel.prepare(system, whole.precision))) is None:
        return None
    marginal, rest = split
    error = _misfit(system, marginal, rest)
    poles, right = np.linalg.eig(marginal.A)
    if not len(poles) or (condition := np.linalg.cond(right)) > _SIMPLE:
        return None
    turns = poles if system.discrete else np.ones(len(poles))
    into, out_of = np.linalg.solve(right, marginal.B), marginal.C @ right / turns
    alike = np.abs(poles[:, None] - poles) <= _SAME_POLE * np.abs(system.A).max()
    residues = [out_of[:, group] @ into[group] for group in np.unique(alike, axis=0)]
    if not all(_is_hermitian(each, _ROUNDINGS * whole.precision * condition) for each in residues):
        return None
    # On the unit circle, R p / (z - p) is lossless but for the constant -R / 2.
    offset = -np.sum(residues, axis=0).real / 2 * system.discrete
    if not whole.delta:
        return whole.with_core(rest._replace(D=rest.D + offset)), residues, error
    opposite = LFT(marginal._replace(C=-marginal.C, D=offset + np.zeros((m, m))))
    left = with_finite_memories(algebra.parallel([whole, opposite]), is_sum=True)
    return minimal(left, shared_poles=True), residues, error


def _split(model: LTIModel) -> tuple[Realization, Realization] | None:
    """Return the model as a sum of its marginal modes and the others."""
    (A, B, C, D, discrete), spectrum = model.core, model.spectrum

    def is_marginal(real: float, imag: float) -> bool:
        return bool(spectrum.marginal[np.abs(spectrum.poles - complex(real, imag)).argmin()])

    if not spectrum.marginal.any():
        return None
    try:
        T, basis, k = scipy.linalg.schur(A, sort=is_marginal)
    except np.linalg.LinAlgError:
        return None
    B, C, link = basis.T @ B, C @ basis, T[:k, k:]
    if link.size:
        link = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -link)
    return (
        Realization(T[:k, :k], B[:k] - link @ B[k:], C[:, :k], 0 * D, discrete),
        Realization(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ link, D, discrete),
    )


def _misfit(system: Realization, marginal: Realization, rest: Realization) -> float:
    """Return room for what a split has lost: its slow poles are off by the fast ones' round-off."""
    damped, undamped = (
        to_half_plane(np.linalg.eigvals(part.A) + 0j, system.discrete) for part in (rest, marginal)
    )
    w = survey_frequencies(damped)[1:-1]
    points = system.points(w[np.abs(1j * w[:, None] - undamped).min(axis=1) > _BESIDE * w])
    misfit = system.response(points) - marginal.response(points) - rest.response(points)
    return _SAFETY * float(norms(misfit).max(initial=0.0)) if rest.states else 0.0
