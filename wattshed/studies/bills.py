"""Bills for many sites and tariffs, as tables, with a warning for whatever a total leaves out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

import pandas as pd

from wattshed.io.terminal import warn
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.tariffs import MonthBill, PriceBook, bill_series, tariff_of
from wattshed_models.tariffs.billing import Category

CATEGORIES: tuple[Category, ...] = get_args(Category)
_MOST_WARNINGS = 10


class SiteBill(NamedTuple):
    site: str
    tariff: str
    bill: MonthBill


def site_tariff(settings: SiteSettings) -> Tariff:
    tariff = tariff_of(settings)
    if tariff is None:
        raise InputError(f"site {settings.site} has no tariff: give --tariff, or name one in --sites")
    return tariff


def check_prices(tariff: Tariff, prices: PriceBook) -> None:
    """Refuse a dynamic tariff that has no prices at all to go on."""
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
    for note in tariff.notes:
        warn(f"tariff {tariff.name}: {note}")


def bill_sites(sites: Iterable[SiteSeries], tariffs: Sequence[Tariff], prices: PriceBook) -> list[SiteBill]:
    """Under every tariff given, or with none under each site's own."""
    bills: list[SiteBill] = []
    seen: set[Tariff] = set()
    for series in sites:
        for tariff in tariffs or [site_tariff(series.settings)]:
            if tariff not in seen:
                seen.add(tariff)
                check_prices(tariff, prices)
                warn_of_tariff_notes(tariff)
            bills += [
                SiteBill(series.site, tariff.name, bill) for bill in bill_series(series, tariff, prices)
            ]
    if not bills:
        raise InputError("no site has grid readings to bill")
    _warn_of_months(bills)
    return bills


def _warn_of_months(bills: list[SiteBill]) -> None:
    noted = sorted((each for each in bills if each.bill.notes), key=lambda each: each.bill.total is not None)
    for site, tariff, bill in noted[:_MOST_WARNINGS]:
        lead = "no total: " if bill.total is None else ""
        warn(f"site {site}, {bill.month}, {tariff}: {lead}{'; '.join(bill.notes)}")
    if len(noted) > _MOST_WARNINGS:
        warn(f"{len(noted) - _MOST_WARNINGS} more months have a note; see the notes column")


def _rounded(value: float | None) -> float | None:
    """Well under a cent or a watt-hour, so that sums of rows stay right, and clear of binary noise."""
    return None if value is None else round(value, 6) + 0.0


def month_table(bills: Iterable[SiteBill]) -> pd.DataFrame:
    return pd.DataFrame(
        {"site": site, "month": bill.month, "tariff": tariff, "days": bill.days}
        | {name: _rounded(getattr(bill, name)) for name in ("import_kwh", "export_kwh", "peak_kw")}
        | {category: _rounded(bill.amount(category)) for category in CATEGORIES}
        | {name: _rounded(getattr(bill, name)) for name in ("total", "priced_total", "measured_fraction")}
        | {"notes": "; ".join(bill.notes)}
        for site, tariff, bill in bills
    )


def item_table(bills: Iterable[SiteBill]) -> pd.DataFrame:
    return pd.DataFrame(
        {"site": site, "month": bill.month, "tariff": tariff, "category": item.category, "item": item.name}
        | {"quantity": _rounded(item.quantity), "unit": item.unit, "amount": _rounded(item.amount)}
        for site, tariff, bill in bills
        for item in bill.items
    )


def comparison_text(bills: Iterable[SiteBill]) -> str:
    """For each site, its tariffs from the cheapest. One with a month unpriced is not ranked."""
    totals: dict[str, dict[str, list[float | None]]] = defaultdict(lambda: defaultdict(list))
    for site, tariff, bill in bills:
        if bill.measured_fraction > 0:
            totals[site][tariff].append(bill.total)
    lines = []
    for site, by_tariff in totals.items():
        ranked = sorted(
            (sum(filter(None, months)), name) for name, months in by_tariff.items() if None not in months
        )
        parts = [f"{name} ${total:,.2f}" for total, name in ranked]
        parts += [f"{name} cannot be priced in full" for name, months in by_tariff.items() if None in months]
        lines.append(f"{site}, cheapest first: {', '.join(parts)}")
    return "\n".join(lines)
