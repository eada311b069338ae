"""Races between two pieces of work, printed as rows of a table."""

import time
import tracemalloc

import numpy as np

missed = []


def seconds(work, repeats=1):
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats


def race(ours, theirs, turns=7, repeats=(5, 1), factor=1):
    """Return our median time, theirs times `factor`, and the median ratio of theirs to ours."""
    ours(), theirs()  # imports and just-in-time compilation are no part of either method
    times = np.array(
        [(seconds(ours, repeats[0]), factor * seconds(theirs, repeats[1])) for _ in range(turns)]
    )
    return *np.median(times, axis=0), np.median(times[:, 1] / times[:, 0])


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(time_):
    return f"{1e3 * time_:.3g} ms" if time_ < 1 else f"{time_:.3g} s"


def row(work, ours, against, result, target="", met=True):
    print(f"| {work} | {ours} | {against} | {result} | {target}{'' if met else ' (missed)'} |")
    missed.extend([work] * (not met))


def speedup(work, ours, name, theirs, target=None, **options):
    our_time, their_time, ratio = race(ours, theirs, **options)
    goal = f"{target:,}" if target else ""
    result = f"{ratio:,.{0 if ratio > 30 else 1}f} times faster"
    row(work, show(our_time), f"{name}: {show(their_time)}", result, goal, ratio >= (target or 0))


def cost(work, ours, name, theirs, target, **options):
    our_time, their_time, ratio = race(ours, theirs, **options)
    against, met = f"{name}: {show(their_time)}", 1 / ratio <= target
    row(work, show(our_time), against, f"costs {1 / ratio:.3g}", f"at most {target:g}", met)
