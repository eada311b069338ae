"""Draw the two pictures of the README: `python docs/front_page.py`."""

from pathlib import Path

import matplotlib.pyplot as plt

import srgkit as sk

plt.rc("font", size=9)
figure, axes = plt.subplots(
    2, 3, figsize=(10, 3.6), layout="constrained", sharex="col", height_ratios=[2, 1]
)
time, power, temperature = sk.examples.step_log().values()
log = sk.NoisyTrajectoryData(power, temperature, time=time).detrend()
log.plot(ax=axes[:, 0])
axes[0, 0].legend(axes[0, 0].lines[1:], ["left out"], loc="center", bbox_to_anchor=(0.42, 0.16))
sk.tune(log, "PID", sensitivity=1.6).plot(ax=axes[:, 1:])
for (top, bottom), title in zip(
    axes.T, ("The step test", "Tuned: a setpoint step of 1 °C", "A load step of 1 %"), strict=True
):
    top.set(title=title, ylabel="Temperature (°C)")
    bottom.set(xlabel="Time (s)", ylabel="Power (%)")
figure.savefig(Path(__file__).with_name("tuning.png"), dpi=130)

sk.examples.unstable_mimo_figure().savefig(Path(__file__).with_name("srg.png"), dpi=100)
