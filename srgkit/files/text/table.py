"""Take columns from the lines of a text file or a worksheet.

The samples are sifted from the comments, footers and cut lines around them, and pandas parses them.
"""

import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array, warn
from ..cells import is_comment, is_number, is_value, is_word
from ..columns import Column, Request, Signal, Table, listing, locate
from ..limits import check_samples, reading
from ..sampling import has_lost_digits
from .layout import Layout, is_label, is_note
from .lines import SPACES, Lines, Row

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+")

_FOOTER_LINES = 200  # at the end, among which notes and totals are sought
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|avg|median|min|max|std|count)\w*\.?:?", re.IGNORECASE)
# pandas rounds correctly by default since version 3.1, which deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_CONVENTIONS = {"date_format": "ISO8601"} | (
    {"float_precision": "round_trip"} if _OLD_PANDAS else {}
)


_STEP_KEY = re.compile(
    r"(delta.?[xt]|(x.?)?incr(ement)?|dt|sampl(e|ing).?(interval|period))( ?[(\[]s[)\]])?:?",
    re.IGNORECASE,
)
_COUNTER = re.compile(r"x|n|k|no\.?|index|samples?|sequence|points?", re.IGNORECASE)
#: Fewer samples than this set no pattern for the digits of the last one.
_PATTERN_ROWS = 5


class _Body(NamedTuple):
    """The samples as regular delimited text, under a header that numbers the columns."""

    text: bytes
    delimiter: str
    numbers: Array  # the row of each sample in the file
    gap: str | None  # the first sign that a sample may be missing
    last: list[list[str]]  # the cells of the last samples


def lines_table(lines: Lines, layout: Layout, request: Request, sheet: str | None = None) -> Table:
    """Offer the columns that `layout` has found. `sheet` is the title of a worksheet."""
    names, prefix = layout.names, "" if sheet is None else f"Sheet {sheet!r}: "

    def take(columns: Sequence[Column]) -> tuple[list[list[Signal]], list[Signal]]:
        channels, clocks = ([locate(c, names) for c in group] for group in (columns, request.time))
        body = _sift(lines, layout, ragged=sheet is not None)
        check_samples(len(body.numbers))
        found = _columns(body, layout, request, channels, clocks)
        cut = body.numbers[-1] == lines.unfinished and _is_cut(body.last, found, len(lines))

        def signal(k: int) -> Signal:
            values = found[k][:-1] if cut else found[k]
            label = f"column {names[k]!r}" if names[k] else f"column at position {k}"
            # Files have semicolons because the comma is their decimal mark.
            commas = lines.delimiter == ";" and values.dtype == object and "," in "".join(values)
            return Signal(
                names[k],
                values,
                lambda sample: f"{prefix}Row {body.numbers[sample]}, {label}",
                request.decimal,
                layout.decimal or ("," if commas else None),
            )

        clock = [signal(k) for k in clocks]
        if body.gap and request.consecutive and not (clock and _advances(clock[-1].values)):
            raise ValueError(
                f"{prefix}{body.gap}, so a sample may be missing. Fill it in, or delete the row "
                "if it is no sample, or pass time= to have the times decide."
            )
        if len(clock) == 1 and (step := _stated_step(clock[0], layout)):
            clock, clocks = [step], []
        for k in channels + clocks:
            if _is_empty(found[k]):
                remedy = "Leave out time=, and pass dt=." if k in clocks else listing(names)
                raise ValueError(f"{prefix}The column {names[k] or k!r} is empty. {remedy}")
        return [[signal(k)] for k in channels], clock

    return Table(names, take, layout.units)


def _advances(times: Array) -> bool:
    """Whether a column has running times, which would show a lost sample, and not just a step."""
    return str(times[-1]).strip() not in ("", str(times[0]).strip())


def _is_empty(values: Array) -> bool:
    return values.dtype == object and not any(map(str.strip, values))


# Parsing


def _columns(
    body: _Body, layout: Layout, request: Request, channels: list[int], clocks: list[int]
) -> dict[int, Array]:
    """Parse the columns of numbers and ISO dates. One that needs a closer look comes as text."""
    wanted = {*channels, *clocks}
    last = {k: cells[k].strip() for cells in body.last[-1:] for k in wanted}
    if request.time_format or len(clocks) > 1:  # such a time is text even if it is all digits
        last = {k: cell for k, cell in last.items() if k not in clocks}
    numbers = {k for k, cell in last.items() if is_number(cell)}
    dates = {k for k, cell in last.items() if k not in channels and _ISO.fullmatch(cell)}
    types = {"dtype": {str(k): float for k in numbers}, "parse_dates": [str(k) for k in dates]}
    decimal, found = request.decimal or layout.decimal or ".", {}
    with suppress(ValueError):
        parsed = _parse(body, numbers | dates, decimal=decimal, **types, **_CONVENTIONS)
        found = {k: v for k, v in parsed.items() if v.dtype != object and np.isfinite(v).all()}
    for k in numbers & found.keys() - set(channels):
        if has_lost_digits(found[k]):
            del found[k]
    with reading("delimited text"):
        return found | _parse(body, wanted - found.keys(), dtype=object)


