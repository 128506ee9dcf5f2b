"""Put back the measured values that a monitor replaced just before its readings began to be held."""

from collections import defaultdict

from wattshed_common.messages.readings import SETTINGS_SOURCE, UNDO_SOURCE, Reading
from wattshed_stream.history.link import EngineLink
from wattshed_stream.store.history_tasks import QueuedTask
from wattshed_stream.store.queries.replaced_values import ReplacedValue


class Undoer:
    """Works through the store's queue of overwrites to undo."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        self._seen: list[QueuedTask] = []

    def poll(self) -> None:
        """Do the tasks that the last poll saw too. On Kafka, a task can reach the store before its values."""
        queue = self._link.store.history_tasks
        previous, self._seen = self._seen, queue.waiting(["undo"])
        due = [task for task in self._seen if task in previous]
        if readings := [reading for task in due for reading in self._earlier_readings(task)]:
            self._link.submit(readings)
        if due:
            queue.finish(due)

    def _earlier_readings(self, task: QueuedTask) -> list[Reading]:
        by_channel: dict[str, list[ReplacedValue]] = defaultdict(list)
        for value in self._link.store.replaced_values.page(task.site, task.start_s, task.start_s + 1).items:
            # A new role or sign is no new measurement, and the earlier value will take it too.
            if value.replaced_s >= task.at_s and value.source != SETTINGS_SOURCE:
                by_channel[value.channel].append(value)
        return [
            _reading(task.site, values[0])
            for values in by_channel.values()
            # If someone else has changed the value since, theirs stands.
            if len({value.source for value in values}) == 1
        ]


def _reading(site: str, value: ReplacedValue) -> Reading:
    return Reading(
        site=site,
        start_s=value.start_s,
        duration_s=value.duration_s,
        channels=(value.channel,),
        kwh=(value.kwh * value.sign,),
        roles=(value.role,),
        qualities=(value.quality,),
        source=UNDO_SOURCE,
        is_correction=True,
    )
