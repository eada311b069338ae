"""Process models as the description that the rest of the library works on.

Each entry is a model at the centre, and a norm-bounded block under a weight that reaches all the
others. A block holds stable systems only, so a pole that may be unstable is taken out first. It
comes back as an uncertain factor of its entry, or once for all the entries that share it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.linalg import matrix_power
from numpy.polynomial.polynomial import polypow
from scipy.linalg.lapack import ztrsen
from scipy.optimize import linprog

from ...._common import Array
from ....dynamics import LFT, algebra
from ....dynamics.blocks.norm_bounded import NormBounded
from ....dynamics.statespace.realization import Realization, append
from .edge_responses import MARGIN, Members, SharedPole, resonances, shared_poles, split_mode
from .fit import SETTLES

_MOST_FACTORS = 2  # of an entry: a double integrator, or one beside an unstable pole
_FASTEST_ANCHOR = 0.5  # the leak of a pole that stands in for one that is taken out
_ONE = np.eye(1)

_CORNER_RATIO = 2.5  # from one fixed pole to the next
_RANGE = 1e-6  # of the curve's peak: a smaller radius decides no loop, and costs digits
_WIDTHS = (1.0, 4.0)  # of the band-passes, in those of their resonance
_IDLE = 1e-3  # of the squared curve: a band-pass that adds less is not worth its states
_FLAT = 0.1  # the relative change of a curve below which it needs no corner yet
_LEAST_RADIUS = 1e-9  # of the response, so that every weight can be inverted


class _EnclosedEntry(NamedTuple):
    """The plants ``factors * (centre + block * weight)``."""

    centre: LFT
    weight: Realization
    factors: list[LFT]


def set_of_plants(
    rows: Sequence[Sequence[Members]], overlaps: Sequence[Array], duration: float
) -> tuple[LFT, list[SharedPole]]:
    """Return a set that holds every choice of a member for each entry, and its shared poles.

    The entries of a row share one block, and their radii grow by its `overlaps` to make room.
    """
    members = {(i, j): entry for i, row in enumerate(rows) for j, entry in enumerate(row)}
    shared, members = shared_poles(members, duration)
    removed = {place: mode.pole for pole in shared for place, mode in pole.modes.items()}
    p, m, whole = len(rows), len(rows[0]), []
    for i, overlap in enumerate(overlaps):
        entries = [_entry(members[i, j], removed.get((i, j)), overlap, duration) for j in range(m)]
        whole.append([_row(entries)])
    modes = [_mode(pole, p, m) for pole in shared]
    return algebra.parallel([algebra.grid(whole), *modes]), shared


def _entry(
    members: Members, removed: float | None, overlap: Array, duration: float
) -> _EnclosedEntry:
    factors: list[LFT] = []
    best, moves = members.models[0], []
    slow = sum(1 + bool(pole.imag) for pole in best.shape.poles if abs(pole) * duration < SETTLES)
    slowest = min(SETTLES / duration, _FASTEST_ANCHOR)
    # The peak of a pair that never rings in the record is as open as the gain of an integrator.
    peaks = resonances(members.models)
    is_open = members.may_be_unstable or any(abs(pole) * duration < SETTLES for pole in peaks)
    if is_joint := slow > 1 and removed is None and is_open:
        # The record shows the sum and the product of such poles, and not which of them is which.
        members, lost = members.without_slowest(slow, slowest)
        factors.append(_inverse_factor(lost[:, :-1], slowest))
    while len(factors) < _MOST_FACTORS and (
        members.may_be_unstable or (not factors and members.has_open_gain)
    ):
        own = members.leaks[0][0] if members.leaks[0] else None
        anchor = min(max(abs(own or 0), slowest), _FASTEST_ANCHOR)
        members, leaks = members.factored(anchor)
        factors.append(_inverse_factor(leaks[:, None] / anchor, anchor))
        moves += [] if own is None else [(own, anchor)]
    # Any member can be the centre, unless it must lose the very poles of the best fit.
    is_free = removed is None and not factors
    index = members.most_central() if is_free else 0
    model, taps = members.models[index], np.zeros(1)
    if removed is not None:
        model, taps, _ = split_mode(best, removed)  # type: ignore[assignment]
    parts = []
    if model:
        system, delay = model.sampled()
        if is_joint:
            system = _with_poles_moved(system, 0.0, slowest, slow)
        for leak, anchor in moves:
            system = _with_poles_moved(system, leak, anchor)
        parts.append(algebra.series(LFT(system), algebra.fir_of(np.ones(1), delay)))
    if taps.any() or not parts:
        part = algebra.fir_of(taps)
        for leak, anchor in moves:
            ratio = Realization(_ONE * (1 - anchor), _ONE, _ONE * (leak - anchor), _ONE, True)
            part = algebra.series(LFT(ratio), part)
        parts.append(part)
    size = np.abs(members.responses[index]).max()
    radius = overlap * members.radius(index) + _LEAST_RADIUS * size + 1e-150
    weight = weight_above(members.angles, radius, peaks)
    return _EnclosedEntry(algebra.parallel(parts), weight, factors)


def _inverse_factor(polynomials: Array, anchor: float) -> LFT:
    """Return ``(x + 1)^n / polynomial(x)`` in ``x = (z - 1) / anchor``, for a range of them.

    Each row holds the coefficients of a monic one by rising power, without the last.
    """
    middle, radius = np.array([_interval(each) for each in polynomials.T]).T
    n, last = len(middle), np.eye(len(middle))[-1:]
    # In the observer form, the block adds to each state by its radius times the output.
    reach = anchor * radius * np.sqrt(np.count_nonzero(radius))
    size = np.sqrt(reach.max())
    A = np.eye(n) + anchor * (np.eye(n, k=-1) - middle[:, None] * last)
    B = np.c_[anchor * (polypow([1, 1], n)[:-1] - middle), np.diag(reach / (size or 1))]
    out_of = np.array([[1], [size]])
    core = Realization(A, B, out_of @ last, out_of @ np.eye(1, n + 1), True)
    return LFT(core, (NormBounded((n, 1)),))


def _interval(values: Array) -> tuple[float, float]:
    """Return the middle and the radius of a range. One that stays above 0 keeps clear of it."""
    low, high = values.min(), values.max()
    spare = (MARGIN - 1) * (high - low) / 2
    spare = min(spare, low / 4) if low > 0 else spare
    return float(low + high) / 2, float((high - low) / 2 + spare)


def _row(entries: Sequence[_EnclosedEntry]) -> LFT:
    """Return one output. Entries without factors share a block."""
    plain = [j for j, entry in enumerate(entries) if not entry.factors]
    groups = [plain] * bool(plain) + [[j] for j, entry in enumerate(entries) if entry.factors]
    parts = []
    for group in groups:
        centre = algebra.grid([[entries[j].centre for j in group]])
        part = algebra.parallel(
            [centre, _weighted_block(append([entries[j].weight for j in group]))]
        )
        for factor in entries[group[0]].factors:
            part = algebra.series(factor, part)
        parts.append(algebra.scaled(_ONE, part, np.eye(len(entries))[group]))
    return algebra.parallel(parts)


def _weighted_block(weight: Realization) -> LFT:
    """Return ``block * weight``, scaled so that the block takes signals of the input's size."""
    size = np.linalg.norm(weight.response(np.exp(1j * np.geomspace(1e-3, 3, 9))), axis=(1, 2)).max()
    n = len(weight.D)
    block = algebra.scaled(_ONE * size, LFT.around(NormBounded((1, n))), np.eye(n) / size)
    return algebra.series(block, LFT(weight))


