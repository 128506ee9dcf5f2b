"""Run ``wattshed`` with its checkpoint timer following the input log's ticks, in place of the real clock.

A worker that clears a day's backlog in a minute then writes as many checkpoints as it would in a day.
"""

import runpy
import time
from types import SimpleNamespace

from benchmarks.speed.fleet import EVENING_S
from wattshed_stream.log import partition

_original_overdue_s = partition.Partition.overdue_s
#: A copy of the ``time`` module for ``partition`` to use, so that no other module's clock changes.
_log_time = SimpleNamespace(**vars(time))


def _overdue_by_ticks_s(self: partition.Partition, every_s: float) -> float:
    _log_time.monotonic = lambda: self.last_tick_s
    return _original_overdue_s(self, every_s)


if __name__ == "__main__":
    _log_time.monotonic = lambda: EVENING_S
    partition.time = _log_time
    partition.Partition.overdue_s = _overdue_by_ticks_s
    runpy.run_module("wattshed", run_name="__main__")
