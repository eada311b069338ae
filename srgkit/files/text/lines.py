"""The lines of delimited text. NumPy looks at all of them, and Python splits the odd ones."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..cells import is_value
from ..limits import check_size

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "
FIELD = re.compile(r'"[^"]*"|[^ \t\n]+')
_MAX_LINE = 2**20  # bytes: a longer line holds a whole signal, not one sample
_MAX_PADDING = 40  # a line that is indented further counts as odd


class Row(NamedTuple):
    number: int  # as the user sees it, from 1
    cells: list[str]
    span: int = 1  # a quoted cell may run over several lines


def fields(line: str) -> list[str]:
    """Split a line at runs of spaces and tabs."""
    return [field.strip('"') for field in FIELD.findall(line)]


class Lines:
    """UTF-8 text, indexed by line. `split` cuts a line whose delimiter is `SPACES`."""

    def __init__(self, data: bytes, delimiter: str, split: Callable[[str], list[str]] = fields):
        self.delimiter, self._split = delimiter, split
        finished = data.endswith(b"\n")
        self.data = data if finished else data + b"\n"
        is_end = np.frombuffer(self.data, np.uint8) == ord("\n")
        check_size(rows=int(np.count_nonzero(is_end)) - 1)  # before the index takes the memory
        self.starts = np.append(0, np.flatnonzero(is_end) + 1)
        self.unfinished = None if finished else len(self)  # the number of a row without an end

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: int) -> str:
        if self.starts[k + 1] - self.starts[k] > _MAX_LINE:
            raise ValueError("A row has over a million characters. Save one sample per row.")
        return self.data[self.starts[k] : self.starts[k + 1]].decode()

    def rows(self, positions: Iterable[int]) -> Iterator[Row]:
        """Split the rows that start at these lines, which count from 0."""
        done = 0
        for k in positions:
            if k >= done:
                row = Row(k + 1, self._split(self[k])) if self.delimiter == SPACES else self._row(k)
                done = k + row.span
                yield row

    def _row(self, k: int) -> Row:
        following = map(self.__getitem__, range(k, len(self)))
        reader = csv.reader(following, delimiter=self.delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
            # A cell may span lines, but a stray quote must not swallow samples.
            for inside in range(k + 1, k + reader.line_num):
                swallowed = self[inside].partition('"')[0].split(self.delimiter)
                if sum(is_value(cell.strip()) for cell in swallowed) > 1:
                    raise csv.Error
        except csv.Error:
            raise ValueError(
                f"Row {k + 1}: a quotation mark is not closed, or a cell is too long. Correct it."
            ) from None
        return Row(k + 1, [cell.replace("\n", " ") for cell in cells], reader.line_num)

    def odd(self, first: int, width: int) -> Array:
        """Mark the lines, from `first` on, that may be no plain sample of `width` cells."""
        return (self._widths(first) != width) | self._start_without_value(first)

    def _widths(self, first: int) -> Array:
        """Count the cells of each line. One that ends inside quotation marks has none."""
        spaced = self.delimiter == SPACES
        others = bytes(set(range(256)) - set(f'{self.delimiter}"\n'.encode()))
        skeleton = self.data if spaced else self.data.translate(None, others)
        text = np.frombuffer(skeleton, np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        start = ends[first - 1] + 1 if first else 0
        text, ends = text[start:], ends[first:] - start
        if not spaced and b'"' not in skeleton[start:]:
            return np.diff(ends, prepend=-1)
        if spaced:  # mark the last character of each cell
            blank = text == ord(" ")
            blank |= text == ord("\t")
            blank[ends] = True
            marks = blank[:-1] < blank[1:]
        else:
            marks = text != ord('"')
        quoted = text == ord('"')
        if quoted.any():
            quoted = np.logical_xor.accumulate(quoted)
            marks &= ~quoted[: len(marks)]
        counts = np.diff(np.searchsorted(np.flatnonzero(marks), ends, "right"), prepend=0)
        return counts * ~quoted[ends]

    def _start_without_value(self, first: int) -> Array:
        """Mark comments and rows of empty cells, by their first character that is no padding."""
        text, at = np.frombuffer(self.data, np.uint8), self.starts[first:-1].copy()
        padding = np.isin(np.arange(256), list(f' \t"\xa0{self.delimiter}'.encode()))
        left = np.flatnonzero(padding[text[at]])
        for _ in range(_MAX_PADDING):
            at[left] += 1
            left = left[padding[text[at[left]]]]
        return (padding | np.isin(np.arange(256), list(b"#%/\n")))[text[at]]
