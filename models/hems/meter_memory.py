"""What the controller remembers of the meter: the month's peaks, block totals and recent net load."""

import datetime as dt

import msgspec
import numpy as np

from models.context import SiteContext
from models.hems.tariff_terms import Direction
from models.local_time import LocalDay
from models.messages.tariff import Rate, Tariff, Window
from models.series import Frame
from models.state import Floats, State
from models.tariffs.billing import DEMAND_STEP_S
from models.tariffs.windows import TariffClock

SLOTS_A_DAY = 48
HISTORY_DAYS = 28
_ROWS = HISTORY_DAYS + 1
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


class MeterMemory(State):
    #: By window. The all-day peak is always kept, so that a demand tariff can start in mid-month.
    peaks: dict[str, _Peaks] = {}
    #: By rate: the period, and the kWh counted in it.
    blocks: dict[str, tuple[int, float]] = {}
    #: Load less solar, without the devices: a ring of UTC days by half hour.
    net_kw: np.ndarray = msgspec.field(
        default_factory=lambda: np.full((_ROWS, SLOTS_A_DAY), np.nan, np.float16)
    )
    newest_day: int = 0
    slot_s: int = 0
    slot_import_kwh: float = 0.0
    slot_net_kwh: float = 0.0
    slot_measured_s: int = 0

    def observe(self, frame: Frame, net_kw: float, tariff: Tariff, context: SiteContext) -> None:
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

    def _note_net_load(self) -> None:
        day, slot = divmod(self.slot_s // DEMAND_STEP_S, SLOTS_A_DAY)
        for stale in range(max(self.newest_day, day - _ROWS) + 1, day + 1):
            self.net_kw[stale % _ROWS] = np.nan
        self.newest_day = max(self.newest_day, day)
        mean_kw = self.slot_net_kwh * 3600 / self.slot_measured_s
        self.net_kw[day % _ROWS, slot] = min(max(mean_kw, -_MOST_KW), _MOST_KW)

    def _note_peaks(self, day: LocalDay, tariff: Tariff, context: SiteContext) -> None:
        power_kw = self.slot_import_kwh * 3600 / DEMAND_STEP_S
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

    def history_kw(self) -> Floats:
        """The days before the newest, oldest first, NaN where not measured."""
        rows = np.arange(self.newest_day - HISTORY_DAYS, self.newest_day) % _ROWS
        return self.net_kw[rows].astype(np.float64)


def _key(when: tuple[Window, ...]) -> str:
    return msgspec.json.encode(when).decode() if when else ""


def _period(rate: Rate, day: LocalDay) -> int:
    return (day.date if rate.block_period == "day" else day.date.replace(day=1)).toordinal()
