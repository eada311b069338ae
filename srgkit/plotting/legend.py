"""Legends and notes that cover no data."""

from __future__ import annotations

from collections.abc import Iterator
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, ScaledTranslation

from .axes import PLAIN, plain_label

#: The `gid` of a line that only guides the eye, and that a legend may cover.
GUIDE_ID = "srgkit-guide"

_NOTE_ID = "srgkit-note"
_CORNERS: tuple[Any, ...] = ("upper right", "upper left", "lower right", "lower left")
_ROW_WIDTH = 27  # in font sizes: a row fits a journal's column, even if the figure is shrunk later
_USABLE = 0.84  # of the width, as the axes are not centred in it
_LETTER_WIDTH = 0.55  # in font sizes, on average
_HANDLE_WIDTH = 3  # in font sizes, with the padding around it
_LEAST_HEIGHT = 0.4  # of the axes, that making room leaves
_MOST_COLUMNS = 4  # more never fit a row
_LEAST_LETTERS = 10  # in a row, however narrow the axes
_COMPACT: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "columnspacing": 1.2}


class Entry(NamedTuple):
    handle: Any
    text: str
    style: dict[str, Any]


def add_legend(ax: Axes, outside: bool = False) -> Legend | None:
    """Show the entries of the present legend and all labelled artists. Call it last.

    The legend goes in a free corner or, if there is none or `outside` is true, below the axes.
    """
    entries, old = _entries(ax), ax.get_legend()
    if not entries:
        return None
    title = None if old is None else old.get_title().get_text() or None
    if not outside:
        if old is not None:
            old.remove()
        _lay_out(ax)
        legend = _build(ax, entries, title=title, fontsize="small")
        for corner in _CORNERS:
            legend.set_loc(corner)
            if _is_free(ax, legend.get_window_extent()):
                return legend
    return _below(ax, entries, title)


def add_note(ax: Axes, text: str) -> Annotation:
    """Print a few lines of plain text below the axes. Call it before `add_legend`."""
    note = ax.annotate(
        "",
        (0.5, 0),
        (0, -_depth_of_labels(ax) - 3),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
        gid=_NOTE_ID,
        **PLAIN,
    )
    note.set_text(_wrapped(ax, text, note.get_fontproperties().get_size_in_points()))
    _make_room(ax, note.get_window_extent())
    return note


def _entries(ax: Axes) -> list[Entry]:
    waiting = []
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        text = plain_label(handle) if hasattr(handle, "axes") else None
        waiting.append(Entry(handle, label, {}) if text is None else Entry(handle, text, PLAIN))
    kept, old = [], ax.get_legend()
    for key, shown in zip(old.legend_handles, old.texts, strict=True) if old else ():
        text = shown.get_text()
        twins = (i for i, new in enumerate(waiting) if _is_shown_as(new, text))
        if (index := next(twins, None)) is not None:
            kept.append(waiting.pop(index))
        elif key is not None:
            style = {"parse_math": shown.get_parse_math(), "usetex": shown.get_usetex()}
            kept.append(Entry(key, text, style))
    return kept + waiting


def _is_shown_as(entry: Entry, text: str) -> bool:
    return text.split() in (entry.text.split(), entry.handle.get_label().split())


def _wrapped(ax: Axes, text: str, font_size: float, indent: float = 0.0) -> str:
    """Break text between words to fit below the axes. The `indent` is in font sizes."""
    letters = (_row_width(ax, font_size) / font_size - indent) / _LETTER_WIDTH
    return fill(
        text, max(int(letters), _LEAST_LETTERS), break_long_words=False, break_on_hyphens=False
    )


def _build(ax: Axes, entries: list[Entry], **options: Any) -> Legend:
    # The texts are set afterwards, as matplotlib drops those that start with an underscore.
    handles = [entry.handle for entry in entries]
    legend = ax.legend(handles, ["label"] * len(entries), **_COMPACT, **options)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(text=entry.text, **entry.style)
    return legend


