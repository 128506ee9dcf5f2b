"""Hourly load profiles."""

from typing import Literal

from wattshed_common.messages.base import Message

EndUse = Literal["gross", "underlying", "hvac", "hot_water", "solar"]
DayType = Literal["weekday", "weekend"]


class Profile(Message, frozen=True, tag="profile"):
    """One end use over one calendar month and day type, as 24 values in kWh by local clock hour.

    Hot water is per occupant, with 2.5 occupants unless the site's settings give a number. Holidays count
    as weekends. An hour that was never measured has a count of 0 and ``None`` for its statistics. The
    exception is the published profile that a new site starts with, which has means but no counts.
    """

    site: str
    year: int
    month: int
    day_type: DayType
    end_use: EndUse
    #: The number of measured days behind each hour's statistics.
    count: tuple[int, ...]
    mean: tuple[float | None, ...]
    #: The standard deviation.
    deviation: tuple[float | None, ...]
    p10: tuple[float | None, ...]
    p50: tuple[float | None, ...]
    p90: tuple[float | None, ...]
    #: The share of the month so far that was measured. Group profiles leave out months under 95%.
    coverage: float
    season: str
    group: str
