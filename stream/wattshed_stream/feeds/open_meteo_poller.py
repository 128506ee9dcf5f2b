"""Poll Open-Meteo for recent temperatures and the forecast."""

import json
import logging
import math
import urllib.parse
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from http import HTTPStatus

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Weather
from wattshed_common.runtime.http import HttpResponse, send_request
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.feeds import open_meteo
from wattshed_stream.log.records import LogUnavailableError

DEFAULT_URL = "https://api.open-meteo.com/v1/forecast"
_MAX_PAST_DAYS = 92
#: Today and three more days, which still covers the next 48 hours after a day's outage.
_FORECAST_DAYS = 4
#: This is half of what Open-Meteo allows each day without an API key. The margin is needed because it counts
#: a request for a long history as several calls.
_MAX_CALLS_PER_DAY = 5000
_PLACES_PER_POLL = 10
_FIRST_RETRY_S = 60
_MAX_RETRY_DOUBLINGS = 10
_TIMEOUT_S = 10
_MAX_REPLY_BYTES = 4_000_000

#: Latitude and longitude in degrees.
Place = tuple[float, float]
logger = logging.getLogger(__name__)


@dataclass
class _PollState:
    due_s: float = 0.0
    succeeded_s: float | None = None
    failures: int = 0


class _ErrorStatus(OSError):
    """Open-Meteo answered with an error status."""

    def __init__(self, response: HttpResponse) -> None:
        super().__init__(f"HTTP Error {response.status}: {response.reason}")
        self.response = response


class OpenMeteoPoller:
    """Fetches each place's weather about hourly. A failed request is logged and retried later.

    Places are rounded to a tenth of a degree, so that neighbours share a request and no address is
    revealed.
    """

    def __init__(
        self,
        places: Callable[[], Iterable[Place]],
        submit: Callable[[Sequence[Weather]], None],
        now_s: Callable[[], float],
        url: str = DEFAULT_URL,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError("the Open-Meteo address must begin with http:// or https://")
        self._places = places
        self._submit = submit
        self._now_s = now_s
        self._url = url
        self._states: dict[Place, _PollState] = {}
        self._paused_until_s = 0.0

    def poll(self) -> None:
        """Fetch what is due. Call it every few seconds."""
        places = sorted({(round(latitude, 1), round(longitude, 1)) for latitude, longitude in self._places()})
        self._states = {place: self._states.get(place) or _PollState() for place in places}
        every_s = max(HOUR_S, DAY_S * len(places) / _MAX_CALLS_PER_DAY)
        for place in sorted(places, key=lambda place: self._states[place].due_s)[:_PLACES_PER_POLL]:
            state = self._states[place]
            now_s = self._now_s()
            if now_s < max(state.due_s, self._paused_until_s):
                return
            try:
                weather = self._fetch(place, state, now_s)
            except (OSError, ValueError, RecursionError) as error:
                self._back_off(place, state, error, every_s)
                return
            try:
                self._submit(_split_at(weather, now_s))
            except LogUnavailableError:
                # Fetching again at every poll would use up the day's calls during one outage of Kafka.
                self._paused_until_s = now_s + _FIRST_RETRY_S
                raise
            self._states[place] = _PollState(due_s=now_s + every_s, succeeded_s=now_s)

    def _fetch(self, place: Place, state: _PollState, now_s: float) -> Weather:
        days_to_fetch = math.inf if state.succeeded_s is None else (now_s - state.succeeded_s) // DAY_S + 1
        query = {
            "latitude": place[0],
            "longitude": place[1],
            "hourly": "temperature_2m",
            # With a named zone, today's offset would apply to the whole series, even across a clock change.
            "timezone": "UTC",
            "timeformat": "unixtime",
            "past_days": int(min(days_to_fetch, _MAX_PAST_DAYS)),
            "forecast_days": _FORECAST_DAYS,
        }
        separator = "&" if "?" in self._url else "?"
        url = f"{self._url}{separator}{urllib.parse.urlencode(query)}"
        # The request carries no secret, so it is safe to follow a redirect.
        response = send_request(
            "GET", url, timeout_s=_TIMEOUT_S, max_body_bytes=_MAX_REPLY_BYTES, follow_redirects=True
        )
        if not response.is_success:
            raise _ErrorStatus(response)
        located = open_meteo.weather_in(json.loads(response.body))
        if not located:
            raise InputError("the reply is empty")
        # Name the station after the requested place. The reply's grid cell can move when the model changes.
        name = open_meteo.station_name(*place)
        return msgspec.structs.replace(located[0], station=name, latitude=place[0], longitude=place[1])

    def _back_off(self, place: Place, state: _PollState, error: Exception, every_s: float) -> None:
        wait_s = min(every_s, _FIRST_RETRY_S * 2 ** min(state.failures, _MAX_RETRY_DOUBLINGS))
        if isinstance(error, _ErrorStatus):
            wait_s = max(wait_s, min(error.response.retry_after_s or 0, DAY_S))
            if error.response.status == HTTPStatus.TOO_MANY_REQUESTS:
                self._paused_until_s = self._now_s() + wait_s
        state.failures += 1
        state.due_s = self._now_s() + wait_s
        logger.warning(
            "no weather from Open-Meteo for %s,%s (%s); trying again in %d s", *place, error, wait_s
        )


def _split_at(weather: Weather, now_s: float) -> list[Weather]:
    """Split a series into observations up to ``now_s`` and a forecast after it."""
    passed = bisect_right(weather.times_s, now_s)
    # The forecast begins at the last hour passed, so that the present lies between two of its points.
    span_by_is_forecast = {False: slice(passed), True: slice(max(passed - 1, 0), None)}
    return [
        msgspec.structs.replace(
            weather, times_s=weather.times_s[span], temp_c=weather.temp_c[span], is_forecast=is_forecast
        )
        for is_forecast, span in span_by_is_forecast.items()
        if weather.times_s[span]
    ]
