"""Stationary noise of any colour on the outputs, and the fit under it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._common import TINY, Array, frozen
from .._progress import Progress
from ..dynamics import Dynamics, Grounds, with_grounds
from ..dynamics.statespace.realization import Realization
from ..identification import Effect, Finding, Fit, Kind, Regression
from ..identification.diagnosis.advice import Uncertainty
from ..identification.findings import NONLINEAR, sentence
from ..identification.records.cleaning import cleaned
from ..identification.structures.arx import best_lag, looks_like_fixed_setpoint
from ..identification.structures.candidate import Candidate, PlantSet
from ..identification.structures.selection import best_candidate
from ..identification.validation.assumptions import concluded
from ..identification.validation.residuals import missed_mode
from .base import NoiseModel, check_confidence

_MOSTLY_NOISE = 0.5  # of the output's variance; with more, the input may have no effect at all


@dataclass(frozen=True, repr=False)
class OutputNoise(NoiseModel):
    """Stationary noise of unknown colour on the outputs: sensor noise, drift, disturbances, hum.

    The structure of the plant, its dead times and the colour of the noise are found from the
    record, so no lag is needed. Process models come first, for which one step is enough, and then
    models of any order. The plant may integrate or be unstable. The guarantee is statistical and
    asymptotic, and the region shrinks like ``1 / sqrt(N)``.

    Parameters
    ----------
    confidence : float
        The probability that the region holds the true SRG.

    See Also
    --------
    GaussianNoise : White error in a difference equation, which is faster to fit.
    MeasurementNoise : Sensor noise with a known bound, for a deterministic guarantee.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> y = lfilter([0] * 40 + [0.1], [1, -0.9], u) + 0.01 * noise
    >>> data = sk.NoisyTrajectoryData(u, y, noise=sk.OutputNoise(confidence=0.99))
    >>> 1 < sk.srg(data, "hard").max_gain() < 1.02
    True
    """

    confidence: float = 0.95

    _is_equation_error = False
    _averages_out = True

    def __post_init__(self) -> None:
        check_confidence(self.confidence)

    def __repr__(self) -> str:
        return f"OutputNoise(confidence={self.confidence})"

    @property
    def guarantee(self) -> str:
        """The assumptions that hold for any record. A fit adds those that depend on the record."""
        return assumptions(self.confidence)

    def model_set(self, regression: Regression) -> Dynamics:
        """Return the plants that the record allows. The lag of the regression plays no part."""
        return self.fit(regression).description

    def fit(self, regression: Regression) -> OutputFit:
        """Fit a record.

        Parameters
        ----------
        regression : Regression
            Its experiments, references and trends are used, and its lag is not.

        Returns
        -------
        OutputFit
            The set of plants, the best of them, and what the residuals say.

        Raises
        ------
        ValueError
            If the record is too short for any fit, or an input never changes.

        Examples
        --------
        >>> from srgkit.identification import Regression
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 1, 500))
        >>> y = 2 * np.roll(u, 30) + 0.1 * noise
        >>> sk.OutputNoise().fit(Regression(((u, y),), lag=1))
        <OutputFit: a lag, behind a dead time>
        """
        record = cleaned(regression, remove_faults=True)
        with Progress("Fitting the record") as progress:
            candidate = best_candidate(record, progress)
            return OutputFit.of(fit_of_candidate(candidate, self.confidence), candidate)


@dataclass(frozen=True, eq=False, repr=False)
class OutputFit:
    """What `OutputNoise` makes of a record.

    Attributes
    ----------
    description : LFT
        The plants that the record allows, with their grounds.
    simulated, residuals : tuple of (outputs, time) arrays
        For each experiment, that model's response with fitted offsets and initial state, and the
        outputs less it. Until the recorded input has arrived, the residuals are zero. A model
        that is not stable is kept on track by the measured outputs.
    orders : tuple of int
        The number of poles in each output.
    delays : (outputs, inputs) array of int
        The dead times, in samples.
    unexplained : float
        The residuals' share of the variance, in the output where it is largest.
    warnings : tuple of str
        What the user should be warned of.
    feedback, nonlinear, integrating : bool
        Whether the loop was closed, whether the residuals show nonlinearity, and whether a pole
        may lie on or outside the unit circle.
    """

    description: Dynamics
    simulated: tuple[Array, ...]
    residuals: tuple[Array, ...]
    orders: tuple[int, ...]
    delays: Array
    unexplained: float
    warnings: tuple[str, ...]
    feedback: bool
    nonlinear: bool
    integrating: bool
    _fit: Fit

    @classmethod
    def of(cls, fit: Fit, candidate: Candidate) -> OutputFit:
        residuals = candidate.residuals()
        pairs = zip(fit.regression.experiments, residuals, strict=False)
        return cls(
            description=fit.description,
            simulated=tuple(frozen(y - left) for (_, y), left in pairs),
            residuals=tuple(map(frozen, residuals)),
            orders=candidate.orders,
            delays=frozen(candidate.delays),
            unexplained=_unexplained(candidate, residuals),
            warnings=tuple(map(sentence, fit.warnings)),
            feedback=fit.is_closed_loop,
            nonlinear=fit.shows(*NONLINEAR),
            integrating=fit.may_integrate,
            _fit=fit,
        )

    def __repr__(self) -> str:
        return f"<OutputFit: {self.structure}>"

    @cached_property
    def best_fit(self) -> Realization:
        """The model of least BIC. Its dead time takes a state for each sample."""
        return self._fit.nominal.realization()

    @property
    def guarantee(self) -> str:
        """On what grounds the description holds the true plant."""
        return "; ".join(self.description.grounds.guarantees)

    @property
    def structure(self) -> str:
        """The form of the best model, in words."""
        return self._fit.structure

    @property
    def lag(self) -> int:
        """The number of past samples in the best fit's difference equation."""
        return self._fit.lag


