"""The tariffs that a site's history of settings gives it, day by day."""

import datetime as dt
from collections.abc import Sequence
from itertools import groupby

import msgspec

from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.tariff import BillingCycle, Rate, Tariff
from wattshed_models.core.local_time import calendar_of
from wattshed_models.tariffs.builtin import tariff_of
from wattshed_models.tariffs.periods import ONE_DAY, DaySpan, bill_period
from wattshed_models.tariffs.versions import DatedTariff

#: Stands for the days on which a site has no tariff, so that a bill that holds any of them has no total.
NO_TARIFF = Tariff("no tariff", usage=(Rate(0.0, name="no tariff"),), unpriced=("the site has no tariff",))


def dated_tariffs(history: SettingsHistory, stand_in: Tariff | None = None) -> list[DatedTariff]:
    """Each tariff of the site, with its first day. One that is set during a day is billed from the next.

    A ``stand_in`` takes the place of each of them, and is billed over the same days.
    """
    by_start: dict[dt.date, Tariff] = {}
    for entry in history.entries:
        tariff = tariff_of(entry.settings) or NO_TARIFF
        if stand_in is not None:
            tariff = msgspec.structs.replace(stand_in, billing=tariff.billing)
        start = dt.date.min
        if by_start:
            day = calendar_of(entry.settings).day_at(entry.start_s)
            # After a change of zone, a later change can fall on an earlier date.
            start = max(day.date if day.start_s == entry.start_s else day.date + ONE_DAY, *by_start)
        by_start[start] = tariff
    runs = groupby(by_start.items(), key=lambda pair: pair[1])
    return [DatedTariff(*next(run)) for _, run in runs]


def _with_days(tariffs: Sequence[DatedTariff]) -> list[tuple[DaySpan, Tariff]]:
    edges = [dt.date.min, *(dated.start for dated in tariffs[1:]), dt.date.max]
    return list(zip(map(DaySpan, edges, edges[1:]), (dated.tariff for dated in tariffs), strict=True))


def tariffs_within(tariffs: Sequence[DatedTariff], period: DaySpan) -> list[Tariff]:
    """The tariffs that hold on some day of the period, in order."""
    return [tariff for days, tariff in _with_days(tariffs) if days.within(period).days]


def name_within(tariffs: Sequence[DatedTariff], period: DaySpan) -> str:
    """What the period is billed on, such as ``flat`` or ``flat, then tou``."""
    return ", then ".join(name for name, _ in groupby(each.name for each in tariffs_within(tariffs, period)))


def bill_holding(tariffs: Sequence[DatedTariff], date: dt.date) -> tuple[BillingCycle, DaySpan]:
    """The cycle and the days of the bill that holds a date. A change of billing cycle closes a bill."""
    runs = [list(run) for _, run in groupby(_with_days(tariffs), key=lambda pair: pair[1].billing)]
    run = next(run for run in runs if date < run[-1][0].end)
    (first_days, tariff), (last_days, _) = run[0], run[-1]
    return tariff.billing, bill_period(tariff.billing, date).within(DaySpan(first_days.first, last_days.end))
