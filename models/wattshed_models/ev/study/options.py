"""The periods and settings of the two-period EV study.

The study is that of Li, Li, Huang and Wang (Monash University, for C4NET), *EV charging profile extraction
methodology and results*. It finds charging by comparing a period without the car and a period with it.
"""

import datetime as dt
import math
from dataclasses import dataclass, fields
from itertools import combinations

from wattshed_common.errors import InputError


@dataclass(frozen=True)
class Period:
    """A span of at least seven local dates, with both the first and the last included."""

    first: dt.date
    last: dt.date

    def __post_init__(self) -> None:
        if self.days < 7:
            raise InputError(f"the period {self} must run forward for at least 7 days, to hold each weekday")

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def first_monday(self) -> dt.date:
        return self.first + dt.timedelta(days=-self.first.weekday() % 7)

    def counterpart(self, date: dt.date, other: "Period") -> dt.date:
        """The date in another period that is paired with ``date``, and has the same weekday.

        The result is as far from the first Monday of ``other`` as ``date`` is from the first Monday of this
        period. If that falls outside the other period, it wraps round by whole weeks.

        >>> year_2020 = Period(dt.date(2020, 1, 1), dt.date(2020, 12, 31))
        >>> year_2022 = Period(dt.date(2022, 1, 1), dt.date(2022, 12, 31))
        >>> year_2022.counterpart(dt.date(2022, 1, 4), year_2020)
        datetime.date(2020, 1, 7)
        """
        offset_days = (other.first_monday - other.first).days + (date - self.first_monday).days
        if not 0 <= offset_days < other.days:
            whole_weeks = other.days // 7
            offset_days %= 7 * whole_weeks
        return other.first + dt.timedelta(days=offset_days)


@dataclass(frozen=True)
class StudyOptions:
    """The study's settings. A threshold of zero turns its filter off.

    The charger levels, the tolerance, the minimum session length, distance and hours, and the three
    counts of standard deviations (``_sd``) come from Li et al., who give no figure for ``day_parts`` or
    ``kwh_per_km``.
    """

    #: The period without the car.
    before: Period
    #: The period with the car.
    after: Period
    #: A second period without the car, which the stability filter needs.
    reference: Period | None = None
    #: The least share of each period that must have been measured.
    min_coverage: float = 0.95
    keep_non_residential: bool = False
    #: A site that used more than this before the car is not counted as residential.
    max_daily_kwh: float = 60.0
    keep_batteries: bool = False
    keep_solar: bool = False
    #: A home is unstable if the change between its two periods without the car is more than this many
    #: standard deviations above the mean of all the homes.
    stability_sd: float = 3.0
    #: The standard charger powers.
    levels_kw: tuple[float, ...] = (2.3, 3.7, 7.4, 11.0, 22.0)
    #: The day is divided into this many parts, and a home's level is found from those with most charging.
    day_parts: int = 4
    #: The tolerance on a charger level, as a share of the home's peak load before the car.
    tolerance: float = 0.05
    #: Whether a home's charger level must exceed its peak load before the car.
    above_earlier_peak: bool = False
    #: The shortest charging session.
    min_minutes: float = 60.0
    #: The least distance that a home's charging must supply, at ``kwh_per_km``.
    min_km_a_year: float = 5000.0
    kwh_per_km: float = 0.18
    min_hours_a_year: float = 200.0
    #: A day is extreme if its high or low temperature is more than this many standard deviations from the
    #: mean.
    extreme_sd: float = 2.0
    #: On an extreme day, a session may be removed if it is more than this many standard deviations above
    #: the mean charging of normal days.
    envelope_sd: float = 3.0

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if isinstance(value, int | float) and not 0 <= value < math.inf:
                raise _setting_error(setting.name, "a number, zero or more")
        if self.min_coverage > 1:
            raise _setting_error("min_coverage", "a share from 0 to 1")
        if not self.kwh_per_km:
            raise _setting_error("kwh_per_km", "more than zero")
        if not 1 <= self.day_parts <= 48:
            raise _setting_error("day_parts", "from 1 to 48")
        if not self.levels_kw or not all(0 < level_kw < math.inf for level_kw in self.levels_kw):
            raise _setting_error("levels_kw", "one or more powers above zero")
        for one, other in combinations(self.periods, 2):
            if one.first <= other.last and other.first <= one.last:
                raise InputError(f"the periods {one} and {other} overlap")

    @property
    def periods(self) -> list[Period]:
        if self.reference:
            return [self.before, self.after, self.reference]
        return [self.before, self.after]


def _setting_error(setting: str, expected: str) -> InputError:
    return InputError(f"--{setting.replace('_', '-')} must be {expected}")
