"""Limits on the size and rate of requests."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from fastapi import HTTPException

_MOST_CALLERS = 10_000


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 4_000_000
    #: For each token, and for each browser signed in with it.
    requests_per_s: float = 50.0
    request_burst: int = 500
    #: Wrong tokens from one address.
    failures_per_s: float = 0.5
    failure_burst: int = 60


class RateLimit:
    """A token bucket for each caller."""

    def __init__(self, per_s: float, burst: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._burst, self._clock = per_s, burst, clock
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def check(self, caller: str, what: str, cost: int = 1) -> None:
        """Raise a 429 if the caller has nothing left; otherwise take ``cost`` from it."""
        with self._lock:
            now_s = self._clock()
            left, seen_s = self._buckets.pop(caller, (self._burst, now_s))
            left = min(self._burst, left + (now_s - seen_s) * self._per_s)
            self._buckets[caller] = (left - cost if left >= 1 else left, now_s)
            if len(self._buckets) > _MOST_CALLERS:
                del self._buckets[next(iter(self._buckets))]
        if left < 1:
            wait_s = math.ceil((1 - left) / self._per_s)
            raise HTTPException(
                429, f"too many {what}; try again in {wait_s} s", {"Retry-After": str(wait_s)}
            )
