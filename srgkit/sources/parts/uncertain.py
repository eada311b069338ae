"""Real parameters and unmodelled dynamics."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from ..._common import positive_integer, real_number
from ...dynamics import LFT, Grounds, algebra, with_grounds
from ...dynamics.blocks.norm_bounded import Unmodelled
from ...dynamics.blocks.parameter import Parameter
from ..base import Source
from ..composition import Composite
from ..connections import in_series
from ..operands import Operand, improper_error, operand_of


def parameter(name: str, low: float, high: float) -> Source:
    """Return a real constant that lies in a range, and is the same wherever it appears.

    Use it as a number: in sums, products, quotients and powers, in `block`, and in `delay`. Every
    result then holds for all its values. The middle of the range is its nominal value.

    Parameters
    ----------
    name : str
        Parameters of one name are one parameter.
    low, high : float

    Returns
    -------
    Source

    See Also
    --------
    unmodelled, robust_margin

    Examples
    --------
    >>> s = control.tf("s")
    >>> k, tau = sk.parameter("k", 1.6, 2.4), sk.parameter("tau", 8, 12)
    >>> plant = k / (tau * s + 1) * sk.delay(sk.parameter("dead", 1.5, 2.5))
    >>> sk.loop_margins(plant, 1.25 + 0.125 / s).worst
    {'dead': 2.5, 'k': 2.4, 'tau': 8.0}
    """
    if not isinstance(name, str) or not name:
        raise TypeError(
            f"A parameter starts with its name, as in parameter('k', 1, 2), not {name!r}."
        )
    low = real_number(low, f"The low end of {name}")
    high = real_number(high, f"The high end of {name}")
    if low > high:
        raise ValueError(
            f"The range of {name!r} is reversed: {low:g} is above {high:g}. Give the low end first."
        )
    body = LFT.constant(np.full((1, 1), low))
    if low < high:
        body = algebra.between_gains(Parameter(name, low, high), low, high)
    grounds = Grounds((f"for every constant {name} from {low:g} to {high:g}",))
    return Composite(Operand(with_grounds(body, grounds), name, is_number=True))


def unmodelled(size: Any, shape: tuple[int, int] = (1, 1), name: str | None = None) -> Source:
    """Return any one stable linear system whose gain is at most `size` at each frequency.

    Parameters
    ----------
    size : float or system
        A number, or a stable weight with one channel, whose gain is the bound.
    shape : (int, int)
        Its outputs and inputs. Any of the inputs may act on any of the outputs.
    name : str, optional
        A label for summaries, and for `RobustMargin.worst`. Each call gives an unknown of its own.

    Returns
    -------
    Source

    See Also
    --------
    parameter, robust_margin

    Examples
    --------
    >>> s = control.tf("s")
    >>> plant = 1 / (s + 1) * (1 + sk.unmodelled((s + 0.1) / (0.5 * s + 1)))
    >>> round(sk.loop_margins(plant, 0.5 / s).sensitivity, 1)
    2.4
    """
    if not (isinstance(shape, tuple | list) and len(shape) == 2):
        raise TypeError(f"shape must be a pair (outputs, inputs), not {shape!r}.")
    p, m = (positive_integer(each, "Each entry of shape") for each in shape)
    weight = _weight(size)
    name = "unmodelled" if name is None else str(name)
    block = Unmodelled((p, m), name=name, weight=weight.lft.signal_maps)
    bound = f"at most {size:g}" if isinstance(size, Real) else "within its weight"
    grounds = Grounds((f"for all stable dynamics in {name} with a gain {bound}",))
    body = in_series(weight, Operand(with_grounds(LFT.around(block), grounds), name)).body
    return Composite(Operand(body, name))


def _weight(size: Any) -> Operand:
    weight = operand_of(real_number(size, "size", least=0) if isinstance(size, Real) else size)
    if weight.leads:
        raise improper_error("The weight", weight.grounds.dt)
    if weight.shape != (1, 1) or not weight.is_dynamic or weight.lft.delta:
        raise ValueError(
            "size must be a number, or a model with one channel and no exact delay. For a weight "
            "on each channel, multiply: W * sk.unmodelled(1, shape)."
        )
    if weight.grounds.obstacle or not weight.lft.is_stable:
        raise ValueError(
            "The weight is not stable, and unmodelled dynamics must be. Only its gain counts, so "
            "mirror its unstable poles, and move an integrator to a low frequency."
        )
    return weight
