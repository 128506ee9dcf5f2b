"""A site's metered energy, split into steps within which no rate or price changes."""

import datetime as dt
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.site_series import SeriesNote, SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.tariffs.billing_clock import BillingClock, calendar_spans
from wattshed_models.tariffs.periods import ONE_DAY, DaySpan
from wattshed_models.tariffs.windows import finest_step_s

#: Demand charges are on the mean power of a half hour.
DEMAND_STEP_S = 1800


class MeteredEnergy:
    """Import, controlled load and export in each step, with zero where nothing was measured.

    The energy of a longer interval is spread evenly over its steps.
    """

    def __init__(
        self, series: SiteSeries, tariffs: Sequence[Tariff], account_end: dt.date | None = None
    ) -> None:
        self.series = series
        history = series.settings_history or SettingsHistory.of(series.settings)
        self._calendar_spans = calendar_spans(history, series.start_s, series.end_s)
        midnights_s = [
            calendar_of(span.settings).day_at(span.start_s).start_s for span in self._calendar_spans
        ]
        self._midnight_s = midnights_s[0]
        whole_minutes_from_midnights_s = [(series.start_s - at_s) // 60 * 60 for at_s in midnights_s]
        self.step_s = math.gcd(series.step_s, *map(finest_step_s, tariffs), *whole_minutes_from_midnights_s)
        self.edges_s = np.arange(series.start_s, series.end_s + 1, self.step_s)
        self._clocks: dict[str | None, BillingClock] = {}
        #: The local days from the first reading to the last.
        self.period, self._first_steps = self.clock(tariffs[0]).days_and_first_steps()
        #: The days on which the account is open. It closes with the last reading, if not before.
        self.account = self.period.within(DaySpan(dt.date.min, account_end or dt.date.max))

        steps_per_interval = series.step_s // self.step_s
        general_kwh, controlled_kwh, export_kwh = (
            np.repeat(kwh / steps_per_interval, steps_per_interval) for kwh in _metered_kwh(series)
        )
        self.is_measured = ~np.isnan(general_kwh)
        self.general_kwh = np.nan_to_num(general_kwh)
        self.controlled_kwh = np.nan_to_num(controlled_kwh)
        self.export_kwh = np.nan_to_num(export_kwh)
        self.import_kwh = self.general_kwh + self.controlled_kwh

    def clock(self, tariff: Tariff) -> BillingClock:
        """Places the steps in this tariff's windows."""
        if tariff.zone not in self._clocks:
            self._clocks[tariff.zone] = BillingClock(tariff, self._calendar_spans, self.edges_s[:-1])
        return self._clocks[tariff.zone]

    def days(self, period: DaySpan) -> slice:
        """The period's part of an array that has a value for each day."""
        first, end = ((date - self.period.first).days for date in period)
        return slice(min(max(first, 0), self.period.days), min(max(end, 0), self.period.days))

    def steps(self, period: DaySpan) -> slice:
        """The period's part of an array that has a value for each step."""
        days = self.days(period)
        return slice(self._first_steps[days.start], self._first_steps[days.stop])

    def channel_notes(self, steps: slice) -> list[SeriesNote]:
        """What a total over these steps should say of the site's channels."""
        metering = self.series.metering
        return metering.notes_between(*self._span_s(steps)) if metering else []

    def longest_interval_s(self, steps: slice) -> int:
        """The length of the longest reading within these steps."""
        metering = self.series.metering
        return metering.longest_interval_s(*self._span_s(steps)) if metering else self.series.step_s

    def controlled_load_dates(self, period: DaySpan) -> list[dt.date]:
        """The period's days on which the site has a controlled load."""
        metering = self.series.metering
        if metering is None:
            return list(period.dates()) if "controlled" in self.series.kwh else []
        spans_s = {date: self._span_s(self.steps(DaySpan(date, date + ONE_DAY))) for date in period.dates()}
        return [date for date, span_s in spans_s.items() if metering.has_controlled_load(*span_s)]

    def _span_s(self, steps: slice) -> tuple[int, int]:
        return int(self.edges_s[steps.start]), int(self.edges_s[steps.stop])

    def daily_sum(self, values: np.ndarray) -> Floats:
        return np.add.reduceat(values, self._first_steps[:-1], dtype=np.float64)

    def daily_max(self, values: Floats) -> Floats:
        """Each day's highest value that is not NaN, or NaN if it has none."""
        return np.fmax.reduceat(values, self._first_steps[:-1])

    @cached_property
    def import_kw(self) -> Floats:
        """For each step, the mean import of the half hour that holds it."""
        return self._half_hourly_kw(self.import_kwh)

    @cached_property
    def general_kw(self) -> Floats:
        """The same without the controlled load."""
        return self._half_hourly_kw(self.general_kwh)

    def _half_hourly_kw(self, kwh: Floats) -> Floats:
        half_hour = (self.edges_s[:-1] - self._midnight_s) // DEMAND_STEP_S
        return np.bincount(half_hour, weights=kwh)[half_hour] * (HOUR_S / DEMAND_STEP_S)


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