def _mode(pole: SharedPole, p: int, m: int) -> LFT:
    """Return ``column * row / (z - p)``, each of the three within its range."""
    leak, leak_radius = _interval(pole.leaks)
    column, column_radius = pole.column(p)
    row, row_radius = pole.row(m)
    # One block adds to the state, for the pole and the row together, and one to the outputs.
    radii = np.r_[leak_radius, row_radius]
    into = np.sqrt(np.count_nonzero(radii)) * np.diag(radii)[radii > 0]
    unit = max(abs(leak), leak_radius)
    out_of = np.sqrt(np.count_nonzero(column_radius)) * np.diag(column_radius)[:, column_radius > 0]
    z = np.vstack([into / leak_radius * unit, unit * np.eye(1, m + 1)])
    B = np.r_[row, leak_radius / unit, np.zeros(out_of.shape[1])][None]
    D = scipy.linalg.block_diag(np.zeros((0, m + 1)), out_of / unit)
    D = np.vstack([D, np.pad(z[:, 1:], [(0, 0), (0, 1 + out_of.shape[1])])])
    core = Realization(_ONE * (1 - leak), B, np.r_[column, z[:, 0]][:, None], D, True)
    return LFT(core, (NormBounded((1, len(into))), NormBounded((out_of.shape[1], 1))))


