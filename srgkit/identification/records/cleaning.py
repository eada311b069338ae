"""From a record as it was logged to one that can be fitted, with a finding for each change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._common import TINY, Array, frozen
from ..findings import Effect, Finding, Kind
from .editing import detrended, gaps, held_means, joined, lateness, windowed
from .faults import (
    filled_outputs,
    find_outliers,
    frozen_readings,
    held_inputs,
    logged_zeros,
    saturations,
    stale_readings,
)
from .regression import Regression

_LONGEST_PAUSE = 50  # periods; a longer gap that also outlasts half the rows ends an experiment
_MOST_FILLED = 0.25  # the share of an even record that may be made up
_JITTER = 1e-3  # periods; times that stray by less count as even
_SLIGHTLY_LATE = 0.01  # periods; moves that may have come earlier by less are not worth naming


@dataclass(frozen=True, eq=False)
class CleanRecord:
    """A record less the readings that cannot be trusted."""

    #: The rows with their offsets and times. Inputs are complete, and a reading left out is NaN.
    rows: Regression
    #: The same on the grid of its sampling period, with every hole filled, and detrended if asked.
    even: Regression
    findings: tuple[Finding, ...] = ()
    #: For each output, how often a reading is 0, 1, ... periods old, if its sensor is slow.
    ages: tuple[Array | None, ...] = ()
    #: For each input, by how many periods its moves may have come before they were logged.
    lateness: tuple[float, ...] = ()
    #: Whether `even` is mostly what was logged, so that a model in discrete time may rest on it.
    is_dense: bool = True

    @cached_property
    def observed(self) -> list[Array]:
        """For each experiment, which samples of `even` hold a fresh reading."""
        pairs = zip(self.rows.experiments, self.rows.stamps, strict=True)
        return [~np.isnan(on_grid(y, times)) for (_, y), times in pairs]


def cleaned(record: Regression, remove_faults: bool) -> CleanRecord:
    """Leave out what is missing, and with `remove_faults` what the sensor or logger got wrong.

    The faults are named in either case.
    """
    inputs, outputs = ([np.array(pair[side]) for pair in record.recorded] for side in (0, 1))
    marks = _Marks(outputs, remove_faults)
    for index, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
        marks.note(Kind.MISSING_INPUT, index, np.isnan(u))
        marks.leave_out(Kind.MISSING, index, np.isnan(y))
        marks.leave_out(Kind.LOGGED_ZERO, index, zeros := _by_channel(logged_zeros, y))
        if remove_faults:  # a row of zeros has no input either
            u[:, zeros.any(axis=0) & (u == 0).all(axis=0)] = np.nan
    ages = [_by_channel(stale_readings, y, int) for y in outputs]
    for index, y in enumerate(outputs):
        marks.leave_out_limits(index, ages[index] == 0)
        fresh = np.where(ages[index] > 0, np.nan, y)
        marks.leave_out(Kind.FROZEN, index, _by_channel(frozen_readings, fresh))
    # The search for spikes looks at the plant's response, in which a slow sensor has no part.
    smooth = [np.where(age > 0, np.nan, y) for y, age in zip(outputs, ages, strict=True)]
    references = record.references and tuple(map(held_inputs, record.setpoints))
    for index, (u, y) in enumerate(zip(inputs, smooth, strict=True)):
        in_u, in_y = find_outliers(held_inputs(u), y, references[index] if references else None)
        marks.leave_out(Kind.SPIKE, index, in_y)
        marks.note(Kind.INPUT_SPIKE, index, in_u)
        u[in_u & remove_faults] = np.nan

    late = _lateness(record, inputs)
    findings = [*_timing_findings(record, late), *marks.findings()]
    rows = replace(
        record,
        experiments=tuple(zip(map(held_inputs, inputs), map(frozen, outputs), strict=True)),
        references=references,
        originals=None,
        original_references=None,
    )
    has_holes = not rows.is_regular or any(np.isnan(u).any() for u in inputs)
    even, filled = record, 0.0
    if has_holes or not record.is_regular:
        even, filled = _evened(_without_pauses(rows))
    shares: list[Array | None] = [None] * record.channels
    if remove_faults:
        for channel, age in enumerate(np.hstack(ages)):
            if age.any():
                shares[channel] = np.bincount(age) / len(age)
                every = len(age) / np.count_nonzero(age == 0)
                findings.append(Finding(Kind.SLOW_SENSOR, f"y[{channel}]", every))
        stale = zip(rows.experiments, ages, strict=True)
        pairs = tuple((u, np.where(age > 0, np.nan, y)) for (u, y), age in stale)
        rows = replace(rows, experiments=pairs)
    rows, is_dense = _without_pauses(rows), filled <= _MOST_FILLED
    return CleanRecord(rows, even, tuple(findings), tuple(shares), tuple(late), is_dense)


def _by_channel(test: Callable[[Array], Array], y: Array, dtype: type = bool) -> Array:
    """Apply a test to the readings of each channel that are not NaN."""
    found: Array = np.zeros(y.shape, dtype)
    for marks, channel in zip(found, y, strict=True):
        if (known := ~np.isnan(channel)).any():
            marks[known] = test(channel[known])
    return found


class _Marks:
    """The rows at which each kind of fault was found, counted through all experiments."""

    def __init__(self, outputs: list[Array], remove: bool) -> None:
        self.outputs, self.remove = outputs, remove
        self.firsts = np.cumsum([0, *(y.shape[1] for y in outputs)])
        self.rows: dict[tuple[Kind, str, float], list[int]] = {}

    def note(self, kind: Kind, index: int, marked: Array, level: float = 0.0) -> None:
        letter = "u" if kind in (Kind.MISSING_INPUT, Kind.INPUT_SPIKE) else "y"
        for channel in np.flatnonzero(marked.any(axis=1)):
            rows = self.rows.setdefault((kind, f"{letter}[{channel}]", level), [])
            rows += (self.firsts[index] + np.flatnonzero(marked[channel])).tolist()

    def leave_out(self, kind: Kind, index: int, marked: Array, level: float = 0.0) -> None:
        self.note(kind, index, marked, level)
        self.outputs[index][marked & self.remove] = np.nan

    def leave_out_limits(self, index: int, fresh: Array) -> None:
        for channel, y in enumerate(self.outputs[index]):
            known = np.flatnonzero(fresh[channel] & ~np.isnan(y))
            for limit, resting in saturations(y[known]):
                marked = np.zeros(fresh.shape, bool)
                marked[channel, known[resting]] = True
                self.leave_out(Kind.SENSOR_LIMIT, index, marked, limit)

    def findings(self) -> Iterator[Finding]:
        for (kind, signal, level), rows in self.rows.items():
            is_handled = self.remove or kind in (Kind.MISSING, Kind.MISSING_INPUT)
            share = len(rows) / self.firsts[-1]
            effect = Effect.HANDLED if is_handled else Effect.NOTE
            yield Finding(kind, signal, share, tuple(rows), effect, facts={"level": level})


def _lateness(record: Regression, inputs: list[Array]) -> Array:
    """Return for each input the mean time for which its moves may have gone unlogged."""
    known = np.zeros(record.inputs) if record.lateness is None else record.lateness
    if record.times is None and not any(np.isnan(u).any() for u in inputs):
        return known
    record = _without_pauses(replace(record, experiments=tuple(zip(inputs, inputs, strict=True))))
    pairs = zip(record.stamps, record.experiments, strict=True)
    sums = np.sum([[lateness(times, x) for x in u] for times, (u, _) in pairs], axis=0)
    return np.asarray(known + sums[:, 0] / (sums[:, 1] + TINY))


def _timing_findings(record: Regression, late: Array) -> Iterator[Finding]:
    if record.times:
        steps = np.concatenate([np.diff(times) for times in record.stamps])
        firsts = np.cumsum([0, *map(len, record.stamps)])
        lost = np.concatenate([k + gaps(t) for k, t in zip(firsts, record.stamps, strict=False)])
        facts = {"shortest": steps.min(initial=1), "longest": steps.max(initial=1)}
        if not np.allclose(steps, np.maximum(np.rint(steps), 1), rtol=0, atol=_JITTER):
            yield Finding(Kind.UNEVEN_TIMES, facts=facts)
        if len(lost):
            yield Finding(Kind.GAPS, rows=tuple(lost.tolist()))
    for source in np.flatnonzero(late > _SLIGHTLY_LATE):
        yield Finding(Kind.LATE_INPUT, f"u[{source}]", late[source])


def _without_pauses(record: Regression) -> Regression:
    """Return the record with a new experiment after each long pause of the logger."""
    if record.times is None:
        return record
    parts = []
    for index, times in enumerate(record.stamps):
        pauses = np.flatnonzero(np.diff(times) > max(_LONGEST_PAUSE, len(times) / 2)) + 1
        for start, stop in pairwise([0, *pauses, len(times)]):
            parts.append(windowed(record.select([index]), slice(start, stop)))
    return joined(parts)


def on_grid(values: Array, times: Array) -> Array:
    """Return each value at its nearest point of the grid, and NaN where there is none."""
    slots = np.rint(times).astype(int)
    order = np.argsort(-np.abs(times - slots), kind="stable")  # the nearest is written last
    grid = np.full((len(values), slots[-1] + 1), np.nan)
    for row, channel in zip(grid, values, strict=True):
        known = order[~np.isnan(channel[order])]
        row[slots[known]] = channel[known]
    return grid


def gridded(record: Regression) -> Regression:
    """Return a record at even times, with complete inputs, and NaN for the readings it lacks."""

    def held(u: Array, times: Array) -> Array:
        return frozen(held_means(times, held_inputs(u)))

    stamped = zip(record.recorded, record.stamps, strict=True)
    pairs = tuple((held(u, times), frozen(on_grid(y, times))) for (u, y), times in stamped)
    references = record.references and tuple(map(held, record.setpoints, record.stamps))
    return Regression(pairs, record.lag, record.trend_terms, references, rested_at=record.rested_at)


def _evened(rows: Regression) -> tuple[Regression, float]:
    """Return the record at even times without holes, and the share of it that was filled in."""
    even = gridded(rows)
    share = np.isnan(np.hstack([y for _, y in even.experiments])).mean(axis=1).max()
    pairs = tuple((u, frozen(filled_outputs(u, y))) for u, y in even.experiments)
    even = replace(even, experiments=pairs)
    return detrended(even, rows.trend_terms) if rows.trend_terms else even, float(share)
