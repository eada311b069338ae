"""Single members of a set, as systems of their own."""

from collections.abc import Mapping

import numpy as np

from ..._common import Array
from .. import algebra
from ..blocks.delay import DeadTime
from ..blocks.parameter import NominalDelay, Parameter, ParametricBlock
from ..lft import LFT
from ..statespace.realization import Realization, append

_IN_PHASE = 1e-9  # radians, which need no all-pass


def member(
    whole: LFT, coordinates: Mapping[Parameter, float], balls: Mapping[int, Realization] | None
) -> LFT:
    """Return the system with these parameters, and these balls by their place among the unknowns.

    What is not given stays at the centre. Nonlinear blocks stay, and with None the balls do too.
    """
    parts, unknowns = {}, [k for k, block in enumerate(whole.delta) if not block.known]
    for k, block in enumerate(whole.delta):
        if isinstance(block, NominalDelay):
            length = block.memory + block.change.spread * coordinates.get(block.change.parameter, 0)
            parts[k] = LFT.around(DeadTime(length)) if length > 0 else LFT.constant(np.eye(1))
        elif isinstance(block, ParametricBlock):
            value = coordinates.get(block, 0.0) if isinstance(block, Parameter) else 0.0
            parts[k] = LFT.constant(np.full((1, 1), float(value)))
        elif block.is_ball and balls is not None:
            zero = Realization.static(np.zeros(block.shape))
            parts[k] = LFT(balls.get(unknowns.index(k), zero))
    return algebra.substituted(whole, parts)


def center_of(whole: LFT) -> LFT:
    """Return the linear system with every unknown block at 0."""
    zeros = {
        k: LFT.constant(np.zeros(each.shape))
        for k, each in enumerate(whole.delta)
        if not each.known
    }
    return algebra.substituted(whole, zeros)


def interpolant(matrix: Array, w: float, discrete: bool) -> Realization:
    """Return a stable system that has this response of rank one at w, and its gain everywhere.

    Each entry of its two singular vectors becomes a first-order all-pass (Zhou, Doyle and Glover,
    1996).
    """
    if not 0 < w < np.inf:
        return Realization.static(matrix.real, discrete)
    left, gains, right = np.linalg.svd(matrix)
    into, out_of = right[0], gains[0] * left[:, 0]
    if len(into) == 1:
        into, out_of = np.ones(1), out_of * into
    first, last = (append([_all_pass(entry, w) for entry in each]) for each in (into, out_of))
    whole = first.then(Realization.static(np.ones(matrix.shape), False)).then(last)
    return whole.to_discrete(1.0) if discrete else whole


def _all_pass(value: complex, w: float) -> Realization:
    """Return ``gain (rate - s) / (rate + s)``, or a constant, that is `value` at s = jw."""
    if abs(value.imag) <= _IN_PHASE * abs(value):
        return Realization.static(np.full((1, 1), value.real), False)
    gain = abs(value) * (1 if value.imag < 0 else -1)
    rate, one = w / np.tan(-np.angle(value / gain) / 2), np.eye(1)
    return Realization(-rate * one, 2 * rate * one, gain * one, -gain * one, False)
