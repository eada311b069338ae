"""The static gains that stabilise a state-space model, from where its root locus crosses over.

A pole reaches the imaginary axis only where two closed-loop poles add up to zero, which makes the
Lyapunov operator ``X -> A X + X A'`` singular: it is a guardian map (Saydy, Tits and Abed, 1990).
The gain changes that operator by a term of low rank, so all such gains are eigenvalues of one
matrix, for any number of channels. Between two of them the verdict cannot change. Each stretch is
still tested by its own poles, as is a ladder of gains over all decades, so a gain that round-off
has misplaced is found again by bisection.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from ..._common import EPS, TINY, Array
from ...dynamics import LTIModel
from ...dynamics.statespace.realization import SINGULAR, Realization
from ...dynamics.statespace.spectrum import Spectrum

#: States times channels. The eigenvalue problem of this size takes some seconds.
MAX_UNKNOWNS = 1500
_REACH = 100.0  # gains within this factor of the one at which a loop is closed keep their digits
_NEARLY_REAL = 1e-2  # round-off can turn two close gains into a complex pair
_RUNG = 10.0  # the ratio of neighbours on the ladder, squared beyond the model's own gains
#: Past these multiples of the model's own gains, a verdict would be about round-off in its entries.
SMALLEST_GAIN, _LARGEST = 1e-10, 1e12
_OFF_ROUND = 1.0371  # keeps a gain off the round numbers at which textbook loops turn unstable
_FEW_STATES = 30  # up to here every gain is tested, and beyond, hopeless ones are passed over
_OVERLAP = 1.01  # of neighbouring ranges of gains, so that none falls between
_MISPLACED = 1.001  # the factor by which round-off may move a critical gain


class _Verdict(IntEnum):
    UNSTABLE = -1
    IN_DOUBT = 0
    STABLE = 1


def stabilising_gains(model: LTIModel, tol: float) -> Array | None:
    """Return the intervals as rows, or None if the closed loop has no modal form to work on."""
    own = 1 / model.corner_gains[model.corner_gains > 0]
    low, high = (own.min(), own.max()) if own.size else (1.0, 1.0)
    critical = _critical_gains(model.core, low, high)
    if critical is None:
        return None
    critical = critical[
        (np.abs(critical) > SMALLEST_GAIN * low) & (np.abs(critical) < _LARGEST * high)
    ]
    negative, positive = (
        _on_one_side(model, sign, np.sort(sign * critical[sign * critical > 0]), low, high, tol)
        for sign in (-1, 1)
    )
    return _joined_at_zero(-negative[::-1, ::-1], positive, model)


def _critical_gains(system: Realization, low: float, high: float) -> Array | None:
    """Return every gain at which the verdict may change, and perhaps some more."""
    count = int(np.ceil(np.log(high / low + 1) / np.log(_REACH**2)))
    bases = _OFF_ROUND * np.sqrt(low * high) * _REACH ** (2 * np.arange(count) - count + 1.0)
    edges = np.concatenate([[0], bases[1:] / _REACH, [np.inf]])
    found = [_real(-1 / _nonzero(np.linalg.eigvals(system.D)))]
    for base, least, most in zip(bases, edges, edges[1:], strict=False):
        try:
            loop = system.feedback(base).balanced().to_continuous()
            operator = _lyapunov_change(loop)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(operator).all():  # poles mirror each other whatever the gain
            continue
        # The feedthrough gives the poles that pass through infinity, or through z = -1.
        values = np.append(np.linalg.eigvals(operator), -np.linalg.eigvals(loop.D))
        gains = _real(base + 1 / _nonzero(values))
        found.append(gains[(np.abs(gains) > least / _OVERLAP) & (np.abs(gains) < most * _OVERLAP)])
    return np.concatenate(found)


def _lyapunov_change(loop: Realization) -> Array:
    """Return the matrix of ``Y -> X C' - Y D'``, where ``A X + X A' = B Y' + Y B'``.

    With 1 / k among its eigenvalues, a further gain k makes the Lyapunov operator singular.
    """
    (n, m), D = loop.B.shape, loop.D
    poles, right, left = Spectrum.of(loop.A, discrete=False)[:3]
    if left is None:
        raise np.linalg.LinAlgError("The loop is defective.")
    into, out_of = left @ loop.B, loop.C @ right
    with np.errstate(all="ignore"):
        weights = 1 / (poles[:, None] + poles)
        modal = np.einsum("ij,aj,ib->iajb", weights, out_of, into)
        modal[np.arange(n), :, np.arange(n)] += (
            np.einsum("ij,aj,jb->iab", weights, out_of, into) - D
        )
    if n <= _FEW_STATES or not np.isfinite(modal).all():
        return modal.reshape(n * m, n * m)
    # In the given coordinates the matrix is real, which makes its eigenvalues thrice as cheap.
    given = np.tensordot(np.tensordot(right, modal, 1), left, (2, 0)).real
    return given.swapaxes(2, 3).reshape(n * m, n * m)


def _nonzero(values: Array) -> Array:
    return values[np.abs(values) > EPS * np.abs(values).max(initial=0.0)]


def _real(values: Array) -> Array:
    return values[np.abs(values.imag) <= _NEARLY_REAL * np.abs(values)].real


def _on_one_side(
    model: LTIModel, sign: int, critical: Array, low: float, high: float, tol: float
) -> Array:
    """Return the intervals of positive k for which ``sign * k`` stabilises the model."""
    is_small = model.core.states <= _FEW_STATES
    least = SMALLEST_GAIN * low if model.is_marginal else low / _REACH
    ladder = _ladder(least, low, high, _RUNG if is_small else _RUNG**2)
    beside = np.outer(critical, 1 + tol / 100 * np.array([-1, 0, 1])).ravel()
    gains = np.unique(np.concatenate([ladder, beside, np.sqrt(critical[1:] * critical[:-1])]))

    def judge(gain: float) -> tuple[_Verdict, int]:
        return _judge(model, sign * gain)

    verdicts = _verdicts(judge, gains, None if is_small else critical)
    on_ladder = np.isin(gains, ladder)
    stable = (verdicts == _Verdict.STABLE) | _fades(verdicts, on_ladder)
    if model.is_marginal:
        stable |= _fades(verdicts[::-1], on_ladder[::-1])[::-1]
    else:  # a pole that is not marginal stays on its side for a while
        gains, stable = np.append(0, gains), np.append(model.is_stable, stable)

    def end_before(k: int) -> float:
        if k in (0, len(gains)):
            return np.inf if k else 0.0
        inside, outside = gains[[k, k - 1]] if stable[k] else gains[[k - 1, k]]
        return _bisected(judge, inside, outside, tol)

    changes = np.flatnonzero(np.diff(stable, prepend=False, append=False))
    return np.reshape([end_before(k) for k in changes.tolist()], (-1, 2))


def _ladder(least: float, low: float, high: float, rung: float) -> Array:
    """Return gains from `least` to the largest that means anything, closer from `low` to `high`."""
    steps = ((least, low, rung**2), (low, high, rung), (high, _LARGEST * high, rung**2))
    rungs = (np.geomspace(a, b, 2 + int(np.log(b / a) / np.log(step))) for a, b, step in steps)
    return _OFF_ROUND * np.unique(np.concatenate(list(rungs)))


def _judge(model: LTIModel, gain: float) -> tuple[_Verdict, int]:
    """Return the verdict on the loop with this gain, and its number of surely unstable poles."""
    system = model.core
    if np.abs(1 + gain * np.linalg.eigvals(system.D)).min() <= SINGULAR:
        return _Verdict.UNSTABLE, 0
    spectrum = Spectrum.of(system.feedback(gain).balanced().A, system.discrete, model.precision)
    if unstable := int(np.count_nonzero(spectrum.not_stable & ~spectrum.marginal)):
        return _Verdict.UNSTABLE, unstable
    return _Verdict.IN_DOUBT if spectrum.marginal.any() else _Verdict.STABLE, 0


def _verdicts(
    judge: Callable[[float], tuple[_Verdict, int]], gains: Array, critical: Array | None
) -> Array:
    """Judge rising gains. Each `critical` one brings back two unstable poles at the most."""
    verdicts, hopeless_below = np.full(len(gains), _Verdict.UNSTABLE), 0.0
    for k, gain in enumerate(gains):
        if gain >= hopeless_below:
            verdicts[k], unstable = judge(gain)
            if critical is None:
                continue
            if verdicts[k] == _Verdict.IN_DOUBT and gain > _REACH * critical.max(initial=0.0) > 0:
                verdicts[k:] = _Verdict.IN_DOUBT
                break
            if unstable:
                last = np.searchsorted(critical, gain / _MISPLACED) + (unstable - 1) // 2
                hopeless_below = critical[last] / _MISPLACED if last < len(critical) else np.inf
    return verdicts


def _fades(verdicts: Array, on_ladder: Array) -> Array:
    """Mark the last gains, if a stable loop only fades into doubt there and is never unstable.

    Its poles then near the boundary without end, as they do beside an integrator or an asymptote.
    """
    index = np.arange(len(verdicts))
    tail = index > index[verdicts == _Verdict.UNSTABLE].max(initial=-1)
    doubtful = index[tail & on_ladder & (verdicts == _Verdict.IN_DOUBT)]
    sure = index[tail & on_ladder & (index < doubtful.min(initial=len(index)))]
    return index > (sure[-1] if len(sure) else len(index))


def _bisected(
    judge: Callable[[float], tuple[_Verdict, int]], stable: float, other: float, tol: float
) -> float:
    """Return a stabilising gain within `tol` of where stability ends, between the two given."""
    while abs(stable - other) > tol / 4 * max(stable, other) > TINY:
        middle = np.sqrt(stable * other) or max(stable, other) / _REACH
        stable, other = (middle, other) if judge(middle)[0] == _Verdict.STABLE else (stable, middle)
    return stable


def _joined_at_zero(negative: Array, positive: Array, model: LTIModel) -> Array:
    """Return the intervals of both signs, as one across 0 if the open loop is stable."""
    if not (len(negative) and len(positive) and negative[-1, 1] == 0 == positive[0, 0]):
        return np.vstack([negative, positive])
    low, high = negative[-1, 0], positive[0, 1]
    if model.is_marginal:  # one side is only what rounding has left of an integrator
        low, high = (0, high) if high >= -low else (low, 0)
    return np.vstack([negative[:-1], [[low, high]], positive[1:]])
