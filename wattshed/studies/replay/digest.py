"""Reduce a site's replay to what the fleet's tables and the report need.

A replay runs the analytics engine over meter files. Its full outputs are written out and dropped site by
site. Only these digests are kept for the whole fleet.
"""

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

#: The columns of ``DailyQuality.seconds``.
QUALITY_ORDER = ("actual", "estimated", "imputed", "missing")
ACTUAL_COLUMN = QUALITY_ORDER.index("actual")
_MISSING_COLUMN = QUALITY_ORDER.index("missing")


@dataclass(frozen=True, eq=False)
class DailyQuality:
    """The seconds of each quality in each local day, summed over the channels that had begun by then."""

    dates: np.ndarray
    seconds: Floats

    @property
    def shares(self) -> Floats:
        """Each quality's share of all the days together."""
        return self.seconds.sum(axis=0) / max(float(self.seconds.sum()), 1.0)

    @property
    def measured_share(self) -> float:
        return self.shares[ACTUAL_COLUMN]

    @property
    def has_unmeasured_time(self) -> bool:
        return bool(np.delete(self.seconds, ACTUAL_COLUMN, axis=1).any())


@dataclass(frozen=True, eq=False)
class SiteDigest:
    """One site's results, small enough to keep in memory for a whole fleet."""

    settings: SiteSettings
    quality: DailyQuality
    rejected_readings: int
    #: ``None`` if no interval could be analysed.
    hours: SiteHours | None
    #: The mean temperature on each of the days of ``hours``; ``None`` without weather.
    temp_c: Floats | None
    scores: ForecastScores | None
    ev_sessions: list[EvSession]
    alerts: list[Alert]
    weather_fit: WeatherFit | None
    summary: SiteSummary | None


def digest_of(outputs: SiteOutputs, intervals: pd.DataFrame, weather: Sequence[Weather]) -> SiteDigest:
    """Digest the engine's outputs for a site. ``intervals`` is their ``final_intervals`` table."""
    hours = _site_hours(outputs, intervals)
    return SiteDigest(
        settings=outputs.settings,
        quality=_daily_quality(intervals, outputs.settings),
        rejected_readings=len(outputs.dead_letters),
        hours=hours,
        temp_c=_daily_temp_c(hours, weather) if hours else None,
        scores=score_forecasts(outputs.forecasts, hours) if hours else None,
        ev_sessions=outputs.ev_sessions,
        alerts=outputs.alerts,
        weather_fit=outputs.weather_fit,
        summary=outputs.summary,
    )


def _site_hours(outputs: SiteOutputs, intervals: pd.DataFrame) -> SiteHours | None:
    rows = intervals[intervals["duration_s"].between(SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S)]
    if rows.empty:
        return None
    if "grid" not in end_use_terms(rows["role"].unique().tolist()):
        # A series needs a grid channel, so add an empty one. A site that meters only solar then still gets
        # its solar profile.
        rows = pd.concat([rows, rows[:1].assign(channel="", role="grid", quality="missing")])
    # The engine has already applied the roles and signs.
    settings = msgspec.structs.replace(outputs.settings, channels={})
    try:
        return site_hours(next(site_series(rows, lambda _: settings)), outputs.ev_sessions)
    except InputError as error:
        warn(f"{error}. It has no season profile and is left out of its group")
        return None


def _daily_quality(intervals: pd.DataFrame, settings: SiteSettings) -> DailyQuality:
    if intervals.empty:
        return DailyQuality(np.empty(0, "datetime64[D]"), np.empty((0, len(QUALITY_ORDER))))
    starts_s = intervals["start_s"].to_numpy()
    spans_s = np.column_stack([starts_s, starts_s + intervals["duration_s"].to_numpy()])
    days = calendar_of(settings).days_between(int(spans_s.min()), int(spans_s.max()))
    midnights_s = np.array([*(day.start_s for day in days), days[-1].end_s])
    qualities = pd.Categorical(intervals["quality"], QUALITY_ORDER).codes

    seconds = np.zeros((len(days), len(QUALITY_ORDER)))
    expected_s = np.zeros(len(days))
    for rows in intervals.groupby("channel").indices.values():
        channel_spans_s = spans_s[rows]
        for quality in range(_MISSING_COLUMN):
            seconds[:, quality] += _seconds_by_day(channel_spans_s[qualities[rows] == quality], midnights_s)
        # A channel is expected from its own first reading to the site's last.
        expected_s += np.diff(np.clip(midnights_s, channel_spans_s.min(), spans_s.max()))
    # Expected time with no value is missing, whether or not it has a row.
    seconds[:, _MISSING_COLUMN] = np.maximum(expected_s - seconds[:, :_MISSING_COLUMN].sum(axis=1), 0)
    return DailyQuality(np.datetime64(days[0].date) + np.arange(len(days)), seconds.astype(np.float32))


def _seconds_by_day(spans_s: np.ndarray, midnights_s: np.ndarray) -> Floats:
    """How many seconds of each day the spans cover. Each span is a row of start and end, in time order."""
    if not len(spans_s):
        return np.zeros(len(midnights_s) - 1)
    durations_s = spans_s[:, 1] - spans_s[:, 0]
    covered_by_end_s = np.cumsum(durations_s)
    covered_by_start_s = covered_by_end_s - durations_s
    covered_s = np.column_stack([covered_by_start_s, covered_by_end_s])
    return np.diff(np.interp(midnights_s, spans_s.ravel(), covered_s.ravel()))


def _daily_temp_c(hours: SiteHours, weather: Sequence[Weather]) -> Floats | None:
    station = Stations.holding(weather).station_for(hours.settings)
    if station is None:
        return None
    # These days are all 24 hours long, so for part of the year they are an hour off the local ones. That is
    # near enough for a daily mean.
    mid_hours_s = hours.start_s + HOUR_S // 2 + HOUR_S * np.arange(hours.grid_kwh.size)
    temp_c = station.observed.at(mid_hours_s).reshape(-1, 24).mean(axis=1)
    return None if np.isnan(temp_c).all() else temp_c
