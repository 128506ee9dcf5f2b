"""Read the date from which settings hold."""

import datetime as dt

from wattshed_common.messages.base import MAX_UNIX_SECONDS
from wattshed_common.messages.sites import zone_named

#: A smaller number of seconds, other than 0, is more likely a year or a date such as 20240701.
_MIN_UNIX_SECONDS = 10**8
_EXPECTED = "expected a date such as 2024-07-01, a time such as 2024-07-01T14:00, or Unix seconds"


def parse_start(given: object) -> int | dt.datetime:
    """Unix seconds, or else a local time that has no zone yet. Raises ``ValueError`` for anything else.

    >>> parse_start("2024-07-01"), parse_start("2024-07-01T00:00+10:00")
    (datetime.datetime(2024, 7, 1, 0, 0), 1719756000)
    """
    if type(given) is int and (given == 0 or _MIN_UNIX_SECONDS <= given <= MAX_UNIX_SECONDS):
        return given
    try:
        time = dt.datetime.fromisoformat(str(given).strip()) if isinstance(given, str | dt.date) else None
    except ValueError:
        time = None
    if time is None or not 1970 <= time.year < 2200:
        raise ValueError(f"{_EXPECTED}, not {str(given)[:40]!r}")
    return time if time.tzinfo is None else max(0, int(time.timestamp()))


def local_time_s(local: dt.date, zone: str) -> int:
    """A local time, or the start of a local day, in Unix seconds. Any time in 1970's first day gives 0."""
    time = local if isinstance(local, dt.datetime) else dt.datetime.combine(local, dt.time())
    if time.date() == dt.date(1970, 1, 1):
        return 0
    return int(time.replace(tzinfo=zone_named(zone)).timestamp())