def _below(ax: Axes, entries: list[Entry], title: str | None) -> Legend:
    """Put the legend under the axes' labels, in as few rows as fit."""
    figure: Any = ax.figure
    drop = ScaledTranslation(0, -_depth_of_labels(ax) / 72, figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    for columns in range(min(len(entries), _MOST_COLUMNS), 0, -1):
        legend = _build(
            ax, entries, title=title, ncols=columns, loc="upper center", frameon=False, **place
        )
        width = legend.get_window_extent().width * 72 / figure.dpi
        size = legend.prop.get_size_in_points()
        if width <= _row_width(ax, size):
            break
    if width > _available_width(ax):
        for text in legend.get_texts():
            if not (text.get_parse_math() and "$" in text.get_text()):
                text.set_text(_wrapped(ax, text.get_text(), size, _HANDLE_WIDTH))
    _make_room(ax, legend.get_window_extent())
    return legend


def _row_width(ax: Axes, font_size: float) -> float:
    return min(_ROW_WIDTH * font_size, _available_width(ax))


def _available_width(ax: Axes) -> float:
    """Return the width in points that text below the axes may take."""
    spec = ax.get_subplotspec()
    share = 1 if spec is None else len(spec.colspan) / spec.get_gridspec().ncols
    return _USABLE * share * ax.figure.bbox.width * 72 / ax.figure.dpi


def _depth_of_labels(ax: Axes) -> float:
    """Return how many points the ticks, the label and any note reach below the axes."""
    ax.apply_aspect()
    notes = [text for text in ax.texts if text.get_gid() == _NOTE_ID]
    boxes = [ax.bbox, ax.xaxis.get_tightbbox(), *(note.get_window_extent() for note in notes)]
    return (ax.bbox.y0 - min(box.y0 for box in boxes if box is not None)) * 72 / ax.figure.dpi


def _engine(ax: Axes) -> Any:
    engine = ax.figure.figure.get_layout_engine()
    return engine if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine) else None


def _lay_out(ax: Axes) -> None:
    if engine := _engine(ax):
        engine.execute(ax.figure.figure)
    ax.apply_aspect()


def _make_room(ax: Axes, box: Bbox) -> None:
    """Raise the axes' lower edge until `box` fits, unless a layout engine will."""
    if _engine(ax) or (lacking := _lacking_height(ax, box)) <= 0:
        return
    figure: Any = ax.figure
    left, bottom, right, top = ax.get_position(original=True).extents
    raised = ax.get_position().y0 + lacking / figure.bbox.height
    raised = min(raised, top - _LEAST_HEIGHT * (top - bottom))
    margins = figure.subplotpars
    if ax.get_subplotspec() and np.allclose((bottom, top), (margins.bottom, margins.top)):
        # This keeps a single row of axes aligned, and a later tight_layout can measure it.
        figure.subplots_adjust(bottom=raised)
    else:
        ax.set_position(Bbox.from_extents(left, raised, right, top))
        ax.set_in_layout(True)  # which set_position has turned off


def _lacking_height(ax: Axes, box: Bbox) -> float:
    """Return by how many pixels `box` runs off the figure, or into the axes beneath."""
    beneath = [
        other.get_tightbbox() or other.bbox
        for other in ax.figure.axes
        if other.bbox.y1 <= ax.bbox.y0 and other.bbox.x0 < box.x1 and other.bbox.x1 > box.x0
    ]
    return max([ax.figure.bbox.y0, *(other.y1 for other in beneath)]) - box.y0


def _is_free(ax: Axes, box: Bbox) -> bool:
    fits = ax.bbox.contains(box.x0, box.y0) and ax.bbox.contains(box.x1, box.y1)
    return fits and not any(_collisions(ax, box))


def _collisions(ax: Axes, box: Bbox) -> Iterator[Any]:
    for patch in ax.patches:
        yield patch.get_transform().transform_path(patch.get_path()).intersects_bbox(box)
    for line in ax.lines:
        if line.get_gid() != GUIDE_ID and line.get_visible():
            path = line.get_transform().transform_path(line.get_path())
            is_joined = line.get_linestyle() != "None" and np.isfinite(path.vertices).any()
            yield is_joined and path.intersects_bbox(box, filled=False)
            yield box.count_contains(np.asarray(path.vertices)) > 0
    for artist in (*ax.texts, *ax.images):
        yield artist.get_window_extent().overlaps(box)
    for collection in ax.collections:
        yield collection.get_datalim(ax.transData).transformed(ax.transData).overlaps(box)
