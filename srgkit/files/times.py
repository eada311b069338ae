"""Read a time column of numbers, timestamps or durations."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from .._common import Array, warn
from .cells import AFTERNOON, MORNING, as_text, is_missing, is_stamp, refuse_sample, to_numbers
from .columns import Signal
from .sampling import even_step, has_lost_digits

_HOUR, _DAY = 3600, 86400
_THIS_CENTURY = 36526, 73051  # as a spreadsheet counts days, from 1900
_ROUND = 1e-3  # relative: a step this near to two digits was set by hand
_WRAP = 0.75  # of its period: a clock that falls back by more has started over
_SECOND = np.timedelta64(1, "s")
_DATES = [
    mark.join(order)
    for mark in "/.-"
    for year in ("%Y", "%y")
    for order in (("%d", "%m", year), ("%m", "%d", year))
] + ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d %Y", "%B %d %Y"]
_CLOCKS = ["%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M:%S.%f %p"]
_AFTER_DATE = ["", *(f" {clock}" for clock in [*_CLOCKS, "%H:%M", "%I:%M %p", "%H:%M:%S%z"])]
_EXPECTED = "a time in a known format (time_format= sets one, such as '%d/%m/%Y %H:%M:%S')"
_STEP_NAME = re.compile(
    r"(t_?s|dt|h|delta.?t)\b|.*(step|period|interval|incr)|sampl\w+.?time", re.I
)
_RATE_NAME = re.compile(r"(.*\.)?(f_?s\b|.*(rate|freq|hz))", re.IGNORECASE)


def time_step(clock: Sequence[Signal], time_format: str | None = None) -> float:
    """Return the step of a time column, or of a date column and a time-of-day column."""
    time = clock[0] if len(clock) == 1 else _joined(*clock)
    values, place = time.values, time.place
    if values.dtype.kind in "mM":
        if (missing := np.flatnonzero(np.isnat(values))).size:
            refuse_sample(place(int(missing[0])), "NaT")
        return even_step(values, place)
    if step := _single_step(time):
        return step
    text = as_text(values[:2]) if values.dtype.kind not in "iufc" else []
    if time_format or any(":" in cell or is_stamp(cell.strip()) for cell in text):
        return _step_of_stamps(time, time_format)
    if values.dtype.kind in "iu":  # nanoseconds since 1970 have more digits than a float
        return even_step(values.astype(np.int64), place)
    times = to_numbers(time)
    if text and has_lost_digits(times):
        with suppress(InvalidOperation):
            cells = [Decimal(cell.replace(",", ".")) for cell in as_text(values)]
            times = np.array([cell - cells[0] for cell in cells], float)
    step = even_step(times, place)
    # Days since 1900, in steps that are round as seconds but not as days.
    earliest, latest = _THIS_CENTURY
    if earliest < times[0] < latest and step < 1 and _is_round(step * _DAY) and not _is_round(step):
        warn(
            f"{place(0)}: the times look like spreadsheet dates, so the step {step:g} is in "
            f"days ({step * _DAY:.3g} s). Format the column as dates to get seconds."
        )
    return step


def _is_round(number: float) -> bool:
    return abs(float(f"{number:.2g}") / number - 1) < _ROUND


def _joined(date: Signal, time: Signal) -> Signal:
    days = date.values.astype("datetime64[D]") if date.values.dtype.kind == "M" else date.values
    pairs = zip(as_text(days), as_text(time.values), strict=True)
    stamps = [f"{day.strip().removesuffix('T00:00:00')} {clock.strip()}" for day, clock in pairs]
    return time._replace(values=np.array(stamps, object))


def _single_step(time: Signal) -> float | None:
    """Return the value of a scalar such as ``Ts``, or of a column that has nothing else."""
    first, rest = str(time.values[0]), time.values[1:]
    if not all(is_missing(cell.strip()) or cell == first for cell in map(str, rest)):
        return None
    if rest.size and not (_STEP_NAME.match(time.name) or _RATE_NAME.match(time.name)):
        raise ValueError(
            f"{time.place(1)}: the time is missing or repeats, here and in all later rows. If the "
            "column holds the step, leave out time= and pass dt=."
        )
    step = float(to_numbers(time._replace(values=time.values[:1]))[0])
    if step <= 0:
        raise ValueError(f"{time.name!r} is {step:g}. Time must be a vector or a positive step.")
    if _RATE_NAME.match(time.name):
        advice = f"{time.name!r} looks like a rate. If so, leave out time= and pass dt=1/{step:g}."
        if rest.size:
            raise ValueError(advice)
        warn(f"The step is taken as {step:g}, but {advice}")
    return step


def _step_of_stamps(time: Signal, time_format: str | None) -> float:
    stamps, place = pd.Series(list(map(str.strip, as_text(time.values))), dtype=object), time.place
    readings = [_parse(stamps, [time_format])] if time_format else list(_readings(stamps))
    complete = [times for times in readings if not np.isnat(times).any()]
    if not complete:
        # The reading that gets furthest is the one the file was meant to have.
        bad = max((int(np.argmax(np.isnat(times))) for times in readings), default=0)
        expected = f"a time in the format {time_format!r}" if time_format else _EXPECTED
        refuse_sample(place(bad), stamps[bad], expected)
    # Day and month may be in either order, as long as the order does not change the step.
    found = set()
    for times in complete:
        with suppress(ValueError):
            found.add(even_step(times, place))
    if len(found) > 1:
        raise ValueError(
            f"{place(1)}: {stamps[1]!r} may have the day or the month first. "
            "Say which with time_format=, such as '%d/%m/%Y' or '%m/%d/%Y'."
        )
    if found:
        return found.pop()
    return even_step(min(complete, key=lambda t: np.ptp(np.diff(t))), place)  # to name the fault


def _readings(stamps: pd.Series) -> Iterator[Array]:
    """Yield the times under each format that fits the first cell, with NaT where it fails."""
    if "," in stamps[0] + stamps[1]:
        stamps = stamps.str.replace(r"(:\d\d),(?=\d)", r"\1.", regex=True).str.replace(",", "")
    if re.search(f"({MORNING}|{AFTERNOON})$", stamps[0] + stamps[1], re.IGNORECASE):
        for spellings, half in ((MORNING, " AM"), (AFTERNOON, " PM")):
            stamps = stamps.str.replace(rf"\s?({spellings})$", half, case=False, regex=True)
    if stamps[0].endswith("UTC"):
        stamps = stamps.str.removesuffix("UTC").str.rstrip()
    if not re.match(r"\d{4}-\d\d-\d\d", stamps[0]) and re.search(r"\dT\d", stamps[0] + stamps[1]):
        stamps = stamps.str.replace(r"(?<=\d)T", " ", regex=True)
    first = stamps[0]
    if re.match(r"\d{4}[-/.]", first):
        yield _parse(stamps, ["ISO8601", *(f"%Y{m}%m{m}%d{c}" for m in "-/" for c in _AFTER_DATE)])
    elif re.fullmatch(r"\d+:\d\d\.\d+", first):
        yield _unwrap(_parse(stamps, ["%M:%S.%f"]), _HOUR)
    elif re.fullmatch(r"-?\d+ days?.*|-?\d+:\d\d:\d\d(\.\d+)?|-?P.*", first):
        durations = stamps.where(stamps.str.contains("[:dP]"))  # a bare number would be nanoseconds
        if first.startswith("-"):  # after negative days, Python's clock counts forward
            durations = durations.str.replace(r"^(-\d+ days? )(?=\d)", r"\1+", regex=True)
        yield _unwrap(pd.to_timedelta(durations, errors="coerce").to_numpy(), _DAY)
    elif re.match(r"\d+:", first):
        yield _unwrap(_parse(stamps, _CLOCKS), _DAY)
    else:
        for date in _DATES:
            if date[2] in first:
                yield _parse(stamps, [date + clock for clock in _AFTER_DATE])


def _parse(stamps: pd.Series, formats: Sequence[str]) -> Array:
    """Parse until no format fits, as writers drop zero fractions and the time at midnight."""

    def parsed(rows: Array, format_: str) -> Array:
        times = pd.to_datetime(stamps.iloc[rows], format=format_, errors="coerce", utc=True)
        return times.dt.tz_localize(None).to_numpy()

    times = np.full(len(stamps), np.datetime64("NaT", "ns"))
    while (left := np.flatnonzero(np.isnat(times))).size:
        if not (fitting := next((f for f in formats if not np.isnat(parsed(left[:1], f))), None)):
            break
        times[left] = parsed(left, fitting)
        formats = [format_ for format_ in formats if format_ != fitting]
    return times


def _unwrap(times: Array, seconds: int) -> Array:
    """Carry on where a clock without a date starts over."""
    wraps = np.diff(times, prepend=times[:1]) / _SECOND < -_WRAP * seconds
    return times + seconds * _SECOND * np.cumsum(wraps)