def weight_above(angles: Array, curve: Array, resonances: Sequence[complex] = ()) -> Realization:
    """Return a filter with one input, whose outputs have a norm of at least `curve`.

    With ``x = tan(angle / 2)^2``, its squared gain is a polynomial in x over fixed real poles, plus
    a band-pass for each resonance. All coefficients are positive and enter linearly, so the closest
    one is a linear program, and the polynomial has a spectral factor.

    The curve is flat up to its second angle. The resonances are poles in s, in rad/sample.
    """
    w, size = np.tan(np.minimum(angles, 3.14) / 2), curve.max()
    curve = np.maximum(curve / size, _RANGE)
    flat = np.argmax(np.abs(np.log(curve / curve[0])) > _FLAT) or len(w) - 1
    first = min(w[flat], 0.5)
    corners = np.geomspace(first, 2, int(np.log(2 / first) / np.log(_CORNER_RATIO)) + 2)
    # Term k rises like w^k, passes the first k corners and falls off beyond the others.
    scales = np.cumprod(np.r_[1, corners**2])
    elements = w[:, None] ** (2 * np.arange(len(scales))) / scales
    elements /= np.prod(1 + (w[:, None] / corners) ** 2, axis=1, keepdims=True)
    bands = [_band_pass(pole, width) for pole in resonances for width in _WIDTHS]
    points = (1 + 1j * w) / (1 - 1j * w)
    elements = np.column_stack(
        [elements, *(np.abs(b.response(points)[:, 0, 0]) ** 2 for b in bands)]
    )
    ratios = elements / curve[:, None] ** 2
    peaks = ratios.max(axis=0)
    shares = linprog((ratios / peaks).sum(axis=0), -ratios / peaks, -np.ones(len(w))).x
    shares = (np.ones(len(peaks)) if shares is None else shares + 1e-6) / peaks

    parts = [_spectral_factor(shares[: len(scales)] / scales, corners)]
    for band, share, peak in zip(bands, shares[len(scales) :], peaks[len(scales) :], strict=True):
        if share * peak > _IDLE:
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


def _with_poles_moved(system: Realization, leak: float, to: float, count: int = 1) -> Realization:
    """Return the system with the `count` poles nearest to a leak moved to another, and its zeros.

    This is state feedback by Ackermann's formula, on the left invariant subspace of those poles.
    """
    A, B, C, D, _ = system
    rates = np.eye(len(A)) - A
    T, vectors = scipy.linalg.schur(rates.T, "complex")
    nearest = np.abs(T.diagonal() - leak).argsort().argsort() < count
    left = ztrsen(nearest, T, vectors, job="N")[1][:, :count].T
    own = left @ rates @ left.conj().T
    reached = np.hstack([matrix_power(own, k) @ left @ B for k in range(count)])
    gain = np.linalg.solve(reached, matrix_power(own - to * np.eye(count), count) @ left)[-1:].real
    return Realization(A + B @ gain, B, C + D @ gain, D, True)
