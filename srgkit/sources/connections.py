"""Series, parallel and feedback connections of operands, by the conventions of python-control."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from .._common import Array
from ..dynamics import LFT, Grounds, Matrices, algebra, band
from ..dynamics.blocks.parameter import ParametricBlock, member_text, parameters_of
from ..dynamics.families.ranges import ill_posed_member
from ..dynamics.improper import all_led, feedback_after_leads, feedback_with_leads, quotient
from ..dynamics.statespace.realization import IllPosedError, unit_circle
from ..grounds import to_axis
from .base import between
from .frequency import SAME_FREQUENCY
from .operands import (
    Operand,
    at_period,
    check_proper,
    constant,
    improper_error,
    in_one_timebase,
    low_pass,
    proper,
    rated,
    size_error,
)


def in_series(last: Operand, first: Operand) -> Operand:
    """Return ``last * first``. An operand with one channel acts on every channel of the other."""
    last, first = in_one_timebase(last, first)
    text = f"{last.text} * {first.text}"
    if last.shape == (1, 1) and _is_pure_delay(last) and first.is_linear:
        last, first = first, last  # with all delays at the inputs, a row can share its poles
    last, first = _broadcast(last, first, axis=0)
    if last.shape[1] != first.shape[0]:
        raise size_error(last, first, "the left one needs an input for each output of the right")
    if _are_samples([last, first]):
        return Operand(_at_samples([last, first], lambda a, b: a @ b), text)
    if last.leads and not first.is_linear:
        last, first = last._replace(leads=()), first._replace(body=_led_outputs(first, last))
    body = algebra.series(last.lft, first.lft)
    is_number = last.is_number and first.is_number
    return proper(Operand(body, text, last.leads + first.leads, is_number))


def _led_outputs(nonlinear: Operand, after: Operand) -> LFT:
    """Put the leads of what comes `after` on the outputs, as they cannot move to the inputs."""
    if body := all_led(nonlinear.lft, np.arange(nonlinear.shape[0]), after.leads, False):
        return body
    raise improper_error(f"{after.text}, after a nonlinear part,", after.grounds.dt)


def in_parallel(first: Operand, second: Operand, sign: int) -> Operand:
    """Return ``first + sign * second``. An operand with one channel is added to every entry."""
    first, second = in_one_timebase(first, second)
    text = f"({first.text} {'+' if sign > 0 else '-'} {second.text})"
    if (1, 1) in (first.shape, second.shape):
        p, m = max(first.shape, second.shape)
        first, second = (
            scaled(np.ones((p, 1)), operand, np.ones((1, m)))
            if operand.shape == (1, 1)
            else operand
            for operand in (first, second)
        )
    if first.shape != second.shape:
        raise size_error(first, second, "a sum needs equal sizes")
    second = scaled(sign * np.eye(second.shape[0]), second, np.eye(second.shape[1]))
    if _are_samples([first, second]):
        return Operand(_at_samples([first, second], np.add), text)
    bodies, leads = _over_common_leads([first, second])
    return proper(Operand(algebra.parallel(bodies), text, leads))


def in_ratio(top: Operand, bottom: Operand) -> Operand:
    """Return ``top * bottom^-1``, without the states and delays that both have in common."""
    top, bottom = in_one_timebase(top, bottom)
    text = f"{top.text} / {_bracketed(bottom.text)}"
    if bottom.shape[0] != bottom.shape[1]:
        raise size_error(top, bottom, "a divisor must be square")
    top, bottom = _broadcast(top, bottom, axis=1)
    if top.shape[1] != bottom.shape[0]:
        raise size_error(top, bottom, "the two need equally many inputs")
    if _are_samples([top, bottom]):
        return Operand(_at_samples([top, bottom], lambda a, b: a @ _inverses(b)), text)
    if not bottom.is_linear:
        raise TypeError(f"{text} divides by a nonlinear part. Write the loop with `feedback`.")
    if not top.is_linear:
        return in_series(top, in_ratio(constant(np.eye(top.shape[1])), bottom))._replace(text=text)
    bodies, _ = _over_common_leads([top, bottom])
    if found := quotient(*bodies):
        _check_ranges(found[0], text)
        return proper(Operand(found[0], text, found[1], top.is_number and bottom.is_number))
    if (
        bottom.lft.parameters
        and bottom.lft.core.D[: top.shape[1]].any()
        and not bottom.lft.known_blocks
    ):
        raise _range_error(text, {each.name: each.at(0) for each in bottom.lft.parameters})
    raise ValueError(
        f"{text} has no causal form, as the divisor is singular or starts with a dead time. Take "
        "the dead time out of it."
    )


def in_feedback(forward: Operand, backward: Operand, sign: float) -> Operand:
    """Return the map from r to y of ``y = forward(r + sign * backward(y))``."""
    forward, backward = fitted_for_loop(forward, backward)
    text = f"feedback({forward.text}, {backward.text}{'' if sign == -1 else f', {sign:g}'})"
    if _are_samples([forward, backward]):
        return Operand(_at_samples([forward, backward], lambda a, b: _closed(a, sign * b)), text)
    check_proper(forward, backward._replace(leads=()))
    try:
        loop = _loop_of(forward, backward, sign)
    except IllPosedError:
        if found := parameters_of(forward.lft.delta + backward.lft.delta):
            raise _range_error(text, {each.name: each.at(0) for each in found}) from None
        raise
    if loop is None:
        raise improper_error(f"The loop of {forward.text} and {backward.text}")
    _check_ranges(loop, text)
    return proper(Operand(loop, text, forward.leads))


def _check_ranges(whole: LFT, text: str) -> None:
    if values := ill_posed_member(whole):
        raise _range_error(text, values)


def _range_error(text: str, values: dict[str, float]) -> ValueError:
    member = member_text(values)
    return ValueError(
        f"{text} is ill-posed or changes its order at {member}: a divisor's leading coefficient, "
        "or I + D_plant D_controller, is singular there. Narrow the range to one side of that, or "
        "cover a lag that may vanish by sk.unmodelled."
    )


def _loop_of(forward: Operand, backward: Operand, sign: float) -> LFT | None:
    """Return the closed loop without the leads of `forward`, or None if it is improper."""
    ahead, back, leads = forward.lft, backward.lft, backward.leads
    if not (forward.leads or leads):
        return algebra.feedback(ahead, back, sign)
    if not back.is_linear:
        return feedback_after_leads(ahead, back, leads, sign)
    if loop := feedback_with_leads(ahead, back, forward.leads + leads, sign):
        return loop
    # Data with feedthrough pass on no derivative, but the plant may take all the leads by itself.
    [forward], [backward] = rated([forward]), rated([backward])
    ahead, back, leads = forward.lft, backward.lft, backward.leads
    led = proper(Operand(ahead, "", forward.leads + leads))
    if led.leads or not ahead.is_linear:
        return None
    loop = algebra.feedback(led.lft, back, sign)
    return algebra.series(low_pass(forward.leads + leads, loop.shape[0], 0), loop)


def fitted_for_loop(plant: Operand, controller: Operand) -> tuple[Operand, Operand]:
    """Return the two sides of a loop with numbers sized, or raise if they cannot be connected."""
    plant, controller = in_one_timebase(plant, controller)
    for side in (plant, controller):
        if side.leads and side.grounds.dt:
            raise improper_error(side.text, side.grounds.dt)
    if controller.is_number and plant.shape[0] == plant.shape[1]:
        controller = _repeated(controller, plant.shape[0])
    elif plant.is_number and controller.shape[0] == controller.shape[1]:
        plant = _repeated(plant, controller.shape[0])
    if plant.shape != controller.shape[::-1]:
        raise size_error(
            plant,
            controller,
            "the controller needs one input for each output of the plant, and one output for each "
            "input. A plain number stands for a gain on every channel of a square plant",
        )
    return plant, controller


def in_grid(rows: Sequence[Sequence[Operand]]) -> Operand:
    """Return the block matrix with these entries."""
    dt = next((each.grounds.dt for row in rows for each in row if each.grounds.dt), None)
    entries = [at_period(operand, dt) for row in rows for operand in row]
    for row in rows:
        for top, operand in zip(rows[0], row, strict=True):
            if operand.shape[0] != row[0].shape[0]:
                raise size_error(row[0], operand, "the entries of a row need equally many outputs")
            if operand.shape[1] != top.shape[1]:
                raise size_error(top, operand, "the entries of a column need equally many inputs")
    for index, operand in enumerate(entries):
        for earlier in entries[:index]:
            in_one_timebase(earlier, operand)

    def arranged(flat: Sequence) -> list[list]:
        return [list(flat[k : k + len(rows[0])]) for k in range(0, len(flat), len(rows[0]))]

    text = f"block({len(rows)}x{len(rows[0])})"
    if _are_samples(entries):
        return Operand(_at_samples(entries, lambda *stacks: np.block(arranged(stacks))), text)
    bodies, leads = _over_common_leads(entries)
    return proper(Operand(algebra.grid(arranged(bodies)), text, leads))


def scaled(left: Array, operand: Operand, right: Array) -> Operand:
    """Return ``left @ operand @ right`` for constant matrices."""
    return operand._replace(body=between(left, operand.body, right), sampleable=None)


def _repeated(operand: Operand, count: int) -> Operand:
    """Return an operand with one channel, times the identity."""
    body = operand.body
    if count == 1:
        return operand
    if body.stack is not None:
        stack = body.stack * np.eye(count)
        return operand._replace(body=Matrices(stack, omega=body.omega, grounds=body.grounds))
    copies = algebra.connect([body.lft] * count, into=np.eye(count), out_of=np.eye(count))
    return operand._replace(body=copies)


def _broadcast(left: Operand, right: Operand, axis: int) -> tuple[Operand, Operand]:
    """Let one with one channel act on every channel: the inputs of `left`, or `axis` of `right`."""
    if left.shape == (1, 1):
        return _repeated(left, right.shape[axis]), right
    return left, _repeated(right, left.shape[1]) if right.shape == (1, 1) else right


def _is_pure_delay(operand: Operand) -> bool:
    if not operand.is_dynamic or operand.lft.core.states or not operand.lft.known_blocks:
        return False
    return all(block.known or isinstance(block, ParametricBlock) for block in operand.lft.delta)


def _over_common_leads(operands: Sequence[Operand]) -> tuple[list[LFT], tuple[float, ...]]:
    """Return the operands' bodies once all have the leads of the one that has the most."""
    check_proper(*operands)
    operands = rated(operands)
    leads = max((operand.leads for operand in operands), key=len)
    bodies, dt = [], any(operand.grounds.dt for operand in operands)
    for operand in operands:
        body = operand.lft
        if operand.leads != leads:
            filtered = algebra.series(body, low_pass(leads, operand.shape[1], dt))
            body = proper(Operand(filtered, "", operand.leads)).lft
        bodies.append(body)
    return bodies, leads


