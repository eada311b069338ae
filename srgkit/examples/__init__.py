"""The three systems of Nauta and Pates, a laboratory log, and trajectories of any discrete model.

``python -m srgkit.examples`` prints the paper's gains and writes its two result figures.
"""

from .figures import filters_figure, unstable_mimo_figure
from .laboratory import heater, heater_log, step_log
from .systems import highpass, lowpass, simulate, unstable_mimo

__all__ = [
    "filters_figure",
    "heater",
    "heater_log",
    "highpass",
    "lowpass",
    "simulate",
    "step_log",
    "unstable_mimo",
    "unstable_mimo_figure",
]
