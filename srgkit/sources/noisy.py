"""Noisy trajectories."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

from .._common import warn
from ..dynamics import Grounds, ModelSet, with_grounds
from ..identification import Regression
from ..identification.statistics import information_criteria, shows_offset
from ..noise import GaussianNoise, NoiseModel
from ..noise.base import ContradictionError, Objection
from .diagnosis import Diagnosis, diagnose
from .shortcomings import explain_unbounded
from .signals import as_experiments
from .trajectories import OFFSET_WARNING, Trajectories

_KEEP: Any = object()  # None is a lag of its own


class _Fit(NamedTuple):
    regression: Regression
    models: ModelSet
    objections: list[Objection]

    @property
    def is_refuted(self) -> bool:
        return any(objection.refutes for objection in self.objections)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class NoisyTrajectoryData(Trajectories):
    """Noisy samples of a plant's input and output. Their SRG is the robust one.

    It holds the SRG of every model that the data and the noise model allow.

    Parameters
    ----------
    u, y : (channels, time) arrays
        1-D for one channel. Lists of 2-D arrays are several experiments. `u` alone may instead be
        a `control.TimeResponseData`.
    lag : int, optional
        The plant's lag. Too small a lag gives a wrong region, and too large a one may give the
        whole plane. By default the lag with the least BIC, raised until the noise model fits. For
        `MeasurementNoise`, which misleads BIC, the smallest lag at which it fits.
    noise : NoiseModel
        By default `GaussianNoise` with an estimated variance.
    dt : float or True
        The sampling period, if known.
    transpose : bool
        Whether the signals are ``(time, channels)``.
    name : str, optional
        A label for summaries and legends.

    Examples
    --------
    >>> G = sk.examples.lowpass()
    >>> u, y = sk.examples.simulate(G, noise_bound=0.01)
    >>> sk.srg(G) <= sk.srg(sk.NoisyTrajectoryData(u, y, lag=2, noise=sk.BoundedNoise(0.01)))
    True
    """

    noise: NoiseModel

    def __init__(
        self,
        u: Any,
        y: Any = None,
        lag: int | None = None,
        noise: NoiseModel | None = None,
        *,
        reference: Any = None,
        dt: float | bool = True,
        transpose: bool = False,
        name: str | None = None,
    ) -> None:
        self._start(u, y, lag, dt, transpose, name)
        vars(self)["noise"] = _checked(noise)
        if reference is not None:
            pairs = as_experiments(reference, y, transpose)
            vars(self)["_references"] = tuple(r for r, _ in pairs)

    @property
    def lag(self) -> int:
        return self._given_lag or self._fit.regression.lag

    @property
    def guarantee(self) -> str:
        chosen = "" if self._given_lag else " (chosen from the data)"
        return (
            f"{self.noise.guarantee}, and the plant is linear with lag at most {self.lag}{chosen}"
        )

    def replace(self, *, lag: int | None = _KEEP, noise: NoiseModel = _KEEP) -> Self:
        """Return the same record with another lag or noise model."""
        changed = super().replace(lag=self._given_lag if lag is _KEEP else lag)
        return changed if noise is _KEEP else changed._replace(noise=_checked(noise))

    def describe(self) -> ModelSet:
        for message in self._warnings:
            warn(message)
        fit = self._fit
        grounds = Grounds(
            (self.guarantee,),
            dt=self.dt,
            obstacle="its record contradicts its noise model. See diagnose()" * fit.is_refuted,
            explain_width=partial(
                explain_unbounded, fit.regression, fit.models, self.noise, self.dt
            ),
        )
        return with_grounds(fit.models, grounds)

    def diagnose(self) -> Diagnosis:
        try:
            fit = self._fit
        except ValueError as error:
            return diagnose(self._regression, self._given_lag, self.noise, self.dt, [str(error)])
        lag = fit.regression.lag
        return diagnose(self._regression, lag, self.noise, self.dt, self._warnings, fit.models)

    def combine(self, *others: Self) -> Self:
        combined = super().combine(*others)
        for other in others:
            if other.noise != self.noise:
                raise ValueError(
                    f"The experiments have different noise models, {self.noise!r} and "
                    f"{other.noise!r}. Give them one that covers both, with replace(noise=...)."
                )
        return combined

    def _facts(self) -> list[str]:
        return [*super()._facts(), repr(self.noise)]

    @cached_property
    def _fit(self) -> _Fit:
        if self._given_lag:
            return self._fit_at(self._given_lag)
        self._checked_regression(1)
        criteria = information_criteria(self._regression(1))
        first = int(criteria.argmin()) + 1 if self.noise._is_equation_error else 1
        outcomes: list[_Fit | ValueError] = []
        for lag in range(first, len(criteria) + 1):
            try:
                outcomes.append(fit := self._fit_at(lag))
                if not fit.is_refuted:
                    return fit
                if not fit.models.is_bounded:
                    break
            except ValueError as error:
                outcomes.append(error)
                if not isinstance(error, ContradictionError):
                    break
        if isinstance(outcomes[0], ValueError):
            raise outcomes[0]
        return outcomes[0]

    def _fit_at(self, lag: int) -> _Fit:
        regression = self._checked_regression(lag)
        models = self.noise.model_set(regression)
        if not isinstance(models, ModelSet) or models.center.shape[1] != regression.width:
            raise TypeError(
                f"{type(self.noise).__name__}.model_set must return a ModelSet for the regression, "
                "as in `return sk.QuadraticNoise(Q, S, R).model_set(regression)`."
            )
        return _Fit(regression, models, self.noise._objections(regression, models))

    @cached_property
    def _warnings(self) -> list[str]:
        offset = shows_offset(self._fit.regression)
        return [OFFSET_WARNING] * offset + [objection.message for objection in self._fit.objections]

    def _checked_regression(self, lag: int) -> Regression:
        regression = self._regression(lag)
        self._require_samples(regression, regression.width + regression.channels)
        self._require_excitation(lag + 1)
        return regression


def _checked(noise: Any) -> NoiseModel:
    if not isinstance(noise, NoiseModel | None):
        raise TypeError(
            f"noise must be a noise model, such as sk.BoundedNoise(0.01), not {noise!r}."
        )
    return GaussianNoise() if noise is None else noise
