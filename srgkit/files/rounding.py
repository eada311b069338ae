"""Recognise times that are an even grid, rounded to the digits that were saved."""

from collections.abc import Iterator

import numpy as np

from .._common import EPS, Array, warn
from .request import Place

# Where a step is under two units of the last digit, a lost or doubled sample looks like
# rounding. Rounding is then believed only if its pattern recurs, in this many of the steps.
_PATTERN_STEPS = 10
_PATTERN_SHARE = 0.2
_BISECTIONS = 40


def is_rounded_grid(times: Array, place: Place) -> bool:
    """Whether some even grid, once rounded, gives all the times."""
    steps = np.diff(times)
    step = steps.mean()
    if steps.min() < 0 or step == 0:
        return False
    for unit in _last_digits(times):
        largest = np.max(unit)
        if step < 2 * largest:
            odd = np.count_nonzero(np.round(steps / largest) != 1)
            recurs = odd >= max(_PATTERN_STEPS, _PATTERN_SHARE * len(steps))
            if not recurs or np.ndim(unit) or np.count_nonzero(steps) < _PATTERN_STEPS:
                continue
        if _admits_line(times, unit / 2 + 4 * EPS * np.abs(times).max()):
            if step < largest:
                warn(
                    f"{place(int(np.argmin(steps)) + 1)}: the times repeat. They are read as a "
                    f"step of {step:.4g} rounded to {largest:g}, which may hide a lost sample."
                )
            return True
    return False


def _last_digits(times: Array) -> Iterator[Array]:
    """Yield the unit of the last digit: of fixed decimals, of significant digits, of float32."""
    size = np.abs(times)
    decades = 10.0 ** np.floor(np.log10(np.maximum(size, size[size > 0].min())))
    for leading in (decades.max(), decades):
        for digits in range(15):
            unit = leading / 10.0**digits
            if (np.abs(times - unit * np.round(times / unit)) <= 4 * EPS * size).all():
                yield unit
                break
    if size.max() < np.finfo(np.float32).max and (times.astype(np.float32) == times).all():
        yield np.spacing(size.astype(np.float32)).astype(float)


def _admits_line(times: Array, slack: Array) -> bool:
    """Whether a straight line passes within `slack` of every time."""
    count = np.arange(len(times))
    residual = times - np.linspace(times[0], times[-1], len(times))
    high = 2 * np.max(slack) / count[-1]
    low = -high
    for _ in range(_BISECTIONS):  # on the slope, in which the overlap is concave
        slope = (low + high) / 2
        floor, ceiling = residual - slope * count - slack, residual - slope * count + slack
        above, below = floor.argmax(), ceiling.argmin()
        if floor[above] <= ceiling[below] + 1e-9 * np.max(slack):
            return True
        low, high = (slope, high) if above > below else (low, slope)
    return False
