"""Spread independent jobs over the machine's cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(
    function: Callable[[Job], Result], jobs: Iterable[Job], processes: int | None = None
) -> Iterator[Result]:
    """Results in the jobs' order. One job or one process runs in this process."""
    jobs = list(jobs)
    processes = min(processes or usable_cores(), len(jobs))
    if processes <= 1:
        yield from map(function, jobs)
        return
    # Not fork: the progress bar and the solver have threads, whose locks a child would inherit.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(function, jobs)
    finally:
        pool.shutdown(cancel_futures=True)
