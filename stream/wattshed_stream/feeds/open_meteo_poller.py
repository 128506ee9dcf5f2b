"""Poll Open-Meteo for recent temperatures and the forecast."""

import http.client
import json
import logging
import math
import urllib.error
import urllib.parse
import urllib.request
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Weather
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.feeds import open_meteo

DEFAULT_URL = "https://api.open-meteo.com/v1/forecast"
_MOST_PAST_DAYS = 92
#: Today, and enough after it that 48 hours ahead is covered through a day's outage.
_FORECAST_DAYS = 4
#: Half the keyless allowance, since a long history counts as several calls.
_CALLS_PER_DAY = 5000
_PLACES_PER_POLL = 10
_FIRST_RETRY_S = 60
_TIMEOUT_S = 10
_MOST_REPLY_BYTES = 4_000_000

Place = tuple[float, float]
logger = logging.getLogger(__name__)


@dataclass
class _Progress:
    due_s: float = 0.0
    succeeded_s: float | None = None
    failures: int = 0


class OpenMeteoPoller:
    """Each place's weather about hourly. A failure is logged and retried, and stops nothing else.

    Places are rounded to a tenth of a degree, so neighbours share a call and no address is given away.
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
        self._places, self._submit, self._now_s, self._url = places, submit, now_s, url
        self._progress: dict[Place, _Progress] = {}
        self._paused_until_s = 0.0

    def poll(self) -> None:
        """Fetch what is due. Call it every few seconds."""
        places = sorted({(round(latitude, 1), round(longitude, 1)) for latitude, longitude in self._places()})
        self._progress = {place: self._progress.get(place) or _Progress() for place in places}
        every_s = max(HOUR_S, DAY_S * len(places) / _CALLS_PER_DAY)
        for place in sorted(places, key=lambda place: self._progress[place].due_s)[:_PLACES_PER_POLL]:
            progress, now_s = self._progress[place], self._now_s()
            if now_s < max(progress.due_s, self._paused_until_s):
                return
            try:
                weather = self._fetch(place, progress, now_s)
            except (OSError, ValueError, RecursionError, http.client.HTTPException) as error:
                self._back_off(place, progress, error, every_s)
                return
            self._submit(_split_at(weather, now_s))
            self._progress[place] = _Progress(now_s + every_s, now_s)

    def _fetch(self, place: Place, progress: _Progress, now_s: float) -> Weather:
        unseen_days = (
            math.inf if progress.succeeded_s is None else (now_s - progress.succeeded_s) // DAY_S + 1
        )
        query = {
            "latitude": place[0], "longitude": place[1], "hourly": "temperature_2m",
            # A named zone would put today's offset on the whole series, an hour out across a clock change.
            "timezone": "UTC", "timeformat": "unixtime",
            "past_days": int(min(unseen_days, _MOST_PAST_DAYS)), "forecast_days": _FORECAST_DAYS,
        }  # fmt: skip
        url = f"{self._url}{'&' if '?' in self._url else '?'}{urllib.parse.urlencode(query)}"
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
            located = open_meteo.weather_in(json.loads(response.read(_MOST_REPLY_BYTES)))
        if not located:
            raise InputError("the reply is empty")
        # The reply names its grid cell, which can move when the service changes model.
        name = open_meteo.station_name(*place)
        return msgspec.structs.replace(located[0], station=name, latitude=place[0], longitude=place[1])

    def _back_off(self, place: Place, progress: _Progress, error: Exception, every_s: float) -> None:
        wait_s = min(every_s, _FIRST_RETRY_S * 2 ** min(progress.failures, 10))
        if isinstance(error, urllib.error.HTTPError):
            asked = error.headers.get("Retry-After", "")
            wait_s = max(wait_s, min(int(asked[:9]), DAY_S) if asked.isdecimal() else 0)
            if error.code == 429:
                self._paused_until_s = self._now_s() + wait_s
            error.close()
        progress.failures += 1
        progress.due_s = self._now_s() + wait_s
        logger.warning(
            "no weather from Open-Meteo for %s,%s (%s); trying again in %d s", *place, error, wait_s
        )


def _split_at(weather: Weather, now_s: float) -> list[Weather]:
    """The hours that have passed as observations, and the rest as the forecast."""
    passed = bisect_right(weather.times_s, now_s)
    # The forecast begins at the last hour passed, so that the present lies between two of its points.
    spans = {False: slice(passed), True: slice(max(passed - 1, 0), None)}
    return [
        msgspec.structs.replace(
            weather, times_s=weather.times_s[span], temp_c=weather.temp_c[span], is_forecast=kind
        )
        for kind, span in spans.items()
        if weather.times_s[span]
    ]
