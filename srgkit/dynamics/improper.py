"""What a proper core cannot hold: ideal derivatives, and the quotients that need them.

A *lead* is a factor ``s + rate`` that is kept beside an LFT until it can be multiplied in. In
discrete time it is z, and the same matrices serve.

An output that has no feedthrough has its derivative in the states. One that comes straight from a
delay, or a parameter, takes it from a copy of that, which is fed the derivative of its input.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from .._common import Array
from . import algebra
from .lft import LFT
from .sharing import without_twins


def led(whole: LFT, rate: float) -> LFT | None:
    """Return ``whole (s + rate)``, or None if that would need the derivative of an input."""
    p, m = whole.shape
    ways = (
        led_channels(whole, np.arange(p), rate, False) if whole.is_linear else None,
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
    if opened := all_led(after, np.arange(p, p + m), rates, False):
        return algebra.connect([opened], into=np.eye(m), out_of=eye[:p], loop=sign * eye[p:])
    before = algebra.series(forward, algebra.grid([[inputs, backward]]))
    if opened := all_led(before, np.arange(m, m + p), rates, True):
        return algebra.connect([opened], into=eye[:, :m], out_of=np.eye(p), loop=sign * eye[:, m:])
    return None


def feedback_after_leads(
    forward: LFT, backward: LFT, rates: Sequence[float], sign: float
) -> LFT | None:
    """Return that loop for a nonlinear `backward`, before which its leads must stay."""
    (p, m), twice = forward.shape, np.tile(np.eye(forward.shape[0]), (2, 1))
    both = all_led(algebra.scaled(twice, forward, np.eye(m)), np.arange(p, 2 * p), rates, False)
    loop = np.block([[np.zeros((m, 2 * p)), sign * np.eye(m)], [np.eye(p, 2 * p + m, p)]])
    into, out_of = np.eye(m + p, m), np.eye(p, 2 * p + m)
    return both and algebra.connect([both, backward], into=into, out_of=out_of, loop=loop)


def all_led(whole: LFT, channels: Array, rates: Sequence[float], at_inputs: bool) -> LFT | None:
    """Put a lead for each of the `rates` on some outputs or inputs."""
    if not rates:
        return whole
    once = led_channels(whole, channels, rates[0], at_inputs)
    return once and all_led(once, channels, rates[1:], at_inputs)


def led_channels(whole: LFT, channels: Array, rate: float, at_inputs: bool = False) -> LFT | None:
    """Put the lead on some outputs, or on some inputs, which are the outputs of the dual."""
    core = whole.core.dual() if at_inputs else whole.core
    A, B, C, D, _ = core
    commuting = [k for k, block in enumerate(whole.delta) if block.commutes]
    rows, columns = whole.ports(commuting)[:: -1 if at_inputs else 1]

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
    copies = (whole.delta[k] for k in compress(commuting, copied))
    return whole.with_core(core.dual() if at_inputs else core, (*whole.delta, *copies))


def quotient(top: LFT, bottom: LFT) -> tuple[LFT, tuple[float, ...]] | None:
    """Return ``top bottom^-1`` as a body and the rates of its leads, or None if it is not causal.

    The two are taken as one system, in which what they share occurs once. So the poles of L are no
    hidden modes of ``L / (1 + L)``.
    """
    ways = [without_twins(algebra.grid([[bottom], [top]]))]
    if top.is_scalar and bottom.is_scalar:
        # One channel commutes, so the two may as well share what lies before their outputs.
        row = without_twins(algebra.grid([[bottom, top]]), at_outputs=True)
        ways.append(row.with_core(row.core.dual()))
    ways.sort(key=lambda way: way.core.states)
    return next(filter(None, map(_with_inverted_outputs, ways)), None)


def _with_inverted_outputs(
    column: LFT,
) -> tuple[LFT, tuple[float, ...]] | None:
    """Turn the first outputs, which are the divisor's, into the inputs."""
    m = column.shape[1]
    leads: tuple[float, ...] = ()
    rate = float(np.abs(np.linalg.eigvals(column.core.A)).max(initial=0.0))
    rate = rate or max((1 / each.memory for each in column.delta if each.memory), default=1.0)
    # A divisor that rolls off is given leads until it does not, and the quotient keeps them.
    while not (
        column.core.discrete or column.core.D[:m, :m].any() or len(leads) >= column.core.states
    ):
        if (led := led_channels(column, np.arange(m), rate)) is None:
            return None
        column, leads = led, (*leads, rate)

    if (inverse := column.inverse(0.0)) is None:
        return None
    outputs = np.eye(column.shape[0])[m:]
    return algebra.scaled(outputs, inverse, np.eye(m)), leads
