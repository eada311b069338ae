"""The lines of delimited text. NumPy looks at all of them, and Python splits the odd ones."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._common import Array
from .cells import is_value
from .limits import check_size

#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "
FIELD = re.compile(r'"[^"]*"|[^ \t\n]+')
_MAX_LINE = 2**20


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
        self.finished = data.endswith(b"\n")
        self.data = data if self.finished else data + b"\n"
        breaks = np.frombuffer(self.data, np.uint8) == ord("\n")
        check_size(rows=int(np.count_nonzero(breaks)) - 1)
        self.starts = np.append(0, np.flatnonzero(breaks) + 1)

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
        offset = self.starts[first]
        text = np.frombuffer(self.data, np.uint8, offset=offset)
        starts = self.starts[first:] - offset
        if self.delimiter == SPACES:
            marks = (text != ord(" ")) & (text != ord("\t")) & (text != ord("\n"))
            marks[:-1] &= ~marks[1:]  # the last character of each cell
        else:
            marks, width = text == ord(self.delimiter), width - 1
        odd = np.zeros(len(starts) - 1, bool)
        if self.data.find(b'"', offset) >= 0:
            quoted = np.logical_xor.accumulate(text == ord('"'))
            marks &= ~quoted
            odd |= quoted[starts[1:] - 1]
        odd |= np.add.reduceat(marks, starts[:-1], dtype=np.int32) != width
        # Comments and rows of empty cells show in the first character that is no padding.
        padding = re.escape(f' \t"\xa0{self.delimiter}'.encode())
        blank = re.compile(rb"\n(?!\n)[%b]*+(?=[#%%/\n])" % padding)
        found = [match.end() - offset for match in blank.finditer(self.data, offset)]
        odd[np.searchsorted(starts, found, "right") - 1] = True
        return odd
