"""Labels and titles that stay the text they were given."""

from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from matplotlib.artist import Artist
from matplotlib.axes import Axes

#: Text properties under which nothing is read as mathematics or as LaTeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_INVISIBLE = "\N{ZERO WIDTH SPACE}"
_unescaped: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()

_A = TypeVar("_A", bound=Artist)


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
