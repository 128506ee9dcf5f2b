"""Logging and signal handling for a long-running command."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def log_to_stderr(level: int = logging.INFO) -> None:
    logging.basicConfig(
        level=level, format="%(asctime)s %(levelname)s %(name)s: %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z"
    )


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C or SIGTERM sets. A second signal ends the process at once."""
    stop = threading.Event()
    stop_signals = (signal.SIGINT, signal.SIGTERM)

    def request_stop(*_: object) -> None:
        for number in stop_signals:
            signal.signal(number, signal.SIG_DFL)
        # Set from another thread: the interrupted one may be holding the event's lock.
        threading.Thread(target=stop.set, daemon=True).start()

    previous = [signal.signal(number, request_stop) for number in stop_signals]
    try:
        yield stop
    finally:
        for number, handler in zip(stop_signals, previous, strict=True):
            signal.signal(number, handler)
