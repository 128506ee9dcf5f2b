"""Summary figures of the EV study, over a group of homes.

Each mean is per home, and is taken over all the measured half hours of all the homes. A home's *uplift* is
its load with the car less its load without it.
"""

from collections.abc import Sequence

import numpy as np

from wattshed_models.core.nan_stats import ratio_or_nan
from wattshed_models.core.state import Floats
from wattshed_models.ev.study.homes import StudyHome
from wattshed_models.ev.window import HALF_HOURS_PER_DAY


def weekday_and_weekend_kw(homes: Sequence[StudyHome]) -> Floats:
    """Mean charging by half hour of the day, with a row for Monday to Friday and a row for the weekend."""
    mean_kw = _pooled_mean(
        homes,
        values=[home.charging_kw for home in homes],
        groups=[
            home.halves.half_hour_of_day + HALF_HOURS_PER_DAY * (home.halves.weekday >= 5) for home in homes
        ],
        group_count=2 * HALF_HOURS_PER_DAY,
    )
    return mean_kw.reshape(2, HALF_HOURS_PER_DAY)


def kwh_by_day_of_week(homes: Sequence[StudyHome]) -> Floats:
    """Mean charging energy on each day of the week, Monday first."""
    mean_kw = _pooled_mean(
        homes,
        values=[home.charging_kw for home in homes],
        groups=[home.halves.weekday for home in homes],
        group_count=7,
    )
    return 24 * mean_kw


def mean_uplift_kw(homes: Sequence[StudyHome]) -> Floats:
    """The mean rise in load from the period without the car to that with it, by half hour of the day."""
    return _mean_day(homes, [home.uplift_kw for home in homes])


def mean_charging_kw(homes: Sequence[StudyHome]) -> Floats:
    """Mean charging by half hour of the day."""
    return _mean_day(homes, [home.charging_kw for home in homes])


def share_of_uplift(homes: Sequence[StudyHome]) -> float:
    """Charging energy as a share of the net rise in consumption, or NaN if consumption did not rise."""
    total_uplift = sum(float(np.nansum(home.uplift_kw)) for home in homes)
    total_charging = sum(float(np.nansum(home.charging_kw)) for home in homes)
    return total_charging / total_uplift if total_uplift > 0 else np.nan


def by_charger(homes: Sequence[StudyHome]) -> dict[float, list[StudyHome]]:
    """The homes that have each charger level, in kW, from the lowest level up."""
    levels_kw = sorted({home.charger_kw for home in homes if home.charger_kw})
    return {level_kw: [home for home in homes if home.charger_kw == level_kw] for level_kw in levels_kw}


def _mean_day(homes: Sequence[StudyHome], values: Sequence[Floats]) -> Floats:
    times_of_day = [home.halves.half_hour_of_day for home in homes]
    return _pooled_mean(homes, values=values, groups=times_of_day, group_count=HALF_HOURS_PER_DAY)


def _pooled_mean(
    homes: Sequence[StudyHome], *, values: Sequence[Floats], groups: Sequence[np.ndarray], group_count: int
) -> Floats:
    """The mean in each group, given each home's value and group number for each of its half hours."""
    sums, counts = np.zeros((2, group_count))
    for home, home_values, home_groups in zip(homes, values, groups, strict=True):
        is_measured = ~np.isnan(home.charging_kw)
        measured_groups = home_groups[is_measured]
        sums += np.bincount(measured_groups, weights=home_values[is_measured], minlength=group_count)
        counts += np.bincount(measured_groups, minlength=group_count)
    return ratio_or_nan(sums, counts)
