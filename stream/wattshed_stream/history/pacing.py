"""Write posted history to the log no faster than the engine takes it, so that live readings never queue."""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence

from wattshed_common.messages.history import ProgressMark
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import Input
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history.link import EngineLink

#: A part of this size takes the engine and the store a fraction of a second.
_READINGS_PER_PART = 250
#: One part waits in the log while another is processed, so that the engine is never idle.
_PARTS_IN_LOG = 2
#: A request with fewer readings than this from before the last day is not history.
_MIN_OLD_READINGS = 50
#: An engine that takes longer than this over a part is taken to be away, and is not waited for.
_PART_TIMEOUT_S = 15.0
#: A request is answered within about this time, so that its sender does not give up.
_REQUEST_TIMEOUT_S = 60.0
_HALF_HOUR_S = 1800


class HistoryPacer:
    """Submits messages, and holds back the requests that carry history. Threads may share it."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        self._lock = threading.Lock()
        #: The marks that follow the latest parts, oldest first.
        self._marks: deque[ProgressMark] = deque(maxlen=_PARTS_IN_LOG)
        #: A mark for which the wait timed out. Nothing waits until the engine has passed it.
        self._overdue: ProgressMark | None = None

    def submit(self, messages: Sequence[Input]) -> None:
        """Return once the messages are safely in the log."""
        readings = [message for message in messages if isinstance(message, Reading)]
        if any(isinstance(message, EraseSite) for message in messages):
            self._marks.clear()  # The store deletes an erased site's marks.
        yesterday_s = self._link.now_s() - DAY_S
        old_count = sum(reading.start_s < yesterday_s for reading in readings)
        if old_count < _MIN_OLD_READINGS or len(readings) < len(messages):
            self._link.submit(messages)
            return
        deadline_s = time.monotonic() + _REQUEST_TIMEOUT_S
        for part in _in_parts(readings):
            with self._lock:
                if time.monotonic() < deadline_s:
                    self._wait_for_room()
                mark = ProgressMark(part[-1].site, number=time.time_ns())
                self._link.submit([*part, mark])
                self._marks.append(mark)

    def _wait_for_room(self) -> None:
        marks = list(self._marks)
        if len(marks) < _PARTS_IN_LOG or (self._overdue and not self._is_passed(self._overdue)):
            return
        oldest = marks[0]
        is_in_time = self._link.wait_until(lambda: self._is_passed(oldest), _PART_TIMEOUT_S)
        self._overdue = None if is_in_time else oldest

    def _is_passed(self, mark: ProgressMark) -> bool:
        # Another process may have erased the mark's site, so any later mark will do.
        later = [each for each in list(self._marks) if each.number >= mark.number]
        return any(self._stored_number(each.site) >= each.number for each in (mark, *later))

    def _stored_number(self, site: str) -> int:
        stored = self._link.store.messages.latest(ProgressMark, site)
        return 0 if stored is None else stored.number


def _in_parts(readings: list[Reading]) -> Iterator[list[Reading]]:
    """Divide the readings between half hours, because the store can correct an old one only as a whole."""
    part: list[Reading] = []
    for reading in readings:
        is_new_half_hour = reading.start_s % _HALF_HOUR_S == 0 and (
            not part or part[-1].start_s != reading.start_s
        )
        if len(part) >= 2 * _READINGS_PER_PART - 1 or (len(part) >= _READINGS_PER_PART and is_new_half_hour):
            yield part
            part = []
        part.append(reading)
    yield part
