"""The plot of one or more regions, with the curves that explain them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, singledispatch
from numbers import Real
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._common import Array, positive_integer
from ..regions.access import Region, focus_of, origin_of, title_of
from ..regions.outline import as_window
from .axes import Window, as_control_plot, axes_for, free_color, set_label, set_title
from .frame import KLEIN_WINDOW, default_window, loop_window, mark_infinity, show
from .legend import add_legend
from .shapes import (
    ALPHA,
    UNIT_CIRCLE,
    draw_curve,
    draw_region,
    patches_on,
    project,
    send_large_to_back,
    span_of,
    window_of,
)

_DEFAULT_ANNULI = 3  # show the idea, and leave the region visible
_NEARBY = 3  # radii: an annulus about a centre further out looks like a strip
_FEW_DOTS = 20  # are drawn large, since they form no curve

#: Takes points of the plane to where the picture shows them.
Projection = Callable[[Array], Array]

_STEPS_ACROSS = 400  # a curve in steps this short beside the window looks smooth
_DASHES = ("--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_DOTS = (".", "+", "x", "1")

_INNERMOST_ALPHA = 0.8  # or the fills beneath it would muddy its colour


def plot_regions(
    regions: Sequence[Region],
    subject: Window | None = None,
    /,
    *,
    ax: Any = None,
    label: Any = None,
    color: Any = None,
    alpha: Any = None,
    linestyle: Any = None,
    fill: Any = True,
    legend: bool = True,
    title: str | None = None,
    mathtext: bool = False,
    window: Any = None,
    overlay: Any = None,
    annuli: bool | int = False,
    view: str = "plane",
    kind: Any = None,
) -> ControlPlot:
    """Draw regions, by default with a window on `subject`.

    The options are those of `srg_plot`, but `kind` is what the regions must already be.
    """
    # Everything is checked first, so that a mistake leaves no half-drawn figure.
    if view not in ("plane", "klein"):
        raise ValueError(f"view must be 'plane' or 'klein', not {view!r}.")
    _check_kinds(regions, kinds_for(kind, len(regions)))
    labels = _one_each(label, len(regions), "label", _is_label, "text")
    styles = _styles(len(regions), color, alpha, linestyle, fill)
    overlays = [] if overlay is None else as_overlays(overlay)
    count = _DEFAULT_ANNULI if annuli is True else annuli
    rings = _annulus_circles(regions[0], count) if count else []
    if window is not None:
        bounds = as_window(window)
    elif view == "klein":
        bounds = KLEIN_WINDOW
    else:
        circles = [circle for _, pair in rings for circle in pair]
        bounds = subject or loop_window(regions, circles, bool(overlays))

    axes = axes_for(ax)
    show(axes, bounds, fixed=window is not None, view=view)
    groups = [
        _add_region(axes, region, text, mathtext, view=view, **style)
        for region, text, style in zip(regions, labels, styles, strict=True)
    ]
    send_large_to_back(axes)
    _draw_annuli(axes, rings, view)
    _draw_overlays(axes, overlays, view)
    set_title(axes, title, mathtext)
    return as_control_plot(groups, axes, add_legend(axes, outside=ax is None) if legend else None)


def side_by_side(
    panels: Mapping[str, Sequence[Region]], labels: list[str], colors: list[str]
) -> Figure:
    """Draw a panel of nested regions for each title, all on one window, above one legend."""
    figure, axes = plt.subplots(1, len(panels), figsize=(9, 4.8), layout="constrained")
    window = default_window([region for regions in panels.values() for region in regions])
    alphas = [_INNERMOST_ALPHA] + [ALPHA] * (len(labels) - 1)
    style: dict[str, Any] = {"label": labels, "color": colors, "alpha": alphas}
    for ax, (title, regions) in zip(axes, panels.items(), strict=True):
        plot_regions(regions, ax=ax, title=title, window=window, legend=False, **style)
    handles, texts = axes[0].get_legend_handles_labels()
    figure.legend(handles, texts, loc="outside lower center", ncols=len(texts), frameon=False)
    return figure


def _add_region(
    ax: Axes, region: Region, label: Any, mathtext: bool, color: Any = None, **style: Any
) -> list[Artist]:
    color = free_color(ax) if color is None else color
    artists = draw_region(ax, region, color, **style)
    if label is None:
        twins = sum(title_of(patch.region) == title_of(region) for patch in patches_on(ax))
        label = title_of(region) + f" ({twins})" * (twins > 1)
        label, mathtext = label + ("" if region.is_bounded else " (with ∞)"), False
    if label != "":
        set_label(artists[0], label, mathtext)
    if not region.is_bounded and style["view"] == "plane":
        mark_infinity(ax, color)
    return artists


# Options


def kinds_for(kind: Any, count: int) -> list[Any]:
    """Return "soft", "hard" or None for each of `count` regions."""
    return _one_each(kind, count, "kind", _is_kind, "'soft' or 'hard'")


def _styles(count: int, color: Any, alpha: Any, linestyle: Any, fill: Any) -> list[dict[str, Any]]:
    options: dict[str, tuple[Any, Callable[[Any], bool], str]] = {
        "color": (color, is_color_like, "a matplotlib colour"),
        "alpha": (alpha, _is_opacity, "a number from 0 to 1"),
        "linestyle": (linestyle, _is_linestyle, "a matplotlib line style, such as '--'"),
        "fill": (fill, lambda value: isinstance(value, bool | np.bool_), "True or False"),
    }
    columns = [
        _one_each(value, count, name, is_valid, wanted)
        for name, (value, is_valid, wanted) in options.items()
    ]
    return [
        {name: value for name, value in zip(options, row, strict=True) if value is not None}
        for row in zip(*columns, strict=True)
    ]


def _one_each(
    value: Any, count: int, name: str, is_valid: Callable[[Any], bool], wanted: str
) -> list[Any]:
    is_single = value is None or is_valid(value) or np.isscalar(value)
    values = [value] * count if is_single or not isinstance(value, Iterable) else list(value)
    if len(values) != count:
        raise ValueError(
            f"{name} has {len(values)} entries for {count} regions. Give one for each."
        )
    for each in values:
        if each is not None and not is_valid(each):
            raise ValueError(f"{name} must be {wanted}, not {each!r}.")
    return values


def _check_kinds(regions: Sequence[Region], kinds: list[Any]) -> None:
    for region, kind in zip(regions, kinds, strict=True):
        other = "soft" if kind == "hard" else "hard"
        if kind and f"{other} SRG" in origin_of(region).kind:
            raise ValueError(
                f"This is a {other} SRG already. For the {kind} one, pass the system itself: "
                f"sk.srg_plot(system, kind={kind!r})."
            )


def _is_kind(value: Any) -> bool:
    return isinstance(value, str) and value in ("soft", "hard")


def _is_opacity(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) <= 1


def _is_linestyle(value: Any) -> bool:
    try:
        Patch(linestyle=value)
    except (TypeError, ValueError):
        return False
    return True


def _is_label(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


# Overlays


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


def _draw_overlays(ax: Axes, overlays: list[Overlay], view: str) -> None:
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
            size = 6 if len(dots) < _FEW_DOTS else 2 if marker == "." else 3
            line = draw_curve(ax, dots, linestyle="", marker=marker, markersize=size)
        if len(overlays) > 1:
            label += f" of {overlay.name}" if overlay.name else f" {index + 1}"
        set_label(line, label)


def _annulus_circles(region: Region, count: int) -> list[tuple[float, list[Array]]]:
    """Return the centres and circles of a few annuli, spread across the region."""
    if region.annuli is None:
        raise ValueError("This region has no annuli: only one that an oracle built does.")
    rows = region.annuli[(region.annuli[:, 1] > 0) | np.isfinite(region.annuli[:, 2])]
    if len(rows) > positive_integer(count, "annuli"):
        center, radius = focus_of(region)
        is_near = abs(rows[:, 0] - center) < _NEARBY * radius
        whole = (rows[:, 1] > 0) & np.isfinite(rows[:, 2]) & is_near
        rows = rows[whole] if whole.sum() >= count else rows
        wanted = center + radius * np.linspace(-1.5, 1.5, count + 2)[1:-1]
        rows = rows[np.unique(np.abs(rows[:, :1] - wanted).argmin(axis=0))]
    return [
        (alpha, [alpha + gain * UNIT_CIRCLE for gain in gains if 0 < gain < np.inf])
        for alpha, *gains in rows.tolist()
    ]


def _draw_annuli(ax: Axes, annuli: list[tuple[float, list[Array]]], view: str) -> None:
    alphas = [alpha for alpha, _ in annuli]
    digits = next(n for n in range(3, 18) if len({f"{a:.{n}g}" for a in alphas}) == len(alphas))
    for alpha, circles in annuli:
        style: dict[str, Any] = {"color": free_color(ax), "linewidth": 0.9}
        outline = np.concatenate([[], *(np.append(circle, np.nan) for circle in circles)])
        set_label(draw_curve(ax, outline, view, **style), f"annulus about {alpha:.{digits}g}")
        draw_curve(ax, alpha, view, marker="+", **style)