def _parse(body: _Body, columns: Collection[int], **options: Any) -> dict[int, Array]:
    if not columns:
        return {}
    frame = pd.read_csv(
        io.BytesIO(body.text),
        sep=r"\s+" if body.delimiter == SPACES else body.delimiter,
        usecols=list(columns),
        skipinitialspace=True,
        na_filter=False,
        **options,
    )
    if len(frame) != len(body.numbers):
        raise ValueError("its quotation marks do not pair up")
    return {k: frame.iloc[:, place].to_numpy() for place, k in enumerate(sorted(columns))}


# Sifting


def _sift(lines: Lines, layout: Layout, ragged: bool) -> _Body:
    """Copy the plain lines, and judge the odd ones and the last. A worksheet is `ragged`."""
    first, width = min(layout.start - 1, len(lines) - 1), len(layout.names)
    tail = max(len(lines) - _FOOTER_LINES, first)
    kept = np.diff(lines.starts) > 1  # pandas passes over empty lines too
    kept[: layout.start - 1] = False
    odd = np.append(np.zeros(first, bool), lines.odd(first, layout.width))
    odd[first] = odd[tail:] = True
    text: list[bytes | memoryview] = [_line(map(str, range(width)), lines.delimiter)]
    source, done = memoryview(lines.data), layout.start - 1
    gaps: list[tuple[int, str]] = []
    last: list[list[str]] = []
    rows = lines.rows(np.flatnonzero(odd & kept).tolist())
    for number, cells, span in _without_footer(rows, tail, layout):
        if done < number - 1:
            text.append(source[lines.starts[done] : lines.starts[number - 1]])
        done = number - 1 + span
        kept[number - 1 : done] = False
        if is_comment(cells):
            if sum(is_value(cell.strip("#%/ ")) for cell in cells) >= len(layout.numeric):
                gaps.append((number, "is commented out"))
        elif not "".join(cells).strip():
            gaps += [(number, "has only empty cells")] * (len(cells) > 1)
        elif number == lines.unfinished and _breaks_off(cells, last, layout):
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
    inside = gaps and gaps[0][0] < numbers.max(initial=0)
    gap = "Row {}: the row {}".format(*gaps[0]) if inside else None
    return _Body(b"".join(text), lines.delimiter, numbers, gap, last)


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
    is_summary = _TOTAL.fullmatch(first) or _STATISTIC.fullmatch(first)
    if remark or is_summary or is_note(cells, layout.width):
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


# The habits of loggers


def _stated_step(clock: Signal, layout: Layout) -> Signal | None:
    """Return the step that the preamble states, if the time column is empty or only counts."""
    counter = clock.values.dtype == float and _COUNTER.fullmatch(clock.name)
    if not (_is_empty(clock.values) or (counter and (np.diff(clock.values) == 1).all())):
        return None
    # Oscilloscopes put the step below its name, and LabVIEW beside it.
    entries = [[name, unit] for name, unit in zip(layout.names, layout.units, strict=True)]
    for key, *cells in entries + layout.preamble:
        values = [cell for cell in cells if cell not in ("", "s")]
        if _STEP_KEY.fullmatch(key) and len(set(values)) == 1 and is_number(values[0]):
            return clock._replace(name=key, values=np.array(values[:1]))
    return None


def _breaks_off(cells: Sequence[str], before: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Whether a line without an end stops short of the last value that the rows before have."""
    column = layout.numeric[-1]
    rest = "".join(cells[column:]).strip()
    begun = not rest or re.fullmatch(r"[-+]|[-+]?[\d.,]+[eE][-+]?", rest)
    recent = before[-_PATTERN_ROWS:]
    return bool(begun) and sum(is_value(row[column].strip()) for row in recent) == _PATTERN_ROWS


def _is_cut(last: Sequence[Sequence[str]], wanted: Collection[int], number: int) -> bool:
    """Whether to leave out the last sample, whose line has no end. Warn if it may be cut."""
    column = max(k for k, cell in enumerate(last[-1]) if cell.strip())
    *before, cell = (row[column].strip() for row in last)
    if column not in wanted or len(before) < _PATTERN_ROWS or not all(map(is_number, before)):
        return False
    if any(row[column + 1 :] != last[-1][column + 1 :] for row in last):
        return False
    fractions = {len(_fraction(other)) for other in before}
    if min(fractions):
        shorter = len(_fraction(cell)) < min(fractions)
    else:
        shorter = max(fractions) == 0 and len(cell) + 1 < min(map(len, before))
    # Writers of the shortest form vary in digits too, but seldom have a last 0 or an exponent.
    fixed = len(fractions) == 1 and any(re.search("0$|[eE]", _fraction(other)) for other in before)
    cut = shorter and (fixed or any(other.startswith(cell) for other in before))
    if cut or (shorter and min(fractions) > 1):
        warn(
            f"Row {number}: the last line has no line end, and {cell!r} has fewer digits than the "
            f"values above, so it may be cut. It is {'left out' if cut else 'read as it is'}. "
            "If it is whole, end the line."
        )
    return cut


def _fraction(cell: str) -> str:
    """Return what follows the decimal mark, with any exponent."""
    return cell.replace(",", ".").partition(".")[2]
