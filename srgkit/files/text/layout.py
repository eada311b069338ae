"""Find the header and the first sample among the first rows of a table.

A row is left out only on evidence that it is no sample. Any other row counts as data, so that
a damaged sample is reported instead of being dropped.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from statistics import mode
from typing import NamedTuple

from ..._common import warn
from ..cells import is_comment, is_number, is_stamp, is_unit, is_value, is_word, mark_shown_by
from ..columns import matches
from .lines import Row

HEAD_ROWS = 1000  # within which the samples must start: more than any preamble
_MAX_COLUMNS = 16384  # as many as a worksheet
_INSPECTED_CELLS = 200_000  # bounds the time spent on a wide table
_STEADY = 0.9  # of the samples have a value in a column that was logged from the start
_MARK_ROWS = 100  # are enough to show the decimal mark
_LATE_HEADER = 20  # rows: metadata above the header can pass for the first sample


class Layout(NamedTuple):
    """Where the samples are, and what a row of them looks like."""

    start: int  # the number of the first row of samples
    names: list[str]  # one for each column, empty if it has none
    numeric: list[int]  # the columns that usually hold a value
    width: int  # the usual number of cells
    decimal: str | None  # the decimal mark that the values show
    units: list[str]  # what stands between each name and its samples
    preamble: list[list[str]]  # the rows above the samples


def find_layout(head: Sequence[Row], wanted: Sequence[str], *, spaced: bool = False) -> Layout:
    """Inspect the first rows, for the `wanted` names. `spaced` says that spaces separate cells."""
    rows = _filled_rows(head)
    filled = [[] if is_comment(cells) else list(enumerate(cells)) for _, cells, _ in rows]
    numbers = [{k for k, cell in cells if is_number(cell)} for cells in filled]
    values = [
        found | {k for k, cell in cells if k not in found and is_stamp(cell)}
        for cells, found in zip(filled, numbers, strict=True)
    ]
    # Samples have an input and an output, whereas a line of metadata tends to have one number.
    samples = [k for k, found in enumerate(numbers) if len(found) > 1]
    samples = samples or [k for k, found in enumerate(values) if found]
    if not samples:
        raise ValueError(
            f"There are no rows of numbers within the first {HEAD_ROWS} rows. Check that the "
            "export holds data; for an unusual text file, pass delimiter= or encoding=."
        )
    counts = Counter(column for k in samples for column in values[k])
    numeric = sorted(c for c, count in counts.items() if 2 * count >= max(counts.values()))
    width = mode(len(rows[k].cells) for k in reversed(samples))
    # The first complete sample. A column that fills up late has no say in which that is,
    # but the first one always has, since that is where metadata has its labels.
    steady = {c for c in numeric if c == 0 or counts[c] >= _STEADY * len(samples)}
    indented = not rows[samples[-1]].cells[0]
    anchor = max(
        samples, key=lambda k: (len(values[k] & steady), indented and not rows[k].cells[0])
    )

    header = _header_by_name(rows, anchor, wanted)
    if header is None:
        header = _header_by_shape(rows[:anchor], numeric, width if spaced else None)
    if header is None:
        _refuse_unsplit_header(rows[:anchor], wanted, width)
        names = []
        start = _start_without_header(rows, anchor, numeric, width)
    else:
        names = _uncommented(rows[header].cells)
        start = _start_below(rows, header, numeric)
        if len(names) <= numeric[-1] or (spaced and len(names) != width):
            raise ValueError(
                f"Row {rows[header].number}: the header has {len(names)} names, but the rows below "
                f"have {width} cells. Give each column one name, and put quotes around names "
                "and numbers that contain the delimiter."
            )

    marks = {mark_shown_by(cell) for k in samples[-_MARK_ROWS:] for cell in rows[k].cells} - {None}
    names = names + [""] * (width - len(names))
    above = [_uncommented(row.cells) for row in rows if row.number < start]
    below = [] if header is None else above[header + 1 :]
    units = [" ".join(cells[k] for cells in below if k < len(cells)) for k in range(len(names))]
    decimal = marks.pop() if len(marks) == 1 else None
    return Layout(start, names, numeric, width, decimal, units, above)


def is_label(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row has words, and no values, in the columns where samples have values."""
    inside = [cells[k] for k in numeric if k < len(cells)]
    return any(map(is_word, inside)) and not any(map(is_value, inside))


def is_note(cells: Sequence[str], width: int) -> bool:
    """Whether a row, such as ``Rate, 100``, has neither the shape nor the numbers of a sample."""
    return is_word(cells[0]) and len(cells) != width and sum(map(is_number, cells)) < 2


