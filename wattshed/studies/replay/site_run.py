"""Feed one site's history to an engine, and keep the final version of each output."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import PRICE_COLUMNS, EndOfData, Prices, Weather
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.settings.edits import Register, SettingsEdit
from wattshed_common.messages.settings.history import SettingsHistory, as_history
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert, SiteSummary
from wattshed_common.messages.wire import Input, Output
from wattshed_models.core.local_time import DAY_S
from wattshed_models.settings.changes import without_keys
from wattshed_stream.engine import Engine, EngineOptions

#: The routine refresh of forecasts is off, because a replay keeps only those issued at midnight. Group
#: totals are off, because each engine has only one site. Old weather is not discarded, because the engine is
#: given the whole period's weather before the first reading.
_ENGINE_OPTIONS = EngineOptions(forecast_refresh_s=0, group_sums=False, keep_all_weather=True)
#: The engine is given the weather from this long before the first reading to this long after the last.
_WEATHER_MARGIN_S = 10 * DAY_S
#: Each day, the engine is given the prices up to this long after that day's start.
_PRICES_AHEAD_S = 3 * DAY_S
#: The kinds of output that are kept in full. Of the forecasts, only those issued at midnight are kept.
_KEPT_OUTPUTS = (Interval, Profile, EvSession, Setpoint, Alert, DeadLetter, WeatherFit, SiteSummary)


@dataclass
class SiteOutputs:
    """A site's outputs, with each revised one replaced by its revision."""

    settings: SiteSettings
    #: In the order of output, revisions included. ``final_intervals`` picks the final value of each.
    intervals: list[Interval] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)
    ev_sessions: list[EvSession] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)
    setpoints: list[Setpoint] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    weather_fit: WeatherFit | None = None
    summary: SiteSummary | None = None

    @classmethod
    def collect(cls, settings: SiteSettings, outputs: Sequence[Output]) -> "SiteOutputs":
        """Sort the engine's outputs by kind."""
        by_type: dict[type, list[Any]] = defaultdict(list)
        for output_type, consecutive in groupby(outputs, type):
            by_type[output_type] += consecutive
        # In each of these dictionaries, a later output replaces an earlier one with the same key.
        profiles = {
            (profile.year, profile.month, profile.day_type, profile.end_use): profile
            for profile in by_type[Profile]
        }
        sessions = {session.id: session for session in by_type[EvSession]}
        alerts = {alert.id: alert for alert in by_type[Alert]}
        final_sessions = [session for session in sessions.values() if session.status != "withdrawn"]
        return cls(
            settings=settings,
            intervals=by_type[Interval],
            profiles=list(profiles.values()),
            ev_sessions=sorted(final_sessions, key=lambda session: session.start_s),
            forecasts=[forecast for forecast in by_type[Forecast] if forecast.is_daily],
            setpoints=by_type[Setpoint],
            alerts=list(alerts.values()),
            dead_letters=by_type[DeadLetter],
            weather_fit=next(reversed(by_type[WeatherFit]), None),
            summary=next(reversed(by_type[SiteSummary]), None),
        )


def replay_site(
    settings: SiteSettings | SettingsHistory,
    readings: Sequence[Reading],
    weather: Sequence[Weather] = (),
    prices: Sequence[Prices] = (),
) -> SiteOutputs:
    """Run a new engine over one site's readings, which must be in time order.

    Observed weather and prices are also given to the engine as the forecasts.
    """
    # The recorded devices never followed the engine's setpoints, so control is off and they are advisory.
    history = as_history(settings)
    first = msgspec.structs.replace(history.first, control=False, from_s=None)
    history = SettingsHistory(history.site, first).with_changes(
        without_keys(change, ["control"]) for change in history.changes
    )
    engine = Engine(options=_ENGINE_OPTIONS)
    outputs = []
    for inputs in _inputs_by_day(history, readings, weather, prices):
        outputs += [output for output in engine.process(inputs) if _is_kept(output)]
    return SiteOutputs.collect(history.at(readings[-1].start_s if readings else 0), outputs)


def _is_kept(output: Output) -> bool:
    if type(output) is Forecast:
        return output.is_daily
    return type(output) in _KEPT_OUTPUTS


def _inputs_by_day(
    history: SettingsHistory,
    readings: Sequence[Reading],
    weather: Sequence[Weather],
    prices: Sequence[Prices],
) -> Iterator[list[Input]]:
    """The engine's input in batches: settings, weather, and then each day's prices and readings."""
    if not readings:
        return
    first_s, last_s = readings[0].start_s, readings[-1].start_s
    yield [SettingsEdit(history.site, Register(history))]
    for series in weather:
        nearby = _weather_between(series, first_s - _WEATHER_MARGIN_S, last_s + _WEATHER_MARGIN_S)
        yield [msgspec.structs.replace(nearby, is_forecast=is_forecast) for is_forecast in (False, True)]
    priced_until_s = first_s - DAY_S
    for day, same_day in groupby(readings, lambda reading: reading.start_s // DAY_S):
        if history.ever_has_devices:
            until_s = day * DAY_S + _PRICES_AHEAD_S
            new_prices = [_prices_between(series, priced_until_s, until_s) for series in prices]
            yield [series for series in new_prices if series.starts_s]
            priced_until_s = until_s
        yield list(same_day)
    yield [EndOfData(history.site)]


def _weather_between(weather: Weather, start_s: int, end_s: int) -> Weather:
    span = slice(bisect_left(weather.times_s, start_s), bisect_left(weather.times_s, end_s))
    return msgspec.structs.replace(weather, times_s=weather.times_s[span], temp_c=weather.temp_c[span])


def _prices_between(prices: Prices, start_s: int, end_s: int) -> Prices:
    span = slice(bisect_left(prices.starts_s, start_s), bisect_left(prices.starts_s, end_s))
    return msgspec.structs.replace(prices, **{name: getattr(prices, name)[span] for name in PRICE_COLUMNS})
