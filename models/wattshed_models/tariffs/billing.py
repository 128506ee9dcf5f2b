"""A site's itemised bill for each local month."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from wattshed_common.messages.tariff import DemandCharge, Rate, Tariff
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.tariffs.price_book import PriceBook
from wattshed_models.tariffs.windows import TariffClock, block_scale, finest_step_s, in_season, months_of

Category = Literal["supply", "usage", "controlled_load", "demand", "feed_in", "tax"]
DEMAND_STEP_S = 1800
_NOTHING_KWH = 1e-6


class BillItem(NamedTuple):
    category: Category
    name: str
    quantity: float
    unit: str
    #: Dollars owed, so feed-in is normally negative. ``None``: it could not be priced.
    amount: float | None


@dataclass
class MonthBill:
    #: As ``2024-07``.
    month: str
    #: Local days of the month from the site's first reading to its last.
    days: int
    #: Share of that time with a reading. Energy in the gaps is not in the bill.
    measured_fraction: float
    import_kwh: float
    export_kwh: float
    #: Highest half hour of import, at any time of day.
    peak_kw: float
    items: list[BillItem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def amount(self, category: Category) -> float | None:
        amounts = [item.amount for item in self.items if item.category == category]
        return None if None in amounts else math.fsum(amount or 0.0 for amount in amounts)

    @property
    def priced_total(self) -> float:
        """The sum of what could be priced."""
        return math.fsum(item.amount or 0.0 for item in self.items)

    @property
    def total(self) -> float | None:
        """``None`` if anything could not be priced; ``notes`` then say what."""
        return None if any(item.amount is None for item in self.items) else self.priced_total


class _Stream(NamedTuple):
    """One direction of energy, with what is needed to price it."""

    category: Category
    rates: Sequence[Rate]
    kwh: Floats
    rate_index: np.ndarray
    dynamic_per_kwh: Floats


def bill_series(series: SiteSeries, tariff: Tariff, prices: PriceBook | None = None) -> list[MonthBill]:
    """Bills from ``grid``, and from ``export`` and ``controlled`` where the meter has them."""
    if not len(series.kwh["grid"]):
        return []
    return list(_Ledger(series, tariff, prices or PriceBook()).bills())


def demand_kw(charge: DemandCharge, daily_peaks_kw: Floats) -> float:
    """The power that is charged for, from the peaks of the days on which the charge applied."""
    return max(float(np.sort(daily_peaks_kw)[-charge.top_days :].mean()), charge.min_kw)


def charged_times(charge: DemandCharge, days: Sequence[LocalDay]) -> int:
    """How many times the price per kW is due for these days of one month."""
    if charge.per == "month":
        return 1
    seasons = [window.dates for window in charge.when] or [None]
    return sum(any(in_season(dates, day.date) for dates in seasons) for day in days)


class _Ledger:
    """The series at a step that no window or price cuts through, each interval spread evenly."""

    def __init__(self, series: SiteSeries, tariff: Tariff, prices: PriceBook) -> None:
        self.series, self.tariff = series, tariff
        midnight_s = series.calendar.day_at(series.start_s).start_s
        self.step_s = math.gcd(series.step_s, finest_step_s(tariff), (series.start_s - midnight_s) // 60 * 60)
        edges_s = np.arange(series.start_s, series.end_s + 1, self.step_s)
        self.clock = TariffClock(tariff, series.settings, edges_s[:-1])
        self.half_hour = (edges_s[:-1] - midnight_s) // DEMAND_STEP_S
        parts = series.step_s // self.step_s
        usage_kwh, controlled_kwh, export_kwh = (
            np.repeat(kwh / parts, parts) for kwh in _metered_kwh(series)
        )
        self.is_measured = ~np.isnan(usage_kwh)
        self.usage_kwh, self.controlled_kwh, self.export_kwh = map(
            np.nan_to_num, (usage_kwh, controlled_kwh, export_kwh)
        )
        self.import_kwh = self.usage_kwh + self.controlled_kwh
        if not tariff.controlled_load:
            self.usage_kwh = self.import_kwh
        buying, selling = prices.mean_prices(tariff.price_feed, edges_s)
        self.streams = [
            self._stream("usage", tariff.usage, self.usage_kwh, buying),
            self._stream("feed_in", tariff.feed_in, self.export_kwh, selling),
        ]
        if tariff.controlled_load:
            controlled = self._stream("controlled_load", tariff.controlled_load, self.controlled_kwh, buying)
            self.streams.insert(1, controlled)
        self.demand_windows = [self.clock.within(charge.when) for charge in tariff.demand]

    def _stream(self, category: Category, rates: Sequence[Rate], kwh: Floats, dynamic: Floats) -> _Stream:
        return _Stream(category, rates, kwh, self.clock.rate_index(rates), dynamic)

    def bills(self) -> Iterator[MonthBill]:
        day_months = months_of(self.clock.days)
        step_months = day_months[self.clock.day_index]
        for month in np.unique(day_months):
            days = [day for day, its in zip(self.clock.days, day_months, strict=True) if its == month]
            yield self._bill(days, slice(*step_months.searchsorted((month, month + 1))))

    def _bill(self, days: list[LocalDay], span: slice) -> MonthBill:
        tariff = self.tariff
        bill = MonthBill(
            f"{days[0].date:%Y-%m}", len(days), float(self.is_measured[span].mean()),
            float(self.import_kwh[span].sum()), float(self.export_kwh[span].sum()),
            float(self._half_hourly_kw(self.import_kwh, span).max()),
        )  # fmt: skip
        has_controlled = "controlled" in self.series.kwh
        for daily in tariff.daily:
            count = sum(in_season(daily.dates, day.date) for day in days)
            if count and (has_controlled or not daily.controlled_only):
                bill.items.append(BillItem("supply", daily.name, count, "day", count * daily.per_day))
        for stream in self.streams:
            self._add_energy(bill, stream, days, span)
        for charge, inside in zip(tariff.demand, self.demand_windows, strict=True):
            self._add_demand(bill, charge, inside[span], days, span)
        for reason in tariff.unpriced:
            bill.items.append(BillItem("demand", "unpriced", math.nan, "", None))
            bill.notes.append(f"not priced: {reason}")
        if tariff.tax_fraction:
            taxed = math.fsum(item.amount or 0.0 for item in bill.items if item.category != "feed_in")
            bill.items.append(BillItem("tax", "tax", taxed, "$", taxed * tariff.tax_fraction))
        self._add_cautions(bill, span)
        return bill

    def _add_energy(self, bill: MonthBill, stream: _Stream, days: list[LocalDay], span: slice) -> None:
        kwh, index, dynamic = stream.kwh[span], stream.rate_index[span], stream.dynamic_per_kwh[span]
        sign = -1.0 if stream.category == "feed_in" else 1.0
        unpriced_kwh = {"the tariff has no rate for it": float(kwh[index < 0].sum()), "no dynamic price": 0.0}
        for position, rate in enumerate(stream.rates):
            rate_kwh = np.where(index == position, kwh, 0.0)
            amount = 0.0
            if rate.dynamic_factor:
                unpriced_kwh["no dynamic price"] += float(rate_kwh[np.isnan(dynamic)].sum())
                rate_kwh[np.isnan(dynamic)] = 0.0
                amount = rate.dynamic_factor * float(rate_kwh @ np.nan_to_num(dynamic))
            if total_kwh := float(rate_kwh.sum()):
                amount += total_kwh * rate.per_kwh + self._block_surcharge(rate, rate_kwh, days, span)
                name = rate.name or f"rate {position + 1}"
                bill.items.append(BillItem(stream.category, name, total_kwh, "kWh", sign * amount))
        for cause, lost_kwh in unpriced_kwh.items():
            if lost_kwh > _NOTHING_KWH:
                bill.items.append(BillItem(stream.category, "unpriced", lost_kwh, "kWh", None))
                bill.notes.append(
                    f"not priced: {lost_kwh:.3f} kWh of {stream.category.replace('_', ' ')} ({cause})"
                )

    def _block_surcharge(self, rate: Rate, kwh: Floats, days: list[LocalDay], span: slice) -> float:
        """What the later blocks add to pricing everything at the first block's price."""
        by_day = rate.block_period == "day"
        periods_kwh = np.bincount(self.clock.day_index[span], kwh) if by_day else kwh.sum(keepdims=True)
        scale = block_scale(rate.block_period, days[0].date, len(days))
        surcharge, per_kwh = 0.0, rate.per_kwh
        for block in rate.blocks:
            over_kwh = float(np.maximum(periods_kwh - block.above_kwh * scale, 0.0).sum())
            surcharge, per_kwh = surcharge + over_kwh * (block.per_kwh - per_kwh), block.per_kwh
        return surcharge

    def _half_hourly_kw(self, kwh: Floats, span: slice) -> Floats:
        """For each step, the mean power of the half hour it is in."""
        half_hour = self.half_hour[span] - self.half_hour[span.start]
        return np.bincount(half_hour, kwh[span])[half_hour] * (3600 / DEMAND_STEP_S)

    def _add_demand(
        self, bill: MonthBill, charge: DemandCharge, inside: np.ndarray, days: list[LocalDay], span: slice
    ) -> None:
        if not inside.any():
            return
        counted = inside & self.is_measured[span]
        if not counted.any():
            bill.items.append(BillItem("demand", charge.name, math.nan, "kW", None))
            bill.notes.append(f"not priced: {charge.name} (no readings in its window)")
            return
        day_starts = np.unique(self.clock.day_index[span][counted], return_index=True)[1]
        peaks_kw = np.maximum.reduceat(self._half_hourly_kw(self.usage_kwh, span)[counted], day_starts)
        power_kw = demand_kw(charge, peaks_kw)
        amount = power_kw * charge.per_kw * charged_times(charge, days)
        bill.items.append(BillItem("demand", charge.name, power_kw, "kW", amount))

    def _add_cautions(self, bill: MonthBill, span: slice) -> None:
        tariff, step_s = self.tariff, self.series.step_s
        if bill.measured_fraction == 0:
            bill.items.append(BillItem("usage", "unpriced", math.nan, "kWh", None))
            bill.notes.append("not priced: the month has no readings")
        elif bill.measured_fraction < 1:
            hours = int((~self.is_measured[span]).sum()) * self.step_s / 3600
            bill.notes.append(f"{hours:.4g} hours have no reading, and their energy is not in the bill")
        if not tariff.controlled_load and self.controlled_kwh[span].any():
            bill.notes.append("the tariff has no controlled-load rate, so that energy is billed as usage")
        if tariff.demand and step_s > DEMAND_STEP_S:
            bill.notes.append(f"{step_s // 60}-minute readings understate a half-hour demand peak")
        if step_s > 3600 and (tariff.is_dynamic or any(rate.when for rate in tariff.usage)):
            bill.notes.append(f"{step_s // 60}-minute readings are spread evenly over the rates they span")


def _metered_kwh(series: SiteSeries) -> tuple[Floats, Floats, Floats]:
    """General import, controlled load and export. Only a net meter's values are split by sign."""
    grid_kwh = series.kwh["grid"]
    controlled_kwh = series.kwh.get("controlled", np.zeros_like(grid_kwh))
    net_kwh = grid_kwh - controlled_kwh
    export_kwh = np.fmax(series.kwh.get("export", 0.0), np.maximum(-net_kwh, 0.0))
    is_unknown = np.isnan(net_kwh)
    return (
        net_kwh + export_kwh,
        np.where(is_unknown, np.nan, controlled_kwh),
        np.where(is_unknown, np.nan, export_kwh),
    )
