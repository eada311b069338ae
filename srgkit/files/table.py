"""Take columns from the lines of a text file or a worksheet."""

from collections.abc import Sequence

from .._common import Array
from .body import sift
from .cells import is_number
from .layout import Layout
from .limits import check_samples
from .lines import Lines
from .loggers import is_cut, stated_step
from .names import listing, locate
from .request import Column, Request, Signal, Table


def lines_table(lines: Lines, layout: Layout, request: Request, sheet: str | None = None) -> Table:
    """Offer the columns that `layout` has found. `sheet` is the title of a worksheet."""
    names, prefix = layout.names, "" if sheet is None else f"Sheet {sheet!r}: "

    def take(columns: Sequence[Column]) -> tuple[list[list[Signal]], list[Signal]]:
        channels, clocks = ([locate(c, names) for c in group] for group in (columns, request.time))
        wanted = {*channels, *clocks}
        body = sift(lines, layout, ragged=sheet is not None)
        check_samples(len(body.numbers))
        # Timestamps stay text, even those that are all digits.
        stamps = clocks if request.time_format or len(clocks) > 1 else []
        plain = {
            k for k in wanted - set(stamps) if not body.last or is_number(body.last[-1][k].strip())
        }
        found = body.parse(plain, request.decimal or layout.decimal or ".")
        found |= body.cells(wanted - found.keys())
        unfinished = not lines.finished and body.numbers[-1] == len(lines)
        cut = unfinished and is_cut(body.last, wanted, len(lines))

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
        timed = bool(clock) and clock[-1].values[-1] not in ("", clock[-1].values[0])
        if body.hole and request.consecutive and not timed:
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


def _is_empty(values: Array) -> bool:
    return values.dtype == object and not any(map(str.strip, values))
