"""Open an Excel workbook."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils.datetime import to_excel

from ..columns import Request, Table, locate
from ..limits import check_size, reading
from ..text.layout import HEAD_ROWS, find_layout
from ..text.lines import Lines, Row
from ..text.table import lines_table

_KIND = "Excel workbook"


def workbook_table(file: Path, request: Request) -> Table:
    """Open the given sheet, or the only one that has the requested columns."""
    with reading(_KIND), zipfile.ZipFile(file) as archive:  # it reads no member past its size
        check_size(sum(member.file_size for member in archive.infolist()))
    with file.open("rb") as stream, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it could not write back.
        warnings.filterwarnings("ignore", module="openpyxl")
        with reading(_KIND):
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if request.sheet is not None:
                titles = [sheet.title for sheet in book.worksheets]
                sheets = [book.worksheets[locate(request.sheet, titles, "sheet")]]
            return _only_table(sheets, request)


def _only_table(sheets: list[Any], request: Request) -> Table:
    found, problems = {}, []
    for sheet in sheets:
        rows = _rows(sheet, request.decimal or ".")
        try:
            head = list(islice(rows, HEAD_ROWS))
            width = max(map(len, head), default=0)  # a workbook stores no empty cells at the end
            head = [cells + [""] * (width - len(cells)) for cells in head]
            layout = find_layout([Row(*row) for row in enumerate(head, 1)], request.names)
            for column in request.channels + request.time:
                locate(column, layout.names)
            found[sheet.title] = chain(head, rows), layout
        except ValueError as error:
            problems.append(f"Sheet {sheet.title!r}: {error}")
    if not found:
        raise ValueError(" ".join(problems) or "The workbook has no visible sheet.")
    if len(found) > 1:
        titles = ", ".join(map(repr, found))
        raise ValueError(f"The sheets {titles} all have these columns. Choose one with sheet=.")
    title, (cells, layout) = found.popitem()
    return lines_table(_as_lines(cells), layout, request, title)


def _rows(sheet: Any, decimal: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state too small a range
    clocks: set[int] = set()
    with reading(_KIND):
        for number, values in enumerate(sheet.iter_rows(values_only=True)):
            check_size(rows=number)
            clocks |= {k for k, value in enumerate(values) if isinstance(value, datetime.time)}
            yield [
                _past_midnight(value, sheet.parent.epoch)
                if k in clocks and isinstance(value, datetime.datetime)
                else _text(value, decimal)
                for k, value in enumerate(values)
            ]


def _past_midnight(value: datetime.datetime, epoch: datetime.datetime) -> str:
    """Spell a running clock, which openpyxl takes for a date from its second day on."""
    return f"{int(to_excel(value, epoch))} days {value.time().isoformat()}"


def _as_lines(rows: Iterable[list[str]]) -> Lines:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for cells in rows:
        writer.writerow(cells if any(map(str.strip, cells)) else ["", ""])  # a sample may be lost
        check_size(text.tell())
    return Lines(text.getvalue().encode(), "\t")


def _text(value: object, decimal: str) -> str:
    """Spell a cell as a text file would, since numbers and dates may be stored as either."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.17e}".replace(".", decimal)  # with an exponent, 1.234 is no thousand
    return "" if value is None else " ".join(str(value).splitlines())
