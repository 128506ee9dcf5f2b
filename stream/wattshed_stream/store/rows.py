"""Where each message is kept: its table, its key and the columns it is found by."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from sqlalchemy import Table

from wattshed_common.messages.base import QUALITIES, Message
from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.mqtt_topics import parse_site_topic
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus, Severity
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.store import schema

Row = dict[str, Any]
Placed = Iterator[tuple[Table, Row]]

SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
#: Even numbers. A roll-up takes the odd one above, so that a replay of its parts cannot displace it.
QUALITY_RANKS: dict[str, int] = {quality: 2 * index for index, quality in enumerate(QUALITIES)}
#: The item under which a site's newest message of a kind is kept.
LATEST = ""


def kind_of(message_type: type[Message]) -> str:
    return str(message_type.__struct_config__.tag)


def site_of(message: Message) -> str:
    """The site that a message is about, or an empty string."""
    if isinstance(message, DeadLetter) and not message.site:
        return (parse_site_topic(message.origin) or ("",))[0]
    return getattr(message, "site", "")


def month_number(year: int, month: int) -> int:
    return 12 * year + month - 1


def profile_item(month: int, day_type: str, end_use: str) -> str:
    return f"{month // 12}-{month % 12 + 1:02}:{day_type}:{end_use}"


def rows_of(message: Message) -> Placed:
    """The message's rows. Of a type not listed here, the newest is kept, for each site if it has one."""
    return _PLACES.get(type(message), _latest)(message)


def _body(message: Message) -> str:
    return encode(message).decode()


def _of_site(message: Any, item: str, at_s: int) -> Placed:
    row = {"site": message.site, "kind": kind_of(type(message)), "item": item, "at_s": at_s}
    yield schema.site_messages, row | {"body": _body(message)}


def _shared(message: Message, item: str) -> Placed:
    yield schema.shared_messages, {"kind": kind_of(type(message)), "item": item, "body": _body(message)}


def _latest(message: Message) -> Placed:
    return _of_site(message, LATEST, 0) if site_of(message) else _shared(message, LATEST)


def _interval(interval: Interval) -> Placed:
    qualities = interval.qualities or ("actual",) * len(interval.channels)
    for channel, role, kwh, quality in zip(
        interval.channels, interval.roles, interval.kwh, qualities, strict=True
    ):
        is_known = kwh is not None and kwh == kwh and quality != "missing"
        row = {
            "site": interval.site,
            "start_s": interval.start_s,
            "channel": channel,
            "duration_s": interval.duration_s,
            "role": role,
            "kwh": kwh if is_known else None,
            "rank": QUALITY_RANKS[quality if is_known else "missing"],
        }
        yield schema.intervals, row


def _forecast(forecast: Forecast) -> Placed:
    yield from _of_site(forecast, LATEST, forecast.issued_s)
    if forecast.is_daily:
        yield from _of_site(forecast, str(forecast.start_s), forecast.start_s)


def _profile(profile: Profile) -> Placed:
    month = month_number(profile.year, profile.month)
    return _of_site(profile, profile_item(month, profile.day_type, profile.end_use), month)


def _flexibility(offer: Flexibility) -> Placed:
    yield from _of_site(offer, LATEST, offer.issued_s)
    for delivery in offer.deliveries:
        yield schema.deliveries, {"site": offer.site} | msgspec.structs.asdict(delivery)


def _alert(alert: Alert) -> Placed:
    row = {
        "id": alert.id,
        "site": alert.site,
        "kind": alert.kind,
        "severity": SEVERITIES.index(alert.severity),
        "raised_s": alert.raised_s,
        "cleared_s": alert.cleared_s,
        "body": _body(alert),
        # A cleared alert never reopens: a fault that returns has a new id.
        "rank": int(alert.cleared_s is not None),
    }
    yield schema.alerts, row


def _dead_letter(letter: DeadLetter) -> Placed:
    body = _body(letter)
    letter_id = hashlib.sha256(body.encode()).hexdigest()[:32]
    yield schema.dead_letters, {"id": letter_id, "site": site_of(letter), "at_s": letter.at_s, "body": body}


def _group_key(message: GroupLoad | GroupForecast | GroupStatus) -> Row:
    return {"partition_id": message.partition, "group_name": message.group, "feeder": message.feeder}


def _group_load(load: GroupLoad) -> Placed:
    sums = {name: getattr(load, name) for name in ("start_s", "duration_s", *schema.LOAD_SUMS)}
    yield schema.group_loads, _group_key(load) | sums


def _group_forecast(forecast: GroupForecast) -> Placed:
    shared = _group_key(forecast) | {"issued_s": forecast.issued_s, "sites": forecast.sites}
    hours = zip(*(getattr(forecast, name) for name in schema.FORECAST_SUMS), strict=True)
    for hour, sums in enumerate(hours):
        start_s = forecast.start_s + hour * HOUR_S
        # What was forecast before an hour began is what that hour is later shown against.
        row = shared | {"start_s": start_s, "rank": int(forecast.issued_s <= start_s)}
        yield schema.group_forecasts, row | dict(zip(schema.FORECAST_SUMS, sums, strict=True))


def _group_status(status: GroupStatus) -> Placed:
    yield schema.group_statuses, _group_key(status) | {"at_s": status.at_s, "body": _body(status)}


def _weather(weather: Weather) -> Placed:
    series = {"station": weather.station, "is_forecast": weather.is_forecast}
    for time_s, temp_c in zip(weather.times_s, weather.temp_c, strict=True):
        yield schema.weather, series | {"time_s": time_s, "temp_c": temp_c}
    if weather.latitude is not None and weather.longitude is not None:
        place = msgspec.structs.replace(weather, times_s=(), temp_c=(), is_forecast=False)
        yield from _shared(place, weather.station)


def _prices(prices: Prices) -> Placed:
    names = ("start_s", "duration_s", "import_per_kwh", "export_per_kwh")
    exports = prices.export_per_kwh or prices.import_per_kwh
    for span in zip(prices.starts_s, prices.durations_s, prices.import_per_kwh, exports, strict=True):
        yield schema.prices, {"feed": prices.feed, **dict(zip(names, span, strict=True))}


_PLACES: dict[type, Callable[[Any], Placed]] = {
    Interval: _interval,
    Forecast: _forecast,
    Profile: _profile,
    Alert: _alert,
    DeadLetter: _dead_letter,
    GroupLoad: _group_load,
    GroupForecast: _group_forecast,
    GroupStatus: _group_status,
    Weather: _weather,
    Prices: _prices,
    FeederSettings: lambda feeder: _shared(feeder, feeder.feeder),
    EvSession: lambda session: _of_site(session, session.id, session.start_s),
    Setpoint: lambda setpoint: _of_site(setpoint, setpoint.id, setpoint.issued_s),
    SetpointAck: lambda ack: _of_site(ack, ack.setpoint_id, ack.at_s),
    DeviceState: lambda state: _of_site(state, state.device, state.at_s),
    Plan: lambda plan: _of_site(plan, LATEST, plan.issued_s),
    Flexibility: _flexibility,
}
