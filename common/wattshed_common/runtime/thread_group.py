"""Threads that stop together: if one fails, the process ends with its error."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Self

from wattshed_common.errors import WattshedError

log = logging.getLogger(__name__)

#: A repeated job counts as stuck once one call has lasted this long.
_STUCK_S = 120.0


class ThreadGroup:
    """Threads that run until ``stop`` is set. Leaving the ``with`` block sets it and waits for them."""

    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self._threads: list[threading.Thread] = []
        self._failures: list[BaseException] = []
        #: For each repeated job, the type of its last call's error, and when its present call began.
        self._job_errors: dict[str, str] = {}
        self._job_started_s: dict[str, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: object, *_: object) -> None:
        self.stop.set()
        for thread in self._threads:
            thread.join()
        if self._failures and exception_type is None:
            raise self._failures[0]

    def start(self, name: str, work: Callable[[], object]) -> None:
        """Run ``work`` in a thread.

        ``work`` should return soon after ``stop`` is set. If it returns earlier or fails, ``stop`` is set,
        which stops the whole group.
        """

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._failures.append(error)
            self.stop.set()

        self._threads.append(threading.Thread(target=run, name=name, daemon=True))
        self._threads[-1].start()

    def repeat(self, name: str, every_s: float, work: Callable[[], object]) -> None:
        """Call ``work`` every ``every_s`` of real time. A failure is logged, and the calls continue."""

        def run() -> None:
            logged_error = ""
            while not self.stop.wait(every_s):
                self._job_started_s[name] = time.monotonic()
                try:
                    work()
                except Exception as error:
                    self._job_errors[name] = type(error).__name__
                    if str(error) != logged_error:
                        log.error("%s: %s", name, error, exc_info=not isinstance(error, WattshedError))
                    logged_error = str(error)
                else:
                    logged_error = self._job_errors[name] = ""
                del self._job_started_s[name]

        self.start(name, run)

    def problems_of(self, name: str) -> list[str]:
        """Return what is wrong with a repeated job. The error's text is left out, as it may name a site."""
        if time.monotonic() - self._job_started_s.get(name, float("inf")) > _STUCK_S:
            return [f"one step has lasted more than {_STUCK_S:.0f} s"]
        error = self._job_errors.get(name)
        return [f"its last step failed with {error}; see the log"] if error else []
