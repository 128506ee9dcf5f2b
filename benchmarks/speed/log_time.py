"""``wattshed``, with checkpoints timed by the log's ticks, so that a day run in a minute has a day's."""

import runpy
import time
from types import SimpleNamespace

from benchmarks.speed.homes import EVENING_S
from wattshed_stream.log import partition

_overdue_s = partition.Partition.overdue_s
_clock = SimpleNamespace(**vars(time))


def _overdue_by_ticks_s(held: partition.Partition, every_s: float) -> float:
    _clock.monotonic = lambda: held.last_tick_s
    return _overdue_s(held, every_s)


if __name__ == "__main__":
    _clock.monotonic = lambda: EVENING_S
    partition.time, partition.Partition.overdue_s = _clock, _overdue_by_ticks_s
    runpy.run_module("wattshed", run_name="__main__")
