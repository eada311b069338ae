"""From a record and a noise model to a fit: clean, fit candidates, validate, bound."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any, cast

import numpy as np

from .._common import Array, warn
from .._progress import Progress
from ..dynamics import Dynamics, Grounds, ModelSet, with_grounds
from ..dynamics.statespace.shift_register import observer_form
from ..identification import Effect, Finding, Fit, Kind, Regression
from ..identification.findings import NONLINEAR
from ..identification.fit import Nominal
from ..identification.records.cleaning import CleanRecord, cleaned
from ..identification.records.regression import require_excitation, require_samples
from ..identification.records.scales import is_step_test, is_switched
from ..identification.structures import arx, selection
from ..identification.structures.candidate import Candidate, advantage
from ..identification.structures.process.candidate import ProcessModels
from ..identification.validation.assumptions import concluded
from ..identification.validation.residuals import shows_offset
from .base import NoiseModel, Outcome, claim
from .gaussian import GaussianNoise
from .measurement import MeasurementNoise
from .objections import common_objections
from .output import OutputNoise, fit_of_candidate
from .pointwise import PointwiseNoise
from .quadratic import BoundedNoise, QuadraticNoise

_SHORT_RECORD = 500  # samples, in which a free structure cannot clear a hint of feedback
_FEWEST_SAMPLES = 4  # for each signal; with fewer, no structure succeeds where an equation fails
_ALIKE = 3.0  # the ratio of sizes within which a set is taken for the confidence ellipsoid


def fit_record(
    logged: Regression, noise: NoiseModel | None, lag: int | None
) -> tuple[NoiseModel, Fit]:
    """Fit a record, and return the noise model that was used. What is None is chosen."""
    record = cleaned(logged, removes_faults(noise, lag))
    with Progress("Fitting the record") as progress:
        if noise is None and lag is None:
            noise, fit = _by_competition(record, progress)
        elif isinstance(noise, OutputNoise) and _is_output_noise(noise):
            fit = fit_of_candidate(selection.best_candidate(record, progress), noise.confidence)
        else:
            noise = noise or GaussianNoise()
            fit = _difference_equations(record, noise, lag)
    if fit.disturbances is None and shows_offset(fit.regression):
        fit = replace(fit, findings=(Finding(Kind.OFFSET, effect=Effect.WARNING), *fit.findings))
    return noise, fit


def takes_flaws(noise: object) -> bool:
    """Say whether a noise model covers missing samples and uneven times, as no bound does."""
    return noise is None or isinstance(noise, GaussianNoise | OutputNoise)


def removes_faults(noise: NoiseModel | None, lag: int | None) -> bool:
    """Say whether faulty readings are left out. A stated equation is taken to cover them all."""
    return (noise is None and lag is None) or _is_output_noise(noise)


def _is_output_noise(noise: NoiseModel | None) -> bool:
    return isinstance(noise, OutputNoise) and type(noise).model_set is OutputNoise.model_set


def smallest_bound(noise: NoiseModel, regression: Regression) -> tuple[str, float | Array]:
    """Return the name of a bounded noise model like `noise`, and the least bound that fits."""
    return noise._smallest_bound(regression)


def check_downsampling(noise: NoiseModel | None, is_held: bool) -> None:
    """Warn if a stated bound on the noise means something else in a downsampled record."""
    if isinstance(noise, BoundedNoise | PointwiseNoise | QuadraticNoise):
        warn(
            f"The bound of {noise!r} now applies to the equation at the slower rate, whose error "
            "gathers that of several samples. Raise it with replace(noise=...)."
        )
    elif isinstance(noise, MeasurementNoise) and not is_held:
        warn(
            f"The input is not held over the new periods, and {noise!r} must now cover the effect "
            "of that too. Raise its bounds with replace(noise=...)."
        )


def stand_in(logged: Regression, lag: int | None) -> Fit:
    """Return least squares, unchecked, for the diagnosis of a record that has no proper fit."""
    record = cleaned(logged, remove_faults=False)
    regression = record.even.at_lag(lag or 1)
    if regression.samples < regression.width + regression.trends + regression.channels:
        raise ValueError(
            f"Too few samples to diagnose lag {regression.lag}: it has {regression.width} unknowns "
            f"for each output and {regression.samples} equations. Record for longer."
        )
    regression = record.even.at_lag(lag or arx.best_lag(record.even))
    models = GaussianNoise().model_set(regression)
    fit = _equation_fit(regression, models, models.center)
    if shows_offset(regression):
        fit = fit.with_findings(Finding(Kind.OFFSET, effect=Effect.WARNING))
    return concluded(fit, record)


def _by_competition(record: CleanRecord, progress: Progress) -> tuple[NoiseModel, Fit]:
    """Let the record decide between `GaussianNoise` and `OutputNoise`.

    The difference equation stays unless the record refutes it, or prefers the other decisively.
    """
    gaussian, output, even = GaussianNoise(), OutputNoise(), record.even
    first = None
    try:
        first = _fit_at(even, gaussian, arx.best_lag(even)) if record.is_dense else None
    except ValueError:
        if even.at_lag(1).samples < _FEWEST_SAMPLES * (even.inputs + even.channels):
            raise
    equation = cache(partial(_difference_equations, record, gaussian, None, first))
    if first and _needs_no_rival(first, equation, record):
        return gaussian, equation()
    try:
        rival = selection.best_candidate(record, progress)
    except ValueError:
        if not first:
            raise
        return gaussian, equation()
    if first and _keeps_equation(first, equation, rival):
        return gaussian, equation()
    return output, fit_of_candidate(rival, output.confidence, first.regression if first else None)


def _keeps_equation(first: Fit, equation: Callable[[], Fit], rival: Candidate) -> bool:
    """Say whether the ARX fit is kept against the rival: `first`, and then at its final lag."""
    fit = first if (is_beaten := _rival_wins(rival, first)) else equation()
    if _hints_at_feedback(fit) and not isinstance(rival, ProcessModels):
        return True  # and with it the ban
    if is_beaten or fit.has_obstacle or fit.shows(*NONLINEAR):
        return False
    return fit.lag == first.lag or not _rival_wins(rival, fit)


def _needs_no_rival(fit: Fit, equation: Callable[[], Fit], record: CleanRecord) -> bool:
    """Say whether no other family could do better than this difference equation."""
    if fit.shows(Kind.EXACT):  # steps without noise are a simulation, and no controller's doing
        suffices = not all(map(is_switched, np.hstack([u for u, _ in fit.regression.recorded])))
    else:
        suffices = fit.shows(Kind.FIXED_SETPOINT) or (
            not (fit.has_obstacle or is_step_test(record.rows))
            and selection.plainly_suffices(fit.regression)
        )
    return suffices and (fit.has_obstacle or not equation().shows(*NONLINEAR))


def _hints_at_feedback(fit: Fit) -> bool:
    is_short = fit.regression.samples < _SHORT_RECORD and not fit.regression.references
    return is_short and fit.shows(Kind.AMBIGUOUS_FEEDBACK)


def _rival_wins(rival: Candidate, equation: Fit) -> bool:
    record = rival.record
    # A few steps cannot refute a wrong equation: one that lacks the dead time has white residuals.
    if isinstance(rival, ProcessModels) and rival.is_step_test and not rival.leaves_room:
        return True
    theirs = selection.innovations_of(arx.examine_loop(equation.regression).estimate, record.even)
    return advantage(rival.innovations, theirs, record.observed) > selection.DECISIVE


def _difference_equations(
    record: CleanRecord, noise: NoiseModel, lag: int | None, known: Fit | None = None
) -> Fit:
    """Return the set of a noise model that needs a lag. The fit of least BIC may be `known`."""
    if not record.is_dense:
        raise ValueError(
            "Over a quarter of the readings are missing, which is too many for a difference "
            "equation. Leave the lag and the noise model to the record, or use downsample()."
        )
    even = record.even
    fit = _fit_at(even, noise, lag) if lag else _fit_with_chosen_lag(even, noise, known)
    return concluded(fit, record)


def _fit_with_chosen_lag(record: Regression, noise: NoiseModel, known: Fit | None) -> Fit:
    def fit_at(lag: int) -> Fit:
        return known if known and known.lag == lag else _fit_at(record, noise, lag)

    _checked(record, 1)
    first, longest = 1, arx.longest_lag(record)
    if noise._is_equation_error:
        first = known.lag if known else arx.best_lag(record)
    fit = arx.first_sound_fit(fit_at, range(first, longest + 1))
    if not fit.has_lag:
        return fit
    if first > 1 and not fit.is_equation_error:  # a user's model turned out to wrap sensor noise
        fit = arx.first_sound_fit(fit_at, range(1, longest + 1))
    *others, last = fit.description.grounds.guarantees
    return fit.claiming(*others, f"{last} (chosen from the data)")


def _fit_at(record: Regression, noise: NoiseModel, lag: int) -> Fit:
    noted: list[Any] = []
    regression = replace(_checked(record, lag), _outcomes=noted)
    models = noise.model_set(regression)
    object.__setattr__(regression, "_outcomes", None)
    theta = _coefficients(noise, regression, models)
    outcomes = _behind(models, theta, noted)
    findings = [finding for outcome in outcomes for finding in outcome.findings]
    if isinstance(models, ModelSet) and not (outcomes or models.grounds.guarantees):
        findings += _against_a_bare_set(regression, models)
    models = with_grounds(models, _grounds(noise, models, outcomes, None if theta is None else lag))
    if theta is None:
        nominal, states = Nominal.of(models.nominal), max(models.nominal.states, 1)
        fit = Fit(regression, models, nominal, f"as fitted by {noise!r}", own_lag=states)
    else:
        fit = _equation_fit(regression, models, theta)
    used = [noise, *(each.noise for each in outcomes)]
    return replace(
        fit.with_findings(*findings),
        is_equation_error=all(each._is_equation_error for each in used),
        averages_out=any(each._averages_out for each in used),
    )


def _equation_fit(regression: Regression, models: Dynamics, theta: Array) -> Fit:
    nominal = Nominal.of(observer_form(theta, regression.inputs))
    return Fit(regression, models, nominal, f"difference equation of lag {regression.lag}")


def _checked(record: Regression, lag: int) -> Regression:
    regression = record.at_lag(lag)
    require_samples(regression, regression.width + regression.channels)
    require_excitation(record, lag + 1)
    return regression


def _coefficients(noise: NoiseModel, regression: Regression, models: Dynamics) -> Array | None:
    """Check what a noise model returned, and return its central difference equation, if any."""
    theta = models.center if isinstance(models, ModelSet) else None
    if (
        not isinstance(models, Dynamics)
        or models.shape != (regression.channels, regression.inputs)
        or (theta is not None and theta.shape[1] != regression.width)
    ):
        raise TypeError(
            f"{type(noise).__name__}.model_set must return a ModelSet for the regression, as in "
            "`return sk.QuadraticNoise(Q, S, R).model_set(regression)`."
        )
    return theta


def _behind(models: Dynamics, theta: Array | None, outcomes: list[Outcome]) -> list[Outcome]:
    """Return the outcomes that `models` rests on: all, unless it is plainly built on one."""
    if isinstance(models.grounds, Outcome):
        return [models.grounds]
    if theta is None:
        return []
    return [each for each in outcomes if np.array_equal(each.center, theta)] or outcomes


def _against_a_bare_set(regression: Regression, models: ModelSet) -> Iterable[Finding]:
    """Return what the record says against a set that does not tell what it rests on.

    A user may have made it of the parts of a built-in set for another regression. Its place and
    size then show which tests it needs. One that was not fitted to this record needs none.
    """
    regressors = regression.factor[: regression.width, : regression.width]

    def size(of: ModelSet) -> float:
        """Return how far its models' predictions stray from its centre's."""
        if of.right is None:
            return np.inf
        return float(np.linalg.norm(of.left, 2) * np.linalg.norm(of.right @ regressors.T, 2))

    usual = GaussianNoise().model_set(regression)
    distance = np.linalg.norm((models.center - usual.center) @ regressors.T, 2)
    if not distance <= max(size(models), size(usual)):
        return ()
    # So narrow a set counts on the noise to average out, as no bound does.
    if size(usual) / _ALIKE <= size(models) <= size(usual) * _ALIKE:
        return cast(Outcome, usual.grounds).findings
    return common_objections(regression, models)


def _grounds(
    noise: NoiseModel, models: Dynamics, outcomes: list[Outcome], lag: int | None
) -> Grounds:
    """Join what a user's model says of itself with the grounds of what it builds on."""
    parts = [models.grounds, *outcomes]
    if not any(each.noise is noise for each in outcomes):
        own = claim([noise.guarantee], lag) if lag and not outcomes else noise.guarantee
        parts.insert(0, Grounds((own,)))
    return reduce(Grounds.joined, parts, Grounds())
