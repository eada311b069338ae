"""How finely a signal was logged."""

import numpy as np

from ..._common import Array

_MOST_DIGITS = 12  # more cannot be told from the round-off of a double


def resolution(signal: Array) -> float:
    """Return the RMS step of the grid on which the samples lie: a converter's, or a file's."""
    levels = np.unique(signal)
    if len(levels) < 2:
        return 0.0
    return max(float(np.diff(levels).min()), _step_of_digits(levels[levels != 0]))


def _step_of_digits(values: Array) -> float:
    """Return the step of numbers that were kept to a few significant digits."""
    values = values[:: len(values) // 1000 + 1]
    decades = 10.0 ** np.floor(np.log10(np.abs(values)))
    for digits in range(_MOST_DIGITS):
        scaled = values / decades * 10.0**digits
        if np.abs(scaled - scaled.round()).max() < 1e-3:
            return float(np.sqrt(np.mean(decades**2))) / 10**digits
    is_single = np.abs(values).max() < 1e38 and (values.astype(np.float32) == values).all()
    return float(np.finfo(np.float32).eps * np.abs(values).mean()) * bool(is_single)
