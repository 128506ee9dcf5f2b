"""The study's periods and settings. Zero turns a numeric filter off."""

import datetime as dt
import math
from dataclasses import dataclass, fields
from itertools import combinations

from wattshed_common.errors import InputError


@dataclass(frozen=True)
class Period:
    """Local dates, both included."""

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
        """The day in another period as far from its first Monday, wrapping round by whole weeks."""
        index = (other.first_monday - other.first).days + (date - self.first_monday).days
        if not 0 <= index < other.days:
            index %= other.days // 7 * 7
        return other.first + dt.timedelta(days=index)


@dataclass(frozen=True)
class StudyOptions:
    #: Without the car, and with it.
    before: Period
    after: Period
    #: A second period without the car, which the stability filter needs.
    reference: Period | None = None
    min_coverage: float = 0.95
    keep_non_residential: bool = False
    max_daily_kwh: float = 60.0
    keep_batteries: bool = False
    keep_solar: bool = False
    stability_sd: float = 3.0
    levels_kw: tuple[float, ...] = (2.3, 3.7, 7.4, 11.0, 22.0)
    #: The day is cut into this many parts, and levels are sought in the busier ones.
    day_parts: int = 4
    #: The tolerance on a level, as a share of the home's earlier peak.
    tolerance: float = 0.05
    above_earlier_peak: bool = False
    min_minutes: float = 60.0
    min_km_a_year: float = 5000.0
    kwh_per_km: float = 0.18
    min_hours_a_year: float = 200.0
    extreme_sd: float = 2.0
    envelope_sd: float = 3.0

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if isinstance(value, int | float) and not 0 <= value < math.inf:
                raise _refused(setting.name, "a number, zero or more")
        if self.min_coverage > 1:
            raise _refused("min_coverage", "a share from 0 to 1")
        if not self.kwh_per_km:
            raise _refused("kwh_per_km", "more than zero")
        if not 1 <= self.day_parts <= 48:
            raise _refused("day_parts", "from 1 to 48")
        if not self.levels_kw or not all(0 < level_kw < math.inf for level_kw in self.levels_kw):
            raise _refused("levels_kw", "one or more powers above zero")
        for one, other in combinations(self.periods, 2):
            if one.first <= other.last and other.first <= one.last:
                raise InputError(f"the periods {one} and {other} overlap")

    @property
    def periods(self) -> list[Period]:
        return [self.before, self.after, *([self.reference] if self.reference else [])]


def _refused(setting: str, expected: str) -> InputError:
    return InputError(f"--{setting.replace('_', '-')} must be {expected}")
