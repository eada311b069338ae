"""`srg_plot`, which draws systems as well as regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from control import ControlPlot
from numpy.typing import ArrayLike

from ..compute import srg
from ..operators import Operator
from ..plotting.regions import as_overlays, kinds_for, plot_regions
from ..regions import SRG
from ..sources.coercion import is_nested_matrix
from .loci import overlays_of

# This is how `SRG.plot` draws a system's curve, though neither it nor `plotting` knows of systems.
as_overlays.register(object, overlays_of)


def srg_plot(
    regions: Any,
    *,
    kind: Literal["soft", "hard"] | Sequence[str | None] | None = None,
    ax: Any = None,
    label: str | Sequence[str | None] | None = None,
    color: Any = None,
    alpha: float | Sequence[float] | None = None,
    linestyle: Any = None,
    fill: bool | Sequence[bool] = True,
    legend: bool = True,
    title: str | None = None,
    mathtext: bool = False,
    window: ArrayLike | None = None,
    overlay: Any = None,
    annuli: bool | int = False,
    view: Literal["plane", "klein"] = "plane",
) -> ControlPlot:
    """Draw regions with translucent fills, so that overlaps and nested ones all show.

    `kind`, `label`, `color`, `alpha`, `linestyle` and `fill` take one value for all regions, or a
    list with one for each.

    Parameters
    ----------
    regions : SRG, Operator, Source or system, or a list of them
        A source or a system stands for its SRG.
    kind : {"soft", "hard"}, optional
        Which SRG of a source or a system to draw. By default the soft one.
    ax : matplotlib.axes.Axes or control.ControlPlot, optional
        Where to draw, by default on a new figure. What the axes show stays, and so do their legend
        entries, their axis labels and any limits that were set.
    label : str, optional
        The legend entry, by default the region's kind and name. An empty label gives none.
    color : color, optional
        By default the first of matplotlib's cycle that is not in use.
    alpha : float, optional
        The opacity of the fill, by default 0.35.
    linestyle : str or tuple, optional
        The style of the outline.
    fill : bool
        False draws the outline alone.
    legend : bool
        Whether to draw a legend. ``ax.legend()`` works either way.
    title : str, optional
        The title of the axes.
    mathtext : bool
        Whether ``$...$`` in `label` and `title` is mathematics. Names of systems and of signals
        always stay plain text.
    window : (xmin, ymin, xmax, ymax), optional
        The part of the plane to show. By default all bounded regions, the finite features of
        unbounded ones and, for a loop, the critical point -1.
    overlay : Source or system, or a list of them, optional
        Also draw the Nyquist curve of each or, with several channels, its eigenvalue loci.
    annuli : bool or int
        Also draw three, or this many, of the annuli that built the first region.
    view : {"plane", "klein"}
        The complex plane, or the Beltrami-Klein disc, where the SRG of a linear operator is convex
        and infinity is an ordinary point.

    Returns
    -------
    control.ControlPlot
        Its `lines` hold a list of artists for each region.

    See Also
    --------
    SRG.plot, FeedbackMargin.plot

    Examples
    --------
    >>> G = sk.examples.lowpass()
    >>> plot = sk.srg_plot([G, G], kind=["hard", "soft"], overlay=G)
    >>> [text.get_text() for text in plot.legend.get_texts()]
    ['hard SRG of low-pass filter', 'soft SRG of low-pass filter', 'Nyquist curve']
    """
    is_many = isinstance(regions, list | tuple) and not is_nested_matrix(regions)
    items = list(regions) if is_many else [regions]
    if not items:
        raise ValueError("There is nothing to plot: pass at least one region.")
    kinds = kinds_for(kind, len(items))
    has_systems = not all(isinstance(item, SRG | Operator) for item in items)
    return plot_regions(
        [_as_region(item, each or "soft") for item, each in zip(items, kinds, strict=True)],
        kind=None if has_systems else kind,
        ax=ax,
        label=label,
        color=color,
        alpha=alpha,
        linestyle=linestyle,
        fill=fill,
        legend=legend,
        title=title,
        mathtext=mathtext,
        window=window,
        overlay=overlay,
        annuli=annuli,
        view=view,
    )


def _as_region(item: Any, kind: Any) -> SRG:
    if isinstance(item, SRG):
        return item
    region: SRG = item.srg() if isinstance(item, Operator) else srg(item, kind)
    return region
