"""Several plots of regions in one figure."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..regions import SRG
from .frame import default_window
from .regions import plot_regions
from .shapes import ALPHA

_INNERMOST_ALPHA = 0.8  # or the fills beneath it would muddy its colour


def side_by_side(panels: dict[str, list[SRG]], labels: list[str], colors: list[str]) -> Figure:
    """Draw a panel of nested regions for each title, all on one window, above one legend."""
    figure, axes = plt.subplots(1, len(panels), figsize=(9, 4.8), layout="constrained")
    window = default_window([region for regions in panels.values() for region in regions])
    alphas = [_INNERMOST_ALPHA] + [ALPHA] * (len(labels) - 1)
    for ax, (title, regions) in zip(axes, panels.items(), strict=True):
        plot_regions(
            regions,
            ax=ax,
            label=labels,
            color=colors,
            alpha=alphas,
            title=title,
            window=window,
            legend=False,
        )
    handles, texts = axes[0].get_legend_handles_labels()
    figure.legend(handles, texts, loc="outside lower center", ncols=len(texts), frameon=False)
    return figure
