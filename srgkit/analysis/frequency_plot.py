"""The picture of SRGs across frequency."""

from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from ..plotting.artists import as_control_plot, draw_axes, draw_geometry, frame_axes, new_axes
from ..plotting.canvas import default_window
from .frequency_wise import FrequencySRGs


def frequency_plot(sweep: FrequencySRGs, ax: Axes | None, title: str | None) -> ControlPlot:
    ax = ax or new_axes()
    low, high = sweep.omega.min(), sweep.omega.max()
    scale = ScalarMappable((LogNorm if 0 < 20 * low < high else Normalize)(low, high), "viridis")
    window = default_window(sweep.regions)
    span = max(window[2] - window[0], window[3] - window[1])
    groups = []
    for region, color in zip(sweep.regions, scale.to_rgba(sweep.omega), strict=True):
        groups.append(draw_geometry(ax, region.geometry, color, span))
    for patch in ax.patches:
        patch.set_alpha(0.35)
    draw_axes(ax)
    frame_axes(ax, window, ("Re", "Im"), title)
    ax.figure.colorbar(scale, ax=ax, label=f"Frequency ({sweep._unit})")
    return as_control_plot(groups, ax)
