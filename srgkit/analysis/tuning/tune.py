"""The PID that rejects a load best, among those whose peaks are guaranteed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from control import ControlPlot

from ..._common import Array, Summarised, real_number, rounded_up
from ...dynamics import LFT, algebra
from ...dynamics.families.members import center_of
from ...plotting import inline_html
from ...sources.composition import Composite
from ...sources.operands import Operand, improper_error, operand_of
from ...sources.parts.pid import PID
from ..closed_loop import complementary_sensitivity, linear_side, obstacle_clause
from ..margins.loop_margins import LoopMargins, loop_margins
from ..margins.peaks import bounded_peaks, peaks_of
from ..responses.step_response import step_response
from ..stability.verdict import wrapped
from ..views.step_plot import side_by_side
from .design import Design, Settings

_NAMES = ("sensitivity", "complementary", "noise_gain")
_RELAXATIONS = (1, 1.6, 3, 8, 40)  # of the room that the limits leave, until the grid has a start
_UNLIMITED = 100  # times the plant's fastest corner: only the samples' end puts a crossover there
_AIM, _CLOSE = 0.9997, 0.998  # shares of a limit: where a peak is aimed, and from where it will do
_NEARLY = 1.02  # times its limit: from there the polish finds its own way back
_WORTH_IT = 0.995  # of the IAE of a PI, which a derivative must beat
_ROUNDS = 8  # of certifying and aiming anew. Two usually do.
_RETREAT = 0.9  # of the limits' room, after a loop that could not be certified
_UNSTABLE_PEAK = 1e3  # on the samples, from which some member is as good as unstable
_DIGITS = 4  # of each setting, so that the controller as printed is the one that is certified


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Summarised):
    """The result of `tune`.

    Attributes
    ----------
    controller : PID
        In the plant's timebase, with settings of four digits.
    margins : LoopMargins
        Those of that very controller, for every plant of the set.
    iae : float
        The integrated absolute error after a unit step of the load, for the centre of the set.
    noise_gain : float
        A bound on the peak of ``C S``, the gain from sensor noise to the controller's output.

    Examples
    --------
    >>> tuned = sk.tune(control.tf(2, [10, 1]) * sk.delay(2), "PI")
    >>> round(tuned.controller.kp, 1), round(tuned.iae, 1), tuned.margins.sensitivity <= 1.4
    (0.8, 8.4, True)
    """

    controller: PID
    margins: LoopMargins
    iae: float
    noise_gain: float
    _plant: Operand

    def summary(self) -> str:
        """Return the controller, how well it does, and its margins.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.tune(control.tf(1, [1, 3, 3, 1])).summary())
        PI controller
          parallel form: kp = 0.6..., ki = 0.32...
        ...
        """
        figures = (
            f"integrated absolute error after a unit load step: {self.iae:.4g}",
            f"gain from sensor noise to its output: at most {rounded_up(self.noise_gain)}",
        )
        lines = (wrapped(line, "  ", "    ") for line in figures)
        return "\n".join([self.controller.summary(), *lines, self.margins.summary()])

    def plot(self, *, ax: Any = None, label: str | None = None) -> ControlPlot:
        """Draw the responses to a step of the setpoint and to one of the load.

        Parameters
        ----------
        ax : 2x2 matplotlib Axes, or a control.ControlPlot that has them, optional
            By default a new figure. Pass an earlier plot to draw over it.
        label : str, optional
            For the legend.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant = control.tf(1, [1, 3, 3, 1])
        >>> plot = sk.tune(plant, "PI").plot(label="PI")
        >>> plot = sk.tune(plant, "PID").plot(ax=plot, label="PID")
        """
        plant = Composite(self._plant)
        steps = (step_response(plant, self.controller, at=at) for at in ("setpoint", "load"))
        return side_by_side(
            [lambda axes, step=step: step.plot(ax=axes, label=label) for step in steps], ax
        )

    def __repr__(self) -> str:
        return f"<Tuning: {self.controller!r}, sensitivity {rounded_up(self.margins.sensitivity)}>"

    def _repr_html_(self) -> str:
        def draw(figure: Any) -> None:
            self.plot(ax=figure.subplots(2, 2, sharex="col", height_ratios=[2, 1]))

        return inline_html(draw, self.summary(), (7, 3.6))


def tune(
    plant: Any,
    kind: Literal["PI", "PID"] = "PI",
    *,
    sensitivity: float = 1.4,
    complementary: float | None = None,
    noise_gain: float | None = None,
) -> Tuning:
    """Return the controller with the least integrated absolute error after a step of the load.

    The limits are guaranteed for every plant that a record or the tolerances allow. A record's
    confidence covers all controllers at once, so the search costs none of it.

    Parameters
    ----------
    plant : source, python-control or SciPy system
        Linear, with one channel. It may integrate, be unstable, or have a negative gain.
    kind : {"PI", "PID"}
        The derivative has a filter of ``td / 10``. It is left out if it would not help.
    sensitivity : float
        The limit on the peak of S. 1.4 is robust, and 2 aggressive.
    complementary : float, optional
        The limit on the peak of T, which also curbs the overshoot.
    noise_gain : float, optional
        The limit on the peak of ``C S``: the most that sensor noise is magnified at the
        controller's output.

    Returns
    -------
    Tuning

    Raises
    ------
    ValueError
        If no controller keeps the limits, or if nothing limits the gain. It says what would help.

    See Also
    --------
    PID, step_response, report

    Examples
    --------
    >>> time, power, temperature = sk.examples.step_log().values()
    >>> log = sk.NoisyTrajectoryData(power, temperature, time=time).detrend()
    >>> tuned = sk.tune(log, "PID", sensitivity=1.6)
    >>> tuned.controller.dt, tuned.margins.sensitivity <= 1.6
    (1.0, True)
    """
    if kind not in ("PI", "PID"):
        raise ValueError(f"kind must be 'PI' or 'PID', not {kind!r}.")
    limits = _checked_limits(sensitivity, complementary, noise_gain)
    operand = _checked_plant(plant)
    design = Design(operand.lft, limits[2])
    if design.blocks_constants:
        raise ValueError(
            "The plant has a zero at 0, which would cancel the integral action: no constant input "
            "moves its output. Control the integral of that output, by tuning for plant / s."
        )
    settings, excess = _best(design, kind, _AIM * limits)
    if excess > 1 / _AIM:
        raise ValueError(_refusal(operand, design, kind, settings, limits))
    if not design.dt and design.crossover(settings) > _UNLIMITED * design.fastest:
        remedy = "Pass noise_gain, the most by which it may magnify sensor noise, or add"
        raise ValueError(
            f"Nothing limits the gain of a {kind} on this plant, as it has too little lag and no "
            f"dead time. {'Add' if noise_gain else remedy} the lag or the dead time that the real "
            "plant has."
        )
    controller, peaks = _certified(operand, design, settings, limits)
    if controller is None:
        raise ValueError(_refusal(operand, design, kind, settings, limits, peaks))
    gains = Settings(*np.array([abs(controller.kp), controller.ti, controller.td]))
    margins = loop_margins(Composite(operand), controller)
    noise = peaks[2] if noise_gain else _noise_gain(operand, controller)
    return Tuning(controller, margins, design.error(gains), noise, operand)


def _checked_limits(*given: float | None) -> Array:
    limits = []
    for name, limit, least in zip(_NAMES, given, (1, 1, 0), strict=True):
        is_none = (limit is None or limit == np.inf) and name != "sensitivity"
        limits.append(np.inf if is_none else real_number(limit, name))
        if _AIM**_ROUNDS * limits[-1] <= least:
            raise ValueError(
                f"{name} must be above {least}, not {limit:g}. It is a ratio and not in "
                "decibels, and no loop with integral action has less."
            )
    return np.array(limits)


def _checked_plant(plant: Any) -> Operand:
    operand = linear_side(plant, "tune")
    if operand.leads:
        raise improper_error(operand.text, operand.grounds.dt)
    if operand.shape != (1, 1):
        raise ValueError(
            f"tune takes one loop, and this plant is {'x'.join(map(str, operand.shape))}. Close "
            "the other loops first, and tune what is left: for the first of two, with C2 in the "
            "second, sk.tune(control.feedback(plant, sk.block([[0, 0], [0, C2]]))[0, 0]). Start "
            "with plant[1, 1] for C2, take turns, and check the pair with sk.loop_margins."
        )
    if obstacle := obstacle_clause("plant", operand.grounds.obstacle):
        raise ValueError(f"No controller can be certified: {obstacle}.")
    if not operand.lft.is_bounded:
        cause = operand.grounds.width_cause
        raise ValueError(
            f"No controller can be certified, as the data put no bound on the plant. {cause}"
        )
    return operand


def _best(design: Design, kind: str, limits: Array) -> tuple[Any, float]:
    """Return the best settings on the samples, and by what factor they exceed the limits.

    If none keeps the limits, they are those that come nearest, or None if none is stable.
    """
    settings, excess = _best_of_form(design, False, limits)
    if kind == "PI":
        return settings, excess
    # A derivative multiplies the gain at high frequencies, however short its time. So none may win.
    other, other_excess = _best_of_form(design, True, limits)
    if max(excess, other_excess) > 1 / _AIM:
        is_better = other_excess < excess
    else:
        is_better = design.error(other) < _WORTH_IT * design.error(settings)
    return (other, other_excess) if is_better else (settings, excess)


def _best_of_form(design: Design, has_derivative: bool, limits: Array) -> tuple[Any, float]:
    for relaxation in _RELAXATIONS:
        if starts := design.starts(has_derivative, _scaled(limits, relaxation)):
            break
    else:
        return None, np.inf
    starts = [
        design.polished(start, limits, for_peaks=True)
        if design.excess(start, limits) > _NEARLY
        else start
        for start in starts
    ]
    found = [
        design.polished(start, limits) for start in starts if design.excess(start, limits) < _NEARLY
    ]
    feasible = [each for each in found if design.excess(each, limits) <= 1 / _AIM]
    best = (
        min(feasible, key=design.error)
        if feasible
        else min(starts + found, key=lambda each: design.excess(each, limits))
    )
    return best, design.excess(best, limits)


def _scaled(limits: Array, factor: Array | float) -> Array:
    """Return limits that leave this multiple of the room."""
    floors = np.array([1, 1, 0])
    return floors + factor * (limits - floors)


def _certified(
    plant: Operand, design: Design, settings: Settings, limits: Array
) -> tuple[PID | None, Array]:
    """Aim the samples' peaks so that the guaranteed ones end just within the limits."""
    aims, best, peaks = _AIM * limits, None, np.full(3, np.inf)
    for attempt in range(1, _ROUNDS + 1):
        controller = _rounded(design, settings)
        proved = _proved_peaks(plant, controller, limits[2] < np.inf)
        sampled = design.peaks(settings).max(axis=1)
        if (proved <= limits).all():
            is_bound = (sampled > _CLOSE * aims) & (proved < _CLOSE * limits)
            if best is not None or not is_bound.any():
                return controller, proved
            best, peaks = controller, proved
        elif best is None:
            peaks = proved
        if np.isinf(proved[0]):
            aims = _scaled(np.minimum(aims, np.where(np.isinf(aims), np.inf, sampled)), _RETREAT)
        else:
            shares = np.divide(sampled, proved, out=np.ones(3), where=np.isfinite(limits))
            aims = _AIM**attempt * limits * shares
        if design.excess(start := settings, aims) > _NEARLY:
            start = design.polished(settings, aims, for_peaks=True)
        settings = design.polished(start, aims)
    return best, peaks


