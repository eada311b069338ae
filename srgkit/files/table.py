"""Take columns from the lines of a text file or a worksheet."""

import re
from collections.abc import Sequence

from .._common import Array
from .body import Body, sift
from .cells import is_number
from .layout import Layout
from .limits import check_samples
from .lines import Lines
from .loggers import is_cut, stated_step
from .names import listing, locate
from .request import Column, Request, Signal, Table
from .sampling import has_lost_digits

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+")


def lines_table(lines: Lines, layout: Layout, request: Request, sheet: str | None = None) -> Table:
    """Offer the columns that `layout` has found. `sheet` is the title of a worksheet."""
    names, prefix = layout.names, "" if sheet is None else f"Sheet {sheet!r}: "

    def take(columns: Sequence[Column]) -> tuple[list[list[Signal]], list[Signal]]:
        channels, clocks = ([locate(c, names) for c in group] for group in (columns, request.time))
        body = sift(lines, layout, ragged=sheet is not None)
        check_samples(len(body.numbers))
        found = _columns(body, layout, request, channels, clocks)
        cut = body.numbers[-1] == lines.unfinished and is_cut(body.last, found, len(lines))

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
        if body.hole and request.consecutive and not (clock and _advances(clock[-1].values)):
            raise ValueError(
                f"{prefix}{body.hole}, so a sample may be missing. Fill it in, or delete the row "
                "if it is no sample, or pass time= to have the times decide."
            )
        if len(clock) == 1 and (step := stated_step(clock[0], layout)):
            clock, clocks = [step], []
        for k in channels + clocks:
            if _is_empty(found[k]):
                remedy = "Leave out time=, and pass dt=." if k in clocks else listing(names)
                raise ValueError(f"{prefix}The column {names[k] or k!r} is empty. {remedy}")
        return [[signal(k)] for k in channels], clock

    return Table(names, take, layout.units)


def _columns(
    body: Body, layout: Layout, request: Request, channels: list[int], clocks: list[int]
) -> dict[int, Array]:
    """Parse the columns whose last cell is a number or an ISO date. The others come as text."""
    wanted = {*channels, *clocks}
    last = {
        k: cell.strip() for cells in body.last[-1:] for k, cell in enumerate(cells) if k in wanted
    }
    if request.time_format or len(clocks) > 1:  # such a time is text even if it is all digits
        last = {k: cell for k, cell in last.items() if k not in clocks}
    numbers = {k for k, cell in last.items() if is_number(cell)}
    dates = {k for k, cell in last.items() if k not in channels and _ISO.fullmatch(cell)}
    found = body.parse(numbers, dates, request.decimal or layout.decimal or ".")
    for k in numbers & found.keys() - set(channels):
        if has_lost_digits(found[k]):
            del found[k]
    return found | body.cells(wanted - found.keys())


def _advances(times: Array) -> bool:
    """Whether a column has running times, which would show a lost sample, and not just a step."""
    return str(times[-1]).strip() not in ("", str(times[0]).strip())


def _is_empty(values: Array) -> bool:
    return values.dtype == object and not any(map(str.strip, values))
