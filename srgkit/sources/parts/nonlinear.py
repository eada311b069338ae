"""Static nonlinearities."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._common import EPS, Array
from ...dynamics import Grounds, algebra, with_grounds
from ...dynamics.blocks.nonlinearity import Nonlinearity
from ..base import Source
from ..composition import Composite
from ..operands import Operand

_SIZES = np.geomspace(1e-6, 1e6, 6001)  # of the inputs at which a function is checked
_ROUNDINGS = 1e3  # that a function's value may have
_SLACK = 1e-6  # of the slopes, for a function such as log(1 + x) that loses more digits


def nonlinearity(
    slopes: ArrayLike, function: Callable[[Any], Any] | None = None, odd: bool = False
) -> Source:
    """Return any one static map through 0 whose slopes lie in a range, and which never changes.

    It has one channel. Multiplied by a larger system, it acts on each channel alone. In ``a * b``
    the signal meets `b` first, and here the order matters.

    Parameters
    ----------
    slopes : (float, float)
        The least and the largest slope of any chord.
    function : callable, optional
        The map itself, for simulations. It is checked against `slopes` and `odd` at 12,000 inputs.
        Every certificate holds for all maps with those slopes.
    odd : bool
        Whether ``f(-x) = -f(x)``, which can prove more, but only about rest at 0.

    Returns
    -------
    Source

    See Also
    --------
    saturation, dead_zone, sampled_srg
    SRG.sector : For a map that may also vary in time.

    Examples
    --------
    >>> plant = control.tf([0.1, 0], [1, -1.8, 0.81], True)
    >>> margin = sk.feedback_margin(plant, sk.nonlinearity((0, 12)))
    >>> margin.certified, margin.incremental
    (True, False)
    """
    low, high = _pair(slopes, "slopes")
    if not np.isfinite([low, high]).all():
        raise ValueError(
            "slopes must be finite. Give the steepest slope that the signals can meet, or use the "
            "region sk.SRG.sector(low, np.inf) as a controller."
        )
    if function is not None:
        function = _checked(function, low, high, bool(odd))
    return _source(low, high, function, bool(odd), f"nonlinearity({low:g}, {high:g})")


def saturation(limit: ArrayLike = 1) -> Source:
    """Return the map that clips its input. Its certificates hold for every limit.

    Parameters
    ----------
    limit : float or (float, float)
        The largest size of the output, or its least and largest value. A pair of unequal sizes is
        not odd, and one of its ends may be infinite.

    Returns
    -------
    Source

    See Also
    --------
    nonlinearity, dead_zone

    Examples
    --------
    >>> s = control.tf("s")
    >>> sk.feedback_margin(2 / (10 * s + 1) * sk.delay(2), sk.saturation(5) * 2).certified
    True
    """
    low, high = _about_zero(limit, "limit")
    return _source(0, 1, partial(_clipped, low, high), low == -high, "saturation")


def dead_zone(width: ArrayLike) -> Source:
    """Return the map that is 0 for small inputs, and has the slope 1 beyond them.

    Parameters
    ----------
    width : float or (float, float)
        The zone runs from ``-width`` to `width`, or between the two. A pair of unequal sizes is
        not odd.

    Returns
    -------
    Source

    See Also
    --------
    nonlinearity, saturation

    Examples
    --------
    >>> sk.srg(sk.dead_zone(0.1), "hard").isclose(sk.SRG.sector(0, 1))
    True
    """
    low, high = _about_zero(width, "width")
    return _source(0, 1, partial(_beyond, low, high), low == -high, "dead_zone")


def _source(low: float, high: float, function: Any, odd: bool, text: str) -> Source:
    about_center = partial(_about_center, function, low, high) if function and low < high else None
    body = algebra.between_gains(Nonlinearity((low, high), odd, about_center), low, high)
    claim = f"for every fixed map with slopes from {low:g} to {high:g}"
    return Composite(Operand(with_grounds(body, Grounds((claim,))), text, is_number=True))


def _clipped(low: float, high: float, x: Array) -> Array:
    return np.minimum(np.maximum(x, low), high)


def _beyond(low: float, high: float, x: Array) -> Array:
    return x - _clipped(low, high, x)


def _about_center(function: Callable[[Array], Array], low: float, high: float, x: Array) -> Array:
    return (2 * function(x) - (low + high) * x) / (high - low)


def _pair(value: Any, name: str) -> tuple[float, float]:
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair of numbers (low, high), not {value!r}.") from None
    if not low <= high:
        raise ValueError(f"{name} must be (low, high) with the low end first, not {value!r}.")
    return low, high


def _about_zero(value: Any, name: str) -> tuple[float, float]:
    if isinstance(value, int | float | np.number) and not value > 0:
        raise ValueError(f"{name} must be positive, or a pair (low, high), not {value!r}.")
    low, high = _pair(
        (-value, value) if isinstance(value, int | float | np.number) else value, name
    )
    if not low <= 0 <= high or low == high:
        raise ValueError(
            f"{name} runs from {low:g} to {high:g}, and must be a range that holds 0, so that the "
            "map passes through 0. Measure the signal from an operating point within it."
        )
    return low, high


def _checked(function: Any, low: float, high: float, odd: bool) -> Callable[[Array], Array]:
    """Return the function for arrays, or raise if its samples contradict what is said of it."""
    if not callable(function):
        raise TypeError(f"function must be callable, such as np.tanh, not {function!r}.")
    x = np.concatenate([-_SIZES[::-1], [0], _SIZES])
    with np.errstate(all="ignore"):
        try:
            y = np.asarray(function(x), float).reshape(x.shape)
        except (TypeError, ValueError):  # it takes one number at a time
            function = np.vectorize(function, otypes=[float])
            y = function(x)
        allowed = _ROUNDINGS * EPS * (np.abs(y) + max(-low, high) * np.abs(x))
        found, slack = np.diff(y) / np.diff(x), (allowed[1:] + allowed[:-1]) / np.diff(x)
        slack += _SLACK * max(-low, high)
    if y[len(_SIZES)] != 0 and not abs(y[len(_SIZES)]) <= allowed[len(_SIZES) + 1] / _SIZES[0]:
        raise ValueError(
            f"function must pass through 0, and gives {y[len(_SIZES)]:g} there. Take that off."
        )
    leaves = np.flatnonzero(
        ~((found >= low - slack) & (found <= high + slack) & np.isfinite(found))
    )
    if len(leaves):
        k = leaves[np.abs(x[leaves]).argmin()]
        raise ValueError(
            f"function leaves its slopes {low:g} to {high:g} near x = {x[k]:.4g}. From "
            f"{-_SIZES[-1]:g} to {_SIZES[-1]:g} it has slopes from {np.nanmin(found):.4g} to "
            f"{np.nanmax(found):.4g}. Widen them, or continue it by straight lines."
        )
    if odd and (np.abs(y + y[::-1]) > allowed + _SLACK * np.abs(y)).any():
        raise ValueError("function is not odd: f(-x) differs from -f(x). Pass odd=False.")
    return function
