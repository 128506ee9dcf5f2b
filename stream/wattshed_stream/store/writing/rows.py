"""Convert each message into the table rows that store it.

In ``site_messages``, a row's ``item`` tells apart a site's messages of one type, so a message replaces the
one with the same item. Where a row has a ``rank``, it is never replaced by a row of lower rank.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from sqlalchemy import Table

from wattshed_common.messages.base import Message, SiteResult
from wattshed_common.messages.control import DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.history import HistoryChanged
from wattshed_common.messages.mqtt_topics import parse_site_topic
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval
from wattshed_common.messages.settings.edits import SettingsLogEntry
from wattshed_common.messages.site_results import SITE_RESULTS, ResultDeclaration
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.store import schema
from wattshed_stream.store.keys import LATEST, QUALITY_RANKS, SEVERITIES, kind_of, month_number, profile_item

Row = dict[str, Any]
TableRows = Iterator[tuple[Table, Row]]


def site_of(message: Message) -> str:
    """Return the id of the site that a message is about, or an empty string if there is none."""
    if isinstance(message, DeadLetter) and not message.site:
        site_and_leaf = parse_site_topic(message.origin)
        return site_and_leaf[0] if site_and_leaf else ""
    return getattr(message, "site", "")


def rows_of(message: Message) -> TableRows:
    """Yield each row that stores the message, with its table.

    A ``SiteResult`` must be declared in ``SITE_RESULTS``. For any other type that is not in
    ``_ROW_BUILDERS``, only the latest message is kept.
    """
    declaration = _DECLARATIONS.get(type(message))
    build_rows = _ROW_BUILDERS.get(type(message))
    if declaration is None and isinstance(message, SiteResult):
        raise TypeError(f"{type(message).__name__} is not declared in SITE_RESULTS")
    if declaration is not None:
        yield from _declared_rows(message, declaration)
    if build_rows is not None:
        yield from build_rows(message)
    elif declaration is None:
        yield from _latest_rows(message)


def _declared_rows(result: Message, declaration: ResultDeclaration) -> TableRows:
    at_s = getattr(result, declaration.time_field) if declaration.time_field else 0
    if declaration.keep == "latest":
        item = LATEST
    elif declaration.id_field:
        item = str(getattr(result, declaration.id_field))
    else:
        item = str(at_s)
    return _site_message_rows(result, item=item, at_s=at_s)


def _body(message: Message) -> str:
    return encode(message).decode()


def _site_message_rows(message: Any, item: str, at_s: int) -> TableRows:
    row = {"site": message.site, "kind": kind_of(type(message)), "item": item, "at_s": at_s}
    yield schema.site_messages, row | {"body": _body(message)}


def _shared_message_rows(message: Message, item: str) -> TableRows:
    yield schema.shared_messages, {"kind": kind_of(type(message)), "item": item, "body": _body(message)}


def _latest_rows(message: Message) -> TableRows:
    if site_of(message):
        return _site_message_rows(message, item=LATEST, at_s=0)
    return _shared_message_rows(message, item=LATEST)


def _interval_rows(interval: Interval) -> TableRows:
    qualities = interval.qualities or ("actual",) * len(interval.channels)
    signs = interval.signs or (1,) * len(interval.channels)
    for channel, role, kwh, quality, sign in zip(
        interval.channels, interval.roles, interval.kwh, qualities, signs, strict=True
    ):
        is_known = kwh is not None and not math.isnan(kwh) and quality != "missing"
        row = {
            "site": interval.site,
            "start_s": interval.start_s,
            "channel": channel,
            "duration_s": interval.duration_s,
            "role": role,
            "kwh": kwh if is_known else None,
            "rank": QUALITY_RANKS[quality if is_known else "missing"],
            "sign": None if sign == 1 else sign,
        }
        yield schema.intervals, row


def _daily_forecast_rows(forecast: Forecast) -> TableRows:
    """Keep each midnight forecast beside the latest one, so that it can be compared with readings."""
    if forecast.is_daily:
        yield from _site_message_rows(forecast, item=str(forecast.start_s), at_s=forecast.start_s)


def _profile_rows(profile: Profile) -> TableRows:
    month = month_number(profile.year, profile.month)
    item = profile_item(month, profile.day_type, profile.end_use)
    # A profile's ``at_s`` column holds its month number, and not a time in seconds.
    return _site_message_rows(profile, item=item, at_s=month)


def _delivery_rows(offer: Flexibility) -> TableRows:
    for delivery in offer.deliveries:
        yield schema.deliveries, {"site": offer.site} | msgspec.structs.asdict(delivery)


def _settings_log_rows(entry: SettingsLogEntry) -> TableRows:
    item = f"{entry.at_s:011}-{entry.revision:09}"
    if entry.site:
        return _site_message_rows(entry, item=item, at_s=entry.at_s)
    return _shared_message_rows(entry, item=item)


def _alert_rows(alert: Alert) -> TableRows:
    row = {
        "id": alert.id,
        "site": alert.site,
        "kind": alert.kind,
        "severity": SEVERITIES.index(alert.severity),
        "raised_s": alert.raised_s,
        "cleared_s": alert.cleared_s,
        "body": _body(alert),
        # A cleared alert outranks an open one, so it never reopens. A fault that returns has a new id.
        "rank": int(alert.cleared_s is not None),
    }
    yield schema.alerts, row


def _dead_letter_rows(letter: DeadLetter) -> TableRows:
    body = _body(letter)
    letter_id = hashlib.sha256(body.encode()).hexdigest()[:32]
    yield schema.dead_letters, {"id": letter_id, "site": site_of(letter), "at_s": letter.at_s, "body": body}


def _history_task_rows(change: HistoryChanged) -> TableRows:
    task_id = hashlib.sha256(encode(change)).hexdigest()[:32]
    # A request that is made again is new work, even if a rebuild has taken on the first.
    yield schema.history_tasks, {"id": task_id, "rebuild_number": None} | msgspec.structs.asdict(change)


def _group_key(message: GroupLoad | GroupForecast | GroupStatus) -> Row:
    return {"partition_id": message.partition, "group_name": message.group, "feeder": message.feeder}


def _group_load_rows(load: GroupLoad) -> TableRows:
    sums = {name: getattr(load, name) for name in ("start_s", "duration_s", *schema.LOAD_SUMS)}
    yield schema.group_loads, _group_key(load) | sums


def _group_forecast_rows(forecast: GroupForecast) -> TableRows:
    shared = _group_key(forecast) | {"issued_s": forecast.issued_s, "sites": forecast.sites}
    hours = zip(*(getattr(forecast, name) for name in schema.FORECAST_SUMS), strict=True)
    for hour, sums in enumerate(hours):
        start_s = forecast.start_s + hour * HOUR_S
        # A forecast issued before the hour began outranks later ones, because the hour's measured load is
        # compared with it.
        row = shared | {"start_s": start_s, "rank": int(forecast.issued_s <= start_s)}
        yield schema.group_forecasts, row | dict(zip(schema.FORECAST_SUMS, sums, strict=True))


def _group_status_rows(status: GroupStatus) -> TableRows:
    yield schema.group_statuses, _group_key(status) | {"at_s": status.at_s, "body": _body(status)}


def _weather_rows(weather: Weather) -> TableRows:
    series = {"station": weather.station, "is_forecast": weather.is_forecast}
    for time_s, temp_c in zip(weather.times_s, weather.temp_c, strict=True):
        yield schema.weather, series | {"time_s": time_s, "temp_c": temp_c}
    if weather.latitude is not None and weather.longitude is not None:
        location = msgspec.structs.replace(weather, times_s=(), temp_c=(), is_forecast=False)
        yield from _shared_message_rows(location, weather.station)


def _price_rows(prices: Prices) -> TableRows:
    names = ("start_s", "duration_s", "import_per_kwh", "export_per_kwh")
    exports = prices.export_per_kwh or prices.import_per_kwh
    feed = prices.feed + (schema.FORECAST_MARK if prices.is_forecast else "")
    for span in zip(prices.starts_s, prices.durations_s, prices.import_per_kwh, exports, strict=True):
        yield schema.prices, {"feed": feed, **dict(zip(names, span, strict=True))}
    for start_s, duration_s, per_kwh in zip(
        prices.starts_s, prices.durations_s, prices.controlled_per_kwh, strict=False
    ):
        values = dict(zip(names, (start_s, duration_s, per_kwh, None), strict=True))
        yield schema.prices, {"feed": feed + schema.CONTROLLED_LOAD_MARK, **values}


_DECLARATIONS: dict[type, ResultDeclaration] = {
    declaration.message_type: declaration for declaration in SITE_RESULTS
}
#: The function that builds the rows for each type of message. For a type that is also in ``SITE_RESULTS``,
#: these rows are stored in addition to the one that its declaration gives.
_ROW_BUILDERS: dict[type, Callable[[Any], TableRows]] = {
    Interval: _interval_rows,
    Forecast: _daily_forecast_rows,
    Profile: _profile_rows,
    Alert: _alert_rows,
    HistoryChanged: _history_task_rows,
    SettingsLogEntry: _settings_log_rows,
    DeadLetter: _dead_letter_rows,
    GroupLoad: _group_load_rows,
    GroupForecast: _group_forecast_rows,
    GroupStatus: _group_status_rows,
    Weather: _weather_rows,
    Prices: _price_rows,
    FeederSettings: lambda feeder: _shared_message_rows(feeder, item=feeder.feeder),
    Setpoint: lambda setpoint: _site_message_rows(setpoint, item=setpoint.id, at_s=setpoint.issued_s),
    SetpointAck: lambda ack: _site_message_rows(ack, item=ack.setpoint_id, at_s=ack.at_s),
    DeviceState: lambda state: _site_message_rows(state, item=state.device, at_s=state.at_s),
    Flexibility: _delivery_rows,
}
