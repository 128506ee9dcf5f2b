"""Allow more time for commands to show on the meter, at a site that turns out slower than its settings say.

If the time allowed is too short, a correction is made twice, because the meter has not shown the first. The
device then overshoots and is sent back. That pattern doubles the time allowed, before the loop can hunt.
A full or derated device can make the same pattern by chance, so one prompt answer restores the time.
"""

import logging
import math
from typing import NamedTuple

from wattshed_common.messages.devices import DeviceKind

log = logging.getLogger(__name__)

#: The figures here are our own choices. Smaller changes of a command are ignored.
_MIN_CHANGE_KW = 0.4
#: A change repeats the last one if their ratio is in this range and it is within this many response times.
_REPEAT_RATIOS = (0.5, 1.2)
_REPEAT_WITHIN = 2.0
#: A change has shown on the meter once the grid power has moved by this share of it.
_SHOWN_SHARE = 0.5
#: A reversal counts as an overshoot if it comes this soon after a repeat.
_OVERSHOOT_WITHIN_S = 120
#: The time is not doubled once it is this long. It is halved again after a long while with no overshoot.
_MAX_DOUBLED_S = 90
_RECOVERY_S = 12 * 3600


class _Change(NamedTuple):
    at_s: float
    kw: float
    grid_kw: float
    #: When a change in this direction last repeated the one before it.
    repeated_at_s: float = -math.inf
    has_shown: bool = False
    #: Whether the change before it had had its time to show, so that the meter can show only this one.
    is_alone: bool = False


class ResponseTime:
    def __init__(self, configured_s: float) -> None:
        self.seconds = configured_s
        self._configured_s = configured_s
        self._adjusted_at_s = -math.inf
        self._slow_kinds: set[DeviceKind] = set()
        self._last_changes: dict[DeviceKind, _Change] = {}

    def record(self, kind: DeviceKind, change_kw: float, grid_kw: float, now_s: float) -> None:
        """Take a change in a device's command, which may be zero, and the grid power that led to it."""
        if self.seconds > self._configured_s and abs(now_s - self._adjusted_at_s) > _RECOVERY_S:
            self._adjust(self.seconds / 2, now_s)
        last = self._last_changes.get(kind)
        if last and not last.has_shown and (grid_kw - last.grid_kw) / last.kw > _SHOWN_SHARE:
            last = self._last_changes[kind] = last._replace(has_shown=True)
            if last.is_alone and now_s - last.at_s <= self._configured_s and kind in self._slow_kinds:
                self._slow_kinds.remove(kind)
                if not self._slow_kinds:
                    self._adjust(self._configured_s, now_s)
        if abs(change_kw) < _MIN_CHANGE_KW:
            return
        repeated_at_s = -math.inf
        if last and change_kw * last.kw > 0:
            is_alike = _REPEAT_RATIOS[0] <= change_kw / last.kw <= _REPEAT_RATIOS[1]
            is_on_time = self.seconds <= now_s - last.at_s <= _REPEAT_WITHIN * self.seconds + 10
            repeated_at_s = now_s if is_alike and is_on_time and not last.has_shown else last.repeated_at_s
        elif last and now_s - last.repeated_at_s <= _OVERSHOOT_WITHIN_S and self.seconds < _MAX_DOUBLED_S:
            self._adjust(2 * self.seconds, now_s)
            self._slow_kinds.add(kind)
            log.info("the %s overshot, so commands now get %g s to show; see response_s", kind, self.seconds)
        is_alone = last is None or now_s - last.at_s > _OVERSHOOT_WITHIN_S
        self._last_changes[kind] = _Change(now_s, change_kw, grid_kw, repeated_at_s, is_alone=is_alone)

    def _adjust(self, seconds: float, now_s: float) -> None:
        self.seconds = seconds
        self._adjusted_at_s = now_s
