"""A tariff, complete enough to travel inside a site's settings. Money is in dollars."""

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

_TIMES = re.compile(r"(\d{1,2}):([0-5]\d) *[-–] *(\d{1,2}):([0-5]\d)")
_DATES = re.compile(r"(\d{2})-(\d{2}) *(?:to|\.\.) *(\d{2})-(\d{2})")


def minutes_of(times: str) -> tuple[int, int]:
    """First and end minute of the day of ``"22:00-07:00"``."""
    match = _TIMES.fullmatch(times.strip())
    if match:
        first, end = (int(match[group]) * 60 + int(match[group + 1]) for group in (1, 3))
        if first < 1440 and end <= 1440 and first != end:
            return first, end
    raise ValueError(f'times {times!r} are not a span of the day such as "22:00-07:00" or "00:00-24:00"')


def month_days_of(dates: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """First and last (month, day) of ``"11-01 to 03-31"``."""
    match = _DATES.fullmatch(dates.strip())
    try:
        if match:
            first, last = (dt.date(2000, int(match[group]), int(match[group + 1])) for group in (1, 3))
            # A season that ends with February ends with it in a leap year too.
            last_day = 29 if (last.month, last.day) == (2, 28) else last.day
            return (first.month, first.day), (last.month, last_day)
    except ValueError:
        pass
    raise ValueError(f'dates {dates!r} are not a season such as "11-01 to 03-31" (month first)')


class Window(Settings, frozen=True):
    """When a price applies. A part left out means always, and both kinds of span may wrap."""

    #: The end is not included.
    times: tuple[str, ...] = ()
    #: ``workdays`` are weekdays that are not public holidays.
    days: tuple[DayName, ...] = ()
    #: The last day is included.
    dates: str | None = None
    #: The zone whose clock the times follow, if not the tariff's.
    zone: str | None = None

    def __post_init__(self) -> None:
        for times in self.times:
            minutes_of(times)
        if self.dates is not None:
            month_days_of(self.dates)
        _check_zone(self.zone)


class Block(Settings, frozen=True):
    """The price of whatever a period's energy exceeds ``above_kwh`` by."""

    above_kwh: Positive
    per_kwh: Price


class Rate(Settings, frozen=True):
    per_kwh: Price
    name: str = ""
    #: Any of these; none means always.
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
    #: ``day``: the month's peak is charged for each day of the season.
    per: Literal["month", "day"] = "month"
    name: str = "demand"
    when: tuple[Window, ...] = ()
    top_days: Annotated[int, msgspec.Meta(ge=1, le=31)] = 1
    #: A lower peak is charged as this.
    min_kw: NonNegative = 0.0


class DailyCharge(Settings, frozen=True):
    per_day: Price
    name: str = "supply"
    dates: str | None = None
    #: Due only from a site that has a controlled load.
    controlled_only: bool = False

    def __post_init__(self) -> None:
        if self.dates is not None:
            month_days_of(self.dates)


class Tariff(Settings, frozen=True):
    """In each list of rates the first that applies is used. Energy that none covers is unpriced."""

    name: str
    usage: Annotated[tuple[Rate, ...], msgspec.Meta(min_length=1, max_length=100)]
    #: Positive when the household is paid.
    feed_in: Annotated[tuple[Rate, ...], msgspec.Meta(max_length=100)] = ()
    #: None: a controlled load is billed with the rest of the usage.
    controlled_load: Annotated[tuple[Rate, ...], msgspec.Meta(max_length=100)] = ()
    daily: tuple[DailyCharge, ...] = ()
    demand: tuple[DemandCharge, ...] = ()
    #: Added to every charge, and not to feed-in.
    tax_fraction: Fraction = 0.0
    #: The zone whose clock the windows follow. Unset: the site's.
    zone: str | None = None
    #: Which dynamic prices to use. Unset: the only ones there are.
    price_feed: str | None = None
    #: Charges that exist but could not be read. A bill under this tariff has no total.
    unpriced: tuple[str, ...] = ()
    #: What was assumed or left out in reading it.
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
