"""The picture of a tuning map."""

from typing import Any

import matplotlib
import numpy as np
from control import ControlPlot
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch

from ..._common import Array
from ...plotting import PLAIN, as_control_plot, axes_for, set_title, space_ticks

#: The sensitivity peaks at which the shade changes. Most designs aim for 1.2 to 2.
_LEVELS = (1, 1.2, 1.4, 1.6, 1.8, 2, 3, 5)
_NOT_CERTIFIED = "0.88"


def tuning_plot(
    x: Array, y: Array, sensitivity: Array, labels: tuple[str, str], ax: Any, title: str | None
) -> ControlPlot:
    """Draw one cell for each controller. Nothing is proved between them, so nothing is smoothed."""
    ax = axes_for(ax)
    (x, rows), (y, columns) = (np.unique(axis, return_index=True) for axis in (x, y))
    peaks = np.ma.masked_invalid(sensitivity[np.ix_(rows, columns)].T)
    colors = matplotlib.colormaps["viridis_r"].with_extremes(bad=_NOT_CERTIFIED)
    shades = BoundaryNorm(_LEVELS, colors.N, extend="max")
    mesh = ax.pcolormesh(_edges(x), _edges(y), peaks, cmap=colors, norm=shades, rasterized=True)
    ax.set_xscale("log" if _is_geometric(x) else "linear")
    ax.set_yscale("log" if _is_geometric(y) else "linear")
    ax.set_xlabel(labels[0], **PLAIN)
    ax.set_ylabel(labels[1], **PLAIN)
    space_ticks(ax)
    set_title(ax, title)
    ax.figure.colorbar(mesh, ax=ax, label="Sensitivity peak, at most", format="%g")
    legend = None
    if not np.isfinite(sensitivity).all():
        swatch = Patch(facecolor=_NOT_CERTIFIED, edgecolor="0.5", label="not certified")
        # Above the axes it covers no controller, and a title keeps the left.
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        legend = ax.legend(handles=[swatch], frameon=False, fontsize="small", **place)
        if title is not None:
            ax.set_title(ax.get_title(), pad=2.2 * legend.get_texts()[0].get_fontsize(), **PLAIN)
    return as_control_plot([[mesh]], ax, legend)


def _is_geometric(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() / ratios.min() < steps.max() / steps.min())


def _edges(values: Array) -> Array:
    if _is_geometric(values):
        return np.exp(_midpoints(np.log(values)))
    return _midpoints(values)


def _midpoints(values: Array) -> Array:
    steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) or 1.0])
    return np.append(values - np.append(steps[0], steps) / 2, values[-1] + steps[-1] / 2)
