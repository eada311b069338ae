"""The process models that one output supports, and the disturbances that it shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..fit import ProcessFit, descend, recoloured, with_full_colour
from ..problem import Disturbances, Run
from .criteria import STEPS, Premise, criterion
from .disturbances import disturbed
from .start import first_fit, sighted, with_known_growth
from .structures import explored

_ROUNDS = 4  # of choosing structures and disturbances in turn
_DRIVEN = 14.0  # the deviance by which a resonance fits true hum better once in a thousand records
_WORTH_A_ROUND = 10.0  # a fall in deviance after which the structures are compared again


def search(
    runs: Sequence[Run], premise: Premise, tick: Callable[[], None]
) -> list[list[ProcessFit]]:
    """Return for each input the fits of the structures that are not rejected, the best first."""
    first = sighted(first_fit(runs, premise), runs, premise)
    fit, rivals = _in_turn(first, premise, tick)
    if fit.problem.disturbances.loads or fit.problem.disturbances.hum:
        # A load passes for a zero, and hum for a resonance, and then keeps it from being found.
        quiet = premise._replace(may_have_loads=False, may_hum=False)
        plain = _in_turn(first, quiet, tick)
        if fit.problem.disturbances.hum and plain[0].deviance < fit.deviance - _DRIVEN:
            premise = premise._replace(may_hum=False)
            fit, rivals = _in_turn(plain[0], premise, tick)
        elif criterion(plain[0]) < criterion(fit):
            fit, rivals = _in_turn(plain[0], premise, tick)
    if premise.known_growth and len(fit.shapes) > 1:
        # In a loop the inputs cancel each other's growth, so no entry gains by the pole alone.
        grown = _in_turn(with_known_growth(first), premise, tick)
        fit, rivals = min((fit, rivals), grown, key=lambda found: criterion(found[0]))
    other = sighted(fit, runs, premise)
    if abs(other.samples - fit.samples) > fit.samples / 20:  # the first dead time was far off
        fit, rivals = _in_turn(other, premise, tick)
    fit = descend(with_full_colour(recoloured(fit, restricted=True)), STEPS)
    # Drift that is too slight to be seen can still move the gain, so it is a structure too.
    drifting = fit.problem.disturbances._replace(drift=True)
    shared = [fit, descend(fit.under(disturbances=drifting), 5)]
    shared = shared[: 1 + (drifting != fit.problem.disturbances)]
    return [
        shared + [descend(fit.with_shape(source, other.shapes[source]), 5) for other in others[1:]]
        for source, others in enumerate(rivals)
    ]


def _in_turn(
    fit: ProcessFit, premise: Premise, tick: Callable[[], None]
) -> tuple[ProcessFit, list[list[ProcessFit]]]:
    """Choose disturbances and structures in turn. Return the best fit, and each input's rivals."""
    fit = disturbed(fit, premise)
    for _ in range(_ROUNDS):
        rivals = []
        for source in range(len(fit.shapes)):
            rivals.append(explored(fit, source, premise))
            fit = rivals[-1][0]
            tick()
        before, fit = fit, disturbed(fit, premise)
        is_same = _kinds(before.problem.disturbances) == _kinds(fit.problem.disturbances)
        if is_same and criterion(before) - criterion(fit) < _WORTH_A_ROUND:
            break
    return fit, rivals


def _kinds(disturbances: Disturbances) -> tuple[bool, bool, int, int]:
    transient, drift, loads, hum = disturbances
    return transient, drift, len(loads), len(hum)
