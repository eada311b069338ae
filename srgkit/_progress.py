"""Progress bars, which appear once the work has proved long."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2.0  # shorter work is over before a bar would be read
_SHARE = 0.03  # of the way that is left, for each step of work whose length is not known
_PERCENTAGE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"

_is_silent = ContextVar("is_silent", default=False)


@contextmanager
def silenced(is_silent: bool = True) -> Iterator[None]:
    """Keep away the bars of the work within."""
    token = _is_silent.set(is_silent or _is_silent.get())
    try:
        yield
    finally:
        _is_silent.reset(token)


class Progress:
    """A bar over `total` steps. Without that number, it slows down as it goes.

    `show` forces it on or off. Left unsaid, it also follows tqdm's own switch, TQDM_DISABLE.
    """

    def __init__(self, label: str, total: int | None = None, show: bool | None = None) -> None:
        self.label, self.total, self.show = label, total, show
        self.done = 0.0
        self.bar: tqdm | None = None
        is_off = show is False or (_is_silent.get() and not show) or sys.stderr is None
        self.due = float("inf") if is_off else time.monotonic() + _QUIET_SECONDS * (not show)

    def __enter__(self) -> Progress:
        self.advance(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def advance(self, steps: int = 1) -> None:
        change = steps if self.total else steps * _SHARE * (1 - self.done)
        if self.bar is None and time.monotonic() >= self.due:
            options: dict[str, Any] = {"disable": False} if self.show else {}
            if not self.total:
                options |= {"bar_format": _PERCENTAGE, "leave": False, "miniters": 0}
            done = int(self.done) if self.total else self.done
            self.bar = tqdm(total=self.total or 1, desc=self.label, initial=done, **options)
        self.done += change
        if self.bar is not None:
            self.bar.update(change)
