"""The static gains that a hard SRG certifies: those k for which -1 / k lies in one of its holes.

Where the region comes from an oracle, the real axis is probed further about the ends.
"""

import numpy as np

from .._common import Array, warn
from ..dynamics import Dynamics, Interconnection
from ..dynamics.elements import DeadTime
from ..dynamics.statespace import IllPosedError
from ..regions.hull import merge_intervals, overlapping, within
from ..regions.piece import NO_CUTS, Piece
from ..tracing import Tracer
from .parts import Part

_ROUNDS = 25  # each cuts a stretch to a quarter
_STRETCHES = 100  # examined in one round, the smallest gains first
_FRACTIONS = np.array([1, 3, 5, 7]) / 8  # of the way through a stretch, where it is probed
_SMALLEST, _LARGEST = 1e-5, 1e9  # the gains examined, beside the inverse of the plant's own
_EXTENSION, _EXTENSIONS = 10.0, 3  # of that range, while its largest gain is certified
_HOPELESS_LAG = np.array([8.0, 10.0, 12.0])  # radians, which no plant's phase lead makes up for
_SLIVER = 1e-12  # between two certified intervals, anything wider must go, or it splits them
_SAMPLED = 0.05  # a stretch this narrow between two failing gains is taken to fail
_ACCURACY = 1e-3  # of a probe, beside the stretch that it is to settle
_CRUMB = 0.2  # the relative width below which an interval beside a wider one is left out
_WELL_PAST = 1.5  # a factor on an end that no looseness of the bounds explains
_TAIL = 10.0 ** np.arange(0.5, 7)  # factors below an end, at which the loop is tried


def searched_gains(part: Part, tol: float) -> Array:
    """Return the certified intervals as rows."""
    certified = _complement(_gains_in(part.pieces(invert=True)))
    failing = _gains_in(part.estimate(invert=True))
    if part.sketch is None:
        return certified
    dynamics, tracer = part.sketch.dynamics, part.sketch.tracer
    unit = 1 / (np.abs(tracer.frame).sum() or 1)
    most = min(_LARGEST * unit, _gain_past_delays(dynamics))
    for _ in range(_EXTENSIONS):
        certified, failing = _search(tracer, certified, failing, (_SMALLEST * unit, most), tol)
        if not within(np.array([-most, most]) * (1 - tol), certified).any():
            break
        most *= _EXTENSION
    intervals = _without_crumbs(certified, failing)
    if isinstance(dynamics, Interconnection):
        intervals = _extended_to_zero(intervals, dynamics)
        _warn_if_cut_short(intervals, dynamics)
    return intervals


def _gain_past_delays(dynamics: Dynamics) -> float:
    """Return a gain that is likely too high for the plant's delays, or infinity if it has none.

    Past it the response spirals into 0, which is slow to follow and seldom leaves a hole.
    """
    elements = dynamics.elements if isinstance(dynamics, Interconnection) else []
    durations = [element.duration for element in elements if isinstance(element, DeadTime)]
    if not durations:
        return np.inf
    m = dynamics.channels
    responses = dynamics.responses(_HOPELESS_LAG / min(durations))[:, :m, :m]
    return 1 / (np.linalg.norm(responses, axis=(1, 2)).max() or 1 / _LARGEST)


def _search(
    tracer: Tracer, certified: Array, failing: Array, sizes: tuple[float, float], tol: float
) -> tuple[Array, Array]:
    """Ask about the gains of these `sizes` that are neither certified nor known to fail."""
    least, most = sizes
    beyond = np.array([[-np.inf, -most], [-least, least], [most, np.inf]])
    for _ in range(_ROUNDS):
        stretches = _unsettled(np.vstack([certified, beyond]), failing, tol)
        if not len(stretches):
            break
        low, high = stretches.T[:, :, None]
        gains = low * (high / low) ** _FRACTIONS
        spacing = np.minimum(np.abs(np.log(high / low)), tol) / np.abs(gains)
        found = tracer.probe_real_axis(-1 / gains.ravel(), _ACCURACY * spacing.ravel())
        passed, failed = (_complement(_gains_in([piece.inverse()])) for piece in found)
        certified = merge_intervals(np.vstack([certified, passed]))
        lost = gains[~within(gains.ravel(), certified).reshape(gains.shape)]
        failing = merge_intervals(np.vstack([failing, failed, np.column_stack([lost, lost])]))
    return certified, failing


def _unsettled(done: Array, failing: Array, tol: float) -> Array:
    """Return the stretches between `done` and `failing` ones that are too wide to leave."""
    stretches = _complement(merge_intervals(np.vstack([done, failing])))
    sizes = np.abs(stretches)
    beside = within(stretches * (1 + tol), failing) | within(stretches * (1 - tol), failing)
    failing_ends = (np.isin(stretches, failing) | beside).sum(axis=1)
    allowed = np.array([_SLIVER, tol, _SAMPLED])[failing_ends]
    wide = np.ptp(sizes, axis=1) > allowed * sizes.min(axis=1)
    return stretches[wide][np.argsort(sizes[wide].min(axis=1))[:_STRETCHES]]


def _extended_to_zero(intervals: Array, whole: Interconnection) -> Array:
    """Carry on to 0 an interval whose loop stays stable for decades below its end.

    Beside integrators the SRG hugs the real axis ever closer, so no number of holes would reach 0.
    """
    intervals = intervals.copy()
    for sign in (-1, 1):
        places = np.flatnonzero(sign * intervals.ravel() > 0)[::sign]
        starts_off_zero = len(places) > 0 and len(places) % 2 == 0
        if starts_off_zero and _stays_stable(whole, intervals.flat[places[0]] / _TAIL):
            intervals.flat[places[0]] = 0
    return intervals


def _warn_if_cut_short(intervals: Array, whole: Interconnection) -> None:
    """Warn if the loop is stable well past the largest gain, which is then no gain margin."""
    for sign in (-1, 1):
        end = sign * (sign * intervals).max(initial=0.0)
        if 0 < abs(end) < np.inf and _stays_stable(whole, np.array([_WELL_PAST * end])):
            warn(
                f"The gains are certified as far as {end:.4g}, where the search ends. That is "
                "no gain margin, as some larger gains are stable too: try one with feedback_margin."
            )


def _stays_stable(whole: Interconnection, gains: Array) -> bool:
    """Say whether the loop is stable at the first gains, and at worst lost in round-off later."""
    for tried, gain in enumerate(gains):
        try:
            loop = whole.inverse(-1 / gain)
        except IllPosedError:
            return False
        if not loop.stays_finite:
            return tried > 1 and not whole.blocks
        if not loop.is_stable:
            return False
    return True


def _gains_in(inverse: list[Piece]) -> Array:
    """Return the intervals of k for which -k lies in the inverse of the plant's SRG."""
    return merge_intervals(np.vstack([NO_CUTS, *(-p.real_intervals[:, ::-1] for p in inverse)]))


def _complement(intervals: Array) -> Array:
    gaps = np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]).reshape(-1, 2)
    return gaps[gaps[:, 0] < gaps[:, 1]]


def _without_crumbs(intervals: Array, failing: Array) -> Array:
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
    return np.reshape(kept, (-1, 2))
