"""Many independent jobs, here or on an executor, with a progress bar."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from ._progress import Progress, silenced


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
    function = partial(_quietly, function, progress is False or executor is not None)
    # `as_completed` never hears of the jobs that a shutdown cancels, and a callback does.
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    with Progress(label, sum(weights), progress) as bar:
        futures = {}
        try:
            for index, job in enumerate(jobs):
                try:
                    if executor is not None:
                        futures[future := executor.submit(function, job)] = index
                        future.add_done_callback(finished.put)
                        continue
                    results[index] = function(job)
                except Exception as error:
                    results[index] = error
                bar.advance(weights[index])
            for _ in futures:
                index = futures[future := finished.get()]
                results[index] = _outcome(future)
                bar.advance(weights[index])
        finally:
            for future in futures:  # after an interrupt, leave no work queued
                if not future.done():
                    future.cancel()
    return results


def _quietly(function: Callable[[Any], Any], is_silent: bool, job: Any) -> Any:
    with silenced(is_silent):
        return function(job)


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return RuntimeError("The job was cancelled, as when its executor is shut down.")
    try:
        return future.result()
    except Exception as error:
        return error
