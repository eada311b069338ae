"""Open a text file: find its encoding, and how it separates its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from charset_normalizer import from_bytes

from ..cells import is_mangled, is_stamp, is_value, is_word
from ..columns import Request, Table, fold, matches
from . import ltspice
from .layout import HEAD_ROWS, find_layout
from .lines import FIELD, SPACES, Lines, fields
from .table import lines_table

_NAME_AND_UNIT = re.compile(r'"[^"]*"|\S+(?: ?\([^)]*\)| ?\[[^\]]*\])?')
_BEFORE_CLOCK = r" (?<=\d )(?=\d+:\d\d)"
_GUESS_LINES = 200  # the last of the head, which lie below most preambles
_GUESS_WIDTH = 2000  # longer lines add nothing to a guess but time
_OPENING = 4096  # bytes that hold a header and a few samples

_CLOCK = rb"(?:[-/\d]+ )?\d\d?:\d\d:\d\d(?:[.:,]\d+)?"
#: What a serial monitor puts before each line: ``12:00:00.100 -> `` or ``[12:00:00.100] ``.
_MONITOR_STAMP = re.compile(rb"^(?:%b ?->|\[%b\]) ?" % (_CLOCK, _CLOCK), re.MULTILINE)
_PAIR = re.compile(r">?([^\W\d][^:=,;|\t]{0,60}?) *[:=]\s*([^\s,;|:=]+)[\s,;|]*")

_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman", "latin_1"),
    *("iso8859_7", "cp737", "cp866", "cp852", "cp874"),
]
_RARE = 5  # of those, which are taken only if they spell a name that was asked for
#: A Greek word has one accent, and a sigma of its own at the end. Other scripts read so have not.
_GREEK_WORD = re.compile(
    r"(?=.*[άέήίόύώΆΈΉΊΌΎΏ])(?!.*[άέήίόύώ].*[άέήίόύώ])[Ά-ρσ-ώ][ά-ρσ-ώ]*[ά-ςτ-ώ]|[Α-Ω]+[ΑΗΟΣΝ]"  # noqa: RUF001
)
_HEAD = 2**16  # bytes from which the encoding is told
_MAGIC = 256  # bytes within which a binary format shows its control characters


def text_table(file: Path, request: Request) -> Table:
    """Open delimited text."""
    delimiter = SPACES if request.delimiter == r"\s+" else request.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character between fields, not {delimiter!r}.")
    data = _to_utf8(file.read_bytes(), request.encoding, request.names)
    data = ltspice.one_step(data, request.sheet)
    if ltspice.AC_ANALYSIS.match(data):
        return ltspice.traces_table(data, request)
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
    """Return the first lines that have text."""
    lines = islice(io.BytesIO(data), HEAD_ROWS)
    return [line[:_GUESS_WIDTH].decode(errors="ignore") for line in lines if line.strip()]


# The encoding


def _to_utf8(data: bytes, encoding: str | None, names: Sequence[str]) -> bytes:
    """Recode a file as UTF-8, with plain line ends and without a byte-order mark."""
    if encoding or not data.isascii() or b"\0" in data[:_HEAD]:
        data = _decode(data, encoding, names).encode().removeprefix(codecs.BOM_UTF8)
    if b"\0" in data[:_MAGIC] and re.search(rb"[\1-\10\16-\31]|^\0{8}", data[:_MAGIC]):
        raise ValueError(
            "The file is not text in a known encoding. Pass encoding=, or save the data as "
            "CSV, .xlsx, .mat or .npz."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with SUB, and a logger that loses power with NULs. Other NULs are made
    # visible, since pandas would take one for the end of a number.
    return data.rstrip(b"\0\x1a").replace(b"\0", "\N{SYMBOL FOR NULL}".encode())


def _decode(data: bytes, encoding: str | None, names: Sequence[str]) -> str:
    if not (encoding := encoding or _wide_encoding(data[:_HEAD])):
        with suppress(UnicodeDecodeError):
            return data.decode()
        for page in _code_pages(data[:_HEAD], names):
            with suppress(UnicodeDecodeError):
                return data.decode(page)
    try:
        return data.decode(str(encoding))
    except LookupError:
        problem = f"The encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'."
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(str(encoding), "replace").count("\n") + 1
        problem = f"Row {row}: the text is not valid {encoding}. Pass the right encoding=."
    raise ValueError(problem)


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    surplus = head[1::2].count(0) - head[::2].count(0)
    return None if abs(surplus) <= len(head) / 4 else "utf-16-le" if surplus > 0 else "utf-16-be"


def _code_pages(head: bytes, names: Sequence[str]) -> list[str]:
    """Rank the code pages: by the requested names that they show, then by how the words read."""

    def shown(page: str) -> int:
        text = fold(head.decode(page, "replace"))
        return sum(fold(name) in text for name in names if not name.isascii())

    # A lone accent or degree sign is too little to guess from, and most often Western.
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff]{3}[@-~\x80-\xff]*", head[:_OPENING]))
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES[:-_RARE])]
    # A header is too short for the library to tell Greek from Cyrillic.
    as_greek = re.findall(r"[^\W\d_]{4,}", words.decode("cp1253", "replace"))
    is_greek = 2 * sum(bool(_GREEK_WORD.fullmatch(word)) for word in as_greek) > len(as_greek)
    is_greek |= bool(re.search(rb":\d\d [\xec\xf0]\.?\xec", head))  # its AM and PM
    ranked = ["cp1253"] * is_greek + (guesses if words else []) + _CODE_PAGES
    return sorted(ranked, key=shown, reverse=True)


# Serial monitors and plotters


def _without_serial_marks(
    data: bytes, delimiter: str | None, request: Request
) -> tuple[bytes, list[str]]:
    """Remove the stamps of a serial monitor and the labels of values, and return the labels."""
    stamped = len(_MONITOR_STAMP.findall(data[:_OPENING])) > 1
    bare = _MONITOR_STAMP.sub(b"", data) if stamped else data
    if delimiter is None:
        bare, labels = _without_labels(bare, _head(bare)[-_GUESS_LINES:], request)
        if labels:
            return bare, labels
    # Between spaces a stamp is a cell of its own, which can serve as time.
    joined = stamped and not (delimiter or _guess_delimiter(_head(bare))).isspace()
    return bare if joined else data, []


def _without_labels(data: bytes, head: Sequence[str], request: Request) -> tuple[bytes, list[str]]:
    """Turn lines such as ``u:1.0,y:0.1`` into comma-separated values, and return the labels.

    Text in another form comes back as it is, without labels.
    """
    [(labels, count)] = Counter(_pairs(line)[0] for line in head).most_common(1) or [((), 0)]
    # In ``u: 1.0 y: 0.1`` the labels are cells too, and positions count them.
    apart = not request.names and any(re.search(r"[:=]\s", line) for line in head[-2:])
    if len(labels) < 2 or 2 * count <= len(head) or apart:
        return data, []
    lines, started = [], False
    for number, line in enumerate(texts := data.decode().split("\n"), 1):
        found, values = _pairs(line)
        started |= found == labels
        # The messages before the first sample and after the last are no samples.
        if started and found != labels and line.strip() and (found or "".join(texts[number:])):
            raise ValueError(
                f"Row {number}: the row lacks the labels {', '.join(labels)} of the others, so a "
                "sample may be damaged. Correct the row, or delete it if it is no sample."
            )
        lines.append(",".join(values) if found == labels else "")
    return "\n".join(lines).encode(), list(labels)


def _pairs(line: str) -> tuple[tuple[str, ...], list[str]]:
    """Return the labels and the values of a line that has nothing else."""
    line, pairs, done = line.strip(), [], 0
    while pair := _PAIR.match(line, done):
        pairs.append(pair.groups())
        done = pair.end()
    pairs *= done == len(line)
    return tuple(label for label, _ in pairs), [value for _, value in pairs]


# The delimiter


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
    width = mode([len(row) for row in rows] or [0])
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


def _spaced(data: bytes, wanted: Sequence[str]) -> Lines:
    """Split at runs of spaces and tabs, keeping names and timestamps whole where that fits."""
    data = data.replace(b"\f", b" ").replace(b"\v", b" ")  # the page breaks of printed tables
    head = [(line, fields(line)) for line in _head(data)]
    samples = [line for line, cells in head if sum(map(is_value, cells)) > 1]
    width = mode([len(fields(line)) for line in samples] or [0])
    labels = [line for line, cells in head if _is_labelled(cells)]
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
