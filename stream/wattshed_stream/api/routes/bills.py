"""The route for a site's bill."""

import datetime as dt
import math
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np
from fastapi import Query

from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import BillingCycle, Tariff
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.tariffs import PriceBook, bill_series, builtin_tariff, tariff_of
from wattshed_models.tariffs.billing import days_needed
from wattshed_models.tariffs.periods import ONE_DAY, DaySpan, bill_period, months_after, one_bill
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
    #: This is null, and the bill is empty, if the site has no tariff.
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

    Imputed values are billed, and `imputed_fraction` gives their share.
    """
    if (first_day is None) != (last_day is None) or sum(map(bool, (month, day, first_day))) > 1:
        raise InputError("give month, or day, or both first_day and last_day")
    settings = service.store.sites.settings(site.site)
    used_tariff = builtin_tariff(tariff) if tariff else tariff_of(settings)
    # A built-in tariff that stands in for the site's own is billed over the same days.
    cycle = settings.tariff.billing if isinstance(settings.tariff, Tariff) else BillingCycle()
    if first_day and last_day:
        cycle, day = one_bill(first_day, last_day), first_day
    elif month:
        day = months_after(dt.date.fromisoformat(f"{month}-01"), 1) - ONE_DAY
    period = bill_period(cycle, day or calendar_of(settings).day_at(service.now_s()).date)
    if period.days > _MAX_BILL_DAYS:
        raise InputError(f"a bill may have at most {_MAX_BILL_DAYS} days, and this one has {period.days}")
    if used_tariff is None:
        return Bill(f"{period.first:%Y-%m}", tariff=None, notes=["the site has no tariff"])
    # One bill by itself is the account's last, whatever readings follow it.
    account_end = period.end if first_day else None
    return _bill(service.store, settings, used_tariff, cycle, period, account_end)


def _bill(
    store: Store,
    settings: SiteSettings,
    tariff: Tariff,
    cycle: BillingCycle,
    period: DaySpan,
    account_end: dt.date | None,
) -> Bill:
    calendar = calendar_of(settings)
    start_s, end_s = (calendar.day_on(date).start_s for date in period)
    needed_from_s = calendar.day_on(days_needed(tariff, cycle, period.first).first).start_s
    # Read from a little earlier, for a long interval that reaches into the first day.
    series = store.series(settings.site, needed_from_s - MAX_INTERVAL_S, end_s, worst="imputed")
    bills = []
    if series and series.metering:
        # Readings before and after the span that was read make its empty ends gaps, whose days are charged.
        # One step past the bill's end shows that the account goes on.
        first_s, last_end_s = series.metering.record_span_s
        whole = _extended(series, max(first_s, needed_from_s), min(last_end_s, end_s + series.step_s))
        prices = PriceBook.holding(store.feeds.prices(needed_from_s, end_s) if tariff.is_dynamic else [])
        bills = bill_series(whole, tariff, prices, cycle=cycle, only=period, account_end=account_end)
    if series is None or series.metering is None or not bills:
        return Bill(f"{period.first:%Y-%m}", tariff.name, notes=["the month has no readings of the grid"])
    (bill,) = bills
    return Bill(
        month=bill.month,
        tariff=tariff.name,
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
