"""Strike out supposed charging on very hot or cold days that is unlike the home's charging on others."""

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study.homes import HOURS_PER_HALF, StudyHome
from wattshed_models.ev.study.options import StudyOptions
from wattshed_models.ev.window import HALVES_PER_DAY

#: A session is regular if it lasts this share of the usual length, at hours with this share of the
#: home's mean charging. The paper names both tests and gives no figure for either.
_USUAL_LENGTH_SHARE = 0.5
_USUAL_TIME_SHARE = 0.5


def extreme_days(highs_c: Floats, lows_c: Floats, deviations: float) -> list[int]:
    known = ~np.isnan(highs_c)
    if not known.any():
        return []
    is_hot = highs_c > highs_c[known].mean() + deviations * highs_c[known].std()
    is_cold = lows_c < lows_c[known].mean() - deviations * lows_c[known].std()
    return np.flatnonzero(is_hot | is_cold).tolist()


def daily_range_c(station: Station, home: StudyHome) -> tuple[Floats, Floats]:
    """The highest and lowest observation of each day of the later period, NaN if it has none."""
    edges_s, days = home.halves.edges_s, home.halves.day
    times_s, temp_c = station.observed.times_s, station.observed.temp_c
    inside = (times_s >= edges_s[0]) & (times_s < edges_s[-1])
    day = days[np.searchsorted(edges_s, times_s[inside], "right") - 1]
    highs_c, lows_c = np.full((2, days[-1] + 1), np.nan)
    np.fmax.at(highs_c, day, temp_c[inside])
    np.fmin.at(lows_c, day, temp_c[inside])
    return highs_c, lows_c


def check_extreme_days(home: StudyHome, station: Station, options: StudyOptions) -> bool:
    """Correct the home's charging in place. False if the station saw nothing of the later period."""
    highs_c, lows_c = daily_range_c(station, home)
    home.extreme_days = extreme_days(highs_c, lows_c, options.extreme_sd)
    power_kw, half = home.charging_kw, home.halves.half_of_day
    is_extreme = np.isin(home.halves.day, home.extreme_days)
    is_normal = ~is_extreme & ~np.isnan(power_kw)

    counts = np.maximum(np.bincount(half[is_normal], minlength=HALVES_PER_DAY), 1)
    mean_kw = np.bincount(half[is_normal], power_kw[is_normal], HALVES_PER_DAY) / counts
    variance = (
        np.bincount(half[is_normal], (power_kw - mean_kw[half])[is_normal] ** 2, HALVES_PER_DAY) / counts
    )
    is_outside = is_extreme & (power_kw > (mean_kw + options.envelope_sd * np.sqrt(variance))[half])

    sessions = runs_of(power_kw > 0)
    usual_lengths = [end - first for first, end in sessions if is_normal[first:end].all()]
    for first, end in sessions:
        if not is_outside[first:end].any():
            continue
        is_regular = (
            bool(usual_lengths)
            and end - first >= _USUAL_LENGTH_SHARE * np.mean(usual_lengths)
            and mean_kw[half[first:end]].mean() >= _USUAL_TIME_SHARE * mean_kw.mean()
        )
        if not is_regular:
            home.struck_out_kwh += float(power_kw[first:end].sum()) * HOURS_PER_HALF
            power_kw[first:end] = 0.0
    return not np.isnan(highs_c).all()
