"""What exact and noisy trajectories share."""

from __future__ import annotations

import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from .._common import Array, frozen, positive_integer
from ..dynamics.statespace.realization import Realization
from ..grounds import common_timebase
from ..identification import Diagnosis, Finding, Regression
from ..identification.records.editing import detrended, joined, windowed
from ..noise import NoiseModel
from .base import Source, sampling_period
from .reading import Readable
from .signals import as_record
from .systems import DTSystem

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trajectories(Readable, Source):
    """Recorded experiments on one plant. They are analysed when first used, not when built."""

    _record: Regression
    _given_lag: int | None
    dt: float | bool
    name: str | None

    def __init__(
        self,
        u: Any,
        y: Any,
        reference: Any,
        lag: int | None,
        dt: float | bool,
        transpose: bool,
        name: str | None,
        as_logged: bool = False,
        time: Any = None,
    ) -> None:
        discrete = "Trajectories are in discrete time."
        dt = sampling_period(dt, discrete)
        record, period = as_record(u, y, reference, transpose, as_logged, time, dt)
        if isinstance(lag, NoiseModel):
            raise TypeError("The third argument is the lag. Pass the noise model as noise=...")
        dt = sampling_period(period, discrete) if dt is True else dt
        object.__setattr__(self, "_record", record)
        object.__setattr__(self, "_given_lag", _checked_lag(lag))
        object.__setattr__(self, "dt", dt)
        object.__setattr__(self, "name", None if name is None else str(name))

    @property
    def u(self) -> Array:
        """The inputs, ``(channels, time)``, with several experiments end to end."""
        return frozen(np.hstack([u for u, _ in self._record.experiments]))

    @property
    def y(self) -> Array:
        """The outputs, laid out like `u`."""
        return frozen(np.hstack([y for _, y in self._record.experiments]))

    @property
    @abstractmethod
    def lag(self) -> int:
        """The number of past samples that the model uses, as given or as found."""

    @abstractmethod
    def diagnose(self) -> Diagnosis:
        """Report what the record says and what it lacks, even where it gives no SRG.

        Returns
        -------
        Diagnosis

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 500, noise_sigma=0.01)
        >>> sk.NoisyTrajectoryData(u, y).diagnose().findings
        ()
        """

    def best_fit(self) -> DTSystem:
        """Return the model that explains the record best. It carries no uncertainty.

        Returns
        -------
        DTSystem
            A `control.StateSpace` with the record's `dt`.

        See Also
        --------
        diagnose : Draws it against the record.

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 2000, noise_sigma=0.01)
        >>> print(f"{control.dcgain(sk.NoisyTrajectoryData(u, y).best_fit()):.2f}")
        1.02
        """
        A, B, C, D, _ = self._nominal
        return DTSystem(A, B, C, D, dt=self.dt)

    def plot(self, *, title: str | None = None, ax: Any = None) -> ControlPlot:
        """Draw the outputs with their setpoints, and the inputs, over time. Nothing is fitted.

        They have the offsets with which they were logged. Missing samples, logged zeros, spikes,
        frozen readings and those at a sensor's limit are crossed out. Experiments lie end to end.

        Parameters
        ----------
        title : str, optional
            By default the record's name.
        ax : sequence of matplotlib Axes, optional
            One for each output, and then one for each input. By default those of a new figure.

        Returns
        -------
        control.ControlPlot

        See Also
        --------
        diagnose : Its picture shows the best fit against the record.

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 200, noise_sigma=0.05)
        >>> sk.NoisyTrajectoryData(u, y).plot(title="Run 3").axes.shape
        (2, 1)
        """
        from ..identification.diagnosis.plots import record_plot

        findings, mark = self._faults()
        title = self.name if title is None else title
        return record_plot(self._record, findings, self.dt, mark, title, ax)

    def detrend(self, kind: Literal["constant", "linear"] = "constant") -> Self:
        """Return the data with each experiment's mean, or its straight line, removed.

        The true offsets are not the means, so they stay in the fit as unknowns, and guarantees
        hold whatever they were.

        Parameters
        ----------
        kind : {"constant", "linear"}

        Returns
        -------
        A source of this class.

        Examples
        --------
        >>> u, y = sk.examples.simulate(sk.examples.lowpass())
        >>> sk.TrajectoryData(u + 5, y - 20).detrend().lag
        2
        """
        if kind not in ("constant", "linear"):
            raise ValueError(f"kind must be 'constant' or 'linear', not {kind!r}.")
        return self._with(_record=detrended(self._record, 1 if kind == "constant" else 2))

    def window(self, start: int | None = None, stop: int | None = None) -> Self:
        """Return the samples from `start` up to `stop`, of each experiment.

        Parameters
        ----------
        start, stop : int, optional
            As in a slice: they count samples from 0, or from the end if negative.

        Returns
        -------
        A source of this class.

        See Also
        --------
        combine : Joins two windows, to leave out what lies between.

        Examples
        --------
        >>> data = sk.TrajectoryData(*sk.examples.simulate(sk.examples.lowpass(), 100))
        >>> data.window(0, 40).combine(data.window(50, -1))
        <TrajectoryData: 1x1, 89 samples in 2 experiments, lag to be found>
        """
        try:
            span = slice(*(None if end is None else operator.index(end) for end in (start, stop)))
        except TypeError:
            raise TypeError(
                f"A window counts samples, so its ends are integers, not {start!r} and {stop!r}. "
                "For a time t, pass round(t / data.dt)."
            ) from None
        return self._with(_record=windowed(self._record, span))

    def downsample(self, n: int) -> Self:
        """Return the record as a controller that runs `n` times more slowly would see it.

        It keeps every n-th output. If the input is held over those periods, the new record is
        exact. Otherwise the input's mean stands in, which only noisy data allow, and the
        guarantee says so.

        Parameters
        ----------
        n : int

        Returns
        -------
        A source of this class, whose `dt` is n times as long.

        Examples
        --------
        >>> u = np.random.default_rng(0).normal(size=60).repeat(4)
        >>> y = control.forced_response(sk.examples.lowpass(), U=u).outputs
        >>> sk.TrajectoryData(u, y, dt=0.1).downsample(4)
        <TrajectoryData: 1x1, 60 samples at dt=0.4, lag to be found>
        """
        if n is None:
            raise TypeError("n must be a positive integer, not None.")
        n = positive_integer(n, "n")
        return self if n == 1 else self._slower(n)._with(dt=self.dt is True or self.dt * n)

    def replace(self, *, lag: int | None) -> Self:
        """Return the same record with another lag.

        Parameters
        ----------
        lag : int or None

        Returns
        -------
        A source of this class.

        Examples
        --------
        >>> sk.TrajectoryData(*sk.examples.simulate(sk.examples.lowpass())).replace(lag=3).lag
        3
        """
        return self._with(_given_lag=_checked_lag(lag))

    def combine(self, *others: Self) -> Self:
        """Return one source that holds these experiments and those of `others`, on one plant.

        Parameters
        ----------
        *others
            Sources of the same class, with the same channels and sampling period.

        Returns
        -------
        A source of this class.

        Examples
        --------
        >>> first, second = (sk.examples.simulate(sk.examples.lowpass(), seed=k) for k in (0, 1))
        >>> sk.TrajectoryData(*first).combine(sk.TrajectoryData(*second))
        <TrajectoryData: 1x1, 100 samples in 2 experiments, lag to be found>
        """
        dt: Any = self.dt
        for other in others:
            if type(other) is not type(self):
                raise TypeError(
                    f"A {type(self).__name__} combines with others of its kind, not with a "
                    f"{type(other).__name__}. Pass them one by one: first.combine(second, third)."
                )
            dt = common_timebase(dt, other.dt)
        lag = max(data._given_lag or 0 for data in (self, *others)) or None
        record = joined([data._record for data in (self, *others)])
        return self._with(_record=record, dt=dt, _given_lag=lag)

    def __repr__(self) -> str:
        name = f" {self.name}" if self.name else ""
        return f"<{type(self).__name__}{name}: {', '.join(self._facts())}>"

    def _faults(self) -> tuple[Sequence[Finding], str]:
        """Return what is wrong with the log, and what becomes of those samples."""
        return (), ""

    def _facts(self) -> list[str]:
        record, count = self._record, len(self._record.experiments)
        samples = f"{record.length} samples" + f" in {count} experiments" * (count > 1)
        samples += "" if self.dt is True else f" at dt={self.dt:g}"
        size = f"{record.channels}x{record.inputs}"
        return [size, samples, f"lag {self._given_lag or 'to be found'}"]

    @property
    def _scope(self) -> str:
        """What any record leaves out: the plant between the samples."""
        period = "as sampled" if self.dt is True else f"as sampled at dt={self.dt:g}"
        return f"for the plant {period}, with its input held"

    @property
    @abstractmethod
    def _nominal(self) -> Realization:
        """The matrices of the best fit."""

    @abstractmethod
    def _slower(self, n: int) -> Self:
        """Return the data with the record downsampled."""

    def _with(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, and nothing yet fitted."""
        copy = object.__new__(type(self))
        for name in (field.name for field in fields(self)):
            object.__setattr__(copy, name, changes.get(name, getattr(self, name)))
        return copy


def _checked_lag(lag: int | None) -> int | None:
    return None if lag is None else positive_integer(lag, "lag")
