"""The plot of one or more regions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.patches import Patch

from ..regions import SRG, origin_of, title_of
from ..regions.export import as_window
from . import klein
from .axes import Window, as_control_plot, axes_for, free_color
from .frame import loop_window, mark_infinity, show
from .inline import inline_html
from .legend import add_legend
from .overlays import annulus_circles, as_overlays, draw_annuli, draw_overlays
from .shapes import ALPHA, draw_region, patches_on, send_large_to_back
from .text import set_label, set_title

_DEFAULT_ANNULI = 3


def plot_regions(
    regions: Sequence[SRG],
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
    rings = annulus_circles(regions[0], count) if count else []
    if window is not None:
        bounds = as_window(window)
    elif view == "klein":
        bounds = klein.WINDOW
    else:
        bounds = subject or loop_window(
            regions, [z for _, pair in rings for z in pair], bool(overlays)
        )

    axes = axes_for(ax)
    show(axes, bounds, fixed=window is not None, view=view)
    groups = [
        _add_region(axes, region, text, mathtext, view=view, **style)
        for region, text, style in zip(regions, labels, styles, strict=True)
    ]
    send_large_to_back(axes)
    draw_annuli(axes, rings, view)
    draw_overlays(axes, overlays, view)
    set_title(axes, title, mathtext)
    return as_control_plot(groups, axes, add_legend(axes, outside=ax is None) if legend else None)


def region_html(region: SRG) -> str:
    """Return a region's picture and summary, for a notebook."""
    return inline_html(
        lambda figure: plot_regions([region], ax=figure.subplots(), legend=False),
        region.summary(),
        size=(3, 2.6),
    )


def kinds_for(kind: Any, count: int) -> list[Any]:
    """Return "soft", "hard" or None for each of `count` regions."""
    wanted = "'soft' or 'hard'"
    return _one_each(kind, count, "kind", lambda k: _is_text(k) and k in ("soft", "hard"), wanted)


def _add_region(
    ax: Axes, region: SRG, label: Any, mathtext: bool, color: Any = None, **style: Any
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


def _styles(count: int, color: Any, alpha: Any, linestyle: Any, fill: Any) -> list[dict[str, Any]]:
    options: dict[str, tuple[Any, Callable[[Any], bool], str]] = {
        "color": (color, is_color_like, "a matplotlib colour"),
        "alpha": (ALPHA if alpha is None else alpha, _is_opacity, "a number from 0 to 1"),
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
    is_single = value is None or is_valid(value) or _is_text(value) or np.isscalar(value)
    values = [value] * count if is_single or not isinstance(value, Iterable) else list(value)
    if len(values) != count:
        raise ValueError(
            f"{name} has {len(values)} entries for {count} regions. Give one for each."
        )
    for each in values:
        if each is not None and not is_valid(each):
            raise ValueError(f"{name} must be {wanted}, not {each!r}.")
    return values


def _check_kinds(regions: Sequence[SRG], kinds: list[Any]) -> None:
    for region, kind in zip(regions, kinds, strict=True):
        other = "soft" if kind == "hard" else "hard"
        if kind and f"{other} SRG" in origin_of(region).kind:
            raise ValueError(
                f"This is a {other} SRG already. For the {kind} one, pass the system itself: "
                f"sk.srg_plot(system, kind={kind!r})."
            )


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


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
