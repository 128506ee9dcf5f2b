"""Air temperatures from the plain file, the Bureau of Meteorology, Open-Meteo, or a table like them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wattshed.io.feeds.daily_temperatures import DailyExtremes, hourly_curve
from wattshed.io.meters.labels import checked_name
from wattshed.io.options import ReadOptions
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.containers import Json, read_parts
from wattshed.io.tables.dates import Stamps
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.layouts import ANY_TABLE, Layout
from wattshed.io.tables.numbers import looks_like_number, unit_after
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import truth_named, words_of
from wattshed.io.times.timeline import Timeline, timeline_of
from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Weather
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import PLAUSIBLE_TEMP_C
from wattshed_stream.feeds import open_meteo

#: Files that name no station are taken to continue one another.
UNNAMED_STATION = "default"
_BOM_OBSERVATIONS = Layout("Bureau of Meteorology observations", clock="UTC", time_key="aifstimeutc")
_STATION_KEYS = (
    "station",
    "stationid",
    "stationnumber",
    "bureauofmeteorologystationnumber",
    "wmo",
    "stationname",
)
_AIR = re.compile(
    r"temp|dry ?bulb|^(t|t2m|tair|tmpf|tmpc|tavg|tmean|tmin|tmax|min|max|minimum|maximum)\b|\bdeg"
)
_NOT_AIR = re.compile(
    r"dew|apparent|feels|wet|soil|sea\b|water|indoor|inside|chill|accumulation|quality|flag|wind|time"
)


@dataclass(frozen=True)
class _Piece:
    origin: Origin
    weather: Weather


def read_weather(
    paths: Iterable[Path | str] | Path | str, options: ReadOptions | None = None
) -> list[Weather]:
    """A message for each station, and another for its forecast if the files mark one."""
    options = (options or ReadOptions()).for_feeds()
    pieces: dict[tuple[str, bool], list[_Piece]] = defaultdict(list)
    extremes: dict[str, list[DailyExtremes]] = defaultdict(list)
    for path in [paths] if isinstance(paths, str | Path) else paths:
        for part in read_parts(path, options, _read):
            if isinstance(part, DailyExtremes):
                extremes[part.station].append(part)
            else:
                pieces[part.weather.station, part.weather.is_forecast].append(part)
    for station, daily in extremes.items():
        pieces[station, False].append(_piece(daily[0].origin, station, *hourly_curve(daily)))
    stations = [_joined(pieces[key]) for key in sorted(pieces)]
    placed = {weather.station for weather in stations if weather.latitude is not None}
    unplaced = sorted({weather.station for weather in stations} - placed)
    if unplaced and len(unplaced) + len(placed) > 1:
        options.warn(
            f"weather station {quoted(unplaced[0])} is one of several and has no coordinates; a site that "
            "should use it needs weather_station in --sites"
        )
    return stations


def _read(document: Rows | Json) -> list[_Piece | DailyExtremes]:
    if isinstance(document, Json) and open_meteo.is_reply(document.value):
        try:
            return [_Piece(document.origin, weather) for weather in open_meteo.weather_in(document.value)]
        except InputError as error:
            raise document.origin.error(str(error)) from None
    sheet = sheet_of(document)
    columns = _temperature_columns(sheet)
    if not columns:
        raise sheet.origin.unrecognised(f"expected the columns time and temp_c, not {sheet.listing()}")
    sheet, timeline = timeline_of(sheet, _BOM_OBSERVATIONS if "aifstimeutc" in sheet.keys else ANY_TABLE)
    if timeline.is_daily and len(sheet.lines) > 1 and (columns.keys() - {"air"}):
        return [
            part
            for kind in columns.keys() - {"air"}
            for part in _extremes(sheet, timeline, kind, columns[kind])
        ]
    if "air" not in columns:
        raise sheet.origin.error("it has maximum or minimum temperatures, but not a row for each day")
    return list(_observations(sheet, timeline, columns["air"]))


def _temperature_columns(sheet: Sheet) -> dict[str, int]:
    """The first column of each kind: ``air``, ``minimum`` and ``maximum``."""
    if (plain := sheet.find("tempc")) is not None:
        return {"air": plain}
    columns: dict[str, int] = {}
    for index, name in enumerate(sheet.names):
        words = words_of(name)
        if _AIR.search(words) and not _NOT_AIR.search(words):
            kind = "minimum" if "min" in words else "maximum" if "max" in words else "air"
            if kind != "air" or sheet.mostly(index, looks_like_number):
                columns.setdefault(kind, index)
    return columns


def _celsius(sheet: Sheet, index: int) -> Floats:
    origin, name, values = sheet.origin, sheet.names[index], sheet.numbers(index)
    words = " ".join([words_of(name), *{words_of(unit_after(text)) for text in sheet.sample(index)}])
    patterns = {
        "C": r"\bc\b|celsius|(deg|te?mp)c\b",
        "F": r"\bf\b|fahrenheit|(deg|te?mp)f\b",
        "K": r"\bk\b|kelvin",
    }
    named = next((unit for unit, pattern in patterns.items() if re.search(pattern, words)), None)
    unit = named or ("C" if "aifstimeutc" in sheet.keys else origin.options.temp_unit)
    known = values[np.abs(values) < 400]
    if unit is None and known.size and np.percentile(known, 90) > 45:
        raise origin.error(
            f"column {quoted(name)} names no unit, and is too hot for °C; give --temp-unit F or K"
        )
    if unit is None:
        origin.warn(f"column {quoted(name)} names no unit, and is read as with --temp-unit C")
    temp_c = (
        np.round((values - 32) / 1.8, 2)
        if unit == "F"
        else np.round(values - 273.15, 2)
        if unit == "K"
        else values
    )
    is_impossible = (temp_c < PLAUSIBLE_TEMP_C[0]) | (temp_c > PLAUSIBLE_TEMP_C[1])
    if is_impossible.any():
        fault = f"{temp_c[is_impossible][0]:g} °C is not an air temperature"
        if (is_impossible & (np.abs(values) < 400)).mean() > 0.2:
            raise origin.error(f"{fault}; check the unit in the column's name", sheet.lines[is_impossible][0])
        origin.warn(f"{fault}; such values are left out", sheet.lines[is_impossible][0])
    return np.where(is_impossible, np.nan, temp_c)


def _stations(sheet: Sheet) -> dict[str, np.ndarray]:
    """Each station's rows."""
    if (index := sheet.find(*_STATION_KEYS)) is None:
        return {UNNAMED_STATION: np.arange(len(sheet.lines))}
    column = sheet.column(index)
    if sheet.keys[index].startswith("bureau"):
        column = column.mapped(lambda text: text.zfill(6))  # A spreadsheet drops the leading zero.
    column.each(checked_name, object)
    return column.rows_by_text()


