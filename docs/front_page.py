"""Draw srg.png, the picture of the README's example: `python docs/front_page.py`."""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import srgkit as sk

plt.rc("font", size=9)
figure = plt.figure(figsize=(10, 3.5), layout="constrained")
axes = figure.subplot_mosaic([["y", "srg", "map"], ["u", "srg", "map"]], height_ratios=[3, 1])

time, power, temperature = sk.examples.step_log().values()
log = sk.NoisyTrajectoryData(power, temperature, time=time).detrend()
log.plot(ax=[axes["y"], axes["u"]])
axes["y"].get_legend().remove()
axes["y"].set(title="A step test", ylabel="Temperature (°C)", xticklabels=[])
axes["y"].legend(axes["y"].lines[1:], ["left out"], loc="center", bbox_to_anchor=(0.42, 0.35))
axes["u"].set(xlabel="Time (s)", ylabel="Power (%)")

labels = ["from the log", "true plant"]
sk.srg_plot([log, sk.examples.heater()], ax=axes["srg"], label=labels, title="Its SRG")

z = control.tf([1, 0], [1], log.dt)
grid = np.linspace(0.2, 6.4, 32), np.linspace(0.01, 0.34, 34)
chart = sk.tuning_map(log, lambda kp, ki: kp + ki / (z - 1), *grid)
chart.plot(ax=axes["map"], title="The certified PI controllers")
axes["map"].plot(1.0, 0.07, "w*", markersize=10)
figure.savefig(Path(__file__).with_name("srg.png"), dpi=130)
