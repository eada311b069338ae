"""What exact and noisy trajectories share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import control
import numpy as np
import scipy.signal

from .._common import Array, frozen, positive_integer
from ..files import Column, Columns, Record, read_dataframe, read_file
from ..identification import Regression
from ..identification.exact import excitation
from ..noise import NoiseModel
from .base import Source, sampling_period
from .signals import Experiments, as_experiments, check_channels, from_response

if TYPE_CHECKING:
    from .diagnosis import Diagnosis

_FILE_OPTIONS = ("delimiter", "decimal", "encoding", "sheet", "time_format")
_MAX_WIDTH = 600
OFFSET_WARNING = (
    "The signals seem to carry an offset, which a linear model takes for dynamics. Call detrend() "
    "on the data, unless they are measured from the plant's rest point."
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trajectories(Source):
    """Recorded experiments on one plant. They are analysed when first used, not when built."""

    _experiments: Experiments
    _references: tuple[Array, ...] | None
    _given_lag: int | None
    _trend_terms: int
    dt: float | bool
    name: str | None

    def _start(
        self, u: Any, y: Any, lag: int | None, dt: float | bool, transpose: bool, name: str | None
    ) -> None:
        if isinstance(u, control.TimeResponseData):
            if y is not None:
                raise TypeError("A TimeResponseData holds both signals. Pass the lag as lag=...")
            u, y, period = from_response(u)
            dt, transpose = period if dt is True else dt, False
        elif hasattr(u, "columns") and isinstance(y, str | int):
            raise TypeError("For a DataFrame, use from_dataframe(frame, inputs, outputs).")
        elif y is None:
            raise TypeError("Pass both signals, u and y, or one control.TimeResponseData.")
        if isinstance(lag, NoiseModel):
            raise TypeError("The third argument is the lag. Pass the noise model as noise=...")
        vars(self).update(
            _experiments=as_experiments(u, y, transpose),
            _given_lag=None if lag is None else positive_integer(lag, "lag"),
            _references=None,
            _trend_terms=0,
            dt=sampling_period(dt, "Trajectories are in discrete time."),
            name=None if name is None else str(name),
        )

    @classmethod
    def from_file(
        cls,
        path: str | PathLike[str],
        inputs: Columns,
        outputs: Columns,
        time: Column | Columns | None = None,
        **options: Any,
    ) -> Self:
        """Read a record from delimited text, or from a .xlsx, .mat or .npz file.

        Parameters
        ----------
        path : str or path
        inputs, outputs : str, int or a list of them
            Columns, by name or by position from 0.
        time : str or int, optional
            A column of times or timestamps. It is checked for gaps, and gives `dt`.
        **options
            `delimiter`, `decimal`, `encoding`, `sheet` and `time_format`, for a file that leaves
            them in doubt, and the class's own, such as `lag` and `noise`.
        """
        if not isinstance(path, str | PathLike):
            raise TypeError(
                f"Pass the file's path, not a {type(path).__name__}. For a DataFrame, use "
                "from_dataframe."
            )
        if isinstance(time, float):
            raise TypeError(f"time names a column. For a sampling period, pass dt={time:g}.")
        known = {*_FILE_OPTIONS, *signature(cls).parameters} - {"u", "y", "transpose"}
        if unknown := options.keys() - known:
            raise TypeError(
                f"from_file has no option {min(unknown)!r}. It finds the header by itself, and "
                f"takes {', '.join(sorted(known))}."
            )
        reading = {key: options.pop(key) for key in _FILE_OPTIONS if key in options}
        record = read_file(path, inputs, outputs, time, **reading)
        return cls._from_record(record, {"name": Path(path).stem, **options})

    @classmethod
    def from_dataframe(
        cls,
        frame: Any,
        inputs: Columns,
        outputs: Columns,
        time: Column | Columns | None = None,
        **options: Any,
    ) -> Self:
        """Take a record from a pandas DataFrame. The arguments are those of `from_file`."""
        return cls._from_record(read_dataframe(frame, inputs, outputs, time), options)

    @classmethod
    def _from_record(cls, record: Record, options: dict[str, Any]) -> Self:
        if any(np.array_equal(u, y) and np.ptp(u) for u in record.u for y in record.y):
            raise ValueError(
                "An output is the same column as an input. Check `inputs` and `outputs`."
            )
        return cls(record.u, record.y, **{"dt": record.dt or True, **options})  # type: ignore[call-arg]

    @property
    def u(self) -> Array:
        """The inputs, ``(channels, time)``, with several experiments end to end."""
        return frozen(np.hstack([u for u, _ in self._experiments]))

    @property
    def y(self) -> Array:
        """The outputs, laid out like `u`."""
        return frozen(np.hstack([y for _, y in self._experiments]))

    @property
    @abstractmethod
    def lag(self) -> int:
        """The number of past samples that the model uses, as given or as found."""

    @abstractmethod
    def diagnose(self) -> Diagnosis:
        """Return a report on what the record says, and on what it lacks."""

    def detrend(self, kind: Literal["constant", "linear"] = "constant") -> Self:
        """Return the data with each experiment's mean, or its straight line, removed.

        The true offsets are not the means, so they stay in the fit as unknowns, and guarantees
        hold whatever they were.
        """
        if kind not in ("constant", "linear"):
            raise ValueError(f"kind must be 'constant' or 'linear', not {kind!r}.")
        experiments = tuple(
            tuple(frozen(scipy.signal.detrend(signal, type=kind)) for signal in pair)
            for pair in self._experiments
        )
        terms = max(self._trend_terms, 1 if kind == "constant" else 2)
        return self._replace(_experiments=experiments, _trend_terms=terms)

    def replace(self, *, lag: int | None) -> Self:
        """Return the same record with another lag. `NoisyTrajectoryData` also takes `noise`."""
        return self._replace(_given_lag=None if lag is None else positive_integer(lag, "lag"))

    def combine(self, *others: Self) -> Self:
        """Return one source that holds these experiments and those of `others`, on one plant."""
        dt, lag = self.dt, self._given_lag
        for other in others:
            if type(other) is not type(self):
                raise TypeError(
                    f"A {type(self).__name__} combines with others of its kind, not with a "
                    f"{type(other).__name__}. Pass them one by one: first.combine(second, third)."
                )
            if dt is True:
                dt = other.dt
            elif other.dt is not True and not np.isclose(dt, other.dt, rtol=1e-2, atol=0):
                raise ValueError(
                    f"The experiments have sampling periods {dt:g} and {other.dt:g}. Resample one."
                )
            lag = max(lag or 0, other._given_lag or 0) or None
        everything = (self, *others)
        experiments = tuple(pair for data in everything for pair in data._experiments)
        check_channels(experiments)
        terms = max(data._trend_terms for data in everything)
        return self._replace(_experiments=experiments, dt=dt, _given_lag=lag, _trend_terms=terms)

    def __repr__(self) -> str:
        name = f" {self.name}" if self.name else ""
        return f"<{type(self).__name__}{name}: {', '.join(self._facts())}>"

    def _facts(self) -> list[str]:
        m, count = len(self._experiments[0][0]), len(self._experiments)
        samples = f"{self._samples} samples" + (f" in {count} experiments" if count > 1 else "")
        samples += "" if self.dt is True else f" at dt={self.dt:g}"
        return [f"{m}x{m}", samples, f"lag {self._given_lag or 'to be found'}"]

    @property
    def _samples(self) -> int:
        return sum(u.shape[1] for u, _ in self._experiments)

    def _replace(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(
            {field.name: getattr(self, field.name) for field in fields(self)}, **changes
        )
        return copy

    def _regression(self, lag: int) -> Regression:
        usable = tuple(pair for pair in self._experiments if pair[0].shape[1] > lag)
        regression = Regression(
            usable or self._experiments, lag, self._trend_terms, self._references
        )
        if regression.width > _MAX_WIDTH:
            raise ValueError(
                f"lag={lag} gives {regression.width} regressors, and the limit is {_MAX_WIDTH}. "
                "Lower the lag, downsampling the record if its dynamics are that slow."
            )
        return regression

    def _require_samples(self, regression: Regression, equations: int) -> None:
        missing = equations + regression.trends - regression.samples
        if missing > 0:
            raise ValueError(
                f"Too few samples: {self._samples} are given, and lag {regression.lag} needs at "
                f"least {self._samples + missing}. Record for longer, or lower the lag."
            )

    def _require_excitation(self, order: int) -> None:
        inputs = [u for u, _ in self._experiments]
        missing = len(inputs[0]) * order - sum(max(u.shape[1] - order + 1, 0) for u in inputs)
        if missing > 0:
            raise ValueError(
                f"Too few samples: {self._samples} are given, and an input that is persistently "
                f"exciting of order {order} needs at least {self._samples + missing}. Record for "
                "longer, or lower the lag."
            )
        if excitation(inputs, order) < 1e-10:
            raise ValueError(
                f"The input is not persistently exciting of order {order}, so the record does not "
                "determine the plant. Use a richer input, such as white noise or a PRBS, and an "
                "independent one on each channel. A step needs the samples before it too."
            )
