"""Bills and group sums, added up one reading at a time from the prices that the manual prints."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from evaluation.site_life.ledger import HALF_HOUR_S, SiteLedger


class PlainPrices(NamedTuple):
    """Dollars a kWh, or a day."""

    off_peak: float
    shoulder: float
    peak: float
    feed_in: float
    supply_per_day: float
    #: ``None`` if a controlled load is billed as ordinary usage.
    controlled: float | None = None
    controlled_per_day: float = 0.0


PRICES = {
    "flat": PlainPrices(0.313170, 0.313170, 0.313170, feed_in=0.09, supply_per_day=1.5511),
    "tou": PlainPrices(0.213400, 0.371470, 0.385880, feed_in=0.09, supply_per_day=1.5511),
    "own": PlainPrices(
        0.19, 0.27, 0.55, feed_in=0.04, supply_per_day=0.98, controlled=0.14, controlled_per_day=0.11
    ),
}
#: The tariff ``own``, as a user writes it. The other two are built in.
OWN_TARIFF = {
    "name": "own",
    "usage": [
        {"name": "peak", "per_kwh": 0.55, "when": [{"times": ["07:00-09:00", "17:00-20:00"]}]},
        {"name": "night", "per_kwh": 0.19, "when": [{"times": ["22:00-07:00"]}]},
        {"name": "shoulder", "per_kwh": 0.27},
    ],
    "feed_in": [{"per_kwh": 0.04}],
    "controlled_load": [{"per_kwh": 0.14}],
    "daily": [{"per_day": 0.98}, {"per_day": 0.11, "controlled_only": True}],
}


class PlainBill(NamedTuple):
    """Named as the fields of the API's bill are."""

    #: ``None`` if a day has no tariff.
    total: float | None
    days: int
    import_kwh: float
    export_kwh: float


def plain_bill(ledger: SiteLedger, first_day: dt.date, last_day: dt.date) -> PlainBill:
    """The bill for these days, both included, which must have no gaps."""
    prices_by_day: dict[dt.date, PlainPrices | None] = {}
    controlled_days = set()
    day = dt.date.min
    total = import_kwh = export_kwh = 0.0
    for start_s, row in sorted(ledger.rows.items()):
        local = ledger.local_time(start_s)
        day = max(day, local.date())
        if not first_day <= day <= last_day:
            continue
        if day not in prices_by_day:
            prices_by_day[day] = PRICES.get(_tariff_on(ledger, day))
        kwh = ledger.kwh_by_role(row)
        usage_kwh = max(kwh.get("grid", 0.0), 0.0) + kwh.get("grid_import", 0.0)
        feed_in_kwh = max(-kwh.get("grid", 0.0), 0.0) + kwh.get("grid_export", 0.0)
        controlled_kwh = kwh.get("controlled_load", 0.0)
        if "controlled_load" in kwh:
            controlled_days.add(day)
        import_kwh += usage_kwh + controlled_kwh
        export_kwh += feed_in_kwh
        if prices := prices_by_day[day]:
            usage_price = _usage_price(prices, local.hour)
            total += usage_kwh * usage_price - feed_in_kwh * prices.feed_in
            total += controlled_kwh * (usage_price if prices.controlled is None else prices.controlled)
    for day, prices in prices_by_day.items():
        if prices is None:
            return PlainBill(None, len(prices_by_day), import_kwh, export_kwh)
        total += prices.supply_per_day + (prices.controlled_per_day if day in controlled_days else 0.0)
    return PlainBill(total, len(prices_by_day), import_kwh, export_kwh)


def _tariff_on(ledger: SiteLedger, day: dt.date) -> str | None:
    """A tariff that is set at midnight, by the clock that the site has from then on, is billed that day."""
    tariff = None
    for from_s, name in sorted(ledger.changes.get("tariff", {}).items()):
        local = ledger.local_time(from_s)
        if local.date() < day or (local.date(), local.time()) == (day, dt.time()):
            tariff = name
    return tariff


def _usage_price(prices: PlainPrices, hour: int) -> float:
    if hour >= 22 or hour < 7:
        return prices.off_peak
    return prices.peak if hour in (7, 8, 17, 18, 19) else prices.shoulder


def plain_load(ledgers: Iterable[SiteLedger], key: str, name: str) -> dict[int, list[float]]:
    """The sites, grid kW, load kW and solar kW of each half hour, of one ``group`` or ``feeder``."""
    sums: dict[int, list[float]] = defaultdict(lambda: [0.0] * 4)
    for ledger in ledgers:
        for start_s, row in ledger.rows.items():
            if ledger.setting(key, start_s) != name:
                continue
            kwh = defaultdict(float, ledger.kwh_by_role(row))
            grid_kwh = kwh["grid"] + kwh["grid_import"] - kwh["grid_export"] + kwh["controlled_load"]
            slot = sums[start_s - start_s % HALF_HOUR_S]
            slot[0] += row.duration_s / HALF_HOUR_S
            slot[1] += 2 * grid_kwh
            slot[2] += 2 * (grid_kwh + kwh["solar"])
            slot[3] += 2 * kwh["solar"]
    return dict(sums)
