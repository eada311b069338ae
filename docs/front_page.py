"""Draw srg.png, the picture of the README's example: `python docs/front_page.py`."""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import srgkit as sk

plt.rc("font", size=9)
figure = plt.figure(figsize=(10, 3.5), layout="constrained")
axes = figure.subplot_mosaic([["y", "srg", "map"], ["u", "srg", "map"]], height_ratios=[3, 1])

time, power, temperature = sk.examples.heater_log().values()
axes["y"].plot(time, temperature, linewidth=0.6)
axes["y"].set(title="A noisy log", ylabel="Temperature (°C)", xticklabels=[], xlim=time[[0, -1]])
axes["u"].step(time, power, linewidth=0.6, color="0.3", where="post")
axes["u"].set(xlabel="Time (s)", ylabel="Power (%)", xlim=time[[0, -1]])

log = sk.NoisyTrajectoryData(power, temperature, dt=1).detrend()
labels = ["from the log", "true plant"]
sk.srg_plot([log, sk.examples.heater()], ax=axes["srg"], label=labels, title="Its SRG")

z = control.tf([1, 0], [1], log.dt)
grid = np.linspace(0.2, 6.4, 32), np.linspace(0.01, 0.34, 34)
chart = sk.tuning_map(log, lambda kp, ki: kp + ki / (z - 1), *grid)
chart.plot(ax=axes["map"], title="The certified PI controllers")
axes["map"].plot(1.0, 0.07, "w*", markersize=10)
figure.savefig(Path(__file__).with_name("srg.png"), dpi=130)
