"""Many independent jobs, here or on an executor, with a progress bar."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2.0  # shorter work is over before a bar would be read


def check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )


def run_all(
    function: Callable[[Any], Any],
    jobs: Sequence[Any],
    executor: Executor | None,
    progress: bool | None,
    label: str,
    weights: Sequence[int] | None = None,
) -> list[Any]:
    """Return the result of each job, or the exception that it raised.

    With `progress` None, the bar appears once the work has proved long.
    """
    weights = weights or [1] * len(jobs)
    results: list[Any] = [None] * len(jobs)
    delay = 0 if progress else _QUIET_SECONDS
    # Left unsaid, `disable` follows tqdm's own setting, TQDM_DISABLE.
    options: dict[str, Any] = {} if progress is None else {"disable": not progress}
    with tqdm(total=sum(weights), desc=label, delay=delay, **options) as bar:
        futures = {}
        try:
            for index, job in enumerate(jobs):
                try:
                    if executor is not None:
                        futures[executor.submit(function, job)] = index
                        continue
                    results[index] = function(job)
                except Exception as error:
                    results[index] = error
                bar.update(weights[index])
            for future in as_completed(futures):
                try:
                    results[futures[future]] = future.result()
                except Exception as error:
                    results[futures[future]] = error
                bar.update(weights[futures[future]])
        finally:
            for future in futures:  # after an interrupt, leave no work queued
                if not future.done():
                    future.cancel()
    return results
