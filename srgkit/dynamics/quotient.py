"""The quotient of two interconnections."""

from dataclasses import replace

import numpy as np

from . import algebra
from .blocks.base import KnownBlock
from .blocks.delay import FiniteMemory
from .leads import led_channels
from .lft import LFT
from .sharing import without_twins
from .statespace.realization import IllPosedError


def quotient(top: LFT, bottom: LFT) -> tuple[LFT, tuple[float, ...]] | None:
    """Return ``top bottom^-1`` as a body and the rates of its leads, or None if it is not causal.

    The two are taken as one system, in which what they share occurs once. So the poles of L are no
    hidden modes of ``L / (1 + L)``.
    """
    ways = [without_twins(algebra.grid([[bottom], [top]]))]
    parts = (*top.delta, *bottom.delta)
    if top.shape == (1, 1) and all(isinstance(p, KnownBlock) and p.shape == (1, 1) for p in parts):
        # One channel commutes, so the two may as well share what lies before their outputs.
        row = without_twins(algebra.grid([[bottom, top]]), at_outputs=True)
        ways.append(replace(row, core=row.core.dual()))
    ways.sort(key=lambda way: way.core.states)
    return next(filter(None, map(_with_inverted_outputs, ways)), None)


def _with_inverted_outputs(
    column: LFT,
) -> tuple[LFT, tuple[float, ...]] | None:
    """Turn the first outputs, which are the divisor's, into the inputs."""
    m = column.shape[1]
    leads: tuple[float, ...] = ()
    rate = float(np.abs(np.linalg.eigvals(column.core.A)).max(initial=0.0))
    rate = rate or max(
        (1 / p.duration for p in column.delta if isinstance(p, FiniteMemory)), default=1.0
    )
    # A divisor that rolls off is given leads until it does not, and the quotient keeps them.
    while not (
        column.core.discrete or column.core.D[:m, :m].any() or len(leads) >= column.core.states
    ):
        if (led := led_channels(column, np.arange(m), rate)) is None:
            return None
        column, leads = led, (*leads, rate)

    try:
        inverse = column.inverse(0.0)
    except IllPosedError:
        return None
    outputs = np.eye(column.shape[0])[m:]
    return algebra.scaled(outputs, inverse, np.eye(m)), leads
