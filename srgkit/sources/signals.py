"""Users' signals, checked and split into experiments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np

from .._common import Array, finite_array, frozen
from ..files import UnevenTimesError, index_period, period_of
from ..grounds import common_timebase
from ..identification import Regression
from ..identification.records.editing import check_channels, in_periods

_SAME = 0.01  # the share by which two statements of one period may differ
_OTHER_UNIT = 50  # a period so far from the usual step is in another unit of time
_EVEN = 1e-6  # the spread of a simulation's steps that is only their rounding


def as_record(
    u: Any,
    y: Any,
    reference: Any,
    transpose: bool,
    as_logged: bool = False,
    time: Any = None,
    dt: float | bool = True,
) -> tuple[Regression, float | bool]:
    """Return the signals as a regression that has no lag yet, and the period that they state.

    Only `as_logged` may samples be missing, or times uneven. `dt` is the user's own period.
    """
    period: Any = True
    if isinstance(u, control.TimeResponseData):
        if y is not None:
            raise TypeError("A TimeResponseData holds both signals. Pass the lag as lag=...")
        (u, y, period), transpose = _from_response(u), False
    elif hasattr(u, "columns") and isinstance(y, str | int):
        raise TypeError("For a DataFrame, use from_dataframe(frame, inputs, outputs).")
    elif y is None:
        raise TypeError("Pass both signals, u and y, or one control.TimeResponseData.")

    named = {"u": _split(u), "y": _split(y)}
    if isinstance(reference, int | float):
        raise TypeError(
            "reference is the recorded setpoint, as long as u. A fixed setpoint shows the "
            "controller and not the plant: record again with one that varies."
        )
    if reference is not None:
        named["reference"] = _split(reference)
    count = len(named["u"])
    stamps = [time] * count if time is None or count == 1 else list(time)
    for name, parts in {**named, "time": stamps}.items():
        if len(parts) != count:
            raise ValueError(
                f"u holds {count} experiments and {name} holds {len(parts)}. Pass one of each."
            )
    experiments, uneven = [], {}
    for index, signals in enumerate(zip(*named.values(), strict=True)):
        experiments.append(
            _experiment(dict(zip(named, signals, strict=True)), transpose, as_logged)
        )
        samples = experiments[-1][0].shape[1]
        try:
            step = _period(signals, stamps[index], samples)
            if time is not None and step and dt is not True and not np.isclose(step, dt, _SAME):
                uneven[index] = step * np.arange(samples)
            else:
                period = common_timebase(period, step)
        except UnevenTimesError as error:
            if not as_logged:
                raise
            uneven[index] = error.times
    times = None
    if uneven:
        stated = next((each for each in (dt, period) if each is not True), None)
        period, ticks = in_periods(list(uneven.values()), stated)
        _check_unit(period, ticks, as_logged)
        known = dict(zip(uneven, ticks, strict=True))
        rows = (np.arange(each[0].shape[1], dtype=float) for each in experiments)
        times = tuple(frozen(known.get(k, even)[None]) for k, even in enumerate(rows))
    references = None if reference is None else tuple(each[2] for each in experiments)
    pairs = tuple((each[0], each[1]) for each in experiments)
    record = Regression(pairs, 0, 0, references, times=times)
    check_channels(record)
    return record, period


def _check_unit(period: float, ticks: Sequence[Array], as_logged: bool) -> None:
    steps = np.concatenate([np.diff(each) for each in ticks])
    usual = float(np.median(steps[steps > 0]))
    if not (as_logged and 1 / _OTHER_UNIT < usual < _OTHER_UNIT):
        raise ValueError(
            f"dt={period:g} does not suit the times, whose usual step is {usual * period:g}. Leave "
            "dt out, or give both in one unit."
        )


def at_rest(record: Regression, rested_at: Any) -> Regression:
    """Return the record, with each experiment starting from rest at these inputs."""
    if rested_at is None:
        return record
    levels, shape = finite_array(rested_at, "rested_at"), (len(record.experiments), record.inputs)
    if record.inputs == 1 and levels.ndim == 1:
        levels = levels[:, None]
    try:
        return replace(record, rested_at=tuple(np.broadcast_to(levels, shape)))
    except ValueError:
        raise ValueError(
            f"rested_at has shape {np.shape(rested_at)}, and the record has {shape[1]} inputs. "
            "Give the level of each input before the first sample, or one row of them for each "
            "experiment."
        ) from None


def _period(signals: Sequence[Any], time: Any, samples: int) -> float | None:
    if time is None:
        return index_period([part for signal in signals for part in _channels(signal)])
    if np.shape(time) != (samples,):
        raise ValueError(
            f"time has shape {np.shape(time)}, and the signals have {samples} samples. Give one "
            "time for each, or the sampling period as dt=."
        )
    return period_of(time)


def _from_response(response: control.TimeResponseData) -> tuple[Any, Any, float | bool]:
    """Return the inputs, outputs and sampling period of a simulation."""
    if response.u is None or np.size(response.u) == 0:
        raise ValueError("This response holds no input. Simulate with control.forced_response.")
    steps = np.diff(response.t)
    if steps.size and np.ptp(steps) > _EVEN * steps.mean():
        raise ValueError("This response is not evenly sampled. Simulate it on an even time grid.")
    u, y = np.asarray(response.u), np.asarray(response.y)
    if u.ndim == 3:  # (channels, traces, time)
        u, y = list(u.swapaxes(0, 1)), list(y.swapaxes(0, 1))  # type: ignore[assignment]
    return u, y, float(steps.mean()) if steps.size else True


def _split(signal: Any) -> list[Any]:
    """A list of 2-D arrays, or of 1-D arrays of different lengths, is several experiments."""
    if isinstance(signal, list | tuple) and signal and all(hasattr(s, "shape") for s in signal):
        shapes = {part.shape for part in signal}
        if len(shapes) > 1 or len(signal[0].shape) == 2:
            return list(signal)
    return [signal]


def _channels(signal: Any) -> list[Any]:
    """A list of Series has an index for each channel."""
    is_listed = isinstance(signal, list | tuple) and signal and hasattr(signal[0], "shape")
    return list(signal) if is_listed else [signal]


def _experiment(named: dict[str, Any], transpose: bool, as_logged: bool) -> list[Array]:
    """Return read-only ``(channels, time)`` arrays of one length."""
    # A DataFrame has time down its rows, whatever `transpose` says of arrays.
    given = {
        name: finite_array(
            s.T if hasattr(s, "columns") and not transpose else s, name, missing_ok=as_logged
        )
        for name, s in named.items()
    }
    shapes = " and ".join(f"{name} has shape {s.shape}" for name, s in given.items())
    if not all(1 <= s.ndim <= 2 and s.size for s in given.values()):
        raise ValueError(f"{shapes}. Each must be (channels, time), or 1-D for one channel.")
    signals = [np.atleast_2d(s.T if transpose else s) for s in given.values()]
    if any(len(signal) > signal.shape[1] for signal in signals):
        layout = "(time, channels) with transpose=True" if transpose else "(channels, time)"
        raise ValueError(
            f"{shapes}, which gives more channels than samples. Signals are {layout}: if these "
            f"are transposed, pass transpose={not transpose}."
        )
    if len({signal.shape[1] for signal in signals}) > 1:
        raise ValueError(f"{shapes}. They must have the same number of samples: cut the longer.")
    for name, signal in zip(given, signals, strict=True):
        if (empty := np.isnan(signal).all(axis=1)).any():
            raise ValueError(f"{name}[{empty.argmax()}] is NaN throughout. Check the column.")
    return signals
