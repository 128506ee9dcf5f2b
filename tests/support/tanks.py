"""Simulated water heaters, and site series whose end uses are known exactly."""

import datetime as dt

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.site_series import SiteSeries

WINDOWS = {
    "day": range(24),
    "night": [23, *range(7)],
    "night_and_afternoon": [23, *range(7), 13, 14, 15],
}
POWER_KW = {"element": 3.6, "solar_boost": 3.6, "heat_pump": 1.0}
_DRAW_PROBABILITY = np.array([0, 0, 0, 0, 0, 1, 5, 8, 5, 2, 2, 1, 2, 1, 1, 1, 2, 4, 5, 5, 4, 3, 2, 1]) / 55


def days_from(first, count, settings=None):
    calendar = calendar_of(settings or SiteSettings("home"))
    return [calendar.day_on(dt.date.fromisoformat(first) + dt.timedelta(days=day)) for day in range(count)]


def tank_kwh(days, heater, rate, seed=0):
    """A heater's kWh every five minutes. It makes up its heat deficit in the hours that the rate allows."""
    rng, deficit_kwh, is_heating, kwh = np.random.default_rng(seed), 0.0, False, []
    heat_per_kwh = 3.0 if heater == "heat_pump" else 1.0
    for day in days:
        need_kwh = {"summer": 4.0, "winter": 8.0}.get(day.season, 6.0)
        sun_kwh = {"summer": 6.0, "winter": 3.0}.get(day.season, 4.5) * rng.uniform(0.4, 1.4)
        for hour in np.repeat(day.clock_hours, 12).tolist():
            deficit_kwh += 1.2 / 288 + need_kwh / 6 * (rng.random() < _DRAW_PROBABILITY[hour] / 2)
            if heater == "solar_boost" and 9 <= hour < 15:
                deficit_kwh = max(deficit_kwh - sun_kwh / 72, -4.0)
            threshold_kwh = 0 if is_heating else 0.5 * heat_per_kwh + 0.8
            is_heating = deficit_kwh > threshold_kwh and hour in WINDOWS[rate]
            kwh.append(POWER_KW[heater] / 12 * is_heating)
            deficit_kwh -= heat_per_kwh * kwh[-1]
    return np.array(kwh)


def hourly_series(days, site="home", settings=None, **kwh):
    """An hourly series. Each end use is given as a constant, as 24 values by clock hour, or in full."""
    clock_hours = np.concatenate([day.clock_hours for day in days])
    series = {
        use: np.array(values, float)[clock_hours]
        if np.size(values) == 24
        else np.zeros(len(clock_hours)) + values
        for use, values in kwh.items()
    }
    return SiteSeries(settings or SiteSettings(site), days[0].start_s, 3600, series)
