"""The least-squares estimate of a difference equation, and its covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, fdtrc

from ...._common import EPS, Array
from ...records.regression import Regression, least_squares, on_columns, whitener
from ...statistics.correlation import SIGNIFICANCE, decorrelated, tamed

_NEGLIGIBLE = 1e-6  # of the uncertainty in the coefficients of u[k-1]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Least squares on a regression, with or without the term in ``u[k]``."""

    regression: Regression
    feedthrough: bool = True

    @property
    def width(self) -> int:
        """The number of coefficients that are free, for each output."""
        return self.regression.width - self._fixed

    @property
    def spare(self) -> int:
        """The number of equations beyond the unknowns."""
        return self.regression.samples - self.regression.trends - self.width

    @cached_property
    def factor(self) -> Array:
        """The triangular factor of the free regressors and the outputs."""
        return self.regression.without_trends(self._full_factor)

    @property
    def misfit(self) -> Array:
        """The triangular factor of the residuals."""
        return self.factor[self.width :, self.width :]

    @property
    def deviations(self) -> Array:
        """The estimated standard deviation of the noise on each output."""
        return np.linalg.norm(self.misfit, axis=0) / np.sqrt(max(self.spare, 1))

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are mere round-off."""
        return bool(self.deviations.max() <= 1e-12 * np.abs(self.factor[:, self.width :]).max())

    @cached_property
    def theta(self) -> Array:
        """The coefficients of the whole regressor."""
        return np.pad(least_squares(self.factor, self.width), [(0, 0), (self._fixed, 0)])

    @cached_property
    def residuals(self) -> Array:
        """What is left of the outputs, one column for each equation."""
        if self.feedthrough:
            return self.regression.residuals
        trends = least_squares(self._full_factor, self.regression.trends + self.width)
        return self.regression.errors(np.hstack([trends[:, : self.regression.trends], self.theta]))

    @cached_property
    def errors(self) -> list[Array]:
        """The residuals of each experiment as the tests take them: aligned, and of even level."""
        return self.regression.aligned(tamed(self.residuals))

    @cached_property
    def inflation(self) -> Array | None:
        """The root of what an uneven level of noise multiplies the covariance by, if anything.

        This is White's sandwich, in the coordinates in which the regressors are white. It is
        used where the noise is significantly louder at the samples that decide a coefficient.
        """
        trends = self.regression.trends
        right = whitener(self._full_factor, trends + self.width)
        if right is None or self.is_exact:
            return None
        powers = decorrelated(self.residuals) ** 2
        sandwiches, peakedness = np.zeros((len(powers), self.width, self.width)), 0.0
        for at, chunk in self.regression.indexed_chunks():
            white = right[trends:] @ chunk[self._columns[: len(right)]]
            sandwiches += (powers[:, None, at] * white) @ white.T
            peakedness = peakedness + np.sum(np.square(white * white), axis=1)
        # Each diagonal entry is a weighted mean of squares: chi-squared, after Satterthwaite.
        chances = chdtrc(1 / peakedness, np.einsum("ijj->ij", sandwiches) / peakedness)
        if chances.min(initial=1) * chances.size >= SIGNIFICANCE:
            return None
        values, vectors = np.linalg.eigh(sandwiches)
        excess = np.einsum("ijk,ik,ilk->jl", vectors, np.maximum(values - 1, 0), vectors)
        return np.linalg.cholesky(np.eye(self.width) + excess).T

    @property
    def right(self) -> Array | None:
        """L with ``L' L`` the covariance of a row of `theta` for unit noise, if that is finite."""
        right = whitener(self.factor, self.width)
        if right is None:
            return None
        if self.inflation is not None:
            right = self.inflation @ right
        # A feedthrough that is fixed keeps a negligible freedom, so that L can be inverted.
        freedom = _NEGLIGIBLE * np.abs(np.diag(right))[: self._fixed]
        return scipy.linalg.block_diag(np.diag(freedom), right)

    @property
    def chance_of_no_effect(self) -> float:
        """The chance of so good a fit, if no input had any effect on any output."""
        m, p = self.regression.inputs, self.regression.channels
        is_past_output = np.r_[np.zeros(m), np.tile(np.arange(m + p) >= m, self.regression.lag)] > 0
        kept = np.flatnonzero(np.r_[is_past_output[self._fixed :], np.ones(p)])
        without = on_columns(self.factor, kept)[-p:, -p:]
        dropped = self.width - (len(kept) - p)
        gain = np.sum(without**2, axis=0) - np.sum(self.misfit**2, axis=0)
        noise = self.deviations**2 + EPS**2 * np.sum(self.factor[:, -p:] ** 2, axis=0) + 1e-300
        return float(p * fdtrc(dropped, self.spare, np.maximum(gain, 0) / dropped / noise).min())

    @property
    def _fixed(self) -> int:
        return 0 if self.feedthrough else self.regression.inputs

    @property
    def _columns(self) -> Array:
        """The places of the trends, free regressors and outputs among all."""
        trends, total = self.regression.trends, len(self.regression.full_factor)
        return np.r_[:trends, trends + self._fixed : total]

    @cached_property
    def _full_factor(self) -> Array:
        factor = self.regression.full_factor
        return factor if self.feedthrough else on_columns(factor, self._columns)