def _filled_rows(head: Sequence[Row]) -> list[Row]:
    """Strip the cells and leave out blank rows. Fewer rows are enough of a wide table."""
    rows: list[Row] = []
    budget = _INSPECTED_CELLS
    for number, cells, _ in head:
        if len(cells) > _MAX_COLUMNS:
            raise ValueError(f"Row {number} has {len(cells):,} cells. Save one sample per row.")
        if any(stripped := [cell.strip() for cell in cells]):
            rows.append(Row(number, stripped))
            budget -= len(cells)
        if budget < 0:
            break
    return rows


def _uncommented(cells: list[str]) -> list[str]:
    """Remove the comment sign that NumPy and MATLAB put before a header."""
    return [cells[0].lstrip("#%/ "), *cells[1:]] if is_comment(cells) else cells


def _header_by_name(rows: Sequence[Row], anchor: int, names: Sequence[str]) -> int | None:
    """Find the row with all the names: the nearest above the samples, or else the first."""
    if names:
        for k in chain(
            reversed(range(anchor)), range(anchor, min(anchor + _LATE_HEADER, len(rows)))
        ):
            cells = _uncommented(rows[k].cells)
            # Numbers as names count in the first row only, or any sample could be a header.
            if (k == 0 or any(map(is_word, cells))) and all(matches(n, cells) for n in names):
                return k
    return None


def _header_by_shape(rows: Sequence[Row], numeric: list[int], width: int | None) -> int | None:
    """Find the last row that names the numeric columns and is no row of units."""
    ranks = []
    for k, (_, row, _) in enumerate(rows):
        cells = _uncommented(row)
        if not is_label(cells, numeric) or width not in (None, len(cells)):
            continue
        named = [cells[column] for column in numeric if column < len(cells) and cells[column]]
        # A saved index has no name, but a lone cell is a title.
        if len(cells) > numeric[-1] and (len(named) > 1 or not cells[0] or len(numeric) == 1):
            units = 2 * sum(map(is_unit, named)) > len(named)
            ranks.append((not units, len(named), not is_comment(row), k))
    return max(ranks)[-1] if ranks else None


def _refuse_unsplit_header(rows: Sequence[Row], wanted: Sequence[str], width: int) -> None:
    for number, cells, _ in rows if wanted else []:
        line = " ".join(cells)
        if all(re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", line) for name in wanted):
            raise ValueError(
                f"Row {number} may be the header, but could not be split into {width} names. Put "
                f"quotes around each name, or give positions from 0 to {width - 1}."
            )


def _start_below(rows: Sequence[Row], header: int, numeric: list[int]) -> int:
    """Pass over units, rules and comments below the header."""
    for number, cells, _ in rows[header + 1 :]:
        if is_comment(cells) or all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in cells):
            continue
        dashes = set(cells) <= {"-", ""}  # the units of plain numbers
        if not dashes and not is_label(cells, numeric):
            return number
        if dashes or not any(map(is_unit, cells)):
            warn(f"Row {number} ({', '.join(cells)[:60]}) has no numbers and is read as units.")
    return rows[-1].number + 1


def _start_without_header(rows: Sequence[Row], anchor: int, numeric: list[int], width: int) -> int:
    """Go up from a complete sample to the end of the preamble."""
    start = anchor
    for k in range(anchor - 1, -1, -1):
        cells = rows[k].cells
        if is_comment(cells) or is_label(cells, numeric) or is_note(cells, width):
            break
        start = k
    number, cells, _ = rows[start]
    if 0 in numeric and is_word(cells[0]):
        raise ValueError(
            f"Row {number}: the row starts with {cells[0]!r} but also holds numbers, so it may "
            "be a heading or a damaged sample. Correct it, start it with # to skip it, or give "
            "the columns by name."
        )
    if _is_numbered_header(cells, rows[start + 1 : start + 2]):
        raise ValueError(
            f"Row {number}: the row counts 0, 1, ..., so it may be a header or a sample. If it "
            "is a header, give the columns by name, as in inputs='0'; if not, write 0.0 for 0."
        )
    return number


def _is_numbered_header(cells: list[str], below: Sequence[Row]) -> bool:
    """Recognise the header that pandas writes for unnamed columns."""
    skip = 0 if cells[0] else 1
    counting = cells[skip:] == [str(k) for k in range(len(cells) - skip)]
    return counting and any(all("." in cell for cell in row[skip:]) for _, row, _ in below)
