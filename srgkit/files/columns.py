"""What the reader of a format is asked and what it answers, and how a column is found by name."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from .._common import Array

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
#: Names the place of a sample as the user sees it, as in "Row 12, column 'y'".
Place: TypeAlias = Callable[[int], str]

_TRAILING_UNIT = re.compile(r"(?<=.)(\([^()]*\)|\[[^\[\]]*\])$")
_LISTED = 40  # names, at most, keep a message readable


class Request(NamedTuple):
    """The columns asked for, and the options that settle doubts about a file."""

    channels: tuple[Column, ...]
    time: tuple[Column, ...] = ()  # none, one, or a date and a time of day
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Column | None = None
    time_format: str | None = None
    consecutive: bool = True  # whether a lost row would do harm

    @property
    def names(self) -> list[str]:
        return [column for column in self.channels + self.time if isinstance(column, str)]


class Signal(NamedTuple):
    """One column, not yet checked. As time, a single value is the step."""

    name: str  # empty where the source has none
    values: Array
    place: Place
    decimal: str | None = None  # the user's choice of decimal mark
    usual_decimal: str | None = None  # the mark that the rest of the file suggests


class Table(NamedTuple):
    """A source whose columns are known. `take` gives the signals of each channel, and the time."""

    names: Sequence[str]
    take: Callable[[Sequence[Column]], tuple[list[list[Signal]], list[Signal]]]
    units: Sequence[str] = ()  # where they are stated apart from the names
    complex_names: Sequence[str] = ()


def as_columns(value: Any, argument: str) -> tuple[Column, ...]:
    """Check an argument that takes one column or several."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)
    items = list(value) if several else [value]
    if not items:
        raise ValueError(f"{argument} is empty. Give at least one column.")
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise TypeError(
                f"{argument} takes a column name, a position or a list of them, not {item!r}."
            )
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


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
