"""The study's results over a group of homes."""

from collections.abc import Callable, Sequence

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.study.homes import StudyHome
from wattshed_models.ev.window import HALVES_PER_DAY


def _pooled_mean(
    homes: Sequence[StudyHome],
    value: Callable[[StudyHome], Floats],
    group: Callable[[StudyHome], np.ndarray],
    count: int,
) -> Floats:
    sums, counts = np.zeros((2, count))
    for home in homes:
        known = ~np.isnan(home.charging_kw)
        groups = group(home)[known]
        sums += np.bincount(groups, value(home)[known], count)
        counts += np.bincount(groups, minlength=count)
    return sums / np.where(counts > 0, counts, np.nan)


def weekday_and_weekend_kw(homes: Sequence[StudyHome]) -> Floats:
    """Mean charging by half hour: a row for Monday to Friday, and one for the weekend."""

    def group(home: StudyHome) -> np.ndarray:
        return home.halves.half_of_day + HALVES_PER_DAY * (home.halves.weekday >= 5)

    return _pooled_mean(homes, lambda home: home.charging_kw, group, 2 * HALVES_PER_DAY).reshape(2, -1)


def kwh_by_day_of_week(homes: Sequence[StudyHome]) -> Floats:
    """A home's mean charging, Monday first."""
    return 24 * _pooled_mean(homes, lambda home: home.charging_kw, lambda home: home.halves.weekday, 7)


def mean_uplift_kw(homes: Sequence[StudyHome]) -> Floats:
    return _pooled_mean(
        homes, lambda home: home.uplift_kw, lambda home: home.halves.half_of_day, HALVES_PER_DAY
    )


def mean_charging_kw(homes: Sequence[StudyHome]) -> Floats:
    return _pooled_mean(
        homes, lambda home: home.charging_kw, lambda home: home.halves.half_of_day, HALVES_PER_DAY
    )


def share_of_uplift(homes: Sequence[StudyHome]) -> float:
    """Charging over the net rise in use; NaN if use did not rise."""
    uplift = sum(float(np.nansum(home.uplift_kw)) for home in homes)
    return sum(float(np.nansum(home.charging_kw)) for home in homes) / uplift if uplift > 0 else np.nan


def by_charger(homes: Sequence[StudyHome]) -> dict[float, list[StudyHome]]:
    levels_kw = sorted({home.charger_kw for home in homes if home.charger_kw})
    return {level_kw: [home for home in homes if home.charger_kw == level_kw] for level_kw in levels_kw}
