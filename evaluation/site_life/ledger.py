"""What one site's meter and operator have said, kept by the manual's rules in plain lists."""

import datetime as dt
from collections.abc import Iterable
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

HALF_HOUR_S = 1800
DAY_S = 86_400
_DEFAULTS = {"zone": "Australia/Sydney", "group": "default", "feeder": "", "tariff": None}

#: A setting's name, or a channel's name with ``role`` or ``sign``.
SettingKey = str | tuple[str, str]


class MeterRow(NamedTuple):
    """One interval as the meter gives it, before any role or sign in the settings."""

    start_s: int
    duration_s: int
    #: The role and the kWh of each channel.
    channels: dict[str, tuple[str, float]]


class Replacement(NamedTuple):
    """A value that has been replaced or withdrawn, with the meter's own sign."""

    channel: str
    start_s: int
    kwh: float
    replaced_s: int


class SiteLedger:
    """The measurements that stand, the ones that they replaced, and every change of settings."""

    def __init__(self, site: str) -> None:
        self.site = site
        self.rows: dict[int, MeterRow] = {}
        self.replaced: list[Replacement] = []
        #: The value of a key from a time on. A second change for the same time replaces the first.
        self.changes: dict[SettingKey, dict[int, Any]] = {}

    def measure(self, rows: Iterable[MeterRow], now_s: int) -> None:
        for row in rows:
            held = self.rows.get(row.start_s, row).channels
            for channel, (_, kwh) in row.channels.items():
                if channel in held and held[channel][1] != kwh:
                    self.replaced.append(Replacement(channel, row.start_s, held[channel][1], now_s))
            self.rows[row.start_s] = row._replace(channels=held | row.channels)

    def withdraw(self, start_s: int, end_s: int, now_s: int) -> None:
        for row_start_s in [each for each in self.rows if start_s <= each < end_s]:
            for channel, (_, kwh) in self.rows.pop(row_start_s).channels.items():
                self.replaced.append(Replacement(channel, row_start_s, kwh, now_s))

    def change(self, values: dict[SettingKey, Any], now_s: int, from_s: int | None = None) -> None:
        """A change holds from its date, or from now. First settings and a first tariff cover the past."""
        is_first = not self.changes
        for key, value in values.items():
            covers_past = from_s is None and (is_first or (key == "tariff" and key not in self.changes))
            self.changes.setdefault(key, {})[0 if covers_past else now_s if from_s is None else from_s] = (
                value
            )

    def cancel(self, from_s: int) -> None:
        for values_by_time in self.changes.values():
            values_by_time.pop(from_s, None)

    def setting(self, key: SettingKey, at_s: int) -> Any:
        values_by_time = self.changes.get(key, {})
        begun_s = [from_s for from_s in values_by_time if from_s <= at_s]
        if begun_s:
            return values_by_time[max(begun_s)]
        return _DEFAULTS[key] if isinstance(key, str) else 1 if key[1] == "sign" else None

    def local_time(self, at_s: int) -> dt.datetime:
        """The time on the clock that the site had then."""
        return dt.datetime.fromtimestamp(at_s, ZoneInfo(self.setting("zone", at_s)))

    def kwh_by_role(self, row: MeterRow) -> dict[str, float]:
        """The row's energy under the roles and signs of its own time."""
        sums: dict[str, float] = {}
        for channel, (own_role, kwh) in row.channels.items():
            role = self.setting((channel, "role"), row.start_s) or own_role
            sums[role] = sums.get(role, 0.0) + kwh * self.setting((channel, "sign"), row.start_s)
        return sums
