"""Read temperatures from Open-Meteo's JSON replies, whether just fetched or saved in a file."""

import datetime as dt
from typing import Annotated, Any

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import MAX_UNIX_SECONDS
from wattshed_common.messages.feeds import Weather
from wattshed_models.core.stations import PLAUSIBLE_TEMP_C


class _TimeSeries(msgspec.Struct):
    time: list[int | str]
    temperature_2m: list[float | None] | None = None


class _Reply(msgspec.Struct):
    latitude: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    longitude: Annotated[float, msgspec.Meta(ge=-180, le=180)]
    utc_offset_seconds: Annotated[int, msgspec.Meta(gt=-86_400, lt=86_400)]
    hourly: _TimeSeries | None = None
    hourly_units: dict[str, str] = {}
    minutely_15: _TimeSeries | None = None
    minutely_15_units: dict[str, str] = {}


def is_reply(value: Any) -> bool:
    """Return whether decoded JSON looks like an Open-Meteo reply or error."""
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and ("utc_offset_seconds" in first or {"error", "reason"} <= first.keys())


def station_name(latitude: float, longitude: float) -> str:
    return f"open-meteo:{latitude:.2f},{longitude:.2f}"


def weather_in(value: Any) -> list[Weather]:
    """Return the temperatures of each location in a reply, all marked as observations."""
    if isinstance(value, dict) and value.get("error"):
        raise InputError(f"Open-Meteo refused the request: {str(value.get('reason'))[:200]!r}")
    try:
        replies = msgspec.convert(value if isinstance(value, list) else [value], list[_Reply])
    except msgspec.ValidationError as error:
        raise InputError(f"not an Open-Meteo reply: {error}") from None
    return [_weather_of(reply) for reply in replies]


def _weather_of(reply: _Reply) -> Weather:
    min_temp_c, max_temp_c = PLAUSIBLE_TEMP_C
    points: dict[int, float] = {}
    for series, units in ((reply.hourly, reply.hourly_units), (reply.minutely_15, reply.minutely_15_units)):
        if series is None or series.temperature_2m is None:
            continue
        if len(series.time) != len(series.temperature_2m):
            raise InputError(f"{len(series.time)} times but {len(series.temperature_2m)} temperatures")
        is_fahrenheit = "F" in units.get("temperature_2m", "")
        for stamp, temp in zip(series.time, series.temperature_2m, strict=True):
            time_s = _unix_seconds(stamp, reply.utc_offset_seconds)
            if temp is None:
                continue
            temp_c = round((temp - 32) / 1.8, 2) if is_fahrenheit else temp
            if min_temp_c <= temp_c <= max_temp_c and 0 <= time_s < MAX_UNIX_SECONDS:
                points[time_s] = temp_c
    if not points:
        raise InputError("the reply has no temperatures; ask for hourly=temperature_2m")
    times_s, temps_c = zip(*sorted(points.items()), strict=True)
    name = station_name(reply.latitude, reply.longitude)
    return Weather(name, times_s, temps_c, latitude=reply.latitude, longitude=reply.longitude)


def _unix_seconds(stamp: int | str, offset_s: int) -> int:
    """Convert a timestamp. Open-Meteo uses one UTC offset for a whole reply, even across a clock change."""
    if isinstance(stamp, int):
        return stamp
    try:
        written = dt.datetime.fromisoformat(stamp)
    except ValueError:
        raise InputError(f"expected a time such as 2024-03-31T17:00, not {stamp[:40]!r}") from None
    zone = written.tzinfo or dt.timezone(dt.timedelta(seconds=offset_s))
    return int(written.replace(tzinfo=zone).timestamp())
