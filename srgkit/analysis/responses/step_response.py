"""What a loop does after a step of the setpoint or of a load."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from control import ControlPlot
from numpy.typing import ArrayLike

from ..._common import Array, Summarised, finite_array, frozen, real_number, warn
from ...batch import is_batch
from ...dynamics import LFT, algebra, with_grounds
from ...dynamics.families.members import member
from ...grounds import Grounds, time_unit, to_axis
from ...plotting import inline_html
from ...regions import SRG
from ...sources.connections import fitted_for_loop
from ...sources.operands import Operand, improper_error, low_pass, operand_of, proper, rated
from ..stability.verdict import wrapped
from ..views.step_plot import Trace, step_plot
from .figures import Figures, figures_of
from .steps import (
    GROWTH,
    MANY_STEPS,
    at_times,
    ball_widths,
    bandwidth,
    is_measured,
    some_members,
    steps_of,
)

_FIRST_HORIZON, _ROUND_TRIPS = 25, 4  # in radians at the bandwidth, and in dead times
_MAX_SAMPLES = 10**7  # of a sampled loop, which take about a minute
_SHOWN, _POINTS = 1.5, 601  # the default times: so many, up to this multiple of the settling time
_SHARP_FILTER = 1e4  # times the bandwidth, which stands for an ideal derivative
_ABOUT_BANDWIDTH = np.geomspace(1 / 64, 1, 4)  # where the models of a record are told apart
_NEAR_NYQUIST = 3.0  # rad/sample
_ON_TIME = 1e-9  # of a period
_BANDS = {
    "proved": "band: proved to hold the output of every plant of the set",
    "sampled": "band: sampled from the set, so a plant of it may leave the band",
}


@dataclass(frozen=True, eq=False, repr=False)
class StepResponse(Summarised):
    """The result of `step_response`. All signals are measured from rest.

    Attributes
    ----------
    time : array
    output, input : arrays
        The plant's output and the controller's, for the centre of a set of plants. With several
        channels they have a row for each.
    low, high : arrays
        A band about `output`, for the other plants of a set. Without any, both equal it.
    band : {"", "proved", "sampled"}
        What that band is.
    fits : array
        Stacked along its first axis, the outputs with the process models that lie furthest out
        among those that a record allows. They prove nothing, but show what to expect. It is empty
        for any other plant.
    overshoot : float
        In per cent of the final value. After a load, or if the output returns to 0, it is the
        swing to the other side of that, in per cent of the largest deviation.
    settling_time : float
        From which the output stays within 2 % of its final value, or in those two cases within 2 %
        of its largest deviation. Like the overshoot, it is infinite if the output does not settle,
        and NaN if the simulation ends before that can be told.
    peak_input : float
        The largest size of `input`. The last three do not depend on `time`.

    Examples
    --------
    >>> print(sk.step_response(control.tf(1, [1, 1, 0]), 1).summary())
    Response to a setpoint step of 1
      overshoot: 16.3 %
      settling time: 8.08 time units
      peak input: 1
      final output: 1
    """

    time: Array
    output: Array
    input: Array
    low: Array
    high: Array
    band: str
    fits: Array
    overshoot: float
    settling_time: float
    peak_input: float
    _at: str
    _size: float
    _channel: int
    _figures: Figures
    _grounds: Grounds
    _label: str

    def summary(self) -> str:
        """Return the figures of the response, and what its band is.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.step_response(control.tf(1, [1, 1]), sk.PID(1, 1), at="load").summary())
        Response to a load step of 1
          largest deviation: 0.368
        ...
        """
        figures, unit = self._figures, time_unit(self._grounds.dt)
        lines = [
            f"overshoot: {self.overshoot:.3g} %"
            if figures.deviation is None
            else f"largest deviation: {figures.deviation:.3g}",
            f"settling time: {self.settling_time:.3g} {unit}",
            f"peak input: {self.peak_input:.3g}",
            f"final output: {figures.final:.3g}",
        ]
        if figures.fate:
            lines = [f"settling time: {figures.fate}"]
        if self.band:
            lines.append(_BANDS[self.band])
            if len(self.fits) and np.isfinite(self.settling_time):
                spread = np.abs(self.fits - self.output).max()
                lines.append(f"models that fit: a sample of them deviates by up to {spread:.2g}")
            lines += [f"guarantee: {each}" for each in self._grounds.claims]
        where = f" in channel {self._channel}" * (self.output.ndim > 1)
        title = f"Response to a {self._at} step of {self._size:g}{where}"
        return "\n".join([title, *(wrapped(line, "  ", "    ") for line in lines)])

    def plot(
        self, *, ax: Any = None, label: str | None = None, title: str | None = None
    ) -> ControlPlot:
        """Draw the output with its band, and the input below it.

        Parameters
        ----------
        ax : two matplotlib Axes, or a control.ControlPlot that has two, optional
            By default a new figure. Pass an earlier plot to draw over it.
        label : str, optional
            For the legend.
        title : str, optional

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant = control.tf(2, [10, 1]) * sk.delay(2)
        >>> plot = sk.step_response(plant, sk.PID(1, ti=10)).plot(label="gentle")
        >>> plot = sk.step_response(plant, sk.PID(2, ti=8)).plot(ax=plot, label="brisk")
        """
        output, low, high, input_ = np.atleast_2d(self.output, self.low, self.high, self.input)
        trace = Trace(self.time, output, low, high, input_, self.fits.reshape(-1, *output.shape))
        if title is None:
            title = f"{self._at.capitalize()} step of {self._size:g}"
        goal = self._size * (self._at == "setpoint")
        return step_plot(trace, goal, self.band, self._grounds.dt, ax, label, title)

    def __repr__(self) -> str:
        figures = f"overshoot {self.overshoot:.3g} %, settling time {self.settling_time:.3g}"
        return f"<StepResponse: {figures}>"

    def _repr_html_(self) -> str:
        return inline_html(self._draw, self.summary(), (4.8, 3.8))

    def _draw(self, figure: Any) -> None:
        self.plot(ax=_panels(figure))


class StepResponses(Summarised, list[StepResponse]):
    """The responses under several controllers."""

    def summary(self) -> str:
        return "\n".join(f"{each._label}: {each.summary()}" for each in self)

    def plot(self, *, ax: Any = None, title: str | None = None) -> ControlPlot:
        """Draw all responses over each other, each under the name of its controller."""
        for each in self:
            ax = each.plot(ax=ax, label=each._label, title=title)
        return ax

    def _repr_html_(self) -> str:
        return inline_html(lambda figure: self.plot(ax=_panels(figure)), self.summary(), (5.4, 4.2))


def step_response(
    plant: Any,
    controller: Any,
    time: ArrayLike | None = None,
    at: Literal["setpoint", "load"] = "setpoint",
    *,
    size: float = 1.0,
    channel: int = 0,
) -> Any:
    """Simulate the loop ``y = P(load + C(setpoint - y))`` from rest, with exact dead times.

    Parameters
    ----------
    plant : source, python-control or SciPy system
        A record, a measured response or a plant with tolerances gets a band.
    controller : source, system or number, or a list or a dict of them
        It may be nonlinear, as `PID.limited` is. The keys of a dict are labels.
    time : 1-D array or float, optional
        The times of the result, or the last of them. By default they outlast the response.
    at : {"setpoint", "load"}
        Where the step enters. A load adds to the plant's input.
    size : float
        That of the step, which matters with a saturation.
    channel : int
        The one that steps, if there are several.

    Returns
    -------
    StepResponse
        Or a list of them for several controllers, whose `plot` draws them over each other.

    See Also
    --------
    tune, report

    Examples
    --------
    >>> plant, pid = control.tf(2, [10, 1]) * sk.delay(2), sk.PID(1.25, ti=10)
    >>> sk.step_response(plant, pid)
    <StepResponse: overshoot 4.05 %, settling time 12.1>
    >>> round(sk.step_response(plant, pid.limited(-1, 1), size=1.5).peak_input, 6)
    1.0
    """
    if at not in ("setpoint", "load"):
        raise ValueError(f"at must be 'setpoint' or 'load', not {at!r}.")
    if not (size := real_number(size, "size")):
        raise ValueError("size must not be 0.")
    is_many = isinstance(controller, Mapping) or is_batch(controller)
    named = _named(controller if is_many else [controller])
    if any(isinstance(side, SRG) for side in (plant, *named.values())):
        raise TypeError("A region has no response in time. Pass systems, and sk.saturation.")
    forward = operand_of(plant)
    runs = [_Run(forward, operand_of(each), at, size, channel) for each in named.values()]
    times = _times(time, runs)
    found = StepResponses(run.response(times, str(k)) for run, k in zip(runs, named, strict=True))
    return found if is_many else found[0]


class _Run:
    """One loop, with its centre simulated until it has settled."""

    def __init__(
        self, plant: Operand, controller: Operand, at: str, size: float, channel: int
    ) -> None:
        plant, controller = fitted_for_loop(plant, controller)
        self.at, self.size, self.channel, self.outputs = at, size, channel, plant.shape[0]
        count = plant.shape[at == "load"]
        if isinstance(channel, bool | float) or channel not in range(count):
            raise ValueError(f"channel must be one of 0 to {count - 1}, not {channel!r}.")
        if plant.leads:
            raise improper_error(plant.text)
        self.has_impulse = bool(controller.leads) and at == "setpoint" and controller.is_linear
        self.plant, self.controller = plant.lft, _filtered(plant, controller).lft
        self.loop = _closed(self.plant, self.controller, at)
        self.step = size * np.eye(count)[channel]
        self.center, self.speed = member(self.loop, {}, {}), bandwidth(self.loop)
        self.watched = min(channel, self.outputs - 1)

        dead_time = sum(each.memory for each in self.loop.delta) * (self.dt or 1)
        self.first_horizon = _FIRST_HORIZON / self.speed + _ROUND_TRIPS * dead_time
        self.figures = figures_of(
            self.center, self.step, self.first_horizon, self.speed, self.outputs, self.watched, at
        )

    @property
    def dt(self) -> Any:
        return self.loop.grounds.dt

    def response(self, time: Array, label: str) -> StepResponse:
        signals, p = self._at(self.center, time), self.outputs
        output, fits = signals[:p], self._fits(time)
        low, high, kind = self._band(time, [output, *fits])
        if (is_lost := ~np.isfinite(np.vstack([signals, low, high])).all(axis=0)).any():
            warn(
                "The response or its band overflows, or swings for too long to be followed, from "
                f"the time {time[is_lost.argmax()]:.4g} on. Shorten the time."
            )
        arrays = (output, signals[p:], low, high)
        y_out, u_out, low, high = (frozen(each[0] if len(each) == 1 else each) for each in arrays)
        return StepResponse(
            time=time,
            output=y_out,
            input=u_out,
            low=low,
            high=high,
            band=kind,
            fits=frozen(fits[:, 0] if p == 1 else fits),
            overshoot=self.figures.overshoot,
            settling_time=self.figures.settling_time,
            peak_input=np.inf if self.has_impulse else self.figures.peak_input,
            _at=self.at,
            _size=self.size,
            _channel=self.channel,
            _figures=self.figures,
            _grounds=self.loop.grounds,
            _label=label,
        )

    def _at(self, loop: LFT, time: Array) -> Array:
        """Return all signals of one member at these times, as rows. NaN where they are lost."""
        end = time[-1] or 1 / self.speed
        first = end if self.dt else min(end, GROWTH * self.first_horizon)
        for run in steps_of(loop, self.step, first, self.speed, MANY_STEPS):
            if run[0][-1] >= end:
                break
        if self.dt:
            return run[1][np.floor(time / self.dt + _ON_TIME).astype(int)].T
        return at_times(time, *run).T

    def _fits(self, time: Array) -> Array:
        """Return the outputs with the models of a record that lie furthest out."""
        outermost, p = self.plant.outermost, self.outputs
        omega = np.minimum(self.speed * _ABOUT_BANDWIDTH, _NEAR_NYQUIST / (self.dt or 1))
        models = outermost(to_axis(omega, self.dt)) if outermost else []
        loops = (
            _closed(with_grounds(each, self.plant.grounds), self.controller, self.at)
            for each in models
        )
        return np.reshape([self._at(loop, time)[:p] for loop in loops], (-1, p, len(time)))

    def _band(self, time: Array, outputs: list[Array]) -> tuple[Array, Array, str]:
        """Return a band that holds these outputs too, and its kind."""
        loop, p = self.loop, self.outputs
        if not algebra.opened(loop).blocks:
            return outputs[0], outputs[0], ""
        has_balls = any(block.is_ball for block in loop.delta)
        by_integral = has_balls and loop.is_linear and loop.is_robustly_stable
        edges = list(outputs)
        for each in some_members(loop, self.speed, with_balls=not by_integral):
            y, width = self._at(member(each, {}, {}), time)[:p], np.zeros(1)
            if by_integral:
                seen = algebra.scaled(np.eye(p, loop.shape[0]), each, self.step[:, None])
                width = ball_widths(seen, time)
            edges += [y - width, y + width]
        is_exact = self.dt and not (loop.parameters or is_measured(loop))
        is_proved = by_integral and is_exact and not loop.grounds.obstacle
        return np.min(edges, axis=0), np.max(edges, axis=0), "proved" if is_proved else "sampled"


def _closed(plant: LFT, controller: LFT, at: str) -> LFT:
    """Return the loop from the step to the plant's outputs and then the controller's."""
    (p, m), eye = plant.shape, np.eye(sum(plant.shape))
    loop = np.block([[np.zeros((m, p)), np.eye(m)], [-np.eye(p), np.zeros((p, m))]])
    into = eye[:, :m] if at == "load" else eye[:, m:]
    return algebra.connect([plant, controller], into=into, out_of=eye, loop=loop)


def _filtered(plant: Operand, controller: Operand) -> Operand:
    """Give an ideal derivative a filter that is too fast to show."""
    if not controller.leads:
        return controller
    [controller] = rated([controller])
    rate = _SHARP_FILTER * max(*controller.leads, *plant.lft.curve.corners)
    count, eye = len(controller.leads), np.eye(controller.shape[1])
    lags = algebra.scaled(rate**count * eye, low_pass((rate,) * count, len(eye), 0), eye)
    return proper(controller._replace(body=algebra.series(controller.lft, lags)))


def _named(controllers: Any) -> dict[Any, Any]:
    if not isinstance(controllers, Mapping):
        controllers = list(controllers)
        names = [repr(each) if repr(each).startswith("PID(") else "" for each in controllers]
        is_clear = all(names) and len(set(names)) == len(names)
        controllers = {
            names[k] if is_clear else f"controller {k}": each for k, each in enumerate(controllers)
        }
    if not controllers:
        raise ValueError("There is no controller. Pass at least one.")
    return dict(controllers)


def _times(time: ArrayLike | None, runs: list[_Run]) -> Array:
    if time is None:
        settled = [run.figures.settling_time for run in runs if not run.figures.fate]
        time = _SHOWN * max(settled, default=0) or min(run.figures.shown for run in runs)
    time = finite_array(time, "time")
    if (dt := runs[0].dt) and time.max(initial=0) > _MAX_SAMPLES * dt:
        raise ValueError(f"time spans over {_MAX_SAMPLES:,} samples of dt={dt:g}. Shorten it.")
    if time.ndim == 0 and time > 0:
        if dt:
            return frozen(dt * np.arange(np.floor(time / dt + _ON_TIME) + 1))
        return frozen(np.linspace(0, time, _POINTS))
    if time.ndim != 1 or not len(time) or time[0] < 0 or (np.diff(time) <= 0).any():
        raise ValueError("time must be a positive end, or an array of times that rise from 0 on.")
    return time


def _panels(figure: Any) -> Any:
    return figure.subplots(2, sharex=True, height_ratios=[2, 1])
