"""PID controllers, with the sampling rule and the anti-windup of Åström and Hägglund (2006)."""

from __future__ import annotations

from typing import Any

import control
import numpy as np

from ..._common import Summarised, real_number
from ...grounds import Timebase
from ..base import Source, sampling_period
from ..composition import Composite, closed, product
from ..operands import Sampleable, operand_of
from .nonlinear import saturation

#: The derivative's time constant over that of its filter, by default.
FILTER_RATIO = 10
_DIGITS = 8  # of a coefficient: what single precision holds
_LEAST_TRACKING = 0.5  # in periods, up to which the tracking loop itself is not stable


class PID(Sampleable, Summarised, control.TransferFunction):
    """The controller ``kp + ki / s + kd s / (tf s + 1)``, which acts on the error.

    It is a `control.TransferFunction`. Printed, it shows the parallel and the standard form, and if
    it is sampled, the code that its margins hold for.

    Parameters
    ----------
    kp, ki, kd : float
        The gains of the parallel form.
    ti, td : float, optional
        The times of the standard form, instead of `ki` = ``kp / ti`` and `kd` = ``kp * td``.
    tf : float, optional
        The time constant of the derivative's filter. By default ``td / 10``, and 0 for none.
    dt : float or True
        The sampling period. With 0 it is in continuous time, and is sampled when srgkit connects it
        to a record or to a sampled model. With True, its times count samples.

    Attributes
    ----------
    kp, ki, kd, ti, td, tf : float
        `ti` is infinite without integral action.

    Notes
    -----
    Sampled, the integral is a forward difference and the derivative a backward one, whose filter
    neither rings nor turns unstable, however much faster than the period it is.

    See Also
    --------
    tune, loop_margins, step_response

    Examples
    --------
    >>> print(sk.PID(2, ti=10, td=1, dt=0.5))
    PID controller, sampled at dt = 0.5
      parallel form: kp = 2, ki = 0.2, kd = 2, tf = 0.1
      standard form: kp = 2, ti = 10, td = 1, tf = 0.1
      at each sample, from i = d = e_old = 0:
        e = setpoint - measurement
        d = 0.16666667 * d + 3.3333333 * (e - e_old)
        u = 2 * e + i + d
        i = i + 0.1 * e
        e_old = e
    """

    def __init__(
        self,
        kp: float,
        ki: float = 0,
        kd: float = 0,
        *,
        ti: float | None = None,
        td: float | None = None,
        tf: float | None = None,
        dt: float | bool = 0,
    ) -> None:
        self._gains = kp, ki, kd, tf = _checked_gains(kp, ki, kd, ti, td, tf)
        dt = 0 if dt is not None and dt == 0 else sampling_period(dt, "For continuous time, use 0.")
        super().__init__(*_polynomials(self._gains, dt), dt=dt)

    @property
    def kp(self) -> float:
        """The proportional gain."""
        return self._gains[0]

    @property
    def ki(self) -> float:
        """The integral gain."""
        return self._gains[1]

    @property
    def kd(self) -> float:
        """The derivative gain."""
        return self._gains[2]

    @property
    def tf(self) -> float:
        """The time constant of the derivative's filter."""
        return self._gains[3]

    @property
    def ti(self) -> float:
        """The integral time, ``kp / ki``."""
        return self.kp / self.ki if self.ki else np.inf

    @property
    def td(self) -> float:
        """The derivative time, ``kd / kp``."""
        return self.kd / self.kp if self.kp else np.inf if self.kd else 0.0

    def sample(self, Ts: float | bool, *args: Any, **options: Any) -> control.TransferFunction:
        """Return the PID with these gains, at a sampling period.

        Parameters
        ----------
        Ts : float or True
        *args, **options
            With a `method`, as `control.c2d` passes one, the result is python-control's own.

        Returns
        -------
        PID

        Examples
        --------
        >>> sk.PID(2, ti=10).sample(0.5)
        PID(2, ti=10, dt=0.5)
        """
        if args or options:
            return super().sample(Ts, *args, **options)
        return PID(self.kp, self.ki, self.kd, tf=self.tf, dt=sampling_period(Ts, ""))

    def limited(self, low: float, high: float, tracking: float | None = None) -> Source:
        """Return the controller with a saturation of its output, and with back-calculation.

        Parameters
        ----------
        low, high : float
            The limits, measured from the output at rest, so that they hold 0. A certificate holds
            for any limits, and a simulation uses these.
        tracking : float, optional
            The time constant with which the integral follows the limited output. By default `ti`,
            or ``sqrt(ti * td)`` with a derivative, and at least a period.

        Returns
        -------
        Source
            It is nonlinear, and prints as a PID does.

        Examples
        --------
        >>> plant = control.tf(2, [10, 1]) * sk.delay(2)
        >>> sk.feedback_margin(plant, sk.PID(1, ti=10).limited(-40, 60)).certified
        True
        """
        limit = saturation((low, high))
        if not self.ki:
            return LimitedPID(product(limit, self), self, (float(low), float(high)), tracking)
        period = float(self.dt)
        if tracking is None and not self.kp:
            raise ValueError("Without kp there is no ti to go by. Give tracking, a time constant.")
        default = max(abs(self.ti * (self.td or self.ti)) ** 0.5, period)
        time = default if tracking is None else real_number(tracking, "tracking")
        if time <= _LEAST_TRACKING * period:
            raise ValueError(
                f"tracking must be above {_LEAST_TRACKING * period:g}, or the integral cannot "
                f"settle while the output is limited. It is a time constant, such as {default:.3g}."
            )
        # With x = s, or (z - 1) / dt, the command is (x C e + u / time) / (x + 1 / time).
        top, bottom = _polynomials(self._gains, self.dt, integrator=1 / time)
        lag = control.tf(1 / time, np.polyadd(_rate(self.dt), 1 / time), self.dt)
        whole = product(closed(limit, lag, 1), control.tf(top, bottom, self.dt))
        return LimitedPID(whole, self, (float(low), float(high)), tracking, time)

    def summary(self) -> str:
        """Return both forms, and for a sampled controller its code.

        Returns
        -------
        str

        Examples
        --------
        >>> print(sk.PID(2, ti=10).summary())
        PI controller
          parallel form: kp = 2, ki = 0.2
          standard form: kp = 2, ti = 10
        """
        return _summary(self, None, np.inf)

    def __repr__(self) -> str:
        is_standard = bool(self.kp and self.ti > 0 and self.td >= 0)
        values = {"ti": self.ti, "td": self.td} if is_standard else {"ki": self.ki, "kd": self.kd}
        if self.kd and not np.isclose(self.tf, self.td / FILTER_RATIO, atol=0):
            values["tf"] = self.tf
        shown = "".join(
            f", {name}={value:.{_DIGITS}g}"
            for name, value in values.items()
            if 0 < abs(value) < np.inf or name == "tf"
        )
        period = f", dt={self.dt}" if self.dt else ""
        return f"PID({self.kp:.{_DIGITS}g}{shown}{period})"

    def _repr_html_(self) -> None:
        """Show the summary, and not python-control's quotient of polynomials."""

    _repr_markdown_ = _repr_latex_ = _repr_html_

    @property
    def _text(self) -> str:
        return (
            "P" * bool(self.kp or not (self.ki or self.kd))
            + "I" * bool(self.ki)
            + "D" * bool(self.kd)
        )


