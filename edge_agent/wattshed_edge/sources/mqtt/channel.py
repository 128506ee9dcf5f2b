"""One circuit of an MQTT monitor: its samples in, its energy for an interval out."""

import datetime as dt
from collections import Counter
from typing import NamedTuple

import msgspec

from wattshed_edge.config.settings import MonitorSettings
from wattshed_edge.mqtt.link import Received
from wattshed_edge.mqtt.payloads import find, flag, parse
from wattshed_edge.sources.base import LONG_S
from wattshed_edge.sources.mqtt.cross_check import CrossCheck
from wattshed_edge.sources.mqtt.mappings import Quantity, mapping_of
from wattshed_edge.sources.mqtt.tracks import Bin, CounterTrack, PowerTrack, Sample

_HOLD_EVERY_S = 10
#: Time zones alone can put a clock with no offset this far out.
_CLOCK_SLACK_S = 86_400


class ChannelEnergy(NamedTuple):
    """Both are at least zero: with the role's sign, and against it."""

    forward_kwh: float
    reverse_kwh: float
    is_estimated: bool


class VoltageAndCurrentRange(msgspec.Struct, array_like=True):
    volts_min: float | None = None
    volts_max: float | None = None
    amps_max: float | None = None


class ChannelState(msgspec.Struct):
    #: The settings it was made under; other ones may mean another unit.
    settings: str = ""
    imported: CounterTrack = msgspec.field(default_factory=CounterTrack)
    exported: CounterTrack = msgspec.field(default_factory=CounterTrack)
    power: PowerTrack = msgspec.field(default_factory=PowerTrack)
    check: CrossCheck = msgspec.field(default_factory=CrossCheck)
    extremes: dict[int, VoltageAndCurrentRange] = {}


