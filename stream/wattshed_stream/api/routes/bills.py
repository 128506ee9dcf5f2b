"""The route for a site's bill."""

import datetime as dt
import math
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np
from fastapi import Query

from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.tariff import BillingCycle
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.tariffs import DatedTariff, PriceBook, bill_series, builtin_tariff
from wattshed_models.tariffs.billing import days_needed
from wattshed_models.tariffs.billing_clock import day_start_s
from wattshed_models.tariffs.periods import ONE_DAY, DaySpan, bill_period, months_after, one_bill
from wattshed_models.tariffs.site_tariffs import (
    NO_TARIFF,
    bill_holding,
    dated_tariffs,
    name_within,
    tariffs_within,
)
from wattshed_stream.api.parameters import KnownSite
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.store import Store
from wattshed_stream.store.queries.intervals import MAX_INTERVAL_S

routes = RouteSet("sites")

#: A longer bill is refused, so that one request cannot read a site's whole history.
_MAX_BILL_DAYS = 400
_Day = Annotated[dt.date | None, Query(ge=dt.date(1970, 1, 1), le=dt.date(2198, 12, 31))]


class BillLine(msgspec.Struct):
    """One charge or credit on a bill."""

    category: str
    name: str
    quantity: float | None
    unit: str
    #: Dollars owed; null if it could not be priced.
    amount: float | None


class Bill(msgspec.Struct):
    """A site's bill for one billing period, in dollars."""

    #: The local month in which the period starts.
    month: str
    #: This is null, and the bill is empty, if the site has no tariff. Across a change it is such as
    #: `flat, then tou`.
    tariff: str | None
    #: Null if anything could not be priced; the notes say what.
    total: float | None = None
    days: int = 0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    peak_kw: float = 0.0
    #: The share of the billed time whose values were imputed (filled in by the service).
    imputed_fraction: float = 0.0
    items: list[BillLine] = []
    notes: list[str] = []
    #: The first and last of the days that are billed.
    first_day: dt.date | None = None
    last_day: dt.date | None = None


@routes.get("/sites/{site}/bill")
def get_bill(
    site: KnownSite,
    service: ServiceDependency,
    month: Annotated[str | None, Query(pattern=r"^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$")] = None,
    tariff: Annotated[str | None, Query(description="A built-in tariff, in place of the site's")] = None,
    day: _Day = None,
    first_day: _Day = None,
    last_day: _Day = None,
) -> Bill:
    """Return one of the site's bills, by default the current one so far.

    Bills follow the tariff's billing cycle, or else local calendar months. `day` picks the bill that holds
    that day, and a `month` such as `2024-07` the one that holds its last day. `first_day` and `last_day`
    together make one bill of those days instead.

    Each day is billed on the tariff and in the zone that the site had then.
    Imputed values are billed, and `imputed_fraction` gives their share.
    """
    if (first_day is None) != (last_day is None) or sum(map(bool, (month, day, first_day))) > 1:
        raise InputError("give month, or day, or both first_day and last_day")
    history = service.store.sites.settings_history(site.site)
    tariffs = dated_tariffs(history, stand_in=builtin_tariff(tariff) if tariff else None)
    if first_day and last_day:
        cycle = one_bill(first_day, last_day)
        period = bill_period(cycle, first_day)
    else:
        if month:
            day = months_after(dt.date.fromisoformat(f"{month}-01"), 1) - ONE_DAY
        today = calendar_of(history.at(service.now_s())).day_at(service.now_s()).date
        cycle, period = bill_holding(tariffs, day or today)
    if period.days > _MAX_BILL_DAYS:
        raise InputError(f"a bill may have at most {_MAX_BILL_DAYS} days, and this one has {period.days}")
    if tariffs_within(tariffs, period) == [NO_TARIFF]:
        return Bill(f"{period.first:%Y-%m}", tariff=None, notes=["the site has no tariff"])
    return _bill(service.store, history, tariffs, cycle, period, is_single_bill=first_day is not None)


def _bill(
    store: Store,
    history: SettingsHistory,
    tariffs: list[DatedTariff],
    cycle: BillingCycle,
    period: DaySpan,
    is_single_bill: bool,
) -> Bill:
    start_s, end_s = (day_start_s(history, date) for date in period)
    needed_from = min(
        days_needed(each, cycle, period.first).first for each in tariffs_within(tariffs, period)
    )
    needed_from_s = day_start_s(history, needed_from)
    # Read from a little earlier, for a long interval that reaches into the first day.
    series = store.series(history.site, needed_from_s - MAX_INTERVAL_S, end_s, worst="imputed")
    bills = []
    if series and series.metering:
        # Readings before and after the span that was read make its empty ends gaps, whose days are charged.
        # One step past the bill's end shows that the account goes on.
        first_s, last_end_s = series.metering.record_span_s
        whole = _extended(series, max(first_s, needed_from_s), min(last_end_s, end_s + series.step_s))
        is_dynamic = any(
            each.is_dynamic for each in tariffs_within(tariffs, DaySpan(needed_from, period.end))
        )
        prices = PriceBook.holding(store.feeds.prices(needed_from_s, end_s) if is_dynamic else [])
        if is_single_bill:  # It is the account's last, whatever readings follow it.
            bills = bill_series(whole, tariffs, prices, cycle=cycle, only=period, account_end=period.end)
        else:
            bills = bill_series(whole, tariffs, prices, only=period)
    if series is None or series.metering is None or not bills:
        name = name_within(tariffs, period)
        return Bill(f"{period.first:%Y-%m}", name, notes=["the month has no readings of the grid"])
    (bill,) = bills
    return Bill(
        month=bill.month,
        tariff=name_within(tariffs, bill.billed_days),
        total=bill.total,
        days=bill.days,
        import_kwh=bill.import_kwh,
        export_kwh=bill.export_kwh,
        peak_kw=bill.peak_kw,
        imputed_fraction=series.metering.imputed_fraction(start_s, end_s),
        items=[BillLine(*item) for item in bill.items],
        notes=bill.notes,
        first_day=bill.first_day,
        last_day=bill.last_day,
    )


def _extended(series: SiteSeries, start_s: int, end_s: int) -> SiteSeries:
    """The series with whole steps of no reading added at each end, as far as these times."""
    steps_before = max(series.start_s - start_s, 0) // series.step_s
    steps_after = math.ceil(max(end_s - series.end_s, 0) / series.step_s)
    kwh = {
        use: np.pad(values, (steps_before, steps_after), constant_values=np.nan)
        for use, values in series.kwh.items()
    }
    return replace(series, start_s=series.start_s - steps_before * series.step_s, kwh=kwh)
