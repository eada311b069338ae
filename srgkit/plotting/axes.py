"""What every picture needs: axes, ticks, text that stays as given, and display in a notebook."""

from base64 import b64encode
from collections.abc import Callable, Sequence
from html import escape
from io import BytesIO
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, ScalarFormatter

#: ``(xmin, ymin, xmax, ymax)``
Window = tuple[float, float, float, float]

_DIGIT_WIDTH = 0.64  # in font sizes, as in the default font
_MOST_INTERVALS = 7  # between ticks: more would crowd even a wide axis

#: Text properties under which nothing is read as mathematics or as LaTeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_INVISIBLE = "\N{ZERO WIDTH SPACE}"
_unescaped: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()

_A = TypeVar("_A", bound=Artist)

_SCREEN_DPI = 96  # a browser's
_FILE_DPI = 120  # a little finer, for screens that are
_PNG_WIDTH = slice(16, 20)  # where the header keeps it

# Notebooks' own styles let preformatted text break anywhere. These lines stay whole, and move
# below the picture if there is no room beside it.
_TEXT_STYLE = "white-space:pre;word-break:normal;overflow-wrap:normal;overflow-x:auto;margin:0"


def axes_for(ax: Any) -> Axes:
    """Return new axes for None, and otherwise those of an Axes or a `control.ControlPlot`."""
    if ax is None:
        return plt.subplots(layout="compressed")[1]
    found = ax.axes if isinstance(ax, ControlPlot) else ax
    if isinstance(found, np.ndarray | list):
        every = np.ravel(found)
        if len(every) != 1:
            raise TypeError(
                f"ax must be one matplotlib Axes, and this holds {len(every)}. Choose one, as in "
                "ax=plot.axes[0, 0]."
            )
        found = every[0]
    if not isinstance(found, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes or a ControlPlot, not a {type(found).__name__}."
        )
    return found


def axes_pair(ax: Any, rows: int, columns: int, **options: Any) -> tuple[Axes, Axes]:
    """Return the two axes that the user gave, or those of a new figure."""
    if ax is None:
        ax = plt.subplots(rows, columns, layout="constrained", **options)[1]
    found = np.ravel(ax.axes if isinstance(ax, ControlPlot) else ax)
    if len(found) != 2 or not all(isinstance(axes, Axes) for axes in found):
        raise TypeError("ax must be two matplotlib Axes, such as plt.subplots(2)[1].")
    return found[0], found[1]


def as_control_plot(groups: Sequence[list[Any]], axes: Any, legend: Any = None) -> ControlPlot:
    """Return what python-control's plots return. Each of `groups` is a list of artists."""
    lines = np.empty(len(groups), object)
    for index, group in enumerate(groups):
        lines[index] = group
    axes = np.array(axes, object, ndmin=2)
    return ControlPlot(lines, axes, axes[0, 0].figure, legend)


def free_color(ax: Axes) -> str:
    """Return the first colour of the cycle among those that the axes use least."""
    used: list[Any] = [line.get_color() for line in ax.lines]
    used += [p.get_facecolor() if p.get_fill() else p.get_edgecolor() for p in ax.patches]
    taken = [to_hex(color) for color in used]
    cycle = plt.rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    return min(map(to_hex, cycle), key=taken.count)


def space_ticks(ax: Axes) -> None:
    """Keep tick labels apart at any size of figure. Ticks that the user chose are left alone."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if type(axis.get_major_locator()) is AutoLocator and type(formatter) is ScalarFormatter:
            axis.set_major_locator(SpacedLocator())
            formatter.set_powerlimits((-3, 4))


class SpacedLocator(AutoLocator):
    """Round ticks, as many as have room. matplotlib's own count assumes short labels."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        is_x = axis.axis_name == "x"
        shared = axis.axes.get_shared_x_axes() if is_x else axis.axes.get_shared_y_axes()
        sizes = [each.bbox.size[0 if is_x else 1] for each in shared.get_siblings(axis.axes)]
        length = min(sizes) * 72 / axis.figure.dpi
        font_size = axis.get_major_ticks(1)[0].label1.get_fontsize()
        for count in range(_MOST_INTERVALS, 0, -1):
            self.set_params(nbins=count)
            ticks = super().tick_values(vmin, vmax)
            shown = [tick for tick in ticks if min(vmin, vmax) <= tick <= max(vmin, vmax)]
            if len(shown) < 2:
                return ticks
            labels = axis.get_major_formatter().format_ticks(shown)
            characters = max(len(label.removeprefix(r"$\mathdefault")) for label in labels)
            needed = font_size * (_DIGIT_WIDTH * characters + 1 if is_x else 2)
            if length * abs((shown[1] - shown[0]) / (vmax - vmin)) >= needed:
                return ticks
        return np.array([shown[0], shown[-1]])


# Text


def set_label(artist: _A, text: object, mathtext: bool = False) -> _A:
    """Label an artist so that any legend shows `text` as it is, and return the artist."""
    label = str(text)
    if not mathtext:
        _unescaped[artist], label = label, label.replace("$", r"\$")
    # matplotlib leaves a label that starts with an underscore out of the legend.
    artist.set_label(_INVISIBLE * label.startswith("_") + label)
    return artist


def plain_label(artist: Artist) -> str | None:
    """Return the text that `set_label` gave an artist, if it is plain and still its label."""
    text = _unescaped.get(artist)
    label = str(artist.get_label()).removeprefix(_INVISIBLE)
    return text if text is not None and label == text.replace("$", r"\$") else None


def set_title(ax: Axes, text: object, mathtext: bool = False) -> None:
    """Set the title, unless `text` is None."""
    if text is not None:
        ax.set_title(str(text), **({"parse_math": True} if mathtext else PLAIN))


# Notebooks


def inline_html(
    draw: Callable[[Figure], object], summary: str, size: tuple[float, float] = (4.2, 3.6)
) -> str:
    """Return the HTML for a `_repr_html_`: what `draw` puts on a figure, beside the summary."""
    image = inline_image(draw, summary.partition("\n")[0], size)
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">'
        f'{image}<pre style="{_TEXT_STYLE}">{escape(summary)}</pre></div>'
    )


def inline_image(draw: Callable[[Figure], object], text: str, size: tuple[float, float]) -> str:
    """Return what `draw` puts on a figure as an image of HTML, whose alternative is `text`.

    The `size` is in inches. The figure stays out of pyplot, which would show it a second time.
    """
    figure = Figure(figsize=size, layout="compressed")
    FigureCanvasAgg(figure)
    draw(figure)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=_FILE_DPI, facecolor="white", bbox_inches="tight")
    data = b64encode(picture.getvalue()).decode()
    width = int.from_bytes(picture.getvalue()[_PNG_WIDTH]) * _SCREEN_DPI // _FILE_DPI
    return f'<img alt="{escape(text)}" width="{width}" src="data:image/png;base64,{data}">'
