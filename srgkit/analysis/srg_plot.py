"""`srg_plot`, which draws regions and systems, with their Nyquist curves or eigenvalue loci."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from control import ControlPlot
from numpy.typing import ArrayLike

from .._common import Array
from ..compute import srg
from ..dynamics import Dynamics, band
from ..dynamics.statespace.realization import frequencies_between, survey_frequencies, to_half_plane
from ..operators import Operator
from ..plotting import Window
from ..plotting.regions import Overlay, Projection, as_overlays, kinds_for, plot_regions
from ..regions import SRG
from ..sources import as_source, description_of
from ..sources.coercion import is_nested_matrix

_ROUNDS = 14  # of halving, which resolve a damping of 1e-4
_MAX_POINTS = 20_000  # a dead time circles for ever
_NEAR = 2  # in windows: further out, the curve is not refined
_BROKEN = 20  # in steps: what stays longer is a jump through infinity, or was not resolved
_OFF_THE_POLES = np.array([1e-3, 0.5, 0.999])  # fractions of the way between surveyed frequencies
_WIDE_SWEEP = np.geomspace(1e-9, 1e9, 73)  # for what the poles do not tell, such as a dead time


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


def _overlays_of(systems: Any) -> list[Overlay]:
    """Return the curve of a source or a system, or of each in a list."""
    if isinstance(systems, bool):
        raise TypeError("overlay is the system whose curve to draw, as in overlay=G.")
    is_many = isinstance(systems, list | tuple) and not is_nested_matrix(systems)
    overlays = []
    for source in map(as_source, systems if is_many else [systems]):
        dynamics = description_of(source)
        outputs, inputs = dynamics.shape
        if outputs != inputs:
            raise ValueError(
                f"An overlay shows eigenvalues, and a system with {inputs} inputs and {outputs} "
                "outputs has none. Select a square part of it."
            )
        overlays.append(Overlay(source._label, partial(_eigenvalue_loci, dynamics)))
    return overlays


def _eigenvalue_loci(dynamics: Dynamics, project: Projection, window: Window, step: float) -> Array:
    """Return the response's eigenvalues, a row for each frequency, and then their mirror image."""
    if dynamics.stack is not None:
        loci = np.linalg.eigvals(dynamics.stack)
    else:
        loci = _refined_loci(dynamics, project, window, step)
    return np.vstack([loci, np.full((1, loci.shape[1]), np.nan), loci[::-1].conj()])


def _refined_loci(dynamics: Dynamics, project: Projection, window: Window, step: float) -> Array:
    middle = complex(window[0] + window[2], window[1] + window[3]) / 2
    reach = _NEAR * max(window[2] - window[0], window[3] - window[1])
    w = _first_frequencies(dynamics)
    loci = _eigenvalues(dynamics, w)
    for _ in range(_ROUNDS):
        shown = project(loci)
        is_near = np.abs(shown - middle).min(axis=1) < reach
        long = np.flatnonzero((_steps(shown, middle, reach) > step) & (is_near[1:] | is_near[:-1]))
        long = long[: (_MAX_POINTS - len(w)) // 3]  # the lowest frequencies first
        if not len(long):
            break
        new = frequencies_between(w[long], w[long + 1], 0.5)
        w = np.insert(w, long + 1, new)
        loci = np.insert(loci, long + 1, _eigenvalues(dynamics, new), axis=0)
    jumps = np.flatnonzero(_steps(project(loci), middle, reach) > _BROKEN * step)
    return np.insert(loci, jumps + 1, np.nan, axis=0)


def _steps(loci: Array, middle: complex, reach: float) -> Array:
    """Return how far the eigenvalues move from each row to the next.

    One that is out of sight counts only if all are, so that it hides nothing of the others.
    """
    moves = np.abs(loci[1:, :, None] - loci[:-1, None]).min(axis=2)
    is_far = np.abs(loci[1:] - middle) >= reach
    return np.where(is_far & ~is_far.all(axis=1, keepdims=True), 0, moves).max(axis=1)


def _first_frequencies(dynamics: Dynamics) -> Array:
    lft = dynamics.lft
    model = lft.curve.core
    poles = to_half_plane(np.linalg.eigvals(model.A).astype(complex), model.discrete)
    w = survey_frequencies(poles[(np.abs(poles) > 1e-12) & (np.abs(poles) < 1e12)])
    w = np.union1d(w, _WIDE_SWEEP) if lft.known_blocks else w
    return frequencies_between(w[:-1, None], w[1:, None], _OFF_THE_POLES).ravel()


def _eigenvalues(dynamics: Dynamics, w: Array) -> Array:
    responses = band(dynamics, w).center
    is_finite = np.isfinite(responses).all(axis=(1, 2))
    values = np.full(responses.shape[:2], np.nan, complex)
    values[is_finite] = np.linalg.eigvals(responses[is_finite])
    return values


# This is how `SRG.plot` draws a system's curve, though neither it nor `plotting` knows of systems.
as_overlays.register(object, _overlays_of)
