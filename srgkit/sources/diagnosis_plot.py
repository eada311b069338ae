"""The picture of a diagnosis."""

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.ticker import MaxNLocator

from ..plotting.artists import PLAIN, as_control_plot
from .base import frequency_unit
from .diagnosis import Diagnosis


def diagnosis_plot(report: Diagnosis, title: str | None) -> ControlPlot:
    figure, axes = plt.subplot_mosaic("abc;ddd", figsize=(9, 5.5), layout="constrained")
    groups = []
    for key, values, name in (
        ("a", report.residual, "RMS residual"),
        ("b", report.bic, "BIC above its least"),
        ("c", np.maximum(report.whiteness, 1e-12), "Whiteness p-value"),
    ):
        groups.append(axes[key].plot(report.lags, values, "o-", markersize=3))
        axes[key].axvline(report.lag, color="C1", linewidth=1, label="lag in use")
        axes[key].set(xlabel="Lag", title=name)
        axes[key].xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes["a"].legend(frameon=False)
    axes["b"].set_yscale("symlog", linthresh=10)
    axes["b"].set_ylim(bottom=-1)
    axes["c"].axhspan(3e-13, 1e-3, color="C3", alpha=0.1, linewidth=0, label="not white")
    axes["c"].set(yscale="log", ylim=(3e-13, 3))
    axes["c"].legend(frameon=False, loc="center right")

    ax, (angle, gain, spread) = axes["d"], report._uncertainty
    shown = angle >= 1e-4
    omega = angle[shown] / report._dt
    groups.append(ax.loglog(omega, gain[shown], label="gain of the best fit"))
    if spread.any():
        groups[-1] += ax.loglog(omega, spread[shown], color="C1", label="its uncertainty")
    for index, (low, high) in enumerate(report.weak_bands):
        label = None if index else "the data say little"
        ax.axvspan(max(low, omega[0]), high, color="C3", alpha=0.1, linewidth=0, label=label)
    unit = frequency_unit(report._dt)
    ax.set(xlabel=f"Frequency ({unit})", xlim=omega[[0, -1]], ylabel="Gain")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(0, 1.15), ncols=3)
    if title is not None:
        figure.suptitle(str(title), **PLAIN)
    return as_control_plot(groups, list(axes.values()))
