"""Waiting for another thread or process, with a limit that only a real failure reaches."""

import time


def wait_for(condition, what="a condition", timeout_s=120):
    """Give the first true result of ``condition``."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s for {what}"
        time.sleep(0.02)
    return result
