"""Multiplication by ``s + rate``, which is how an ideal derivative gets into a proper loop.

An output that has no feedthrough has its derivative in the states. One that comes straight from a
delay takes it from a copy of that delay, which is fed the derivative of the delay's own input.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from .._common import Array
from . import algebra
from .blocks.delay import DeadTime
from .lft import LFT


def led(whole: LFT, rate: float) -> LFT | None:
    """Return ``(s + rate) whole``, or None if that would need the derivative of an input."""
    p, m = whole.shape
    ways = (
        led_channels(whole, np.arange(p), rate, False),
        led_channels(whole, np.arange(m), rate, True),
    )
    return min(filter(None, ways), key=lambda way: len(way.delta), default=None)


def feedback_with_leads(
    forward: LFT, backward: LFT, rates: Sequence[float], sign: float
) -> LFT | None:
    """Close `forward` by `backward` times its leads, or return None if that loop is improper.

    The leads act on the product of the two, so a channel without a derivative may have feedthrough.
    """
    p, m = forward.shape
    eye = np.eye(p + m)
    outputs, inputs = (LFT.constant(np.eye(size)) for size in (p, m))
    # From u to (y, what comes back), or else from (r, what goes back) to y.
    after = algebra.series(algebra.grid([[outputs], [backward]]), forward)
    if opened := _all_led(after, np.arange(p, p + m), rates, False):
        return algebra.connect([opened], into=np.eye(m), out_of=eye[:p], loop=sign * eye[p:])
    before = algebra.series(forward, algebra.grid([[inputs, backward]]))
    if opened := _all_led(before, np.arange(m, m + p), rates, True):
        return algebra.connect([opened], into=eye[:, :m], out_of=np.eye(p), loop=sign * eye[:, m:])
    return None


def _all_led(whole: LFT, channels: Array, rates: Sequence[float], at_inputs: bool) -> LFT | None:
    if not rates:
        return whole
    once = led_channels(whole, channels, rates[0], at_inputs)
    return once and _all_led(once, channels, rates[1:], at_inputs)


def led_channels(whole: LFT, channels: Array, rate: float, at_inputs: bool = False) -> LFT | None:
    """Put the lead on some outputs, or on some inputs, which are the outputs of the dual."""
    core = whole.core.dual() if at_inputs else whole.core
    A, B, C, D, _ = core
    is_delay = [isinstance(part, DeadTime) for part in whole.delta]
    starts = np.cumsum([whole.shape, *(part.shape[::-1] for part in whole.delta)], axis=0)
    rows, columns = starts[np.flatnonzero(is_delay)].T[:: -1 if at_inputs else 1]

    copied = np.zeros(len(rows), bool)
    for _ in rows:
        copied = D[np.ix_(np.append(channels, rows[copied]), columns)].any(axis=0)
    sources, added = np.append(channels, rows[copied]), int(copied.sum())
    if np.delete(D[sources], columns[copied], axis=1).any():
        return None

    direct = C[sources] @ B
    direct[np.abs(direct) <= 8 * whole.precision * np.abs(C[sources]) @ np.abs(B)] = 0
    targets = np.append(channels, len(D) + np.arange(added))
    new_C, new_D = np.pad(C, [(0, added), (0, 0)]), np.pad(D, (0, added))
    new_C[targets] = C[sources] @ A + rate * C[sources]
    new_D[targets] = np.hstack([direct, D[np.ix_(sources, columns[copied])]])
    core = core._replace(B=np.pad(B, [(0, 0), (0, added)]), C=new_C, D=new_D)
    copies = compress(compress(whole.delta, is_delay), copied)
    return replace(whole, core=core.dual() if at_inputs else core, delta=(*whole.delta, *copies))
