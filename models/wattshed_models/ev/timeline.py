"""The recent past in five-minute slots: two days of load, and six of charging."""

import math
from array import array

import msgspec
import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats, State
from wattshed_models.ev.site_history import HISTORY_SLOTS
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR

_CHARGING_SLOTS = 6 * DAY_S // SLOT_S
#: Charging is stored as 16-bit counts of this, to keep a site's state small.
_UNIT_KW = 0.005
_MOST_UNITS = 0xFFFF


class LoadTimeline(State):
    """Slots are numbered from 1970. Both series stop just before ``end``."""

    end: int = 0
    #: NaN where not measured.
    load_kw: array = msgspec.field(default_factory=lambda: array("f", [math.nan]) * HISTORY_SLOTS)
    charging: array = msgspec.field(default_factory=lambda: array("H", [0]) * _CHARGING_SLOTS)
    #: The slot being filled by shorter or unaligned intervals: seconds with a known load, and kW-seconds.
    part_known_s: int = 0
    part_load_kws: float = 0.0
    part_charging_kws: float = 0.0

    def add(self, start_s: int, end_s: int, load_kw: float, charging_kw: float) -> None:
        """Take in an interval that starts no earlier than the last one ended."""
        if start_s == self.end * SLOT_S and end_s % SLOT_S == 0:
            self._append(end_s // SLOT_S - self.end, load_kw, charging_kw)
            return
        if start_s // SLOT_S > self.end:
            self._close_part()
            self._append(start_s // SLOT_S - self.end, math.nan, 0.0)
        while start_s < end_s:
            if start_s % SLOT_S == 0 and end_s - start_s >= SLOT_S:
                self._append((end_s - start_s) // SLOT_S, load_kw, charging_kw)
                start_s = self.end * SLOT_S
                continue
            seconds = min(end_s - start_s, SLOT_S - start_s % SLOT_S)
            self.part_charging_kws += charging_kw * seconds
            if not math.isnan(load_kw):
                self.part_known_s += seconds
                self.part_load_kws += load_kw * seconds
            start_s += seconds
            if start_s % SLOT_S == 0:
                self._close_part()

    def _close_part(self) -> None:
        load_kw = self.part_load_kws / self.part_known_s if self.part_known_s >= SLOT_S / 3 else math.nan
        self._append(1, load_kw, self.part_charging_kws / SLOT_S)
        self.part_known_s, self.part_load_kws, self.part_charging_kws = 0, 0.0, 0.0

    def _append(self, count: int, load_kw: float, charging_kw: float) -> None:
        self.end += count
        count = min(count, _CHARGING_SLOTS)
        units = min(round(charging_kw / _UNIT_KW), _MOST_UNITS) if charging_kw else 0
        self.load_kw.fromlist([load_kw] * count)
        self.charging.fromlist([units] * count)
        del self.load_kw[:count], self.charging[:count]

    def history_kw(self, until: int) -> Floats:
        """The load up to a slot at or soon after the end, NaN past the end."""
        history_kw = np.full(HISTORY_SLOTS, np.nan, np.float32)
        ahead = until - self.end
        history_kw[: HISTORY_SLOTS - ahead] = np.frombuffer(self.load_kw, np.float32)[ahead:]
        return history_kw

    @property
    def first_charging_slot(self) -> int:
        return self.end - _CHARGING_SLOTS

    def charging_kw(self, first: int) -> Floats:
        """From a slot to the end."""
        return np.frombuffer(self.charging, np.uint16)[max(first - self.first_charging_slot, 0) :] * _UNIT_KW

    def charged_until(self) -> int:
        """The slot after the latest one with charging."""
        back = 0
        while back < _CHARGING_SLOTS and not self.charging[-1 - back]:
            back += 1
        return self.end - back

    def set_charging(self, first: int, end: int, power_kw: Floats | float) -> None:
        oldest = self.first_charging_slot
        np.frombuffer(self.charging, np.uint16)[first - oldest : end - oldest] = power_kw / _UNIT_KW + 0.5

    def charging_kwh(self, edges_s: np.ndarray) -> Floats:
        total_kwh = np.zeros(_CHARGING_SLOTS + 1)
        np.cumsum(self.charging_kw(self.first_charging_slot), out=total_kwh[1:])
        positions = np.asarray(edges_s) / SLOT_S - self.first_charging_slot
        return np.diff(np.interp(positions, np.arange(_CHARGING_SLOTS + 1), total_kwh)) / SLOTS_PER_HOUR
