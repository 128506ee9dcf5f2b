"""Read a site's past from the store, one short step at a time."""

from collections.abc import Iterable

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.history import RebuildStatus, RebuildStep, SteeredSpan
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.stations import Stations
from wattshed_stream.log.records import MAX_RECORD_BYTES
from wattshed_stream.store import Store

#: A step of this size takes the engine a fraction of a second, which is all that it can delay a setpoint.
_MAX_STEP_VALUES = 2000
_MAX_STEP_S = 10 * DAY_S
#: A day's forecast is made with the temperatures of the two days that follow.
_WEATHER_MARGIN_S = 2 * DAY_S


def next_step(store: Store, status: RebuildStatus, settings: SettingsHistory) -> RebuildStep:
    """Return the step that follows the time that a rebuild has reached."""
    max_values = _MAX_STEP_VALUES
    while True:
        step = _read_step(store, status, settings, max_values)
        if len(encode(step)) < MAX_RECORD_BYTES or max_values == 1:
            return step
        max_values //= 2


def _read_step(
    store: Store, status: RebuildStatus, settings: SettingsHistory, max_values: int
) -> RebuildStep:
    site, start_s = status.site, status.reached_s
    first_s = store.intervals.next_start_s(site, start_s)
    if first_s is None:
        return RebuildStep(site, status.number, start_s=start_s, end_s=start_s, is_last=True)
    end_s = first_s + _MAX_STEP_S
    if (full_s := store.intervals.next_start_s(site, first_s, skipping=max_values)) is not None:
        end_s = min(end_s, max(full_s, first_s + 1))
    measured = store.intervals.measured(site, first_s, end_s)
    return RebuildStep(
        site=site,
        number=status.number,
        start_s=start_s,
        end_s=end_s,
        intervals=tuple(measured.intervals),
        weather=_weather(store, settings, first_s, end_s),
        ev_sessions=tuple(
            store.messages.history(EvSession, site, 0 if start_s == status.first_s else start_s, end_s)
        ),
        steered=_steered_spans(store.messages.history(Setpoint, site, start_s, end_s)),
        is_rolled_up=measured.is_rolled_up,
        is_last=store.intervals.next_start_s(site, end_s) is None,
    )


def _weather(store: Store, settings: SettingsHistory, start_s: int, end_s: int) -> tuple[Weather, ...]:
    """Return the temperatures around the span, from the stations that the site would have used then."""
    from_s, until_s = start_s - _WEATHER_MARGIN_S, end_s + _WEATHER_MARGIN_S
    stations = Stations.holding(store.feeds.stations_reporting(from_s, until_s))
    names = {stations.name_for(span.settings) for span in settings.spans(start_s, end_s)}
    return tuple(store.feeds.weather(from_s, until_s, stations=sorted(filter(None, names))))


def _steered_spans(setpoints: Iterable[Setpoint]) -> tuple[SteeredSpan, ...]:
    """Return the times for which each device had a setpoint that was sent to it, in time order."""
    spans: dict[str, list[SteeredSpan]] = {}
    for setpoint in setpoints:
        if setpoint.advisory or setpoint.power_kw is None:
            continue
        earlier = spans.setdefault(setpoint.device, [])
        follows_on = bool(earlier) and setpoint.start_s <= earlier[-1].end_s
        start_s = earlier.pop().start_s if follows_on else setpoint.start_s
        earlier.append(SteeredSpan(setpoint.device, start_s, setpoint.expires_s))
    return tuple(span for of_device in spans.values() for span in of_device)
