"""What the reader of a format is asked, and what it answers."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from .._common import Array

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
#: Names the place of a sample as the user sees it, as in "Row 12, column 'y'".
Place: TypeAlias = Callable[[int], str]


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
