"""Requests to the Wattwatchers REST API, kept within its rate limits.

The API key is sent only to the configured host.
"""

import email.utils
import ipaddress
import math
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.runtime.http import RETRY_STATUSES, HttpResponse, KeepAliveConnection, NoResponseError

_TIMEOUT_S = 20
_MAX_BODY_BYTES = 2**23
#: The request rate that is used until a response gives the key's own limit.
_INITIAL_RATE_PER_S = 3.0
_REFUSED_KEY_PAUSE_S = 300
_MAX_BACKOFF_S = 300
#: A connection that has been idle for longer is reopened, because the server may have closed it.
_MAX_IDLE_S = 2
#: The backoff starts at one second, and doubles with each failure up to this many times.
_MAX_BACKOFF_DOUBLINGS = 10
_DAY_S = 86_400


class ApiError(Exception):
    """A failed request. ``kind`` is a fixed word that is used as a metric label."""

    def __init__(self, kind: str, message: str, *, is_general: bool) -> None:
        super().__init__(message)
        self.kind = kind
        #: True if any other request would fail too. All requests are then paused, and this one is retried.
        self.is_general = is_general


class WattwatchersApi:
    """A client for use by one thread, which must wait for ``pause_s`` before each request."""

    def __init__(self, url: str, key: str) -> None:
        self._connection, self._base_path = _connection_to(url)
        if not (key.isascii() and key.isprintable()):
            raise InputError("the Wattwatchers key holds characters that a key cannot have")
        self._headers = {"Authorization": f"Bearer {key.strip()}", "Content-Type": "application/json"}
        self._next_request_s = 0.0
        self._spacing_s = 1 / _INITIAL_RATE_PER_S
        self._failures = 0
        #: True when under a fifth of the day's requests remain. They are saved for interval data and
        #: switching.
        self.is_running_low = False

    @property
    def pause_s(self) -> float:
        """How long to wait before the next request."""
        return max(0.0, self._next_request_s - time.monotonic())

    def get(self, kind: Any, *path: str, **query: object) -> Any:
        """Return the response decoded as the type ``kind``, or ``None`` if the device has no such data."""
        target = _target(path) + (f"?{urlencode(query)}" if query else "")
        body = self._request("GET", target)
        try:
            return msgspec.json.decode(body, type=kind) if body.strip() else None
        except (ValueError, RecursionError) as error:
            raise ApiError("api_unreadable", f"{_target(path)}: {error}", is_general=False) from None

    def patch(self, changes: Mapping[str, object], *path: str) -> None:
        self._request("PATCH", _target(path), msgspec.json.encode(changes))

    def close(self) -> None:
        self._connection.close()

    def _request(self, method: str, target: str, content: bytes | None = None) -> bytes:
        try:
            response = self._send(method, target, content)
        except NoResponseError as error:
            self._back_off()
            raise ApiError("api_unreachable", f"cannot reach the API: {error}", is_general=True) from None
        self._apply_rate_limits(response)
        status = response.status
        place = target.partition("?")[0]
        if status in RETRY_STATUSES:
            self._back_off(_retry_after_s(response.headers.get("Retry-After")))
            kind = "api_rate_limited" if status == 429 else "api_unreachable"
            raise ApiError(kind, f"the API answered {status}; waiting {self.pause_s:.0f} s", is_general=True)
        self._failures = 0
        if status == 401:
            self._pause_for(_REFUSED_KEY_PAUSE_S)
            raise ApiError("api_refused", "the API refused the key (401)", is_general=True)
        if status not in (200, 204):
            raise ApiError("api_refused", f"the API answered {status} for {place}", is_general=False)
        if len(response.body) > _MAX_BODY_BYTES:
            raise ApiError("api_unreadable", f"{place}: the reply is too large", is_general=False)
        return response.body

    def _send(self, method: str, target: str, content: bytes | None) -> HttpResponse:
        if time.monotonic() - self._next_request_s > _MAX_IDLE_S:
            self._connection.close()
        # One byte more than the limit shows whether the body was too long.
        return self._connection.send_request(
            method,
            self._base_path + target,
            headers=self._headers,
            body=content,
            max_body_bytes=_MAX_BODY_BYTES + 1,
        )

    def _apply_rate_limits(self, response: HttpResponse) -> None:
        """Follow the ``X-RateLimit`` headers, in which Tps is requests per second and Tpd is per day."""

        def limit(name: str) -> float | None:
            return _non_negative_number(response.headers.get(f"X-RateLimit-{name}"))

        if per_second := limit("TpsLimit"):
            self._spacing_s = 1 / per_second
        self._pause_for(self._spacing_s)
        for period in ("Tps", "Tpd", ""):
            if limit(f"{period}Remaining") == 0:
                self._pause_for(limit(f"{period}Reset") or 1.0)
        per_day = limit("TpdLimit")
        left = limit("TpdRemaining")
        if per_day and left is not None:
            self.is_running_low = left < per_day / 5

    def _back_off(self, retry_after_s: float | None = None) -> None:
        self._failures += 1
        backoff_s = min(2 ** min(self._failures - 1, _MAX_BACKOFF_DOUBLINGS), _MAX_BACKOFF_S)
        self._pause_for(backoff_s if retry_after_s is None else retry_after_s)

    def _pause_for(self, seconds: float) -> None:
        self._next_request_s = max(self._next_request_s, time.monotonic() + min(seconds, _DAY_S))


def _target(path: tuple[str, ...]) -> str:
    return "".join(f"/{quote(part, safe='')}" for part in path)


def _non_negative_number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and value >= 0 else None


def _retry_after_s(text: str | None) -> float | None:
    """Parse a ``Retry-After`` header, which is either a date or a number of seconds."""
    try:
        return max(1.0, email.utils.parsedate_to_datetime(text or "").timestamp() - time.time())
    except (ValueError, OverflowError):
        return _non_negative_number(text)


def _connection_to(url: str) -> tuple[KeepAliveConnection, str]:
    """Return a connection and the URL's path. Plain HTTP is allowed only to this machine."""
    try:
        parts = urlsplit(url)
        host = parts.hostname or ""
        port = parts.port
        is_https = bool(host.encode("idna")) and parts.scheme == "https"
        is_local_http = parts.scheme == "http" and (
            host == "localhost" or ipaddress.ip_address(host).is_loopback
        )
        if is_https or is_local_http:
            connection = KeepAliveConnection(host, port, use_tls=is_https, timeout_s=_TIMEOUT_S)
            return connection, parts.path.rstrip("/")
    except ValueError:
        pass
    raise InputError("wattwatchers.url: expected https://HOST, since the key must not travel in the clear")
