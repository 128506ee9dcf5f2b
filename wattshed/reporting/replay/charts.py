"""Charts that are drawn alike for one home and for a fleet."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed.reporting.svg import (
    AMBER,
    BLUE,
    GREEN,
    HOUR_AXIS,
    PINK,
    RED,
    SKY,
    Axis,
    Chart,
    date_axis,
    value_axis,
)
from wattshed.studies.replay.digest import QUALITY_ORDER, SiteDigest
from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.state import Floats
from wattshed_models.profiles.groups import DayProfile, GroupDays

MID_HOURS = np.arange(24) + 0.5
SEASON_COLOURS = {"summer": RED, "autumn": AMBER, "winter": BLUE, "spring": GREEN}
END_USES: dict[EndUse, tuple[str, str]] = {
    "underlying": ("Underlying load", BLUE),
    "hvac": ("Heating and cooling", RED),
    "hot_water": ("Hot water per occupant", PINK),
    "solar": ("Solar", AMBER),
}
FAULT_COLOURS = {"estimated": SKY, "imputed": AMBER, "missing": RED}
_MOST_PERIODS = 110


@dataclass(frozen=True)
class Periods:
    """The dates of the readings, cut into days, or into whole weeks if there are many."""

    first: np.datetime64
    last: np.datetime64

    @classmethod
    def of(cls, digests: Sequence[SiteDigest]) -> "Periods":
        dates = np.concatenate([digest.quality.dates for digest in digests])
        return cls(dates.min(), dates.max())

    @property
    def days(self) -> int:
        span = int((self.last - self.first).astype(int)) + 1
        return 1 if span <= _MOST_PERIODS else 7 * math.ceil(span / 7 / _MOST_PERIODS)

    @property
    def name(self) -> str:
        return {1: "day", 7: "week"}.get(self.days, f"{self.days // 7} weeks")

    @property
    def edges(self) -> np.ndarray:
        return np.append(np.arange(self.first, self.last + 1, self.days), self.last + 1).astype(int)

    @property
    def middles(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def axis(self, most_ticks: int) -> Axis:
        return date_axis(self.first, self.last, most_ticks)

    def sums(self, dates: np.ndarray, values: Floats) -> Floats:
        """A row for each period, from a row for each date."""
        sums = np.zeros((len(self.edges) - 1, *values.shape[1:]))
        np.add.at(sums, np.clip((dates - self.first).astype(int) // self.days, 0, len(sums) - 1), values)
        return sums


def day_type_chart(title: str, profiles: dict[str, DayProfile], y: Axis, columns: int) -> Chart:
    chart = Chart(title, "kW", HOUR_AXIS, y, columns)
    colours = {"weekday": BLUE, "weekend": RED}
    for day_type, profile in profiles.items():
        chart.band(MID_HOURS, profile.p10, profile.p90, colours[day_type])
    for day_type, profile in profiles.items():
        chart.line(MID_HOURS, profile.mean, colours[day_type], day_type.capitalize())
    return chart


def day_type_profiles(days: GroupDays, rows: np.ndarray) -> dict[str, DayProfile]:
    return {day_type: days.profile(alike) for day_type, alike in days.by_day_type(rows)}


def band_axis(*profiles: DayProfile) -> Axis:
    return value_axis(*(kwh for profile in profiles for kwh in (profile.p10, profile.mean, profile.p90)))


def means_chart(title: str, means: Sequence[tuple[Floats, str, str]], columns: int = 4) -> Chart:
    """From a mean day, a colour and a label for each line."""
    chart = Chart(title, "kW", HOUR_AXIS, value_axis(*(kwh for kwh, _, _ in means)), columns)
    for kwh, colour, label in means:
        chart.line(MID_HOURS, kwh, colour, label)
    return chart


def season_chart(title: str, days: GroupDays, columns: int = 4) -> Chart:
    means = [
        (days.profile(rows).mean, SEASON_COLOURS[name], name.capitalize()) for name, rows in days.by_season()
    ]
    return means_chart(title, means, columns)


def quality_chart(digests: Sequence[SiteDigest], columns: int) -> Chart:
    periods = Periods.of(digests)
    seconds = np.sum([periods.sums(each.quality.dates, each.quality.seconds) for each in digests], axis=0)
    shares = 100 * seconds / np.maximum(seconds.sum(axis=1, keepdims=True), 1)
    y = value_axis(shares[:, 1:].sum(axis=1), [1], suffix="%")
    chart = Chart("Not measured", f"share of each {periods.name}", periods.axis(columns), y, columns)
    layers = [
        (shares[:, QUALITY_ORDER.index(name)], colour, name.capitalize())
        for name, colour in FAULT_COLOURS.items()
    ]
    chart.stack(periods.edges[:-1], periods.edges[1:] - 0.1 * periods.days, layers)
    return chart


def session_starts(digest: SiteDigest) -> tuple[np.ndarray, Floats]:
    """The local date and the time of day, in hours, at which each charging session began."""
    zone = calendar_of(digest.settings).zone
    times = [dt.datetime.fromtimestamp(session.start_s, zone) for session in digest.ev_sessions]
    dates = np.array([time.date() for time in times], dtype="datetime64[D]")
    return dates, np.array([time.hour + time.minute / 60 for time in times])


def weather_days(digest: SiteDigest) -> tuple[np.ndarray, Floats, Floats]:
    """Date, mean temperature and kWh without the car, of the days on which both are known."""
    if digest.hours is None or digest.temp_c is None or "gross" not in digest.hours.kwh:
        return np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0)
    kwh = digest.hours.kwh["gross"].sum(axis=1)
    known = np.isfinite(kwh + digest.temp_c)
    return digest.hours.dates[known], digest.temp_c[known], kwh[known]


def temperature_axis(*temp_c: Floats) -> Axis:
    return value_axis(*temp_c, from_zero=False, suffix=" °C", most_ticks=6)
