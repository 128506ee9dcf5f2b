"""What planning needs from past readings: the month's peaks, block-rate totals, and recent net load."""

import datetime as dt
from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.tariff import Rate, Tariff, Window
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S, Calendar, LocalDay
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats, State
from wattshed_models.planning.tariff_terms import FlowDirection
from wattshed_models.tariffs.billing import DEMAND_STEP_S
from wattshed_models.tariffs.windows import TariffClock

#: A slot is one of the half hours over which demand is metered.
SLOTS_PER_DAY = 48
HISTORY_DAYS = 28
#: The length of the ring buffer of net load. It has two spare days, so that the 28 days before a given day
#: are not overwritten while that day and the next are recorded.
_RING_SLOTS = (HISTORY_DAYS + 2) * SLOTS_PER_DAY
#: This long after a day's start, new slots may begin to overwrite the oldest of the 28 days before it.
_HISTORY_INTACT_S = 46 * HOUR_S
#: A past day is used only if more than this share of its slots were measured.
_MIN_MEASURED_SHARE = 0.75
_MAX_STORED_KW = float(np.finfo(np.float16).max)
#: The key in ``BillingState.peaks`` of the peak at any time of day.
_ALL_DAY_KEY = ""


class MonthPeaks(NamedTuple):
    """The daily peaks of import so far in a month."""

    today_kw: float
    earlier_kw: list[float]


