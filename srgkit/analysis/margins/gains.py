"""The static gains with which a loop is certified: those k for which -1 / k lies in a hole.

A model has its root locus. For all else, the real axis of the hard SRG is probed about the holes.
"""

from numbers import Real
from typing import Any

import numpy as np

from ..._common import Array, warn
from ..._progress import Progress
from ...dynamics import LFT, Dynamics, LTIModel, algebra, is_linear
from ...dynamics.statespace.realization import PAST_THE_CORNER, IllPosedError
from ...operators import Operator, subject_of
from ...oracles import FrequencyOracle
from ...regions import SRG, origin_of
from ...regions.hull import merge_intervals, overlapping, within
from ...regions.piece import NO_CUTS, Piece
from ...sketch import DEFAULT_TOL, checked_tol, is_built_in
from ...sources import as_source
from ...sources.base import square_description
from ...tracing import Tracer
from ..stability.sides import LoopSide, loop_sketch
from .crossovers import FALL, RISE, Crossovers, crossover_limits
from .root_locus import MAX_UNKNOWNS, SMALLEST_GAIN, stabilising_gains

_ROUNDS = 25  # each cuts a stretch to a quarter
_STRETCHES = 100  # examined in one round, the smallest gains first
_FRACTIONS = np.array([1, 3, 5, 7]) / 8  # of the way through a stretch, where it is probed
_SMALLEST, _LARGEST = 1e-5, 1e9  # the gains examined, beside the inverse of the plant's own
_LARGEST_NONLINEAR = 100  # the same where multipliers bound the gains, to far fewer digits
_EXTENSION, _EXTENSIONS = 10.0, 3  # of that range, while its largest gain is certified
_HOPELESS_PHASE = np.array([8.0, 10.0, 12.0])  # radians, which no plant's phase lead makes up for
_SLIVER = 1e-12  # between two certified intervals, anything wider must go, or it splits them
_SAMPLED = 0.05  # a stretch this narrow between two failing gains is taken to fail
_ACCURACY = 1e-3  # of a probe, beside the stretch that it is to settle
_CRUMB = 0.2  # the relative width below which an interval beside a wider one is left out
_WELL_PAST = 1.5  # a factor that keeps a link's loop clear of the last one's limit
_WORTH_A_LINK = 3.0  # a gain margin that proves less than this factor more ends a chain
_PAST_TOL = 3  # tolerances beyond an end, where a stable loop shows that it is no true one


