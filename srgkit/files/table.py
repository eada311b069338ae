"""Collect the samples from the rows of a text file or a worksheet."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from .cells import is_comment, is_value, is_word
from .layout import Layout, Row, is_label, is_note
from .limits import check_samples
from .names import listing, locate
from .record import Channel, Record, Request
from .times import step_of_text
from .values import Place, from_text

_BATCH = 500
_FOOTER_ROWS = 100
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|avg|median|min|max|std|count)\w*\.?:?", re.IGNORECASE)


def read_table(
    head: Sequence[Row],
    rest: Iterable[Row],
    layout: Layout,
    request: Request,
    decimal: str | None,
    time_format: str | None,
    delimiter: str | None = None,
) -> Record:
    """Read the requested columns. `delimiter` is None for a worksheet."""
    inputs, outputs, clocks, reference = (
        [locate(column, layout.names) for column in columns]
        for columns in (request.inputs, request.outputs, request.time, request.reference)
    )
    rows = chain((row for row in head if row[0] >= layout.start), rest)
    samples = _samples(_without_footer(rows, layout), layout, bool(clocks), delimiter)
    numbers, packed = _collect(samples, {*inputs, *outputs, *clocks, *reference})
    check_samples(len(numbers))

    def label(k: int) -> str:
        return f"column {layout.names[k]!r}" if layout.names[k] else f"column at position {k}"

    def place(k: int) -> Place:
        return lambda sample: f"Row {numbers[sample]}, {label(k)}"

    def cells(k: int) -> list[str]:
        if not any(batch.strip() for batch in packed[k]):
            raise ValueError(f"The {label(k)} is empty. {listing(layout.names)}")
        return [cell for batch in packed[k] for cell in batch.split("\n")]

    def mark(k: int) -> str | None:
        # Files have semicolons because the comma is their decimal mark.
        commas = delimiter == ";" and any("," in batch for batch in packed[k])
        return layout.decimal or ("," if commas else None)

    def channel(k: int) -> Channel:
        return layout.names[k], from_text(cells(k), place(k), decimal, mark(k))

    u, y = [channel(k) for k in inputs], [channel(k) for k in outputs]
    dt = None
    if clocks:
        times = cells(clocks[-1])
        if len(clocks) == 2:
            dates = (date.strip().removesuffix("T00:00:00") for date in cells(clocks[0]))
            times = [f"{date} {time.strip()}" for date, time in zip(dates, times, strict=True)]
        dt = step_of_text(times, place(clocks[-1]), time_format, decimal, mark(clocks[-1]))
    return Record.from_channels(u, y, [channel(k) for k in reference], dt)


def _collect(samples: Iterator[Row], columns: set[int]) -> tuple[array[int], dict[int, list[str]]]:
    """Return the row numbers, and each column as batches of lines.

    A string for each cell would take four times the memory.
    """
    numbers = array("q")
    packed: dict[int, list[str]] = {k: [] for k in columns}
    while batch := list(islice(samples, _BATCH)):
        numbers.extend(number for number, _ in batch)
        for k in columns:
            packed[k].append("\n".join([row[k] if k < len(row) else "" for _, row in batch]))
    return numbers, packed


def _without_footer(rows: Iterator[Row], layout: Layout) -> Iterator[Row]:
    """Hold back the last rows, to drop the notes and totals at the very end."""
    last: list[Row] = []
    while batch := list(islice(rows, _BATCH)):
        last += batch
        yield from last[:-_FOOTER_ROWS]
        del last[:-_FOOTER_ROWS]
    while last and _is_footer(last[-1], layout):
        last.pop()
    yield from last


def _is_footer(row: Row, layout: Layout) -> bool:
    number, cells = row[0], [cell.strip() for cell in row[1]]
    if not any(cells) or is_comment(cells):
        return True
    column, first = next((k, cell) for k, cell in enumerate(cells) if cell)
    if not is_word(first):
        return False
    if _TOTAL.fullmatch(first):
        return True
    if column not in layout.numeric:  # a column of text, in which samples have words too
        return len(cells) == 1
    if _STATISTIC.fullmatch(first):
        return True
    filled = sum(bool(cells[k]) for k in layout.numeric if k < len(cells))
    if is_label(cells, layout.numeric) and filled < max(len(layout.numeric), 2):
        return True
    if is_note(cells, layout.width):
        return True
    raise ValueError(
        f"Row {number}: the row has {first[:60]!r} in place of a value, so it may be a footer "
        "or a damaged sample. Correct it, delete it, or start it with # to skip it."
    )


def _samples(
    rows: Iterator[Row], layout: Layout, timed: bool, delimiter: str | None
) -> Iterator[Row]:
    """Yield the rows that are samples. `timed` says that the times will reveal a lost one."""
    width = layout.width
    hole = None
    for row in rows:
        number, cells = row
        first = cells[0].lstrip()[:1] if cells else ""
        if first in "#%/":  # true of an empty cell too
            if is_comment(cells):
                if sum(is_value(cell.strip("#%/ ")) for cell in cells) >= len(layout.numeric):
                    hole = hole or (number, "is commented out")
                continue
            if not "".join(cells).strip():
                if len(cells) > 1 or delimiter is None:
                    hole = hole or (number, "has only empty cells")
                continue
        if hole and not timed:
            raise ValueError(
                f"Row {hole[0]}: the row {hole[1]}, so a sample may be missing. Fill it in, or "
                "delete the row if it is no sample, or pass time= to have the times decide."
            )
        if delimiter and len(cells) != width:
            _check_width(row, layout, spaced=delimiter == " ")
        yield row


def _check_width(row: Row, layout: Layout, spaced: bool) -> None:
    """Accept a row of unusual width only if no value can have moved to another column."""
    number, cells = row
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
