"""The habits of data loggers: serial monitors, steps stated in the preamble, cut last lines."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from .._common import warn
from .cells import is_number, is_value
from .layout import Layout
from .request import Request, Signal

_CLOCK = rb"(?:[-/\d]+ )?\d\d?:\d\d:\d\d(?:[.:,]\d+)?"
#: What a serial monitor puts before each line: ``12:00:00.100 -> `` or ``[12:00:00.100] ``.
MONITOR_STAMP = re.compile(rb"^(?:%b ?->|\[%b\]) ?" % (_CLOCK, _CLOCK), re.MULTILINE)

_PAIR = re.compile(r">?([^\W\d][^:=,;|\t]{0,60}?) *[:=]\s*([^\s,;|:=]+)[\s,;|]*")
_STEP_KEY = re.compile(
    r"(delta.?[xt]|(x.?)?incr(ement)?|dt|sampl(e|ing).?(interval|period))( ?[(\[]s[)\]])?:?",
    re.IGNORECASE,
)
_COUNTER = re.compile(r"x|n|k|no\.?|index|samples?|sequence|points?", re.IGNORECASE)
#: Fewer samples than this set no pattern for the digits of the last one.
_PATTERN_ROWS = 5


def without_labels(data: bytes, head: Sequence[str], request: Request) -> tuple[bytes, list[str]]:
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


def stated_step(clock: Signal, layout: Layout) -> Signal | None:
    """Return the step that the preamble states, if the time column is empty or only counts."""
    empty = clock.values.dtype == object and not any(map(str.strip, clock.values))
    counter = clock.values.dtype == float and _COUNTER.fullmatch(clock.name)
    if not (empty or (counter and (np.diff(clock.values) == 1).all())):
        return None
    # Oscilloscopes put the step below its name, and LabVIEW beside it.
    entries = [[name, unit] for name, unit in zip(layout.names, layout.units, strict=True)]
    for key, *cells in entries + layout.preamble:
        values = [cell for cell in cells if cell not in ("", "s")]
        if _STEP_KEY.fullmatch(key) and len(set(values)) == 1 and is_number(values[0]):
            return clock._replace(name=key, values=np.array(values[:1]))
    return None


def breaks_off(cells: Sequence[str], before: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Whether a line without an end stops short of the last value that the rows before have."""
    column = layout.numeric[-1]
    rest = "".join(cells[column:]).strip()
    begun = not rest or re.fullmatch(r"[-+]|[-+]?[\d.,]+[eE][-+]?", rest)
    recent = before[-_PATTERN_ROWS:]
    return bool(begun) and sum(is_value(row[column].strip()) for row in recent) == _PATTERN_ROWS


def is_cut(last: Sequence[Sequence[str]], wanted: Collection[int], number: int) -> bool:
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
