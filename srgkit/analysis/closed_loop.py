"""A linear loop closed in state space, and what keeps it from being proved stable.

Closing it first makes integrators vanish, and keeps how the phases of plant and controller pair up
by frequency. An uncertain block stays in the closed loop, so a stable centre with a finite robust
gain proves every member stable.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..batch import is_batch
from ..dynamics import LFT, Dynamics, algebra
from ..dynamics.families.ranges import warn_of_many_parameters
from ..dynamics.hidden_modes import minimal
from ..dynamics.statespace.realization import IllPosedError
from ..operators import Operator
from ..regions import SRG
from ..sources.connections import fitted_for_loop, in_feedback, in_series
from ..sources.operands import Operand, constant, improper_error, operand_of, proper
from .stability.reasons import instability, nominal_instability

ILL_POSED = "it is not well-posed, as I + D_plant D_controller is singular"


class ClosedLoop(NamedTuple):
    #: None if the loop has no solution.
    dynamics: Dynamics | None
    #: Why it is not proved stable, as a clause. Empty if it is.
    failure: str


def reference_to_output(plant: Operand, controller: Operand) -> ClosedLoop:
    """Return the map from r to y of ``y = P(r - C y)``."""
    return _closed(plant, controller, plant, controller)


def complementary_sensitivity(
    plant: Operand, controller: Operand, open_loop: Operand | None = None, *, nominal: bool = False
) -> ClosedLoop:
    """Return ``L (I + L)^-1``, whose modes are all those of the loop.

    By default `open_loop` is ``P C``. With `nominal`, only the centre of a set is judged.
    """
    open_loop = open_loop or loop_gain(plant, controller)
    return _closed(open_loop, constant(np.eye(open_loop.shape[0])), plant, controller, nominal)


def broken_at_both(plant: Operand, controller: Operand) -> LFT:
    """Return the complementary sensitivity at the plant's inputs and then at its outputs."""
    plant, controller = fitted_for_loop(plant, controller)
    # A filter that all channels share may move across the changes made there.
    plant = proper(plant._replace(leads=plant.leads + controller.leads))
    if plant.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    (p, m), eye = plant.shape, np.eye(sum(plant.shape))
    swap = np.block([[np.zeros((m, p)), -np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return algebra.connect([plant.lft, controller.lft], into=eye, out_of=-swap, loop=swap)


def one_loop(open_loop: LFT, closed_loop: LFT, channel: int) -> tuple[LFT | None, LFT]:
    """Return one channel's loop gain with the others closed, if it has one, and its closed loop."""
    eye = np.eye(closed_loop.channels)
    row = eye[[channel]]
    try:
        others = algebra.feedback(open_loop, LFT.constant(eye - row.T @ row))
    except IllPosedError:
        return None, algebra.scaled(row, closed_loop, row.T)
    return algebra.scaled(row, others, row.T), algebra.scaled(row, closed_loop, row.T)


def loop_gain(plant: Operand, controller: Operand) -> Operand:
    loop = in_series(*fitted_for_loop(plant, controller))
    if loop.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    return loop


def linear_side(value: Any, analysis: str) -> Operand:
    """Return a plant or a controller as an operand that a loop can be closed with."""
    if isinstance(value, SRG):
        raise TypeError(
            f"{analysis} needs linear systems, as a region has no phase by frequency. Pass the "
            "source itself, or use feedback_margin."
        )
    if is_batch(value):
        raise TypeError(
            f"{analysis} takes one system at a time: call it for each. Only feedback_margin takes "
            "a list of plants. For a transfer matrix, use sk.block."
        )
    operand = operand_of(value.source if isinstance(value, Operator) else value)
    if not operand.is_linear:
        raise TypeError(
            f"{analysis} needs linear systems, and {operand.text} has a nonlinear part, which has "
            "no phase or frequency response. Ask feedback_margin whether the loop is stable, and "
            "for its gain. For the margins of small signals, put a gain or a sk.parameter in the "
            "place of that part."
        )
    return operand._replace(body=operand.lft)


def obstacle_clause(side: str, obstacle: str) -> str:
    return obstacle and f"the {side}'s SRG cannot give a certificate, as {obstacle}"


def _closed(
    forward: Operand, backward: Operand, plant: Operand, controller: Operand, nominal: bool = False
) -> ClosedLoop:
    obstacle = obstacle_clause("plant", plant.grounds.obstacle)
    obstacle = obstacle or obstacle_clause("controller", controller.grounds.obstacle)
    try:
        loop = in_feedback(forward, backward, -1)
    except IllPosedError:
        return ClosedLoop(None, obstacle or ILL_POSED)
    if loop.leads:
        raise improper_error(f"The loop of {plant.text} and {controller.text}")
    if not loop.is_dynamic:
        return ClosedLoop(loop.body, obstacle)
    whole = loop.lft
    reduced = whole if whole.delta else minimal(whole)
    warn_of_many_parameters(whole)
    if any(block.is_declared for block in whole.delta) or nominal:
        obstacle = obstacle or nominal_instability(whole)
        if obstacle or nominal:
            return ClosedLoop(whole, obstacle)
        return ClosedLoop(whole, instability(linear := algebra.opened(whole), linear))
    return ClosedLoop(reduced, obstacle or instability(reduced, whole))
