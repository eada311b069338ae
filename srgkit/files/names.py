"""Find a column by its name or position."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from .request import Column

_TRAILING_UNIT = re.compile(r"(?<=.)(\([^()]*\)|\[[^\[\]]*\])$")
_LISTED = 40


def fold(name: str) -> str:
    """Return a name without what does not tell it from another: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Return the positions that fit best: exactly, up to case and spaces, or up to a unit."""
    spellings: list[tuple[str, Callable[[str], str]]] = [
        (name.strip(), str.strip),
        (fold(name), fold),
        (fold(name), lambda other: _TRAILING_UNIT.sub("", fold(other))),
    ]
    for wanted, spell in spellings:
        if found := [k for k, other in enumerate(names) if other and spell(other) == wanted]:
            return found
    return []


def locate(column: Column, names: Sequence[str], noun: str = "column") -> int:
    """Return the position of `column` among `names`, in which unnamed columns are empty."""
    if isinstance(column, int):
        if 0 <= column < len(names):
            return column
        raise ValueError(
            f"There is no {noun} at position {column}; positions count from 0. "
            + listing(names, noun)
        )
    found = matches(column, names)
    if not found:
        raise ValueError(f"There is no {noun} {column!r}. {listing(names, noun)}")
    if len(found) > 1:
        fitting = ", ".join(f"{k}: {names[k]!r}" for k in found)
        raise ValueError(
            f"{column!r} fits several {noun}s ({fitting}). Give the exact name or the position."
        )
    return found[0]


def listing(names: Sequence[str], noun: str = "column") -> str:
    """Say which columns there are."""
    if not names:
        return f"There are no {noun}s."
    if not any(names):
        return f"The {noun}s have no names, so give positions from 0 to {len(names) - 1}."
    entries = [
        f"{k}: {name!r}" if noun == "column" else repr(name)
        for k, name in enumerate(names[:_LISTED])
    ]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"The {noun}s are {', '.join(entries)}{more}."
