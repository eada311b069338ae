"""Noisy trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._common import Array, frozen, warn
from ..dynamics import Dynamics, with_grounds
from ..dynamics.statespace.realization import Realization
from ..identification import Diagnosis, Effect, Finding, Fit
from ..identification.diagnosis.advice import Remedy, explain_width
from ..identification.diagnosis.report import diagnose, was_in_closed_loop
from ..identification.findings import sentence
from ..identification.records.cleaning import cleaned, gridded
from ..identification.records.editing import detrended, downsampled
from ..identification.validation.assumptions import Averaging
from ..noise import (
    GaussianNoise,
    NoiseModel,
    OutputNoise,
    check_downsampling,
    fit_record,
    removes_faults,
    smallest_bound,
    stand_in,
    takes_flaws,
)
from .signals import at_rest
from .trajectories import Trajectories

_KEEP: Any = object()  # None is a choice of its own


@dataclass(frozen=True, eq=False, init=False, repr=False)
class NoisyTrajectoryData(Trajectories):
    """Noisy samples of a plant's input and output. Their SRG is the robust one.

    It holds the SRG of every model that the data and the noise model allow. By default a log may
    be as it came: a step or two, with uneven times, NaN, spikes, frozen readings and drift. The
    guarantee says what was done about them.

    Parameters
    ----------
    u, y : (channels, time) arrays
        1-D for one channel. Lists of 2-D arrays are several experiments. `u` alone may instead be
        a `control.TimeResponseData`. Inputs and outputs may differ in number.
    lag : int, optional
        The plant's lag. Too small a lag gives a wrong region, and too large a one may give the
        whole plane. By default the lag with the least BIC, raised until the noise model fits. For
        `MeasurementNoise`, which misleads BIC, the smallest lag at which it fits. `OutputNoise`
        takes no lag: it finds its own structure.
    noise : NoiseModel, optional
        With a `lag`, by default `GaussianNoise`. Without, the record decides between that and
        `OutputNoise`.
    reference : (channels, time) array, optional
        The setpoint of a record that was taken in closed loop, laid out like `u`.
    time : 1-D array, optional
        The time of each sample, which need not be even: numbers, timestamps or durations. Its
        median step is the default `dt`. For several experiments, a list of them.
    rested_at : float or sequence of floats, optional
        The level of each input at which the plant was at rest before the first sample. It is for
        a log that begins at the moment of its step: any time before is lost from the dead time.
    dt : float or True
        The sampling period, if known, in the unit of `time`. By default that of a pandas index or
        a response.
    transpose : bool
        Whether the signals are ``(time, channels)``.
    name : str, optional
        A label for summaries and legends.

    See Also
    --------
    TrajectoryData : For records without noise.

    Examples
    --------
    >>> G = sk.examples.lowpass()
    >>> u, y = sk.examples.simulate(G, noise_bound=0.01)
    >>> sk.srg(G) <= sk.srg(sk.NoisyTrajectoryData(u, y, lag=2, noise=sk.BoundedNoise(0.01)))
    True
    """

    _given_noise: NoiseModel | None
    _averaging: Averaging | None

    def __init__(
        self,
        u: Any,
        y: Any = None,
        lag: int | None = None,
        noise: NoiseModel | None = None,
        *,
        reference: Any = None,
        time: Any = None,
        rested_at: Any = None,
        dt: float | bool = True,
        transpose: bool = False,
        name: str | None = None,
    ) -> None:
        as_logged = takes_flaws(_checked(noise))
        super().__init__(u, y, reference, lag, dt, transpose, name, as_logged, time)
        object.__setattr__(self, "_record", at_rest(self._record, rested_at))
        object.__setattr__(self, "_given_noise", noise)
        object.__setattr__(self, "_averaging", None)

    @property
    def noise(self) -> NoiseModel:
        """The noise model, as given or as the record decided."""
        if self._is_undecided:
            try:
                return self._outcome[0]
            except ValueError:  # raised again, when the record is used
                pass
        return self._given_noise or GaussianNoise()

    @property
    def reference(self) -> Array | None:
        """The setpoints, laid out like `u`, if they were given."""
        references = self._record.references
        return None if references is None else frozen(np.hstack(references))

    @property
    def lag(self) -> int:
        if self._given_lag and not isinstance(self._given_noise, OutputNoise):
            return self._given_lag
        return self._fit.lag

    @property
    def guarantee(self) -> str:
        return "; ".join(self._fit.description.grounds.claims)

    def replace(self, *, lag: int | None = _KEEP, noise: NoiseModel | None = _KEEP) -> Self:
        """Return the same record with another lag or noise model.

        Parameters
        ----------
        lag : int or None, optional
        noise : NoiseModel or None, optional
            None leaves it to the record. What is not passed is kept.

        Returns
        -------
        NoisyTrajectoryData

        Examples
        --------
        >>> data = sk.NoisyTrajectoryData(*sk.examples.simulate(sk.examples.lowpass()))
        >>> data.replace(lag=2, noise=sk.BoundedNoise(0.01))
        <NoisyTrajectoryData: 1x1, 50 samples, lag 2, BoundedNoise(0.01)>
        """
        changed = super().replace(lag=self._given_lag if lag is _KEEP else lag)
        if noise is _KEEP:
            return changed
        if not (takes_flaws(_checked(noise)) or self._record.is_regular):
            raise ValueError(
                f"The record has uneven times or missing samples, which {noise!r} does not cover. "
                "Keep a complete and even stretch of it, or use a statistical noise model."
            )
        return changed._with(_given_noise=noise)

    def describe(self) -> Dynamics:
        fit = self._fit
        for finding in fit.findings:
            if finding.effect >= Effect.WARNING:
                warn(sentence(finding))
        explanation = partial(explain_width, fit, self.dt)
        grounds = replace(fit.description.grounds, dt=self.dt, explain_width=explanation)
        return with_grounds(fit.description, grounds)

    def diagnose(self) -> Diagnosis:
        try:
            fit, failure = self._fit, ""
        except ValueError as error:
            fit, failure = stand_in(self._record, self._given_lag), str(error)
        bound = smallest_bound(self.noise, fit.regression)
        return diagnose(fit, self._record, self.dt, bound, failure=failure, attempt=self._attempt)

    def combine(self, *others: Self) -> Self:
        combined, everything = super().combine(*others), (self, *others)
        given = [data._given_noise for data in everything]
        first, *rest = (noise or GaussianNoise() for noise in given)
        for noise in rest:
            if noise != first:
                raise ValueError(
                    f"The experiments have different noise models, {first!r} and {noise!r}. Give "
                    "them one that covers both, with replace(noise=...)."
                )
        averaging = Averaging.worst(data._averaging for data in everything)
        return combined._with(_given_noise=first if any(given) else None, _averaging=averaging)

    @classmethod
    def _takes_flaws(cls, options: dict[str, Any]) -> bool:
        return takes_flaws(options.get("noise"))

    @property
    def _is_undecided(self) -> bool:
        return self._given_noise is None and self._given_lag is None

    def _faults(self) -> tuple[Sequence[Finding], str]:
        removes = removes_faults(self._given_noise, self._given_lag)
        return cleaned(self._record, removes).findings, "left out" if removes else "faulty"

    def _facts(self) -> list[str]:
        facts = super()._facts()
        if self._record.references:
            facts.insert(2, "with reference")
        if self._is_undecided:
            return [*facts[:-1], "lag and noise to be found"]
        return [*facts[: -1 if isinstance(self.noise, OutputNoise) else None], repr(self.noise)]

    @cached_property
    def _outcome(self) -> tuple[NoiseModel, Fit]:
        return fit_record(self._record, self._given_noise, self._given_lag)

    @cached_property
    def _fit(self) -> Fit:
        fit, scope = self._outcome[1], self._scope
        if self._averaging:
            fit = fit.with_findings(*self._averaging.findings(fit))
            scope += f", {self._averaging.claim}"
        return fit.claiming(*fit.description.grounds.guarantees, scope)

    @property
    def _nominal(self) -> Realization:
        return self._fit.nominal.realization()

    def _slower(self, n: int) -> Self:
        record = self._record
        if not record.is_regular:
            late = np.array(cleaned(record, remove_faults=False).lateness)
            record = replace(gridded(record), lateness=late)
            record = detrended(record, record.trend_terms) if record.trend_terms else record
        record, lost = downsampled(record, n)
        check_downsampling(self._given_noise, is_held=not lost)
        averaging = None
        if lost:
            is_closed = was_in_closed_loop(cleaned(self._record, remove_faults=False).even)
            averaging = Averaging(lost, is_closed)
        return self._with(_record=record, _averaging=Averaging.worst([self._averaging, averaging]))

    def _attempt(self, remedy: Remedy) -> Fit:
        name, arguments = remedy
        if name == "replace":
            return self.replace(noise=OutputNoise())._fit
        return getattr(self, name)(*arguments)._fit


def _checked(noise: Any) -> NoiseModel | None:
    if not isinstance(noise, NoiseModel | None):
        raise TypeError(
            f"noise must be a noise model, such as sk.BoundedNoise(0.01), not {noise!r}."
        )
    return noise
