"""Noise-free trajectories."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._common import rounded_up, warn
from ..dynamics import Grounds, Realization, with_grounds
from ..identification.exact import ExactFit, excitation
from ..identification.statistics import shortened
from ..noise import GaussianNoise
from .diagnosis import Diagnosis, diagnose
from .trajectories import OFFSET_WARNING, Trajectories

_EXACT = 1e-10  # the relative misfit that is put down to round-off
_FAINT = 1e-7
_HOPELESS = 1e-4
_MAX_LAG = 64
_SEARCH_SAMPLES = 2000


class TrajectoryData(Trajectories):
    """Noise-free samples of a plant's input and output, from any initial state.

    Parameters
    ----------
    u, y : (channels, time) arrays
        1-D for one channel. Lists of 2-D arrays are several experiments. `u` alone may instead be
        a `control.TimeResponseData`.
    lag : int, optional
        At least the plant's lag; its number of states always serves. By default the smallest that
        explains the data.
    dt : float or True
        The sampling period, if known.
    transpose : bool
        Whether the signals are ``(time, channels)``.
    name : str, optional
        A label for summaries and legends.

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.unstable_mimo())
    >>> data = sk.TrajectoryData(u, y)
    >>> data.lag, round(sk.ExtendedOperator(data).max_gain(), 4)
    (2, 6.0925)
    """

    def __init__(
        self,
        u: Any,
        y: Any = None,
        lag: int | None = None,
        *,
        dt: float | bool = True,
        transpose: bool = False,
        name: str | None = None,
    ) -> None:
        self._start(u, y, lag, dt, transpose, name)

    @property
    def lag(self) -> int:
        return self._given_lag or self._fit.regression.lag

    @property
    def guarantee(self) -> str:
        return f"deterministic, if the data are exact and the plant has {self._fit.order} states"

    def describe(self) -> Realization:
        model = self._fit.realization
        if model.hides_instability and not self._trend_terms:
            warn(
                f"The record holds a lasting motion that the input did not cause. {OFFSET_WARNING}"
            )
        return with_grounds(model, Grounds((self.guarantee,), dt=self.dt))

    def diagnose(self) -> Diagnosis:
        lag: int | None
        try:
            lag, findings = self._fit.regression.lag, []
        except ValueError as error:
            lag, findings = self._given_lag, [str(error)]
        return diagnose(self._regression, lag, GaussianNoise(), self.dt, findings)

    @cached_property
    def _fit(self) -> ExactFit:
        lag = self._given_lag or self._smallest_lag(1)
        if lag is None:
            self._refuse(1)
        regression = self._regression(lag)
        self._require_samples(regression, regression.channels * (lag + 1) + 1)
        self._require_excitation(lag + 1)
        fit = ExactFit(regression)
        if not self._is_exact(fit):
            self._refuse(lag)
        # Without a spare equation, any data at all would fit.
        self._require_samples(regression, fit.rank + 1)
        self._require_excitation(fit.order + lag + 1)
        self._require_resolution(fit)
        return fit

    def _require_resolution(self, fit: ExactFit) -> None:
        """Refuse a record in which round-off could hide part of the plant."""
        regression, model = fit.regression, fit.realization
        order_is_given = self._given_lag and fit.order == regression.channels * regression.lag
        # Slow modes that lie close together look like one until the record outlasts them.
        reach = 10 / regression.samples
        slow = model.spectrum.poles[np.abs(model.spectrum.margin) < reach]
        crowded = np.count_nonzero(np.abs(slow[:, None] - slow) < reach) > len(slow)
        if model.precision > _HOPELESS or (
            crowded and fit.faintest < _FAINT and not order_is_given
        ):
            raise ValueError(
                f"The record does not determine the plant: {fit.order} states explain it, but so "
                "faintly that round-off could hide more. Sample more slowly, record for longer "
                "and start nearer to rest. If the plant has just these states, pass its lag."
            )

    def _is_exact(self, fit: ExactFit) -> bool:
        if not 1e-13 < fit.misfit <= _EXACT:
            return fit.misfit <= _EXACT
        # A faint mode can hide below the threshold, but then one more lag fits far better.
        longer = self._regression(fit.regression.lag + 1)
        return longer.samples <= 2 * longer.width or ExactFit(longer).misfit > fit.misfit / 100

    def _fits(self, first: int) -> Iterator[ExactFit]:
        """Yield fits to the head of the record for the lags from `first` that it can test."""
        for lag in range(first, _MAX_LAG + 1):
            if len(self._experiments[0][0]) * lag > 2 * _MAX_LAG:
                return
            regression = shortened(self._regression(lag), _SEARCH_SAMPLES)
            if regression.samples <= regression.trends:
                return
            fit = ExactFit(regression)
            if regression.samples <= fit.rank + regression.trends:
                return
            yield fit

    def _smallest_lag(self, first: int) -> int | None:
        for fit in self._fits(first):
            lag = fit.regression.lag
            if self._is_exact(fit) and (
                self._samples <= _SEARCH_SAMPLES or self._is_exact(ExactFit(self._regression(lag)))
            ):
                return lag
        return None

    def _refuse(self, lag: int) -> NoReturn:
        """Say why no model of this lag explains the data."""
        if self._given_lag and (enough := self._smallest_lag(lag + 1)):
            raise ValueError(
                f"lag={lag} is too small: no model of that lag explains the data, and one of lag "
                f"{enough} does. Pass lag={enough}, or lag=None to find it."
            )
        fits = [fit for fit in self._fits(lag) if fit.regression.samples > 1.5 * fit.rank]
        if not fits or fits[-1].regression.lag == 1:
            raise ValueError(
                f"Too few samples: no lag that {self._samples} samples can test explains the data. "
                "Record for longer, or use NoisyTrajectoryData if they are noisy."
            )
        if excitation([u for u, _ in self._experiments], 2) < 1e-10:
            self._require_excitation(2)
        least = min(fit.misfit for fit in fits)
        fit = next(fit for fit in fits if fit.misfit <= 10 * least)
        remedy = "Use NoisyTrajectoryData(u, y), and check that u and y are not swapped."
        if least < 2e-5:
            bounds = [5e-6 * np.linalg.norm(signal, axis=0).max() for signal in (self.y, self.u)]
            remedy = (
                "If they were rounded to six digits, as in a file, use NoisyTrajectoryData(u, y, "
                f"lag={fit.regression.lag}, noise=sk.MeasurementNoise({rounded_up(bounds[0])}, "
                f"{rounded_up(bounds[1])}))."
            )
        raise ValueError(
            f"The data are noisy, not exact: up to lag {fits[-1].regression.lag}, every model "
            f"leaves {least:.1e} of the output unexplained. {remedy}"
        )