def assumptions(confidence: float) -> str:
    """Return what is assumed of every record."""
    return (
        f"statistical, at {100 * confidence:g} % confidence for a long record, if the input is "
        "recorded exactly and the output noise is stationary"
    )


def fit_of_candidate(
    candidate: Candidate, confidence: float, at_best_lag: Regression | None = None
) -> Fit:
    """Return a candidate's set, with its grounds and with what speaks against it.

    A caller that has the record `at_best_lag` saves the search for that lag.
    """
    found, feedback = candidate.bound(confidence), candidate.verdict.feedback
    source = "the reference" if feedback.has_reference else "the input"
    clauses = [assumptions(confidence), f"the noise is independent of {source}"]
    if feedback.is_detected:
        clauses[1] = "the plant has no feedthrough, as the record was taken in closed loop"
    if _steps_at_start(candidate.record.rows):
        clauses.append("the plant was at rest until its input moved, at the first sample")
    elif candidate.starts_at_rest:
        clauses.append("the plant was at rest when the record began")
    *clauses, last = *clauses, *found.assumptions
    residuals = candidate.residuals()
    unexplained = _unexplained(candidate, residuals)
    grounds = Grounds(
        guarantees=(f"{', '.join(clauses)}, and {last}",),
        risks=(1 - confidence,),
        explain_width=partial(str, _width_cause(found, unexplained)),
    )
    even = candidate.record.even
    fit = Fit(
        at_best_lag or even.at_lag(best_lag(even)),
        with_grounds(found.plants, grounds),
        candidate.nominal,
        candidate.structure,
        own_lag=max(int(np.max(candidate.orders + candidate.delays.max(axis=1))), 1),
        is_equation_error=False,
        is_closed_loop=feedback.is_closed,
        may_integrate=found.may_integrate,
        blind=candidate.blind,
        disturbances=candidate.disturbances,
        parameters=found.parameters,
    )
    fit = fit.with_findings(*found.findings, *_bans(fit, candidate, residuals, unexplained))
    return concluded(fit, candidate.record)


def _steps_at_start(rows: Regression) -> bool:
    pairs = zip(rows.rested_at or (), rows.recorded, strict=False)
    return any(rest is not None and (rest != u[:, 0]).any() for rest, (u, _) in pairs)


def _bans(
    fit: Fit, candidate: Candidate, residuals: list[Array], unexplained: float
) -> Iterator[Finding]:
    """Yield what biases the fit. What only changes its variance has widened the set instead."""
    feedback, even = candidate.verdict.feedback, candidate.record.even
    if feedback.is_unexcited:
        yield Finding(Kind.NO_EXCITATION, effect=Effect.BAN)
    elif feedback.is_ambiguous:
        yield Finding(Kind.AMBIGUOUS_FEEDBACK, effect=Effect.BAN)
    elif looks_like_fixed_setpoint(fit.regression):
        yield Finding(Kind.FIXED_SETPOINT, effect=Effect.BAN)
    elif unexplained > _MOSTLY_NOISE and not Uncertainty.of(fit).shows_response():
        yield Finding(Kind.NO_EFFECT, effect=Effect.BAN)
    elif not (feedback.is_closed or even.references):
        angles = np.geomspace(1 / even.length, np.pi, 200)
        peak = np.linalg.norm(candidate.nominal.response(angles), 2, axis=(1, 2)).max()
        if angle := missed_mode([u for u, _ in even.experiments], residuals, peak):
            yield Finding(Kind.FAINT_RESONANCE, effect=Effect.BAN, facts={"angle": angle})


def _unexplained(candidate: Candidate, residuals: list[Array]) -> float:
    outputs = [y - y.mean(axis=1, keepdims=True) for _, y in candidate.record.even.experiments]
    left, whole = np.hstack(residuals), np.hstack(outputs)
    units = np.abs(whole).max(axis=1, keepdims=True) + TINY
    shares = (left / units).var(axis=1) / ((whole / units).var(axis=1) + TINY)
    return float(min(shares.max(), 1))


def _width_cause(found: PlantSet, unexplained: float) -> str:
    if not found.plants.is_bounded:
        return (
            "The inputs hold too few frequencies, or move together. Record again with steps of "
            "random length, independent on each input."
        )
    if found.may_integrate:
        return (
            "The record allows a pole on or outside the unit circle. If the plant is stable, it "
            "had no time to settle: record for longer, and hold the input for longer."
        )
    return (
        f"Noise makes up {100 * unexplained:.2g} % of the output's variance, and the input "
        "may be weak at some frequencies. Record for longer, with a larger input that has both "
        "short and long steps."
    )
