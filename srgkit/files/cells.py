"""Tell what a cell of text holds: a value, a word, or a damaged value."""

import re

_NUMBER = re.compile(
    r"[-+\u2212]?(\d++[.,]?+\d*+|[.,]\d+|\d{1,3}+([.,'\u2019\xa0\u202f\u2009]\d{3})+([.,]\d*)?)"
    r"([ed][-+\u2212]?\d+)?|true|false",
    re.IGNORECASE,
)
_DATE = r"\d{1,4}+[-/.]\d{1,2}+[-/.]\d{1,4}"
_CLOCK = r"\d++:\d\d(?::\d\d)?(?:[.,]\d+)?"
_NAMED_DATE = r"\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4}"
_DURATION = rf"-?\d+ days?(,? \+?{_CLOCK})?|-{_CLOCK}|-?P(-?\d+D)?T(-?[\d.]+[HMS]){{1,3}}"
#: AM and PM as Windows writes them in English, Spanish and Greek.
MORNING, AFTERNOON = r"a\.?\s?m\.?|π\.?μ\.?", r"p\.?\s?m\.?|μ\.?μ\.?"
_TIME = rf"{_CLOCK}(\s?({MORNING}|{AFTERNOON}))?( ?(z|utc|[-+]\d\d:?(\d\d)?))?"
_STAMP = re.compile(
    rf"({_DATE}|{_NAMED_DATE})((t|,? +){_TIME})?|{_TIME}|{_DURATION}", re.IGNORECASE
)
_SHEET_ERROR = re.compile(r"#(N/?A|NV|[A-Z/0]+[!?]|#+)")
_NO_VALUE = re.compile(
    r"[-+]?(nan|inf|infinity)|nat|<?n[/.]?a[.>]?|null|none|nil|missing|invalid|bad|err(or)?"
    r"|ovf|ovld|over(load|flow|range)?|[-\u2013\u2014?*.]+|x{2,}",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°].*|[munµμkM]?(s|m|g|V|A|W|N|Nm|Pa|Hz|l|L|bar|rad|dB)|[CFKh1-]|sec(ond)?s?"
    r"|(?i:min(ute)?s?|hours?|deg ?\w*|volts?|amp\w*|rpm|psi|ppm|cm|counts?|units?|percent)"
)


def is_value(cell: str) -> bool:
    """Whether a stripped cell is a number or a timestamp, in any convention."""
    return is_number(cell) or is_stamp(cell)


def is_number(cell: str) -> bool:
    """Whether a stripped cell is a number, in any convention."""
    return len(cell) < 80 and bool(_NUMBER.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Whether a stripped cell is a date, a time of day or a duration."""
    return bool(_STAMP.fullmatch(cell))


def is_mangled(cell: str) -> bool:
    """Whether a cell starts like a value but is none, as ``1.5.x`` or ``1;2``."""
    return (
        bool(re.match(r"[-+\u2212<>~(]?[.,]?\d", cell))
        and not re.search(r"[^\W\d_]{3}", cell)
        and not is_value(cell)
    )


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or a mark for a failed measurement."""
    return not cell or bool(_NO_VALUE.fullmatch(cell) or _SHEET_ERROR.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is text that cannot be taken for a sample, even a damaged one."""
    return not (is_missing(cell) or is_value(cell) or is_mangled(cell))


def is_unit(cell: str) -> bool:
    """Whether a cell looks like a physical unit."""
    return len(cell) < 20 and bool(_UNIT.fullmatch(cell))


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a comment sign, which ``#N/A`` is not."""
    first = cells[0].strip() if cells else ""
    return first.startswith(("#", "%", "//")) and not (
        _SHEET_ERROR.fullmatch(first) and any(is_value(cell.strip()) for cell in cells)
    )
