"""Read the text that LTspice exports: the steps of a run, and complex traces."""

import re

import numpy as np

from ..._common import Array
from ..columns import Column, Request, Table, locate
from ..variables import Variable, variables_table

_HEADER = 4096  # bytes within which the first step begins
_STEP = re.compile(
    rb"^Step Information: *(.*?) *(?:\((?:Step|Run): *\d+/\d+\))?[ \t]*$", re.MULTILINE
)
_NUMBER = r"[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|inf)"
_POLAR = re.compile(rf"\(({_NUMBER})(dB)?, ?({_NUMBER})[^\d)]*\)")
_CARTESIAN = re.compile(rf"({_NUMBER}), ?({_NUMBER})")
#: The header of an AC analysis, and a first row whose trace is a pair of numbers.
AC_ANALYSIS = re.compile(rb"Freq\.\t.*\n+[^\t,]+\t(\(|[^\t,]*\.[^\t,]*,)")


def one_step(data: bytes, step: Column | None) -> bytes:
    """Return the text with the rows of one step of a run. The others become empty lines."""
    if b"Step Information:" not in data[:_HEADER]:
        if step is not None:
            raise ValueError("sheet= does not apply to text files without steps. Leave it out.")
        return data
    header, *rest = _STEP.split(data)
    titles, bodies = [title.decode() for title in rest[::2]], rest[1::2]
    if step is None and len(titles) > 1:
        raise ValueError(
            f"The file holds {len(titles)} steps of a run, from {titles[0]!r} to {titles[-1]!r}. "
            "Choose one with sheet=, by that text or by its position from 0."
        )
    chosen = locate(step or 0, titles, "step")
    return header + b"\n" * sum(body.count(b"\n") for body in bodies[:chosen]) + bodies[chosen]


def traces_table(data: bytes, request: Request) -> Table:
    """Offer the frequency, and each trace as a complex variable."""
    header, *lines = data.decode().split("\n")
    first, *names = header.rstrip().split("\t")
    rows = [_row(line, number, names) for number, line in enumerate(lines, 2) if line.strip()]
    frequency, *traces = np.array(rows).T
    variables = [Variable(name, trace) for name, trace in zip(names, traces, strict=True)]
    return variables_table([Variable(first, frequency.real, unit="Hz"), *variables], request)


def _row(line: str, number: int, names: list[str]) -> Array:
    frequency, *cells = line.strip().split("\t")
    values = [_complex(cell.strip()) for cell in cells]
    if not re.fullmatch(_NUMBER, frequency) or None in values or len(values) != len(names):
        raise ValueError(
            f"Row {number}: {line[:60]!r} is not a frequency and {len(names)} pairs of numbers, as "
            "LTspice writes them. Export the traces again."
        )
    return np.array([float(frequency), *values])


def _complex(cell: str) -> complex | None:
    if polar := _POLAR.fullmatch(cell):
        size = 10 ** (np.float64(polar[1]) / 20) if polar[2] else float(polar[1])
        return size * np.exp(1j * np.radians(float(polar[3])))
    parts = _CARTESIAN.fullmatch(cell)
    return complex(float(parts[1]), float(parts[2])) if parts else None
