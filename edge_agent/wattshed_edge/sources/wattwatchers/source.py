"""A source that polls every device of one Wattwatchers API key, in its own thread."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Name
from wattshed_edge.config.settings import EdgeSite, WattwatchersSettings
from wattshed_edge.sources.base import EARLIEST_S, Batch, Source
from wattshed_edge.sources.wattwatchers.api import ApiError, WattwatchersApi
from wattshed_edge.sources.wattwatchers.device_poller import (
    DEVICE_PRIORITY,
    LONG_ENERGY_PRIORITY,
    SWITCH_PRIORITY,
    DevicePoller,
    Task,
)
from wattshed_edge.sources.wattwatchers.switch import SwitchSlot

log = logging.getLogger(__name__)

_DISCOVER_EVERY_S = 3600
_DISCOVER_RETRY_S = 300
#: How long the polling thread sleeps when no task is due.
_IDLE_S = 0.2
#: One day of five-minute readings.
_READINGS_PER_BATCH = 288
#: With this many batches waiting to be written to the spool (the queue on disk), no more history is fetched.
_MAX_QUEUED_BATCHES = 2
#: The health check names at most this many failing devices.
_MAX_LISTED_PROBLEMS = 10
_SHUTDOWN_TIMEOUT_S = 10


class _DueTask(NamedTuple):
    task: Task
    #: ``None`` for the task that lists the account's devices.
    poller: DevicePoller | None


class WattwatchersFleet(Source):
    """The Wattwatchers devices that the settings name and, with ``discover``, the rest of the account."""

    can_wait = True

    def __init__(
        self,
        settings: WattwatchersSettings,
        key: str,
        sites: Mapping[str, EdgeSite],
        now_s: Callable[[], float],
    ) -> None:
        self._site_by_device: dict[str, tuple[str, EdgeSite]] = {}
        for name, site in sites.items():
            if site.wattwatchers in self._site_by_device:
                raise InputError(f"sites.{name}.wattwatchers: another site already has {site.wattwatchers}")
            if site.wattwatchers:
                self._site_by_device[site.wattwatchers] = (name, site)
        super().__init__([] if settings.discover else [name for name, _ in self._site_by_device.values()])
        self._settings = settings
        self._now_s = now_s
        self._api = WattwatchersApi(settings.url, key)
        self._slots: dict[str, list[SwitchSlot]] = {}
        self._pollers: dict[str, DevicePoller] = {}
        self._cursors: Mapping[str, bytes] = {}
        self._discover = Task(
            self._list_devices, DEVICE_PRIORITY, due_s=0 if settings.discover else float("inf")
        )
        self._error = ""
        self._batches: queue.SimpleQueue[Batch] = queue.SimpleQueue()
        self._latest_short: dict[str, Batch] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._poll_until_closed, name="wattwatchers", daemon=True)

    def switch(self, device_id: str, number: int) -> SwitchSlot:
        """Return the object through which the agent's thread drives a switch.

        Call this before the source is opened.
        """
        slots = self._slots.setdefault(device_id, [])
        slots.append(SwitchSlot(number))
        return slots[-1]

    def open(self, cursors: Mapping[str, bytes]) -> None:
        self._cursors = cursors
        self._thread.start()

    def poll(self, now_s: float, backlog: int) -> Batch:
        batch = Batch()
        with suppress(queue.Empty):
            while len(batch.readings) < _READINGS_PER_BATCH:
                part = self._batches.get_nowait()
                batch.readings += part.readings
                batch.cursors |= part.cursors
        for device_id in list(self._latest_short):
            batch.short_readings += self._latest_short.pop(device_id).short_readings
        return batch

    def problems(self, now_s: float) -> list[str]:
        failing = [poller for poller in list(self._pollers.values()) if poller.error]
        problems = [
            f"Wattwatchers {poller.device_id}: {poller.error}" for poller in failing[:_MAX_LISTED_PROBLEMS]
        ]
        if not self._thread.is_alive() and not self._closing.is_set():
            problems.append("Wattwatchers: polling has stopped")
        return [f"Wattwatchers: {self._error}", *problems] if self._error else problems

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(_SHUTDOWN_TIMEOUT_S)

    def _poll_until_closed(self) -> None:
        while self._now_s() < EARLIEST_S and not self._closing.wait(1):
            self._error = "this computer's clock has not been set"
        self._update_pollers(list(self._site_by_device))
        while not self._closing.is_set():
            if not self._run_next(self._most_urgent()):
                self._closing.wait(min(self._api.pause_s or _IDLE_S, 1.0))
        # The switches have no timer of their own, so their release must be sent before the thread ends.
        deadline_s = time.monotonic() + _SHUTDOWN_TIMEOUT_S
        while (urgent := self._most_urgent()) and urgent.task.priority == SWITCH_PRIORITY:
            if time.monotonic() + self._api.pause_s > deadline_s:
                log.error("could not release every Wattwatchers switch; check them")
                break
            time.sleep(self._api.pause_s)
            self._run_next(urgent)
        self._api.close()

    def _most_urgent(self) -> _DueTask | None:
        now_s = self._now_s()
        has_room = self._batches.qsize() < _MAX_QUEUED_BATCHES
        due: list[_DueTask] = [
            _DueTask(task, poller)
            for poller in self._pollers.values()
            for task in poller.tasks(self._api.is_running_low)
            if task.due_s <= now_s and (has_room or task.priority < LONG_ENERGY_PRIORITY)
        ]
        if self._discover.due_s <= now_s:
            due.append(_DueTask(self._discover, poller=None))
        # Switching goes first. Other tasks go in order of due time, so that none is starved by the rate
        # limit.
        return min(
            due,
            key=lambda due_task: (
                due_task.task.priority != SWITCH_PRIORITY,
                due_task.task.due_s,
                due_task.task.priority,
            ),
            default=None,
        )

    def _run_next(self, urgent: _DueTask | None) -> bool:
        """Run the task unless there is none or the API needs a pause, and return whether it ran."""
        if urgent is None or self._api.pause_s:
            return False
        task, poller = urgent
        now_s = int(self._now_s())
        try:
            self._queue_batch(task.run(self._api, now_s), poller)
            self._error = ""
        except ApiError as error:
            self.faults[error.kind] += 1
            last_error = poller.error if poller and not error.is_general else self._error
            if str(error) != last_error:
                log.warning("Wattwatchers: %s", error)
            if poller and not error.is_general:
                poller.postpone(task, error, now_s)
            else:
                self._error = str(error)
                task.due_s = now_s if error.is_general else now_s + _DISCOVER_RETRY_S
        return True

    def _queue_batch(self, batch: Batch, poller: DevicePoller | None) -> None:
        """Queue a batch in pieces, with the record of progress (the cursor) on the last piece.

        A crash part way through then repeats readings, and never skips any.
        """
        if batch.short_readings and poller:
            self._latest_short[poller.device_id] = batch
        readings = batch.readings
        while len(readings) > _READINGS_PER_BATCH:
            self._batches.put(Batch(readings[:_READINGS_PER_BATCH]))
            readings = readings[_READINGS_PER_BATCH:]
        if readings or batch.cursors:
            self._batches.put(Batch(readings, cursors=batch.cursors))

    def _list_devices(self, api: WattwatchersApi, now_s: int) -> Batch:
        self._update_pollers([*self._site_by_device, *(api.get(list[Name], "devices") or ())])
        self._discover.due_s = now_s + _DISCOVER_EVERY_S
        return Batch()

    def _update_pollers(self, device_ids: Sequence[str]) -> None:
        self._pollers = {
            device_id: self._pollers.get(device_id) or self._new_poller(device_id) for device_id in device_ids
        }

    def _new_poller(self, device_id: str) -> DevicePoller:
        name, site = self._site_by_device.get(device_id, (device_id, EdgeSite()))
        poller = DevicePoller(
            device_id,
            name,
            self.faults,
            first_s=max(EARLIEST_S, int(self._now_s() - self._settings.backfill_days * 86_400)),
            corrections=site.channels,
            switches=self._slots.get(device_id, ()),
            wants_short=self._settings.short_energy or bool(site.actuators),
        )
        poller.restore(self._cursors)
        return poller
