"""The picture of SRGs across frequency."""

from collections.abc import Sequence
from typing import Any

from control import ControlPlot
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from ..._common import Array
from ...plotting import as_control_plot, axes_for, set_title
from ...plotting.frame import default_window, show
from ...plotting.shapes import draw_region
from ...regions import SRG

_LOG_SPAN = 20  # frequencies that span a larger ratio get a logarithmic scale
_ALPHA = 0.15  # many regions overlap


def frequency_plot(
    omega: Array, regions: Sequence[SRG], unit: str, ax: Any, title: str | None
) -> ControlPlot:
    """Draw each region in the colour of its frequency."""
    ax = axes_for(ax)
    low, high = omega.min(), omega.max()
    norm = LogNorm if 0 < _LOG_SPAN * low < high else Normalize
    scale = ScalarMappable(norm(low, high), "viridis")
    show(ax, default_window(regions))
    groups = [
        draw_region(ax, region, color, alpha=_ALPHA)
        for region, color in zip(regions, scale.to_rgba(omega), strict=True)
    ]
    set_title(ax, title)
    ax.figure.colorbar(scale, ax=ax, label=f"Frequency ({unit})")
    return as_control_plot(groups, ax)
