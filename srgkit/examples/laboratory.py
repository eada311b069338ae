"""A laboratory rig, and logs of it with the flaws that real logs have."""

import control
import numpy as np

from .._common import Array, positive_integer, real_number
from ..sources import DTSystem
from .systems import response

_PERIOD = 1.0  # seconds
_GAIN, _LAGS, _DEAD_SAMPLES = 0.8, (20.0, 4.0), 5  # a small heater
_POWER, _SWING, _HOLD = 40.0, 10.0, 10  # per cent, per cent and samples
_AMBIENT = 21.0  # degrees Celsius
_SENSOR_DIGITS = 2  # after the point, as a logger writes them


def heater() -> DTSystem:
    """Return the plant behind the logs, from power in % to temperature in °C.

    It is ``0.8 exp(-5 s) / ((20 s + 1) (4 s + 1))``, sampled each second behind a hold.

    Returns
    -------
    DTSystem

    Examples
    --------
    >>> print(f"{control.dcgain(sk.examples.heater()):.1f}")
    0.8
    """
    s, z = control.tf("s"), control.tf([1, 0], [1], _PERIOD)
    lags = control.c2d(_GAIN / ((_LAGS[0] * s + 1) * (_LAGS[1] * s + 1)), _PERIOD)
    return DTSystem(lags / z**_DEAD_SAMPLES, name="heater")


def heater_log(
    samples: int = 1200, *, noise_sigma: float = 0.5, seed: int | np.random.Generator = 0
) -> dict[str, Array]:
    """Return a simulated log of `heater`, with dead time, offsets and a noisy sensor.

    The power switches at random between 30 and 50 %, at most every ten seconds. The rig starts
    warm, at 53 °C, and the temperature is logged to two decimals.

    Parameters
    ----------
    samples : int
        The number of rows, one for each second.
    noise_sigma : float
        The standard deviation of the sensor's white noise, in °C.
    seed : int or numpy.random.Generator

    Returns
    -------
    dict of arrays
        The columns ``Time (s)``, ``Power (%)`` and ``Temperature (C)``, for `pandas.DataFrame`.

    See Also
    --------
    simulate : For any model, with the noise in its difference equation.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame(sk.examples.heater_log())
    >>> data = sk.NoisyTrajectoryData.from_dataframe(log, "power", "temperature", time="time")
    >>> sk.srg(sk.examples.heater()) <= sk.srg(data.detrend())
    True
    """
    samples, rng = positive_integer(samples, "samples"), np.random.default_rng(seed)
    swing = rng.choice([-_SWING, _SWING], samples // _HOLD + 1).repeat(_HOLD)[:samples]
    return _logged(swing, noise_sigma, rng)


def step_log(*, noise_sigma: float = 0.2, seed: int | np.random.Generator = 0) -> dict[str, Array]:
    """Return a simulated step test of `heater`, as a logger would have kept it.

    The power goes from 40 to 55 % after 30 seconds, and back after 180. The log ends after five
    minutes. Five rows were lost, one reading is NaN, and for one the logger wrote 0.

    Parameters
    ----------
    noise_sigma : float
        The standard deviation of the sensor's white noise, in °C.
    seed : int or numpy.random.Generator

    Returns
    -------
    dict of arrays
        The columns ``Time (s)``, ``Power (%)`` and ``Temperature (C)``, for `pandas.DataFrame`.

    See Also
    --------
    heater_log : A long random experiment on the same plant.

    Examples
    --------
    >>> time, power, temperature = sk.examples.step_log().values()
    >>> log = sk.NoisyTrajectoryData(power, temperature, time=time)
    >>> print(f"{control.dcgain(log.best_fit()):.2f}")
    0.80
    """
    time = np.arange(300)
    log = _logged(15.0 * ((time >= 30) & (time < 180)), noise_sigma, np.random.default_rng(seed))
    log["Temperature (C)"][[75, 240]] = np.nan, 0
    return {name: np.delete(column, np.s_[120:125]) for name, column in log.items()}


def _logged(swing: Array, noise_sigma: float, rng: np.random.Generator) -> dict[str, Array]:
    noise = real_number(noise_sigma, "noise_sigma", least=0) * rng.standard_normal(len(swing))
    plant = heater()
    rise = response(plant.A, plant.B, plant.C, plant.D, swing[None])[0]
    return {
        "Time (s)": _PERIOD * np.arange(len(swing)),
        "Power (%)": _POWER + swing,
        "Temperature (C)": (_AMBIENT + _GAIN * _POWER + rise + noise).round(_SENSOR_DIGITS),
    }