class _WindowPeaks(State):
    """The daily peaks in one demand window, in the month of the latest recorded peak."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    day_ordinal: int = msgspec.field(default=1, name="day")
    today_kw: float = 0.0
    earlier_kw: list[float] = []

    def as_of(self, date: dt.date) -> MonthPeaks:
        last_date = dt.date.fromordinal(self.day_ordinal)
        if last_date == date:
            return MonthPeaks(self.today_kw, self.earlier_kw)
        if (last_date.year, last_date.month) == (date.year, date.month):
            return MonthPeaks(0.0, [*self.earlier_kw, self.today_kw])
        return MonthPeaks(0.0, [])


class BillingState(State):
    """What the meter has already recorded that changes the cost of the energy still to come."""

    #: By demand window. The all-day peak is always kept, so that a demand tariff can start in mid-month.
    peaks: dict[str, _WindowPeaks] = {}
    #: By block rate: the ordinal of its period's first day, and the kWh counted in that period.
    blocks: dict[str, tuple[int, float]] = {}
    #: Load less solar, without the devices, in a ring buffer of slots whose newest starts at ``slot_s``.
    net_kw: np.ndarray = msgspec.field(default_factory=lambda: np.full(_RING_SLOTS, np.nan, np.float16))
    #: The newest slot's start, and its totals so far.
    slot_s: int = 0
    slot_import_kwh: float = 0.0
    slot_net_kwh: float = 0.0
    slot_measured_s: int = 0

    def update(self, interval: SiteInterval, net_kw: float, tariff: Tariff, context: SiteContext) -> None:
        """Count a metered interval, whose net load without the devices was ``net_kw``."""
        controlled_kwh = (interval.controlled_kwh or 0.0) if tariff.controlled_load else 0.0
        general_kwh = interval.grid_kwh - controlled_kwh
        export_kwh = max(interval.export_kwh or 0.0, -general_kwh)
        import_kw = (general_kwh + export_kwh) * 3600 / interval.duration_s
        export_kw = export_kwh * 3600 / interval.duration_s

        # An interval may span several slots, and is shared between them pro rata.
        start_s = interval.start_s
        while start_s < interval.end_s:
            day = context.calendar.day_at(start_s)
            slot_s = start_s - (start_s - day.start_s) % DEMAND_STEP_S
            part_s = min(slot_s + DEMAND_STEP_S, interval.end_s) - start_s
            if slot_s != self.slot_s:
                self._start_slot(slot_s)
            part_import_kwh = import_kw * part_s / 3600
            part_export_kwh = export_kw * part_s / 3600
            self.slot_import_kwh += part_import_kwh
            self.slot_net_kwh += net_kw * part_s / 3600
            self.slot_measured_s += part_s
            self._update_net_load()
            self._update_peaks(day, tariff, context)
            self._update_blocks("usage", part_import_kwh, day, tariff, context)
            self._update_blocks("feed_in", part_export_kwh, day, tariff, context)
            start_s += part_s

    @property
    def slot_import_kw(self) -> float:
        """The demand that the newest slot would record if nothing more were imported in it."""
        return self.slot_import_kwh * 3600 / DEMAND_STEP_S

    @property
    def slot_net_kw(self) -> float:
        """The mean net load over the measured part of the newest slot."""
        return self.slot_net_kwh * 3600 / self.slot_measured_s

    def _start_slot(self, slot_s: int) -> None:
        slot = slot_s // DEMAND_STEP_S
        first_skipped = max(self.slot_s // DEMAND_STEP_S + 1, slot - _RING_SLOTS)
        if first_skipped < slot:
            self.net_kw[np.arange(first_skipped, slot) % _RING_SLOTS] = np.nan
        self.slot_s = slot_s
        self.slot_import_kwh = 0.0
        self.slot_net_kwh = 0.0
        self.slot_measured_s = 0

    def _update_net_load(self) -> None:
        position = self.slot_s // DEMAND_STEP_S % _RING_SLOTS
        self.net_kw[position] = min(max(self.slot_net_kw, -_MAX_STORED_KW), _MAX_STORED_KW)

    def _update_peaks(self, day: LocalDay, tariff: Tariff, context: SiteContext) -> None:
        demand_kw = self.slot_import_kw
        windows_by_key = {_key_of(charge.when): charge.when for charge in tariff.demand if charge.when}
        windows_by_key[_ALL_DAY_KEY] = ()
        if not self.peaks.keys() <= windows_by_key.keys():
            self.peaks = {key: peaks for key, peaks in self.peaks.items() if key in windows_by_key}
        for key, windows in windows_by_key.items():
            today_kw, earlier_kw = self.peaks[key].as_of(day.date) if key in self.peaks else (0.0, [])
            if demand_kw > today_kw and (not windows or self._clock(tariff, context).within(windows)[0]):
                self.peaks[key] = _WindowPeaks(day.date.toordinal(), demand_kw, earlier_kw)

    def _update_blocks(
        self, direction: FlowDirection, kwh: float, day: LocalDay, tariff: Tariff, context: SiteContext
    ) -> None:
        rates = tariff.usage if direction == "usage" else tariff.feed_in
        if not (kwh > 0 and any(rate.blocks for rate in rates)):
            return
        rate_index = int(self._clock(tariff, context).rate_index(rates)[0])
        if rate_index >= 0 and rates[rate_index].blocks:
            rate = rates[rate_index]
            used_kwh = self.block_usage_kwh(direction, rate_index, rate, day)
            self.blocks[f"{direction}{rate_index}"] = (_block_period(rate, day), used_kwh + kwh)

    def _clock(self, tariff: Tariff, context: SiteContext) -> TariffClock:
        """The tariff's clock at the last second that was measured."""
        return TariffClock(tariff, context.settings, np.array([self.slot_s + self.slot_measured_s - 1]))

    def block_usage_kwh(self, direction: FlowDirection, rate_index: int, rate: Rate, day: LocalDay) -> float:
        """The energy already counted against a rate's blocks, in the period that holds this day."""
        period, kwh = self.blocks.get(f"{direction}{rate_index}", (0, 0.0))
        return kwh if period == _block_period(rate, day) else 0.0

    def month_peaks(self, windows: tuple[Window, ...], date: dt.date) -> MonthPeaks:
        """The daily peaks within these windows in the date's month, up to and including the date."""
        return self.peaks.get(_key_of(windows), _WindowPeaks()).as_of(date)

    def past_days_kw(self, today: LocalDay, calendar: Calendar) -> Floats:
        """The net load in each slot, with a row for each well-measured day of the four weeks before today.

        A small gap is filled with the other days' mean for that slot.
        """
        dates = [today.date - dt.timedelta(days=days_ago) for days_ago in range(HISTORY_DAYS, 0, -1)]
        first_slots = np.array([calendar.day_on(date).start_s for date in dates]) // DEMAND_STEP_S
        slots = first_slots[:, None] + np.arange(SLOTS_PER_DAY)
        days_kw = self.net_kw[slots % _RING_SLOTS].astype(np.float64)

        newest_slot = self.slot_s // DEMAND_STEP_S
        is_in_ring = (slots > newest_slot - _RING_SLOTS) & (slots <= newest_slot)
        is_before_today = slots < today.start_s // DEMAND_STEP_S
        is_known = is_in_ring & is_before_today & ~np.isnan(days_kw)
        is_usable_day = is_known.mean(axis=1) > _MIN_MEASURED_SHARE
        days_kw = np.where(is_known, days_kw, 0.0)[is_usable_day]
        is_known = is_known[is_usable_day]
        mean_kw = days_kw.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
        return np.where(is_known, days_kw, mean_kw)

    def history_version(self, today: LocalDay) -> tuple[int, int]:
        """A cache key that changes whenever ``past_days_kw`` could change for this day."""
        measured_until_s = min(self.slot_s + self.slot_measured_s, today.start_s)
        overwritten_s = max(self.slot_s - today.start_s - _HISTORY_INTACT_S, 0)
        return measured_until_s, overwritten_s


def _key_of(windows: tuple[Window, ...]) -> str:
    return msgspec.json.encode(windows).decode() if windows else _ALL_DAY_KEY


def _block_period(rate: Rate, day: LocalDay) -> int:
    """The ordinal of the first day of the rate's block period that holds this day."""
    first_date = day.date if rate.block_period == "day" else day.date.replace(day=1)
    return first_date.toordinal()