class LimitedPID(Sampleable, Summarised, Composite):
    """The result of `PID.limited`."""

    pid: PID
    limits: tuple[float, float]
    #: As given, and as it is in use.
    _given_tracking: float | None
    tracking: float

    def __init__(
        self,
        whole: Source,
        pid: PID,
        limits: tuple[float, float],
        given: float | None,
        tracking: float = np.inf,
    ) -> None:
        operand = operand_of(whole)._replace(text=self._text, is_number=False)
        fields = {"pid": pid, "limits": limits, "_given_tracking": given, "tracking": tracking}
        vars(self).update(operand=operand, name=None, **fields)

    _text = "limited PID"

    def summary(self) -> str:
        return _summary(self.pid, self.limits, self.tracking)

    def __repr__(self) -> str:
        tracking = f", tracking={self.tracking:.4g}" * (self.tracking < np.inf)
        return f"{self.pid!r}.limited({self.limits[0]:g}, {self.limits[1]:g}{tracking})"

    def sample(self, dt: Any) -> Source:
        """Return the same controller at a sampling period."""
        return self.pid.sample(dt).limited(*self.limits, self._given_tracking)


def _checked_gains(
    kp: Any, ki: Any, kd: Any, ti: Any, td: Any, tf: Any
) -> tuple[float, float, float, float]:
    if any(isinstance(value, Source) for value in (kp, ki, kd, ti, td, tf)):
        raise TypeError("A PID takes numbers. With a parameter, write it out, as kp + ki / s.")
    kp, ki, kd = real_number(kp, "kp"), real_number(ki, "ki"), real_number(kd, "kd")
    for gain, time, names in ((ki, ti, "ki or ti"), (kd, td, "kd or td")):
        if time is not None and (gain or not kp):
            raise ValueError(f"Give {names}, and not both. The time needs a kp other than 0.")
    if ti is not None and ti != np.inf:
        if real_number(ti, "ti") <= 0:
            raise ValueError(f"ti must be positive, not {ti:g}. For no integral action, omit it.")
        ki = kp / float(ti)
    if td is not None:
        kd = kp * real_number(td, "td", least=0)
    if tf is None and kd and not kp:
        raise ValueError("Without kp there is no td to go by. Give tf, the filter's time constant.")
    default = abs(kd / kp) / FILTER_RATIO if kp else 0.0
    return kp, ki, kd, default if tf is None else real_number(tf, "tf", least=0)


