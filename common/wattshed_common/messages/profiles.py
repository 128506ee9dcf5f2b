"""Hourly load profiles."""

from typing import Literal

from wattshed_common.messages.base import Message

#: ``gross`` is all the energy that the home uses, whatever supplies it. ``underlying`` is gross use without
#: heating and cooling (``hvac``) and hot water.
EndUse = Literal["gross", "underlying", "hvac", "hot_water", "solar"]
DayType = Literal["weekday", "weekend"]


class Profile(Message, frozen=True, tag="profile"):
    """One end use over one calendar month and day type, as 24 values in kWh by local clock hour.

    Hot water is per occupant, with 2.5 occupants unless the site's settings give a number. Holidays count
    as weekends. An hour that was never measured has a count of 0 and ``None`` for its statistics. The
    exception is a new site, which starts with the average home of the Heyfield study (see
    docs/profiles.md). That profile has means but no counts.
    """

    site: str
    year: int
    month: int
    day_type: DayType
    end_use: EndUse
    #: The number of measured days that each hour's statistics come from.
    count: tuple[int, ...]
    mean: tuple[float | None, ...]
    #: The standard deviation.
    deviation: tuple[float | None, ...]
    #: The 10th, 50th and 90th percentiles.
    p10: tuple[float | None, ...]
    p50: tuple[float | None, ...]
    p90: tuple[float | None, ...]
    #: The share of the month so far that was measured. A month under 95% is left out of group profiles.
    coverage: float
    season: str
    group: str
