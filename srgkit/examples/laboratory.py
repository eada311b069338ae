"""A laboratory rig, and a log of it with the flaws that real logs have."""

import control
import numpy as np

from .._common import Array, positive_integer, real_number
from ..sources import DTSystem
from .systems import response

_PERIOD = 1.0  # seconds
_GAIN, _LAGS, _DEAD_SAMPLES = 0.8, (20.0, 4.0), 5
_POWER, _SWING, _HOLD = 40.0, 10.0, 10  # per cent, per cent and samples
_AMBIENT = 21.0  # degrees Celsius
_SENSOR_DIGITS = 2


def heater() -> DTSystem:
    """Return the plant behind `heater_log`, from power in % to temperature in °C.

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
    samples = positive_integer(samples, "samples")
    noise_sigma = real_number(noise_sigma, "noise_sigma", least=0)
    rng, plant = np.random.default_rng(seed), heater()
    swing = rng.choice([-_SWING, _SWING], samples // _HOLD + 1).repeat(_HOLD)[:samples]
    rise = response(plant.A, plant.B, plant.C, plant.D, swing[None])[0]
    temperature = _AMBIENT + _GAIN * _POWER + rise + noise_sigma * rng.standard_normal(samples)
    return {
        "Time (s)": _PERIOD * np.arange(samples),
        "Power (%)": _POWER + swing,
        "Temperature (C)": temperature.round(_SENSOR_DIGITS),
    }