def certified_gains(
    plant: Any, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> list[tuple[float, float]]:
    """Return the open intervals of k for which the loop ``y = P(r - k y)`` is certified.

    For a model they are its stabilising gains. For a record they stabilise every plant that the
    record allows, and for a region every plant whose hard SRG it holds. With a nonlinear part they
    are those of the incremental test, and `feedback_margin` may certify more.

    Parameters
    ----------
    plant : source, operator, python-control or SciPy system, matrix, number or SRG
        With several channels, the controller is k times the identity.
    tol : float
        The relative accuracy of each end. Ends err towards the inside.
    pad : bool
        Whether to add zero channels to a source that is not square.

    Returns
    -------
    list of (float, float)
        In rising order, with 0 and infinity where those are the ends. It is empty if no static
        gain is certified.

    Raises
    ------
    ValueError
        If the plant can certify no loop at all, as when it has a hidden unstable mode.

    See Also
    --------
    feedback_margin, loop_margins

    Examples
    --------
    >>> s = control.tf("s")
    >>> np.round(sk.certified_gains(1 / (s + 1) ** 3), 3)
    array([[-1.,  8.]])
    >>> sk.certified_gains(1 / (s * (s + 1)))
    [(0.0, inf)]
    """
    intervals = _intervals(plant, checked_tol(tol), pad)
    return [(float(low) + 0.0, float(high) + 0.0) for low, high in intervals]


def _intervals(plant: Any, tol: float, pad: bool) -> Array:
    if isinstance(plant, Operator):
        dynamics, _, origin = subject_of(plant)
        _refuse(origin.obstacle)
        # A user's oracle is asked, whatever it is asked about.
        exact = _of_model(dynamics, tol) if is_built_in(plant.oracle) else None
        return _of_part(LoopSide(plant, tol), tol) if exact is None else exact
    if isinstance(plant, SRG | Real):
        return _of_part(LoopSide(plant, tol), tol)
    dynamics = square_description(as_source(plant), pad)
    _refuse(dynamics.grounds.obstacle)
    if (exact := _of_model(dynamics, tol)) is not None:
        return exact
    sketch = loop_sketch(dynamics, FrequencyOracle(), max(tol, DEFAULT_TOL))
    sketch.warn_if_unbounded(hard=True)
    return _of_part(LoopSide(sketch, tol), tol)


def _of_model(dynamics: Dynamics, tol: float) -> Array | None:
    """Return the intervals if the plant is one state-space model, and not too large."""
    if dynamics.stack is not None or dynamics.lft.delta or dynamics.lft.core.B.size > MAX_UNKNOWNS:
        return None
    return stabilising_gains(LTIModel.of(dynamics.lft), tol)


def _of_part(part: LoopSide, tol: float) -> Array:
    _refuse("it is empty, and so describes no system" * part.region.is_empty)
    _refuse(origin_of(part.region).obstacle)
    return _searched_gains(part, tol)


def _refuse(obstacle: str) -> None:
    if obstacle:
        raise ValueError(f"The plant's SRG cannot certify any gain, as {obstacle}.")


def _searched_gains(part: LoopSide, tol: float) -> Array:
    """Return the certified intervals as rows."""
    certified = _complement(_gains_in(part.pieces(invert=True)))
    failing = _gains_in(part.estimate(invert=True))
    if part.sketch is None:
        return certified
    dynamics, tracer = part.sketch.dynamics, part.sketch.tracer
    unit = 1 / (np.abs(tracer.frame).sum() or 1)
    most, extensions = min(_LARGEST * unit, _gain_past_delays(dynamics)), _EXTENSIONS
    if not is_linear(dynamics):
        most, extensions = min(most, _LARGEST_NONLINEAR * unit), 1
    with Progress("Searching the gains") as progress:
        for _ in range(extensions):
            sizes = _SMALLEST * unit, most
            certified, failing = _search(tracer, certified, failing, sizes, tol, progress)
            if not within(np.array([-most, most]) * (1 - tol), certified).any():
                break
            most *= _EXTENSION
    intervals = _without_crumbs(certified, failing)
    if not is_linear(dynamics):
        intervals = intervals[overlapping(intervals, sizes[1] * np.array([[-1, 1]]))]
        for end in intervals[np.isfinite(intervals) & (np.abs(intervals) >= (1 - tol) * sizes[1])]:
            _warn_of_no_margin(end)
        return intervals
    if dynamics.stack is not None:
        return intervals
    # The SRG of a set with parameters fills the gaps between its members, where no loop fails.
    return _extended(intervals, NO_CUTS if dynamics.lft.parameters else failing, dynamics.lft, tol)


def _gain_past_delays(dynamics: Dynamics) -> float:
    """Return a gain that is likely too high for the plant's delays, or infinity if it has none.

    Past it the response spirals into 0, which is slow to follow and seldom leaves a hole.
    """
    blocks = dynamics.lft.delta if dynamics.stack is None else ()
    durations = [block.dead_time for block in blocks if block.dead_time]
    if not durations:
        return np.inf
    m = dynamics.channels
    responses = dynamics.responses(_HOPELESS_PHASE / min(durations))[:, :m, :m]
    return 1 / (np.linalg.norm(responses, axis=(1, 2)).max() or 1 / _LARGEST)


def _search(
    tracer: Tracer,
    certified: Array,
    failing: Array,
    sizes: tuple[float, float],
    tol: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Ask about the gains of these `sizes` that are neither certified nor known to fail."""
    least, most = sizes
    beyond = np.array([[-np.inf, -most], [-least, least], [most, np.inf]])
    for _ in range(_ROUNDS):
        stretches = _unsettled(np.vstack([certified, beyond]), failing, tol)
        if not len(stretches):
            break
        progress.advance()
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


def _extended(intervals: Array, failing: Array, whole: LFT, tol: float) -> Array:
    """Carry on each end beyond which the loop is still stable, as far as gain margins prove.

    Beside integrators and delays the SRG hugs the real axis, so no number of holes would do.
    """
    m = whole.channels
    slowest = whole.responses(PAST_THE_CORNER * whole.curve.corners.min(keepdims=True))[0, :m, :m]
    least = SMALLEST_GAIN / (np.linalg.norm(slowest) or 1)
    extended = intervals.copy()
    for (row, side), end in np.ndenumerate(intervals):
        rises = (end > 0) == bool(side)
        step = (1 + _PAST_TOL * tol) ** (1 if rises else -1)
        is_passed = ((extended[:, 0] < end) & (end < extended[:, 1])).any()
        is_final = not 0 < abs(end) < np.inf or within(np.array([step * end]), failing)[0]
        if not (is_passed or is_final) and _stable_loop(whole, step * end):
            extended[row, side] = _raised(whole, end) if rises else _lowered(whole, end, least)
    return merge_intervals(extended)


def _lowered(whole: LFT, end: float, least: float) -> float:
    """Return how far below `end` a chain of loops, each within the last one's margin, reaches."""
    gain = end
    while abs(end) > least:
        reached = gain / _limits_at(whole, gain, FALL).gain_fall
        if abs(reached) * _WORTH_A_LINK > abs(end):
            return min(end, reached, key=abs)
        end, gain = reached, _WELL_PAST * reached
    return 0.0


def _raised(whole: LFT, end: float) -> float:
    """Return the gain margin above `end`, and warn if that is only where the proof stops."""
    limits = _limits_at(whole, end, RISE)
    end *= limits.gain_rise
    if np.isfinite(end) and not limits.is_rise_sharp:
        _warn_of_no_margin(end)
    return end


def _warn_of_no_margin(end: float) -> None:
    warn(
        f"The gains are certified as far as {end:.4g}, where the search ends. That is no gain "
        "margin, and larger gains may be stable too: try one with feedback_margin."
    )


def _limits_at(whole: LFT, gain: float, sought: int) -> Crossovers:
    loop = _stable_loop(whole, gain)
    return crossover_limits(loop, [sought]) if loop else Crossovers(1.0, 1.0, 0.0, 0.0, False)


def _stable_loop(whole: LFT, gain: float) -> LFT | None:
    """Return the complementary sensitivity under a gain, if that is proved stable."""
    eye = np.eye(whole.channels)
    try:
        loop = algebra.feedback(algebra.scaled(gain * eye, whole, eye), LFT.constant(eye))
    except IllPosedError:
        return None
    return loop if loop.stays_finite and loop.is_stable else None


def _gains_in(inverse: list[Piece]) -> Array:
    """Return the intervals of k for which -k lies in the inverse of the plant's SRG."""
    return merge_intervals(np.vstack([NO_CUTS, *(-p.real_intervals[:, ::-1] for p in inverse)]))


def _complement(intervals: Array) -> Array:
    gaps = np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]).reshape(-1, 2)
    return gaps[gaps[:, 0] < gaps[:, 1]]


def _without_crumbs(intervals: Array, failing: Array) -> Array:
    """The tip of an interval is found as a row of ever smaller holes, which add nothing.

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
