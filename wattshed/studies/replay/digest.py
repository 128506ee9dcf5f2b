"""What the fleet's tables and the report need of a site, small enough to keep for a whole fleet."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
import pandas as pd

from wattshed.io.meters.by_site import site_series
from wattshed.io.terminal import warn
from wattshed.studies.replay.forecast_scores import ForecastScores, score_forecasts
from wattshed.studies.replay.site_run import SiteOutputs
from wattshed_common.errors import InputError
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert, SiteSummary
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Stations
from wattshed_models.profiles.hours import SiteHours, site_hours

#: The columns of ``Quality.seconds``.
QUALITY_ORDER = ("actual", "estimated", "imputed", "missing")


@dataclass(frozen=True, eq=False)
class Quality:
    """Seconds of each quality by local day, summed over the channels from each one's first reading."""

    dates: np.ndarray
    seconds: Floats

    @property
    def shares(self) -> Floats:
        return self.seconds.sum(axis=0) / max(float(self.seconds.sum()), 1.0)


@dataclass(frozen=True, eq=False)
class SiteDigest:
    settings: SiteSettings
    quality: Quality
    rejected: int
    #: ``None`` if no interval could be analysed.
    hours: SiteHours | None
    #: The mean of each of the days of ``hours``; ``None`` without weather.
    temp_c: Floats | None
    scores: ForecastScores | None
    ev_sessions: list[EvSession]
    alerts: list[Alert]
    weather_fit: WeatherFit | None
    summary: SiteSummary | None


def digest_of(outputs: SiteOutputs, intervals: pd.DataFrame, weather: Sequence[Weather]) -> SiteDigest:
    hours = _hours(outputs, intervals)
    return SiteDigest(
        outputs.settings,
        _quality(intervals, outputs.settings),
        len(outputs.dead_letters),
        hours,
        _daily_temp_c(hours, weather) if hours else None,
        score_forecasts(outputs.forecasts, hours) if hours else None,
        outputs.ev_sessions,
        outputs.alerts,
        outputs.weather_fit,
        outputs.summary,
    )


def _hours(outputs: SiteOutputs, intervals: pd.DataFrame) -> SiteHours | None:
    rows = intervals[intervals["duration_s"].between(SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S)]
    if rows.empty:
        return None
    if "grid" not in end_use_terms(rows["role"].unique().tolist()):
        # A series needs a grid. An empty one lets a site with only solar have that profile.
        rows = pd.concat([rows, rows[:1].assign(channel="", role="grid", quality="missing")])
    # The engine has already applied the roles and signs.
    settings = msgspec.structs.replace(outputs.settings, channels={})
    try:
        return site_hours(next(site_series(rows, lambda _: settings)), outputs.ev_sessions)
    except InputError as error:
        warn(f"{error}. It has no season profile and is left out of its group")
        return None


def _quality(intervals: pd.DataFrame, settings: SiteSettings) -> Quality:
    if intervals.empty:
        return Quality(np.empty(0, "datetime64[D]"), np.empty((0, len(QUALITY_ORDER))))
    starts_s = intervals["start_s"].to_numpy()
    spans_s = np.column_stack([starts_s, starts_s + intervals["duration_s"].to_numpy()])
    days = calendar_of(settings).days_between(int(spans_s.min()), int(spans_s.max()))
    edges_s = np.array([*(day.start_s for day in days), days[-1].end_s])
    qualities = pd.Categorical(intervals["quality"], QUALITY_ORDER).codes
    seconds = np.zeros((len(days), len(QUALITY_ORDER)))
    for rows in intervals.groupby("channel").indices.values():
        own_s = spans_s[rows]
        for quality in range(len(QUALITY_ORDER) - 1):
            seconds[:, quality] += _seconds_by_day(own_s[qualities[rows] == quality], edges_s)
        seconds[:, -1] += np.diff(np.clip(edges_s, own_s.min(), spans_s.max()))
    # Whatever is left had no value, whether or not it has a row.
    seconds[:, -1] = np.maximum(seconds[:, -1] - seconds[:, :-1].sum(axis=1), 0)
    return Quality(np.datetime64(days[0].date) + np.arange(len(days)), seconds.astype(np.float32))


def _seconds_by_day(spans_s: np.ndarray, edges_s: np.ndarray) -> Floats:
    if not len(spans_s):
        return np.zeros(len(edges_s) - 1)
    durations_s = spans_s[:, 1] - spans_s[:, 0]
    total_s = np.cumsum(durations_s)
    return np.diff(np.interp(edges_s, spans_s.ravel(), np.ravel([total_s - durations_s, total_s], "F")))


def _daily_temp_c(hours: SiteHours, weather: Sequence[Weather]) -> Floats | None:
    station = Stations.holding(weather).station_for(hours.settings)
    if station is None:
        return None
    # Days of 24 hours, an hour off the local ones for part of the year: near enough for a mean.
    hourly_c = station.observed.at(hours.start_s + HOUR_S // 2 + HOUR_S * np.arange(hours.grid_kwh.size))
    temp_c = hourly_c.reshape(-1, 24).mean(axis=1)
    return None if np.isnan(temp_c).all() else temp_c
