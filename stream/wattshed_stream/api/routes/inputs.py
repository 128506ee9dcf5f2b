"""Routes that submit readings, weather, prices and erasures to the input log.

A request is accepted or refused as a whole.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Message
from wattshed_common.messages.feeds import PRICE_COLUMNS, Prices, Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import EraseSite
from wattshed_models.cleaning.validate import check_time_and_channels
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.stations import PLAUSIBLE_TEMP_C
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import SiteId
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.api.submitting import Accepted, convert, submit

routes = RouteSet("inputs")

M = TypeVar("M", bound=Message)
Series = TypeVar("Series", Weather, Prices)

#: This keeps each message well inside one record of the log.
_POINTS_PER_MESSAGE = 2000
#: A forecast or price further in the future than this is refused as a mistake.
_MAX_AHEAD_S = 400 * DAY_S
_MAX_PRICE_PER_KWH = 1000.0


def _convert_each(message_type: type[M], body: Any) -> Iterator[tuple[str, M]]:
    """Yield each message in the body, which is one or a list, with its place in the body for errors."""
    if isinstance(body, list):
        fields_by_place = {f"body[{index}]": fields for index, fields in enumerate(body)}
    else:
        fields_by_place = {"body": body}
    for place, fields in fields_by_place.items():
        yield place, convert(message_type, fields, place)


def _in_parts(message: Series, *columns: str) -> Iterator[Series]:
    """Split a long series into several messages, by slicing each of the named fields."""
    for first in range(0, len(getattr(message, columns[0])), _POINTS_PER_MESSAGE):
        part = {name: getattr(message, name)[first : first + _POINTS_PER_MESSAGE] for name in columns}
        yield msgspec.structs.replace(message, **part)


@routes.post("/readings", status=202, takes=Reading | list[Reading])
def post_readings(body: Any, caller: Operator, service: ServiceDependency) -> Accepted:
    """Submit one reading or a list, with each site's in time order. Sending a reading twice does no harm.

    Several intervals of one site, sent together, are taken as an upload that may replace measured values. A
    reading that comes alone, or has `sent_s` or `sender`, is taken to be a monitor's unless `is_correction`
    is set, and is held if it is one of many that would replace measured values.
    """
    now_s = service.now_s()
    readings = []
    for place, reading in _convert_each(Reading, body):
        if fault := check_time_and_channels(reading, now_s):
            _cause, reason = fault
            raise InputError(f"{place}: {reason}")
        readings.append(reading)
    readings = _with_source(readings, caller.name)
    return submit(service, readings, len(readings))


def _with_source(readings: list[Reading], source: str) -> list[Reading]:
    starts_by_site = defaultdict(set)
    for reading in readings:
        starts_by_site[reading.site].add(reading.start_s)
    marked = []
    for reading in readings:
        is_upload = len(starts_by_site[reading.site]) > 1 and reading.sent_s is None and not reading.sender
        marked.append(
            msgspec.structs.replace(reading, source=source, is_correction=reading.is_correction or is_upload)
        )
    return marked


@routes.post("/weather", status=202, takes=Weather | list[Weather])
def post_weather(body: Any, service: ServiceDependency) -> Accepted:
    """Submit observed or forecast temperatures, as one message or a list."""
    messages = dict(_convert_each(Weather, body))
    for place, weather in messages.items():
        _check_weather(weather, place, service.now_s())
    parts = [part for weather in messages.values() for part in _in_parts(weather, "times_s", "temp_c")]
    return submit(service, parts, len(messages))


def _check_weather(weather: Weather, place: str, now_s: int) -> None:
    coldest_c, hottest_c = PLAUSIBLE_TEMP_C
    if not weather.times_s:
        raise InputError(f"{place}: times_s is empty")
    for temp_c in weather.temp_c:
        if not coldest_c <= temp_c <= hottest_c:
            raise InputError(f"{place}: temp_c {temp_c:g} is not between {coldest_c:g} and {hottest_c:g} °C")
    if max(weather.times_s) > now_s + (_MAX_AHEAD_S if weather.is_forecast else HOUR_S):
        hint = "" if weather.is_forecast else "; set is_forecast for a forecast"
        raise InputError(f"{place}: time {max(weather.times_s)} is too far in the future{hint}")
    if (weather.latitude is None) != (weather.longitude is None):
        raise InputError(f"{place}: give both latitude and longitude, or neither")
    if abs(weather.latitude or 0.0) > 90 or abs(weather.longitude or 0.0) > 180:
        raise InputError(f"{place}: latitude is within ±90 and longitude within ±180")


@routes.post("/prices", status=202, takes=Prices | list[Prices])
def post_prices(body: Any, service: ServiceDependency) -> Accepted:
    """Submit prices in dollars per kWh. Later prices replace earlier ones for the spans they cover.

    A forecast, marked by `is_forecast`, is planned by but never billed, and never replaces a final price.
    """
    messages = dict(_convert_each(Prices, body))
    for place, prices in messages.items():
        if not prices.starts_s:
            raise InputError(f"{place}: starts_s is empty")
        if max(prices.starts_s) > service.now_s() + _MAX_AHEAD_S:
            raise InputError(f"{place}: start {max(prices.starts_s)} is too far in the future")
        all_prices = (*prices.import_per_kwh, *prices.export_per_kwh, *prices.controlled_per_kwh)
        largest_price = max(abs(price or 0.0) for price in all_prices)
        if largest_price > _MAX_PRICE_PER_KWH:
            raise InputError(f"{place}: a price of {largest_price:g} is not in dollars per kWh")
    parts = [part for prices in messages.values() for part in _in_parts(prices, *PRICE_COLUMNS)]
    return submit(service, parts, len(messages))


@routes.delete("/sites/{site}", status=202)
def erase_site(site: SiteId, caller: Operator, service: ServiceDependency) -> Accepted:
    """Erase the site from the engine, its snapshots and the store.

    Stop its monitor first, or its next reading will create it again.
    """
    # An unknown site is accepted too, because its readings may not have reached the store yet.
    accepted = submit(service, [convert(EraseSite, {"site": site}, "path")])
    service.record(caller.name, "erase_site")
    return accepted
