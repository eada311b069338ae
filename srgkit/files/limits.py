"""Refuse what is too large, too short or damaged."""

from collections.abc import Iterator
from contextlib import contextmanager

# Beyond these, reading takes gigabytes of memory.
MAX_BYTES = 256 * 2**20
MAX_FILE_ROWS = 5_000_000  # as many as the bytes allow for a narrow table


class TooLargeError(ValueError):
    """The data exceed a limit, which is no sign of damage."""


def check_size(size: int = 0, *, rows: int = 0) -> None:
    """Refuse a file that has, or unpacks to, too many bytes or rows."""
    if size > MAX_BYTES or rows > MAX_FILE_ROWS:
        limit = f"{MAX_BYTES / 2**20:g} MiB" if size > MAX_BYTES else f"{MAX_FILE_ROWS:,} rows"
        raise TooLargeError(
            f"The data exceed the limit of {limit}. "
            "Save a shorter part of the record, or load it yourself and pass a DataFrame."
        )


def check_samples(count: int) -> None:
    """Refuse a record too short to have dynamics."""
    if count < 2:
        raise ValueError(f"A record needs at least 2 samples, but this one has {count}.")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a failure of a third-party parser, whose exceptions are of many types."""
    try:
        yield
    except TooLargeError:
        raise
    except Exception as error:
        message = f"The file is damaged or is no {kind} ({error}). Save it again."
        raise ValueError(message) from error
