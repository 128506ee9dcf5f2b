"""Run pollers in the background of a long-running part."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LONGEST_RETRY_S = 60.0
logger = logging.getLogger(__name__)


@contextmanager
def polling(name: str, poll: Callable[[], None], every_s: float) -> Iterator[None]:
    """Call ``poll`` in a thread of its own until the block ends. A failure is logged and tried again."""
    stopped = threading.Event()

    def run() -> None:
        wait_s = 0.0
        while not stopped.wait(wait_s):
            try:
                poll()
                wait_s = every_s
            except Exception as error:  # Such as the log being unreachable, which must not end the feed.
                wait_s = min(_LONGEST_RETRY_S, 2 * max(wait_s, every_s))
                logger.warning("%s: %s; trying again in %.0f s", name, error, wait_s)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join(timeout=2)