class MonitorChannel:
    """Samples are timed by their arrival, so a monitor's own clock can do no harm."""

    def __init__(self, settings: MonitorSettings, faults: Counter[str]) -> None:
        self.settings = settings
        self.mapping = mapping_of(settings)
        self.state = ChannelState(repr(self.mapping.fields))
        self.latest: dict[Quantity, Sample] = {}
        self.clock_is_wrong = False
        #: How long to wait for a sample before going on without it.
        self.patience_s = 2 * self.mapping.period_s + 60
        self._faults = faults
        self._is_available = True

    @property
    def topics(self) -> set[str]:
        topics = {field.topic for field in self.mapping.fields}
        return topics | ({self.mapping.availability_topic} if self.mapping.availability_topic else set())

    def restore(self, saved: ChannelState | None) -> None:
        fresh = ChannelState(self.state.settings)
        self.state = saved if saved and saved.settings == fresh.settings else fresh
        if self.mapping.on_change:
            self.state.power.last = None  # Changes were missed while the agent was away.

    def receive(self, message: Received, now_s: float) -> None:
        document = parse(message.payload)
        if message.topic == self.mapping.availability_topic:
            self._is_available = flag(document) is True
            if not self._is_available:
                self.forget_held()
            return
        # A stored message is of unknown age, unless no news means no change.
        if message.retained and not (self.mapping.on_change and self._is_available):
            return
        self._check_clock(document, now_s)
        if self.is_silent(now_s):
            self.forget_held()  # Changes may have been missed, so nothing is known to be unchanged.
        for field in self.mapping.fields:
            if field.topic != message.topic:
                continue
            if (values := field.values(document)) is not None:
                self._take(field.quantity, values, now_s)
            elif field.is_unchanged(document) and (known := self.latest.get(field.quantity)):
                self._take(field.quantity, [known.value], now_s)
            elif self.mapping.on_change and any(find(document, path) is not None for path in field.paths):
                self._forget(field.quantity)

    def hold(self, now_s: float) -> None:
        """For a source that publishes on change: say again what it last said."""
        for quantity, sample in list(self.latest.items()):
            if now_s - sample.at_s >= _HOLD_EVERY_S:
                self._take(quantity, [sample.value], now_s)

    def forget_held(self) -> None:
        for quantity in list(self.latest):
            self._forget(quantity)

    def is_silent(self, now_s: float) -> bool:
        return all(now_s - sample.at_s > self.patience_s for sample in self.latest.values())

    def is_ready(self, start_s: int) -> bool:
        """Whether every series that reaches into this interval has also passed its end."""
        ends = (self.state.imported.good, self.state.exported.good, self.state.power.last)
        return not any(end and start_s - self.patience_s < end.at_s < start_s + LONG_S for end in ends)

    def counted_before(self, end_s: int) -> list[int]:
        """Intervals already passed over that the counters have since accounted for."""
        bins = self.state.imported.bins
        return [start_s for start_s in bins if start_s < end_s and self._counted(start_s)]

    def take(self, start_s: int) -> tuple[ChannelEnergy | None, VoltageAndCurrentRange]:
        """An interval's energy, signed as the settings say. What it used up is forgotten."""
        state = self.state
        energy = self._energy(start_s)
        if self._counted(start_s):
            del state.imported.bins[start_s]
            state.exported.bins.pop(start_s, None)
        if energy and self.settings.sign < 0:
            energy = ChannelEnergy(energy.reverse_kwh, energy.forward_kwh, energy.is_estimated)
        return energy, state.extremes.pop(start_s, VoltageAndCurrentRange())

    def prune(self, before_s: int) -> None:
        """Drop what can no longer become a reading."""
        state = self.state
        for track in (state.imported, state.exported):
            # One counter waits a day for the other, and an interval for the rest of its own samples.
            oldest_s = min(before_s - 86_400, track.good.at_s - LONG_S if track.good else before_s)
            track.bins = {start_s: part for start_s, part in track.bins.items() if start_s >= oldest_s}
        for bins in (state.power.forward, state.power.reverse, state.extremes):
            for start_s in [start_s for start_s in bins if start_s < before_s]:
                del bins[start_s]

    def _energy(self, start_s: int) -> ChannelEnergy | None:
        counted, integrated = self._counted(start_s), self._integrated(start_s)
        if counted and integrated:
            self._cross_check(*counted, *integrated)
        if counted is None or self.state.check.doubt:
            if integrated is None:
                return None
            is_estimated = integrated[0].is_estimated or self.mapping.has("import_kwh")
            return ChannelEnergy(integrated[0].kwh, integrated[1].kwh, is_estimated)
        imported, exported = counted
        is_estimated = imported.is_estimated or exported.is_estimated
        if not self.mapping.has("export_kwh"):
            reverse = integrated[1] if integrated else Bin()
            return ChannelEnergy(
                imported.kwh, reverse.kwh, is_estimated or (reverse.kwh > 0 and reverse.is_estimated)
            )
        if not self.mapping.counts_phases_apart or not self.mapping.has("power_kw"):
            return ChannelEnergy(imported.kwh, exported.kwh, is_estimated)
        # The counters' difference is exact. Only the netted power can say how much flowed both ways.
        net_kwh, doubled_kwh = imported.kwh - exported.kwh, min(imported.kwh, exported.kwh)
        both_ways_kwh = min(integrated[0].kwh, integrated[1].kwh, doubled_kwh) if integrated else 0.0
        is_estimated |= integrated is None and doubled_kwh > 0
        return ChannelEnergy(
            max(net_kwh, 0.0) + both_ways_kwh, max(-net_kwh, 0.0) + both_ways_kwh, is_estimated
        )

    def _cross_check(self, imported: Bin, exported: Bin, forward: Bin, reverse: Bin) -> None:
        check = self.state.check
        if self.mapping.counts_phases_apart:
            imported = Bin(
                abs(imported.kwh - exported.kwh), 0, imported.is_estimated or exported.is_estimated
            )
            forward, reverse = Bin(abs(forward.kwh - reverse.kwh), 0, forward.is_estimated), Bin()
        check.compare(imported, forward, reverse)
        self._faults["counter_disagrees"] += bool(check.doubt)

    def _counted(self, start_s: int) -> tuple[Bin, Bin] | None:
        imported = self.state.imported.bins.get(start_s)
        if not (imported and imported.is_complete):
            return None
        if not self.mapping.has("export_kwh"):
            return imported, Bin()
        exported = self.state.exported.bins.get(start_s)
        return (imported, exported) if exported and exported.is_complete else None

    def _integrated(self, start_s: int) -> tuple[Bin, Bin] | None:
        forward = self.state.power.forward.get(start_s)
        return (forward, self.state.power.reverse[start_s]) if forward and forward.is_complete else None

    def _forget(self, quantity: Quantity) -> None:
        self.latest.pop(quantity, None)
        if quantity == "power_kw":
            self.state.power.last = None

    def _take(self, quantity: Quantity, values: list[float], now_s: float) -> None:
        state = self.state
        if quantity in ("volts", "amps"):
            self.latest[quantity] = Sample(now_s, max(values))
            self._note_extremes(quantity, values, now_s)
            return
        sample = Sample(now_s, sum(values))
        if quantity == "power_kw":
            if abs(sample.value) > self.settings.max_power_kw:
                self._faults["impossible_power"] += 1
                self._forget(quantity)
                return
            state.power.add(sample, self.patience_s, holds=self.mapping.on_change)
        else:
            track = state.imported if quantity == "import_kwh" else state.exported
            if fault := track.add(sample, self.settings.max_power_kw):
                self._faults[fault] += 1
        self.latest[quantity] = sample

    def _note_extremes(self, quantity: Quantity, values: list[float], now_s: float) -> None:
        seen = self.state.extremes.setdefault(int(now_s // LONG_S * LONG_S), VoltageAndCurrentRange())
        if quantity == "amps":
            seen.amps_max = max(seen.amps_max or 0.0, *map(abs, values))
        elif live := [volts for volts in values if volts > 0]:
            seen.volts_min = min(seen.volts_min or live[0], *live)
            seen.volts_max = max(seen.volts_max or live[0], *live)

    def _check_clock(self, document: object, now_s: float) -> None:
        for path in self.mapping.clock_paths:
            if (stamp_s := _seconds(find(document, path))) is not None:
                self.clock_is_wrong = abs(stamp_s - now_s) > _CLOCK_SLACK_S
                self._faults["implausible_time"] += self.clock_is_wrong


def _seconds(stamp: object) -> float | None:
    if isinstance(stamp, int | float):
        return min(max(stamp, 0), 1e12)
    try:
        return dt.datetime.fromisoformat(str(stamp)).replace(tzinfo=dt.UTC).timestamp()
    except ValueError:
        return None
