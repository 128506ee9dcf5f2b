"""Reject impossible temperatures, and raise alerts when weather is missing or stale."""

import math

import msgspec
import numpy as np

from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.core.stage import Site
from wattshed_models.core.stations import PLAUSIBLE_TEMP_C
from wattshed_stream.engine.partition_context import PartitionState

STALE_WEATHER = AlertKind(
    "stale_weather",
    severity="warning",
    advice="Check the weather feed. Forecasts and plans carry on without temperatures.",
)
MISSING_WEATHER = AlertKind(
    "missing_weather",
    severity="info",
    advice="Supply temperatures. Everything carries on without them, a little less accurately.",
)
_STALE_AFTER_HOURS = 6
#: A station keeps only its latest forecast points, so ones with wild times would push out the true ones.
_MAX_FORECAST_S = 32 * DAY_S
#: Alerts about the whole fleet name no site.
_FLEET = ""


def without_impossible_points(weather: Weather, now_s: int | None) -> tuple[Weather, str | None]:
    """Remove the temperatures that are out of range, observed in the future, or forecast too far ahead.

    Returns the remaining weather, and a message about what was removed, or ``None`` if nothing was.
    """
    lowest_c, highest_c = PLAUSIBLE_TEMP_C
    latest_s = math.inf if now_s is None else now_s + (_MAX_FORECAST_S if weather.is_forecast else HOUR_S)
    times_s = np.array(weather.times_s)
    temp_c = np.array(weather.temp_c)
    is_possible = (lowest_c <= temp_c) & (temp_c <= highest_c) & (times_s <= latest_s)
    if is_possible.all():
        return weather, None
    timing = "forecast over a month ahead" if weather.is_forecast else "observed in the future"
    reason = (
        f"{np.count_nonzero(~is_possible)} temperatures are outside {lowest_c:g} to {highest_c:g} °C "
        f"or {timing}; the rest were used"
    )
    possible = msgspec.structs.replace(
        weather,
        times_s=tuple(times_s[is_possible].tolist()),
        temp_c=tuple(temp_c[is_possible].tolist()),
    )
    return possible, reason


def update_fleet_weather_alerts(partition: PartitionState, now_s: int) -> list[Alert]:
    """Raise or clear the alerts for a service with no weather, and for each station that has stopped."""
    stations = partition.stations.by_name
    cause = None if stations else "no weather has been received"
    changed = partition.alerts.report(_FLEET, MISSING_WEATHER, now_s, cause)
    for name, station in stations.items():
        is_stale = now_s - (station.last_observed_s or 0) > _STALE_AFTER_HOURS * HOUR_S
        is_stale = is_stale and name not in partition.stations.retired
        cause = f"{name} has reported no temperature in {_STALE_AFTER_HOURS} hours" if is_stale else None
        changed += partition.alerts.report(_FLEET, STALE_WEATHER, now_s, cause, subject=name)
    return changed


def update_site_weather_alert(site: Site, day: Day, partition: PartitionState) -> list[Alert]:
    """Raise or clear a site's alert for a day with no temperatures.

    On a live service a failed feed is one alert for the fleet. A site then gets its own only if
    there are stations and no live one serves it.
    """
    is_replay = partition.now_s is None
    stations = partition.stations
    name = stations.name_for(site.context.settings) if day.temp_c is None else None
    has_no_station = bool(stations.by_name) and (name is None or name in stations.retired)
    is_missing = day.temp_c is None and (is_replay or has_no_station)
    cause = f"no temperatures are known for {day.local.date}" if is_missing else None
    return site.alerts.report(site.id, MISSING_WEATHER, day.local.end_s, cause)
