"""The exact model behind noise-free trajectories and its lag, or the reason why there is none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from ..._common import EPS, TINY, Array, rounded_up
from ...dynamics import LTIModel
from ...dynamics.statespace.realization import Realization, survey_frequencies, to_half_plane
from ...dynamics.statespace.shift_register import shift_register, shift_register_response
from ..least_squares import triangular_factor
from ..records.regression import MAX_WIDTH, Regression, require_excitation, require_samples

_EXACT = 1e-10  # the relative misfit that is put down to round-off
_FAINT = 1e-7  # a direction in the data so small that slow modes could hide beside it
_HOPELESS = 1e-4  # the relative error of a model that is no longer called exact
_SIX_DIGITS = 5e-6  # the relative error of numbers as most files print them
_MAX_LAG = 64  # that is tried unasked
_ROUND_OFF = 1e-13  # a misfit below which no further mode can hide
_MAX_STATES = 128  # in the search, whose cost is quartic in them
_SEARCH_SAMPLES = 2000  # enough to propose a lag, which the whole record then confirms
_REAL = 1e-9  # a direction in the data that is larger counts, however poor the fit


class ExactFit:
    """A rank-revealing fit of a regression, in units that even out its round-off."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        m, width = regression.inputs, regression.width
        factor = regression.without_trends(triangular_factor(_leveled(regression)))
        norms = np.linalg.norm(factor, axis=0)
        inputs, outputs = (np.where(part > 0, part, 1) for part in (norms[:m], norms[width:]))
        self.units = np.concatenate([inputs, *[inputs, outputs] * regression.lag, outputs])
        self.factor = factor / self.units

        left, values, right = np.linalg.svd(self.factor[:width, :width])
        unexplained = np.linalg.norm(self.factor[width:, width:], 2)
        self.noise = max(unexplained, 4 * EPS * np.sqrt(width))
        self.rank = int(np.count_nonzero(values > min(100 * self.noise, _REAL)))
        #: The size of the faintest direction in the data that counts.
        self.faintest = float(values[: self.rank].min(initial=1.0))
        coordinates = left.T @ self.factor[:width, width:]
        self.covariance_root = right[: self.rank] / values[: self.rank, None]
        self.theta = coordinates[: self.rank].T @ self.covariance_root
        #: The part of the output, relative to its size, that no model of this lag explains.
        self.misfit = float(np.hypot(unexplained, np.linalg.norm(coordinates[self.rank :])))

    @property
    def order(self) -> int:
        """The number of states, provided that the input is persistently exciting."""
        return self.rank - self.regression.inputs * (self.regression.lag + 1)

    @cached_property
    def realization(self) -> LTIModel:
        m, p, width = self.regression.inputs, self.regression.channels, self.regression.width
        A, B, C, D, _ = shift_register(self.theta, m)
        inputs, outputs = self.units[:m], self.units[width:, None]
        register = Realization(A, B[:, :m], C[:p], D[:p, :m], True)

        # On the span of the recorded states, this is the data LMI with its columns projected.
        visited = np.linalg.svd(self.factor[:width, m:width])[2][: self.rank - m]
        stated = register.projected(visited.T)
        rows = [stated.C]
        for _ in range(1, self.regression.lag):
            rows.append(rows[-1] @ stated.A)
        minimal = stated.projected(np.linalg.svd(np.vstack(rows))[2][: self.order].T)
        stated, minimal = (
            Realization(A, B / inputs, outputs * C, outputs * D / inputs, True)
            for A, B, C, D, _ in (stated, minimal)
        )

        # Express the fit's uncertainty as a relative error in the entries of the realisation.
        poles = to_half_plane(np.linalg.eigvals(minimal.A).astype(complex), discrete=True)
        points = (1 + 1e-7) * minimal.points(survey_frequencies(poles, count=8))
        error = self._error(minimal, points)
        sensitivity = np.maximum(np.linalg.norm(minimal.sensitivity(points), axis=(1, 2)), TINY)
        result = LTIModel.prepare(minimal, _in_range(error.max() / sensitivity.max()))
        if result.is_marginal:
            result = LTIModel.prepare(minimal, _in_range((error / sensitivity).max()))
        return result if result.hides_instability else replace(result, stated=stated)

    def _error(self, system: Realization, points: Array) -> Array:
        """Bound, to first order, the distance from `system` to any model that fits as well."""
        m, width = self.regression.inputs, self.regression.width
        inputs, outputs = self.units[:m], self.units[width:, None]
        p, response = self.regression.channels, shift_register_response(self.theta, points, m)
        into, out_of, mismatch = (
            np.linalg.norm(block, axis=(1, 2))
            for block in (
                self.covariance_root @ response[:, p:, :m] / inputs,
                outputs * response[:, :p, m:],
                outputs * response[:, :p, :m] / inputs - system.response(points),
            )
        )
        return max(self.misfit, self.noise) * into * out_of + mismatch


def _in_range(precision: float) -> float:
    return float(np.clip(precision, 2 * EPS, 1))


