"""Talk to a running service's dispatch routes, and read times as a dispatcher writes them."""

import datetime as dt
import http.client
import json
import re
import urllib.error
import urllib.parse
import urllib.request
from functools import cached_property
from typing import Any

from wattshed.cli.live.pushing import NoRedirects, refusal_reason
from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.sites import zone_named
from wattshed_common.runtime.secrets import read_secret

_STEP_S = 300
_TIMEOUT_S = 600
_TIME_OF_DAY = re.compile(r"(\d{1,2})(?::(\d\d))? ?(am|pm)?")


class DispatchClient:
    def __init__(self, url: str, zone: str | None = None) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url: expected an address such as http://127.0.0.1:8000, not {url!r}")
        self._url, self._zone = url.rstrip("/"), zone
        self._headers = {"Content-Type": "application/json", "X-Wattshed-Page": "1"}
        if token := (read_secret("WATTSHED_TOKEN") or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError("WATTSHED_TOKEN holds characters that no token has")
            self._headers["Authorization"] = f"Bearer {token}"

    def fetch(self, method: str, path: str, body: dict[str, Any] | None = None) -> tuple[int, bytes]:
        data = None if method == "GET" else json.dumps(body or {}).encode()
        try:
            request = urllib.request.Request(f"{self._url}/api/v1/{path}", data, self._headers, method=method)
            with urllib.request.build_opener(NoRedirects).open(request, timeout=_TIMEOUT_S) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as error:
            with error:
                raise WattshedError(f"{refusal_reason(error)} ({error.code})") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise WattshedError(f"no answer from {self._url}: {getattr(error, 'reason', error)}") from None

    def call(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        try:
            return json.loads(self.fetch(method, path, body)[1] or "null")
        except ValueError:
            raise WattshedError(f"{self._url} did not answer as a Wattshed service does") from None

    @cached_property
    def _status(self) -> dict[str, Any]:
        return self.call("GET", "status")

    @cached_property
    def zone(self) -> dt.tzinfo:
        try:
            return zone_named(self._zone or self._status["zone"])
        except ValueError as error:
            raise InputError(f"--tz: {error}") from None

    def iso(self, time_s: int) -> str:
        return dt.datetime.fromtimestamp(time_s, self.zone).isoformat(timespec="minutes")

    def time_s(self, text: str, flag: str, after_s: int | None = None) -> int:
        """By the service's clock. A time of day is the next after ``after_s``, or after now."""
        now_s = self._status["now_s"]
        try:
            return read_time_s(text, self.zone, now_s if after_s is None else after_s)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{flag}: {text!r}: {error}") from None


def event_path(event: str, rest: str = "") -> str:
    return f"dispatch/events/{urllib.parse.quote(event, safe='')}{rest and '/'}{rest}"


def read_time_s(text: str, zone: dt.tzinfo, after_s: int) -> int:
    spelt = text.strip().lower()
    if spelt == "now":
        return after_s + -after_s % _STEP_S
    clock = _TIME_OF_DAY.fullmatch(spelt)
    if clock and (clock[2] or clock[3]):
        hour = int(clock[1])
        if clock[3]:
            if not 1 <= hour <= 12:
                raise ValueError("with am or pm, the hour is 1 to 12")
            hour = hour % 12 + 12 * (clock[3] == "pm")
        after = dt.datetime.fromtimestamp(after_s, zone)
        moment = dt.datetime.combine(after.date(), dt.time(hour, int(clock[2] or 0)), zone)
        if moment.timestamp() <= after_s:
            moment += dt.timedelta(days=1)
    else:
        try:
            moment = dt.datetime.fromisoformat(text.strip())
        except ValueError:
            raise ValueError("expected now, a time such as 18:00 or 6pm, or 2025-01-31T18:00") from None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise ValueError("the clocks change then; give the date and the offset")
    return int(moment.timestamp())
