"""Sift the samples from the lines below the header, and let pandas parse them."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common import Array, in_batches, warn
from .cells import is_comment, is_value, is_word
from .layout import Layout, is_label, is_note
from .limits import reading
from .lines import SPACES, Lines, Row
from .loggers import breaks_off

_FOOTER_LINES = 200
_BLOCK = 2**18  # as much as pandas asks for at a time
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|avg|median|min|max|std|count)\w*\.?:?", re.IGNORECASE)
# pandas rounds correctly by default since version 3.1, which deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


class _Stream:
    """Hands pieces of text to pandas in turn, which spares joining and decoding them."""

    def __init__(self, pieces: Iterable[bytes | memoryview]) -> None:
        self._blocks = (
            bytes(piece[part]) for piece in pieces for part in in_batches(len(piece), 1, _BLOCK)
        )

    def __iter__(self) -> Iterator[bytes]:
        return filter(None, self._blocks)

    def read(self, size: int = -1) -> bytes:
        return next(iter(self), b"")


class Body(NamedTuple):
    """The samples as regular delimited text, under a header that numbers the columns."""

    text: list[bytes | memoryview]
    delimiter: str
    numbers: Array  # the row of each sample in the file
    hole: str | None  # the first sign that a sample may be missing
    last: list[list[str]]  # the cells of the last samples

    def parse(self, numbers: set[int], dates: set[int], decimal: str) -> dict[int, Array]:
        """Return those columns of numbers and of ISO dates in which no cell needs a closer look."""
        types, stamps = {str(k): float for k in numbers}, [str(k) for k in dates]
        with suppress(ValueError):
            options = {"parse_dates": stamps, "date_format": "ISO8601", **_EXACT}
            found = self._read(numbers | dates, dtype=types, decimal=decimal, **options)
            return {k: v for k, v in found.items() if v.dtype != object and np.isfinite(v).all()}
        return {}

    def cells(self, columns: Collection[int]) -> dict[int, Array]:
        """Return the columns as text."""
        with reading("delimited text"):
            return self._read(columns, dtype=object)

    def _read(self, columns: Collection[int], **options: Any) -> dict[int, Array]:
        if not columns:
            return {}
        frame = pd.read_csv(
            _Stream(self.text),
            sep=r"\s+" if self.delimiter == SPACES else self.delimiter,
            usecols=list(columns),
            skipinitialspace=True,
            na_filter=False,
            **options,
        )
        if len(frame) != len(self.numbers):
            raise ValueError("its quotation marks do not pair up")
        return {k: frame.iloc[:, place].to_numpy() for place, k in enumerate(sorted(columns))}


def sift(lines: Lines, layout: Layout, ragged: bool) -> Body:
    """Copy the plain lines, and judge the odd ones and the last. A worksheet is `ragged`."""
    first, width = min(layout.start - 1, len(lines) - 1), len(layout.names)
    tail = max(len(lines) - _FOOTER_LINES, first)
    kept = np.diff(lines.starts) > 1  # pandas passes over empty lines too
    kept[: layout.start - 1] = False
    odd = np.append(np.zeros(first, bool), lines.odd(first, layout.width))
    odd[first] = odd[tail:] = True
    text: list[bytes | memoryview] = [_line(map(str, range(width)), lines.delimiter)]
    source, done = memoryview(lines.data), layout.start - 1
    holes: list[tuple[int, str]] = []
    last: list[list[str]] = []
    rows = lines.rows(np.flatnonzero(odd & kept).tolist())
    for number, cells, span in _without_footer(rows, tail, layout):
        if done < number - 1:
            text.append(source[lines.starts[done] : lines.starts[number - 1]])
        done = number - 1 + span
        kept[number - 1 : done] = False
        if is_comment(cells):
            if sum(is_value(cell.strip("#%/ ")) for cell in cells) >= len(layout.numeric):
                holes.append((number, "is commented out"))
        elif not "".join(cells).strip():
            holes += [(number, "has only empty cells")] * (len(cells) > 1)
        elif number == lines.unfinished and breaks_off(cells, last, layout):
            warn(f"Row {number}: the last line breaks off, so it is left out.")
        else:
            if not ragged and len(cells) != layout.width:
                _check_width(number, cells, layout, spaced=lines.delimiter == SPACES)
            cells = (cells + [""] * width)[:width]
            text.append(_line(cells, lines.delimiter))
            kept[number - 1] = True
            last += [cells] * (number > tail)
    text.append(source[lines.starts[done] : lines.starts[tail]])
    numbers = np.flatnonzero(kept) + 1
    inside = holes and holes[0][0] < numbers.max(initial=0)
    hole = "Row {}: the row {}".format(*holes[0]) if inside else None
    return Body(text, lines.delimiter, numbers, hole, last)


def _line(cells: Iterable[str], delimiter: str) -> bytes:
    return (delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\n").encode()


def _without_footer(rows: Iterator[Row], tail: int, layout: Layout) -> Iterator[Row]:
    """Hold back the rows after `tail`, to empty the notes and totals at the very end."""
    held = []
    for row in rows:
        if row.number > tail:
            held.append(row)
        else:
            yield row
    end = len(held)
    while end and _is_footer(held[end - 1], layout):
        end -= 1
    yield from held[:end] + [row._replace(cells=[]) for row in held[end:]]


def _is_footer(row: Row, layout: Layout) -> bool:
    cells = [cell.strip() for cell in row.cells]
    if not any(cells) or is_comment(cells):
        return True
    column, first = next((k, cell) for k, cell in enumerate(cells) if cell)
    if not is_word(first):
        return False
    if column not in layout.numeric:  # a column of text, in which samples have words too
        return len(cells) == 1 or bool(_TOTAL.fullmatch(first))
    filled = sum(bool(cells[k]) for k in layout.numeric if k < len(cells))
    remark = is_label(cells, layout.numeric) and filled < max(len(layout.numeric), 2)
    if (
        remark
        or is_note(cells, layout.width)
        or _TOTAL.fullmatch(first)
        or _STATISTIC.fullmatch(first)
    ):
        return True
    raise ValueError(
        f"Row {row.number}: the row has {first[:60]!r} in place of a value, so it may be a footer "
        "or a damaged sample. Correct it, delete it, or start it with # to skip it."
    )


def _check_width(number: int, cells: list[str], layout: Layout, spaced: bool) -> None:
    """Accept a row of unusual width only if no value can have moved to another column."""
    known = max(layout.numeric[-1], *(k for k, name in enumerate(layout.names) if name), 0) + 1
    extra = [cell.strip() for cell in cells[known:] if cell.strip()]
    remark = known - 1 in layout.numeric and all(map(is_word, extra))
    needed = layout.width if spaced else layout.numeric[-1] + 1  # spaces leave no empty cell
    if len(cells) < needed or (extra and not remark):
        cause = "a value is missing" if len(cells) < layout.width else "a delimiter is too many"
        raise ValueError(
            f"Row {number}: the row has {len(cells)} cells where others have {layout.width}, so "
            f"{cause} or the row is no sample. Correct it, or start it with # if it is a note."
        )
