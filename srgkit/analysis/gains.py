"""The static gains that a plant's SRG certifies."""

from typing import Any

import numpy as np

from .._common import Array
from ..operators import DEFAULT_TOL
from ..regions.hull import merge_intervals, overlapping, within
from ..regions.piece import NO_CUTS, Piece
from ..tracing import Tracer
from .parts import Part

_ROUNDS = 25
_STRETCHES = 100  # examined in one round, the smallest gains first
_FRACTIONS = np.array([1, 3, 5, 7]) / 8
_RANGE = 1e5  # gains are examined this far to each side of the plant's own scale
_SAMPLED = 0.05  # a stretch this narrow between two failing gains is taken to fail
_CRUMB = 0.2  # the relative width below which an interval beside a wider one is left out


def certified_gains(
    plant: Any, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> list[tuple[float, float]]:
    """Return the open intervals of k for which the loop with the controller ``k I`` is certified.

    For a model they are its stabilising gains, to the relative accuracy `tol`. An infinite gain
    margin comes out finite, as the search ends at 1e5 over the plant's gain, or sooner if the SRG
    hugs the real axis. The arguments are those of `feedback_margin`.

    Examples
    --------
    >>> [(low, high)] = sk.certified_gains(control.tf(1, [1, 3, 3, 1]))
    >>> round(low, 2), round(high, 1)
    (-1.0, 8.0)
    """
    part = Part(plant, tol, pad)
    if obstacle := part.region._origin.obstacle:
        raise ValueError(f"The plant's SRG cannot certify any gain, as {obstacle}.")
    certified = _complement(_gains_in(part.pieces(invert=True)))
    failing = _gains_in(part.estimate(invert=True))
    if part.tracer:
        certified, failing = _search(part.tracer, certified, failing, tol)
    return _without_crumbs(certified + 0.0, failing)


def _search(tracer: Tracer, certified: Array, failing: Array, tol: float) -> tuple[Array, Array]:
    """Ask about the gains that are neither certified nor known to fail."""
    center, radius = tracer.frame
    unit = 1 / ((abs(center) + radius) or 1)
    beyond = unit * np.array([[-np.inf, -_RANGE], [-1 / _RANGE, 1 / _RANGE], [_RANGE, np.inf]])
    for _ in range(_ROUNDS):
        stretches = _complement(merge_intervals(np.vstack([certified, failing, beyond])))
        sizes = np.abs(stretches)
        # Between two certified intervals even a sliver must go, or it splits them.
        beside = within(stretches * (1 + tol), failing) | within(stretches * (1 - tol), failing)
        failing_ends = (np.isin(stretches, failing) | beside).sum(axis=1)
        allowed = np.array([1e-12, tol, _SAMPLED])[failing_ends]
        wide = np.ptp(sizes, axis=1) > allowed * sizes.min(axis=1)
        if not wide.any():
            break
        low, high = stretches[wide][np.argsort(sizes[wide].min(axis=1))[:_STRETCHES]].T[:, :, None]
        gains = (low * (high / low) ** _FRACTIONS).ravel()
        spacing = np.minimum(np.abs(np.log(high / low)), tol).repeat(len(_FRACTIONS)) / np.abs(
            gains
        )
        found = tracer.probe_real_axis(-1 / gains, spacing / 1000)
        passed, failed = (_complement(_gains_in([piece.inverse()])) for piece in found)
        certified = merge_intervals(np.vstack([certified, passed]))
        lost = gains[~within(gains, certified)]
        failing = merge_intervals(np.vstack([failing, failed, np.column_stack([lost, lost])]))
    return certified, failing


def _gains_in(inverse: list[Piece]) -> Array:
    """Return the intervals of k for which -k lies in the inverse of the plant's SRG."""
    return merge_intervals(np.vstack([NO_CUTS, *(-p.real_intervals[:, ::-1] for p in inverse)]))


def _complement(intervals: Array) -> Array:
    gaps = np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]).reshape(-1, 2)
    return gaps[gaps[:, 0] < gaps[:, 1]]


def _without_crumbs(intervals: Array, failing: Array) -> list[tuple[float, float]]:
    """The tip of an interval is found as a row of ever smaller holes, which are no news.

    A new row starts only after a wide gap in which whole intervals of gains fail.
    """

    def are_short(spans: Array) -> Array:
        return spans[:, 1] - spans[:, 0] < _CRUMB * np.abs(spans).min(axis=1)

    gaps = intervals.ravel()[1:-1].reshape(-1, 2)
    starts = ~are_short(gaps) & overlapping(gaps, failing[failing[:, 0] < failing[:, 1]])
    kept: list[list[float]] = []
    for row in np.split(intervals, np.flatnonzero(starts) + 1) if len(intervals) else []:
        long = row[~are_short(row)]
        kept += long.tolist() or [row[np.diff(row).argmax()].tolist()]
    return [(low, high) for low, high in kept]
