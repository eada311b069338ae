"""Find the time step, and check that it is even."""

import numpy as np

from .._common import Array
from .request import Place
from .rounding import is_rounded_grid

#: How far a step may be from the median step, relative to it.
JITTER = 0.1
_RESOLVED = 1e-3  # of a step
_COARSE = "if the times are only rounded too coarsely, save more digits or leave out time="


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
    uneven = (steps <= 0) | (np.abs(steps - usual) > JITTER * usual * (1 + 1e-9))
    if not uneven.any() or is_rounded_grid((times - times[0] if dated else times) / one, place):
        if len(ticks := np.flatnonzero(steps)) > 1 and not steps.all():
            steps = steps[ticks[0] + 1 : ticks[-1] + 1]  # the first and last tick are cut short
        return float(f"{steps.mean():.15g}")  # 0.1, not 0.09999999999999999
    broken = (steps <= 0) | (steps > 1.5 * usual)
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
