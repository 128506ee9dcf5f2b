"""``wattshed bill``: bill many sites under many tariffs, and warn of whatever a total leaves out."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from typing import NamedTuple, get_args

import pandas as pd

from wattshed.io.csv_output import rounded
from wattshed.io.terminal import warn
from wattshed.studies.billing_days import BillingDays
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.tariffs import DatedTariff, MonthBill, PriceBook, bill_series, tariff_of
from wattshed_models.tariffs.bill import Category
from wattshed_models.tariffs.periods import ONE_DAY, DaySpan
from wattshed_models.tariffs.review import tariff_notes
from wattshed_models.tariffs.site_tariffs import NO_TARIFF, dated_tariffs, name_within, tariffs_within

CATEGORIES: tuple[Category, ...] = get_args(Category)
#: These come last in the table of bills, so that each of the other columns keeps its place.
_LATER_CATEGORIES: tuple[Category, ...] = ("discount", "fees")
_MAX_MONTH_WARNINGS = 10
#: With more tariffs than this, their notes are left to the table, and the ranking has a line for each.
_MAX_TARIFFS_IN_BRIEF = 8


class SiteBill(NamedTuple):
    """One site's bill for one billing period, with the name of the tariff that it is under."""

    site: str
    tariff: str
    bill: MonthBill


def _own_tariffs(series: SiteSeries) -> list[DatedTariff]:
    """The tariffs that the site's settings give it, by date. It is an error to have none at all."""
    tariffs = dated_tariffs(series.settings_history or SettingsHistory.of(series.settings))
    if all(dated.tariff == NO_TARIFF for dated in tariffs):
        raise _no_tariff_error(series.site)
    return tariffs


def _no_tariff_error(site: str) -> InputError:
    return InputError(f"site {site} has no tariff: give --tariff, or name one in --sites")


def site_tariff(settings: SiteSettings) -> Tariff:
    """The tariff that the site's settings give it. It is an error to have none."""
    tariff = tariff_of(settings)
    if tariff is None:
        raise _no_tariff_error(settings.site)
    return tariff


def check_prices(tariff: Tariff, prices: PriceBook) -> None:
    """Refuse a dynamic tariff unless the prices hold exactly one feed that it could follow."""
    if not tariff.is_dynamic:
        return
    feeds = ", ".join(prices.feeds)
    if not prices.feeds:
        raise InputError(f"tariff {tariff.name} follows dynamic prices: give --prices FILE")
    if tariff.price_feed is None and len(prices.feeds) > 1:
        raise InputError(f"the prices hold several feeds ({feeds}): set price_feed in tariff {tariff.name}")
    if tariff.price_feed is not None and tariff.price_feed not in prices.feeds:
        raise InputError(f"tariff {tariff.name} follows {tariff.price_feed!r}, but the prices hold {feeds}")


def warn_of_tariff_notes(tariff: Tariff) -> None:
    """Warn of a tariff's likely mistakes, and of what was assumed in reading it from a retailer's plan."""
    for note in tariff_notes(tariff):
        warn(f"tariff {tariff.name}: {note}")


def bill_sites(
    sites: Iterable[SiteSeries],
    tariffs: Sequence[Tariff],
    prices: PriceBook,
    *,
    doubts: Mapping[str, list[str]],
    days: BillingDays,
) -> list[SiteBill]:
    """Bill each site under every tariff given, or under the site's own tariff if none is given.

    ``doubts`` holds what is unclear in each site's meter files. A site that has any gets no total.
    """
    bills: list[SiteBill] = []
    checked_tariffs: set[Tariff] = set()
    for series in sites:
        for dated in [[DatedTariff(dt.date.min, tariff)] for tariff in tariffs] or [_own_tariffs(series)]:
            for tariff in tariffs_within(dated, days.only or _days_of(series)):
                if tariff not in checked_tariffs and tariff != NO_TARIFF:
                    checked_tariffs.add(tariff)
                    check_prices(tariff, prices)
                    if len(tariffs) <= _MAX_TARIFFS_IN_BRIEF:
                        warn_of_tariff_notes(tariff)
            site_bills = bill_series(
                series, dated, prices, cycle=days.cycle, only=days.only, account_end=days.account_end
            )
            bills += [
                SiteBill(series.site, name_within(dated, bill.billed_days), bill) for bill in site_bills
            ]
    if not bills:
        span = f" from {days.only.first} to {days.only.last}" if days.only else ""
        causes = "".join(f"; {texts[0]}" for texts in list(doubts.values())[:1])
        raise InputError(f"no site has grid readings to bill{span}{causes}")
    for site, _, bill in bills:
        if site in doubts:
            _withhold_amounts(bill, doubts[site])
    _warn_of_month_notes(
        bills, said_already={note for each in checked_tariffs for note in tariff_notes(each)}
    )
    return bills


def _days_of(series: SiteSeries) -> DaySpan:
    first, last = (series.calendar.day_at(time_s).date for time_s in (series.start_s, series.end_s - 1))
    return DaySpan(first, last + ONE_DAY)


def _withhold_amounts(bill: MonthBill, doubts: list[str]) -> None:
    """Leave every item of a bill unpriced, and say why in its notes."""
    bill.items = [item._replace(amount=None) for item in bill.items]
    bill.notes = [*doubts, *bill.notes]


