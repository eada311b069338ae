"""Tell what a cell of text holds, and convert a column to numbers or name the sample at fault."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from .._common import Array
from .columns import Place, Signal

_LONGEST_NUMBER, _LONGEST_UNIT = 80, 20  # characters, which bounds the time to match a cell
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

_TYPOGRAPHIC = str.maketrans("\u2212\uff0d\uff0e", "--.")  # minus signs, full-width point
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a fraction or a thousand
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019 \xa0\u202f\u2009]\d{{3}})+([{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}


def is_value(cell: str) -> bool:
    """Whether a stripped cell is a number or a timestamp, in any convention."""
    return is_number(cell) or is_stamp(cell)


def is_number(cell: str) -> bool:
    """Whether a stripped cell is a number, in any convention."""
    return len(cell) < _LONGEST_NUMBER and bool(_NUMBER.fullmatch(cell))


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
    return len(cell) < _LONGEST_UNIT and bool(_UNIT.fullmatch(cell))


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a comment sign, which ``#N/A`` is not."""
    first = cells[0].strip() if cells else ""
    return first.startswith(("#", "%", "//")) and not (
        _SHEET_ERROR.fullmatch(first) and any(is_value(cell.strip()) for cell in cells)
    )


def refuse_sample(place: str, cell: str, expected: str = "a finite number") -> NoReturn:
    """Raise the error for a sample that is missing or unreadable."""
    cell = cell.strip()
    if is_missing(cell) and "inf" not in cell.lower():
        cause = f"the sample is missing ({cell or 'empty'})"
    else:
        cause = f"{cell[:60]!r} is not {expected}"
    raise ValueError(
        f"{place}: {cause}. Correct or interpolate the value, or keep only the rows before or "
        "after it; leaving out a row in the middle would distort the dynamics, unless a column of "
        "times shows the gap."
    )


def as_text(values: Array) -> list[str]:
    """Spell out a vector of any type."""
    if values.dtype == object and set(map(type, values)) == {str}:
        return list(values)
    return [v.decode("latin-1") if isinstance(v, bytes) else str(v) for v in values]


def to_numbers(signal: Signal, keep_missing: bool = False) -> Array:
    """Convert a vector of any type, rounding text correctly. A missing sample can stay, as NaN."""
    values, place, mark = signal.values, signal.place, "."
    if values.dtype.kind == "c":
        if (complex_at := np.flatnonzero(values.imag)).size:
            refuse_sample(place(int(complex_at[0])), str(values[complex_at[0]]), "a real number")
        values = values.real
    if values.dtype.kind in "biuf":
        numbers = values.astype(float)
    else:
        cells = as_text(values)
        mark = signal.decimal or _decimal_mark(cells, signal.usual_decimal, place)
        numbers = np.array([_number(cell, mark) for cell in cells])
    bad = np.flatnonzero(~np.isfinite(numbers))
    if keep_missing and len(bad) < len(numbers):
        numbers[bad] = np.nan
        bad = bad[[not is_missing(cell.strip()) for cell in as_text(values[bad])]]
    if bad.size:
        [cell] = as_text(values[bad[:1]])
        if _OTHER[mark] in cell:
            refuse_sample(place(int(bad[0])), cell, f"a number with the decimal mark {mark!r}")
        refuse_sample(place(int(bad[0])), cell)
    return numbers


def mark_shown_by(cell: str) -> str | None:
    """Return the decimal mark that a number proves, if it proves one."""
    cell = cell.strip()
    last = max(cell.rfind("."), cell.rfind(","))
    if last < 0 or _EITHER.fullmatch(cell):
        return None
    mark = cell[last] if cell.count(cell[last]) == 1 else _OTHER[cell[last]]
    return mark if np.isfinite(_number(cell, mark)) else None


def _decimal_mark(cells: Sequence[str], usual: str | None, place: Place) -> str:
    """Find the mark of a column. The `usual` one counts if the column leaves it open."""
    present = set(_OTHER) & set("".join(cells))
    if not present or (present == {"."} and usual != ","):
        return "."
    shown = next(filter(None, map(mark_shown_by, cells)), None)
    mark = shown or usual or "."
    other = _OTHER[mark]
    # A bare 1.234 among decimal commas is a thousand only if the column also has a 1.234,5.
    if other in present and not any("." in cell and "," in cell for cell in cells):
        for k, cell in enumerate(cells):
            if other in cell and _EITHER.fullmatch(cell.strip()):
                raise ValueError(
                    f"{place(k)}: in {cell.strip()!r}, the {other!r} may be a decimal mark or a "
                    "thousands separator. Read the file with decimal=',' or decimal='.'."
                )
    return mark


def _number(cell: str, mark: str) -> float:
    """Read one number, or return NaN."""
    if _OTHER[mark] not in cell and "_" not in cell:  # float() would read 1_0 as 10
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass  # a rarer spelling
    cell = cell.strip().translate(_TYPOGRAPHIC).lower()
    if cell in ("true", "false"):
        return float(cell == "true")
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{mark}]", "", cell)
    if _OTHER[mark] in cell or "_" in cell:
        return np.nan
    try:
        return float(cell.replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D+00
    except ValueError:
        return np.nan
