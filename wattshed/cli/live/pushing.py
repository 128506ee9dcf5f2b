"""Send messages to a running service through its API."""

import http.client
import json
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import msgspec

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import FeederSettings, SiteSettings

#: Well inside the API's limit on a request's size.
_BODY_BYTES = 1_000_000
_POINTS_PER_REQUEST = 10_000
_ATTEMPTS = 6
_LONGEST_WAIT_S = 60
_BUSY = (429, 502, 503, 504)

Series = TypeVar("Series", Weather, Prices)


class NoRedirects(urllib.request.HTTPRedirectHandler):
    """The token goes only to the address it was given for."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Pusher:
    """Every request is safe to repeat, so a push that fails part-way can simply be run again."""

    def __init__(self, url: str, token: str, sleep: Callable[[float], None] = time.sleep) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url: expected an address such as http://127.0.0.1:8000, not {url!r}")
        if not (token.isascii() and token.isprintable()):
            raise InputError("WATTSHED_TOKEN holds characters that no token has")
        self._url, self._token, self._sleep = url.rstrip("/"), token, sleep
        self._opener = urllib.request.build_opener(NoRedirects)

    def settings(self, settings: SiteSettings | FeederSettings) -> None:
        kind, name = (
            ("sites", settings.site) if isinstance(settings, SiteSettings) else ("feeders", settings.feeder)
        )
        self._send("PUT", f"{kind}/{urllib.parse.quote(name, safe='')}", msgspec.json.encode(settings))

    def weather(self, weather: Weather) -> None:
        for part in _in_parts(weather, "times_s", "temp_c"):
            self._send("POST", "weather", msgspec.json.encode(part))

    def prices(self, prices: Prices) -> None:
        for part in _in_parts(prices, "starts_s", "durations_s", "import_per_kwh", "export_per_kwh"):
            self._send("POST", "prices", msgspec.json.encode(part))

    def readings(self, readings: Iterable[Reading]) -> None:
        body = bytearray()
        for reading in readings:
            body += b"," + msgspec.json.encode(reading)
            if len(body) > _BODY_BYTES:
                self._send("POST", "readings", b"[%s]" % body[1:])
                body.clear()
        if body:
            self._send("POST", "readings", b"[%s]" % body[1:])

    def _send(self, method: str, path: str, body: bytes) -> None:
        url = f"{self._url}/api/v1/{path}"
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._opener.open(
                    urllib.request.Request(url, body, headers, method=method), timeout=120
                ).close()
                return
            except urllib.error.HTTPError as error:
                with error:
                    if error.code not in _BUSY or attempt == _ATTEMPTS:
                        raise WattshedError(
                            f"{method} {url}: {error.code}, {refusal_reason(error)}"
                        ) from None
                asked = error.headers.get("Retry-After", "")
                self._sleep(min(int(asked[:9]) if asked.isdecimal() else 2**attempt, _LONGEST_WAIT_S))
            except (OSError, ValueError, http.client.HTTPException) as error:
                raise WattshedError(
                    f"no answer from {self._url}: {getattr(error, 'reason', error)}"
                ) from None


def refusal_reason(error: urllib.error.HTTPError) -> str:
    try:
        return str(json.loads(error.read(10_000))["detail"])
    except (ValueError, KeyError, TypeError, OSError):
        return str(error.reason)


def _in_parts(message: Series, *columns: str) -> Iterator[Series]:
    for first in range(0, len(getattr(message, columns[0])), _POINTS_PER_REQUEST):
        part = {name: getattr(message, name)[first : first + _POINTS_PER_REQUEST] for name in columns}
        yield msgspec.structs.replace(message, **part)
