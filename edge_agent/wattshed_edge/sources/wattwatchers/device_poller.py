"""The requests made for one Wattwatchers device: its configuration, its energy and its switches.

In the API's terms, "long energy" is five-minute records, and "short energy" is records of a few seconds.

Each of the device's switches has a ``SwitchSlot``, in which the agent's thread records whether the switch
should be on or off. The poller reads the slot and sends the change to the API.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import msgspec

from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import ChannelSettings
from wattshed_edge.sources.base import READING_INTERVAL_S, Batch
from wattshed_edge.sources.wattwatchers.api import ApiError, WattwatchersApi
from wattshed_edge.sources.wattwatchers.cursor import Cursor, Span
from wattshed_edge.sources.wattwatchers.records import ChannelLayout, EnergyRecord, Stamp, WattwatchersDevice
from wattshed_edge.sources.wattwatchers.switch import SwitchSlot

# The times between requests of each kind. They come to about 3,350 requests a day, and each device adds
# 3,456 to an API key's daily quota.
SHORT_EVERY_S = 30
_DEVICE_EVERY_S = 3600
_SWITCHES_EVERY_S = 900
#: The shortest time between checks of a device that has not yet confirmed a change to a switch.
_PENDING_EVERY_S = 15
#: The waits after a failed request, and after a failed request to switch.
_RETRY_S = 300
_SWITCH_RETRY_S = 60
#: A request for short energy reaches this far back, and this far ahead in case the monitor's clock is fast.
_SHORT_LOOK_BACK_S = 120
_CLOCK_TOLERANCE_S = 60
#: A record that claims to be longer than this is ignored.
_MAX_RECORD_DURATION_S = 3600
#: A record takes a little while to reach the API after its interval ends.
_UPLOAD_DELAY_S = 20


#: Task priorities. Among tasks that are due at the same time, the lowest number goes first.
SWITCH_PRIORITY = 0
DEVICE_PRIORITY = 1
SHORT_ENERGY_PRIORITY = 2
LONG_ENERGY_PRIORITY = 3


@dataclass
class Task:
    """A recurring job that makes at most one request each time it runs."""

    run: Callable[[WattwatchersApi, int], Batch]
    priority: int
    due_s: float


class DevicePoller:
    """Provides one device's tasks, which the caller runs at the pace that the API allows."""

    def __init__(
        self,
        device_id: str,
        site: str,
        faults: Counter[str],
        *,
        first_s: int,
        corrections: Mapping[str, ChannelSettings],
        switches: Sequence[SwitchSlot],
        wants_short: bool,
    ) -> None:
        self.device_id = device_id
        self.error = ""
        self._site = site
        self._faults = faults
        self._corrections = corrections
        self._switches = switches
        self._wants_short = wants_short
        self._cursor = Cursor(first_s)
        self._cursor_name = f"wattwatchers/{device_id}"
        self._layout: ChannelLayout | None = None
        self._device_task = Task(self._fetch_device, DEVICE_PRIORITY, due_s=0)
        self._long_task = Task(self._fetch_long, LONG_ENERGY_PRIORITY, due_s=0)
        self._short_task = Task(self._fetch_short, SHORT_ENERGY_PRIORITY, due_s=0)
        self._last_short_s = 0
        self._empty_span: Span | None = None

    def restore(self, cursors: Mapping[str, bytes]) -> None:
        if self._cursor_name in cursors:
            self._cursor = msgspec.json.decode(cursors[self._cursor_name], type=Cursor)

    def tasks(self, is_quota_low: bool) -> list[Task]:
        """Return the current tasks, due or not. Short energy is skipped while the day's quota is low."""
        tasks = [
            Task(self._send_switches, SWITCH_PRIORITY, slot.due_s)
            for slot in self._switches
            if slot.is_unsent
        ]
        tasks.append(self._device_task)
        if self._layout and self._layout.clamps:
            tasks.append(self._long_task)
            if self._wants_short and not is_quota_low:
                tasks.append(self._short_task)
        return tasks

    def postpone(self, task: Task, error: ApiError, now_s: int) -> None:
        """Delay a task that failed for a reason specific to this device."""
        self.error = str(error)
        task.due_s = now_s + _RETRY_S
        if task.priority == SWITCH_PRIORITY:
            for slot in self._switches:
                slot.due_s = now_s + _SWITCH_RETRY_S

    def _send_switches(self, api: WattwatchersApi, now_s: int) -> Batch:
        requests = [(slot, slot.desired) for slot in self._switches if slot.is_unsent]
        changes = [
            {"id": f"{self.device_id}_S{slot.number}", "state": "closed" if desired.is_on else "open"}
            for slot, desired in requests
            if desired
        ]
        api.patch({"switches": changes}, "devices", self.device_id)
        for slot, desired in requests:
            slot.sent = desired
            slot.sent_at_s = now_s
        self._device_task.due_s = min(self._device_task.due_s, now_s + _PENDING_EVERY_S)
        return Batch()

    def _fetch_device(self, api: WattwatchersApi, now_s: int) -> Batch:
        device: WattwatchersDevice = (
            api.get(WattwatchersDevice, "devices", self.device_id) or WattwatchersDevice()
        )
        self._layout = ChannelLayout(self._site, device, self._corrections)
        unknown = set(self._corrections) - {f"C{index + 1}" for index in range(len(device.channels))}
        self.error = "" if self._layout.clamps else "it has no connected channels"
        if unknown:
            self._layout = None
            self.error = f"the settings correct {min(unknown)}, which it does not have"
        every_s = _SWITCHES_EVERY_S if self._switches else _DEVICE_EVERY_S
        for slot in self._switches:
            switch_id = f"{self.device_id}_S{slot.number}"
            slot.update_reported(next((switch for switch in device.switches if switch.id == switch_id), None))
            if slot.is_unconfirmed:
                # Check less often as time passes, so that an offline monitor does not use up the quota.
                every_s = min(every_s, max(_PENDING_EVERY_S, int(now_s - slot.sent_at_s) // 2))
        self._device_task.due_s = now_s + every_s
        return Batch()

    def _fetch_long(self, api: WattwatchersApi, now_s: int) -> Batch:
        """Make the next request for five-minute records: for a gap that is due, or else for new ones."""
        cursor = self._cursor
        readings: list[Reading] = []
        has_more = False
        gap = cursor.due_gap(now_s)
        span = cursor.ahead(now_s)
        if self._empty_span:
            has_more = self._skip_if_later_data(api, self._empty_span, now_s)
        elif gap:
            stamps_s, readings = self._records_in(api, gap)
            cursor.fill(gap, stamps_s, now_s)
            has_more = True
        elif span.from_s < span.to_s:
            stamps_s, readings = self._records_in(api, span)
            cursor.advance(stamps_s, now_s)
            has_more = span.to_s <= now_s
            self._empty_span = span if has_more and not stamps_s else None
        self.error = ""
        last_uploaded_end_s = (now_s - _UPLOAD_DELAY_S) // READING_INTERVAL_S * READING_INTERVAL_S
        next_upload_s = last_uploaded_end_s + READING_INTERVAL_S + _UPLOAD_DELAY_S
        self._long_task.due_s = now_s if has_more else next_upload_s
        return Batch(readings, cursors={self._cursor_name: msgspec.json.encode(cursor)})

    def _skip_if_later_data(self, api: WattwatchersApi, empty: Span, now_s: int) -> bool:
        """Skip an empty span if the device has later records, and return whether it did.

        Without later records, the monitor may be offline and may still upload the span.
        """
        latest = api.get(Stamp, "long-energy", self.device_id, "latest", **{"fields[energy]": "timestamp"})
        self._empty_span = None
        if latest is None or latest.timestamp < empty.to_s:
            return False
        self._cursor.advance([], now_s, skip_to_s=empty.to_s)
        return True

    def _records_in(self, api: WattwatchersApi, span: Span) -> tuple[list[int], list[Reading]]:
        assert self._layout
        query = {"fromTs": span.from_s, "toTs": span.to_s, "granularity": "5m"}
        records = self._usable(api.get(list[EnergyRecord], "long-energy", self.device_id, **query), span)
        return [record.timestamp for record in records], [self._layout.reading(record) for record in records]

    def _fetch_short(self, api: WattwatchersApi, now_s: int) -> Batch:
        assert self._layout
        span = Span(max(self._last_short_s + 1, now_s - _SHORT_LOOK_BACK_S), now_s + _CLOCK_TOLERANCE_S)
        found = api.get(
            list[EnergyRecord], "short-energy", self.device_id, fromTs=span.from_s, toTs=span.to_s
        )
        self._short_task.due_s = now_s + SHORT_EVERY_S
        records = self._usable(found, span)
        if not records:
            return Batch()
        self._last_short_s = records[-1].timestamp
        return Batch(short_readings=[self._layout.short_reading(records[-1])])

    def _usable(self, records: list[EnergyRecord] | None, span: Span) -> list[EnergyRecord]:
        """Return the plausible records that lie within the span, in order and without duplicates."""
        usable = {}
        for record in records or ():
            if span.from_s <= record.timestamp < span.to_s and 0 < record.duration <= _MAX_RECORD_DURATION_S:
                usable[record.timestamp] = record
            else:
                self._faults["implausible_time"] += 1
        return [usable[stamp_s] for stamp_s in sorted(usable)]
