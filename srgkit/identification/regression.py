"""Trajectories arranged as a linear regression."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common import Array, frozen

CHUNK = 4096


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """The equations ``y[k] = Theta z[k] + noise`` that a noise model is asked about.

    The regressor ``z[k]`` stacks ``u[k], u[k-1], y[k-1], ..., u[k-lag], y[k-lag]``. Each
    experiment gives one equation for every sample after its first `lag`.

    Attributes
    ----------
    experiments : tuple of (u, y)
        The signals, each ``(channels, time)``. Inputs and outputs may differ in number.
    lag : int
        The number of past samples in the regressor.
    trend_terms : int
        What is unknown in each experiment: 0 for nothing, 1 for offsets, 2 for slopes too.
    references : tuple of arrays, or None
        The setpoints of each experiment, ``(channels, time)``, if they were recorded.
    """

    experiments: tuple[tuple[Array, Array], ...]
    lag: int
    trend_terms: int = 0
    references: tuple[Array, ...] | None = None

    def __repr__(self) -> str:
        return f"<Regression: {self.samples} equations, {self.channels} channels, lag {self.lag}>"

    @property
    def channels(self) -> int:
        """The number of outputs."""
        return len(self.experiments[0][1])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return len(self.experiments[0][0])

    @property
    def width(self) -> int:
        """The length of the regressor."""
        return self.inputs + (self.inputs + self.channels) * self.lag

    @property
    def samples(self) -> int:
        """The number of equations."""
        return sum(max(u.shape[1] - self.lag, 0) for u, _ in self.experiments)

    @property
    def regressors(self) -> Array:
        """The regressors, one column for each equation."""
        return np.hstack([chunk[self.trends : -self.channels] for chunk in self.chunks()])

    @property
    def outputs(self) -> Array:
        """The outputs, one column for each equation."""
        return np.hstack([y[:, self.lag :] for _, y in self.experiments])

    @property
    def trends(self) -> int:
        """The number of unknown offsets and slopes that detrending has added to the equations."""
        return self.trend_terms * len(self.experiments)

    @cached_property
    def factor(self) -> Array:
        """The triangular R with ``R' R = W W'`` for ``W = [regressors; outputs]``, less trends."""
        return frozen(self.without_trends(self.full_factor))

    @cached_property
    def full_factor(self) -> Array:
        return triangular_factor(self.chunks())

    def without_trends(self, factor: Array) -> Array:
        return factor[self.trends :, self.trends :]

    def chunks(self) -> Iterator[Array]:
        """Yield the columns of ``[trends; regressors; outputs]`` a few thousand at a time."""
        terms = self.trend_terms
        for index, (u, y) in enumerate(self.experiments):
            for start in range(self.lag, u.shape[1], CHUNK):
                stop = min(start + CHUNK, u.shape[1])
                trends = np.zeros((self.trends, stop - start))
                for power in range(terms):
                    trends[index * terms + power] = (np.arange(start, stop) / u.shape[1]) ** power
                past = [
                    signal[:, start - delay : stop - delay]
                    for delay in range(1, self.lag + 1)
                    for signal in (u, y)
                ]
                yield np.vstack([trends, u[:, start:stop], *past, y[:, start:stop]])

    def indexed_chunks(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for chunk in self.chunks():
            yield slice(start, start + chunk.shape[1]), chunk
            start += chunk.shape[1]

    @cached_property
    def residuals(self) -> Array:
        """What least squares leaves of the outputs, one column for each equation."""
        known = self.trends + self.width
        theta = least_squares(self.full_factor, known)
        return frozen(np.hstack([chunk[known:] - theta @ chunk[:known] for chunk in self.chunks()]))


def triangular_factor(chunks: Iterator[Array]) -> Array:
    """Return the square triangular R with ``R' R = W W'``, given the columns of W in chunks."""
    factor = None
    for chunk in chunks:
        rows = len(chunk)
        stacked = np.hstack([np.zeros((rows, rows)) if factor is None else factor.T, chunk]).T
        factor = np.triu(scipy.linalg.lapack.dgeqrf(stacked, overwrite_a=True)[0][:rows])
    assert factor is not None
    return factor


def least_squares(factor: Array, width: int) -> Array:
    """Return the `theta` of least squares, and of least norm if the data leave a choice."""
    scale = np.linalg.norm(factor[:, :width], axis=0)
    scale[scale == 0] = 1
    fit = np.linalg.lstsq(factor[:width, :width] / scale, factor[:width, width:], rcond=1e-15)[0]
    return fit.T / scale


def whitener(factor: Array, width: int) -> Array | None:
    """Return L with ``L' L = (Z Z')^-1`` for the regressors Z, or None if they are dependent."""
    block = factor[:width, :width]
    scale = np.linalg.norm(block, axis=0)
    if not scale.all() or np.linalg.svd(block / scale, compute_uv=False)[-1] < 1e-14:
        return None
    return scipy.linalg.solve_triangular(block, np.eye(width), trans="T")