# Responses that are known at some frequencies only


def _are_samples(operands: Sequence[Operand]) -> bool:
    """Say whether the connection is one of plain matrices, at one set of frequencies or none."""
    systems = [operand.lft for operand in operands if operand.is_dynamic]
    if len(systems) == len(operands) or any(system.blocks for system in systems):
        return False
    is_sampled = any(operand.body.omega is not None for operand in operands)
    return is_sampled or not any(system.has_timebase for system in systems)


def _at_samples(operands: Sequence[Operand], operation: Callable[..., Array]) -> Matrices:
    grounds = reduce(Grounds.joined, (operand.grounds for operand in operands))
    sampled = [
        (operand, operand.body.omega / _period_gained(operand, grounds))
        for operand in operands
        if operand.body.omega is not None
    ]
    omega = sampled[0][1] if sampled else None
    for operand, own in sampled[1:]:
        if own.shape != sampled[0][1].shape or not np.allclose(
            own, sampled[0][1], SAME_FREQUENCY, 0
        ):
            raise ValueError(
                f"{sampled[0][0].text} and {operand.text} were measured at different frequencies. "
                "Use common ones, or declare the `error` of each."
            )
    w = np.ones(1) if omega is None else to_axis(omega, grounds.dt)
    stacks = [_responses(operand, w) for operand in operands]
    return Matrices(operation(*stacks), omega=omega, grounds=grounds)


