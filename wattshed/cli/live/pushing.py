"""Send messages to a running service through its API."""

import time
import urllib.parse
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import msgspec

from wattshed.cli.live.service_api import ServiceApi, refusal_reason
from wattshed_common.errors import WattshedError
from wattshed_common.messages.feeds import PRICE_COLUMNS, Prices, Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.runtime.http import RETRY_STATUSES

#: Readings are sent once this many bytes are ready, which is well under the API's limit.
_TARGET_BODY_BYTES = 1_000_000
_POINTS_PER_REQUEST = 10_000
_MAX_ATTEMPTS = 6
_TIMEOUT_S = 120
_MAX_WAIT_S = 60

Series = TypeVar("Series", Weather, Prices)


class Pusher:
    """Sends settings, weather, prices and readings to a service, and retries while it is busy.

    Every request is safe to repeat, so a push that fails part-way can be run again.
    """

    def __init__(self, url: str, token: str, sleep: Callable[[float], None] = time.sleep) -> None:
        self.api = ServiceApi(url, token, timeout_s=_TIMEOUT_S)
        self._sleep = sleep

    def send_settings(self, settings: SiteSettings | FeederSettings) -> None:
        if isinstance(settings, SiteSettings):
            kind = "sites"
            name = settings.site
        else:
            kind = "feeders"
            name = settings.feeder
        self._send("PUT", f"{kind}/{urllib.parse.quote(name, safe='')}", msgspec.json.encode(settings))

    def send_registry_entry(self, history: SettingsHistory) -> None:
        path = f"sites/{urllib.parse.quote(history.site, safe='')}/registry-entry"
        self._send("PUT", path, msgspec.json.encode(history))

    def send_weather(self, weather: Weather) -> None:
        for part in _in_parts(weather, "times_s", "temp_c"):
            self._send("POST", "weather", msgspec.json.encode(part))

    def send_prices(self, prices: Prices) -> None:
        for part in _in_parts(prices, *PRICE_COLUMNS):
            self._send("POST", "prices", msgspec.json.encode(part))

    def send_readings(self, readings: Iterable[Reading]) -> None:
        """Send the readings as JSON arrays of about ``_TARGET_BODY_BYTES`` each."""
        # Each reading is added after a comma, and ``body[1:]`` drops the first comma.
        body = bytearray()
        for reading in readings:
            body += b"," + msgspec.json.encode(reading)
            if len(body) > _TARGET_BODY_BYTES:
                self._send("POST", "readings", b"[%s]" % body[1:])
                body.clear()
        if body:
            self._send("POST", "readings", b"[%s]" % body[1:])

    def _send(self, method: str, path: str, body: bytes) -> None:
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            response = self.api.send(method, path, body, max_body_bytes=0)
            if response.is_success:
                return
            if response.status not in RETRY_STATUSES or attempt == _MAX_ATTEMPTS:
                url = self.api.url_of(path)
                raise WattshedError(f"{method} {url}: {response.status}, {refusal_reason(response)}")
            wait_s = 2**attempt if response.retry_after_s is None else response.retry_after_s
            self._sleep(min(wait_s, _MAX_WAIT_S))


def _in_parts(message: Series, *columns: str) -> Iterator[Series]:
    """Split a long series into several messages, by slicing each of the named fields."""
    for first in range(0, len(getattr(message, columns[0])), _POINTS_PER_REQUEST):
        part = {name: getattr(message, name)[first : first + _POINTS_PER_REQUEST] for name in columns}
        yield msgspec.structs.replace(message, **part)
