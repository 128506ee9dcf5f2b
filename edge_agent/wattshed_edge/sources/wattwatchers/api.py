"""HTTP requests to the API, within its rate limits. The key goes to the configured host alone."""

import email.utils
import http.client
import ipaddress
import math
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from wattshed_common.errors import InputError

_TIMEOUT_S = 20
_MAX_BODY_BYTES = 2**23
#: Until a reply states the key's limit.
_FIRST_RATE_PER_S = 3.0
_REFUSED_KEY_PAUSE_S = 300
_LONGEST_BACKOFF_S = 300
_DAY_S = 86_400


class ApiError(Exception):
    """A request that failed. ``kind`` suits a metric label."""

    def __init__(self, kind: str, message: str, *, is_general: bool) -> None:
        super().__init__(message)
        self.kind = kind
        #: Any other request would fail too, so all are paused and this one is worth repeating.
        self.is_general = is_general


class Api:
    """For one thread, which waits out ``pause_s`` before each request."""

    def __init__(self, url: str, key: str) -> None:
        self._connection, self._base_path = _connection_to(url)
        if not (key.isascii() and key.isprintable()):
            raise InputError("the Wattwatchers key holds characters that a key cannot have")
        self._headers = {"Authorization": f"Bearer {key.strip()}", "Content-Type": "application/json"}
        self._free_at_s = 0.0
        self._spacing_s = 1 / _FIRST_RATE_PER_S
        self._failures = 0
        #: Under a fifth of the day's requests are left, which long energy and switches need.
        self.is_running_low = False

    @property
    def pause_s(self) -> float:
        return max(0.0, self._free_at_s - time.monotonic())

    def get(self, kind: Any, *path: str, **query: object) -> Any:
        """The reply as ``kind``, or ``None`` if the device has never sent such data."""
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
            response, body = self._exchange(method, target, content)
        except (OSError, http.client.HTTPException) as error:
            self._back_off()
            raise ApiError("api_unreachable", f"cannot reach the API: {error}", is_general=True) from None
        self._note_limits(response.headers)
        status, place = response.status, target.partition("?")[0]
        if status in (429, 502, 503, 504):
            self._back_off(_retry_after_s(response.headers.get("Retry-After")))
            kind = "api_rate_limited" if status == 429 else "api_unreachable"
            raise ApiError(kind, f"the API answered {status}; waiting {self.pause_s:.0f} s", is_general=True)
        self._failures = 0
        if status == 401:
            self._pause_for(_REFUSED_KEY_PAUSE_S)
            raise ApiError("api_refused", "the API refused the key (401)", is_general=True)
        if status not in (200, 204):
            raise ApiError("api_refused", f"the API answered {status} for {place}", is_general=False)
        if len(body) > _MAX_BODY_BYTES:
            raise ApiError("api_unreadable", f"{place}: the reply is too large", is_general=False)
        return body

    def _exchange(
        self, method: str, target: str, content: bytes | None
    ) -> tuple[http.client.HTTPResponse, bytes]:
        # A server closes a connection that has been idle, so do not count on one.
        if time.monotonic() - self._free_at_s > 2:
            self._connection.close()
        try:
            self._connection.request(method, self._base_path + target, content, self._headers)
            response = self._connection.getresponse()
            body = response.read(_MAX_BODY_BYTES + 1)
        except BaseException:
            self._connection.close()
            raise
        if not response.isclosed():
            self._connection.close()
        return response, body

    def _note_limits(self, headers: http.client.HTTPMessage) -> None:
        def limit(name: str) -> float | None:
            return _seconds(headers.get(f"X-RateLimit-{name}"))

        if per_second := limit("TpsLimit"):
            self._spacing_s = 1 / per_second
        self._pause_for(self._spacing_s)
        for period in ("Tps", "Tpd", ""):
            if limit(f"{period}Remaining") == 0:
                self._pause_for(limit(f"{period}Reset") or 1.0)
        if (per_day := limit("TpdLimit")) and (left := limit("TpdRemaining")) is not None:
            self.is_running_low = left < per_day / 5

    def _back_off(self, asked_s: float | None = None) -> None:
        self._failures += 1
        self._pause_for(
            min(2 ** min(self._failures - 1, 10), _LONGEST_BACKOFF_S) if asked_s is None else asked_s
        )

    def _pause_for(self, seconds: float) -> None:
        self._free_at_s = max(self._free_at_s, time.monotonic() + min(seconds, _DAY_S))


def _target(path: tuple[str, ...]) -> str:
    return "".join(f"/{quote(part, safe='')}" for part in path)


def _seconds(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and value >= 0 else None


def _retry_after_s(text: str | None) -> float | None:
    try:
        return max(1.0, email.utils.parsedate_to_datetime(text or "").timestamp() - time.time())
    except (ValueError, OverflowError):
        return _seconds(text)


def _connection_to(url: str) -> tuple[http.client.HTTPConnection, str]:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        if host.encode("idna") and parts.scheme == "https":
            return http.client.HTTPSConnection(host, port, timeout=_TIMEOUT_S), parts.path.rstrip("/")
        if parts.scheme == "http" and (host == "localhost" or ipaddress.ip_address(host).is_loopback):
            return http.client.HTTPConnection(host, port, timeout=_TIMEOUT_S), parts.path.rstrip("/")
    except (ValueError, http.client.InvalidURL):
        pass
    raise InputError("wattwatchers.url: expected https://HOST, since the key must not travel in the clear")
