"""A result's picture and summary in a notebook."""

from base64 import b64encode
from collections.abc import Callable
from html import escape
from io import BytesIO

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_SCREEN_DPI = 96
_FILE_DPI = 120
_PNG_WIDTH = slice(16, 20)  # where the header keeps it

# Notebooks' own styles let preformatted text break anywhere. These lines stay whole, and move
# below the picture if there is no room beside it.
_TEXT_STYLE = "white-space:pre;word-break:normal;overflow-wrap:normal;overflow-x:auto;margin:0"


def inline_html(
    draw: Callable[[Figure], object], summary: str, size: tuple[float, float] = (4.2, 3.6)
) -> str:
    """Return the HTML for a `_repr_html_`: what `draw` puts on a figure, beside the summary.

    The `size` is in inches. The figure stays out of pyplot, which would show it a second time.
    """
    figure = Figure(figsize=size, layout="compressed")
    FigureCanvasAgg(figure)
    draw(figure)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=_FILE_DPI, facecolor="white", bbox_inches="tight")
    data = b64encode(picture.getvalue()).decode()
    pixels = int.from_bytes(picture.getvalue()[_PNG_WIDTH])
    headline = escape(summary.partition("\n")[0])
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">'
        f'<img alt="{headline}" width="{pixels * _SCREEN_DPI // _FILE_DPI}" '
        f'src="data:image/png;base64,{data}">'
        f'<pre style="{_TEXT_STYLE}">{escape(summary)}</pre></div>'
    )
