"""Find the sampling period, and check that the times are an even grid, up to jitter or rounding."""

from collections.abc import Iterator

import numpy as np

from .._common import EPS, Array, warn
from .columns import Place

#: How far a step may be from the median step, relative to it.
JITTER = 0.1
_GAP = 1.5  # median steps: a longer one is nearer to two steps than to one
_RESOLVED = 1e-3  # of a step: floats that are coarser add jitter of their own
_AT_THE_LIMIT = 1e-9  # relative: round-off must not decide a case that just meets a tolerance
_ROUNDOFF = 4 * EPS  # of a time, from parsing and scaling it
_COARSE = "if the times are only rounded too coarsely, save more digits or leave out time="

# Where a step is under two units of the last digit, a lost or doubled sample looks like
# rounding. Rounding is then believed only if its pattern recurs, in this many of the steps.
_PATTERN_STEPS = 10
_PATTERN_SHARE = 0.2
_BISECTIONS = 40  # find a slope to 12 digits


class UnevenTimesError(ValueError):
    """The times are in order, but not evenly spaced. `times` holds them, from the first on."""

    times: Array


def has_lost_digits(times: Array) -> bool:
    """Say whether floats are too coarse for these steps, as with nanoseconds since 1970."""
    return bool(np.spacing(np.abs(times).max()) * (len(times) - 1) > _RESOLVED * np.ptp(times))


def even_step(times: Array, place: Place) -> float:
    """Return the mean step of numbers, or that of timestamps or durations in seconds."""
    dated = times.dtype.kind in "mM"
    one, unit = (np.timedelta64(1, "s"), " s") if dated else (1.0, "")
    steps = np.diff(times) / one
    forward = steps[steps > 0]
    # The lower median, since a gap lengthens a step and two steps have no middle one.
    usual = float(np.quantile(forward, 0.5, method="lower")) if forward.size else 0.0
    uneven = (steps <= 0) | (np.abs(steps - usual) > JITTER * usual * (1 + _AT_THE_LIMIT))
    if not uneven.any() or _is_rounded_grid((times - times[0] if dated else times) / one, place):
        if len(ticks := np.flatnonzero(steps)) > 1 and not steps.all():
            steps = steps[ticks[0] + 1 : ticks[-1] + 1]  # the first and last tick are cut short
        return float(f"{steps.mean():.15g}")  # 0.1, not 0.09999999999999999
    broken = (steps <= 0) | (steps > _GAP * usual)
    first = int(np.argmax(next(faults for faults in (steps < 0, broken, uneven) if faults.any())))
    step = steps[first]
    if step == 0:
        problem = f"the time repeats that of the sample before. Remove the duplicate; {_COARSE}"
    elif step < 0:
        problem = (
            f"time runs backwards by {-step:g}{unit}. "
            "Sort the samples by time, or keep a single run"
        )
    elif broken[first]:
        problem = (
            f"there is a gap in time, a step of {step:g}{unit} where {usual:g}{unit} is usual. "
            "Fill in the missing samples, or keep only the part before or after the gap"
        )
    else:
        problem = (
            f"the time step is {step:g}{unit}, more than {JITTER:.0%} from the usual "
            f"{usual:g}{unit}. Resample to an even step; {_COARSE}"
        )
    if steps.min() < 0 or not forward.size:
        raise ValueError(f"{place(first + 1)}: {problem}.")
    error = UnevenTimesError(f"{place(first + 1)}: {problem}.")
    error.times = (times - times[0]) / one
    raise error


def _is_rounded_grid(times: Array, place: Place) -> bool:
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
        if _admits_line(times, unit / 2 + _ROUNDOFF * np.abs(times).max()):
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
        for digits in range(np.finfo(float).precision):
            unit = leading / 10.0**digits
            if (np.abs(times - unit * np.round(times / unit)) <= _ROUNDOFF * size).all():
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
        if floor[above] <= ceiling[below] + _AT_THE_LIMIT * np.max(slack):
            return True
        low, high = (slope, high) if above > below else (low, slope)
    return False