def _rounded(design: Design, settings: Settings) -> PID:
    kp, ti, td = (float(f"{value:.{_DIGITS}g}") for value in settings)
    return PID(design.sign * kp, ti=ti, td=td, dt=design.dt or 0)


def _proved_peaks(plant: Operand, controller: PID, with_noise: bool) -> Array:
    dynamics, failure = complementary_sensitivity(plant, operand_of(controller))
    if dynamics is None or failure:
        return np.full(3, np.inf)
    noise = _noise_gain(plant, controller) if with_noise else 0
    return np.array([*peaks_of(dynamics.lft)[:2], noise])


def _noise_gain(plant: Operand, controller: PID) -> float:
    loop: LFT = algebra.feedback(operand_of(controller).lft, plant.lft)
    return bounded_peaks(loop, [0])[0][0] if loop.stays_finite else np.inf


def _refusal(
    plant: Operand,
    design: Design,
    kind: str,
    settings: Settings | None,
    limits: Array,
    peaks: Array | None = None,
) -> str:
    """Say how near the best controller came, and whether the plant or its uncertainty is why."""
    if peaks is None:
        peaks = np.full(3, np.inf) if settings is None else design.peaks(settings).max(axis=1)
    reached = "none was found that is stable"
    if settings is not None:
        reached = "none could be certified stable"
    if peaks[0] < _UNSTABLE_PEAK:
        each = [
            f"{name} = {rounded_up(peak)}"
            for name, peak, limit in zip(_NAMES, peaks, limits, strict=True)
            if limit < np.inf
        ]
        reached = f"the least that was reached is {' with '.join(each)}"
    remedy = "Raise the limits" + ", or try 'PID'" * (kind == "PI")
    center = center_of(plant.lft)
    if not plant.lft.blocks or _best(Design(center, limits[2]), kind, _AIM * limits)[1] > 1 / _AIM:
        cause = (
            f"The plant itself is the cause, as with an unstable pole or two integrators. {remedy}."
        )
    elif any(block.is_declared for block in plant.lft.delta):
        cause = (
            "The uncertainty is the cause, as the nominal plant has one. Narrow the ranges. "
            f"{remedy}."
        )
    else:
        advice = plant.grounds.width_cause
        cause = f"The data are the cause, as the centre of their set has one. {advice}"
    return f"No {kind} keeps the limits: {reached}. {cause}"
