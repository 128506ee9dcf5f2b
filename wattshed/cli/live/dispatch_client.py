"""A client for a running service's dispatch routes, and a parser for times such as ``6pm``."""

import datetime as dt
import json
import re
import urllib.parse
from functools import cached_property
from typing import Any

from wattshed.cli.live.service_api import ServiceApi, refusal_reason
from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.sites import zone_named
from wattshed_common.runtime.secrets import read_secret

_NOW_ROUNDS_UP_TO_S = 300
_TIMEOUT_S = 600
_TIME_OF_DAY = re.compile(r"(\d{1,2})(?::(\d\d))? ?(am|pm)?")


class DispatchClient:
    """A client of the service at ``url``. Times are read and shown in ``zone``.

    The default zone is the one that the service reports for its fleet.
    """

    def __init__(self, url: str, zone: str | None = None) -> None:
        token = (read_secret("WATTSHED_TOKEN") or "").strip()
        self._api = ServiceApi(url, token or None, timeout_s=_TIMEOUT_S)
        # The dashboard sends this header too. The API requires it only of changes made with a sign-in cookie.
        self._api.headers["X-Wattshed-Page"] = "1"
        self._zone_name = zone

    def fetch(self, method: str, path: str, body: dict[str, Any] | None = None) -> tuple[int, bytes]:
        """Return a successful response's status and body. An error response raises ``WattshedError``."""
        content = None if method == "GET" else json.dumps(body or {}).encode()
        response = self._api.send(method, path, content, max_body_bytes=None)
        if not response.is_success:
            raise WattshedError(f"{refusal_reason(response)} ({response.status})")
        return response.status, response.body

    def call(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        """Return a successful response's body, decoded from JSON."""
        try:
            return json.loads(self.fetch(method, path, body)[1] or "null")
        except ValueError:
            raise WattshedError(f"{self._api.url} did not answer as a Wattshed service does") from None

    @cached_property
    def _status(self) -> dict[str, Any]:
        return self.call("GET", "status")

    @cached_property
    def zone(self) -> dt.tzinfo:
        try:
            return zone_named(self._zone_name or self._status["zone"])
        except ValueError as error:
            raise InputError(f"--tz: {error}") from None

    def iso(self, time_s: int) -> str:
        """Format a time as ISO 8601 in the client's zone, to the minute."""
        return dt.datetime.fromtimestamp(time_s, self.zone).isoformat(timespec="minutes")

    def time_s(self, text: str, flag: str, after_s: int | None = None) -> int:
        """Parse the value of a flag as a time, using the service's clock for the present.

        A time of day means its next occurrence after ``after_s``, which defaults to now.
        """
        now_s = self._status["now_s"]
        try:
            return read_time_s(text, self.zone, now_s if after_s is None else after_s)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{flag}: {text!r}: {error}") from None


def event_path(event: str, rest: str = "") -> str:
    """Return the API path of an event, or of the route ``rest`` beneath it."""
    path = f"dispatch/events/{urllib.parse.quote(event, safe='')}"
    return f"{path}/{rest}" if rest else path


def read_time_s(text: str, zone: dt.tzinfo, after_s: int) -> int:
    """Parse ``now``, a time of day such as ``18:00`` or ``6pm``, or an ISO 8601 time, into Unix seconds.

    ``now`` is ``after_s`` rounded up to five minutes, and a time of day is the next after ``after_s``.
    """
    lowered = text.strip().lower()
    if lowered == "now":
        to_next_boundary_s = -after_s % _NOW_ROUNDS_UP_TO_S
        return after_s + to_next_boundary_s
    time_of_day = _time_of_day(lowered)
    if time_of_day is not None:
        today = dt.datetime.fromtimestamp(after_s, zone).date()
        moment = dt.datetime.combine(today, time_of_day, zone)
        if moment.timestamp() <= after_s:
            moment += dt.timedelta(days=1)
    else:
        try:
            moment = dt.datetime.fromisoformat(text.strip())
        except ValueError:
            raise ValueError("expected now, a time such as 18:00 or 6pm, or 2025-01-31T18:00") from None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    # In an hour that daylight saving repeats or skips, ``fold=1`` selects the other offset.
    is_ambiguous = moment.utcoffset() != moment.replace(fold=1).utcoffset()
    if is_ambiguous:
        raise ValueError("the clocks change then; give the date and the offset")
    return int(moment.timestamp())


def _time_of_day(text: str) -> dt.time | None:
    """Parse ``18:00``, ``6pm`` or ``6:30 pm``. Anything else, even a bare number, gives ``None``."""
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None:
        return None
    hour_text, minute_text, am_or_pm = match.groups()
    if not (minute_text or am_or_pm):
        return None
    hour = int(hour_text)
    if am_or_pm:
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm, the hour is 1 to 12")
        hour = hour % 12 + (12 if am_or_pm == "pm" else 0)
    return dt.time(hour, int(minute_text or 0))
