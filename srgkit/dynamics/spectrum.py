"""Eigenvalues, and which of them round-off could put on the stability boundary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._common import EPS, Array

# Entries that come out of a computation, such as sampling, are off by more than one rounding.
_ENTRY_ERROR = 1e3 * EPS


class Spectrum(NamedTuple):
    poles: Array
    right: Array
    #: The inverse of `right`, or None if there is none.
    left: Array | None
    #: The distance inside the stability boundary, negative beyond it.
    margin: Array
    marginal: Array

    @classmethod
    def of(cls, A: Array, discrete: bool, precision: float = EPS) -> Spectrum:
        poles, right = np.linalg.eig(A)
        poles, right = poles.astype(complex), right.astype(complex)
        left: Array | None
        with np.errstate(all="ignore"):
            try:
                left = np.linalg.inv(right)
                condition = np.linalg.norm(left, axis=1)
            except np.linalg.LinAlgError:
                condition = np.full(len(A), np.inf)
            if not (condition < 1 / EPS).all():
                left, condition = None, np.full(len(A), 1 / EPS)

        margin = 1 - np.abs(poles) if discrete else -poles.real
        size = np.abs(A).sum(axis=1).max(initial=0.0)
        suspects = np.abs(margin) <= 10 * max(precision, _ENTRY_ERROR) * size * condition
        marginal = np.zeros(len(A), bool)
        if suspects.any():
            upper = poles.real + 1j * np.abs(poles.imag)
            nearest = np.exp(1j * np.angle(upper)) if discrete else 1j * upper.imag
            marginal[suspects] = could_be_poles(A, nearest[suspects], precision)
            # A stable pole can share its nearest boundary point with a marginal one.
            halfway = (nearest + upper)[marginal] / 2
            marginal[marginal] = could_be_poles(A, halfway, precision)
            marginal |= np.abs(margin) <= 2 * precision * size
        return cls(poles, right, left, margin, marginal)

    @property
    def not_stable(self) -> Array:
        """Which poles are not surely stable."""
        return self.marginal | (self.margin <= 0)


def could_be_poles(A: Array, points: Array, precision: float) -> Array:
    """Say at which points a change of A within round-off can make ``sI - A`` singular."""
    size = np.abs(A).sum(axis=1).max(initial=0.0)
    # One-way links between parts of a cascade move no pole, however much they amplify.
    part = connected_components(A != 0, connection="strong")[1]
    A = np.where(part[:, None] == part, A, 0)
    points, index = np.unique(points, return_inverse=True)
    verdicts = np.zeros(len(points), bool)
    entry_error = max(precision, _ENTRY_ERROR)
    anchor, clearance = 0j, 0.0
    for i, point in enumerate(points):
        if abs(point - anchor) < clearance:
            continue
        shifted = point * np.eye(len(A)) - A
        gap = np.linalg.svd(shifted, compute_uv=False)[-1]
        anchor, clearance = point, gap - entry_error * size
        if clearance <= 0:
            # A slow pole beside a fast one is still well determined entry by entry.
            try:
                with np.errstate(all="ignore"):
                    growth = np.abs(np.linalg.inv(shifted)) @ np.abs(A)
                verdicts[i] = np.abs(np.linalg.eigvals(growth)).max() * entry_error >= 1
            except np.linalg.LinAlgError:
                verdicts[i] = True
    return verdicts[index]
