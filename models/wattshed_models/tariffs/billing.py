"""Work out a site's itemised bill for each billing period.

Controlled load is a separately metered off-peak circuit, and feed-in is export. A block rate changes its
price once the energy of a period passes a threshold. A dynamic price comes from a feed, such as the wholesale
market.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import get_args

from wattshed_common.messages.tariff import BillingCycle, DailyCharge, Tariff
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.tariffs.bill import BillItem, Category, MonthBill
from wattshed_models.tariffs.demand_charges import DemandCharges
from wattshed_models.tariffs.energy_charges import EnergyCategory, EnergyCharges
from wattshed_models.tariffs.metered_energy import DEMAND_STEP_S, MeteredEnergy
from wattshed_models.tariffs.periods import DaySpan, bill_period, counting_period, split_by_period
from wattshed_models.tariffs.price_book import PriceBook
from wattshed_models.tariffs.review import tariff_notes
from wattshed_models.tariffs.versions import DatedTariff, TariffVersion, tariff_versions
from wattshed_models.tariffs.windows import in_season


def bill_series(
    series: SiteSeries,
    tariff: Tariff | Sequence[DatedTariff],
    prices: PriceBook | None = None,
    *,
    cycle: BillingCycle | None = None,
    only: DaySpan | None = None,
    account_end: dt.date | None = None,
) -> list[MonthBill]:
    """Bill a site's metered energy under a tariff, one billing period after another.

    Parameters
    ----------
    series
        The site's energy in kWh. The bill uses ``grid``, which is positive on import, and also
        ``export`` and ``controlled`` where the meter records them separately.
    tariff
        One tariff, or several that follow one another. A bill within which they change is split by days.
    prices
        Dynamic prices in dollars per kWh, for a tariff whose rates follow them. Forecasts are not billed.
    cycle
        When bills start, in place of the tariff's own ``billing``.
    only
        Return only the bills that have a day in this period. Earlier readings still count towards the blocks
        and demand of a quarter or a year.
    account_end
        The day after the account's last bill, if readings go on past it. The days from then on earn no share
        of a quarter's or a year's blocks.

    Returns
    -------
    A bill for each billing period that the series touches. A bill with an item that cannot be priced
    has no total, and a note gives the cause.
    """
    if not len(series.kwh["grid"]):
        return []
    calculator = _BillCalculator(series, tariff_versions(tariff), prices or PriceBook(), account_end)
    return list(calculator.bills(cycle, only))


def days_needed(tariff: Tariff, cycle: BillingCycle, date: dt.date) -> DaySpan:
    """The days whose readings decide the bill that holds this date."""
    bill = bill_period(cycle, date)
    names = {rate.block_period for rate in tariff.rates if rate.blocks}
    for version in tariff_versions(tariff):
        names |= {charge.measured_over for charge in version.tariff.demand}
    firsts = [counting_period(name, cycle, bill.first).first for name in names]
    return DaySpan(min([bill.first, *firsts]), bill.end)


class _BillCalculator:
    """Bills one series under each version of its tariff."""

    def __init__(
        self,
        series: SiteSeries,
        versions: list[TariffVersion],
        prices: PriceBook,
        account_end: dt.date | None,
    ) -> None:
        self.metered = MeteredEnergy(series, [version.tariff for version in versions], account_end)
        self.versions = versions
        self.demand = DemandCharges(self.versions, self.metered)
        self.energy: dict[TariffVersion, list[EnergyCharges]] = {version: [] for version in self.versions}
        for category in get_args(EnergyCategory):
            self._prepare_energy(category, prices)

    def _prepare_energy(self, category: EnergyCategory, prices: PriceBook) -> None:
        """Versions in a row with the same rates share one count of their blocks."""

        def terms(version: TariffVersion) -> object:
            tariff = version.tariff
            has_controlled_rates = bool(tariff.controlled_load)
            return (
                getattr(tariff, category),
                tariff.zone,
                tariff.price_feed,
                tariff.doubts,
                has_controlled_rates,
            )

        for _, same_rates in groupby(self.versions, terms):
            run = list(same_rates)
            tariff, in_force = run[0].tariff, DaySpan(run[0].period.first, run[-1].period.end)
            has_own_rates = category != "controlled_load" or tariff.controlled_load
            if has_own_rates and in_force.within(self.metered.period).days:
                charges = EnergyCharges(category, tariff, in_force, self.metered, prices)
                for version in run:
                    self.energy[version].append(charges)

    def bills(self, given_cycle: BillingCycle | None, only: DaySpan | None) -> Iterator[MonthBill]:
        # A tariff with another billing cycle closes the bill of the one before it.
        for cycle, same_cycle in groupby(
            self.versions, lambda version: given_cycle or version.tariff.billing
        ):
            run = list(same_cycle)
            in_force = DaySpan(run[0].period.first, run[-1].period.end)
            for period, billed in split_by_period("bill", cycle, in_force.within(self.metered.period)):
                if only is None or billed.within(only).days:
                    yield self._bill(period.within(in_force), billed, cycle)

    def _bill(self, period: DaySpan, billed: DaySpan, cycle: BillingCycle) -> MonthBill:
        metered = self.metered
        steps = metered.steps(billed)
        bill = MonthBill(
            month=f"{period.first:%Y-%m}",
            days=billed.days,
            measured_fraction=float(metered.is_measured[steps].mean()),
            import_kwh=float(metered.import_kwh[steps].sum()),
            export_kwh=float(metered.export_kwh[steps].sum()),
            peak_kw=float(metered.import_kw[steps].max()),
            first_day=billed.first,
            last_day=billed.last,
        )
        versions = [version for version in self.versions if version.period.within(billed).days]
        for version in versions:
            first_item = len(bill.items)
            self._add_charges(bill, version, billed, cycle)
            if len(versions) > 1:
                span = version.period.within(billed)
                bill.items[first_item:] = [
                    item._replace(name=f"{item.name} ({span.first} to {span.last})")
                    for item in bill.items[first_item:]
                ]
        self._add_data_notes(bill, [version.tariff for version in versions], steps)
        if billed.days < period.days and cycle != BillingCycle():
            bill.add_note(f"the readings span {billed.days} of the days from {period.first} to {period.last}")
        for version in versions:
            for note in tariff_notes(version.tariff):
                bill.add_note(note)
        return bill

    def _add_charges(
        self, bill: MonthBill, version: TariffVersion, billed: DaySpan, cycle: BillingCycle
    ) -> None:
        """Add the items of one version of the tariff, for its part of the billed days."""
        tariff, span = version.tariff, version.period.within(billed)
        first_item = len(bill.items)

        def sum_of(categories: Sequence[Category]) -> float:
            items = bill.items[first_item:]
            return math.fsum(item.amount or 0.0 for item in items if item.category in categories)

        self._add_daily(bill, "supply", tariff.daily, span)
        for charges in self.energy[version]:
            charges.add_to(bill, span, cycle)
        self.demand.add_to(bill, tariff, span, billed, cycle)
        for reason in tariff.unpriced:
            bill.add_unpriced("demand", reason, unit="")
        for discount in tariff.discounts:
            charged = sum_of(discount.applies_to)
            bill.items.append(
                BillItem("discount", discount.name, charged, unit="$", amount=-charged * discount.fraction)
            )
        self._add_daily(bill, "fees", tariff.fees, span)
        if tariff.tax_fraction:
            taxable = sum_of([category for category in get_args(Category) if category != "feed_in"])
            bill.items.append(BillItem("tax", "tax", taxable, unit="$", amount=taxable * tariff.tax_fraction))

    def _add_daily(
        self, bill: MonthBill, category: Category, charges: Sequence[DailyCharge], span: DaySpan
    ) -> None:
        for charge in charges:
            dates = self.metered.controlled_load_dates(span) if charge.controlled_only else span.dates()
            days = sum(not charge.dates or in_season(charge.dates, date) for date in dates)
            if days:
                bill.items.append(
                    BillItem(category, charge.name, days, unit="day", amount=days * charge.per_day)
                )

    def _add_data_notes(self, bill: MonthBill, tariffs: Sequence[Tariff], steps: slice) -> None:
        """Say where gaps or coarse readings limit the bill's accuracy, and how its channels changed."""
        metered = self.metered
        interval_s, notes = metered.longest_interval_s(steps), metered.channel_notes(steps)
        reading = "complete reading" if any(note.is_about_gap for note in notes) else "reading"
        if bill.measured_fraction == 0:
            bill.add_unpriced("usage", f"the month has no {reading}s", unit="kWh")
        elif bill.measured_fraction < 1:
            hours = int((~metered.is_measured[steps]).sum()) * metered.step_s / HOUR_S
            bill.add_note(f"{hours:.4g} hours have no {reading}, and their energy is not in the bill")
        for note in notes:
            if note.is_doubt:
                bill.add_unpriced("usage", note.text, unit="kWh")
            else:
                bill.add_note(note.text)
        minutes = interval_s // 60
        for tariff in tariffs:
            if not tariff.controlled_load and metered.controlled_kwh[steps].any():
                bill.add_note("the tariff has no controlled-load rate, so that energy is billed as usage")
            if tariff.demand and interval_s > DEMAND_STEP_S:
                bill.add_note(f"{minutes}-minute readings understate a half-hour demand peak")
            is_time_varying = tariff.is_dynamic or any(rate.when for rate in tariff.usage)
            if interval_s > HOUR_S and is_time_varying:
                bill.add_note(f"{minutes}-minute readings are spread evenly over the rates they span")
