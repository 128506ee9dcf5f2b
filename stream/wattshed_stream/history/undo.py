"""Put back the measured values that a monitor replaced just before its readings began to be held."""

from collections import defaultdict

from wattshed_common.messages.readings import MONITOR_SOURCE, SETTINGS_SOURCE, UNDO_SOURCE, Reading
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
        trail = self._link.store.replaced_values.page(task.site, task.start_s, task.start_s + 1).items
        # A new role or sign is no new measurement, and the earlier value will take it too.
        since = [each for each in trail if each.replaced_s >= task.at_s and each.source != SETTINGS_SOURCE]
        # A monitor that posts to the API has its token's name as its source.
        sources = [each.source for each in since if each.replaced_s == task.at_s]
        overwriter = MONITOR_SOURCE if MONITOR_SOURCE in sources else next(iter(sources), None)
        by_channel: dict[str, list[ReplacedValue]] = defaultdict(list)
        for value in since:
            by_channel[value.channel].append(value)
        return [
            _reading(task.site, values[0])
            for values in by_channel.values()
            # If someone else has changed the value since, theirs stands.
            if values[0].replaced_s == task.at_s and all(value.source == overwriter for value in values)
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