def _rate(dt: Timebase) -> Any:
    """Return s, or the forward difference that stands for it, as a polynomial."""
    return np.array([1, -1]) / dt if dt else np.array([1.0, 0])


def _polynomials(gains: tuple[float, ...], dt: Timebase, integrator: float = 0) -> tuple[Any, Any]:
    """Return the numerator and the denominator, with the integrator's pole moved to that rate."""
    (kp, ki, kd, tf), rate = gains, _rate(dt)
    top, bottom = np.array([kp]), np.ones(1)
    if kd:
        bottom = np.polyadd(tf * rate, [1, 0] if dt else [1])
        top = np.polyadd(kp * bottom, kd * rate)
    if ki:
        top = np.polyadd(np.convolve(top, rate), ki * bottom)
        bottom = np.convolve(bottom, np.polyadd(rate, integrator))
    leading = np.trim_zeros(bottom, "f")[0]
    return top / leading, bottom / leading


def _summary(pid: PID, limits: tuple[float, float] | None, tracking: float) -> str:
    def form(**values: float) -> str:
        used = [True, pid.ki, pid.kd, pid.kd]
        pairs = zip(values.items(), used, strict=True)
        return ", ".join(f"{name} = {value:.4g}" for (name, value), is_used in pairs if is_used)

    lines = [f"{pid._text} controller"]
    if pid.dt:
        lines[0] += ", with times in samples" if pid.dt is True else f", sampled at dt = {pid.dt:g}"
    lines.append(f"  parallel form: {form(kp=pid.kp, ki=pid.ki, kd=pid.kd, tf=pid.tf)}")
    if pid.kp:
        lines.append(f"  standard form: {form(kp=pid.kp, ti=pid.ti, td=pid.td, tf=pid.tf)}")
    if limits:
        back = f", with back-calculation at tracking = {tracking:.4g}" if tracking < np.inf else ""
        lines.append(f"  output limited to {limits[0]:g} and {limits[1]:g}{back}")
    return "\n".join(lines + (_code(pid, limits, tracking) if pid.dt else []))


def _code(pid: PID, limits: tuple[float, float] | None, tracking: float) -> list[str]:
    """Return the difference equations, as lines that C and Python both accept."""
    dt, terms = float(pid.dt), ["e", *"i" * bool(pid.ki), *"d" * bool(pid.kd)]
    memory, slope = pid.tf / (pid.tf + dt), pid.kd / (pid.tf + dt)
    command, back = "v" if limits else "u", f" + {dt / tracking:.{_DIGITS}g} * (u - v)"
    lines = [
        "e = setpoint - measurement",
        pid.kd and f"d = {memory:.{_DIGITS}g} * d + {slope:.{_DIGITS}g} * (e - e_old)",
        f"{command} = {pid.kp:.{_DIGITS}g} * {' + '.join(terms)}",
        limits and f"u = min(max(v, {limits[0]:g}), {limits[1]:g})".replace("inf", "INFINITY"),
        pid.ki and f"i = i + {pid.ki * dt:.{_DIGITS}g} * e{back * bool(limits)}",
        pid.kd and "e_old = e",
    ]
    states = " = ".join([*terms[1:], *["e_old"] * bool(pid.kd)])
    start = f"  at each sample{states and f', from {states} = 0'}:"
    return [start, *(f"    {line}".replace("+ -", "- ") for line in lines if line)]
