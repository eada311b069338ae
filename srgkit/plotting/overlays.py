"""Curves that explain a region."""

from collections.abc import Callable

import numpy as np

from .._common import Array, positive_integer
from ..dynamics import Matrices
from ..dynamics.statespace import frequencies_between, survey_frequencies, to_half_plane
from ..regions.srg import SRG
from ..sources import Source
from .artists import Window


def eigenvalue_loci(
    source: Source, to_view: Callable[[Array], Array], window: Window
) -> tuple[Array, float]:
    """Return the response's eigenvalues, and their spacing in the picture.

    There is one row for each frequency, and then their mirror image.
    """
    span = max(window[2] - window[0], window[3] - window[1])
    dynamics, spacing = source.describe(), span / 400
    if isinstance(dynamics, Matrices):
        loci = np.linalg.eigvals(dynamics.stack)
    else:
        model = dynamics.nominal
        poles = to_half_plane(np.linalg.eigvals(model.A).astype(complex), model.discrete)
        w = survey_frequencies(poles[(np.abs(poles) > 1e-12) & (np.abs(poles) < 1e12)])
        w = frequencies_between(
            w[:-1, None], w[1:, None], np.array([1e-3, 0.5, 0.999])
        ).ravel()  # off the poles
        loci = np.linalg.eigvals(model.response(model.points(w)))
        middle = complex(window[0] + window[2], window[1] + window[3]) / 2
        for _ in range(10):
            shown = to_view(loci)
            steps = np.abs(shown[1:, :, None] - shown[:-1, None]).min(axis=2)
            long = ((steps > spacing) & (np.abs(shown[1:] - middle) < 2 * span)).any(axis=1)
            if not long.any() or len(w) > 20_000:
                break
            at, new = np.flatnonzero(long) + 1, frequencies_between(w[:-1][long], w[1:][long], 0.5)
            w = np.insert(w, at, new)
            loci = np.insert(loci, at, np.linalg.eigvals(model.response(model.points(new))), axis=0)
    return np.vstack([loci, np.full((1, loci.shape[1]), np.nan), loci[::-1].conj()]), spacing


def annulus_circles(region: SRG, count: int) -> list[tuple[float, list[Array]]]:
    """Return the centres and circles of a few annuli, spread across the region."""
    if region.annuli is None:
        raise ValueError("This region has no annuli: only one that an oracle built does.")
    rows = region.annuli[(region.annuli[:, 1] > 0) | np.isfinite(region.annuli[:, 2])]
    if len(rows) > positive_integer(count, "annuli"):
        center, radius = region._focus
        whole = (rows[:, 1] > 0) & np.isfinite(rows[:, 2]) & (abs(rows[:, 0] - center) < 3 * radius)
        rows = rows[whole] if whole.sum() >= count else rows
        wanted = center + radius * np.linspace(-1.5, 1.5, count + 2)[1:-1]
        rows = rows[np.unique(np.abs(rows[:, :1] - wanted).argmin(axis=0))]
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    return [
        (alpha, [alpha + gain * turn for gain in gains if 0 < gain < np.inf])
        for alpha, *gains in rows.tolist()
    ]
