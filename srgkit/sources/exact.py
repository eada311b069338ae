"""Noise-free trajectories."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

from .._common import warn
from ..dynamics import Grounds, LTIModel, with_grounds
from ..dynamics.statespace.realization import Realization
from ..identification import Diagnosis, Finding, Kind
from ..identification.diagnosis.report import diagnose
from ..identification.findings import sentence
from ..identification.records.editing import downsampled, hold
from ..identification.structures.exact import ExactFit, fit_exact
from ..noise import GaussianNoise, smallest_bound, stand_in
from .trajectories import Trajectories


class TrajectoryData(Trajectories):
    """Noise-free samples of a plant's input and output, from any initial state.

    Parameters
    ----------
    u, y : (channels, time) arrays
        1-D for one channel. Lists of 2-D arrays are several experiments. `u` alone may instead be
        a `control.TimeResponseData`. Inputs and outputs may differ in number.
    lag : int, optional
        At least the plant's lag; its number of states always serves. By default the smallest that
        explains the data.
    dt : float or True
        The sampling period, if known.
    transpose : bool
        Whether the signals are ``(time, channels)``.
    name : str, optional
        A label for summaries and legends.

    See Also
    --------
    NoisyTrajectoryData : For measurements.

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
        super().__init__(u, y, None, lag, dt, transpose, name)

    @property
    def lag(self) -> int:
        return self._given_lag or self._fit.regression.lag

    @property
    def guarantee(self) -> str:
        return (
            "deterministic, if the data are exact, nothing disturbs the plant and it has "
            f"{self._fit.order} states; {self._scope}"
        )

    def describe(self) -> LTIModel:
        model = self._fit.realization
        if model.hides_instability and not self._record.trend_terms:
            advice = sentence(Finding(Kind.OFFSET))
            warn(f"The record holds a lasting motion that the input did not cause. {advice}")
        return with_grounds(model, Grounds((self.guarantee,), dt=self.dt))

    def diagnose(self) -> Diagnosis:
        lag: int | None
        try:
            lag, failure = self._fit.regression.lag, ""
        except ValueError as error:
            lag, failure = self._given_lag, str(error)
        fit = stand_in(self._record, lag)
        bound = smallest_bound(GaussianNoise(), fit.regression)
        return diagnose(fit, self._record, self.dt, bound, failure=failure, is_exact=not failure)

    @cached_property
    def _fit(self) -> ExactFit:
        return fit_exact(self._record, self._given_lag)

    @property
    def _nominal(self) -> Realization:
        return self._fit.realization.nominal

    def _slower(self, n: int) -> Self:
        record, lost = downsampled(self._record, n)
        if lost:
            raise ValueError(
                f"The input is held for {hold(self._record)} samples, so it moves within periods "
                f"of {n}, and the slower record would not be exact. Downsample by a divisor of "
                "that, or use NoisyTrajectoryData."
            )
        return self._with(_record=record)
