"""Threads that stop together: if one fails, the process ends with its error."""

import logging
import threading
from collections.abc import Callable
from typing import Self

from wattshed_common.errors import WattshedError

log = logging.getLogger(__name__)


class ThreadGroup:
    """Leaving the ``with`` block sets ``stop`` and waits for every thread."""

    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self._threads: list[threading.Thread] = []
        self._failures: list[BaseException] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop.set()
        for thread in self._threads:
            thread.join()
        if self._failures and kind is None:
            raise self._failures[0]

    def start(self, name: str, work: Callable[[], object]) -> None:
        """``work`` should return soon after ``stop`` is set, and not before."""

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._failures.append(error)
            self.stop.set()

        self._threads.append(threading.Thread(target=run, name=name, daemon=True))
        self._threads[-1].start()

    def repeat(self, name: str, every_s: float, work: Callable[[], object]) -> None:
        """Call ``work`` after each pause of real time. If it fails, say so and try again next time."""

        def run() -> None:
            reported = ""
            while not self.stop.wait(every_s):
                try:
                    work()
                except Exception as error:
                    if str(error) != reported:
                        log.error("%s: %s", name, error, exc_info=not isinstance(error, WattshedError))
                    reported = str(error)
                else:
                    reported = ""

        self.start(name, run)