def _extremes(sheet: Sheet, timeline: Timeline, kind: str, index: int) -> list[DailyExtremes]:
    temp_c = _celsius(sheet, index)
    if (days := sheet.find(f"daysofaccumulationof{kind}temperature")) is not None:
        # The extreme of several days belongs to no one of them.
        temp_c[sheet.numbers(days) > 1] = np.nan
    days_s = timeline.times.stamps.wall_s
    return [
        DailyExtremes(sheet.origin, name, kind, days_s[rows], temp_c[rows])
        for name, rows in _stations(sheet).items()
    ]


def _observations(sheet: Sheet, timeline: Timeline, index: int) -> Iterable[_Piece]:
    temp_c = _celsius(sheet, index)
    about = _open_meteo_titles(sheet)
    if about:
        stamps = Stamps(timeline.times.stamps.wall_s, np.full(len(temp_c), about["utc_offset_seconds"]))
        timeline = replace(timeline, times=replace(timeline.times, stamps=stamps))
    marks = sheet.find("isforecast", "forecast")
    is_forecast = (
        np.zeros(len(temp_c), bool) if marks is None else sheet.column(marks).each(truth_named, bool)
    )
    for station, station_rows in _stations(sheet).items():
        place = _place(sheet, station_rows[0], about)
        if about and place:
            station = open_meteo.station_name(*place)
        for forecast in np.unique(is_forecast[station_rows]).tolist():
            rows = station_rows[is_forecast[station_rows] == forecast]
            placed = timeline.place(rows, temp_c[rows])
            times_s, own_c = placed.utc_s, temp_c[placed.rows]
            if timeline.is_daily and len(rows) > 1:
                sheet.origin.warn("it has one temperature a day, which is held through that day")
                times_s, own_c = (times_s[:, None] + HOUR_S * np.arange(23)).ravel(), np.repeat(own_c, 23)
            yield _piece(sheet.origin, station, times_s, own_c, forecast, place)


