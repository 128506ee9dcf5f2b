"""A site's recent past in five-minute slots: two days of load, and six days of EV charging."""

import math
from array import array

import msgspec
import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats, State
from wattshed_models.ev.site_history import HISTORY_SLOTS
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR

_CHARGING_SLOTS = 6 * DAY_S // SLOT_S
#: Charging power is stored as a 16-bit count of this unit, to keep a site's state small.
_UNIT_KW = 0.005
_MAX_UNITS = 0xFFFF
#: A slot's load is known if at least this much of the slot was measured.
_MIN_MEASURED_S = SLOT_S / 3


class LoadTimeline(State):
    """Two rolling series of fixed length. Slots are numbered from 1970."""

    #: The first slot that is not yet complete. Both series stop just before it. Here and below, ``name=``
    #: is the field's key in stored snapshots.
    end_slot: int = msgspec.field(default=0, name="end")
    #: The load in each slot, or NaN where it was not measured.
    load_kw: array = msgspec.field(default_factory=lambda: array("f", [math.nan]) * HISTORY_SLOTS)
    #: The car's power in each slot, in multiples of ``_UNIT_KW``.
    charging_units: array = msgspec.field(
        default_factory=lambda: array("H", [0]) * _CHARGING_SLOTS, name="charging"
    )
    #: Short or unaligned intervals fill the slot at ``end_slot`` in parts. The next three fields are that
    #: slot's sums so far: the seconds with a known load, and the energy of the load and of the car in
    #: kW-seconds.
    part_known_s: int = 0
    part_load_kws: float = 0.0
    part_charging_kws: float = 0.0

    def update(self, start_s: int, end_s: int, load_kw: float, charging_kw: float) -> None:
        """Add an interval that starts no earlier than the last one ended. ``load_kw`` may be NaN."""
        is_next_and_aligned = start_s == self.end_slot * SLOT_S and end_s % SLOT_S == 0
        if is_next_and_aligned:
            self._append(end_s // SLOT_S - self.end_slot, load_kw, charging_kw)
            return

        start_slot = start_s // SLOT_S
        if start_slot > self.end_slot:
            self._close_partial_slot()
            self._append(start_slot - self.end_slot, load_kw=math.nan, charging_kw=0.0)
        while start_s < end_s:
            if start_s % SLOT_S == 0 and end_s - start_s >= SLOT_S:
                self._append((end_s - start_s) // SLOT_S, load_kw, charging_kw)
                start_s = self.end_slot * SLOT_S
                continue
            part_s = min(end_s - start_s, SLOT_S - start_s % SLOT_S)
            self.part_charging_kws += charging_kw * part_s
            if not math.isnan(load_kw):
                self.part_known_s += part_s
                self.part_load_kws += load_kw * part_s
            start_s += part_s
            if start_s % SLOT_S == 0:
                self._close_partial_slot()

    def history_kw(self, until_slot: int) -> Floats:
        """The ``HISTORY_SLOTS`` of load before ``until_slot``. Slots from ``end_slot`` on are NaN."""
        future_slots = until_slot - self.end_slot
        history_kw = np.full(HISTORY_SLOTS, np.nan, np.float32)
        history_kw[: HISTORY_SLOTS - future_slots] = np.frombuffer(self.load_kw, np.float32)[future_slots:]
        return history_kw

    @property
    def first_charging_slot(self) -> int:
        """The oldest slot for which charging is still stored."""
        return self.end_slot - _CHARGING_SLOTS

    def charging_kw(self, first_slot: int) -> Floats:
        """The car's power in each stored slot from ``first_slot`` on."""
        offset = max(first_slot - self.first_charging_slot, 0)
        return np.frombuffer(self.charging_units, np.uint16)[offset:] * _UNIT_KW

    def charging_end_slot(self) -> int:
        """The slot after the latest one that has charging."""
        idle_slots = 0
        while idle_slots < _CHARGING_SLOTS and not self.charging_units[-1 - idle_slots]:
            idle_slots += 1
        return self.end_slot - idle_slots

    def set_charging(self, first_slot: int, end_slot: int, power_kw: Floats | float) -> None:
        """Overwrite the car's power in a range of stored slots."""
        oldest_slot = self.first_charging_slot
        units = np.frombuffer(self.charging_units, np.uint16)
        # Assignment truncates, so adding a half rounds to the nearest unit.
        units[first_slot - oldest_slot : end_slot - oldest_slot] = power_kw / _UNIT_KW + 0.5

    def charging_kwh(self, edges_s: np.ndarray) -> Floats:
        """The car's energy between consecutive times. Time outside the stored slots counts as zero."""
        cumulative_kw = np.zeros(_CHARGING_SLOTS + 1)
        np.cumsum(self.charging_kw(self.first_charging_slot), out=cumulative_kw[1:])
        edge_positions = np.asarray(edges_s) / SLOT_S - self.first_charging_slot
        cumulative_at_edges = np.interp(edge_positions, np.arange(_CHARGING_SLOTS + 1), cumulative_kw)
        return np.diff(cumulative_at_edges) / SLOTS_PER_HOUR

    def _close_partial_slot(self) -> None:
        is_measured = self.part_known_s >= _MIN_MEASURED_S
        load_kw = self.part_load_kws / self.part_known_s if is_measured else math.nan
        self._append(slot_count=1, load_kw=load_kw, charging_kw=self.part_charging_kws / SLOT_S)
        self.part_known_s = 0
        self.part_load_kws = 0.0
        self.part_charging_kws = 0.0

    def _append(self, slot_count: int, load_kw: float, charging_kw: float) -> None:
        """Add whole slots of constant power, and drop as many of the oldest."""
        self.end_slot += slot_count
        slot_count = min(slot_count, _CHARGING_SLOTS)
        units = min(round(charging_kw / _UNIT_KW), _MAX_UNITS) if charging_kw else 0
        self.load_kw.fromlist([load_kw] * slot_count)
        self.charging_units.fromlist([units] * slot_count)
        del self.load_kw[:slot_count], self.charging_units[:slot_count]