def _leveled(regression: Regression) -> Iterator[Array]:
    """Yield the regression's columns, shrunk where the output has outgrown its first samples.

    Round-off grows with an unstable record, and its last samples would drown the rest.
    """
    m, width = regression.inputs, regression.width
    p, start = regression.channels, 0.0
    for chunk in regression.chunks():
        signals = chunk[regression.trends :]
        recent = np.abs(np.vstack([signals[2 * m : 2 * m + p], signals[width:]])).max(axis=0)
        start = start or 100 * recent[np.argmax(recent > 0) :][: width + p].max()
        yield chunk / np.maximum(recent / (start or 1), 1)


def fit_exact(record: Regression, given_lag: int | None) -> ExactFit:
    """Return the model that the record determines, or raise ValueError with the reason."""
    lag = given_lag or _smallest_lag(record, 1)
    if lag is None:
        _refuse(record, 1)
    regression = record.at_lag(lag)
    require_samples(regression, regression.inputs * (lag + 1) + 1)
    require_excitation(record, lag + 1)
    fit = ExactFit(regression)
    if not _is_exact(record, fit):
        if given_lag and (enough := _smallest_lag(record, lag + 1)):
            raise ValueError(
                f"lag={lag} is too small: no model of that lag explains the data, and one of lag "
                f"{enough} does. Pass lag={enough}, or lag=None to find it."
            )
        _refuse(record, lag)
    # Without a spare equation, any data at all would fit.
    require_samples(regression, fit.rank + 1)
    require_excitation(record, fit.order + lag + 1)
    _require_resolution(fit, bool(given_lag) and fit.order == regression.channels * lag)
    return fit


def _require_resolution(fit: ExactFit, order_is_given: bool) -> None:
    """Refuse a record in which round-off could hide part of the plant."""
    model = fit.realization
    # Slow modes that lie close together look like one until the record outlasts them.
    reach = 10 / fit.regression.samples
    slow = model.spectrum.poles[np.abs(model.spectrum.margin) < reach]
    crowded = np.count_nonzero(np.abs(slow[:, None] - slow) < reach) > len(slow)
    if model.precision > _HOPELESS or (crowded and fit.faintest < _FAINT and not order_is_given):
        raise ValueError(
            f"The record does not determine the plant: {fit.order} states explain it, but so "
            "faintly that round-off could hide more. Sample more slowly, record for longer "
            "and start nearer to rest. If the plant has just these states, pass its lag."
        )


def _is_exact(record: Regression, fit: ExactFit) -> bool:
    if not _ROUND_OFF < fit.misfit <= _EXACT:
        return fit.misfit <= _EXACT
    # A faint mode can hide below the threshold, but then one more lag fits far better.
    longer = record.at_lag(fit.regression.lag + 1)
    return longer.samples <= 2 * longer.width or ExactFit(longer).misfit > fit.misfit / 100


def _fits(record: Regression, first: int) -> Iterator[ExactFit]:
    """Yield fits to the head of the record for the lags from `first` that it can test."""
    widest = MAX_WIDTH // (record.inputs + record.channels) - 2
    for lag in range(first, min(_MAX_LAG, _MAX_STATES // record.channels, widest) + 1):
        regression = record.at_lag(lag).head(_SEARCH_SAMPLES)
        if regression.samples <= regression.trends:
            return
        fit = ExactFit(regression)
        if regression.samples <= fit.rank + regression.trends:
            return
        yield fit


def _smallest_lag(record: Regression, first: int) -> int | None:
    for fit in _fits(record, first):
        lag = fit.regression.lag
        if _is_exact(record, fit) and (
            record.length <= _SEARCH_SAMPLES or _is_exact(record, ExactFit(record.at_lag(lag)))
        ):
            return lag
    return None


def _refuse(record: Regression, first: int) -> NoReturn:
    """Say why no model with a lag from `first` explains the data."""
    fits = [fit for fit in _fits(record, first) if fit.regression.samples > 1.5 * fit.rank]
    if not fits or fits[-1].regression.lag == 1:
        raise ValueError(
            f"Too few samples: no lag that {record.length} samples can test explains the data. "
            "Record for longer, or use NoisyTrajectoryData if they are noisy."
        )
    require_excitation(record, 2)
    least = min(fit.misfit for fit in fits)
    remedy = "Use NoisyTrajectoryData(u, y), and check that u and y are not swapped."
    if least < 4 * _SIX_DIGITS:
        lag = next(fit for fit in fits if fit.misfit <= 10 * least).regression.lag
        u, y = (
            rounded_up(_SIX_DIGITS * np.linalg.norm(np.hstack(signals), axis=0).max())
            for signals in zip(*record.recorded, strict=True)
        )
        remedy = (
            "If they were rounded to six digits, as in a file, use NoisyTrajectoryData(u, y, "
            f"lag={lag}, noise=sk.MeasurementNoise({y}, {u}))."
        )
    raise ValueError(
        f"The data are noisy, not exact: up to lag {fits[-1].regression.lag}, every model "
        f"leaves {least:.1e} of the output unexplained. {remedy}"
    )