def _period_gained(operand: Operand, joined: Grounds) -> float:
    """Return what turns its frequencies, if they are per sample, into those of `joined`."""
    return float(joined.dt or 1) if operand.grounds.dt is True else 1.0


def _responses(operand: Operand, w: Array) -> Array:
    if operand.body.stack is not None:
        return np.broadcast_to(operand.body.stack, (len(w), *operand.shape))
    pole = operand.lft.curve.boundary_frequency
    if pole is not None and np.isin(pole, w):
        raise ValueError(
            f"{operand.text} has a pole at one of the measured frequencies. Leave it out."
        )
    responses = band(operand.body, np.abs(w)).center
    responses = np.where((w < 0)[:, None, None], responses.conj(), responses)
    points = unit_circle(w) if operand.grounds.dt else 1j * w
    return responses * np.prod(points[:, None] + np.array(operand.leads), axis=1)[:, None, None]


def _closed(forward: Array, backward: Array) -> Array:
    try:
        return np.linalg.solve(np.eye(forward.shape[1]) - forward @ backward, forward)
    except np.linalg.LinAlgError:
        raise IllPosedError(
            "The loop has a pole at one of the frequencies. Leave it out."
        ) from None


def _inverses(stack: Array) -> Array:
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The divisor is singular at one of the frequencies. Leave it out."
        ) from None


def _bracketed(text: str) -> str:
    """Put a divisor in brackets, if it has a product or a quotient outside of any."""
    depths = np.cumsum([(letter == "(") - (letter == ")") for letter in text])
    is_open = any(letter in "*/" and not depth for letter, depth in zip(text, depths, strict=True))
    return f"({text})" if is_open else text
