"""Curves that explain a region: a Nyquist curve, and the annuli that built it."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._common import Array, positive_integer
from ..regions import SRG, focus_of
from .axes import Window, free_color
from .shapes import draw_curve, project, span_of, window_of
from .text import set_label

#: Takes points of the plane to where the picture shows them.
Projection = Callable[[Array], Array]

_STEPS_ACROSS = 400  # a curve in steps this short beside the window looks smooth
_DASHES = ("--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_DOTS = (".", "+", "x", "1")


class Overlay(NamedTuple):
    """The eigenvalues of a response across frequency."""

    name: str | None
    #: Given a projection, a window and a step, returns one row of eigenvalues for each frequency.
    #: A row of NaN breaks the curve.
    loci: Callable[[Projection, Window, float], Array]


@singledispatch
def as_overlays(value: Any) -> list[Overlay]:
    """Return the curves that `value` stands for. `analysis` registers how systems give theirs."""
    raise TypeError(f"A {type(value).__name__} cannot be drawn as an overlay.")


def draw_overlays(ax: Axes, overlays: list[Overlay], view: str) -> None:
    window = window_of(ax)
    step = span_of(window) / _STEPS_ACROSS
    for index, overlay in enumerate(overlays):
        loci = project(overlay.loci(partial(project, view=view), window, step), view)
        points = loci[np.isfinite(loci)]
        if loci.shape[1] == 1 and len(np.unique(points)) > 2:
            label, dashes = "Nyquist curve", _DASHES[index % len(_DASHES)]
            line = draw_curve(ax, loci, linewidth=0.9, linestyle=dashes)
        else:  # the branches come in no order, so they are dotted rather than joined
            label, marker = "eigenvalues", _DOTS[index % len(_DOTS)]
            dots = points[np.unique(np.round(points / step / 4), return_index=True)[1]]
            size = 6 if len(dots) < 20 else 2 if marker == "." else 3
            line = draw_curve(ax, dots, linestyle="", marker=marker, markersize=size)
        if len(overlays) > 1:
            label += f" of {overlay.name}" if overlay.name else f" {index + 1}"
        set_label(line, label)


def annulus_circles(region: SRG, count: int) -> list[tuple[float, list[Array]]]:
    """Return the centres and circles of a few annuli, spread across the region."""
    if region.annuli is None:
        raise ValueError("This region has no annuli: only one that an oracle built does.")
    rows = region.annuli[(region.annuli[:, 1] > 0) | np.isfinite(region.annuli[:, 2])]
    if len(rows) > positive_integer(count, "annuli"):
        center, radius = focus_of(region)
        whole = (rows[:, 1] > 0) & np.isfinite(rows[:, 2]) & (abs(rows[:, 0] - center) < 3 * radius)
        rows = rows[whole] if whole.sum() >= count else rows
        wanted = center + radius * np.linspace(-1.5, 1.5, count + 2)[1:-1]
        rows = rows[np.unique(np.abs(rows[:, :1] - wanted).argmin(axis=0))]
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    return [
        (alpha, [alpha + gain * turn for gain in gains if 0 < gain < np.inf])
        for alpha, *gains in rows.tolist()
    ]


def draw_annuli(ax: Axes, annuli: list[tuple[float, list[Array]]], view: str) -> None:
    alphas = [alpha for alpha, _ in annuli]
    digits = next(n for n in range(3, 18) if len({f"{a:.{n}g}" for a in alphas}) == len(alphas))
    for alpha, circles in annuli:
        style: dict[str, Any] = {"color": free_color(ax), "linewidth": 0.9}
        outline = np.concatenate([[], *(np.append(circle, np.nan) for circle in circles)])
        set_label(draw_curve(ax, outline, view, **style), f"annulus about {alpha:.{digits}g}")
        draw_curve(ax, alpha, view, marker="+", **style)
