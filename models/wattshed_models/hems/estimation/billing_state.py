"""What the controller remembers of the meter: the month's peaks, block totals and recent net load."""

import datetime as dt

import msgspec
import numpy as np

from wattshed_common.messages.tariff import Rate, Tariff, Window
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import Calendar, LocalDay
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats, State
from wattshed_models.planning.tariff_terms import Direction
from wattshed_models.tariffs.billing import DEMAND_STEP_S
from wattshed_models.tariffs.windows import TariffClock

SLOTS_A_DAY = 48
HISTORY_DAYS = 28
_RING_SLOTS = (HISTORY_DAYS + 2) * SLOTS_A_DAY
_MOST_KW = float(np.finfo(np.float16).max)


class _Peaks(State):
    """A window's daily peaks in the month of ``day``, which is an ordinal."""

    day: int = 1
    today_kw: float = 0.0
    earlier_kw: list[float] = []

    def on(self, date: dt.date) -> tuple[float, list[float]]:
        """That date's own peak so far, and those of its month's earlier days."""
        last = dt.date.fromordinal(self.day)
        if (last.year, last.month) != (date.year, date.month):
            return 0.0, []
        return (self.today_kw, self.earlier_kw) if last == date else (0.0, [*self.earlier_kw, self.today_kw])


