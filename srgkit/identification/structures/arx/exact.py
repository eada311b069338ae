"""The exact model behind noise-free trajectories."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._common import EPS, Array
from ....dynamics import LTIModel
from ....dynamics.statespace.realization import Realization, survey_frequencies, to_half_plane
from ....dynamics.statespace.shift_register import shift_register, shift_register_response
from ...records.regression import Regression, triangular_factor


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
        self.rank = int(np.count_nonzero(values > min(100 * self.noise, 1e-9)))
        #: The size of the faintest direction in the data that counts.
        self.faintest = float(values[: self.rank].min(initial=1.0))
        coordinates = left.T @ self.factor[:width, width:]
        self.whitener = right[: self.rank] / values[: self.rank, None]
        self.theta = coordinates[: self.rank].T @ self.whitener
        #: The part of the output, relative to its size, that no model of this lag explains.
        self.misfit = float(np.hypot(unexplained, np.linalg.norm(coordinates[self.rank :])))

    @property
    def order(self) -> int:
        """The number of states, provided that the input is persistently exciting."""
        return self.rank - self.regression.inputs * (self.regression.lag + 1)

    @cached_property
    def realization(self) -> LTIModel:
        m, width = self.regression.inputs, self.regression.width
        A, B, C, D, _ = shift_register(self.theta, m)
        inputs, outputs = self.units[:m], self.units[width:, None]
        p = self.regression.channels
        register = Realization(A, B[:, :m], C[:p], D[:p, :m], True)

        # On the span of the recorded states, this is the data LMI with its columns projected.
        visited = np.linalg.svd(self.factor[:width, m:width])[2][: self.rank - m]
        stated = register.projected(visited.T)
        rows = [stated.C]
        for _ in range(1, self.regression.lag):
            rows.append(rows[-1] @ stated.A)
        minimal = stated.projected(np.linalg.svd(np.vstack(rows))[2][: self.order].T)
        stated, minimal = (
            system._replace(
                B=system.B / inputs, C=outputs * system.C, D=outputs * system.D / inputs
            )
            for system in (stated, minimal)
        )

        # Express the fit's uncertainty as a relative error in the entries of the realisation.
        poles = to_half_plane(np.linalg.eigvals(minimal.A).astype(complex), discrete=True)
        points = (1 + 1e-7) * minimal.points(survey_frequencies(poles, count=8))
        error = self._error(minimal, points)
        sensitivity = np.maximum(np.linalg.norm(minimal.sensitivity(points), axis=(1, 2)), 1e-300)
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
                self.whitener @ response[:, p:, :m] / inputs,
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
