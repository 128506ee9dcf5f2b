"""Work out a site's itemised bill for each local month.

Controlled load is a separately metered off-peak circuit, and feed-in is export. A block rate changes its
price once the energy of a period passes a threshold. A dynamic price comes from a feed, such as the wholesale
market.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.tariff import DemandCharge, Rate, Tariff
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.tariffs.bill import BillItem, Category, MonthBill
from wattshed_models.tariffs.price_book import PriceBook
from wattshed_models.tariffs.windows import TariffClock, block_scale, finest_step_s, in_season, months_of

#: Demand charges are on the mean power of a half hour.
DEMAND_STEP_S = 1800
#: Unpriced energy under this is rounding error, and is ignored. Any more leaves the bill with no total.
_NEGLIGIBLE_KWH = 1e-6


def bill_series(series: SiteSeries, tariff: Tariff, prices: PriceBook | None = None) -> list[MonthBill]:
    """Bill a site's metered energy under a tariff, month by month.

    Parameters
    ----------
    series
        The site's energy in kWh. The bill uses ``grid``, which is positive on import, and also
        ``export`` and ``controlled`` where the meter records them separately.
    prices
        Dynamic prices in dollars per kWh, for a tariff whose rates follow them.

    Returns
    -------
    A bill for each local month that the series touches. A bill with an item that cannot be priced
    has no total, and a note gives the cause.
    """
    if not len(series.kwh["grid"]):
        return []
    return list(_BillCalculator(series, tariff, prices or PriceBook()).bills())


def demand_kw(charge: DemandCharge, daily_peaks_kw: Floats) -> float:
    """The billed demand: the mean of the month's highest daily peaks, or the charge's minimum.

    >>> demand_kw(DemandCharge(per_kw=4.0, top_days=2), np.array([3.0, 5.0, 1.0]))
    4.0
    """
    highest_kw = np.sort(daily_peaks_kw)[-charge.top_days :]
    return max(float(highest_kw.mean()), charge.min_kw)


def times_charged_in_month(charge: DemandCharge, days: Sequence[LocalDay]) -> int:
    """How many times the price per kW is due in one month: once, or once for each day in season."""
    if charge.per == "month":
        return 1
    seasons = [window.dates for window in charge.when] or [None]
    return sum(any(in_season(dates, day.date) for dates in seasons) for day in days)


class _EnergyFlow(NamedTuple):
    """One kind of billed energy: usage, controlled load or feed-in. Arrays have a value for each step."""

    category: Category
    rates: Sequence[Rate]
    kwh: Floats
    #: The position in ``rates`` of the rate that applies, or -1 if none does.
    rate_index: np.ndarray
    #: The dynamic price, or NaN if it is not known.
    dynamic_per_kwh: Floats


class _Month(NamedTuple):
    """The days and the steps of the series that fall in one calendar month."""

    days: list[LocalDay]
    #: The month's part of each array.
    steps: slice


class _BillCalculator:
    """Bills one series, after splitting it into steps within which no rate or price changes.

    The energy of a longer interval is spread evenly over its steps.
    """

    def __init__(self, series: SiteSeries, tariff: Tariff, prices: PriceBook) -> None:
        self.series = series
        self.tariff = tariff
        midnight_s = series.calendar.day_at(series.start_s).start_s
        whole_minutes_from_midnight_s = (series.start_s - midnight_s) // 60 * 60
        self.step_s = math.gcd(series.step_s, finest_step_s(tariff), whole_minutes_from_midnight_s)
        edges_s = np.arange(series.start_s, series.end_s + 1, self.step_s)
        self.clock = TariffClock(tariff, series.settings, edges_s[:-1])
        self.half_hour_index = (edges_s[:-1] - midnight_s) // DEMAND_STEP_S

        steps_per_interval = series.step_s // self.step_s
        usage_kwh, controlled_kwh, export_kwh = (
            np.repeat(kwh / steps_per_interval, steps_per_interval) for kwh in _metered_kwh(series)
        )
        self.is_measured = ~np.isnan(usage_kwh)
        self.controlled_kwh = np.nan_to_num(controlled_kwh)
        self.export_kwh = np.nan_to_num(export_kwh)
        self.import_kwh = np.nan_to_num(usage_kwh) + self.controlled_kwh
        # With no rate of its own, controlled load is billed as usage.
        self.usage_kwh = np.nan_to_num(usage_kwh) if tariff.controlled_load else self.import_kwh

        import_per_kwh, export_per_kwh = prices.mean_prices(tariff.price_feed, edges_s)
        self.flows = [self._flow("usage", tariff.usage, self.usage_kwh, import_per_kwh)]
        if tariff.controlled_load:
            flow = self._flow("controlled_load", tariff.controlled_load, self.controlled_kwh, import_per_kwh)
            self.flows.append(flow)
        self.flows.append(self._flow("feed_in", tariff.feed_in, self.export_kwh, export_per_kwh))
        self.demand_windows = [self.clock.within(charge.when) for charge in tariff.demand]

    def _flow(self, category: Category, rates: Sequence[Rate], kwh: Floats, per_kwh: Floats) -> _EnergyFlow:
        return _EnergyFlow(
            category, rates, kwh, rate_index=self.clock.rate_index(rates), dynamic_per_kwh=per_kwh
        )

    def bills(self) -> Iterator[MonthBill]:
        month_by_day = months_of(self.clock.days)
        month_by_step = month_by_day[self.clock.day_index]
        for month in np.unique(month_by_day):
            days = [self.clock.days[index] for index in np.flatnonzero(month_by_day == month)]
            first_step, end_step = month_by_step.searchsorted((month, month + 1))
            yield self._bill(_Month(days, slice(first_step, end_step)))

    def _bill(self, month: _Month) -> MonthBill:
        tariff = self.tariff
        bill = MonthBill(
            month=f"{month.days[0].date:%Y-%m}",
            days=len(month.days),
            measured_fraction=float(self.is_measured[month.steps].mean()),
            import_kwh=float(self.import_kwh[month.steps].sum()),
            export_kwh=float(self.export_kwh[month.steps].sum()),
            peak_kw=float(self._half_hourly_kw(self.import_kwh, month).max()),
        )
        self._add_supply(bill, month)
        for flow in self.flows:
            self._add_energy(bill, flow, month)
        for charge, is_in_window in zip(tariff.demand, self.demand_windows, strict=True):
            self._add_demand(bill, charge, is_in_window[month.steps], month)
        for reason in tariff.unpriced:
            _add_unpriced(bill, "demand", reason, unit="")
        if tariff.tax_fraction:
            taxable = math.fsum(item.amount or 0.0 for item in bill.items if item.category != "feed_in")
            bill.items.append(BillItem("tax", "tax", taxable, unit="$", amount=taxable * tariff.tax_fraction))
        self._add_data_notes(bill, month)
        return bill

    def _add_supply(self, bill: MonthBill, month: _Month) -> None:
        has_controlled_load = "controlled" in self.series.kwh
        for charge in self.tariff.daily:
            days = sum(in_season(charge.dates, day.date) for day in month.days)
            if days and (has_controlled_load or not charge.controlled_only):
                bill.items.append(
                    BillItem("supply", charge.name, days, unit="day", amount=days * charge.per_day)
                )

    def _add_energy(self, bill: MonthBill, flow: _EnergyFlow, month: _Month) -> None:
        """Add an item for each rate that was used, and for any energy that has no rate or no price."""
        kwh = flow.kwh[month.steps]
        rate_index = flow.rate_index[month.steps]
        dynamic_per_kwh = flow.dynamic_per_kwh[month.steps]
        has_no_price = np.isnan(dynamic_per_kwh)
        sign = -1.0 if flow.category == "feed_in" else 1.0
        no_rate_kwh = float(kwh[rate_index < 0].sum())
        no_price_kwh = 0.0
        for position, rate in enumerate(flow.rates):
            rate_kwh = np.where(rate_index == position, kwh, 0.0)
            amount = 0.0
            if rate.dynamic_factor:
                no_price_kwh += float(rate_kwh[has_no_price].sum())
                rate_kwh[has_no_price] = 0.0
                amount = rate.dynamic_factor * float(rate_kwh @ np.nan_to_num(dynamic_per_kwh))
            total_kwh = float(rate_kwh.sum())
            if total_kwh:
                amount += total_kwh * rate.per_kwh + self._block_surcharge(rate, rate_kwh, month)
                name = rate.name or f"rate {position + 1}"
                bill.items.append(BillItem(flow.category, name, total_kwh, unit="kWh", amount=sign * amount))

        unpriced = {"the tariff has no rate for it": no_rate_kwh, "no dynamic price": no_price_kwh}
        for cause, unpriced_kwh in unpriced.items():
            if unpriced_kwh > _NEGLIGIBLE_KWH:
                reason = f"{unpriced_kwh:.3f} kWh of {flow.category.replace('_', ' ')} ({cause})"
                _add_unpriced(bill, flow.category, reason, unit="kWh", quantity=unpriced_kwh)

    def _block_surcharge(self, rate: Rate, kwh: Floats, month: _Month) -> float:
        """The cost under the rate's blocks, less the cost of the same energy at the first block's price."""
        if rate.block_period == "day":
            period_kwh = np.bincount(self.clock.day_index[month.steps], weights=kwh)
        else:
            period_kwh = kwh.sum(keepdims=True)
        threshold_scale = block_scale(rate.block_period, month.days[0].date, len(month.days))
        surcharge = 0.0
        previous_per_kwh = rate.per_kwh
        for block in rate.blocks:
            over_kwh = float(np.maximum(period_kwh - block.above_kwh * threshold_scale, 0.0).sum())
            surcharge += over_kwh * (block.per_kwh - previous_per_kwh)
            previous_per_kwh = block.per_kwh
        return surcharge

    def _half_hourly_kw(self, kwh: Floats, month: _Month) -> Floats:
        """For each step of the month, the mean power of the half hour that holds it."""
        half_hour = self.half_hour_index[month.steps] - self.half_hour_index[month.steps.start]
        half_hour_kwh = np.bincount(half_hour, weights=kwh[month.steps])
        return half_hour_kwh[half_hour] * (HOUR_S / DEMAND_STEP_S)

    def _add_demand(
        self, bill: MonthBill, charge: DemandCharge, is_in_window: np.ndarray, month: _Month
    ) -> None:
        if not is_in_window.any():
            return
        is_counted = is_in_window & self.is_measured[month.steps]
        if not is_counted.any():
            reason = f"{charge.name} (no readings in its window)"
            _add_unpriced(bill, "demand", reason, unit="kW", name=charge.name)
            return
        counted_kw = self._half_hourly_kw(self.usage_kwh, month)[is_counted]
        counted_days = self.clock.day_index[month.steps][is_counted]
        _, first_of_each_day = np.unique(counted_days, return_index=True)
        daily_peaks_kw = np.maximum.reduceat(counted_kw, first_of_each_day)
        billed_kw = demand_kw(charge, daily_peaks_kw)
        amount = billed_kw * charge.per_kw * times_charged_in_month(charge, month.days)
        bill.items.append(BillItem("demand", charge.name, billed_kw, unit="kW", amount=amount))

    def _add_data_notes(self, bill: MonthBill, month: _Month) -> None:
        """Say where gaps or coarse readings limit the bill's accuracy."""
        tariff, interval_s = self.tariff, self.series.step_s
        if bill.measured_fraction == 0:
            _add_unpriced(bill, "usage", "the month has no readings", unit="kWh")
        elif bill.measured_fraction < 1:
            hours = int((~self.is_measured[month.steps]).sum()) * self.step_s / HOUR_S
            bill.notes.append(f"{hours:.4g} hours have no reading, and their energy is not in the bill")
        if not tariff.controlled_load and self.controlled_kwh[month.steps].any():
            bill.notes.append("the tariff has no controlled-load rate, so that energy is billed as usage")
        minutes = interval_s // 60
        if tariff.demand and interval_s > DEMAND_STEP_S:
            bill.notes.append(f"{minutes}-minute readings understate a half-hour demand peak")
        is_time_varying = tariff.is_dynamic or any(rate.when for rate in tariff.usage)
        if interval_s > HOUR_S and is_time_varying:
            bill.notes.append(f"{minutes}-minute readings are spread evenly over the rates they span")


def _add_unpriced(
    bill: MonthBill,
    category: Category,
    reason: str,
    *,
    unit: str,
    name: str = "unpriced",
    quantity: float = math.nan,
) -> None:
    """Add an item with no amount, and a note that says why. The bill's ``total`` is then ``None``."""
    bill.items.append(BillItem(category, name, quantity, unit=unit, amount=None))
    bill.notes.append(f"not priced: {reason}")


def _metered_kwh(series: SiteSeries) -> tuple[Floats, Floats, Floats]:
    """General import, controlled load and export, all NaN where the grid was not measured.

    A meter with an export channel can both import and export in one interval. With only a net value,
    a positive interval counts as import and a negative one as export.
    """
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
