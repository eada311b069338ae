"""The sensitivity peaks and the disk margin of a stable loop, over all its members."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._common import SMALL, Array, norms, warn
from ...dynamics import LFT, Dynamics, corner_bands
from ...dynamics.curves.scalings import least_scales, scaled
from ...oracles import FrequencyOracle
from ...oracles.base import MAX, Queries
from ...oracles.frequency.robust.parametric import CellGains
from ...oracles.frequency.robust.structured import structured_peak

_ACCURACY = 2e-5  # so that the four digits of a summary are right
_COSTLY_ACCURACY = 1e-3  # where each digit more multiplies the work
_LOOSE = 1.02  # a bound this far above the largest peak that was found earns a warning


class Peaks(NamedTuple):
    sensitivity: float
    complementary: float
    disk: float
    #: The real parameters at the largest sensitivity found.
    worst: dict[str, float]


def peaks_of(closed_loop: LFT) -> Peaks:
    """Return the peaks of a loop, given its complementary sensitivity T."""
    shifts = [1, 0, 0.5] if closed_loop.channels == 1 else [1.0, 0.0]
    found, worst = bounded_peaks(closed_loop, shifts)
    disk = 1 / max(found[2], SMALL) if closed_loop.channels == 1 else disk_margin(closed_loop)
    return Peaks(found[0], found[1], disk if disk < 1 / SMALL else np.inf, worst)


def bounded_peaks(closed_loop: LFT, shifts: list[float]) -> tuple[list[float], dict[str, float]]:
    """Bound the peak of each ``T - shift I``, and return the parameters of the first's worst."""
    if not closed_loop.parameters:
        return plain_peaks(closed_loop, shifts, _ACCURACY).tolist(), {}
    w = closed_loop.grid
    sizes = np.array([gains_along(closed_loop, w, shift)[0].max() for shift in shifts])
    scale, sides = float(sizes.max()) or 1.0, np.full(len(shifts), MAX)
    queries = Queries(np.divide(shifts, scale), sides, _COSTLY_ACCURACY * sizes / scale)
    search = CellGains(closed_loop, 0.0, scale).search(queries)
    if (search.proved > _LOOSE * search.attained + search.queries.accuracy).any():
        warn(
            f"The peaks are sound, but may be up to {np.max(search.proved / search.attained):.3g} "
            "times the true ones: the search ran out of cells. Fewer parameters, or narrower "
            "ranges, would help."
        )
    return (scale * search.proved).tolist(), closed_loop.family.values_at(search.places[0])


def plain_peaks(dynamics: Dynamics, shifts: ArrayLike, accuracy: float) -> Array:
    """Bound the norm of ``T - shift I`` without parameters, to `accuracy` relative to its size."""
    shifts, (_, radius) = np.array(shifts, float), dynamics.frame
    ask = FrequencyOracle().probe(dynamics, hard=False, fixed_alphas=True).ask
    return ask(shifts, np.full(len(shifts), MAX), np.full(len(shifts), accuracy * radius)).gains


def disk_margin(closed_loop: LFT) -> float:
    """Return the disk margin for independent changes in all channels (Seiler et al., 2020)."""
    peak = structured_peak(closed_loop, 0.5, _COSTLY_ACCURACY)
    return 1 / peak if peak else np.inf


def gains_along(closed_loop: LFT, w: Array, shift: float, structured: bool = False) -> Array:
    """Return the gain of ``T - shift I``: the centre's, and estimates of the least and largest."""
    bands, m = corner_bands(closed_loop, w), closed_loop.channels
    responses = np.concatenate([closed_loop.responses(w)[None, :, :m, :m], bands.center])
    responses -= shift * np.eye(m)
    if structured:
        flat, blocks = responses.reshape(-1, m, m), ((1, 1),) * m
        responses = scaled(flat, least_scales(flat, blocks), blocks).reshape(responses.shape)
    center, *corners = norms(responses)
    low, high = (corners - bands.radius).min(axis=0), (corners + bands.radius).max(axis=0)
    return np.array([center, np.minimum(center, low), np.maximum(center, high)])
