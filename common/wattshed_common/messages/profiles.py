"""Hourly load profiles."""

from typing import Literal

from wattshed_common.messages.base import Message

EndUse = Literal["gross", "underlying", "hvac", "hot_water", "solar"]
DayType = Literal["weekday", "weekend"]


class Profile(Message, frozen=True, tag="profile"):
    """One end use over one calendar month and day type: 24 values, by local clock hour, in kWh.

    Hot water is per occupant, of whom there are 2.5 unless stated. Holidays count as weekends.
    An hour with no measured day has a count of 0 and ``None`` for its statistics, except in the
    published profile that a new site starts from, which has means.
    """

    site: str
    year: int
    month: int
    day_type: DayType
    end_use: EndUse
    count: tuple[int, ...]
    mean: tuple[float | None, ...]
    deviation: tuple[float | None, ...]
    p10: tuple[float | None, ...]
    p50: tuple[float | None, ...]
    p90: tuple[float | None, ...]
    #: Measured share of the month so far; a month under 95% is left out of group profiles.
    coverage: float
    season: str
    group: str
