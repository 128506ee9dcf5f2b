"""An electricity tariff, in the form that a site's settings carry. Money is in dollars."""

import datetime as dt
import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec

from wattshed_common.messages.base import Fraction, NonNegative, Positive, Settings

Price = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
DayName = Literal[
    "mon", "tue", "wed", "thu", "fri", "sat", "sun", "weekdays", "weekends", "holidays", "workdays"
]
BlockPeriod = Literal["day", "month", "quarter", "year"]

_MINUTES_PER_DAY = 1440
#: Any leap year, so that 02-29 is a valid date.
_LEAP_YEAR = 2000
_TIMES = re.compile(r"(\d{1,2}):([0-5]\d) *[-–] *(\d{1,2}):([0-5]\d)")
_DATES = re.compile(r"(\d{2})-(\d{2}) *(?:to|\.\.) *(\d{2})-(\d{2})")


def minutes_of(times: str) -> tuple[int, int]:
    """Return the start and end of a time span, in minutes after midnight.

    >>> minutes_of("22:00-07:00")
    (1320, 420)
    """
    match = _TIMES.fullmatch(times.strip())
    if match:
        first_hour, first_minute, end_hour, end_minute = map(int, match.groups())
        first = first_hour * 60 + first_minute
        end = end_hour * 60 + end_minute
        if first < _MINUTES_PER_DAY and end <= _MINUTES_PER_DAY and first != end:
            return first, end
    raise ValueError(f'times {times!r} are not a span of the day such as "22:00-07:00" or "00:00-24:00"')


def month_days_of(dates: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the month and day on which a season starts and ends.

    >>> month_days_of("11-01 to 03-31")
    ((11, 1), (3, 31))
    """
    match = _DATES.fullmatch(dates.strip())
    try:
        if match:
            first = dt.date(_LEAP_YEAR, month=int(match[1]), day=int(match[2]))
            last = dt.date(_LEAP_YEAR, month=int(match[3]), day=int(match[4]))
            # A season that ends on 28 February includes the 29th in a leap year.
            last_day = 29 if (last.month, last.day) == (2, 28) else last.day
            return (first.month, first.day), (last.month, last_day)
    except ValueError:
        pass
    raise ValueError(f'dates {dates!r} are not a season such as "11-01 to 03-31" (month first)')


class Window(Settings, frozen=True):
    """The times of day, days and season in which a price applies.

    A field that is left out does not restrict the window. Times may run past midnight, and dates past the end
    of the year.
    """

    #: Spans such as ``22:00-07:00``. The end is not included.
    times: tuple[str, ...] = ()
    #: ``workdays`` are weekdays that are not public holidays.
    days: tuple[DayName, ...] = ()
    #: A season such as ``11-01 to 03-31``. The last day is included.
    dates: str | None = None
    #: The time zone of ``times``. The default is the tariff's zone.
    zone: str | None = None

    def __post_init__(self) -> None:
        for times in self.times:
            minutes_of(times)
        if self.dates is not None:
            month_days_of(self.dates)
        _check_zone(self.zone)


class Block(Settings, frozen=True):
    """A price for the energy above ``above_kwh`` in each block period."""

    above_kwh: Positive
    per_kwh: Price


class Rate(Settings, frozen=True):
    """A price for energy, and the times at which it applies."""

    per_kwh: Price
    name: str = ""
    #: The rate applies in any of these windows, or always if there are none.
    when: tuple[Window, ...] = ()
    blocks: tuple[Block, ...] = ()
    block_period: BlockPeriod = "day"
    #: This multiple of the dynamic price is added to ``per_kwh``.
    dynamic_factor: Price = 0.0

    def __post_init__(self) -> None:
        thresholds_kwh = [block.above_kwh for block in self.blocks]
        if thresholds_kwh != sorted(set(thresholds_kwh)):
            raise ValueError("blocks must be in rising order of above_kwh")


class DemandCharge(Settings, frozen=True):
    """A charge on the month's highest half hour of import, or the mean of its top daily peaks."""

    per_kw: NonNegative
    #: With ``day``, the month's peak is charged once for each day of the season in that month.
    per: Literal["month", "day"] = "month"
    name: str = "demand"
    when: tuple[Window, ...] = ()
    #: The number of highest daily peaks that are averaged.
    top_days: Annotated[int, msgspec.Meta(ge=1, le=31)] = 1
    #: The minimum demand that is charged for.
    min_kw: NonNegative = 0.0


class DailyCharge(Settings, frozen=True):
    """A fixed charge for each day, optionally only within a season."""

    per_day: Price
    name: str = "supply"
    dates: str | None = None
    #: True if only a site with a controlled load pays this charge.
    controlled_only: bool = False

    def __post_init__(self) -> None:
        if self.dates is not None:
            month_days_of(self.dates)


class Tariff(Settings, frozen=True):
    """A complete tariff.

    In each list of rates, the first that applies is used. Energy that no rate covers is left unpriced.
    """

    name: str
    usage: Annotated[tuple[Rate, ...], msgspec.Meta(min_length=1, max_length=100)]
    #: Positive when the household is paid.
    feed_in: Annotated[tuple[Rate, ...], msgspec.Meta(max_length=100)] = ()
    #: If this is empty, a controlled load is billed with the rest of the usage.
    controlled_load: Annotated[tuple[Rate, ...], msgspec.Meta(max_length=100)] = ()
    daily: tuple[DailyCharge, ...] = ()
    demand: tuple[DemandCharge, ...] = ()
    #: Tax is added to every charge, but not to feed-in credits.
    tax_fraction: Fraction = 0.0
    #: The time zone of the windows. The default is the site's zone.
    zone: str | None = None
    #: The feed of dynamic prices to use. It may be left out if there is only one.
    price_feed: str | None = None
    #: Charges that exist but could not be read. A bill under this tariff has no total.
    unpriced: tuple[str, ...] = ()
    #: What was assumed or left out when the tariff was read from its file.
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_zone(self.zone)

    @property
    def is_dynamic(self) -> bool:
        return any(rate.dynamic_factor for rate in (*self.usage, *self.feed_in, *self.controlled_load))


def _check_zone(zone: str | None) -> None:
    try:
        if zone is not None:
            ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {zone!r}; expected a name such as Australia/Brisbane") from None