class BillingState(State):
    #: By window. The all-day peak is always kept, so that a demand tariff can start in mid-month.
    peaks: dict[str, _Peaks] = {}
    #: By rate: the period, and the kWh counted in it.
    blocks: dict[str, tuple[int, float]] = {}
    #: Load less solar, without the devices: a ring of half hours that ends at ``slot_s``.
    net_kw: np.ndarray = msgspec.field(default_factory=lambda: np.full(_RING_SLOTS, np.nan, np.float16))
    slot_s: int = 0
    slot_import_kwh: float = 0.0
    slot_net_kwh: float = 0.0
    slot_measured_s: int = 0

    def observe(self, frame: SiteInterval, net_kw: float, tariff: Tariff, context: SiteContext) -> None:
        general_kwh = frame.grid_kwh - ((frame.controlled_kwh or 0.0) if tariff.controlled_load else 0.0)
        export_kwh = max(frame.export_kwh or 0.0, -general_kwh)
        import_kw, export_kw = (
            kwh * 3600 / frame.duration_s for kwh in (general_kwh + export_kwh, export_kwh)
        )
        start_s = frame.start_s
        while start_s < frame.end_s:
            day = context.calendar.day_at(start_s)
            slot_s = start_s - (start_s - day.start_s) % DEMAND_STEP_S
            part_s = min(slot_s + DEMAND_STEP_S, frame.end_s) - start_s
            if slot_s != self.slot_s:
                self._forget_until(slot_s)
                self.slot_s, self.slot_import_kwh, self.slot_net_kwh, self.slot_measured_s = (
                    slot_s,
                    0.0,
                    0.0,
                    0,
                )
            self.slot_import_kwh += import_kw * part_s / 3600
            self.slot_net_kwh += net_kw * part_s / 3600
            self.slot_measured_s += part_s
            self._note_net_load()
            self._note_peaks(day, tariff, context)
            self._note_blocks("usage", tariff.usage, import_kw * part_s / 3600, day, tariff, context)
            self._note_blocks("feed_in", tariff.feed_in, export_kw * part_s / 3600, day, tariff, context)
            start_s += part_s

    @property
    def slot_import_kw(self) -> float:
        return self.slot_import_kwh * 3600 / DEMAND_STEP_S

    def _forget_until(self, slot_s: int) -> None:
        """Clear the ring where a gap has skipped over it."""
        end = slot_s // DEMAND_STEP_S
        first = max(self.slot_s // DEMAND_STEP_S + 1, end - _RING_SLOTS)
        if first < end:
            self.net_kw[np.arange(first, end) % _RING_SLOTS] = np.nan

    def _note_net_load(self) -> None:
        mean_kw = self.slot_net_kwh * 3600 / self.slot_measured_s
        self.net_kw[self.slot_s // DEMAND_STEP_S % _RING_SLOTS] = min(max(mean_kw, -_MOST_KW), _MOST_KW)

    def _note_peaks(self, day: LocalDay, tariff: Tariff, context: SiteContext) -> None:
        power_kw = self.slot_import_kw
        windows = {_key(charge.when): charge.when for charge in tariff.demand if charge.when} | {"": ()}
        if not self.peaks.keys() <= windows.keys():
            self.peaks = {key: peaks for key, peaks in self.peaks.items() if key in windows}
        for key, when in windows.items():
            today_kw, earlier_kw = self.peaks[key].on(day.date) if key in self.peaks else (0.0, [])
            if power_kw > today_kw and (not when or self._clock(tariff, context).within(when)[0]):
                self.peaks[key] = _Peaks(day.date.toordinal(), power_kw, earlier_kw)

    def _note_blocks(
        self,
        direction: Direction,
        rates: tuple[Rate, ...],
        kwh: float,
        day: LocalDay,
        tariff: Tariff,
        context: SiteContext,
    ) -> None:
        if kwh > 0 and any(rate.blocks for rate in rates):
            position = int(self._clock(tariff, context).rate_index(rates)[0])
            if position >= 0 and (rate := rates[position]).blocks:
                used_kwh = self.used_kwh(direction, position, rate, day)
                self.blocks[f"{direction}{position}"] = _period(rate, day), used_kwh + kwh

    def _clock(self, tariff: Tariff, context: SiteContext) -> TariffClock:
        return TariffClock(tariff, context.settings, np.array([self.slot_s + self.slot_measured_s - 1]))

    def used_kwh(self, direction: Direction, position: int, rate: Rate, day: LocalDay) -> float:
        period, kwh = self.blocks.get(f"{direction}{position}", (0, 0.0))
        return kwh if period == _period(rate, day) else 0.0

    def peaks_on(self, when: tuple[Window, ...], date: dt.date) -> tuple[float, list[float]]:
        """In these windows: the date's own peak so far, and those of its month's earlier days."""
        return self.peaks.get(_key(when), _Peaks()).on(date)

    def days_kw(self, today: LocalDay, calendar: Calendar) -> Floats:
        """A row for each well-measured day of the four weeks before, with small gaps at their usual."""
        dates = (today.date - dt.timedelta(days=back) for back in range(HISTORY_DAYS, 0, -1))
        firsts = np.array([calendar.day_on(date).start_s for date in dates]) // DEMAND_STEP_S
        slots, newest = firsts[:, None] + np.arange(SLOTS_A_DAY), self.slot_s // DEMAND_STEP_S
        is_held = (
            (slots > newest - _RING_SLOTS) & (slots <= newest) & (slots < today.start_s // DEMAND_STEP_S)
        )
        is_held &= ~np.isnan(days_kw := self.net_kw[slots % _RING_SLOTS].astype(np.float64))
        is_whole = is_held.mean(axis=1) > 0.75
        days_kw, is_held = np.where(is_held, days_kw, 0.0)[is_whole], is_held[is_whole]
        return np.where(is_held, days_kw, days_kw.sum(axis=0) / np.maximum(is_held.sum(axis=0), 1))

    def version_before(self, day: LocalDay) -> tuple[int, int]:
        """It changes whenever ``days_kw`` could: as readings before the day arrive, or far later ones."""
        overwritten_s = max(self.slot_s - day.start_s - 46 * 3600, 0)
        return min(self.slot_s + self.slot_measured_s, day.start_s), overwritten_s


def _key(when: tuple[Window, ...]) -> str:
    return msgspec.json.encode(when).decode() if when else ""


def _period(rate: Rate, day: LocalDay) -> int:
    return (day.date if rate.block_period == "day" else day.date.replace(day=1)).toordinal()
