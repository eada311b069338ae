"""Find how a text file separates its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from .cells import is_mangled, is_stamp, is_value, is_word
from .decoding import to_utf8
from .layout import HEAD_ROWS, find_layout
from .lines import FIELD, SPACES, Lines, fields
from .loggers import MONITOR_STAMP, without_labels
from .ltspice import is_sweep, one_step, sweep_table
from .names import matches
from .request import Request, Table
from .table import lines_table

_NAME_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: ?\([^)]*\)| ?\[[^\]]*\])?')
_BEFORE_CLOCK = r" (?<=\d )(?=\d+:\d\d)"
_GUESS_LINES = 200


def text_table(file: Path, request: Request) -> Table:
    """Open delimited text."""
    delimiter = SPACES if request.delimiter == r"\s+" else request.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character between fields, not {delimiter!r}.")
    data = to_utf8(file.read_bytes(), request.encoding, request.names)
    data = one_step(data, request.sheet)
    if is_sweep(data):
        return sweep_table(data, request)
    if declared := re.match(r'"?sep=(.)', data[:16].decode(errors="ignore"), re.IGNORECASE):
        delimiter = delimiter or declared[1]
    data, labels = _without_serial_marks(data, delimiter, request)
    delimiter = "," if labels else delimiter or _guess_delimiter(_head(data))
    if not delimiter.isascii():  # pandas splits at single bytes
        data, delimiter = data.replace(delimiter.encode(), b"\x1f"), "\x1f"
    lines = _spaced(data, request.names) if delimiter == SPACES else Lines(data, delimiter)
    head = list(islice(lines.rows(range(len(lines))), HEAD_ROWS))
    layout = find_layout(head, [] if labels else request.names, spaced=delimiter == SPACES)
    return lines_table(lines, layout._replace(names=labels or layout.names), request)


def _head(data: bytes) -> list[str]:
    """Return the first lines that have text. Long lines add nothing to a guess but time."""
    lines = islice(io.BytesIO(data), HEAD_ROWS)
    return [line[:2000].decode(errors="ignore") for line in lines if line.strip()]


def _without_serial_marks(
    data: bytes, delimiter: str | None, request: Request
) -> tuple[bytes, list[str]]:
    """Remove the stamps of a serial monitor and the labels of values, and return the labels."""
    stamped = len(MONITOR_STAMP.findall(data[:4096])) > 1
    bare = MONITOR_STAMP.sub(b"", data) if stamped else data
    if delimiter is None:
        bare, labels = without_labels(bare, _head(bare)[-_GUESS_LINES:], request)
        if labels:
            return bare, labels
    # Between spaces a stamp is a cell of its own, which can serve as time.
    joined = stamped and not (delimiter or _guess_delimiter(_head(bare))).isspace()
    return bare if joined else data, []


class _Fit(NamedTuple):
    """How well a delimiter splits the lines, judged by those with the commonest width."""

    score: tuple[bool, int]  # whether any line has two values, and the values left whole
    rows: int
    poor: bool


def _fit(lines: list[str], delimiter: str) -> _Fit:
    rows = [
        fields(line)
        if delimiter == SPACES
        else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        for line in lines
        if delimiter != SPACES or not re.search(r'[,;|]"\S', line)  # spaces within a quoted note
    ]
    rows = [[cell.strip() for cell in row] for row in rows if len(row) > 1]
    paired = [row for row in rows if sum(map(is_value, row)) > 1]
    # Metadata starts with a label, and may be padded to another width than the samples.
    rows = [row for row in paired if not is_word(row[0])] or paired or rows
    width = _commonest(map(len, rows))
    rows = [row for row in rows if len(row) == width]
    others = [cell for row in rows for cell in row if not is_value(cell)]
    values, mangled = width * len(rows) - len(others), sum(map(is_mangled, others))
    return _Fit((bool(paired), values - mangled), len(rows), not mangled < len(rows) < values)


def _guess_delimiter(head: list[str]) -> str:
    """Choose the delimiter that leaves most values whole."""
    fits = {delimiter: _fit(head[-_GUESS_LINES:], delimiter) for delimiter in "\t;|, "}
    spaces = fits.pop(SPACES)
    best = max(fits, key=lambda delimiter: (fits[delimiter].score, fits[delimiter].rows))
    # Spaces also cut timestamps into more values, so they only win over a poor fit.
    poor = fits[best].poor or fits[best].rows < spaces.rows
    return SPACES if poor and spaces.score > max(fits[best].score, (False, 0)) else best


def _commonest(widths: Iterable[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=counts.__getitem__, default=0)


def _spaced(data: bytes, wanted: Sequence[str]) -> Lines:
    """Split at runs of spaces and tabs, keeping names and timestamps whole where that fits."""
    data = data.replace(b"\f", b" ").replace(b"\v", b" ")  # the page breaks of printed tables
    head = {line: fields(line) for line in _head(data)}
    samples = [line for line in _head(data) if sum(map(is_value, head[line])) > 1]
    width = _commonest(len(head[line]) for line in samples)
    labels = [line for line, cells in head.items() if _is_labelled(cells)]
    sample = samples[len(samples) // 2] if samples else ""
    joined = fields(re.sub(_BEFORE_CLOCK, "T", sample))
    if (
        len(joined) == width - 1
        and all(map(is_stamp, set(joined) - set(fields(sample))))
        and not any(_names(line, width) for line in labels)
        and any(_names(line, width - 1) for line in labels)
    ):
        data, width = re.sub(_BEFORE_CLOCK.encode(), b"T", data), width - 1

    def split(line: str) -> list[str]:
        cells = fields(line)
        if not _is_labelled(cells):
            return cells
        return _names(line, width) or _wanted_names(line, sample, wanted) or cells

    return Lines(data, SPACES, split)


def _is_labelled(cells: list[str]) -> bool:
    return bool(cells) and not is_value(cells[0]) and sum(map(is_word, cells)) > 1


def _names(line: str, width: int) -> list[str] | None:
    """Split a line into `width` names, which may contain spaces, if that is possible."""
    text = line.strip().lstrip("#% \t")
    sign = "#" if line.lstrip().startswith(("#", "%")) else ""
    for names in (
        re.split(r"\s{2,}|\t", text),
        re.split(r"\s*[,;]\s*", text),
        _NAME_AND_UNIT.findall(text),
        FIELD.findall(text),
    ):
        if len(names) == width:
            first, *others = (name.strip('"') for name in names)
            return [sign + first, *others]
    return None


def _wanted_names(line: str, sample: str, wanted: Sequence[str]) -> list[str] | None:
    """Split a line into names that fit `wanted`: where it lines up with a sample, or about them."""
    words, cells = (list(FIELD.finditer(text)) for text in (line, sample))
    splits = []
    for edge, inner in ((re.Match.end, cells[:-1]), (re.Match.start, cells[1:])):
        if set(cuts := list(map(edge, inner))) <= set(map(edge, words)):
            splits.append([line[a:b].strip() for a, b in pairwise([0, *cuts, None])])
    whole = [rf"{re.escape(name.strip())}(?: ?[(\[].*?[)\]])?(?!\S)" for name in wanted]
    pattern = "|".join([*sorted(whole, key=len, reverse=True), _NAME_AND_UNIT.pattern])
    for names in [*splits, re.findall(pattern, line, re.IGNORECASE)]:
        if wanted and len(names) == len(cells) and all(matches(name, names) for name in wanted):
            return names
    return None