def _open_meteo_titles(sheet: Sheet) -> dict[str, float]:
    """Open-Meteo's CSV opens with the place, and the one offset that all its times are in."""
    if len(sheet.titles) < 2 or "utc_offset_seconds" not in (
        names := [name.lower() for name in sheet.titles[0]]
    ):
        return {}
    if len(sheet.titles) > 2 and "location_id" in sheet.titles[0]:
        raise sheet.origin.error("it holds several Open-Meteo locations; save them as JSON, or one to a file")
    try:
        about = dict(zip(names, sheet.titles[1], strict=False))
        numbers = {
            key: float(about[key].replace(",", "."))
            for key in ("latitude", "longitude", "utc_offset_seconds")
        }
        if abs(numbers["utc_offset_seconds"]) < 86_400:
            return numbers
    except (KeyError, ValueError):
        pass
    raise sheet.origin.error("expected Open-Meteo's latitude, longitude and utc_offset_seconds", 2)


def _place(sheet: Sheet, row: int, about: dict[str, float]) -> tuple[float, float] | None:
    indices = sheet.find("latitude", "lat"), sheet.find("longitude", "lon", "lng", "long")
    if about:
        latitude, longitude = about["latitude"], about["longitude"]
    elif indices[0] is None or indices[1] is None:
        return None
    else:
        latitude, longitude = sheet.only(np.array([row])).number_block([indices[0], indices[1]])[0].tolist()
        if np.isnan(latitude) and np.isnan(longitude):
            return None
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise sheet.origin.error(
            "expected a latitude within ±90 and a longitude within ±180", sheet.lines[row]
        )
    return latitude, longitude


def _piece(
    origin: Origin,
    station: str,
    times_s: np.ndarray,
    temp_c: Floats,
    is_forecast: bool = False,
    place: tuple[float, float] | None = None,
) -> _Piece:
    kept = ~np.isnan(temp_c) & (times_s >= 0)
    points = tuple(times_s[kept].tolist()), tuple(temp_c[kept].tolist())
    return _Piece(origin, Weather(station, *points, is_forecast, *(place or (None, None))))


def _joined(pieces: list[_Piece]) -> Weather:
    origin = pieces[-1].origin
    weather = next(
        (piece.weather for piece in pieces if piece.weather.latitude is not None), pieces[0].weather
    )
    points = np.concatenate(
        [np.column_stack([piece.weather.times_s, piece.weather.temp_c]) for piece in pieces]
    )
    if not len(points):
        raise origin.error(f"it has no temperatures for station {quoted(weather.station)}")
    points = points[np.lexsort(points.T[::-1])]
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    times_s, slot, counts = np.unique(points[:, 0], return_inverse=True, return_counts=True)
    if clashes := int((counts > 1).sum()):
        fault = (
            f"station {quoted(weather.station)} has different temperatures for the same time, {clashes} times"
        )
        if clashes > max(10, len(times_s) / 2) and not weather.station.startswith("open-meteo"):
            raise origin.error(
                f"{fault}; if these are different places, give each a name in a station column"
            )
        origin.warn(f"{fault}; their mean is used")
    temp_c = np.bincount(slot, points[:, 1]) / counts
    return _piece(
        origin, weather.station, times_s.astype(np.int64), temp_c, weather.is_forecast, _place_of(weather)
    ).weather


def _place_of(weather: Weather) -> tuple[float, float] | None:
    return (
        None
        if weather.latitude is None or weather.longitude is None
        else (weather.latitude, weather.longitude)
    )
