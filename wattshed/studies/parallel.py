"""Spread independent jobs over the machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _set_up_worker() -> None:
    """Make a worker ignore Ctrl-C, which the parent handles, and exit if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def map_on_cores(
    function: Callable[[Job], Result], jobs: Iterable[Job], processes: int | None = None
) -> Iterator[Result]:
    """Yield ``function(job)`` for each job in order, using one process a core unless ``processes`` is given.

    With one job or one process, the work is done in this process.
    """
    jobs = list(jobs)
    processes = min(processes or usable_cores(), len(jobs))
    if processes <= 1:
        yield from map(function, jobs)
        return
    earlier_children = multiprocessing.active_children()
    # Not fork: the progress bar and the solver have threads, whose locks a child would inherit.
    pool = ProcessPoolExecutor(
        processes, mp_context=multiprocessing.get_context("spawn"), initializer=_set_up_worker
    )
    try:
        yield from pool.map(function, jobs)
    except BaseException:
        # Shutting the pool down would wait for the running jobs, which can take minutes.
        for process in multiprocessing.active_children():
            if process not in earlier_children:
                process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