def _warn_of_month_notes(bills: list[SiteBill], said_already: set[str]) -> None:
    with_notes = [site_bill for site_bill in bills if not said_already.issuperset(site_bill.bill.notes)]
    # Months with no total matter most, so they come first.
    with_notes.sort(key=lambda site_bill: site_bill.bill.total is not None)
    for site, tariff, bill in with_notes[:_MAX_MONTH_WARNINGS]:
        notes = [note for note in bill.notes if note not in said_already]
        prefix = "no total: " if bill.total is None else ""
        warn(f"site {site}, {bill.month}, {tariff}: {prefix}{'; '.join(notes)}")
    if len(with_notes) > _MAX_MONTH_WARNINGS:
        warn(f"{len(with_notes) - _MAX_MONTH_WARNINGS} more months have a note; see the notes column")


def _rounded(value: float | None) -> float | None:
    """Round to six decimals, which hides floating-point noise but lets the rows be summed to the cent."""
    return None if value is None else rounded(value, 6)


def month_table(bills: Iterable[SiteBill]) -> pd.DataFrame:
    """A row for each site, tariff and billing period, with a column for each category of charge."""
    return pd.DataFrame(
        {
            "site": site,
            "month": bill.month,
            "tariff": tariff,
            "days": bill.days,
            "import_kwh": _rounded(bill.import_kwh),
            "export_kwh": _rounded(bill.export_kwh),
            "peak_kw": _rounded(bill.peak_kw),
            **{
                category: _rounded(bill.amount(category))
                for category in CATEGORIES
                if category not in _LATER_CATEGORIES
            },
            "total": _rounded(bill.total),
            "priced_total": _rounded(bill.priced_total),
            "measured_fraction": _rounded(bill.measured_fraction),
            "notes": "; ".join(bill.notes),
            **{category: _rounded(bill.amount(category)) for category in _LATER_CATEGORIES},
            "first_day": str(bill.first_day),
            "last_day": str(bill.last_day),
        }
        for site, tariff, bill in bills
    )


def item_table(bills: Iterable[SiteBill]) -> pd.DataFrame:
    """A row for each charge on each bill."""
    return pd.DataFrame(
        {
            "site": site,
            "month": bill.month,
            "tariff": tariff,
            "category": item.category,
            "item": item.name,
            "quantity": _rounded(item.quantity),
            "unit": item.unit,
            "amount": _rounded(item.amount),
            "first_day": str(bill.first_day),
            "last_day": str(bill.last_day),
        }
        for site, tariff, bill in bills
        for item in bill.items
    )


class _TariffCost(NamedTuple):
    """What one site pays under one tariff, over all its bills that have readings."""

    tariff: str
    #: ``None`` if any of the bills has no total.
    total: float | None
    notes: list[str]


def _cheapest_first(bills: Iterable[SiteBill]) -> dict[str, list[_TariffCost]]:
    """Each site's cost under each tariff. The tariffs that cannot be priced in full come last."""
    by_site: dict[str, dict[str, list[MonthBill]]] = defaultdict(lambda: defaultdict(list))
    for site, tariff, bill in bills:
        by_site[site][tariff].append(bill)

    def cost(tariff: str, its_bills: list[MonthBill]) -> _TariffCost:
        with_readings = [bill for bill in its_bills if bill.measured_fraction > 0]
        is_priced = bool(with_readings) and all(bill.total is not None for bill in with_readings)
        total = math.fsum(bill.priced_total for bill in with_readings) if is_priced else None
        notes = list(dict.fromkeys(note for bill in with_readings for note in bill.notes))
        notes += [
            f"the total leaves out {bill.first_day} to {bill.last_day}, which has no readings"
            for bill in its_bills
            if bill.measured_fraction == 0
        ]
        return _TariffCost(tariff, total, notes)

    return {
        site: sorted(
            starmap(cost, by_tariff.items()), key=lambda each: (each.total is None, each.total or 0.0)
        )
        for site, by_tariff in by_site.items()
    }


def ranking_table(bills: Iterable[SiteBill]) -> pd.DataFrame:
    """A row for each site and tariff, cheapest first. A tariff with an unpriced bill has no rank."""
    rows = [
        (site, "" if total is None else rank, tariff, _rounded(total), "; ".join(notes))
        for site, costs in _cheapest_first(bills).items()
        for rank, (tariff, total, notes) in enumerate(costs, 1)
    ]
    return pd.DataFrame(rows, columns=["site", "rank", "tariff", "total", "notes"])


def comparison_text(bills: Iterable[SiteBill]) -> str:
    """For each site, its tariffs in order of cost. A tariff with an unpriced bill is not ranked."""
    texts = []
    for site, costs in _cheapest_first(bills).items():
        parts = [
            f"{tariff} cannot be priced in full" if total is None else f"{tariff} ${total:,.2f}"
            for tariff, total, _ in costs
        ]
        if len(parts) <= _MAX_TARIFFS_IN_BRIEF:
            texts.append(f"{site}, cheapest first: {', '.join(parts)}")
        else:
            texts.append("\n  ".join([f"{site}, cheapest first:", *parts]))
    return "\n".join(texts)
