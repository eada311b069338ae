"""One computation for each member of a list, with warnings and failures named by member."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from numbers import Number
from typing import Any, TypeVar

import numpy as np

from ._common import holding_warnings, warn
from ._parallel import run_all
from .sources.coercion import is_nested_matrix

_Result = TypeVar("_Result")
_NAMED_FAILURES = 5  # more would bury the message


class BatchError(RuntimeError):
    """Some members of a list of sources failed.

    Attributes
    ----------
    results : list
        The result of each member, or None where it failed.
    failures : dict
        The exception of each failed member, by its position.

    Examples
    --------
    >>> try:
    ...     sk.srg([control.tf(1, [1, 1]), "typo"])
    ... except sk.BatchError as error:
    ...     print(list(error.failures), error.results[0].is_bounded)
    [1] True
    """

    def __init__(self, message: str, results: list[Any], failures: dict[int, Exception]):
        super().__init__(message)
        self.results, self.failures = results, failures

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.results, self.failures)


def is_batch(value: Any) -> bool:
    """Say whether `value` holds several systems."""
    if isinstance(value, tuple):
        # A tuple of arrays is more likely (A, B, C, D) or (num, den) than several matrices.
        return not all(isinstance(member, Number | list | np.ndarray) for member in value)
    return isinstance(value, list | Iterator) and not is_nested_matrix(value)


def for_each(
    compute: Callable[[Any], _Result],
    members: list[Any],
    label: str,
    executor: Executor | None = None,
    progress: bool | None = None,
    prepare: Callable[[Any], Any] = lambda member: member,
) -> list[_Result]:
    """Return ``compute(prepare(member))`` for each member. Only `compute` runs on the executor."""
    outcomes = run_all(prepare, members, None, False, "")
    ready = [index for index, job in enumerate(outcomes) if not isinstance(job, Exception)]
    jobs = [outcomes[index] for index in ready]
    done = run_all(partial(_with_messages, compute), jobs, executor, progress, label)
    for index, outcome in zip(ready, done, strict=True):
        outcomes[index] = outcome

    failures = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, Exception)}
    results: list[Any] = [None if i in failures else each[0] for i, each in enumerate(outcomes)]
    for index, outcome in enumerate(outcomes):
        for message in [] if index in failures else outcome[1]:
            warn(f"{_title(members, index)}: {message}")
    if failures:
        named = list(failures.items())[:_NAMED_FAILURES]
        raise BatchError(
            f"{len(failures)} of {len(members)} members failed. The finished results are in this "
            "error's `results`, and the causes in its `failures`.\n"
            + "\n".join(f"{_title(members, i)}: {type(e).__name__}: {e}" for i, e in named),
            results,
            failures,
        ) from named[0][1]
    return results


def _with_messages(compute: Callable[[Any], _Result], job: Any) -> tuple[_Result, list[str]]:
    with holding_warnings() as messages:
        return compute(job), messages


def _title(members: list[Any], index: int) -> str:
    name = getattr(members[index], "name", None)
    return f"Member {index}" + (f" ({name})" if name else "")
