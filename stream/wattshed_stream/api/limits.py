"""Limits on the size and rate of requests."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from fastapi import HTTPException

#: Beyond this many callers, the bucket of the one seen longest ago is dropped.
_MAX_CALLERS = 10_000


@dataclass(frozen=True)
class Limits:
    """The largest request body, and the sustained rate and burst size that each caller is allowed."""

    body_bytes: int = 4_000_000
    #: The limit for each token, and separately for each browser that is signed in with it.
    requests_per_s: float = 50.0
    request_burst: int = 500
    #: The limit on attempts with a wrong token from one address.
    failures_per_s: float = 0.5
    failure_burst: int = 60


class RateLimit:
    """A token-bucket rate limiter, with a bucket for each caller.

    A caller's allowance refills at ``per_s`` requests a second, up to ``burst``.
    """

    def __init__(self, per_s: float, burst: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_s = per_s
        self._burst = burst
        self._clock = clock
        #: Each caller's remaining allowance and the time it was updated, with the latest caller last.
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def check(self, caller: str, what: str, cost: int = 1) -> None:
        """Take ``cost`` from the caller's allowance, or raise an HTTP 429 about ``what`` if it is used up."""
        with self._lock:
            now_s = self._clock()
            allowance, updated_s = self._buckets.pop(caller, (self._burst, now_s))
            allowance = min(self._burst, allowance + (now_s - updated_s) * self._per_s)
            self._buckets[caller] = (allowance - cost if allowance >= 1 else allowance, now_s)
            if len(self._buckets) > _MAX_CALLERS:
                del self._buckets[next(iter(self._buckets))]
        if allowance < 1:
            wait_s = math.ceil((1 - allowance) / self._per_s)
            raise HTTPException(
                429, f"too many {what}; try again in {wait_s} s", {"Retry-After": str(wait_s)}
            )
