"""Every device of one API key as one source, polled by a thread of its own."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Name
from wattshed_edge.config.settings import EdgeSite, WattwatchersSettings
from wattshed_edge.sources.base import EARLIEST_S, Batch, Source
from wattshed_edge.sources.wattwatchers.api import Api, ApiError
from wattshed_edge.sources.wattwatchers.device_poller import DevicePoller, Task
from wattshed_edge.sources.wattwatchers.switch import SwitchSlot

log = logging.getLogger(__name__)

_DISCOVER_EVERY_S = 3600
_IDLE_S = 0.2
_READINGS_IN_BATCH = 288
#: With this many batches waiting for the spool, no more history is fetched.
_MOST_WAITING = 2
_GOODBYE_S = 10
_HISTORY_RANK = 3


class WattwatchersFleet(Source):
    can_wait = True

    def __init__(
        self,
        settings: WattwatchersSettings,
        key: str,
        sites: Mapping[str, EdgeSite],
        now_s: Callable[[], float],
    ) -> None:
        self._named: dict[str, tuple[str, EdgeSite]] = {}
        for name, site in sites.items():
            if site.wattwatchers in self._named:
                raise InputError(f"sites.{name}.wattwatchers: another site already has {site.wattwatchers}")
            if site.wattwatchers:
                self._named[site.wattwatchers] = (name, site)
        super().__init__([] if settings.discover else [name for name, _ in self._named.values()])
        self._settings = settings
        self._now_s = now_s
        self._api = Api(settings.url, key)
        self._slots: dict[str, list[SwitchSlot]] = {}
        self._pollers: dict[str, DevicePoller] = {}
        self._cursors: Mapping[str, bytes] = {}
        self._discover = Task(self._list_devices, 1, 0 if settings.discover else float("inf"))
        self._trouble = ""
        self._batches: queue.SimpleQueue[Batch] = queue.SimpleQueue()
        self._latest: dict[str, Batch] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="wattwatchers", daemon=True)

    def switch(self, device_id: str, number: int) -> SwitchSlot:
        """Ask for a switch before the source is opened."""
        slots = self._slots.setdefault(device_id, [])
        slots.append(SwitchSlot(number))
        return slots[-1]

    def open(self, cursors: Mapping[str, bytes]) -> None:
        self._cursors = cursors
        self._thread.start()

    def poll(self, now_s: float, backlog: int) -> Batch:
        batch = Batch()
        with suppress(queue.Empty):
            while len(batch.readings) < _READINGS_IN_BATCH:
                part = self._batches.get_nowait()
                batch.readings += part.readings
                batch.cursors |= part.cursors
        for device_id in list(self._latest):
            batch.short_readings += self._latest.pop(device_id).short_readings
        return batch

    def problems(self, now_s: float) -> list[str]:
        troubled = [poller for poller in list(self._pollers.values()) if poller.trouble]
        problems = [f"Wattwatchers {poller.device_id}: {poller.trouble}" for poller in troubled[:10]]
        if not self._thread.is_alive() and not self._closing.is_set():
            problems.append("Wattwatchers: polling has stopped")
        return [f"Wattwatchers: {self._trouble}", *problems] if self._trouble else problems

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(_GOODBYE_S)

    def _work(self) -> None:
        while self._now_s() < EARLIEST_S and not self._closing.wait(1):
            self._trouble = "this computer's clock has not been set"
        self._track(list(self._named))
        while not self._closing.is_set():
            if not self._run_next(self._most_urgent()):
                self._closing.wait(min(self._api.pause_s or _IDLE_S, 1.0))
        # The switches have no timer of their own, so their release must get out before the end.
        deadline_s = time.monotonic() + _GOODBYE_S
        while (urgent := self._most_urgent()) and urgent[0].rank == 0:
            if time.monotonic() + self._api.pause_s > deadline_s:
                log.error("could not release every Wattwatchers switch; check them")
                break
            time.sleep(self._api.pause_s)
            self._run_next(urgent)
        self._api.close()

    def _most_urgent(self) -> tuple[Task, DevicePoller | None] | None:
        now_s = self._now_s()
        has_room = self._batches.qsize() < _MOST_WAITING
        due: list[tuple[Task, DevicePoller | None]] = [
            (task, poller)
            for poller in self._pollers.values()
            for task in poller.tasks(self._api.is_running_low)
            if task.due_s <= now_s and (has_room or task.rank < _HISTORY_RANK)
        ]
        if self._discover.due_s <= now_s:
            due.append((self._discover, None))
        # Switching goes first. The rest take turns, so that none starves when the rate is tight.
        return min(due, key=lambda pair: (pair[0].rank > 0, pair[0].due_s, pair[0].rank), default=None)

    def _run_next(self, urgent: tuple[Task, DevicePoller | None] | None) -> bool:
        if urgent is None or self._api.pause_s:
            return False
        task, poller = urgent
        now_s = int(self._now_s())
        try:
            self._hand_over(task.run(self._api, now_s), poller)
            self._trouble = ""
        except ApiError as error:
            self.faults[error.kind] += 1
            if str(error) != (self._trouble if error.is_general or not poller else poller.trouble):
                log.warning("Wattwatchers: %s", error)
            if poller and not error.is_general:
                poller.postpone(task, error, now_s)
            else:
                self._trouble = str(error)
                task.due_s = now_s if error.is_general else now_s + 300
        return True

    def _hand_over(self, batch: Batch, poller: DevicePoller | None) -> None:
        """In pieces, with the cursor on the last, so that a kill between them only repeats readings."""
        if batch.short_readings and poller:
            self._latest[poller.device_id] = batch
        readings = batch.readings
        while len(readings) > _READINGS_IN_BATCH:
            self._batches.put(Batch(readings[:_READINGS_IN_BATCH]))
            readings = readings[_READINGS_IN_BATCH:]
        if readings or batch.cursors:
            self._batches.put(Batch(readings, cursors=batch.cursors))

    def _list_devices(self, api: Api, now_s: int) -> Batch:
        self._track([*self._named, *(api.get(list[Name], "devices") or ())])
        self._discover.due_s = now_s + _DISCOVER_EVERY_S
        return Batch()

    def _track(self, device_ids: Sequence[str]) -> None:
        self._pollers = {
            device_id: self._pollers.get(device_id) or self._new_poller(device_id) for device_id in device_ids
        }

    def _new_poller(self, device_id: str) -> DevicePoller:
        name, site = self._named.get(device_id, (device_id, EdgeSite()))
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
